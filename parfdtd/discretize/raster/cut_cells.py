"""Kernels that find which solids fill or cut each cell, and what lies around the curved surfaces.

Cells are all combinations of `ends` (axis, 2, index). A quadric is a sum of one term for each axis, so its least and
greatest values in a cell are sums too: it fills the cell if the greatest is negative, and cuts it if only the least is.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.spatial_index import Bins
from parfdtd.engine.jit import Kernel, inline
from parfdtd.geometry.quadrics import Section, section, slope, term
from parfdtd.geometry.solids import CONSTANT

# A cell's cover: the last solid that fills it, and the first and last after that one that cut it.
FILLS, FIRST, LAST = range(3)
INDEX = 3  # a cut cell is listed as its cover, and then its three indices
COLUMNS = 6
CLEARANCE = 1.5  # cells from a surface, beyond which another counts as far away
_GENTLE = 3  # cells: the least radius of curvature of a gentle surface
_NEAR = 2  # cells from a surface, beyond which a solid's box is not looked at
_INSIDE, _OUTSIDE, _ON = range(3)  # the points that are surveyed
_UNLIKE_ANY = -2  # in place of a solid, so that the next cell starts a span


class CoverSpans(NamedTuple):
    """Spans of cells that one solid fills, in flat order. Each cut cell is a span of its own."""

    starts: np.ndarray
    solids: np.ndarray
    places: np.ndarray  # of each cut cell, among the spans
    cut: np.ndarray  # (cut cell, COLUMNS)

    @classmethod
    def with_room(cls, spans: int) -> "CoverSpans":
        starts, solids, places = np.empty((3, spans), np.int64)
        return cls(starts, solids, places, np.empty((spans, COLUMNS), np.int32))


class PlaneScratch(NamedTuple):
    """For one plane (j, k) of cells."""

    cover: np.ndarray  # (j, k, 3), which is all -1 between planes
    touched: np.ndarray  # (j, 2): the range of k that any solid has reached
    least: np.ndarray  # (k,): of the term along k of the solid in hand
    most: np.ndarray

    @classmethod
    def with_room(cls, rows: int, width: int) -> "PlaneScratch":
        cover = np.full((rows, width, 3), -1, np.int32)
        return cls(cover, np.empty((rows, 2), np.int64), np.empty(width), np.empty(width))


@inline
def _extremes(along: Section, low: float, high: float) -> tuple[float, float]:
    """The least and greatest of the quadric's term over an interval. Outside the solid's box it is infinite."""
    if high <= along.lower or low >= along.upper:
        return math.inf, math.inf
    start, stop = max(low, along.lower), min(high, along.upper)
    one, two = term(along, start), term(along, stop)
    # A quadric with a linear term has no turning point within its box.
    least = min(one, two, 0.0 if start < along.center < stop else math.inf)
    return least, max(one, two) if along.lower <= low and high <= along.upper else math.inf


@inline
def _rasterize(
    solids: np.ndarray, solid: int, ranges: np.ndarray, ends: np.ndarray, i: int, plane: PlaneScratch
) -> None:
    """Puts one solid over the cover of plane i."""
    cover = plane.cover
    least_i, most_i = _extremes(section(solids, solid, 0), ends[0, 0, i], ends[0, 1, i])
    first, last = cover.shape[1], 0
    for k in range(ranges[solid, 2, 0], ranges[solid, 2, 1] if least_i < math.inf else 0):
        plane.least[k], plane.most[k] = _extremes(section(solids, solid, 2), ends[2, 0, k], ends[2, 1, k])
        if plane.least[k] < math.inf:
            first, last = min(first, k), k + 1
    for j in range(ranges[solid, 1, 0], ranges[solid, 1, 1] if last else 0):
        least_j, most_j = _extremes(section(solids, solid, 1), ends[1, 0, j], ends[1, 1, j])
        least = solids[solid, CONSTANT] + least_i + least_j
        most = solids[solid, CONSTANT] + most_i + most_j
        if least == math.inf:
            continue
        plane.touched[j, 0] = min(plane.touched[j, 0], first)
        plane.touched[j, 1] = max(plane.touched[j, 1], last)
        for k in range(max(first, 0), last):  # the compiler then knows that k is not negative
            if most + plane.most[k] <= 0:
                cover[j, k, FILLS] = solid
            elif least + plane.least[k] < 0:
                if cover[j, k, LAST] <= cover[j, k, FILLS]:
                    cover[j, k, FIRST] = solid
                cover[j, k, LAST] = solid


def _classify(
    solids: np.ndarray, ranges: np.ndarray, ends: np.ndarray, planes: int, plane: PlaneScratch, spans: CoverSpans
) -> tuple[int, int]:
    """Writes the `spans`. Returns their count and that of the cut cells, or zeros if there is no room.

    `ranges` are from `index_ranges`.
    """
    cover, cut = plane.cover, spans.cut
    rows, width = cover.shape[:2]
    count, cuts = 0, 0
    before = _UNLIKE_ANY  # the solid of the span in hand
    for i in range(planes):
        for j in range(rows):
            plane.touched[j, 0], plane.touched[j, 1] = width, 0
        for solid in range(solids.shape[0]):
            if ranges[solid, 0, 0] <= i < ranges[solid, 0, 1]:
                _rasterize(solids, solid, ranges, ends, i, plane)

        for j in range(rows):
            k = 0
            while k < width:
                fills, last = cover[j, k, FILLS], cover[j, k, LAST]
                if (fills != before) | (last > fills):
                    if count == len(spans.starts):
                        return 0, 0
                    spans.starts[count] = (i * rows + j) * width + k
                    spans.solids[count] = before = fills
                    if last > fills:
                        cut[cuts, FILLS], cut[cuts, FIRST], cut[cuts, LAST] = fills, cover[j, k, FIRST], last
                        cut[cuts, INDEX], cut[cuts, INDEX + 1], cut[cuts, INDEX + 2] = i, j, k
                        spans.places[cuts] = count
                        cuts += 1
                        before = _UNLIKE_ANY
                    count += 1
                cover[j, k, FILLS] = cover[j, k, LAST] = -1
                # Of the untouched cells at either end of the row, only the first can start a span.
                k = width if k >= plane.touched[j, 1] else max(k + 1, plane.touched[j, 0])
    return count, cuts


@inline
def neighbours(cut: np.ndarray, cell: int, bins: Bins) -> tuple[int, int]:
    """The range of a cut cell's solids in `bins.listed`."""
    offsets = bins.offsets
    n = offsets[0, cut[cell, INDEX]] + offsets[1, cut[cell, INDEX + 1]] + offsets[2, cut[cell, INDEX + 2]]
    return bins.starts[n], bins.starts[n + 1]


