"""Averages of the materials' properties under a windowed sinc, at any place on the Yee cell.

A box average blurs a surface, and forgets where in its cell a thin layer lies. A sinc keeps both right for all the
waves that the grid carries. Lengths here are in cells, and node n is at n.

Each cut cell is measured in slices along each axis in turn, and taken as its mean plus the three profiles that those
give. That is exact for faces along the grid, where the slices end. For an oblique surface it leaves out only the mixed
moments within a cell.
"""

from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parfdtd.discretize.media.high_order.bricks import Brick
from parfdtd.discretize.raster.fill_fractions import Mixtures, Raster, total
from parfdtd.geometry.solids import FREEFORM, LINEAR, LOWER, SQUARE, UPPER

if TYPE_CHECKING:
    from scipy.sparse import csr_array

RADIUS = 3
_KAISER = 5.4  # the window's parameter. With it the kernel has no second moment, so it blurs only at fourth order
_TABLE_POINTS = 1024  # in a cell
_CURVED_SLICES = 8  # they blur a curved surface by 0.1% of an echo, on 15 cells a wavelength
_DIGITS = 8  # to which the slices' ends are rounded, in cells
_HAIR = 10.0**-_DIGITS
_KEPT_WEIGHTS = 256
_MOST_FACES = 16  # in one cell, beyond which the slices no longer end at each

Staggering = tuple[bool, ...]  # along x, y and z: whether a value lies half a cell above its node


@cache
def _sinc_table() -> tuple[np.ndarray, np.ndarray]:
    offsets = np.linspace(-RADIUS, RADIUS, 2 * RADIUS * _TABLE_POINTS + 1)
    middles = (offsets[1:] + offsets[:-1]) / 2
    integral = np.append(0, np.cumsum(np.sinc(middles) * np.i0(_KAISER * np.sqrt(1 - (middles / RADIUS) ** 2))))
    return offsets, integral / integral[-1]


def sinc_integral(offsets: np.ndarray) -> np.ndarray:
    """The weight of all that lies below each offset."""
    return np.interp(offsets, *_sinc_table())


def box_integral(offsets: np.ndarray) -> np.ndarray:
    return np.clip(offsets + 0.5, 0, 1)


def worst_overshoot() -> float:
    """Of the average beside a step, as a share of the step."""
    return float(-_sinc_table()[1].min())


