"""Lists the sites and the turned values of anisotropic media, for `anisotropy`.

A record is a span of whole vectors in one row that have the same numbers, with a bit for each lane that it is about.
Each distinct vector's numbers are stored once, as (number, lane).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.engine.ade import Head
from parfdtd.engine.distinct import unique_rows
from parfdtd.engine.layout import (
    ALONG_I,
    ALONG_J,
    ALONG_K,
    SPREAD_PARTS,
    STORAGE_ORDER,
    Layout,
    Part,
    aligned_zeros,
    half_row_of,
)
from parfdtd.engine.media import Media
from parfdtd.engine.piecewise import changes, ranges
from parfdtd.engine.ports import Anisotropy, SiteGroup
from parfdtd.engine.sites import SiteRows
from parfdtd.engine.tables import (
    PART_IMAGE,
    TURNED,
    TURNED_SITES,
    AnisotropyTables,
    Job,
    SparseList,
    StoredAnisotropyTables,
    ValueNumber,
    make_records,
    merge,
)

_OF_TURNED_ROWS = 1 << Job.GATHER | 1 << Job.SPREAD


class _Vectors(NamedTuple):
    """Those of a block that hold anything, in the order of the grid."""

    rows: np.ndarray
    k: np.ndarray  # of lane 0
    which: np.ndarray  # among the `distinct`
    distinct: np.ndarray  # (n, lane) kinds, with -1 for none

    @classmethod
    def of(cls, layout: Layout, kinds: np.ndarray) -> "_Vectors":
        """From the block's kinds, as (x, y, z)."""
        padded = np.full((*layout.extent[:2], layout.length), -1, np.int32)
        padded[..., : layout.extent[ALONG_K]] = kinds.transpose(layout.order)
        vectors = padded.reshape(-1, layout.lanes)
        held = np.flatnonzero(vectors.max(axis=1) >= 0)
        distinct, which = unique_rows(vectors[held])
        rows, number = np.divmod(held, layout.vectors)
        return cls(rows, number * layout.lanes, which, distinct)

    def spans(self, chosen: np.ndarray, *keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of some of them: the first of each span, as a place among the chosen, and its length in values."""
        lanes = self.distinct.shape[1]
        keys = (self.rows[chosen], self.which[chosen], self.k[chosen] - lanes * np.arange(len(chosen)), *keys)
        firsts = np.flatnonzero(np.any([changes(key) for key in keys], axis=0))
        return firsts, lanes * np.diff(firsts, append=len(chosen))


def _bits(flags: np.ndarray) -> np.ndarray:
    return np.asarray((flags << np.arange(flags.shape[1])).sum(axis=1))


class AnisotropyListing(NamedTuple):
    tables: StoredAnisotropyTables
    rows: dict[str, np.ndarray]  # the half-row of each record, by the name of its list in WIDE_HALF_ROW
    turned_rows: np.ndarray  # of each record in `tables.turned`, as `half_row_of` numbers them
    site_rows: np.ndarray  # likewise in `tables.sites`
    site_states: np.ndarray  # of each site in each of those


class _Lister:
    def __init__(self, layout: Layout, media: Media) -> None:
        self._layout = layout
        self._media = media
        self.numbers = [np.zeros(0, layout.dtype)]
        self.laws = [np.zeros(0)]

    def _keep(self, table: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """Stores the (kind, number) rows of (vector, lane) kinds. Returns where each vector's start."""
        numbers = np.vstack([table, np.zeros(table.shape[1])], dtype=self._layout.dtype)[kinds].swapaxes(1, 2)
        first = sum(map(len, self.numbers))
        self.numbers.append(numbers.ravel())
        return first + np.arange(len(kinds)) * (table.shape[1] * self._layout.lanes)

    def turned(self, field: Component, kinds: np.ndarray, table: np.ndarray) -> SparseList:
        layout = self._layout
        rows, k, which, distinct = vectors = _Vectors.of(layout, kinds)
        half_rows = half_row_of(rows, field.half)
        at_border = (np.append(table[:, ValueNumber.OWN_SHARE], 0)[distinct] != 0).any(axis=1)
        gains = np.where(at_border[which], self._media.gain_places(field, half_rows, k), -1)
        firsts, lengths = vectors.spans(np.arange(len(rows)), gains)
        records = make_records(
            TURNED,
            len(firsts),
            offset=layout.offset(field) + k[firsts],
            parts=layout.offset(field, Part(0)) + k[firsts],
            length=lengths,
            stride=layout.strides[layout.along(field)],
            numbers=self._keep(table, distinct)[which[firsts]],
            gain=gains[firsts],
            lanes=_bits(distinct >= 0)[which[firsts]],
        )
        return SparseList(half_rows[firsts], records)

    def _table(self, group: SiteGroup) -> np.ndarray:
        """Each kind's numbers, in the order in which the kernel takes them."""
        along = [STORAGE_ORDER.index(self._layout.order.index(axis)) for axis in group.components]
        order = np.argsort(along)
        by_axis = [group.intake[..., order], group.outflow[..., order]]
        by_axis = by_axis if group.mixing is None else [group.mixing, *by_axis]
        parts = [np.concatenate(by_axis, axis=2)]
        parts = parts if group.weights is None else [group.weights[:, order], *parts]
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    def sites(self, anisotropy: Anisotropy) -> Iterator[SparseList]:
        """For now, each record's `state` counts the states of one of its sites."""
        rows, k, which, distinct = vectors = _Vectors.of(self._layout, anisotropy.sites)
        first = 0
        for group in anisotropy.groups:
            count = len(group.intake)
            kinds = np.where((distinct >= first) & (distinct < first + count), distinct - first, -1)
            first += count
            is_used = kinds.max(axis=1, initial=-1) >= 0
            chosen = np.flatnonzero(is_used[which])
            firsts, lengths = vectors.spans(chosen)
            firsts = chosen[firsts]
            entries = (np.cumsum(is_used) - 1)[which[firsts]]
            records = make_records(
                TURNED_SITES,
                len(firsts),
                k=k[firsts],
                length=lengths,
                numbers=self._keep(self._table(group), kinds[is_used])[entries],
                state=sum(1 + int(law[Head.STATES]) for law in group.laws),
                law=sum(map(len, self.laws)),
                axes=len(group.laws),
                lanes=_bits(kinds[is_used] >= 0)[entries],
                components=sum(1 << self._layout.order.index(axis) for axis in group.components),
                is_mixed=group.mixing is not None,
                is_even=group.weights is None,
            )
            self.laws += group.laws
            yield SparseList(half_row_of(rows[firsts], anisotropy.half), records)


def _images(layout: Layout, field: Component, half_rows: np.ndarray) -> Iterator[SparseList]:
    """Of the parts that some half-rows hold, across the periodic faces of the field's own axis."""
    along = layout.along(field)
    size, stride = layout.extent[along], layout.strides[along]
    index = np.divmod(half_rows // len(Half), layout.extent[ALONG_J])
    depth = min(layout.ghosts, 2)
    for part in SPREAD_PARTS:
        for ghost in (*range(-depth, 0), *range(size, size + depth)):
            source = ghost % size
            own = half_rows if along == ALONG_K else half_rows[index[along] == source]
            offset = layout.offset(field, part) + source * (along == ALONG_K)
            count = 1 if along == ALONG_K else layout.extent[ALONG_K]
            target = offset + (ghost - source) * stride
            yield SparseList(own, make_records(PART_IMAGE, len(own), offset=offset, target=target, cells=count))


def list_anisotropy(
    layout: Layout, media: Media, anisotropies: Sequence[Anisotropy], wraps: Sequence[bool]
) -> AnisotropyListing:
    """`wraps` are along x, y and z."""
    lister = _Lister(layout, media)
    sites, _ = merge(TURNED_SITES, [part for own in anisotropies for part in lister.sites(own)])
    by_field = {field: lister.turned(field, *values) for own in anisotropies for field, values in own.values.items()}
    turned, _ = merge(TURNED, list(by_field.values()))
    wrapping = {field: np.unique(own.half_rows) for field, own in by_field.items() if wraps[field.axis]}
    images, _ = merge(PART_IMAGE, [part for field, own in wrapping.items() for part in _images(layout, field, own)])

    site_states = sites.records["state"].copy()
    sizes = site_states * sites.records["length"]
    sites.records["state"] = np.cumsum(sizes[::-1])[::-1] - sizes  # the highest row is first, as in the kernel
    numbers = aligned_zeros(sum(map(len, lister.numbers)), layout.dtype)
    np.concatenate(lister.numbers, out=numbers)
    fields = [Component.of(half, axis) for half in Half for axis in layout.order]
    jobs = np.full(len(Half) * layout.extent[ALONG_I] * layout.extent[ALONG_J], ~_OF_TURNED_ROWS, np.int8)
    jobs[np.concatenate([turned.half_rows, sites.half_rows])] |= _OF_TURNED_ROWS
    tables = AnisotropyTables(
        turned=turned.records,
        sites=sites.records,
        images=images.records,
        numbers=numbers,
        laws=np.concatenate(lister.laws, dtype=layout.dtype),
        states=aligned_zeros(int(sizes.sum()), layout.dtype),
        scratch=aligned_zeros(int(sites.records["axes"].max(initial=0)) * layout.lanes, layout.dtype),
        vacuum_gain=np.array([own.vacuum_gain * np.float64(media.scale) for own in anisotropies[:1]], layout.dtype),
        jobs=jobs,
        part_offsets=tuple(layout.offset(field, Part(0)) if field in layout.turned else 0 for field in fields),
    )

    def among_sites(half_rows: np.ndarray) -> np.ndarray:
        rows, half = np.divmod(half_rows, len(Half))
        return SiteRows(layout).half_row(*np.divmod(rows, layout.extent[ALONG_J]), Half.E) + half

    lists = {"turned": turned, "turned_sites": sites, "part_images": images}
    rows = {name: among_sites(own.half_rows) for name, own in lists.items()}
    return AnisotropyListing(tables, rows, turned.half_rows, sites.half_rows, site_states)


def site_state_counts(layout: Layout, listing: AnisotropyListing) -> np.ndarray:
    """In each plane."""
    records = listing.tables.sites
    lanes = (records["lanes"][:, None] >> np.arange(layout.lanes) & 1).sum(axis=1)
    counts = listing.site_states * lanes * (records["length"] // layout.lanes)
    planes = listing.site_rows // (len(Half) * layout.extent[ALONG_J])
    return np.bincount(planes, counts, layout.extent[ALONG_I]).astype(np.int64)


def site_state_places(layout: Layout, listing: AnisotropyListing, start: int, stop: int) -> np.ndarray:
    """Where those of some planes lie in `states`: by half-row, then by k, and then in the order of each site's own."""
    lanes = layout.lanes
    first, last = np.searchsorted(listing.site_rows, len(Half) * layout.extent[ALONG_J] * np.array([start, stop]))
    records, counts = listing.tables.sites[first:last], listing.site_states[first:last]
    record = np.repeat(np.arange(len(records)), records["length"])
    within = ranges(np.zeros(len(records), np.int64), records["length"].astype(np.int64))
    held = np.flatnonzero(records["lanes"][record] >> within % lanes & 1)
    record, within = record[held], within[held]
    order = np.lexsort((records["k"][record] + within, listing.site_rows[first:last][record]))
    record, (vector, lane) = record[order], np.divmod(within[order], lanes)
    firsts = records["state"][record] + vector * lanes * counts[record] + lane
    return np.repeat(firsts, counts[record]) + lanes * ranges(np.zeros(len(record), np.int64), counts[record])
