"""Which open pieces of a face's sides are joined within the face, and around what areas.

Parallel rays sweep across the face. Between two corners of the cutters' sections, and while the cutters keep their
order, the open intervals of neighbouring rays are joined one to one. Wherever that changes, the rays are brought closer
than any skin is thick, and intervals are joined if they overlap. So a foil always divides, and a slit always joins.

The rays lie at u along the face's first axis, and run along its second. Sides are numbered around the face: v = 0,
u = 1, v = 1 and u = 0.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.metal.cutters import Loaded, along
from parfdtd.discretize.raster.metal.segments import CUTTERS, Cell, open_run, trace
from parfdtd.engine.jit import inline, subroutine

BOTTOM, RIGHT, TOP, LEFT = range(4)
_MOST_CORNERS = 24  # of a square that a cutter's planes have clipped
_MOST_LABELS = 4096  # beyond these an interval joins nothing, which keeps the face closed
_HALVINGS = 64
_ARCS = 12  # the fewest chords for a curved wall across a whole face
_STEP = 1 / 8  # of the thinnest skin: how close rays must be to be joined by overlap
_SAME = 1e-10  # cells between rays that count as one
_TIE = 3.0  # steps, within which two cutters count as level


class Rim(NamedTuple):
    """The open pieces of a face's sides, in order around it."""

    pieces: np.ndarray  # their numbers among the edges' pieces
    sides: np.ndarray
    spans: np.ndarray  # (piece, 2): their ends, rising along u or v
    labels: np.ndarray  # each one's parent in a forest of joined pieces. Later ones are for the rays' intervals
    is_flipped: np.ndarray  # for each side: whether its edge was traced in a mirror image of the face's cell

    @classmethod
    def with_room(cls, count: int) -> "Rim":
        pieces, sides = np.zeros((2, count), np.int64)
        return cls(pieces, sides, np.zeros((count, 2)), np.zeros(count + _MOST_LABELS, np.int64), np.zeros(4, bool))


class Rays(NamedTuple):
    waiting: np.ndarray  # their u, falling
    polygon: np.ndarray  # (2, corner, [u, v])
    intervals: np.ndarray  # (2, interval, 2): of the last ray and of the one in hand
    labels: np.ndarray  # (2, interval)
    areas: np.ndarray  # by label. A sweep leaves each open piece's whole area with its root

    @classmethod
    def with_room(cls, cutters: int, pieces: int) -> "Rays":
        waiting = np.zeros(2 * (_MOST_CORNERS + 4) * cutters + _HALVINGS + 2 * _ARCS + 2)
        intervals = np.zeros((2, cutters + 2, 2))
        labels = np.zeros((2, cutters + 2), np.int64)
        return cls(waiting, np.zeros((2, _MOST_CORNERS, 2)), intervals, labels, np.zeros(pieces + _MOST_LABELS))


@inline
def root(labels: np.ndarray, label: int) -> int:
    while labels[label] != label:
        labels[label] = labels[labels[label]]
        label = labels[label]
    return label


@inline
def join(labels: np.ndarray, one: int, two: int) -> int:
    """Either may be -1, for none. The lesser root stands for both."""
    if one < 0 or two < 0:
        return max(one, two)
    one, two = root(labels, one), root(labels, two)
    labels[max(one, two)] = min(one, two)
    return min(one, two)


