"""Draws a scene from a seed, by combining features.

A feature is a function that takes the `Draft` so far and returns the keys of one part, or None if the part has no place
in that scene. Every law draws it, unless its entry says why that law does not hold for it.
"""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from validation.laws.scene import ABSORBING, AXES, CELL, ENDS, FREQUENCY, INF, WALLS, Keys, plain

MARGIN = 2.5  # cells between an absorbing face and whatever does not run into it: what a cubic stencil needs
_CELLS = {1: (30, 50), 2: (16, 24), 3: (12, 15)}  # the range along an axis, by dimensions
STOP = 2.5 / FREQUENCY  # a pulse that peaks at time 0 crosses the grid a few times
_TRIES = 40


class Feature(NamedTuple):
    name: str
    kind: str  # faces, grid, order, waveform, materials, objects, sources or monitors
    make: Callable[["Draft"], Any]
    dimensions: tuple[int, ...]
    exempt: Mapping[str, str]  # the laws that physics or the manual does not promise for it, and why
    on_request: bool = False  # only a law that names it draws it


FEATURES: dict[str, Feature] = {}


def feature(
    kind: str, dimensions: tuple[int, ...] = (1, 2, 3), on_request: bool = False, **exempt: str
) -> Callable[[Any], Any]:
    def register(make: Callable[["Draft"], Any]) -> Any:
        FEATURES[make.__name__] = Feature(make.__name__, kind, make, dimensions, exempt, on_request)
        return make

    return register


@dataclass(frozen=True)
class Needs:
    """What a law asks of its scenes. Each count is the least and the most."""

    dimensions: tuple[int, ...] = (1, 2, 2, 3)  # taken in turn by the seeds
    sources: tuple[int, int] = (1, 2)
    monitors: tuple[int, int] = (2, 4)
    only: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the features allowed, for some kinds
    faces: tuple[str, ...] = ()  # kinds of face, one of which it must have
    halved: bool = False  # the first wall is a plane of symmetry of a larger model
    clear: bool = False  # points keep off the objects


