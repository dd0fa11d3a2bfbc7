"""Parallel surfaces of a mesh: each facet moves along its own normal, by the same height.

Where one step takes a vertex to all its facets' new planes, they keep it in common, as in a mitred joint. Elsewhere the
facets part, and strips along the edges and a fan at the vertex close the gaps. In a hollow they overlap, which only
raises the winding number.
"""

from typing import NamedTuple, Self

import numpy as np

from parfdtd.geometry.freeform.triangles.topology import normals

_EVEN = 0.02  # by which a mitre may leave a facet's height out
_LONGEST_MITRE = 1.75  # heights: just over that at a cube's corner
_RIDGE = 0.01  # keeps a vertex from sliding along a surface that is nearly flat
_REFINEMENTS = 4  # of a mitre, to undo the ridge where the facets do settle it
_CANCELLED = 1e-3  # a sum of normals that is this short, for each of its terms, has no direction
_SLIVER = 2.0**11  # quanta across: single precision leaves a narrower facet no normal


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))


def _sums(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of (facet, corner, any) values, by the (facet, corner) numbers of their groups."""
    columns = values.reshape(groups.size, -1).T
    return np.stack([np.bincount(groups.ravel(), column) for column in columns], axis=1)


def _bisectors(groups: np.ndarray, weights: np.ndarray, facing: np.ndarray, outward: np.ndarray) -> np.ndarray:
    """Each group's mean normal. At a knife's edge the normals cancel, and the way `outward` in the facets serves."""
    mean = _sums(groups, weights * facing)
    has_direction = np.linalg.norm(mean, axis=1, keepdims=True) > _CANCELLED * _sums(groups, weights)
    return _unit(np.where(has_direction, mean, _sums(groups, weights * outward)))


def _mitres(vertices: np.ndarray, angles: np.ndarray, facing: np.ndarray, start: np.ndarray) -> np.ndarray:
    """For each vertex, the step that has most nearly a unit part along each of its facets' normals."""
    products = _sums(vertices, (angles * facing)[..., None] * facing[..., None, :]).reshape(-1, 3, 3)
    wanted = _sums(vertices, angles * facing)[..., None]
    inverse = np.linalg.inv(products + _RIDGE * (_sums(vertices, angles)[..., None] + _CANCELLED) * np.eye(3))
    steps = start[..., None]
    for _ in range(_REFINEMENTS):
        steps = steps + inverse @ (wanted - products @ steps)
    return steps[..., 0]


def _edge_numbers(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (edge, 2) vertices, rising, and the edge from each (facet, corner) to the next corner."""
    ends = np.sort([corners, np.roll(corners, -1, axis=1)], axis=0).astype(np.int64)
    count = corners.max() + 1
    keys, numbers = np.unique(ends[0] * count + ends[1], return_inverse=True)
    return np.column_stack(np.divmod(keys, count)), numbers.reshape(corners.shape)


class Offsets(NamedTuple):
    """A family of surfaces with the same facets. That at some height has its vertices at `feet + height * steps`."""

    feet: np.ndarray
    steps: np.ndarray
    corners: np.ndarray  # (facet, 3), as indices of those

    @classmethod
    def of(cls, triangles: np.ndarray) -> Self:
        """From (triangle, corner, axis) positions in whole quanta. A shared vertex must have the same ones."""
        points, vertices = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
        vertices = vertices.reshape(-1, 3)
        triangles = triangles.astype(float)
        sides = np.roll(triangles, -1, axis=1) - triangles
        doubled_areas = normals(triangles)
        is_wide = np.linalg.norm(doubled_areas, axis=1) > _SLIVER * np.linalg.norm(sides, axis=2).max(axis=1)
        facing = np.broadcast_to(_unit(doubled_areas)[:, None], sides.shape)
        ahead = _unit(sides)
        behind = np.roll(ahead, 1, axis=1)
        counts = np.broadcast_to(is_wide[:, None, None], (len(sides), 3, 1))
        angles = counts * np.arccos(np.clip(-(ahead * behind).sum(axis=2, keepdims=True), -1, 1))

        apexes = _bisectors(vertices, angles, facing, behind - ahead)
        mitres = _mitres(vertices, angles, facing, apexes)
        is_uneven = counts[..., 0] & (abs((mitres[vertices] * facing).sum(axis=2) - 1) > _EVEN)
        parts = (_sums(vertices, is_uneven)[:, 0] > 0) | (np.linalg.norm(mitres, axis=1) > _LONGEST_MITRE)
        ends, edges = _edge_numbers(vertices)
        ridges = _bisectors(edges, counts.astype(float), facing, np.cross(ahead, facing))

        # The new vertices: one for each old one, then for each corner of a facet, then for each end of an edge.
        feet = np.concatenate([points, points[vertices.ravel()], points[ends.ravel()]])
        steps = np.concatenate(
            [np.where(parts[:, None], apexes, mitres), facing.reshape(-1, 3), np.repeat(ridges, 2, axis=0)]
        )
        own = np.where(
            parts[vertices] & counts[..., 0], len(points) + np.arange(vertices.size).reshape(-1, 3), vertices
        )
        following, next_own = np.roll(vertices, -1, axis=1), np.roll(own, -1, axis=1)
        first_end = len(points) + vertices.size + 2 * edges
        has_ridge = ridges[edges].any(axis=2)
        start = np.where(parts[vertices] & has_ridge, first_end + (vertices > following), vertices)
        stop = np.where(parts[following] & has_ridge, first_end + (following > vertices), following)
        closing = [(next_own, own, start), (next_own, start, stop), (own, vertices, start), (following, next_own, stop)]
        corners = np.concatenate([own, *(np.stack(three, axis=2).reshape(-1, 3) for three in closing)])
        corners = corners[(corners != np.roll(corners, 1, axis=1)).all(axis=1)]
        used, corners = np.unique(corners, return_inverse=True)
        return cls(feet[used], steps[used], corners.reshape(-1, 3))

    def at(self, height: float) -> np.ndarray:
        """As (triangle, corner, axis)."""
        return np.asarray((self.feet + height * self.steps)[self.corners])

    def between(self, lower: float, upper: float) -> np.ndarray:
        """The closed surface around what lies between two heights, facing outward."""
        ends, edges = _edge_numbers(self.corners)
        net = _sums(edges, np.sign(np.roll(self.corners, -1, axis=1) - self.corners))[:, 0]
        start, stop = np.repeat(np.where(net[:, None] > 0, ends, ends[:, ::-1]), abs(net).astype(int), axis=0).T
        low, high = (self.feet + height * self.steps for height in (lower, upper))
        rim = [
            np.stack(three, axis=1)
            for three in ((high[stop], high[start], low[start]), (high[stop], low[start], low[stop]))
        ]
        return np.concatenate([high[self.corners], low[self.corners[:, ::-1]], *rim])
