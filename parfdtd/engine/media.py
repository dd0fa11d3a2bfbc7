"""Compresses a block's coefficients, given a few planes at a time, so that no array of them spans the volume."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from parfdtd.engine.distinct import Distinct
from parfdtd.engine.heap import trim_heap
from parfdtd.engine.jit import Kernel
from parfdtd.engine.layout import Layout, aligned_zeros
from parfdtd.engine.piecewise import Piecewise
from parfdtd.engine.relaxation import SHORTEST_VECTOR_RUN


class Coefficients(NamedTuple):
    """One field's coefficients over some planes. Arrays are indexed (i, j, k)."""

    gain: Piecewise | np.ndarray | float  # what multiplies the curl
    law: Piecewise | np.ndarray | None = None  # where each cell's law starts in `laws`; -1 for one that needs none
    laws: np.ndarray | None = None  # see `relaxation`


class Planes(NamedTuple):
    count: int  # type: ignore[assignment]  # hides tuple.count
    fields: dict[int, Coefficients]


def _expand(starts: Any, gains: Any, at: Any, width: int, vectors: Any, which: Any) -> int:
    """Writes (n, component, lane) `vectors`, and `which` of them each (row, vector) is. Returns their count.

    Each component's runs begin `at` its place in `starts` and `gains`, and end with a start that is past all cells.
    A vector that only continues the runs of the one before is not written again.
    """
    lanes, count, steady = vectors.shape[2], 0, -1
    for row in range(which.shape[0]):
        for vector in range(which.shape[1]):
            first, cells = row * width + vector * lanes, min(lanes, width - vector * lanes)
            if cells < lanes or first + lanes > steady:
                steady = which.shape[0] * width if cells == lanes else -1
                for component in range(3):
                    run = at[component]
                    for lane in range(lanes):
                        run += (lane < cells) & (starts[run + 1] <= first + lane)
                        vectors[count, component, lane] = gains[run] if lane < cells else 0
                    at[component], steady = run, min(steady, starts[run + 1] if starts[run] <= first else -1)
                count += 1
            which[row, vector] = count - 1
    return count


expand = Kernel(_expand)


class Media:
    """The palette, patterns, laws and runs of `Tables`, from planes that come in order along i.

    The palette holds the gains times `scale`, by which the inverse spacings are divided: cells of size `unit` then
    have an inverse spacing of 1. `unit` decides how sums are rounded, so it must be the same on every rank.
    """

    def __init__(self, layout: Layout, pieces: Iterable[Planes], unit: float = 1.0) -> None:
        self._layout, self.scale = layout, layout.handedness / unit
        self.pattern_of_line = np.zeros(2 * layout.extent[0] * layout.extent[1], np.int64)
        self._compress(pieces)
        trim_heap()

    def _compress(self, pieces: Iterable[Planes]) -> None:
        layout, row, law_length = self._layout, 0, 0
        palette, patterns = Distinct(3 * layout.lanes, layout.dtype), Distinct(layout.vectors, np.int32)
        laws, runs = [np.zeros(0, layout.dtype)], [np.zeros((0, 4), np.int64)]
        for planes in pieces:
            rows = planes.count * layout.extent[1]
            for half in range(2):
                vectors, which = self._vectors(planes, half, rows)
                pattern = patterns.add((palette.add(vectors) * 3 * layout.lanes).astype(np.int32)[which])
                self.pattern_of_line[2 * row + half : 2 * (row + rows) : 2] = pattern * layout.vectors
            for field, coefficients in planes.fields.items():
                if coefficients.law is not None and coefficients.laws is not None:
                    law = Piecewise.of(coefficients.law, (rows, layout.extent[2]))
                    runs.append(self._runs(field, row, law, law_length))
                    laws.append(coefficients.laws.astype(layout.dtype))
                    law_length += len(laws[-1])
            row += rows

        self.palette = aligned_zeros(palette.rows.size, layout.dtype)
        self.palette[:], self.patterns = palette.rows.ravel(), patterns.rows.flatten()
        del palette, patterns
        self.laws = np.concatenate(laws)
        self._place_states(np.concatenate(runs))

    def _vectors(self, planes: Planes, half: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Vectors of gains, and which of them each (row, vector) is."""
        layout, shape = self._layout, (rows, self._layout.extent[2])
        given = {layout.component(f): c.gain for f, c in planes.fields.items() if f // 3 == half}
        gains = [Piecewise.of(given.get(component, 0.0), shape) for component in range(3)]
        starts = np.concatenate([part for gain in gains for part in (gain.starts, [gain.size])])
        values = np.concatenate(
            [part for gain in gains for part in (gain.values * np.float64(self.scale), [0])], dtype=layout.dtype
        )
        at = np.cumsum([0, *(len(gain.starts) + 1 for gain in gains[:2])])
        which = np.empty((rows, layout.vectors), np.int64)
        vectors = np.empty((min(which.size, 2 * (len(starts) + rows)), 3, layout.lanes), layout.dtype)
        count = expand(starts, values, at, shape[1], vectors, which)
        return vectors[:count].reshape(count, -1), which

    def _runs(self, field: int, first_row: int, law: Piecewise, first_law: int) -> np.ndarray:
        width = self._layout.extent[2]
        law = law.joined().broken_at(np.arange(0, law.size, width))
        chosen = np.flatnonzero(law.values >= 0)
        row, k = np.divmod(law.starts[chosen], width)
        line, offset = 2 * (first_row + row) + field // 3, self._layout.offset(field) + k
        return np.stack([line, offset, law.lengths[chosen], law.values[chosen].astype(np.int64) + first_law], axis=1)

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
        return self.palette[entry + self._layout.component(field) * self._layout.lanes + lane] / np.float64(self.scale)

    def constant_rows(self, half: int) -> np.ndarray:
        """For each row, whether all components of E (0) or H (1) have one gain all along it."""
        layout = self._layout
        present = [layout.component(field) for field in layout.fields if field // 3 == half]
        used, which = np.unique(self.pattern_of_line[half::2] // layout.vectors, return_inverse=True)
        patterns = self.patterns.reshape(-1, layout.vectors)[used] // (3 * layout.lanes)
        palette, tail = self.palette.reshape(-1, 3, layout.lanes), layout.extent[2] - layout.length + layout.lanes
        first, last = palette[patterns[:, 0]][:, present], palette[patterns[:, -1]][:, present, :tail]
        gain = first[:, :1, :1]
        alike = (last == gain).all(axis=(1, 2)) & (patterns[:, :-1] == patterns[:, :1]).all(axis=1)
        return (alike & ((first == gain).all(axis=(1, 2)) | (layout.vectors == 1)))[which]
