"""What a run records."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from parfdtd.model.apertures import Aperture
from parfdtd.model.directions import spherical
from parfdtd.model.records import OfRecord
from parfdtd.model.shapes import Face, check_corners
from parfdtd.model.waveforms.formulas import Gaussian
from parfdtd.schema.base import Frozen, refuse
from parfdtd.schema.units import (
    Angle,
    Angles,
    Corner,
    Count,
    Duration,
    Frequencies,
    Instants,
    Listed,
    Mass,
    Point,
    counted,
)

MOST_POINTS = 100_000
_MOST_MASSES = 16
_DEVIATIONS = 2  # of a radar's spectrum, from its middle to the last frequency: it is a seventh of its peak there
_NARROWEST = 0.25  # the least such deviation, over the middle frequency. The pulse then lasts eight periods

Fields = Annotated[tuple[Literal["Ex", "Ey", "Ez", "Hx", "Hy", "Hz"], ...], Listed]


def group_name(name: str) -> str:
    if name.strip() in ("", ".", "..") or "/" in name or len(name) > 200 or not name.isprintable():
        raise ValueError("it names a group in the result: use 1 to 200 printable characters, and no '/'")
    return name


class Monitor(Frozen):
    name: str

    @field_validator("name")
    @classmethod
    def _storable(cls, name: str) -> str:
        return group_name(name)


class FieldMonitor(Monitor):
    fields: Fields | None = None

    @model_validator(mode="after")
    def _some_fields(self) -> Self:
        if self.fields is not None and not 0 < len(self.fields) == len(set(self.fields)):
            refuse("fields", self.fields, "name at least one field and each only once, or leave the key out")
        return self


class Probe(FieldMonitor):
    """Records `fields` at a `position` in metres, at every step. They are in V/m and A/m."""

    type: Literal["probe"] = "probe"
    position: Point


class Receiver(Monitor, Aperture):
    """Records at every step a `signal`: the wave that comes into an aperture, with E along `polarization`.

    `position`, `waist` and `diameter` are an antenna's, in metres. `direction` is where it looks, so it is that of an
    antenna which would send the other way along the same path.
    """

    type: Literal["receiver"] = "receiver"


class Record(Monitor):
    """Records a head's field on the plane from `min` to `max`, in metres, so that other models can play it back.

    The corners are equal along the normal. All sources and objects lie on one side of the plane.
    """

    type: Literal["record"] = "record"
    min: Corner
    max: Corner

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_corners(self.min, self.max)
        return self


class Reciprocal(Monitor, OfRecord):
    """The `signal` that a recorded head would receive from this model, at the place of its antenna or current.

    `file` is the head's result, `record` its monitor if it has several, and `offset` shifts the head, in metres.
    """

    type: Literal["reciprocal"] = "reciprocal"


class Extent(Frozen):
    """The keys of a monitor that covers a region."""

    min: Corner | None = None
    max: Corner | None = None
    stride: Annotated[tuple[Count, ...], Listed] = (1,)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_corners(self.min, self.max)
        return self


class Snapshot(FieldMonitor, Extent):
    """Records `fields` over a region, at listed `times` or at each multiple of `every`, in seconds.

    The region holds every `stride`-th node from `min` to `max`, in metres; by default, the whole grid.
    """

    type: Literal["snapshot"] = "snapshot"
    times: Instants | None = None
    every: Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one("times", "every")
        return self


class Segment(Frozen):
    """Evenly spaced points, both ends included."""

    start: Point
    stop: Point
    count: Annotated[int, counted(2, MOST_POINTS)]


class Phasor(FieldMonitor, Extent):
    """Complex `fields` at `frequencies` in hertz: the response to a steady exp(+jωt) of the sources' amplitudes.

    They are taken at `points`, along a `line`, or at every `stride`-th node from `min` to `max`, in metres.
    """

    type: Literal["phasor"] = "phasor"
    frequencies: Frequencies
    points: Annotated[tuple[Point, ...], Listed, Field(min_length=1, max_length=MOST_POINTS)] | None = None
    line: Segment | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for corner in "min", "max":
            self._at_most_one("points", "line", corner)
        if not (self.points or self.line or self.min or self.max):
            raise ValueError("give points, a line, or the min and max of a region")
        if (self.points or self.line) and self.stride != (1,):
            refuse("stride", self.stride, "only a region has a stride; remove it")
        return self

    @property
    def positions(self) -> np.ndarray | None:
        """As (point, axis), or None for a region."""
        if self.line:
            return np.linspace(self.line.start, self.line.stop, self.line.count)
        return np.array(self.points) if self.points else None


class FarField(Monitor):
    """The far field (NTFF) at `frequencies` in hertz, with the radar cross section or the directivity.

    `theta` is measured from +z and `phi` from +x toward +y, in degrees. A 2D model has only `phi`.
    """

    type: Literal["far_field"] = "far_field"
    frequencies: Frequencies
    phi: Angles
    theta: Angles | None = None


class Monostatic(Monitor):
    """The echo at `frequencies` in hertz, to a radar at each `theta` and `phi` in degrees. A 2D model has only `phi`.

    The model has no sources: the solver sends the waves that it needs, in a run for each. `symmetry` names a face of
    the grid that the radar moves in, and that the target is symmetric about, so that the grid holds only half of it.
    """

    type: Literal["monostatic"] = "monostatic"
    frequencies: Frequencies
    phi: Angles
    theta: Angles | None = None
    symmetry: Face | None = None

    @property
    def angles(self) -> np.ndarray:
        """Theta and phi, as (direction, 2). Phi counts fastest."""
        return np.stack(np.meshgrid(self.theta or [90.0], self.phi, indexing="ij"), axis=-1).reshape(-1, 2)

    @property
    def basis(self) -> np.ndarray:
        """The unit vectors toward the radar, along v and along h, as (3, direction, 3)."""
        return spherical(*self.angles.T)

    @property
    def pulse(self) -> Gaussian:
        """The waveform that the radar sends."""
        low, high = min(self.frequencies), max(self.frequencies)
        middle = (low + high) / 2
        deviation = max((high - middle) / _DEVIATIONS, _NARROWEST * middle)
        return Gaussian(frequency=middle, width=1 / (2 * np.pi * deviation))


class FarPulse(Monitor):
    """The far field of a 3D model in time: r·E in volts, along `directions` that are (theta, phi) in degrees."""

    type: Literal["far_pulse"] = "far_pulse"
    directions: Annotated[tuple[tuple[Angle, Angle], ...], Listed, Field(min_length=1, max_length=10_000)]


class Flux(Monitor):
    """The mean power through a surface from `min` to `max` in metres, at `frequencies` in hertz.

    It is through a plane, toward the positive end of the axis on which the corners are equal, or else out of a box.
    """

    type: Literal["flux"] = "flux"
    frequencies: Frequencies
    min: Corner
    max: Corner

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_corners(self.min, self.max)
        if sum(low == high for low, high in zip(self.min, self.max, strict=False)) > 1:
            refuse("max", self.max, "a surface is flat along one axis at most; widen it")
        return self


class Absorption(Monitor, Extent):
    """The absorbed power, its density in W/m³ and the SAR in W/kg, at `frequencies` in hertz.

    The region holds every `stride`-th node from `min` to `max`, in metres; by default, the whole grid. With
    `masses` in kilograms, the SAR is also averaged over cubes of each, over each tissue and over the whole body.
    """

    type: Literal["absorption"] = "absorption"
    frequencies: Frequencies
    masses: Annotated[tuple[Mass, ...], Listed, Field(max_length=_MOST_MASSES)] = ()

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.masses)) < len(self.masses):
            refuse("masses", self.masses, "a mass is given twice; remove one")
        return self


AnyMonitor = Annotated[
    Probe | Receiver | Record | Reciprocal | Snapshot | Phasor | FarField | Monostatic | FarPulse | Flux | Absorption,
    Field(discriminator="type"),
]
