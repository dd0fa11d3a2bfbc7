"""Lists the sites of tensor couplings and the values that they touch, vector by vector, for `tensor`.

Their numbers are stored without padding, in the order of the grid. A record names a vector of the row, the lanes that
it is about, and the place from which a load of those numbers lines up with them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.engine.layout import ALONG_I, ALONG_J, ALONG_K, TENSOR_REACH, Layout, half_row_of
from parfdtd.engine.media import Media
from parfdtd.engine.piecewise import changes
from parfdtd.engine.ports import TensorCoupling
from parfdtd.engine.tables import COUPLED, SITES, SparseList, StoredTensorTables, TensorTables, make_records, merge

_MARGIN = 2  # sites so far beyond a block still touch it


def touched_shifts(half: Half) -> range:
    """The indices of the values that a site touches, along their own axis, less the site's."""
    return range(half - 2, half + 2)


class SiteRows:
    """Numbers the half-rows of a block together with those of the sites beyond it. Pairs are along i and j."""

    def __init__(self, layout: Layout) -> None:
        self.margins = tuple(_MARGIN if layout.strides[along] else 0 for along in (ALONG_I, ALONG_J))
        size_i, size_j = (size + 2 * margin for size, margin in zip(layout.extent, self.margins, strict=False))
        self.count = len(Half) * size_i * size_j
        # Zero along an axis that the model lacks, so that interpolation along it is the identity.
        self.strides = len(Half) * size_j * bool(self.margins[ALONG_I]), len(Half) * bool(self.margins[ALONG_J])
        self.origin = int(np.dot(self.margins, self.strides))

    def half_row(self, i: np.ndarray, j: np.ndarray, half: Half) -> np.ndarray:
        return np.asarray(self.origin + i * self.strides[ALONG_I] + j * self.strides[ALONG_J] + half)


class _Sites(NamedTuple):
    """Those of one half that touch the block, in the order of the grid."""

    indices: np.ndarray  # (3, n), along i, j and k
    matrices: np.ndarray  # (3, n), likewise
    places: np.ndarray  # (n,)


def _coupled_fields(layout: Layout, half: Half) -> list[Component]:
    fields = [field for field in layout.fields_of(half) if layout.dimensions == 3 or layout.along(field) != ALONG_J]
    return fields if len(fields) > 1 else []


def _sorted_sites(layout: Layout, rows: SiteRows, coupling: TensorCoupling, first_place: int) -> _Sites:
    """Places skip as k does, by up to a stencil's width. So the products between them read as zeros."""
    order = list(layout.order)
    index = coupling.sites.T[order].astype(np.int64)
    extent = np.array(layout.extent)[:, None]
    shifts = touched_shifts(coupling.half)
    near = ((index + shifts[-1] >= 0) & (index + shifts[0] < extent)).all(axis=0)
    outside = np.count_nonzero((index < 0) | (index >= extent), axis=0)
    kept = np.flatnonzero(near & (outside <= 1) & bool(_coupled_fields(layout, coupling.half)))

    i, j, k = index[:, kept]
    keys = rows.half_row(i, j, coupling.half) * (layout.pitch + 2 * len(shifts)) + k
    ranking = np.argsort(keys)
    steps = np.minimum(np.diff(keys[ranking], prepend=keys.min(initial=0)), len(shifts))
    matrices = coupling.matrices[kept[ranking]].T[order]
    if layout.dimensions < 3:
        matrices[[ALONG_I, ALONG_K]] = 0
    return _Sites(index[:, kept[ranking]], matrices, first_place + np.cumsum(steps))


