"""Walks each solver's ladder on each job, and compares what the stated accuracy costs them."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import median

from benchmarking.accuracy import inspection, spheres
from benchmarking.accuracy.kept import kept_or_walked, retimed
from benchmarking.accuracy.ladder import Cost, Rung, cost, measured_order, walk
from benchmarking.figures import Figure, Finding, number, table
from benchmarking.peers import Peer
from benchmarking.settings import Settings

_ROUNDS = 3  # of parfdtd's last rung,
_BRIEF = 15  # if it takes under so many seconds
_YEE_ORDER = 2
Ladders = dict[str, list[Rung]]


def _our_ladder(solve: Callable[[float], Rung], cells: Sequence[float], limit: float) -> list[Rung]:
    solve(cells[0])  # so that no compilation is timed
    *coarser, last = walk(solve, cells, limit, math.inf)
    times = [last.seconds, *(solve(last.cell).seconds for _ in range(_ROUNDS - 1) if last.seconds < _BRIEF)]
    return [*coarser, last._replace(seconds=median(times))]


def _peers_ladders(
    settings: Settings,
    job: str,
    peers: Sequence[Peer],
    solve: Callable[[Peer, float], Rung],
    cells: Sequence[float],
    limit: float,
) -> Ladders:
    ladders = {}
    for peer in peers:
        own = partial(solve, peer)
        walking = partial(walk, own, cells, limit, settings.longest_rung)
        rungs, were_kept = kept_or_walked(settings.ladders, f"{job}, {peer.name}", walking)
        ladders[peer.name] = retimed(rungs, own) if were_kept else rungs
    return ladders


def _able(settings: Settings, dimensions: int) -> tuple[list[Peer], list[str]]:
    """And a note on each of the others."""
    lacks = {peer: peer.lacks(dimensions, 1) for peer in settings.peers}
    notes = [f"Skipped: {peer.name}, as {lack}." for peer, lack in lacks.items() if lack]
    return [peer for peer, lack in lacks.items() if not lack], notes


def _compare(ours: Rung, limit: float, unit: str, costs: dict[str, Cost], least: float) -> Iterator[Finding]:
    yield Figure(f"parfdtd, error in {unit}", ours.error, most=limit)
    yield Figure(f"parfdtd, core seconds on {ours.cell * 1e3:.3g} mm", ours.seconds)
    for name, found in costs.items():
        yield Figure(f"{name}, core seconds on {found.cell * 1e3:.3g} mm, {found.how}", found.seconds)
    best = min((found.seconds for found in costs.values()), default=math.inf)
    if math.isfinite(best):
        yield Figure("The best peer's time over parfdtd's", best / ours.seconds, least)
    else:
        yield "Not judged: the time against the best peer's, as none gave an estimate."


def _rungs(ladders: Ladders, unit: str) -> str:
    rows = [
        [name, *map(number, (rung.cell * 1e3, rung.error, rung.seconds))]
        for name, rungs in ladders.items()
        for rung in rungs
    ]
    return table(("Solver", "Cell, mm", f"Error, {unit}", "Core seconds"), rows)


def _on_a_sphere(settings: Settings, name: str, job: spheres.Job) -> Iterator[Finding]:
    peers, skipped = _able(settings, 3)
    theirs = _peers_ladders(settings, name, peers, job.by_peer, job.cells, job.limit)
    ours = _our_ladder(job.by_parfdtd, job.cells, job.limit)
    costs = {peer: cost(rungs, job.limit) for peer, rungs in theirs.items()}
    yield from _compare(ours[-1], job.limit, job.unit, costs, least=30)
    if any(rungs[-1].error > job.limit for rungs in theirs.values()):
        hopeful = min(cost(rungs, job.limit, _YEE_ORDER).seconds for rungs in theirs.values())
        yield Figure("The same if their errors fell at order 2 from their last rungs", hopeful / ours[-1].seconds)
    yield _rungs({"parfdtd": ours} | theirs, job.unit)
    yield from skipped


def accuracy_radar(settings: Settings) -> Iterator[Finding]:
    """Core time to a metal sphere's backscatter from 1 to 3 GHz, within 0.25 dB RMS"""
    yield from _on_a_sphere(settings, "radar", spheres.RADAR)


def accuracy_tissue(settings: Settings) -> Iterator[Finding]:
    """Core time to the SAR along a layered head's axis at 300, 600 and 900 MHz, within 2%"""
    yield from _on_a_sphere(settings, "tissue", spheres.TISSUE)


def accuracy_terahertz(settings: Settings) -> Iterator[Finding]:
    """Core time to the echoes in the A-scan of inspection_2d, within 1%"""
    peers, skipped = _able(settings, 2)
    theirs = _peers_ladders(settings, "terahertz", peers, inspection.by_peer, inspection.PEERS_CELLS, inspection.LIMIT)
    yee, _ = kept_or_walked(
        settings.ladders,
        "terahertz, parfdtd at order 2",
        lambda: [inspection.by_parfdtd(cell, _YEE_ORDER) for cell in inspection.YEE_CELLS],
    )
    ours = _our_ladder(inspection.by_parfdtd, inspection.CELLS, inspection.LIMIT)
    costs = {peer: inspection.peers_cost(rungs, yee) for peer, rungs in theirs.items()}
    yield from _compare(ours[-1], inspection.LIMIT, "%", costs, least=1000)
    yield Figure("The order that parfdtd at order 2 shows on its last two rungs", measured_order(yee[-2:]))
    yield _rungs({"parfdtd at order 8": ours, "parfdtd at order 2": yee} | theirs, "%")
    yield from skipped
