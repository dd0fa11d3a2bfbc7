"""Kernels that cross a closed surface of triangles with lines along the axes.

The triangles face outward, and a point is inside if their winding number there is positive. Ties fall as if the point
were a little higher on every axis. Triangles are (n, 5, axis): three corners, then their least and greatest
coordinates. They are binned by the columns of cells along the axis `ray`: those of column n are
`listed[starts[n] : starts[n + 1]]`.
"""

import math
from typing import Any

import numpy as np

from parfdtd.engine.jit import inline
from parfdtd.engine.tuple_kernel import TupleKernel
from parfdtd.geometry.freeform.base import AXIS, ONE, TWO, emit, own

LOW, HIGH = 3, 4
# Axes and triangles are unsigned, which spares a check for a negative index at every use.
_NEXT, _AFTER = np.array([[1, 2, 0], [2, 0, 1]], np.uint32)
# Irrational fractions of a cell, where no surface of a design lies exactly.
_ANCHOR = np.sqrt([0.2, 0.3, 1 / 7])


@inline
def _normal(mesh: Any, t: int, axis: int) -> float:
    b, c = _NEXT[axis], _AFTER[axis]
    return (mesh[t, 1, b] - mesh[t, 0, b]) * (mesh[t, 2, c] - mesh[t, 0, c]) - (mesh[t, 1, c] - mesh[t, 0, c]) * (
        mesh[t, 2, b] - mesh[t, 0, b]
    )


@inline
def _turn(mesh: Any, t: int, b: int, c: int, one: float, two: float) -> int:
    """1 if a line enters through a triangle, -1 if it leaves. Both triangles on an edge use the same arithmetic."""
    if (one < mesh[t, LOW, b]) | (one >= mesh[t, HIGH, b]) | (two < mesh[t, LOW, c]) | (two >= mesh[t, HIGH, c]):
        return 0
    turn = 0
    for corner in range(3):
        b0, c0 = mesh[t, corner, b] - one, mesh[t, corner, c] - two
        b1, c1 = mesh[t, (corner + 1) % 3, b] - one, mesh[t, (corner + 1) % 3, c] - two
        turn -= int((c0 <= 0) & (c1 > 0) & (b0 * c1 > b1 * c0)) - int((c1 <= 0) & (c0 > 0) & (b1 * c0 > b0 * c1))
    return turn


@inline
def _hit(mesh: Any, t: int, axis: int, one: float, two: float) -> tuple[float, float]:
    """Where a line meets a triangle, and the cosine of its angle to the normal."""
    b, c = _NEXT[axis], _AFTER[axis]
    n_a, n_b, n_c = _normal(mesh, t, axis), _normal(mesh, t, b), _normal(mesh, t, c)
    if n_a == 0:
        return mesh[t, 0, axis], 0.0
    at = mesh[t, 0, axis] - (n_b * (one - mesh[t, 0, b]) + n_c * (two - mesh[t, 0, c])) / n_a
    return min(max(at, mesh[t, LOW, axis]), mesh[t, HIGH, axis]), abs(n_a) / math.sqrt(n_a**2 + n_b**2 + n_c**2)


@inline
def _cross(mesh: Any, listed: Any, count: int, axis: int, one: float, two: float, hits: Any) -> int:
    """Writes each crossing's position, turn and cosine, in order along the line. Returns how many there are."""
    b, c, found = _NEXT[axis], _AFTER[axis], 0
    for n in range(count):
        turn = _turn(mesh, listed[n], b, c, one, two)
        if turn:
            at, cosine = _hit(mesh, listed[n], axis, one, two)
            place, found = found, found + 1
            while place and hits[place - 1, 0] > at:
                for column in range(3):
                    hits[place, column] = hits[place - 1, column]
                place -= 1
            hits[place, 0], hits[place, 1], hits[place, 2] = at, turn, cosine
    return found


@inline
def _gain(hits: Any, count: int, start: float, stop: float) -> int:
    """The change in winding from one position on a line to another."""
    gain = 0
    for n in range(count):
        gain += int(hits[n, 1]) * (int(hits[n, 0] <= stop) - int(hits[n, 0] <= start))
    return gain


@inline
def _straddling(mesh: Any, listed: Any, count: int, axis: int, position: float, kept: Any) -> Any:
    found = np.uint64(0)
    for n in range(count):
        kept[found] = t = listed[n]
        found += np.uint64((mesh[t, LOW, axis] <= position) & (position < mesh[t, HIGH, axis]))
    return np.int64(found)


