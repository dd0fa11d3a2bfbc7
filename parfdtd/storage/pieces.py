"""Flat datasets that all ranks write and read in pieces, each with a checksum."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash

from parfdtd.parallel.world import World
from parfdtd.storage.target import reason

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


def checksum(values: Any) -> int:
    return xxhash.xxh3_64_intdigest(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)


def cut(world: World, shares: Mapping[str, Share]) -> tuple[dict[str, tuple[int, str]], list[Piece]]:
    """Each stream's length and type, and this rank's pieces. Every rank must call."""
    told = world.allgather({name: (s.plane, s.column, s.dtype.str, s.counts) for name, s in shares.items()})
    streams = {}
    pieces: list[Piece] = []
    for name in sorted({name for own in told for name in own}):
        parts = {rank: own[name] for rank, own in enumerate(told) if name in own}
        table = np.hstack(
            [
                np.broadcast_arrays(plane + np.arange(len(counts)), column, rank, counts)
                for rank, (plane, column, _, counts) in parts.items()
            ]
        ).astype(np.int64)
        _, _, ranks, counts = table[:, np.lexsort(table[2::-1])]
        streams[name] = int(counts.sum()), next(iter(parts.values()))[2]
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


def read_at(descriptor: int, offset: int, count: int, dtype: Any = np.uint8) -> np.ndarray:
    values = np.empty(count, dtype)
    rest = values.view(np.uint8).data
    while len(rest):
        if not (done := os.preadv(descriptor, [rest], offset + values.nbytes - len(rest))):
            raise EOFError
        rest = rest[done:]
    return values


def write_at(descriptor: int, offset: int, values: np.ndarray) -> None:
    rest = np.ascontiguousarray(values).view(np.uint8).data
    while len(rest):
        rest = rest[os.pwrite(descriptor, rest, offset + values.nbytes - len(rest)) :]


def write_together(world: World, path: Path, blocks: Iterator[tuple[int, np.ndarray]], count: int) -> str | None:
    """Writes this rank's `count` blocks at their byte offsets, and syncs. Every rank must call.

    Returns, on all ranks, why some rank failed, if one did.
    """
    failure, nothing = None, (0, np.zeros(0, np.uint8))
    descriptor, file = os.open(path, os.O_RDWR), None
    if world.size > 1:
        from mpi4py import MPI

        file, status = MPI.File.Open(world.comm, str(path), MPI.MODE_RDWR), MPI.Status()
    for _ in range(world.most(count)):
        offset, values = nothing if failure else next(blocks, nothing)
        try:
            if file is None:
                write_at(descriptor, offset, values)
            else:
                file.Write_at_all(offset, values.view(np.uint8), status)
                if values.size and status.Get_count() < values.nbytes:
                    failure = "a write was cut short"
        except (OSError, RuntimeError) as error:
            failure = reason(error)
        # This starts the disk on it while the next is made ready.
        with suppress(AttributeError, OSError):
            if values.size:
                os.posix_fadvise(descriptor, offset, values.nbytes, os.POSIX_FADV_DONTNEED)
    for close in [lambda: os.fsync(descriptor)] if file is None else [file.Sync, file.Close]:
        try:
            close()
        except (OSError, RuntimeError) as error:
            failure = failure or reason(error)
    os.close(descriptor)
    return next(filter(None, world.allgather(failure)), None)
