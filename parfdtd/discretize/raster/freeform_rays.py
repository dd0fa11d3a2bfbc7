"""The kernels that measure the cells that freeforms cut, by the steps in `rays`. Axes are in the order x, y, z.

Each freeform finds its own chords, so the work is in two parts: `place_rays` comes before that, and `march` after.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.cut_cells import FILLS, FIRST, LAST
from parfdtd.discretize.raster.rays import (
    RAYS,
    Chords,
    Measures,
    Strips,
    divide,
    next_segment,
    spread_rays,
    store,
    weighted_volume,
)
from parfdtd.engine.jit import Kernel, inline
from parfdtd.geometry.freeform.base import AREA, AXIS, BEFORE, ENTERING, ENTERS, LEAVES, LEAVING, ONE, SOLID, TWO
from parfdtd.geometry.quadrics import Chord, chord_through, facing, others
from parfdtd.geometry.solids import CONDUCTOR, FREEFORM, LOWER, UPPER


class CellBatch(NamedTuple):
    cut: np.ndarray  # as `classify` lists them
    boxes: np.ndarray  # (cell, axis, 2)
    members: np.ndarray  # (cell, slot): the solid of each freeform's image that is there, and then -1
    traced: np.ndarray  # whether that has a surface there. If not, it is a plain box as far as the cell goes


class BatchRays(NamedTuple):
    starts: np.ndarray  # the rays of cell n are starts[n] : starts[n + 1]
    table: np.ndarray  # (ray, [AXIS, ONE, TWO, AREA])


class Traces(NamedTuple):
    """The freeforms' chords, as in `Tracing`."""

    chords: np.ndarray
    heads: np.ndarray


class MarchingScratch(NamedTuple):
    chords: Chords  # of the ray in hand
    volumes: np.ndarray  # (axis, slot)
    squareness: np.ndarray  # as the normals, but of all interfaces, a conductor's too


@inline
def _choose_solids(solids: np.ndarray, batch: CellBatch, cell: int, chosen: np.ndarray) -> tuple[int, int]:
    """Lists the solids that cut a cell, with the traced ones last. Returns the count before those, and of all."""
    box = batch.boxes[cell]
    count = 0
    for solid in range(batch.cut[cell, FIRST], batch.cut[cell, LAST] + 1):
        meets = solids[solid, FREEFORM] < 0
        for axis in range(3):
            meets &= solids[solid, LOWER + axis] <= box[axis, 1] and solids[solid, UPPER + axis] >= box[axis, 0]
        if meets:
            chosen[count] = solid
            count += 1
    plain = _add_members(batch, cell, False, chosen, count)
    return plain, _add_members(batch, cell, True, chosen, plain)


@inline
def _add_members(batch: CellBatch, cell: int, traced: bool, chosen: np.ndarray, count: int) -> int:
    for image in range(batch.members.shape[1]):
        if batch.members[cell, image] >= 0 and batch.traced[cell, image] == traced:
            chosen[count] = batch.members[cell, image]
            count += 1
    return count


def _place_rays(
    solids: np.ndarray, batch: CellBatch, rays_a_side: int, chosen: np.ndarray, strips: Strips, rays: BatchRays
) -> int:
    """Writes the `rays`, and returns for how many cells there was room. `chosen` and `strips` are scratch."""
    table = rays.table
    total = 0
    for cell in range(batch.cut.shape[0]):
        box = batch.boxes[cell]
        plain, count = _choose_solids(solids, batch, cell, chosen)
        if not divide(solids, chosen, plain, count, box, rays_a_side, strips):
            return cell
        for axis in range(3):
            b, c = others(axis)
            for m in range(strips.counts[b] if box[axis, 0] < box[axis, 1] else 0):
                for n in range(strips.counts[c]):
                    if total + strips.table[b, m, RAYS] * strips.table[c, n, RAYS] > table.shape[0]:
                        return cell
                    added, area = spread_rays(strips, axis, m, n, table[total:, ONE], table[total:, TWO])
                    for ray in range(total, total + added):
                        table[ray, AXIS] = axis
                        table[ray, AREA] = area
                    total += added
        rays.starts[cell + 1] = total
    return batch.cut.shape[0]


@inline
def _gather(solids: np.ndarray, plain: int, rays: BatchRays, ray: int, traces: Traces, chords: Chords) -> int:
    """Writes a ray's chords: of the `plain` solids, which are listed, and then the traced ones. Returns their count."""
    axis = int(rays.table[ray, AXIS])
    one, two = rays.table[ray, ONE], rays.table[ray, TWO]
    count = 0
    link = traces.heads[ray]
    while count < plain or link >= 0:
        if count >= plain:
            chords.solids[count] = int(traces.chords[link, SOLID])
        enters, leaves, entering, leaving = chord_through(facing(solids, chords.solids[count], axis), one, two)
        if count >= plain:  # that was of the freeform's box, which cuts its own chord short
            own = traces.chords[link]
            if own[ENTERS] > enters:
                enters, entering = own[ENTERS], own[ENTERING]
            if own[LEAVES] < leaves:
                leaves, leaving = own[LEAVES], own[LEAVING]
            link = int(own[BEFORE])
        store(chords.table[count], 0, 1, Chord(enters, leaves, entering, leaving))
        count += 1
    return count


def _march(
    solids: np.ndarray,
    filling: np.ndarray,
    batch: CellBatch,
    rays: BatchRays,
    traces: Traces,
    scratch: MarchingScratch,
    found: Measures,
    first: int,
) -> bool:
    """Measures a batch, whose cells are those from `first` on in `found`. Returns False if the slots are too few."""
    chords, volumes, squareness = scratch
    room = found.materials.shape[0]
    for cell in range(batch.cut.shape[0]):
        plain, _ = _choose_solids(solids, batch, cell, chords.solids)
        under = batch.cut[cell, FILLS]
        materials, normals = found.materials[:, first + cell], found.normals[:, first + cell]
        materials[0] = filling[under]
        slots = 1
        for axis in range(3):
            normals[axis] = squareness[axis] = 0.0
            for slot in range(room):
                volumes[axis, slot] = 0.0

        for ray in range(rays.starts[cell], rays.starts[cell + 1]):
            count = _gather(solids, plain, rays, ray, traces, chords)
            axis = int(rays.table[ray, AXIS])
            area = rays.table[ray, AREA]
            start, stop = batch.boxes[cell, axis, 0], batch.boxes[cell, axis, 1]
            before = -1  # the last segment's material
            cosine = 0.0  # where that ended
            while start < stop:
                row, until, ahead = next_segment(chords, count, 0, 1, under, start, stop, False)
                material = filling[chords.solids[row] if row >= 0 else under]
                slot = 0
                while slot < slots and materials[slot] != material:
                    slot += 1
                if slot == room:
                    return False
                materials[slot] = material
                slots = max(slots, slot + 1)
                volumes[axis, slot] += area * (until - start)
                if before >= 0 and material != before:
                    squareness[axis] += area * cosine
                    if material != CONDUCTOR and before != CONDUCTOR:
                        normals[axis] += area * cosine
                before = material
                start, cosine = until, ahead

        for slot in range(slots):
            found.volumes[slot, first + cell] = weighted_volume(volumes, slot, squareness)
    return True


place_rays = Kernel(_place_rays)
march = Kernel(_march)
