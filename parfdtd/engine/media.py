"""Compresses a block's coefficients, given a few planes at a time, so that no array of them spans the volume."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from parfdtd.engine.layout import Layout, aligned_zeros
from parfdtd.engine.relaxation import SHORTEST_VECTOR_RUN


class Coefficients(NamedTuple):
    """One field's coefficients over some planes. Arrays are indexed (i, j, k)."""

    gain: np.ndarray | float  # what multiplies the curl
    law: np.ndarray | None = None  # where each cell's law starts in `laws`; -1 for a cell that needs none
    laws: np.ndarray | None = None  # see `relaxation`


class Planes(NamedTuple):
    count: int  # type: ignore[assignment]  # hides tuple.count
    fields: dict[int, Coefficients]


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a 2D array, and each row's place among them."""
    keys = np.ascontiguousarray(rows).view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, chosen, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[chosen], inverse


class Media:
    """The palette, patterns, laws and runs of `Tables`, from planes that come in order along i."""

    def __init__(self, layout: Layout, pieces: Iterable[Planes]) -> None:
        self._layout = layout
        self._palettes: list[np.ndarray] = []
        self._patterns: list[np.ndarray] = []
        self._laws: list[np.ndarray] = [np.zeros(0)]
        self._runs: list[np.ndarray] = [np.zeros((0, 4), np.int64)]
        self._entries = self._pattern_length = self._law_length = 0
        self.pattern_of_line = np.zeros(2 * layout.extent[0] * layout.extent[1], np.int64)
        row = 0
        for planes in pieces:
            rows = planes.count * layout.extent[1]
            for half in range(2):
                self.pattern_of_line[2 * row + half : 2 * (row + rows) : 2] = self._add_gains(planes, half, rows)
            for field, coefficients in planes.fields.items():
                if coefficients.law is not None and coefficients.laws is not None:
                    self._add_runs(field, row, coefficients.law.reshape(rows, -1), coefficients.laws)
            row += rows

        self.palette = aligned_zeros(self._entries * 3 * layout.lanes, layout.dtype)
        np.concatenate(self._palettes, out=self.palette)
        self.patterns = np.concatenate(self._patterns, dtype=np.int32)
        self.laws = np.concatenate(self._laws, dtype=layout.dtype)
        self._place_states(np.concatenate(self._runs))
        del self._palettes, self._patterns, self._laws, self._runs

    def _add_gains(self, planes: Planes, half: int, rows: int) -> np.ndarray:
        layout = self._layout
        gains = {layout.component(f): c.gain for f, c in planes.fields.items() if f // 3 == half}
        distinct = rows if any(np.ndim(gain) for gain in gains.values()) else 1
        dense = np.zeros((3, distinct, layout.length), layout.dtype)
        for component, gain in gains.items():
            dense[component, :, : layout.extent[2]] = np.reshape(gain, (distinct, -1) if np.ndim(gain) else ())
        # Most rows repeat the one before, and dropping them first keeps the sort short.
        fresh = np.ones(distinct, bool)
        fresh[1:] = (dense[:, 1:] != dense[:, :-1]).any(axis=(0, 2))
        vectors = dense[:, fresh].reshape(3, -1, layout.lanes).transpose(1, 0, 2).reshape(-1, 3 * layout.lanes)
        palette, entries = unique_rows(vectors)
        patterns, pattern = unique_rows((entries + self._entries).reshape(-1, layout.vectors) * 3 * layout.lanes)
        starts = self._pattern_length + pattern[np.cumsum(fresh) - 1] * patterns.shape[1]
        self._palettes.append(palette.ravel())
        self._patterns.append(patterns.ravel())
        self._entries += len(palette)
        self._pattern_length += patterns.size
        return starts

    def _add_runs(self, field: int, first_row: int, law: np.ndarray, laws: np.ndarray) -> None:
        begins = np.ones(law.shape, bool)
        begins[:, 1:] = law[:, 1:] != law[:, :-1]
        at = np.flatnonzero(begins)
        row, k = np.divmod(at, law.shape[1])
        start = law.ravel()[at].astype(np.int64)
        line, offset = 2 * (first_row + row) + field // 3, self._layout.offset(field) + k
        runs = np.stack([line, offset, np.diff(at, append=law.size), start + self._law_length], axis=1)
        self._runs.append(runs[start >= 0])
        self._laws.append(laws.astype(self._layout.dtype))
        self._law_length += len(laws)

    def _place_states(self, runs: np.ndarray) -> None:
        lanes = self._layout.lanes
        runs = runs[np.argsort(runs[:, 0], kind="stable")]
        self.line_of_run, cells, law = runs[:, 0].copy(), runs[:, 2], runs[:, 3]
        vectors = cells >= SHORTEST_VECTOR_RUN
        sizes = np.where(vectors, -(-cells // lanes) * lanes, cells) * self.laws[law + 1].astype(np.int64)
        # Whole vectors come first, to stay aligned, and each part in the order of a sweep.
        order = np.lexsort((-(self.line_of_run // 2), ~vectors))
        state = np.empty_like(sizes)
        state[order] = np.cumsum(sizes[order]) - sizes[order]
        self.runs = np.column_stack([runs[:, 1:], state])
        self.state_size = int(sizes.sum())

    def gain_at(self, field: int, cells: np.ndarray) -> np.ndarray:
        """What multiplies the curl at (n, 3) indices along x, y and z."""
        row, k = self._layout.locate(cells)
        vector, lane = np.divmod(k, self._layout.lanes)
        entry = self.patterns[self.pattern_of_line[2 * row + field // 3] + vector]
        return self.palette[entry + self._layout.component(field) * self._layout.lanes + lane]
