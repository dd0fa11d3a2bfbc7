"""Which bodies lie along a straight segment within one cell, in the cell's local coordinates."""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.metal.bins import REFERENCE
from parfdtd.discretize.raster.metal.cutters import (
    WHOLE,
    Bodies,
    Loaded,
    Vector,
    crossing,
    dot,
    plus,
    row,
    scaled,
    times,
)
from parfdtd.engine.jit import inline, subroutine

_NO_PLANE, _QUADRIC = -1, -2
_TIE = 1e-9  # cells between marks that differ only by rounding


class Cell(NamedTuple):
    """A cell's cutters, and what `trace` found along the last segment, which runs from 0 to 1."""

    bodies: Bodies
    loaded: Loaded
    counts: np.ndarray  # the loaded cutters; the body that fills the cell beneath them; whether to look inside meshes
    sides: np.ndarray  # the cell's, in metres. Zero along an axis that the model lacks
    reference: np.ndarray  # where `bins.REFERENCE` lies in it, which differs if it is a mirror image
    chords: np.ndarray  # (cutter, 2): where the segment enters and leaves it. They are in reverse if it misses
    marks: np.ndarray  # rising from 0 to 1: the ends of all the chords
    surfaces: np.ndarray  # (mark, 2): its cutter and plane
    tops: np.ndarray  # the last body between each mark and the next, or -1

    @classmethod
    def with_room(cls, bodies: Bodies, count: int) -> "Cell":
        marks = 2 * count + 2
        whole = np.zeros(3, np.int64), np.zeros(3), np.array(REFERENCE), np.zeros((count, 2)), np.zeros(marks)
        return cls(bodies, Loaded.with_room(count), *whole, np.zeros((marks, 2), np.int64), np.zeros(marks, np.int64))


CUTTERS, BENEATH, WINDS = range(3)  # in `Cell.counts`


@inline
def _gradient(quadrics: np.ndarray, slot: int, point: Vector) -> Vector:
    """Half of it."""
    return (
        dot(row(quadrics, slot, 0), point) + quadrics[slot, 0, 3],
        dot(row(quadrics, slot, 1), point) + quadrics[slot, 1, 3],
        dot(row(quadrics, slot, 2), point) + quadrics[slot, 2, 3],
    )


@inline
def _quadric_chord(quadrics: np.ndarray, slot: int, start: Vector, step: Vector, middle: float) -> tuple[float, float]:
    """Of a hyperboloid's two sheets, the one that is nearer to `middle`."""
    gradient = _gradient(quadrics, slot, start)
    square = dot(
        (dot(row(quadrics, slot, 0), step), dot(row(quadrics, slot, 1), step), dot(row(quadrics, slot, 2), step)), step
    )
    linear = dot(gradient, step)
    constant = dot(gradient, start) + dot(row(quadrics, slot, 3), start) + quadrics[slot, 3, 3]
    discriminant = linear * linear - square * constant
    if discriminant <= 0:
        return (-math.inf, math.inf) if square < 0 or (square == 0 and constant <= 0) else (math.inf, -math.inf)
    half = -(linear + math.copysign(math.sqrt(discriminant), linear))  # this form of the roots loses no digits
    near = constant / half
    far = half / square if square != 0 else math.copysign(math.inf, half)
    low, high = min(near, far), max(near, far)
    if square >= 0:
        return low, high
    return (-math.inf, low) if middle - low < high - middle else (high, math.inf)


@inline
def _mark(cell: Cell, count: int, at: float, slot: int, plane: int) -> int:
    """Inserts one, after the first. Returns the new count."""
    if plane == _NO_PLANE:
        return count
    n = count
    while n > 1 and cell.marks[n - 1] > at:
        cell.marks[n] = cell.marks[n - 1]
        cell.surfaces[n, 0], cell.surfaces[n, 1] = cell.surfaces[n - 1, 0], cell.surfaces[n - 1, 1]
        n -= 1
    cell.marks[n] = at
    cell.surfaces[n, 0], cell.surfaces[n, 1] = slot, plane
    return count + 1


