"""Kernels that cross a closed surface of triangles with lines along the axes.

A point is inside if the surface winds around it: its `winding & mask` is not 0, where a mask of 1 ignores the
triangles' orientation. Ties fall as if the point were a little higher on every axis. Triangles are (n, 5, axis): three
corners, then their least and greatest coordinates. They are binned by the columns of cells along the axis `ray`: those
of column n are `listed[starts[n] : starts[n + 1]]`.
"""

import math
from typing import Any

import numpy as np

from parfdtd.discretize.figures.base import AXIS, ONE, TWO, emit, own
from parfdtd.engine.jit import Kernel, inline

LOW, HIGH = 3, 4


@inline
def _normal(mesh: Any, t: int, axis: int) -> float:
    b, c = (axis + 1) % 3, (axis + 2) % 3
    return (mesh[t, 1, b] - mesh[t, 0, b]) * (mesh[t, 2, c] - mesh[t, 0, c]) - (mesh[t, 1, c] - mesh[t, 0, c]) * (
        mesh[t, 2, b] - mesh[t, 0, b]
    )


@inline
def _turn(mesh: Any, t: int, b: int, c: int, one: float, two: float) -> int:
    """How a triangle's shadow winds around a point. Both triangles on an edge judge it by the same arithmetic."""
    if (one < mesh[t, LOW, b]) | (one >= mesh[t, HIGH, b]) | (two < mesh[t, LOW, c]) | (two >= mesh[t, HIGH, c]):
        return 0
    turn = 0
    for corner in range(3):
        p, q, sign = corner, (corner + 1) % 3, 1
        if mesh[t, p, c] > mesh[t, q, c]:
            p, q, sign = q, p, -1
        if mesh[t, p, c] <= two < mesh[t, q, c]:
            b0, b1 = mesh[t, p, b], mesh[t, q, b]
            side = (b1 - b0) * (two - mesh[t, p, c]) > (one - b0) * (mesh[t, q, c] - mesh[t, p, c])
            turn += sign * (one < min(b0, b1) or (side and one < max(b0, b1)))
    return turn


@inline
def _hit(mesh: Any, t: int, axis: int, one: float, two: float) -> tuple[float, float]:
    """Where a line meets a triangle, and the cosine of its angle to the normal."""
    b, c = (axis + 1) % 3, (axis + 2) % 3
    n_a, n_b, n_c = _normal(mesh, t, axis), _normal(mesh, t, b), _normal(mesh, t, c)
    if n_a == 0:
        return mesh[t, 0, axis], 0.0
    at = mesh[t, 0, axis] - (n_b * (one - mesh[t, 0, b]) + n_c * (two - mesh[t, 0, c])) / n_a
    return min(max(at, mesh[t, LOW, axis]), mesh[t, HIGH, axis]), abs(n_a) / math.sqrt(n_a**2 + n_b**2 + n_c**2)


@inline
def _winding(mesh: Any, listed: Any, count: int, ray: int, point: Any) -> int:
    b, c, winding = (ray + 1) % 3, (ray + 2) % 3, 0
    for n in range(count):
        t = listed[n]
        turn = _turn(mesh, t, b, c, point[b], point[c])
        if turn and (mesh[t, HIGH, ray] <= point[ray] or _hit(mesh, t, ray, point[b], point[c])[0] <= point[ray]):
            winding += turn
    return winding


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


def _bin(ranges: Any, ranks: Any, ray: int, width: int, starts: Any, listed: Any) -> None:
    """Lists the triangles backward from each column's `starts`; if `listed` is empty, only counts them there.

    `ranges` (axis, 2, triangle) are of the cells when sorted as `ranks` (axis, 1, n) says.
    """
    b, c = (ray + 1) % 3, (ray + 2) % 3
    for t in range(ranges.shape[2]):
        for j in range(ranges[b, 0, t], ranges[b, 1, t]):
            for k in range(ranges[c, 0, t], ranges[c, 1, t]):
                column = ranks[b, 0, j] * width + ranks[c, 0, k]
                starts[column] += -1 if len(listed) else 1
                if len(listed):
                    listed[starts[column]] = t


def _classify(bins: Any, ranges: Any, ranks: Any, cell: Any, hits: Any, inside: Any, cut: Any) -> None:
    """`inside` is right for the cells that are not `cut`. Both start False."""
    mesh, ends, starts, listed, ray, width, mask = bins
    b, c = (ray + 1) % 3, (ray + 2) % 3
    for column in range(len(starts) - 1):
        cell[b], cell[c], count = column // width, column % width, 0
        one, two = (ends[b, 0, cell[b]] + ends[b, 1, cell[b]]) / 2, (ends[c, 0, cell[c]] + ends[c, 1, cell[c]]) / 2
        for entry in range(starts[column], starts[column + 1]):
            t = listed[entry]
            for n in range(ranges[ray, 0, t], ranges[ray, 1, t]):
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
            inside[cell[0], cell[1], cell[2]] = winding & mask != 0


def _trace(bins: Any, scratch: Any, work: Any) -> int:
    mesh, ends, starts, listed, ray, width, mask = bins
    (cells, spans, lines, frame, solids, chords, heads, used), (cell, near, behind, hits, point) = work, scratch
    for n in range(len(cells)):
        cell[0], cell[1], cell[2] = cells[n, 0], cells[n, 1], cells[n, 2]
        column, nearby, passed = cell[(ray + 1) % 3] * width + cell[(ray + 2) % 3], 0, 0
        for entry in range(starts[column], starts[column + 1]):
            t = listed[entry]
            if mesh[t, LOW, ray] <= ends[ray, 1, cell[ray]]:
                behind[passed], passed = t, passed + 1
                if _touches(mesh, t, ends, cell):
                    near[nearby], nearby = t, nearby + 1
        for line in range(spans[n, 0], spans[n, 1]):
            axis = int(lines[line, AXIS])
            b, c, count = (axis + 1) % 3, (axis + 2) % 3, 0
            one, two = own(frame, b, lines[line, ONE]), own(frame, c, lines[line, TWO])
            low, high = ends[axis, 0, cell[axis]], ends[axis, 1, cell[axis]]
            for m in range(nearby):
                turn = _turn(mesh, near[m], b, c, one, two)
                if turn:
                    at, cosine = _hit(mesh, near[m], axis, one, two)
                    if low < at < high:
                        place, count = count, count + 1
                        while place and hits[place - 1, 0] > at:
                            for column in range(3):
                                hits[place, column] = hits[place - 1, column]
                            place -= 1
                        hits[place, 0], hits[place, 1], hits[place, 2] = at, turn, cosine
            if used + count + 1 > len(chords):
                return -1
            # The winding is found as far from the crossings as can be, and carried along the line from there.
            longest, start, gained, before = -1.0, low, 0, 0
            for m in range(count + 1):
                stop = hits[m, 0] if m < count else high
                if stop - start > longest:
                    longest, point[axis], before = stop - start, (start + stop) / 2, gained
                start, gained = stop, gained + (int(hits[m, 1]) if m < count else 0)
            point[b], point[c] = one, two
            winding, start, entering = _winding(mesh, behind, passed, ray, point) - before, -np.inf, 1.0
            for m in range(count + 1):
                stop, leaving = (hits[m, 0], hits[m, 2]) if m < count else (np.inf, 1.0)
                if winding & mask:
                    used = emit(chords, heads, used, line, frame, axis, solids[0], (start, stop, entering, leaving))
                winding, start, entering = winding + (int(hits[m, 1]) if m < count else 0), stop, leaving
    return used


bin_triangles, classify, trace = Kernel(_bin), Kernel(_classify), Kernel(_trace)
