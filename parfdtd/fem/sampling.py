"""The solution and its gradient at given points."""

import numpy as np

from parfdtd.fem.space import Space
from parfdtd.fem.triangulation import LAST, NEXT, cross

_NEAR = np.array([1e-5, 2e-4])  # of a straight and a curved triangle's height: a point so close to a side is on it
_RIDGE = 3e-5
_AT_A_TIME = 4096  # elements


def _barycentric(space: Space, triangles: np.ndarray, points: np.ndarray, curved: bool) -> np.ndarray:
    mesh = space.triangulation
    corners = mesh.points[mesh.vertices[triangles]] - points[:, None]
    areas = cross(corners[:, NEXT], corners[:, LAST])
    weights = areas / areas.sum(axis=1, keepdims=True)
    bent = np.flatnonzero(mesh.bent[triangles]) if curved else np.zeros(0, int)
    corners = corners[bent]
    bulges = 4 * mesh.bulges[triangles[bent]]
    for _ in range(6 if len(bent) else 0):  # Newton's method
        w = weights[bent, :, None]
        miss = (w * corners + w[:, NEXT] * w[:, LAST] * bulges).sum(axis=1)
        slopes = corners + w[:, NEXT] * bulges[:, LAST] + w[:, LAST] * bulges[:, NEXT]
        one, two = slopes[:, 1] - slopes[:, 0], slopes[:, 2] - slopes[:, 0]
        steps = np.array([cross(miss, two), cross(one, miss)]) / cross(one, two)
        weights[bent] -= np.column_stack([-steps.sum(axis=0), *steps])
    return weights


def _walk(space: Space, triangles: np.ndarray, points: np.ndarray) -> np.ndarray:
    """To the triangle that holds each point. In a Delaunay triangulation such a walk always arrives."""
    mesh = space.triangulation
    triangles = triangles.copy()
    going = np.arange(len(points))
    for _ in range(len(mesh.vertices)):
        weights = _barycentric(space, triangles[going], points[going], False)
        outside = weights.min(axis=1) < -1e-7
        if not len(going := going[outside]):
            break
        triangles[going] = mesh.neighbours[triangles[going], weights[outside].argmin(axis=1)]
    # Between a chord and its curve.
    weights = _barycentric(space, triangles, points, True)
    side = weights.argmin(axis=1)
    return np.where(
        (weights.min(axis=1) < 0) & mesh.bulges[triangles, side].any(axis=1),
        mesh.neighbours[triangles, side],
        triangles,
    )


class Sampler:
    """A point on an interface counts as in vacuum if either side is, or else in the material that was used first.

    `inside` numbers the points that are not in a conductor, and the other arrays are for those alone.
    """

    def __init__(self, space: Space, points: np.ndarray) -> None:
        self._space = space
        mesh = space.triangulation
        triangles = _walk(space, space.triangles[space.centroids.query(points)[1]], points)
        near = _NEAR[mesh.bent[triangles].astype(int)]
        close = np.flatnonzero(_barycentric(space, triangles, points, True).min(axis=1) < near)
        corners = mesh.points[mesh.vertices[triangles[close]]]
        sides = corners[:, NEXT] - corners
        heights = cross(sides[:, 0], sides[:, 1]) / np.linalg.norm(sides, axis=2).max(axis=1, initial=0)
        nudged = [
            points[close] + np.outer(2 * near[close] * heights, way)
            for way in ((1, 0.9), (-0.9, 1), (0.9, -1), (-1, -0.9))
        ]
        choices = np.array([_walk(space, triangles[close], moved) for moved in nudged])
        best = np.where(mesh.solved, mesh.materials, np.inf)[choices].argmin(axis=0)
        triangles[close] = choices[best, np.arange(len(close))]

        self.inside = np.flatnonzero(mesh.solved[triangles])
        self.points = points[self.inside]
        self.elements = space.element_of[triangles[self.inside]]
        self._local = _barycentric(space, triangles[self.inside], self.points, True)[:, 1:]
        self.nodes, self.materials = space.nodes[self.elements], space.materials[self.elements]
        self.shapes = space.shapes(self._local)[0]

    def shape_gradients(self) -> np.ndarray:
        """As (point, node, axis)."""
        slopes = self._space.shapes(self._local)[1]
        return slopes @ np.linalg.inv(np.einsum("pna,pnl->pal", self._space.positions[self.nodes], slopes))

    def values(self, solution: np.ndarray) -> np.ndarray:
        return (self.shapes * solution[self.nodes]).sum(axis=1)

    def gradients(self, solution: np.ndarray) -> np.ndarray:
        """As (point, axis), from a polynomial of one degree more, fitted to the nodes nearby in the same material.

        That gains an order over the element's own gradient.
        """
        space = self._space
        found = np.empty((len(self.elements), 2), complex)
        own = np.arange(len(space.nodes))[:, None]
        beside = np.where(
            (space.neighbours >= 0) & (space.materials[space.neighbours] == space.materials[own]), space.neighbours, own
        )
        i, j = np.array([(n - m, m) for n in range(space.order + 2) for m in range(n + 1)]).T
        # Where the nodes do not settle the highest terms, as across a thin layer, those are left out.
        ridge = np.diag(_RIDGE * (i + j > space.order))
        used, which = np.unique(self.elements, return_inverse=True)
        for first in range(0, len(used), _AT_A_TIME):
            elements = used[first : first + _AT_A_TIME]
            patch = np.column_stack([beside[elements], beside[beside[elements]].reshape(len(elements), -1)])
            nodes = space.nodes[patch].reshape(len(elements), -1)
            corners = space.positions[space.nodes[elements, :3]]
            middles = corners.mean(axis=1)
            inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
            local = (space.positions[nodes] - middles[:, None]) @ inverse
            weights = 1 / (1 + (local**2).sum(axis=2)) ** 2
            x, y = _powers(local)
            terms = x[..., i] * y[..., j] * weights[..., None]
            fitted = np.linalg.solve(terms.mT @ terms + ridge, terms.mT @ (solution[nodes] * weights)[..., None])[
                ..., 0
            ]
            chosen = np.flatnonzero((which >= first) & (which < first + _AT_A_TIME))
            at = which[chosen] - first
            x, y = _powers(np.einsum("pa,pal->pl", self.points[chosen] - middles[at], inverse[at]))
            slopes = np.array([i * x[:, i - 1] * y[:, j], j * x[:, i] * y[:, j - 1]])
            found[chosen] = np.einsum("pal,lp->pa", inverse[at], (slopes * fitted[at]).sum(axis=2))
        return found


def _powers(local: np.ndarray) -> np.ndarray:
    """From the 0th to the 3rd, of (..., 2) coordinates, as (2, ..., 4)."""
    along = np.moveaxis(local, -1, 0)
    return np.stack([np.ones_like(along), along, along * along, along * along * along], axis=-1)
