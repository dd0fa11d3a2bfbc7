"""The jobs, under the real SLURM of `scripts/slurm`."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import parfdtd
from validation.harness import INPUTS, Check, case, load, solve
from validation.jobs import differs, ringing_box

ROOT = INPUTS.parent
_SMALL = ["--wait", "--ntasks=2", "--time=5", "--signal=CONT@0", "--open-mode=append"]


def _can_start() -> bool:
    if not shutil.which("sbatch") or os.geteuid():
        print("  skipped: it needs root, and Debian's slurmctld, slurmd, slurm-client and munge")
        return False
    return True


@contextmanager
def _cluster(*settings: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        subprocess.run([ROOT / "scripts/slurm", "start", f"{name}/slurm", *settings], check=True)
        os.environ.update(SLURM_CONF=f"{name}/slurm/slurm.conf", PARFDTD_ENVIRONMENT=sys.prefix)
        try:
            yield Path(name)
        finally:
            subprocess.run([ROOT / "scripts/slurm", "stop", f"{name}/slurm"], check=True)


def _submission(job: str, model: str, options: tuple[str, ...], given: tuple[str, ...] = ()) -> list[Any]:
    return [ROOT / "jobs/submit", job, *_SMALL, f"--output={model}.{job}.log", *options, "--", f"{model}.toml", *given]


def _submit(folder: Path, job: str, model: str, *options: str, given: tuple[str, ...] = ()) -> str:
    """Waits for the job, and returns its log."""
    subprocess.run(_submission(job, model, options, given), cwd=folder, capture_output=True, timeout=900)
    return (folder / f"{model}.{job}.log").read_text()


def _write(folder: Path, name: str, model: parfdtd.Model) -> dict[str, Any]:
    (folder / f"{name}.toml").write_text(model.to_toml())
    return solve(model)


def _jobs(folder: Path) -> Iterator[Check]:
    expected = _write(folder, "m", ringing_box(24, 200))
    _submit(folder, "run", "m")
    yield Check("run: datasets that differ", differs(folder / "m.h5", expected), 0, "", "one rank")
    expected = _write(
        folder, "a", ringing_box(24, 200, sweep=[{"name": "a", "key": "sources[0].amplitude", "values": [1, 2, 3]}])
    )
    _submit(folder, "sweep_array", "a", "--array=1-2", "--ntasks=1")
    yield Check("sweep_array", differs(folder / "a.h5", expected), 0, "", "one rank")
    for kind in "strong", "weak":
        said = _submit(folder, f"{kind}_scaling", "m", given=("--steps", "48"))
        yield Check(f"{kind}_scaling: tables missing", f"{kind.title()} scaling" not in said, 0, "", "")
    for job, name, spacing in (
        ("thz_full", "thz/inspection_3d_full", 1.8e-3),
        ("cracked_panel", "thin/cracked_panel", 0.25),
    ):
        model = load(name)
        coarse = model.grid.replace(
            spacing=spacing, z=np.clip(model.grid.z, [-np.inf, 2 * spacing], [-2 * spacing, np.inf])
        )
        model = model.replace(grid=coarse, monitors=model.monitors[:1])
        (folder / f"{job}.toml").write_text(model.to_toml())
        yield Check(f"{job}, on coarse cells: failures", "on 2 ranks" not in _submit(folder, job, job), 0, "", "")

    # Forty-five of the first attempt's sixty seconds go by before it starts, so a minute's work for one core is enough.
    trial = parfdtd.simulate(ringing_box(24, 2000), folder / "trial.h5")
    expected = _write(folder, "long", ringing_box(24, round(60 * trial.steps / trial.solve_seconds)))
    hook = folder / "wait.sh"
    hook.write_text("[[ $0 == *slurm_script && -z ${SLURM_RESTART_COUNT:-} ]] && sleep 45; true\n")
    said = _submit(folder, "requeue", "long", "--time=1", f"--export=ALL,BASH_ENV={hook}")
    wrong = differs(folder / "long.h5", expected) + ("Paused at" not in said) + ("resuming at" not in said)
    yield Check("requeue, past its time limit: datasets that differ", wrong, 0, "", "an unbroken run")


@case
def jobs() -> Iterator[Check]:
    if _can_start():
        with _cluster() as folder:
            yield from _jobs(folder)


def _wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 300
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.05)


def _seconds_to_end_after_a_kill(folder: Path, command: list[Any]) -> float:
    """Of a job that runs endless.toml, in this folder alone."""
    for path in folder.glob("endless.h5*"):
        path.unlink()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as job:
        _wait_for(lambda: (folder / "endless.h5.checkpoint").exists() or job.poll() is not None)
        if job.poll() is not None:
            raise RuntimeError("\n".join([job.communicate()[0], *(log.read_text() for log in folder.glob("*.log"))]))
        for process in psutil.process_iter(["cwd", "environ", "name"]):
            is_rank = process.info["cwd"] == str(folder) and process.info["name"] == "parfdtd"
            if is_rank and process.info["environ"].get("SLURM_PROCID") == "1":
                process.kill()
        killed = time.monotonic()
        _wait_for(lambda: not subprocess.run(["squeue", "-h"], capture_output=True, check=True).stdout)
        seconds = time.monotonic() - killed
        job.communicate()  # sbatch looks only now and then
        return seconds


def _environment_with_a_slow_rank(folder: Path, program: str) -> Path:
    """One whose `parfdtd` is this Python program."""
    (folder / "slow/bin").mkdir(parents=True, exist_ok=True)
    (path := folder / "slow/bin/parfdtd").write_text(f"#!{sys.executable}\n{program}")
    path.chmod(0o755)
    return path


# It pauses at once in a job's first attempt, and rank 1 then takes some seconds to exit.
_SLOW_RANK = """
import os, signal, sys, time
from parfdtd.cli.main import main
sys.argv += ["--max-wall-time", "0"] * ("SLURM_RESTART_COUNT" not in os.environ)
code = main()
from mpi4py import MPI
MPI.Finalize()
if code and os.environ["SLURM_PROCID"] == "1":
    signal.signal(signal.SIGTERM, {handler})
    time.sleep(5)