@inline
def _distances(solids: np.ndarray, solid: int, point: np.ndarray) -> tuple[float, float, float]:
    """Roughly how far a point is outside a solid's quadric, and outside its box, and the length of the gradient."""
    value = solids[solid, CONSTANT]
    squares = 0.0
    outside = -math.inf
    for axis in range(3):
        along = section(solids, solid, axis)
        at = point[axis]
        value += term(along, at)
        squares += slope(along, at) * slope(along, at)
        outside = max(outside, max(along.lower - at, at - along.upper))
    gradient = math.sqrt(squares)
    return value / gradient if squares > 0 else -math.inf, outside, gradient


def _survey(
    solids: np.ndarray,
    cut: np.ndarray,
    ends: np.ndarray,
    bins: Bins,
    points: np.ndarray,
    gaps: np.ndarray,
    sides: np.ndarray,
) -> None:
    """For each cell cut by a gently curved surface, writes how many cells from that the nearest other surface is,
    up to `CLEARANCE`, and the (2, cell) solids that lie `CLEARANCE` cells to either side. `points` (3, 3) is scratch.
    """
    for cell in range(cut.shape[0]):
        solid = cut[cell, LAST]
        width = 0.0
        has_flat_side = False
        for axis in range(3):
            along = section(solids, solid, axis)
            low, high = ends[axis, 0, cut[cell, INDEX + axis]], ends[axis, 1, cut[cell, INDEX + axis]]
            points[_ON, axis] = (low + high) / 2
            width = max(width, high - low)
            if along.square == 0 or along.linear != 0:
                has_flat_side |= low < along.lower < high or low < along.upper < high
        if has_flat_side:
            continue
        depth, _, gradient = _distances(solids, solid, points[_ON])
        if gradient < 2 * _GENTLE * width:  # the gradient is twice the radius of curvature
            continue
        # Judging from the surface itself treats the cells on its two sides alike.
        for axis in range(3):
            normal = slope(section(solids, solid, axis), points[_ON, axis]) / gradient
            points[_ON, axis] -= depth * normal
            points[_INSIDE, axis] = points[_ON, axis] - CLEARANCE * width * normal
            points[_OUTSIDE, axis] = points[_ON, axis] + CLEARANCE * width * normal
        gaps[cell] = CLEARANCE
        first, last = neighbours(cut, cell, bins)
        for other in bins.listed[first:last]:
            near = True
            for axis in range(3):
                along = section(solids, other, axis)
                at = points[_ON, axis]
                near &= (along.lower - _NEAR * width < at) & (at < along.upper + _NEAR * width)
            if not near:
                continue
            for side in range(_INSIDE, _OUTSIDE + 1):
                depth, outside, _ = _distances(solids, other, points[side])
                if max(depth, outside) <= 0:
                    sides[side, cell] = other
            if other != solid:
                depth, outside, _ = _distances(solids, other, points[_ON])
                gaps[cell] = min(gaps[cell], abs(max(depth, outside)) / width)


classify = Kernel(_classify)
survey = Kernel(_survey)
