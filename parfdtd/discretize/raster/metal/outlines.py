"""Goes round a piece of a face, along the open pieces of its sides and the walls between them."""

import math

import numpy as np

from parfdtd.discretize.raster.metal.cutters import Vector, along, plus, scaled
from parfdtd.discretize.raster.metal.pieces import NONE, WALLS, Found, Listed
from parfdtd.discretize.raster.metal.segments import Cell, normal_at, open_run, trace
from parfdtd.discretize.raster.metal.sweep import BOTTOM, LEFT, RIGHT, TOP, Rim, root
from parfdtd.engine.jit import inline, subroutine

_FLAT = 1e-7  # radians, below which a wall is straight
_GENTLE = 0.3  # radians from its chord, up to which a wall is taken for a parabola
LEAST_SINE = 0.05  # between a wall and a face. The H through a face that a wall grazes is next to nothing
_INSET = 1e-4  # cells, which is past the skins


@inline
def _beside(listed: Listed, number: int, axis: int) -> int:
    """The next cell along an axis, or NONE."""
    shift = listed.is_present[axis]
    i = listed.indices[number, 0] + shift * (axis == 0)
    j = listed.indices[number, 1] + shift * (axis == 1)
    k = listed.indices[number, 2] + shift * (axis == 2)
    shape = listed.numbers.shape
    return listed.numbers[i, j, k] if i < shape[0] and j < shape[1] and k < shape[2] else NONE


@inline
def _is_mirrored(listed: Listed, number: int, axis: int) -> bool:
    index = listed.indices[number, axis]
    return listed.ends[axis, 1, index] < listed.ends[axis, 0, index]


@inline
def list_rim(listed: Listed, found: Found, number: int, a: int, c: int, rim: Rim) -> tuple[int, bool]:
    """Returns the count of its pieces, and whether all four sides are listed."""
    count, complete = 0, True
    for side in range(4):
        owner = _beside(listed, number, a) if side == RIGHT else _beside(listed, number, c) if side == TOP else number
        if owner == NONE:
            complete = False
            continue
        across = c if side in (BOTTOM, TOP) else a
        rim.is_flipped[side] = _is_mirrored(listed, owner, across) != _is_mirrored(listed, number, across)
        edge = 3 * owner + (a if side in (BOTTOM, TOP) else c)
        first, last = found.first_edges[edge], found.first_edges[edge + 1]
        for n in range(last - first):
            piece = first + n if side in (BOTTOM, RIGHT) else last - 1 - n
            rim.pieces[count], rim.sides[count], rim.labels[count] = piece, side, count
            rim.spans[count, 0], rim.spans[count, 1] = found.edges[piece].span[0], found.edges[piece].span[1]
            count += 1
    return count, complete


@inline
def _end(rim: Rim, piece: int, is_head: bool) -> int:
    """Which of a piece's ends is its head or its tail, going round the face."""
    return 1 if is_head == (rim.sides[piece] <= RIGHT) else 0


@inline
def _place(rim: Rim, piece: int, is_head: bool) -> tuple[float, float]:
    side, at = rim.sides[piece], rim.spans[piece, _end(rim, piece, is_head)]
    return (at, 1.0 * (side == TOP)) if side in (BOTTOM, TOP) else (1.0 * (side == RIGHT), at)


@inline
def turns_corner(rim: Rim, piece: int, following: int) -> bool:
    """Whether the two meet at a corner of the face."""
    is_next = rim.sides[following] == (rim.sides[piece] + 1) % 4
    return is_next and _place(rim, piece, True) == _place(rim, following, False)


@subroutine
def _bulge(cell: Cell, a: int, c: int, u: float, v: float, du: float, dv: float) -> float:
    """How many times (du, dv) from a point the nearest wall lies that faces back along it."""
    low, high = -math.inf, math.inf
    for at, rate in (u, du), (v, dv):
        if rate != 0:
            low, high = max(low, min(-at / rate, (1 - at) / rate)), min(high, max(-at / rate, (1 - at) / rate))
    start: Vector = plus(along(a, u + low * du), 1.0, along(c, v + low * dv))
    stretches = trace(cell, start, plus(along(a, (high - low) * du), 1.0, along(c, (high - low) * dv)))
    nearest = math.inf
    first, last = open_run(cell, 0, stretches)
    if first > 0:
        nearest = low
    while first < last:
        distance = low + cell.marks[last] * (high - low)
        if abs(distance) < abs(nearest):
            nearest = distance
        first, last = open_run(cell, last, stretches)
    return nearest


