"""Lists what happens to each row of a block, as the `Tables` that the kernel reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.engine import cpml, ghosts
from parfdtd.engine.ade_listing import AdeListing, list_ade
from parfdtd.engine.anisotropy_listing import AnisotropyListing
from parfdtd.engine.extras import Directory, Extras
from parfdtd.engine.layout import ALONG_I, ALONG_J, ALONG_K, Layout, aligned_zeros
from parfdtd.engine.links import LinkListing, Links, list_links
from parfdtd.engine.media import Media
from parfdtd.engine.ports import CurlCoupling, Injection, Tap, list_curl_couplings, list_injections, list_taps
from parfdtd.engine.sites import SiteRows, TensorListing
from parfdtd.engine.tables import (
    E_AND_H,
    E_ONLY,
    H_ONLY,
    HALF_ROW,
    WIDE_HALF_ROW,
    Job,
    Profile,
    RowKind,
    StoredTables,
    StoredWideTables,
    Tables,
    WideTables,
)

# Spacings this close to the unit differ from it only by the rounding of the nodes.
_ROUNDING = 1e-11


class Direction(NamedTuple):
    """The block along one of x, y and z."""

    profile: np.ndarray  # (Half, Profile, index)
    wraps: bool = False  # the block spans a periodic axis
    seams: tuple[bool, bool] = (False, False)  # another block lies below, or above
    # For a reach above 1, the wall below and the wall above: -1 for PEC, 1 for PMC and 0 for none. See `ghosts.fold`.
    mirrors: tuple[int, int] = (0, 0)


class MediaListing(NamedTuple):
    """All that a block's materials and surfaces come to. No step changes it, so steppers may share it."""

    media: Media
    directory: Directory
    linked: LinkListing
    relaxing: AdeListing

    @classmethod
    def of(
        cls, layout: Layout, directions: Sequence[Direction], media: Media, network: tuple[Extras, Links] | None = None
    ) -> "MediaListing":
        extras, links = network or (Extras.none(), Links.none())
        directory = Directory(layout, media, extras)
        linked = list_links(layout, directory, links, [d.profile for d in directions], [d.wraps for d in directions])
        return cls(media, directory, linked, list_ade(layout, media, directory))


def _scaled_profile(direction: Direction, layout: Layout, media: Media) -> np.ndarray:
    """As (index, Half, Profile), with the spacings in the unit of `Media`."""
    profile = direction.profile.transpose(2, 0, 1).astype(float)
    inverse = profile[..., Profile.INVERSE_SPACING] * (layout.handedness / media.scale)
    profile[..., Profile.INVERSE_SPACING] = np.where(abs(inverse - 1) < _ROUNDING, 1, inverse)
    return profile.astype(layout.dtype)


def _in_vectors(profile: np.ndarray, layout: Layout) -> np.ndarray:
    """The profile along k, as (vector, Half, Profile, lane)."""
    shape = layout.vectors, len(Half), len(Profile), layout.lanes
    result = aligned_zeros(int(np.prod(shape)), layout.dtype).reshape(shape)
    vector, lane = np.divmod(np.arange(len(profile)), layout.lanes)
    result[vector, :, :, lane] = profile
    return result


def _row_kinds(layout: Layout, media: Media, profiles_across: Sequence[np.ndarray]) -> np.ndarray:
    unit_i, unit_j = ((profile[..., Profile.INVERSE_SPACING] == 1).all(axis=1) for profile in profiles_across)
    if layout.polarizations == 1:  # its kernel takes no differences along j
        unit_j[:] = True
    square = np.logical_and.outer(unit_i, unit_j).ravel()
    return np.where(square, np.where(media.uniform_rows(Half.H), RowKind.UNIFORM, RowKind.SQUARE), RowKind.GENERAL)


def _half_rows(
    media: Media, placement: cpml.Placement, kinds: np.ndarray, wraps: Sequence[bool], **lists: np.ndarray
) -> np.ndarray:
    """`Tables.half_rows`. The half-rows of each sparse list's items come under its name in HALF_ROW."""
    records = np.zeros(len(Half) * len(kinds) + 1, HALF_ROW)
    real = records[:-1]
    real["pattern"] = media.pattern_starts
    real["psi"] = placement.psi_starts
    real["cpml_axes"] = placement.axes

    busy = np.full(len(real), any(wraps))
    for name, listed in lists.items():
        records[name] = np.searchsorted(listed, np.arange(len(records)))
        busy |= np.diff(records[name]) > 0

    by_row = real.reshape(-1, len(Half))
    by_row["busy"] = np.where(busy.reshape(by_row.shape), [E_ONLY, H_ONLY], 0)
    by_row["kind"] = kinds[:, None]

    # `curl.add_curls` has fused loops for these rows only. Along a periodic k, H needs a ghost that follows E's loop.
    e_axes, h_axes = by_row["cpml_axes"].T
    has_loop = (e_axes == h_axes) & ((e_axes == 0) | (kinds == RowKind.UNIFORM))
    fusible = has_loop & (not wraps[ALONG_K])
    by_row["fusible"] = np.where(fusible, E_AND_H, 0)[:, None]
    return records


