"""Ray marching, which measures a cut cell for both plain solids (`ray_casting`) and freeforms (`freeform_rays`).

1. `divide` splits the cell into strips along each axis, so that no flat side lies within a strip.
2. `spread_rays` places rays along an axis, through each pair of strips of the other two.
3. Each solid gives its chord on each ray, and `next_segment` marches along the ray from one surface to the next.
4. The segments' lengths, times the rays' areas, give each material's volume three times over: once for each axis.
   `weighted_volume` joins those. The cosines at the interfaces, times the same areas, give the normal.

A cell has few materials, so each gets a *slot* of its own there. Slot 0 is for the one that lies under all the others.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import inline
from parfdtd.geometry.quadrics import Chord, others, section
from parfdtd.geometry.solids import PITCH

# Rays cast across a curved surface, along each side of a cell, by how many sides the cell has.
RAYS_A_SIDE = {1: 1, 2: 8, 3: 4}
MOST_RAYS = 16  # through one pair of strips
START, WIDTH, RAYS = range(3)  # the columns of a strip
_SLACK = 1e-6  # voxels


class Measures(NamedTuple):
    """What the rays find. None of it is scaled by the size of the cell."""

    materials: np.ndarray  # (slot, cell)
    volumes: np.ndarray  # (slot, cell)
    normals: np.ndarray  # (axis, cell): the normal's squared component, integrated over the interfaces of dielectrics

    @classmethod
    def blank(cls, cells: int) -> "Measures":
        """With the two slots that most cells need."""
        return cls(np.zeros((2, cells), np.int64), np.zeros((2, cells)), np.zeros((3, cells)))

    def with_more_slots(self, more: int) -> "Measures":
        padding = (0, more), (0, 0)
        return Measures(np.pad(self.materials, padding), np.pad(self.volumes, padding), self.normals)


class Strips(NamedTuple):
    counts: np.ndarray  # along each axis
    table: np.ndarray  # (axis, strip, [START, WIDTH, RAYS])

    @classmethod
    def with_room(cls, strips: int) -> "Strips":
        return cls(np.empty(3, np.int64), np.empty((3, strips, 3)))


class Chords(NamedTuple):
    """Of some rays. Rays lie side by side in the table, so that vectors can fill it."""

    solids: np.ndarray  # of each row
    table: np.ndarray  # (row, 4 * rays); see `store` and `load`

    @classmethod
    def with_room(cls, rows: int, rays: int) -> "Chords":
        return cls(np.empty(rows, np.int64), np.empty((rows, len(Chord._fields) * rays)))


@inline
def store(row: np.ndarray, ray: int, rays: int, chord: Chord) -> None:
    """Into a row of a table with room for so many `rays`. As a constant, that tells the compiler that none overlap."""
    row[ray] = chord.enters
    row[rays + ray] = chord.leaves
    row[2 * rays + ray] = chord.entering
    row[3 * rays + ray] = chord.leaving


@inline
def load(row: np.ndarray, ray: int, rays: int) -> Chord:
    return Chord(
        row[np.uint64(ray)], row[np.uint64(rays + ray)], row[np.uint64(2 * rays + ray)], row[np.uint64(3 * rays + ray)]
    )


@inline
def divide(
    solids: np.ndarray, chosen: np.ndarray, plain: int, count: int, box: np.ndarray, rays_a_side: int, strips: Strips
) -> bool:
    """Divides an (axis, 2) box at the sides of boxes and voxels. Returns whether there was room for the strips.

    The first `plain` of the `count` chosen solids are no freeforms. A strip takes one ray, unless a solid curves there.
    """
    for axis in range(3):
        start, high = box[axis, 0], box[axis, 1]
        strips.counts[axis] = 0
        for strip in range(strips.table.shape[1]):
            stop = high
            rays = 1
            for n in range(count):
                lower, upper, center, square, _ = section(solids, chosen[n], axis)
                stop = lower if (start < lower) & (lower < stop) else stop
                stop = upper if (start < upper) & (upper < stop) else stop
                if (lower <= start) & (start < upper):
                    pitch = solids[chosen[n], PITCH + axis] if n >= plain else 0.0
                    if pitch > 0:
                        side = center + pitch * (np.floor((start - center) / pitch + _SLACK) + 1)
                        stop = side if start < side < stop - _SLACK * pitch else stop
                    elif (n >= plain) | (square != 0):
                        rays = rays_a_side
            strips.table[axis, strip, START] = start
            strips.table[axis, strip, WIDTH] = stop - start
            strips.table[axis, strip, RAYS] = rays if start < stop else 1
            if stop >= high:
                strips.counts[axis] = strip + 1
                break
            start = stop
        if not strips.counts[axis]:
            return False
    return True


@inline
def spread_rays(strips: Strips, axis: int, m: int, n: int, ones: np.ndarray, twos: np.ndarray) -> tuple[int, float]:
    """Places the rays along an axis through strips m and n of the next two. Returns their count, and each's area."""
    b, c = others(axis)
    table = strips.table
    start_b, width_b, rays_b = table[b, m, START], table[b, m, WIDTH], table[b, m, RAYS]
    start_c, width_c, rays_c = table[c, n, START], table[c, n, WIDTH], table[c, n, RAYS]
    step_b, step_c = width_b / rays_b, width_c / rays_c
    ray = np.uint64(0)
    j = 0.5
    while j < rays_b:
        k = 0.5
        while k < rays_c:
            ones[ray] = start_b + step_b * j
            twos[ray] = start_c + step_c * k
            ray += np.uint64(1)
            k += 1
        j += 1
    return int(np.int64(ray)), (step_b if width_b > 0 else 1.0) * (step_c if width_c > 0 else 1.0)


@inline
def next_segment(
    chords: Chords, count: int, ray: int, rays: int, under: int, start: float, stop: float, in_order: bool
) -> tuple[int, float, float]:
    """One step along a ray, among the first `count` rows of chords. Later solids cover earlier ones and `under`.

    Returns the row of the solid that shows at `start` or else -1, where that stops showing, and the ray's cosine there.
    It stops where the ray leaves it, or enters a later one. If the rows are `in_order`, one pass finds both.
    """
    row, top = -1, under
    until, cosine = stop, 0.0
    for n in range(count):
        chord = load(chords.table[n], ray, rays)
        if (chord.enters <= start) & (start < chord.leaves) & (in_order or chords.solids[n] > top):
            row, top = n, chords.solids[n]
            until, cosine = min(stop, chord.leaves), chord.leaving
        elif in_order and _enters_between(chord, start, until):
            until, cosine = chord.enters, chord.entering
    for n in range(0 if in_order else count):
        chord = load(chords.table[n], ray, rays)
        if _enters_between(chord, start, until) & (chords.solids[n] > top):
            until, cosine = chord.enters, chord.entering
    return row, until, cosine


@inline
def _enters_between(chord: Chord, start: float, stop: float) -> bool:
    return (start < chord.enters) & (chord.enters < stop) & (chord.enters < chord.leaves)


@inline
def weighted_volume(volumes: np.ndarray, slot: int, squareness: np.ndarray) -> float:
    """Joins the (axis, slot) volumes. Rays that meet the surfaces squarely measure best, and so count for most."""
    met = squareness[0] + squareness[1] + squareness[2] > 0
    volume = 0.0
    for axis in range(3):
        volume += volumes[axis, slot] * (squareness[axis] if met else 1.0)
    return volume
