"""Brings a rank the values around its block from the few ranks that hold them."""

from collections.abc import Callable, Sequence
from itertools import pairwise, product
from types import EllipsisType

import numpy as np

from parfdtd.parallel.partition import Partition
from parfdtd.parallel.world import World

Box = tuple[EllipsisType | slice | np.ndarray, ...]  # indexes an array whose last axes are x, y and z
Needs = Callable[[int, int, int], np.ndarray]  # (axis, a block's start, its stop): the ascending indices that it needs


def _box(places: Sequence[np.ndarray]) -> Box:
    """For ascending places. Slices are far quicker, where they serve."""
    if all(along[-1] - along[0] == len(along) - 1 for along in places):
        return ..., *(slice(along[0], along[-1] + 1) for along in places)
    return ..., *np.ix_(*places)


def _boxes(partition: Partition, places: Sequence[Sequence[np.ndarray]]) -> dict[int, Box]:
    """From the places shared with each slab along each axis, the box shared with each rank, if that has any."""
    sharing = [[slab for slab, shared in enumerate(along) if len(shared)] for along in places]
    boxes = {}
    for slabs in product(*sharing):
        rank = int(np.ravel_multi_index(slabs, partition.counts))
        boxes[rank] = _box([along[slab] for along, slab in zip(places, slabs, strict=True)])
    return boxes


class BoxExchange:
    """Indices along x, y and z stand for all their combinations. Each rank holds those of the `known` in its block.

    What a block `needs` along an axis depends only on its ends there, so a rank finds its partners without asking.
    """

    def __init__(self, partition: Partition, world: World, known: Sequence[np.ndarray], needs: Needs) -> None:
        self._world = world
        block = partition.block(world.rank)
        self.held = [along[block.spans(axis, along)] for axis, along in enumerate(known)]
        self.needed = [needs(axis, block.start[axis], block.stop[axis]) for axis in range(3)]
        sent, received = [], []
        for axis, (held, needed) in enumerate(zip(self.held, self.needed, strict=True)):
            slabs = list(pairwise(partition.cuts[axis]))
            sent.append([np.flatnonzero(np.isin(held, needs(axis, start, stop))) for start, stop in slabs])
            received.append([np.flatnonzero((needed >= start) & (needed < stop)) for start, stop in slabs])
        self._sent = _boxes(partition, sent)
        self._received = _boxes(partition, received)

    def __call__(self, held: np.ndarray) -> np.ndarray:
        """From the values at the `held` indices, those at the `needed`. Both are (n, x, y, z). Every rank must call."""
        rank = self._world.rank
        parcels = {other: held[box] for other, box in self._sent.items() if other != rank}
        pieces = self._world.exchange(parcels, [other for other in self._received if other != rank])
        if rank in self._sent:
            pieces[rank] = held[self._sent[rank]]
        if len(pieces) == 1:
            return pieces.popitem()[1]
        needed = np.empty((len(held), *map(len, self.needed)), held.dtype)
        for other, piece in pieces.items():
            needed[self._received[other]] = piece
        return needed