@inline
def _touches(mesh: Any, t: int, ends: Any, cell: Any) -> bool:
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


def _locate(corners: Any, near: Any, scale: float, rising: Any, shape: Any, ray: int, mesh: Any, ranges: Any) -> int:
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
                # A cell that only touches the triangle is in its range. Most are where the one before was.
                at = mesh[count, LOW + end, axis]
                low = high = ranges[count - 1, axis, end] if count else 0
                if not rising[axis, end, low] < at < rising[axis, end, low + 1]:
                    low, high = 0, shape[axis]
                while low < high:
                    middle = (low + high + 1) >> 1
                    below = rising[axis, end, middle] <= at if end else rising[axis, end, middle] < at
                    low, high = (middle, high) if below else (low, middle - 1)
                ranges[count, axis, end] = low
            meets &= (axis == ray) | (ranges[count, axis, 0] < ranges[count, axis, 1])
        count += meets
    return count


def _bin(ranges: Any, ranks: Any, ray: int, width: int, starts: Any, listed: Any) -> None:
    """Lists the triangles backward from each column's `starts`; if `listed` is empty, only counts them there.

    `ranges` (triangle, axis, 2) are of the cells when sorted as `ranks` (axis, 1, n) says.
    """
    b, c = _NEXT[ray], _AFTER[ray]
    for t in range(len(ranges)):
        for j in range(ranges[t, b, 0], ranges[t, b, 1]):
            for k in range(ranges[t, c, 0], ranges[t, c, 1]):
                column = ranks[b, 0, j] * width + ranks[c, 0, k]
                starts[column] += -1 if len(listed) else 1
                if len(listed):
                    listed[starts[column]] = t


def _classify(bins: Any, ranges: Any, ranks: Any, cell: Any, hits: Any, inside: Any, cut: Any) -> None:
    """`inside` is right for the cells that are not `cut`. Both start False."""
    mesh, ends, starts, listed, ray, width = bins
    b, c = _NEXT[ray], _AFTER[ray]
    for column in range(len(starts) - 1):
        cell[b], cell[c], count = column // width, column % width, 0
        one, two = (ends[b, 0, cell[b]] + ends[b, 1, cell[b]]) / 2, (ends[c, 0, cell[c]] + ends[c, 1, cell[c]]) / 2
        for entry in range(starts[column], starts[column + 1]):
            t = listed[entry]
            for n in range(ranges[t, ray, 0], ranges[t, ray, 1]):
                cell[ray] = ranks[ray, 0, n]
                if not cut[cell[0], cell[1], cell[2]]:
                    cut[cell[0], cell[1], cell[2]] = _touches(mesh, t, ends, cell)
            turn = _turn(mesh, t, b, c, one, two)
            if turn:
                hits[count, 0], hits[count, 1], count = _hit(mesh, t, ray, one, two)[0], turn, count + 1
        for n in range(inside.shape[ray] if count else 0):
            cell[ray], middle, winding = n, (ends[ray, 0, n] + ends[ray, 1, n]) / 2, 0
            for hit in range(count):
                winding += int(hits[hit, 1]) * (hits[hit, 0] <= middle)
            inside[cell[0], cell[1], cell[2]] = winding > 0


@inline
def _emit_inside(hits: Any, count: int, winding: int, span: Any, line: int, axis: int, work: Any) -> int:
    """Adds the chords of a line within a cell's `span`, from the `winding` before all its hits."""
    frame, solids, chords, heads, used = work
    start, entering = -np.inf, 1.0
    for m in range(count + 1):
        stop, leaving = np.inf, 1.0
        if m < count and hits[m, 0] < span[1]:
            stop, leaving = hits[m, 0], hits[m, 2]
        if m < count and hits[m, 0] <= span[0]:
            stop = -np.inf
        if winding > 0 and start < stop:
            used = emit(chords, heads, used, line, frame, axis, solids[0], (start, stop, entering, leaving))
        winding, start, entering = winding + (int(hits[m, 1]) if m < count else 0), stop, leaving
    return used


