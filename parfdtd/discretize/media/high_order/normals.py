"""The direction of the nearest interface, from the structure tensor of the cells' mean permittivity.

That is the smoothed outer product of its gradient with itself. Unlike the gradient, it does not vanish in the middle
of a thin layer. Plies that repeat within a cell leave no gradient at all, and there the variances within the cells
decide.

The tensor is squared, which favours its chief direction. Otherwise the rim of a sheet would turn the normal of its
faces for some cells inward.
"""

import math
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np

from parfdtd.discretize.media.high_order.sinc_filter import Staggering
from parfdtd.engine.jit import Kernel

REACH = 4  # cells
_WITHIN = 1e-3  # the weight of a variance beside a squared difference: too little to turn an oblique normal

# From cells to the node in their middle. These two blur alike, so that the gradient is isotropic to second order.
_ALONG = np.array([1, 2, 1]) / 4  # of the differences
_ACROSS = np.array([1, 5, 5, 1]) / 12
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16


def _add_shifted(rows: np.ndarray, weights: np.ndarray, stride: int, sums: np.ndarray) -> None:
    for row in range(len(rows)):
        total = sums[row]
        for tap in range(len(weights)):
            weight, shifted = weights[tap], rows[row, tap * stride :]
            for n in range(len(total)):
                total[n] += weight * shifted[n]


add_shifted = Kernel(_add_shifted)


def _convolve(values: np.ndarray, weights: np.ndarray, axis: int) -> np.ndarray:
    """Only where all the weights fit."""
    shape = list(values.shape)
    shape[axis] -= len(weights) - 1
    result = np.zeros(shape)
    count = math.prod(shape[:axis])
    rows = np.ascontiguousarray(values).reshape(count, -1)
    add_shifted(rows, weights, math.prod(shape[axis + 1 :]), result.reshape(count, -1))
    return result


class Normals:
    """Of (x, y, z) cells, along the axes that have `variances`. Results lack `REACH` indices at each end of those."""

    def __init__(
        self, levels: np.ndarray, is_open: np.ndarray, variances: dict[int, np.ndarray], sizes: list[np.ndarray]
    ) -> None:
        """A conductor's surface is no interface. `sizes` are the cells' widths along each axis."""
        self._axes = axes = list(variances)
        gradient, within = {}, {}
        for axis in axes:
            both_open = _convolve(1.0 * is_open, np.ones(2), axis) == 2
            widths = sizes[axis].reshape([-1 if a == axis else 1 for a in range(3)])
            slope = np.diff(levels, axis=axis) * both_open / _convolve(widths, np.full(2, 0.5), axis)
            within[axis] = variances[axis] / widths**2
            for other in axes:
                within[axis] = _convolve(within[axis], _ACROSS, other)
                slope = _convolve(slope, _ALONG if other == axis else _ACROSS, other)
            gradient[axis] = slope
        tensor = {}
        for a, b in combinations_with_replacement(axes, 2):
            entry = gradient[a] * gradient[b] + (_WITHIN * within[a] if a == b else 0)
            for axis in axes:
                entry = _convolve(entry, _SMOOTHING, axis)
            tensor[a, b] = tensor[b, a] = entry
        self._products = {
            (a, b): reduce(np.add, (tensor[a, c] * tensor[c, b] for c in axes))
            for a, b in combinations_with_replacement(axes, 2)
        }
        self._trace = reduce(np.add, (self._products[axis, axis] for axis in axes))
        self._traces: dict[Staggering, np.ndarray] = {}

    def _at(self, values: np.ndarray, place: Staggering) -> np.ndarray:
        """From the nodes, of which there is one more than there are results."""
        for axis in self._axes:
            if place[axis]:
                values = _convolve(values, np.full(2, 0.5), axis)
        return values[tuple(slice(-1 if axis in self._axes and not place[axis] else None) for axis in range(3))]

    def product(self, first: int, second: int, place: Staggering) -> np.ndarray:
        """Of two components of the unit normal. It is zero far from any interface."""
        if place not in self._traces:
            trace = self._at(self._trace, place)
            self._traces[place] = np.where(trace > 0, trace, np.inf)
        trace = self._traces[place]
        key = min(first, second), max(first, second)
        if key not in self._products:
            return np.zeros(trace.shape)
        return self._at(self._products[key], place) / trace
