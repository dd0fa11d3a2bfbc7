"""Run-length encoded arrays over a block's cells: spans of equal values, so that work grows only with the surfaces."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike


class Piecewise(NDArrayOperatorsMixin):
    """The flattened array has `values[n]` from `starts[n]` on. The starts rise strictly from zero.

    Arithmetic with numbers and with others of its kind keeps this form. Any other use expands it.
    """

    def __init__(self, shape: Sequence[int], starts: np.ndarray, values: np.ndarray) -> None:
        self.shape = tuple(shape)
        self.size = math.prod(shape)
        self.starts = starts
        self.values = values

    @classmethod
    def of(cls, values: "Piecewise | np.ndarray | float", shape: Sequence[int]) -> "Piecewise":
        if isinstance(values, Piecewise):
            return values
        flat = np.ravel(values)
        starts = np.flatnonzero(changes(flat))
        return cls(shape, starts, flat[starts])

    @property
    def lengths(self) -> np.ndarray:
        return np.append(self.starts[1:], self.size) - self.starts

    def holding(self, values: np.ndarray) -> "Piecewise":
        """The same spans with other values."""
        return Piecewise(self.shape, self.starts, values)

    def joined(self) -> "Piecewise":
        """With equal neighbours as one span."""
        kept = np.flatnonzero(changes(self.values))
        return Piecewise(self.shape, self.starts[kept], self.values[kept])

    def at(self, cells: np.ndarray) -> np.ndarray:
        """The values at flat indices."""
        return self.values[np.searchsorted(self.starts, cells, "right") - 1]

    def nonzero(self) -> np.ndarray:
        """The flat indices."""
        chosen = np.flatnonzero(self.values)
        return ranges(self.starts[chosen], self.lengths[chosen])

    def broken_at(self, cells: np.ndarray) -> "Piecewise":
        """With spans that start at these flat indices too."""
        starts = np.sort(np.concatenate([self.starts, cells[cells < self.size]]), kind="stable")
        starts = starts[changes(starts)]
        return Piecewise(self.shape, starts, self.at(starts))

    def isolating(self, cells: np.ndarray) -> tuple["Piecewise", np.ndarray]:
        """A copy in which each of these cells is a span, and the numbers of those spans."""
        result = self.broken_at(np.concatenate([cells, cells + 1]))
        return result, np.searchsorted(result.starts, cells)

    def planes(self, first: int, last: int) -> "Piecewise":
        """A range of the first axis."""
        start, stop = (index * (self.size // self.shape[0]) for index in (first, last))
        spans = slice(np.searchsorted(self.starts, start, "right") - 1, np.searchsorted(self.starts, stop))
        return Piecewise((last - first, *self.shape[1:]), np.maximum(self.starts[spans] - start, 0), self.values[spans])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(np.repeat(self.values, self.lengths).reshape(self.shape), dtype)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: ArrayLike, **options: object
    ) -> "Piecewise | np.ndarray":
        own = [value for value in inputs if isinstance(value, Piecewise)]
        if method != "__call__" or options or any(isinstance(value, np.ndarray) and value.ndim for value in inputs):
            return getattr(ufunc, method)(*(np.asarray(value) for value in inputs), **options)
        if len(own) == 1 or own[0].starts is own[1].starts:
            return self.holding(ufunc(*(value.values if isinstance(value, Piecewise) else value for value in inputs)))
        # Merge the two lists of starts, and count how many of each have come by each distinct start.
        one, two = own
        starts = np.concatenate([one.starts, two.starts])
        order = np.argsort(starts, kind="stable")
        starts = starts[order]
        last = np.flatnonzero(np.append(starts[1:] != starts[:-1], True))
        in_one = np.cumsum(order < len(one.starts))[last]
        return Piecewise(self.shape, starts[last], ufunc(one.values[in_one - 1], two.values[last - in_one]))


def changes(values: np.ndarray) -> np.ndarray:
    """Whether each differs from the one before."""
    result = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=result[1:])
    return result


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Many ranges of whole numbers, one after another."""
    return np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)


def unravel(cells: np.ndarray, shape: Sequence[int]) -> list[np.ndarray]:
    """As `np.unravel_index`, which is several times slower."""
    indices: list[np.ndarray] = []
    for count in reversed(shape[1:]):
        rest = cells // count
        indices.insert(0, cells - rest * count)
        cells = rest
    return [cells, *indices]
