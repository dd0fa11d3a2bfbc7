"""Slots that were drawn: a gap between two flush conducting plates, or a thin box that cuts into one."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.slots.surroundings import materials_at
from parfdtd.geometry.slots import Course
from parfdtd.geometry.solids import CENTER, CONDUCTOR, LOWER, Scene
from parfdtd.geometry.surfaces import Convex, body_of
from parfdtd.model import Box, Coating, Current, Model, Port, Sheet
from parfdtd.model.materials import PEC, VACUUM
from parfdtd.model.rotation import Pose
from parfdtd.model.shapes import Shape

_FLUSH = 0.1  # of a gap's width: the greatest step between the faces on its two sides
_CLOSED = 1e-4  # cells: a narrower gap is taken for rounding
_BROAD = 1.9  # cells: the least metal on each side of a slot, and the least length of one
_PARALLEL = 1 - 1e-9

IsNarrow = Callable[[np.ndarray, np.ndarray, float], bool]  # from a slot's points, its direction across, and its width


class _Block(NamedTuple):
    box: np.ndarray  # (2, 3), before the motion
    pose: Pose

    def seen_from(self, other: "_Block") -> np.ndarray | None:
        """Its box in the other's coordinates, if it lies along their axes."""
        matrix = other.pose.matrix.T @ self.pose.matrix
        if (abs(matrix).max(axis=0) < _PARALLEL).any():
            return None
        return Pose(np.round(matrix), other.pose.body(self.pose.shift)).around(self.box.T).T


def _block(shape: Shape, name: str | None = PEC) -> _Block | None:
    """If it is just a box of that material, or of any."""
    if not isinstance(shape, Box | Sheet | Coating) or shape.slots or getattr(shape, "roughness", None):
        return None
    box = np.repeat([[-np.inf], [np.inf]], 3, axis=1)
    box[:, : len(shape.min)] = shape.min, shape.max
    if isinstance(shape, Box):
        return _Block(box, shape.pose) if not shape.layers and name in (None, shape.material) else None
    if name is None or any(layer.material != name for layer in shape.layers):
        return None
    box[:, shape.normal] += np.array([-0.5, 0.5]) * shape.thickness
    return _Block(box, shape.pose)