sys.exit(code)
"""


def _endings(folder: Path, setting: str) -> Iterator[Check]:
    program, often = Path(sys.prefix, "bin/parfdtd"), ("--checkpoint-every", "1")
    (folder / "endless.toml").write_text(ringing_box(12, 10**6).to_toml())
    commands = {
        "a job": _submission("run", "endless", (), often),
        "a bare srun": ["srun", "-n2", "--time=5", program, "run", "endless.toml", *often],
    }
    for name, command in commands.items():
        yield Check(f"{setting}: {name} ends after a kill", _seconds_to_end_after_a_kill(folder, command), 30, "s", "")

    expected = _write(folder, "m", ringing_box(12, 400))
    slow = _environment_with_a_slow_rank(folder, _SLOW_RANK.format(handler="signal.getsignal(signal.SIGTERM)"))
    code = subprocess.run(["srun", "-n2", slow, "run", "m.toml", "-o", "bare.h5"], cwd=folder, capture_output=True)
    yield Check(f"{setting}: a bare srun with a slow rank loses code 75", code.returncode != 75, 0, "", "")
    # This one dies of SLURM's SIGTERM, as a wrapper script would.
    slow = _environment_with_a_slow_rank(folder, _SLOW_RANK.format(handler="signal.SIG_DFL"))
    said = _submit(folder, "requeue", "m", f"--export=ALL,PARFDTD_ENVIRONMENT={slow.parents[1]}")
    wrong = differs(folder / "m.h5", expected) + ("resuming at" not in said)
    yield Check(f"{setting}: requeued with a slow rank, datasets that differ", wrong, 0, "", "an unbroken run")


@case
def endings() -> Iterator[Check]:
    for setting in ("KillOnBadExit=0", "KillOnBadExit=1") if _can_start() else ():
        with _cluster(setting) as folder:
            yield from _endings(folder, setting)


@case
def shell() -> Iterator[Check]:
    """Commands typed into `srun --pty bash`, which `script` gives a terminal."""
    if not _can_start():
        return
    program = Path(sys.prefix, "bin/parfdtd")
    typed = (
        f"{program} example line_current\n"
        f"{program} run line_current.toml -o alone.h5\n"
        f"{program} run line_current.toml -o two.h5 -n 2\n"
        f"srun --overlap -n 2 {program} run line_current.toml -o step.h5 </dev/null\n"
        "exit\n"
    )
    for tasks in 1, 2:
        with _cluster() as folder:
            shell = f"salloc -n 2 --time=5 srun -n {tasks} --pty bash --norc"
            command = ["script", "--quiet", "--command", shell, os.devnull]
            subprocess.run(command, input=typed, text=True, cwd=folder, capture_output=True, timeout=300)
            wrong = 0
            for name, ranks in ("alone", 1), ("two", 2), ("step", 2):
                with parfdtd.open(folder / f"{name}.h5") as result:
                    wrong += result.attrs["ranks"] != ranks
            yield Check(f"a shell of {tasks}: runs on the wrong number of ranks", wrong, 0, "", "")
