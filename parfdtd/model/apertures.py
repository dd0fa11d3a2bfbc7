"""The keys that antennas and receivers share."""

from typing import Self

from pydantic import model_validator

from parfdtd.schema.base import Frozen, refuse, show
from parfdtd.schema.units import Direction, FieldVector, Point, Size, unit_vector


class Aimed(Frozen):
    direction: Direction
    polarization: FieldVector

    @model_validator(mode="after")
    def _transverse(self) -> Self:
        if len(self.direction) > 3:
            refuse("direction", self.direction, "give at most three components")
        # Components rounded to three digits are perpendicular enough.
        if abs(unit_vector(self.direction) @ unit_vector(self.polarization)) > 2e-3:
            refuse("polarization", self.polarization, f"E must be perpendicular to direction = {show(self.direction)}")
        return self


class Aperture(Aimed):
    """A disc that faces `direction`, weighted by exp(-r^2 / waist^2) and cut off at `diameter`."""

    position: Point
    waist: Size | None = None
    diameter: Size | None = None
