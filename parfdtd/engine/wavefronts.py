"""The schedule at a reach above 1 or with anisotropic media, and the kernel that carries it out.

A *task* is one `Job` for all the E or all the H of a block, at one step. A *wavefront* takes several tasks through the
block together, while its rows are in the cache. It goes from the highest rows down, in tiles, as a pass does in
`tiles`. Each task lags the one before, along i and along j, by as many rows as it looks down. At a reach of 4:

    curl of E       .  a  a  #  #  #  #  #  #  #  #  #  #  #  #         a  the rows in hand
    gather          .  .  .  a  a  #  #  #  #  #  #  #  #  #  #         #  done
    spread, taps    .  .  .  .  a  a  #  #  #  #  #  #  #  #  #         .  to come
    curl of H, taps .  .  .  .  .  .  .  a  a  #  #  #  #  #  #
    next curl of E  .  .  .  .  .  .  .  .  .  .  .  a  a  #  #
                    ------------------------------------------> i or j

A mirror's ghosts are images of rows that are no further off, so they keep up. Ghosts at a seam or a periodic face do
not, and there a wavefront ends wherever the next task needs them. In a thick slab the next one takes the middle planes
while the exchange is under way, and the rims after it.
"""

import math
from collections.abc import Collection, Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.engine import host
from parfdtd.engine.calls import NO_CALLS, group_number, make_calls
from parfdtd.engine.float_mode import FLUSH_SUBNORMALS, float_mode, set_float_mode
from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.layout import ALONG_I, ALONG_J, TENSOR_REACH, Layout
from parfdtd.engine.row import do_job
from parfdtd.engine.schedule import PLAIN, Stage, Tile
from parfdtd.engine.tables import Job, StoredTables, StoredTraffic, StoredWideTables
from parfdtd.engine.tiles import row_start
from parfdtd.stencils import site_stencil

TASK = np.dtype(
    [
        ("step", np.int64),  # counted from 0 in the batch
        ("half", np.int64),
        ("job", np.int64),
        ("leads", np.int64),  # whether it is the first of a wavefront
        ("lag", np.int64),  # behind that one
        ("height", np.int64),  # this and the next are the rows in hand, along i and along j
        ("width", np.int64),
        ("start", np.int64),  # this and the next bound its planes
        ("stop", np.int64),
        ("calls", np.int64),  # a group of them, which it makes in place of any job; or NO_CALLS
    ],
    align=True,
)

_ALL_ROWS = 2**30
# A tile's size changes no result. These are empirical.
_HEIGHT = 4  # planes in hand, which share most of their neighbours along i
_CACHE_SHARE = 0.8
_NARROWEST, _WIDEST = 8, 32
_DEEPEST = 12
_THICK_SLAB = 16  # in depths of ghosts. In a thinner one, taking the rims apart costs more than it hides
_ALL_PLANES = 0, _ALL_ROWS

Task = tuple[int, ...]  # as TASK


def calling(half: int, job: Job, finishes: bool) -> Task:
    """The one that starts or finishes the exchange after a job."""
    return 0, half, job, True, 0, 0, 0, 0, 0, group_number(half, job, finishes)


def turned_halves(layout: Layout) -> set[Half]:
    return {Component(field).half for field in layout.turned}


