"""The CPML's recursive convolution, and where its state lies.

Inside the CPML, each difference d across it is replaced by d + psi, where psi = decay * psi + weight * d. This is Roden
and Gedney, "Convolution PML (CPML): an efficient FDTD implementation of the CFS-PML for arbitrary media", with
kappa = 1. Decay and weight come with each axis's `Profile`.

Psi is stored in the order in which the kernel uses it, so that one cursor walks through it: rows from the highest
down; in each, E and then H; in each, vectors from the highest down; in each, the axes i, j and k along which the vector
lies in the CPML; and for each axis, a vector of psi for each component that is differenced along it.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half, third_axis
from parfdtd.engine.emit import Cursor, Value
from parfdtd.engine.layout import ALONG_I, ALONG_J, ALONG_K, Layout
from parfdtd.engine.tables import SEGMENT, Profile, StoredTables, make_records


def absorb(difference: Value, profile: list[Value], cursor: Cursor) -> Value:
    """The difference as the CPML stretches it. The cursor moves past its psi."""
    place = cursor.take(cursor.value.lanes)
    psi = profile[Profile.CPML_DECAY].fma(place.load(0), profile[Profile.CPML_WEIGHT] * difference)
    place.store(0, psi)
    return difference + psi


class Placement(NamedTuple):
    """Where a block's CPML lies, and where its state goes."""

    axes: np.ndarray  # (half-row,): see HALF_ROW's `cpml_axes`
    segments: np.ndarray  # of SEGMENT
    psi_starts: np.ndarray  # (half-row,), in vectors
    psi_size: int  # in values


def place(layout: Layout, profiles_across: list[np.ndarray], profile_along: np.ndarray) -> Placement:
    """The profiles are shaped as `Tables` describes them."""
    touched = np.count_nonzero(profile_along[:, :, Profile.CPML_WEIGHT], axis=(1, 2)) > 0  # (vector,)
    starts = np.flatnonzero(np.diff(touched, prepend=~touched[0]))
    lengths = np.diff(starts, append=layout.vectors)
    segments = make_records(SEGMENT, len(starts), vectors=lengths, in_cpml=touched[starts])

    inside = [(profile[:, :, Profile.CPML_WEIGHT] != 0).astype(np.int64) for profile in profiles_across]
    inside_i = inside[ALONG_I][:, None, :]  # this and the next broadcast to (i, j, Half)
    inside_j = inside[ALONG_J][None, :, :]
    axes = inside_i << ALONG_I | inside_j << ALONG_J

    sizes = ((inside_i + inside_j) * layout.vectors + touched.sum()) * layout.polarizations
    visited = sizes.reshape(-1, len(Half))[::-1]
    psi_starts = (np.cumsum(visited).reshape(visited.shape) - visited)[::-1]
    return Placement(axes.ravel(), segments, psi_starts.ravel(), int(sizes.sum()) * layout.lanes)


def _first_psi(layout: Layout, segments: np.ndarray, across: np.ndarray | int, k: np.ndarray) -> np.ndarray:
    """Of the cells at `k`, in half-rows whose every vector has `across` vectors of psi for i and j.

    Those that lie in the CPML along k then have more. The vectors above come first.
    """
    vector, lane = np.divmod(k, layout.lanes)
    along = layout.polarizations * np.repeat(segments["in_cpml"], segments["vectors"]).astype(np.int64)
    before = across * (layout.vectors - 1 - vector) + (along.sum() - np.cumsum(along))[vector]
    return before * layout.lanes + lane


def psi_places(layout: Layout, placement: Placement, field: int, source: int, cells: np.ndarray) -> np.ndarray:
    """For a field's difference of `source`, at (n, 3) cells in that axis's CPML. They count as `psi_offsets` do."""
    along = third_axis(layout.along(field), layout.along(source))
    half_rows, k = layout.locate(field, cells)
    in_i, in_j = (placement.axes[half_rows] >> axis & 1 for axis in (ALONG_I, ALONG_J))
    earlier_axes = [0, in_i, in_i + in_j][along]
    differenced = [own for own in layout.fields_of(Component(source).half) if layout.along(own) != along]
    slot = layout.polarizations * earlier_axes + differenced.index(Component(source))
    return _first_psi(layout, placement.segments, layout.polarizations * (in_i + in_j), k) + slot * layout.lanes


def psi_offsets(layout: Layout, tables: StoredTables, half: Half, axes: int) -> np.ndarray:
    """Where each psi of a half-row with these `cpml_axes` lies, counted in values from the half-row's first.

    They come in an order that does not depend on the vector width: by axis, then by component, and then by cell.
    """
    lanes = layout.lanes
    vector, lane = np.divmod(np.arange(layout.extent[ALONG_K]), lanes)
    profile = tables.profile_along.reshape(-1, len(Half), len(Profile), lanes)
    inside_k = profile[vector, half, Profile.CPML_WEIGHT, lane] != 0

    across = layout.polarizations * axes.bit_count()
    along = layout.polarizations
    first = _first_psi(layout, tables.segments, across, np.arange(layout.extent[ALONG_K]))
    offsets = [first + slot * lanes for slot in range(across)]
    offsets += [first[inside_k] + slot * lanes for slot in range(across, across + along)]
    return np.concatenate(offsets)
