"""A few filters, of which every value of an incident wave is a fixed real combination.

The wave is known only at chosen frequencies. It is solved at Gauss's nodes on intervals that are halved until a
polynomial fits each, so resonances and the branch point of a conductor at zero are followed. Pivoted QR of some random
combinations of its values then picks the few real and imaginary parts from which all the others follow. The filters'
impulse responses are Fourier integrals of the polynomials, so no tail wraps round, and none need be causal.

Times are in steps, and frequencies in radians a step.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from parfdtd.discretize.grid.dispersion import passband, ringing
from parfdtd.discretize.grid.time_dispersion import Signal, smooth_step

# From frequencies to a (row, frequency) array for each factor. A value is the product of one row of each.
Factors = Callable[[np.ndarray], Sequence[np.ndarray]]

_NODES = 16
_POINTS, _POINT_WEIGHTS = legendre.leggauss(_NODES)
_TO_SERIES = np.linalg.inv(legendre.legvander(_POINTS, _NODES - 1))
_FITTED_PHASE = 6  # radians across an interval, of a delay that its polynomial fits to single precision
_HELD_PHASE = 48  # likewise, of the longest delay that is left in what such a polynomial fits
_FINE_POINTS, _FINE_WEIGHTS = legendre.leggauss(32)
_INTEGRATED_PHASE = 44  # across an interval, for those points to integrate a polynomial's product with it to 1e-10
_MOST_HALVINGS = 300
_PROBES = 64  # random combinations, at first
_SPARE_PROBES = 16  # beyond the rank
_RANK_MARGIN = 1e-2  # of the tolerance, since a value in a far corner is a small part of any combination
_FAINTEST = 1e-4  # the least that a frequency counts for
_LONGEST = 2**17  # steps of a response that are followed,
_LONGEST_PHASE = 2000  # or radians at the cutoff, if that is longer
_FIRST_BLOCK = 2048
_MOST_PHASE = 2.8  # radians at the cutoff between two samples of a response: short of pi, since it is faded out
_SILENT = 1e-17  # of a waveform's peak
_ROWS_AT_A_TIME = 16
_OVERSAMPLING = 2  # these two are of Greengard and Lee, "Accelerating the nonuniform fast Fourier transform"
_SPREAD = 12


class _Interval(NamedTuple):
    low: float
    high: float
    weight: float  # how much its frequencies count for
    factors: Sequence[np.ndarray]  # at its nodes

    @property
    def width(self) -> float:
        return self.high - self.low

    def at(self, points: np.ndarray) -> np.ndarray:
        """The frequencies of points from -1 to 1."""
        return self.low + self.width * (1 + points) / 2


def _fourier_sums(values: np.ndarray, frequencies: np.ndarray, times: range) -> np.ndarray:
    """The real parts of the sums of (row, frequency) values times exp(j frequency time), as (row, time)."""
    from scipy.fft import ifft, next_fast_len
    from scipy.sparse import csc_array

    count = len(times)
    turned = values * np.exp(1j * frequencies * times[count // 2])
    frequencies = frequencies * times.step
    size = next_fast_len(_OVERSAMPLING * count + 2 * _SPREAD)
    width = math.pi * _SPREAD / (size * (size - count / 2))
    pitch = 2 * math.pi / size
    bins = np.floor(frequencies / pitch).astype(int)[:, None] + np.arange(1 - _SPREAD, _SPREAD + 1)
    gaussians = np.exp(-((frequencies[:, None] - pitch * bins) ** 2) / (4 * width))
    starts = 2 * _SPREAD * np.arange(len(frequencies) + 1)
    spreading = csc_array((gaussians.ravel(), bins.ravel() % size, starts), (size, len(frequencies)))
    from_middle = np.arange(count) - count // 2
    sums = ifft(np.ascontiguousarray((spreading @ turned.T).T), overwrite_x=True).real[:, from_middle]
    return np.asarray(sums * (np.exp(width * from_middle**2) * math.sqrt(math.pi / width)))


class FilterBank:
    """Values follow the signal by about the `delays` at least and at most, once it has passed `passband`.

    `richness` bounds the signal's spectrum over its peak, between each two of some frequencies.
    """

    def __init__(
        self,
        factors: Factors,
        cutoff: float,
        delays: np.ndarray,
        richness: Callable[[np.ndarray], np.ndarray],
        tolerance: float,
    ) -> None:
        self._solve = factors
        self.cutoff = cutoff
        self.earliest = float(delays[0])
        self._richness = richness
        self.negligible = tolerance / 10  # of a unit signal through a filter
        self.longest = max(_LONGEST, math.ceil(_LONGEST_PHASE / cutoff), math.ceil(4 * abs(delays).max()))
        count = math.ceil(cutoff * abs(delays).max() / _FITTED_PHASE) + 1
        intervals = self._intervals(np.linspace(0, cutoff, count + 1))
        self._mixes = self._random_mixes(intervals[0].factors, _SPARE_PROBES)
        self._size = max(self._rms(self._probes(own.factors, self._mixes)) * own.weight for own in intervals) or 1.0
        self.intervals = self._refined(intervals, tolerance)
        self._choose(tolerance * _RANK_MARGIN)

    def _intervals(self, edges: np.ndarray) -> list[_Interval]:
        nodes = edges[:-1, None] + np.outer(np.diff(edges), 1 + _POINTS) / 2
        factors = [own.reshape(-1, *nodes.shape) for own in self._solve(nodes.ravel())]
        weights = np.maximum(self._richness(edges), _FAINTEST) * passband(edges[:-1] / self.cutoff)
        return [
            _Interval(edges[n], edges[n + 1], weights[n], [own[:, n] for own in factors]) for n in range(len(nodes))
        ]

    @staticmethod
    def _random_mixes(factors: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
        random = np.random.default_rng(0)
        return [random.standard_normal((count, len(own))) / math.sqrt(len(own)) for own in factors]

    @staticmethod
    def _probes(factors: Sequence[np.ndarray], mixes: Sequence[np.ndarray]) -> np.ndarray:
        """As (probe, frequency)."""
        mixed = [
            (mix @ np.ascontiguousarray(own).view(float)).view(complex) for mix, own in zip(mixes, factors, strict=True)
        ]
        return np.asarray(np.prod(mixed, axis=0))

    @staticmethod
    def _rms(values: np.ndarray) -> float:
        return math.sqrt(np.mean(abs(values) ** 2))

    def _series(self, interval: _Interval) -> np.ndarray:
        """Legendre's, of a few probes, as (probe, degree). They are of about unit size."""
        return np.asarray(self._probes(interval.factors, self._mixes) @ _TO_SERIES.T / self._size)

    def _refined(self, intervals: list[_Interval], tolerance: float) -> list[_Interval]:
        """The worst is halved first. An error in one too narrow to show within the longest response counts for less."""

        def entry(own: _Interval) -> tuple[float, float, _Interval]:
            error = self._rms(self._series(own)[:, -2:]) * own.weight * min(1, own.width * self.longest / _HELD_PHASE)
            return -error, own.low, own

        heap = sorted(map(entry, intervals), key=lambda own: own[:2])
        for _ in range(_MOST_HALVINGS + len(intervals)):
            if -heap[0][0] <= tolerance:
                break
            worst = heapq.heappop(heap)[2]
            for half in self._intervals(np.linspace(worst.low, worst.high, 3)):
                heapq.heappush(heap, entry(half))
        self.error = -heap[0][0]  # that is left
        return sorted((own for *_, own in heap), key=lambda own: own.low)

    def _choose(self, tolerance: float) -> None:
        from scipy.linalg import qr, solve_triangular

        factors = [np.hstack(own) for own in zip(*(interval.factors for interval in self.intervals), strict=True)]
        weights = np.repeat([own.weight for own in self.intervals], 2 * _NODES)
        count = _PROBES
        while True:
            parts = self._probes(factors, self._random_mixes(factors, count)).view(float) * weights
            triangle, order = qr(parts, mode="r", pivoting=True)
            sizes = abs(np.diag(triangle))
            rank = int(np.count_nonzero(sizes > tolerance * sizes[0]))
            if rank <= count - _SPARE_PROBES or rank == len(order):
                break
            count *= 2
        chosen = order[:rank]
        combinations = np.empty((rank, len(order)))
        combinations[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank]) if rank else 0
        self._filters = (combinations * weights[chosen, None] / weights).view(complex)
        # A value's share of each filter is the real part of its factors' product, here.
        self.factors = [own[:, chosen // 2] for own in factors]
        self.turns = np.where(chosen % 2, -1j, 1)

    @property
    def memory(self) -> float:
        """The steps after which no response is left, which may be more than the `longest`."""
        return _HELD_PHASE / min(own.width for own in self.intervals) + ringing(self.cutoff)

    @property
    def typical_delay(self) -> float:
        """The root mean square of the values' group delays, over their energy."""
        energy = slope = 0.0
        for own in self.intervals:
            series = self._series(own).T
            energy += own.weight**2 * own.width * self._rms(legendre.legval(_POINTS, series)) ** 2
            slope += own.weight**2 * 4 / own.width * self._rms(legendre.legval(_POINTS, legendre.legder(series))) ** 2
        return math.sqrt(slope / energy) if energy else 0.0

    def forgotten(self, duration: float) -> float:
        """Roughly, the part of the response to a signal of some duration that comes later than the `longest`."""
        slow = [own for own in self.intervals if own.width * self.longest < _HELD_PHASE / 2]
        shares = [own.weight * min(1, own.width * duration) for own in slow if own.weight > _FAINTEST]
        changes = [self._rms(self._series(own)[:, 1:]) for own in slow if own.weight > _FAINTEST]
        return float(np.dot(shares, changes))

    def _responses(self, at_nodes: np.ndarray, lags: range) -> np.ndarray:
        """Of (row, node) transfer functions, as (row, lag)."""
        span = max(abs(lags[0]), abs(lags[-1])) + ringing(self.cutoff)
        frequencies, interpolations = [], []
        for own in self.intervals:
            pieces = math.ceil(own.width * span / _INTEGRATED_PHASE)
            points = ((2 * np.arange(pieces)[:, None] + 1 + _FINE_POINTS) / pieces - 1).ravel()
            frequencies.append(own.at(points))
            weights = np.tile(_FINE_WEIGHTS, pieces) * passband(frequencies[-1] / self.cutoff)
            weights *= own.width / (2 * math.pi * pieces)
            interpolations.append((legendre.legvander(points, _NODES - 1) @ _TO_SERIES).T * weights)
        responses = np.empty((len(at_nodes), len(lags)))
        for first in range(0, len(at_nodes), _ROWS_AT_A_TIME):
            some = np.split(at_nodes[first : first + _ROWS_AT_A_TIME], len(self.intervals), axis=1)
            values = np.hstack([own @ matrix for own, matrix in zip(some, interpolations, strict=True)])
            responses[first : first + _ROWS_AT_A_TIME] = _fourier_sums(values, np.concatenate(frequencies), lags)
        return responses

    def responses(self, lags: range) -> np.ndarray:
        """The filters', as (filter, lag)."""
        return self._responses(self._filters, lags)

    def typical_responses(self, lags: range) -> np.ndarray:
        """Those of a few random combinations of the values."""
        probes = np.hstack([self._probes(own.factors, self._mixes) for own in self.intervals])
        return self._responses(probes / self._size, lags)


class FilteredSignal:
    """A signal that begins at step `start`, through each filter. Their responses are followed from `ahead` before.

    It is worked out in blocks that double in length up to the filters' memory, so a value depends on its step alone.
    """

    def __init__(self, bank: FilterBank, signal: Signal, start: int, ahead: float) -> None:
        self._bank = bank
        self._signal = signal
        self._start = start
        self._ringing = ringing(bank.cutoff)
        self._fade = self._ringing + ahead
        self._first_lag = math.floor(min(bank.earliest, 0) - 2 * self._fade)
        self._memory = max(min(bank.memory, bank.longest), self._fade, 2 * self._ringing)
        self._stride = max(1, 2 ** math.floor(math.log2(_MOST_PHASE / bank.cutoff)))  # of the responses' samples
        self._longest_block = max(_FIRST_BLOCK, 2 ** math.ceil(math.log2(1.5 * self._memory - self._first_lag)))
        self._prepared = range(0), 0  # the lags and the period of the filters' spectra
        self._block = self._block_of(0)
        self._values = self._compute(self._block)

    def _block_of(self, step: int) -> range:
        length = min(max(_FIRST_BLOCK, 2 ** step.bit_length() // 2), self._longest_block)
        first = step // length * length
        return range(first, first + length)

    def _compute(self, block: range) -> np.ndarray | None:
        from scipy.fft import irfft, next_fast_len, rfft

        # Past the signal's start a response meets only zeros, but it must still fade out to be sampled.
        memory = min(self._memory, block.stop - self._start)
        lags = range(
            self._first_lag, math.ceil(memory + (self._memory / 2 if memory == self._memory else self._ringing))
        )
        samples = self._signal(np.arange(block.start - lags[-1], block.stop - lags[0]))
        if abs(samples).max() <= _SILENT:
            return None
        stride = self._stride
        period = stride * next_fast_len(math.ceil(len(samples) / stride), real=True)
        if (lags, period) != self._prepared:
            at = np.array(lags[::stride])
            window = smooth_step(at, memory, lags.stop) * smooth_step(lags[0] - at, -self._fade, 0)
            self._spectra = rfft(self._bank.responses(lags[::stride]) * (stride * window), period // stride)
            self._prepared = lags, period
        spectrum = rfft(samples, period)[: self._spectra.shape[1]]
        values = np.empty((len(self._spectra), len(block)))
        for first in range(0, len(self._spectra), _ROWS_AT_A_TIME):
            some = slice(first, first + _ROWS_AT_A_TIME)
            values[some] = irfft(self._spectra[some] * spectrum, period)[:, len(lags) - 1 : len(samples)]
        return values.T

    def __call__(self, steps: range) -> np.ndarray | None:
        """As (step, filter), or None if all is silent. The steps must not straddle a multiple of 2048."""
        if steps.start not in self._block:
            self._block = self._block_of(steps.start)
            self._values = self._compute(self._block)
        first = steps.start - self._block.start
        return None if self._values is None else self._values[first : first + len(steps)]
