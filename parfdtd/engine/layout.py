"""Where a block's field values lie in memory.

The engine names its axes i, j and k, and `order` says which of x, y and z each one is. A row runs along k and holds
its fields one after another, each padded to whole vectors. One ghost row lies beyond each end of i and j. Rows are
stored from the highest index down, which is the order in which a sweep visits them.

A field at index n lies on node n, or half a cell above it where it is staggered: E along its own axis, and H along
the other two. H is stored times the impedance of free space.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parfdtd.engine import host

Index = tuple[int, int, int]


def is_staggered(field: int, axis: int) -> bool:
    return (field % 3 == axis) == (field < 3)


def aligned_zeros(count: int, dtype: Any) -> np.ndarray:
    spare = 64 // np.dtype(dtype).itemsize
    raw = np.zeros(count + spare, dtype)
    return raw[-raw.ctypes.data % 64 // raw.itemsize :][:count]


def best_order(shape: Index, dimensions: int) -> Index:
    """Rows long enough to pay for their padding and short enough to tile; slabs across the longest other axis.

    This depends on neither the host nor the number of ranks, because the order decides how sums are rounded.
    """

    def cost(axis: int) -> float:
        n = shape[axis]
        return (-(-n // 16) * 16 + 32) / n * (1 + n / 2000)

    k = min(reversed(range(dimensions)), key=cost)
    i, j = sorted((axis for axis in range(3) if axis != k), key=lambda axis: -shape[axis])
    return i, j, k


@dataclass(frozen=True)
class Layout:
    shape: Index  # along x, y and z; 1 along an axis that the model lacks
    order: Index
    dimensions: int
    fields: tuple[int, ...]  # all six, or the three of one polarization in 1D and 2D
    dtype: Any
    walled: bool = False  # rows end on conductors at both ends

    @cached_property
    def lanes(self) -> int:
        return host.vector_bytes() // np.dtype(self.dtype).itemsize

    @cached_property
    def extent(self) -> Index:
        """The shape along i, j and k."""
        i, j, k = (self.shape[axis] for axis in self.order)
        return i, j, k

    @property
    def handedness(self) -> int:
        """1 if i, j and k are right-handed, and otherwise -1."""
        return 1 if (self.order[1] - self.order[0]) % 3 == 1 else -1

    @cached_property
    def vectors(self) -> int:
        return -(-self.extent[2] // self.lanes)

    @cached_property
    def length(self) -> int:
        """The values of one field in a row that are updated, padding included."""
        return self.vectors * self.lanes

    @cached_property
    def pitch(self) -> int:
        """The distance between fields in a row.

        Each field needs a ghost value at either end, except in 3D between conductors. There the value past the end of
        a tangential E is the first of the next field, which `offset` makes one that vanishes on the conductor.
        """
        if self.walled and self.dimensions == 3:
            return self.length
        return -(-(self.extent[2] + 2) // self.lanes) * self.lanes

    @cached_property
    def strides(self) -> Index:
        """Along i, j and k. Zero along an axis that the model lacks, so that differences along it vanish."""
        row = len(self.fields) * self.pitch
        if self.dimensions == 3:
            return -row * (self.extent[1] + 2), -row, 1
        return -row * (self.dimensions - 1), 0, 1

    @cached_property
    def origin(self) -> int:
        return self.lanes - self.extent[0] * self.strides[0] - self.extent[1] * self.strides[1]

    @cached_property
    def size(self) -> int:
        return self.origin - self.strides[0] - self.strides[1] + len(self.fields) * self.pitch + self.lanes

    def component(self, field: int) -> int:
        """Which of i, j and k the field points along."""
        return self.order.index(field % 3)

    def offset(self, field: int) -> int:
        """Where a field starts in its row."""
        return sorted(self.fields, key=lambda f: (f // 3, (self.component(f) + 1) % 3)).index(field) * self.pitch

    def locate(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row number and k of each of (n, 3) indices along x, y and z."""
        i, j, k = (cells[:, axis].astype(np.int64) for axis in self.order)
        return i * self.extent[1] + j, k

    def view(self, values: np.ndarray, field: int, ghosts: bool = False) -> np.ndarray:
        """One field, indexed along x, y and z. With ghosts, every axis has one more entry at each end."""
        start = self.origin + self.offset(field) - ghosts * sum(self.strides)
        shape = [n + 2 * ghosts for n in self.extent]
        strides = [stride * values.itemsize for stride in self.strides]
        return np.lib.stride_tricks.as_strided(values[start:], shape, strides).transpose(np.argsort(self.order))
