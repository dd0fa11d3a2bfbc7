"""The order in which rows are updated. Every order that respects the dependencies gives the same bits.

Along each of i and j, E at index n needs the last H at n and n - 1, and H at n needs the new E at n and n + 1. So a
pass over the block can take several steps at once (see `tiles`), except near a seam, where the ghosts are good for one
half-step only. The pass therefore recedes from each seam by one row a step, and leaves a wedge there:

    step     | seam                       seam |
      3      | w  w  w  #  #  #  #  e  w  w  w |      #  the interior pass updates E and H
      2      | w  w  #  #  #  #  #  #  e  w  w |      e  it updates E, and leaves H to the wedge
      1      | w  #  #  #  #  #  #  #  #  e  w |      w  the wedge updates both
      0      | #  #  #  #  #  #  #  #  #  #  e |
             +---------------------------------+--> i or j

The wedges are then finished step by step, each in two stages with a halo exchange after each. The first stage takes all
but H in the last row below a seam, which needs the neighbour's new E. The second takes that H. In a slab, H's
exchange is under way while both wedges are updated. Were one wedge to go with E's, neighbours would take turns.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.engine import host
from parfdtd.engine.calls import NO_CALLS, group_number
from parfdtd.engine.layout import Layout
from parfdtd.engine.tables import E_AND_H, H_ONLY, Job


class Seams(NamedTuple):
    """The ends of an axis at which the ghosts are fed by another block, or by this one's periodic opposite face."""

    below: bool
    above: bool


class Tile(NamedTuple):
    depth: int  # steps in one pass over memory
    width: int  # rows along j


# No tiles: the whole block takes each half-step, and pauses after it.
PLAIN = Tile(0, 0)


class Interval(NamedTuple):
    """The indices `start <= n < stop` that a pass covers along i or j at its first step.

    An end that recedes moves inward by one index a step. Where the stop recedes, H stops one index short of E.
    """

    start: int
    stop: int
    start_recedes: bool = False
    stop_recedes: bool = False


class Pass(NamedTuple):
    """One walk over a rectangle of rows, in tiles."""

    first_step: int  # counted from 0 in the batch
    halves: int  # E_ONLY, H_ONLY or E_AND_H
    tile: Tile
    i: Interval
    j: Interval
    calls: int = NO_CALLS  # a group of them, which it makes in place of any update


def calling(half: Half, finishes: bool) -> Pass:
    """The one that starts or finishes the exchange after a half-step."""
    return Pass(0, 0, PLAIN, Interval(0, 0), Interval(0, 0), group_number(half, Job.TAP, finishes))


# The same as records, which the kernel reads by the same names.
_TILE = np.dtype([(name, np.int64) for name in Tile._fields], align=True)
_INTERVAL = np.dtype([(name, np.int64) for name in Interval._fields], align=True)
_MEMBERS = np.int64, np.int64, _TILE, _INTERVAL, _INTERVAL, np.int64
PASS = np.dtype(list(zip(Pass._fields, _MEMBERS, strict=True)), align=True)


class Stage(NamedTuple):
    """One call of the kernel."""

    passes: np.ndarray  # of PASS, or of `wavefronts.TASK`
    finished: Half | None  # the half-step that it completes on the block's faces, if the stepper is to pause there
    last_job: Job = Job.TAP  # of that half-step. Any other leaves its couplings unfinished


# A tile's size trades cache for passes over memory, and changes no result. The shares and limits are empirical.
# In 3D a tile works on depth * width rows at a time, and the cache must also hold their borders and what is prefetched.
_DEPTHS_3D = 3, 4, 6, 8, 12  # these divide a batch of 24 steps evenly
_DEPTH_PER_SIDE = 0.43  # of the side of a square of rows that fills the cache
_CACHE_SHARE_3D = 0.38  # depth * width, of the rows that fill the cache
_NARROWEST, _WIDEST = 3, 32
# Below 3D there is one row along j, and a tile is `depth` rows along i.
_CACHE_PARTS_2D = 3  # it fills one of them
_SHALLOWEST_2D, _DEEPEST_2D = 2, 30
_ANY_WIDTH = 2**20


def best_tile(layout: Layout, row_bytes: int) -> Tile:
    """A tile that fits the cache with its borders."""
    if layout.dimensions < 3:
        depth = host.cache_bytes() // row_bytes // _CACHE_PARTS_2D
        return Tile(max(_SHALLOWEST_2D, min(_DEEPEST_2D, depth)), _ANY_WIDTH)
    rows = host.tile_bytes() / row_bytes
    ideal_depth = _DEPTH_PER_SIDE * math.sqrt(rows)
    depth = min(_DEPTHS_3D, key=lambda depth: abs(depth - ideal_depth))
    width = int(_CACHE_SHARE_3D * rows / depth)
    return Tile(depth, max(_NARROWEST, min(_WIDEST, width)))


