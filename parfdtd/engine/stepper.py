"""One block of the grid, and the steps that advance it.

Step n, counted from 1, takes E from time n - 1 to n, and then H from n - 1/2 to n + 1/2.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.layout import Layout, aligned_zeros
from parfdtd.engine.media import Media
from parfdtd.engine.ports import Injection, Tap, list_injections, list_taps
from parfdtd.engine.schedule import Stage, Tile, best_tile, plan_stages
from parfdtd.engine.state import Stream, streams
from parfdtd.engine.sweep import sweep_kernel
from parfdtd.engine.tables import (
    APART,
    COLUMNS,
    FLAGS,
    GAIN,
    INVERSE,
    LAYERS,
    PATTERN,
    PROFILES,
    PSI,
    RUNS,
    WEIGHTS,
    Tables,
    Traffic,
)


class Direction(NamedTuple):
    """The block along one of x, y and z."""

    profile: np.ndarray  # (half-step, [inverse spacing, CPML decay, CPML gain], index)
    wraps: bool = False  # the block spans a periodic axis
    seams: tuple[bool, bool] = (False, False)  # another block lies below, or above


class Stepper:
    def __init__(
        self,
        layout: Layout,
        directions: Sequence[Direction],
        media: Media,
        injections: Sequence[Injection] = (),
        taps: Sequence[Tap] = (),
        tile: Tile | None = None,
    ) -> None:
        self.layout = layout
        self.tile = tile or best_tile(layout)
        # Called with 0 after each update of E and with 1 after H, when the faces at the seams are up to date.
        # A block with neither seams nor wraps along i and j never pauses, unless its tile is PLAIN.
        self.after_half_step: list[Callable[[int], None]] = []
        self._tap_sizes = np.array([tap.size for tap in taps], np.int64)
        self._stages: dict[tuple[int, bool], list[Stage]] = {}
        self._tables = _tables(layout, directions, media, injections, taps)
        self.values = self._tables.values
        self._buffer = np.zeros(0, layout.dtype)
        i, j = (directions[axis] for axis in layout.order[:2])
        self._seams = (i.wraps or i.seams[0], i.wraps or i.seams[1], j.wraps or j.seams[0], j.wraps or j.seams[1])
        present = sum(1 << (field // 3 * 3 + layout.component(field)) for field in layout.fields)
        idle = Traffic(self._buffer, 0, self._tap_sizes, 0, self._buffer)
        self._sweep = sweep_kernel(present).bind(self._tables, idle, np.zeros((0, 12), np.int64))

    def field(self, field: int, ghosts: bool = False) -> np.ndarray:
        return self.layout.view(self.values, field, ghosts)

    def streams(self) -> dict[str, Stream]:
        return streams(self.layout, self._tables)

    def wrap(self) -> None:
        """Fills the ghosts of H across periodic faces, as a step does."""
        for axis in (axis for axis, wraps in zip(self.layout.order, self._tables.wraps, strict=True) if wraps):
            for field in (field for field in self.layout.fields if field >= 3 and field % 3 != axis):
                planes = np.moveaxis(self.field(field, ghosts=True), axis, 0)[:, 1:-1, 1:-1]
                planes[0] = planes[-2]

    def advance(self, table: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
        """Take one step for each row of `table` (step, column), with the taps `wanted` (step, tap).

        Returns each tap's values as (wanted step, value), valid until the next call.
        """
        steps, counts = len(table), wanted.sum(axis=0)
        sizes = counts * self._tap_sizes
        starts = np.cumsum(sizes) - sizes
        frames = np.where(wanted, starts + (np.cumsum(wanted, axis=0) - 1) * self._tap_sizes, -1)
        if len(self._buffer) < sizes.sum():
            self._buffer = np.empty(sizes.sum(), self.layout.dtype)
        padded = np.zeros((steps, table.shape[1] + WEIGHTS), self.layout.dtype)
        padded[:, : table.shape[1]] = table
        traffic = Traffic(padded.ravel(), padded.shape[1], frames.ravel(), frames.shape[1], self._buffer)

        plan = steps, bool(self.after_half_step)
        if plan not in self._stages:
            self._stages[plan] = plan_stages(self.layout, self.tile, self._seams, *plan)
        for passes, finished in self._stages[plan]:
            if len(passes):
                self._sweep(self._tables, traffic, passes)
            if finished is not None:
                for action in self.after_half_step:
                    action(finished)
        return [
            self._buffer[start : start + count * size].reshape(count, size)
            for start, count, size in zip(starts, counts, self._tap_sizes, strict=True)
        ]


def _tables(
    layout: Layout, directions: Sequence[Direction], media: Media, injections: Sequence[Injection], taps: Sequence[Tap]
) -> Tables:
    profiles = [directions[axis].profile.astype(layout.dtype) for axis in layout.order]
    right_handed = (layout.order[1] - layout.order[0]) % 3 == 1
    for profile in profiles:
        profile[:, INVERSE] *= 1 if right_handed else -1
    along = aligned_zeros(2 * PROFILES * layout.length, layout.dtype).reshape(-1, 2, PROFILES, layout.lanes)
    vector, lane = np.divmod(np.arange(layout.extent[2]), layout.lanes)
    along[vector, :, :, lane] = profiles[2].transpose(2, 0, 1)
    absorbs = along[:, :, GAIN].any(axis=(1, 2))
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
    items, layers = np.diff(rows[:, RUNS:], axis=0).reshape(-1, 2, 3) > 0, rows[:-1, LAYERS].reshape(-1, 2)
    busy = items.any(axis=2) | any(direction.wraps for direction in directions)
    apart = items[:, 1, 0] | (layers[:, 0] != layers[:, 1]) | directions[layout.order[2]].wraps
    rows[:-1:2, FLAGS] = busy[:, 0] + 2 * busy[:, 1] + APART * apart

    return Tables(
        values=aligned_zeros(layout.size, layout.dtype),
        origin=layout.origin,
        strides=layout.strides,
        extent=layout.extent,
        vectors=layout.vectors,
        pitch=layout.pitch,
        wraps=tuple(int(directions[axis].wraps) for axis in layout.order),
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
        injections=places.ravel(),
        weights=weights.ravel(),
        taps=tap_table.ravel(),
    )
