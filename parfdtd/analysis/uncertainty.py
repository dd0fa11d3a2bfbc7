"""How far fitted values may be from the truth, judged by the noise that the fit leaves."""

from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95  # that all of a fit's values lie within their uncertainties at once
_SMOOTHED = 25  # frequencies, over which the misfit's power is averaged
_LEAST_NOISE = 1e-6  # of the trace's peak, so that a derivative's rounding is not taken for knowledge


class Spread(NamedTuple):
    covariance: np.ndarray
    factor: float  # the standard deviations in an uncertainty
    variance: float  # of the noise in one sample, were it white and as strong as it is in the band

    def of(self, weights: np.ndarray) -> float:
        """The uncertainty of a weighted sum of the values."""
        return self.factor * float(np.sqrt(max(0, weights @ self.covariance @ weights)))

    @property
    def each(self) -> np.ndarray:
        return self.factor * np.sqrt(np.diag(self.covariance))


def within_band(values: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Along the last axis. `band` says which frequencies of its transform are kept."""
    return np.fft.irfft(np.fft.rfft(values) * band, values.shape[-1])


def spread(
    slopes: np.ndarray, misfit: np.ndarray, band: np.ndarray, ranges: np.ndarray, stated: int, peak: float
) -> Spread:
    """Of a fit by least squares within a band. `slopes` is (value, sample), and the misfit is not filtered.

    The noise may be coloured, as the misfit's spectrum is. It may also be greater during the pulse, as jitter's is. A
    value that the trace says nothing of is known only to lie within its range. The first `stated` values are reported.
    """
    from scipy.ndimage import uniform_filter1d
    from scipy.special import stdtrit

    count = len(misfit)
    kept = int(np.count_nonzero(band))
    power = np.zeros(len(band))
    power[band] = uniform_filter1d(abs(np.fft.rfft(misfit)[band]) ** 2 / count, _SMOOTHED, mode="reflect")
    power = np.maximum(power * 2 * kept / max(1, 2 * kept - len(slopes)), (_LEAST_NOISE * peak) ** 2)
    variance = float(power[band].mean())
    period = count / np.flatnonzero(band).mean()
    local = uniform_filter1d(misfit**2, max(_SMOOTHED, round(period)))
    loudness = np.sqrt(np.maximum(1, local / (local.mean() or 1)))

    slopes = within_band(slopes, band) * ranges[:, None]  # in units of the ranges, whose own variance is 1/12
    prior = 12 * np.eye(len(ranges))
    inverse = np.linalg.inv(slopes @ slopes.T / variance + prior)
    felt = np.fft.rfft(slopes * loudness) * np.sqrt(2 * power * band / count) / variance
    covariance = inverse @ ((felt @ felt.conj().T).real + prior) @ inverse
    freedom = max(1, min(2 * _SMOOTHED, 2 * kept - len(slopes)))
    factor = float(stdtrit(freedom, 1 - (1 - CONFIDENCE) / (2 * max(1, stated))))
    return Spread(covariance * np.outer(ranges, ranges), factor, variance)
