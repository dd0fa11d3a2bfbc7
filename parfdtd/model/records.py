"""The keys of what plays back the record of a head, and of a scan that does so by itself."""

import json
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import PrivateAttr, TypeAdapter, ValidationError, model_validator

from parfdtd.model.shapes import check_corners
from parfdtd.model.waveforms.base import Waveform
from parfdtd.model.waveforms.formulas import AnyWaveform
from parfdtd.model.waveforms.samples import Samples
from parfdtd.readers.files import File
from parfdtd.readers.records import StoredRecord, read_record
from parfdtd.schema.base import Frozen, Kept, refuse
from parfdtd.schema.units import Corner, Listed, Point, Size
from parfdtd.schema.writing import given_keys


def waveform_text(waveform: Waveform) -> str:
    """As a record holds it. It needs no other file."""
    if isinstance(waveform, Samples):
        pulse = waveform.pulse
        waveform = Samples(time=pulse.time, values=pulse.values, baseline=0, delay=waveform.shift)
    return json.dumps(given_keys(waveform))


@lru_cache(16)
def _waveform(text: str) -> Waveform:
    return TypeAdapter(AnyWaveform).validate_python(json.loads(text))


class OfRecord(Frozen):
    """The monitor named `record` in the result `file`, shifted by `offset` in metres."""

    file: File
    record: str | None = None
    offset: Point | None = None

    _kept: Kept = PrivateAttr(default_factory=Kept)

    @model_validator(mode="after")
    def _read(self) -> Self:
        if self._kept.value is None:
            stored = read_record(self.file, self.record)
            try:
                _waveform(stored.waveform)
            except (ValidationError, ValueError):
                refuse("file", self.file, "its record's waveform cannot be read; run its model again")
            self._kept.value = stored
        return self

    @property
    def stored(self) -> StoredRecord:
        """What the file holds."""
        return self._kept.value

    @property
    def waveform(self) -> Waveform:
        """That of the head's sources."""
        return _waveform(self.stored.waveform)


class Scan(Frozen):
    """Solves the head once, and for each case of the sweep only the sample, between `min` and `max` in metres.

    The head is the sources, the monitors, and the objects that lie before or behind that box along `normal`. `spacing`
    gives the sample finer cells than the head's, in metres.
    """

    min: Corner
    max: Corner
    normal: Literal["x", "y", "z"] = "x"
    spacing: Annotated[tuple[Size, ...], Listed] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_corners(self.min, self.max)
        if any(low == high for low, high in zip(self.min, self.max, strict=False)):
            refuse("max", self.max, "the sample's box has no volume; widen it")
        return self
