"""What the drivers share. Each runs under its own code's Python, in a folder that holds its input.

A driver reports `stamps`, pairs of (steps done, time.monotonic()) that begin once its first steps have touched all its
memory, and the probe's `time` in seconds from the pulse's peak and its `signal`, Ez in V/m. Those are the
`run_` drivers. A `lit_` driver solves a sphere under a plane wave, and only gives its `answer`.
"""

import json
import os
import resource
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

C0 = 299792458.0
EPSILON0 = 8.8541878188e-12
WARM_STEPS = 2  # that a peer takes before it is timed


def read_scene() -> SimpleNamespace:
    """See `benchmarking.description`, or for a `lit_` driver `benchmarking.accuracy.lit_sphere`."""
    return json.loads(Path("scene.json").read_text(), object_hook=lambda keys: SimpleNamespace(**keys))


def peak_bytes(who: int = resource.RUSAGE_SELF) -> int:
    status = Path("/proc/self/status")
    if who == resource.RUSAGE_SELF and status.exists():  # getrusage would count the process that started this one
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def meet() -> None:
    """Wait for the other of two runs side by side, if there is one."""
    if folder := os.environ.get("BENCHMARK_MEETING"):
        Path(folder, str(os.getpid())).touch()
        deadline = time.monotonic() + 120
        while len(os.listdir(folder)) < 2:
            if time.monotonic() > deadline:
                sys.exit("the other run never began to step")
            time.sleep(0.002)


def report(rank: int = 0, **facts: Any) -> None:
    Path(f"report{rank}.json").write_text(json.dumps({"memory": peak_bytes(), **facts}, default=float))


def ricker_spectrum(frequencies: np.ndarray, peak: float) -> np.ndarray:
    """The size of the Fourier transform of Ricker's pulse, in seconds."""
    return 2 / np.sqrt(np.pi) * frequencies**2 / peak**3 * np.exp(-((frequencies / peak) ** 2))


def answer(label: str, values: np.ndarray, points: Any = ()) -> None:
    """The backscatter in m² at each frequency, or the size of Ex for 1 V/m as (frequency, point)."""
    Path("answer.json").write_text(json.dumps({"label": label, "values": values.tolist(), "points": points}))
