"""Compresses a block's coefficients, given a few planes at a time, so that no array of them spans the volume.

The gains of one vector of cells, for the three components, are an entry of the palette. The entries of a half-row's
vectors, in order, are a pattern. Each distinct entry and each distinct pattern is stored once.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.engine.distinct import Distinct
from parfdtd.engine.heap import trim_heap
from parfdtd.engine.jit import Kernel
from parfdtd.engine.layout import ALONG_I, ALONG_J, ALONG_K, Layout, aligned_zeros, half_row_of
from parfdtd.engine.piecewise import Piecewise
from parfdtd.engine.tables import LAW_SPAN, SparseList, make_records, merge


class Coefficients(NamedTuple):
    """One field's coefficients over some planes. Arrays are indexed (i, j, k)."""

    gain: Piecewise | np.ndarray | float  # what multiplies the curl
    law: Piecewise | np.ndarray | None = None  # where each cell's law starts in `laws`; -1 for one that needs none
    laws: np.ndarray | None = None  # see `ade`


class Planes(NamedTuple):
    count: int  # type: ignore[assignment]  # hides tuple.count
    fields: dict[int, Coefficients]


class _Spans(NamedTuple):
    """The `Piecewise` gains of three components, one after another. Each ends with a start that is past all cells."""

    starts: np.ndarray
    gains: np.ndarray
    current: np.ndarray  # (component,): the span that has been reached, at first the component's first


def _expand(spans: _Spans, row_cells: int, entries: np.ndarray, which: np.ndarray) -> int:
    """Writes (n, component, lane) `entries`, and `which` of them each (row, vector) has. Returns their count.

    A vector that only continues the spans of the one before gets no new entry.
    """
    rows, vectors = which.shape
    lanes = entries.shape[2]
    count = 0
    valid_until = -1  # the last entry serves whole vectors up to this cell
    for row in range(rows):
        for vector in range(vectors):
            first = row * row_cells + vector * lanes
            cells = min(lanes, row_cells - vector * lanes)
            if cells < lanes or first + lanes > valid_until:
                valid_until = rows * row_cells if cells == lanes else -1
                for component in range(3):
                    span = spans.current[component]
                    for lane in range(lanes):
                        span += (lane < cells) & (spans.starts[span + 1] <= first + lane)
                        entries[count, component, lane] = spans.gains[span] if lane < cells else 0
                    spans.current[component] = span
                    fills_vector = spans.starts[span] <= first
                    valid_until = min(valid_until, spans.starts[span + 1] if fills_vector else -1)
                count += 1
            which[row, vector] = count - 1
    return count


expand = Kernel(_expand)


