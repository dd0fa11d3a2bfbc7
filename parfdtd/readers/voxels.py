"""Reads a part of an HDF5 dataset of labels."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.hdf5 import open_for
from parfdtd.schema.base import show, suggest

if TYPE_CHECKING:
    import h5py

_VOXELS_AT_A_TIME = 2**21
_MOST_PLANES = 2  # along an axis that the grid lacks, as gprMax saves a 2D model


class VoxelFile:
    """The file is open only while it is read. `place` is how messages name the object."""

    def __init__(self, path: str, name: str, dimensions: int, place: str) -> None:
        self._path = path
        self._name = name
        self._dimensions = dimensions
        self.place = place
        self._given = f"{place}.dataset = {show(name)}"
        with self._dataset() as dataset:
            self._kept = self._axes_of(dataset.shape)
            self._spare = [axis for axis in range(dataset.ndim) if axis not in self._kept]
            self.counts = (*(dataset.shape[axis] for axis in self._kept), 1, 1)[:3]

    def _axes_of(self, shape: tuple[int, ...]) -> list[int]:
        """Those of the dataset that are the grid's. The shortest others are spare, and among equals the last."""
        by_length = sorted(range(len(shape)), key=lambda axis: -max(shape[axis], _MOST_PLANES))
        if len(shape) < self._dimensions or any(shape[axis] > _MOST_PLANES for axis in by_length[self._dimensions :]):
            raise InputError(
                f"{self._given}: it has the shape {shape}; give whole numbers along {self._dimensions} axes, and"
                f" at most {_MOST_PLANES} equal planes along any other"
            )
        return sorted(by_length[: self._dimensions])

    def _block(self, dataset: "h5py.Dataset", slab: Sequence[slice]) -> np.ndarray:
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
    def _dataset(self) -> Iterator["h5py.Dataset"]:
        import h5py

        path, name = self._path, self._name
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

    def read(self, needed: Sequence[np.ndarray], known: np.ndarray, values: np.ndarray) -> np.ndarray:
        """At all combinations of rising indices along x, y and z, the value that goes with each voxel's label.

        The `known` labels are rising, and any other is refused.
        """
        result = np.empty([len(indices) for indices in needed], values.dtype)
        spans = [np.split(np.arange(len(indices)), np.flatnonzero(np.diff(indices) > 1) + 1) for indices in needed]
        planes = max(1, _VOXELS_AT_A_TIME // result[0].size)
        spans[0] = [span[first : first + planes] for span in spans[0] for first in range(0, len(span), planes)]
        with self._dataset() as dataset:
            for block in product(*spans):
                slab = [
                    slice(indices[span[0]], indices[span[-1]] + 1) for indices, span in zip(needed, block, strict=True)
                ]
                labels = self._block(dataset, slab).reshape([len(span) for span in block])
                which = np.minimum(np.searchsorted(known, labels), len(known) - 1)
                if (unlisted := known[which] != labels).any():
                    at = np.unravel_index(unlisted.argmax(), labels.shape)
                    index = [int(i + span.start) for i, span in zip(at, slab, strict=True)][: self._dimensions]
                    raise InputError(
                        f"{self.place}.labels: voxel {index} has the label {labels[at] + 0}, which is not listed;"
                        " give it a material"
                    )
                result[tuple(slice(span[0], span[-1] + 1) for span in block)] = values[which]
        return result
