"""The exchange of single values across seams, for links whose source lies in another block."""

from itertools import product

import numpy as np

from parfdtd.components import Half
from parfdtd.engine.calls import Exchange
from parfdtd.engine.extras import Values, half_of
from parfdtd.engine.stepper import Stepper
from parfdtd.parallel.library import MpiLibrary
from parfdtd.parallel.partition import Partition
from parfdtd.parallel.world import World
from parfdtd.run.exchanges.messages import Message, Pieces, exchange_of

_TAG = 7  # the halos and the parcels have those below


def _around(partition: Partition, rank: int) -> list[int]:
    """The other ranks whose blocks touch this one's, if only at an edge."""
    found = {rank}
    for axis in range(3):
        found |= {other for own in found for other in partition.neighbours(own, axis) if other is not None}
    return sorted(found - {rank})


class Borrowing:
    """Keeps a block's copies of other blocks' values up to date. Every rank that holds a block must make one."""

    def __init__(self, library: MpiLibrary, stepper: Stepper, partition: Partition, world: World) -> None:
        self._library = library
        start = partition.block(world.rank).start
        tags = stepper.borrowed.tags
        cells = (stepper.borrowed.cells + start) % [cuts[-1] for cuts in partition.cuts]
        blocks = [np.searchsorted(cuts, cells[:, axis], "right") - 1 for axis, cuts in enumerate(partition.cuts)]
        owners = np.ravel_multi_index(blocks, partition.counts)
        around = _around(partition, world.rank)
        asked = world.exchange({rank: Values(cells[owners == rank], tags[owners == rank]) for rank in around}, around)

        self._sent: list[list[Message]] = [[] for _ in Half]
        self._received: list[list[Message]] = [[] for _ in Half]
        for rank, half in product(around, Half):
            theirs = asked[rank].take(np.flatnonzero(half_of(asked[rank].tags) == half))
            if len(originals := stepper.directory.places(Values(theirs.cells - start, theirs.tags))):
                self._sent[half].append(Message(rank, _TAG, Pieces.of_values(stepper.values, originals)))
            if len(wanted := np.flatnonzero((owners == rank) & (half_of(tags) == half))):
                self._received[half].append(Message(rank, _TAG, Pieces.of_values(stepper.copies, wanted)))

    def after(self, half: Half) -> Exchange:
        return exchange_of(self._library, self._sent[half], self._received[half])
