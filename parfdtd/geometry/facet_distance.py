"""Signed distance from a mesh: from its triangles in 3D, and from the segments of its section in 2D.

Facets are (n, corner, 3), with three corners or two. A segment's normal is to the right of it, seen from +z.
"""

from functools import cached_property
from itertools import chain

import numpy as np

from parfdtd.geometry.distance import Nearness, Surface, dot

_TIE = 1e-7  # of the spacing: distances that differ by no more are equal
_POINTS_AT_ONCE = 2**13
_UP = np.array([0.0, 0.0, 1.0])


def section(triangles: np.ndarray) -> np.ndarray:
    """The segments just above z = 0. An end that two share has the same bits in both."""
    above = triangles[:, :, 2] > 0
    cut = above.any(axis=1) & ~above.all(axis=1)
    triangles, above = triangles[cut], above[cut]
    rows = np.arange(len(triangles))
    ends = []
    for leaves in True, False:
        first = np.argmax((above == leaves) & (np.roll(above, -1, axis=1) != leaves), axis=1)
        high, low = (triangles[rows, (first + step) % 3] for step in ((0, 1) if leaves else (1, 0)))
        ends.append((low + (high - low) * (low[:, 2:] / (low[:, 2:] - high[:, 2:]))) * (1 - _UP))
    return np.stack(ends, axis=1)


def area_vectors(facets: np.ndarray) -> np.ndarray:
    """Along their normals. A segment's area is its length."""
    sides = facets[:, 1:] - facets[:, :1]
    return np.cross(sides[:, 0], sides[:, 1]) / 2 if facets.shape[1] == 3 else np.cross(sides[:, 0], _UP)


