"""Writing boxes of contiguous datasets, from one rank or from many."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from parfdtd.parallel.world import World
from parfdtd.storage.data import Volume
from parfdtd.storage.drafts import Draft
from parfdtd.storage.hdf5 import open_to_write
from parfdtd.storage.shared import SharedFile, read_at, write_at

if TYPE_CHECKING:
    from mpi4py import MPI

PIECE_BYTES = 1 << 28  # far below MPI's 2 GiB limit on one call, and small enough to copy

Box = tuple[slice, ...]


def box_at(start: tuple[int, ...], shape: tuple[int, ...]) -> Box:
    return tuple(slice(first, first + count) for first, count in zip(start, shape, strict=True))


def pieces(shape: tuple[int, ...], itemsize: int) -> Iterator[Box]:
    """Boxes of at most PIECE_BYTES that cover an array, in its order in memory. An empty array has none."""
    if 0 in shape:
        return
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) * itemsize <= PIECE_BYTES)
    inner = shape[axis + 1 :]
    step = PIECE_BYTES // (math.prod(inner) * itemsize)
    for outer in np.ndindex(*shape[:axis]):
        for first in range(0, shape[axis], step):
            count = min(step, shape[axis] - first)
            yield box_at((*outer, first, *[0] * len(inner)), (*[1] * axis, count, *inner))


class SerialBoxes:
    """One rank's writes, through h5py."""

    def __init__(self, draft: Draft) -> None:
        self._file = open_to_write(draft.path, "r+")

    def flush(self) -> None:
        self._file.flush()

    def read_bytes(self, offset: int, count: int) -> np.ndarray:
        return read_at(self._file.id.get_vfd_handle(), offset, count)

    def write_bytes(self, offset: int, values: np.ndarray) -> None:
        """Only before any box is written, since HDF5 may then hold some of the file in memory."""
        write_at(self._file.id.get_vfd_handle(), offset, values)

    def write(self, name: str, volume: Volume, start: tuple[int, ...], values: np.ndarray) -> None:
        if values.size:
            self._file[name][box_at(start, values.shape)] = values

    def close(self) -> None:
        self._file.close()

    abandon = close


class CollectiveBoxes:
    """All ranks' writes, by MPI-IO at each dataset's offset in the file. Every rank must call all but `abandon`."""

    def __init__(self, world: World, draft: Draft, offsets: dict[str, int]) -> None:
        self._comm = world.comm
        self._offsets = offsets
        self._shared = SharedFile(world, draft)
        assert self._shared.mpi is not None
        self._file = self._shared.mpi

    def write(self, name: str, volume: Volume, start: tuple[int, ...], values: np.ndarray) -> None:
        from mpi4py import MPI

        itemsize = np.dtype(volume.dtype).itemsize
        boxes = list(pieces(values.shape, itemsize))
        rounds = self._comm.allreduce(len(boxes), MPI.MAX)
        element = MPI.BYTE.Create_contiguous(itemsize)
        for box in boxes:
            piece = np.ascontiguousarray(values[box], volume.dtype)
            corner = [first + part.start for first, part in zip(start, box, strict=True)]
            view = element.Create_subarray(volume.shape, piece.shape, corner).Commit()
            self._write_all(self._offsets[name], view, piece)
            view.Free()
        for _ in range(rounds - len(boxes)):
            self._write_all(self._offsets[name], MPI.BYTE, np.empty(0))
        element.Free()

    def flush(self) -> None:
        """After it, each rank can read and write any bytes, alone."""
        self._file.Set_view(0)
        self._shared.sync()
        self._file.Sync()  # MPI asks for a second, after all have done their first

    def read_bytes(self, offset: int, count: int) -> np.ndarray:
        return self._shared.read(offset, count)

    def write_bytes(self, offset: int, values: np.ndarray) -> None:
        self._shared.write(offset, values)

    def _write_all(self, offset: int, view: "MPI.Datatype", piece: np.ndarray) -> None:
        from mpi4py import MPI

        self._file.Set_view(offset, MPI.BYTE, view)
        self._file.Write_all([piece, MPI.BYTE], status := MPI.Status())
        if piece.size and status.Get_count() < piece.nbytes:
            raise OSError("a write was cut short")

    def close(self) -> None:
        self._shared.close()

    def abandon(self) -> None:
        self._shared.abandon()
