"""Kernels that cross a closed surface of triangles with rays along the axes.

The triangles face outward, and a point is inside if their winding number there is positive. Ties fall as if the point
were a little higher on every axis. Triangles are (n, 5, axis): three corners, then their least and greatest
coordinates. They are binned by the columns of cells along an axis, `depth`: those of column n are
`listed[starts[n] : starts[n + 1]]`.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import Kernel, inline
from parfdtd.geometry.freeform.base import AXIS, NO_ROOM, ONE, TWO, Tracing, emit, own

LOW, HIGH = 3, 4
_AT, _TURN, _COSINE = range(3)  # the columns of a hit
# Axes and triangles are unsigned, which spares a check for a negative index at every use.
_NEXT, _AFTER = np.array([[1, 2, 0], [2, 0, 1]], np.uint32)
# Irrational fractions of a cell, where no surface of a design lies exactly.
_ANCHOR = np.sqrt([0.2, 0.3, 1 / 7])


class BinnedTriangles(NamedTuple):
    mesh: np.ndarray
    ends: np.ndarray  # (axis, 2, cell)
    starts: np.ndarray
    listed: np.ndarray
    depth: np.uint32
    width: int  # the columns in a row of them


class TracingScratch(NamedTuple):
    cell: np.ndarray
    anchor: np.ndarray
    # Ever shorter lists of triangles: near the cell, level with the anchor, with a row of rays, and with one ray.
    near: np.ndarray
    level: np.ndarray
    row: np.ndarray
    met: np.ndarray
    # Hits: on the ray itself, on the way from the anchor to the rows, and on the way along a row.
    hits: np.ndarray
    rows: np.ndarray
    steps: np.ndarray

    @classmethod
    def with_room(cls, triangles: int) -> "TracingScratch":
        near, level, row, met = np.empty((4, triangles), np.uint32)
        hits, rows, steps = np.empty((3, triangles, 3))
        return cls(np.empty(3, np.int64), np.empty(3), near, level, row, met, hits, rows, steps)


class ShellFacets(NamedTuple):
    vertices: np.ndarray
    corners: np.ndarray
    weights: np.ndarray
    firsts: np.ndarray  # the triangles of shell n are firsts[n] : firsts[n + 1]


class BinnedPoints(NamedTuple):
    """Sorted into `side` by `side` columns along z."""

    points: np.ndarray
    starts: np.ndarray
    lowest: np.ndarray
    pitch: np.ndarray
    side: int


class WindingScratch(NamedTuple):
    mesh: np.ndarray  # of one triangle
    sums: np.ndarray  # each point's winding number in the shell in hand
    seen: np.ndarray  # the last shell that lay under each point
    met: np.ndarray  # the points that the shell in hand lies under

    @classmethod
    def with_room(cls, points: int) -> "WindingScratch":
        return cls(np.empty((1, 5, 3)), np.zeros(points, np.int64), np.full(points, -1), np.empty(points, np.int64))


@inline
def _normal(mesh: np.ndarray, t: int, axis: int) -> float:
    b, c = _NEXT[axis], _AFTER[axis]
    return (mesh[t, 1, b] - mesh[t, 0, b]) * (mesh[t, 2, c] - mesh[t, 0, c]) - (mesh[t, 1, c] - mesh[t, 0, c]) * (
        mesh[t, 2, b] - mesh[t, 0, b]
    )


@inline
def _turn(mesh: np.ndarray, t: int, b: int, c: int, one: float, two: float) -> int:
    """1 if a ray enters through a triangle, -1 if it leaves. Both triangles on an edge use the same arithmetic."""
    if (one < mesh[t, LOW, b]) | (one >= mesh[t, HIGH, b]) | (two < mesh[t, LOW, c]) | (two >= mesh[t, HIGH, c]):
        return 0
    turn = 0
    for corner in range(3):
        b0, c0 = mesh[t, corner, b] - one, mesh[t, corner, c] - two
        b1, c1 = mesh[t, (corner + 1) % 3, b] - one, mesh[t, (corner + 1) % 3, c] - two
        turn -= int((c0 <= 0) & (c1 > 0) & (b0 * c1 > b1 * c0)) - int((c1 <= 0) & (c0 > 0) & (b1 * c0 > b0 * c1))
    return turn


@inline
def _hit(mesh: np.ndarray, t: int, axis: int, one: float, two: float) -> tuple[float, float]:
    """Where a ray meets a triangle, and the cosine of its angle to the normal."""
    b, c = _NEXT[axis], _AFTER[axis]
    n_a, n_b, n_c = _normal(mesh, t, axis), _normal(mesh, t, b), _normal(mesh, t, c)
    if n_a == 0:
        return mesh[t, 0, axis], 0.0
    at = mesh[t, 0, axis] - (n_b * (one - mesh[t, 0, b]) + n_c * (two - mesh[t, 0, c])) / n_a
    return min(max(at, mesh[t, LOW, axis]), mesh[t, HIGH, axis]), abs(n_a) / math.sqrt(n_a**2 + n_b**2 + n_c**2)


@inline
def _cross(
    mesh: np.ndarray, listed: np.ndarray, count: int, axis: int, one: float, two: float, hits: np.ndarray
) -> int:
    """Writes each crossing's position, turn and cosine, in order along the ray. Returns how many there are."""
    b, c = _NEXT[axis], _AFTER[axis]
    found = 0
    for n in range(count):
        turn = _turn(mesh, listed[n], b, c, one, two)
        if turn:
            at, cosine = _hit(mesh, listed[n], axis, one, two)
            place = found
            found += 1
            while place and hits[place - 1, _AT] > at:
                for column in range(3):
                    hits[place, column] = hits[place - 1, column]
                place -= 1
            hits[place, _AT], hits[place, _TURN], hits[place, _COSINE] = at, turn, cosine
    return found


