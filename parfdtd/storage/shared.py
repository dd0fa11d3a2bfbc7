"""One file that all ranks have open, each sure that it is the one that rank 0 meant."""

import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from parfdtd.parallel.world import World
from parfdtd.storage.drafts import Draft
from parfdtd.storage.target import NotShared, reason

if TYPE_CHECKING:
    from mpi4py import MPI

NEW_NAME_SECONDS = 10.0  # how long a rank waits to see a file under a name that is new
OLD_NAME_SECONDS = 70.0  # and under one that has stood for another file, which NFS remembers for 60 s at most

# ROMIO's data sieving needs locks, and rewrites the bytes between a rank's own.
_HINTS = {"romio_ds_write": "disable"}


def read_at(descriptor: int, offset: int, count: int, dtype: DTypeLike = np.uint8) -> np.ndarray:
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


def _agree(world: World, failure: Exception | None) -> None:
    """Raises an OSError on every rank, if any has a failure."""
    if world.most(failure is not None):
        own = failure if failure is None or isinstance(failure, OSError) else OSError(reason(failure))
        raise next(filter(None, world.allgather(own)))


def _unseen(world: World, draft: Draft) -> NotShared:
    return NotShared(
        f"rank {world.rank}, on {socket.gethostname()}, does not see the same {draft.path} as rank 0."
        " Use a folder that all nodes share"
    )


def _try_to_open(draft: Draft, flags: int) -> int | None:
    with suppress(FileNotFoundError):
        descriptor = os.open(draft.path, flags)
        with suppress(OSError):
            if os.pread(descriptor, len(draft.mark), draft.offset) == draft.mark:
                return descriptor
        os.close(descriptor)
    return None


def open_together(world: World, draft: Draft, flags: int, patience: float) -> int:
    """Returns a descriptor. Every rank must call, and if one fails, all raise an OSError."""
    deadline = time.monotonic() + patience
    descriptor = None
    failure = None
    try:
        while (descriptor := _try_to_open(draft, flags)) is None:
            if time.monotonic() > deadline:
                raise _unseen(world, draft)
            time.sleep(0.1)
            with suppress(OSError):
                os.listdir(draft.path.parent)  # which makes an NFS client look its names up again
    except OSError as error:
        failure = error
    try:
        _agree(world, failure)
    except OSError:
        if descriptor is not None:
            os.close(descriptor)
        raise
    assert descriptor is not None
    return descriptor


class SharedFile:
    """A draft that all ranks write. Every rank must make one, and call `sync` and `close`.

    Several ranks go through MPI-IO, which knows how each file system keeps neighbours' writes apart.
    """

    def __init__(self, world: World, draft: Draft) -> None:
        self._world = world
        self._descriptor = open_together(world, draft, os.O_RDWR, NEW_NAME_SECONDS)
        self.mpi: MPI.File | None = None
        if world.size > 1:
            try:
                self._open_for_mpi(draft)
            except BaseException:
                self.abandon()
                raise

    def _open_for_mpi(self, draft: Draft) -> None:
        from mpi4py import MPI

        hints = MPI.Info.Create(_HINTS)
        self.mpi = MPI.File.Open(self._world.comm, str(draft.path), MPI.MODE_RDWR, hints)
        hints.Free()
        same = self.read(draft.offset, len(draft.mark)).tobytes() == draft.mark
        _agree(self._world, None if same else _unseen(self._world, draft))

    def read(self, offset: int, count: int) -> np.ndarray:
        if self.mpi is None:
            return read_at(self._descriptor, offset, count)
        values = np.zeros(count, np.uint8)
        self.mpi.Read_at(offset, values)
        return values

    def write(self, offset: int, values: np.ndarray) -> None:
        """By this rank alone. A collective write would rewrite all that lies between the ranks' stretches."""
        if self.mpi is None:
            write_at(self._descriptor, offset, values)
        else:
            from mpi4py import MPI

            self.mpi.Write_at(offset, values.view(np.uint8), status := MPI.Status())
            if status.Get_count() < values.nbytes:
                raise OSError("a write was cut short")
        if hasattr(os, "posix_fadvise"):  # this starts the disk on it while the next stretch is made ready
            with suppress(OSError):
                os.posix_fadvise(self._descriptor, offset, values.nbytes, os.POSIX_FADV_DONTNEED)

    def sync(self, failure: Exception | None = None) -> None:
        """Puts every rank's writes on the disk. All raise an OSError if one cannot, or brings a `failure`."""
        # Some MPI libraries sync on one rank alone, which leaves the other nodes' data in their memory.
        steps: list[Callable[[], None]] = [self.mpi.Sync] if self.mpi else []
        for step in [*steps, lambda: os.fsync(self._descriptor)]:
            try:
                step()
            except (OSError, RuntimeError) as error:
                failure = failure or error
        _agree(self._world, failure)

    def close(self, failure: Exception | None = None) -> None:
        """It syncs first."""
        try:
            self.sync(failure)
        finally:
            if self.mpi:
                with suppress(RuntimeError):  # the data are on the disk already, or the failure is known
                    self.mpi.Close()
            self.abandon()
        self._world.barrier()

    def abandon(self) -> None:
        """For a rank alone. Closing MPI's handle takes every rank, so that stays open until MPI ends."""
        if self._descriptor >= 0:
            descriptor = self._descriptor
            self._descriptor = -1
            os.close(descriptor)
