"""The objects of a scene."""

import math
from itertools import takewhile
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from parfdtd.constants import AXES
from parfdtd.model.materials import PEC
from parfdtd.model.rotation import MOST_TURNS, Pose, Rotation, pose_of
from parfdtd.schema.base import Frozen, refuse
from parfdtd.schema.units import (
    Corner,
    Length,
    Listed,
    NotNegative,
    Number,
    Point,
    Positive,
    Reach,
    Size,
    counted,
    pretty,
)

MOST_PATH_POINTS = 10_000


def check_corners(lower: tuple[float, ...] | None, upper: tuple[float, ...] | None) -> None:
    for axis, low, high in zip(AXES, lower or (), upper or (), strict=False):
        if low > high or low == math.inf or high == -math.inf:
            refuse("max", upper, f"along {axis} it must be finite or inf, and at least min ({low:g})")


class Shape(Frozen):
    name: str | None = None
    rotate: Annotated[tuple[Rotation, ...], Listed, Field(max_length=MOST_TURNS)] = ()

    @property
    def pose(self) -> Pose:
        """The rigid motion that `rotate` comes to."""
        return pose_of(self.rotate)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Each of a model's objects is asked for many keys that it lacks, and pydantic is slow to say so."""
            if name.startswith("_"):
                return super().__getattr__(name)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class Layer(Frozen):
    """One layer of a sheet, a coating or a surface, with its `thickness` in metres. A layer of "pec" needs none."""

    material: str
    thickness: Annotated[Length, NotNegative] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.thickness and self.material != PEC:
            refuse("thickness", self.thickness, "only a conductor may have none; give one")
        return self


Layers = Annotated[tuple[Layer, ...], Listed, Field(max_length=100)]


class Slot(Frozen):
    """A gap of some `width`, cut into an object along its normal and filled with `material`. Sizes are in metres.

    In 3D it follows a `path` of points, and in 2D it is at a `center`. Those are dropped onto the nearest surface. It
    goes through the layers and the conductor, unless it has a `depth` from the outer surface.
    """

    path: Annotated[tuple[Point, ...], Listed, Field(min_length=2)] | None = None
    center: Point | None = None
    width: Size
    depth: Size | None = None
    material: str = "air"

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one("path", "center")
        if self.path and len(set(self.path)) == 1:
            refuse("path", self.path, "its points are all the same; give two or more that differ")
        if self.material == PEC:
            refuse("material", PEC, "a slot that is full of metal is none; remove it")
        return self


Slots = Annotated[tuple[Slot, ...], Listed]


def slots_of(shape: Shape) -> tuple[Slot, ...]:
    return getattr(shape, "slots", ())


class Crack(Frozen):
    """A gap in an object's outer layers, filled with `material`. Its sizes are in metres.

    In 3D it follows a `path` of points, and in 2D it is at a `center`. Those are dropped onto the nearest surface.
    `depth` is measured from the outer surface. On a coating in 3D it may instead have a `center` on the conductor's
    plane, lie `along` an axis, and have a `length`.
    """

    center: Point | None = None
    path: Annotated[tuple[Point, ...], Listed, Field(min_length=2)] | None = None
    width: Size
    along: Literal["x", "y", "z"] | None = None
    length: Annotated[Reach, Positive] | None = None
    depth: Size | None = None
    material: str = "air"

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one("center", "path")
        if self.path and len(set(self.path)) == 1:
            refuse("path", self.path, "its points are all the same; give two or more that differ")
        for key in ("along", "length") if self.path else ():
            if getattr(self, key):
                refuse(key, getattr(self, key), "the path says that; remove the key")
        return self

    @property
    def axis(self) -> int:
        """The one that it lies along, counted from 0 for x."""
        return AXES.index(self.along or "z")

    @property
    def middle(self) -> tuple[float, ...]:
        """Its `center`, for one that has no path."""
        assert self.center
        return self.center


Cracks = Annotated[tuple[Crack, ...], Listed]


def cracks_of(shape: Shape) -> tuple[Crack, ...]:
    return getattr(shape, "cracks", ())


def cracked_thickness(shape: Shape) -> float:
    """Of the layers that a crack may cut: those outside the last perfect conductor."""
    outer = takewhile(lambda layer: layer.material != PEC, reversed(getattr(shape, "layers", ())))
    return float(sum(layer.thickness for layer in outer))


def check_cracks(shape: Shape) -> None:
    for number, crack in enumerate(cracks_of(shape)):
        thickness = cracked_thickness(shape)
        place = f"cracks[{number}]"
        if not thickness:
            refuse(f"{place}.width", crack.width, "a crack needs layers to cut, in 2D or 3D; remove it")
        if crack.material == PEC:
            refuse(f"{place}.material", PEC, "a crack cannot be filled with a conductor; add that as an object")
        if (crack.depth or 0) > thickness * (1 + 1e-9):
            remedy = f"the layers are only {pretty(thickness, 'm')} thick; leave it out for a crack right through"
            refuse(f"{place}.depth", crack.depth, remedy)


class Body(Shape):
    """An object that may have `layers`, listed from its surface outward, and `cracks` in those."""

    layers: Layers = ()
    cracks: Cracks = ()

    @model_validator(mode="after")
    def _check_cracks(self) -> Self:
        check_cracks(self)
        return self


Seed = Annotated[int, counted(0, 2**53 - 1)]
Face = Literal["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"]