def along_axis(weights: "csr_array", values: np.ndarray, axis: int) -> np.ndarray:
    """Sparse weights sum in a fixed order, which BLAS does not."""
    moved = np.moveaxis(values, axis, 0)
    return np.moveaxis((weights @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis)


class Profiles(NamedTuple):
    """One property of the materials, over a window's cells."""

    means: np.ndarray
    departures: dict[int, "csr_array"]  # from the mean, by axis: as (the cell and slice along it, the other two cells)
    variances: dict[int, np.ndarray]  # of those, in each cell
    filtered: dict[tuple[int, bool, int, bool], np.ndarray]  # the departures, by axis, staggering, margin and filter


@lru_cache(maxsize=_KEPT_WEIGHTS)
def _weights(
    first: int, marks: tuple[float, ...], mirrored: tuple[bool, ...], targets: tuple[float, ...], is_sinc: bool
) -> tuple["csr_array", "csr_array"]:
    """Of each cell from the `first` on, and of each slice, for each target. The bricks in a row share them."""
    from scipy.sparse import csr_array

    backward = np.array(mirrored)[:, None]
    ends = np.reshape(marks, (len(backward), -1))
    cells = first + np.arange(len(ends))
    offsets = cells[:, None] + np.where(backward, 1 - ends, ends) - np.array(targets)[:, None, None]
    slices = np.diff((sinc_integral if is_sinc else box_integral)(offsets)) * np.where(backward, -1, 1)
    return csr_array(slices.sum(axis=2)), csr_array(slices.reshape(len(targets), -1))


class Window:
    """The cells of a brick with its whole margin, past the grid's ends too, and what fills their slices."""

    def __init__(self, brick: Brick) -> None:
        self._brick = brick
        self._cells = brick.indices(brick.margin)
        lines = brick.media.mesh.lines
        self._ends = [line.cell(line.fold(own, True)[0], True) for line, own in zip(lines, self._cells, strict=True)]
        self._raster = Raster(brick.media.thin.scene, self._ends)
        self._whole = self._raster.filling[self._raster.solid]
        self._cut = np.unravel_index(self._raster.cut, self._raster.shape)
        self.is_uniform = not len(self._raster.cut) and not np.ptp(self._whole)
        self.axes = [axis for axis, varies in enumerate(brick.varies) if varies]
        self._marks = {axis: self._slice_ends(axis) for axis in self.axes if not self.is_uniform}
        self._slices = {axis: self._measure(axis, marks) for axis, marks in self._marks.items()}

    def _slice_ends(self, axis: int) -> np.ndarray:
        """As (cell, slice + 1) fractions of each cell from 0 to 1. Spare slices have no width."""
        solids = self._brick.media.thin.scene.solids[self._brick.near]
        curves = solids[:, SQUARE : LINEAR + 3].any() or (solids[:, FREEFORM] >= 0).any()
        even = np.linspace(0, 1, 1 + (_CURVED_SLICES if curves else 2))
        faces = np.unique(solids[:, [LOWER + axis, UPPER + axis]])
        lows, highs = self._ends[axis]
        firsts, lasts = np.asarray([faces.searchsorted(lows, "right"), faces.searchsorted(highs)])
        rows = {}  # of the cells that hold faces
        for cell in np.flatnonzero(np.less(firsts, lasts)).tolist():
            inside = (faces[firsts[cell] : lasts[cell]] - lows[cell]) / (highs[cell] - lows[cell])
            many = len(inside) > _MOST_FACES
            rows[cell] = (
                np.linspace(0, 1, _MOST_FACES + 1) if many else np.unique(np.append(even, inside).round(_DIGITS))
            )
        marks = np.ones((len(lows), max(map(len, [even, *rows.values()]))))
        marks[:, : len(even)] = even
        for cell, row in rows.items():
            marks[cell, : len(row)] = row
        return marks

    def _measure(self, axis: int, marks: np.ndarray) -> list[tuple[np.ndarray, Mixtures]]:
        """For each slice: the cut cells that have it, and what fills it in each.

        It is measured a hair inside its ends, or rounding would decide whether a face that lies on one is in it.
        """
        low, high = self._ends[axis]
        hairs = [_HAIR * np.diff(own, axis=0) * [[1], [-1]] for own in self._ends]
        found = []
        for start, stop in zip(marks.T[:-1], marks.T[1:], strict=True):
            ends = [*self._ends]
            ends[axis] = low + np.array([start, stop]) * (high - low)
            ends = [own + hair for own, hair in zip(ends, hairs, strict=True)]
            chosen = np.flatnonzero((stop - start > 3 * _HAIR)[self._cut[axis]])
            found.append((chosen, self._raster.mixtures(ends, chosen)))
        return found

    def extreme(self, values: np.ndarray, pick: np.ufunc) -> np.ndarray:
        """The least or the greatest of a value for each material, among those in each cell."""
        result = values[self._whole]
        cut = result[self._cut]
        for chosen, (materials, fractions, _) in (own for slices in self._slices.values() for own in slices):
            present = np.where(fractions > 0, values[materials], cut[chosen, None])
            cut[chosen] = pick(cut[chosen], pick.reduce(present, axis=1))
        result[self._cut] = cut
        return result

    def profiles(self, values: np.ndarray) -> Profiles:
        """From a value for each material."""
        from scipy.sparse import csr_array

        means = values[self._whole]
        cut_means = np.zeros(len(self._raster.cut))
        departures, variances = {}, {}
        for axis, slices in self._slices.items():
            by_slice = np.zeros((len(cut_means), len(slices)))
            for number, (chosen, (materials, fractions, _)) in enumerate(slices):
                by_slice[chosen, number] = total(fractions * values[materials])
            widths = np.diff(self._marks[axis])[self._cut[axis]]
            own_means = total(by_slice * widths)
            variances[axis] = np.zeros(means.shape)
            variances[axis][self._cut] = total((by_slice - own_means[:, None]) ** 2 * widths)
            cut_means += own_means / len(self._slices)

            others = [other for other in range(3) if other != axis]
            shape = [means.shape[other] for other in others]
            rows = np.add.outer(self._cut[axis] * len(slices), np.arange(len(slices)))
            columns = np.repeat(np.ravel_multi_index([self._cut[other] for other in others], shape), len(slices))
            entries = (by_slice - own_means[:, None]).ravel(), (rows.ravel(), columns)
            departures[axis] = csr_array(entries, (means.shape[axis] * len(slices), shape[0] * shape[1]))
        means[self._cut] = cut_means
        return Profiles(means, departures, variances, {})

    def _weights(self, axis: int, targets: np.ndarray, is_sinc: bool) -> tuple["csr_array", "csr_array"]:
        cells = self._cells[axis]
        arrays = self._marks[axis], self._brick.media.mesh.lines[axis].is_mirrored(cells), targets
        marks, mirrored, places = (tuple(own.ravel().tolist()) for own in arrays)
        return _weights(int(cells[0]), marks, mirrored, places, is_sinc)

    def averages(self, profiles: list[Profiles], place: Staggering, margin: int, is_sinc: bool) -> list[np.ndarray]:
        """At the brick's indices with a margin, under the sinc or else the cell's own box."""
        indices = self._brick.indices(margin)
        weights = {axis: self._weights(axis, indices[axis] + place[axis] / 2, is_sinc) for axis in self.axes}
        found = []
        for means, departures, _, filtered in profiles:
            # Each axis's departures join the sum at its turn, so they must first be filtered along the earlier ones.
            result = means
            for turn, axis in enumerate(self.axes):
                of_cells, of_slices = weights[axis]
                if (key := (axis, place[axis], margin, is_sinc)) not in filtered:
                    others = [count for other, count in enumerate(means.shape) if other != axis]
                    filtered[key] = np.moveaxis((of_slices @ departures[axis]).toarray().reshape(-1, *others), 0, axis)
                joining = filtered[key]
                for earlier in self.axes[:turn]:
                    joining = along_axis(weights[earlier][0], joining, earlier)
                result = along_axis(of_cells, result, axis) + joining
            found.append(result)
        return found
