"""Plates with wavy plies, and random mixtures."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from parfdtd.constants import AXES
from parfdtd.model.materials import PEC
from parfdtd.model.shapes import Roughness, Seed, Shape, check_corners
from parfdtd.schema.base import Frozen, Misplaced, refuse
from parfdtd.schema.units import Angle, Corner, Length, Listed, NotNegative, Number, Size

MOST_PLIES = 1000


class Ply(Frozen):
    """One layer of a laminate, with its `thickness` in metres.

    Its `angle`, in degrees, turns an anisotropic material anticlockwise about the laminate's normal.
    """

    material: str
    thickness: Size
    angle: Angle = 0.0


class Waviness(Frozen):
    """How a laminate's plies undulate, with `amplitude` and `wavelength` in metres.

    It is a sine `along` an axis; or with a `seed`, a random surface with the sine's RMS height and RMS slope.
    """

    amplitude: Annotated[Length, NotNegative]
    wavelength: Size
    along: Literal["x", "y", "z"] | None = None
    seed: Seed | None = None


class Laminate(Shape):
    """A box filled with `plies`, which repeat from its low side along `normal`.

    Its corners `min` and `max` are in metres. Its own faces are flat, whatever the `waviness` within.
    """

    shape: Literal["laminate"] = "laminate"
    min: Corner
    max: Corner
    normal: Literal["x", "y", "z"] = "x"
    plies: Annotated[tuple[Ply, ...], Listed, Field(min_length=1, max_length=MOST_PLIES)]
    waviness: Waviness | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_corners(self.min, self.max)
        axis, axes = AXES.index(self.normal), AXES[: min(len(self.min), len(self.max))]
        if self.normal not in axes:
            refuse("normal", self.normal, "min and max have no such axis; choose one that they have")
        if (self.max[axis] - self.min[axis]) / sum(ply.thickness for ply in self.plies) * len(self.plies) > MOST_PLIES:
            refuse("max", self.max, f"along {self.normal} that takes over {MOST_PLIES} plies; make the plate thinner")
        for number in (number for number, ply in enumerate(self.plies) if ply.material == PEC):
            refuse(f"plies[{number}].material", PEC, "a ply cannot be a perfect conductor; add a sheet")
        if wavy := self.waviness:
            if len(axes) == 1:
                refuse("waviness.amplitude", wavy.amplitude, "in 1D plies are flat; remove waviness")
            if wavy.along and (wavy.along == self.normal or wavy.along not in axes):
                refuse("waviness.along", wavy.along, "give an axis of the grid that lies in the plate")
            if len(axes) == 3 and wavy.along is None and wavy.seed is None:
                raise Misplaced("waviness.along is missing; add the axis that the sine runs along")
        return self


class Mixture(Shape):
    """A box of two `materials`, whose shares vary at random. Its corners and `correlation_length` are in metres.

    `fraction` is the mean share of the second, and `spread` its standard deviation. Its faces may have `roughness`.
    """

    shape: Literal["mixture"] = "mixture"
    min: Corner
    max: Corner
    materials: Annotated[tuple[str, ...], Listed]
    fraction: Annotated[Number, Field(ge=0, le=1)]
    spread: Annotated[Number, NotNegative]
    correlation_length: Size
    seed: Seed
    roughness: Roughness | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_corners(self.min, self.max)
        if self.roughness:
            self.roughness.check_faces(self.min, self.max)
        if len(self.materials) != 2 or PEC in self.materials:
            refuse("materials", self.materials, "give two materials, neither of them pec")
        if self.spread and self.spread > (most := 0.95 * math.sqrt(self.fraction * (1 - self.fraction))):
            refuse("spread", self.spread, f"a share between 0 and 1 with this mean allows at most {most:.3g}; lower it")
        return self
