"""HDF5 datasets that xarray reads only where they are indexed."""

from typing import Any

import h5py
import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

EAGER_BYTES = 1 << 23  # datasets up to this size are read at once, and outlive the file


def read(dataset: h5py.Dataset) -> np.ndarray | indexing.MemoryCachedArray:
    """The data of an xarray variable."""
    if h5py.check_string_dtype(dataset.dtype):
        return dataset.asstr()[...]
    if dataset.nbytes <= EAGER_BYTES:
        return dataset[...]
    on_disk: Any = indexing.LazilyIndexedArray(_OnDisk(dataset))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(on_disk))


class _OnDisk(BackendArray):
    def __init__(self, dataset: h5py.Dataset) -> None:
        self.shape = dataset.shape
        self.dtype = dataset.dtype
        self._dataset = dataset
        self._place = f"{dataset.name} of {dataset.file.filename}"

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def __deepcopy__(self, memo: dict) -> "_OnDisk":
        return self

    def _read(self, key: tuple) -> np.ndarray:
        if not self._dataset:
            raise ValueError(f"Cannot read {self._place}: the file is closed. Call .load() before closing it.")
        return np.asarray(self._dataset[key])
