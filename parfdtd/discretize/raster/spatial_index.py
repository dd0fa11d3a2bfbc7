"""Which solids lie near each cell, so that no cell need look at them all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.piecewise import ranges
from parfdtd.geometry.solids import LOWER, UPPER

_FEW = 8  # solids, which share one bin
_CELLS_A_BIN = 4  # along each axis, at the least


class Bins(NamedTuple):
    """The cell (i, j, k) is in bin n = offsets[0, i] + offsets[1, j] + offsets[2, k].

    That bin's solids are listed[starts[n] : starts[n + 1]], rising.
    """

    offsets: np.ndarray
    starts: np.ndarray
    listed: np.ndarray


def index_ranges(solids: np.ndarray, ends: Sequence[np.ndarray]) -> np.ndarray:
    """As (solid, axis, 2): a range that holds all the cells that its box meets. The (2, n) ends may be in any order."""
    result = np.empty((len(solids), 3, 2), np.int64)
    for axis, (low, high) in enumerate(ends):
        result[:, axis, 0] = np.maximum.accumulate(high).searchsorted(solids[:, LOWER + axis], "right")
        result[:, axis, 1] = np.minimum.accumulate(low[::-1])[::-1].searchsorted(solids[:, UPPER + axis], "left")
    return result


def bin_solids(solids: np.ndarray, ends: Sequence[np.ndarray], margin: float) -> Bins:
    """A cell's bin holds at least the solids whose boxes come within `margin` of its middle."""
    offsets = np.zeros((3, max(end.shape[1] for end in ends)), np.int64)
    listed = np.flatnonzero(solids[:, LOWER] < math.inf)
    if len(listed) <= _FEW:
        return Bins(offsets, np.array([0, len(listed)]), listed)
    bins = np.zeros(len(listed), np.int64)  # of each entry in the list
    total = 1
    for axis, (low, high) in enumerate(ends):
        middles = (low + high) / 2
        origin = middles.min()
        pitch = max(2 * margin, _CELLS_A_BIN * np.ptp(middles) / len(middles)) or 1.0
        own = np.floor((middles - origin) / pitch).astype(np.int64)
        offsets[axis, : len(own)] = own * total
        count = int(own.max()) + 1
        reach = solids[:, LOWER + axis] - margin, solids[:, UPPER + axis] + margin
        first, last = (np.clip((end - origin) / pitch, 0, count - 1).astype(np.int64)[listed] for end in reach)
        lengths = last - first + 1
        listed = np.repeat(listed, lengths)
        bins = np.repeat(bins, lengths) + total * ranges(first, lengths)
        total *= count
    starts = np.append(0, np.cumsum(np.bincount(bins, minlength=total)))
    return Bins(offsets, starts, listed[np.argsort(bins.astype(np.min_scalar_type(total)), kind="stable")])
