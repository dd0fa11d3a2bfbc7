"""Solids as convex *cutters*, each of which is bounded by some planes and at most one quadric.

A plain or a turned solid is one cutter. A mesh has a thin prism around each triangle, and one more cutter for its box,
within which the winding number decides. All are swollen by a hair, their *skin*. So a sheet has a thickness, a grid
line in a surface is inside it, and no ray slips between two triangles.

A cutter is loaded into the *local* coordinates of a cell, which run from 0 to 1 along each axis.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import inline, subroutine
from parfdtd.geometry.freeform.base import own
from parfdtd.geometry.solids import CENTER, CONSTANT, LINEAR, LOWER, SQUARE, UPPER

Vector = tuple[float, float, float]

OUTSIDE, CUT, INSIDE = range(3)  # a box of cells, against a cutter
WHOLE = -1  # in place of a triangle: the cutter of the body itself
_MOST_PLANES = 17  # a prism's 5, its box's 6, and the 6 of the solid's box


class Bodies(NamedTuple):
    """The solids that the tracer knows, in the order in which they cover one another."""

    frames: np.ndarray  # (body, 4, axis): see `freeform.base`
    rotations: np.ndarray  # (body, 3, 3): as `Turned.rotation`
    shapes: np.ndarray  # (body, column): plain solids, in the bodies' coordinates
    boxes: np.ndarray  # (body, 2, axis), in the grid's: they cut the bodies off
    skins: np.ndarray  # (body, 2): for a body, and for a sheet of a mesh
    conducts: np.ndarray  # with one more for the background, so that body -1 is none
    is_mesh: np.ndarray
    triangles: np.ndarray  # (triangle, corner, axis), in the meshes' own coordinates
    windings: np.ndarray  # as `TriangleMesh.triangles` gives them


class Loaded(NamedTuple):
    """The cutters of one cell."""

    bodies: np.ndarray
    triangles: np.ndarray  # or WHOLE
    windings: np.ndarray  # of a mesh, at the cell's `bins.REFERENCE`
    planes: np.ndarray  # (cutter, plane, 4): the inside is where a t + b u + c v + d is not positive
    plane_counts: np.ndarray
    frames: np.ndarray  # (cutter, 2, axis): the cell's first corner and its sides, in the body's own coordinates
    quadrics: np.ndarray  # (cutter, 4, 4): the symmetric matrix of a quadratic form in (t, u, v, 1)
    is_curved: np.ndarray

    @classmethod
    def with_room(cls, count: int) -> "Loaded":
        bodies, triangles, windings, plane_counts = np.zeros((4, count), np.int64)
        planes, frames, quadrics = (np.zeros((count, *shape)) for shape in [(_MOST_PLANES, 4), (2, 3), (4, 4)])
        return cls(bodies, triangles, windings, planes, plane_counts, frames, quadrics, np.zeros(count, bool))


@inline
def dot(one: Vector, two: Vector) -> float:
    return one[0] * two[0] + one[1] * two[1] + one[2] * two[2]


@inline
def cross(one: Vector, two: Vector) -> Vector:
    return one[1] * two[2] - one[2] * two[1], one[2] * two[0] - one[0] * two[2], one[0] * two[1] - one[1] * two[0]


@inline
def plus(one: Vector, factor: float, two: Vector) -> Vector:
    return one[0] + factor * two[0], one[1] + factor * two[1], one[2] + factor * two[2]


@inline
def times(one: Vector, two: Vector) -> Vector:
    return one[0] * two[0], one[1] * two[1], one[2] * two[2]


@inline
def scaled(vector: Vector, factor: float) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


@inline
def along(axis: int, length: float) -> Vector:
    return length * (axis == 0), length * (axis == 1), length * (axis == 2)


@inline
def row(table: np.ndarray, first: int, second: int) -> Vector:
    return table[first, second, 0], table[first, second, 1], table[first, second, 2]


@inline
def _span(slopes: Vector, start: float) -> tuple[float, float]:
    """The least and the most of a linear function within the cell."""
    least = start + min(slopes[0], 0.0) + min(slopes[1], 0.0) + min(slopes[2], 0.0)
    return least, start + max(slopes[0], 0.0) + max(slopes[1], 0.0) + max(slopes[2], 0.0)


@subroutine
def _between(planes: np.ndarray, slot: int, count: int, slopes: Vector, start: float, low: float, high: float) -> int:
    """Adds the planes at which a linear function is `low` and `high`, if they cut the cell.

    Returns the new count of planes. It is negative if the cell lies outside, or if `count` was.
    """
    least, most = _span(slopes, start)
    if count < 0 or most < low or least > high:
        return -1
    for sign, bound, cuts in (-1.0, low, least < low), (1.0, high, most > high):
        if cuts:
            for axis in range(3):
                planes[slot, count, axis] = sign * slopes[axis]
            planes[slot, count, 3] = sign * (start - bound)
            count += 1
    return count


@inline
def _load_prism(triangles: np.ndarray, number: int, skin: float, loaded: Loaded, slot: int) -> int:
    start, sides = row(loaded.frames, slot, 0), row(loaded.frames, slot, 1)
    first, second, third = row(triangles, number, 0), row(triangles, number, 1), row(triangles, number, 2)
    normal = cross(plus(second, -1.0, first), plus(third, -1.0, first))
    if dot(normal, normal) == 0:
        return -1
    normal = scaled(normal, 1 / math.sqrt(dot(normal, normal)))
    count = _between(loaded.planes, slot, 0, times(normal, sides), dot(normal, plus(start, -1.0, first)), -skin, skin)
    for corner in range(3):
        tail = row(triangles, number, corner)
        outward = cross(plus(row(triangles, number, (corner + 1) % 3), -1.0, tail), normal)
        outward = scaled(outward, 1 / math.sqrt(dot(outward, outward)))
        beyond = dot(outward, plus(start, -1.0, tail))
        count = _between(loaded.planes, slot, count, times(outward, sides), beyond, -math.inf, skin)
    for axis in range(3):  # or a needle's sides would meet far beyond its point
        low = min(first[axis], second[axis], third[axis]) - 2 * skin
        high = max(first[axis], second[axis], third[axis]) + 2 * skin
        count = _between(loaded.planes, slot, count, along(axis, sides[axis]), start[axis], low, high)
    return count


@inline
def _load_solid(bodies: Bodies, body: int, loaded: Loaded, slot: int) -> int:
    shapes, rotations, skin = bodies.shapes, bodies.rotations, bodies.skins[body, 0]
    count = 0
    for n in range(16):
        loaded.quadrics[slot, n // 4, n % 4] = 0
    slope = 0.0  # the square of the quadric's gradient, on its surface
    widest = 0.0
    lowest = highest = 0.0  # of the quadric within the cell
    for axis in range(3):
        direction = rotations[body, 0, axis], rotations[body, 1, axis], rotations[body, 2, axis]
        slopes = times(direction, row(loaded.frames, slot, 1))
        start = dot(direction, row(loaded.frames, slot, 0))
        low, high = shapes[body, LOWER + axis] - skin, shapes[body, UPPER + axis] + skin
        count = _between(loaded.planes, slot, count, slopes, start, low, high)
        center, square, linear = shapes[body, CENTER + axis], shapes[body, SQUARE + axis], shapes[body, LINEAR + axis]
        if square == 0 and linear == 0:
            continue
        slope += linear * linear
        widest = max(widest, square)
        form = slopes[0], slopes[1], slopes[2], start - center
        for first in range(4):
            for second in range(4):
                loaded.quadrics[slot, first, second] += square * form[first] * form[second]
            loaded.quadrics[slot, first, 3] += linear * form[first] / 2
            loaded.quadrics[slot, 3, first] += linear * form[first] / 2
        least, most = _span(slopes, start)
        least, most = max(least, low) - center, min(most, high) - center
        one, two = (square * least + linear) * least, (square * most + linear) * most
        lowest += min(one, two, 0.0 if least < 0 < most else math.inf)
        highest += max(one, two)
    constant = shapes[body, CONSTANT] - skin * math.sqrt(slope - 4 * widest * shapes[body, CONSTANT])
    loaded.quadrics[slot, 3, 3] += constant
    loaded.is_curved[slot] = highest + constant > 0
    return count if lowest + constant <= 0 else -1


@subroutine
def load(bodies: Bodies, body: int, triangle: int, start: Vector, stop: Vector, loaded: Loaded, slot: int) -> int:
    """Puts a cutter in a slot, for the box from `start` to `stop`. Returns OUTSIDE, CUT or INSIDE; CUT may be wrong."""
    frame = bodies.frames[body]
    for axis in range(3):
        loaded.frames[slot, 0, axis] = own(frame, axis, start[axis])
        loaded.frames[slot, 1, axis] = own(frame, axis, stop[axis]) - loaded.frames[slot, 0, axis]
    loaded.bodies[slot] = body
    loaded.triangles[slot] = triangle
    loaded.is_curved[slot] = False
    skin = bodies.skins[body, 0]
    if triangle == WHOLE:
        count = _load_solid(bodies, body, loaded, slot)
    else:
        skin = bodies.skins[body, 0 if bodies.windings[triangle] else 1]
        count = _load_prism(bodies.triangles, triangle, skin, loaded, slot)
    for axis in range(3):
        low, high = bodies.boxes[body, 0, axis] - skin, bodies.boxes[body, 1, axis] + skin
        count = _between(loaded.planes, slot, count, along(axis, stop[axis] - start[axis]), start[axis], low, high)
    loaded.plane_counts[slot] = count
    if count < 0:
        return OUTSIDE
    return CUT if count or loaded.is_curved[slot] or triangle != WHOLE else INSIDE


@inline
def side_of_edge(point: Vector, direction: Vector, tail: Vector, head: Vector) -> bool:
    """On which side a line passes an edge. The same edge the other way round gets the other answer."""
    volume = dot(direction, cross(plus(tail, -1.0, point), plus(head, -1.0, point)))
    return volume > 0 or (volume == 0 and tail > head)


@inline
def crossing(triangles: np.ndarray, number: int, point: Vector, direction: Vector) -> tuple[int, float]:
    """What passing a triangle along a line adds to the winding number, and at how many times `direction`."""
    first, second, third = row(triangles, number, 0), row(triangles, number, 1), row(triangles, number, 2)
    leaves = side_of_edge(point, direction, first, second)
    if (
        side_of_edge(point, direction, second, third) != leaves
        or side_of_edge(point, direction, third, first) != leaves
    ):
        return 0, 0.0
    normal = cross(plus(second, -1.0, first), plus(third, -1.0, first))
    rate = dot(normal, direction)
    if rate == 0:
        return 0, 0.0
    return -1 if leaves else 1, dot(normal, plus(first, -1.0, point)) / rate
