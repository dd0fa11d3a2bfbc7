"""The Python API as a notebook uses it."""

import inspect
import io
from pathlib import Path

import pytest
from PIL import Image
from running import current, grid

import parfdtd
from parfdtd.cli.main import main

NAME = r"<b>$\oops{$"
MODEL = parfdtd.Model(
    title=NAME,
    grid=grid(0.02, (0, 1)),
    time={"steps": 200},
    materials={NAME: {"permittivity": 2}},
    objects=[parfdtd.Box(min=[at], max=[at + 0.1], material=NAME, name=f"{NAME}{at}") for at in (0.1, 5)],
    sources=[current([0.5], [0, 0, 1])],
    monitors=[parfdtd.Probe(name=NAME, position=[0.7])],
)
SCRIPT = """
import time, parfdtd
from parfdtd.parallel.world import join
outcome = parfdtd.simulate(parfdtd.load("m.toml"))
time.sleep(join().rank)  # until rank 0 has left
with outcome.open() as result:
    print(f"{outcome.path} {result.attrs['steps']}\\n", end="")
"""


def test_runs_without_an_output_keep_apart_and_leave_the_folder_clean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    short, long = (parfdtd.simulate(MODEL.replace(time={"steps": steps})) for steps in (50, 60))
    with short.open() as one, parfdtd.open(long) as other:
        assert (one.attrs["steps"], other.attrs["steps"]) == (50, 60)
    assert not list(tmp_path.iterdir())
    with pytest.raises(parfdtd.InputError, match="give an `output`"):
        parfdtd.simulate(MODEL, max_wall_time=10)


def test_ranks_share_a_temporary_result_until_the_last_exits(python, tmp_path):
    (tmp_path / "m.toml").write_text(MODEL.to_toml())
    done = python("-c", SCRIPT, ranks=2)
    assert done.returncode == 0, done.stderr
    first, second = done.stdout.splitlines()
    path, steps = first.rsplit(maxsplit=1)
    assert first == second and steps == "200"
    assert not Path(path).parent.exists()


def test_messages_name_flags_only_on_the_command_line(tmp_path, capsys):
    (model := tmp_path / "m.toml").write_text(MODEL.to_toml())
    (taken := tmp_path / "r.h5").touch()
    assert main(["run", str(model), "-o", str(taken)]) == 2
    assert "Pass --overwrite to replace it, or choose a name with -o." in capsys.readouterr().err
    with pytest.raises(parfdtd.InputError, match="Pass overwrite=True to replace it, or choose a name with `output`"):
        parfdtd.simulate(MODEL, taken)
    with pytest.raises(parfdtd.InputError, match="with `path`, or pass overwrite=True"):
        parfdtd.export(parfdtd.simulate(MODEL), "thz", taken)


def test_all_that_is_returned_displays_itself_with_text_as_text():
    outcome = parfdtd.simulate(MODEL)
    figures = parfdtd.plots(outcome)
    with outcome.open() as result:
        pages = [thing._repr_html_() for thing in (parfdtd.survey(MODEL), outcome, result, figures)]
    assert all("&lt;b&gt;" in page and "<b>" not in page for page in pages)
    assert pages[-1].count("<img") == len(figures) > 1
    assert Image.open(io.BytesIO(figures["scene"]._repr_png_())).width == 900
    assert "closed" in result._repr_html_()


def test_every_public_function_has_a_docstring():
    homes = (parfdtd, parfdtd.analysis, parfdtd.reference)
    things = [parfdtd.open, *(getattr(home, name) for home in homes for name in home.__all__)]
    assert not [thing for thing in things if inspect.isfunction(thing) and not thing.__doc__]
