"""Every example in the manual runs, and its links, paths and citations lead somewhere.

A page's blocks are followed in order, in one new folder that holds the files which the page takes for granted.

- `toml`: a whole model is saved under the name that the sentence before it gives. A fragment is merged into a small
  model, which becomes `model.toml`. Either is then run for a few steps.
- `sh`: a `parfdtd` command is run. One that would take long is parsed, and its model checked. Any other line must be
  valid shell, and the checkout's scripts that it calls must exist.
- `python`: run as one script. A `text` block after it is what it prints.
"""

import glob
import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
import tomli_w
import trimesh
from running import INPUTS
from validation import pictures

import parfdtd
from parfdtd.cli.main import main, make_parser
from parfdtd.reference import LayerStack, synthesize

ROOT = INPUTS.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CHEAP = 1e9  # cell updates

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page):
    """The language of each, its text, and the prose before it."""
    parts = re.split(r"(?ms)^ *```(\w*)\n(.*?)^ *```\n?", page.read_text("utf-8"))
    return list(zip(parts[1::3], parts[2::3], parts[::3], strict=False))


@every_page
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text("utf-8"), "the README does not link to it"


@every_page
def test_the_files_that_it_names_exist(page):
    for name in re.findall(r"`((?:parfdtd|tests|scripts|inputs|jobs)/[\w./]*)[` ]", page.read_text("utf-8")):
        assert (ROOT / name).exists() or name.endswith("_N/"), name


@pytest.mark.parametrize("path", [*PAGES, *sorted(INPUTS.rglob("*.toml"))], ids=lambda path: path.name)
def test_what_it_cites_is_in_the_bibliography(path):
    entries = (ROOT / "docs/bibliography.md").read_text("utf-8").splitlines()
    for author, year in re.findall(r"([A-Z]\w+)\s\((\d{4})\)", path.read_text("utf-8")):
        assert any(author in entry and year in entry for entry in entries), (author, year)


def test_the_validation_pictures_are_shown_and_can_be_drawn(tmp_path):
    page = (ROOT / "docs/validation.md").read_text("utf-8")
    compared = set(pictures.PICTURES) - {"inspection_3d"}
    assert set(re.findall(r"!\[.*\]\((.*)\)", page)) == {pictures.path_of(name).name for name in compared}
    drawn = pictures.draw("strip", tmp_path)
    assert plt.imread(drawn).shape == plt.imread(pictures.path_of("strip")).shape


