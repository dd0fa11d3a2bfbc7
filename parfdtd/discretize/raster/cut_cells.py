"""Kernels that find which solids fill or cut each cell, and what lies around the curved surfaces.

Cells are all combinations of `ends` (axis, 2, index).
"""

import math
from typing import Any

from parfdtd.engine.jit import inline
from parfdtd.engine.tuple_kernel import TupleKernel
from parfdtd.geometry.quadrics import section, slope, term
from parfdtd.geometry.solids import CONSTANT

# A cell's layers: the last solid that fills it, and the first and last after that one that cut it.
FILLS, FIRST, LAST = range(3)
INDEX, COLUMNS = 3, 6  # a cut cell is listed as its layers, and then its three indices
CLEARANCE = 1.5


@inline
def _extremes(along: Any, low: float, high: float) -> tuple[float, float]:
    """The least and greatest of the quadric's term over an interval. Outside the solid's box it is infinite."""
    lower, upper, center, _, _ = along
    if high <= lower or low >= upper:
        return math.inf, math.inf
    start, stop = max(low, lower), min(high, upper)
    one, two = term(along, start), term(along, stop)
    # A quadric with a linear term has no turning point within its box.
    least = min(one, two, 0.0 if start < center < stop else math.inf)
    return least, max(one, two) if lower <= low and high <= upper else math.inf


def _classify(
    solids: Any, ranges: Any, ends: Any, planes: int, terms: Any, spans: Any, plane: Any, runs: Any, cut: Any
) -> tuple[int, int]:
    """Writes `runs` (3, n): their flat starts, the solids that fill them, and for each `cut` cell the run that it is.

    Returns the counts of runs and of cut cells, or zeros if there is no room. `ranges` are from `index_ranges`. The
    rest is scratch: `terms` (2, k), each row's painted `spans` (j, 2), and a `plane` of layers (j, k, 3), all -1.
    """
    rows, width = plane.shape[:2]
    count, cuts, before = 0, 0, -2
    for i in range(planes):
        for j in range(rows):
            spans[j, 0], spans[j, 1] = width, 0
        for s in range(solids.shape[0]):
            if not ranges[s, 0, 0] <= i < ranges[s, 0, 1]:
                continue
            least_i, most_i = _extremes(section(solids, s, 0), ends[0, 0, i], ends[0, 1, i])
            first, last = width, 0
            for k in range(ranges[s, 2, 0], ranges[s, 2, 1] if least_i < math.inf else 0):
                terms[0, k], terms[1, k] = _extremes(section(solids, s, 2), ends[2, 0, k], ends[2, 1, k])
                if terms[0, k] < math.inf:
                    first, last = min(first, k), k + 1
            for j in range(ranges[s, 1, 0], ranges[s, 1, 1] if last else 0):
                least, most = _extremes(section(solids, s, 1), ends[1, 0, j], ends[1, 1, j])
                least, most = solids[s, CONSTANT] + least_i + least, solids[s, CONSTANT] + most_i + most
                if least == math.inf:
                    continue
                spans[j, 0], spans[j, 1] = min(spans[j, 0], first), max(spans[j, 1], last)
                for k in range(max(first, 0), last):
                    if most + terms[1, k] <= 0:
                        plane[j, k, FILLS] = s
                    elif least + terms[0, k] < 0:
                        if plane[j, k, LAST] <= plane[j, k, FILLS]:
                            plane[j, k, FIRST] = s
                        plane[j, k, LAST] = s

        for j in range(rows):
            k = 0
            while k < width:
                fills, last = plane[j, k, FILLS], plane[j, k, LAST]
                if (fills != before) | (last > fills):
                    if count == runs.shape[1]:
                        return 0, 0
                    runs[0, count], runs[1, count], before = (i * rows + j) * width + k, fills, fills
                    if last > fills:
                        cut[cuts, FILLS], cut[cuts, FIRST], cut[cuts, LAST] = fills, plane[j, k, FIRST], last
                        cut[cuts, INDEX], cut[cuts, INDEX + 1], cut[cuts, INDEX + 2] = i, j, k
                        runs[2, cuts], cuts, before = count, cuts + 1, -2
                    count += 1
                plane[j, k, FILLS] = plane[j, k, LAST] = -1
                k = width if k >= spans[j, 1] else max(k + 1, spans[j, 0])
    return count, cuts


@inline
def neighbours(cut: Any, cell: int, offsets: Any, starts: Any) -> tuple[int, int]:
    """The range of a cell's list in `Bins`."""
    n = offsets[0, cut[cell, INDEX]] + offsets[1, cut[cell, INDEX + 1]] + offsets[2, cut[cell, INDEX + 2]]
    return starts[n], starts[n + 1]


@inline
def _depth(solids: Any, s: int, points: Any, n: int) -> tuple[float, float, float]:
    """Roughly how far a point is outside a solid's quadric, and outside its box, and the length of the gradient."""
    value, steepness, outside = solids[s, CONSTANT], 0.0, -math.inf
    for axis in range(3):
        along, at = section(solids, s, axis), points[n, axis]
        value += term(along, at)
        steepness += slope(along, at) * slope(along, at)
        outside = max(outside, max(along[0] - at, at - along[1]))
    return value / math.sqrt(steepness) if steepness > 0 else -math.inf, outside, math.sqrt(steepness)


def _survey(
    solids: Any, cut: Any, ends: Any, offsets: Any, starts: Any, listed: Any, points: Any, gaps: Any, sides: Any
) -> None:
    """For each cell cut by a gently curved surface, writes how many cells from that the nearest other surface is,
    up to `CLEARANCE`, and the (2, cell) solids that lie `CLEARANCE` cells to either side. `points` (3, 3) is scratch.
    """
    for cell in range(cut.shape[0]):
        s, width, gentle = cut[cell, LAST], 0.0, True
        for axis in range(3):
            lower, upper, _, square, linear = section(solids, s, axis)
            low, high = ends[axis, 0, cut[cell, INDEX + axis]], ends[axis, 1, cut[cell, INDEX + axis]]
            points[2, axis], width = (low + high) / 2, max(width, high - low)
            if square == 0 or linear != 0:
                gentle &= not (low < lower < high or low < upper < high)
        if not gentle:
            continue
        depth, _, steepness = _depth(solids, s, points, 2)
        if steepness < 6 * width:  # twice the radius of curvature
            continue
        # Judging from the surface itself treats the cells on its two sides alike.
        for axis in range(3):
            normal = slope(section(solids, s, axis), points[2, axis]) / steepness
            points[2, axis] -= depth * normal
            points[0, axis] = points[2, axis] - CLEARANCE * width * normal
            points[1, axis] = points[2, axis] + CLEARANCE * width * normal
        gaps[cell] = CLEARANCE
        first, last = neighbours(cut, cell, offsets, starts)
        for entry in range(first, last):
            other, near = listed[entry], True
            for axis in range(3):
                along = section(solids, other, axis)
                near &= (along[0] - 2 * width < points[2, axis]) & (points[2, axis] < along[1] + 2 * width)
            for n in range(2 + (other != s) if near else 0):
                depth, outside, _ = _depth(solids, other, points, n)
                if n == 2:
                    gaps[cell] = min(gaps[cell], abs(max(depth, outside)) / width)
                elif max(depth, outside) <= 0:
                    sides[n, cell] = other


classify, survey = TupleKernel(_classify), TupleKernel(_survey)
