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
_DEPTHS = 3, 4, 6, 8, 12  # these divide a block of 24 steps evenly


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
    """A tile that fits the cache with its borders."""
    row_bytes = len(layout.fields) * layout.pitch * np.dtype(layout.dtype).itemsize
    if layout.dimensions < 3:
        return Tile(max(2, min(30, host.cache_bytes() // row_bytes // 3)), 2**20)
    rows = host.tile_bytes() / row_bytes
    depth = min(_DEPTHS, key=lambda depth: abs(depth - 0.43 * math.sqrt(rows)))
    return Tile(depth, max(3, min(32, int(0.38 * rows / depth))))


def _wedges(ni: int, nj: int, seams: Seams, step: int, half: int) -> Iterator[tuple[int, Rectangle, Seams]]:
    """What the interior pass leaves undone at one of its steps, as the halves, rows and shrinks of passes.

    H goes along with E, from the highest rows down, except just below a seam, where it must wait for the halo.
    """
    free_i, free_j = ni - seams[1], nj - seams[3]
    i0, j0 = min(ni, seams[0] * step), min(nj, seams[2] * step)
    i1, j1 = max(i0, ni - seams[1] * step), max(j0, nj - seams[3] * step)
    h1, h2 = max(i0, i1 - seams[1]), max(j0, j1 - seams[3])  # where the interior's H ends
    if half:
        parts = [(2, (free_i, ni, 0, nj)), (2, (0, free_i, free_j, nj))]
    else:
        parts = [(3, (i1, ni, 0, nj)), (3, (i0, i1, j1, nj))]
        parts += [(2, (h1, min(i1, free_i), j0, min(j1, free_j))), (2, (i0, h1, h2, min(j1, free_j)))]
        parts += [(3, (i0, i1, 0, j0)), (3, (0, i0, 0, nj))]
    for halves, rows in parts:
        if rows[0] < rows[1] and rows[2] < rows[3]:
            yield halves, rows, (False, not half and rows[1] > free_i, False, not half and rows[3] > free_j)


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
                for halves, rows, shrinks in _wedges(ni, nj, seams, step, half):
                    passes.append(Pass(start + step, 1, halves, tile.depth * tile.width // 2 + 1, rows, shrinks))
                if pauses:
                    close(half)
    if passes:
        close(None)
    return stages