@inline
def _gain(hits: np.ndarray, count: int, start: float, stop: float) -> int:
    """The change in winding from one position on a ray to another."""
    gain = 0
    for n in range(count):
        gain += int(hits[n, _TURN]) * (int(hits[n, _AT] <= stop) - int(hits[n, _AT] <= start))
    return gain


@inline
def _straddling(
    mesh: np.ndarray, listed: np.ndarray, count: int, axis: int, position: float, kept: np.ndarray
) -> np.int64:
    found = np.uint64(0)
    for n in range(count):
        kept[found] = t = listed[n]
        found += np.uint64((mesh[t, LOW, axis] <= position) & (position < mesh[t, HIGH, axis]))
    return np.int64(found)


@inline
def _touches(mesh: np.ndarray, t: int, ends: np.ndarray, cell: np.ndarray) -> bool:
    """Whether a triangle's box and its plane both meet a cell."""
    distance, reach = 0.0, 0.0
    for a in range(3):
        low, high = ends[a, 0, cell[a]], ends[a, 1, cell[a]]
        if mesh[t, HIGH, a] <= low or (mesh[t, LOW, a] >= high and mesh[t, LOW, a] > low):
            return False
    for a in range(3):
        low, high, normal = ends[a, 0, cell[a]], ends[a, 1, cell[a]], _normal(mesh, t, a)
        distance, reach = distance + normal * (low + high - 2 * mesh[t, 0, a]), reach + abs(normal) * (high - low)
    return abs(distance) <= reach * (1 + 1e-6)


def _locate(
    corners: np.ndarray,
    near: np.ndarray,
    scale: float,
    rising: np.ndarray,
    shape: tuple[int, ...],
    depth: int,
    mesh: np.ndarray,
    ranges: np.ndarray,
) -> int:
    """Writes those of the `near` triangles that lie in some column, and their `ranges`. Returns their count.

    `rising` (axis, 2, n) has the sorted cells' upper ends and their lower ends, between infinities.
    """
    count = 0
    for t in near:
        meets = True
        for axis in range(3):
            p, q, r = corners[t, 0, axis], corners[t, 1, axis], corners[t, 2, axis]
            mesh[count, 0, axis], mesh[count, 1, axis], mesh[count, 2, axis] = p * scale, q * scale, r * scale
            mesh[count, LOW, axis], mesh[count, HIGH, axis] = min(p, q, r) * scale, max(p, q, r) * scale
            for end in range(2):
                # A cell that only touches the triangle is in its range. Most are at or beside the one before.
                at = mesh[count, LOW + end, axis]
                low = ranges[count - 1, axis, end] if count else 0
                low = high = low + int(rising[axis, end, low + 1] < at) - int(at < rising[axis, end, low])
                if not rising[axis, end, low] < at < rising[axis, end, low + 1]:
                    low, high = 0, shape[axis]
                while low < high:
                    middle = (low + high + 1) >> 1
                    below = rising[axis, end, middle] <= at if end else rising[axis, end, middle] < at
                    low, high = (middle, high) if below else (low, middle - 1)
                ranges[count, axis, end] = low
            meets &= (axis == depth) | (ranges[count, axis, 0] < ranges[count, axis, 1])
        count += meets
    return count


