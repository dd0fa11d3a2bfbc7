"""Lists what happens to each row of a block, as the `Tables` that the kernel reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.layout import Layout, aligned_zeros
from parfdtd.engine.media import Media
from parfdtd.engine.ports import Injection, Tap, list_injections, list_taps
from parfdtd.engine.tables import (
    APART,
    COLUMNS,
    EVEN,
    FLAGS,
    GAIN,
    GENERAL,
    INVERSE,
    LAYERS,
    PATTERN,
    PROFILES,
    PSI,
    RUNS,
    SQUARE,
    Tables,
)

# Spacings this close to the unit differ from it only by the rounding of the nodes.
_ROUNDING = 1e-11


class Direction(NamedTuple):
    """The block along one of x, y and z."""

    profile: np.ndarray  # (half-step, [inverse spacing, CPML decay, CPML gain], index)
    wraps: bool = False  # the block spans a periodic axis
    seams: tuple[bool, bool] = (False, False)  # another block lies below, or above


def _scaled(direction: Direction, layout: Layout, media: Media) -> np.ndarray:
    profile = direction.profile.astype(float)
    inverse = profile[:, INVERSE] * (layout.handedness / media.scale)
    profile[:, INVERSE] = np.where(abs(inverse - 1) < _ROUNDING, 1, inverse)
    return profile.astype(layout.dtype)


def _kinds(layout: Layout, media: Media, profiles: Sequence[np.ndarray]) -> np.ndarray:
    i, j = ((profile[:, INVERSE] == 1).all(axis=0) for profile in profiles[:2])
    square = (i[:, None] & (j | (len(layout.fields) == 3))).ravel()
    return np.where(square, np.where(media.constant_rows(1), EVEN, SQUARE), GENERAL)


def _flags(rows: np.ndarray, wraps: Sequence[bool], kinds: np.ndarray) -> np.ndarray:
    items, layers = np.diff(rows[:, RUNS:], axis=0).reshape(-1, 2, 3) > 0, rows[:-1, LAYERS].reshape(-1, 2)
    busy = np.logical_or(items.any(axis=2), any(wraps))
    apart = (layers[:, 0] != layers[:, 1]) | (layers.any(axis=1) & (kinds != EVEN)) | wraps[2]
    return np.column_stack([busy[:, 0] + 2 * busy[:, 1] + APART * apart, kinds]).ravel()


def list_tables(
    layout: Layout, directions: Sequence[Direction], media: Media, injections: Sequence[Injection], taps: Sequence[Tap]
) -> Tables:
    profiles = [_scaled(directions[axis], layout, media) for axis in layout.order]
    wraps = [directions[axis].wraps for axis in layout.order]
    along = aligned_zeros(2 * PROFILES * layout.length, layout.dtype).reshape(-1, 2, PROFILES, layout.lanes)
    vector, lane = np.divmod(np.arange(layout.extent[2]), layout.lanes)
    along[vector, :, :, lane] = profiles[2].transpose(2, 0, 1)
    absorbs = np.count_nonzero(along[:, :, GAIN], axis=(1, 2)) > 0
    starts = np.flatnonzero(np.diff(absorbs, prepend=~absorbs[0]))

    line_of_injection, places, weights = list_injections(layout, media, injections)
    line_of_tap, tap_table = list_taps(layout, taps)
    along_i, along_j = ((profile[:, GAIN].T != 0).astype(np.int64) for profile in profiles[:2])
    psi = (along_i[:, None] + along_j[None]) * layout.vectors + absorbs.sum()
    psi = psi.reshape(-1, 2)[::-1] * (len(layout.fields) // 3)  # in the order of a sweep
    rows = np.zeros((psi.size + 1, COLUMNS), np.int32)
    rows[:-1, PATTERN] = media.pattern_of_line
    rows[:-1, PSI] = (np.cumsum(psi).reshape(psi.shape) - psi)[::-1].ravel()
    for column, lines in enumerate((media.line_of_run, line_of_injection, line_of_tap), RUNS):
        rows[:, column] = np.searchsorted(lines, np.arange(len(rows)))
    rows[:-1, LAYERS] = (along_i[:, None] + 2 * along_j[None]).ravel()
    rows[:-1, FLAGS] = _flags(rows, wraps, _kinds(layout, media, profiles))

    return Tables(
        values=aligned_zeros(layout.size, layout.dtype),
        origin=layout.origin,
        strides=layout.strides,
        extent=layout.extent,
        vectors=layout.vectors,
        pitch=layout.pitch,
        wraps=tuple(map(int, wraps)),
        rows=rows.ravel(),
        across=tuple(profile.transpose(2, 0, 1).ravel() for profile in profiles[:2]),
        along=along.ravel(),
        stretches=np.column_stack([np.diff(starts, append=len(absorbs)), absorbs[starts]]).ravel(),
        stretch_count=len(starts),
        psi=aligned_zeros(int(psi.sum()) * layout.lanes, layout.dtype),
        patterns=media.patterns,
        palette=media.palette,
        runs=media.runs.ravel(),
        laws=media.laws,
        states=aligned_zeros(media.state_size, layout.dtype),
        changes=aligned_zeros(len(layout.fields) * layout.pitch + layout.lanes, layout.dtype),
        injections=places.ravel(),
        weights=weights.ravel(),
        taps=tap_table.ravel(),
    )
