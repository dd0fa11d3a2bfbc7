"""A few of a region's positions, with the window of cells around each. Walls and periodic faces are unfolded."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from parfdtd.components import Component
from parfdtd.discretize.grid.bloch import Bloch, bloch_factors
from parfdtd.discretize.grid.interpolation import interpolation_reach, lagrange
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.monitors.regions import along_axis, picked, weigh
from parfdtd.monitors.sar.least_squares import REACH, WindowRow, nearness
from parfdtd.monitors.sar.moments import AxisWeights, moments

SIDES = {1: 2**12, 2: 2**8, 3: 2**5}  # of a tile in cells, by the model's dimensions
_ROUNDING = 1e-6  # cells

TilePoints = tuple[np.ndarray, ...]  # indices among a tile's positions along x, y and z


class SampleRow(NamedTuple):
    """A row of samples, from the first of the first position's window to the last of the last one's."""

    stored: np.ndarray  # (sample,): the index at which the grid holds each
    signs: np.ndarray  # (sample,): see `Line.fold`
    first: int  # the first sample's index, before it is folded
    starts: np.ndarray  # (position,): the first sample of each window
    offsets: np.ndarray  # (position, sample in its window): in cells
    widths: np.ndarray  # (position,): of those cells

    @classmethod
    def of(cls, line: Line, positions: np.ndarray, staggered: bool, reach: int = REACH) -> "SampleRow":
        homes = line.index_below(positions)
        count = 2 * reach if staggered else 2 * reach + 1
        stored, signs = line.fold(np.arange(homes[0], homes[-1] + count) - reach, staggered)
        samples = line.position(homes[:, None] - reach + np.arange(count), staggered)
        widths = line.width(homes, False)
        offsets = (samples - positions[:, None]) / widths[:, None]
        return cls(np.minimum(stored, line.size - 1), signs, int(homes[0]) - reach, homes - homes[0], offsets, widths)


_ABSENT = SampleRow(np.zeros(1, int), np.ones(1), 0, np.zeros(1, int), np.zeros((1, 1)), np.ones(1))


class Windows:
    """One component's samples, or else the nodes, around all combinations of the positions. Arrays are (x, y, z)."""

    def __init__(
        self, mesh: Mesh, positions: Sequence[np.ndarray], field: Component | None = None, reach: int = REACH
    ) -> None:
        self._dimensions = mesh.dimensions
        self._interpolation_reach = interpolation_reach(mesh.lines[0])
        self.axes = [
            SampleRow.of(line, along, field is not None and field.is_staggered(axis), reach)
            for axis, (line, along) in enumerate(zip(mesh.lines, positions, strict=True))
        ] + [_ABSENT] * (3 - mesh.dimensions)
        self.distinct = [np.unique(axis.stored) for axis in self.axes]

    def boxes(self) -> Iterator[tuple[tuple[slice, ...], list[np.ndarray]]]:
        """The `distinct` indices in boxes for the raster: where each lies, and its ranges on the model's axes."""
        spans = [np.split(np.arange(len(i)), np.flatnonzero(np.diff(i) > 1) + 1) for i in self.distinct]
        for box in product(*spans):
            ranges = [indices[span] for indices, span in zip(self.distinct, box, strict=True)]
            yield tuple(slice(span[0], span[-1] + 1) for span in box), ranges[: self._dimensions]

    def unfold(self, values: np.ndarray, indices: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """At the samples, from (..., x, y, z) at the `distinct` indices or at others. Missing ones get any value."""
        places = [
            np.minimum(np.searchsorted(given, axis.stored), len(given) - 1)
            for axis, given in zip(self.axes, indices or self.distinct, strict=True)
        ]
        return picked(values, places)

    def signs(self, bloch: Bloch | None = None) -> np.ndarray:
        """With Bloch's phase, if there is one."""
        rows = enumerate(self.axes)
        x, y, z = np.ix_(
            *(row.signs * bloch_factors(bloch, n, row.first + np.arange(len(row.signs))) for n, row in rows)
        )
        return x * y * z

    def among(self, indices: Sequence[np.ndarray]) -> np.ndarray:
        """Which samples lie at combinations of these indices."""
        x, y, z = (np.isin(axis.stored, given) for axis, given in zip(self.axes, indices, strict=True))
        return x[:, None, None] & y[:, None] & z

    def around(self, values: np.ndarray, points: TilePoints) -> np.ndarray:
        """From a value at each sample, the points' windows as (point, x, y, z)."""
        windows = sliding_window_view(values, tuple(axis.offsets.shape[1] for axis in self.axes))
        return windows[tuple(axis.starts[chosen] for axis, chosen in zip(self.axes, points, strict=True))]

    def rows(self, points: TilePoints) -> list[WindowRow]:
        return [WindowRow(own.starts, own.offsets, own.widths, at) for own, at in zip(self.axes, points, strict=True)]

    def stacked_rows(self, points: TilePoints) -> list[WindowRow]:
        """For the windows of `around`, laid end to end along x."""
        numbers = np.arange(len(points[0]))
        strides = self.axes[0].offsets.shape[1], 0, 0
        return [
            WindowRow(numbers * stride, own.offsets[at], own.widths[at], numbers)
            for own, at, stride in zip(self.axes, points, strides, strict=True)
        ]

    def offsets(self, points: TilePoints) -> list[np.ndarray]:
        return [axis.offsets[chosen] for axis, chosen in zip(self.axes, points, strict=True)]

    def widths(self, points: TilePoints) -> np.ndarray:
        """Of the cells, as (point, axis)."""
        return np.column_stack([axis.widths[chosen] for axis, chosen in zip(self.axes, points, strict=True)])

    def greatest(self, values: np.ndarray) -> np.ndarray:
        """From a value at each sample, the greatest in each position's window."""
        for number, axis in enumerate(self.axes):
            parts = (along_axis(values, number, axis.starts + n) for n in range(axis.offsets.shape[1]))
            values = reduce(np.maximum, parts)
        return values

    def mean(self, values: np.ndarray, points: TilePoints) -> np.ndarray:
        """From a value at each sample, the mean in each point's window, weighted as a fit weighs it."""
        axes = [
            AxisWeights(axis.starts, nearness(axis.offsets)[:, None].copy(), np.ascontiguousarray(chosen))
            for axis, chosen in zip(self.axes, points, strict=True)
        ]
        return moments(values, axes, np.zeros((1, 3), int))[0]

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """From (n, the samples), (n, the positions), with as many samples as the grid's own interpolation takes."""
        width = 2 * self._interpolation_reach
        for number, axis in enumerate(self.axes[: self._dimensions]):
            below = (axis.offsets < _ROUNDING).sum(axis=1)
            chosen = np.minimum(below - width // 2, axis.offsets.shape[1] - width)[:, None] + np.arange(width)
            weights = lagrange(np.take_along_axis(axis.offsets, chosen, axis=1), np.zeros(len(chosen)))
            values = weigh(values, 1 + number, axis.starts[:, None] + chosen, weights)
        return values


def tiles_of(mesh: Mesh, positions: Sequence[np.ndarray]) -> Iterator[tuple[slice, ...]]:
    """Ranges of the positions along the model's axes."""
    ranges = []
    for line, along in zip(mesh.lines, positions, strict=True):
        homes = line.index_below(along)
        starts = np.flatnonzero(np.diff((homes - homes[:1]) // SIDES[mesh.dimensions], prepend=-1)).tolist()
        ranges.append([slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(along)], strict=False)])
    return product(*ranges)
