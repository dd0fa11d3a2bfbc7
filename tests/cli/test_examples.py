import pytest

import parfdtd
from parfdtd.cli import examples
from parfdtd.errors import InputError


@pytest.fixture(params=["inputs", "parfdtd/inputs"], ids=["checkout", "wheel"])
def inputs(request, tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "PACKAGE", tmp_path / "parfdtd")
    for name in ["thz/plate", "radar/plate", "radar/sphere"]:
        path = tmp_path / request.param / f"{name}.toml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f'title = "The {name}"')


def test_the_list_has_names_and_titles(inputs):
    assert "radar/sphere  The radar/sphere\nthz/plate     The thz/plate\n" in examples.listing()


@pytest.mark.parametrize("name", ["radar/sphere", "sphere", "sphere.toml"])
def test_a_copy_never_overwrites(inputs, tmp_path, name):
    copy = examples.copy(name, tmp_path)
    assert copy.read_text() == 'title = "The radar/sphere"'
    copy.write_text("edited")
    with pytest.raises(InputError, match="exists"):
        examples.copy(name, tmp_path)
    assert copy.read_text() == "edited"


@pytest.mark.parametrize(("name", "message"), [("plate", "radar/plate, thz/plate"), ("spere", "Did you mean 'sphere'")])
def test_unclear_names(inputs, name, message):
    with pytest.raises(InputError, match=message):
        examples.find(name)


def test_a_copy_brings_its_mesh(tmp_path):
    assert parfdtd.load(examples.copy("cracked_almond", tmp_path)).objects[0].cracks
