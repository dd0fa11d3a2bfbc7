"""Which materials fill a grid of cells.

Most cells lie within one solid, and `cut_cells` finds spans of those without visiting their insides. The few that a
surface cuts are measured with rays (see `rays`), and only when they are asked for. Freeforms are laid over the plain
solids by `freeform_cells`.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.cut_cells import (
    CLEARANCE,
    COLUMNS,
    FILLS,
    FIRST,
    INDEX,
    LAST,
    CoverSpans,
    PlaneScratch,
    classify,
    survey,
)
from parfdtd.discretize.raster.freeform_cells import Overlay
from parfdtd.discretize.raster.ray_casting import CastingScratch, PlainSolids, measure
from parfdtd.discretize.raster.rays import RAYS_A_SIDE, Measures
from parfdtd.discretize.raster.spatial_index import Bins, bin_solids, index_ranges
from parfdtd.engine.packing import packed
from parfdtd.engine.piecewise import Piecewise, changes, ranges, unravel
from parfdtd.geometry.solids import CENTER, CONSTANT, FREEFORM, LOWER, SQUARE, Scene
from parfdtd.model.grid import SNAP

_MARGIN = CLEARANCE + 2  # cells around the raster, within which `surroundings` may meet a solid
_FIRST_ROOM = 2**18  # spans


class Mixtures(NamedTuple):
    """What fills the cells that a surface cuts. Each column is contiguous, which makes sums over a row fast."""

    materials: np.ndarray  # (cell, slot)
    fractions: np.ndarray  # (cell, slot), adding up to 1
    normals: np.ndarray  # (cell, [x, y, z]): the mean squared normal of its interfaces, or zeros

    def take(self, chosen: np.ndarray) -> "Mixtures":
        return Mixtures(*(table.T.take(chosen, axis=1).T for table in self))

    @classmethod
    def merged(cls, pieces: Sequence[tuple[np.ndarray, "Mixtures"]]) -> "Mixtures":
        """A new one, from pieces that each give some of its cells. Those with fewer slots are padded with zeros."""
        count = sum(len(cells) for cells, _ in pieces)
        tables = []
        for parts in zip(*(own for _, own in pieces), strict=True):
            table = np.zeros((count, max(part.shape[1] for part in parts)), parts[0].dtype, order="F")
            for (cells, _), part in zip(pieces, parts, strict=True):
                for column, own in zip(table.T, part.T, strict=False):
                    column[cells] = own
            tables.append(table)
        return cls(*tables)


class Raster:
    """The cells are all combinations of the (2, n) `ends` given for each of the model's axes.

    Arrays over the cells have three axes, in `order`. Solids are numbered among those near the cells, and -1 is none.
    """

    shape: tuple[int, ...]
    filling: np.ndarray  # each solid's material, and last the background's
    spans: Piecewise  # the last solid that fills each cell, in spans. Each cut cell is a span of its own
    cut: np.ndarray  # the flat indices of the cells that a surface cuts, rising
    places: np.ndarray  # of those cells, among the spans

    def __init__(self, scene: Scene, ends: Sequence[np.ndarray], order: Sequence[int] = (0, 1, 2)) -> None:
        self._order = list(order)
        self._ends = self._ordered(ends)
        self.shape = tuple(end.shape[1] for end in self._ends)
        self._margin = _MARGIN * max(abs(end[1] - end[0]).max() for end in ends)
        near = scene.near([end.min() - self._margin for end in ends], [end.max() + self._margin for end in ends])
        self._near = near
        self._boxes = scene.solids[near, LOWER:CENTER].reshape(-1, 2, 3)[..., order]
        self.filling = scene.filling[np.append(near, -1)]

        # The kernels of plain solids take each one's box and quadric, with the axes in `order`.
        columns = [group + axis for group in range(0, CONSTANT, 3) for axis in order] + [CONSTANT]
        self._solids = scene.solids.take(near, axis=0).take(columns, axis=1)
        self._is_freeform = scene.solids[near, FREEFORM] >= 0
        self._solids[self._is_freeform, LOWER : LOWER + 3] = np.inf  # which hides them from those kernels

        spans = self._classify_plain()
        self._overlay = None
        if self._is_freeform.any():
            cover = _expanded(spans, self.shape)
            self._overlay = Overlay(scene, near, self._ends, order, cover)
            spans = _in_spans(cover)
        self.spans = Piecewise(self.shape, spans.starts, spans.solids)
        self.cut_spans = spans.places
        self.cut = spans.starts[spans.places]
        self._cut_rows = spans.cut

    def _ordered(self, ends: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Along an axis that the model lacks there is one flat cell."""
        return [np.asarray(ends[axis], float) if axis < len(ends) else np.zeros((2, 1)) for axis in self._order]

    def _classify_plain(self) -> CoverSpans:
        if self._is_freeform.all():
            empty = Piecewise.of(-1, self.shape)
            return CoverSpans(empty.starts, empty.values, np.zeros(0, np.int64), np.zeros((0, COLUMNS), np.int32))
        planes, rows, width = self.shape
        spanned = index_ranges(self._solids, self._ends)
        room = _FIRST_ROOM
        while True:
            spans = CoverSpans.with_room(min(room, math.prod(self.shape)))
            scratch = PlaneScratch.with_room(rows, width)
            count, cuts = classify(self._solids, spanned, packed(self._ends), planes, scratch, spans)
            if count:
                return CoverSpans(spans.starts[:count], spans.solids[:count], spans.places[:cuts], spans.cut[:cuts])
            room *= 4

    @cached_property
    def _bins(self) -> Bins:
        return bin_solids(self._solids, self._ends, self._margin)

    @cached_property
    def solid(self) -> np.ndarray:
        """`spans`, expanded."""
        return np.asarray(self.spans)

    @property
    def topmost(self) -> np.ndarray:
        """The last solid that fills or cuts each cell."""
        solids = self.spans.values.copy()
        solids[self.cut_spans] = self._cut_rows[:, LAST]
        return np.asarray(self.spans.holding(solids))

    def may_hold(self, material: int) -> np.ndarray:
        """For each cut cell. It is wrong only in saying yes."""
        rows = self._cut_rows
        before = np.append(0, np.cumsum(self.filling == material))  # how many earlier solids are made of it
        cuts = before[rows[:, LAST] + 1] > before[rows[:, FIRST]]
        if self._overlay and material in self.filling[:-1][self._is_freeform]:
            cuts |= self._overlay.cuts(self.cut)  # whose cover names only one part of each freeform
        return cuts | (self.filling[rows[:, FILLS]] == material)

    def surroundings(self) -> tuple[np.ndarray, np.ndarray]:
        """For each cut cell with a gently curved surface: the gap to the next one, and the materials to either side.

        The gap is in cells, up to `CLEARANCE`; it is 0 for other cells. The materials are (cell, 2).
        """
        gaps = np.zeros(len(self.cut))
        sides = np.full((2, len(self.cut)), -1)
        if len(gaps) and self._solids[:, SQUARE:CONSTANT].any():
            survey(self._solids, self._cut_rows, packed(self._ends), self._bins, np.empty((3, 3)), gaps, sides)
            if self._overlay:  # the survey is blind to freeforms
                in_freeform = np.append(self._is_freeform, False)[self._cut_rows[:, FILLS]]  # the background is -1
                gaps[self._overlay.cuts(self.cut) | in_freeform & (gaps < CLEARANCE)] = 0
        return gaps, self.filling[sides].T

    def greatest_around(self, values: np.ndarray) -> np.ndarray:
        """For each cut cell, of a value for each of the scene's solids: among those whose boxes meet it.

        So it does not depend on how they are ordered or joined. A cell keeps a negative value of the last that cuts it.
        """
        values, rows = values[self._near], self._cut_rows
        result = values[rows[:, LAST]]
        lesser = np.flatnonzero((result >= 0) & (result < values.max(initial=0)))
        if not len(lesser):
            return result
        indices = rows[lesser, INDEX:].T
        bins = np.sum([offsets[index] for offsets, index in zip(self._bins.offsets, indices, strict=True)], axis=0)
        counts = np.diff(self._bins.starts)[bins]
        freeforms = np.flatnonzero(self._is_freeform & (values > 0))  # which the bins lack
        cells = np.concatenate([np.repeat(lesser, counts), np.repeat(lesser, len(freeforms))])
        solids = np.append(self._bins.listed[ranges(self._bins.starts[bins], counts)], np.tile(freeforms, len(lesser)))
        meets = np.ones(len(cells), bool)
        for axis, ends in enumerate(self._ends):
            low, high = ends[:, rows[cells, INDEX + axis]]
            hair = SNAP * (high - low)
            meets &= (self._boxes[solids, 0, axis] <= high + hair) & (self._boxes[solids, 1, axis] >= low - hair)
        np.maximum.at(result, cells[meets], values[solids[meets]])
        return result

    def mixtures(self, ends: Sequence[np.ndarray] | None = None, chosen: np.ndarray | None = None) -> Mixtures:
        """For the cut cells, or the chosen among them. Other `ends` pick a part of each."""
        ends = self._ends if ends is None else self._ordered(ends)
        cells = self.cut if chosen is None else self.cut[chosen]
        rows = self._cut_rows if chosen is None else self._cut_rows.take(chosen, axis=0)
        if not self._overlay or not (by_freeform := self._overlay.cuts(cells)).any():
            return self._plain_mixtures(rows, ends)
        plain = self._plain_mixtures(rows[~by_freeform], ends)
        rows = rows[by_freeform]
        boxes = np.stack([ends[n].T.take(rows[:, INDEX + n], axis=0) for n in np.argsort(self._order)], axis=1)
        freeform = _scaled(self._overlay.measure(cells[by_freeform], rows, boxes))
        return Mixtures.merged([(np.flatnonzero(~by_freeform), plain), (np.flatnonzero(by_freeform), freeform)])

    def _plain_mixtures(self, rows: np.ndarray, ends: Sequence[np.ndarray]) -> Mixtures:
        found = Measures.blank(len(rows))
        if not len(rows):
            return Mixtures(*(table.T for table in found))
        sides = sum(bool(end[1, n] > end[0, n]) for end, n in zip(ends, rows[0, INDEX:], strict=True))
        scene = PlainSolids(self._solids, self.filling, self._bins)
        done = 0
        while True:
            scratch = CastingScratch.with_room(len(self._solids), len(found.materials))
            done = measure(scene, rows, packed(ends), RAYS_A_SIDE[sides], scratch, found, done)
            if done == len(rows):
                break
            found = found.with_more_slots(1)
        materials, fractions, normals = _scaled(found)
        return Mixtures(materials, fractions, normals.T[np.argsort(self._order)].T)


