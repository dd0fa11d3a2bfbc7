"""Runs one scene in a process of its own, and measures it."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import parfdtd


class Measurement(NamedTuple):
    rate: float  # cells times steps, per second of stepping
    seconds: float  # the whole process
    memory: float  # peak bytes, of the largest process
    cells: int


def run_process(command: list[str], folder: str) -> tuple[str, float, float]:
    began = time.perf_counter()
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed:\n{output}")
    return output, time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def ours(model: parfdtd.Model, ranks: int = 1) -> Measurement:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scene.toml").write_text(model.to_toml())
        _, seconds, memory = run_process(
            [sys.executable, "-m", "parfdtd", "run", "scene.toml", "-n", str(ranks)], folder
        )
        with parfdtd.open(Path(folder, "scene.h5")) as result:
            cells, steps, solving = (result.attrs[key] for key in ("cells", "steps", "solve_seconds"))
    return Measurement(cells * steps / solving, seconds, memory, cells)


def gprmax(python: str, scene: str) -> Measurement:
    """For a scene of 256³ cells and 30 steps."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scene.in").write_text(scene)
        output, seconds, memory = run_process([python, "-m", "gprMax", "scene.in", "--hide-progress-bars"], folder)
    solving = re.search(r"Time taken: (?:(\d+) minutes?\D*)?([\d.]+) seconds?", output)
    if not solving:
        sys.exit(f"gprMax did not report its stepping time:\n{output}")
    return Measurement(256**3 * 30 / (60 * float(solving[1] or 0) + float(solving[2])), seconds, memory, 256**3)
