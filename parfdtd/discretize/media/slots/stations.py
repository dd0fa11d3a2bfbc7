"""The points along a slot at which it has a voltage, and how it meets the grid's faces."""

import math
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.geometry.slots import METAL_BOTTOM, METAL_TOP, TOP, Course

_ROUNDING = 1e-6  # cells
# In cells. Stations that are nearer to each other, or to a closed end, would make the slot too quick for the time step.
_CLOSEST, _CLOSEST_TO_END = 0.49, 0.23


class End(Enum):
    CLOSED = auto()
    OPEN = auto()  # it runs off the conductor
    MIRRORED = auto()  # by a magnetic wall
    JOINED = auto()  # to the other end, or to that one's periodic image


class Samples(NamedTuple):
    """Of a slot, along it."""

    points: np.ndarray  # (n, 3): on the metal's upper face
    normals: np.ndarray
    thicknesses: np.ndarray  # of the metal
    covers: np.ndarray  # (n, 2): of the layers that it cuts, above and below the metal

    def at(self, places: np.ndarray) -> "Samples":
        """Between them, by fractional numbers."""
        below = np.clip(np.floor(places).astype(int), 0, max(0, len(self.points) - 2))
        above = np.minimum(below + 1, len(self.points) - 1)
        found = Samples(*(own[below] + ((own[above] - own[below]).T * (places - below)).T for own in self))
        return found._replace(normals=found.normals / np.linalg.norm(found.normals, axis=1, keepdims=True))


class Run(NamedTuple):
    """The part of a course that lies in the grid."""

    samples: Samples
    ends: tuple[End, End]