class Media:
    """The palette, the patterns and the ADE's laws and spans of `Tables`, from planes that come in order along i.

    The palette holds the gains times `scale`, by which the inverse spacings are divided: cells of size `unit` then
    have an inverse spacing of 1. `unit` decides how sums are rounded, so it must be the same on every rank.
    """

    def __init__(self, layout: Layout, pieces: Iterable[Planes], unit: float = 1.0) -> None:
        self._layout = layout
        self._entry_size = 3 * layout.lanes
        self.scale = layout.handedness / unit
        # For each half-row, where its pattern starts in `patterns`.
        self.pattern_starts = np.zeros(layout.extent[ALONG_I] * layout.extent[ALONG_J] * len(Half), np.int64)
        self._compress(pieces)
        trim_heap(layout)

    def _compress(self, pieces: Iterable[Planes]) -> None:
        layout = self._layout
        palette = Distinct(self._entry_size, layout.dtype)
        patterns = Distinct(layout.vectors, np.int32)
        pattern_starts = self.pattern_starts.reshape(-1, len(Half))
        laws = [np.zeros(0, layout.dtype)]
        spans = []
        first_row = first_law = 0
        for planes in pieces:
            rows = planes.count * layout.extent[ALONG_J]
            for half in Half:
                entries, which = self._entries(planes, half, rows)
                entry_starts = (palette.add(entries) * self._entry_size).astype(np.int32)
                pattern_starts[first_row : first_row + rows, half] = patterns.add(entry_starts[which]) * layout.vectors
            for field, coefficients in planes.fields.items():
                if coefficients.law is not None and coefficients.laws is not None:
                    law = Piecewise.of(coefficients.law, (rows, layout.extent[ALONG_K]))
                    spans.append(self._spans(Component(field), law, first_row, first_law))
                    laws.append(coefficients.laws.astype(layout.dtype))
                    first_law += len(coefficients.laws)
            first_row += rows

        self.palette = aligned_zeros(palette.rows.size, layout.dtype)
        self.palette[:] = palette.rows.ravel()
        self.patterns = patterns.rows.flatten()
        del palette, patterns  # to lower the peak of memory
        self._laws = [(merge(LAW_SPAN, spans)[0], np.concatenate(laws))]

    def hand_over_laws(self) -> tuple[SparseList, np.ndarray]:
        """The LAW_SPANs and their laws. It forgets them, as they take more room than what is listed from them."""
        return self._laws.pop()

    def _entries(self, planes: Planes, half: Half, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Entries for the palette, not all distinct, and which of them each (row, vector) has."""
        layout = self._layout
        row_cells = layout.extent[ALONG_K]
        given = {layout.along(f): own.gain for f, own in planes.fields.items() if Component(f).half is half}
        gains = [Piecewise.of(given.get(component, 0.0), (rows, row_cells)) for component in range(3)]
        starts = [np.append(gain.starts, gain.size) for gain in gains]
        scaled = [np.append(gain.values * np.float64(self.scale), 0) for gain in gains]
        spans = _Spans(
            starts=np.concatenate(starts),
            gains=np.concatenate(scaled, dtype=layout.dtype),
            current=np.cumsum([0, *map(len, starts[:-1])]),
        )
        which = np.empty((rows, layout.vectors), np.int64)
        # The start of a span and the end of a row each call for a new entry there, and for one in the next vector.
        most = min(which.size, 2 * (len(spans.starts) + rows))
        entries = np.empty((most, 3, layout.lanes), layout.dtype)
        count = expand(spans, row_cells, entries, which)
        return entries[:count].reshape(count, -1), which

    def _spans(self, field: Component, law: Piecewise, first_row: int, first_law: int) -> SparseList:
        """The spans of cells that follow one law, within one row."""
        row_cells = self._layout.extent[ALONG_K]
        law = law.joined().broken_at(np.arange(0, law.size, row_cells))
        chosen = np.flatnonzero(law.values >= 0)
        row, k = np.divmod(law.starts[chosen], row_cells)
        records = make_records(
            LAW_SPAN,
            len(chosen),
            offset=self._layout.offset(field) + k,
            cells=law.lengths[chosen],
            scratch=self._layout.offset(field) + k,
            law=law.values[chosen].astype(np.int64) + first_law,
        )
        return SparseList(half_row_of(first_row + row, field.half), records)

    def gain_places(self, field: int, half_rows: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Where a field's gains lie in the palette."""
        layout = self._layout
        vector, lane = np.divmod(k, layout.lanes)
        entry_starts = self.patterns[self.pattern_starts[half_rows] + vector]
        return np.asarray(entry_starts + layout.along(field) * layout.lanes + lane)

    def gain_at(self, field: int, cells: np.ndarray) -> np.ndarray:
        """What multiplies the curl at (n, 3) indices along x, y and z."""
        return self.palette[self.gain_places(field, *self._layout.locate(field, cells))] / np.float64(self.scale)

    def uniform_rows(self, half: Half) -> np.ndarray:
        """For each row, whether all components of E or of H have one gain all along it."""
        layout = self._layout
        present = [layout.along(field) for field in layout.fields_of(half)]
        used, which = np.unique(self.pattern_starts[half :: len(Half)] // layout.vectors, return_inverse=True)
        patterns = self.patterns.reshape(-1, layout.vectors)[used] // self._entry_size
        palette = self.palette.reshape(-1, 3, layout.lanes)

        # The last vector may be padded with zeros. All the others must have the first one's entry.
        last_cells = layout.extent[ALONG_K] - (layout.length - layout.lanes)
        first = palette[patterns[:, 0]][:, present]
        last = palette[patterns[:, -1]][:, present, :last_cells]
        gain = first[:, :1, :1]
        first_is_uniform = (first == gain).all(axis=(1, 2)) | (layout.vectors == 1)
        last_is_uniform = (last == gain).all(axis=(1, 2))
        others_repeat = (patterns[:, :-1] == patterns[:, :1]).all(axis=1)
        return (first_is_uniform & last_is_uniform & others_repeat)[which]