def list_tables(
    layout: Layout,
    directions: Sequence[Direction],
    listed: MediaListing,
    injections: Sequence[Injection],
    taps: Sequence[Tap],
    couplings: Sequence[CurlCoupling],
) -> StoredTables:
    """`directions` are along x, y and z."""
    media, directory, linked, relaxing = listed
    wraps = [directions[axis].wraps for axis in layout.order]
    profiles = [_scaled_profile(directions[axis], layout, media) for axis in layout.order]
    profiles_across = [profiles[ALONG_I], profiles[ALONG_J]]
    profile_along = _in_vectors(profiles[ALONG_K], layout)
    placement = cpml.place(layout, profiles_across, profile_along)

    injected, weights = list_injections(layout, media, directory, injections)
    coupled, curl_weights = list_curl_couplings(layout, media, couplings, [d.profile for d in directions], placement)
    tapped = list_taps(layout, directory, taps)
    kinds = _row_kinds(layout, media, profiles_across)
    half_rows = _half_rows(
        media,
        placement,
        kinds,
        wraps,
        ade_spans=relaxing.span_rows,
        ade_bundles=relaxing.bundle_rows,
        injections=injected.half_rows,
        curl_couplings=coupled.half_rows,
        links=linked.half_rows,
        tap_spans=tapped.half_rows,
    )

    return Tables(
        values=aligned_zeros(linked.stop + layout.lanes, layout.dtype),
        origin=layout.origin,
        strides=layout.strides,
        extent=layout.extent,
        vectors=layout.vectors,
        pitch=layout.pitch,
        wraps=tuple(map(int, wraps)),
        half_rows=half_rows,
        profiles_across=tuple(profile.ravel() for profile in profiles_across),
        profile_along=profile_along.ravel(),
        segments=placement.segments,
        segment_count=len(placement.segments),
        psi=aligned_zeros(placement.psi_size, layout.dtype),
        patterns=media.patterns,
        palette=media.palette,
        ade=relaxing.fresh_tables(),
        injections=injected.records,
        weights=weights.ravel(),
        curl_couplings=coupled.records,
        curl_weights=curl_weights,
        links=linked.tables,
        tap_spans=tapped.records,
    )


def usual_row_bytes(layout: Layout, tables: StoredTables) -> int:
    """What a row of the block takes of the cache: its fields, and the mean of the ADE's states and of the links."""
    rows = layout.extent[ALONG_I] * layout.extent[ALONG_J]
    listed = tables.ade.states, tables.ade.numbers, tables.ade.places, tables.links.sources, tables.links.weights
    return int(layout.row_size * tables.values.itemsize + sum(own.nbytes for own in listed) // rows)


def keep_fusible(layout: Layout, tables: StoredTables, anisotropy: AnisotropyListing, may_fuse: np.ndarray) -> None:
    """For wavefronts at a reach of 1: only the rows whose H takes just a curl, of an E that is final by then."""
    size_i, size_j, _ = layout.extent
    by_row = tables.half_rows[:-1].reshape(size_i, size_j, len(Half))
    is_turned = np.zeros((size_i + 1, size_j + 1), bool)
    is_turned[*np.divmod(anisotropy.turned_rows // len(Half), size_j)] = True
    waits = is_turned[:-1, :-1] | is_turned[1:, :-1] | is_turned[:-1, 1:]
    by_row["fusible"][waits | (by_row["busy"][..., Half.H] != 0) | ~may_fuse] = 0
    anisotropy.tables.jobs[Half.H :: len(Half)][by_row["fusible"][..., Half.H].ravel() != 0] &= ~(1 << Job.CURL)


def list_wide_tables(
    layout: Layout, directions: Sequence[Direction], tensor: TensorListing, anisotropy: AnisotropyListing
) -> StoredWideTables:
    """What wavefronts need besides."""
    rows = SiteRows(layout)
    ends = [ghosts.Ends(directions[axis].wraps, directions[axis].mirrors) for axis in layout.order]
    images = ghosts.list_images(layout, rows, ends)
    end_images = tuple(ghosts.list_end_images(layout, ends[ALONG_K], half) for half in Half)

    half_rows = np.zeros(rows.count + 1, WIDE_HALF_ROW)
    lists = {"images": images.half_rows, "sites": tensor.site_rows, "coupled": tensor.coupled_rows} | anisotropy.rows
    for name, listed in lists.items():
        half_rows[name] = np.searchsorted(listed, np.arange(len(half_rows)))

    return WideTables(
        half_rows=half_rows,
        origin=rows.origin,
        strides=rows.strides,
        margins=rows.margins,
        ghosts=layout.ghosts,
        signs=np.array([-1, 0, 1], layout.dtype),
        images=images.records,
        end_images=end_images,
        end_image_counts=tuple(map(len, end_images)),
        tensor=tensor.tables,
        anisotropy=anisotropy.tables,
    )
