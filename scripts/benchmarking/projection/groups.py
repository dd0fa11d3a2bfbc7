"""The projection to 1,024 ranks, and the check of its model against real runs."""

import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from validation.two_hosts import ADDRESSES, cabled_hosts, launcher_over_tcp

import parfdtd
from benchmarking import scenes
from benchmarking.figures import Figure, Finding
from benchmarking.projection.lone_rank import step_of
from benchmarking.projection.model import OneRank, predicted, updates, with_only
from benchmarking.projection.network import Network
from benchmarking.runners import local_launcher, ours
from benchmarking.settings import ONE_CORE, Settings
from parfdtd.discretize.plan import Plan, make_plan

RANKS = 1024
# The (x, y) in mm of a point in each kind of block. Blocks are never cut along z.
_PLACES = {
    "open air": (20, 10),
    "a corner of the CPML": (-0.5, -29.5),
    "the CPML's end": (-0.5, 1),
    "the antenna and the receiver": (10, 1),
    "the lens's vertex": (35.5, 1),
    "the lens's flank": (38.5, 1),
    "the lens's flank, off the axis": (40.5, 12),
    "the lens's rim": (45, 1),
    "the lens's rim, off the axis": (45.5, 18),
    "the plate's face": (80, 1),
    "the inclusion's side": (85, 6),
}


def _full_size() -> parfdtd.Model:
    return parfdtd.load(scenes.INPUTS / "thz/inspection_3d_full.toml")


def _slice() -> parfdtd.Model:
    """The full-size model's rows, antenna, receiver and kinds of snapshot, with a bead for the lens."""
    model = _full_size()
    receiver, side, face = model.monitors
    face = face.replace(times=[5e-12], min=(0.012, -math.inf, -math.inf), max=(0.012, math.inf, math.inf))
    return model.replace(
        grid=model.grid.replace(x=(0.009, 0.013), y=(-0.006, 0.006)),
        time={"stop": 20e-12},
        objects=[parfdtd.Sphere(center=(0.0115, 0, 0), radius=0.001, material="hdpe")],
        monitors=[receiver, side.replace(times=[5e-12]), face],
    )


@cache
def _one_rank() -> OneRank:
    return OneRank.measured(_slice())


def _rank_at(plan: Plan, millimetres: tuple[float, float]) -> int:
    cell = [np.searchsorted(line.nodes, 1e-3 * at) for line, at in zip(plan.mesh.lines, (*millimetres, 0), strict=True)]
    partition = plan.partition(RANKS)
    return next(rank for rank in range(RANKS) if partition.block(rank).holds(np.array([cell]))[0])


def _launchers(stack: ExitStack) -> dict[str, Sequence[Any]]:
    """Of two ranks. Only root can make network namespaces."""
    launchers = {"shared memory": local_launcher(2)}
    if os.geteuid() == 0:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        over_tcp = launcher_over_tcp(folder, stack.enter_context(cabled_hosts()))
        launchers["TCP between two network namespaces"] = [*over_tcp, "-hosts", ",".join(ADDRESSES), "-n", 2]
    return launchers


def projection(settings: Settings) -> Iterator[Finding]:
    """inspection_3d_full on 1,024 ranks, projected"""
    if settings.cores < 2:
        yield ONE_CORE
        return
    plan = make_plan(_full_size())
    listening = make_plan(with_only(plan.model, parfdtd.Receiver))
    one_rank = _one_rank()
    alone = updates(plan) / one_rank.rate
    yield Figure("One rank without seams, plain Mcell/s", one_rank.rate / 1e6)
    yield Figure("Seconds on one rank", alone)
    steps = {name: step_of(listening, _rank_at(listening, place), RANKS) for name, place in _PLACES.items()}
    for name, step in steps.items():
        yield Figure(f"A step of the block with {name}, ms", 1e3 * step.stepping)
    yield Figure("MB that a block sends in a step", max(step.sent_bytes for step in steps.values()) / 1e6)
    with ExitStack() as stack:
        networks = {name: Network.measured(launcher) for name, launcher in _launchers(stack).items()}
    for number, (name, network) in enumerate(networks.items()):
        seconds = predicted(plan, RANKS, steps.values(), network, one_rank)
        yield Figure(f"At the pace of {name}: latency, µs", network.latency * 1e6)
        yield Figure(f"At the pace of {name}: GB/s", network.bandwidth / 1e9)
        for part, value in (*seconds._asdict().items(), ("all", sum(seconds))):
            yield Figure(f"At the pace of {name}: seconds of {part}", value)
        yield Figure(f"At the pace of {name}: efficiency", alone / RANKS / sum(seconds), None if number else 0.7)
    yield f"The blocks are {' × '.join(str(count) for count in listening.partition(RANKS).counts[:2])}."


def projection_check(settings: Settings) -> Iterator[Finding]:
    """The projection's model against real runs, on a slice of that scene"""
    if settings.cores < 2:
        yield ONE_CORE
        return
    model = _slice()
    plan, listening = make_plan(model), make_plan(with_only(model, parfdtd.Receiver))
    steps = {ranks: [step_of(listening, rank, ranks) for rank in range(ranks)] for ranks in (1, 2)}

    def compared(name: str, ranks: int, launcher: Sequence[Any], network: Network) -> Iterator[Figure]:
        real = plan.mesh.cells * plan.clock.steps / ours(model, ranks, launcher=launcher).rate
        projected = sum(predicted(plan, ranks, steps[ranks], network, _one_rank()))
        yield Figure(f"{name}: real seconds", real)
        yield Figure(f"{name}: projected over real", projected / real)

    yield from compared("One rank", 1, [], Network(0, math.inf))
    with ExitStack() as stack:
        launchers = _launchers(stack)
        for name, launcher in launchers.items():
            yield from compared(f"Two ranks, by {name}", 2, launcher, Network.measured(launcher))
    if len(launchers) == 1:
        yield "Skipped: two network namespaces, as only root can make them."
