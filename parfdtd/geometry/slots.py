"""Where an object's slots lie on it, how deep they go, and the boxes that cut them out."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parfdtd.constants import AXES
from parfdtd.errors import InputError
from parfdtd.geometry.freeform.base import Freeform
from parfdtd.geometry.solids import LAYER, box_solid
from parfdtd.geometry.surfaces import Convex, Facets, body_of
from parfdtd.model import Coating, Model, Sheet
from parfdtd.model.materials import PEC, VACUUM
from parfdtd.model.rotation import Pose
from parfdtd.model.shapes import Slot, slots_of

TOP, METAL_TOP, METAL_BOTTOM, BOTTOM = range(4)  # the columns of `Course.depths`
_METAL, _LAYER, _CORE, _HOLLOW = range(4)
_SKIN = 1e-7  # of a slot's width
_MARGIN = 1e-3  # of its width, by which the cut stands out of the surface
_HALVINGS = 24  # in finding where a path leaves the object
_MOST_BOXES = 64  # for one leg of a path
_ALIKE = 1e-6

Piece = tuple[int, np.ndarray, str]  # an object's number, one of its solids, and the material


class Course(NamedTuple):
    """An unbroken stretch of a slot, at some points. A 2D model has one point, and runs along z."""

    points: np.ndarray  # (n, 3)
    normals: np.ndarray  # outward
    depths: np.ndarray  # (n, 4), from the points along -normal. Those of the metal are NaN where it meets none
    is_blind: bool  # whether it ends within the metal
    open_ends: tuple[bool, bool]  # whether it runs off the object
    width: float
    depth: float  # the most that it may have
    material: str


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _cut(chords: list[tuple[float, float, int]], skin: float) -> list[float]:
    """The `Course.depths` of the run that is nearest to 0, from (start, end, kind) chords that cover one another."""
    cuts = sorted({end for chord in chords for end in chord[:2]})
    runs: list[list[tuple[float, float, int]]] = [[]]
    for start, end in pairwise(cuts):
        kind = next((kind for first, last, kind in reversed(chords) if first <= start and end <= last), _HOLLOW)
        is_behind = kind == _CORE and any(own == _METAL for *_, own in runs[-1])
        if kind != _HOLLOW and not is_behind:
            runs[-1].append((start, end, kind))
        elif runs[-1]:
            runs.append([])
    run = min(filter(None, runs), key=lambda run: max(run[0][0], -run[-1][1]), default=None)
    if run is None:
        return [math.nan] * 4
    metal = [(start, end) for start, end, kind in run if kind == _METAL] or [(math.nan, math.nan)]
    top, bottom = metal[0][0] + 2 * skin, metal[-1][1] - 2 * skin
    if bottom - top < 8 * skin:
        top = bottom = (top + bottom) / 2
    return [np.fmin(run[0][0] + 2 * skin, top), top, bottom, np.fmax(run[-1][1] - 2 * skin, bottom)]


class Host:
    """An object with slots. Later objects that do not conduct may hollow it."""

    def __init__(self, model: Model, number: int, pieces: Sequence[Piece], freeforms: Sequence[Freeform]) -> None:
        self._model, self._number = model, number
        self._shape = shape = model.objects[number]
        self._own: list[Convex | Facets] = []
        self._bodies: list[tuple[Convex | Facets, int]] = []
        for owner, solid, name in pieces:
            body = None
            if owner == number or (owner > number and name != PEC):
                body = body_of(solid, freeforms, model.dimensions)
            if body is None or (isinstance(body, Facets) and not len(body.windings)):
                continue
            if owner == number:
                self._own.append(body)
            is_layer = solid[LAYER] >= 0 or isinstance(shape, Sheet | Coating)
            if name == PEC or owner > number:
                self._bodies.append((body, _METAL if name == PEC else _HOLLOW))
            elif is_layer or model.material(name) != VACUUM:
                self._bodies.append((body, _LAYER if is_layer else _CORE))
            elif isinstance(body, Convex) or body.windings.any():
                self._bodies.append((body, _HOLLOW))

    def dropped(self, points: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Onto the plane of the nearest surface. Returns the normals too, which are on one side of a sheet."""
        found = [body.nearest(points, tangents) for body in self._own]
        best = np.argmin([own.distances for own in found], axis=0), np.arange(len(points))
        normals = np.array([own.normals for own in found])[best]
        points = points - np.array([own.heights for own in found])[best][:, None] * normals
        if isinstance(shape := self._shape, Sheet | Coating):
            upward = shape.pose.matrix[:, shape.normal]
            is_below = shape.side[0] == "-" if isinstance(shape, Coating) else normals[0] @ upward < 0
            return points, np.tile(-upward if is_below else upward, (len(points), 1))
        reverses = np.append(False, (normals[1:] * normals[:-1]).sum(axis=1) < -0.5)
        return points, normals * np.where(np.cumsum(reverses) % 2, -1, 1)[:, None]

    def depths(self, points: np.ndarray, normals: np.ndarray, width: float) -> np.ndarray:
        """As `Course.depths`, right through. They are NaN where a line misses the object."""
        skin = _SKIN * width
        found = [
            (body.chords(points, -normals, 0.0 if kind == _HOLLOW else 2 * skin), kind) for body, kind in self._bodies
        ]
        rays = ([(*chord, kind) for chords, kind in found for chord in chords[n]] for n in range(len(points)))
        return np.array([_cut(ray, skin) for ray in rays])

    def _meets(self, point: np.ndarray, normal: np.ndarray, width: float) -> bool:
        return bool(np.isfinite(self.depths(point[None], normal[None], width)[0, TOP]))

    def _last_on(self, inside: np.ndarray, outside: np.ndarray, normal: np.ndarray, width: float) -> np.ndarray:
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._meets(middle, normal, width) else (inside, middle)
        return inside

    def _samples(self, slot: Slot, step: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Points along the path as it is given, and its direction at each."""
        pose = self._shape.pose
        if slot.path is None:
            return pose.place(np.array([[*(slot.center or ()), 0.0]])), np.zeros((1, 3))
        points: list[np.ndarray] = []
        tangents = []
        for start, end in pairwise(pose.place(np.array(slot.path))):
            if length := float(np.linalg.norm(end - start)):
                count = math.ceil(length / step - _ALIKE) if step else min(math.ceil(length / slot.width), _MOST_BOXES)
                points.append(np.linspace(start, end, max(1, count) + 1)[bool(points) :])
                tangents.append(np.tile((end - start) / length, (len(points[-1]), 1)))
        return np.vstack(points), np.vstack(tangents)

    def courses(self, index: int, step: float | None = None) -> Iterator[Course]:
        """Of one of its slots, at points no further apart than a `step`, if that is given."""
        return self.courses_of(slots_of(self._shape)[index], f"slots[{index}]", step)

    def courses_of(self, slot: Slot, key: str, step: float | None = None) -> Iterator[Course]:
        """`key` names it in messages."""
        depth = slot.depth or math.inf
        points, normals = self.dropped(*self._samples(slot, step))
        is_on = np.isfinite(self.depths(points, normals, slot.width)[:, TOP])
        place = self._model.place(f"objects[{self._number}].{key}")
        if is_on.sum() < min(2, len(points)):
            raise InputError(f"{place}: it misses the object's surface; move it over the object")
        for first, last in np.flatnonzero(np.diff(is_on, prepend=False, append=False)).reshape(-1, 2):
            own, outward = points[first:last].copy(), normals[first:last]
            open_ends = [False, False]
            for end, beyond in ((0, first - 1), (-1, last)) if len(own) > 1 else ():
                if 0 <= beyond < len(points):
                    own[end] = self._last_on(own[end], points[beyond], outward[end], slot.width)
                ahead = own[end] + _MARGIN * slot.width * _unit(own[end] - own[3 * end + 1])
                open_ends[end] = not self._meets(ahead, outward[end], slot.width)
            if len(own) < min(2, len(points)):
                continue
            depths = self.depths(own, outward, slot.width)
            depths[:, BOTTOM] = np.minimum(depths[:, BOTTOM], depths[:, TOP] + depth)
            if not np.isfinite(depths[:, [TOP, BOTTOM]]).all():
                raise InputError(f"{place}: the object is endless beneath it; give the slot a depth")
            is_blind = bool((depths[:, BOTTOM] < depths[:, METAL_BOTTOM] - _MARGIN * slot.width).any())
            depths[:, METAL_BOTTOM] = np.minimum(depths[:, METAL_BOTTOM], depths[:, BOTTOM])
            depths[depths[:, METAL_BOTTOM] < depths[:, METAL_TOP] - _MARGIN * slot.width, METAL_TOP:BOTTOM] = np.nan
            yield Course(own, outward, depths, is_blind, (open_ends[0], open_ends[1]), slot.width, depth, slot.material)

    def _box(self, course: Course, ends: np.ndarray, normal: np.ndarray, beyond: np.ndarray) -> tuple[np.ndarray, Pose]:
        """Between two points, and `beyond` each. It reaches as high and as low as the surface does at its corners."""
        width = course.width
        along = _unit(ends[1] - ends[0]) if self._model.dimensions == 3 else np.eye(3)[AXES.index("z")]
        normal = _unit(normal - (normal @ along) * along)
        across = np.cross(normal, along)
        middle = ends.mean(axis=0)
        points = np.array([point + side * width / 2 * across for point in (*ends, middle) for side in (-1, 0, 1)])
        depths = self.depths(points, np.tile(normal, (len(points), 1)), width)
        top = np.nanmin(depths[:, TOP]) - _MARGIN * width
        bottom = np.nanmax(depths[:, BOTTOM]) + _MARGIN * width
        if course.depth < np.nanmax(depths[1::3, BOTTOM] - depths[1::3, TOP]) - _MARGIN * width:
            bottom = np.nanmean(depths[1::3, TOP]) + course.depth
        half = np.linalg.norm(ends[1] - middle) + (beyond if self._model.dimensions == 3 else np.full(2, np.inf))
        matrix = np.column_stack([across, normal, along])
        matrix[abs(matrix) < _ALIKE**2] = 0
        matrix = np.where(np.count_nonzero(matrix, axis=0) == 1, np.sign(matrix), matrix)
        return box_solid([-width / 2, -bottom, -half[0]], [width / 2, -top, half[1]]), Pose(matrix, middle)

    def boxes(self, course: Course) -> Iterator[tuple[np.ndarray, Pose]]:
        """That cut a course out, each with the motion that takes it there. A straight, even stretch has one."""
        points, normals = course.points, course.normals
        if len(points) == 1:
            yield self._box(course, points[[0, 0]], normals[0], np.zeros(2))
            return
        tangents = _unit(np.diff(points, axis=0))
        turns = np.linalg.norm(np.diff(tangents, axis=0), axis=1)
        bends = np.flatnonzero(turns + np.linalg.norm(normals[2:] - normals[:-2], axis=1) > _ALIKE) + 1
        beyond = course.width * np.hstack(
            [course.open_ends[0], np.minimum(turns / math.sqrt(8), 0.5), course.open_ends[1]]
        )
        for first, last in pairwise([0, *bends, len(points) - 1]):
            yield self._box(course, points[[first, last]], normals[first] + normals[last], beyond[[first, last]])
