"""Runs a driver in a process of its own, on chosen cores, and measures it."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import parfdtd
from parfdtd.parallel.launch import find_mpiexec

DRIVERS = Path(__file__).parent / "drivers"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
Environment = Mapping[str, str]


class Failed(Exception):
    """A measurement that could not be made."""


class Measurement(NamedTuple):
    label: str
    cells: int
    stamps: np.ndarray  # rows of steps done and the time, over the part of the run that is timed
    seconds: float = 0.0  # the whole process
    peaks: tuple[int, ...] = ()  # bytes, of each process
    set_up: float = 0.0  # seconds from reading the model to being ready to step
    time: Sequence[float] = ()
    signal: Sequence[float] = ()

    @property
    def steps(self) -> int:
        return int(self.stamps[-1, 0])

    @property
    def memory(self) -> int:
        return sum(self.peaks)

    @property
    def rate(self) -> float:
        """Cells times steps, per second of stepping and recording."""
        return self.rate_between(*self.stamps[[0, -1], 1])

    def rate_between(self, start: float, stop: float) -> float:
        steps, times = self.stamps.T
        return float(self.cells * np.ptp(np.interp([start, stop], times, steps)) / (stop - start))


def allowed_cores() -> list[int]:
    """One hardware thread of each physical core that this process may use."""
    cores = {}
    for cpu in sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1):
        siblings = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        cores.setdefault(siblings.read_text() if siblings.exists() else cpu, cpu)
    return list(cores.values())


def last_cores(count: int) -> list[int]:
    return allowed_cores()[-count:]


def run_process(
    command: Sequence[Any], folder: str, cores: Sequence[int] = (), environment: Environment | None = None
) -> tuple[str, float]:
    """What it printed, and the seconds that it took."""
    pinned = ["taskset", "-c", ",".join(map(str, cores))] if cores and sys.platform == "linux" else []
    words, variables = [*pinned, *map(str, command)], {**os.environ, **ONE_THREAD, **(environment or {})}
    variables.pop("PYTHONSAFEPATH", None)  # drivers import their neighbour
    began = time.perf_counter()
    done = subprocess.run(
        words, cwd=folder, env=variables, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    said = done.stdout.decode(errors="replace")
    if done.returncode:
        raise Failed(f"`{' '.join(words)}` gave code {done.returncode}:\n{said[-3000:].strip()}")
    return said, time.perf_counter() - began


def core_seconds() -> float:
    """The processor's time, user's and system's, of all the processes that this one has started and seen end."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def drive(
    command: Sequence[Any], files: Mapping[str, str], cores: Sequence[int], environment: Environment | None = None
) -> Measurement:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        _, seconds = run_process(command, folder, cores, environment)
        reports = [json.loads(path.read_text()) for path in sorted(Path(folder).glob("report*.json"))]
    peaks = tuple(report.pop("memory") for report in reports)
    return Measurement(**reports[0] | {"stamps": np.array(reports[0]["stamps"])}, seconds=seconds, peaks=peaks)


def local_launcher(ranks: int) -> list[Any]:
    return [find_mpiexec(), "-n", ranks] if ranks > 1 else []


def ours(
    model: parfdtd.Model,
    ranks: int = 1,
    cores: Sequence[int] = (),
    environment: Environment | None = None,
    rehearsal: parfdtd.Model | None = None,
    launcher: Sequence[Any] = (),
) -> Measurement:
    """A `rehearsal` runs first in the same process, so that imports and kernels are loaded."""
    files = {"scene.toml": model.to_toml()} | ({"rehearsal.toml": rehearsal.to_toml()} if rehearsal else {})
    command = [*(launcher or local_launcher(ranks)), sys.executable, DRIVERS / "run_parfdtd.py"]
    return drive(command, files, cores or last_cores(ranks), environment)


def whole_command(model: parfdtd.Model, environment: Environment | None = None) -> tuple[str, float]:
    """What `parfdtd run` prints on one core, and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scene.toml").write_text(model.to_toml())
        return run_process([sys.executable, "-m", "parfdtd", "run", "scene.toml"], folder, last_cores(1), environment)


def solved(model: parfdtd.Model, monitor: str) -> tuple[xr.Dataset, float]:
    """A monitor's result from `parfdtd run` on one core, and the core seconds of that whole process."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scene.toml").write_text(model.to_toml())
        began = core_seconds()
        run_process([sys.executable, "-m", "parfdtd", "run", "scene.toml"], folder, last_cores(1))
        seconds = core_seconds() - began
        with parfdtd.open(Path(folder, "scene.h5")) as result:
            return result[monitor].load(), seconds


def _shared_span(runs: Sequence[Measurement]) -> tuple[float, float]:
    starts, stops = np.transpose([run.stamps[[0, -1], 1] for run in runs])
    if stops.min() - starts.max() < 0.5 * (stops - starts).min():
        raise Failed("the runs side by side hardly overlapped; try again on an idle machine")
    return starts.max(), stops.min()


def combined_rate(runs: Sequence[Measurement]) -> float:
    """Over the time in which all were stepping."""
    return sum(run.rate_between(*_shared_span(runs)) for run in runs)


def lockstep_rate(runs: Sequence[Measurement]) -> float:
    """As if at every moment all kept to the pace of the slowest, as ranks must."""
    times = np.linspace(*_shared_span(runs), 200)
    return len(runs) * float(np.mean([min(run.rate_between(*span) for run in runs) for span in pairwise(times)]))


def side_by_side(run: Callable[..., Measurement]) -> list[Measurement]:
    """`run(cores=, environment=)` on each of two cores. They begin to step together."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(run, cores=[core], environment={"BENCHMARK_MEETING": folder}) for core in last_cores(2)]
        return [job.result() for job in jobs]
