"""Kernels that find which solids meet each cell, and measure the cells that a surface cuts by casting lines."""

import math
from typing import Any

import numpy as np

from parfdtd.discretize.solids import CENTER, CONDUCTOR, CONSTANT, LINEAR, LOWER, SQUARE, UPPER
from parfdtd.engine.jit import Kernel, inline

# A cell's layers: the last solid that fills it, and the first and last after that one that cut it.
FILLS, FIRST, LAST = range(3)
CLEARANCE = 1.5


@inline
def _term(solids: Any, s: int, axis: int, position: float) -> float:
    u = position - solids[s, CENTER + axis]
    return (solids[s, SQUARE + axis] * u + solids[s, LINEAR + axis]) * u


@inline
def _slope(solids: Any, s: int, axis: int, position: float) -> float:
    return 2 * solids[s, SQUARE + axis] * (position - solids[s, CENTER + axis]) + solids[s, LINEAR + axis]


@inline
def _extremes(solids: Any, s: int, axis: int, low: float, high: float) -> tuple[float, float]:
    """The least and greatest of the quadric's term over an interval. Outside the solid's box it is infinite."""
    lower, upper = solids[s, LOWER + axis], solids[s, UPPER + axis]
    if high <= lower or low >= upper:
        return math.inf, math.inf
    start, stop = max(low, lower), min(high, upper)
    one, two = _term(solids, s, axis, start), _term(solids, s, axis, stop)
    # A quadric with a linear term has no turning point within its box.
    least = min(one, two, 0.0 if start < solids[s, CENTER + axis] < stop else math.inf)
    return least, max(one, two) if lower <= low and high <= upper else math.inf


def _classify(solids: np.ndarray, ends: np.ndarray, terms: np.ndarray, ranges: np.ndarray, layers: np.ndarray) -> None:
    """`ends` (axis, 2, index) bounds the cells. `layers` (3, i, j, k) starts at -1; the others are scratch."""
    for s in range(solids.shape[0]):
        for axis in range(3):
            ranges[axis, 0], ranges[axis, 1] = layers.shape[1 + axis], 0
            for n in range(layers.shape[1 + axis]):
                least, most = _extremes(solids, s, axis, ends[axis, 0, n], ends[axis, 1, n])
                terms[axis, 0, n], terms[axis, 1, n] = least, most
                if least < math.inf:
                    ranges[axis, 0], ranges[axis, 1] = min(n, ranges[axis, 0]), n + 1
        for i in range(ranges[0, 0], ranges[0, 1]):
            for j in range(ranges[1, 0], ranges[1, 1]):
                least = solids[s, CONSTANT] + terms[0, 0, i] + terms[1, 0, j]
                most = solids[s, CONSTANT] + terms[0, 1, i] + terms[1, 1, j]
                for k in range(ranges[2, 0], ranges[2, 1]):
                    if most + terms[2, 1, k] <= 0:
                        layers[FILLS, i, j, k] = s
                    elif least + terms[2, 0, k] < 0:
                        if layers[LAST, i, j, k] <= layers[FILLS, i, j, k]:
                            layers[FIRST, i, j, k] = s
                        layers[LAST, i, j, k] = s


@inline
def chord(solids: Any, s: int, axis: int, one: float, two: float, chords: Any, n: int) -> None:
    """Writes where a line enters and leaves a solid, and the cosines of its angles to the normals there."""
    b, c = (axis + 1) % 3, (axis + 2) % 3
    chords[n, 0] = chords[n, 1] = math.inf
    if not (
        solids[s, LOWER + b] <= one <= solids[s, UPPER + b] and solids[s, LOWER + c] <= two <= solids[s, UPPER + c]
    ):
        return
    square, linear, center = solids[s, SQUARE + axis], solids[s, LINEAR + axis], solids[s, CENTER + axis]
    rest = solids[s, CONSTANT] + _term(solids, s, b, one) + _term(solids, s, c, two)
    enters, leaves, cosine = -math.inf, math.inf, 1.0
    if square == 0 and linear == 0:
        if rest > 0:
            return
    else:
        slope = linear * linear - 4 * square * rest  # squared, at either root
        if slope <= 0:
            return
        half = -(linear + math.copysign(math.sqrt(slope), linear)) / 2
        near, far = rest / half, half / square if square > 0 else math.copysign(math.inf, half)
        enters, leaves = center + min(near, far), center + max(near, far)
        across_b, across_c = _slope(solids, s, b, one), _slope(solids, s, c, two)
        cosine = math.sqrt(slope / (slope + across_b * across_b + across_c * across_c))
    lower, upper = solids[s, LOWER + axis], solids[s, UPPER + axis]
    chords[n, 0], chords[n, 1] = max(enters, lower), min(leaves, upper)
    chords[n, 2], chords[n, 3] = cosine if enters > lower else 1.0, cosine if leaves < upper else 1.0


