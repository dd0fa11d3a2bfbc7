"""The kernel that measures the cells that a surface cuts, by casting lines through them."""

from typing import Any

from parfdtd.discretize.raster.cut_cells import FILLS, FIRST, INDEX, LAST, neighbours
from parfdtd.engine.jit import inline
from parfdtd.engine.tuple_kernel import TupleKernel
from parfdtd.geometry.quadrics import chord, divide, facing, others, section, spread_lines
from parfdtd.geometry.solids import CONDUCTOR, CONSTANT, SQUARE

# Lines cast across a curved surface, along each side of a cell, by how many sides the cell has.
LINES = {1: 1, 2: 8, 3: 4}
MOST_LINES = 16  # through one pair of strips


@inline
def _follow(chords: Any, line: int, slots: Any, count: int, ends: Any, weight: float, sums: Any, axis: int) -> float:
    """Adds each material's length along a line to `sums`. Returns the cosines summed over its interfaces."""
    (start, stop), before, cosine, total = ends, -1, 0.0, 0.0
    while start < stop:
        slot, until, ahead = 0, stop, 0.0
        for n in range(count):
            enters, leaves = chords[n, line], chords[n, MOST_LINES + line]
            if (enters <= start) & (start < leaves):
                slot, until, ahead = slots[n], min(stop, leaves), chords[n, 3 * MOST_LINES + line]
            elif (start < enters) & (enters < until) & (enters < leaves):
                until, ahead = enters, chords[n, 2 * MOST_LINES + line]
        sums[axis, slot] += weight * (until - start)
        conducts = sums[3, slot] == CONDUCTOR
        if before >= 0 and slot != before and not conducts:
            total += cosine
        before, start, cosine = -1 if conducts else slot, until, ahead
    return total * weight


@inline
def _follow_lone(chords: Any, lines: int, ends: Any, weight: float, sums: Any, axis: int, normal: float) -> float:
    """As `_follow` to the bit, for all the lines through one solid in another material. Returns the new `normal`."""
    (start, stop), outside, inside = ends, sums[axis, 0], sums[axis, 1]
    counts = weight if (sums[3, 0] != CONDUCTOR) & (sums[3, 1] != CONDUCTOR) else 0.0
    for line in range(lines):
        enters, leaves = chords[0, line], chords[0, MOST_LINES + line]
        entering, leaving = chords[0, 2 * MOST_LINES + line], chords[0, 3 * MOST_LINES + line]
        enters, leaves = enters if enters > start else start, leaves if leaves < stop else stop
        meets = enters < leaves
        enters, leaves = enters if meets else stop, leaves if meets else stop
        outside = outside + weight * (enters - start) + weight * (stop - leaves)
        inside += weight * (leaves - enters)
        normal += ((entering if meets & (enters > start) else 0.0) + (leaving if leaves < stop else 0.0)) * counts
    sums[axis, 0], sums[axis, 1] = outside, inside
    return normal


@inline
def _is_box(solids: Any, s: int) -> bool:
    curves = False
    for column in range(SQUARE, CONSTANT):
        curves |= solids[s, column] != 0
    return not curves


@inline
def _lone_box(solids: Any, s: int, box: Any, counts: bool, normals: Any, cell: int) -> tuple[float, float]:
    """One box needs no lines. Returns the volumes outside and inside it, and writes the `normals` if it `counts`."""
    outside, inside = 0.0, 1.0
    for axis in range(3):
        low, high, (lower, upper, _, _, _) = box[axis, 0], box[axis, 1], section(solids, s, axis)
        start, stop = max(low, lower), min(high, upper)
        normals[axis, cell] = 0
        if low < high:
            outside, inside = outside * (high - low) + inside * ((start - low) + (high - stop)), inside * (stop - start)
            if counts & (start < stop):
                normals[axis, cell] = (int(start > low) + int(stop < high)) / (stop - start)
    for axis in range(3):
        normals[axis, cell] *= inside
    return outside, inside


def _measure(scene: Any, cut: Any, ends: Any, lines: int, scratch: Any, found: Any, done: int) -> int:
    """For `cut` cells as `classify` lists them. Their `ends` may be narrower now, or flat along some axes.

    Writes `materials` and their `fractions` (slot, n), and in `normals` (axis, n) the integral of the normal's squared
    component over the interfaces. It starts after the cells that are `done`, and returns how many are then: not all, if
    the slots are too few.
    """
    (solids, filling, offsets, starts, listed), (materials, fractions, normals) = scene, found
    chosen, slots, box, counts, strips, ones, twos, chords, sums = scratch
    for cell in range(done, cut.shape[0]):
        for axis in range(3):
            box[axis, 0], box[axis, 1] = ends[axis, 0, cut[cell, INDEX + axis]], ends[axis, 1, cut[cell, INDEX + axis]]
        count, used, lowest, highest = 0, 1, cut[cell, FIRST], cut[cell, LAST]
        materials[0, cell] = filling[cut[cell, FILLS]]
        first, last = neighbours(cut, cell, offsets, starts) if lowest < highest else (0, 1)
        for entry in range(first, last):
            s = listed[entry] if lowest < highest else lowest
            meets = (lowest <= s) & (s <= highest)
            for axis in range(3):
                along = section(solids, s, axis)
                meets &= (along[0] <= box[axis, 1]) & (along[1] >= box[axis, 0])
            if meets:
                slot = 0
                while slot < used and materials[slot, cell] != filling[s]:
                    slot += 1
                if slot == materials.shape[0]:
                    return cell
                materials[slot, cell], used = filling[s], max(used, slot + 1)
                chosen[count], slots[count], count = s, slot, count + 1
        if (used == 2) & (count == 1) and _is_box(solids, chosen[0]):
            dielectric = (materials[0, cell] != CONDUCTOR) & (materials[1, cell] != CONDUCTOR)
            fractions[0, cell], fractions[1, cell] = _lone_box(solids, chosen[0], box, dielectric, normals, cell)
            continue
        for slot in range(used):
            sums[0, slot], sums[1, slot], sums[2, slot], sums[3, slot] = 0.0, 0.0, 0.0, materials[slot, cell]
        count *= used > 1
        for axis in range(3):
            counts[axis] = divide(solids, chosen, count, count, axis, (box[axis, 0], box[axis, 1]), lines, strips)

        for axis in range(3):
            (b, c), span, normal = others(axis), (box[axis, 0], box[axis, 1]), 0.0
            for m in range(counts[b] if span[0] < span[1] else 0):
                for n in range(counts[c]):
                    casts, weight = spread_lines(strips, axis, m, n, ones, twos)
                    for s in range(count):
                        solid, row = facing(solids, chosen[s], axis), chords[s]
                        for line in range(casts):
                            enters, leaves, entering, leaving = chord(solid, ones[line], twos[line])
                            row[line], row[MOST_LINES + line] = enters, leaves
                            row[2 * MOST_LINES + line], row[3 * MOST_LINES + line] = entering, leaving
                    if count == 1:
                        normal = _follow_lone(chords, casts, span, weight, sums, axis, normal)
                    else:
                        for line in range(casts):
                            normal += _follow(chords, line, slots, count, span, weight, sums, axis)
            normals[axis, cell] = normal

        # Lines that meet a surface squarely measure it best.
        seen = normals[0, cell] + normals[1, cell] + normals[2, cell] > 0
        for slot in range(used):
            for axis in range(3):
                fractions[slot, cell] += sums[axis, slot] * (normals[axis, cell] if seen else 1.0)
    return cut.shape[0]


measure = TupleKernel(_measure)
