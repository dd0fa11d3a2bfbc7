"""The grid in bricks, which are small enough to work on as dense arrays.

Bricks are counted from the grid's corner, so that what is found in one depends on neither the ranks nor the batches.
Arrays over a brick are indexed (x, y, z).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from parfdtd.discretize.media.media_plan import Indices, MediaPlan
from parfdtd.geometry.solids import FREEFORM, LINEAR, LOWER, SQUARE, UPPER

_SIDES = {1: 4096, 2: 160, 3: 32}  # in cells, by the number of dimensions


def brick_side(media: MediaPlan) -> int:
    return _SIDES[media.mesh.dimensions]


@dataclass(frozen=True, eq=False)
class Brick:
    """What is found in it may depend on the objects up to `margin` cells around."""

    media: MediaPlan
    number: tuple[int, ...]  # along each of the model's axes
    margin: int

    @cached_property
    def own(self) -> list[np.ndarray]:
        """Its indices. The last node of an axis is among them, whether or not it is stored."""
        side = brick_side(self.media)
        pairs = zip(self.media.mesh.lines, self.number, strict=True)
        return [np.arange(n * side, min((n + 1) * side, line.cells + 1)) for line, n in pairs]

    @cached_property
    def _box(self) -> np.ndarray:
        """The (axis, 2) bounds of all that it depends on, once that is folded into the grid."""
        pairs = zip(self.media.mesh.lines, self.own, strict=True)
        folded = [line.fold(np.arange(own[0] - self.margin, own[-1] + self.margin + 1), True)[0] for line, own in pairs]
        return self.media.surroundings(folded, cells=1)

    @cached_property
    def near(self) -> np.ndarray:
        """The solids that may show in it."""
        return self.media.thin.scene.near(*self._box.T)

    @cached_property
    def has_thin_models(self) -> bool:
        return bool(self.media.thin.terms_near(self._box, self.media.mesh))

    @cached_property
    def has_films(self) -> bool:
        return bool(self.media.sheets.near(self._box))

    @cached_property
    def has_wires(self) -> bool:
        indices = [np.arange(own[0] - self.margin, own[-1] + self.margin + 1) for own in self.own]
        return self.media.wires is not None and self.media.wires.passes(indices)

    @cached_property
    def varies(self) -> list[bool]:
        """Along each axis. Where nothing does, as along a plate, one index stands for all."""
        solids = self.media.thin.scene.solids[self.near]
        terms = self.media.thin.terms_near(self._box, self.media.mesh)
        found = []
        for axis, (low, high) in enumerate(self._box):
            curves = solids[:, [SQUARE + axis, LINEAR + axis]].any() or (solids[:, FREEFORM] >= 0).any()
            spans = [*solids[:, [LOWER + axis, UPPER + axis]], *(term.box[axis] for term in terms)]
            is_irregular = bool(curves) or self.has_films or self.has_wires
            found.append(is_irregular or any(start > low or stop < high for start, stop in spans))
        return found

    def indices(self, margin: int = 0) -> list[np.ndarray]:
        """Its own with so many more at each end, or just one along an axis on which nothing varies."""
        return [
            np.arange(own[0] - margin, own[-1] + margin + 1) if varies else own[:1]
            for own, varies in zip(self.own, self.varies, strict=True)
        ]

    def cropped(self, values: np.ndarray, margin: int, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
        """Without that margin along some axes."""
        inner = [axis in axes and varies for axis, varies in enumerate(self.varies)]
        return values[tuple(slice(margin, -margin) if cut else slice(None) for cut in inner)]

    def spread(self, cells: np.ndarray, wanted: Indices) -> tuple[np.ndarray, np.ndarray]:
        """From (n, 3) places among its `indices()` to all the grid's cells that they stand for, among those `wanted`.

        Also returns which of the places each one came from.
        """
        origins = np.arange(len(cells))
        for axis, (own, varies) in enumerate(zip(self.own, self.varies, strict=True)):
            if varies:
                kept = np.isin(own[cells[:, axis]], wanted[axis])
                cells, origins = cells[kept], origins[kept]
                cells[:, axis] += own[0]
            else:
                along = np.intersect1d(own, wanted[axis])
                cells, origins = np.repeat(cells, len(along), axis=0), np.repeat(origins, len(along))
                cells[:, axis] = np.resize(along, len(cells))
        return cells, origins


def brick_numbers(media: MediaPlan, indices: Indices) -> Iterator[tuple[int, ...]]:
    """Of those that hold any of the indices."""
    return product(*(np.unique(along // brick_side(media)).tolist() for along in indices))
