"""Time signals from frequency responses, by a damped Fourier series.

The waveform is multiplied by exp(−σt) and the result by exp(+σt). What outlasts the series' period then wraps
around weakened by exp(−DAMPING), so neither the waveform nor the response has to die away.
"""

import math
import warnings
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.special import erfc

from parfdtd.errors import InputError
from parfdtd.reference.arguments import numbers

PERIOD = 4  # in windows
DAMPING = 16  # σ times the period
BEND = 2e-4  # the largest second difference of the samples over their peak; a kink is rounded by a seventh of it
NEGLIGIBLE = 1e-7  # the part of the spectrum that may be left out
SETTLED = 2e-5  # the change, over the peak, below which no further octave is added
MOST_SAMPLES = 2**25
FREQUENCIES_AT_ONCE = 2**13


class Signal(Protocol):
    @property
    def start(self) -> float: ...

    def __call__(self, time: np.ndarray) -> np.ndarray: ...


def synthesize(
    response: Callable[[np.ndarray], ArrayLike], waveform: Signal, times: ArrayLike, top_frequency: float | None = None
) -> np.ndarray:
    """The waveform passed through the response, shaped (time, ...), to 1e-4 of the largest value.

    `response` maps an array of complex frequencies f − jσ/2π to (frequency, ...). It must be causal, apart from an
    advance of up to twice the window. With `top_frequency`, the spectrum is tapered from half of that to nothing.
    """
    t, step = _evenly_spaced(times)
    if top_frequency is not None and not numbers("top_frequency", top_frequency) > 0:
        raise InputError(f"top_frequency = {top_frequency!r}: give a positive frequency, or None")
    lead = max(0, math.ceil((t[0] - waveform.start) / step))
    count = fft.next_fast_len(PERIOD * (lead + len(t)))
    period = count * step
    spectrum, resolved = _spectrum(waveform, t[0] - lead * step, period)
    tail = np.cumsum(abs(spectrum[::-1]))[::-1]
    bulk, needed = (max(1, int((tail > part * tail[0]).sum())) for part in (0.01, NEGLIGIBLE))
    limit = min(len(spectrum), math.inf if top_frequency is None else top_frequency * period)
    growth = np.exp(DAMPING * np.arange(lead, lead + len(t)) / count)

    def band(low: float, high: float) -> np.ndarray:
        """The signal from these harmonics, whole and tapered: (2, time, ...)."""
        stop = min(math.ceil(high), needed)
        folded = None
        for first in range(math.ceil(low), stop, FREQUENCIES_AT_ONCE):
            k = np.arange(first, min(first + FREQUENCIES_AT_ONCE, stop))
            terms = _evaluate(response, (k - 1j * DAMPING / (2 * np.pi)) / period).T * spectrum[k]
            if folded is None:
                folded = np.zeros((count, 2, *terms.T.shape[1:]), complex)
            # Harmonics that differ by `count` agree at every time asked for.
            np.add.at(folded, k % count, np.stack([terms.T, (terms * erfc(16 * (k / high - 0.75)) / 2).T], axis=1))
        assert folded is not None
        signal = fft.ifft(folded, axis=0, norm="forward")[lead : lead + len(t)].real
        return np.moveaxis((signal.T * growth).T, 1, 0)

    edge = limit / 2 ** max(0, math.floor(math.log2(limit / (2 * bulk))))
    whole, result = band(0, edge)
    while math.ceil(edge) < needed and edge < limit:
        added, tapered = band(edge, 2 * edge)
        previous = result
        result = whole + tapered
        whole = whole + added
        edge = 2 * edge
        if abs(result - previous).max() <= SETTLED * abs(result).max():
            return result
    if limit < len(spectrum) and edge == limit:
        return result
    if not resolved:
        warnings.warn("the waveform is too sharp for so long a window to reach 1e-4; shorten `times`", stacklevel=2)
    return whole if edge < limit else result


def _evenly_spaced(times: ArrayLike) -> tuple[np.ndarray, float]:
    t = numbers("times", times)
    if t.ndim == 1 and len(t) > 1:
        step = (t[-1] - t[0]) / (len(t) - 1)
        if abs(t - np.linspace(t[0], t[-1], len(t))).max() < 1e-3 * step:
            return t, step
    raise InputError(f"times = {t}: give two or more ascending, evenly spaced times")


def _spectrum(waveform: Signal, origin: float, period: float) -> tuple[np.ndarray, bool]:
    """The damped waveform's one-sided Fourier coefficients, and whether the samples resolved its sharpest bend."""
    wanted = max(4096, 8 * period * getattr(waveform, "top_frequency", 0))
    while True:
        count = fft.next_fast_len(int(min(wanted, MOST_SAMPLES)), real=True)
        fraction = np.arange(count) / count
        samples = waveform(origin + period * fraction)
        peak = max(abs(samples[: count // PERIOD]).max(), abs(samples).max() / PERIOD)
        resolved = bool(abs(np.diff(samples, 2, prepend=0)).max() <= BEND * peak)
        if resolved or count >= MOST_SAMPLES:
            break
        wanted = 2 * count
    spectrum = fft.rfft(samples * np.exp(-DAMPING * fraction), norm="forward")
    spectrum[1:] *= 2
    return spectrum, resolved


def _evaluate(response: Callable[[np.ndarray], ArrayLike], frequencies: np.ndarray) -> np.ndarray:
    values = numbers("response", response(frequencies), complex)
    if values.shape[:1] != frequencies.shape:
        raise InputError(
            f"response has shape {values.shape}: return one row for each of {len(frequencies)} frequencies"
        )
    return values