@inline
def _next_strip(solids: Any, chosen: Any, count: int, axis: int, start: float, stop: float, lines: int) -> Any:
    """Where the next box's side falls, and how many lines to cast before it: one unless a solid curves there."""
    casts = 1
    for n in range(count):
        lower, upper = solids[chosen[n, 0], LOWER + axis], solids[chosen[n, 0], UPPER + axis]
        if start < lower < stop:
            stop = lower
        if start < upper < stop:
            stop = upper
        if lower <= start < upper and solids[chosen[n, 0], SQUARE + axis] != 0:
            casts = lines
    return stop, casts if start < stop else 1


@inline
def _follow(
    chords: Any, chosen: Any, count: int, start: float, stop: float, weight: float, sums: Any, axis: int
) -> Any:
    """Adds each material's length along a line to `sums`. Returns the cosines summed over its interfaces."""
    before, cosine, total = -1, 0.0, 0.0
    while start < stop:
        slot, until, ahead = 0, stop, 0.0
        for n in range(count):
            if chords[n, 0] <= start < chords[n, 1]:
                slot, until, ahead = chosen[n, 1], min(stop, chords[n, 1]), chords[n, 3]
            elif start < chords[n, 0] < min(until, chords[n, 1]):
                until, ahead = chords[n, 0], chords[n, 2]
        sums[axis, slot] += weight * (until - start)
        conducts = sums[3, slot] == CONDUCTOR
        if before >= 0 and slot != before and not conducts:
            total += cosine
        before, start, cosine = -1 if conducts else slot, until, ahead
    return total * weight


