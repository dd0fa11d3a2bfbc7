"""The open pieces of the edges and the faces of some listed cells.

A cell owns the three edges and the three faces that meet at its first corner. Lengths and areas are fractions of the
whole edge or face. Normals point out of the metal, and are zero at an end that is not on any.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.metal.bins import Bins, corner
from parfdtd.discretize.raster.metal.cutters import OUTSIDE, Vector, along, load, plus, scaled
from parfdtd.discretize.raster.metal.segments import BENEATH, CUTTERS, WINDS, Cell, normal_at, open_run, trace
from parfdtd.discretize.raster.metal.sweep import BOTTOM, LEFT, RIGHT, TOP, Rays, Rim, join, root, sweep
from parfdtd.engine.jit import inline, subroutine
from parfdtd.engine.tuple_kernel import TupleKernel

NONE = -1
NO_ROOM = -1
SLOTS = 3  # the most materials that an edge's piece is known to hold
_FLAT = 1e-7  # radians, below which a wall is straight
_GENTLE = 0.3  # radians from its chord, up to which a wall is taken for a parabola
_LEAST_SINE = 0.05  # between a wall and a face. The H through a face that a wall grazes is next to nothing
_INSET = 1e-4  # cells, which is past the skins

EDGE = np.dtype(
    [
        ("cell", np.int32),  # among the listed ones
        ("axis", np.int32),
        ("span", np.float64, 2),  # its ends along the edge, from 0 to 1
        ("bodies", np.int32, 2),  # of the metal at each end, or NONE
        ("normals", np.float64, (2, 3)),
        # The pieces of the faces around it, or NONE: above and below it along the next axis, and then along the last.
        ("faces", np.int32, 4),
        ("fillers", np.int32, SLOTS),  # the bodies along it, with -1 for the background
        ("fills", np.float64, SLOTS),  # their lengths
    ],
    align=True,
)
FACE = np.dtype([("cell", np.int32), ("axis", np.int32), ("area", np.float64)], align=True)
WALL = np.dtype(
    [
        ("face", np.int32),  # the piece that it bounds
        ("body", np.int32),
        ("density", np.float64),  # its area within the face's slab, over the volume of that: in 1/m
        ("normal", np.float64, 3),
        ("cell", np.int32),  # of the edge on which it ends, with that edge's axis and the place along it
        ("axis", np.int32),
        ("along", np.float64),
    ],
    align=True,
)


class Listed(NamedTuple):
    """Some of a window's cells. The window's may repeat those of the `Bins`, and may be their mirror images."""

    indices: np.ndarray  # (cell, axis), in the window
    numbers: np.ndarray  # over the window: each cell's place among the listed, or NONE
    ends: np.ndarray  # (axis, 2, index): the positions of the window's cells' first and last corners
    is_present: np.ndarray  # whether the model has each axis
    bins: np.ndarray  # each cell's place among the `Bins.cells`, or NONE
    beneath: np.ndarray  # the body that fills each cell


class Found(NamedTuple):
    edges: np.ndarray
    faces: np.ndarray
    walls: np.ndarray
    first_edges: np.ndarray  # (3 * cell + axis,), and last their count
    counts: np.ndarray  # of the faces and of the walls


_FACES, _WALLS = range(2)


@subroutine
def _load_cutters(cell: Cell, bins: Bins, own: int, start: Vector, stop: Vector) -> None:
    for axis in range(3):
        cell.sides[axis] = abs(stop[axis] - start[axis])
    count = 0
    for n in range(bins.starts[own], bins.starts[own + 1]):
        entry = bins.entries[n]
        if load(cell.bodies, entry.body, entry.triangle, start, stop, cell.loaded, count) != OUTSIDE:
            cell.loaded.windings[count] = entry.winding
            count += 1
    cell.counts[CUTTERS] = count


@inline
def _enter(cell: Cell, bins: Bins, listed: Listed, number: int) -> None:
    """Loads a listed cell. One without cutters is left as any segment through it would leave it."""
    cell.counts[CUTTERS], cell.counts[BENEATH], cell.counts[WINDS] = 0, listed.beneath[number], True
    cell.marks[0], cell.marks[1], cell.tops[0] = 0, 1, listed.beneath[number]
    if listed.bins[number] != NONE:
        i, j, k = listed.indices[number, 0], listed.indices[number, 1], listed.indices[number, 2]
        _load_cutters(cell, bins, listed.bins[number], corner(listed.ends, 0, i, j, k), corner(listed.ends, 1, i, j, k))


def _find_edges(cell: Cell, bins: Bins, listed: Listed, found: Found) -> int:
    """Returns their count, or NO_ROOM."""
    count = 0
    origin = 0.0, 0.0, 0.0
    for number in range(len(listed.indices)):
        _enter(cell, bins, listed, number)
        for axis in range(3):
            found.first_edges[3 * number + axis] = count
            step = along(axis, 1.0)
            stretches = trace(cell, origin, step) if cell.counts[CUTTERS] else 1
            first, last = open_run(cell, 0, stretches)
            while first < last:
                if count == len(found.edges):
                    return NO_ROOM
                edge = found.edges[count]
                edge.cell, edge.axis = number, axis
                for end, mark, beyond in (0, first, first - 1), (1, last, last):
                    on_metal = 0 < mark < stretches
                    edge.span[end] = cell.marks[mark]
                    edge.bodies[end] = cell.tops[beyond] if on_metal else NONE
                    normal = normal_at(cell, mark, stretches, origin, step) if on_metal else origin
                    for n in range(3):
                        edge.normals[end, n] = normal[n] * (1 - 2 * end)
                for n in range(4):
                    edge.faces[n] = NONE
                for slot in range(SLOTS):
                    edge.fillers[slot], edge.fills[slot] = -1, 0
                for stretch in range(first, last):  # a body beyond the slots replaces the least
                    slot = 0
                    for other in range(SLOTS):
                        same = edge.fillers[other] == cell.tops[stretch] and edge.fills[other] > 0
                        if same or edge.fills[other] < edge.fills[slot]:
                            slot = other
                        if same:
                            break
                    edge.fillers[slot] = cell.tops[stretch]
                    edge.fills[slot] += cell.marks[stretch + 1] - cell.marks[stretch]
                count += 1
                first, last = open_run(cell, last, stretches)
    found.first_edges[3 * len(listed.indices)] = count
    return count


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
def _list_rim(listed: Listed, found: Found, number: int, a: int, c: int, rim: Rim) -> tuple[int, bool]:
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
def _turns_corner(rim: Rim, piece: int, following: int) -> bool:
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
        _add_wall(found, face, edge, end, normal, length / max(sine, _LEAST_SINE) / (side_u * side_v))
    is_parabola = turn <= _GENTLE and abs(bulge) <= turn
    return 2 / 3 * bulge * (du * du + dv * dv) if is_parabola else math.nan


@inline
def _add_wall(found: Found, face: int, edge: np.record, end: int, normal: Vector, density: float) -> None:
    if edge.bodies[end] != NONE:
        wall = found.walls[found.counts[_WALLS]]
        wall.face, wall.body, wall.density = face, edge.bodies[end], density
        wall.cell, wall.axis, wall.along = edge.cell, edge.axis, edge.span[end]
        for n in range(3):
            wall.normal[n] = normal[n]
        found.counts[_WALLS] += 1


@inline
def _add_face(found: Found, number: int, axis: int, area: float) -> int:
    face = found.faces[found.counts[_FACES]]
    face.cell, face.axis, face.area = number, axis, area
    found.counts[_FACES] += 1
    return found.counts[_FACES] - 1


@inline
def _slot(rim: Rim, piece: int) -> int:
    """Which of the `faces` of a rim's piece this face is."""
    side = rim.sides[piece]
    return 2 * (side in (LEFT, RIGHT)) + (side in (RIGHT, TOP))


