"""Which materials fill a grid of cells."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.cut_cells import CLEARANCE, COLUMNS, FILLS, FIRST, INDEX, LAST, classify, survey
from parfdtd.discretize.raster.freeform_cells import Overlay
from parfdtd.discretize.raster.ray_casting import LINES, MOST_LINES, measure
from parfdtd.discretize.raster.spatial_index import Bins, bin_solids, index_ranges
from parfdtd.engine.piecewise import Piecewise, changes, unravel
from parfdtd.engine.tuple_kernel import packed
from parfdtd.geometry.solids import CONSTANT, FREEFORM, LOWER, SQUARE, Scene


class Mixtures(NamedTuple):
    """What fills the cells that a surface cuts. Each column is contiguous, which makes sums over a row fast."""

    materials: np.ndarray  # (cell, slot)
    fractions: np.ndarray  # (cell, slot), adding up to 1
    normals: np.ndarray  # (cell, [x, y, z]): the mean squared normal of its interfaces, or zeros


class Raster:
    """The cells are all combinations of the (2, n) `ends` given for each of the model's axes.

    Arrays over the cells have three axes, in `order`. `runs` holds the last solid that fills each cell, as an index
    into `filling`. Each of the `cut` cells is a run of its own, whose number is in `places`.
    """

    def __init__(self, scene: Scene, ends: Sequence[np.ndarray], order: Sequence[int] = (0, 1, 2)) -> None:
        self._margin = margin = (CLEARANCE + 2) * max(abs(end[1] - end[0]).max() for end in ends)
        near = scene.near([end.min() - margin for end in ends], [end.max() + margin for end in ends])
        self._order = list(order)
        columns = [group + axis for group in range(0, CONSTANT, 3) for axis in order] + [CONSTANT]
        self._solids = scene.solids.take(near, axis=0).take(columns, axis=1)
        self._is_freeform = scene.solids[near, FREEFORM] >= 0
        self._solids[self._is_freeform, LOWER : LOWER + 3] = np.inf  # which hides them from the kernels
        self.filling = scene.filling[np.append(near, -1)]
        self._ends = self._ordered(ends)
        self.shape = tuple(end.shape[1] for end in self._ends)

        self.runs, self.places, self._cut = self._classify()
        self._overlay = None
        if self._is_freeform.any():
            layers = np.full((3, self.runs.size), -1, np.int32)
            if len(self.places) or (self.runs.values >= 0).any():
                layers[FILLS] = np.ravel(self.runs)
                layers[:, self.runs.starts[self.places]] = self._cut[:, :INDEX].T
            self._overlay = Overlay(scene, near, self._ends, order, layers.reshape(3, *self.shape))
            self.runs, self.places, self._cut = self._collect(layers)
        self.cut = self.runs.starts[self.places]

    def _ordered(self, ends: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [np.asarray(ends[axis], float) if axis < len(ends) else np.zeros((2, 1)) for axis in self._order]

    def _classify(self) -> tuple[Piecewise, np.ndarray, np.ndarray]:
        if self._is_freeform.all():
            return Piecewise.of(-1, self.shape), np.zeros(0, np.int64), np.zeros((0, COLUMNS), np.int32)
        (planes, rows, width), room = self.shape, min(math.prod(self.shape), 2**18)
        given = self._solids, index_ranges(self._solids, self._ends), packed(self._ends), planes
        while True:
            scratch = np.empty((2, width)), np.empty((rows, 2), np.int64), np.full((rows, width, 3), -1, np.int32)
            runs, cut = np.empty((3, room), np.int64), np.empty((room, COLUMNS), np.int32)
            count, cuts = classify(*given, *scratch, runs, cut)
            if count:
                return Piecewise(self.shape, runs[0, :count], runs[1, :count]), runs[2, :cuts], cut[:cuts]
            room = min(math.prod(self.shape), 4 * room)

    def _collect(self, layers: np.ndarray) -> tuple[Piecewise, np.ndarray, np.ndarray]:
        """What `_classify` gives, from the (3, cell) layers."""
        cells, begins = np.flatnonzero(layers[LAST] > layers[FILLS]), changes(layers[FILLS])
        begins[cells] = begins[cells[cells < len(begins) - 1] + 1] = True
        starts, cut = np.flatnonzero(begins), np.empty((len(cells), COLUMNS), np.int32)
        cut.T[:INDEX], cut.T[INDEX:] = layers.take(cells, axis=1), unravel(cells, self.shape)
        cut[:, FIRST] = np.maximum(cut[:, FIRST], cut[:, FILLS] + 1)
        return Piecewise(self.shape, starts, layers[FILLS, starts]), np.searchsorted(starts, cells), cut

    @cached_property
    def _bins(self) -> Bins:
        return bin_solids(self._solids, self._ends, self._margin)

    @cached_property
    def solid(self) -> np.ndarray:
        """`runs`, expanded."""
        return np.asarray(self.runs)

    @property
    def topmost(self) -> np.ndarray:
        """The last solid that fills or cuts each cell."""
        solids = self.runs.values.copy()
        solids[self.places] = self._cut[:, LAST]
        return np.asarray(self.runs.holding(solids))

    def may_hold(self, material: int) -> np.ndarray:
        """For each cut cell. It is wrong only in saying yes."""
        before = np.append(0, np.cumsum(self.filling == material))
        among = before[self._cut[:, LAST] + 1] > before[self._cut[:, FIRST]]
        if self._overlay and material in self.filling[:-1][self._is_freeform]:
            among |= self._overlay.cuts(self.cut)  # whose layers name only one part of each freeform
        return among | (self.filling[self._cut[:, FILLS]] == material)

    def surroundings(self) -> tuple[np.ndarray, np.ndarray]:
        """For each cut cell with a gently curved surface: the gap to the next one, and the materials to either side.

        The gap is in cells, up to `CLEARANCE`; it is 0 for other cells. The materials are (cell, 2).
        """
        gaps, sides = np.zeros(len(self.cut)), np.full((2, len(self.cut)), -1)
        if len(gaps) and self._solids[:, SQUARE:CONSTANT].any():
            survey(self._solids, self._cut, packed(self._ends), *self._bins, np.empty((3, 3)), gaps, sides)
            if self._overlay:
                in_freeform = np.append(self._is_freeform, False)[self._cut[:, FILLS]]  # the background is -1
                gaps[self._overlay.cuts(self.cut) | in_freeform & (gaps < CLEARANCE)] = 0
        return gaps, self.filling[sides].T

    def mixtures(self, ends: Sequence[np.ndarray] | None = None, chosen: np.ndarray | None = None) -> Mixtures:
        """For the cut cells, or the chosen among them. Other `ends` pick a part of each."""
        ends = self._ends if ends is None else self._ordered(ends)
        cells, cut = (self.cut, self._cut) if chosen is None else (self.cut[chosen], self._cut.take(chosen, axis=0))
        if not self._overlay or not (is_freeform := self._overlay.cuts(cells)).any():
            return self._plain(cut, ends)
        plain, cut = self._plain(cut[~is_freeform], ends), cut[is_freeform]
        boxes = np.stack([ends[n].T.take(cut[:, INDEX + n], axis=0) for n in np.argsort(self._order)], axis=1)
        materials, fractions, normals = self._overlay.measure(cells[is_freeform], cut, boxes)
        merged = []
        for one, two in zip(plain, (materials, share(fractions), share(normals)), strict=True):
            merged.append(both := np.zeros((len(cells), max(one.shape[1], two.shape[1])), one.dtype, order="F"))
            both[~is_freeform, : one.shape[1]], both[is_freeform, : two.shape[1]] = one, two
        return Mixtures(*merged)

    def _plain(self, cut: np.ndarray, ends: Sequence[np.ndarray]) -> Mixtures:
        cells, slots, most = len(cut), 2, len(self._solids)
        if not cells:
            return Mixtures(np.zeros((0, slots), np.int64), np.zeros((0, slots)), np.zeros((0, 3)))
        lines = LINES[sum(bool(end[1, n] > end[0, n]) for end, n in zip(ends, cut[0, INDEX:], strict=True))]
        scene = self._solids, self.filling, *self._bins
        scratch = *np.empty((2, most), np.int64), np.empty((3, 2)), np.empty(3, np.int64)
        scratch += np.empty((3, 2 * most + 1, 3)), *np.empty((2, MOST_LINES)), np.empty((most, 4 * MOST_LINES))
        found, done = [np.zeros((slots, cells), np.int64), np.zeros((slots, cells)), np.empty((3, cells))], 0
        while (
            done := measure(scene, cut, packed(ends), lines, (*scratch, np.empty((4, slots))), tuple(found), done)
        ) < cells:
            found[:2], slots = (np.vstack([table, np.zeros_like(table[:1])]) for table in found[:2]), slots + 1
        materials, fractions, normals = (table.T for table in found)
        return Mixtures(materials, share(fractions), share(normals).T[np.argsort(self._order)].T)


def materials_in(scene: Scene, box: np.ndarray) -> np.ndarray:
    """Those that have some volume in an (axis, 2) box."""
    raster = Raster(scene, list(box[:, :, None]))
    materials, fractions, _ = raster.mixtures()
    return materials[fractions > 0] if len(raster.cut) else raster.filling[raster.runs.values]


def total(table: np.ndarray) -> np.ndarray:
    """Each row's sum, taken in order, so that spare columns of zeros cannot change its rounding."""
    return reduce(np.add, table.T)


def share(table: np.ndarray) -> np.ndarray:
    """Scales each row to add up to 1, unless it is all zeros."""
    sums = total(table)
    return table / np.where(sums > 0, sums, 1)[:, None]