def _trace(bins: Any, scratch: Any, work: Any) -> int:
    """One ray gives the winding at a cell's anchor. From there a step along each other axis leads to any line."""
    mesh, ends, starts, listed, ray, width = bins
    cells, spans, lines, frame, solids, chords, heads, used = work
    cell, anchor, near, level, row, met, hits, rows, steps = scratch
    for n in range(len(cells)):
        for a in range(3):
            cell[a] = cells[n, a]
            anchor[a] = ends[a, 0, cell[a]] + _ANCHOR[a] * (ends[a, 1, cell[a]] - ends[a, 0, cell[a]])
        b, c = _NEXT[ray], _AFTER[ray]
        column, nearby, count = cell[b] * width + cell[c], 0, 0
        low, middle, high = ends[ray, 0, cell[ray]], anchor[ray], ends[ray, 1, cell[ray]]
        for t in listed[starts[column] : starts[column + 1]]:
            row[np.uint64(count)] = near[np.uint64(nearby)] = t
            count += mesh[t, LOW, ray] <= middle
            nearby += (mesh[t, LOW, ray] <= high) & (mesh[t, HIGH, ray] > low)
        at_anchor = _gain(hits, _cross(mesh, row, count, ray, anchor[b], anchor[c], hits), -np.inf, middle)
        line, last = spans[n, 0], spans[n, 1]
        while line < last:
            axis = np.uint32(lines[line, AXIS])
            b, c, span = _NEXT[axis], _AFTER[axis], (ends[axis, 0, cell[axis]], ends[axis, 1, cell[axis]])
            in_level = _straddling(mesh, near, nearby, axis, anchor[axis], level)
            to_rows = _cross(mesh, level, in_level, b, anchor[c], anchor[axis], rows)
            while line < last and lines[line, AXIS] == axis:
                given = lines[line, ONE]
                one = own(frame, b, given)
                at_row = at_anchor + _gain(rows, to_rows, anchor[b], one)
                in_row = _straddling(mesh, near, nearby, b, one, row)
                count = _straddling(mesh, row, in_row, axis, anchor[axis], met)
                stepped = _cross(mesh, met, count, c, anchor[axis], one, steps)
                while line < last and lines[line, AXIS] == axis and lines[line, ONE] == given:
                    two = own(frame, c, lines[line, TWO])
                    count = _cross(mesh, met, _straddling(mesh, row, in_row, c, two, met), axis, one, two, hits)
                    if used + count + 1 > len(chords):
                        return -1
                    winding = at_row + _gain(steps, stepped, anchor[c], two) + _gain(hits, count, anchor[axis], -np.inf)
                    output = frame, solids, chords, heads, used
                    used, line = _emit_inside(hits, count, winding, span, line, axis, output), line + 1
    return used


@inline
def _load(mesh: Any, vertices: Any, corners: Any, t: int) -> None:
    """Makes one triangle the first of `mesh`."""
    for axis in range(3):
        p, q, r = vertices[corners[t, 0], axis], vertices[corners[t, 1], axis], vertices[corners[t, 2], axis]
        mesh[0, 0, axis], mesh[0, 1, axis], mesh[0, 2, axis] = p, q, r
        mesh[0, LOW, axis], mesh[0, HIGH, axis] = min(p, q, r), max(p, q, r)


@inline
def _reach(mesh: Any, axis: int, lowest: Any, pitch: Any, side: int) -> tuple[int, int]:
    """The range of the bins that the first triangle may meet."""
    first = (mesh[0, LOW, axis] - lowest[axis]) / pitch[axis]
    last = (mesh[0, HIGH, axis] - lowest[axis]) / pitch[axis]
    return int(min(max(first, 0), side)), int(min(max(last + 1, 0), side))


def _wind(surface: Any, bins: Any, scratch: Any, found: Any) -> int:
    """Lists each point, shell and winding number that is not 0. Returns their count, or -1 if there is no room.

    The triangles of shell n are `firsts[n] : firsts[n + 1]`. The points are sorted into `side` by `side` columns along
    z. `sums` starts at 0, and `seen` at -1.
    """
    (vertices, corners, weights, firsts), (points, starts, lowest, pitch, side) = surface, bins
    (mesh, sums, seen, met), count = scratch, 0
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
                            seen[p], met[crossed], crossed = shell, p, crossed + 1
        for p in met[:crossed]:
            if sums[p]:
                if count == len(found):
                    return -1
                found[count, 0], found[count, 1], found[count, 2] = p, shell, sums[p]
                sums[p], count = 0, count + 1
    return count


wind = TupleKernel(_wind)
locate, bin_triangles = TupleKernel(_locate), TupleKernel(_bin)
classify, trace = TupleKernel(_classify), TupleKernel(_trace)
