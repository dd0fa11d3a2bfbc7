"""The kernel that measures the cells that plain solids cut, by the steps in `rays`.

Two cases are common enough to have short cuts: one box, and one solid of any shape.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.cut_cells import FILLS, FIRST, INDEX, LAST, neighbours
from parfdtd.discretize.raster.rays import (
    MOST_RAYS,
    Chords,
    Measures,
    Strips,
    divide,
    next_segment,
    spread_rays,
    store,
    weighted_volume,
)
from parfdtd.discretize.raster.spatial_index import Bins
from parfdtd.engine.jit import Kernel, inline
from parfdtd.geometry.quadrics import chord_through, facing, others, section
from parfdtd.geometry.solids import CONDUCTOR, CONSTANT, SQUARE

_NO_ROOM = -1
_BEFORE, _WITHIN, _AFTER, _COSINES = range(0, 4 * MOST_RAYS, MOST_RAYS)  # where a lone solid's row keeps its terms


class PlainSolids(NamedTuple):
    solids: np.ndarray
    filling: np.ndarray  # as in `Scene`
    bins: Bins


class CastingScratch(NamedTuple):
    """What is known of the cell in hand."""

    box: np.ndarray  # (axis, 2)
    chords: Chords  # a row for each solid that may cut it
    slots: np.ndarray  # of each of those rows
    strips: Strips
    ones: np.ndarray  # where the rays lie, on the next axis after their own
    twos: np.ndarray  # and on the one after that
    conducts: np.ndarray  # of each slot
    volumes: np.ndarray  # (axis, slot)

    @classmethod
    def with_room(cls, solids: int, slots: int) -> "CastingScratch":
        return cls(
            box=np.empty((3, 2)),
            chords=Chords.with_room(solids, MOST_RAYS),
            slots=np.empty(solids, np.int64),
            strips=Strips.with_room(2 * solids + 1),
            ones=np.empty(MOST_RAYS),
            twos=np.empty(MOST_RAYS),
            conducts=np.empty(slots, bool),
            volumes=np.empty((3, slots)),
        )


def _measure(
    scene: PlainSolids,
    cut: np.ndarray,
    ends: np.ndarray,
    rays_a_side: int,
    scratch: CastingScratch,
    found: Measures,
    done: int,
) -> int:
    """For `cut` cells as `classify` lists them. Their `ends` may be narrower now, or flat along some axes.

    It starts after the cells that are `done`, and returns how many are then: not all, if the slots are too few.
    """
    chosen = scratch.chords.solids
    for cell in range(done, cut.shape[0]):
        for axis in range(3):
            for end in range(2):
                scratch.box[axis, end] = ends[axis, end, cut[cell, INDEX + axis]]
        count, slots = _choose_solids(scene, cut, cell, scratch, found.materials)
        if count == _NO_ROOM:
            return cell
        for slot in range(slots):
            scratch.conducts[slot] = found.materials[slot, cell] == CONDUCTOR
        if (slots == 2) & (count == 1) and _is_box(scene.solids, chosen[0]):
            _measure_box(scene.solids, scratch, found, cell)
            continue
        if slots == 1:
            count = 0  # all are of one material, so their surfaces do not matter
        divide(scene.solids, chosen, count, count, scratch.box, rays_a_side, scratch.strips)
        for axis in range(3):
            for slot in range(slots):
                scratch.volumes[axis, slot] = 0.0
            found.normals[axis, cell] = _cast_along(axis, scene.solids, count, scratch)
        for slot in range(slots):
            found.volumes[slot, cell] = weighted_volume(scratch.volumes, slot, found.normals[:, cell])
    return cut.shape[0]


@inline
def _choose_solids(
    scene: PlainSolids, cut: np.ndarray, cell: int, scratch: CastingScratch, materials: np.ndarray
) -> tuple[int, int]:
    """Lists the solids that may cut a cell, and gives their materials slots. Returns the counts of both."""
    lowest, highest = cut[cell, FIRST], cut[cell, LAST]
    several = lowest < highest
    materials[0, cell] = scene.filling[cut[cell, FILLS]]
    count, slots = 0, 1
    first, last = neighbours(cut, cell, scene.bins) if several else (0, 1)
    for entry in range(first, last):
        solid = scene.bins.listed[entry] if several else lowest
        meets = (lowest <= solid) & (solid <= highest)
        for axis in range(3):
            along = section(scene.solids, solid, axis)
            meets &= (along.lower <= scratch.box[axis, 1]) & (along.upper >= scratch.box[axis, 0])
        if not meets:
            continue
        slot = 0
        while slot < slots and materials[slot, cell] != scene.filling[solid]:
            slot += 1
        if slot == materials.shape[0]:
            return _NO_ROOM, slots
        materials[slot, cell] = scene.filling[solid]
        slots = max(slots, slot + 1)
        scratch.chords.solids[count] = solid
        scratch.slots[count] = slot
        count += 1
    return count, slots


@inline
def _cast_along(axis: int, solids: np.ndarray, count: int, scratch: CastingScratch) -> float:
    """Adds up the volumes that the rays along one axis find. Returns the normal's squared component, integrated."""
    b, c = others(axis)
    normal = 0.0
    has_length = scratch.box[axis, 0] < scratch.box[axis, 1]
    for m in range(scratch.strips.counts[b] if has_length else 0):
        for n in range(scratch.strips.counts[c]):
            rays, area = spread_rays(scratch.strips, axis, m, n, scratch.ones, scratch.twos)
            if count == 1:
                normal = _march_through_one(axis, solids, rays, area, scratch, normal)
                continue
            for number in range(count):
                solid = facing(solids, scratch.chords.solids[number], axis)
                row = scratch.chords.table[number]
                for ray in range(rays):
                    store(row, ray, MOST_RAYS, chord_through(solid, scratch.ones[ray], scratch.twos[ray]))
            for ray in range(rays):
                normal += _march(axis, ray, area, count, scratch)
    return normal