class _Zones:
    """How an interior pass divides one axis at one of its steps. For step 2 of the diagram above:

        | w  w  #  #  #  #  #  #  e  w  w |
          ----                                lower
                -------------------           interior
                                     ----     upper
                ----------------              done: the interior pass has updated H
                                  -           owed: it has not, and H needs no halo
          ----------------------------        free: H needs no halo
                                        -     last: it does

    Any of them may be empty. In a thin block the wedges meet, and there is no interior.
    """

    def __init__(self, covered: Interval, step: int) -> None:
        size = covered.stop
        start = min(size, step) if covered.start_recedes else 0
        e_stop = max(start, size - step) if covered.stop_recedes else size
        h_stop = max(start, e_stop - 1) if covered.stop_recedes else size
        free_stop = size - 1 if covered.stop_recedes else size

        def sparing_last(start: int, stop: int) -> Interval:
            """For a pass over E and H, which must leave H alone in the last row below a seam."""
            return Interval(start, stop, stop_recedes=stop > free_stop)

        self.whole = sparing_last(0, size)
        self.lower = sparing_last(0, start)
        self.interior = sparing_last(start, e_stop)
        self.upper = sparing_last(e_stop, size)

        # For passes over H alone.
        self.done = Interval(start, h_stop)
        self.owed = Interval(h_stop, min(e_stop, free_stop))
        self.done_or_owed = Interval(start, min(e_stop, free_stop))
        self.free = Interval(0, free_stop)
        self.last = Interval(free_stop, size)
        self.free_or_last = Interval(0, size)


_Part = tuple[int, Interval, Interval]  # some halves, and a rectangle


def _wedge_parts(i: _Zones, j: _Zones, stage: Half) -> list[_Part]:
    """What the interior pass left undone at one step, for one of the step's two stages.

    The first stage goes from the highest rows down, so that H finds the new E above it and E the old H below it:

        +-----------------------+
        |           1           |     ^ i
        +-----+-----------+-----+     |
        |     |     3     |     |     +--> j
        |  5  +-------+---+  2  |
        |     | done  | 4 |     |     3 and 4 need H alone
        +-----+-------+---+-----+
        |           6           |
        +-----------------------+
    """
    if stage is Half.H:
        return [(H_ONLY, i.last, j.free_or_last), (H_ONLY, i.free, j.last)]
    return [
        (E_AND_H, i.upper, j.whole),
        (E_AND_H, i.interior, j.upper),
        (H_ONLY, i.owed, j.done_or_owed),
        (H_ONLY, i.done, j.owed),
        (E_AND_H, i.interior, j.lower),
        (E_AND_H, i.lower, j.whole),
    ]


def _wedge_step(i: _Zones, j: _Zones, is_slab: bool) -> Iterator[list[_Part] | Pass | Half]:
    """It finishes the exchange of the last step's H, and starts that of its own."""
    *upper, lower = _wedge_parts(i, j, Half.E)
    if is_slab and i.interior.start < i.interior.stop:  # then only the lowest row needs a ghost
        yield [*upper, (E_AND_H, Interval(1, i.lower.stop), j.whole)]
        yield calling(Half.H, finishes=True)
        yield [(E_AND_H, Interval(0, min(1, i.lower.stop)), j.whole)]
    else:
        yield calling(Half.H, finishes=True)
        yield [*upper, lower]
    yield from (Half.E, calling(Half.E, finishes=False), calling(Half.E, finishes=True))
    yield _wedge_parts(i, j, Half.H)
    yield from (Half.H, calling(Half.H, finishes=False))


def _wedges(interior: Pass, tile: Tile) -> Iterator[Pass | Half]:
    """The passes that finish what an interior pass leaves, with each half-step as it is completed on the faces."""
    is_slab = not (interior.j.start_recedes or interior.j.stop_recedes)
    last = calling(Half.H, finishes=True)
    for step in range(interior.tile.depth):
        for event in _wedge_step(_Zones(interior.i, step), _Zones(interior.j, step), is_slab):
            if isinstance(event, list):
                for halves, i, j in event:
                    if i.start < i.stop and j.start < j.stop:
                        yield Pass(interior.first_step + step, halves, tile, i, j)
            elif step or event != last:
                yield event
    yield last


def _tiled(tile: Tile, i: Interval, j: Interval, steps: int) -> Iterator[Pass | Half]:
    """Interior passes of nearly equal depth, each followed by its wedges."""
    has_seams = i.start_recedes or i.stop_recedes or j.start_recedes or j.stop_recedes
    wedge_tile = Tile(depth=1, width=tile.depth * tile.width // 2 + 1)  # about half as many rows
    count = math.ceil(steps / tile.depth)
    for number in range(count):
        start = steps * number // count
        stop = steps * (number + 1) // count
        interior = Pass(start, E_AND_H, Tile(stop - start, tile.width), i, j)
        yield interior
        if has_seams:
            yield from _wedges(interior, wedge_tile)


def _plain(i: Interval, j: Interval, steps: int) -> Iterator[Pass | Half]:
    tile = Tile(depth=1, width=j.stop)
    for step in range(steps):
        for half in Half:
            yield Pass(step, 1 << half, tile, i, j)
            yield from (half, calling(half, finishes=False), calling(half, finishes=True))


def plan_stages(layout: Layout, tile: Tile, seams: tuple[Seams, Seams], steps: int, pauses: bool) -> list[Stage]:
    """The kernel calls for a batch of steps: one in all, or with `pauses` one for each half-step.

    `seams` are along i and j. With no seams there are no pauses, unless the tile is PLAIN.
    """
    size_i, size_j, _ = layout.extent
    seams_i, seams_j = seams
    if tile == PLAIN:
        events = _plain(Interval(0, size_i), Interval(0, size_j), steps)
    else:
        events = _tiled(tile, Interval(0, size_i, *seams_i), Interval(0, size_j, *seams_j), steps)

    stages = []
    passes: list[Pass] = []
    for event in events:
        if isinstance(event, Pass):
            passes.append(event)
        elif pauses or tile == PLAIN:
            stages.append(Stage(np.array(passes, PASS), event))
            passes = []
    if passes:
        stages.append(Stage(np.array(passes, PASS), None))
    return stages
