"""Checkpoints, memory per rank, sweeps, and the partitioner's weights."""

import math
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import parfdtd
from benchmarking import scenes
from benchmarking.figures import Figure
from benchmarking.runners import ours, run_process
from parfdtd.discretize import load_balance as costs
from parfdtd.discretize.plan import make_plan


def _command(model: parfdtd.Model, folder: str, *options: Any) -> str:
    Path(folder, "m.toml").write_text(model.to_toml())
    return run_process([sys.executable, "-m", "parfdtd", "run", "m.toml", "--overwrite", *map(str, options)], folder)[0]


def checkpoint() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory(dir=".") as folder:
        _command(scenes.debye(32, 2), folder, "--keep-checkpoint")  # so that no compilation is timed
        for ranks in 1, 2:
            _command(scenes.debye().replace(time={"steps": 2}), folder, "-n", ranks, "--keep-checkpoint")
            with parfdtd.open(Path(folder, "m.h5")) as result:
                seconds, size = float(result.timing["output"].max()), Path(folder, "m.h5.checkpoint").stat().st_size
            data, began = np.random.default_rng(0).bytes(2**24), time.perf_counter()
            with open(Path(folder, f"plain{ranks}"), "wb", buffering=0) as file:
                for _ in range(size // len(data)):
                    file.write(data)
                os.fsync(file.fileno())
            plain = size // len(data) * len(data) / (time.perf_counter() - began)
            yield Figure(f"checkpoint of {size / 1e6:.0f} MB on {ranks}, MB/s", size / seconds / 1e6)
            yield Figure(f"the same on {ranks}, against a plain synced write", size / seconds / plain, 0.5)


def memory() -> Iterator[Figure]:
    """Less that of a tiny model on as many ranks."""
    for ranks in 1, 2, 4:
        large, tiny = (ours(scenes.sphere(side, steps=2), ranks) for side in (256, 32))
        largest = max(large.peaks) - max(tiny.peaks)
        yield Figure(f"256³ on {ranks}: peak MB per rank, times the ranks", largest * ranks / 1e6)


def sweep() -> Iterator[Figure]:
    model, rates = parfdtd.load(scenes.INPUTS / "thz/bscan.toml"), []
    model = model.replace(sweep=model.sweep[0].replace(values={"start": -0.009, "stop": 0.009, "count": 40}))
    with tempfile.TemporaryDirectory() as folder:
        for ranks in 1, 2:
            rates.append(float(_command(model, folder, "-n", ranks).split()[-2].replace(",", "")))
    yield Figure("a B-scan of 40 cases, two ranks against one", rates[1] / rates[0], 1.7)


def _seconds_per_cell(model: parfdtd.Model) -> float:
    with tempfile.TemporaryDirectory() as folder:
        runs = [parfdtd.simulate(model, Path(folder, "r.h5"), overwrite=True) for _ in range(2)]
    return min(run.solve_seconds / run.steps / run.cells for run in runs)


def weights() -> Iterator[Figure]:
    """Each is the extra time that a feature takes, in plain cells, over what the partitioner counts of it."""
    plain = scenes.sphere(180, 48, objects=[], boundary={"all": "pec"})
    full = parfdtd.Box(min=[-math.inf] * 3, max=[math.inf] * 3, material="tissue")
    region = parfdtd.Phasor(name="p", frequencies=[scenes.FREQUENCY], min=[-0.08, -0.08, -0.02], max=[0.08, 0.08, 0.02])
    layered, lit = scenes.sphere(140, 48, objects=[], boundary={"pml_cells": 20}), scenes.scattering(140)
    variants = {
        "ABSORBING": (plain, layered),
        "STATE": (plain, plain.replace(materials=scenes.debye().materials, objects=[full])),
        "SURFACE": (plain, plain.replace(objects=scenes.crowd(180, 300).objects)),
        "INJECTION": (layered, layered.replace(sources=lit.sources)),
        "SAMPLE": (plain, plain.replace(monitors=[region])),
    }
    unit = _seconds_per_cell(plain)
    for name, pair in variants.items():
        plans, given = [make_plan(model) for model in pair], getattr(costs, name)
        counted = [plan.work.within(plan.partition(1).block(0)) / plan.mesh.cells for plan in plans]
        before = unit if pair[0] is plain else _seconds_per_cell(pair[0])
        yield Figure(
            f"{name}, which is {given}", given * (_seconds_per_cell(pair[1]) - before) / unit / np.diff(counted)[0]
        )


STUDIES: dict[str, Callable[[], Iterator[Figure]]] = {
    study.__name__: study for study in (checkpoint, memory, sweep, weights)
}
