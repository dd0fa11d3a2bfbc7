"""Extra unknowns, which lie in the fields' array after the fields.

A value is named by its home cell and a *tag*. The tag's bits say along which of x, y and z it lies between nodes,
then which half-step updates it, and then its number among those of its cell. Number 0 is the cell's own field.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.engine.layout import ALONG_I, ALONG_J, ALONG_K, Layout, half_row_of
from parfdtd.engine.media import Media
from parfdtd.engine.piecewise import changes
from parfdtd.engine.tables import LAW_SPAN, SparseList, make_records

HALF_BIT, NUMBER_BIT, TAG_BITS = 3, 4, 20


def field_tag(field: int) -> int:
    own = Component(field)
    return sum(own.is_staggered(axis) << axis for axis in range(3)) | own.half << HALF_BIT


def half_of(tags: np.ndarray) -> np.ndarray:
    return tags >> HALF_BIT & 1


def is_extra(tags: np.ndarray) -> np.ndarray:
    return tags >= 1 << NUMBER_BIT


class Values(NamedTuple):
    """Fields and extras, by name."""

    cells: np.ndarray  # (n, 3), along x, y and z
    tags: np.ndarray  # (n,)

    @classmethod
    def none(cls) -> "Values":
        return cls(np.zeros((0, 3), np.int32), np.zeros(0, np.int32))

    @classmethod
    def joined(cls, parts: "list[Values]") -> "Values":
        return cls(*map(np.concatenate, zip(cls.none(), *parts, strict=True)))

    def take(self, chosen: np.ndarray) -> "Values":
        """By an array of numbers."""
        return Values(self.cells.take(chosen, axis=0), self.tags.take(chosen))


class Extras(NamedTuple):
    """Each is updated as a field is: it relaxes by its law, and then takes its gain times its links and injections."""

    values: Values  # within the block, and all distinct
    gains: np.ndarray
    law: np.ndarray  # where each one's law starts in `laws`; -1 for one that needs none
    laws: np.ndarray  # see `ade`

    @classmethod
    def none(cls) -> "Extras":
        return cls(Values.none(), np.zeros(0), np.zeros(0, np.int64), np.zeros(0))

    @classmethod
    def joined(cls, parts: "list[Extras]") -> "Extras":
        values, gains, law, laws = zip(cls.none(), *parts, strict=True)
        earlier = np.cumsum([0, *map(len, laws[:-1])])
        moved = [np.where(own < 0, -1, own + count) for own, count in zip(law, earlier, strict=True)]
        return cls(Values.joined(list(values)), *map(np.concatenate, (gains, moved, laws)))


def half_rows_of(layout: Layout, values: Values) -> np.ndarray:
    i, j = (values.cells[:, layout.order[along]].astype(np.int64) for along in (ALONG_I, ALONG_J))
    return half_row_of(i * layout.extent[ALONG_J] + j, Half.E) + half_of(values.tags)


def sort_keys(layout: Layout, values: Values) -> np.ndarray:
    """They rise with the half-row, then with k, and then with the tag."""
    k = values.cells[:, layout.order[ALONG_K]]
    return (half_rows_of(layout, values) * layout.extent[ALONG_K] + k) << TAG_BITS | values.tags


def row_starts(layout: Layout, half_rows: np.ndarray) -> np.ndarray:
    i, j = np.divmod(half_rows // len(Half), layout.extent[ALONG_J])
    return layout.origin + i * layout.strides[ALONG_I] + j * layout.strides[ALONG_J]


class Directory:
    """Where each of a block's values lies in the fields' array, and its gain."""

    def __init__(self, layout: Layout, media: Media, extras: Extras) -> None:
        self._layout = layout
        self._media = media
        keys = sort_keys(layout, extras.values)
        order = np.argsort(keys)
        self._keys = keys[order]
        if not changes(self._keys).all():
            raise ValueError("two extra unknowns have the same cell and tag")
        self.half_rows = half_rows_of(layout, extras.values)[order]
        self.extra_gains = extras.gains[order]
        self._law = extras.law[order]
        self.laws = extras.laws
        self.start = layout.size
        self.stop = self.start + len(keys)

    def _numbers(self, extras: Values) -> np.ndarray:
        keys = sort_keys(self._layout, extras)
        numbers = np.searchsorted(self._keys, keys)
        if len(missing := np.flatnonzero(np.append(self._keys, -1)[numbers] != keys)):
            raise ValueError(f"cell {extras.cells[missing[0]]} has no extra unknown with tag {extras.tags[missing[0]]}")
        return numbers

    def places(self, values: Values) -> np.ndarray:
        layout = self._layout
        offsets = np.zeros(1 << NUMBER_BIT, np.int64)
        for field in layout.fields:
            offsets[field_tag(field)] = layout.offset(field)
        places = (layout.origin + offsets)[values.tags & len(offsets) - 1]
        for axis, stride in zip(layout.order, layout.strides, strict=True):
            places += values.cells[:, axis].astype(np.int64) * stride
        extra = np.flatnonzero(is_extra(values.tags))
        places[extra] = self.start + self._numbers(values.take(extra))
        return places

    def gains(self, values: Values, places: np.ndarray | None = None) -> np.ndarray:
        """Their `places` may be given, to save finding them again."""
        gains = np.zeros(len(values.tags))
        for field in self._layout.fields:
            own = np.flatnonzero(values.tags == field_tag(field))
            gains[own] = self._media.gain_at(field, values.cells.take(own, axis=0))
        extra = np.flatnonzero(is_extra(values.tags))
        numbers = self._numbers(values.take(extra)) if places is None else places[extra] - self.start
        gains[extra] = self.extra_gains[numbers]
        return gains

    def offsets(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Each one's half-row, and its place counted from the start of that row."""
        half_rows = half_rows_of(self._layout, values)
        offsets = self.places(values) - row_starts(self._layout, half_rows)
        if len(offsets) and offsets.max() > np.iinfo(np.int32).max:
            raise OverflowError("the extra unknowns lie too far from their rows")
        return half_rows, offsets

    def law_spans(self, first_law: int) -> SparseList:
        """Of the extras that follow a law, whose laws start at `first_law`."""
        starts = np.flatnonzero(changes(self._law) | changes(self.half_rows))
        lengths = np.diff(starts, append=len(self._law))
        relaxes = self._law[starts] >= 0
        starts, lengths = starts[relaxes], lengths[relaxes]
        half_rows = self.half_rows[starts]
        records = make_records(
            LAW_SPAN,
            len(starts),
            offset=self.start + starts - row_starts(self._layout, half_rows),
            cells=lengths,
            scratch=self._layout.row_size + starts - np.searchsorted(self.half_rows, half_rows),
            law=self._law[starts] + first_law,
        )
        return SparseList(half_rows, records)
