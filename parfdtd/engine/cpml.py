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

from parfdtd.components import Half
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


def psi_offsets(layout: Layout, tables: StoredTables, half: Half, axes: int) -> np.ndarray:
    """Where each psi of a half-row with these `cpml_axes` lies, counted in values from the half-row's first.

    They come in an order that does not depend on the vector width: by axis, then by component, and then by cell.
    """
    lanes = layout.lanes
    vector, lane = np.divmod(np.arange(layout.extent[ALONG_K]), lanes)
    profile = tables.profile_along.reshape(-1, len(Half), len(Profile), lanes)
    inside_k = profile[vector, half, Profile.CPML_WEIGHT, lane] != 0

    # Each vector of the row has so many vectors of psi for i and j, and then perhaps so many for k.
    across = layout.polarizations * axes.bit_count()
    along = layout.polarizations
    sizes = across + along * np.repeat(tables.segments["in_cpml"], tables.segments["vectors"])
    before = sizes.sum() - np.cumsum(sizes)  # the vectors above it come first
    first = before[vector] * lanes + lane
    offsets = [first + slot * lanes for slot in range(across)]
    offsets += [first[inside_k] + slot * lanes for slot in range(across, across + along)]
    return np.concatenate(offsets)
