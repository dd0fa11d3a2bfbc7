"""Gaussian random fields that depend only on position and seed.

White noise, hashed on a lattice of half the correlation length l, is smoothed with exp(-2 r**2 / l**2).
The field then has unit variance and the correlation exp(-r**2 / l**2).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import Kernel
from parfdtd.geometry.freeform.base import along

_TAPS = np.arange(-4, 6)
_BLOCK = 16  # correlation lengths


def scramble(keys: np.ndarray) -> np.ndarray:
    """The 64-bit mixer of Steele, Lea and Flood's SplitMix generator, with Stafford's constants."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


class _Filter(NamedTuple):
    """Along one axis."""

    nodes: np.ndarray  # of the lattice: those that are needed
    taps: np.ndarray  # (tap, position): places among those nodes
    weights: np.ndarray  # (tap, position)


class Noise(NamedTuple):
    seed: int
    stream: int  # tells apart the fields of one seed
    length: float
    periods: dict[int, float]  # for each axis that it varies along; 0 if it does not repeat

    def __call__(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        """At all combinations of positions along x, y and z. The result has length 1 along its constant axes."""
        filters = {axis: self._filter(axis, positions[axis]) for axis in self.periods}
        field = self._white({axis: own.nodes for axis, own in filters.items()})
        for axis, (_, taps, weights) in filters.items():
            terms = (field.take(tap, axis) * along(weight, axis) for tap, weight in zip(taps, weights, strict=True))
            field = np.asarray(sum(terms))
        return field

    def at(self, points: np.ndarray) -> np.ndarray:
        """At (3, n) points that lie anywhere. Those in one block of the lattice are taken together."""
        values = np.empty(points.shape[1])
        blocks = np.floor(points[list(self.periods)] / (_BLOCK * self.length))
        order = np.lexsort(blocks)
        for chosen in np.split(order, np.flatnonzero(np.diff(blocks[:, order]).any(axis=0)) + 1) if len(order) else ():
            filters = {axis: self._filter(axis, points[axis, chosen]) for axis in self.periods}
            constant = _Filter(np.zeros(1), np.zeros((1, len(chosen)), np.int64), np.ones((1, len(chosen))))
            taps, weights = zip(*(filters.get(axis, constant)[1:] for axis in range(3)), strict=True)
            found = np.empty(len(chosen))
            _smoother(self._white({axis: own.nodes for axis, own in filters.items()}), taps, weights, found)
            values[chosen] = found
        return values

    def _filter(self, axis: int, positions: np.ndarray) -> _Filter:
        period = self.periods[axis]
        count = max(1, round(2 * period / self.length))
        at = positions / (period / count if period else self.length / 2)
        nodes = np.floor(at).astype(np.int64) + _TAPS[:, None]
        weights = np.exp(-((nodes - at) ** 2) / 2) - np.exp(-(_TAPS[-1] ** 2) / 2)  # so that no tap starts abruptly
        nodes = nodes % count if period else nodes
        merged = weights
        if period and count < len(_TAPS):  # which brings a node under several taps
            merged = np.array([np.cumsum(weights * (nodes == node), 0)[-1] for node in nodes])
        power = sum(weight * total for weight, total in zip(weights, merged, strict=True))
        needed, which = np.unique(nodes, return_inverse=True)
        return _Filter(needed, which.reshape(nodes.shape), weights / np.sqrt(power))

    def _white(self, nodes: dict[int, np.ndarray]) -> np.ndarray:
        """At all combinations of the lattice's nodes."""
        from scipy.special import ndtri

        keys = scramble(scramble(np.full((1, 1, 1), self.seed, np.uint64)) + np.uint64(self.stream))
        for axis, own in nodes.items():
            keys = scramble(keys + along(own.astype(np.uint64), axis))
        return ndtri(((keys >> np.uint64(12)) + 0.5) / 2**52)


def _smooth(
    white: np.ndarray, taps: tuple[np.ndarray, ...], weights: tuple[np.ndarray, ...], found: np.ndarray
) -> None:
    """The taps and weights are a `_Filter`'s, for x, y and z."""
    for point in range(len(found)):
        total = 0.0
        for i in range(len(taps[0])):
            for j in range(len(taps[1])):
                row = 0.0
                for k in range(len(taps[2])):
                    row += weights[2][k, point] * white[taps[0][i, point], taps[1][j, point], taps[2][k, point]]
                total += weights[0][i, point] * weights[1][j, point] * row
        found[point] = total


_smoother = Kernel(_smooth)
