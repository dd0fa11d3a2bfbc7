"""Where a block's field values lie in memory.

The engine names its axes i, j and k, and `order` says which of x, y and z each one is. A row lies along k and holds
its fields one after another, each padded to whole vectors. Ghost rows lie beyond each end of i and j. Rows are
stored from the highest index down, which is the order in which the kernel visits them.

A field at index n lies on node n, or half a cell above it: see `Component.is_staggered`. H is stored times the
impedance of free space.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from parfdtd.components import Component, Half, handedness
from parfdtd.engine import host

Index = tuple[int, int, int]

ALONG_I, ALONG_J, ALONG_K = range(3)
# The components of E in a row, and then those of H, come in this order. `Layout.pitch` depends on it.
STORAGE_ORDER = (ALONG_K, ALONG_I, ALONG_J)

# A tensor coupling links values so many indices apart.
TENSOR_REACH = 3

# For `best_order`, in cells. The last three are empirical. Changing any of them changes how results are rounded.
_WIDEST_VECTOR = 16  # AVX-512, in single precision
_ROW_OVERHEAD = 32  # the cost of starting a row
_FACE_OVERHEAD = 60  # and of crossing a ply's face
_DOUBLING_LENGTH = 2000  # the longer the rows, the fewer fit a tile; at this length a cell is taken to cost double


class Part(IntEnum):
    """What a row holds after its fields, for each one that anisotropic media couple; see `anisotropy`."""

    SITE = 0  # the field at the site that has the value's indices
    RIPPLE = 1
    OWN = 2


SPREAD_PARTS = Part.SITE, Part.RIPPLE  # these need ghosts, along their field's own axis alone


def is_staggered(field: int, axis: int) -> bool:
    return Component(field).is_staggered(axis)


def aligned_zeros(count: int, dtype: DTypeLike) -> np.ndarray:
    """They start on a cache line."""
    itemsize = np.dtype(dtype).itemsize
    raw = np.zeros(count + host.CACHE_LINE_BYTES // itemsize, dtype)
    skipped = -raw.ctypes.data % host.CACHE_LINE_BYTES // itemsize
    return raw[skipped : skipped + count]


def vectors_for(cells: int, lanes: int) -> int:
    """How many it takes to hold so many cells."""
    return -(-cells // lanes)


def best_order(shape: Index, dimensions: int, faces: Index = (0, 0, 0)) -> Index:
    """Rows long enough to pay for their padding and short enough to tile; slabs across the longest other axis.

    This depends on neither the host nor the number of ranks, because the order decides how sums are rounded.
    `faces` counts those of anisotropic plies that a row along each axis would cross.
    """

    def cost(axis: int) -> float:
        cells = shape[axis]
        padded = vectors_for(cells, _WIDEST_VECTOR) * _WIDEST_VECTOR
        return (padded + _ROW_OVERHEAD + _FACE_OVERHEAD * faces[axis]) / cells * (1 + cells / _DOUBLING_LENGTH)

    k = min(reversed(range(dimensions)), key=cost)
    i, j = sorted((axis for axis in range(3) if axis != k), key=lambda axis: -shape[axis])
    return i, j, k


@dataclass(frozen=True)
class Layout:
    """Sizes and distances count values, not bytes. A `field` is a `Component`, or its number."""

    shape: Index  # along x, y and z; 1 along an axis that the model lacks
    order: Index
    dimensions: int
    fields: tuple[int, ...]  # all six, or the three of one polarization in 1D and 2D
    dtype: type[np.floating]
    walled: bool = False  # rows end on conductors at both ends
    reach: int = 1  # the values that a difference takes on each side: 1, 2 or 4
    turned: tuple[int, ...] = ()  # the fields that have `Part`s

    @property
    def in_wavefronts(self) -> bool:
        """Whether its half-steps are divided into jobs."""
        return self.reach > 1 or bool(self.turned)

    @property
    def ghosts(self) -> int:
        """How many lie beyond each end of an axis."""
        return 1 if self.reach == 1 else max(self.reach, TENSOR_REACH)

    @cached_property
    def lanes(self) -> int:
        """The values in one vector."""
        return host.vector_bytes() // np.dtype(self.dtype).itemsize

    @cached_property
    def extent(self) -> Index:
        """The shape along i, j and k."""
        i, j, k = (self.shape[axis] for axis in self.order)
        return i, j, k

    @property
    def handedness(self) -> int:
        """1 if i, j and k are right-handed, and otherwise -1."""
        return handedness(self.order[ALONG_I], self.order[ALONG_J])

    @property
    def polarizations(self) -> int:
        """2 with all six fields, and otherwise 1. Along any axis, a curl takes a difference of so many components."""
        return len(self.fields) // 3

    @cached_property
    def vectors(self) -> int:
        """In one field of a row."""
        return vectors_for(self.extent[ALONG_K], self.lanes)

    @cached_property
    def length(self) -> int:
        """The values of one field in a row that are updated, padding included."""
        return self.vectors * self.lanes

    @cached_property
    def pitch(self) -> int:
        """The distance between fields in a row.

        Each field needs ghosts at either end, except at a reach of 1 in 3D between conductors. There the value past the
        end of a tangential E is the first of the next field, which `STORAGE_ORDER` makes one that vanishes on the wall.
        """
        if self.walled and self.dimensions == 3 and not self.in_wavefronts:
            return self.length
        return vectors_for(self.extent[ALONG_K] + 2 * self.ghosts, self.lanes) * self.lanes

    @cached_property
    def row_size(self) -> int:
        return (len(self.fields) + len(Part) * len(self.turned)) * self.pitch

    @cached_property
    def strides(self) -> Index:
        """Along i, j and k. Zero along an axis that the model lacks, so that differences along it vanish."""
        if self.dimensions == 3:
            return -self.row_size * (self.extent[ALONG_J] + 2 * self.ghosts), -self.row_size, 1
        if self.dimensions == 2:
            return -self.row_size, 0, 1
        return 0, 0, 1

    @property
    def _spare(self) -> int:
        """The values before the highest ghost row, and after the lowest."""
        return (1 + vectors_for(self.ghosts - 1, self.lanes)) * self.lanes

    @cached_property
    def origin(self) -> int:
        """Where row (0, 0) starts."""
        to_highest = sum((self.extent[axis] + self.ghosts - 1) * self.strides[axis] for axis in (ALONG_I, ALONG_J))
        return self._spare - to_highest

    @cached_property
    def size(self) -> int:
        lowest_ghost = self.origin - self.ghosts * (self.strides[ALONG_I] + self.strides[ALONG_J])
        return lowest_ghost + self.row_size + self._spare

    def fields_of(self, half: Half) -> list[Component]:
        """Those of E or of H, in the order in which a row holds them."""
        possible = (Component.of(half, self.order[along]) for along in STORAGE_ORDER)
        return [field for field in possible if field in self.fields]

    def along(self, field: int) -> int:
        """Which of i, j and k the field points along."""
        return self.order.index(Component(field).axis)

    def offset(self, field: int, part: Part | None = None) -> int:
        """Where a field, or one of its parts, starts in its row."""
        if part is not None:
            return (len(self.fields) + len(Part) * self.turned.index(field) + part) * self.pitch
        stored = self.fields_of(Half.E) + self.fields_of(Half.H)
        return stored.index(Component(field)) * self.pitch

    def locate(self, field: int, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The half-row (see `tables`) and k of a field at each of (n, 3) indices along x, y and z."""
        i, j, k = (cells[:, axis].astype(np.int64) for axis in self.order)
        return half_row_of(i * self.extent[ALONG_J] + j, Component(field).half), k

    def view(self, values: np.ndarray, field: int, ghosts: bool = False, part: Part | None = None) -> np.ndarray:
        """One field, indexed along x, y and z. With ghosts, every axis has `self.ghosts` more at each end."""
        depth = self.ghosts if ghosts else 0
        start = self.origin + self.offset(field, part) - depth * sum(self.strides)
        shape = [n + 2 * depth for n in self.extent]
        strides = [stride * values.itemsize for stride in self.strides]
        return np.lib.stride_tricks.as_strided(values[start:], shape, strides).transpose(np.argsort(self.order))


def half_row_of(rows: np.ndarray, half: Half) -> np.ndarray:
    return len(Half) * rows + half
