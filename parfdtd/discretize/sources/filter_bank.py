"""A few filters, of which every value of an incident wave is a fixed real combination.

The wave is known only at chosen frequencies. It is solved at Gauss's nodes on intervals that are halved until a
polynomial fits each, so resonances and the branch point of a conductor at zero are followed. Pivoted QR of some random
combinations of its values then picks the few real and imaginary parts from which all the others follow. The filters'
impulse responses are Fourier integrals of the polynomials, so no tail wraps round, and none need be causal.

Times are in steps, and frequencies in radians a step.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from parfdtd.discretize.grid.dispersion import passband, ringing
from parfdtd.discretize.grid.time_dispersion import Signal, smooth_step

# From frequencies to a (row, frequency) array for each factor. A value is the product of one row of each.
Factors = Callable[[np.ndarray], Sequence[np.ndarray]]

_NODES = 32
_POINTS, _POINT_WEIGHTS = legendre.leggauss(_NODES)
_TO_SERIES = np.linalg.inv(legendre.legvander(_POINTS, _NODES - 1))
_FITTED_PHASE = 24  # radians across an interval, of a delay that its polynomial fits to single precision
_HELD_PHASE = 128  # likewise, of the longest delay that is left in what such a polynomial fits
_FINE_POINTS, _FINE_WEIGHTS = legendre.leggauss(48)
_INTEGRATED_PHASE = 96  # likewise, of a delay that those points integrate to 1e-12
_INTERVALS_AT_A_TIME = 8  # before any is halved. They have filters of their own, so the work grows as the delays do
_MOST_HALVINGS = 200  # of those
_SHARPEST_EDGE = 0.2  # of the band
_PROBES = 64  # random combinations, at first
_SPARE_PROBES = 16  # beyond the rank
_RANK_MARGIN = 1e-2  # of the tolerance, since a value in a far corner is a small part of any combination
_FAINTEST = 1e-4  # the least that a frequency counts for
_LONGEST = 2**17  # steps of a response that are followed,
_LONGEST_PHASE = 2000  # or radians at the cutoff, if that is longer
_FIRST_BLOCK = 2048
_MOST_PHASE = 2.8  # radians at the top frequency between two samples of a response: short of pi, since it is faded out
_SILENT = 1e-17  # of a waveform's peak
_ROWS_AT_A_TIME = 16
_OVERSAMPLING = 2  # these two are of Greengard and Lee, "Accelerating the nonuniform fast Fourier transform"
_SPREAD = 12


class _Interval(NamedTuple):
    low: float
    high: float
    weight: float  # how much its frequencies count for
    probes: np.ndarray  # a few combinations of the values, of about unit size, as (probe, node)

    @property
    def series(self) -> np.ndarray:
        """Legendre's, as (probe, degree)."""
        return np.asarray(self.probes @ _TO_SERIES.T)

    @property
    def width(self) -> float:
        return self.high - self.low

    def at(self, points: np.ndarray) -> np.ndarray:
        """The frequencies of points from -1 to 1."""
        return self.low + self.width * (1 + points) / 2


class _Solved(NamedTuple):
    error: float
    interval: _Interval
    factors: Sequence[np.ndarray]  # at its nodes


class _Band(NamedTuple):
    """Some intervals, and the filters that pass only those."""

    intervals: list[_Interval]
    filters: np.ndarray  # (filter, node)


