"""Runs that are killed, starved of disk, split many ways, or left to SLURM. Each must keep its bits."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import psutil

import parfdtd
from parfdtd.parallel.launch import find_mpiexec
from validation.harness import INPUTS, Check, case, load, solve
from validation.shorthand import current, grid, probes

ROOT = INPUTS.parent


def ringing_box(side: int, steps: int, **keys: Any) -> parfdtd.Model:
    """It has poles and absorbing layers, and keeps ringing, so that any lost state shows."""
    half, pulse = side * 1e-3, parfdtd.Sine(frequency=9e9)
    return parfdtd.Model(
        grid=grid(2e-3, half, half, half),
        boundary={"pml_cells": 4},
        time={"steps": steps},
        materials={"m": {"permittivity": 2, "debye": [{"delta": 3, "tau": 3e-11}]}},
        objects=[parfdtd.Sphere(center=[0, 0, 0], radius=half / 2, material="m")],
        sources=[current([-0.6 * half, 0.001, 0], (1, 2, 3), pulse)],
        monitors=[
            *probes([0.5 * half, 0, 0.001], fields=["Ez"]),
            parfdtd.Snapshot(name="s", every=steps * 4e-13, fields=["Ey"]),
        ],
        **keys,
    )


def differs(path: Path, expected: dict[str, Any]) -> float:
    """How many datasets do."""
    with parfdtd.open(path) as result:
        return sum(not data.equals(expected[name]) for name, data in result.items()) + (not result.attrs["complete"])


def claims_to_be_complete(folder: Path) -> bool:
    for path in folder.glob("m.h5*"):
        try:
            with h5py.File(path, "r") as file:
                if file.attrs.get("complete"):
                    return True
        except (OSError, KeyError, RuntimeError):
            continue
    return False


@contextmanager
def folder_with(model: parfdtd.Model) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        Path(name, "m.toml").write_text(model.to_toml())
        yield Path(name)


def start(folder: Path, *options: Any) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", "parfdtd", "run", "m.toml", "--resume", *map(str, options)]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def _written(folder: Path) -> int:
    return path.stat().st_mtime_ns if (path := folder / "m.h5.checkpoint").exists() else 0


@case
def kills() -> Iterator[Check]:
    """Each run resumes from what the last one left. Every other kill waits for a checkpoint to begin."""
    model, random = ringing_box(24, 100_000), np.random.default_rng(50)  # it must outlast all the kills
    slowest = unclear = claims = during = regress = reached = 0
    with folder_with(model) as folder:
        for trial in range(50):
            job = start(folder, "-n", 2, "--checkpoint-every", 0)
            assert job.stdout
            step = next(int(line.split()[2].replace(",", "")) for line in job.stdout if "%  step" in line)
            regress, reached, before = regress + (trial > 0 and step <= reached), step, _written(folder)
            ranks = [child for child in psutil.Process(job.pid).children(True) if child.name().startswith("python")]
            while job.poll() is None and _written(folder) == before:
                time.sleep(0.002)
            time.sleep(random.uniform(0, 0.05))
            while trial % 2 and job.poll() is None and not (folder / "m.h5.checkpoint.partial").exists():
                time.sleep(0.001)
            ranks[random.integers(2)].kill()
            killed = time.monotonic()
            said = job.communicate(timeout=60)[0]
            slowest, unclear = max(slowest, time.monotonic() - killed), unclear + ("A rank was killed" not in said)
            claims, during = (
                claims + claims_to_be_complete(folder),
                during + (folder / "m.h5.checkpoint.partial").exists(),
            )
            (folder / "m.h5.checkpoint.partial").unlink(missing_ok=True)
        start(folder).communicate()
        yield Check(f"50 kills, {during} during a checkpoint: slowest end", slowest, 30, "s", "")
        yield Check("unclear messages, false claims, lost checkpoints", unclear + claims + regress, 0, "", "")
        yield Check(
            f"datasets that differ, resumed from step {reached:,}",
            differs(folder / "m.h5", solve(model)),
            0,
            "",
            "an unbroken run",
        )


@case
def full_disk() -> Iterator[Check]:
    model = ringing_box(24, 2000)
    with folder_with(model) as folder:
        (disk := folder / "disk").mkdir()
        if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], capture_output=True).returncode:
            print("  skipped: it needs the right to mount a small tmpfs")
            return
        try:
            shutil.copy(folder / "m.toml", disk)
            start(disk, "--max-wall-time", 0).communicate()
            (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - 900_000))
            job = start(disk, "-n", 2, "--checkpoint-every", 0)
            said = job.communicate(timeout=30)[0]
            wrong = job.returncode != 1 or "free space" not in said or claims_to_be_complete(disk)
            yield Check("a wrong exit code, message or claim", wrong, 0, "", "")
            (disk / "ballast").unlink()
            resumed = "resuming at step" in start(disk).communicate()[0]
            yield Check(
                "datasets that differ", differs(disk / "m.h5", solve(model)) + (not resumed), 0, "", "an unbroken run"
            )
        finally:
            subprocess.run(["umount", disk], check=True)


@case
def sixteen_ranks() -> Iterator[Check]:
    model = ringing_box(40, 60)
    with folder_with(model) as folder:
        for split in "16x1", "4x4":
            command = [sys.executable, "-m", "parfdtd", "run", "m.toml", "--overwrite", "--split", split]
            subprocess.run([str(find_mpiexec()), "-n", "16", *command], cwd=folder, check=True, capture_output=True)
            yield Check(
                f"datasets that differ, split {split}", differs(folder / "m.h5", solve(model)), 0, "", "one rank"
            )


def _jobs(folder: Path) -> Iterator[Check]:
    def submit(job: str, *options: str, model: str = "m.toml", given: tuple[str, ...] = ()) -> str:
        small = ["--wait", "--ntasks=2", "--time=5", "--signal=CONT@0", f"--output={job}.log", "--open-mode=append"]
        command = [ROOT / "jobs/submit", job, *small, *options, "--", model, *given]
        subprocess.run(command, cwd=folder, capture_output=True, timeout=900)
        return (folder / f"{job}.log").read_text()

    def write(name: str, model: parfdtd.Model) -> dict[str, Any]:
        (folder / f"{name}.toml").write_text(model.to_toml())
        return solve(model)

    expected = write("m", ringing_box(24, 200))
    submit("run")
    yield Check("run: datasets that differ", differs(folder / "m.h5", expected), 0, "", "one rank")
    expected = write(
        "a", ringing_box(24, 200, sweep=[{"name": "a", "key": "sources[0].amplitude", "values": [1, 2, 3]}])
    )
    submit("sweep_array", "--array=1-2", "--ntasks=1", model="a.toml")
    yield Check("sweep_array", differs(folder / "a.h5", expected), 0, "", "one rank")
    for kind in "strong", "weak":
        said = submit(f"{kind}_scaling", given=("--steps", "48"))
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
        yield Check(
            f"{job}, on coarse cells: failures", "on 2 ranks" not in submit(job, model=f"{job}.toml"), 0, "", ""
        )

    # Forty-five of the first attempt's sixty seconds go by before it starts, so a minute's work for one core is enough.
    trial = parfdtd.simulate(ringing_box(24, 2000), folder / "trial.h5")
    expected = write("long", ringing_box(24, round(60 * trial.steps / trial.solve_seconds)))
    hook = folder / "wait.sh"
    hook.write_text("[[ $0 == *slurm_script && -z ${SLURM_RESTART_COUNT:-} ]] && sleep 45; true\n")
    said = submit("requeue", "--time=1", f"--export=ALL,BASH_ENV={hook}", model="long.toml")
    wrong = differs(folder / "long.h5", expected) + ("Paused at" not in said) + ("resuming at" not in said)
    yield Check("requeue, past its time limit: datasets that differ", wrong, 0, "", "an unbroken run")


@case
def slurm() -> Iterator[Check]:
    if not shutil.which("sbatch") or os.geteuid():
        print("  skipped: it needs root, and Debian's slurmctld, slurmd, slurm-client and munge")
        return
    with tempfile.TemporaryDirectory() as name:
        subprocess.run([ROOT / "scripts/slurm", "start", f"{name}/slurm"], check=True)
        os.environ.update(SLURM_CONF=f"{name}/slurm/slurm.conf", PARFDTD_ENVIRONMENT=sys.prefix)
        try:
            yield from _jobs(Path(name))
        finally:
            subprocess.run([ROOT / "scripts/slurm", "stop", f"{name}/slurm"], check=True)
