"""Kernels that lay lines through the cells that freeforms cut, and measure the materials along them.

A cell's `members` are the freeforms' solids in it, one for each freeform or -1, and `traced` tells which of those have
a surface there. The others are plain boxes as far as that cell goes. Axes are in the order x, y, z.
"""

from typing import Any

from parfdtd.discretize.raster.cut_cells import FILLS, FIRST, LAST
from parfdtd.engine.jit import inline
from parfdtd.engine.tuple_kernel import TupleKernel
from parfdtd.geometry.freeform.base import AREA, AXIS, BEFORE, ONE, SOLID, TWO
from parfdtd.geometry.quadrics import chord, divide, facing, others, spread_lines
from parfdtd.geometry.solids import CONDUCTOR, FREEFORM, LOWER, UPPER


@inline
def _choose(solids: Any, layers: Any, boxes: Any, members: Any, traced: Any, cell: int, chosen: Any) -> Any:
    """Lists the plain solids that cut a cell, and then the traced ones. Returns the count after each."""
    count = 0
    for s in range(layers[cell, FIRST], layers[cell, LAST] + 1):
        meets = solids[s, FREEFORM] < 0
        for a in range(3):
            meets &= solids[s, LOWER + a] <= boxes[cell, a, 1] and solids[s, UPPER + a] >= boxes[cell, a, 0]
        if meets:
            chosen[count], count = s, count + 1
    plain = count
    for wanted in range(2):
        plain = count
        for n in range(members.shape[1]):
            if members[cell, n] >= 0 and traced[cell, n] == wanted:
                chosen[count], count = members[cell, n], count + 1
    return plain, count


def _lay(solids: Any, cells: Any, scratch: Any, casts: int, starts: Any, lines: Any) -> int:
    """Writes the `lines`, and where each cell's start. Returns for how many cells there was room."""
    (layers, boxes, members, traced), (chosen, counts, strips), total = cells, scratch, 0
    for cell in range(layers.shape[0]):
        plain, count = _choose(solids, layers, boxes, members, traced, cell, chosen)
        for axis in range(3):
            ends = boxes[cell, axis, 0], boxes[cell, axis, 1]
            counts[axis] = divide(solids, chosen, plain, count, axis, ends, casts, strips)
            if not counts[axis]:
                return cell
        for axis in range(3):
            b, c = others(axis)
            for m in range(counts[b] if boxes[cell, axis, 0] < boxes[cell, axis, 1] else 0):
                for n in range(counts[c]):
                    if total + strips[b, m, 2] * strips[c, n, 2] > lines.shape[0]:
                        return cell
                    added, area = spread_lines(strips, axis, m, n, lines[total:, ONE], lines[total:, TWO])
                    for line in range(total, total + added):
                        lines[line, AXIS], lines[line, AREA] = axis, area
                    total += added
        starts[cell + 1] = total
    return layers.shape[0]


@inline
def _gather(solids: Any, chosen: Any, plain: int, lines: Any, line: int, chords: Any, heads: Any, met: Any) -> int:
    """Lists in `met` all the chords of a line, with the freeforms' cut to their boxes."""
    axis, one, two = int(lines[line, AXIS]), lines[line, ONE], lines[line, TWO]
    count, n = 0, heads[line]
    while count < plain or n >= 0:
        solid = chosen[count] if count < plain else int(chords[n, SOLID])
        enters, leaves, entering, leaving = chord(facing(solids, solid, axis), one, two)
        if count >= plain:
            if chords[n, 0] > enters:
                enters, entering = chords[n, 0], chords[n, 2]
            if chords[n, 1] < leaves:
                leaves, leaving = chords[n, 1], chords[n, 3]
            n = int(chords[n, BEFORE])
        met[count, 0], met[count, 1], met[count, 2], met[count, 3] = enters, leaves, entering, leaving
        met[count, SOLID], count = solid, count + 1
    return count


def _compose(scene: Any, cells: Any, traces: Any, scratch: Any, found: Any) -> bool:
    """Writes `found` as `casting.measure` does, but transposed. Returns False if the slots are too few."""
    (solids, filling), (layers, boxes, members, traced), (starts, lines, chords, heads) = scene, cells, traces
    (chosen, met, sums), (materials, fractions, normals) = scratch, found
    spare = materials.shape[1]  # the column of `sums` for all interfaces, a conductor's too
    for cell in range(layers.shape[0]):
        plain, _ = _choose(solids, layers, boxes, members, traced, cell, chosen)
        materials[cell, 0], slots = filling[layers[cell, FILLS]], 1
        for axis in range(3):
            for slot in range(spare + 1):
                sums[axis, slot] = 0.0
        for line in range(starts[cell], starts[cell + 1]):
            count = _gather(solids, chosen, plain, lines, line, chords, heads, met)
            axis, area = int(lines[line, AXIS]), lines[line, AREA]
            start, stop, before, cosine = boxes[cell, axis, 0], boxes[cell, axis, 1], -1, 0.0
            while start < stop:
                top, until, ahead = layers[cell, FILLS], stop, 0.0
                for n in range(count):
                    if met[n, 0] <= start < met[n, 1] and met[n, SOLID] > top:
                        top, until, ahead = int(met[n, SOLID]), min(stop, met[n, 1]), met[n, 3]
                for n in range(count):
                    if start < met[n, 0] < min(until, met[n, 1]) and met[n, SOLID] > top:
                        until, ahead = met[n, 0], met[n, 2]
                material, slot = filling[top], 0
                while slot < slots and materials[cell, slot] != material:
                    slot += 1
                if slot == spare:
                    return False
                materials[cell, slot], slots = material, max(slots, slot + 1)
                sums[axis, slot] += area * (until - start)
                if before >= 0 and material != before:
                    sums[axis, spare] += area * cosine
                    if material != CONDUCTOR and before != CONDUCTOR:
                        normals[cell, axis] += area * cosine
                before, start, cosine = material, until, ahead

        # Lines that meet a surface squarely measure it best.
        seen = sums[0, spare] + sums[1, spare] + sums[2, spare] > 0
        for slot in range(slots):
            for axis in range(3):
                fractions[cell, slot] += sums[axis, slot] * (sums[axis, spare] if seen else 1.0)
    return True


lay, compose = TupleKernel(_lay), TupleKernel(_compose)
