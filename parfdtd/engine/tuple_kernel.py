"""Kernels that are called often with records of arrays, as those of the raster are."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parfdtd.engine.jit import Kernel


def _kind(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


class TupleKernel(Kernel):
    """For arguments that are named tuples of arrays, whose types Numba is slow to find on every call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._entries: dict[object, Callable[..., Any]] = {}

    def __call__(self, *args: Any) -> Any:
        if (kind := _kind(args)) not in self._entries:
            self._entries[kind] = self.bind(*args)
        return self._entries[kind](*args)


def packed(ends: Sequence[np.ndarray]) -> np.ndarray:
    """(rows, n) arrays for each axis as one (axis, rows, n), for a kernel."""
    result = np.zeros((3, len(ends[0]), max(end.shape[1] for end in ends)), ends[0].dtype)
    for axis, end in enumerate(ends):
        result[axis, :, : end.shape[1]] = end
    return result
