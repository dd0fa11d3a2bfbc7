"""The exchange of single values across seams, for links whose source lies in another block."""

import time
from collections.abc import Callable
from itertools import product

import numpy as np

from parfdtd.components import Half
from parfdtd.parallel.partition import Partition
from parfdtd.parallel.world import World

_TAG = 7  # the halos and the parcels have those below


def _around(partition: Partition, rank: int) -> list[int]:
    """The other ranks whose blocks touch this one's, if only at an edge."""
    found = {rank}
    for axis in range(3):
        found |= {other for own in found for other in partition.neighbours(own, axis) if other is not None}
    return sorted(found - {rank})


class Borrowing:
    """Keeps a block's copies of other blocks' values up to date. Every rank that holds a block must make and call it.

    The originals of the `copies` are named by (n, 3) cells, counted from this block's start, tags and halves.
    `places` finds this block's own among its `values`, from cells and tags.
    """

    def __init__(
        self,
        world: World,
        partition: Partition,
        values: np.ndarray,
        copies: np.ndarray,
        names: tuple[np.ndarray, np.ndarray, np.ndarray],
        places: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> None:
        self._comm = world.comm
        self._values = values
        self._copies = copies
        self.seconds = 0.0
        cells, tags, halves = names
        start = partition.block(world.rank).start
        cells = (cells + start) % [cuts[-1] for cuts in partition.cuts]
        blocks = [np.searchsorted(cuts, cells[:, axis], "right") - 1 for axis, cuts in enumerate(partition.cuts)]
        owners = np.ravel_multi_index(blocks, partition.counts)
        around = _around(partition, world.rank)
        asked = world.exchange(
            {r: (cells[owners == r], tags[owners == r], halves[owners == r]) for r in around}, around
        )

        # For each half: the rank, the places among the values or the copies, and a buffer.
        self._sent: list[list[tuple[int, np.ndarray, np.ndarray]]] = [[], []]
        self._received: list[list[tuple[int, np.ndarray, np.ndarray]]] = [[], []]
        for rank, half in product(around, Half):
            their_cells, their_tags, their_halves = asked[rank]
            originals = places(their_cells[their_halves == half] - start, their_tags[their_halves == half])
            wanted = np.flatnonzero((owners == rank) & (halves == half))
            for messages, own in (self._sent, originals), (self._received, wanted):
                if len(own):
                    messages[half].append((rank, own, np.empty(len(own), values.dtype)))

    @property
    def idle(self) -> bool:
        return not any(self._sent) and not any(self._received)

    def __call__(self, half: int) -> None:
        began = time.perf_counter()
        requests = [self._comm.Irecv(buffer, rank, _TAG) for rank, _, buffer in self._received[half]]
        for rank, places, buffer in self._sent[half]:
            requests.append(self._comm.Isend(self._values.take(places, out=buffer, mode="clip"), rank, _TAG))
        for request in requests:
            request.Wait()
        for _, places, buffer in self._received[half]:
            self._copies[places] = buffer
        self.seconds += time.perf_counter() - began
