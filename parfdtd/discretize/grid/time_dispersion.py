"""Removes leapfrog's time-stepping error, by warping the sources' spectra and unwarping the records'.

At a frequency of v radians a step, leapfrog solves the problem of the true frequency 2 sin(v / 2) exactly. So a source
is given at v the spectrum that it should have at that true frequency, and a record is read the same way (Koene and
others, "Eliminating time dispersion from seismic wave modeling"). What truly happens at step n then happens in the run
at n cos(v / 2), which is sooner.

Here times are in steps from the start of the run, and frequencies in radians a step.
"""

import math
from collections.abc import Callable

import numpy as np

# The warp is singular at the Nyquist frequency. So signals pass whole up to the first of these, and not at all from the
# second. At the default time step, the first is a wave of about three cells in vacuum.
PASSED, STOPPED = 1.04, 1.84
RINGING = 64  # steps to either side, beyond which that filter's response is below 1e-7
_EARLIEST = math.cos(STOPPED / 2)  # nothing happens in the run sooner than this times its true time
_EDGE = 3.35  # erfc is 2e-6 here
_FADE = 32  # steps over which a record is brought to zero
_FIRST_CHUNK = 2048
_NEGLIGIBLE_WEIGHT = 1e-6

# Of Greengard and Lee, "Accelerating the nonuniform fast Fourier transform", for ten digits.
_OVERSAMPLING = 2
_SPREAD = 10

Signal = Callable[[np.ndarray], np.ndarray]


def true_frequency(leapfrog: np.ndarray | float) -> np.ndarray:
    return 2 * np.sin(leapfrog / 2)


def leapfrog_frequency(true: np.ndarray | float) -> np.ndarray:
    """It is the Nyquist frequency for any that leapfrog cannot reach."""
    return 2 * np.arcsin(np.minimum(true / 2, 1))


def smooth_step(at: np.ndarray, start: float, stop: float) -> np.ndarray:
    """1 up to `start`, and 0 from `stop`."""
    from scipy.special import erfc

    return erfc(_EDGE * (2 * at - start - stop) / (stop - start)) / 2


def overrun(steps: float) -> int:
    """How many steps of a record after this one still bear on it. The warp's kernel ends as Airy's function does."""
    return math.ceil(3 * abs(steps) ** (1 / 3)) + _FADE + 8