def rim_of(facets: np.ndarray) -> np.ndarray:
    """The (n, 2, 3) sides that belong to one facet alone. In 2D they have no length."""
    if not len(facets):
        return np.zeros((0, 2, 3))
    vertices, numbers = np.unique(facets.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    numbers = numbers.reshape(facets.shape[:2])
    sides = np.stack([numbers, np.roll(numbers, -1, axis=1) if facets.shape[1] == 3 else numbers], axis=2)
    sides = sides[numbers[:, 0] != numbers[:, -1]]
    distinct, counts = np.unique(np.sort(sides.reshape(-1, 2), axis=1), axis=0, return_counts=True)
    return vertices[distinct[counts == 1]]


def _from_segments(points: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The vector to each point from the nearest on its own segment."""
    along, offsets = ends - starts, points - starts
    part = dot(offsets, along) / np.maximum(dot(along, along), np.finfo(float).tiny)
    return offsets - np.clip(part, 0, 1)[:, None] * along


def _from_facets(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    result = _from_segments(points, facets[:, 0], facets[:, 1])
    if facets.shape[1] == 2:
        return result
    normals = area_vectors(facets)
    within = np.ones(len(points), bool)
    for corner in range(3):
        start, end = facets[:, corner], facets[:, corner - 2]
        within &= dot(np.cross(end - start, points - start), normals) > 0
        if corner:
            own = _from_segments(points, start, end)
            result = np.where((dot(own, own) < dot(result, result))[:, None], own, result)
    upright = normals * (dot(points - facets[:, 0], normals) / dot(normals, normals))[:, None]
    return np.where(within[:, None], upright, result)


class _Search:
    """Finds the facets that may be nearest to points, from the centres of their parts."""

    def __init__(self, facets: np.ndarray, spacing: float) -> None:
        from scipy.spatial import KDTree

        parts, owners = facets, np.arange(len(facets))
        centers, all_owners, radius = [], [], 0.0
        while len(parts):
            middles = parts.mean(axis=1)
            radii = np.linalg.norm(parts - middles[:, None], axis=2).max(axis=1)
            small = radii <= spacing
            centers.append(middles[small])
            all_owners.append(owners[small])
            radius = max(radius, radii[small].max(initial=0))
            parts, owners = self._bisected(parts[~small]), np.tile(owners[~small], 2)
        self._tree = KDTree(np.concatenate(centers))
        self._owners = np.concatenate(all_owners)
        self._radius = radius + 2 * _TIE * spacing
        self._facets = facets

    @staticmethod
    def _bisected(parts: np.ndarray) -> np.ndarray:
        """Across their longest sides."""
        rows = np.arange(len(parts))
        first = np.linalg.norm(np.roll(parts, -1, axis=1) - parts, axis=2).argmax(axis=1)
        second = (first + 1) % parts.shape[1]
        halves = np.array([parts, parts])
        halves[0, rows, first] = halves[1, rows, second] = (parts[rows, first] + parts[rows, second]) / 2
        return halves.reshape(-1, *parts.shape[1:])

    def clearance(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self._tree.query(points)[0] - self._radius)

    def pairs(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Numbers of points, ascending; numbers of facets; and the vectors from those to these."""
        lists = self._tree.query_ball_point(points, self._tree.query(points)[0] + self._radius, return_sorted=False)
        counts = np.fromiter(map(len, lists), int, len(lists))
        owners = self._owners[np.fromiter(chain.from_iterable(lists), int, counts.sum())]
        keys = np.unique(np.repeat(np.arange(len(points)), counts) * len(self._facets) + owners)
        point, facet = np.divmod(keys, len(self._facets))
        return point, facet, _from_facets(points[point], self._facets[facet])


def _least(values: np.ndarray, point: np.ndarray) -> np.ndarray:
    return np.minimum.reduceat(values, np.flatnonzero(np.diff(point, prepend=-1)))


class FacetSurface(Surface):
    """`spacing` is about how far from it the points will lie. It changes no result."""

    def __init__(self, facets: np.ndarray, rim: np.ndarray, is_closed: bool, spacing: float) -> None:
        vectors = area_vectors(facets)
        areas = np.sqrt(dot(vectors, vectors))
        kept = areas > (_TIE * spacing) ** (facets.shape[1] - 1)
        self.facets = facets[kept]
        self.areas = areas[kept]
        self.normals = vectors[kept] / self.areas[:, None]
        self.is_closed = is_closed
        self._spacing = spacing
        self._rim = _Search(rim, spacing) if len(rim) else None

    @cached_property
    def _search(self) -> _Search:
        return _Search(self.facets, self._spacing)

    def clearance(self, points: np.ndarray) -> np.ndarray:
        return self._search.clearance(points)

    def locate(self, points: np.ndarray) -> Nearness:
        if not len(points):
            return Nearness.closed(np.zeros(0), points)
        parts = [self._locate(points[n : n + _POINTS_AT_ONCE]) for n in range(0, len(points), _POINTS_AT_ONCE)]
        return Nearness(*map(np.concatenate, zip(*parts, strict=True)))

    def _locate(self, points: np.ndarray) -> Nearness:
        tie = _TIE * self._spacing
        point, facet, vectors = self._search.pairs(points)
        lengths = np.sqrt(dot(vectors, vectors))
        distance = _least(lengths, point)
        above = dot(vectors, self.normals[facet])
        # Of the facets that share the nearest corner or side, the one that faces the point most squarely has its sign.
        order = np.lexsort((-abs(above), lengths > distance[point] + tie, point))
        best = order[np.flatnonzero(np.diff(point, prepend=-1))]
        above, normal = above[best], self.normals[facet[best]]
        found = Nearness.closed(np.copysign(distance, above), normal)
        if not self._rim:
            return found
        point, _, vectors = self._rim.pairs(points)
        from_rim = np.sqrt(_least(dot(vectors, vectors), point))
        beyond = from_rim <= distance + tie
        height = np.where(beyond, above, found.height)
        return Nearness(height, normal, np.where(beyond, -1, 1) * np.sqrt(np.maximum(from_rim**2 - height**2, 0)))
