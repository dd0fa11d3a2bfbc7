"""Flat datasets that all ranks write and read in pieces, each with a checksum."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xxhash

from parfdtd.parallel.world import World

PIECE_BYTES = 2**22  # small enough to stay in cache from its copy to its checksum and its write


class Share(NamedTuple):
    """A rank's part of a stream (see `engine.state`). Within a plane, parts follow in the order of their columns."""

    plane: int  # its first
    column: int
    dtype: np.dtype
    counts: np.ndarray
    get: Callable[[int, int], np.ndarray]
    put: Callable[[int, int, np.ndarray], object]


class Piece(NamedTuple):
    name: str
    first: int  # a range of the share's planes
    last: int
    start: int  # in values of the stream
    size: int


def checksum(values: np.ndarray) -> int:
    return xxhash.xxh3_64_intdigest(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)


def cut(world: World, shares: Mapping[str, Share]) -> tuple[dict[str, tuple[int, str]], list[Piece]]:
    """Each stream's length and type, and this rank's pieces. Every rank must call."""
    told = world.allgather({name: (s.plane, s.column, s.dtype.str, s.counts) for name, s in shares.items()})
    streams = {}
    pieces: list[Piece] = []
    for name in sorted({name for own in told for name in own}):
        holders = np.array([rank for rank, own in enumerate(told) if name in own])
        first_planes, columns, dtypes, counted = zip(*(told[rank][name] for rank in holders), strict=True)
        # One entry for each plane of each rank, sorted into the stream's order.
        sizes = np.array([len(own) for own in counted])
        planes = np.arange(sizes.sum()) + np.repeat(first_planes - (np.cumsum(sizes) - sizes), sizes)
        ranks = np.repeat(holders, sizes)
        order = np.lexsort((ranks, np.repeat(columns, sizes), planes))
        ranks = ranks[order]
        counts = np.concatenate(counted).astype(np.int64)[order]
        streams[name] = int(counts.sum()), dtypes[0]
        if name in shares:
            starts = (np.cumsum(counts) - counts)[ranks == world.rank]
            pieces += _runs(name, starts, shares[name].counts, PIECE_BYTES // shares[name].dtype.itemsize)
    return streams, pieces


def _runs(name: str, starts: np.ndarray, counts: np.ndarray, most: int) -> Iterator[Piece]:
    """Joins neighbouring planes that follow one another in the stream."""
    breaks = (starts[1:] != (starts + counts)[:-1]) | (np.diff(starts // most) != 0)
    ends = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(starts)]
    for first, last in pairwise(ends):
        if count := int(counts[first:last].sum()):
            yield Piece(name, first, last, int(starts[first]), count)
