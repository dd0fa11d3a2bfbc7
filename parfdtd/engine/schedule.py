"""The order in which rows are updated. Every order that respects the dependencies gives the same bits.

Several steps are taken in one pass over the block's interior, which shrinks away from each seam by one row a step.
The wedges left at the seams are then finished half-step by half-step, with a halo exchange after each.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.engine import host
from parfdtd.engine.layout import Layout

Seams = tuple[bool, bool, bool, bool]  # below and above along i, then along j
Rectangle = tuple[int, int, int, int]  # i0, i1, j0, j1


class Tile(NamedTuple):
    depth: int  # steps in one pass over memory
    width: int  # rows along j


# No tiles: the whole block takes each half-step, and pauses after it.
PLAIN = Tile(0, 0)


class Pass(NamedTuple):
    start: int
    depth: int
    halves: int  # 1 for E, 2 for H, 3 for both
    width: int
    rows: Rectangle
    shrinks: Seams = (False, False, False, False)


class Stage(NamedTuple):
    passes: np.ndarray
    finished: int | None  # the half-step (0 for E, 1 for H) that this stage completes on the block's faces


def best_tile(layout: Layout) -> Tile:
    """A tile that fits the level-2 cache with its borders. The same on every rank of a run on like processors."""
    rows = host.cache_bytes() / (len(layout.fields) * layout.pitch * np.dtype(layout.dtype).itemsize)
    if layout.dimensions < 3:
        return Tile(max(2, min(30, int(rows / 3))), 2**20)
    side = max(3, min(12, round(0.43 * math.sqrt(rows))))
    return Tile(side, max(3, min(14, int(0.38 * rows / side))))


def _wedges(ni: int, nj: int, seams: Seams, step: int, half: int) -> Iterator[Rectangle]:
    """What the interior pass leaves undone at one of its half-steps."""
    i0, j0 = min(ni, seams[0] * step), min(nj, seams[2] * step)
    i1, j1 = max(i0, ni - seams[1] * (step + half)), max(j0, nj - seams[3] * (step + half))
    for rows in (0, i0, 0, nj), (i1, ni, 0, nj), (i0, i1, 0, j0), (i0, i1, j1, nj):
        if rows[0] < rows[1] and rows[2] < rows[3]:
            yield rows


def plan_stages(layout: Layout, tile: Tile, seams: Seams, steps: int, pauses: bool) -> list[Stage]:
    """The kernel calls for a block of steps: one in all, or with `pauses` one for each half-step."""
    ni, nj, _ = layout.extent
    stages: list[Stage] = []
    passes: list[Pass] = []

    def close(finished: int | None) -> None:
        table = np.array([(*p[:4], *p.rows, *p.shrinks) for p in passes], np.int64).reshape(-1, 12)
        stages.append(Stage(table, finished))
        passes.clear()

    if tile == PLAIN:
        for step, half in np.ndindex(steps, 2):
            passes.append(Pass(step, 1, 1 << half, nj, (0, ni, 0, nj)))
            close(half)
        return stages

    count = -(-steps // tile.depth)
    for n in range(count):
        start, stop = steps * n // count, steps * (n + 1) // count
        passes.append(Pass(start, stop - start, 3, tile.width, (0, ni, 0, nj), seams))
        for step in range(stop - start if any(seams) else 0):
            for half in range(2):
                passes += [Pass(start + step, 1, 1 << half, nj, rows) for rows in _wedges(ni, nj, seams, step, half)]
                if pauses:
                    close(half)
    if passes:
        close(None)
    return stages
