"""What drives a run."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from parfdtd.model.base import Frozen, refuse, show
from parfdtd.model.shapes import check_corners
from parfdtd.model.units import Corner, Direction, FieldVector, Point, quantity, unit_vector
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


class PlaneWave(Source):
    """E = amplitude * waveform(t - direction . (r - origin) / c), within the total-field box from `min` to `max`."""

    type: Literal["plane_wave"] = "plane_wave"
    direction: Direction
    origin: Point | None = None
    min: Corner | None = None
    max: Corner | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_corners(self.min, self.max)
        if (self.min is None) != (self.max is None):
            raise ValueError("give both min and max of the total-field box, or neither")
        if len(self.direction) > 3:
            refuse("direction", self.direction, "give at most three components")
        # Components rounded to three digits are perpendicular enough.
        if abs(unit_vector(self.direction) @ unit_vector(self.polarization)) > 2e-3:
            refuse("polarization", self.polarization, f"E must be perpendicular to direction = {show(self.direction)}")
        return self

    def unit(self, dimensions: int) -> str:
        return "V/m"


AnySource = Annotated[Current | PlaneWave, Field(discriminator="type")]
