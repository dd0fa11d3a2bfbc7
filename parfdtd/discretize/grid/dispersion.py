"""Plane waves as Yee's grid carries them through vacuum."""

from dataclasses import dataclass

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Mesh

SLOWEST = 0.5 * C0  # the group velocity at the cutoff
_RINGING = 80  # radians at the cutoff, after which the response of `passband` is below 1e-5


def passband(fraction: np.ndarray) -> np.ndarray:
    """A smooth filter, of frequency over its cutoff. It is within 1e-6 of 1 up to a half, and of 0 from 1."""
    from scipy.special import erfc

    return erfc(13.4 * (fraction - 0.75)) / 2


def ringing(cutoff: float) -> float:
    """How far `passband` spreads an instant, to either side."""
    return _RINGING / cutoff


@dataclass(frozen=True, eq=False)
class Lattice:
    """Directions are unit vectors along a last axis of three. Frequencies are angular."""

    spacing: np.ndarray  # 0 along an axis that is absent or graded, where no correction is made
    step: float

    @classmethod
    def of(cls, mesh: Mesh, step: float) -> "Lattice":
        return cls(np.array([*(line.finest * line.uniform for line in mesh.lines), 0, 0][:3]), step)

    def _slopes(self, k: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The wave vector that the grid's differences see, over k."""
        return direction * np.sinc(np.asarray(k)[..., None] * direction * self.spacing / (2 * np.pi))

    def _largest(self, direction: np.ndarray) -> np.ndarray:
        return 2.8 / np.maximum(abs(direction * self.spacing).max(axis=-1), C0 * self.step)

    def frequency(self, k: np.ndarray, direction: np.ndarray) -> np.ndarray:
        sine = C0 * self.step / 2 * k * np.linalg.norm(self._slopes(k, direction), axis=-1)
        return 2 / self.step * np.arcsin(np.minimum(sine, 1))

    def speed(self, k: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The group velocity along the direction."""
        slopes = self._slopes(k, direction)
        rise = (slopes * direction * np.cos(k[..., None] * direction * self.spacing / 2)).sum(axis=-1)
        return C0 * rise / np.linalg.norm(slopes, axis=-1) / np.cos(self.frequency(k, direction) * self.step / 2)

    def wavenumber(self, frequency: np.ndarray | float, direction: np.ndarray) -> np.ndarray:
        """Beyond what the grid can carry, it stays finite and means nothing."""
        k = seen = 2 / (C0 * self.step) * np.sin(np.minimum(frequency * self.step, np.pi) / 2)
        for _ in range(100):
            before = k
            k = np.minimum(seen / np.linalg.norm(self._slopes(k, direction), axis=-1), self._largest(direction))
            if np.allclose(k, before, rtol=1e-13, atol=0):
                break
        return k

    def cutoff(self, direction: np.ndarray) -> float:
        """The frequency up to which a wave keeps the speed `SLOWEST`."""
        k = np.linspace(0, self._largest(direction), 100)
        frequency = self.frequency(k, direction)
        return float(frequency[(self.speed(k, direction) >= SLOWEST) & (frequency * self.step < 2.8)][-1])

    def fields(self, k: np.ndarray, direction: np.ndarray, polarization: np.ndarray) -> np.ndarray:
        """The six fields of a wave of unit E, along a last axis. They lean slightly, to stay free of divergence."""
        along = self._slopes(k, direction)
        along /= np.linalg.norm(along, axis=-1, keepdims=True)
        e = polarization - along * (along * polarization).sum(axis=-1, keepdims=True)
        e /= np.linalg.norm(e, axis=-1, keepdims=True)
        return np.concatenate([e, np.cross(along, e)], axis=-1)
