"""Messages between ranks, as calls of C's memmove and of the MPI library.

Each is packed into a buffer of its own. MPI's derived datatypes take half as long again between ranks on one node.
"""

import ctypes
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.calls import Exchange, address_of, calls_of, joined
from parfdtd.parallel.library import MpiLibrary

_MOST_BYTES = 2**30  # in one of MPI's messages, which counts them in an int


class Pieces(NamedTuple):
    """Of memory."""

    addresses: np.ndarray
    sizes: np.ndarray  # in bytes

    @classmethod
    def of_rows(cls, views: Sequence[np.ndarray]) -> "Pieces":
        """The last axis of each view must be contiguous."""
        addresses, sizes = [], []
        for view in views:
            steps = np.ix_(*(stride * np.arange(n) for n, stride in zip(view.shape[:-1], view.strides, strict=False)))
            addresses.append(view.ctypes.data + np.ravel(sum(steps)))
            sizes.append(np.full(len(addresses[-1]), view.shape[-1] * view.itemsize))
        return cls(np.concatenate(addresses), np.concatenate(sizes))

    @classmethod
    def of_values(cls, values: np.ndarray, places: np.ndarray) -> "Pieces":
        starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
        sizes = np.diff(starts, append=len(places))
        return cls(values.ctypes.data + places[starts] * values.itemsize, sizes * values.itemsize)


class Message(NamedTuple):
    rank: int  # the other one
    tag: int
    pieces: Pieces


def _posts(library: MpiLibrary, function: int, message: Message, buffer: np.ndarray, requests: int) -> np.ndarray:
    """The calls of MPI_Isend or MPI_Irecv, whose requests go from that address on."""
    starts = np.arange(0, len(buffer), _MOST_BYTES)
    sizes = np.diff(starts, append=len(buffer))
    own = requests + np.arange(len(starts)) * library.request_bytes
    envelope = library.byte, message.rank, message.tag, library.communicator
    return calls_of(function, buffer.ctypes.data + starts, sizes, *envelope, own)


def exchange_of(library: MpiLibrary, sent: Sequence[Message], received: Sequence[Message]) -> Exchange:
    if not sent and not received:
        return Exchange.together([])
    messages = [*received, *sent]
    buffers = [np.zeros(message.pieces.sizes.sum(), np.uint8) for message in messages]
    posted = np.cumsum([0, *(-(-len(buffer) // _MOST_BYTES) for buffer in buffers)])
    requests = np.zeros(posted[-1] * library.request_bytes, np.uint8)
    statuses = np.zeros(posted[-1] * library.status_bytes, np.uint8)
    memmove = address_of(ctypes.memmove)
    start = []
    finish = [calls_of(library.waitall, posted[-1], requests.ctypes.data, statuses.ctypes.data)]
    for number, (message, buffer) in enumerate(zip(messages, buffers, strict=True)):
        addresses, sizes = message.pieces
        packed = buffer.ctypes.data + np.cumsum(sizes) - sizes
        request = requests.ctypes.data + posted[number] * library.request_bytes
        if number < len(received):
            start.append(_posts(library, library.irecv, message, buffer, request))
            finish.append(calls_of(memmove, addresses, packed, sizes, checked=False))
        else:
            start.append(calls_of(memmove, packed, addresses, sizes, checked=False))
            start.append(_posts(library, library.isend, message, buffer, request))
    return Exchange(joined(start), joined(finish), (*buffers, requests, statuses))