def _spectrum(samples: np.ndarray, first: float, spacing: float, frequencies: np.ndarray) -> np.ndarray:
    """The Fourier integral at any frequencies, of samples that run from the time `first` along the last axis."""
    from scipy.fft import fft, next_fast_len

    count = samples.shape[-1]
    size = next_fast_len(_OVERSAMPLING * count + 2 * _SPREAD)
    width = math.pi * _SPREAD / (size * (size - count / 2))
    from_middle = np.arange(count) - count // 2
    padded = np.zeros((*samples.shape[:-1], size))
    padded[..., from_middle] = samples * np.exp(width * from_middle**2)
    on_grid = fft(padded)

    pitch = 2 * math.pi / size
    angles = frequencies * spacing
    below = np.floor(angles / pitch).astype(np.int64)
    result = np.zeros((*samples.shape[:-1], len(frequencies)), complex)
    for offset in range(1 - _SPREAD, _SPREAD + 1):
        gaussian = np.exp(-((angles - pitch * (below + offset)) ** 2) / (4 * width))
        result += on_grid[..., (below + offset) % size] * gaussian
    middle = first + spacing * (count // 2)
    return result * (np.exp(-1j * frequencies * middle) * spacing * pitch / math.sqrt(4 * math.pi * width))


def harmonics(span: float, highest: float) -> tuple[int, np.ndarray]:
    """A period of at least `span` steps, and its harmonics up to a frequency."""
    from scipy.fft import next_fast_len

    period = next_fast_len(math.ceil(span), real=True)
    return period, 2 * math.pi / period * np.arange(math.ceil(highest * period / (2 * math.pi)))


class WarpedSignal:
    """What to inject at whole and half steps, for the run to answer as if to `signal` with no time-stepping error.

    It is worked out in chunks that double in length. So a value depends on its step alone, and not on the run's length.
    """

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self._chunks: dict[int, tuple[int, np.ndarray]] = {}

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        halves = np.rint(2 * np.asarray(steps)).astype(np.int64)
        doublings = np.frexp(abs(halves) // (2 * _FIRST_CHUNK))[1]
        numbers = np.sign(halves) * doublings
        result = np.zeros(halves.shape)
        for number in np.unique(numbers).tolist():
            if number not in self._chunks:
                self._chunks[number] = self._chunk(number)
            first, values = self._chunks[number]
            if len(values):
                result[numbers == number] = values[halves[numbers == number] - 2 * first]
        return result

    def _chunk(self, number: int) -> tuple[int, np.ndarray]:
        """Its first step, and its values at every half step: none if they are all zero."""
        from scipy.fft import irfft

        far = _FIRST_CHUNK << abs(number)
        first = far // 2 if number > 0 else -far
        last = -far // 2 if number < 0 else far
        margin = 2 * overrun(far) + RINGING
        start = math.floor(min(first - margin, (first - margin) / _EARLIEST))
        stop = math.ceil(max(last + margin, (last + margin) / _EARLIEST))
        samples = self._signal(np.arange(2 * start, 2 * stop) / 2)
        if abs(samples).max() < np.finfo(float).eps:
            return first, np.zeros(0)
        period, frequencies = harmonics(max(stop, 0) - min(start, 0) + 2 * margin, STOPPED)
        spectrum = _spectrum(samples, start, 0.5, true_frequency(frequencies))
        values = 2 * irfft(spectrum * smooth_step(frequencies, PASSED, STOPPED), 2 * period)
        return first, values.take(np.arange(2 * first, 2 * last + 1), mode="wrap")


def unwarp(record: np.ndarray, first: float, times: range) -> np.ndarray:
    """The true values at whole steps, from a record whose last axis runs from the time `first`.

    They are good until `overrun` steps before the record's end.
    """
    from scipy.fft import irfft

    count = record.shape[-1]
    faded = record * smooth_step(np.arange(count), count - _FADE, count)
    span = (max(first + count, times.stop) - min(first, times.start, 0)) / _EARLIEST + 4 * RINGING
    period, frequencies = harmonics(span, float(true_frequency(STOPPED)))
    warped = leapfrog_frequency(frequencies)
    spectrum = _spectrum(faded, first, 1, warped) * smooth_step(warped, PASSED, STOPPED)
    return irfft(spectrum, period).take(np.array(times, int), axis=-1, mode="wrap")


def _stopped_from(band: float) -> float:
    return band + min(max(band, 0.4), STOPPED - PASSED)


def frame_stride(band: float) -> int:
    """The steps between the samples of `frame_weights`, at which nothing is aliased into the band."""
    return int(2 * math.pi / (band + _stopped_from(band)))


def frame_weights(time: float, lag: float, band: float) -> tuple[np.ndarray, np.ndarray]:
    """The steps, and their weights, that give a field's true value at one time.

    At step n the field is that of the time n + `lag`. It must have no frequencies above `band`, at most `PASSED`.
    """
    from scipy.fft import irfft

    stopped, stride = _stopped_from(band), frame_stride(band)
    margin = math.ceil(RINGING * (STOPPED - PASSED) / (stopped - band)) + overrun(time)
    first = math.floor(min(time, time * math.cos(stopped / 2))) - margin
    period, frequencies = harmonics(max(time, 0) - first + margin, stopped)
    phases = frequencies * (first + lag) - true_frequency(frequencies) * time
    gains = smooth_step(frequencies, band, stopped) * np.cos(frequencies / 2)
    weights = stride * irfft(gains * np.exp(1j * phases), period)
    steps = first + np.arange(period)
    kept = np.flatnonzero(abs(weights) > _NEGLIGIBLE_WEIGHT)[[0, -1]]
    chosen = (steps % stride == 0) & (steps >= steps[kept[0]]) & (steps <= steps[kept[1]])
    return steps[chosen], weights[chosen]
