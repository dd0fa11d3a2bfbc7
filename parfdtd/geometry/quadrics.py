"""Parts of kernels: a solid's quadric along one axis, and where a ray crosses the solid.

A ray runs along an axis, at the positions `one` and `two` on the next two axes in cyclic order.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import inline

LOWER, UPPER, CENTER, SQUARE, LINEAR, CONSTANT = range(0, 18, 3)  # the first columns of a solid; see `solids`


class Section(NamedTuple):
    """A solid's numbers for one axis, which a loop can keep in registers."""

    lower: float
    upper: float
    center: float
    square: float
    linear: float


class Facing(NamedTuple):
    """A solid as the rays along one axis see it."""

    along: Section
    one: Section
    two: Section
    constant: float


class Chord(NamedTuple):
    """The part of a ray within a solid. Both ends are infinite if the ray misses."""

    enters: float
    leaves: float
    entering: float  # the cosine of the ray's angle to the normal, where it enters
    leaving: float


@inline
def others(axis: int) -> tuple[int, int]:
    """The next two axes, in cyclic order."""
    return axis + 1 if axis < 2 else 0, axis - 1 if axis > 0 else 2


@inline
def section(solids: np.ndarray, solid: int, axis: int) -> Section:
    row = solids[np.uint64(solid)]  # an unsigned index needs no check for being negative
    return Section(
        row[np.uint64(LOWER + axis)],
        row[np.uint64(UPPER + axis)],
        row[np.uint64(CENTER + axis)],
        row[np.uint64(SQUARE + axis)],
        row[np.uint64(LINEAR + axis)],
    )


@inline
def term(along: Section, position: float) -> float:
    """What one axis adds to the quadric."""
    return (along.square * (position - along.center) + along.linear) * (position - along.center)


@inline
def slope(along: Section, position: float) -> float:
    return 2 * along.square * (position - along.center) + along.linear


@inline
def facing(solids: np.ndarray, solid: int, axis: int) -> Facing:
    b, c = others(axis)
    return Facing(
        section(solids, solid, axis), section(solids, solid, b), section(solids, solid, c), solids[solid, CONSTANT]
    )


@inline
def chord_through(solid: Facing, one: float, two: float) -> Chord:
    """It has no early exit, so that a loop over rays compiles to vectors."""
    lower, upper, center, square, linear = solid.along
    rest = solid.constant + term(solid.one, one) + term(solid.two, two)
    meets = (solid.one.lower <= one) & (one <= solid.one.upper) & (solid.two.lower <= two) & (two <= solid.two.upper)
    if (square == 0) & (linear == 0):
        enters, leaves = -math.inf, math.inf
        cosine = 1.0
        meets &= rest <= 0
    else:
        discriminant = linear * linear - 4 * square * rest  # also the squared slope along the ray at either root
        # This form of the roots loses no digits.
        half = -(linear + math.copysign(math.sqrt(abs(discriminant)), linear)) / 2
        near = rest / half
        far = half / square if square > 0 else math.copysign(math.inf, half)
        enters = center + (far if far < near else near)
        leaves = center + (far if far > near else near)
        across_one, across_two = slope(solid.one, one), slope(solid.two, two)
        cosine = math.sqrt(abs(discriminant / (discriminant + across_one * across_one + across_two * across_two)))
        meets &= discriminant > 0
    return Chord(
        (enters if enters > lower else lower) if meets else math.inf,
        (leaves if leaves < upper else upper) if meets else math.inf,
        cosine if enters > lower else 1.0,
        cosine if leaves < upper else 1.0,
    )
