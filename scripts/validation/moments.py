"""Thin wires by the method of moments, which shares no code with the solver.

It is Galerkin's method on the mixed-potential equation, with triangles of current. Each wire is a tube, and the kernel
is averaged around it, so the segments may be shorter than the radius. They are graded toward the free ends.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import c, epsilon_0, mu_0
from scipy.special import jve

_END_SEGMENTS = 2.0 ** -np.arange(1, 7)  # where the last segment is divided, from the end


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def _name(point: np.ndarray) -> tuple[float, ...]:
    return tuple(np.round(point, 11) + 0.0)


def round_wire_impedance(frequency: float, radius: float, conductivity: float, permeability: float = 1) -> complex:
    """In ohms a metre."""
    wavenumber = np.sqrt(-2j * np.pi * frequency * mu_0 * permeability * conductivity)
    return complex(wavenumber * jve(0, wavenumber * radius) / jve(1, wavenumber * radius)) / (
        2 * np.pi * radius * conductivity
    )


class Moments:
    """Wires are joined where their paths share a point. No segment is longer than `longest`, in metres.

    `impedance` gives the wires' own ohms a metre, and `permittivity` that of the surroundings, at a frequency.
    """

    def __init__(
        self,
        paths: Sequence[ArrayLike],
        radius: float,
        longest: float,
        impedance: Callable[[float], complex] = lambda _: 0,
        permittivity: Callable[[float], complex] = lambda _: 1,
    ) -> None:
        self._radius, self._impedance, self._permittivity = radius, impedance, permittivity
        sides = [side for path in paths for side in pairwise(np.asarray(path, float))]
        named = [_name(point) for side in sides for point in side]
        segments = []
        for start, stop in sides:
            count = int(np.ceil(np.linalg.norm(stop - start) / longest - 1e-9))
            cuts = [np.linspace(0, 1, count + 1)]
            cuts += [_END_SEGMENTS / count] if named.count(_name(start)) == 1 else []
            cuts += [1 - _END_SEGMENTS / count] if named.count(_name(stop)) == 1 else []
            segments += pairwise(start + np.unique(np.concatenate(cuts))[:, None] * (stop - start))
        self._starts, stops = np.transpose(segments, (1, 0, 2))
        self._lengths = np.linalg.norm(stops - self._starts, axis=1)
        self._tangents = (stops - self._starts) / self._lengths[:, None]

        # Each function carries a current through a point, from the first segment that ends there into another.
        meeting = defaultdict(list)
        for number, ends in enumerate(segments):
            for end, point in enumerate(ends):
                meeting[_name(point)].append((number, end))
        pairs = [(first, other) for first, *others in meeting.values() for other in others]
        self._basis = np.zeros((len(pairs), len(segments), 2))  # its values at each segment's ends
        for function, ((one, one_end), (two, two_end)) in enumerate(pairs):
            self._basis[function, one, one_end] = 2 * one_end - 1
            self._basis[function, two, two_end] = 1 - 2 * two_end
        self._static = self._static_integrals()

    def _points(self, fractions: np.ndarray) -> np.ndarray:
        return self._starts[:, None] + (self._lengths[:, None] * fractions)[..., None] * self._tangents[:, None]

    def _static_integrals(self) -> np.ndarray:
        """Of 1 / (4 pi R) times the two ramps on each of two segments, as (segment, ramp, segment, ramp)."""
        plain, weights = _gauss(16)
        fractions, weights = plain**2 * (3 - 2 * plain), weights * 6 * plain * (1 - plain)  # crowded at the ends
        offsets = self._points(fractions)[:, :, None] - self._starts
        along = (offsets * self._tangents).sum(axis=-1)
        aside = (np.cross(offsets, self._tangents) ** 2).sum(axis=-1)
        inner = np.zeros((*along.shape, 2))
        for turn, weight in zip(*_gauss(12), strict=True):
            gap = np.sqrt(aside + (2 * self._radius * np.sin(np.pi * turn**3 / 2)) ** 2)
            level = np.arcsinh((self._lengths - along) / gap) + np.arcsinh(along / gap)
            rising = (np.hypot(self._lengths - along, gap) - np.hypot(along, gap) + along * level) / self._lengths
            inner += 3 * turn**2 * weight * np.stack([level - rising, rising], axis=-1)
        ramps = np.array([1 - fractions, fractions]) * weights
        return np.einsum("ip,m,mpnj->minj", ramps, self._lengths, inner) / (4 * np.pi)

    def _wavenumber(self, frequency: float) -> complex:
        return complex(2 * np.pi * frequency / c * np.sqrt(self._permittivity(frequency) + 0j))

    def _matrix(self, frequency: float) -> np.ndarray:
        fractions, weights = _gauss(2)
        points = self._points(fractions)
        distance = np.sqrt(((points[:, :, None, None] - points) ** 2).sum(axis=-1) + 2 * self._radius**2)
        retarded = np.expm1(-1j * self._wavenumber(frequency) * distance) / (4 * np.pi * distance)
        ramps = np.array([1 - fractions, fractions]) * weights * self._lengths[:, None, None]
        integrals = self._static + np.einsum("mip,mpnq,njq->minj", ramps, retarded, ramps, optimize=True)

        rate = 2j * np.pi * frequency
        size = 2 * len(self._lengths)
        series = rate * mu_0 * (integrals * (self._tangents @ self._tangents.T)[:, None, :, None]).reshape(size, size)
        series += self._impedance(frequency) * np.kron(np.diag(self._lengths), [[1 / 3, 1 / 6], [1 / 6, 1 / 3]])
        values = self._basis.reshape(-1, size)
        slopes = np.diff(self._basis)[..., 0] / self._lengths
        shunt = integrals.sum(axis=(1, 3)) / (rate * epsilon_0 * self._permittivity(frequency))
        return values @ series @ values.T + slopes @ shunt @ slopes.T

    def _tested(self, field: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
        fractions, weights = _gauss(count)
        along = (field(self._points(fractions)) * self._tangents[:, None]).sum(axis=-1) * self._lengths[:, None]
        return np.einsum("fmi,ip,mp->f", self._basis, np.array([1 - fractions, fractions]) * weights, along)

    def input_impedance(self, frequency: float, position: ArrayLike, direction: ArrayLike, gap: float) -> complex:
        """In ohms, across a gap of that length, over which the field is even."""

        def field(points: np.ndarray) -> np.ndarray:
            return (np.linalg.norm(points - position, axis=-1) < gap / 2)[..., None] * np.asarray(direction) / gap

        drive = self._tested(field, 64)
        return complex(1 / (drive @ np.linalg.solve(self._matrix(frequency), drive)))

    def _lit(self, frequency: float, direction: ArrayLike, polarization: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        def field(points: np.ndarray) -> np.ndarray:
            return np.exp(-1j * self._wavenumber(frequency) * (points @ direction))[..., None] * polarization

        drive = self._tested(field, 3)
        return drive, np.linalg.solve(self._matrix(frequency), drive)

    def backscatter(self, frequency: float, direction: ArrayLike, polarization: ArrayLike) -> float:
        """The radar cross section in m², in the polarization of the wave. Both vectors have unit length."""
        drive, currents = self._lit(frequency, direction, polarization)
        return float(abs(2 * np.pi * frequency * mu_0 * drive @ currents) ** 2 / (4 * np.pi))

    def absorbed(self, frequency: float, direction: ArrayLike, polarization: ArrayLike) -> float:
        """The watts that the wires take from a wave of 1 V/m."""
        first, last = np.einsum("f,fmi->im", self._lit(frequency, direction, polarization)[1], self._basis)
        squares = (abs(first) ** 2 + abs(last) ** 2 + (first * last.conj()).real) / 3
        return float(np.real(self._impedance(frequency)) * (squares @ self._lengths) / 2)
