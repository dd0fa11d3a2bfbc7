"""Finds the open pieces of the faces of some listed cells, from those of their edges."""

from parfdtd.discretize.raster.metal.bins import Bins
from parfdtd.discretize.raster.metal.outlines import (
    LEAST_SINE,
    add_wall,
    bound,
    list_rim,
    outline,
    slot_of,
    turns_corner,
)
from parfdtd.discretize.raster.metal.pieces import FACES, NO_ROOM, WALLS, Found, Listed, enter
from parfdtd.discretize.raster.metal.segments import CUTTERS, WINDS, Cell
from parfdtd.discretize.raster.metal.sweep import BOTTOM, LEFT, RIGHT, TOP, Rays, Rim, join, root, sweep
from parfdtd.engine.jit import Kernel, inline

_WHOLE = 0.999  # of a face, above which its wall lies along a side


@inline
def _add_face(found: Found, number: int, axis: int, area: float) -> int:
    face = found.faces[found.counts[FACES]]
    face.cell, face.axis, face.area = number, axis, area
    found.counts[FACES] += 1
    return found.counts[FACES] - 1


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
                sine = max(abs(normal[edge.axis]), LEAST_SINE)
                add_wall(found, face, edge, end, normal, 1 / (sine * (cell.sides[edge.axis] or 1)))
            for m in range(pieces):
                side = rim.sides[m]
                is_start = side == (LEFT if across == BOTTOM else BOTTOM) and edge.span[0] == 0
                is_stop = side == (RIGHT if across == BOTTOM else TOP) and edge.span[1] == 1
                if m == n or is_start or is_stop:
                    bound(found, rim, m, face)


@inline
def _join_arcs(cell: Cell, a: int, c: int, hair: float, rim: Rim, pieces: int, rays: Rays) -> None:
    arcs = pieces
    for n in range(pieces):
        if turns_corner(rim, n, (n + 1) % pieces):
            join(rim.labels, n, (n + 1) % pieces)
            arcs -= 1
    if arcs > 1:
        # Unless something is carved from it, the inside of a mesh is cut off by its skin, and need not be known.
        cell.counts[WINDS] = False
        for slot in range(cell.counts[CUTTERS]):
            cell.counts[WINDS] |= not cell.bodies.conducts[cell.loaded.bodies[slot]]
        sweep(cell, a, c, False, hair, rim, pieces, rays)
        cell.counts[WINDS] = True


@inline
def _sweep_areas(cell: Cell, a: int, c: int, hair: float, rim: Rim, pieces: int, rays: Rays, found: Found) -> None:
    """Measures all of a face's pieces. The mean of both ways across favours neither axis."""
    for piece in range(pieces):
        found.faces[found.edges[rim.pieces[piece]].faces[slot_of(rim, piece)]].area = 0
    for way in range(2):
        sweep(cell, a, c, way == 1, hair, rim, pieces, rays)
        for piece in range(pieces):
            found.faces[found.edges[rim.pieces[piece]].faces[slot_of(rim, piece)]].area += rays.areas[piece] / 2


def _find_faces(cell: Cell, bins: Bins, listed: Listed, hair: float, rim: Rim, rays: Rays, found: Found) -> int:
    """Returns their count, or NO_ROOM. `hair` is the thinnest skin, in metres."""
    found.counts[FACES] = found.counts[WALLS] = 0
    for number in range(len(listed.indices)):
        enter(cell, bins, listed, number)
        for axis in range(3):
            a, c = (axis + 1) % 3, (axis + 2) % 3
            pieces, complete = list_rim(listed, found, number, a, c, rim)
            if found.counts[FACES] + pieces > len(found.faces) or found.counts[WALLS] + 2 * pieces > len(found.walls):
                return NO_ROOM
            if not (listed.is_present[a] and listed.is_present[c]):
                _extruded_faces(cell, listed, found, number, axis, rim, pieces)
            elif pieces and (not cell.counts[CUTTERS] or not complete):  # if cut, it is at the window's rim
                face = _add_face(found, number, axis, 1.0)
                for n in range(pieces):
                    bound(found, rim, n, face)
            else:
                _join_arcs(cell, a, c, hair, rim, pieces, rays)
                is_measured = True
                for first in range(pieces):
                    if root(rim.labels, first) == first:
                        face = _add_face(found, number, axis, 0.0)
                        is_measured &= outline(cell, a, c, rim, pieces, first, found, face)
                # Another body may dent a wall between its ends.
                is_dented = cell.loaded.bodies[0] != cell.loaded.bodies[max(cell.counts[CUTTERS] - 1, 0)]
                if not is_measured or (pieces and is_dented and found.faces[found.counts[FACES] - 1].area < _WHOLE):
                    _sweep_areas(cell, a, c, hair, rim, pieces, rays, found)
    return found.counts[FACES]


find_faces = Kernel(_find_faces)
