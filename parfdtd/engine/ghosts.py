"""The ghosts beyond walls and periodic faces, at a reach above 1.

Each is an image of a value in the block, and is written as soon as that value's row is. A row first fills the ghosts at
its own ends, and is then copied whole, which fills the corners too. The other ghosts stay zero, or belong to a halo.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.engine.curl import Row
from parfdtd.engine.emit import Records, copy, each
from parfdtd.engine.layout import ALONG_I, ALONG_J, ALONG_K, Layout
from parfdtd.engine.sites import SiteRows
from parfdtd.engine.tables import IMAGE, EmittedWideTables, SparseList, make_records, merge


class Ends(NamedTuple):
    """Of one axis, as in `listing.Direction`."""

    wraps: bool
    mirrors: tuple[int, int]


def fold(index: np.ndarray, size: int, ends: Ends, staggered: bool) -> tuple[np.ndarray, np.ndarray]:
    """The index in the block that has the same value, and its sign. Where there is none, the index itself and 0.

    The wall below is at node 0. Above, a PEC wall is at node `size`, and a PMC wall at node `size - 1`, so that the
    last staggered value lies beyond it. Values on the nodes take the mirror's sign, and staggered ones the opposite.
    """
    sign = np.ones(len(index), np.int64)
    if ends.wraps:
        return index % size, sign
    below, above = (-mirror if staggered else mirror for mirror in ends.mirrors)
    top = 2 * (size - (ends.mirrors[1] > 0))  # this and `position` are in half cells
    position = 2 * index + staggered
    while (outside := (sign != 0) & ((position < 0) | (position > top))).any():
        sign[outside] *= np.where(position < 0, below, above)[outside]
        position[outside] = np.where(position < 0, -position, 2 * top - position)[outside]
    sign[(position == 2 * size) | ((position == 0) & (below < 0))] = 0
    return np.where(sign != 0, position // 2, index), sign


class _Folded(NamedTuple):
    """One field's indices along one axis, ghosts included, but for those that are never written."""

    targets: np.ndarray
    sources: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, layout: Layout, field: Component, along: int, ends: Ends) -> "_Folded":
        size = layout.extent[along]
        if not layout.strides[along]:
            return cls(np.array([0]), np.array([0]), np.array([1]))
        targets = np.arange(-layout.ghosts, size + layout.ghosts)
        sources, signs = fold(targets, size, ends, field.is_staggered(layout.order[along]))
        kept = (sources >= 0) & (sources < size)
        return cls(targets[kept], sources[kept], signs[kept])

    @property
    def changed(self) -> np.ndarray:
        return np.asarray((self.targets != self.sources) | (self.signs != 1))


def list_end_images(layout: Layout, ends: Ends, half: Half) -> np.ndarray:
    """One half's part of `WideTables.end_images`."""
    parts = []
    for field in layout.fields_of(half):
        folded = _Folded.of(layout, field, ALONG_K, ends)
        targets, sources, signs = (column[folded.changed] for column in folded)
        start = layout.offset(field)
        parts.append(make_records(IMAGE, len(signs), offset=start + sources, target=start + targets, sign=signs))
    return np.concatenate(parts, dtype=IMAGE)


def list_images(layout: Layout, rows: SiteRows, ends: Sequence[Ends]) -> SparseList:
    """`WideTables.images`. The `ends` are along i, j and k."""
    parts = []
    for field in map(Component, layout.fields):
        along_i, along_j = (_Folded.of(layout, field, along, ends[along]) for along in (ALONG_I, ALONG_J))
        chosen_i, chosen_j = np.nonzero(np.logical_or.outer(along_i.changed, along_j.changed))
        i = _Folded(*(column[chosen_i] for column in along_i))
        j = _Folded(*(column[chosen_j] for column in along_j))
        distances = (i.targets - i.sources) * layout.strides[ALONG_I] + (j.targets - j.sources) * layout.strides[
            ALONG_J
        ]
        start = layout.offset(field) - layout.ghosts
        records = make_records(IMAGE, len(distances), offset=start, target=start + distances, sign=i.signs * j.signs)
        parts.append(SparseList(rows.half_row(i.sources, j.sources, field.half), records))
    merged, _ = merge(IMAGE, parts)
    return merged


def fill(row: Row, half: Half, wide: EmittedWideTables, record: Records) -> None:
    """Writes all the images of a half-row, whose WIDE_HALF_ROW is `record`. This is in the notation of `emit`."""
    signs = wide.signs + 1
    with wide.end_image_counts[half].loop_from(0) as number:
        image = wide.end_images[half] + number
        values = row.values.with_lanes(1)
        values.store(image["target"], values.load(image["offset"]).signed(signs.with_lanes(1).load(image["sign"])))
    with each(record, "images") as number:
        image = wide.images + number
        count = row.tables.extent[ALONG_K] + wide.ghosts * 2
        copy(row.values + image["offset"], row.values + image["target"], count, signs + image["sign"])