class Draft:
    """A scene in the making, and the random choices that features share."""

    def __init__(self, law: str, needs: Needs, seed: int) -> None:
        self.law = law
        self.needs = needs
        self.rng = np.random.default_rng([zlib.crc32(law.encode()), seed])
        self.dimensions = needs.dimensions[seed % len(needs.dimensions)]
        self.axes = range(self.dimensions)
        self.spacing = CELL * self.rng.choice([1, 1, 0.8, 1.25], self.dimensions)
        self.cells = self.rng.integers(*_CELLS[self.dimensions], self.dimensions)
        self.lower = CELL * np.round(self.rng.uniform(-15, 5, self.dimensions), 2)
        self.faces: list[list[str]] = []
        self.keys: Keys = {"materials": {}, "objects": [], "sources": [], "monitors": []}
        self.waveform: Keys = {}
        self.used: set[str] = set()
        self.reached: set[tuple[int, int]] = set()  # the absorbing faces that objects run into, as (axis, end)
        self.sky: tuple[int, int] | None = None  # the face that waves reach a layered background from, likewise
        self._endless = self.chance(0.4)
        self._filled: list[np.ndarray] = []

    @property
    def upper(self) -> np.ndarray:
        return self.lower + self.cells * self.spacing

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def pick(self, options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def number(self, low: float, high: float) -> float:
        """With few enough digits to read, and too many to tie."""
        return float(f"{self.rng.uniform(low, high):.5g}")

    def length(self, low: float, high: float) -> float:
        """From a range in cells."""
        return self.number(low * CELL, high * CELL)

    def vector(self, axes: Any = (0, 1, 2)) -> np.ndarray:
        """Of unit length, along one of the axes or oblique to all."""
        axes = [self.pick(axes)] if self.chance(0.3) else list(axes)
        vector = np.zeros(3)
        vector[axes] = self.rng.uniform(0.2, 1, len(axes)) * self.rng.choice([-1, 1], len(axes))
        return vector / np.linalg.norm(vector)

    def frequencies(self) -> list[float]:
        return sorted(FREQUENCY * self.number(0.7, 1.3) for _ in range(self.rng.integers(1, 3)))

    def coordinate(self, axis: int, low: float, high: float) -> float:
        """From a range in cells above the lower bound. It is often on a node or midway, where ties are broken."""
        cells = round(self.rng.uniform(low, high), 4)
        tie = self.pick([cells, cells, cells, cells, round(cells), round(cells), np.floor(cells) + 0.5])
        return float(self.lower[axis] + self.spacing[axis] * (tie if low <= tie <= high else cells))

    def room(self, axis: int, margin: float = 0.05) -> tuple[float, float]:
        """The range of cells that keeps a margin from the faces, and `MARGIN` from those that absorb."""
        low, high = (max(margin, MARGIN * (face in ABSORBING)) for face in self.faces[axis])
        middle = self.cells[axis] / 2
        return min(low, middle), max(self.cells[axis] - high, middle)

    def point(self, margin: float = 0.05) -> np.ndarray:
        """Unless the law needs it clear, it is often in, on or beside an object."""
        if not self.needs.clear and self.chance(0.4):
            return self._point_at(self.pick(self._filled), margin)
        for _ in range(_TRIES):
            point = np.array([self.coordinate(axis, *self.room(axis, margin)) for axis in self.axes])
            if not (self.needs.clear and any(self._is_near(point, box) for box in self._filled)):
                break
        return point

    def _point_at(self, box: np.ndarray, margin: float) -> np.ndarray:
        rooms = np.array([self.room(axis, margin) for axis in self.axes]).T
        low, high = np.clip((box - self.lower) / self.spacing + [[-1], [1]], *rooms)
        point = np.array([self.coordinate(axis, low[axis], high[axis]) for axis in self.axes])
        if self.chance(0.3):
            axis = self.pick(self.axes)
            point[axis] = self.pick(box[:, axis])
        return np.clip(point, *(self.lower + rooms * self.spacing))

    def _is_near(self, point: np.ndarray, box: np.ndarray) -> bool:
        periods = (self.upper - self.lower) * [faces[0] == "periodic" for faces in self.faces]
        images = point + np.array([[-1], [0], [1]]) * periods
        return bool(((images > box[0] - 2 * CELL) & (images < box[1] + 2 * CELL)).any(axis=0).all())

    def box(self, least: float = 1.2, flat: bool = True, symmetric: bool = True) -> np.ndarray:
        """The (end, axis) corners of a place for an object, `least` cells across or more.

        It may cross a wall or a periodic face. With `flat` sides it may be endless, or run into an absorbing face.
        Only what is `symmetric` crosses a plane of symmetry, since what lies beyond must be within its own image.
        """
        return self.filling(np.array([self._span(axis, least, flat, symmetric) for axis in self.axes]).T)

    def filling(self, box: np.ndarray) -> np.ndarray:
        """Takes note of an object's corners, for the points that are drawn later."""
        self._filled.append(box)
        return box

    def _span(self, axis: int, least: float, flat: bool, symmetric: bool) -> list[float]:
        first, last = self.room(axis)
        least = min(least, (last - first) / 1.5)
        low = self.coordinate(axis, first, last - least)
        start = (low - self.lower[axis]) / self.spacing[axis] + least
        span = [low, self.coordinate(axis, start, max(start, min(last, start + self.cells[axis] / 2)))]
        edges = [self.lower[axis], self.upper[axis]]
        if self.faces[axis][0] == "periodic":
            if flat and self.chance(0.25):
                return [-INF, INF]
            onward = self.spacing[axis] * np.floor((edges[1] - np.mean(span)) / self.spacing[axis] - 0.1)
            return [end + onward for end in span] if self.chance(0.3) else span
        for end, face in enumerate(self.faces[axis]):
            if face in ABSORBING and flat and self._endless and self.dimensions > 1 and self.chance(0.3):
                span[end] = (-INF, INF)[end]
                self.reached.add((axis, end))
            elif face in WALLS and (symmetric or not self.needs.halved) and self.chance(0.3):
                span[end] = edges[end] + (2 * end - 1) * self.pick([0, self.length(0.1, 0.5)])
        if self.dimensions == 1 and flat and self._endless and self.faces[0][1] in ABSORBING and self.chance(0.3):
            span[1] = INF
            self.reached.add((0, 1))
        return span

    def material(self, conductor: bool = False) -> str:
        """The name of a new material, or now and then of air or, if allowed, of a perfect conductor."""
        if conductor and self.chance(0.25):
            self.used.add("conductor")
            return "pec"
        if self.keys["objects"] and self.chance(0.1):
            return "air"
        name, keys = self.draw("materials")
        name = f"{name}_{len(self.keys['materials'])}"
        self.keys["materials"][name] = keys
        return name

    def draw(self, kind: str) -> tuple[str, Any]:
        """The name of a feature that suits the law and the scene, and what it makes."""
        allowed = self.needs.only.get(kind, [name for name, entry in FEATURES.items() if not entry.on_request])
        options = [entry for entry in FEATURES.values() if entry.kind == kind and entry.name in allowed]
        options = [entry for entry in options if self.dimensions in entry.dimensions and self.law not in entry.exempt]
        while True:
            chosen = self.pick(options)
            if (made := chosen.make(self)) is not None:
                self.used.add(chosen.name)
                return chosen.name, made

    def add(self, kind: str, least: int, most: int) -> None:
        for number in range(self.rng.integers(least, most + 1)):
            name, keys = self.draw(kind)
            self.keys[kind].append({"name": f"{name}_{number}", **keys})


def plane_of_symmetry(faces: list[list[str]]) -> tuple[int, int]:
    """The first wall, as (axis, end)."""
    return next((axis, end) for axis, pair in enumerate(faces) for end, face in enumerate(pair) if face in WALLS)


def draw_scene(law: str, needs: Needs, seed: int) -> tuple[Keys, set[str]]:
    """The scene, and the names of its features."""
    draft = Draft(law, needs, seed)
    _, draft.faces = draft.draw("faces")
    if needs.halved and draft.dimensions > 1:
        # The absorbing layer is tuned to the model's greatest width, so the whole model must be no wider than its half.
        axis, _ = plane_of_symmetry(draft.faces)
        other = (axis + 1) % draft.dimensions
        draft.cells[axis] = 8 + draft.dimensions % 2
        draft.cells[other] = 2 * draft.cells[axis] * draft.spacing[axis] // draft.spacing[other] + 2
    grid = {AXES[axis]: [draft.lower[axis], draft.upper[axis]] for axis in draft.axes}
    draft.keys["grid"] = grid | {"spacing": draft.spacing, "precision": "double"} | draft.draw("grid")[1]
    named = {f"{AXES[axis]}_{ENDS[end]}": draft.faces[axis][end] for axis in draft.axes for end in range(2)}
    draft.keys["boundary"] = named | {"pml_cells": 6}
    draft.keys["time"] = draft.keys.get("time", {}) | {"stop": STOP}
    _, draft.waveform = draft.draw("waveform")
    draft.add("objects", 1, 3)
    draft.add("sources", *needs.sources)
    draft.add("monitors", *needs.monitors)
    draft.keys["grid"] |= draft.draw("order")[1]
    return plain(draft.keys), draft.used
