"""Plain solids that are turned off the grid's axes.

They are given in *body* coordinates, in which they lie along the axes: body = rotation.T @ own. The scene's row gives
a box that holds them, and cuts them off as any freeform's box does.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.packing import packed
from parfdtd.geometry.freeform.base import AXIS, NO_ROOM, ONE, TWO, Freeform, Tracing, emit, own
from parfdtd.geometry.quadrics import CONSTANT, Chord, others, section, slope, term

Vector = tuple[float, float, float]
_OUTSIDE, _CUT, _INSIDE = range(3)


class Turned(Freeform):
    """Its parts are its `solids`, of which later ones cover earlier ones."""

    drawn_out = (False,) * 3

    def __init__(self, solids: np.ndarray, rotation: np.ndarray) -> None:
        self.solids = np.ascontiguousarray(solids)
        self.rotation = np.ascontiguousarray(rotation)
        self.share = 1 / len(solids)

    def view(self, ends: Sequence[np.ndarray], column_axis: int) -> "_TurnedView":
        return _TurnedView(_Body(self.solids, self.rotation, packed(ends)), [end.shape[1] for end in ends])


class _Body(NamedTuple):
    solids: np.ndarray
    rotation: np.ndarray
    ends: np.ndarray  # (axis, 2, cell)


class _TurnedView:
    def __init__(self, body: _Body, shape: Sequence[int]) -> None:
        self._body = body
        self.parts = np.empty(shape, np.int16)
        self.cut = np.empty(shape, bool)
        _classifier(body, self.parts, self.cut)

    def trace(self, work: Tracing) -> int:
        return _tracer(self._body, work)


@inline
def to_body(rotation: np.ndarray, own: Vector) -> Vector:
    """Of a point or a direction."""
    x, y, z = own
    return (
        rotation[0, 0] * x + rotation[1, 0] * y + rotation[2, 0] * z,
        rotation[0, 1] * x + rotation[1, 1] * y + rotation[2, 1] * z,
        rotation[0, 2] * x + rotation[1, 2] * y + rotation[2, 2] * z,
    )


@inline
def cell_in_body(rotation: np.ndarray, ends: np.ndarray, i: int, j: int, k: int) -> tuple[Vector, Vector]:
    """A cell's middle, and how far it reaches from there along each of the body's axes."""
    x, y, z = (
        (ends[0, 1, i] - ends[0, 0, i]) / 2,
        (ends[1, 1, j] - ends[1, 0, j]) / 2,
        (ends[2, 1, k] - ends[2, 0, k]) / 2,
    )
    reach = (
        abs(rotation[0, 0]) * x + abs(rotation[1, 0]) * y + abs(rotation[2, 0]) * z,
        abs(rotation[0, 1]) * x + abs(rotation[1, 1]) * y + abs(rotation[2, 1]) * z,
        abs(rotation[0, 2]) * x + abs(rotation[1, 2]) * y + abs(rotation[2, 2]) * z,
    )
    return to_body(rotation, (ends[0, 0, i] + x, ends[1, 0, j] + y, ends[2, 0, k] + z)), reach


@inline
def ray_in_body(rotation: np.ndarray, work: Tracing, ray: int) -> tuple[int, Vector, Vector]:
    """A ray's axis, its point whose own coordinate along that is 0, and its direction."""
    axis = int(work.rays[ray, AXIS])
    b, c = others(axis)
    one, two = own(work.frame, b, work.rays[ray, ONE]), own(work.frame, c, work.rays[ray, TWO])
    point = (0.0, one, two) if axis == 0 else (two, 0.0, one) if axis == 1 else (one, two, 0.0)
    return axis, to_body(rotation, point), (rotation[axis, 0], rotation[axis, 1], rotation[axis, 2])


@inline
def _standing(solids: np.ndarray, solid: int, middle: Vector, reach: Vector) -> int:
    """Where a box of the body lies. It errs only toward `_CUT`."""
    within = True
    least = most = solids[solid, CONSTANT]  # of the quadric
    for axis in range(3):
        along = section(solids, solid, axis)
        low, high = middle[axis] - reach[axis], middle[axis] + reach[axis]
        if high < along.lower or low > along.upper:
            return _OUTSIDE
        within &= along.lower <= low and high <= along.upper
        first, last = term(along, low), term(along, high)
        turns = slope(along, low) * slope(along, high) < 0
        extreme = -(along.linear**2) / (4 * along.square) if turns else first
        least += min(first, last, extreme)
        most += max(first, last, extreme)
    return _OUTSIDE if least > 0 else _INSIDE if within and most <= 0 else _CUT


