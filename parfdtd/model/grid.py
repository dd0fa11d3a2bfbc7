"""The grid, its boundaries, and the span of time."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from parfdtd.constants import AXES
from parfdtd.model.base import Frozen, refuse
from parfdtd.model.units import Count, Duration, Instant, Length, Listed, Number, Size

MOST_CELLS_ON_AN_AXIS = 10_000_000
# A length within this fraction of a cell of a grid line is on it.
SNAP = 1e-6

Face = Literal["pml", "pec", "pmc", "periodic", "mur", "reynolds"]
ABSORBING = ("pml", "mur", "reynolds")
Bounds = Annotated[tuple[Length, ...], Listed]


class Grid(Frozen):
    x: Bounds
    y: Bounds | None = None
    z: Bounds | None = None
    spacing: Annotated[tuple[Size, ...], Listed]
    precision: Literal["single", "double"] = "single"
    mode: Literal["TM", "TE"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.y is None and self.z is not None:
            refuse("z", self.z, "a model's axes are x, or x and y, or all three; add y, or call this axis y")
        if len(self.spacing) not in (1, self.dimensions):
            refuse("spacing", self.spacing, f"give one value, or one for each of the {self.dimensions} axes")
        if self.mode and self.dimensions != 2:
            refuse("mode", self.mode, "only a 2D model has a mode; remove it")
        for axis, bounds in enumerate(self.bounds):
            if len(bounds) != 2 or bounds[0] >= bounds[1]:
                refuse(AXES[axis], bounds, "give [lower, upper], with the lower bound first")
            if max(bounds[1] - bounds[0], 0.01 * max(map(abs, bounds))) > MOST_CELLS_ON_AN_AXIS * self.cell(axis):
                remedy = f"{AXES[axis]} would need over {MOST_CELLS_ON_AN_AXIS:,} cells; check the units"
                refuse("spacing", self.spacing, remedy)
        return self

    @property
    def bounds(self) -> list[tuple[float, ...]]:
        return [bounds for bounds in (self.x, self.y, self.z) if bounds is not None]

    @property
    def dimensions(self) -> int:
        return len(self.bounds)

    def cell(self, axis: int) -> float:
        return self.spacing[axis % len(self.spacing)]

    def count(self, axis: int) -> int:
        """The cells between an axis's bounds."""
        lower, upper = self.bounds[axis]
        return max(1, math.ceil((upper - lower) / self.cell(axis) - SNAP))

    def span(self, axis: int) -> tuple[float, float]:
        """An axis's bounds, with the upper one rounded up to a whole cell."""
        lower = self.bounds[axis][0]
        return lower, lower + self.count(axis) * self.cell(axis)


class Boundary(Frozen):
    """A face takes the most specific key that names it."""

    all: Face = "pml"
    x: Face | None = None
    y: Face | None = None
    z: Face | None = None
    x_min: Face | None = None
    x_max: Face | None = None
    y_min: Face | None = None
    y_max: Face | None = None
    z_min: Face | None = None
    z_max: Face | None = None
    pml_cells: Annotated[Count, Field(le=1000)] = 10

    def faces(self, axis: int) -> tuple[Face, Face]:
        name = AXES[axis]
        lower, upper = (getattr(self, f"{name}_{end}") or getattr(self, name) or self.all for end in ("min", "max"))
        return lower, upper


class Time(Frozen):
    stop: Instant | None = None
    steps: Count | None = None
    step: Duration | None = None
    courant: Number | None = None
    decay: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one("stop", "steps")
        self._at_most_one("step", "courant")
        if self.courant is not None and not 0 < self.courant <= 1:
            refuse("courant", self.courant, "a step beyond the stability limit blows up; give a fraction in (0, 1]")
        if self.decay is not None and not 0 < self.decay < 1:
            refuse("decay", self.decay, "give a fraction of the peak between 0 and 1, like 1e-5")
        return self
