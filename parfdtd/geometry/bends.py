"""How the plies of a wavy laminate lean, so that the axes of an anisotropic one follow its faces."""

import math
from dataclasses import dataclass

import numpy as np

from parfdtd.constants import AXES
from parfdtd.geometry.freeform.relief import RandomHeight, SineHeight
from parfdtd.model import Laminate

_NUDGE = 1e-4  # of the wavelength, for central differences
_FINEST_TURN = 2.0**-8  # radians, to which turns are rounded so that a plate has few distinct ones


@dataclass(frozen=True, eq=False)
class PlyBend:
    """A `model.anisotropy.Bend`. Within each outermost ply the lean fades to none at the plate's flat face."""

    shape: Laminate
    origin: np.ndarray  # of the heights, in the unturned plate
    height: RandomHeight | SineHeight
    axes: tuple[int, ...]  # along which that varies
    outermost: tuple[float, float]  # the mean thicknesses of the first ply and the last

    @property
    def _normal(self) -> int:
        return AXES.index(self.shape.normal)

    def _turns_of(self, slopes: np.ndarray) -> np.ndarray:
        """The least that take the plate's normal to that of a surface with (n, 3) slopes."""
        sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
        turns = np.cross(slopes, np.eye(3)[self._normal]) * np.arctan(sizes) / np.where(sizes > 0, sizes, 1)
        return np.asarray((turns / _FINEST_TURN).round() * _FINEST_TURN @ self.shape.pose.matrix.T + 0.0)

    @property
    def box(self) -> np.ndarray:
        return self.shape.pose.around(np.transpose([self.shape.min, self.shape.max]))

    @property
    def steepest(self) -> np.ndarray:
        wavy = self.shape.waviness
        assert wavy
        slope = max(2 * math.pi * wavy.amplitude / wavy.wavelength, 2 * _FINEST_TURN)
        each = np.eye(3)[list(self.axes)]
        directions = np.vstack([each, each.sum(axis=0) / math.sqrt(len(each))])
        return self._turns_of(slope * np.vstack([directions, -directions]))

    def turns(self, points: np.ndarray) -> np.ndarray:
        wavy, normal = self.shape.waviness, self._normal
        assert wavy
        within = np.zeros((3, len(points)))
        within[: len(self.origin)] = (self.shape.pose.body(points) - self.origin).T
        depths = within[normal].copy()
        within[[axis not in self.axes for axis in range(3)]] = 0
        columns, which = np.unique(within, axis=1, return_inverse=True)
        slopes = np.zeros((columns.shape[1], 3))
        for axis in self.axes:
            nudge = _NUDGE * wavy.wavelength * np.eye(3)[:, [axis]]
            slopes[:, axis] = (self.height.at(columns + nudge) - self.height.at(columns - nudge)) / (2 * nudge.sum())

        heights = self.height.at(columns)[which]
        thickness = self.shape.max[normal] - self.shape.min[normal]
        shares = np.ones(len(points))
        for distances, plies in (
            (depths, self.outermost[0] + heights),
            (thickness - depths, self.outermost[1] - heights),
        ):
            np.minimum(shares, distances / np.where(plies > 0, plies, 1), out=shares, where=plies > 0)
        return self._turns_of(slopes[which] * np.maximum(shares, 0)[:, None])
