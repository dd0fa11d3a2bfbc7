"""How the triangles of a surface join: shared vertices, repeated facets, edges, and patches that can be oriented."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.geometry.freeform.noise import scramble

_FACETS_AT_A_TIME = 2**13


class Facets(NamedTuple):
    """Triangles, no two of which have the same corners."""

    points: np.ndarray  # (vertex, axis), in whole quanta
    corners: np.ndarray  # (facet, 3), as indices of points
    origin: np.ndarray  # the place of each one's first copy in the file, or -1 if it is not there as it stands
    copies: np.ndarray  # how often it is saved
    net: np.ndarray  # the copies that turn as `corners` does, less the others

    def only(self, chosen: np.ndarray | slice) -> "Facets":
        return Facets(self.points, *(column[chosen] for column in self[1:]))

    def positions(self, chosen: np.ndarray | slice) -> np.ndarray:
        """As (facet, corner, axis)."""
        return self.points.take(self.corners[chosen], axis=0).astype(float)

    def _normals(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some facets at a time, each as (axis, facet): their first corners, and their `normals`."""
        for first in range(0, len(self.corners) + 1, _FACETS_AT_A_TIME):
            corners = self.points.take(self.corners[first : first + _FACETS_AT_A_TIME], axis=0)
            start, one, two = corners.transpose(1, 2, 0).astype(float, order="C")
            one -= start
            two -= start
            yield start, np.array([one[a - 2] * two[a - 1] - one[a - 1] * two[a - 2] for a in range(3)])

    def areas(self) -> np.ndarray:
        return np.concatenate([np.sqrt((own * own).sum(axis=0)) / 2 for _, own in self._normals()])

    def volumes(self, apex: np.ndarray) -> np.ndarray:
        """Of the cone from a point to each facet. Those of a closed surface that faces outward add up to its own."""
        return np.concatenate([((start - apex[:, None]) * own).sum(axis=0) / 6 for start, own in self._normals()])


class Edges(NamedTuple):
    """Side 3n + k runs from corner k of facet n to the next corner."""

    pairs: np.ndarray  # (2, edge): the sides on each edge that exactly two facets share
    free: np.ndarray  # the sides that are alone on their edges
    crowded: np.ndarray  # the sides at junctions, which are the edges of three facets or more
    junction: np.ndarray  # the number of each of those sides' junction, rising


class Patches(NamedTuple):
    """The pieces into which junctions and free edges cut a surface."""

    total: int
    patch: np.ndarray  # of each facet
    turn: np.ndarray  # 1 or -1, by which each facet agrees with the rest of its patch; 0 in a one-sided patch


def normals(triangles: np.ndarray) -> np.ndarray:
    """Of (triangle, corner, axis) positions. Each is twice as long as its triangle's area."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def box_around(points: np.ndarray) -> np.ndarray:
    """The (2, axis) corners around (point, axis) positions."""
    return np.array([(along.min(), along.max()) for along in points.T], float).T


def components(count: int, one: np.ndarray, two: np.ndarray) -> tuple[int, np.ndarray]:
    """How many connected parts a graph of `count` nodes has, and the part of each node."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return connected_components(coo_array((np.ones(len(one), bool), (one, two)), (count, count)), directed=False)


def _keys(rows: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row of three whole numbers."""
    one, two, three = (column.astype(np.uint32).astype(np.uint64) for column in rows.T)
    return scramble(one << np.uint64(32) | two) + three


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, in their own order, and each row's kind."""
    keys = _keys(rows)
    order = np.argsort(keys).astype(np.int32)
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])
    first = np.empty(len(rows), np.int32)
    first[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(rows)))
    leads = first == np.arange(len(rows), dtype=np.int32)
    return np.flatnonzero(leads), (np.cumsum(leads, dtype=np.int32) - 1)[first]


def indexed(parts: Iterable[np.ndarray]) -> Facets:
    """From (corner, axis, triangle) positions in whole quanta."""
    points, corners = [], []
    count = 0
    for part in parts:
        rows = part.transpose(2, 0, 1).reshape(-1, 3)
        first, kind = _distinct(rows)
        points.append(rows.take(first, axis=0))
        corners.append(kind + count)
        count += len(first)
    first, kind = _distinct(every := np.concatenate(points))
    saved = kind[np.concatenate(corners)].reshape(-1, 3)
    del points, corners
    once = np.ones(len(saved), np.int32)
    return merged(Facets(every.take(first, axis=0), saved, np.arange(len(saved), dtype=np.int32), once, once))


def joined(parts: Sequence[Facets]) -> Facets:
    """The points of the last must start with those of the others."""
    return Facets(parts[-1].points, *map(np.concatenate, zip(*(part[1:] for part in parts), strict=True)))


def merged(facets: Facets) -> Facets:
    """With the facets that have the same corners made one, and without those that have a corner twice."""
    one, two, three = facets.corners.T
    proper = (one != two) & (two != three) & (three != one)
    facets = facets if proper.all() else facets.only(proper)
    one, two, three = facets.corners.T
    least, most = np.minimum(np.minimum(one, two), three), np.maximum(np.maximum(one, two), three)
    first, kind = _distinct(np.array([least, most, one ^ two ^ three]).T)
    if len(first) == len(kind):
        return facets
    turn = 2 * (facets.corners < facets.corners[:, [1, 2, 0]]).sum(axis=1) - 3
    copies = np.bincount(kind, facets.copies).astype(np.int32)
    net = (np.bincount(kind, facets.net * turn) * turn[first]).astype(np.int32)
    return facets.only(first)._replace(copies=copies, net=net)


def ends_of(facets: Facets, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices at which some sides start and stop."""
    facet, corner = np.divmod(sides, 3)
    return facets.corners[facet, corner], facets.corners[facet, (corner + 1) % 3]


def edges_of(facets: Facets) -> Edges:
    starts, stops = facets.corners, facets.corners[:, [1, 2, 0]]
    keys = np.minimum(starts, stops).astype(np.int64).ravel()
    keys *= len(facets.points)
    keys += np.maximum(starts, stops).ravel()
    order = np.argsort(keys, kind="stable").astype(np.int32)
    keys = keys[order]
    first = np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)]).astype(np.int32)
    del keys
    counts = np.diff(first, append=np.int32(len(order)))
    paired = first[counts == 2]
    crowds = counts[counts > 2]
    pairs = np.array([order[paired], order[paired + 1]])
    crowded = order[np.repeat(counts > 2, counts)]
    return Edges(pairs, order[first[counts == 1]], crowded, np.repeat(np.arange(len(crowds)), crowds))


def patches_of(facets: Facets, edges: Edges) -> Patches:
    """Neighbours agree if they run along their edge in opposite directions."""
    starts = facets.corners.ravel()[edges.pairs]
    agree, (one, two) = starts[0] != starts[1], edges.pairs // 3
    del starts
    count, piece = components(len(facets.corners), one[agree], two[agree])
    # Each piece is a node as it stands, and another when turned over. A patch then makes two connected parts.
    one, two = piece[one[~agree]], piece[two[~agree]]
    _, part = components(2 * count, np.append(one, one + count), np.append(two + count, two))
    standing, turned = part.reshape(2, count)
    labels, patch = np.unique(np.minimum(standing, turned), return_inverse=True)
    return Patches(len(labels), patch.astype(np.int32)[piece], np.sign(turned - standing).astype(np.int8)[piece])
