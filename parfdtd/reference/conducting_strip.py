"""A perfectly conducting strip, by Galerkin's method in Chebyshev polynomials that carry the edge behaviour."""

import numpy as np
from scipy.special import j0

from parfdtd.errors import InputError
from parfdtd.reference.arguments import positive
from parfdtd.reference.strip import Strip, green

MOST_WAVELENGTHS = 200


class ConductingStrip(Strip):
    """Of no thickness, along x and centred on the origin.

    The incident wave travels `incidence` degrees from +x, with E = 1 V/m at the origin along +z ("TM") or 90 degrees
    further round ("TE").
    """

    def __init__(self, length: float, frequency: float, mode: str, incidence: float = 270) -> None:
        super().__init__(frequency, mode, incidence)
        half = positive("length", length) / 2
        size = self._wavenumber * half
        if size > np.pi * MOST_WAVELENGTHS:
            raise InputError(f"length = {length!r} is {size / np.pi:.4g} wavelengths: give at most {MOST_WAVELENGTHS}")
        count = int(size + 6 * size ** (1 / 3)) + 10
        angles = (np.arange(2 * count) + 0.5) * np.pi / (2 * count)
        self._phases = size * np.cos(angles)
        kernel = _kernel(size, angles)
        weight = np.pi / len(angles)
        # With x = half cos(angle), these are the functions times dx/d(angle).
        if self._electric:
            self._basis = half * weight * np.cos(np.outer(angles, np.arange(count)))
            matrix = self._wavenumber**2 * self._basis.T @ kernel @ self._basis
        else:
            n = np.arange(1, count + 1)
            self._basis = half * weight * np.sin(angles)[:, None] * np.sin(np.outer(angles, n))
            charge = weight * n * np.cos(np.outer(angles, n))
            matrix = self._wavenumber**2 * self._basis.T @ kernel @ self._basis - charge.T @ kernel @ charge
        self._coefficients = np.linalg.solve(matrix, -self._incident())

    def _moments(self, phi: np.ndarray) -> np.ndarray:
        moments = np.exp(1j * np.outer(np.cos(phi), self._phases)) @ self._basis
        return moments if self._electric else -np.sin(phi)[:, None] * moments


def _kernel(size: float, angles: np.ndarray) -> np.ndarray:
    """G between the nodes, with its logarithm as a truncated Chebyshev series, which they integrate exactly."""
    distance = abs(np.cos(angles)[:, None] - np.cos(angles))
    bessel = j0(size * distance)
    smooth = green(size * distance) + bessel * np.log(distance + np.eye(len(angles))) / (2 * np.pi)
    np.fill_diagonal(smooth, -0.25j - (np.log(size / 2) + np.euler_gamma) / (2 * np.pi))
    n = np.arange(1, len(angles))
    chebyshev = np.cos(np.outer(angles, n))
    logarithm = -np.log(2) - (2 * chebyshev / n) @ chebyshev.T
    return smooth - bessel * logarithm / (2 * np.pi)
