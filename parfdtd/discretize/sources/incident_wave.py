"""A plane wave's fields at a row of distances along its direction, as an exact solution on the grid.

Each frequency travels with the grid's own wavenumber, so the wave cancels at the sides of its box at any angle. At
distance zero E is the waveform itself. A table has no state: it is computed in chunks that depend only on the step.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.dispersion import SLOWEST, Lattice, passband, ringing
from parfdtd.discretize.grid.interpolation import even_cubic
from parfdtd.discretize.grid.time_dispersion import Signal

_SILENT = 1e-17  # of a waveform's peak
_FILTER_PADDING = 4  # a filter is cut from an inverse transform so many times its length
_PRODUCTS = 16  # that a chunk's rows are made in, which bounds the copies of the signal
_SPECTRUM_PADDING = 32  # for a cubic to interpolate a spectrum to 1e-6


class WaveVectors(NamedTuple):
    direction: np.ndarray
    polarization: np.ndarray


class TableColumns(NamedTuple):
    """A row holds each of `fields` in turn at all `distances`, which ascend."""

    fields: Sequence[Component]
    distances: np.ndarray

    @property
    def width(self) -> int:
        return len(self.fields) * len(self.distances)

    def first(self, field: Component) -> int:
        return self.fields.index(field) * len(self.distances)


class WaveTable(ABC):
    """Row n holds E at step n, and H half a step earlier. `signal` is E at distance zero, by step.

    `delays` are those by which its columns may follow the signal, before it is filtered at `cutoff`.
    """

    chunk = 64

    def __init__(
        self, signal: Signal, width: int, dtype: np.dtype, step: float, cutoff: float, delays: np.ndarray
    ) -> None:
        self._signal = signal
        self._dtype = dtype
        self.width = width
        self._spread = math.ceil(ringing(cutoff) / step) + 1
        # Row n depends on the signal from step n - latest to n - earliest.
        self._earliest = math.floor(delays.min() / step) - self._spread
        self._latest = math.ceil(delays.max() / step) + self._spread
        self._chunk_number = -1
        self._chunk_rows: np.ndarray | None = None  # if they are not all zero

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(steps), self.width), self._dtype)
        for number in range(steps[0] // self.chunk, steps[-1] // self.chunk + 1):
            first = number * self.chunk
            if self._chunk_number != number:
                samples = self._signal(np.arange(first - self._latest, first + self.chunk - self._earliest))
                self._chunk_rows = self._compute(samples) if abs(samples).max() > _SILENT else None
                self._chunk_number = number
            if self._chunk_rows is not None:
                chosen = (steps >= first) & (steps < first + self.chunk)
                rows[chosen] = self._chunk_rows[steps[chosen] - first]
        return rows

    @abstractmethod
    def _compute(self, samples: np.ndarray) -> np.ndarray:
        """A chunk's rows, from the signal at all the steps that they depend on."""


class _DistanceTable(WaveTable):
    """Where the cells are even along the wave, so that it is a function of one distance."""

    def __init__(
        self, lattice: Lattice, vectors: WaveVectors, columns: TableColumns, signal: Signal, dtype: np.dtype
    ) -> None:
        self._lattice = lattice
        self._vectors = vectors
        self._fields, self._distances = columns
        self._cutoff = lattice.cutoff(vectors.direction)
        self._speeds = np.array([lattice.fastest(self._cutoff), SLOWEST])
        delays = np.outer(self._distances[[0, -1]], 1 / self._speeds)
        super().__init__(signal, columns.width, dtype, lattice.step, self._cutoff, delays)
        self._prepare()

    def _amplitudes(self, k: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """As (field, k), at distance zero."""
        magnetic = [field.is_magnetic for field in self._fields]
        lag = np.exp(-0.5j * self._lattice.step * np.outer(magnetic, frequency))
        return self._lattice.fields(k, *self._vectors).T[list(self._fields)] * lag * passband(frequency / self._cutoff)

    @abstractmethod
    def _prepare(self) -> None: ...


class FilterTable(_DistanceTable):
    """For a few distances: each column is the signal through a filter of its own."""

    chunk = 1024

    def _prepare(self) -> None:
        step = self._lattice.step
        length = self._latest - self._earliest + 1
        period = _FILTER_PADDING * length
        frequency = 2 * np.pi * np.fft.rfftfreq(period, step)
        frequency = frequency[frequency < self._cutoff]
        k = self._lattice.wavenumber(frequency, self._vectors.direction)
        gains = self._amplitudes(k, frequency) * np.exp(1j * frequency * step * self._earliest)
        travel = np.exp(-1j * np.outer(self._distances, k))
        self._filters = np.array([np.fft.irfft(gain * wave, period)[:length] for gain in gains for wave in travel])

    def _compute(self, samples: np.ndarray) -> np.ndarray:
        recent = np.lib.stride_tricks.sliding_window_view(samples[::-1], self._filters.shape[1])[::-1]
        return np.vstack([np.ascontiguousarray(part) @ self._filters.T for part in np.split(recent, _PRODUCTS)])


class FourierTable(_DistanceTable):
    """For many even distances: each row is a sum over wavenumbers, of the stretch of signal that can reach it."""

    def _prepare(self) -> None:
        from scipy.fft import next_fast_len

        lattice = self._lattice
        direction = self._vectors.direction
        nearest, furthest = self._distances[[0, -1]]
        spacing = self._distances[1] - nearest
        # The sum repeats in space. No part of the stretch may come round into the table.
        lags = [self._earliest - self.chunk - self._spread, self._latest + self.chunk + self._spread]
        extent = np.outer(lags, self._speeds) * lattice.step
        period = max(extent.max() - nearest, furthest - extent.min())
        self._size = next_fast_len(math.ceil(period / spacing) + 1, real=True)
        k = 2 * np.pi * np.fft.rfftfreq(self._size, spacing)
        k = k[k <= lattice.wavenumber(self._cutoff, direction)]
        frequency = lattice.frequency(k, direction)

        # The stretch's spectrum is interpolated from a padded transform about its middle.
        length = self.chunk + self._latest - self._earliest
        self._padded = next_fast_len(_SPECTRUM_PADDING * length, real=True)
        self._middle = length // 2
        self._bins, self._weights = even_cubic(frequency * lattice.step * self._padded / (2 * np.pi))
        lag = (np.arange(self.chunk) + self._latest - self._middle) * lattice.step
        self._phases = np.exp(-1j * (np.outer(lag, frequency) - k * nearest)).astype(np.result_type(self._dtype, 1j))
        self._factors = self._amplitudes(k, frequency) * lattice.speed(k, direction) * lattice.step / spacing

    def _compute(self, samples: np.ndarray) -> np.ndarray:
        from scipy.fft import irfft, rfft

        spectrum = rfft(np.roll(np.pad(samples, (0, self._padded - len(samples))), -self._middle))
        spectrum = np.append(spectrum, spectrum[1].conj())  # for bin -1
        spectrum = (self._weights * spectrum[self._bins[:, None] + np.arange(4)]).sum(axis=1)
        amplitudes = (self._factors * spectrum).conj().astype(self._phases.dtype)
        return np.hstack([irfft(self._phases * row, self._size)[:, : len(self._distances)] for row in amplitudes])
