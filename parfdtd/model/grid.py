"""The grid, its boundaries, and the span of time."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from parfdtd.constants import AXES
from parfdtd.schema.base import Frozen, Misplaced, refuse
from parfdtd.schema.units import Count, Duration, Instant, Length, Listed, Number, Reach, Size, counted

MOST_CELLS_ON_AN_AXIS = 10_000_000
# A length within this fraction of a cell of a grid line is on it.
SNAP = 1e-6

Face = Literal["pml", "pec", "pmc", "periodic", "mur", "reynolds"]
ABSORBING = ("pml", "mur", "reynolds")
Bounds = Annotated[tuple[Length, ...], Listed]


class Refinement(Frozen):
    """A stretch of one `axis`, from `min` to `max`, with cells of its own `spacing`. All are in metres."""

    axis: Literal["x", "y", "z"] = "x"
    min: Reach
    max: Reach
    spacing: Size

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min >= self.max:
            refuse("max", self.max, f"it must be greater than min ({self.min:g})")
        return self


class Grid(Frozen):
    """The space that is solved, from `[lower, upper]` bounds along `x`, `y` and `z` in metres.

    `spacing` is the cells' size in metres, for all axes or for each; an upper bound rounds up to a whole cell. `refine`
    and `cells_per_wavelength` grade an axis: its bounds are then exact, `spacing` is the largest allowed, and a cell is
    at most about `grading` times its neighbour. `order` is that of the spatial differences. A 2D `mode` keeps to TM
    (Ez) or TE (Hz).
    """

    x: Bounds
    y: Bounds | None = None
    z: Bounds | None = None
    spacing: Annotated[tuple[Size, ...], Listed] | None = None
    refine: Annotated[tuple[Refinement, ...], Listed] = ()
    cells_per_wavelength: Annotated[Number, Field(ge=4, le=1e5)] | None = None
    grading: Annotated[Number, Field(gt=1, le=2)] = 1.15
    order: Literal[2, 4, 8] = 2
    precision: Literal["single", "double"] = "single"
    mode: Literal["TM", "TE"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.y is None and self.z is not None:
            refuse("z", self.z, "a model's axes are x, or x and y, or all three; add y, or call this axis y")
        if self.spacing is None and self.cells_per_wavelength is None:
            raise Misplaced("spacing is missing; add it, or cells_per_wavelength")
        if self.spacing is not None and len(self.spacing) not in (1, self.dimensions):
            refuse("spacing", self.spacing, f"give one value, or one for each of the {self.dimensions} axes")
        if self.mode and self.dimensions != 2:
            refuse("mode", self.mode, "only a 2D model has a mode; remove it")
        for axis, bounds in enumerate(self.bounds):
            if len(bounds) != 2 or bounds[0] >= bounds[1]:
                commas = ", and with decimal points" if len(bounds) > 2 else ""
                refuse(AXES[axis], bounds, f"give [lower, upper], with the lower bound first{commas}")
            if max(bounds[1] - bounds[0], 0.01 * max(map(abs, bounds))) > MOST_CELLS_ON_AN_AXIS * self.cell(axis):
                remedy = f"{AXES[axis]} would need over {MOST_CELLS_ON_AN_AXIS:,} cells; check the units"
                refuse("spacing", self.spacing, remedy)
        for number, stretch in enumerate(self.refine):
            axis = AXES.index(stretch.axis)
            if axis >= self.dimensions:
                refuse(f"refine[{number}].axis", stretch.axis, "the grid has no such axis; choose another")
            if stretch.max <= self.bounds[axis][0] or stretch.min >= self.bounds[axis][1]:
                refuse(f"refine[{number}].min", stretch.min, "the stretch lies outside the grid; move it")
        return self

    @property
    def bounds(self) -> list[tuple[float, ...]]:
        """The lower and upper of each axis that it has, in metres, as they were given."""
        return [bounds for bounds in (self.x, self.y, self.z) if bounds is not None]

    @property
    def dimensions(self) -> int:
        """1, 2 or 3: how many axes it has."""
        return len(self.bounds)

    def cell(self, axis: int) -> float:
        """The largest allowed along an axis, in metres."""
        return self.spacing[axis % len(self.spacing)] if self.spacing else self.bounds[axis][1] - self.bounds[axis][0]

    def is_graded(self, axis: int) -> bool:
        """Whether the cells along an axis, counted from 0 for x, may differ in size."""
        return bool(self.cells_per_wavelength) or any(stretch.axis == AXES[axis] for stretch in self.refine)

    def count(self, axis: int) -> int:
        """The cells between the bounds of an axis that is not graded."""
        lower, upper = self.bounds[axis]
        return max(1, math.ceil((upper - lower) / self.cell(axis) - SNAP))

    def span(self, axis: int) -> tuple[float, float]:
        """An axis's bounds, with the upper one rounded up to a whole cell unless the axis is graded."""
        lower, upper = self.bounds[axis]
        return lower, upper if self.is_graded(axis) else lower + self.count(axis) * self.cell(axis)


class Boundary(Frozen):
    """What each face of the grid does. A face takes the most specific key that names it: `x_min`, `x` or `all`.

    "pml" absorbs, in a CPML of `pml_cells` that is added outside the bounds. "pec" and "pmc" are mirrors. "mur" and
    "reynolds" are older absorbing faces, which reflect more.
    """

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
    pml_cells: Annotated[int, counted(1, 1000)] = 10

    def faces(self, axis: int) -> tuple[Face, Face]:
        """The lower and the upper of an axis, counted from 0 for x."""
        name = AXES[axis]
        lower, upper = (getattr(self, f"{name}_{end}") or getattr(self, name) or self.all for end in ("min", "max"))
        return lower, upper


class Time(Frozen):
    """How long a run lasts: until `stop`, in seconds on the sources' clock, or for so many `steps`.

    The time step is `step` seconds, or the fraction `courant` of the CFL limit. With `decay`, the run ends early once
    the largest field has fallen to that fraction of its peak.
    """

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
