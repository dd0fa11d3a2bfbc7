"""The table and injections of a TF/SF plane wave that crosses a graded axis, or strikes layers.

The wave is then no function of one distance, so each value on the box's sides has a column. At each frequency it is a
product of one factor for each axis. Values share a column where they differ only along axes that have no factor.
A row of the table is the signal through the filters of `filter_bank.py`, times each column's shares of those.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.interpolation import metric_share
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.filter_bank import FilterBank, FilteredSignal
from parfdtd.discretize.sources.graded_wave import AxisWave
from parfdtd.discretize.sources.huygens import Patch
from parfdtd.discretize.sources.layered.crossings import Crossings
from parfdtd.engine.extras import field_tag, half_of
from parfdtd.engine.layout import best_order
from parfdtd.engine.ports import Injection
from parfdtd.parallel.partition import Block

_TILE = 128  # columns. A rank works out whole tiles of the box's, so that no sum's shape depends on the ranks
_CHUNKS = (64, 1024)  # the fewest and the most steps at a time,
_CHUNK_VALUES = 2**17  # which hold about so many values
_WORTH_SHAPES = 2**16  # columns times filters, from which it pays to find the few shapes that a chunk's signals have


class Factor(Protocol):
    """Of the wave, along one axis."""

    def rows(self, tags: np.ndarray | int, indices: np.ndarray) -> np.ndarray:
        """Which of its rows some values have."""

    def __call__(self, phases: np.ndarray) -> np.ndarray:
        """As (row, frequency), at so many radians a step."""


class BareFactor(NamedTuple):
    """Along an axis on which the medium does not change. Its rows are a range of the wave's samples."""

    wave: AxisWave
    axis: int
    samples: range
    step: float

    def rows(self, tags: np.ndarray | int, indices: np.ndarray) -> np.ndarray:
        return np.asarray(2 * indices + (tags >> self.axis & 1) - self.samples.start)

    def __call__(self, phases: np.ndarray) -> np.ndarray:
        return self.wave.at(np.array(self.samples), phases / self.step)


class _Panel(NamedTuple):
    """Some columns. Those of a patch are all combinations of its places along the factors' axes."""

    rows: dict[int, np.ndarray]  # of each axis's factor, in the order in which the columns count them
    halves: np.ndarray  # one for a patch, and otherwise one for each column, as the rows then are
    patch: Patch | None = None

    @property
    def shape(self) -> list[int]:
        if self.patch is None:
            return [len(self.halves)]
        return [len(self.patch.partner_indices[axis]) for axis in self.rows]

    @property
    def key(self) -> tuple[object, ...]:
        """Panels with the same key have the same columns."""
        patch = self.patch
        side = (patch.normal, patch.matrix.tobytes()) if patch and patch.normal in self.rows else None
        return self.halves.tobytes(), side, *((axis, own.tobytes()) for axis, own in self.rows.items())

    def factors(self, solved: Mapping[int, np.ndarray]) -> list[np.ndarray]:
        """Along each axis, from all the factors' rows."""
        found = {axis: solved[axis][own] for axis, own in self.rows.items()}
        if self.patch and self.patch.normal in found:
            found[self.patch.normal] = self.patch.matrix @ found[self.patch.normal]
        return list(found.values())


