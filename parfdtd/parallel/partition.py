"""Which part of the grid each rank holds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Index = tuple[int, int, int]

_THIN_SLAB = 24  # planes
SEAM_PLANES = 6  # a block's two seams on an axis, with their wedges and halos, cost as much as this many planes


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
        x, y, z = (self.spans(axis, cells[:, axis]) for axis in range(3))
        return x & y & z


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


class Work(NamedTuple):
    """A step's cost, as boxes of cells that each add a weight."""

    boxes: np.ndarray  # (box, axis, [start, stop])
    weights: np.ndarray

    def within(self, block: Block) -> float:
        ends = np.clip(self.boxes, np.array(block.start)[:, None], np.array(block.stop)[:, None])
        return float(np.diff(ends)[..., 0].prod(axis=1, dtype=float) @ self.weights)

    def along(self, axis: int, size: int) -> np.ndarray:
        """The cost of each plane."""
        per_plane = np.delete(np.diff(self.boxes)[..., 0], axis, axis=1).prod(axis=1, dtype=float) * self.weights
        starts, stops = (np.bincount(self.boxes[:, axis, end], per_plane, size + 1) for end in range(2))
        return np.cumsum(starts - stops)[:size]


def balanced_cuts(costs: np.ndarray, count: int, thinnest: int, speeds: np.ndarray | None = None) -> tuple[int, ...]:
    """Each part's cost is in proportion to its speed."""
    speeds = np.ones(count) if speeds is None else speeds
    before = np.append(0, np.cumsum(costs))
    cuts = [0]
    for left in range(count, 1, -1):
        target = before[cuts[-1]] + (before[-1] - before[cuts[-1]]) * speeds[-left] / speeds[-left:].sum()
        nearest = int(np.searchsorted(before[1:] + before[:-1], 2 * target))
        cuts.append(min(max(nearest, cuts[-1] + thinnest), len(costs) - thinnest * (left - 1)))
    return *cuts, len(costs)


def best_split(sizes: tuple[int, int], ranks: int, thinnest: int) -> tuple[int, int]:
    """How many blocks to have along two axes: slabs across the first, unless those would be thin."""
    if sizes[0] >= _THIN_SLAB * ranks:
        return ranks, 1

    def duration(split: tuple[int, int]) -> float:
        extents = [-(-size // count) for size, count in zip(sizes, split, strict=True)]
        return math.prod(extents) * (
            1 + sum(SEAM_PLANES / n for n, count in zip(extents, split, strict=True) if count > 1)
        )

    most = [max(1, size // thinnest) for size in sizes]
    splits = [(first, min(most[1], ranks // first)) for first in range(min(ranks, most[0]), 0, -1)]
    return min(splits, key=duration)


def divide(
    shape: Index,
    periodic: Sequence[bool],
    counts: Mapping[int, int],
    work: Work,
    thinnest: int = 1,
    speeds: Sequence[float] = (),
) -> Partition:
    """With `counts` blocks along some axes, as equal in time as whole planes allow. `speeds` are by rank, if known.

    Blocks in line share their cuts, so the slowest of them sets those.
    """
    blocks = [counts.get(axis, 1) for axis in range(3)]
    left = np.reshape(speeds, blocks) if len(speeds) else np.ones(blocks)  # what earlier axes have not made up for
    cuts = []
    for axis, (size, count) in enumerate(zip(shape, blocks, strict=True)):
        slowest = left.min(axis=tuple({0, 1, 2} - {axis}), keepdims=True)
        left = left / slowest
        cuts.append(balanced_cuts(work.along(axis, size), count, thinnest, slowest.ravel()) if count > 1 else (0, size))
    return Partition(tuple(cuts), tuple(periodic))
