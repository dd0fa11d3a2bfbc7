"""Gives foils a hair of thickness, snaps to grid lines the wires that would miss them, and records how those moved."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.components import other_axes
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.geometry.solids import CENTER, FOIL, LOWER, UPPER, is_flat


class Snap(NamedTuple):
    """An object that is thin along an axis. One that stays where it is holds the points that are nearest to it."""

    axis: int
    box: np.ndarray  # (axis, 2), before it moved
    shift: float
    flattened: bool = False  # whether it loses its thickness


def _is_slender(solids: np.ndarray, axis: int, line: Line) -> np.ndarray:
    """Whether each has no thickness along an axis, or lies between two of its planes."""
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    below = line.index_below(lower)
    between = (lower > line.position(below)) & (upper < line.position(below + 1))
    return is_flat(solids, axis) & (between | (upper - lower < 3 * FOIL * line.finest))


def snap_foils(solids: np.ndarray, axis: int, mesh: Mesh, conducts: np.ndarray) -> dict[int, float]:
    """Thickens each conductor that has no thickness along an axis, in place. Returns how far the wires move.

    A wire is slender along two axes. It might cross no edge, so it is put across a grid plane. The flat faces that
    touch a foil or a wire, or that it would pass, go with it. So holes stay open, and it stays uncovered.
    """
    line = mesh.lines[axis]
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    flat = is_flat(solids, axis)
    below = line.index_below(lower)
    planes = np.array([line.position(below), line.position(below + 1)])
    slender = np.array([_is_slender(solids, *along) for along in enumerate(mesh.lines)])
    is_wire = slender[axis] & (slender.sum(axis=0) > 1)
    foils = np.flatnonzero(conducts & (is_wire | (flat & (lower == upper))))
    half = FOIL * line.finest
    # No face moves further than to the sides of its cell, so each foil need look only at those that were near it.
    all_faces = np.concatenate([lower, upper])
    order = np.argsort(all_faces)
    reach = np.searchsorted(all_faces[order], line.position(below[foils, None] + [-1, 2]))
    shifts = {}
    for n, (first, last) in zip(foils, reach, strict=True):
        low, high = lower[n], upper[n]
        middle = (low + high) / 2
        plane = planes[np.argmin(abs(planes[:, n] - middle)), n] if is_wire[n] else middle
        near = order[first:last] % len(solids)
        for other in other_axes(axis):
            start, stop = solids[n, LOWER + other], solids[n, UPPER + other]
            first_ends, last_ends = solids[near, LOWER + other], solids[near, UPPER + other]
            overlaps = (first_ends < stop) & (last_ends > start)
            near = near[(first_ends <= stop) & (last_ends >= start) if start == stop else overlaps]
        near = near[flat[near]]
        # Each face keeps its side of the foil. A solid of no thickness gets one face on either side.
        thin = lower[near] == upper[near]
        lower_is_above = (lower[near] > middle) | ((lower[near] == middle) & ~thin)
        upper_is_above = (upper[near] > middle) | thin
        for faces, above in (lower, lower_is_above), (upper, upper_is_above):
            moves = (faces[near] >= min(low, plane)) & (faces[near] <= max(high, plane))
            faces[near[moves]] = np.where(above[moves], plane + half, plane - half)
        if abs(plane - middle) > half:
            shifts[int(n)] = plane - middle
    return shifts


def foil_snaps(before: np.ndarray, after: np.ndarray, axis: int, mesh: Mesh) -> Iterator[Snap]:
    """For the conductors that are under a cell thick along an axis, from their solids before and after `snap_foils`."""
    line = mesh.lines[axis]
    half = FOIL * line.finest
    ends = [LOWER + axis, UPPER + axis]
    thin = np.diff(before[:, ends])[:, 0] < line.width(line.index_below(before[:, LOWER + axis]), True)
    for old, new in zip(before[thin], after[thin], strict=True):
        shift = float(new[ends].mean() - old[ends].mean())
        box = np.transpose([old[LOWER:UPPER], old[UPPER:CENTER]])[: mesh.dimensions]
        flattened = np.ptp(new[ends]) < 3 * FOIL * line.finest
        yield Snap(axis, box, shift if abs(shift) > half else 0.0, bool(flattened))
