"""Keeps what the rays have found in one field's cut cells, for the rasters that meet those cells again."""

from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.raster.fill_fractions import Mixtures, Raster
from parfdtd.engine.piecewise import unravel


class MeasuredCells:
    """A cell's mixture is the same in any raster. `shape` is the whole grid's, in the rasters' order."""

    def __init__(self, shape: Sequence[int]) -> None:
        self._shape = shape
        self._parts: list[tuple[np.ndarray, np.ndarray, Mixtures]] = []  # rising names, and their rows in the mixtures

    def _names(self, raster: Raster, indices: Sequence[np.ndarray]) -> np.ndarray:
        names = np.zeros(len(raster.cut), np.int64)
        for size, along, places in zip(self._shape, indices, unravel(raster.cut, raster.shape), strict=True):
            names = names * (size + 1) + along[places]
        return names

    def mixtures(self, raster: Raster, indices: Sequence[np.ndarray]) -> Mixtures:
        """As `Raster.mixtures`, for one whose cells have these stored indices along its three axes."""
        if not len(raster.cut):
            return raster.mixtures()
        names = self._names(raster, indices)
        missing = np.arange(len(names))
        pieces = []
        for known, rows, mixtures in self._parts:
            if len(missing) and known[0] <= names.max() and names.min() <= known[-1]:
                places = np.minimum(np.searchsorted(known, names[missing]), len(known) - 1)
                is_known = known[places] == names[missing]
                pieces.append((missing[is_known], mixtures.take(rows[places[is_known]])))
                missing = missing[~is_known]
        if len(missing):
            mixtures = raster.mixtures(chosen=missing)
            rows = np.argsort(names[missing], kind="stable")
            self._parts.append((names[missing][rows], rows, mixtures))
            pieces.append((missing, mixtures))
        return Mixtures.merged(pieces)
