"""Kernels that lay lines through the cells that figures cut, and measure the materials along them.

A cell's `members` are the figures' solids in it, one for each figure or -1, and `traced` tells which of those have a
surface there. The others are plain boxes as far as that cell goes. Axes are in the order x, y, z.
"""

from typing import Any

import numpy as np

from parfdtd.discretize.casting import FILLS, FIRST, LAST, chord
from parfdtd.discretize.figures.base import AREA, AXIS, BEFORE, ONE, SOLID, TWO, TupleKernel
from parfdtd.discretize.solids import CENTER, CONDUCTOR, FIGURE, LOWER, PITCH, SQUARE, UPPER
from parfdtd.engine.jit import inline


@inline
def _choose(solids: Any, layers: Any, boxes: Any, members: Any, traced: Any, cell: int, chosen: Any) -> Any:
    """Lists the plain solids that cut a cell, and then the traced ones. Returns the count after each."""
    count = 0
    for s in range(layers[cell, FIRST], layers[cell, LAST] + 1):
        meets = solids[s, FIGURE] < 0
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


@inline
def _strip(solids: Any, chosen: Any, plain: int, count: int, axis: int, start: float, stop: float, lines: int) -> Any:
    """Where the next side of a box or a voxel falls, and how many lines to cast before it."""
    casts = 1
    for n in range(count):
        s = chosen[n]
        lower, upper, pitch = solids[s, LOWER + axis], solids[s, UPPER + axis], solids[s, PITCH + axis]
        if start < lower < stop:
            stop = lower
        if start < upper < stop:
            stop = upper
        if lower <= start < upper:
            if n >= plain and pitch > 0:
                side = solids[s, CENTER + axis] + pitch * (
                    np.floor((start - solids[s, CENTER + axis]) / pitch + 1e-6) + 1
                )
                if start < side < stop - 1e-6 * pitch:
                    stop = side
            elif n >= plain or solids[s, SQUARE + axis] != 0:
                casts = lines
    return stop, casts if start < stop else 1


def _lay(
    solids: Any, layers: Any, boxes: Any, members: Any, traced: Any, chosen: Any, casts: int, starts: Any, lines: Any
) -> int:
    """Writes the `lines`, and where each cell's start. Returns for how many cells there was room."""
    total = 0
    for cell in range(layers.shape[0]):
        plain, count = _choose(solids, layers, boxes, members, traced, cell, chosen)
        for axis in range(3):
            b, c = (axis + 1) % 3, (axis + 2) % 3
            b0 = boxes[cell, b, 0]
            while boxes[cell, axis, 0] < boxes[cell, axis, 1]:
                b1, casts_b = _strip(solids, chosen, plain, count, b, b0, boxes[cell, b, 1], casts)
                c0 = boxes[cell, c, 0]
                while True:
                    c1, casts_c = _strip(solids, chosen, plain, count, c, c0, boxes[cell, c, 1], casts)
                    if total + casts_b * casts_c > lines.shape[0]:
                        return cell
                    area = (b1 - b0 if b1 > b0 else 1.0) * (c1 - c0 if c1 > c0 else 1.0) / (casts_b * casts_c)
                    for j in range(casts_b):
                        for k in range(casts_c):
                            lines[total, AXIS], lines[total, AREA] = axis, area
                            lines[total, ONE] = b0 + (b1 - b0) * (j + 0.5) / casts_b
                            lines[total, TWO] = c0 + (c1 - c0) * (k + 0.5) / casts_c
                            total += 1
                    c0 = c1
                    if c0 >= boxes[cell, c, 1]:
                        break
                b0 = b1
                if b0 >= boxes[cell, b, 1]:
                    break
        starts[cell + 1] = total
    return layers.shape[0]


@inline
def _gather(solids: Any, chosen: Any, plain: int, lines: Any, line: int, chords: Any, heads: Any, met: Any) -> int:
    """Lists in `met` all the chords of a line, with the figures' cut to their boxes."""
    axis, one, two = int(lines[line, AXIS]), lines[line, ONE], lines[line, TWO]
    for n in range(plain):
        chord(solids, chosen[n], axis, one, two, met, n)
        met[n, SOLID] = chosen[n]
    count, n = plain, heads[line]
    while n >= 0:
        chord(solids, int(chords[n, SOLID]), axis, one, two, met, count)
        if chords[n, 0] > met[count, 0]:
            met[count, 0], met[count, 2] = chords[n, 0], chords[n, 2]
        if chords[n, 1] < met[count, 1]:
            met[count, 1], met[count, 3] = chords[n, 1], chords[n, 3]
        met[count, SOLID], count, n = chords[n, SOLID], count + 1, int(chords[n, BEFORE])
    return count


def _compose(scene: Any, cells: Any, traces: Any, scratch: Any, found: Any) -> bool:
    """Writes into `found` as `casting.measure` does. Returns False if the slots are too few."""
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
