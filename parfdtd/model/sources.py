"""What drives a run."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from parfdtd.model.base import Frozen
from parfdtd.model.units import FieldVector, Point, quantity
from parfdtd.model.waveforms import AnyWaveform

CURRENT_UNITS = {1: "A/m", 2: "A", 3: "A*m"}


class Source(Frozen):
    name: str | None = None
    waveform: AnyWaveform
    polarization: FieldVector
    # Its unit depends on the model's dimensions, so text with a unit is kept until `strength` is asked.
    amplitude: float | str = 1.0

    @field_validator("amplitude", mode="before")
    @classmethod
    def _number_or_text(cls, value: Any) -> float | str:
        if hasattr(value, "magnitude"):
            return f"{value:~C}"
        return value if isinstance(value, str) else quantity(value)

    def unit(self, dimensions: int) -> str:
        raise NotImplementedError

    def strength(self, dimensions: int) -> float:
        """The amplitude in SI."""
        return quantity(self.amplitude, self.unit(dimensions))


class Current(Source):
    """A dipole in 3D, a line in 2D and a sheet in 1D."""

    type: Literal["current"] = "current"
    position: Point

    def unit(self, dimensions: int) -> str:
        return CURRENT_UNITS[dimensions]


AnySource = Annotated[Current, Field(discriminator="type")]
