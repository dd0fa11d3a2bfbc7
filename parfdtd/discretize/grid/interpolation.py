"""Lagrange's weights, which carry a field between the staggered grid and any position or time.

A stencil is as wide as the grid's differences, and at least cubic. Wide weights ring across a jump, so each stencil
has narrower ones too. `sources/smoothness.py` chooses among them.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Line
from parfdtd.model.grid import SNAP

CUBIC_REACH = 2  # the samples that a cubic takes on each side
_ROUNDING = 1e-9  # of a sample's spacing


class Tier(IntEnum):
    """A width of weights. The smoother a field is around a position, the higher the tier that it can take."""

    LINEAR = 0
    CUBIC = 1
    WIDE = 2


class Stencil(NamedTuple):
    """Along one axis, each as (position, width). The weights hold the signs of a wall's mirror."""

    indices: np.ndarray
    wide: np.ndarray  # the same as `cubic` at orders 2 and 4
    cubic: np.ndarray
    linear: np.ndarray

    @property
    def middle(self) -> slice:
        """The two columns on either side of the position, which are all that `linear` weighs."""
        reach = self.indices.shape[1] // 2
        return slice(reach - 1, reach + 1)

    def weights(self, tier: int) -> np.ndarray:
        return (self.linear, self.cubic, self.wide)[tier]


class OneSided(NamedTuple):
    """Stands for one row of a `Stencil`."""

    indices: np.ndarray
    weights: np.ndarray
    span: np.ndarray  # from the position to the far end of the cells that it reads, ascending


def interpolation_reach(line: Line) -> int:
    """The samples that a stencil takes on each side, which is half its width."""
    return max(CUBIC_REACH, line.reach)


def metric_share(line: Line, index: np.ndarray, staggered: bool) -> np.ndarray:
    """The length that a value stands for in the grid's own sums of energy and power: half, for a node on a wall."""
    return line.metric(index, staggered) * (line.share(index, staggered) / line.width(index, staggered))


def lagrange(samples: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The weights of (n, m) sample positions. A sample that `at` misses only by rounding takes all the weight."""
    offsets = at[:, None] - samples
    weights = np.ones(samples.shape)
    for m in range(samples.shape[1]):
        for other in range(samples.shape[1]):
            if other != m:
                weights[:, m] *= offsets[:, other] / (samples[:, m] - samples[:, other])
    hit = abs(offsets) <= SNAP * (samples[:, 1:2] - samples[:, :1])
    return np.where(hit.any(axis=1, keepdims=True), hit, weights)


def even_cubic(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For samples at the whole numbers: the first of four around each position, and their (n, 4) weights."""
    below = np.floor(at + _ROUNDING)
    x = at - below
    weights = [-x * (x - 1) * (x - 2) / 6, (x * x - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2, x * (x * x - 1) / 6]
    return below.astype(np.int32) - 1, np.stack(weights, axis=-1)


def stencil(line: Line, positions: np.ndarray, staggered: bool) -> Stencil:
    reach = interpolation_reach(line)
    around = line.index_below(positions, staggered)[:, None] + np.arange(1 - reach, 1 + reach)
    samples = line.position(around, staggered)
    indices, signs = line.fold(around, staggered)

    def nearest(count: int) -> np.ndarray:
        """The weights of so many samples on each side."""
        weights = np.zeros(samples.shape)
        used = slice(reach - count, reach + count)
        weights[:, used] = lagrange(samples[:, used], positions)
        return weights * signs

    wide = nearest(reach)
    cubic = nearest(CUBIC_REACH) if reach > CUBIC_REACH else wide
    # An entry with no weight points at one that is read anyway.
    heaviest = np.take_along_axis(indices, abs(wide).argmax(axis=1)[:, None], axis=1)
    indices = np.minimum(np.where(wide == 0, heaviest, indices), line.size - 1)
    return Stencil(indices, wide, cubic, nearest(1))


def one_sided(line: Line, position: float, staggered: bool, side: int, count: int, averaged: bool) -> OneSided:
    """Extrapolates from the nearest `count` samples that lie below (-1) or above (1) a position.

    An `averaged` sample feels all of its cell, which must then lie on that side too.
    """
    at = np.array([position])
    hair = SNAP * line.finest
    candidates = line.index_below(at, staggered) + np.arange(-count, count + 2)
    felt = line.cell(candidates, staggered) if averaged else np.tile(line.position(candidates, staggered), (2, 1))
    if side > 0:
        chosen = np.flatnonzero(felt[0] - position >= -hair)[:count]
        span = np.array([position + hair, felt[1, chosen[-1]]])
    else:
        chosen = np.flatnonzero(position - felt[1] >= -hair)[-count:]
        span = np.array([felt[0, chosen[0]], position - hair])
    indices, signs = line.fold(candidates[chosen], staggered)
    weights = lagrange(line.position(candidates[chosen], staggered)[None], at)[0] * signs
    reach = interpolation_reach(line)
    spare = reach - 1, reach + 1 - count
    return OneSided(np.pad(np.minimum(indices, line.size - 1), spare, mode="edge"), np.pad(weights, spare), span)
