import os
import pty
import signal
import tomllib
from contextlib import suppress

import h5py
import psutil
import pytest

from parfdtd.cli.main import main
from parfdtd.storage import reader
from parfdtd.version import __version__

MODEL = """
title = "A [bold]pulse[/grid]"
grid = {{ x = [0, 1], y = [0, 0.1], spacing = "5 mm" }}
time = {{ steps = {steps} }}
monitors = [{{ type = "{monitor}", name = "ahead", {where} }}]

[[sources]]
type = "current"
position = [0.4, 0.05]
polarization = [0, 0, 1]
waveform = {{ type = "ricker", frequency = "1 GHz" }}
"""


def write_model(path, steps=300, monitor="probe", where="position = [0.6, 0.05]"):
    path.parent.mkdir(exist_ok=True)
    path.write_text(MODEL.format(steps=steps, monitor=monitor, where=where))


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_model(tmp_path / "models" / "pulse.toml")


def imports(done):
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize(("flag", "answer"), [("--version", f"parfdtd {__version__}\n"), ("--help", "usage: parfdtd")])
def test_help_and_version_import_nothing_heavy(python, flag, answer):
    done = python("-X", "importtime", "-m", "parfdtd", flag)
    assert done.stdout.startswith(answer)
    assert not imports(done) & {"numpy", "pydantic", "h5py", "rich", "mpi4py"}


def test_a_title_that_the_terminal_cannot_show_is_escaped(python, tmp_path, monkeypatch):
    path = tmp_path / "models" / "pulse.toml"
    path.write_text(path.read_text().replace("A [bold]", "Écho "), "utf-8")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = python("-m", "parfdtd", "check", str(path))
    assert done.returncode == 0, done.stderr
    assert r"\xc9cho" in done.stdout


def test_no_command_lists_the_commands(capsys):
    with pytest.raises(SystemExit, match="2"):
        main([])
    assert "list the bundled models" in capsys.readouterr().err


def test_a_compiled_run_imports_only_what_it_needs(python):
    assert main(["run", "models/pulse.toml"]) == 0
    done = python("-X", "importtime", "-m", "parfdtd", "run", "models/pulse.toml", "-o", "again.h5")
    assert done.returncode == 0, done.stderr
    assert {"numba", "h5py"} < imports(done)
    assert not imports(done) & {"pint", "xarray", "rich", "mpi4py", "matplotlib", "scipy.linalg", "scipy.special"}
    with h5py.File("pulse.h5") as first, h5py.File("again.h5") as second:
        assert first["monitors/ahead/Ez"][:].tobytes() == second["monitors/ahead/Ez"][:].tobytes()


def test_the_launcher_leaves_the_model_to_its_ranks(python, tmp_path):
    write_model(tmp_path / "bad.toml", steps=-1)
    done = python("-X", "importtime", "-m", "parfdtd", "run", "bad.toml", "-n", "2")
    assert done.returncode == 2
    assert done.stderr.count("error: bad.toml: time.steps = -1") == 1
    assert not imports(done) & {"numpy", "pydantic"}


@pytest.mark.parametrize(
    ("line", "encoding", "options", "pauses"),
    [
        ("", "utf-8", [], True),
        ("# a femur", "utf-8", [], True),
        ('Solver = "FEM"', "utf-16", [], False),
        ("", "utf-8", ["--solver", "fem"], False),
        ('solver = "fem"', "utf-8", ["--solver", "fdtd"], True),
    ],
)
def test_the_launcher_knows_whether_its_ranks_can_pause(monkeypatch, tmp_path, line, encoding, options, pauses):
    text = MODEL.format(steps=1, monitor="phasor", where="points = [[0.6, 0.05]], frequencies = 1e9")
    (tmp_path / "a.toml").write_text(line + text, encoding)
    monkeypatch.setattr("parfdtd.cli.commands.choose_ranks", int)
    monkeypatch.setattr("parfdtd.cli.commands.launch", lambda *given: given[2])
    with pytest.raises(SystemExit, match=str(pauses)):
        main(["run", "a.toml", "-n", "2", *options])