@inline
def chord_along(solids: np.ndarray, solid: int, point: Vector, direction: Vector) -> Chord:
    """Of the line point + t * direction, in terms of t. The direction is a unit vector. Every plain solid is convex."""
    enters, leaves = -math.inf, math.inf
    entering = leaving = 1.0
    square, linear, constant = 0.0, 0.0, solids[solid, CONSTANT]  # of the quadric, in t
    for axis in range(3):
        along = section(solids, solid, axis)
        at, step = point[axis], direction[axis]
        square += along.square * step * step
        linear += slope(along, at) * step
        constant += term(along, at)
        if step == 0:
            enters = enters if along.lower <= at <= along.upper else math.inf
            continue
        one, two = (along.lower - at) / step, (along.upper - at) / step
        if min(one, two) > enters:
            enters, entering = min(one, two), abs(step)
        if max(one, two) < leaves:
            leaves, leaving = max(one, two), abs(step)
    first, last = _negative_between(square, linear, constant, enters, leaves)
    if first > enters:
        enters, entering = first, _cosine(solids, solid, point, direction, first)
    if last < leaves:
        leaves, leaving = last, _cosine(solids, solid, point, direction, last)
    return Chord(enters, leaves, entering, leaving) if enters <= leaves else Chord(math.inf, math.inf, 1.0, 1.0)


@inline
def _negative_between(square: float, linear: float, constant: float, start: float, stop: float) -> tuple[float, float]:
    """Where a quadratic is negative. Of a hyperboloid's two sheets, it takes the one that a stretch lies in."""
    everywhere, nowhere = (-math.inf, math.inf), (math.inf, -math.inf)
    discriminant = linear * linear - 4 * square * constant
    if discriminant <= 0:
        return everywhere if square < 0 or (square == 0 and constant <= 0) else nowhere
    half = -(linear + math.copysign(math.sqrt(discriminant), linear)) / 2  # this form of the roots loses no digits
    near = constant / half
    far = half / square if square != 0 else math.copysign(math.inf, half)
    low, high = min(near, far), max(near, far)
    if square >= 0:
        return low, high
    return (-math.inf, low) if low - start > stop - high else (high, math.inf)


@inline
def _cosine(solids: np.ndarray, solid: int, point: Vector, direction: Vector, distance: float) -> float:
    """Between a line and the quadric's normal, at a distance along it."""
    facing = size = 0.0
    for axis in range(3):
        gradient = slope(section(solids, solid, axis), point[axis] + distance * direction[axis])
        facing += gradient * direction[axis]
        size += gradient * gradient
    return abs(facing) / math.sqrt(size)


def _classify(body: _Body, parts: np.ndarray, cut: np.ndarray) -> None:
    solids, rotation, ends = body
    for i in range(parts.shape[0]):
        for j in range(parts.shape[1]):
            for k in range(parts.shape[2]):
                middle, reach = cell_in_body(rotation, ends, i, j, k)
                part, standing = len(solids), _OUTSIDE
                while part > 0 and standing == _OUTSIDE:
                    part -= 1
                    standing = _standing(solids, part, middle, reach)
                parts[i, j, k] = -1 if standing == _OUTSIDE else part
                cut[i, j, k] = standing == _CUT


def _trace(body: _Body, work: Tracing) -> int:
    solids, rotation, ends = body
    cells, spans = work.cells, work.spans
    used = work.used
    for n in range(len(cells)):
        middle, reach = cell_in_body(rotation, ends, cells[n, 0], cells[n, 1], cells[n, 2])
        for part in range(len(solids)):
            if work.solids[part] < 0 or _standing(solids, part, middle, reach) == _OUTSIDE:
                continue
            if used + spans[n, 1] - spans[n, 0] > len(work.chords):
                return NO_ROOM
            for ray in range(spans[n, 0], spans[n, 1]):
                axis, point, direction = ray_in_body(rotation, work, ray)
                enters, leaves, entering, leaving = chord_along(solids, part, point, direction)
                if enters < leaves:
                    used = emit(work, used, ray, axis, part, (enters, leaves, entering, leaving))
    return used


_classifier = Kernel(_classify)
_tracer = Kernel(_trace)
