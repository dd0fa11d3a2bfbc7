"""The freeforms' share of a raster: which cells they fill or cut, and what those hold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.cut_cells import FILLS, FIRST, LAST
from parfdtd.discretize.raster.freeform_rays import BatchRays, CellBatch, MarchingScratch, Traces, march, place_rays
from parfdtd.discretize.raster.rays import MOST_RAYS, RAYS_A_SIDE, Chords, Measures, Strips
from parfdtd.engine.piecewise import changes
from parfdtd.geometry.freeform.base import CHORD_COLUMNS, NO_ROOM, RAY_COLUMNS, Tracing, View, along, own_ends
from parfdtd.geometry.solids import CENTER, FRAME, FREEFORM, LOWER, PART, UPPER, Scene

_CELLS_AT_A_TIME = 2048
_RAYS_A_CELL = 64  # the room that is tried first
_GROWTH = 4  # of the room, each time that it is too little


class _Image(NamedTuple):
    """A freeform, or one of its mirror or periodic images, and the cells that it cuts."""

    view: View
    frame: np.ndarray
    solids: np.ndarray  # of each part, and last -1 for none
    cells: np.ndarray  # flat indices in the raster, rising
    local: np.ndarray  # (cell, [x, y, z]): indices in the view


class _Members(NamedTuple):
    """The images that show in each of some cells, in their order, as (cell, slot)."""

    solids: np.ndarray  # the image's solid there, or -1 in a spare slot
    traced: np.ndarray  # whether it must be
    images: np.ndarray
    places: np.ndarray  # of the cell, in the image's list


class Overlay:
    """Adds the freeforms to the cells' `cover` (3, i, j, k), in place. That and `ends` have their axes in `order`."""

    def __init__(
        self, scene: Scene, near: np.ndarray, ends: Sequence[np.ndarray], order: Sequence[int], cover: np.ndarray
    ) -> None:
        self._solids = scene.solids[near]
        self._filling = scene.filling[np.append(near, -1)]
        self._order = list(order)
        self._images: list[_Image] = []
        self._cut = np.zeros(cover[FILLS].size, bool)
        images: dict[bytes, list[int]] = {}  # the solids of one image differ only in their part
        for solid in np.flatnonzero(self._solids[:, FREEFORM] >= 0).tolist():
            images.setdefault(np.delete(self._solids[solid], PART).tobytes(), []).append(solid)
        for rows in images.values():
            self._add(scene, rows, [ends[self._order.index(axis)] for axis in range(3)], cover)

    def _add(self, scene: Scene, rows: list[int], ends: Sequence[np.ndarray], cover: np.ndarray) -> None:
        """One image, whose solids are the `rows`. These `ends` are along x, y and z."""
        order = self._order
        solid = self._solids[rows[0]]
        lower, upper = solid[LOWER:UPPER], solid[UPPER:CENTER]
        chosen = [np.flatnonzero((high > lower[a]) & (low < upper[a])) for a, (low, high) in enumerate(ends)]
        if not all(map(len, chosen)):
            return
        ends = [end[:, index] for end, index in zip(ends, chosen, strict=True)]
        frame = solid[FRAME]
        freeform = scene.freeforms[int(solid[FREEFORM])]
        view = freeform.view([own_ends(frame, axis, end) for axis, end in enumerate(ends)], order[2])
        solids = np.full(int(self._solids[rows, PART].max()) + 2, -1, np.int32)
        solids[self._solids[rows, PART].astype(int)] = rows
        present = solids[view.parts].transpose(order)
        x, y, z = (along((low < lower[a]) | (high > upper[a]), a) for a, (low, high) in enumerate(ends))
        partly = (view.cut | x | y | z).transpose(order)  # by its surface, or by a side of its box

        spans = [slice(i[0], i[-1] + 1) for i in chosen if i[-1] - i[0] == len(i) - 1]
        block = tuple(spans[a] for a in order) if len(spans) == 3 else np.ix_(*(chosen[a] for a in order))
        fills = cover[FILLS][block] = np.maximum(cover[FILLS][block], np.where(partly, -1, present))
        at = np.nonzero(partly & (present > fills))
        cells = np.ravel_multi_index([chosen[a][index] for a, index in zip(order, at, strict=True)], cover.shape[1:])
        flat = cover.reshape(3, -1)
        top = present[at]
        flat[FIRST, cells] = np.where(flat[LAST, cells] > flat[FILLS, cells], np.minimum(flat[FIRST, cells], top), top)
        flat[LAST, cells] = np.maximum(flat[LAST, cells], top)
        self._cut[cells] = True
        if len(cells):
            self._images.append(_Image(view, frame, solids, cells, np.stack([at[order.index(a)] for a in range(3)], 1)))

    def cuts(self, cells: np.ndarray) -> np.ndarray:
        """Whether a freeform cuts each of these flat indices."""
        return self._cut[cells]

    def measure(self, cells: np.ndarray, cut: np.ndarray, boxes: np.ndarray) -> Measures:
        """For rising flat indices of cells, their rows as `classify` lists them, and their boxes along x, y and z."""
        boxes = np.ascontiguousarray(boxes)
        rays_a_side = RAYS_A_SIDE[int((boxes[0, :, 1] > boxes[0, :, 0]).sum())]
        found = Measures.blank(len(cells))
        table = np.empty((_RAYS_A_CELL * min(len(cells), _CELLS_AT_A_TIME), RAY_COLUMNS))
        chosen = np.empty(len(self._solids), np.int64)
        done = 0
        members, traced, images, places = self._members(cells, cut)
        while done < len(cells):
            tried = slice(done, done + _CELLS_AT_A_TIME)
            batch = CellBatch(cut[tried], boxes[tried], members[tried], traced[tried])
            rays = BatchRays(np.zeros(len(batch.cut) + 1, np.int64), table)
            strips = Strips.with_room(len(table) // MOST_RAYS)
            if count := place_rays(self._solids, batch, rays_a_side, chosen, strips, rays):
                batch = CellBatch(*(array[:count] for array in batch))
                found = self._march(
                    batch, rays, self._trace(batch.traced, images[tried], places[tried], rays), found, done
                )
                done += count
            else:
                table = np.empty((_GROWTH * len(table), RAY_COLUMNS))
        return found

    def _members(self, cells: np.ndarray, cut: np.ndarray) -> _Members:
        parts = []
        for number, image in enumerate(self._images):
            rows = np.minimum(np.searchsorted(cells, image.cells), len(cells) - 1)
            at = tuple(image.local.T)
            solids = image.solids[image.view.parts[at]]
            places = np.flatnonzero((cells[rows] == image.cells) & (solids > cut[rows, FILLS]))
            parts.append(
                (rows[places], solids[places], image.view.cut[at][places], np.full(len(places), number), places)
            )
        rows, *columns = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
        shape = len(cells), slots.max(initial=0) + 1
        found = _Members(np.full(shape, -1), np.zeros(shape, bool), np.zeros(shape, int), np.zeros(shape, int))
        for table, column in zip(found, columns, strict=True):
            table[rows, slots] = column[order]
        return found

    def _trace(self, traced: np.ndarray, images: np.ndarray, places: np.ndarray, rays: BatchRays) -> Traces:
        rows, slots = np.nonzero(traced)
        numbers = images[rows, slots]
        order = np.argsort(numbers, kind="stable")
        by_image = np.split(order, np.flatnonzero(changes(numbers[order])))[1:]
        count = rays.starts[len(traced)]
        room = 2 * count + _RAYS_A_CELL
        while True:
            chords = np.empty((room, CHORD_COLUMNS))
            heads = np.full(count, -1)
            used = 0
            for own in by_image:
                if used != NO_ROOM:
                    image, at = self._images[numbers[own[0]]], rows[own]
                    cells = image.local[places[at, slots[own]]]
                    spans = np.column_stack([rays.starts[at], rays.starts[at + 1]])
                    work = Tracing(cells, spans, rays.table, image.frame, image.solids, chords, heads, used)
                    used = image.view.trace(work)
            if used != NO_ROOM:
                return Traces(chords[:used], heads)
            room *= _GROWTH

    def _march(self, batch: CellBatch, rays: BatchRays, traces: Traces, found: Measures, first: int) -> Measures:
        """Returns `found` with the batch in it, and with more slots if it needs them."""
        chords = Chords.with_room(len(self._solids) + len(traces.chords), rays=1)
        while True:
            slots = len(found.materials)
            scratch = MarchingScratch(chords, np.empty((3, slots)), np.empty(3))
            if march(self._solids, self._filling, batch, rays, traces, scratch, found, first):
                return found
            found = found.with_more_slots(slots)
