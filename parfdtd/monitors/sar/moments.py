"""Weighted sums over the window around each of many points. The weights are products of one for each axis.

So the sums are taken an axis at a time, and points in one plane or row share the first of them. Each point's are still
taken in one order, whichever other points there are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import Kernel, subroutine

WIDEST = 9  # samples in a window. As a constant, it lets a sum stay in a register


class AxisWeights(NamedTuple):
    starts: np.ndarray  # (position,): the first sample of each window
    table: np.ndarray  # (position, power, sample in its window)
    points: np.ndarray  # (point,): the position of each


@subroutine
def _weigh(rows: np.ndarray, first: int, weights: np.ndarray, total: np.ndarray) -> None:
    """The weighted sum of some rows, from the `first` on."""
    last = len(weights) - 1
    for n in range(len(total)):
        own = 0.0
        for sample in range(WIDEST):
            weight = weights[min(sample, last)] * (sample <= last)
            own += weight * rows[np.uint64(first + min(sample, last)), n]
        total[n] = own


class _Scratch(NamedTuple):
    planes: np.ndarray  # (power of x, y and z as one)
    by_row: np.ndarray  # the same, as (power of x, y, z)
    rows: np.ndarray  # (power of x, power of y, z)


def _sum_windows(
    values: np.ndarray,
    x: AxisWeights,
    y: AxisWeights,
    z: AxisWeights,
    powers: np.ndarray,
    scratch: _Scratch,
    found: np.ndarray,
) -> None:
    """`values` are (x, y and z as one), and `found` is (term, point)."""
    count = len(scratch.planes)
    plane = row = -1
    for point in range(found.shape[1]):
        i, j, k = x.points[point], y.points[point], z.points[point]
        if i != plane:
            for p in range(count):
                _weigh(values, x.starts[i], x.table[i, p], scratch.planes[p])
        if i != plane or j != row:
            for p in range(count):
                for q in range(count - p):
                    _weigh(scratch.by_row[p], y.starts[j], y.table[j, q], scratch.rows[p, q])
        plane, row = i, j
        first = np.uint64(z.starts[k])
        for term in range(len(powers)):
            samples, weights = scratch.rows[powers[term, 0], powers[term, 1]], z.table[k, powers[term, 2]]
            total = 0.0
            for sample in range(len(weights)):
                total += weights[sample] * samples[first + np.uint64(sample)]
            found[term, point] = total


sum_windows = Kernel(_sum_windows)


def moments(values: np.ndarray, axes: Sequence[AxisWeights], powers: np.ndarray) -> np.ndarray:
    """Of real (x, y, z) values, as (term, point). Each of the (term, 3) `powers` picks a weight along each axis."""
    count = powers.sum(axis=1).max() + 1
    by_row = np.empty((count, *values.shape[1:]))
    scratch = _Scratch(by_row.reshape(count, -1), by_row, np.empty((count, count, values.shape[2])))
    found = np.empty((len(powers), len(axes[0].points)))
    flat = np.ascontiguousarray(values, float).reshape(len(values), -1)
    sum_windows(flat, *axes, powers.astype(np.uint64), scratch, found)
    return found