def _measure(
    solids: np.ndarray,
    filling: np.ndarray,
    layers: np.ndarray,
    boxes: np.ndarray,
    lines: int,
    chosen: np.ndarray,
    chords: np.ndarray,
    sums: np.ndarray,
    materials: np.ndarray,
    fractions: np.ndarray,
    normals: np.ndarray,
) -> bool:
    """For cells with `layers` (n, 3) and `boxes` (n, axis, 2), which may be flat along some axes.

    Writes `materials` and their `fractions` (n, slot), and in `normals` (n, axis) the integral of the normal's squared
    component over the interfaces. `chosen`, `chords` and `sums` are scratch. Returns False if the slots are too few.
    """
    for cell in range(layers.shape[0]):
        count, slots = 0, 1
        materials[cell, 0] = filling[layers[cell, FILLS]]
        for s in range(layers[cell, FIRST], layers[cell, LAST] + 1):
            meets = True
            for axis in range(3):
                meets &= (
                    solids[s, LOWER + axis] <= boxes[cell, axis, 1] and solids[s, UPPER + axis] >= boxes[cell, axis, 0]
                )
            if meets:
                slot = 0
                while slot < slots and materials[cell, slot] != filling[s]:
                    slot += 1
                if slot == materials.shape[1]:
                    return False
                materials[cell, slot], slots = filling[s], max(slots, slot + 1)
                chosen[count, 0], chosen[count, 1], count = s, slot, count + 1
        for slot in range(slots):
            sums[0, slot], sums[1, slot], sums[2, slot], sums[3, slot] = 0.0, 0.0, 0.0, materials[cell, slot]

        for axis in range(3):
            b, c = (axis + 1) % 3, (axis + 2) % 3
            start, stop = boxes[cell, axis, 0], boxes[cell, axis, 1]
            b0 = boxes[cell, b, 0]
            while start < stop:
                b1, casts_b = _next_strip(solids, chosen, count, b, b0, boxes[cell, b, 1], lines)
                c0 = boxes[cell, c, 0]
                while True:
                    c1, casts_c = _next_strip(solids, chosen, count, c, c0, boxes[cell, c, 1], lines)
                    weight = (b1 - b0 if b1 > b0 else 1.0) * (c1 - c0 if c1 > c0 else 1.0) / (casts_b * casts_c)
                    for line in range(casts_b * casts_c):
                        one = b0 + (b1 - b0) * (line // casts_c + 0.5) / casts_b
                        two = c0 + (c1 - c0) * (line % casts_c + 0.5) / casts_c
                        for n in range(count):
                            chord(solids, chosen[n, 0], axis, one, two, chords, n)
                        normals[cell, axis] += _follow(chords, chosen, count, start, stop, weight, sums, axis)
                    c0 = c1
                    if c0 >= boxes[cell, c, 1]:
                        break
                b0 = b1
                if b0 >= boxes[cell, b, 1]:
                    break

        # Lines that meet a surface squarely measure it best.
        seen = normals[cell, 0] + normals[cell, 1] + normals[cell, 2] > 0
        for slot in range(slots):
            for axis in range(3):
                fractions[cell, slot] += sums[axis, slot] * (normals[cell, axis] if seen else 1.0)
    return True


@inline
def _depth(solids: Any, s: int, points: Any, n: int) -> tuple[float, float, float]:
    """Roughly how far a point is outside a solid's quadric, and outside its box, and the length of the gradient."""
    value, slope, outside = solids[s, CONSTANT], 0.0, -math.inf
    for axis in range(3):
        value += _term(solids, s, axis, points[n, axis])
        slope += _slope(solids, s, axis, points[n, axis]) ** 2
        outside = max(
            outside, max(solids[s, LOWER + axis] - points[n, axis], points[n, axis] - solids[s, UPPER + axis])
        )
    return value / math.sqrt(slope) if slope > 0 else -math.inf, outside, math.sqrt(slope)


def _survey(
    solids: np.ndarray, layers: np.ndarray, boxes: np.ndarray, points: np.ndarray, gaps: np.ndarray, sides: np.ndarray
) -> None:
    """For each cell cut by a gently curved surface, writes how many cells from that the nearest other surface is,
    up to `CLEARANCE`, and the solids that lie `CLEARANCE` cells to either side. `points` (3, 3) is scratch.
    """
    for cell in range(layers.shape[0]):
        s, width, gentle = layers[cell, LAST], 0.0, True
        for axis in range(3):
            low, high = boxes[cell, axis, 0], boxes[cell, axis, 1]
            points[2, axis], width = (low + high) / 2, max(width, high - low)
            if solids[s, SQUARE + axis] == 0 or solids[s, LINEAR + axis] != 0:
                gentle &= not (low < solids[s, LOWER + axis] < high or low < solids[s, UPPER + axis] < high)
        depth, _, slope = _depth(solids, s, points, 2)
        if not gentle or slope < 6 * width:  # twice the radius of curvature
            continue
        # Judging from the surface itself treats the cells on its two sides alike.
        for axis in range(3):
            normal = _slope(solids, s, axis, points[2, axis]) / slope
            points[2, axis] -= depth * normal
            points[0, axis] = points[2, axis] - CLEARANCE * width * normal
            points[1, axis] = points[2, axis] + CLEARANCE * width * normal
        gaps[cell] = CLEARANCE
        for other in range(solids.shape[0]):
            if solids[other, LOWER + 2] - 2 * width < points[2, 2] < solids[other, UPPER + 2] + 2 * width:
                for n in range(3):
                    depth, outside, _ = _depth(solids, other, points, n)
                    if n < 2 and max(depth, outside) <= 0:
                        sides[cell, n] = other
                    elif n == 2 and other != s:
                        gaps[cell] = min(gaps[cell], abs(max(depth, outside)) / width)


classify, measure, survey = Kernel(_classify), Kernel(_measure), Kernel(_survey)
