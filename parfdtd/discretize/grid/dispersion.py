"""The grid's numerical dispersion: plane waves as its differences and leapfrog carry them.

A difference of reach M sees the wavenumber k as K = (2 / h) sum of c_m sin((2m - 1) k h / 2), and leapfrog sees the
frequency w as (2 / dt) sin(w dt / 2). A wave on the grid is one for which those two obey Maxwell's equations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import add

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid import time_dispersion
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.stencils import difference_weights

SLOWEST = 0.5 * C0  # the group velocity at the cutoff
_RINGING = 80  # radians at the cutoff, after which the response of `passband` is below 1e-5
_MIDDLE_OF_EDGE = 0.75  # of the cutoff, where `passband` is a half
_STEEPNESS = 13.4  # erfc(x) / 2 is 1e-6 at a quarter of this
_MOST_PHASE = 2.8  # radians a cell or a step: short of pi, where waves stand still
_MOST_ITERATIONS = 100
_CUTOFF_SAMPLES = 100


def passband(fraction: np.ndarray) -> np.ndarray:
    """A smooth filter, of frequency over its cutoff. It is within 1e-6 of 1 up to a half, and of 0 from 1."""
    from scipy.special import erfc

    return erfc(_STEEPNESS * (fraction - _MIDDLE_OF_EDGE)) / 2


def ringing(cutoff: float) -> float:
    """How far `passband` spreads an instant, to either side."""
    return _RINGING / cutoff


def blur(band: float, cutoff: float) -> float:
    """How far `passband` spreads a signal that has no frequencies above `band`."""
    return ringing(cutoff) if band > _MIDDLE_OF_EDGE * cutoff else 0.0


@cache
def _weights_by_span(reach: int) -> list[tuple[int, float]]:
    """For each pair of values in a difference: the cells between them, and the pair's part in a smooth slope."""
    return [(span, span * c) for span, c in zip(range(1, 2 * reach, 2), difference_weights(reach), strict=True)]


def symbol_ratio(phase: np.ndarray, reach: int) -> np.ndarray:
    """K / k, for a phase of k h across a cell."""
    return reduce(add, (part * np.sinc(span * phase / (2 * np.pi)) for span, part in _weights_by_span(reach)))