def test_run_writes_here_and_overwrites_only_when_told(capsys):
    assert main(["run", "models/pulse.toml"]) == 0
    shown = capsys.readouterr()
    assert shown.out.startswith("Wrote pulse.h5: ")
    assert "step 300 of 300" in shown.err
    assert "\x1b" not in shown.err
    assert main(["run", "models/pulse.toml"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["run", "models/pulse.toml", "--overwrite"]) == 0
    assert sorted(os.listdir()) == ["models", "pulse.h5"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "absent.toml"),
        (["models/pulse.toml", "-o", "absent/a.h5"], "no folder absent"),
        (["models/pulse.toml", "-o", "results/"], "is a folder"),
        (["models/pulse.toml", "-o", "models/pulse.toml", "--overwrite"], "the model itself"),
    ],
)
def test_bad_input_is_refused_before_ranks_start(capsys, monkeypatch, arguments, message):
    monkeypatch.setattr("parfdtd.cli.commands.launch", lambda *_: pytest.fail("ranks were started"))
    assert main(["run", "-n", "2", *arguments]) == 2
    error = capsys.readouterr().err
    assert error.startswith("error: ")
    assert message in error


@pytest.mark.parametrize("ranks", ["0", "-1", "1.5", "all"])
def test_ranks_must_be_a_count(capsys, ranks):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "models/pulse.toml", "-n", ranks])
    assert "or auto" in capsys.readouterr().err


def test_an_error_on_all_ranks_is_printed_once(python):
    done = python("-m", "parfdtd", "example", "absent", ranks=3)
    assert done.returncode == 2
    assert done.stderr.startswith("error: There is no example 'absent'")
    assert done.stderr.count("\n") == 1


def test_n_starts_ranks(python, tmp_path):
    write_model(tmp_path / "-a b.toml", monitor="snapshot", where='times = ["0.5 ns"]')
    done = python("-m", "parfdtd", "run", "-n", "2", "--", "-a b.toml")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Wrote") == 1
    with reader.open("-a b.h5") as result:
        assert result.attrs["ranks"] == 2
        assert abs(result["ahead"].Ez).max() > 0


def test_auto_runs_with_no_mpi_library(python, no_mpi):
    done = python("-m", "parfdtd", "run", "models/pulse.toml", "-n", "auto", env=no_mpi)
    assert done.returncode == 0, done.stderr
    assert "on 1 rank," in done.stdout


def test_a_terminal_gets_a_bar_and_ctrl_c_pauses_every_rank(start, tmp_path):
    write_model(tmp_path / "long.toml", steps=500_000)
    screen, terminal = pty.openpty()
    job = start("-m", "parfdtd", "run", "long.toml", "-n", "2", stderr=terminal, env={"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    while b" left" not in shown:
        shown += os.read(screen, 4096)
    ranks = psutil.Process(job.pid).children(recursive=True)
    os.killpg(job.pid, signal.SIGINT)
    with open(screen, "rb", buffering=0) as rest, suppress(OSError):  # Linux ends a terminal's output with an error
        while text := rest.read(4096):
            shown += text
    job.communicate(timeout=30)
    assert job.returncode == 75
    assert "━".encode() in shown
    assert shown.count(b"Paused") == 1
    assert psutil.wait_procs(ranks, timeout=10)[1] == []


def test_check_estimates_and_plots_but_runs_nothing(capsys):
    assert main(["check", "models/pulse.toml", "-n", "4", "--plot", "scene.png"]) == 0
    assert "300" in capsys.readouterr().out
    assert sorted(os.listdir()) == ["models", "scene.png"]
    assert main(["check", "models/pulse.toml", "--plot", "absent/scene.png"]) == 2
    assert "absent/scene.png" in capsys.readouterr().err


def test_a_listed_example_can_be_copied(capsys, tmp_path):
    assert main(["example"]) == main(["example", "inspection_2d"]) == 0
    title = tomllib.loads((tmp_path / "inspection_2d.toml").read_text("utf-8"))["title"]
    assert title in capsys.readouterr().out


def test_a_scaling_study_is_run_and_collected(python, tmp_path):
    done = python("-m", "parfdtd", "scaling", "models/pulse.toml", "--ranks", "1,2", "--weak", "--steps", "30")
    assert done.returncode == 0, done.stderr
    assert "Weak scaling" in done.stdout and (tmp_path / "pulse_weak/scaling.png").exists()
    assert main(["scaling", "pulse_weak/ranks_2.h5", "--plot", "again.png"]) == 0
    assert main(["scaling", "models/pulse.toml"]) == 2
    for files in ["pulse_weak/ranks_2.h5"], ["models/pulse.toml", "--ranks", "1"]:
        source, link = tmp_path / files[0], tmp_path / f"link{len(files)}.png"
        before = source.read_bytes()
        link.symlink_to(source)
        assert main(["scaling", *files, "--plot", link.stem]) == 2
        assert source.read_bytes() == before
