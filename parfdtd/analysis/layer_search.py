"""The search for the stack of layers that fits best, among the many that fit better than their neighbours.

Thick layers have a minimum wherever an echo is a period out, or stands on another. No even spread of trials can reach
them all. So from the best trials it goes on along *lines*, each of which moves some echoes through their whole range
and leaves the others in place.
"""

import math
from itertools import combinations

import numpy as np

from parfdtd.analysis.layer_misfit import LayerMisfit
from parfdtd.analysis.trials import even_shares

Minimum = tuple[float, np.ndarray]  # the sum of squares, and the trial

_TRIED_PHASE = 0.7  # radians of a layer's round trip between trials, at the pulse's mean frequency
_FEWEST_TRIALS, _MOST_TRIALS = 2**9, 2**12
_FAINTEST = 0.03  # of the reference's spectrum, where the band of a rough score ends
_ROUND_TRIPS = 2  # through all layers, for which the period of a rough score leaves room
_STARTS = 24  # of the best trials, which are refined
_CLIMBERS = 8  # of those, which first go along lines if the trials are too far apart
_HOPS = 6  # of the best places on a minimum's lines, which are refined
_FIRST_STEPS, _PROMISING = 6, 2  # each goes on if so many steps bring it within this factor of the least squares
_MOST_MOVES = 12
_SAME = 0.1  # radians of each round trip, within which two minima are one
_MOST_REPEATS = 8  # of a known minimum in a row
_LEAST_GAIN = 1e-3  # of the sum of squares, for a minimum to count as a better one
_VALUES_AT_A_TIME = 2**16


class _Screening:
    """Scores trials roughly, at a few of the frequencies."""

    def __init__(self, misfit: LayerMisfit) -> None:
        from scipy.fft import next_fast_len

        self._misfit = misfit
        measured, reference = misfit.measured, misfit.reference
        needed = max(np.ptp(measured.time), np.ptp(reference.time)) + _ROUND_TRIPS * misfit.round_trip
        stride = max(1, int(misfit.size * measured.step / needed))
        sizes = abs(misfit.sent)
        kept = slice(stride - 1, max(stride, np.flatnonzero(sizes >= _FAINTEST * sizes.max())[-1] + 1), stride)
        self._sent = misfit.sent[kept]
        self._heard = np.fft.rfft(measured.values, misfit.size)[1:][kept]
        self._layers = misfit.layers.among(kept)
        self._lags = next_fast_len(8 * len(self._sent), real=True)
        self._period = misfit.size * measured.step / stride
        # Of the delays that differ by a period, it takes that which puts the surface's echo nearest the record.
        self._earliest = (np.ptp(measured.time) - self._period) / 2 - (reference.peak_time - reference.time[0])
        free = misfit.free
        self.phases = 2 * misfit.slowness[free] * np.ptp(misfit.ranges[free], axis=1)  # that each range spans

    def ranked(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores of (trial, free layer) shares of the ranges, and the trials at their own best delays and gains."""
        parts = np.array_split(shares, math.ceil(len(shares) * len(self._sent) / _VALUES_AT_A_TIME))
        scores, delays, gains = np.hstack([self._matched(some) for some in parts if len(some)])
        return scores, np.column_stack([shares, self._misfit.frequency * delays, gains])

    def _matched(self, shares: np.ndarray) -> np.ndarray:
        misfit = self._misfit
        spectra = self._sent * self._layers.response(misfit.thicknesses(shares))
        products = np.pad(spectra.conj() * self._heard, ((0, 0), (1, 0)))
        matches = products.real.sum(axis=1)
        delays = np.zeros(len(shares))
        if misfit.shifts:
            matches, lags = _peaks(np.fft.irfft(products, self._lags) * self._lags / 2)
            delays = (lags * self._period / self._lags - self._earliest) % self._period + self._earliest
        energies = np.maximum((abs(spectra) ** 2).sum(axis=1), np.finfo(float).tiny)
        gains = np.maximum(matches, 0) / energies if misfit.scales else np.ones(len(shares))
        return np.array([gains * (2 * matches - gains * energies), delays, gains])

    def _lines(self, trial: np.ndarray) -> list[np.ndarray]:
        """Each as (trial, free layer). One layer changes alone, or another makes up for its delay."""
        each = np.eye(len(self.phases))
        directions = [*each, *(one - other for one, other in combinations(each, 2))]
        lines = []
        for direction in directions:
            count = math.ceil(self.phases[direction != 0].min() / _TRIED_PHASE)
            shares = trial[:-2] + np.outer(np.arange(-count, count + 1), _TRIED_PHASE * direction / self.phases)
            lines.append(shares[((shares >= 0) & (shares <= 1)).all(axis=1)])
        return lines

    def peaks_beside(self, trial: np.ndarray) -> np.ndarray:
        """The trials that score above their neighbours on the lines through one, the best first."""
        scores, peaks = [], []
        for own, trials in map(self.ranked, self._lines(trial)):
            around = np.pad(own, 1, constant_values=-np.inf)
            is_peak = (own >= around[:-2]) & (own > around[2:])
            scores.append(own[is_peak])
            peaks.append(trials[is_peak])
        return np.vstack(peaks)[np.argsort(-np.concatenate(scores), kind="stable")]

    def climbed(self, trial: np.ndarray) -> np.ndarray:
        for _ in range(_MOST_MOVES):
            trial, before = self.peaks_beside(trial)[0], trial
            if self.are_same(trial, before):
                break
        return trial

    def are_same(self, one: np.ndarray, other: np.ndarray) -> bool:
        return bool((abs(one - other)[:-2] * self.phases).max() < _SAME)

    def starts(self) -> np.ndarray:
        needed = np.prod(1 + self.phases / _TRIED_PHASE)
        scores, trials = self.ranked(even_shares(int(np.clip(needed, _FEWEST_TRIALS, _MOST_TRIALS)), len(self.phases)))
        best = trials[np.argsort(-scores)[:_STARTS]]
        return best if needed <= _MOST_TRIALS else np.array([self.climbed(trial) for trial in best[:_CLIMBERS]])


def _peaks(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The height and the place of each periodic row's peak, from a parabola through three samples."""
    places = rows.argmax(axis=1)
    before, at, after = (rows[np.arange(len(rows)), (places + shift) % rows.shape[1]] for shift in (-1, 0, 1))
    shifts = (after - before) / np.maximum(2 * (2 * at - before - after), np.finfo(float).tiny)
    return at + shifts * (after - before) / 4, places + shifts


def minima(misfit: LayerMisfit) -> list[Minimum]:
    """The least first. The search ends when none of the best places on its lines leads to a better one."""
    screening = _Screening(misfit)
    found: list[Minimum] = []

    def is_known(trial: np.ndarray) -> bool:
        return any(screening.are_same(trial, other) for _, other in found)

    repeats = 0
    for start in screening.starts():
        squares, trial = misfit.refined(start)
        repeats = repeats + 1 if is_known(trial) else 0
        found.append((squares, trial))
        if repeats == _MOST_REPEATS:
            break
    for _ in range(_MOST_MOVES):
        least, best = min(found, key=lambda own: own[0])
        hops = [trial for trial in screening.peaks_beside(best) if not is_known(trial)]
        for squares, trial in (misfit.refined(hop, steps=_FIRST_STEPS) for hop in hops[:_HOPS]):
            found += [misfit.refined(trial)] if squares < _PROMISING * least else []
        if min(squares for squares, _ in found) >= (1 - _LEAST_GAIN) * least:
            break
    return sorted(found, key=lambda own: own[0])
