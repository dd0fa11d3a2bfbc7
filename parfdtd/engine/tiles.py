"""The kernel that carries out a schedule's passes, in time-skewed tiles.

A pass takes several steps while its rows are in the cache. Rows go from the highest down, and a row can take its next
step as soon as the row below it has taken this one. So each step trails the one before by one index, along both axes:

    step                                         step
      2   .  .  .  .  c  #  #                      2   4  4  3  3  3  2  2  2  1
      1   .  .  .  b  #  #  #                      1   4  3  3  3  2  2  2  1  1
      0   .  .  a  #  #  #  #                      0   3  3  3  2  2  2  1  1  1
          ------^------------> i                       --------------------------> j
              front

Along j the pass is cut into leaning tiles, `width` rows wide, which are taken in the order 1 to 4. Through each tile a
front moves down i. At each of its places it updates the tile's rows in plane a, then in b, then in c; # is done, and
. is to come. Only a's rows come from memory. Those of b and c were used a moment ago.

Near the ends of a pass the tiles and the front overhang its rectangle, and are clipped to it.
"""

from functools import cache

import numpy as np

from parfdtd.engine.calls import NO_CALLS, make_calls
from parfdtd.engine.float_mode import FLUSH_SUBNORMALS, float_mode, set_float_mode
from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.layout import ALONG_I, ALONG_J
from parfdtd.engine.row import update_row
from parfdtd.engine.schedule import Interval
from parfdtd.engine.tables import E_ONLY, StoredTables, StoredTraffic

# Each row's loop prefetches two fields of some other row, so it takes three loops to fetch all six.
_FIELDS_PER_LOOP = 2
_LOOPS_PER_ROW = 3
# The next front takes in the plane below this one's, whose E needs H in the plane below that.
_PLANES_AHEAD = 2
_BORDER_ROWS = 2  # one on each side of a tile


@inline
def _start(interval: Interval, step: int) -> int:
    """The first index at a step of the pass."""
    return interval.start + interval.start_recedes * step


@inline
def _stop(interval: Interval, step: int) -> int:
    """One past the last index for E at a step of the pass. H stops where E does a step later."""
    return interval.stop - interval.stop_recedes * step


@inline
def row_start(tables: StoredTables, i: int, j: int) -> int:
    return tables.origin + i * tables.strides[ALONG_I] + j * tables.strides[ALONG_J]


@cache
def tile_kernel(present: int) -> Kernel:
    """The kernel for blocks with these `curl.present_fields`."""

    def take_passes(tables: StoredTables, traffic: StoredTraffic, passes: np.ndarray) -> None:
        """`passes` are records of `schedule.PASS`.

        Prefetching changes no result. Two places move through the rows that will be needed next, upward in memory:
        `ahead` through the plane that enters the tile, and `aside` through the row that the next step takes over from
        the tile before.
        """
        mode = float_mode()
        set_float_mode(mode | FLUSH_SUBNORMALS)
        fetched = _FIELDS_PER_LOOP * tables.pitch
        for number in range(len(passes)):
            if passes[number].calls != NO_CALLS:
                make_calls(traffic.calls, passes[number].calls)
                continue
            first_step = passes[number].first_step
            halves = passes[number].halves
            depth = passes[number].tile.depth
            width = passes[number].tile.width
            along_i = passes[number].i
            along_j = passes[number].j
            lean = depth - 1  # how far the last step trails the first

            # `top` is where the tile stops along j at the first step, and `front` is that step's plane.
            for top in range(along_j.stop, along_j.start - lean, -width):
                for front in range(along_i.stop - 1, along_i.start - lean - 1, -1):
                    ahead = row_start(tables, front - _PLANES_AHEAD, top)
                    ahead_stop = row_start(tables, front - _PLANES_AHEAD, top - width - _BORDER_ROWS)

                    for step in range(max(0, along_i.start - front), min(depth, along_i.stop - front)):
                        i = front + step
                        if not _start(along_i, step) <= i < _stop(along_i, step) or not traffic.awake[i]:
                            continue
                        j_start = max(_start(along_j, step), top + step - width)
                        j_stop = min(_stop(along_j, step), top + step)
                        h_stop = _stop(along_j, step + 1) if i < _stop(along_i, step + 1) else 0
                        aside = row_start(tables, i, top + step + 1)

                        for j in range(j_stop - 1, j_start - 1, -1):
                            if j_stop - j <= _LOOPS_PER_ROW and step < lean:
                                prefetched = aside
                                aside += fetched
                            elif ahead < ahead_stop:
                                prefetched = ahead
                                ahead += fetched
                            else:
                                prefetched = row_start(tables, i, j - 1)  # the next row, for its sparse lists
                            due = halves if j < h_stop else halves & E_ONLY
                            update_row(tables, traffic, present, due, (i, j), first_step + step, prefetched)
        set_float_mode(mode)

    return Kernel(take_passes, present)
