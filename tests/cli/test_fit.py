"""The fit command, and the examples on the materials page."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import parfdtd
from parfdtd.cli.main import main

PAGE = (Path(__file__).parents[2] / "docs" / "materials.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL))
SCENE = """
grid = { x = [0, 1], spacing = 0.1 }
time.steps = 1
sources = [{ type = "current", position = [0], polarization = [0, 0, 1], waveform = { type = "ramp", rise = 1 } }]
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sample.csv").write_text(BLOCKS["csv"])
    Path("model.toml").write_text(SCENE + BLOCKS["toml"])


@pytest.mark.parametrize("line", BLOCKS["sh"].splitlines())
def test_the_documented_commands(line, capsys):
    assert main(shlex.split(line)[1:]) == 0
    output, messages = capsys.readouterr()
    assert "warning" not in messages
    assert "muscle_lin" in output if "--list" in line else parfdtd.loads(SCENE + output).materials


def test_the_documented_python():
    names = {}
    exec(BLOCKS["python"], names)
    assert names["fit"].material.complex_index(1e12).real == pytest.approx(1.6, abs=1e-3)


@pytest.mark.parametrize("name", ["absorber", "tissue", "sample", "arm", "water"])
def test_what_is_printed_reads_back_as_the_same_material(name, capsys):
    assert main(["fit", "model.toml", name]) == 0
    printed = tomllib.loads(capsys.readouterr().out)["materials"][name]
    assert parfdtd.Material(**printed) == parfdtd.load("model.toml").material(name)


def test_a_name_is_never_mathtext():
    assert main(["fit", "sample.csv", r"$\nonsense{$", "--plot", "fit.png"]) == 0
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "nothing to fit"),
        ("model.toml tisue", "did you mean 'tissue'"),
        ("--permittivity 4+1j --frequency 1e9", "gain"),
        ("sample.csv --plot missing/fit.png", "a folder that exists"),
    ],
)
def test_bad_input_gives_code_2(line, message, capsys):
    assert main(["fit", *line.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("line", ["sample.csv --plot sample.csv", "model.toml tissue --plot link.png"])
def test_a_plot_never_replaces_what_is_read(line, capsys):
    Path("link.png").symlink_to("sample.csv")
    assert main(["fit", *line.split()]) == 2
    assert "would replace" in capsys.readouterr().err
    assert Path("sample.csv").read_text() == BLOCKS["csv"]
