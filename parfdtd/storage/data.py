"""What monitors hand over to be stored."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Array:
    """A small dataset, held by rank 0. One whose only dimension is its own name is an axis of its group."""

    values: np.ndarray
    dims: tuple[str, ...]
    units: str


@dataclass(frozen=True)
class Volume:
    """A large dataset, which all ranks write box by box and none holds whole."""

    shape: tuple[int, ...]
    dtype: DTypeLike
    dims: tuple[str, ...]
    units: str

    @property
    def nbytes(self) -> int:
        return math.prod(map(int, self.shape)) * np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class Group:
    """One monitor's arrays, by name, and its attributes."""

    arrays: dict[str, Array]
    attributes: dict[str, Any] = field(default_factory=dict)
