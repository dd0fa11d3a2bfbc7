"""The waveform of a measured pulse."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from parfdtd.model.waveforms.base import Waveform
from parfdtd.model.waveforms.pulse import Pulse
from parfdtd.readers.files import File
from parfdtd.readers.pulses.reading import FILE_KEYS, read_record
from parfdtd.readers.pulses.record import typed_record
from parfdtd.schema.base import Kept, refuse
from parfdtd.schema.units import Duration, Instant, Number

_Array = BeforeValidator(lambda value: np.asarray(value).tolist() if hasattr(value, "__array__") else value)


class Samples(Waveform):
    """A measured pulse, from a `file` or from `time` in seconds and `values`.

    It is the value recorded at t - `delay`, less a `baseline`. With `peak_at_zero`, the largest comes at t = `delay`.
    `measurement` and `dataset` choose a pulse of a dotTHz file, and `column` and `time_column` one of a text export.
    """

    type: Literal["samples"] = "samples"
    file: File | None = None
    measurement: Any = None
    dataset: Any = None
    column: Any = None
    time_column: Any = None
    time_unit: Any = None
    time_step: Duration | None = None
    time: Annotated[tuple[Instant, ...], _Array] | None = Field(None, repr=False)
    values: Annotated[tuple[Number, ...], _Array] | None = Field(None, repr=False)
    baseline: Number | None = None
    peak_at_zero: bool = False

    _kept: Kept = PrivateAttr(default_factory=Kept)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self._kept.value is not None:
            return self
        self._exactly_one("file", "values")
        self._at_most_one("file", "time")
        self._at_most_one("time", "time_step")
        keys = {key: getattr(self, key) for key in FILE_KEYS}
        for key, value in keys.items():
            if self.file is None and value is not None and key != "time_step":
                refuse(key, value, "it needs a file; remove it, and give time in seconds")
        if self.file is None:
            record = typed_record(self.time, self.values or (), self.time_step)
        else:
            record = read_record(self.file, keys, reference=True)
        self._kept.value = Pulse(record, self.baseline)
        return self

    @property
    def pulse(self) -> Pulse:
        """The record, evenly sampled and less its baseline, with its spectrum."""
        return self._kept.value

    @property
    def shift(self) -> float:
        """The run's time less the record's."""
        return self.delay - self._zero

    @property
    def _zero(self) -> float:
        return self.pulse.peak_time if self.peak_at_zero else 0.0

    def below(self, frequency: float) -> Self:
        """An equal waveform, but filtered so that nothing is left above a frequency."""
        copy = self.model_copy()
        copy._kept = Kept(Pulse(self.pulse.record, self.pulse.baseline, frequency))
        return copy

    @property
    def top_frequency(self) -> float:
        return self.pulse.band[1]

    @property
    def band_limit(self) -> float:
        return self.pulse.curve.band_limit

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        return np.interp(frequency, *self.pulse.spectrum, right=0)

    def _value(self, t: np.ndarray) -> np.ndarray:
        return self.pulse.curve(t + self._zero)

    def _span(self) -> tuple[float, float]:
        start, end = self.pulse.curve.span
        return start - self._zero, end - self._zero