@inline
def _march(axis: int, ray: int, area: float, count: int, scratch: CastingScratch) -> float:
    """Adds one ray's share to the volumes. Returns its share of the normal."""
    start, stop = scratch.box[axis, 0], scratch.box[axis, 1]
    before = -1  # the last segment's slot, if it was a dielectric's
    cosine = 0.0  # where that ended
    cosines = 0.0
    while start < stop:
        row, until, ahead = next_segment(scratch.chords, count, ray, MOST_RAYS, -1, start, stop, True)
        slot = scratch.slots[row] if row >= 0 else 0
        scratch.volumes[axis, slot] += area * (until - start)
        if before >= 0 and slot != before and not scratch.conducts[slot]:
            cosines += cosine
        before = -1 if scratch.conducts[slot] else slot
        start, cosine = until, ahead
    return cosines * area


@inline
def _march_through_one(
    axis: int, solids: np.ndarray, rays: int, area: float, scratch: CastingScratch, normal: float
) -> float:
    """As `_march` to the bit, for all the rays through one solid in another material. Returns the new `normal`.

    The first loop has no sums, which must be taken in order, so it compiles to vectors.
    """
    start, stop = scratch.box[axis, 0], scratch.box[axis, 1]
    weight = 0.0 if scratch.conducts[0] | scratch.conducts[1] else area
    solid = facing(solids, scratch.chords.solids[0], axis)
    terms, ones, twos = scratch.chords.table[0], scratch.ones, scratch.twos
    for ray in range(rays):
        chord = chord_through(solid, ones[ray], twos[ray])
        enters = chord.enters if chord.enters > start else start
        leaves = chord.leaves if chord.leaves < stop else stop
        meets = enters < leaves
        enters = enters if meets else stop
        leaves = leaves if meets else stop
        entering = chord.entering if meets & (enters > start) else 0.0
        leaving = chord.leaving if leaves < stop else 0.0
        terms[_BEFORE + ray] = area * (enters - start)
        terms[_WITHIN + ray] = area * (leaves - enters)
        terms[_AFTER + ray] = area * (stop - leaves)
        terms[_COSINES + ray] = (entering + leaving) * weight
    outside, inside = scratch.volumes[axis, 0], scratch.volumes[axis, 1]
    for ray in range(rays):
        outside = outside + terms[_BEFORE + ray] + terms[_AFTER + ray]
        inside += terms[_WITHIN + ray]
        normal += terms[_COSINES + ray]
    scratch.volumes[axis, 0], scratch.volumes[axis, 1] = outside, inside
    return normal


@inline
def _is_box(solids: np.ndarray, solid: int) -> bool:
    curves = False
    for column in range(SQUARE, CONSTANT):
        curves |= solids[solid, column] != 0
    return not curves


@inline
def _measure_box(solids: np.ndarray, scratch: CastingScratch, found: Measures, cell: int) -> None:
    """One box in another material needs no rays."""
    dielectric = not (scratch.conducts[0] | scratch.conducts[1])
    outside, inside = 0.0, 1.0
    for axis in range(3):
        low, high = scratch.box[axis, 0], scratch.box[axis, 1]
        along = section(solids, scratch.chords.solids[0], axis)
        start, stop = max(low, along.lower), min(high, along.upper)
        found.normals[axis, cell] = 0
        if low < high:
            outside = outside * (high - low) + inside * ((start - low) + (high - stop))
            inside *= stop - start
            if dielectric & (start < stop):
                faces = int(start > low) + int(stop < high)
                found.normals[axis, cell] = faces / (stop - start)
    for axis in range(3):
        found.normals[axis, cell] *= inside  # a face's area is the volume over the length
    found.volumes[0, cell], found.volumes[1, cell] = outside, inside


measure = Kernel(_measure)
