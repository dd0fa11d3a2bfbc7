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

At a reach of 1 the tasks look so little aside that a wavefront can recede from the seams instead, as a pass does in
`schedule`. It takes several steps through the interior, and the wedges that it leaves follow task by task.
"""

import math
from collections.abc import Collection, Iterator
from functools import cache
from itertools import pairwise, product, starmap
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.engine import host
from parfdtd.engine.calls import NO_CALLS, group_number, make_calls
from parfdtd.engine.float_mode import FLUSH_SUBNORMALS, float_mode, set_float_mode
from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.layout import ALONG_I, ALONG_J, TENSOR_REACH, Layout
from parfdtd.engine.row import do_job
from parfdtd.engine.schedule import PLAIN, Seams, Stage, Tile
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
        ("left", np.int64),  # this and the next bound its rows along j
        ("right", np.int64),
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
_ROWS_FOR_A_WEDGE = 4  # times the square of its steps: its area then costs what the passes over memory do
_WHOLE = 0, _ALL_ROWS, 0, _ALL_ROWS

Box = tuple[int, ...]  # as `start`, `stop`, `left` and `right`
Task = tuple[int, ...]  # as TASK


def calling(half: int, job: Job, finishes: bool) -> Task:
    """The one that starts or finishes the exchange after a job."""
    return 0, half, job, True, 0, 0, 0, *_WHOLE, group_number(half, job, finishes)


def turned_halves(layout: Layout) -> set[Half]:
    return {Component(field).half for field in layout.turned}


class Wavefronts(NamedTuple):
    """What decides a block's schedule."""

    layout: Layout
    coupled: Collection[Half]  # the halves that have tensor couplings or anisotropic media
    seams: tuple[Seams, Seams]  # or periodic faces, along i and along j
    has_mirrors: bool  # along i or j
    is_slab: bool = False  # other blocks lie beside it along i alone

    @property
    def has_seams(self) -> bool:
        return any(map(any, self.seams))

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

    def _wavefronts(self, tile: Tile, steps: range, in_lockstep: bool) -> Iterator[list[Task]]:
        """Their tasks, as far as the rows in hand."""
        height = min(_HEIGHT, 2 * self.layout.reach)
        in_hand = (_ALL_ROWS, _ALL_ROWS) if tile == PLAIN or self.layout.dimensions == 1 else (height, tile.width)
        tasks: list[Task] = []
        lag = 0
        for step, (half, job, behind) in product(steps, list(self._jobs())):
            leads = job is not Job.TAP if in_lockstep else not tasks
            if leads and tasks:
                yield tasks
                tasks = []
            lag = 0 if leads else lag + behind
            tasks.append((step, half, job, leads, lag, *in_hand))
        if tasks:
            yield tasks

    def _receding_depth(self, tile: Tile) -> int:
        """The steps of a wavefront that recedes from the seams. Below 2 there is none."""
        sizes = [size for size, seams in zip(self.layout.extent, self.seams, strict=False) if any(seams)]
        if self.layout.reach > 1 or tile == PLAIN or not sizes:
            return 0
        return min(tile.depth, math.isqrt(min(sizes) // _ROWS_FOR_A_WEDGE))

    def _interiors(self, steps: int) -> Iterator[Box]:
        """Of each task of such a wavefront. A job that does not look one row down looks one up, but for a tap."""
        below = above = self.layout.ghosts
        for _, (_, job, behind) in product(range(steps), list(self._jobs())):
            below += behind
            above += job is not Job.TAP and not behind
            spans = zip(self.layout.extent, self.seams, strict=False)
            yield tuple(end for size, (low, high) in spans for end in (below * low, size - above * high))

    def fusible_rows(self, tile: Tile) -> np.ndarray:
        """As (i, j): those that one wavefront takes through every step, along with the rows above them."""
        rows = np.full(self.layout.extent[:2], not self.has_seams and tile != PLAIN)
        if (depth := self._receding_depth(tile)) > 1:
            *_, (start, stop, left, right) = self._interiors(depth)
            rows[start:stop, left:right] = True
        return rows

    def _around(self, interior: Box) -> list[Box]:
        start, stop, left, right = interior
        size_i, size_j, _ = self.layout.extent
        boxes = (0, start, 0, size_j), (stop, size_i, 0, size_j), (start, stop, 0, left), (start, stop, right, size_j)
        return [box for box in boxes if box[0] < box[1] and box[2] < box[3]]

    def _middle_and_rims(self) -> tuple[list[Box], list[Box]]:
        """The rows that are taken during an exchange, and those after it."""
        (size, width, _), rim = self.layout.extent, self.layout.ghosts
        if self.is_slab and size >= _THICK_SLAB * rim:
            return [middle := (rim, size - rim, 0, width)], self._around(middle)
        return [], [_WHOLE]

    def _rounds(self, tile: Tile, steps: int) -> Iterator[tuple[list[Task], list[Task]]]:
        """The tasks from one exchange to the next: those that need no ghosts, and then the rest."""

        def within(boxes: list[Box], wavefront: list[Task]) -> list[Task]:
            return [(*task, *box, NO_CALLS) for box in boxes for task in wavefront]

        depth = self._receding_depth(tile)
        if depth < 2 and (self.has_seams or tile == PLAIN):
            middle, rims = self._middle_and_rims()
            is_exchanging = False
            for wavefront in self._wavefronts(tile, range(steps), True):
                during, after = (middle, rims) if is_exchanging else ([], [_WHOLE])
                yield within(during, wavefront), within(after, wavefront)
                is_exchanging = self.exchanges_after(Half(wavefront[-1][1]), Job(wavefront[-1][2]))
            return
        count = math.ceil(steps / max(1, depth or tile.depth))
        for own in starmap(range, pairwise(steps * number // count for number in range(count + 1))) if steps else ():
            (whole,) = self._wavefronts(tile, own, False)
            if not self.has_seams:
                yield [], within([_WHOLE], whole)
                continue
            interiors = {task[:3]: box for task, box in zip(whole, self._interiors(len(own)), strict=True)}
            inner = [(*task, *interiors[task[:3]], NO_CALLS) for task in whole]
            for wavefront in self._wavefronts(tile, own, True):
                yield inner, within(self._around(interiors[wavefront[0][:3]]), wavefront)
                inner = []

    def plan_stages(self, tile: Tile, steps: int, pauses: bool) -> list[Stage]:
        """As `schedule.plan_stages`. It pauses wherever it exchanges."""
        pauses = tile == PLAIN or pauses
        stages = []
        tasks: list[Task] = []
        finishing: list[Task] = []
        for during, after in self._rounds(tile, steps):
            tasks += during + finishing + after
            finishing = []
            half, job = Half(after[-1][1]), Job(after[-1][2])
            if (self.has_seams or tile == PLAIN) and self.exchanges_after(half, job):
                if pauses:
                    stages.append(Stage(np.array(tasks, TASK), half, job))
                    tasks = []
                tasks.append(calling(half, job, finishes=False))
                finishing = [calling(half, job, finishes=True)]
        return [*stages, Stage(np.array(tasks + finishing, TASK), None)]


def filling_tasks() -> np.ndarray:
    """Those that fill the ghosts of both halves, and take no step."""
    return np.array([(0, half, Job.FILL, True, 0, _ALL_ROWS, _ALL_ROWS, *_WHOLE, NO_CALLS) for half in Half], TASK)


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
        jobs = wide.anisotropy.jobs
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
            leftmost = tasks[first].left
            rightmost = min(size_j, tasks[first].right)

            # `top` and `front` are where the first task's rows stop, along j and along i.
            for top in range(rightmost, leftmost - lean, -width):
                for front in range(highest, lowest - lean, -height):
                    for number in range(first, stop):
                        task = tasks[number]
                        if task.job == Job.TAP.value and not traffic.frame_counts[task.step]:
                            continue
                        gathers = reach > 1 and task.job == Job.GATHER.value  # for tensor couplings
                        margin_i = wide.margins[ALONG_I] * gathers
                        margin_j = wide.margins[ALONG_J] * gathers
                        planes = task.start, min(size_i, task.stop)
                        rows = task.left, min(size_j, task.right)
                        i_start, i_stop = _in_hand(front + task.lag, height, planes, size_i, margin_i)
                        j_start, j_stop = _in_hand(top + task.lag, width, rows, size_j, margin_j)
                        along_j = j_start, j_stop
                        what = task.step, task.half, task.job
                        for i in range(i_stop - 1, i_start - 1, -1):
                            if not traffic.awake[max(0, min(size_i - 1, i))]:
                                continue
                            for j in range(j_stop - 1, j_start - 1, -1):
                                if reach == 1 and not jobs[2 * (i * size_j + j) + task.half] >> task.job & 1:
                                    continue
                                prefetched = _border(tables, reach, task.half, i - 1, along_j, j_stop - 1 - j)
                                do_job(tables, wide, traffic, present, reach, turned, what, (i, j), prefetched)
        set_float_mode(mode)

    return Kernel(take_tasks, turned << 12 | reach << 8 | present)
