"""What the moment methods for strips share: the incident wave and the far field.

The unknown is P, the polarization over ε₀, which scatters E = (k² + ∇∇·) G ∗ P with G = −j H₀⁽²⁾(kρ) / 4.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0, y0

from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.reference.arguments import check_choice, numbers, positive

ANGLES_AT_ONCE = 256


def green(phase: np.ndarray) -> np.ndarray:
    """G at kρ = `phase`, and 0 in place of its singularity."""
    return np.where(phase > 0, -0.25 * y0(phase), 0) - 0.25j * j0(phase)


class Strip(ABC):
    """A subclass sets `_coefficients`, the amplitudes of its basis functions."""

    _coefficients: np.ndarray

    def __init__(self, frequency: float, mode: str, incidence: float) -> None:
        check_choice("mode", mode, "TM", "TE")
        self._electric = mode == "TM"
        self._wavenumber = 2 * np.pi * positive("frequency", frequency) / C0
        self._incidence = np.radians(numbers("incidence", incidence))
        if self._incidence.ndim:
            raise InputError(f"incidence = {incidence!r}: give one angle, and make an object for each")

    def far_field(self, phi: ArrayLike) -> np.ndarray:
        """The limit of √ρ exp(jkρ) times the scattered Ez (TM) or Ephi (TE), shaped like phi."""
        angles = np.radians(numbers("phi", phi))
        k = self._wavenumber
        parts = np.array_split(angles.ravel(), angles.size // ANGLES_AT_ONCE + 1)
        moments = np.concatenate([self._moments(part) @ self._coefficients for part in parts])
        return -0.25j * k**2 * np.sqrt(2j / (np.pi * k)) * moments.reshape(angles.shape)

    def rcs(self, phi: ArrayLike) -> np.ndarray:
        """The scattering width in m. Backscatter is at phi = incidence − 180."""
        return 2 * np.pi * abs(self.far_field(phi)) ** 2

    def _incident(self) -> np.ndarray:
        """The incident E, tested with each basis function."""
        return (1 if self._electric else -1) * self._moments(self._incidence[None] + np.pi)[0]

    @abstractmethod
    def _moments(self, phi: np.ndarray) -> np.ndarray:
        """The integral of exp(jk r̂·r) times each function's z (TM) or phi (TE) part: (phi in radians, function)."""
