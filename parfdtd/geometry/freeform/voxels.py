"""An HDF5 dataset of labels. A view reads only the voxels under its cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.packing import packed
from parfdtd.geometry.freeform.base import AXIS, NO_ROOM, ONE, TWO, Freeform, Tracing, emit, own
from parfdtd.model import Voxels
from parfdtd.readers.voxels import VoxelFile

_SLACK = 1e-6  # voxels
_FIRST, _LAST, _SHIFT = range(3)  # a cell's first and last voxels, and what turns those into indices of what was read


class Labels(Freeform):
    """Its parts are the distinct materials, in the order of `names`."""

    def __init__(self, shape: Voxels, place: str) -> None:
        dimensions = len(shape.min)
        self.place = place
        self.names = list(dict.fromkeys(shape.labels.values()))
        self.share = 1 / len(self.names)
        self.size = np.array([*np.broadcast_to(shape.size, dimensions), 1, 1][:3], float)
        parts = {0: -1} | {label: self.names.index(name) for label, name in shape.labels.items()}
        self._labels = np.array(sorted(parts))
        self._parts = np.array([parts[label] for label in sorted(parts)], np.int16)
        self._file = VoxelFile(shape.file, shape.dataset, dimensions, place)
        self.counts = self._file.counts

    def read(self, needed: Sequence[np.ndarray]) -> np.ndarray:
        """The parts at all combinations of rising indices."""
        return self._file.read(needed, self._labels, self._parts)

    def view(self, ends: Sequence[np.ndarray], column_axis: int) -> "_VoxelView":
        ranges, needed = [], []
        for (low, high), size, count in zip(ends, self.size, self.counts, strict=True):
            first = np.clip(np.floor(low / size + _SLACK), 0, count - 1).astype(np.int64)
            last = np.clip(np.ceil(high / size - _SLACK) - 1, first, count - 1).astype(np.int64)
            depth = np.bincount(first, minlength=count + 1) - np.bincount(last + 1, minlength=count + 1)
            needed.append(np.flatnonzero(np.cumsum(depth)))
            ranges.append(np.array([first, last, np.searchsorted(needed[-1], first) - first]))
        return _VoxelView(self.read(needed), ranges, self.size)


class _VoxelBlock(NamedTuple):
    parts: np.ndarray  # of the voxels that were read
    ranges: np.ndarray  # (axis, [_FIRST, _LAST, _SHIFT], cell)
    size: np.ndarray
    at: np.ndarray  # scratch: an index of `parts`


class _VoxelView:
    def __init__(self, voxels: np.ndarray, ranges: Sequence[np.ndarray], size: np.ndarray) -> None:
        self._block = _VoxelBlock(voxels, packed(ranges), size, np.empty(3, np.int64))
        extremes = []
        for reduce in np.minimum, np.maximum:
            values = voxels
            for axis, (first, last, shift) in enumerate(ranges):
                result = values.take(first + shift, axis)
                for step in range(1, (last - first).max() + 1):
                    reduce(result, values.take(np.minimum(first + step, last) + shift, axis), out=result)
                values = result
            extremes.append(values)
        least, self.parts = extremes
        self.cut = least != self.parts

    def trace(self, work: Tracing) -> int:
        return _tracer(self._block, work)


@inline
def _index(ranges: np.ndarray, size: np.ndarray, axis: int, cell: int, position: float) -> int:
    voxel = min(max(np.floor(position / size[axis]), ranges[axis, _FIRST, cell]), ranges[axis, _LAST, cell])
    return int(voxel) + ranges[axis, _SHIFT, cell]


def _trace(block: _VoxelBlock, work: Tracing) -> int:
    voxels, ranges, size, at = block
    cells, spans, rays, frame = work.cells, work.spans, work.rays, work.frame
    used = work.used
    for n in range(len(cells)):
        for ray in range(spans[n, 0], spans[n, 1]):
            axis = int(rays[ray, AXIS])
            b, c = (axis + 1) % 3, (axis + 2) % 3
            at[b] = _index(ranges, size, b, cells[n, b], own(frame, b, rays[ray, ONE]))
            at[c] = _index(ranges, size, c, cells[n, c], own(frame, c, rays[ray, TWO]))
            first, last = ranges[axis, _FIRST, cells[n, axis]], ranges[axis, _LAST, cells[n, axis]]
            if used + last - first + 1 > len(work.chords):
                return NO_ROOM
            start = -np.inf
            before = -1  # the last voxel's part
            for voxel in range(first, last + 2):
                at[axis] = voxel + ranges[axis, _SHIFT, cells[n, axis]]
                part = voxels[at[0], at[1], at[2]] if voxel <= last else -1
                if voxel > first and part != before:
                    stop = voxel * size[axis] if voxel <= last else np.inf
                    if before >= 0:
                        used = emit(work, used, ray, axis, before, (start, stop, 1.0, 1.0))
                    start = stop
                before = part
    return used


_tracer = Kernel(_trace)