@every_page
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if not page.stem.startswith("tutorial"):
        Path("model.toml").write_text(tomli_w.dumps(base_model(2)))
        GIVEN.get(page.stem, lambda page: None)(page)
    names = {}
    for language, text, prose in blocks(page):
        printed = capsys.readouterr().out
        if language == "toml":
            try_model(text, prose)
        elif language == "sh":
            try_commands(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "text":
            assert text == printed
        else:
            assert language in ("csv", "diagram"), f"nothing would test this block: {text}"
    plt.close("all")
    if page.stem.startswith("tutorial"):
        (picture,) = re.findall(r"!\[.*\]\((.*)\)", page.read_text("utf-8"))
        assert plt.imread(picture).shape == plt.imread(page.parent / picture).shape
        assert any("assert" in text and "parfdtd.reference" in text for _, text, _ in blocks(page))


def base_model(dimensions):
    def at(x, y=0):
        return [x, y, 0][:dimensions]

    pulse = {"type": "ricker", "frequency": "20 GHz"}
    return {
        "grid": {**{axis: ["-2 mm", "8 mm"] for axis in "xyz"[:dimensions]}, "spacing": 2e-4 * (dimensions - 1)},
        "time": {"steps": 10},
        "materials": {"resin": {"permittivity": 3}, "glass": {"permittivity": 6}},
        "sources": [{"type": "current", "position": at(-1e-3), "polarization": [0, 0, 1], "waveform": pulse}],
        "monitors": [{"type": "phasor", "name": "behind", "points": [at(7e-3)], "frequencies": ["20 GHz"]}],
    }


def merged(fragment):
    if "waveform" in fragment:
        fragment = {"sources": [base_model(2)["sources"][0] | fragment]}
    places = [part[key] for part in fragment.get("objects", []) for key in ("min", "center", "offset") if key in part]
    model = base_model(3) if any(len(place) == 3 for place in places) else base_model(2)
    if "sweep" in fragment:
        model = tomllib.loads(SCANNED)
    return model | {
        key: model[key] | new if key in model and isinstance(new, dict) else new for key, new in fragment.items()
    }


def try_model(text, prose):
    keys = tomllib.loads(text)
    named = re.search(r"Save this as `(.*?)`", prose)
    path = Path(named[1] if named else "model.toml")
    path.write_text(text if named or {"grid", "sources"} <= set(keys) else tomli_w.dumps(merged(keys)), "utf-8")
    model = parfdtd.load(path)
    assert parfdtd.survey(model).cells
    if not named:  # otherwise the page runs it
        model = model.case(*(len(axis.values) - 1 for axis in model.sweep)) if model.sweep else model
        assert parfdtd.simulate(model.replace(time={"steps": 10}), "tried.h5", overwrite=True).steps


def try_commands(text):
    subprocess.run(["bash", "-n"], input=text, text=True, check=True)
    for line in text.replace("\\\n", "").splitlines():
        words = [word for word in shlex.split(line, comments=True) if not re.match(r"[A-Z_]+=", word)]
        if words and words[0].startswith(("scripts/", "jobs/")):
            assert os.access(ROOT / words[0], os.X_OK), line
        if words and words[0] in ("parfdtd", "scripts/parfdtd"):
            words = [str(ROOT / word) if word.startswith("inputs/") else word for word in words[1:]]
            try_command([found for word in words for found in glob.glob(word) or [word]])


def try_command(words):
    arguments = make_parser().parse_args(words)
    if words[0] == "scaling" and arguments.ranks:
        words = ["check", str(arguments.files[0]), "-n", str(max(arguments.ranks))]
    elif words[0] == "run":
        survey = parfdtd.survey(parfdtd.load(arguments.model, solver=arguments.solver))
        if arguments.ranks or survey.cells * survey.steps > CHEAP:
            words = ["check", str(arguments.model), "-n", str(arguments.ranks or 1)]
    assert main(words) == 0, words


SCANNED = """
grid = { x = ["-3 cm", "3 cm"], y = ["-3 cm", "3 cm"], spacing = "1 mm" }
time = { steps = 10 }

[[objects]]
name = "lens"
shape = "lens"
center = ["-1 cm", 0]
diameter = "2 cm"
radius = "2 cm"
material = "hdpe"

[[objects]]
name = "strip"
shape = "coating"
min = ["2 cm", "-2 cm"]
max = ["2 cm", "2 cm"]
side = "-x"
layers = [{ material = "pmma", thickness = "0.5 mm" }]
cracks = [{ center = ["2 cm", 0], width = "1 mm" }]

[[sources]]
name = "antenna"
type = "current"
position = ["-2 cm", 0]
polarization = [0, 1, 0]
waveform = { type = "ricker", frequency = "5 GHz" }

[[monitors]]
name = "receiver"
type = "probe"
position = ["-2 cm", 0]
"""


def measured_pulses(page):
    times, pulse = np.linspace(-5e-12, 45e-12, 1001), parfdtd.Ricker(frequency="0.4 THz")

    def trace(response):
        return np.column_stack([1e12 * times, synthesize(response, pulse, times)])

    def through(f):
        return LayerStack([1.64e-3], [1, 2.7, 1], f).transmission * np.exp(2j * np.pi * f * 1.64e-3 / 299792458)

    for name, media in ("plate", [1, 1.5**2, 2.2**2]), ("mirror", [1, 1, "pec"]):
        echo = trace(lambda f, media=media: LayerStack([1e-3], media, f).reflection)
        np.savetxt(f"{name}.csv", echo, delimiter=",", header="Time (ps),Signal", comments="")
    with h5py.File("PLA_DR.thz", "w") as file:
        file["PLA_1.64mm/ds1"], file["PLA_1.64mm/ds2"] = trace(through), trace(np.ones_like)
        file["PLA_1.64mm"].attrs["dsDescription"] = "Sample,Reference"


def geometry_files(page):
    trimesh.creation.box([2, 3, 1]).export("bracket.stl")
    with h5py.File("scan.h5", "w") as file:
        file["labels"] = np.arange(20**3).reshape(20, 20, 20) % 4


def the_pages_table(page):
    Path("sample.csv").write_text(next(text for language, text, _ in blocks(page) if language == "csv"), "utf-8")


def finished_runs(page):
    os.mkdir("runs")
    parfdtd.simulate(parfdtd.load("model.toml"), "runs/one.h5")


def two_scans(page):
    parfdtd.simulate(parfdtd.load(INPUTS / "thz/sound_and_defective.toml"), "sound_and_defective.h5")


GIVEN = {
    "analysis": measured_pulses,
    "clusters": finished_runs,
    "geometry": geometry_files,
    "materials": the_pages_table,
    "metal": geometry_files,
    "terahertz": two_scans,
}