@inline
def _bound(found: Found, rim: Rim, piece: int, face: int) -> None:
    """Tells an edge's piece of a face's piece that it bounds."""
    found.edges[rim.pieces[piece]].faces[_slot(rim, piece)] = face


@inline
def _extruded_faces(cell: Cell, listed: Listed, found: Found, number: int, axis: int, rim: Rim, pieces: int) -> None:
    """A face along an axis that the model lacks has the pieces of its other side."""
    a = (axis + 1) % 3
    across = BOTTOM if listed.is_present[a] else LEFT
    for n in range(pieces):
        if rim.sides[n] == across:
            edge = found.edges[rim.pieces[n]]
            face = _add_face(found, number, axis, edge.span[1] - edge.span[0])
            for end in range(2):
                normal = edge.normals[end, 0], edge.normals[end, 1], edge.normals[end, 2]
                sine = max(abs(normal[edge.axis]), _LEAST_SINE)
                _add_wall(found, face, edge, end, normal, 1 / (sine * (cell.sides[edge.axis] or 1)))
            for m in range(pieces):
                side = rim.sides[m]
                is_start = side == (LEFT if across == BOTTOM else BOTTOM) and edge.span[0] == 0
                is_stop = side == (RIGHT if across == BOTTOM else TOP) and edge.span[1] == 1
                if m == n or is_start or is_stop:
                    _bound(found, rim, m, face)


