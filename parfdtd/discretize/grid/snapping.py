"""Snaps thin conductors to grid planes, and records how they moved."""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.stacks import Stack


class Snap(NamedTuple):
    """An object that is thin along an axis. One that stays where it is holds the points that are nearest to it."""

    axis: int
    box: np.ndarray  # (axis, 2), before it moved
    shift: float
    flattened: bool = False  # whether it loses its thickness


def snap_of(stack: Stack) -> Snap:
    box = stack.body
    box[stack.normal] -= stack.shift
    return Snap(stack.normal, box, stack.shift)
