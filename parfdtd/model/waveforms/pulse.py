"""What a run needs to know of a recorded pulse."""

import math
from functools import cached_property

import numpy as np

from parfdtd.model.waveforms.resampling import Curve, evenly, faded, offset_of
from parfdtd.readers.pulses.record import Record

_NOISE = 4.5  # times the median of a noise's spectrum, which one value in a million exceeds


class Pulse:
    """On the record's own clock, less its baseline, and with nothing above `highest`."""

    def __init__(self, record: Record, baseline: float | None = None, highest: float = math.inf) -> None:
        self.record, self.highest = record, highest
        self.time, values = evenly(record.time, record.values)
        self.baseline = offset_of(values) if baseline is None else baseline
        self.values = values - self.baseline
        self.step = float(self.time[-1] - self.time[0]) / (len(self.time) - 1)

    @cached_property
    def curve(self) -> Curve:
        return Curve(self.time, self.values, self.highest)

    @cached_property
    def peak_time(self) -> float:
        """That of the sample of the largest size."""
        return float(self.record.time[np.argmax(abs(self.record.values - self.baseline))])

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and sizes over the largest. What does not stand above the noise is zero."""
        values = faded(self.values)[0]
        count = 2 ** math.ceil(math.log2(max(4096, 4 * len(values))))
        frequency, size = np.fft.rfftfreq(count, self.step), abs(np.fft.rfft(values, count))
        size /= size.max()
        nyquist = min(frequency[-1], 0.5 / float(np.median(np.diff(self.record.time))))
        floor = _NOISE * np.median(size[(frequency > 0.6 * nyquist) & (frequency <= nyquist)])
        # A higher floor is no noise, but a pulse that fills its band.
        return frequency, size * (size > floor) if floor < 0.5 else size

    @cached_property
    def band(self) -> tuple[float, float]:
        """Where its spectrum is above a hundredth of the peak."""
        frequency, size = self.spectrum
        strong = np.maximum(frequency[size > 0.01], frequency[1])
        return float(strong[0]), float(strong[-1])

    @property
    def removed(self) -> float:
        """The part of it that `highest` takes away, in L2 norm."""
        return float(np.linalg.norm(self.curve(self.time) - self.values) / np.linalg.norm(self.values))
