"""The open pieces of the edges and the faces of some listed cells.

A cell owns the three edges and the three faces that meet at its first corner. Lengths and areas are fractions of the
whole edge or face. Normals point out of the metal, and are zero at an end that is not on any.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.metal.bins import REFERENCE, Bins, corner
from parfdtd.discretize.raster.metal.cutters import OUTSIDE, Vector, along, load
from parfdtd.discretize.raster.metal.segments import BENEATH, CUTTERS, WINDS, Cell, normal_at, open_run, trace
from parfdtd.engine.jit import Kernel, inline, subroutine

NONE = -1
NO_ROOM = -1
SLOTS = 3  # the most materials that an edge's piece is known to hold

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


FACES, WALLS = range(2)


@subroutine
def _load_cutters(cell: Cell, bins: Bins, own: int, start: Vector, stop: Vector) -> None:
    for axis in range(3):
        cell.sides[axis] = abs(stop[axis] - start[axis])
        cell.reference[axis] = 1 - REFERENCE[axis] if stop[axis] < start[axis] else REFERENCE[axis]
    count = 0
    for n in range(bins.starts[own], bins.starts[own + 1]):
        entry = bins.entries[n]
        if load(cell.bodies, entry.body, entry.triangle, start, stop, cell.loaded, count) != OUTSIDE:
            cell.loaded.windings[count] = entry.winding
            count += 1
    cell.counts[CUTTERS] = count


@inline
def enter(cell: Cell, bins: Bins, listed: Listed, number: int) -> None:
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
        enter(cell, bins, listed, number)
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


find_edges = Kernel(_find_edges)