@inline
def _join_arcs(cell: Cell, a: int, c: int, hair: float, rim: Rim, pieces: int, rays: Rays) -> None:
    arcs = pieces
    for n in range(pieces):
        if _turns_corner(rim, n, (n + 1) % pieces):
            join(rim.labels, n, (n + 1) % pieces)
            arcs -= 1
    if arcs > 1:
        # Unless something is carved from it, the inside of a mesh is cut off by its skin, and need not be known.
        cell.counts[WINDS] = False
        for slot in range(cell.counts[CUTTERS]):
            cell.counts[WINDS] |= not cell.bodies.conducts[cell.loaded.bodies[slot]]
        sweep(cell, a, c, False, hair, rim, pieces, rays)
        cell.counts[WINDS] = True


def _find_faces(cell: Cell, bins: Bins, listed: Listed, hair: float, rim: Rim, rays: Rays, found: Found) -> int:
    """Returns their count, or NO_ROOM. `hair` is the thinnest skin, in metres."""
    found.counts[_FACES] = found.counts[_WALLS] = 0
    for number in range(len(listed.indices)):
        _enter(cell, bins, listed, number)
        for axis in range(3):
            a, c = (axis + 1) % 3, (axis + 2) % 3
            pieces, complete = _list_rim(listed, found, number, a, c, rim)
            if found.counts[_FACES] + pieces > len(found.faces) or found.counts[_WALLS] + 2 * pieces > len(found.walls):
                return NO_ROOM
            if not (listed.is_present[a] and listed.is_present[c]):
                _extruded_faces(cell, listed, found, number, axis, rim, pieces)
            elif pieces and (not cell.counts[CUTTERS] or not complete):  # if cut, it is at the window's rim
                face = _add_face(found, number, axis, 1.0)
                for n in range(pieces):
                    _bound(found, rim, n, face)
            else:
                _join_arcs(cell, a, c, hair, rim, pieces, rays)
                is_measured = True
                for first in range(pieces):
                    if root(rim.labels, first) == first:
                        face = _add_face(found, number, axis, 0.0)
                        is_measured &= _outline(cell, a, c, rim, pieces, first, found, face)
                if not is_measured:
                    _sweep_areas(cell, a, c, hair, rim, pieces, rays, found)
    return found.counts[_FACES]


@inline
def _outline(cell: Cell, a: int, c: int, rim: Rim, pieces: int, first: int, found: Found, face: int) -> bool:
    """Goes round the face's piece that starts with the rim's piece `first`. Returns whether that gave its area."""
    area = 0.0
    piece = first
    while True:
        following = (piece + 1) % pieces
        while root(rim.labels, following) != first:
            following = (following + 1) % pieces
        tail, head, after = _place(rim, piece, False), _place(rim, piece, True), _place(rim, following, False)
        area += (tail[0] * head[1] - tail[1] * head[0] + head[0] * after[1] - head[1] * after[0]) / 2
        if not _turns_corner(rim, piece, following):
            area += _wall(cell, a, c, rim, piece, following, found, face)
        _bound(found, rim, piece, face)
        piece = following
        if piece == first:
            break
    found.faces[face].area = min(max(area, 0.0), 1.0)
    return not math.isnan(area)


@inline
def _sweep_areas(cell: Cell, a: int, c: int, hair: float, rim: Rim, pieces: int, rays: Rays, found: Found) -> None:
    """Measures all of a face's pieces. The mean of both ways across favours neither axis."""
    for piece in range(pieces):
        found.faces[found.edges[rim.pieces[piece]].faces[_slot(rim, piece)]].area = 0
    for way in range(2):
        sweep(cell, a, c, way == 1, hair, rim, pieces, rays)
        for piece in range(pieces):
            found.faces[found.edges[rim.pieces[piece]].faces[_slot(rim, piece)]].area += rays.areas[piece] / 2


find_edges = TupleKernel(_find_edges)
find_faces = TupleKernel(_find_faces)
