"""Which part of the grid each rank holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Index = tuple[int, int, int]


class Block(NamedTuple):
    """A box of global indices along x, y and z. An idle rank's is empty."""

    start: Index
    stop: Index

    @property
    def shape(self) -> Index:
        x, y, z = (stop - start for start, stop in zip(self.start, self.stop, strict=True))
        return x, y, z

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def indices(self, axis: int) -> np.ndarray:
        return np.arange(self.start[axis], self.stop[axis])

    def spans(self, axis: int, indices: np.ndarray) -> np.ndarray:
        return (indices >= self.start[axis]) & (indices < self.stop[axis])

    def holds(self, cells: np.ndarray) -> np.ndarray:
        """For (n, 3) indices."""
        return np.asarray(((cells >= self.start) & (cells < self.stop)).all(axis=1))


@dataclass(frozen=True)
class Partition:
    cuts: tuple[tuple[int, ...], ...]  # along each axis, from 0 to its size
    periodic: tuple[bool, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(cuts) - 1 for cuts in self.cuts)

    @property
    def busy(self) -> int:
        """How many ranks hold a block. Any others are idle."""
        return math.prod(self.counts)

    def block(self, rank: int) -> Block:
        if rank >= self.busy:
            return Block((0, 0, 0), (0, 0, 0))
        x, y, z = (cuts[n : n + 2] for cuts, n in zip(self.cuts, np.unravel_index(rank, self.counts), strict=True))
        return Block((x[0], y[0], z[0]), (x[1], y[1], z[1]))

    def neighbours(self, rank: int, axis: int) -> tuple[int | None, int | None]:
        """The ranks below and above. A block that spans its axis has none, even if that is periodic."""

        def beside(shift: int) -> int | None:
            place = np.array(np.unravel_index(rank, self.counts))
            place[axis] += shift
            if self.counts[axis] > 1 and (self.periodic[axis] or 0 <= place[axis] < self.counts[axis]):
                return int(np.ravel_multi_index(tuple(place), self.counts, mode="wrap"))
            return None

        return beside(-1), beside(1)


def slabs(shape: Index, periodic: Sequence[bool], axis: int, ranks: int, thinnest: int = 1) -> Partition:
    """Slabs across one axis, as even as whole planes allow."""
    cuts: list[tuple[int, ...]] = [(0, size) for size in shape]
    count = max(1, min(ranks, shape[axis] // thinnest))
    cuts[axis] = tuple(shape[axis] * n // count for n in range(count + 1))
    return Partition(tuple(cuts), tuple(periodic))