def symbol_slope(phase: np.ndarray, reach: int) -> np.ndarray:
    """dK / dk. It is also the power that a wave carries through the grid, over that of the same fields in space."""
    return np.sum([part * np.cos(span * phase / 2) for span, part in _weights_by_span(reach)], axis=0)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The grid in vacuum. Directions are unit vectors along a last axis of three.

    Frequencies are angular, and they and speeds are leapfrog's: those of the run's own steps, before any unwarping.
    """

    spacing: np.ndarray  # 0 along an axis that is absent or graded, where no correction is made
    step: float
    reach: int = 1

    @classmethod
    def of(cls, mesh: Mesh, step: float) -> "Lattice":
        spacing = np.zeros(3)
        spacing[: mesh.dimensions] = [line.finest if line.uniform else 0 for line in mesh.lines]
        return cls(spacing, step, mesh.reach)

    def leapfrog_frequency(self, true: np.ndarray | float) -> np.ndarray:
        """The frequency in the run that stands for a true one. At order 2 nothing is warped, so it is the same."""
        if self.reach == 1:
            return np.asarray(true)
        return time_dispersion.leapfrog_frequency(np.asarray(true) * self.step) / self.step

    def vacuum_wavenumber(self, frequency: np.ndarray | float) -> np.ndarray:
        """The size of K, which is what differences without error would make the wavenumber."""
        return 2 / (C0 * self.step) * np.sin(np.minimum(frequency * self.step, np.pi) / 2)

    def _phases(self, k: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Across a cell, along each axis."""
        return np.asarray(k)[..., None] * direction * self.spacing

    def _seen_direction(self, k: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The vector K, over k."""
        return direction * symbol_ratio(self._phases(k, direction), self.reach)

    def _largest_wavenumber(self, direction: np.ndarray) -> np.ndarray:
        return _MOST_PHASE / np.maximum(abs(direction * self.spacing).max(axis=-1), C0 * self.step)

    def frequency(self, k: np.ndarray, direction: np.ndarray) -> np.ndarray:
        sine = C0 * self.step / 2 * k * np.linalg.norm(self._seen_direction(k, direction), axis=-1)
        return 2 / self.step * np.arcsin(np.minimum(sine, 1))

    def speed(self, k: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The group velocity along the direction."""
        seen = self._seen_direction(k, direction)
        rise = (seen * direction * symbol_slope(self._phases(k, direction), self.reach)).sum(axis=-1)
        return C0 * rise / np.linalg.norm(seen, axis=-1) / np.cos(self.frequency(k, direction) * self.step / 2)

    def true_speed(self, k: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The group velocity that the results show, once they are unwarped."""
        if self.reach == 1:
            return self.speed(k, direction)
        return self.speed(k, direction) * np.cos(self.frequency(k, direction) * self.step / 2)

    def fastest(self, cutoff: float) -> float:
        """A bound on `speed` below a frequency. Leapfrog hastens waves, and only Yee's differences slow them more."""
        return C0 if self.reach == 1 else C0 / math.cos(cutoff * self.step / 2)

    def wavenumber(self, frequency: np.ndarray | float, direction: np.ndarray) -> np.ndarray:
        """Beyond what the grid can carry, it stays finite and means nothing."""
        k = seen = self.vacuum_wavenumber(frequency)
        largest = self._largest_wavenumber(direction)
        for _ in range(_MOST_ITERATIONS):
            before = k
            k = np.minimum(seen / np.linalg.norm(self._seen_direction(k, direction), axis=-1), largest)
            if np.allclose(k, before, rtol=1e-13, atol=0):
                break
        return k

    def cutoff(self, direction: np.ndarray) -> float:
        """The frequency up to which a wave keeps the speed `SLOWEST`."""
        k = np.linspace(0, self._largest_wavenumber(direction), _CUTOFF_SAMPLES)
        frequency = self.frequency(k, direction)
        carried = (self.speed(k, direction) >= SLOWEST) & (frequency * self.step < _MOST_PHASE)
        return float(frequency[carried][-1])

    def fields(self, k: np.ndarray, direction: np.ndarray, polarization: np.ndarray) -> np.ndarray:
        """The six fields of a wave of unit E, along a last axis. They lean slightly, to stay free of divergence."""
        along = self._seen_direction(k, direction)
        along /= np.linalg.norm(along, axis=-1, keepdims=True)
        e = polarization - along * (along * polarization).sum(axis=-1, keepdims=True)
        e /= np.linalg.norm(e, axis=-1, keepdims=True)
        return np.concatenate([e, np.cross(along, e)], axis=-1)


def wavenumber_error(
    frequency: np.ndarray | float,
    order: int,
    spacing: Sequence[float] | np.ndarray,
    step: float,
    index: np.ndarray | float,
    direction: Sequence[float] | np.ndarray,
) -> np.ndarray:
    """The grid's wavenumber over the exact one, less 1. It is infinite where the grid cannot carry the wave.

    `frequency` is true, in Hz, and broadcasts with the real `index` of refraction. `spacing` and `direction`, of any
    length, have a value for each of the model's axes. Time-stepping error counts at order 2, and is removed above it.
    """
    frequency, index = np.broadcast_arrays(frequency, index)
    cell = abs(np.asarray(direction, float) * spacing) / np.linalg.norm(direction)  # each axis's step along the wave
    shares = np.square(direction) / np.square(direction).sum()
    exact = 2 * np.pi * frequency * index / C0
    wanted = exact * np.sinc(frequency * step) if order == 2 else exact

    def seen(k: np.ndarray) -> np.ndarray:
        return k * np.sqrt(symbol_ratio(k[..., None] * cell, order // 2) ** 2 @ shares)

    # K rises with k until a cell holds half a wave, and never exceeds it. Bisection finds k to a double's precision.
    lower = wanted
    upper = np.full(exact.shape, np.pi / cell.max())
    carried = (seen(upper) >= wanted) & (frequency * step < (1 / 2 if order == 2 else 1 / np.pi))
    for _ in range(_MOST_ITERATIONS):
        middle = (lower + upper) / 2
        beyond = seen(middle) >= wanted
        if (middle == np.where(beyond, upper, lower)).all():
            break
        lower = np.where(beyond, lower, middle)
        upper = np.where(beyond, middle, upper)
    ratio = np.divide(upper, exact, out=np.ones(exact.shape), where=exact > 0)
    return np.where(carried, ratio - 1, np.inf)