def _bin(ranges: np.ndarray, ranks: np.ndarray, depth: int, width: int, starts: np.ndarray, listed: np.ndarray) -> None:
    """Lists the triangles backward from each column's `starts`; if `listed` is empty, only counts them there.

    `ranges` (triangle, axis, 2) are of the cells when sorted as `ranks` (axis, 1, n) says.
    """
    b, c = _NEXT[depth], _AFTER[depth]
    for t in range(len(ranges)):
        for j in range(ranges[t, b, 0], ranges[t, b, 1]):
            for k in range(ranges[t, c, 0], ranges[t, c, 1]):
                column = ranks[b, 0, j] * width + ranks[c, 0, k]
                starts[column] += -1 if len(listed) else 1
                if len(listed):
                    listed[starts[column]] = t


def _classify(
    bins: BinnedTriangles,
    ranges: np.ndarray,
    ranks: np.ndarray,
    cell: np.ndarray,
    hits: np.ndarray,
    inside: np.ndarray,
    cut: np.ndarray,
) -> None:
    """`inside` is right for the cells that are not `cut`. Both start False."""
    mesh, ends, starts, listed, depth, width = bins
    b, c = _NEXT[depth], _AFTER[depth]
    for column in range(len(starts) - 1):
        cell[b], cell[c] = column // width, column % width
        count = 0
        one, two = (ends[b, 0, cell[b]] + ends[b, 1, cell[b]]) / 2, (ends[c, 0, cell[c]] + ends[c, 1, cell[c]]) / 2
        for entry in range(starts[column], starts[column + 1]):
            t = listed[entry]
            for n in range(ranges[t, depth, 0], ranges[t, depth, 1]):
                cell[depth] = ranks[depth, 0, n]
                if not cut[cell[0], cell[1], cell[2]]:
                    cut[cell[0], cell[1], cell[2]] = _touches(mesh, t, ends, cell)
            turn = _turn(mesh, t, b, c, one, two)
            if turn:
                hits[count, _AT] = _hit(mesh, t, depth, one, two)[0]
                hits[count, _TURN] = turn
                count += 1
        for n in range(inside.shape[depth] if count else 0):
            cell[depth] = n
            middle = (ends[depth, 0, n] + ends[depth, 1, n]) / 2
            winding = 0
            for hit in range(count):
                winding += int(hits[hit, _TURN]) * (hits[hit, _AT] <= middle)
            inside[cell[0], cell[1], cell[2]] = winding > 0


@inline
def _emit_inside(
    hits: np.ndarray, count: int, winding: int, span: tuple[float, float], ray: int, axis: int, work: Tracing, used: int
) -> int:
    """Adds the chords of a ray within a cell's `span`, from the `winding` before all its hits."""
    start, entering = -np.inf, 1.0
    for m in range(count + 1):
        stop, leaving = np.inf, 1.0
        if m < count and hits[m, _AT] < span[1]:
            stop, leaving = hits[m, _AT], hits[m, _COSINE]
        if m < count and hits[m, _AT] <= span[0]:
            stop = -np.inf
        if winding > 0 and start < stop:
            used = emit(work, used, ray, axis, 0, (start, stop, entering, leaving))
        winding += int(hits[m, _TURN]) if m < count else 0
        start, entering = stop, leaving
    return used


