"""Tangential H and normal D at a coated conductor, as weighted sums of the values that the grid stores."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.constants import ETA0
from parfdtd.engine.extras import Values
from parfdtd.monitors.thin_fields import Gain

REACH = 3  # cells around a point, in which pieces are read and cracks are felt
VALUE, SLOPES = 0, slice(1, 3)  # among the terms of a fit


class Fit(NamedTuple):
    """A vector at the conductor, in a frame of two tangents and the normal."""

    values: Values
    weights: np.ndarray  # (the frame's axis, term, value). Slopes are per metre
    laplacians: np.ndarray  # (the frame's axis, value), along the surface
    height: float  # above the displaced conductor, at which it holds
    offsets: np.ndarray  # (value, tangent): from the point
    parts: np.ndarray  # (the frame's axis, value): what a unit of the vector would store

    @classmethod
    def none(cls) -> "Fit":
        return cls(Values.none(), np.zeros((3, 3, 0)), np.zeros((3, 0)), 0.0, np.zeros((0, 2)), np.zeros((3, 0)))


class Reading(NamedTuple):
    """A part of a field at a point: a weighted sum of one `Fit`'s values, carried to the metal, times a gain."""

    half: Half
    weights: np.ndarray
    gain: Callable[[np.ndarray], Gain]


def turned(h: np.ndarray) -> np.ndarray:
    """η₀ n × H, from H along the frame's axes."""
    return np.asarray(ETA0 * np.array([-h[1], h[0]]))
