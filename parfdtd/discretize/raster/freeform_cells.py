"""The freeforms' share of a raster."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.cut_cells import FILLS, FIRST, LAST
from parfdtd.discretize.raster.freeform_rays import compose, lay
from parfdtd.discretize.raster.ray_casting import LINES
from parfdtd.geometry.freeform.base import Tracing, View, along, own_ends
from parfdtd.geometry.solids import CENTER, FRAME, FREEFORM, LOWER, PART, UPPER, Scene

_CELLS_AT_A_TIME = 2048


class _Image(NamedTuple):
    """A freeform, or one of its mirror or periodic images, and the cells that it cuts."""

    view: View
    frame: np.ndarray
    solids: np.ndarray  # of each part
    cells: np.ndarray  # flat indices in the raster, rising
    local: np.ndarray  # (cell, [x, y, z]): indices in the view


class Overlay:
    """Adds the freeforms to the cells' `layers` (3, i, j, k). Those and `ends` have their axes in `order`."""

    def __init__(
        self, scene: Scene, near: np.ndarray, ends: Sequence[np.ndarray], order: Sequence[int], layers: np.ndarray
    ) -> None:
        self._solids, self._filling = scene.solids[near], scene.filling[np.append(near, -1)]
        self._order, self._images = list(order), list[_Image]()
        self._cut = np.zeros(layers[FILLS].size, bool)
        groups: dict[bytes, list[int]] = {}
        for s in np.flatnonzero(self._solids[:, FREEFORM] >= 0).tolist():
            groups.setdefault(np.delete(self._solids[s], PART).tobytes(), []).append(s)
        for rows in groups.values():
            self._add(scene, rows, [ends[self._order.index(axis)] for axis in range(3)], layers)

    def _add(self, scene: Scene, rows: list[int], ends: Sequence[np.ndarray], layers: np.ndarray) -> None:
        solid, order = self._solids[rows[0]], self._order
        lower, upper, frame = solid[LOWER:UPPER], solid[UPPER:CENTER], solid[FRAME]
        chosen = [np.flatnonzero((high > lower[a]) & (low < upper[a])) for a, (low, high) in enumerate(ends)]
        if not all(map(len, chosen)):
            return
        ends = [end[:, index] for end, index in zip(ends, chosen, strict=True)]
        freeform = scene.freeforms[int(solid[FREEFORM])]
        view = freeform.view([own_ends(frame, axis, end) for axis, end in enumerate(ends)], order[2])
        solids = np.full(int(self._solids[rows, PART].max()) + 2, -1, np.int32)
        solids[self._solids[rows, PART].astype(int)] = rows
        x, y, z = (along((low < lower[a]) | (high > upper[a]), a) for a, (low, high) in enumerate(ends))
        present, partly = solids[view.parts].transpose(order), (view.cut | x | y | z).transpose(order)

        runs = [slice(i[0], i[-1] + 1) for i in chosen if i[-1] - i[0] == len(i) - 1]
        block = tuple(runs[a] for a in order) if len(runs) == 3 else np.ix_(*(chosen[a] for a in order))
        fills = layers[FILLS][block] = np.maximum(layers[FILLS][block], np.where(partly, -1, present))
        at = np.nonzero(partly & (present > fills))
        cells = np.ravel_multi_index([chosen[a][index] for a, index in zip(order, at, strict=True)], layers.shape[1:])
        flat, top = layers.reshape(3, -1), present[at]
        flat[FIRST, cells] = np.where(flat[LAST, cells] > flat[FILLS, cells], np.minimum(flat[FIRST, cells], top), top)
        flat[LAST, cells] = np.maximum(flat[LAST, cells], top)
        self._cut[cells] = True
        if len(cells):
            self._images.append(_Image(view, frame, solids, cells, np.stack([at[order.index(a)] for a in range(3)], 1)))

    def cuts(self, cells: np.ndarray) -> np.ndarray:
        return self._cut[cells]

    def measure(self, cells: np.ndarray, layers: np.ndarray, boxes: np.ndarray) -> list[np.ndarray]:
        """As `casting.measure` does, for rising flat indices of cells, with boxes along x, y and z."""
        boxes = np.ascontiguousarray(boxes)
        casts, done = LINES[int((boxes[0, :, 1] > boxes[0, :, 0]).sum())], 0
        found = [np.zeros((len(cells), 2), np.int64), np.zeros((len(cells), 2)), np.zeros((len(cells), 3))]
        lines, chosen = np.empty((64 * min(len(cells), _CELLS_AT_A_TIME), 4)), np.empty(len(self._solids), np.int64)
        while done < len(cells):
            batch = slice(done, done + _CELLS_AT_A_TIME)
            members, traced, places = self._members(cells[batch], layers[batch])
            starts = np.zeros(len(members) + 1, np.int64)
            given = layers[batch], boxes[batch], members, traced
            strips = np.empty(3, np.int64), np.empty((3, len(lines) // 16, 3))
            count = lay(self._solids, given, (chosen, *strips), casts, starts, lines)
            if not count:
                lines = np.empty((4 * len(lines), 4))
                continue
            batch = slice(done, done + count)
            chords, heads = self._trace(traced[:count], places, starts, lines)
            given = layers[batch], boxes[batch], members, traced
            met = np.empty((len(chosen) + len(chords), 5))
            while True:
                scratch = chosen, met, np.empty((3, found[0].shape[1] + 1))
                results = tuple(array[batch] for array in found)
                if compose((self._solids, self._filling), given, (starts, lines, chords, heads), scratch, results):
                    break
                for array in results:
                    array[:] = 0
                found[:2] = [np.pad(array, [(0, 0), (0, array.shape[1])]) for array in found[:2]]
            done += count
        return found

    def _members(self, cells: np.ndarray, layers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As (cell, image): its solid there or -1, whether it must be traced, and the cell's place in its list."""
        shape = len(cells), len(self._images)
        members, traced, places = np.empty(shape, np.int64), np.empty(shape, bool), np.empty(shape, np.int64)
        for n, image in enumerate(self._images):
            places[:, n] = place = np.minimum(np.searchsorted(image.cells, cells), len(image.cells) - 1)
            at = tuple(image.local[place].T)
            solid = image.solids[image.view.parts[at]]
            shows = (image.cells[place] == cells) & (solid > layers[:, FILLS])
            members[:, n], traced[:, n] = np.where(shows, solid, -1), shows & image.view.cut[at]
        return members, traced, places

    def _trace(
        self, traced: np.ndarray, places: np.ndarray, starts: np.ndarray, lines: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        room = 2 * starts[len(traced)] + 64
        while True:
            chords, heads, used = np.empty((room, 6)), np.full(starts[len(traced)], -1), 0
            for n, image in enumerate(self._images):
                if used >= 0 and len(at := np.flatnonzero(traced[:, n])):
                    cells, spans = image.local[places[at, n]], np.column_stack([starts[at], starts[at + 1]])
                    used = image.view.trace(
                        Tracing(cells, spans, lines, image.frame, image.solids, chords, heads, used)
                    )
            if used >= 0:
                return chords[:used], heads
            room *= 4
