"""Straight rays through a scene, in NumPy alone: the materials and cells that they cross, and what they strike."""

from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.engine.piecewise import ranges
from parfdtd.geometry.solids import (
    BACKGROUND,
    CENTER,
    CONDUCTOR,
    CONSTANT,
    FREEFORM,
    LINEAR,
    LOWER,
    PART,
    SQUARE,
    UPPER,
    Scene,
)
from parfdtd.geometry.turning import Bodies
from parfdtd.model.grid import ABSORBING, SNAP

_MOST_CUTS = 48  # of a ray along each graded axis, to follow the cells' sizes
_SAMPLES = {1: 1024, 2: 128, 3: 32}  # along each axis of an imported shape, by the model's dimensions
_MOST_SAMPLED_BYTES = 2e7  # an imported shape that takes more to read is taken to fill its box

# Which solids a ray meets. The endless ones are those that no wave gets round.
Through = Literal["all", "endless", "none"]


class Stretches(NamedTuple):
    """The parts of a path, in each of which the material, the direction and the cells stay the same."""

    material: np.ndarray
    length: np.ndarray  # negative where a source or a monitor makes up for the grid's error
    direction: np.ndarray  # (stretch, axis)
    cell: np.ndarray  # (stretch, axis)

    @classmethod
    def joined(cls, parts: Iterable["Stretches"]) -> "Stretches":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def times(self, factor: np.ndarray | float) -> "Stretches":
        return self._replace(length=self.length * factor)


class Sounding(NamedTuple):
    """The interfaces along a ray, in order, with any wall that ends it. Sums run from the ray's start."""

    distance: np.ndarray
    reflection: np.ndarray  # the size of Fresnel's coefficient at normal incidence
    delay: np.ndarray
    loss: np.ndarray  # in nepers
    conductors: np.ndarray  # how many have been entered before this interface
    owner: np.ndarray  # the object whose surface it is, or -1 for a wall


