"""The schedule at a reach above 1, and the kernel that carries it out.

A *task* is one `Job` for all the E or all the H of a block, at one step. A *wavefront* takes several tasks through the
block together, while its rows are in the cache. It goes from the highest rows down, in tiles, as a pass does in
`tiles`. Each task lags the one before, along i and along j, by as many rows as it looks aside:

    curl of E       .  .  a  a  #  #  #  #  #  #  #  #  #  #  #         a  the rows in hand
    taps of E       .  .  .  a  a  #  #  #  #  #  #  #  #  #  #         #  done
    curl of H       .  .  .  .  .  .  a  a  #  #  #  #  #  #  #         .  to come
    taps of H       .  .  .  .  .  .  .  a  a  #  #  #  #  #  #
    next curl of E  .  .  .  .  .  .  .  .  .  .  a  a  #  #  #
                    ------------------------------------------> i or j

A mirror's ghosts are images of rows that are no further off, so they keep up. Ghosts at a seam or a periodic face do
not, and there a wavefront ends wherever the next task needs them.
"""

from collections.abc import Collection, Iterator
from functools import cache

import numpy as np

from parfdtd.components import Half
from parfdtd.engine.float_mode import FLUSH_SUBNORMALS, float_mode, set_float_mode
from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.layout import ALONG_I, ALONG_J, TENSOR_REACH, Layout
from parfdtd.engine.row import do_job
from parfdtd.engine.schedule import PLAIN, Stage, Tile
from parfdtd.engine.tables import Job, StoredTables, StoredTraffic, StoredWideTables

TASK = np.dtype(
    [
        ("step", np.int64),  # counted from 0 in the batch
        ("half", np.int64),
        ("job", np.int64),
        ("lag", np.int64),  # behind the first task of its wavefront, which alone has 0
        ("height", np.int64),  # this and the next are the rows in hand, along i and along j
        ("width", np.int64),
    ],
    align=True,
)

_TAP_LAG = 1  # the row beyond a PMC wall is written with the one below it
_HEIGHT = 1
_ALL_ROWS = 2**30


def best_wide_tile(layout: Layout) -> Tile:
    if layout.dimensions < 3:
        return Tile(1, _ALL_ROWS)
    return Tile(1, 16)


def _jobs(layout: Layout, coupled: Collection[Half]) -> Iterator[tuple[Half, Job, int]]:
    """Those of one step, each with how far it must lag the one before."""
    for half in Half:
        yield half, Job.CURL, layout.reach - _TAP_LAG
        if half in coupled:
            yield half, Job.GATHER, TENSOR_REACH
            yield half, Job.SPREAD, TENSOR_REACH
        yield half, Job.TAP, _TAP_LAG


def plan_wavefronts(
    layout: Layout, tile: Tile, coupled: Collection[Half], has_seams: bool, steps: int, pauses: bool
) -> list[Stage]:
    """As `schedule.plan_stages`. The `coupled` halves have tensor couplings, and pause after their curls too."""
    lockstep = has_seams or tile == PLAIN
    pauses = tile == PLAIN or (pauses and has_seams)
    height, width = (_ALL_ROWS, _ALL_ROWS) if tile == PLAIN or layout.dimensions == 1 else (_HEIGHT, tile.width)
    stages = []
    tasks = []
    lag = 0
    for step in range(steps):
        for number, (half, job, behind) in enumerate(_jobs(layout, coupled)):
            leads = job is not Job.TAP if lockstep else number == 0 and step % tile.depth == 0
            lag = 0 if leads else lag + behind
            tasks.append((step, half, job, lag, height, width))
            only_curl = job is Job.CURL and half in coupled
            if pauses and (only_curl or job is Job.TAP):
                stages.append(Stage(np.array(tasks, TASK), half, only_curl))
                tasks = []
    return [*stages, Stage(np.array(tasks, TASK), None)] if tasks else stages


def filling_tasks() -> np.ndarray:
    """Those that fill the ghosts of both halves, and take no step."""
    return np.array([(0, half, Job.FILL, 0, _ALL_ROWS, _ALL_ROWS) for half in Half], TASK)


@inline
def _in_hand(stop: int, count: int, size: int, margin: int) -> tuple[int, int]:
    """`count` rows before `stop`, clipped to the block. A row at either end brings the `margin` beyond it."""
    start = max(0, stop - count)
    stop = min(size, stop)
    if start >= stop:
        return 0, 0
    return start - margin * (start == 0), stop + margin * (stop == size)


@cache
def wavefront_kernel(present: int, reach: int) -> Kernel:
    """The kernel for blocks with these `curl.present_fields`, and this reach."""

    def take_tasks(tables: StoredTables, wide: StoredWideTables, traffic: StoredTraffic, tasks: np.ndarray) -> None:
        mode = float_mode()
        set_float_mode(mode | FLUSH_SUBNORMALS)
        size_i = tables.extent[ALONG_I]
        size_j = tables.extent[ALONG_J]
        stop = 0
        while stop < len(tasks):
            first = stop
            stop += 1
            while stop < len(tasks) and tasks[stop].lag:
                stop += 1
            lean = tasks[stop - 1].lag
            height = tasks[first].height
            width = tasks[first].width

            # `top` and `front` are where the first task's rows stop, along j and along i.
            for top in range(size_j, -lean, -width):
                for front in range(size_i, -lean, -height):
                    for number in range(first, stop):
                        task = tasks[number]
                        if task.job == Job.TAP.value and not traffic.frame_counts[task.step]:
                            continue
                        gathers = task.job == Job.GATHER.value
                        i_start, i_stop = _in_hand(front + task.lag, height, size_i, wide.margins[ALONG_I] * gathers)
                        j_start, j_stop = _in_hand(top + task.lag, width, size_j, wide.margins[ALONG_J] * gathers)
                        what = task.step, task.half, task.job
                        for i in range(i_stop - 1, i_start - 1, -1):
                            for j in range(j_stop - 1, j_start - 1, -1):
                                prefetched = tables.origin + i * tables.strides[ALONG_I] + j * tables.strides[ALONG_J]
                                do_job(tables, wide, traffic, present, reach, what, (i, j), prefetched)
        set_float_mode(mode)

    return Kernel(take_tasks, reach << 8 | present)
