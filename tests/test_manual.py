"""The manual's examples run, and its links lead somewhere."""

import re
import tomllib

import pytest
from running import INPUTS

import parfdtd

ROOT = INPUTS.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_toml(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for text in blocks(page, "toml"):
        if "grid" in tomllib.loads(text):
            assert parfdtd.survey(parfdtd.loads(text)).cells


@pytest.mark.parametrize(("page", "model"), [("running", None), ("terahertz", "thz/sound_and_defective")])
def test_python_examples(page, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if model:
        parfdtd.simulate(parfdtd.load(INPUTS / f"{model}.toml"), f"{model.partition('/')[2]}.h5")
    for text in blocks(ROOT / f"docs/{page}.md", "python"):
        assert "assert" in text
        exec(text, {})
