"""The hardware, and the limits that it sets."""

import math
import platform
import re
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import psutil

from benchmarking import scenes
from benchmarking.figures import Figure, Finding
from benchmarking.runners import DRIVERS, allowed_cores, combined_rate, drive, last_cores, ours, side_by_side
from benchmarking.settings import ONE_CORE, Settings
from parfdtd.engine import host

TRAFFIC = 48  # bytes a cell: six single-precision fields, read and written


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"Hardware: {name[1] if name else platform.machine()}; usable cores: {len(allowed_cores())}, each with"
        f" {8 * host.vector_bytes()}-bit vectors and {host.cache_bytes() / 2**20:g} MiB of level-2 cache;"
        f" {psutil.virtual_memory().total / 2**30:.0f} GiB of memory; Python {platform.python_version()}."
    )


def machine(settings: Settings) -> Iterator[Finding]:
    """The machine's limits"""
    stream = partial(drive, [sys.executable, DRIVERS / "run_stream.py"], {})
    rates = {"one core": stream(last_cores(1)).rate} | (
        {"two cores": combined_rate(side_by_side(stream))} if settings.cores > 1 else {}
    )
    for cores, rate in rates.items():
        yield Figure(f"Memory bandwidth on {cores}, GB/s", TRAFFIC * rate / 1e9)
        yield Figure(f"Mcell/s that this allows on {cores}, at one step a pass", rate / 1e6)
    rows = int(math.sqrt(0.7 * host.cache_bytes() / (TRAFFIC / 2) / 128)) - 1
    shape = rows, rows, 127
    yield Figure(
        "parfdtd in cache, Mcell/s", ours(scenes.block(shape, 10**9 // math.prod(shape), 0, objects=[])).rate / 1e6
    )
    yield (
        f"Bandwidth counts reads and writes of six arrays in place, {TRAFFIC} bytes a cell. The grid in cache is"
        f" {' × '.join(map(str, shape))}, empty and without absorbing layers."
    )
    if settings.cores < 2:
        yield ONE_CORE