@inline
def _is_wound(cell: Cell, slot: int, point: Vector) -> bool:
    """Whether a point is in the mesh whose own cutter is in a slot."""
    loaded, bodies = cell.loaded, cell.bodies
    sides = row(loaded.frames, slot, 1)
    local = cell.reference[0], cell.reference[1], cell.reference[2]
    reference = plus(row(loaded.frames, slot, 0), 1.0, times(sides, local))
    step = times(sides, plus(point, -1.0, local))
    winding = loaded.windings[slot]
    for other in range(slot + 1, cell.counts[CUTTERS]):
        if loaded.bodies[other] == loaded.bodies[slot] and bodies.windings[loaded.triangles[other]]:
            change, distance = crossing(bodies.triangles, loaded.triangles[other], reference, step)
            winding += change * (0 <= distance < 1)
    return winding > 0


@inline
def _top(cell: Cell, at: float, point: Vector) -> int:
    for slot in range(cell.counts[CUTTERS] - 1, -1, -1):
        if cell.chords[slot, 0] <= at <= cell.chords[slot, 1]:
            body = cell.loaded.bodies[slot]
            is_interior = cell.bodies.is_mesh[body] and cell.loaded.triangles[slot] == WHOLE
            if not is_interior or (cell.counts[WINDS] and _is_wound(cell, slot, point)):
                return body
    return cell.counts[BENEATH]


@subroutine
def trace(cell: Cell, start: Vector, step: Vector) -> int:
    """Fills the cell's chords, marks and tops. Returns the count of the stretches between marks."""
    loaded = cell.loaded
    cell.marks[0] = 0
    count = 1
    for slot in range(cell.counts[CUTTERS]):
        enters, leaves = 0.0, 1.0
        first = last = _NO_PLANE
        for plane in range(loaded.plane_counts[slot]):
            normal = row(loaded.planes, slot, plane)
            height, rate = dot(normal, start) + loaded.planes[slot, plane, 3], dot(normal, step)
            if height + rate * enters > 0:
                enters, first = -height / rate if rate < 0 else math.inf, plane
            elif height + rate * leaves > 0:
                leaves, last = -height / rate, plane
            if enters >= leaves:
                break
        if loaded.is_curved[slot] and enters < leaves:
            low, high = _quadric_chord(loaded.quadrics, slot, start, step, (enters + leaves) / 2)
            if low > enters:
                enters, first = low, _QUADRIC
            if high < leaves:
                leaves, last = high, _QUADRIC
        if enters < leaves:
            count = _mark(cell, _mark(cell, count, enters, slot, first), leaves, slot, last)
        else:
            enters, leaves = math.inf, -math.inf
        cell.chords[slot, 0], cell.chords[slot, 1] = enters, leaves
    cell.marks[count] = 1
    for n in range(count):
        middle = (cell.marks[n] + cell.marks[n + 1]) / 2
        cell.tops[n] = _top(cell, middle, plus(start, middle, step))
    return count


@inline
def is_open(cell: Cell, stretch: int) -> bool:
    return not cell.bodies.conducts[cell.tops[stretch]]


@inline
def open_run(cell: Cell, first: int, count: int) -> tuple[int, int]:
    """The marks at the ends of the next open part of the segment, from mark `first` on. They are equal if none is."""
    while first < count and not is_open(cell, first):
        first += 1
    last = first
    while last < count and is_open(cell, last):
        last += 1
    return first, last


@subroutine
def normal_at(cell: Cell, mark: int, stretches: int, start: Vector, step: Vector) -> Vector:
    """The surface's true unit normal, on the side to which the segment runs. On a crease it is the mean of them all."""
    total, count = (0.0, 0.0, 0.0), 0
    for other in range(1, stretches):
        if abs(cell.marks[other] - cell.marks[mark]) < _TIE:
            slot, plane = cell.surfaces[other, 0], cell.surfaces[other, 1]
            if plane == _QUADRIC:
                slopes = _gradient(cell.loaded.quadrics, slot, plus(start, cell.marks[other], step))
            else:
                slopes = row(cell.loaded.planes, slot, plane)
            normal = (
                slopes[0] / (cell.sides[0] or 1),
                slopes[1] / (cell.sides[1] or 1),
                slopes[2] / (cell.sides[2] or 1),
            )
            total = plus(total, math.copysign(dot(normal, normal) ** -0.5, dot(slopes, step)), normal)
            count += 1
    return scaled(total, 1 / count)
