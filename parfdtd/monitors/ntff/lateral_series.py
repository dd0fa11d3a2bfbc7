"""Plane waves' phases along one axis of the layers, as a Chebyshev series in their wavenumber.

A side of the NTFF surface has some twenty cells in a wavelength, and the series about three terms. So its currents are
summed into the terms once, and each direction then costs only as much as those.
"""

import math

import numpy as np

from parfdtd.discretize.grid.mesh import Line
from parfdtd.discretize.sources.layered.equations import cell_phase


def _terms_needed(phase: float) -> int:
    """Beyond which the coefficients, which are Bessel's functions of so many radians, are below 1e-13."""
    return math.ceil(phase + 9 * phase ** (1 / 3)) + 6


class LateralSeries:
    """For waves whose K is at most `largest`, and that have no phase at `center`. Sample 2n is node n.

    It holds out to a `reach` from the centre. As in vacuum, a graded axis is taken to have no dispersion.
    """

    def __init__(self, line: Line, center: float, reach: float, largest: float) -> None:
        self._line = line
        self._center = center
        self._largest = float(self._wavenumbers(np.array([largest]))[0])
        self.count = _terms_needed(self._largest * reach)

    def _wavenumbers(self, seen: np.ndarray) -> np.ndarray:
        line = self._line
        return cell_phase(seen * line.finest, line.reach).real / line.finest if line.uniform else seen

    def terms(self, seen: np.ndarray) -> np.ndarray:
        """As (wave, term), from the waves' K."""
        fractions = np.clip(self._wavenumbers(seen) / self._largest, -1, 1)
        return np.asarray(np.polynomial.chebyshev.chebvander(fractions, self.count - 1))

    def coefficients(self, samples: np.ndarray) -> np.ndarray:
        """As (term, sample)."""
        from scipy.fft import dct

        distinct, which = np.unique(samples, return_inverse=True)
        positions = np.where(distinct % 2, *(self._line.position(distinct // 2, own) for own in (True, False)))
        nodes = self._largest * np.cos(np.pi * (np.arange(self.count) + 0.5) / self.count)
        coefficients = dct(np.exp(1j * np.outer(nodes, positions - self._center)), axis=0) / self.count
        coefficients[0] /= 2
        return np.asarray(coefficients[:, which])
