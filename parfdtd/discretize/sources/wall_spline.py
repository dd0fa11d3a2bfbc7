"""Interpolates a vector field between scattered samples and a smooth conducting wall.

It is the polyharmonic spline r**3 with a linear part: Duchon, "Splines minimizing rotation-invariant semi-norms in
Sobolev spaces". Besides the samples it meets the wall's conditions. There E is normal and has no divergence, and H is
tangential and has a normal curl. So a field that is linear is met exactly, and what vanishes at the wall does so.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Half

_STEP = 0.05  # cells to each side, over which a derivative is taken
# The variances below are relative to the spline's own uncertainty, which is about 0.1 midway between two samples.
_OF_SLOPES = 1e5  # so that a slope that nothing settles is zero
_OF_CONDITIONS = 1e-7  # so that conditions may repeat each other
_OF_HALF_OPEN = 0.1  # a cut cell's field is only first order, so the spline passes beside it


class Readings(NamedTuple):
    """Each is a sum over its terms, of the field at a position dotted with a vector. Positions are in cells."""

    positions: np.ndarray  # (reading, term, 3)
    vectors: np.ndarray

    @classmethod
    def single(cls, positions: np.ndarray, vectors: np.ndarray) -> "Readings":
        return cls(positions[:, None], vectors[:, None])

    def linear(self) -> np.ndarray:
        """What each gives for the three uniform fields, and the nine that rise along an axis."""
        slopes = np.einsum("rta,rtb->rab", self.positions, self.vectors)
        return np.hstack([self.vectors.sum(axis=1), slopes.reshape(-1, 9)])

    def covariance(self, other: "Readings") -> np.ndarray:
        one, two = self.positions.reshape(-1, 3), other.positions.reshape(-1, 3)
        squares = sum((one[:, None, axis] - two[:, axis]) ** 2 for axis in range(3))
        products = (
            squares * np.sqrt(squares) * np.einsum("ia,ja->ij", *(o.vectors.reshape(-1, 3) for o in (self, other)))
        )
        return products.reshape(*self.positions.shape[:2], *other.positions.shape[:2]).sum(axis=(1, 3))


def _tangents(normals: np.ndarray) -> np.ndarray:
    """Three for each normal, which span its plane and favour no direction in it."""
    return np.eye(3) - normals[:, :, None] * normals[:, None]


def _wall_conditions(half: Half, points: np.ndarray, normals: np.ndarray) -> Readings:
    if half is Half.H:
        return Readings.single(points, normals)
    return Readings.single(np.repeat(points, 3, axis=0), _tangents(normals).reshape(-1, 3))


def _slope_conditions(half: Half, point: np.ndarray, normal: np.ndarray, cell: np.ndarray) -> Readings:
    """`cell` has the cell's sides, which are infinite along an axis that the model lacks."""
    offsets = np.vstack([np.eye(3), -np.eye(3)])
    gradients = offsets * cell.min() / cell / (2 * _STEP)
    vectors = gradients[None]  # of the divergence
    if half is Half.H:
        vectors = np.concatenate([vectors, np.cross(_tangents(normal[None])[0, :, None], gradients)])
    return Readings(np.broadcast_to(point + _STEP * offsets * np.isfinite(cell), vectors.shape), vectors)


def spline_weights(
    half: Half, samples: Readings, sizes: np.ndarray, wall: np.ndarray, normals: np.ndarray, cell: np.ndarray
) -> np.ndarray:
    """As (the field's axis, sample), for the field at the origin. `sizes` are the samples' open fractions.

    `wall` and `normals` are (n, 3), and may be empty. Their last is the point of the wall that is nearest.
    """
    parts = [samples]
    if len(wall):
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        parts += [_wall_conditions(half, wall, normals), _slope_conditions(half, wall[-1], normals[-1], cell)]
    linear = np.vstack([part.linear() for part in parts])
    variances = np.full(len(linear), _OF_CONDITIONS)
    variances[: len(sizes)] = _OF_HALF_OPEN * (1 - sizes) / sizes
    covariance = np.block([[one.covariance(two) for two in parts] for one in parts]) + np.diag(variances)
    system = np.block([[covariance, linear], [linear.T, -np.eye(12) / _OF_SLOPES]])
    wanted = Readings.single(np.zeros((3, 3)), np.eye(3))
    right = np.vstack([*(part.covariance(wanted) for part in parts), wanted.linear().T])
    return np.linalg.solve(system, right)[: len(sizes)].T
