"""Which materials fill a grid of cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.discretize import casting
from parfdtd.discretize.casting import CLEARANCE, FILLS, LAST
from parfdtd.discretize.figures.overlay import Overlay
from parfdtd.discretize.solids import CONSTANT, FIGURE, LOWER, SQUARE, Scene

# Lines cast across a curved surface, along each side of a cell, by how many sides the cell has.
_LINES = {1: 1, 2: 8, 3: 4}


class Mixtures(NamedTuple):
    """What fills the cells that a surface cuts."""

    materials: np.ndarray  # (cell, slot)
    fractions: np.ndarray  # (cell, slot), adding up to 1
    normals: np.ndarray  # (cell, [x, y, z]): the mean squared normal of its interfaces, or zeros


class Painting:
    """The cells are all combinations of the (2, n) `ends` given for each of the model's axes.

    Arrays over the cells have three axes, in `order`.
    """

    def __init__(self, scene: Scene, ends: Sequence[np.ndarray], order: Sequence[int] = (0, 1, 2)) -> None:
        margin = (CLEARANCE + 2) * max(np.ptp(end, axis=0).max() for end in ends)
        near = scene.near([end.min() - margin for end in ends], [end.max() + margin for end in ends])
        self._order = list(order)
        columns = [group + axis for group in range(0, CONSTANT, 3) for axis in order] + [CONSTANT]
        self._solids = np.ascontiguousarray(scene.solids[near][:, columns])
        self._figured = scene.solids[near, FIGURE] >= 0
        self._solids[self._figured, LOWER : LOWER + 3] = np.inf  # which hides them from `casting`
        self.filling = scene.filling[np.append(near, -1)]
        self._ends = [ends[axis] if axis < len(ends) else np.zeros((2, 1)) for axis in order]
        self.shape = tuple(end.shape[1] for end in self._ends)

        packed = np.zeros((3, 2, max(self.shape)))
        for axis, end in enumerate(self._ends):
            packed[axis, :, : end.shape[1]] = end
        layers = np.full((3, *self.shape), -1, np.int32)
        if len(near):
            casting.classify(self._solids, packed, np.empty_like(packed), np.empty((3, 2), np.int64), layers)
        self._overlay = Overlay(scene, near, self._ends, order, layers) if self._figured.any() else None
        self.solid = layers[FILLS]  # the last that fills each cell, as an index into `filling`
        self.cut = np.flatnonzero(layers[LAST] > layers[FILLS])
        self._layers = np.ascontiguousarray(layers.reshape(3, -1)[:, self.cut].T)

    @property
    def topmost(self) -> np.ndarray:
        """The last solid that fills or cuts each cell."""
        solid = self.solid.copy()
        solid.flat[self.cut] = self._layers[:, LAST]
        return solid

    def boxes(self) -> np.ndarray:
        """The cut cells' ends, as (cell, [x, y, z], 2). They are flat along an axis that the model lacks."""
        indices = np.unravel_index(self.cut, self.shape)
        boxes = np.stack([end.T[index] for end, index in zip(self._ends, indices, strict=True)], axis=1)
        return boxes[:, np.argsort(self._order)]

    def surroundings(self) -> tuple[np.ndarray, np.ndarray]:
        """For each cut cell with a gently curved surface: the gap to the next one, and the materials to either side.

        The gap is in cells, up to `CLEARANCE`; it is 0 for other cells. The materials are (cell, 2).
        """
        gaps, sides = np.zeros(len(self.cut)), np.full((len(self.cut), 2), -1)
        if len(gaps) and self._solids[:, SQUARE:CONSTANT].any():
            boxes = np.ascontiguousarray(self.boxes()[:, self._order])
            casting.survey(self._solids, self._layers, boxes, np.empty((3, 3)), gaps, sides)
            if self._overlay:
                gaps[self._overlay.cuts(self.cut) | self._figured[self._layers[:, FILLS]] & (gaps < CLEARANCE)] = 0
        return gaps, self.filling[sides]

    def mixtures(self, boxes: np.ndarray | None = None) -> Mixtures:
        """For the cut cells, or for parts of them."""
        boxes = self.boxes() if boxes is None else boxes
        if not self._overlay or not (figured := self._overlay.cuts(self.cut)).any():
            return self._plain(self._layers, boxes)
        plain = self._plain(self._layers[~figured], boxes[~figured])
        materials, fractions, normals = self._overlay.measure(self.cut[figured], self._layers[figured], boxes[figured])
        merged = []
        for one, two in zip(plain, (materials, share(fractions), share(normals)), strict=True):
            merged.append(both := np.zeros((len(boxes), max(one.shape[1], two.shape[1])), one.dtype))
            both[~figured, : one.shape[1]], both[figured, : two.shape[1]] = one, two
        return Mixtures(*merged)

    def _plain(self, layers: np.ndarray, boxes: np.ndarray) -> Mixtures:
        boxes = np.ascontiguousarray(boxes[:, self._order])
        cells, slots = len(boxes), 2
        if not cells:
            return Mixtures(np.zeros((0, slots), np.int64), np.zeros((0, slots)), np.zeros((0, 3)))
        lines = _LINES[int((boxes[0, :, 1] > boxes[0, :, 0]).sum())]
        while True:
            scratch = np.empty((len(self._solids), 2), np.int64), np.empty((len(self._solids), 4)), np.empty((4, slots))
            found = np.zeros((cells, slots), np.int64), np.zeros((cells, slots)), np.zeros((cells, 3))
            if casting.measure(self._solids, self.filling, layers, boxes, lines, *scratch, *found):
                break
            slots *= 2
        materials, fractions, normals = found
        return Mixtures(materials, share(fractions), share(normals)[:, np.argsort(self._order)])


def materials_in(scene: Scene, box: np.ndarray) -> np.ndarray:
    """Those that have some volume in an (axis, 2) box."""
    painting = Painting(scene, list(box[:, :, None]))
    materials, fractions, _ = painting.mixtures()
    return materials[fractions > 0] if len(painting.cut) else painting.filling[painting.solid].ravel()


def total(table: np.ndarray) -> np.ndarray:
    """Each row's sum, taken in order, so that spare columns of zeros cannot change its rounding."""
    return np.cumsum(table, axis=1)[:, -1]


def share(table: np.ndarray) -> np.ndarray:
    """Scales each row to add up to 1, unless it is all zeros."""
    sums = total(table)
    return table / np.where(sums > 0, sums, 1)[:, None]