def _trace(bins: BinnedTriangles, scratch: TracingScratch, work: Tracing) -> int:
    """One ray gives the winding at a cell's anchor. From there a step along each other axis leads to any ray."""
    mesh, ends, starts, listed, depth, width = bins
    cells, spans, rays, frame = work.cells, work.spans, work.rays, work.frame
    used = work.used
    cell, anchor, near, level, row, met, hits, rows, steps = scratch
    for n in range(len(cells)):
        for a in range(3):
            cell[a] = cells[n, a]
            anchor[a] = ends[a, 0, cell[a]] + _ANCHOR[a] * (ends[a, 1, cell[a]] - ends[a, 0, cell[a]])
        b, c = _NEXT[depth], _AFTER[depth]
        column = cell[b] * width + cell[c]
        nearby = count = 0
        low, middle, high = ends[depth, 0, cell[depth]], anchor[depth], ends[depth, 1, cell[depth]]
        for t in listed[starts[column] : starts[column + 1]]:
            row[np.uint64(count)] = near[np.uint64(nearby)] = t
            count += mesh[t, LOW, depth] <= middle
            nearby += (mesh[t, LOW, depth] <= high) & (mesh[t, HIGH, depth] > low)
        at_anchor = _gain(hits, _cross(mesh, row, count, depth, anchor[b], anchor[c], hits), -np.inf, middle)
        ray, last = spans[n, 0], spans[n, 1]
        while ray < last:
            axis = np.uint32(rays[ray, AXIS])
            b, c = _NEXT[axis], _AFTER[axis]
            span = ends[axis, 0, cell[axis]], ends[axis, 1, cell[axis]]
            in_level = _straddling(mesh, near, nearby, axis, anchor[axis], level)
            to_rows = _cross(mesh, level, in_level, b, anchor[c], anchor[axis], rows)
            while ray < last and rays[ray, AXIS] == axis:
                given = rays[ray, ONE]
                one = own(frame, b, given)
                at_row = at_anchor + _gain(rows, to_rows, anchor[b], one)
                in_row = _straddling(mesh, near, nearby, b, one, row)
                count = _straddling(mesh, row, in_row, axis, anchor[axis], met)
                stepped = _cross(mesh, met, count, c, anchor[axis], one, steps)
                while ray < last and rays[ray, AXIS] == axis and rays[ray, ONE] == given:
                    two = own(frame, c, rays[ray, TWO])
                    count = _cross(mesh, met, _straddling(mesh, row, in_row, c, two, met), axis, one, two, hits)
                    if used + count + 1 > len(work.chords):
                        return NO_ROOM
                    winding = at_row + _gain(steps, stepped, anchor[c], two) + _gain(hits, count, anchor[axis], -np.inf)
                    used = _emit_inside(hits, count, winding, span, ray, axis, work, used)
                    ray += 1
    return used


@inline
def _load(mesh: np.ndarray, vertices: np.ndarray, corners: np.ndarray, t: int) -> None:
    """Makes one triangle the first of `mesh`."""
    for axis in range(3):
        p, q, r = vertices[corners[t, 0], axis], vertices[corners[t, 1], axis], vertices[corners[t, 2], axis]
        mesh[0, 0, axis], mesh[0, 1, axis], mesh[0, 2, axis] = p, q, r
        mesh[0, LOW, axis], mesh[0, HIGH, axis] = min(p, q, r), max(p, q, r)


@inline
def _reach(mesh: np.ndarray, axis: int, lowest: np.ndarray, pitch: np.ndarray, side: int) -> tuple[int, int]:
    """The range of the bins that the first triangle may meet."""
    first = (mesh[0, LOW, axis] - lowest[axis]) / pitch[axis]
    last = (mesh[0, HIGH, axis] - lowest[axis]) / pitch[axis]
    return int(min(max(first, 0), side)), int(min(max(last + 1, 0), side))


def _wind(surface: ShellFacets, bins: BinnedPoints, scratch: WindingScratch, found: np.ndarray) -> int:
    """Lists each point, shell and winding number that is not 0. Returns their count, or -1 if there is no room."""
    vertices, corners, weights, firsts = surface
    points, starts, lowest, pitch, side = bins
    mesh, sums, seen, met = scratch
    count = 0
    for shell in range(len(firsts) - 1):
        crossed = 0
        for t in range(firsts[shell], firsts[shell + 1]):
            _load(mesh, vertices, corners, t)
            (left, right), (low, high) = _reach(mesh, 0, lowest, pitch, side), _reach(mesh, 1, lowest, pitch, side)
            for row in range(left, right):
                for p in range(starts[row * side + low], starts[row * side + high]):
                    turn = _turn(mesh, 0, 0, 1, points[p, 0], points[p, 1])
                    if turn and _hit(mesh, 0, 2, points[p, 0], points[p, 1])[0] <= points[p, 2]:
                        sums[p] += turn * weights[t]
                        if seen[p] != shell:
                            seen[p] = shell
                            met[crossed] = p
                            crossed += 1
        for p in met[:crossed]:
            if sums[p]:
                if count == len(found):
                    return -1
                found[count, 0], found[count, 1], found[count, 2] = p, shell, sums[p]
                sums[p] = 0
                count += 1
    return count


wind = Kernel(_wind)
locate = Kernel(_locate)
bin_triangles = Kernel(_bin)
classify = Kernel(_classify)
trace = Kernel(_trace)