@inline
def _section(loaded: Loaded, slot: int, a: int, c: int, polygon: np.ndarray) -> int:
    """Clips the face by a cutter's planes. Returns the count of corners, which are left in `polygon[0]`."""
    for n in range(4):
        polygon[0, n, 0], polygon[0, n, 1] = n in (1, 2), n >= 2
    count = 4
    for plane in range(loaded.plane_counts[slot]):
        du, dv, height = loaded.planes[slot, plane, a], loaded.planes[slot, plane, c], loaded.planes[slot, plane, 3]
        kept = 0
        for n in range(count):
            m = (n + 1) % count
            here = du * polygon[0, n, 0] + dv * polygon[0, n, 1] + height
            there = du * polygon[0, m, 0] + dv * polygon[0, m, 1] + height
            for share, keeps in (0.0, here <= 0), (here / (here - there), (here <= 0) != (there <= 0)):
                if keeps and kept < _MOST_CORNERS:
                    for k in range(2):
                        polygon[1, kept, k] = polygon[0, n, k] + share * (polygon[0, m, k] - polygon[0, n, k])
                    kept += 1
        count = kept
        for n in range(2 * count):
            polygon[0, n // 2, n % 2] = polygon[1, n // 2, n % 2]
    return count


@subroutine
def _bracket(waiting: np.ndarray, count: int, at: float, step: float) -> int:
    """Adds a ray a step to either side of `at`, unless one is already about there. Returns the new count."""
    for u in at - step, at + step:
        n = 1
        while waiting[n] > u and n < count:
            n += 1
        if waiting[n - 1] - u > _SAME and u - (waiting[n] if n < count else 0.0) > _SAME:
            for m in range(count, n, -1):
                waiting[m] = waiting[m - 1]
            waiting[n] = u
            count += 1
    return count


@inline
def _order(cell: Cell, tie: float) -> int:
    """A hash of which cutters the last ray met, and in which order their ends came."""
    found = 0
    for slot in range(cell.counts[CUTTERS]):
        if cell.chords[slot, 0] < cell.chords[slot, 1]:
            found = found * 1000003 + slot + 1
            for other in range(slot):
                for ends in range(4 if cell.chords[other, 0] < cell.chords[other, 1] else 0):
                    ahead = cell.chords[other, ends // 2] - cell.chords[slot, ends % 2]
                    found = found * 31 + (ahead > tie) + 2 * (ahead < -tie)
    return found


@subroutine
def sweep(cell: Cell, a: int, c: int, is_turned: bool, hair: float, rim: Rim, pieces: int, rays: Rays) -> None:
    """Joins the rim's labels and sums their areas, for the face through the cell's first corner along axes a and c.

    If it `is_turned`, u and v change places. `hair` is the thinnest skin, in metres.
    """
    if is_turned:
        a, c = c, a
    step = _STEP * hair / cell.sides[a]
    waiting, intervals, labels = rays.waiting, rays.intervals, rays.labels
    waiting[0] = 1
    count = 1
    is_curved = False
    for slot in range(cell.counts[CUTTERS]):
        is_curved |= cell.loaded.is_curved[slot]
        for n in range(_section(cell.loaded, slot, a, c, rays.polygon)):
            count = _bracket(waiting, count, rays.polygon[0, n, 0], step)
    for v in range(2 if is_curved else 0):
        for mark in range(1, trace(cell, along(c, float(v)), along(a, 1.0))):
            count = _bracket(waiting, count, cell.marks[mark], step)
    for n in range(1, _ARCS if is_curved else 0):
        count = _bracket(waiting, count, n / _ARCS, 0.0)
    waiting[count] = 0
    count += 1

    used = pieces
    for label in range(pieces):
        rays.areas[label] = 0
    last_u, last_order, last_count, last_gap = 0.0, 0, 0, 1.0
    while count:
        u = waiting[count - 1]
        stretches = trace(cell, along(a, u), along(c, 1.0))
        order = _order(cell, _TIE * step)
        found, gap = 0, 1.0
        first, last = open_run(cell, 0, stretches)
        while first < last:
            intervals[1, found, 0], intervals[1, found, 1] = cell.marks[first], cell.marks[last]
            order = order * 7 + (first == 0) + 2 * (last == stretches) + 1
            if first > 0 and last < stretches:
                gap = min(gap, cell.marks[last] - cell.marks[first])
            found += 1
            first, last = open_run(cell, last, stretches)

        # Two curved walls may touch between the rays, unless those are close beside the gap's width.
        alike = (
            order == last_order and found == last_count and not (is_curved and min(gap, last_gap) < (u - last_u) ** 2)
        )
        if not alike and u - last_u > 3 * step and count < len(waiting):
            waiting[count] = (u + last_u) / 2
            count += 1
            continue
        for n in range(found):
            low, high = intervals[1, n, 0], intervals[1, n, 1]
            label = -1
            for m in range(last_count):
                if m == n if alike else intervals[0, m, 0] < high and intervals[0, m, 1] > low:
                    label = join(rim.labels, label, labels[0, m])
            for piece in range(pieces):
                side = LEFT - rim.sides[piece] if is_turned else rim.sides[piece]
                start, stop = rim.spans[piece, 0], rim.spans[piece, 1]
                on_end = (side == BOTTOM and low == 0) or (side == TOP and high == 1)
                on_side = (side == LEFT and u == 0) or (side == RIGHT and u == 1)
                if (on_end and start <= u <= stop) or (on_side and low <= (start + stop) / 2 <= high):
                    label = join(rim.labels, label, piece)
            if label < 0 and used < len(rim.labels):
                label = rim.labels[used] = used
                rays.areas[used] = 0
                used += 1
            labels[1, n] = label
        for ray, own in (0, last_count), (1, found):
            for n in range(own):
                if labels[ray, n] >= 0:
                    rays.areas[labels[ray, n]] += (intervals[ray, n, 1] - intervals[ray, n, 0]) * (u - last_u) / 2
        for n in range(found):
            intervals[0, n, 0], intervals[0, n, 1], labels[0, n] = intervals[1, n, 0], intervals[1, n, 1], labels[1, n]
        last_u, last_order, last_count, last_gap = u, order, found, gap
        count -= 1
    for label in range(used):
        area, rays.areas[label] = rays.areas[label], 0
        rays.areas[root(rim.labels, label)] += area
