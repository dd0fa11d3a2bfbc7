"""One block of the grid, and the steps that advance it.

Step n, counted from 1, takes E from time n - 1 to n, and then H from n - 1/2 to n + 1/2.
"""

from collections.abc import Callable, Sequence

import numpy as np

from parfdtd.engine.layout import Layout
from parfdtd.engine.listing import Direction, list_tables
from parfdtd.engine.media import Media
from parfdtd.engine.ports import Injection, Tap
from parfdtd.engine.schedule import Stage, Tile, best_tile, plan_stages
from parfdtd.engine.state import Stream, streams
from parfdtd.engine.sweep import sweep_kernel
from parfdtd.engine.tables import WEIGHTS, Traffic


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
        self._tables = list_tables(layout, directions, media, injections, taps)
        self.values = self._tables.values
        self._buffer = np.zeros(0, layout.dtype)
        i, j = (directions[axis] for axis in layout.order[:2])
        self._seams = (i.wraps or i.seams[0], i.wraps or i.seams[1], j.wraps or j.seams[0], j.wraps or j.seams[1])
        present = sum(1 << (field // 3 * 3 + layout.component(field)) for field in layout.fields)
        idle = Traffic(self._buffer, 0, self._tap_sizes, 0, self._tap_sizes, self._buffer)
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
        tapping = np.count_nonzero(wanted, axis=1)
        traffic = Traffic(padded.ravel(), padded.shape[1], frames.ravel(), frames.shape[1], tapping, self._buffer)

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
