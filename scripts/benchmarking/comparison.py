"""parfdtd and its peers on the same scenes: rate, whole-process time and memory."""

from collections.abc import Callable, Iterator
from functools import cache

import parfdtd
from benchmarking import scenes
from benchmarking.figures import Figure, Finding, Run
from benchmarking.peers import Peer
from benchmarking.runners import Measurement, ours, whole_command
from benchmarking.settings import FULL_SIDE, ONE_CORE, Settings

METHOD = (
    "A rate leaves out set-up and the first steps. Whole-process times are for the steps shown. Memory is summed over"
    " processes, and bytes per cell leave out what the same code takes for a 32³ grid."
)
Runs = dict[str, Measurement]


def _run(peer: Peer | None, model: parfdtd.Model, cores: int) -> Measurement:
    return peer.run(model, cores) if peer else ours(model, cores)


@cache
def _tiny(peer: Peer | None, cores: int) -> Measurement:
    if not peer:
        ours(scenes.sphere(32, 4))  # compiling takes memory
    return _run(peer, scenes.sphere(32, 40), cores)


def _compare(
    settings: Settings,
    model: parfdtd.Model,
    small: parfdtd.Model,
    peer_steps: int,
    judge: Callable[[Runs], Figure | str],
) -> Iterator[Finding]:
    """`small` needs the same kernels, and `judge` gives the one-core runs' figure."""
    ours(small.replace(time=small.time.replace(steps=2, stop=None)))
    brief = model.replace(time=model.time.replace(steps=peer_steps), monitors=model.monitors[:1])
    for cores in range(1, settings.cores + 1):
        runs: Runs = {}
        # Ours comes in the middle, to be near in time to them all.
        for peer in (*settings.peers[:1], None, *settings.peers[1:]):
            if peer and (lack := peer.lacks(2 if model.grid.z is None else 3, cores)):
                yield f"Skipped: {peer.name}{' on two cores' * (cores > 1)}, as {lack}".rstrip(".") + "."
                continue
            tiny = _tiny(peer, cores)
            run = runs[peer.name if peer else "parfdtd"] = _run(peer, brief if peer else model, cores)
            size = (run.memory - tiny.memory) / max(1, run.cells - tiny.cells)
            label = run.label if peer else f"{run.label}, {model.grid.precision} precision"
            yield Run(label, cores, run.rate / 1e6, run.steps, run.seconds, run.memory / 1e6, size)
        if len({run.cells for run in runs.values()}) > 1:
            yield Figure("Different cell counts among the codes", len({run.cells for run in runs.values()}), most=1)
        if cores == 1:
            yield judge(runs)
        elif len(runs) > 1:
            yield Figure("Times the fastest peer, two cores", lead(runs))
    yield METHOD if settings.cores > 1 else f"{METHOD} {ONE_CORE}"


def lead(runs: Runs) -> float:
    return runs["parfdtd"].rate / max(run.rate for name, run in runs.items() if name != "parfdtd")


def against_fastest(least: float) -> Callable[[Runs], Figure | str]:
    def judge(runs: Runs) -> Figure | str:
        if len(runs) == 1:
            return "Not judged: the rate against the fastest peer, as none ran."
        return Figure("Times the fastest peer, one core", lead(runs), least)

    return judge


def sphere(settings: Settings) -> Iterator[Finding]:
    """256³ with absorbing layers and a dielectric sphere"""
    model = scenes.sphere(settings.side)
    for found in _compare(settings, model, scenes.sphere(32), _peer_steps(settings, 10), against_fastest(12)):
        yield found
        if isinstance(found, Run) and found.what.startswith("parfdtd") and found.cores == 1:
            yield Figure("Bytes per cell", found.bytes_per_cell, most=30)


def debye(settings: Settings) -> Iterator[Finding]:
    """256³ with a two-pole Debye cube of 128³"""

    def judge(runs: Runs) -> Figure | str:
        if "gprMax" not in runs:
            return "Not judged: the rate against gprMax, as it did not run."
        return Figure("Times gprMax, one core", runs["parfdtd"].rate / runs["gprMax"].rate, 20)

    yield from _compare(settings, scenes.debye(settings.side, 144), scenes.debye(32), _peer_steps(settings, 6), judge)
    yield "Meep has no Debye pole, so it is given an overdamped Lorentzian for each."


def terahertz(settings: Settings) -> Iterator[Finding]:
    """The 2D terahertz inspection"""
    model = scenes.terahertz()
    yield from _compare(settings, model, model.replace(monitors=model.monitors[:1]), 300, against_fastest(8))
    yield Figure("The whole command on one core, s", whole_command(model)[1], most=6)
    yield "The peers record the probe, and no snapshots."


def _peer_steps(settings: Settings, at_full_size: int) -> int:
    return min(100, round(at_full_size * max(1, FULL_SIDE / settings.side) ** 3))
