"""Gaussian random fields that depend only on position and seed.

White noise, hashed on a lattice of half the correlation length l, is smoothed with exp(-2 r**2 / l**2).
The field then has unit variance and the correlation exp(-r**2 / l**2).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_TAPS = np.arange(-4, 6)


def scramble(keys: np.ndarray) -> np.ndarray:
    """The 64-bit mixer of Steele, Lea and Flood's SplitMix generator, with Stafford's constants."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


class Noise(NamedTuple):
    seed: int
    stream: int  # tells apart the fields of one seed
    length: float
    periods: dict[int, float]  # for each axis that it varies along; 0 if it does not repeat

    def __call__(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        """At all combinations of positions along x, y and z. The result has length 1 along its constant axes."""
        from scipy.special import ndtri

        keys = scramble(scramble(np.full((1, 1, 1), self.seed, np.uint64)) + np.uint64(self.stream))
        filters = []
        for axis, period in self.periods.items():
            shape = [-1 if other == axis else 1 for other in range(3)]
            count = max(1, round(2 * period / self.length))
            at = positions[axis] / (period / count if period else self.length / 2)
            nodes = np.floor(at).astype(np.int64) + _TAPS[:, None]
            weights = np.exp(-((nodes - at) ** 2) / 2) - np.exp(-(_TAPS[-1] ** 2) / 2)  # so that no tap starts abruptly
            nodes = nodes % count if period else nodes
            # A short period brings a node under several taps.
            power = sum(
                weight * np.cumsum(weights * (nodes == node), 0)[-1]
                for node, weight in zip(nodes, weights, strict=True)
            )
            needed, which = np.unique(nodes, return_inverse=True)
            keys = scramble(keys + needed.astype(np.uint64).reshape(shape))
            filters.append((axis, shape, which.reshape(nodes.shape), weights / np.sqrt(power)))
        field = ndtri(((keys >> np.uint64(12)) + 0.5) / 2**52)
        for axis, shape, taps, weights in filters:
            field = sum(
                field.take(tap, axis) * weight.reshape(shape) for tap, weight in zip(taps, weights, strict=True)
            )
        return field
