"""Sums of currents on planes, times the phases of many plane waves.

A plane's sum is a Fourier transform, which is smooth in the wave vector. So for many waves it is tabulated at even
steps and interpolated, with the window of Barnett, Magland and af Klinteberg, "A parallel nonuniform fast Fourier
transform library based on an 'exponential of semicircle' kernel". The table is a product of small matrices, since it
needs only the waves that propagate. So the currents may lie on a graded grid.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.engine.jit import Kernel

_OVERSAMPLING = 2
_SHARPNESS = 2.3  # of the window, for each step of its width
_PHASES_AT_A_TIME = 2**16  # waves times the cells along a side
_FEWEST_AT_A_TIME = 32  # waves
_LEAST_WORK = 10**7  # waves times the cells of a side, below which loading a kernel costs more than it saves


class Planes(NamedTuple):
    """Of one field's currents, across one axis."""

    field: Component
    normal: int
    offsets: Sequence[np.ndarray]  # along x, y and z, in metres
    currents: np.ndarray  # (x, y, z)

    @property
    def axes(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.normal]


class _Phases:
    """As (wave, offset). A wave is the product of those along the three axes, and planes share them."""

    def __init__(self, wavenumbers: Sequence[np.ndarray] | np.ndarray) -> None:
        self._wavenumbers = wavenumbers
        self._known: dict[tuple[int, bytes], np.ndarray] = {}

    def _along(self, axis: int, offsets: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.outer(self._wavenumbers[axis], offsets))

    def __call__(self, own: Planes, axis: int) -> np.ndarray:
        if (key := (axis, own.offsets[axis].tobytes())) not in self._known:
            self._known[key] = self._along(axis, own.offsets[axis])
        return self._known[key]


class _Window:
    """Along one axis. A window `width` steps wide leaves an error of 10 ** (1 - width)."""

    def __init__(self, wavenumbers: np.ndarray, reach: float, width: int) -> None:
        self._width = width
        self._step = math.pi / (_OVERSAMPLING * reach)
        self._places = wavenumbers / self._step
        self._firsts = np.ceil(self._places - width / 2).astype(np.int64)
        self.tabulated = self._step * np.arange(self._firsts.min(), self._firsts.max() + width)

    def _shape(self, steps: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(_SHARPNESS * (np.sqrt(np.maximum(self._width**2 - 4 * steps**2, 0)) - self._width)))

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Each wave's first row of the table, and the weights of that and the next."""
        steps = (self._firsts - self._places)[:, None] + np.arange(self._width)
        return self._firsts - self._firsts.min(), self._shape(steps)

    def gains(self, offsets: np.ndarray) -> np.ndarray:
        """What interpolation multiplies the currents at these offsets by."""
        steps, weights = np.multiply(np.polynomial.legendre.leggauss(4 * self._width), self._width / 2)
        return np.asarray(np.cos(np.outer(offsets, steps * self._step)) @ (weights * self._shape(steps)))


class _TabulatedPhases(_Phases):
    def __init__(self, windows: Sequence[_Window]) -> None:
        super().__init__([window.tabulated for window in windows])
        self._windows = windows

    def _along(self, axis: int, offsets: np.ndarray) -> np.ndarray:
        return super()._along(axis, offsets) / self._windows[axis].gains(offsets)


def _interpolate(
    table: np.ndarray, rows: np.ndarray, down: np.ndarray, columns: np.ndarray, along: np.ndarray, found: np.ndarray
) -> None:
    """Adds to (wave, value), from a table of (row, column, value)."""
    for wave in range(len(found)):
        for m in range(down.shape[1]):
            for n in range(along.shape[1]):
                weight = down[wave, m] * along[wave, n]
                row, column = np.uint64(rows[wave] + m), np.uint64(columns[wave] + n)
                for value in range(np.uint64(found.shape[1])):
                    found[wave, value] += weight * table[row, column, value]


interpolate = Kernel(_interpolate)


def _tabulated(planes: Sequence[Planes], wave_vectors: np.ndarray, windows: Sequence[_Window]) -> np.ndarray:
    phases, tabulated = _Phases(wave_vectors.T), _TabulatedPhases(windows)
    weights = [window.weights() for window in windows]
    sums = np.zeros((len(Component), len(wave_vectors)), complex)
    for normal in range(3):
        if not (alike := [own for own in planes if own.normal == normal]):
            continue
        u, v = alike[0].axes
        tables = [tabulated(own, u) @ np.moveaxis(own.currents, normal, 0) @ tabulated(own, v).T for own in alike]
        table = np.ascontiguousarray(np.concatenate(tables).transpose(1, 2, 0))
        found = np.zeros((len(wave_vectors), table.shape[2]), complex)
        interpolate(table.view(float), *weights[u], *weights[v], found.view(float))
        for own, values in zip(alike, np.split(found, np.cumsum([*map(len, tables[:-1])]), axis=1), strict=True):
            sums[own.field] += np.einsum("np,np->n", values, phases(own, normal))
    return sums.T


def _direct(planes: Sequence[Planes], wave_vectors: np.ndarray) -> np.ndarray:
    phases = _Phases(wave_vectors.T)
    sums = np.zeros((len(wave_vectors), len(Component)), complex)
    for own in planes:
        along_u, along_v = (phases(own, axis) for axis in own.axes)
        for plane, phase in zip(np.moveaxis(own.currents, own.normal, 0), phases(own, own.normal).T, strict=True):
            sums[:, own.field] += np.einsum("nv,nv->n", along_u @ plane, along_v) * phase
    return sums


class PlaneSums:
    """For a surface of `shape` cells, whose offsets are within `reaches`. Any part of it is summed in the same way."""

    def __init__(self, shape: Sequence[int], reaches: np.ndarray, precision: np.dtype) -> None:
        self._shape = sorted(shape)
        self._reaches = reaches
        self._width = min(np.finfo(precision).precision + 3, np.finfo(float).precision - 1)

    def __call__(self, planes: Sequence[Planes], wave_vectors: np.ndarray) -> np.ndarray:
        """As (wave, field), for (wave, axis) vectors."""
        if len(self._shape) == 3 and len(wave_vectors) * math.prod(self._shape[1:]) > _LEAST_WORK:
            windows = [_Window(*own, self._width) for own in zip(wave_vectors.T, self._reaches, strict=True)]
            if 2 * max(len(window.tabulated) for window in windows) < len(wave_vectors):
                return _tabulated(planes, wave_vectors, windows)
        together = max(_FEWEST_AT_A_TIME, _PHASES_AT_A_TIME // self._shape[-1])
        firsts = range(0, len(wave_vectors), together)
        return np.vstack([_direct(planes, wave_vectors[first : first + together]) for first in firsts])