def indices_of(points: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Fractional ones, of (..., 3) points. They go on beyond the grid's faces. An axis that it lacks has 0."""
    found = np.zeros(points.shape)
    for axis, line in enumerate(mesh.lines):
        numbers = np.arange(-line.cells, 2 * line.cells + 1)
        found[..., axis] = np.interp(points[..., axis], line.position(numbers), numbers)
    return found


def _slice(samples: Samples, first: float, last: float) -> Samples:
    inner = np.arange(math.floor(first + _ROUNDING) + 1, math.ceil(last - _ROUNDING))
    return samples.at(np.hstack([first, inner, last]))


def _within(run: Run, axis: int, line: Line) -> list[Run]:
    """Its parts between the bounds of one axis. One that is shorter than a period may lie across a periodic face."""
    along = run.samples.points[:, axis]
    lower, upper = line.inner[[0, -1]]
    slack = _ROUNDING * line.finest
    if line.periodic and np.ptp(along) < upper - lower + slack:
        return [run]
    is_inside = (along >= lower - slack) & (along <= upper + slack)
    found = []
    for first, last in np.flatnonzero(np.diff(is_inside, prepend=False, append=False)).reshape(-1, 2):
        places = [float(first), float(last - 1)]
        ends = list(run.ends)
        for end, (own, beyond) in enumerate([(first, first - 1), (last - 1, last)]):
            if 0 <= beyond < len(along):
                places[end] += (
                    (beyond - own) * (np.clip(along[beyond], lower, upper) - along[own]) / (along[beyond] - along[own])
                )
                ends[end] = End.CLOSED
        if len(along) == 1:
            found.append(run)
        elif places[1] > places[0] + _ROUNDING:
            found.append(Run(_slice(run.samples, *places), (ends[0], ends[1])))
    return found


def _against_faces(run: Run, mesh: Mesh) -> Run:
    """It goes on through a magnetic wall, through an absorbing layer that it enters squarely, or into its own start."""
    samples, ends = run.samples, list(run.ends)
    if len(samples.points) == 1:
        return run
    periods = np.array([np.ptp(line.nodes) if line.periodic else np.inf for line in mesh.lines])
    finest = np.array([line.finest for line in mesh.lines])
    apart = abs(samples.points[-1] - samples.points[0])
    if len(samples.points) > 2 and (np.minimum(apart, abs(apart - periods)) < _ROUNDING * finest).all():
        return Run(samples, (End.JOINED, End.JOINED))
    for end, axis, side in np.ndindex(2, 3, 2):
        line = mesh.lines[axis]
        point, before = samples.points[-end], samples.points[1 - 3 * end]
        is_on = abs(np.array([point[axis], before[axis]]) - line.inner[-side]) < _ROUNDING * line.finest
        if not is_on[0] or is_on[1] or line.periodic:
            continue
        ends[end] = End.MIRRORED if line.faces[side] == "pmc" else End.CLOSED
        if line.pads[side] and (abs(np.delete(point - before, axis)) < _ROUNDING * line.finest).all():
            more = samples.at(np.array([end * (len(samples.points) - 1.0)]))
            more.points[0, axis] = line.nodes[-side]
            samples = Samples(*map(np.concatenate, zip(*((samples, more) if end else (more, samples)), strict=True)))
    return Run(samples, (ends[0], ends[1]))


def runs_of(course: Course, mesh: Mesh) -> list[Run]:
    """Of a course that has metal all along."""
    depths = course.depths
    covers = np.column_stack([depths[:, METAL_TOP] - depths[:, TOP], depths[:, -1] - depths[:, METAL_BOTTOM]])
    points = course.points - depths[:, METAL_TOP, None] * course.normals
    samples = Samples(points, course.normals, depths[:, METAL_BOTTOM] - depths[:, METAL_TOP], covers)
    first, last = (End.OPEN if is_open else End.CLOSED for is_open in course.open_ends)
    runs = [Run(samples, (first, last))]
    for axis, line in enumerate(mesh.lines):
        runs = [part for run in runs for part in _within(run, axis, line)]
    return [_against_faces(run, mesh) for run in runs]


def place_stations(run: Run, mesh: Mesh) -> np.ndarray:
    """As fractional numbers of its samples, with both its ends.

    They are where it crosses the grid's planes across the axis that it follows most. That is where the grid reads it.
    Neighbours are at most one cell apart along each axis, at any depth.
    """
    samples = run.samples
    indices = indices_of(samples.points, mesh)
    steps = np.diff(indices, axis=0)
    lowest = np.diff(indices_of(samples.points - samples.thicknesses[:, None] * samples.normals, mesh), axis=0)
    gone = np.append(0, np.cumsum(np.maximum(abs(steps), abs(lowest)).max(axis=1)))
    axes = (abs(steps) > abs(steps).max(axis=1, keepdims=True) * (1 - _ROUNDING)).argmax(axis=1)
    crossings = []
    for n, axis in enumerate(axes):
        low, high = np.sort(indices[n : n + 2, axis])
        planes = range(math.ceil(low - _ROUNDING), math.floor(high + _ROUNDING) + 1) if high > low else range(0)
        crossings += [
            gone[n] + (gone[n + 1] - gone[n]) * (plane - indices[n, axis]) / steps[n, axis] for plane in planes
        ]
    first, last = (_CLOSEST_TO_END if end is End.CLOSED else _CLOSEST for end in run.ends)
    inner = np.sort([place for place in crossings if first < place < gone[-1] - last])
    groups = np.cumsum(np.diff(inner, prepend=-np.inf) > _CLOSEST) - 1
    if len(inner):
        inner = np.bincount(groups, inner) / np.bincount(groups)
    elif run.ends == (End.CLOSED, End.CLOSED):
        inner = gone[-1:] / 2

    places = [0.0]
    for n, (start, stop) in enumerate(pairwise([0.0, *inner, gone[-1]])):
        has_no_voltage = (n == 0 and run.ends[0] is End.CLOSED) or (n == len(inner) and run.ends[1] is End.CLOSED)
        count = math.ceil(stop - start - (_CLOSEST_TO_END if has_no_voltage else 0) - _ROUNDING)
        places += list(np.linspace(start, stop, max(1, count) + 1)[1:])
    return np.interp(places, gone, np.arange(len(gone)))