class Tracer:
    """Delays, losses and reflections are those at one frequency. Rays do not bend, and stay within the bounds."""

    def __init__(self, scene: Scene, mesh: Mesh, frequency: float) -> None:
        self.scene, self.mesh = scene, mesh
        self.bounds = np.array([line.inner[[0, -1]] for line in mesh.lines]).T
        self.hair = SNAP * min(line.finest for line in mesh.lines)
        # Of the blends that make up a mixture, the middle one stands for all.
        is_texture = np.array([*(freeform.endless for freeform in scene.freeforms), False])
        is_blend = is_texture[scene.solids[:, FREEFORM].astype(int)] & (scene.shares < 1)
        self._numbers = np.flatnonzero(~is_blend | (scene.solids[:, PART] == np.floor(0.5 / scene.shares)))
        self._solids = scene.solids[self._numbers]
        self._bodies = Bodies.of(self._solids, scene.freeforms)
        self._lower, self._upper = (self._columns(self._solids, corner) for corner in (LOWER, UPPER))
        self._is_bounded = ((self._lower > self.bounds[0]) | (self._upper < self.bounds[1])).sum(axis=1) > 1
        self._sampled: dict[int, np.ndarray] = {}

        index = np.array([m.complex_index(frequency) if m else 1 + 0j for m in scene.materials])
        permeability = np.array([m.complex_permeability(frequency) if m else 0j for m in scene.materials])
        self.impedance = permeability / np.where(index == 0, 1e-30, index)
        self.slowness = np.array([_group_index(scene, number, frequency) for number in range(len(index))]) / C0
        self.attenuation = 2 * np.pi * frequency * abs(index.imag) / C0

    def _columns(self, solids: np.ndarray, first: int) -> np.ndarray:
        return np.ascontiguousarray(solids[:, first : first + self.mesh.dimensions])

    @cached_property
    def object_boxes(self) -> np.ndarray:
        """As (2, object, axis), within the bounds."""
        owners, which = np.unique(self.scene.owners[self._numbers], return_inverse=True)
        lower, upper = np.repeat(self.bounds[::-1, None], len(owners), axis=1)
        np.minimum.at(lower, which, self._lower)
        np.maximum.at(upper, which, self._upper)
        return np.clip([lower, upper], *self.bounds)

    def exit_distance(self, start: np.ndarray, direction: np.ndarray, box: np.ndarray | None = None) -> float:
        """From a point to the side of a (2, axis) box, which is by default the bounds."""
        lower, upper = self.bounds if box is None else box
        moves = direction != 0
        return max(0.0, float(((np.where(direction > 0, upper, lower) - start)[moves] / direction[moves]).min()))

    def stretches(self, start: np.ndarray, end: np.ndarray, through: Through = "all") -> Stretches:
        length = float(np.linalg.norm(end - start))
        if length <= self.hair:
            return Stretches(np.zeros(0, int), np.zeros(0), *np.zeros((2, 0, len(start))))
        direction = (end - start) / length
        cuts = [np.zeros(0)]
        for axis, line in enumerate(self.mesh.lines):
            if not line.uniform and direction[axis]:
                first, last = np.searchsorted(line.nodes, sorted([start[axis], end[axis]]))
                nodes = line.nodes[first : last : 1 + (last - first) // _MOST_CUTS]
                cuts.append((nodes - start[axis]) / direction[axis])
        ends, solids = self._cast(start, direction, length, np.concatenate(cuts), through)
        middles = start + np.outer((ends[1:] + ends[:-1]) / 2, direction)
        cells = [
            np.full(len(middles), line.finest) if line.uniform else line.width(line.index_below(middles[:, axis]), True)
            for axis, line in enumerate(self.mesh.lines)
        ]
        directions = np.broadcast_to(abs(direction), middles.shape)
        return Stretches(self.scene.filling[solids], np.diff(ends), directions, np.transpose(cells))

    def material_at(self, point: np.ndarray) -> int:
        _, solids = self._cast(point, np.eye(len(point))[0], 4 * self.hair, np.zeros(0), "all")
        return int(self.scene.filling[solids[-1]])

    def transmission(self, stretches: Stretches) -> float:
        """The amplitude that passes the interfaces between some stretches. Conductors are left to the caller.

        It is Stokes's sum for a pile of plates, which does not make a finely layered medium opaque.
        """
        materials = np.where(stretches.material == CONDUCTOR, BACKGROUND, stretches.material)
        reflectance = self._reflections(materials) ** 2
        return float(1 + np.sum(reflectance / np.maximum(1 - reflectance, 1e-30))) ** -0.5

    def sound(self, start: np.ndarray, direction: np.ndarray) -> Sounding:
        length = max(self.exit_distance(start, direction), 4 * self.hair)
        ends, solids = self._cast(start, direction, length, np.zeros(0), "all")
        materials, lengths = self.scene.filling[solids], np.diff(ends)
        reached = abs(start + length * direction - self.bounds) <= 5 * self.hair
        is_wall = np.array([[face not in ABSORBING for face in line.faces] for line in self.mesh.lines]).T
        walled = (reached & is_wall & (np.outer([-1, 1], direction) > 0)).any()
        reflection = np.append(self._reflections(materials), float(walled))
        owners = np.append(self.scene.owners, -1)[np.append(np.maximum(solids[:-1], solids[1:]), -1)]
        delay, loss = (np.cumsum(rate[materials] * lengths) for rate in (self.slowness, self.attenuation))
        columns = ends[1:], reflection, delay, loss, np.cumsum(materials == CONDUCTOR), owners
        return Sounding(*(column[reflection > 0] for column in columns))

    def _reflections(self, materials: np.ndarray) -> np.ndarray:
        before, after = self.impedance[materials[:-1]], self.impedance[materials[1:]]
        return np.minimum(1, abs(after - before) / np.maximum(abs(after + before), 1e-30))

    def _cast(
        self, start: np.ndarray, direction: np.ndarray, length: float, cuts: np.ndarray, through: Through
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distances that part a ray into spans, which include the `cuts`, and the solid in each span, or -1."""
        met, enters, leaves = self._boxes_met(start, direction, length, through)
        if not len(met) and not len(cuts):
            return np.array([0, length]), np.array([-1])
        solids = self._bodies.solids[met]
        origin, step = self._bodies.points(met, start), self._bodies.vectors(met, direction)
        enters, leaves = _clipped(
            enters, leaves, self._columns(solids, LOWER) - origin, self._columns(solids, UPPER) - origin, step
        )
        offset = origin - self._columns(solids, CENTER)
        square, linear = self._columns(solids, SQUARE), self._columns(solids, LINEAR)
        # Along the ray each quadric is a t^2 + b t + c.
        a = (square * step**2).sum(axis=1)
        b = ((2 * square * offset + linear) * step).sum(axis=1)
        c = ((square * offset + linear) * offset).sum(axis=1) + solids[:, CONSTANT]
        with np.errstate(all="ignore"):
            half = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
            roots = np.array([half / a, c / half])
        imported = [n for n in np.flatnonzero(solids[:, FREEFORM] >= 0) if self._is_sampled(met[n])]
        count = _SAMPLES[len(start)] + 1
        marks = [cuts, enters, leaves, roots[(roots > enters) & (roots < leaves)]]
        marks += [np.linspace(enters[n], leaves[n], count) for n in imported]
        inner = np.sort(np.concatenate([[0], *marks]).clip(0, length))
        is_apart = (inner[1:] - inner[:-1] > self.hair) & (inner[1:] < length - self.hair)
        ends = np.concatenate([[0], inner[1:][is_apart], [length]])

        # Each solid is paired with the spans that lie in its box.
        middles = (ends[1:] + ends[:-1]) / 2
        first, last = np.searchsorted(middles, [enters, leaves])
        span, solid = ranges(first, last - first), np.repeat(np.arange(len(met)), last - first)
        t = middles[span]
        inside = (a[solid] * t + b[solid]) * t + c[solid] < 0
        for n in imported:
            inside[solid == n] &= self._takes_up(met[n], start + np.outer(t[solid == n], direction))
        topmost = np.full(len(middles), -1)
        np.maximum.at(topmost, span[inside], self._numbers[met[solid[inside]]])
        return ends, topmost

    def _boxes_met(
        self, start: np.ndarray, direction: np.ndarray, length: float, through: Through
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The solids whose boxes the ray passes through, and where it enters and leaves each box."""
        enters, leaves = np.zeros(len(self._solids)), np.full(len(self._solids), length * (through != "none"))
        if through == "endless":
            leaves[self._is_bounded] = 0
        for axis, slope in enumerate(direction):
            below, above = self._lower[:, axis] - start[axis], self._upper[:, axis] - start[axis]
            if slope:
                near, far = (below, above) if slope > 0 else (above, below)
                enters, leaves = np.maximum(enters, near / slope), np.minimum(leaves, far / slope)
            else:
                leaves[(below > 0) | (above < 0)] = 0
        met = np.flatnonzero(enters < leaves)
        return met, enters[met], leaves[met]

    def _is_sampled(self, solid: int) -> bool:
        freeform = self.scene.freeforms[int(self._solids[solid, FREEFORM])]
        return not freeform.endless and freeform.memory() <= _MOST_SAMPLED_BYTES

    def _takes_up(self, solid: int, points: np.ndarray) -> np.ndarray:
        """Whether a part of an imported shape holds each point, going by the nearest of a lattice of samples."""
        lower, upper = np.clip([self._lower[solid], self._upper[solid]], *self.bounds)
        count, owner = _SAMPLES[len(lower)], int(self.scene.owners[self._numbers[solid]])
        pitch = np.maximum(upper - lower, self.hair) / count
        if solid not in self._sampled:
            # The parts of one shape share a box, and are sampled together.
            alike = (self._lower == self._lower[solid]).all(axis=1) & (self._upper == self._upper[solid]).all(axis=1)
            parts = np.flatnonzero(alike & (self.scene.owners[self._numbers] == owner))
            filling = np.append(CONDUCTOR + 1 + np.arange(len(parts)), BACKGROUND)
            names = ("",) * (CONDUCTOR + 1 + len(parts))
            materials = (self.scene.materials[BACKGROUND],) * len(names)
            freeforms = tuple(map(copy, self.scene.freeforms))  # so that what is read here is not kept
            freeforms[int(self._solids[solid, FREEFORM])].keep_only(0, [])
            alone = Scene(self._solids[parts], filling, np.full(len(parts), owner), names, materials, freeforms)
            middles = lower[:, None] + np.outer(pitch, np.arange(count) + 0.5)
            raster = Raster(alone, [np.array([along - self.hair, along + self.hair]) for along in middles])
            found = raster.filling[raster.topmost].reshape((count,) * len(lower))
            self._sampled |= {int(part): found == own for part, own in zip(parts, filling, strict=False)}
        return self._sampled[solid][tuple(np.clip((points - lower) // pitch, 0, count - 1).astype(int).T)]


def _clipped(
    enters: np.ndarray, leaves: np.ndarray, below: np.ndarray, above: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Stretches of rays, cut to boxes. The (ray, axis) corners are measured from each ray's start."""
    with np.errstate(all="ignore"):
        near, far = np.sort([below / step, above / step], axis=0)
    beside = ((step == 0) & ((below > 0) | (above < 0))).any(axis=1)
    enters = np.clip(np.where(step == 0, -np.inf, near).max(axis=1), enters, leaves)
    leaves = np.clip(np.where(step == 0, np.inf, far).min(axis=1), enters, leaves)
    return enters, np.where(beside, enters, leaves)


def _group_index(scene: Scene, number: int, frequency: float) -> float:
    """Never below 1, which keeps it in bounds at a resonance."""
    material = scene.materials[number]
    if material is None:
        return 1.0
    below, above = (f * abs(material.complex_index(f).real) for f in (0.9 * frequency, 1.1 * frequency))
    return max(1.0, (above - below) / (0.2 * frequency))