class _Finder:
    def __init__(self, model: Model, scene: Scene, mesh: Mesh, is_narrow: IsNarrow) -> None:
        self._model, self._scene, self._mesh, self._is_narrow = model, scene, mesh, is_narrow
        self.objects: list[Shape] = list(model.objects)
        self.courses: list[tuple[int, Course]] = []
        self._cell = max(np.diff(line.inner).max() for line in mesh.lines)
        self._finest = min(line.finest for line in mesh.lines)
        self._span = np.linalg.norm([abs(line.nodes[[0, -1]]).max() for line in mesh.lines])

    def _open_stretches(
        self, start: np.ndarray, along: np.ndarray, ends: np.ndarray, width: float
    ) -> list[list[float]]:
        """Of a line between two distances, where the scene as drawn has no metal."""
        cuts = list(ends)
        lower, upper = np.sort(start + ends[:, None] * along, axis=0)
        for solid in self._scene.solids[self._scene.near(lower - width, upper + width)]:
            if body := body_of(solid, self._scene.freeforms, 3):
                cuts += [end for chord in body.chords(start[None], along[None], _CLOSED * width)[0] for end in chord]
        places = np.unique(np.clip(cuts, *ends))
        middles = start + (places[:-1] + places[1:])[:, None] / 2 * along
        is_open = materials_at(self._scene, self._mesh, middles, _CLOSED * width) != CONDUCTOR
        return places[np.flatnonzero(np.diff(is_open, prepend=False, append=False))].reshape(-1, 2).tolist()

    def _is_fed(self, gap: _Block) -> bool:
        """Whether a current lies in it, which the metal that closes it would short."""
        feeds = [(*source.position, 0)[:3] for source in self._model.sources if isinstance(source, Current | Port)]
        points = gap.pose.body(np.reshape(feeds, (-1, 3)))
        return bool((abs(np.clip(points, *gap.box) - points) < _CLOSED * self._finest).all(axis=1).any())

    def _courses(self, gap: _Block, across: int, normal: int, blind: int = 0) -> list[Course] | None:
        """Of a box that is a slot. `blind` is the sense of its only mouth's normal, or 0. None if it will not serve."""
        along = 3 - across - normal
        box, (matrix, shift) = gap
        width, thickness = np.diff(box[:, [across, normal]], axis=0)[0]
        outward = matrix[:, normal] * (blind or 1)
        middle = shift + matrix[:, [across, normal]] @ box[:, [across, normal]].mean(axis=0)
        stretches, is_3d = [[0.0]], self._model.dimensions == 3
        if box[1, along] - box[0, along] < _BROAD * self._finest or self._is_fed(gap):
            return None
        if is_3d:
            reach = 2 * (self._span + np.linalg.norm(middle))
            stretches = self._open_stretches(middle, matrix[:, along], np.clip(box[:, along], -reach, reach), width)
        found = []
        for ends in stretches:
            points = middle + np.outer(ends, matrix[:, along])
            beyond = points[[0, -1]] + np.outer([-_FLUSH, _FLUSH], width * matrix[:, along])
            beside = points.mean(axis=0) + np.outer([-1, 1], (width / 2 + _BROAD * self._finest) * matrix[:, across])
            probes = np.vstack([beyond, beside, points.mean(axis=0)])
            *around, filling = materials_at(self._scene, self._mesh, probes, _CLOSED * width)
            is_metal = np.array(around) == CONDUCTOR
            if filling == CONDUCTOR or not is_metal[2:].all() or (is_3d and ends[1] - ends[0] < _BROAD * self._finest):
                return None
            if not self._is_narrow(points, matrix[:, across], width):
                return None
            depths = np.tile(np.array([-0.5, -0.5, 0.5, 0.5]) * thickness, (len(points), 1))
            open_ends = is_3d and not is_metal[0], is_3d and not is_metal[1]
            normals = np.tile(outward, (len(points), 1))
            found.append(
                Course(points, normals, depths, bool(blind), open_ends, width, np.inf, self._scene.names[filling])
            )
        return found or None

    def _reshape(self, number: int, axis: int, ends: np.ndarray, **changes: str) -> None:
        shape = self.objects[number]
        assert isinstance(shape, Box | Sheet | Coating)
        corners = np.array([shape.min, shape.max])
        corners[:, axis] = ends
        lower, upper = map(tuple, corners.tolist())
        self.objects[number] = shape.model_copy(update={"min": lower, "max": upper, **changes})

    def between(self, number: int, one: _Block, two: _Block) -> bool:
        """Closes the gap between two plates by widening the first, if that adds no other metal."""
        other = two.seen_from(one)
        if other is None:
            return False
        shared = np.array([np.maximum(one.box[0], other[0]), np.minimum(one.box[1], other[1])])
        across = int(np.argmax(shared[0] - shared[1]))
        width = shared[0, across] - shared[1, across]
        if not _CLOSED * self._finest < width < self._cell:
            return False
        slack = np.array([[1], [-1]]) * _FLUSH * width
        is_within = ((other - slack) * slack <= one.box * slack).all(axis=0)
        is_flush = is_within & ((one.box - slack) * slack <= other * slack).all(axis=0)
        sizes = np.where(is_flush & (np.arange(3) != across), one.box[1] - one.box[0], np.inf)
        if not np.delete(is_within, across).all() or np.isinf(sizes).all():
            return False
        gap = one.box.copy()
        gap[:, across] = shared[::-1, across]
        courses = self._courses(_Block(gap, one.pose), across, int(sizes.argmin()))
        if courses:
            now = _block(self.objects[number])
            assert now
            ends = np.concatenate([now.box[:, across], gap[:, across] + [-width, width]])
            self._reshape(number, across, np.array([ends.min(), ends.max()]).clip(*self._limits(now, other, across)))
            self.courses += [(number, course) for course in courses]
        return bool(courses)

    @staticmethod
    def _limits(one: _Block, other: np.ndarray, axis: int) -> tuple[float, float]:
        return min(one.box[0, axis], other[0, axis]), max(one.box[1, axis], other[1, axis])

    def within(self, number: int, cutter: _Block, owner: int, plate: _Block) -> bool:
        """Fills with metal a thin box that cuts into a plate's broad face, as far as it lies in the plate."""
        own = int(np.argmin(plate.box[1] - plate.box[0]))
        cosines = plate.pose.matrix[:, own] @ cutter.pose.matrix
        normal = int(abs(cosines).argmax())
        sizes = np.where(np.arange(3) == normal, np.inf, cutter.box[1] - cutter.box[0])
        across = int(sizes.argmin())
        width, along = sizes[across], 3 - normal - across
        if abs(cosines[normal]) < _PARALLEL or not _CLOSED * self._finest < width < self._cell:
            return False
        faces = np.sort(cutter.pose.body(plate.pose.shift)[normal] + np.sign(cosines[normal]) * plate.box[:, own])
        beyond = (cutter.box[:, normal] - faces) * [-1, 1]
        is_open = beyond > -_CLOSED * width
        box = cutter.box.copy()
        box[:, normal] = np.where(is_open, faces, box[:, normal])
        material = self._model.material(getattr(self.objects[number], "material", PEC))
        if not is_open.any() or box[0, normal] > box[1, normal] or (material != VACUUM and beyond.max() > width):
            return False
        middle = cutter.pose.shift + cutter.pose.matrix[:, [across, normal]] @ box[:, [across, normal]].mean(axis=0)
        solid = np.append(plate.box.ravel(), np.zeros(self._scene.solids.shape[1] - 6))
        chords = Convex(solid, plate.pose).chords(middle[None], cutter.pose.matrix[None, :, along], _CLOSED * width)[0]
        if not chords or not np.isfinite(box[:, normal]).all():
            return False
        if self._model.dimensions == 3:
            box[:, along] = np.clip(box[:, along], *chords[0])
        courses = self._courses(_Block(box, cutter.pose), across, normal, int(is_open[1]) - int(is_open[0]))
        if courses:
            for axis in {normal, along} & set(range(self._model.dimensions)):
                self._reshape(number, axis, box[:, axis], material=PEC)
            self.courses += [(number, course) for course in courses]
        return bool(courses)

    def neighbours(self, number: int) -> Iterator[int]:
        scene = self._scene
        for solid in scene.solids[scene.owners == number][:1]:
            box = solid[LOWER:CENTER].reshape(2, 3) + np.array([[-1], [1]]) * self._cell
            yield from (int(owner) for owner in np.unique(scene.owners[scene.near(*box)]) if owner != number)

    def cut_by(self, number: int) -> list[int]:
        """The earlier objects, other than of vacuum, whose boxes meet one's."""
        scene = self._scene
        near = scene.near(*scene.solids[scene.owners == number][0, LOWER:CENTER].reshape(2, 3))
        return np.unique(scene.owners[near[(scene.owners[near] < number) & scene.scatters[near]]]).tolist()


def close_gaps(
    model: Model, scene: Scene, mesh: Mesh, is_narrow: IsNarrow
) -> tuple[list[Shape], list[tuple[int, Course]]]:
    """The objects with metal in place of their narrow gaps, and those as slots, each after an object's number."""
    finder = _Finder(model, scene, mesh, is_narrow)
    plates = {number: block for number, shape in enumerate(model.objects) if (block := _block(shape))}
    closed = set()
    for number, plate in plates.items():
        for other in finder.neighbours(number):
            if other in plates and (other, number) not in closed and finder.between(number, plate, plates[other]):
                closed.add((number, other))
    for number, shape in enumerate(model.objects) if plates else ():
        if number not in plates and (cutter := _block(shape, None)):
            hosts = finder.cut_by(number)
            if len(hosts) == 1 and hosts[0] in plates:
                finder.within(number, cutter, hosts[0], plates[hosts[0]])
    return finder.objects, finder.courses
