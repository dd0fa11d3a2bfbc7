"""Parts of kernels: a solid's quadric along one axis, and where lines cross the solid."""

import math
from typing import Any

import numpy as np

from parfdtd.engine.jit import inline
from parfdtd.geometry.solids import CENTER, CONSTANT, LINEAR, LOWER, PITCH, SQUARE, UPPER


@inline
def others(axis: int) -> tuple[int, int]:
    """The next two axes, in cyclic order."""
    return axis + 1 if axis < 2 else 0, axis - 1 if axis > 0 else 2


@inline
def section(solids: Any, s: int, axis: int) -> Any:
    """A solid's numbers for one axis, which a loop can then keep in registers."""
    row = solids[np.uint64(s)]
    return (
        row[np.uint64(LOWER + axis)],
        row[np.uint64(UPPER + axis)],
        row[np.uint64(CENTER + axis)],
        row[np.uint64(SQUARE + axis)],
        row[np.uint64(LINEAR + axis)],
    )


@inline
def term(along: Any, position: float) -> float:
    """Of a `section`."""
    _, _, center, square, linear = along
    return (square * (position - center) + linear) * (position - center)


@inline
def slope(along: Any, position: float) -> float:
    _, _, center, square, linear = along
    return 2 * square * (position - center) + linear


@inline
def facing(solids: Any, s: int, axis: int) -> Any:
    """A solid as lines along an axis see it."""
    b, c = others(axis)
    return section(solids, s, axis), section(solids, s, b), section(solids, s, c), solids[s, CONSTANT]


@inline
def chord(solid: Any, one: float, two: float) -> tuple[float, float, float, float]:
    """Where a line enters and leaves a solid from `facing`, and the cosines of its angles to the normals there.

    It has no early exit, so that a loop over lines compiles to vectors.
    """
    (lower, upper, center, square, linear), b, c, constant = solid
    rest = constant + term(b, one) + term(c, two)
    meets = (b[0] <= one) & (one <= b[1]) & (c[0] <= two) & (two <= c[1])
    if (square == 0) & (linear == 0):
        enters, leaves, cosine, meets = -math.inf, math.inf, 1.0, meets & (rest <= 0)
    else:
        rise = linear * linear - 4 * square * rest  # the squared slope at either root
        half = -(linear + math.copysign(math.sqrt(abs(rise)), linear)) / 2
        near, far = rest / half, half / square if square > 0 else math.copysign(math.inf, half)
        enters, leaves = center + (far if far < near else near), center + (far if far > near else near)
        across_b, across_c = slope(b, one), slope(c, two)
        cosine, meets = math.sqrt(abs(rise / (rise + across_b * across_b + across_c * across_c))), meets & (rise > 0)
    return (
        (enters if enters > lower else lower) if meets else math.inf,
        (leaves if leaves < upper else upper) if meets else math.inf,
        cosine if enters > lower else 1.0,
        cosine if leaves < upper else 1.0,
    )


@inline
def divide(solids: Any, chosen: Any, plain: int, count: int, axis: int, ends: Any, lines: int, strips: Any) -> int:
    """Divides a cell along an axis at the sides of boxes and voxels. Returns the count of strips, or 0 if too many.

    The first `plain` of the chosen solids are no freeforms. `strips` (axis, n, 3) gets each one's start and width, and
    how many lines to cast across it: one unless a solid curves there.
    """
    start = ends[0]
    for strip in range(strips.shape[1]):
        stop, casts = ends[1], 1
        for n in range(count):
            lower, upper, center, square, _ = section(solids, chosen[n], axis)
            stop = lower if (start < lower) & (lower < stop) else stop
            stop = upper if (start < upper) & (upper < stop) else stop
            if (lower <= start) & (start < upper):
                pitch = solids[chosen[n], PITCH + axis] if n >= plain else 0.0
                if pitch > 0:
                    side = center + pitch * (np.floor((start - center) / pitch + 1e-6) + 1)
                    stop = side if start < side < stop - 1e-6 * pitch else stop
                elif (n >= plain) | (square != 0):
                    casts = lines
        strips[axis, strip, 0], strips[axis, strip, 1] = start, stop - start
        strips[axis, strip, 2] = casts if start < stop else 1
        if stop >= ends[1]:
            return strip + 1
        start = stop
    return 0


@inline
def spread_lines(strips: Any, axis: int, m: int, n: int, ones: Any, twos: Any) -> tuple[Any, float]:
    """Places the lines along an axis through strips m and n of the next two. Returns their count, and each's area."""
    b, c = others(axis)
    b0, wide_b, casts_b = strips[b, m, 0], strips[b, m, 1], strips[b, m, 2]
    c0, wide_c, casts_c = strips[c, n, 0], strips[c, n, 1], strips[c, n, 2]
    step_b, step_c = wide_b / casts_b, wide_c / casts_c
    line, j = np.uint64(0), 0.5
    while j < casts_b:
        k = 0.5
        while k < casts_c:
            ones[line], twos[line] = b0 + step_b * j, c0 + step_c * k
            line, k = line + np.uint64(1), k + 1
        j += 1
    return np.int64(line), (step_b if wide_b > 0 else 1.0) * (step_c if wide_c > 0 else 1.0)