def _expanded(spans: CoverSpans, shape: tuple[int, ...]) -> np.ndarray:
    """The (3, i, j, k) cover of every cell."""
    cover = np.full((3, math.prod(shape)), -1, np.int32)
    if len(spans.cut) or (spans.solids >= 0).any():
        cover[FILLS] = np.ravel(Piecewise(shape, spans.starts, spans.solids))
        cover[:, spans.starts[spans.places]] = spans.cut[:, :INDEX].T
    return cover.reshape(3, *shape)


def _in_spans(cover: np.ndarray) -> CoverSpans:
    """Undoes `_expanded`."""
    flat = cover.reshape(3, -1)
    cells = np.flatnonzero(flat[LAST] > flat[FILLS])
    begins = changes(flat[FILLS])
    begins[cells] = True
    begins[cells[cells < len(begins) - 1] + 1] = True
    starts = np.flatnonzero(begins)
    cut = np.empty((len(cells), COLUMNS), np.int32)
    cut.T[:INDEX] = flat.take(cells, axis=1)
    cut.T[INDEX:] = unravel(cells, cover.shape[1:])
    cut[:, FIRST] = np.maximum(cut[:, FIRST], cut[:, FILLS] + 1)
    return CoverSpans(starts, flat[FILLS, starts], np.searchsorted(starts, cells), cut)


def _scaled(found: Measures) -> Mixtures:
    return Mixtures(found.materials.T, share(found.volumes.T), share(found.normals.T))


def materials_in(scene: Scene, box: np.ndarray) -> np.ndarray:
    """Those that have some volume in an (axis, 2) box."""
    raster = Raster(scene, list(box[:, :, None]))
    materials, fractions, _ = raster.mixtures()
    return materials[fractions > 0] if len(raster.cut) else raster.filling[raster.spans.values]


def total(table: np.ndarray) -> np.ndarray:
    """Each row's sum, taken in order, so that spare columns of zeros cannot change its rounding."""
    return reduce(np.add, table.T)


def share(table: np.ndarray) -> np.ndarray:
    """Scales each row to add up to 1, unless it is all zeros."""
    sums = total(table)
    return table / np.where(sums > 0, sums, 1)[:, None]
