"""An object's surface as the grid has it: repeated along periodic axes, and continued through the bounds it reaches."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from parfdtd.constants import AXES
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.distance import (
    BoxSurface,
    LensSurface,
    Nearness,
    Rectangle,
    RoundSurface,
    Surface,
    TurnedSurface,
)
from parfdtd.geometry.facet_distance import FacetSurface, rim_of, section
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.solids import figure_of
from parfdtd.model import Box, Coating, Cylinder, Laminate, Lens, Mixture, Model, Sheet, Sphere, Stl
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC

_ENDLESS = (-math.inf, math.inf)
_IMAGE_REACH = 4  # cells beyond a periodic face, within which an image counts
_FILE_ROUNDING = 1e-6  # of a mesh's largest coordinate


@dataclass(frozen=True, eq=False)
class Outline:
    surface: Surface
    box: np.ndarray  # (3, 2), around it and its images
    shifts: np.ndarray  # (image, 3)
    limits: np.ndarray  # (3, 2). Beyond them it is drawn out unchanged

    def _images(self, points: np.ndarray) -> list[np.ndarray]:
        held = np.clip(points, *self.limits.T)
        return [held - shift for shift in self.shifts]

    def locate(self, points: np.ndarray) -> Nearness:
        result, *others = map(self.surface.locate, self._images(points))
        for other in others:
            nearer = other.height < result.height if self.surface.is_closed else other.distance < result.distance
            result = result.unless(nearer, other)
        return result

    def clearance(self, points: np.ndarray) -> np.ndarray:
        return np.min([self.surface.clearance(own) for own in self._images(points)], axis=0)


def _padded(point: tuple[float, ...]) -> np.ndarray:
    return np.array([*point, 0.0][:3])


class Outliner:
    """`margin` is the thickness of the layers that a surface may carry."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self._model = model
        self._mesh = mesh
        self._bounds = np.array([*model.grid.bounds, _ENDLESS][:3], float)
        self._slack = SNAP * min(line.finest for line in mesh.lines)

    def _reaches(self, axis: int, ends: np.ndarray, slack: float) -> np.ndarray:
        """Whether each of two ends reaches its bound. A periodic axis must be spanned."""
        if axis >= self._mesh.dimensions:
            return np.ones(2, bool)
        if self._mesh.lines[axis].periodic:
            return np.full(2, ends[1] - ends[0] >= np.ptp(self._bounds[axis]) - slack)
        return (ends - self._bounds[axis]) * [-1, 1] >= -slack

    def continued(self, number: int, box: np.ndarray) -> np.ndarray:
        """An object's (axis, 2) box as described, made (3, 2) and endless where it reaches a bound squarely."""
        pose = self._model.objects[number].pose
        result = np.array([*box, _ENDLESS][:3], float)
        placed = pose.around(result)
        for axis, (lower, upper) in enumerate(box):
            if lower < upper and (image := pose.image_of(axis)):
                reaches = self._reaches(image[0], placed[image[0]], self._slack)[:: image[1]]
                result[axis] = np.where(reaches, _ENDLESS, result[axis])
                end = int(reaches[:: image[1]].argmax())
                if reaches.sum() == 1 and self._mesh.lines[image[0]].faces[end] in ("pec", "pmc"):  # it joins its image
                    inside = abs(self._bounds[image[0], end] - placed[image[0], 1 - end])
                    result[axis] = np.where(reaches, [upper - 2 * inside, lower + 2 * inside], [lower, upper])
        return result

    def placed(self, surface: Surface, box: np.ndarray, margin: float, limits: np.ndarray | None = None) -> Outline:
        box = box + np.array([-margin, margin])
        turns = [[0.0]] * 3
        for axis, line in enumerate(self._mesh.lines):
            if line.periodic:
                first, last = line.nodes[[0, -1]]
                below, above = line.position(np.array([-_IMAGE_REACH, line.cells + _IMAGE_REACH]))
                shifts = [
                    s for s in (first - last, last - first) if box[axis, 0] + s < above and box[axis, 1] + s > below
                ]
                if shifts and np.isfinite(box[axis]).all():
                    turns[axis] = [0.0, *shifts]
                    box[axis] = _ENDLESS
        limits = np.array([_ENDLESS] * 3) if limits is None else limits
        return Outline(surface, box, np.array(list(product(*turns))), limits)

    def turned(self, number: int, surface: Surface, box: np.ndarray, margin: float) -> Outline:
        shape = self._model.objects[number]
        placed = TurnedSurface(surface, shape.pose) if shape.rotate else surface
        return self.placed(placed, shape.pose.around(box), margin)

    def around(self, box: np.ndarray) -> Outline:
        return self.placed(BoxSurface(box), box, 0)

    def mesh_of(self, number: int) -> TriangleMesh:
        shape = self._model.objects[number]
        assert isinstance(shape, Stl)
        place = f"{self._model.place(f'objects[{number}]')}.file = {shape.file!r}"
        if shape.material is None:
            return TriangleMesh(shape.file, shape.unit, place, shape.pose.matrix, "surface")
        reading = "conductor" if shape.material == PEC else "solid"
        return TriangleMesh(shape.file, shape.unit, place, shape.pose.matrix, reading)  # type: ignore[arg-type]

    def is_thicker(self, number: int, depth: float) -> bool:
        """A quick test of a solid mesh, by twice its volume over its area. It is wrong only in saying no."""
        mesh = self.mesh_of(number)
        return self._mesh.dimensions == 3 and 2 * mesh.volume > depth * mesh.area

    def facets(self, number: int) -> np.ndarray:
        """A mesh's, where they lie. In 2D they are the segments of its section."""
        shape = self._model.objects[number]
        assert isinstance(shape, Stl)
        mesh = self.mesh_of(number)
        triangles = mesh.triangles(*mesh.corners)[0]
        offset = shape.pose.place(_padded(shape.offset or (0, 0)))
        return (triangles if self._mesh.dimensions == 3 else section(triangles)) + offset

    def of_facets(self, facets: np.ndarray, is_closed: bool, margin: float) -> Outline | None:
        """The caps and rims that lie on a bound are left out, since it goes on through that."""
        if not len(facets):
            return None
        box = np.transpose([facets.min(axis=(0, 1)), facets.max(axis=(0, 1))])
        slack = self._slack + _FILE_ROUNDING * abs(box).max()
        rim = facets[:0, :2] if is_closed else rim_of(facets)
        limits = np.array([_ENDLESS] * 3)
        box[self._mesh.dimensions :] = _ENDLESS
        for axis, line in enumerate(self._mesh.lines):
            for end in np.flatnonzero(self._reaches(axis, box[axis], slack) & (np.ptp(box[axis]) > slack)):
                facets, rim = (own[(abs(own[..., axis] - box[axis, end]) > slack).any(axis=1)] for own in (facets, rim))
                if not line.periodic:
                    limits[axis, end] = self._bounds[axis, end]
        if not len(facets):
            return None
        spacing = max(line.usual for line in self._mesh.lines)
        box = np.where(np.isfinite(limits), _ENDLESS, box)
        return self.placed(FacetSurface(facets, rim, is_closed, spacing), box, margin, limits)

    def of(self, number: int, margin: float) -> Outline | None:
        """None for a shape that has no one surface."""
        shape = self._model.objects[number]
        surface: Surface
        match shape:
            case Stl():
                return self.of_facets(self.facets(number), shape.material is not None, margin)
            case Sheet() | Coating():
                box = self.continued(number, np.transpose([shape.min, shape.max]))
                surface = Rectangle(box, shape.normal)
            case Box() | Laminate() | Mixture():
                box = self.continued(number, np.transpose([shape.min, shape.max]))
                surface = BoxSurface(box)
            case Sphere():
                box = np.add.outer(shape.center, [-shape.radius, shape.radius])
                surface = RoundSurface(_padded(shape.center), shape.radius)
            case Cylinder():
                axis = AXES.index(shape.axis) if self._mesh.dimensions == 3 else 2
                center = _padded(shape.center)
                box = np.add.outer(center, [-shape.radius, shape.radius])
                box[axis] = center[axis] + np.array([-0.5, 0.5]) * (shape.length or math.inf)
                box[axis] = self.continued(number, box)[axis]
                surface = RoundSurface(center, shape.radius, axis, (box[axis, 0], box[axis, 1]))
            case Lens():
                axis = AXES.index(shape.axis[-1])
                figure = figure_of(self._model, shape)
                sizes = np.where(np.arange(3) == axis, figure.thickness, shape.diameter)
                box = _padded(shape.center)[:, None] + np.outer(sizes, [-0.5, 0.5])
                front = -1 if shape.axis[0] == "-" else 1
                is_biconvex = shape.curved_faces == 2
                surface = LensSurface(_padded(shape.center), axis, front, is_biconvex, shape.diameter / 2, figure)
            case _:
                return None
        return self.turned(number, surface, box, margin)