class ProductTable:
    """Row n holds E at step n, and H half a step earlier. `shares` is (tile, filter, column)."""

    def __init__(self, signal: FilteredSignal, shares: np.ndarray, whole_width: int, negligible: float) -> None:
        self._signal = signal
        self._shares = shares
        self._negligible = negligible
        self.width = shares.shape[0] * shares.shape[2]
        self._chunk = int(np.clip(2 ** (_CHUNK_VALUES // whole_width).bit_length(), *_CHUNKS))
        self._takes_shapes = whole_width * shares.shape[1] >= _WORTH_SHAPES and self._chunk == _CHUNKS[0]
        self._rows = np.zeros((self._chunk, self.width), shares.dtype)
        self._returned = self._rows[:0]
        self._number = -1
        self._is_silent = True

    def _compute(self, number: int) -> None:
        signals = self._signal(range(number * self._chunk, (number + 1) * self._chunk))
        self._number = number
        self._is_silent = signals is None or abs(signals).max(initial=0) <= self._negligible
        if signals is None or self._is_silent:
            return
        shares = self._shares
        if self._takes_shapes:
            shapes, sizes, mixes = np.linalg.svd(signals.astype(float), full_matrices=False)
            kept = sizes > self._negligible
            signals, shares = shapes[:, kept] * sizes[kept], mixes[kept].astype(shares.dtype) @ shares
        by_tile = self._rows.reshape(self._chunk, len(shares), -1).swapaxes(0, 1)
        np.matmul(signals.astype(shares.dtype), shares, out=by_tile)

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        """The rows are valid until the next call."""
        first, stop = int(steps[0]), int(steps[-1]) + 1
        if len(self._returned) < len(steps):
            self._returned = np.empty((len(steps), self.width), self._rows.dtype)
        rows = self._returned[: len(steps)]
        for number in range(first // self._chunk, (stop - 1) // self._chunk + 1):
            if number != self._number:
                self._compute(number)
            start = number * self._chunk
            low, high = max(first, start), min(stop, start + self._chunk)
            rows[low - first : high - first] = 0 if self._is_silent else self._rows[low - start : high - start]
        return rows


class ProductWave:
    """`factors` are by axis. `amplitudes`, by `Component`, multiply their product."""

    def __init__(
        self,
        mesh: Mesh,
        patches: Sequence[Patch],
        factors: Mapping[int, Factor],
        amplitudes: np.ndarray,
        crossings: Crossings | None = None,
    ) -> None:
        self._mesh = mesh
        self._patches = [patch for patch in patches if patch.size and amplitudes[patch.field]]
        self._order = [axis for axis in best_order(mesh.shape, mesh.dimensions) if axis in factors]
        self._factors = factors
        self._amplitudes = amplitudes
        self._crossings = crossings if crossings and len(crossings.weights) else None

    def factors(self, phases: np.ndarray) -> list[np.ndarray]:
        """For a `FilterBank`. The last is the lag of each half."""
        lags = np.exp(-0.5j * np.outer([half is Half.H for half in Half], phases))
        return [*(self._factors[axis](phases) for axis in self._order), lags]

    def _panel(self, patch: Patch) -> _Panel:
        rows = {axis: self._factors[axis].rows(field_tag(patch.field), patch.indices[axis]) for axis in self._order}
        return _Panel(rows, np.array([patch.field.half]), patch)

    @cached_property
    def _crossing_panel(self) -> tuple[_Panel, np.ndarray]:
        """And each crossing's column in it."""
        assert self._crossings
        cells, tags = self._crossings.sources
        listed = [self._factors[axis].rows(tags, cells[:, axis]) for axis in self._order]
        distinct, columns = np.unique([*listed, half_of(tags)], axis=1, return_inverse=True)
        return _Panel(dict(zip(self._order, distinct, strict=False)), distinct[-1]), columns.ravel()

    @cached_property
    def _panels(self) -> dict[tuple[object, ...], tuple[_Panel, int]]:
        """The distinct ones, each with its first column among all the box's."""
        panels = [*map(self._panel, self._patches), *([self._crossing_panel[0]] if self._crossings else [])]
        distinct = {panel.key: panel for panel in panels}
        firsts = np.cumsum([0, *(math.prod(panel.shape) for panel in distinct.values())]).tolist()
        return {key: (panel, first) for (key, panel), first in zip(distinct.items(), firsts, strict=False)}

    @property
    def _whole_width(self) -> int:
        return sum(math.prod(panel.shape) for panel, _ in self._panels.values())

    def _injections(self, block: Block) -> Iterator[Injection]:
        """For a unit wave, with the columns of the whole box."""
        for patch in self._patches:
            held = [np.flatnonzero(block.spans(axis, own)) for axis, own in enumerate(patch.partner_indices)]
            if not all(map(len, held)):
                continue
            panel, first = self._panels[self._panel(patch).key]
            places = [own.ravel() for own in np.meshgrid(*held, indexing="ij")]
            cells = np.stack([own[at] for own, at in zip(patch.partner_indices, places, strict=True)], axis=-1)
            line = self._mesh.lines[patch.normal]
            weights = patch.sign * self._amplitudes[patch.field]
            weights /= metric_share(line, patch.partner_planes, patch.partner.is_staggered(patch.normal))
            if patch.normal not in self._factors:
                weights *= patch.matrix.sum(axis=1)
            columns = first + np.ravel_multi_index([places[axis] for axis in self._order], panel.shape)
            yield Injection(
                patch.partner, (cells - block.start).astype(np.int32), columns, weights[places[patch.normal], None]
            )
        if self._crossings:
            panel, columns = self._crossing_panel
            cells, tags = self._crossings.targets
            for half in Half:
                own = np.flatnonzero(block.holds(cells) & (half_of(tags) == half))
                within = (cells[own] - block.start).astype(np.int32)
                first = self._panels[panel.key][1]
                yield Injection(3 * half, within, first + columns[own], self._crossings.weights[own, None], tags[own])

    def injections(self, block: Block) -> int:
        crossings = np.count_nonzero(block.holds(self._crossings.targets.cells)) if self._crossings else 0
        return int(crossings) + sum(patch.within(block, by_partner=True).partner_size for patch in self._patches)

    def width(self, block: Block) -> int:
        """Of a block's table, roughly."""
        widths = {}
        for patch in self._patches:
            held = patch.within(block, by_partner=True)
            if held.partner_size:
                widths[self._panel(patch).key] = math.prod(len(held.partner_indices[axis]) for axis in self._order)
        return sum(widths.values())

    def _shares(self, bank: FilterBank, tiles: np.ndarray, length: int, dtype: np.dtype) -> np.ndarray:
        """As (tile, filter, column)."""
        *solved, lags = bank.factors
        shares = np.zeros((len(tiles), len(bank.turns), length), dtype)
        for panel, first in self._panels.values():
            stop = first + math.prod(panel.shape)
            factors = panel.factors(dict(zip(self._order, solved, strict=True)))
            turned = lags[panel.halves] * bank.turns
            for number in np.flatnonzero((tiles >= first // length) & (tiles * length < stop)):
                start = tiles[number] * length
                columns = np.arange(max(first, start), min(stop, start + length))
                own = columns - first
                places = np.unravel_index(own, panel.shape) if panel.patch else [own] * len(factors)
                values = turned if panel.patch else turned[own]
                for factor, at in zip(factors, places, strict=True):
                    values = values * factor[at]
                shares[number][:, columns - start] = values.real.T
        return shares

    def connect(
        self, block: Block, amplitude: float, bank: FilterBank, signal: FilteredSignal, dtype: np.dtype
    ) -> tuple[list[Injection], list[ProductTable]]:
        injections = [own for own in self._injections(block) if len(own.cells)]
        if not injections:
            return [], []
        length = min(_TILE, self._whole_width)
        tiles = np.unique(np.concatenate([own.columns // length for own in injections]))
        for number, own in enumerate(injections):
            columns = np.searchsorted(tiles, own.columns // length) * length + own.columns % length
            injections[number] = own._replace(columns=columns.astype(np.int32), weights=own.weights * amplitude)
        shares = self._shares(bank, tiles, length, dtype)
        return injections, [ProductTable(signal, shares, self._whole_width, bank.negligible)]
