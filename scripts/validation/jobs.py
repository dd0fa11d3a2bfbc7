"""Starting runs as a user does, and comparing what they leave with an unbroken run."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

import parfdtd
from parfdtd.parallel.launch import find_mpiexec
from validation.shorthand import current, grid, probes

RUN = [sys.executable, "-m", "parfdtd", "run", "m.toml"]


def ringing_box(side: int, steps: int, **keys: Any) -> parfdtd.Model:
    """It has poles and absorbing layers, and keeps ringing, so that any lost state shows."""
    half, pulse = side * 1e-3, parfdtd.Sine(frequency=9e9)
    aim = {"direction": [-1, 0.2, 0], "polarization": [0, 0, 1]}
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
            parfdtd.Receiver(name="r", position=[0.75 * half, 0, 0], diameter=half, **aim),
        ],
        **keys,
    )


def differs(path: Path, expected: dict[str, Any]) -> float:
    """How many datasets do."""
    with parfdtd.open(path) as result:
        return sum(not data.equals(expected[name]) for name, data in result.items()) + (not result.attrs["complete"])


@contextmanager
def folder_with(model: parfdtd.Model) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        Path(name, "m.toml").write_text(model.to_toml())
        yield Path(name)


def start(folder: Path, *options: Any) -> subprocess.Popen[str]:
    command = [*RUN, "--resume", *map(str, options)]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def ranks_of(job: subprocess.Popen[str]) -> list[psutil.Process]:
    return [child for child in psutil.Process(job.pid).children(True) if child.name().startswith("python")]


def launchers() -> dict[str, list[str]]:
    """For MPICH, and for Open MPI if Debian's is installed: the command up to the number of ranks."""
    found = {"MPICH": ["env", "MPIR_CVAR_ENABLE_HEAVY_YIELD=1", str(find_mpiexec()), "-n"]}
    library = next(Path("/usr/lib").glob("*/libmpi.so.40"), None)
    if library and (mpiexec := shutil.which("mpiexec.openmpi")):
        root = ["--allow-run-as-root"] * (os.geteuid() == 0)
        found["Open MPI"] = ["env", f"MPI4PY_LIBMPI={library}", mpiexec, *root, "--oversubscribe", "-n"]
    return found