@subroutine
def _normal_within(cell: Cell, a: int, c: int, rim: Rim, piece: int, is_head: bool, edge: np.record) -> Vector:
    """At the end of a rim's piece, just within the face. On the edge itself, a crease would give either side's."""
    side, end = rim.sides[piece], _end(rim, piece, is_head)
    lengthwise, across = (a, c) if side in (BOTTOM, TOP) else (c, a)
    start, step = along(across, _INSET if side in (BOTTOM, LEFT) else 1 - _INSET), along(lengthwise, 1.0)
    stretches = trace(cell, start, step)
    nearest, distance = 0, _INSET**0.5
    first, last = open_run(cell, 0, stretches)
    while first < last:
        mark = last if end else first
        if 0 < mark < stretches and abs(cell.marks[mark] - rim.spans[piece, end]) < distance:
            nearest, distance = mark, abs(cell.marks[mark] - rim.spans[piece, end])
        first, last = open_run(cell, last, stretches)
    if nearest:
        return scaled(normal_at(cell, nearest, stretches, start, step), 1.0 - 2 * end)
    # The wall grazes this side, or ends beside it. The edge's cell may be the mirror image of this one.
    normal = edge.normals[end, 0], edge.normals[end, 1], edge.normals[end, 2]
    return plus(normal, -2.0, along(across, normal[across] * rim.is_flipped[side]))


@subroutine
def _wall(cell: Cell, a: int, c: int, rim: Rim, piece: int, following: int, found: Found, face: int) -> float:
    """Lists the wall from one piece's head to another's tail.

    Returns the open area beyond the chord between them, or NaN if the wall is no gentle curve.
    """
    u, v = _place(rim, piece, True)
    stop_u, stop_v = _place(rim, following, False)
    du, dv = stop_u - u, stop_v - v
    one, one_end = found.edges[rim.pieces[piece]], _end(rim, piece, True)
    two, two_end = found.edges[rim.pieces[following]], _end(rim, following, False)
    side_u, side_v = cell.sides[a], cell.sides[c]

    # The angles by which the wall leaves the chord toward the metal, which lies to its right, at each end.
    one_normal = _normal_within(cell, a, c, rim, piece, True, one)
    two_normal = _normal_within(cell, a, c, rim, following, False, two)
    nu, nv = one_normal[a] * side_u, one_normal[c] * side_v
    leaving = math.atan2(nu * du + nv * dv, nv * du - nu * dv)
    nu, nv = two_normal[a] * side_u, two_normal[c] * side_v
    arriving = -math.atan2(nu * du + nv * dv, nv * du - nu * dv)
    turn = max(abs(leaving), abs(arriving))
    share, bulge = 0.5, 0.0
    if (du != 0 or dv != 0) and turn > _FLAT:
        if leaving * arriving > 0 and _GENTLE < turn < math.pi / 2 - _FLAT:  # a corner lies where the tangents meet
            share = math.tan(arriving) / (math.tan(leaving) + math.tan(arriving))
        bulge = _bulge(cell, a, c, u + share * du, v + share * dv, dv, -du)

    halves = (one, one_end, one_normal, share, bulge), (two, two_end, two_normal, 1 - share, -bulge)
    for edge, end, normal, part, outward in halves:
        length = math.hypot((part * du + outward * dv) * side_u, (part * dv - outward * du) * side_v)
        sine = math.hypot(normal[a], normal[c])
        add_wall(found, face, edge, end, normal, length / max(sine, LEAST_SINE) / (side_u * side_v))
    is_parabola = turn <= _GENTLE and abs(bulge) <= turn
    return 2 / 3 * bulge * (du * du + dv * dv) if is_parabola else math.nan


@inline
def add_wall(found: Found, face: int, edge: np.record, end: int, normal: Vector, density: float) -> None:
    if edge.bodies[end] != NONE:
        wall = found.walls[found.counts[WALLS]]
        wall.face, wall.body, wall.density = face, edge.bodies[end], density
        wall.cell, wall.axis, wall.along = edge.cell, edge.axis, edge.span[end]
        for n in range(3):
            wall.normal[n] = normal[n]
        found.counts[WALLS] += 1


@inline
def slot_of(rim: Rim, piece: int) -> int:
    """Which of the `faces` of a rim's piece this face is."""
    side = rim.sides[piece]
    return 2 * (side in (LEFT, RIGHT)) + (side in (RIGHT, TOP))


@inline
def bound(found: Found, rim: Rim, piece: int, face: int) -> None:
    """Tells an edge's piece of a face's piece that it bounds."""
    found.edges[rim.pieces[piece]].faces[slot_of(rim, piece)] = face


@inline
def outline(cell: Cell, a: int, c: int, rim: Rim, pieces: int, first: int, found: Found, face: int) -> bool:
    """Goes round the face's piece that starts with the rim's piece `first`. Returns whether that gave its area."""
    area = 0.0
    piece = first
    while True:
        following = (piece + 1) % pieces
        while root(rim.labels, following) != first:
            following = (following + 1) % pieces
        tail, head, after = _place(rim, piece, False), _place(rim, piece, True), _place(rim, following, False)
        area += (tail[0] * head[1] - tail[1] * head[0] + head[0] * after[1] - head[1] * after[0]) / 2
        if not turns_corner(rim, piece, following):
            area += _wall(cell, a, c, rim, piece, following, found, face)
        bound(found, rim, piece, face)
        piece = following
        if piece == first:
            break
    found.faces[face].area = min(max(area, 0.0), 1.0)
    return not math.isnan(area)
