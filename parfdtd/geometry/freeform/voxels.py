"""An HDF5 dataset of labels. A view reads only the voxels under its cells."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np

from parfdtd.engine.jit import inline
from parfdtd.engine.tuple_kernel import TupleKernel, packed
from parfdtd.errors import InputError
from parfdtd.geometry.freeform.base import AXIS, ONE, TWO, Freeform, Tracing, emit, own
from parfdtd.model import Voxels
from parfdtd.readers.hdf5 import open_for
from parfdtd.schema.base import show, suggest

_VOXELS_AT_A_TIME = 2**21
_MOST_PLANES = 2  # along an axis that the grid lacks, as gprMax saves a 2D model
_SLACK = 1e-6  # voxels


class Labels(Freeform):
    """Its parts are the distinct materials, in the order of `names`."""

    def __init__(self, shape: Voxels, place: str) -> None:
        self._shape, self.place, self._dimensions = shape, place, len(shape.min)
        self.names = list(dict.fromkeys(shape.labels.values()))
        table = {0: -1} | {label: self.names.index(name) for label, name in shape.labels.items()}
        self._labels, self._parts = np.array(sorted(table)), np.array([table[n] for n in sorted(table)], np.int16)
        self.share = 1 / len(self.names)
        self.size = np.array([*np.broadcast_to(shape.size, self._dimensions), 1, 1][:3], float)
        with self._dataset() as dataset:
            self._kept = self._axes_of(dataset.shape)
            self._spare = [axis for axis in range(dataset.ndim) if axis not in self._kept]
            self.counts = (*(dataset.shape[axis] for axis in self._kept), 1, 1)[:3]

    @property
    def _given(self) -> str:
        return f"{self.place}.dataset = {show(self._shape.dataset)}"

    def _axes_of(self, shape: tuple[int, ...]) -> list[int]:
        """Those of the dataset that are the grid's. The shortest others are spare, and among equals the last."""
        by_length = sorted(range(len(shape)), key=lambda axis: -max(shape[axis], _MOST_PLANES))
        if len(shape) < self._dimensions or any(shape[axis] > _MOST_PLANES for axis in by_length[self._dimensions :]):
            raise InputError(
                f"{self._given}: it has the shape {shape}; give whole numbers along {self._dimensions} axes, and"
                f" at most {_MOST_PLANES} equal planes along any other"
            )
        return sorted(by_length[: self._dimensions])

    def _block(self, dataset: Any, slab: Sequence[slice]) -> np.ndarray:
        """The labels in a slice of each of the grid's axes."""
        spans = dict(zip(self._kept, slab, strict=False))
        block = dataset[tuple(spans.get(axis, slice(None)) for axis in range(dataset.ndim))]
        first, *others = block.transpose(self._spare + self._kept).reshape(-1, *np.take(block.shape, self._kept))
        if not all(np.array_equal(first, other, equal_nan=True) for other in others):
            raise InputError(
                f"{self._given}: it has the shape {dataset.shape}, and its planes differ along the axis that a"
                f" {self._dimensions}D model lacks; save the one plane that is meant"
            )
        return first

    @contextmanager
    def _dataset(self) -> Iterator[Any]:
        import h5py

        path, name = self._shape.file, self._shape.dataset
        try:
            with open_for(path, name) as file:
                if not isinstance(dataset := file.get(name or "/"), h5py.Dataset):
                    names: list[str] = []
                    file.visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
                    remedy = suggest(name, names[:20]) if names else "it holds none at all"
                    raise InputError(f"{self._given}: the file has no such dataset; {remedy}")
                if dataset.dtype.kind not in "iubf" or not dataset.size:
                    raise InputError(
                        f"{self._given}: it holds {dataset.dtype} in the shape {dataset.shape}; give whole numbers"
                        f" along {self._dimensions} axes"
                    )
                yield dataset
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else "it is not HDF5, or it is damaged"
            raise InputError(f"{self.place}.file = {path!r}: cannot read it ({reason}); check the file") from None

    def read(self, needed: Sequence[np.ndarray]) -> np.ndarray:
        """The parts at all combinations of rising indices."""
        parts = np.empty([len(indices) for indices in needed], np.int16)
        runs = [np.split(np.arange(len(indices)), np.flatnonzero(np.diff(indices) > 1) + 1) for indices in needed]
        planes = max(1, _VOXELS_AT_A_TIME // parts[0].size)
        runs[0] = [run[first : first + planes] for run in runs[0] for first in range(0, len(run), planes)]
        with self._dataset() as dataset:
            for block in product(*runs):
                slab = [
                    slice(indices[run[0]], indices[run[-1]] + 1) for indices, run in zip(needed, block, strict=True)
                ]
                labels = self._block(dataset, slab).reshape([len(run) for run in block])
                which = np.minimum(np.searchsorted(self._labels, labels), len(self._labels) - 1)
                if (unlisted := self._labels[which] != labels).any():
                    at = np.unravel_index(unlisted.argmax(), labels.shape)
                    index = [int(i + span.start) for i, span in zip(at, slab, strict=True)][: self._dimensions]
                    raise InputError(
                        f"{self.place}.labels: voxel {index} has the label {labels[at] + 0}, which is not listed;"
                        " give it a material"
                    )
                parts[tuple(slice(run[0], run[-1] + 1) for run in block)] = self._parts[which]
        return parts

    def view(self, ends: Sequence[np.ndarray], ray: int) -> "_View":
        ranges, needed = [], []
        for (low, high), size, count in zip(ends, self.size, self.counts, strict=True):
            first = np.clip(np.floor(low / size + _SLACK), 0, count - 1).astype(np.int64)
            last = np.clip(np.ceil(high / size - _SLACK) - 1, first, count - 1).astype(np.int64)
            depth = np.bincount(first, minlength=count + 1) - np.bincount(last + 1, minlength=count + 1)
            needed.append(np.flatnonzero(np.cumsum(depth)))
            ranges.append(np.array([first, last, np.searchsorted(needed[-1], first) - first]))
        return _View(self.read(needed), ranges, self.size)


class _View:
    """`ranges` has, for each axis, the cells' first and last voxels, and what turns those into indices of `voxels`."""

    def __init__(self, voxels: np.ndarray, ranges: Sequence[np.ndarray], size: np.ndarray) -> None:
        self._given = voxels, packed(ranges), size, np.empty(3, np.int64)
        extremes = []
        for reduce in np.minimum, np.maximum:
            values = voxels
            for axis, (first, last, shift) in enumerate(ranges):
                result = values.take(first + shift, axis)
                for step in range(1, (last - first).max() + 1):
                    reduce(result, values.take(np.minimum(first + step, last) + shift, axis), out=result)
                values = result
            extremes.append(values)
        self.parts, self.cut = extremes[1], extremes[0] != extremes[1]

    def trace(self, work: Tracing) -> int:
        return _tracer(self._given, tuple(work))


@inline
def _index(ranges: Any, size: Any, axis: int, cell: int, position: float) -> int:
    voxel = min(max(np.floor(position / size[axis]), ranges[axis, 0, cell]), ranges[axis, 1, cell])
    return int(voxel) + ranges[axis, 2, cell]


def _trace(given: Any, work: Any) -> int:
    (voxels, ranges, size, at), (cells, spans, lines, frame, solids, chords, heads, used) = given, work
    for n in range(len(cells)):
        for line in range(spans[n, 0], spans[n, 1]):
            axis = int(lines[line, AXIS])
            b, c = (axis + 1) % 3, (axis + 2) % 3
            at[b] = _index(ranges, size, b, cells[n, b], own(frame, b, lines[line, ONE]))
            at[c] = _index(ranges, size, c, cells[n, c], own(frame, c, lines[line, TWO]))
            first, last = ranges[axis, 0, cells[n, axis]], ranges[axis, 1, cells[n, axis]]
            if used + last - first + 1 > len(chords):
                return -1
            start, before = -np.inf, -1
            for voxel in range(first, last + 2):
                at[axis] = voxel + ranges[axis, 2, cells[n, axis]]
                part = voxels[at[0], at[1], at[2]] if voxel <= last else -1
                if voxel > first and part != before:
                    stop = voxel * size[axis] if voxel <= last else np.inf
                    if before >= 0:
                        used = emit(chords, heads, used, line, frame, axis, solids[before], (start, stop, 1.0, 1.0))
                    start = stop
                before = part
    return used


_tracer = TupleKernel(_trace)
