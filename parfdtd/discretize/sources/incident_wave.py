"""A plane wave's fields at evenly spaced distances along its direction, as an exact solution on the grid.

Each frequency travels with the grid's own wavenumber, so the wave cancels at the sides of its box at any angle. At
distance zero E is the waveform itself. A table has no state: it is computed in chunks that depend only on the step.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.dispersion import SLOWEST, Lattice, passband, ringing
from parfdtd.discretize.grid.interpolation import even_cubic

Signal = Callable[[np.ndarray], np.ndarray]  # E at distance zero, by step


class WaveTable:
    """Row n holds each of `fields` in turn at all `distances`: E at step n, and H half a step earlier."""

    chunk = 64

    def __init__(
        self,
        lattice: Lattice,
        vectors: tuple[np.ndarray, np.ndarray],
        distances: np.ndarray,
        fields: Sequence[int],
        signal: Signal,
        dtype: Any,
    ) -> None:
        self._lattice, self._vectors, self._distances, self._fields = lattice, vectors, distances, list(fields)
        self._signal, self._dtype = signal, dtype
        self._cutoff = lattice.cutoff(vectors[0])
        delays = np.outer(distances[[0, -1]], [1 / C0, 1 / SLOWEST]) / lattice.step
        self._spread = math.ceil(ringing(self._cutoff) / lattice.step) + 1
        # Row n depends on the signal from step n - latest to n - earliest.
        self._earliest, self._latest = math.floor(delays.min()) - self._spread, math.ceil(delays.max()) + self._spread
        self._cached: tuple[int, np.ndarray] = (-1, np.zeros(0))
        self.width = len(fields) * len(distances)
        self._prepare()

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(steps), self.width), self._dtype)
        for number in range(steps[0] // self.chunk, steps[-1] // self.chunk + 1):
            first = number * self.chunk
            if self._cached[0] != number:
                samples = self._signal(np.arange(first - self._latest, first + self.chunk - self._earliest))
                self._cached = number, self._compute(samples) if abs(samples).max() > 1e-17 else np.zeros(0)
            if self._cached[1].size:
                chosen = (steps >= first) & (steps < first + self.chunk)
                rows[chosen] = self._cached[1][steps[chosen] - first]
        return rows

    def _amplitudes(self, k: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """As (field, k), at distance zero."""
        lag = np.exp(-0.5j * self._lattice.step * np.outer(np.array(self._fields) >= 3, frequency))
        return self._lattice.fields(k, *self._vectors).T[self._fields] * lag * passband(frequency / self._cutoff)

    def _prepare(self) -> None:
        raise NotImplementedError

    def _compute(self, samples: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class NarrowTable(WaveTable):
    """For a few distances: each column is the signal through a filter of its own."""

    chunk = 1024

    def _travel(self, k: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """The wave at each distance, as (distance, frequency)."""
        return np.exp(-1j * np.outer(self._distances, k))

    def _prepare(self) -> None:
        length, step = self._latest - self._earliest + 1, self._lattice.step
        frequency = 2 * np.pi * np.fft.rfftfreq(4 * length, step)
        frequency = frequency[frequency < self._cutoff]
        k = self._lattice.wavenumber(frequency, self._vectors[0])
        gains = self._amplitudes(k, frequency) * np.exp(1j * frequency * step * self._earliest)
        travel = self._travel(k, frequency)
        self._filters = np.array([np.fft.irfft(gain * wave, 4 * length)[:length] for gain in gains for wave in travel])

    def _compute(self, samples: np.ndarray) -> np.ndarray:
        recent = np.lib.stride_tricks.sliding_window_view(samples[::-1], self._filters.shape[1])[::-1]
        return np.vstack([np.ascontiguousarray(part) @ self._filters.T for part in np.split(recent, 16)])


def graded_wave(at: np.ndarray, frequency: np.ndarray, step: float, span: slice = slice(None)) -> np.ndarray:
    """A wave along a graded axis, as (distance, angular frequency). It solves the grid's equations exactly.

    The distances `at` are those of the nodes and cell middles in turn, from a node to a node, and so is their `span`.
    The wave leaves that span at its far end, and is as in vacuum at its node nearest to distance zero.
    """
    first, stop, _ = span.indices(len(at))
    seen = 2 / (C0 * step) * np.sin(frequency * step / 2)
    wave = np.ones((len(at), len(frequency)), complex)
    wave[stop - 2] = np.exp(1j * np.arcsin(np.minimum(seen * (at[stop - 1] - at[stop - 2]), 1)))
    for n in range(stop - 2, 0, -1):
        wave[n - 1] = wave[n + 1] + 1j * seen * (at[n + 1] - at[n - 1]) * wave[n]
    for n in range(stop - 1, len(at) - 1):
        wave[n + 1] = wave[n - 1] - 1j * seen * (at[n + 1] - at[n - 1]) * wave[n]
    anchor = first + 2 * np.argmin(abs(at[first:stop:2]))
    return wave * np.exp(-1j * frequency / C0 * at[anchor]) / wave[anchor]


class GradedTable(NarrowTable):
    """Along a graded axis, at the distances that `graded_wave` takes."""

    def _travel(self, k: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        return graded_wave(self._distances, frequency, self._lattice.step)


class WideTable(WaveTable):
    """For many distances: each row is a Fourier sum over wavenumbers, of the stretch of signal that can reach it."""

    def _prepare(self) -> None:
        from scipy.fft import next_fast_len

        lattice, direction, distances = self._lattice, self._vectors[0], self._distances
        spacing, length = distances[1] - distances[0], self.chunk + self._latest - self._earliest
        # The sum repeats in space. No part of the stretch may come round into the table.
        lags = [self._earliest - self.chunk - self._spread, self._latest + self.chunk + self._spread]
        extent = np.outer(lags, [C0, SLOWEST]) * lattice.step
        period = max(extent.max() - distances[0], distances[-1] - extent.min())
        self._size = next_fast_len(math.ceil(period / spacing) + 1, real=True)
        k = 2 * np.pi * np.fft.rfftfreq(self._size, spacing)
        k = k[k <= lattice.wavenumber(self._cutoff, direction)]
        frequency = lattice.frequency(k, direction)

        # The stretch's spectrum is interpolated from a padded transform about its middle.
        self._padded, self._middle = next_fast_len(32 * length, real=True), length // 2
        self._bins, self._weights = even_cubic(frequency * lattice.step * self._padded / (2 * np.pi))
        lag = (np.arange(self.chunk) + self._latest - self._middle) * lattice.step
        kind = np.result_type(self._dtype, 1j)
        self._phases = np.exp(-1j * (np.outer(lag, frequency) - k * distances[0])).astype(kind)
        self._factors = self._amplitudes(k, frequency) * lattice.speed(k, direction) * lattice.step / spacing

    def _compute(self, samples: np.ndarray) -> np.ndarray:
        from scipy.fft import irfft, rfft

        spectrum = rfft(np.roll(np.pad(samples, (0, self._padded - len(samples))), -self._middle))
        spectrum = np.append(spectrum, spectrum[1].conj())  # for bin -1
        spectrum = (self._weights * spectrum[self._bins[:, None] + np.arange(4)]).sum(axis=1)
        amplitudes = (self._factors * spectrum).conj().astype(self._phases.dtype)
        return np.hstack([irfft(self._phases * row, self._size)[:, : len(self._distances)] for row in amplitudes])
