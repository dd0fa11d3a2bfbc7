"""Points on the curves along which the surfaces of two convex solids cross: one in each cell that a curve passes."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.solids import CENTER, CONSTANT, LINEAR, SQUARE
from parfdtd.geometry.surfaces import Convex

FACES = 7  # of a solid: the lower and the upper along each axis, and its quadric
_BEYOND = 4  # cells past the grid's ends
_NEWTON_STEPS = 5
_GRAZING = 0.05  # the sine of the least angle at which two surfaces cross
_SLACK = 1e-6  # of a cell


def dot(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """Along the last axis, with a rounding that does not depend on the arrays' shapes."""
    return np.asarray(one[..., 0] * two[..., 0] + one[..., 1] * two[..., 1] + one[..., 2] * two[..., 2])


class Quadrics(NamedTuple):
    """u · square u + linear · u + constant, where u is the position less the origin. It is negative within."""

    origins: np.ndarray
    squares: np.ndarray
    linears: np.ndarray
    constants: np.ndarray  # -inf for a face that a solid lacks

    @classmethod
    def of(cls, bodies: Sequence[Convex]) -> "Quadrics":
        """Indexed by solid and face."""
        solids = np.array([body.solid for body in bodies])
        matrices = np.array([body.pose.matrix for body in bodies])
        square, linear, center = solids[:, SQUARE:LINEAR], solids[:, LINEAR:CONSTANT], solids[:, CENTER:SQUARE]
        origins = np.array([body.pose.shift for body in bodies]) + dot(matrices, center[:, None])
        squares = np.zeros((len(bodies), FACES, 3, 3))
        squares[:, -1] = dot(matrices[:, :, None] * square[:, None, None], matrices[:, None])
        axes = matrices.swapaxes(1, 2)
        linears = np.concatenate([-axes, axes, dot(matrices, linear[:, None])[:, None]], axis=1)
        planes = (np.array([body.box for body in bodies]) - center[:, None]) * np.array([[1], [-1]])
        planes = np.where(((square == 0) | (linear != 0))[:, None], planes, -np.inf)
        curved = np.where(square.any(axis=1), solids[:, CONSTANT], -np.inf)
        constants = np.column_stack([planes.reshape(-1, FACES - 1), curved])
        return cls(np.repeat(origins[:, None], FACES, axis=1), squares, linears, constants)

    def take(self, *index: np.ndarray) -> "Quadrics":
        return Quadrics(*(own[index] for own in self))

    def _values(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With their gradients."""
        offsets = points - self.origins
        bent = dot(self.squares, offsets[..., None, :])
        return dot(offsets, bent + self.linears) + self.constants, 2 * bent + self.linears

    def planes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """To first order: the points' heights above the surfaces, and the outward normals."""
        values, slopes = self._values(points)
        sizes = np.maximum(np.sqrt(dot(slopes, slopes)), np.finfo(float).eps)
        return values / sizes, slopes / sizes[..., None]

    def may_pass(self, points: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Whether each surface may come within a radius of its point."""
        values, slopes = self._values(points)
        bend = np.sqrt((self.squares**2).sum(axis=(-1, -2)))
        return np.asarray(abs(values) <= np.sqrt(dot(slopes, slopes)) * radii + bend * radii**2)


def _cells(pairs: Quadrics, boxes: np.ndarray, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Those that both surfaces of a pair may pass, by halving its box: the pairs, and (n, 2, axis) corners."""
    nodes = [line.position(np.arange(-_BEYOND, line.cells + _BEYOND + 1)) for line in mesh.lines]
    ranges = np.zeros((len(boxes), 2, len(nodes)), int)
    for axis, along in enumerate(nodes):
        ranges[:, 0, axis] = np.searchsorted(along[1:], boxes[:, 0, axis] - _SLACK * mesh.lines[axis].finest)
        ranges[:, 1, axis] = np.searchsorted(along[:-1], boxes[:, 1, axis] + _SLACK * mesh.lines[axis].finest)
    owners = np.arange(len(boxes))
    while True:
        kept = (ranges[:, 0] < ranges[:, 1]).all(axis=1)
        owners, ranges = owners[kept], ranges[kept]
        corners = np.zeros((len(owners), 2, 3))
        for axis, along in enumerate(nodes):
            corners[..., axis] = along[ranges[..., axis]]
        radii = (0.5 + _SLACK) * np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
        kept = pairs.take(owners).may_pass(corners.mean(axis=1)[:, None], radii[:, None]).all(axis=1)
        owners, ranges = owners[kept], ranges[kept]
        if (ranges[:, 1] - ranges[:, 0] == 1).all():
            return owners, corners[kept]
        ends = np.stack([ranges[:, 0], ranges.sum(axis=1) // 2, ranges[:, 1]], axis=1)
        halves = np.array(list(product((0, 1), repeat=len(nodes))))[:, None] + np.array([[0], [1]])
        ranges = ends[:, halves, np.arange(len(nodes))].reshape(-1, 2, len(nodes))
        owners = np.repeat(owners, len(halves))


def seam_points(pairs: Quadrics, boxes: np.ndarray, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """For (pair, 2) surfaces, near (pair, 2, axis) boxes: the pair of each point, and the points.

    Each is the one nearest to the middle of its cell.
    """
    is_flat = ~pairs.squares.any(axis=(1, 2, 3))
    sines = np.linalg.norm(np.cross(pairs.linears[:, 0], pairs.linears[:, 1]), axis=1)
    is_same = np.all([(own[:, 0] == own[:, 1]).all(axis=tuple(range(1, own.ndim - 1))) for own in pairs[:3]], axis=0)
    crossing = np.flatnonzero(~is_same & ~(is_flat & (sines < _GRAZING)))
    owners, corners = _cells(pairs.take(crossing), boxes[crossing], mesh)
    owners = crossing[owners]
    own = pairs.take(owners)
    points = corners.mean(axis=1)
    for _ in range(_NEWTON_STEPS):
        heights, normals = own.planes(points[:, None])
        cosines = dot(normals[:, 0], normals[:, 1])[:, None]
        shares = (heights - cosines * heights[:, ::-1]) / np.maximum(1 - cosines**2, _GRAZING**2)
        points = points - (shares[..., None] * normals).sum(axis=1)
    slack = _SLACK * mesh.usual_cell
    kept = ((points > corners[:, 0] - slack) & (points < corners[:, 1] - slack))[:, : mesh.dimensions].all(axis=1)
    kept &= (abs(own.planes(points[:, None])[0]) < slack).all(axis=1) & (1 - cosines[:, 0] ** 2 > _GRAZING**2)
    return owners[kept], points[kept]