class Roughness(Frozen):
    """Random heights on the named `faces` of a box, with this `rms` in metres. One `seed` gives one surface.

    They are Gaussian, and their correlation at a distance r is exp(-(r / `correlation_length`)²).
    """

    faces: Annotated[tuple[Face, ...], Listed, Field(min_length=1)]
    rms: Annotated[Length, NotNegative]
    correlation_length: Size
    seed: Seed

    def check_faces(self, lower: tuple[float, ...], upper: tuple[float, ...]) -> None:
        """Against the corners of its box."""
        for face in self.faces:
            axis, corner = AXES.index(face[0]), upper if face.endswith("max") else lower
            if len(corner) == 1:
                refuse("roughness.faces", face, "in 1D a face is a point; remove roughness")
            if axis >= len(corner) or math.isinf(corner[axis]):
                refuse("roughness.faces", face, "the box has no such face; name one at a finite position")


class Box(Body):
    """A block of `material` between the corners `min` and `max`, in metres, which may be infinite."""

    shape: Literal["box"] = "box"
    min: Corner
    max: Corner
    material: str
    roughness: Roughness | None = None
    slots: Slots = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_corners(self.min, self.max)
        if self.layers and self.roughness:
            refuse("roughness.rms", self.roughness.rms, "layers cannot follow a rough face; remove one or the other")
        if self.slots and self.roughness:
            refuse("roughness.rms", self.roughness.rms, "slots cannot follow a rough face; remove one or the other")
        if self.roughness:
            self.roughness.check_faces(self.min, self.max)
        return self


class Sphere(Body):
    """A ball of `material` in a 3D model. `center` and `radius` are in metres."""

    shape: Literal["sphere"] = "sphere"
    center: Point
    radius: Size
    material: str
    slots: Slots = ()


class Cylinder(Body):
    """A rod of `material`, with `center` and `radius` in metres. In 3D it has a `length` along its `axis`."""

    shape: Literal["cylinder"] = "cylinder"
    center: Point
    radius: Size
    axis: Literal["x", "y", "z"] = "z"
    length: Annotated[Reach, Positive] | None = None
    material: str
    slots: Slots = ()


class Wire(Shape):
    """A round conductor of `material` along a `path` of points, with its `radius`, all in metres.

    It may be far thinner than the cells. Wires are joined wherever they touch one another, a conductor or a wall. In 2D
    the path is one point, and the wire runs along z.
    """

    shape: Literal["wire"] = "wire"
    path: Annotated[tuple[Point, ...], Listed, Field(min_length=1, max_length=MOST_PATH_POINTS)]
    radius: Size
    material: str


class SolidWire(Wire):
    """A wire that a solver resolves as a solid. It is no part of a model as the user gives it."""


class LensFigure(NamedTuple):
    radius: float  # of curvature, at the vertex
    conic: float
    sag: float  # of one curved face, at the rim
    thickness: float  # on the axis


class Lens(Body):
    """A lens of `material`, with sizes in metres. `center` is midway through it, on its axis.

    Its faces have a `radius` of curvature at the vertex, or give it a `focal_length` in vacuum for the refractive
    `index`, by default its material's. A plano-convex lens bulges toward `axis`.
    """

    shape: Literal["lens"] = "lens"
    center: Point
    axis: Literal["x", "y", "z", "+x", "+y", "+z", "-x", "-y", "-z"] = "x"
    diameter: Size
    thickness: Size | None = None
    form: Literal["biconvex", "plano-convex"] = "biconvex"
    surface: Literal["spherical", "hyperbolic"] = "spherical"
    radius: Size | None = None
    focal_length: Size | None = None
    index: Annotated[Number, Field(gt=1)] | None = None
    material: str

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one("radius", "focal_length")
        return self

    @property
    def curved_faces(self) -> int:
        """1 or 2."""
        return 2 if self.form == "biconvex" else 1

    def figure(self, material_index: float) -> LensFigure:
        """The shape of its faces. `material_index` serves if it has no `index` of its own."""
        n = self.index or material_index
        if n <= 1 and (self.focal_length or self.surface == "hyperbolic"):
            refuse("material", self.material, "its refractive index cannot shape the lens; give the lens an index")
        conic = -(n**2) if self.surface == "hyperbolic" else 0.0
        if self.radius:
            if not conic and self.radius < self.diameter / 2:
                refuse("radius", self.radius, "a spherical face needs a radius of at least half the diameter")
            figure = self._figure(self.radius, conic)
        else:
            figure = self._figure(self._radius_for_focus(n, conic), conic)
        if figure.thickness < self.curved_faces * figure.sag * (1 - 1e-9):
            needed = pretty(self.curved_faces * figure.sag, "m")
            refuse("thickness", self.thickness, f"the faces need at least {needed}; raise it, or leave it out")
        return figure

    def _figure(self, radius: float, conic: float) -> LensFigure:
        rim = self.diameter / 2
        sag = rim**2 / (radius + math.sqrt(max(0, radius**2 - (1 + conic) * rim**2)))
        return LensFigure(radius, conic, sag, self.thickness or self.curved_faces * sag)

    def _radius_for_focus(self, n: float, conic: float) -> float:
        """From the lensmaker's equation for a thick lens. The thickness may itself depend on the radius."""
        assert self.focal_length
        radius = thin = self.curved_faces * (n - 1) * self.focal_length
        room = 1.0
        for _ in range(200 if self.form == "biconvex" else 0):
            room = 1 - self._figure(radius, conic).thickness / (n * self.focal_length)
            radius = thin * (1 + math.sqrt(max(0, room))) / 2
        if room < 0 or (not conic and radius < self.diameter / 2):
            refuse("focal_length", self.focal_length, "no lens of this size focuses so close; lengthen it")
        return radius
