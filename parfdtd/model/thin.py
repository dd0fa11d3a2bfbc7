"""Objects that may be thinner than a cell: sheets, coated conductors, and cracks in their coatings."""

import math
from typing import Literal, Self

from pydantic import model_validator

from parfdtd.constants import AXES
from parfdtd.model.materials import PEC
from parfdtd.model.shapes import Crack, Cracks, Layers, Shape, Slots, check_corners, check_cracks
from parfdtd.schema.base import Misplaced, refuse
from parfdtd.schema.units import Corner, pretty


class Plate(Shape):
    min: Corner
    max: Corner
    layers: Layers
    slots: Slots = ()

    @model_validator(mode="after")
    def _flat(self) -> Self:
        check_corners(self.min, self.max)
        if sum(low == high for low, high in zip(self.min, self.max, strict=False)) != 1:
            refuse(
                "max", self.max, "it must equal min along the normal and along no other axis; layers give the thickness"
            )
        return self

    @property
    def normal(self) -> int:
        """The axis along which it is flat, counted from 0 for x."""
        return next(axis for axis, low in enumerate(self.min) if low == self.max[axis])

    @property
    def thickness(self) -> float:
        """Of all its layers, in metres."""
        return sum(layer.thickness for layer in self.layers)


class Sheet(Plate):
    """Flat `layers` that may be thinner than a cell, listed from the low side and centred on the sheet's plane.

    Its corners `min` and `max` are in metres, and are equal along its normal.
    """

    shape: Literal["sheet"] = "sheet"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.layers:
            refuse("layers", self.layers, "give at least one")
        return self


class Coating(Plate):
    """A conducting plate, with `layers` listed from it outward on one `side`, and any `cracks` in them.

    Its corners `min` and `max` are in metres, and are equal along its normal.
    """

    shape: Literal["coating"] = "coating"
    side: Literal["+x", "+y", "+z", "-x", "-y", "-z"]
    cracks: Cracks = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        name = AXES[self.normal]
        if self.side[1] != name:
            refuse("side", self.side, f'the plate is flat along {name}; write "+{name}" or "-{name}"')
        for key in "layers", "cracks":
            for number in (number for number, part in enumerate(getattr(self, key)) if part.material == PEC):
                refuse(f"{key}[{number}].material", PEC, "the plate is the conductor; add any other as an object")
        check_cracks(self)
        for number, crack in enumerate(self.cracks):
            if crack.center:
                self._check_crack(f"cracks[{number}]", crack)
        return self

    def _check_crack(self, place: str, crack: Crack) -> None:
        dimensions, plane = len(self.min), self.min[self.normal]
        if dimensions == 1:
            refuse(f"{place}.width", crack.width, "a crack needs layers to cut, in 2D or 3D; remove it")
        if len(crack.middle) != dimensions:
            refuse(f"{place}.center", crack.center, "give as many coordinates as min has")
        if abs(crack.middle[self.normal] - plane) > 1e-6 * self.thickness:
            refuse(
                f"{place}.center",
                crack.center,
                f"it must be on the conductor, at {AXES[self.normal]} = {pretty(plane, 'm')}",
            )
        for axis, (low, at, high) in enumerate(zip(self.min, crack.middle, self.max, strict=False)):
            if axis != self.normal and not low <= at <= high:
                refuse(f"{place}.center", crack.center, f"along {AXES[axis]} it is off the plate; move it")
        if dimensions == 3 and crack.along is None:
            raise Misplaced(f"{place}.along is missing; add the axis that the crack runs along")
        if crack.axis == self.normal or (dimensions == 2 and crack.axis != 2):
            refuse(f"{place}.along", crack.along, "a crack runs in the plane of the plate, and in 2D along z")
        if dimensions == 2 and crack.length not in (None, math.inf):
            refuse(f"{place}.length", crack.length, "in 2D a crack is endless; remove the key")