class _FourierSums:
    """The real parts of sums over any frequencies, of values times exp(j frequency time)."""

    def __init__(self, frequencies: np.ndarray, times: range) -> None:
        from scipy.fft import next_fast_len
        from scipy.sparse import csc_array

        count = len(times)
        self._turns = np.exp(1j * frequencies * times[count // 2])
        angles = frequencies[:, None] * times.step
        size = next_fast_len(_OVERSAMPLING * count + 2 * _SPREAD)
        width = math.pi * _SPREAD / (size * (size - count / 2))
        pitch = 2 * math.pi / size
        bins = np.floor(angles / pitch).astype(int) + np.arange(1 - _SPREAD, _SPREAD + 1)
        gaussians = np.exp(-((angles - pitch * bins) ** 2) / (4 * width))
        starts = 2 * _SPREAD * np.arange(len(frequencies) + 1)
        self._spreading = csc_array((gaussians.ravel(), bins.ravel() % size, starts), (size, len(frequencies)))
        self._from_middle = np.arange(count) - count // 2
        self._sharpening = np.exp(width * self._from_middle**2) * math.sqrt(math.pi / width)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From (row, frequency) to (row, time)."""
        from scipy.fft import ifft

        spread = (self._spreading @ np.ascontiguousarray((values * self._turns).T).view(float)).view(complex)
        return np.asarray(ifft(spread, axis=0, overwrite_x=True).real[self._from_middle].T * self._sharpening)


def _random_mixes(factors: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
    random = np.random.default_rng(0)
    return [random.standard_normal((count, len(own))) / math.sqrt(len(own)) for own in factors]


def _probes(factors: Sequence[np.ndarray], mixes: Sequence[np.ndarray]) -> np.ndarray:
    """Combinations of the values, as (probe, frequency)."""
    pairs = zip(mixes, factors, strict=True)
    return np.asarray(np.prod([(mix @ np.ascontiguousarray(own).view(float)).view(complex) for mix, own in pairs], 0))


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(abs(values) ** 2))


class FilterBank:
    """Values follow the signal by about the two `delays`, at least and at most, once it has passed `passband`.

    The signal has nothing above `band`. `richness` bounds its spectrum over its peak, between each two of some
    frequencies. A value's share of a filter is the real part of its `factors`' product times the filter's `turns`.
    """

    def __init__(
        self,
        factors: Factors,
        cutoff: float,
        band: float,
        delays: np.ndarray,
        richness: Callable[[np.ndarray], np.ndarray],
        tolerance: float,
    ) -> None:
        self._solve = factors
        self._cutoff = cutoff
        self._richness = richness
        self._tolerance = tolerance
        self.negligible = tolerance / 10  # of a unit signal through a filter
        self.earliest = float(delays[0])
        delay = float(abs(delays).max())
        # A sharper edge saves frequencies, and rings for longer. It may ring for as long as the delays.
        edge = max(_SHARPEST_EDGE * band, ringing(2) / delay)
        self._edge = (band, band + edge) if band + edge < cutoff else None
        self.top = self._edge[1] if self._edge else cutoff
        self.ringing = ringing(2 * edge if self._edge else cutoff)
        self.longest = max(_LONGEST, math.ceil(_LONGEST_PHASE / cutoff), math.ceil(4 * delay))

        edges = np.linspace(0, self.top, 2 + math.floor(self.top * delay / _FITTED_PHASE))
        coarse = np.linspace(0, self.top, _NODES + 1)
        solved = factors((coarse[1:] + coarse[:-1]) / 2)
        self._mixes = _random_mixes(solved, _SPARE_PROBES)
        self._size = max(map(_rms, (_probes(solved, self._mixes) * self._weights(coarse)).T)) or 1.0
        self.error = 0.0  # that is left where the halving had to stop
        self._bands: list[_Band] = []
        chosen = [
            self._add_band(edges[first : first + _INTERVALS_AT_A_TIME + 1])
            for first in range(0, len(edges) - 1, _INTERVALS_AT_A_TIME)
        ]
        *self.factors, self.turns = (np.hstack(own) for own in zip(*chosen, strict=True))
        self._intervals = [own for band in self._bands for own in band.intervals]

    def _gain(self, frequencies: np.ndarray) -> np.ndarray:
        gain = passband(frequencies / self._cutoff)
        return gain * smooth_step(frequencies, *self._edge) if self._edge else gain

    def _weights(self, edges: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(self._richness(edges), _FAINTEST) * self._gain(edges[:-1]))

    def _importance(self, interval: _Interval) -> float:
        """One too narrow to show within the longest response counts for less, however large it is at a pole."""
        return interval.weight * min(1, interval.width * self.longest / _HELD_PHASE)

    def _solved(self, edges: np.ndarray) -> Iterator[_Solved]:
        """The intervals between some frequencies."""
        for low, high, weight in zip(edges, edges[1:], self._weights(edges), strict=False):
            factors = self._solve(low + (high - low) * (1 + _POINTS) / 2)
            own = _Interval(low, high, weight, _probes(factors, self._mixes) / self._size)
            error = _rms(own.series[:, -2:]) * self._importance(own)
            yield _Solved(error, own, factors)

    def _add_band(self, edges: np.ndarray) -> list[np.ndarray]:
        """Returns each factor at its filters' frequencies, and then their turns."""
        from scipy.linalg import qr, solve_triangular

        solved = list(self._solved(edges))
        for _ in range(_MOST_HALVINGS):
            worst = max(range(len(solved)), key=lambda number: solved[number].error)
            error, interval, _ = solved[worst]
            if error <= self._tolerance:
                break
            solved[worst : worst + 1] = self._solved(np.linspace(interval.low, interval.high, 3))
        self.error = max(self.error, *(own.error for own in solved))

        intervals = [own.interval for own in solved]
        factors = [np.hstack(own) for own in zip(*(own.factors for own in solved), strict=True)]
        weights = np.repeat([self._importance(own) for own in intervals], 2 * _NODES)
        count = _PROBES
        while True:
            parts = _probes(factors, _random_mixes(factors, count)).view(float) * weights
            triangle, order = qr(parts, mode="r", pivoting=True)
            least = self._tolerance * _RANK_MARGIN * self._size * math.sqrt(count)
            rank = int(np.count_nonzero(abs(np.diag(triangle)) > least))
            if rank <= count - _SPARE_PROBES or rank == len(order):
                break
            count *= 2
        chosen = order[:rank]
        combinations = np.empty((rank, len(order)))
        combinations[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank]) if rank else 0
        self._bands.append(_Band(intervals, (combinations * weights[chosen, None] / weights).view(complex)))
        return [*(own[:, chosen // 2] for own in factors), np.where(chosen % 2, -1j, 1)]

    @property
    def memory(self) -> float:
        """The steps after which no response is left, which may be more than the `longest`."""
        return _HELD_PHASE / min(own.width for own in self._intervals) + self.ringing

    @property
    def typical_delay(self) -> float:
        """The root mean square of the values' group delays, over their energy."""
        energy = slope = 0.0
        for own in self._intervals:
            energy += own.weight**2 * own.width * _rms(own.probes) ** 2
            slope += own.weight**2 * 4 / own.width * _rms(legendre.legval(_POINTS, legendre.legder(own.series.T))) ** 2
        return math.sqrt(slope / energy) if energy else 0.0

    def forgotten(self, duration: float) -> float:
        """Roughly, the part of the response to a signal of some duration that comes later than the `longest`."""
        slow = [own for own in self._intervals if own.width * self.longest < _FITTED_PHASE and own.weight > _FAINTEST]
        return sum(own.weight * min(1, own.width * duration) * _rms(own.series[:, 1:]) for own in slow)

    def _responses(self, band: _Band, lags: range) -> Iterator[np.ndarray]:
        """A few filters' at a time, as (filter, lag)."""
        span = max(abs(lags[0]), abs(lags[-1])) + self.ringing
        frequencies, interpolations = [], []
        for own in band.intervals:
            pieces = math.ceil((own.width * span + _FITTED_PHASE) / _INTEGRATED_PHASE)
            points = ((2 * np.arange(pieces)[:, None] + 1 + _FINE_POINTS) / pieces - 1).ravel()
            frequencies.append(own.at(points))
            weights = np.tile(_FINE_WEIGHTS, pieces) * self._gain(frequencies[-1]) * own.width / (2 * math.pi * pieces)
            interpolations.append((legendre.legvander(points, _NODES - 1) @ _TO_SERIES).T * weights)
        sums = _FourierSums(np.concatenate(frequencies), lags)
        for first in range(0, len(band.filters), _ROWS_AT_A_TIME):
            some = np.split(band.filters[first : first + _ROWS_AT_A_TIME], len(band.intervals), axis=1)
            yield sums(np.hstack([own @ matrix for own, matrix in zip(some, interpolations, strict=True)]))

    def responses(self, lags: range) -> Iterator[np.ndarray]:
        """A few filters' at a time, as (filter, lag)."""
        return (own for band in self._bands for own in self._responses(band, lags))

    def typical_responses(self, lags: range) -> np.ndarray:
        """Those of a few random combinations of the values, as (combination, lag)."""
        whole = _Band(self._intervals, np.hstack([own.probes for own in self._intervals]))
        return np.vstack(list(self._responses(whole, lags)))


class FilteredSignal:
    """A signal that begins at step `start`, through each filter. Their responses are followed from `ahead` before.

    It is worked out in blocks that double in length up to the filters' memory, so a value depends on its step alone.
    """

    def __init__(self, bank: FilterBank, signal: Signal, start: int, ahead: float, dtype: np.dtype) -> None:
        self._dtype = dtype
        self._bank = bank
        self._signal = signal
        self._start = start
        self._fade = bank.ringing + ahead
        self._first_lag = math.floor(min(bank.earliest, 0) - 2 * self._fade)
        self._memory = max(min(bank.memory, bank.longest), self._fade, 2 * bank.ringing)
        self._stride = max(1, 2 ** math.floor(math.log2(_MOST_PHASE / bank.top)))  # of the responses' samples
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
            self._first_lag, math.ceil(memory + (self._memory / 2 if memory == self._memory else self._bank.ringing))
        )
        samples = self._signal(np.arange(block.start - lags[-1], block.stop - lags[0]))
        if abs(samples).max() <= _SILENT or not len(self._bank.turns):
            return None
        stride = self._stride
        period = stride * next_fast_len(math.ceil(len(samples) / stride), real=True)
        if (lags, period) != self._prepared:
            at = np.array(lags[::stride])
            window = smooth_step(at, memory, lags.stop) * smooth_step(lags[0] - at, -self._fade, 0)
            responses = self._bank.responses(lags[::stride])
            self._spectra = [rfft(some * (stride * window), period // stride) for some in responses]
            self._prepared = lags, period
        spectrum = rfft(samples, period)[: period // stride // 2 + 1]
        valid = slice(len(lags) - 1, len(samples))
        return np.vstack([irfft(some * spectrum, period)[:, valid].astype(self._dtype) for some in self._spectra]).T

    def __call__(self, steps: range) -> np.ndarray | None:
        """As (step, filter), or None if all is silent. The steps must not straddle a multiple of 2048."""
        if steps.start not in self._block:
            self._block = self._block_of(steps.start)
            self._values = self._compute(self._block)
        first = steps.start - self._block.start
        return None if self._values is None else self._values[first : first + len(steps)]
