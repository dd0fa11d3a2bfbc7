"""From samples to a smooth function of time."""

import math

import numpy as np

_MOST_ADDED = 400_000  # making uneven samples even raises their count to this at most
_EDGE = 0.2  # the filter falls from 1 to 1e-7 within this fraction to either side of its cut-off
_REACH = 13  # half of its length, in periods of the cut-off
_KAISER = 15.6
_FINE = 16  # points of the table in such a period


def evenly(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At equal steps over the same span, fine enough for the closest samples. Time is the last axis."""
    even, gaps = np.linspace(time[0], time[-1], len(time)), np.diff(time)
    if abs(time - even).max() < 1e-6 * gaps.mean():
        return even, values
    from scipy.interpolate import Akima1DInterpolator, make_interp_spline

    spread = gaps.max() / gaps.min()
    if spread > 1.5:
        count = min(round(gaps.sum() / gaps.min()) + 1, 16 * len(time), max(len(time), _MOST_ADDED))
        even = np.linspace(time[0], time[-1], count)
    x, at, known = (time - time[0]) / gaps.mean(), (even - time[0]) / gaps.mean(), np.nan_to_num(values)
    if spread > 10:  # a spline would swing across the wide gaps
        found = Akima1DInterpolator(x, known, axis=-1, method="makima")(at)
    else:
        found = make_interp_spline(x, known, k=5 if spread < 3 and len(x) > 5 else 3, axis=-1)(at)
    return even, np.where(np.isnan(values).any(axis=-1, keepdims=True), np.nan, found)


def offset_of(values: np.ndarray) -> float:
    """The steady level that a record starts at and mostly keeps to, or zero if it shows none."""
    middle = np.median(values)
    lead = values[: min(len(values) // 10, int(np.argmax(abs(values - middle))) // 2)]
    if len(lead) < 4:
        return 0.0
    means = [part.mean() for part in np.array_split(lead, min(8, len(lead)))]
    level = float(np.median(means))
    return level if abs(level) > 3 * np.std(means) and abs(level - middle) < 0.05 * np.ptp(values) else 0.0


def faded(values: np.ndarray) -> tuple[np.ndarray, int]:
    """With each end led smoothly to zero outside the record, and the number of samples put before it."""
    count = max(16, len(values) // 50)
    rise = np.sin(np.pi / 2 * np.arange(count) / count) ** 2
    return np.concatenate([values[0] * rise, values, values[-1] * rise[::-1]]), count


class Curve:
    """The band-limited function through even samples, with nothing above `highest`. It is zero outside `span`."""

    def __init__(self, time: np.ndarray, values: np.ndarray, highest: float = math.inf) -> None:
        from scipy.fft import irfft, next_fast_len, rfft
        from scipy.ndimage import spline_filter1d

        step = (time[-1] - time[0]) / (len(time) - 1)
        cutoff = min(0.5 / step, highest / (1 + _EDGE))
        factor = math.ceil(_FINE * cutoff * step - 1e-9)
        self.band_limit, self._step = (1 + _EDGE) * cutoff, step / factor
        half = math.ceil(_REACH / (cutoff * self._step))
        kernel = np.sinc(2 * cutoff * self._step * np.arange(-half, half + 1)) * np.kaiser(2 * half + 1, _KAISER)
        values, before = faded(values)
        spaced = np.zeros(len(values) * factor)
        spaced[::factor] = 2 * cutoff * step * values
        count = len(spaced) + 2 * half
        size = next_fast_len(count, real=True)
        self._table = spline_filter1d(irfft(rfft(spaced, size) * rfft(kernel, size), size)[:count], 5)
        start = time[0] - before * step - half * self._step
        self.span = float(start), float(start + (count - 1) * self._step)

    def __call__(self, time: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        place = (np.reshape(time, (1, -1)) - self.span[0]) / self._step
        return map_coordinates(self._table, place, order=5, prefilter=False).reshape(np.shape(time))