class Wavefronts(NamedTuple):
    """What decides a block's schedule."""

    layout: Layout
    coupled: Collection[Half]  # the halves that have tensor couplings or anisotropic media
    has_seams: bool  # or periodic faces, along i or j
    has_mirrors: bool  # along i or j
    is_slab: bool = False  # other blocks lie beside it along i alone

    def _jobs(self) -> Iterator[tuple[Half, Job, int]]:
        """Those of one step, each with how far it lags the one before.

        That is how far below its own row it looks. A mirror shows below what lies above, and the row beyond a PMC wall
        is written only with the one below it.
        """
        mirrored = self.has_mirrors
        for half in Half:
            yield half, Job.CURL, self.layout.reach - (1 if mirrored else half)
            if half in self.coupled:
                shifts = [shift for shift, _ in site_stencil(self.layout.reach, half)]
                yield half, Job.GATHER, TENSOR_REACH if mirrored else -shifts[0]
                yield half, Job.SPREAD, TENSOR_REACH if mirrored else shifts[-1]
            yield half, Job.TAP, 1 if mirrored else 0

    def best_tile(self, row_bytes: int) -> Tile:
        """One whose planes, from the first task's to the last one's, fit the cache with their borders."""
        layout = self.layout
        if layout.dimensions == 3:
            planes = math.sqrt(_CACHE_SHARE * host.tile_bytes() / row_bytes)
        else:
            planes = _CACHE_SHARE * host.cache_bytes() / row_bytes
        border = 2 * layout.reach
        depth = round((planes - border - _HEIGHT) / sum(lag for _, _, lag in self._jobs()))
        return Tile(max(1, min(_DEEPEST, depth)), max(_NARROWEST, min(_WIDEST, int(planes) - border)))

    def exchanges_after(self, half: Half, job: Job) -> bool:
        """A coupled half does after its curl too, and a turned one after its gather."""
        needs = {Job.CURL: half in self.coupled, Job.GATHER: half in turned_halves(self.layout), Job.TAP: True}
        return needs.get(job, False)

    def _wavefronts(self, tile: Tile, steps: int) -> Iterator[list[Task]]:
        """Their tasks, as far as the rows in hand."""
        in_lockstep = self.has_seams or tile == PLAIN
        height = min(_HEIGHT, 2 * self.layout.reach)
        in_hand = (_ALL_ROWS, _ALL_ROWS) if tile == PLAIN or self.layout.dimensions == 1 else (height, tile.width)
        count = math.ceil(steps / max(1, tile.depth))
        first_steps = {steps * number // count for number in range(count)}
        tasks: list[Task] = []
        lag = 0
        for step, (half, job, behind) in product(range(steps), list(self._jobs())):
            leads = job is not Job.TAP if in_lockstep else step in first_steps and (half, job) == (Half.E, Job.CURL)
            if leads and tasks:
                yield tasks
                tasks = []
            lag = 0 if leads else lag + behind
            tasks.append((step, half, job, leads, lag, *in_hand))
        if tasks:
            yield tasks

    def _middle_and_rims(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """The planes that are taken during an exchange, and those after it."""
        size, rim = self.layout.extent[ALONG_I], self.layout.ghosts
        if self.is_slab and size >= _THICK_SLAB * rim:
            return [(rim, size - rim)], [(0, rim), (size - rim, size)]
        return [], [_ALL_PLANES]

    def plan_stages(self, tile: Tile, steps: int, pauses: bool) -> list[Stage]:
        """As `schedule.plan_stages`. It pauses wherever it exchanges."""
        pauses = tile == PLAIN or pauses
        middle, rims = self._middle_and_rims()
        stages = []
        tasks: list[Task] = []
        finishing: list[Task] = []
        for wavefront in self._wavefronts(tile, steps):
            during, after = (middle, rims) if finishing else ([], [_ALL_PLANES])
            tasks += [(*task, *planes, NO_CALLS) for planes in during for task in wavefront]
            tasks += finishing
            tasks += [(*task, *planes, NO_CALLS) for planes in after for task in wavefront]
            finishing = []
            half, job = Half(wavefront[-1][1]), Job(wavefront[-1][2])
            if (self.has_seams or tile == PLAIN) and self.exchanges_after(half, job):
                if pauses:
                    stages.append(Stage(np.array(tasks, TASK), half, job))
                    tasks = []
                tasks.append(calling(half, job, finishes=False))
                finishing = [calling(half, job, finishes=True)]
        return [*stages, Stage(np.array(tasks + finishing, TASK), None)]


def filling_tasks() -> np.ndarray:
    """Those that fill the ghosts of both halves, and take no step."""
    return np.array([(0, half, Job.FILL, True, 0, _ALL_ROWS, _ALL_ROWS, *_ALL_PLANES, NO_CALLS) for half in Half], TASK)


@inline
def _in_hand(stop: int, count: int, bounds: tuple[int, int], size: int, margin: int) -> tuple[int, int]:
    """`count` rows before `stop`, within the bounds. A row at either end of the block brings the `margin` beyond it."""
    start = max(bounds[0], stop - count)
    stop = min(bounds[1], stop)
    if start >= stop:
        return 0, 0
    return start - margin * (start == 0), stop + margin * (stop == size)


@inline
def _border(tables: StoredTables, reach: int, half: int, i: int, along_j: tuple[int, int], number: int) -> int:
    """For prefetching: where one of the fields starts that a curl loads from beside the rows in hand, in plane i.

    They are the other half's first two, in `reach` rows on each side.
    """
    start, stop = along_j
    row, field = divmod(min(number, 4 * reach - 1), 2)
    j = stop + row if row < reach else start + reach - 1 - row
    return row_start(tables, i, j) + (3 * (1 - half) + field) * tables.pitch


@cache
def wavefront_kernel(present: int, reach: int, turned: int = 0) -> Kernel:
    """The kernel for blocks with these `curl.present_fields`, this reach, and anisotropic media if `turned` is 1."""

    def take_tasks(tables: StoredTables, wide: StoredWideTables, traffic: StoredTraffic, tasks: np.ndarray) -> None:
        mode = float_mode()
        set_float_mode(mode | FLUSH_SUBNORMALS)
        size_i = tables.extent[ALONG_I]
        size_j = tables.extent[ALONG_J]
        stop = 0
        while stop < len(tasks):
            first = stop
            stop += 1
            while stop < len(tasks) and not tasks[stop].leads:
                stop += 1
            if tasks[first].calls != NO_CALLS:
                make_calls(traffic.calls, tasks[first].calls)
                continue
            lean = tasks[stop - 1].lag
            height = tasks[first].height
            width = tasks[first].width
            lowest = tasks[first].start
            highest = min(size_i, tasks[first].stop)

            # `top` and `front` are where the first task's rows stop, along j and along i.
            for top in range(size_j, -lean, -width):
                for front in range(highest, lowest - lean, -height):
                    for number in range(first, stop):
                        task = tasks[number]
                        if task.job == Job.TAP.value and not traffic.frame_counts[task.step]:
                            continue
                        gathers = task.job == Job.GATHER.value
                        margin_i = wide.margins[ALONG_I] * gathers
                        margin_j = wide.margins[ALONG_J] * gathers
                        i_start, i_stop = _in_hand(front + task.lag, height, (lowest, highest), size_i, margin_i)
                        j_start, j_stop = _in_hand(top + task.lag, width, (0, size_j), size_j, margin_j)
                        along_j = j_start, j_stop
                        what = task.step, task.half, task.job
                        for i in range(i_stop - 1, i_start - 1, -1):
                            if not traffic.awake[max(0, min(size_i - 1, i))]:
                                continue
                            for j in range(j_stop - 1, j_start - 1, -1):
                                prefetched = _border(tables, reach, task.half, i - 1, along_j, j_stop - 1 - j)
                                do_job(tables, wide, traffic, present, reach, turned, what, (i, j), prefetched)
        set_float_mode(mode)

    return Kernel(take_tasks, turned << 12 | reach << 8 | present)
