"""What seams cost: two ranks, against two independent runs that have the same two cores."""

from collections.abc import Iterator
from functools import partial

import parfdtd
from benchmarking import scenes
from benchmarking.figures import Figure, Finding
from benchmarking.runners import combined_rate, lockstep_rate, ours, side_by_side
from benchmarking.settings import FULL_SIDE, ONE_CORE, Settings

METHOD = (
    "The runs side by side begin to step together, and count only while both are stepping. Ranks wait for each"
    " other, so where the cores differ in speed, equal blocks reach only twice the rate of the slower at each moment."
)
_THIN_STEPS = {8: 2400, 2: 6000}  # for each order


def _against_two_runs(name: str, divided: parfdtd.Model, alone: parfdtd.Model, least: float) -> Iterator[Figure]:
    split = ours(divided, 2).rate
    apart = side_by_side(partial(ours, alone))
    yield Figure(f"{name}, two ranks, Mcell/s", split / 1e6)
    yield Figure(f"{name}, side by side, Mcell/s", combined_rate(apart) / 1e6)
    yield Figure(f"{name}, ratio", split / combined_rate(apart), least)
    yield Figure(f"{name}, ratio to twice the slower of those", split / lockstep_rate(apart))


def ranks(settings: Settings) -> Iterator[Finding]:
    """Two ranks against two independent runs side by side"""
    if settings.cores < 2:
        yield ONE_CORE
        return
    sphere = scenes.sphere(settings.side, 144 * (FULL_SIDE // settings.side or 1) ** 2)
    yield from _against_two_runs("3D", sphere, sphere, 0.92)
    yield from _against_two_runs("2D", scenes.terahertz(), scenes.terahertz(), 0.9)
    yield METHOD


def thin(settings: Settings) -> Iterator[Finding]:
    """Two blocks as thin as those of 1,024 ranks, against two runs of one such block"""
    if settings.cores < 2:
        yield ONE_CORE
        return
    for order, steps in _THIN_STEPS.items():
        ring, block = (scenes.thin_blocks(count, order, steps) for count in (2, 1))
        yield from _against_two_runs(f"Order {order}", ring, block, 0.85)
    yield (
        f"A block has {' × '.join(map(str, scenes.THIN_BLOCK))} cells. The two ranks form a ring, so each has two"
        " seams, where a run side by side has walls."
    )