def _vectors(layout: Layout, rows: np.ndarray, k: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first item of each run that one record can hold, and each item's lane."""
    lane = k % layout.lanes
    return np.flatnonzero(changes(rows) | changes(k - lane) | changes(places - k)), lane


def _list_sites(layout: Layout, rows: SiteRows, half: Half, sites: _Sites) -> SparseList:
    i, j, k = sites.indices
    half_rows = rows.half_row(i, j, half)
    firsts, lane = _vectors(layout, half_rows, k, sites.places)
    inside = (k >= 0) & (k < layout.extent[ALONG_K])
    records = make_records(
        SITES,
        len(firsts),
        k=(k - lane)[firsts],
        place=(sites.places - lane)[firsts],
        lanes=np.add.reduceat(1 << lane, firsts),
        inner_lanes=np.add.reduceat(inside << lane, firsts),
    )
    return SparseList(half_rows[firsts], records)


def _list_field(layout: Layout, rows: SiteRows, media: Media, field: Component, sites: _Sites) -> SparseList:
    """The COUPLED records of one field. For now, each `place` counts the record's values."""
    along = layout.along(field)
    extent = np.array(layout.extent)[:, None]
    flat, site_places = [], []
    for shift in touched_shifts(field.half) if layout.strides[along] else [0]:
        index = sites.indices + shift * (np.arange(3) == along)[:, None]
        inside = ((index >= 0) & (index < extent)).all(axis=0)
        flat.append(np.ravel_multi_index(tuple(index[:, inside]), layout.extent))
        site_places.append(sites.places[inside] + shift)
    cells, origins = np.unique(np.concatenate(flat), return_index=True)
    row, k = np.divmod(cells, layout.extent[ALONG_K])
    firsts, lane = _vectors(layout, row, k, np.arange(len(k)))

    row, start = row[firsts], (k - lane)[firsts]
    records = make_records(
        COUPLED,
        len(firsts),
        offset=layout.offset(field) + start,
        place=np.diff(firsts, append=len(k)),
        gain=media.gain_places(field, half_row_of(row, field.half), start),
        site=np.concatenate(site_places)[origins[firsts]] - lane[firsts] if along == ALONG_K else -1,
        lanes=np.add.reduceat(1 << lane, firsts),
    )
    i, j = np.divmod(row, layout.extent[ALONG_J])
    return SparseList(rows.half_row(i, j, field.half), records)


class TensorListing(NamedTuple):
    tables: StoredTensorTables
    site_rows: np.ndarray  # the half-row of each record in `tables.sites`
    coupled_rows: np.ndarray  # and in `tables.coupled`
    plane_starts: dict[Half, np.ndarray]  # where each plane's values start in `tables.own`, and where the last ends


def list_tensor_couplings(layout: Layout, media: Media, couplings: Sequence[TensorCoupling]) -> TensorListing:
    rows = SiteRows(layout)
    spare = layout.lanes + 2 * TENSOR_REACH  # whole vectors are loaded around the first number and the last
    matrices = [np.zeros((3, 0), layout.dtype)]
    site_lists, coupled_lists, plane_starts = [], [], {}
    site_count, own_count = 0, spare
    for coupling in couplings:
        half = Half(coupling.half)
        sites = _sorted_sites(layout, rows, coupling, site_count + spare)
        site_lists.append(_list_sites(layout, rows, half, sites))
        matrices.append(np.zeros((3, sites.places.max(initial=site_count) + spare - site_count), layout.dtype))
        matrices[-1][:, sites.places - site_count] = sites.matrices * media.scale
        site_count += matrices[-1].shape[1]

        coupled, _ = merge(COUPLED, [_list_field(layout, rows, media, f, sites) for f in _coupled_fields(layout, half)])
        starts = own_count + np.append(0, np.cumsum(coupled.records["place"]))
        lanes = coupled.records["lanes"].astype(np.int64)
        coupled.records["place"] = starts[:-1] - np.log2(lanes & -lanes).astype(np.int64)
        coupled_lists.append(coupled)
        planes = rows.half_row(np.arange(layout.extent[ALONG_I]), np.array(0), half)
        plane_starts[half] = np.append(starts[np.searchsorted(coupled.half_rows, planes)], starts[-1])
        own_count = int(starts[-1])

    listed_sites, _ = merge(SITES, site_lists)
    listed_coupled, _ = merge(COUPLED, coupled_lists)
    tables = TensorTables(
        sites=listed_sites.records,
        matrices=tuple(np.concatenate(matrices, axis=1)),
        products=tuple(np.zeros((3, site_count), layout.dtype)),
        coupled=listed_coupled.records,
        own=np.zeros(own_count + spare, layout.dtype),
        rest=np.zeros(own_count + spare, layout.dtype),
    )
    return TensorListing(tables, listed_sites.half_rows, listed_coupled.half_rows, plane_starts)
