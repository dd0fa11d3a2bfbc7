"""Objects as solids: each is the part of a box where one quadric is negative.

A solid is a row of numbers, in groups of three for the axes: the box's LOWER and UPPER corners, and the quadric
sum(SQUARE * u**2 + LINEAR * u) + CONSTANT, where u is the position less CENTER.

Or it is the part of its box that one PART of a FREEFORM takes up (see `freeform`), and then its quadric is -1. The
freeform's own coordinates are SENSE * u, held between LEAST and MOST. A freeform of voxels has their PITCH.

One that stands for a LAYER of its object has that layer's number, and any other -1. A SKIN is a foil: only its surface
counts (see `layers`).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from parfdtd.constants import AXES
from parfdtd.geometry.freeform.base import Freeform
from parfdtd.geometry.layup import Layup
from parfdtd.geometry.quadrics import CENTER, CONSTANT, LINEAR, LOWER, SQUARE, UPPER
from parfdtd.model import Box, Coating, Cylinder, Lens, Material, Model, Sheet, Sphere
from parfdtd.model.materials import PEC, VACUUM
from parfdtd.model.shapes import LensFigure, Shape

FREEFORM, PART = 16, 17  # the freeform is -1 in a plain solid
SENSE, LEAST, MOST, PITCH = range(18, 30, 3)
LAYER, SKIN, COLUMNS = range(30, 33)
FRAME = np.add.outer([CENTER, SENSE, LEAST, MOST], range(3))  # the columns that make a freeform's frame
# The first two materials of every scene.
BACKGROUND, CONDUCTOR = 0, 1
FOIL = 3e-5  # half the thickness, in cells, of a conductor that lies in a grid plane
_EVERYWHERE = np.zeros(COLUMNS)  # the plain solid that fills all space
_EVERYWHERE[LOWER : LOWER + 3] = _EVERYWHERE[LEAST : LEAST + 3] = -np.inf
_EVERYWHERE[UPPER : UPPER + 3] = _EVERYWHERE[MOST : MOST + 3] = np.inf
_EVERYWHERE[CONSTANT] = _EVERYWHERE[FREEFORM] = _EVERYWHERE[LAYER] = -1
_EVERYWHERE[SENSE : SENSE + 3] = 1


@dataclass(frozen=True, eq=False)
class Scene:
    solids: np.ndarray  # (solid, COLUMNS); later ones cover earlier ones
    filling: np.ndarray  # each solid's material, and last the background's, so that solid -1 is none
    owners: np.ndarray  # each solid's place among the model's objects
    names: tuple[str, ...]  # of the materials
    materials: tuple[Material | None, ...]
    freeforms: tuple[Freeform, ...] = ()
    blends: Mapping[int, tuple[int, int, float]] = field(default_factory=dict)  # two materials, and the second's share

    @property
    def shares(self) -> np.ndarray:
        """Roughly how much of its box and quadric each solid takes up: the parts of a freeform divide one box."""
        return np.array([*(freeform.share for freeform in self.freeforms), 1.0])[self.solids[:, FREEFORM].astype(int)]

    @property
    def scatters(self) -> np.ndarray:
        """Which solids are not vacuum."""
        return np.array([material != VACUUM for material in self.materials])[self.filling[:-1]]

    @property
    def ingredients(self) -> list[int]:
        """The materials in use, with each blend as the two that it is made of."""
        used = np.unique(self.filling).tolist()
        return sorted({int(part) for number in used for part in self.blends.get(number, [number])[:2]})

    def without(self, owners: Sequence[int]) -> "Scene":
        """With only the conductors of some objects."""
        return self.keeping(~np.isin(self.owners, owners) | (self.filling[:-1] == CONDUCTOR))

    def keeping(self, kept: np.ndarray) -> "Scene":
        """With only the solids for which a row is true."""
        return replace(
            self, solids=self.solids[kept], filling=self.filling[np.append(kept, True)], owners=self.owners[kept]
        )

    @cached_property
    def _corners(self) -> np.ndarray:
        return np.ascontiguousarray(self.solids[:, LOWER:CENTER].T).reshape(2, 3, -1)

    def near(self, lower: Sequence[float], upper: Sequence[float]) -> np.ndarray:
        """The solids whose boxes meet this one."""
        lowest, highest = self._corners[:, : len(lower)]
        meets = (lowest <= np.reshape(upper, (-1, 1))) & (highest >= np.reshape(lower, (-1, 1)))
        return np.flatnonzero(meets.all(axis=0))

    def fill(self, chosen: np.ndarray, lower: Sequence[float], upper: Sequence[float]) -> np.ndarray:
        """Whether each of the chosen solids is a plain box that holds all of this one."""
        solids = self.solids[chosen]
        lowest, highest = solids[:, LOWER : LOWER + len(lower)], solids[:, UPPER : UPPER + len(upper)]
        plain = ~solids[:, SQUARE:CONSTANT].any(axis=1) & (solids[:, FREEFORM] < 0)
        return ((lowest <= lower) & (highest >= upper)).all(axis=1) & plain


def drawn_out(solids: np.ndarray, freeforms: Sequence[Freeform], axis: int) -> np.ndarray:
    """Whether each solid is of a freeform that is `drawn_out` along an axis."""
    return np.array([*(freeform.drawn_out[axis] for freeform in freeforms), False])[solids[:, FREEFORM].astype(int)]


def is_flat(solids: np.ndarray, axis: int) -> np.ndarray:
    """Whether each solid is the same all along an axis, between the two sides of its box."""
    plain = (solids[:, SQUARE + axis] == 0) & (solids[:, LINEAR + axis] == 0) & (solids[:, FREEFORM] < 0)
    return plain | (solids[:, LEAST + axis] == solids[:, MOST + axis])


def box_solid(lower: Sequence[float] | np.ndarray, upper: Sequence[float] | np.ndarray) -> np.ndarray:
    """It is endless along the axes that the corners lack."""
    solid = _EVERYWHERE.copy()
    solid[LOWER : LOWER + len(lower)], solid[UPPER : UPPER + len(upper)] = lower, upper
    return solid


def _round(center: Sequence[float], radius: float, axis: int | None = None, ends: Sequence[float] = ()) -> np.ndarray:
    """A sphere, or a cylinder between two `ends` along an axis."""
    solid = box_solid([c - radius for c in center], [c + radius for c in center])
    solid[CENTER : CENTER + len(center)] = center
    solid[SQUARE : SQUARE + len(center)] = 1
    solid[CONSTANT] = -(radius**2)
    if axis is not None:
        solid[LOWER + axis], solid[UPPER + axis] = min(ends), max(ends)
        solid[SQUARE + axis] = 0
    return solid


def lens_solids(lens: Lens, figure: LensFigure) -> Iterator[np.ndarray]:
    radius, conic, sag, thickness = figure
    axis = AXES.index(lens.axis[-1])
    front = -1 if lens.axis[0] == "-" else 1
    rim = []
    for side in front, -front:
        vertex = lens.center[axis] + side * thickness / 2
        curved = side == front or lens.curved_faces == 2
        rim.append(vertex - side * sag if curved else vertex)
        if curved:
            cap = _round(lens.center, lens.diameter / 2, axis, (vertex, rim[-1]))
            cap[CENTER + axis] = vertex
            cap[SQUARE + axis] = 1 + conic
            cap[LINEAR + axis] = 2 * side * radius
            cap[CONSTANT] = 0
            yield cap
    if thickness > lens.curved_faces * sag * (1 + 1e-9):
        yield _round(lens.center, lens.diameter / 2, axis, rim)


def figure_of(model: Model, lens: Lens) -> LensFigure:
    material = model.material(lens.material)
    return lens.figure(material.design_index if material else 1.0)


def pieces_of(model: Model, shape: Shape, layup: Layup | None = None) -> Iterator[tuple[np.ndarray, str]]:
    """A plain object's solids, each with its material. A sheet's or a coating's `layup` may be given."""
    if isinstance(shape, Sheet | Coating):
        layup = layup or Layup.of(shape)
        conductors = iter(layup.conductors)
        for box, material in layup.boxes():
            solid = box_solid(*box.T)
            solid[LAYER] = next(conductors) if material == PEC else -1
            yield solid, material
    elif isinstance(shape, Box):
        yield box_solid(shape.min, shape.max), shape.material
    elif isinstance(shape, Lens):
        yield from ((solid, shape.material) for solid in lens_solids(shape, figure_of(model, shape)))
    elif isinstance(shape, Cylinder) and model.dimensions == 3:
        axis = AXES.index(shape.axis)
        half = (shape.length or np.inf) / 2
        ends = shape.center[axis] - half, shape.center[axis] + half
        yield _round(shape.center, shape.radius, axis, ends), shape.material
    else:
        assert isinstance(shape, Sphere | Cylinder)
        yield _round(shape.center, shape.radius), shape.material
