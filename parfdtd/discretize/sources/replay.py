"""A recorded field, sent on by its equivalent currents J = n × H and M = −n × E, which radiate away from the head only.

The table has a column for each value on the plane. Across the plane they are spread as an antenna's are.
"""

from functools import lru_cache

import numpy as np

from parfdtd.components import Component
from parfdtd.diagnostics import Caveat
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.interpolation import CUBIC_REACH, Tier, interpolation_reach, metric_share, stencil
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.drive import CURRENT_LAGS
from parfdtd.discretize.sources.record_plane import (
    FADED_FRAMES,
    Patch,
    RecordPlane,
    Timing,
    is_cut_short,
    kept_frames,
    matter_in,
    spread_of,
    time_weights,
    travel_time,
)
from parfdtd.engine.ports import Injection
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Model, Replay
from parfdtd.parallel.partition import Block
from parfdtd.schema.units import pretty

_MOST_KEPT = 2**23  # values of a table that is worked out whole, and so serves every case of a scan
_BYTES_A_COLUMN = 2400  # its injections, and the copies of its rows for a batch of steps
_LEAST_MISSED = 0.01  # of the peak: a record that is stronger at its end has been cut off


class _Columns:
    """Those of one field."""

    def __init__(self, patch: Patch, timing: Timing) -> None:
        self._frames = patch.read()
        self._weights = time_weights(patch.record, timing)
        self._count = self._weights.shape[0]
        self._width = patch.size
        self._whole = self._frames.at(self._weights) if self._count * self._width <= _MOST_KEPT else None

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(steps), self._width), self._frames.values.dtype)
        if count := int(np.searchsorted(steps, self._count)):
            some = slice(steps[0], steps[0] + count)
            rows[:count] = self._frames.at(self._weights[some]) if self._whole is None else self._whole[some]
        return rows


_columns = lru_cache(4)(_Columns)  # a plane has four tangential fields


class ReplayDrive:
    def __init__(self, model: Model, source: Replay, mesh: Mesh, scene: Scene, place: str) -> None:
        self.plane = plane = RecordPlane(model, mesh, source, True, place)
        record = plane.record
        self._mesh = mesh
        self._place = place
        self._amplitude = source.amplitude
        self.strength = abs(source.amplitude) * float(record.peak.max())
        self.delay = travel_time(source)
        first, last = record.time[kept_frames(record)][[0, -1]].tolist()
        self.start = min(first, source.waveform.start + self.delay)
        self.end = last

        line = mesh.lines[plane.normal]
        both_ways = line.width_at(np.array([plane.depth])) * np.array([-1, 1])
        if matter := matter_in(scene, mesh, plane.normal, plane.depth + CUBIC_REACH * both_ways):
            raise InputError(
                f"{plane.place}: {plane.whereabouts} is within {CUBIC_REACH} cells of {matter!r}; move the two apart,"
                " or in a scan widen the sample's box toward the head, to hold all of the sample"
            )
        is_clear = not matter_in(scene, mesh, plane.normal, plane.depth + interpolation_reach(line) * both_ways)
        self._tier = Tier.WIDE if is_clear else Tier.CUBIC

    def warnings_for(self, clock: Clock) -> list[Caveat]:
        record = self.plane.record
        end = float(record.time[-1 - FADED_FRAMES])
        left = float(record.peak[-FADED_FRAMES:].max() / record.peak.max())
        if not is_cut_short(record) or left < _LEAST_MISSED or clock.time(clock.known_steps(clock.steps)) <= end:
            return []
        text = (
            f"the record of {self._place} ends at {pretty(end, 's')}, with the head's field at {100 * left:.2g}% of its"
            " peak, and this run goes on without the rest; run the head for longer, or stop by then"
        )
        return [Caveat("record cut short", self._place, text)]

    def _indices(self, field: Component, block: Block) -> list[np.ndarray]:
        """Along each axis, a block's values of a field that the currents reach. Along the normal they may repeat."""
        indices = []
        for axis, line in enumerate(self._mesh.lines):
            staggered = field.is_staggered(axis)
            if axis == self.plane.normal:
                along = stencil(line, np.array([self.plane.depth]), staggered)
                index = along.indices[0, along.weights(self._tier)[0] != 0]
            else:
                index = np.arange(line.size)
                at = line.position(index, staggered)
                lower, upper = self.plane.window[axis]
                index = index[(at >= lower) & (at <= upper) & (line.fold(index, staggered)[1] != 0)]
            indices.append(index[block.spans(axis, index)])
        return indices

    def memory(self, block: Block) -> float:
        """Roughly, in bytes."""
        record = self.plane.record
        across = [axis for axis in range(self._mesh.dimensions) if axis != record.normal]
        total = 0.0
        for field in self.plane.fields:
            indices = self._indices(field.partner(record.normal), block)
            if all(map(len, indices)):
                columns = np.prod([len(indices[axis]) for axis in across])
                coarser = np.prod([self._mesh.lines[a].finest / np.diff(record.positions[a]).min() for a in across])
                total += columns * (_BYTES_A_COLUMN + 4 * coarser * len(record.time))
        return total

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        normal = self.plane.normal
        lines = self._mesh.lines
        spread = spread_of(lines[normal], self.plane.depth)
        injections = []
        self._columns: list[_Columns] = []
        width = 0
        for field in self.plane.fields:
            driven = field.partner(normal)
            indices = self._indices(driven, block)
            if not all(map(len, indices)):
                continue
            positions = [lines[axis].position(index, driven.is_staggered(axis)) for axis, index in enumerate(indices)]
            patch = self.plane.patch(field, positions)
            timing = Timing.of(clock, float(clock.time(0)), CURRENT_LAGS[driven.half], spread)
            self._columns.append(_columns(patch, timing))
            injections += [self._injection(driven, indices, plane, block, width) for plane in indices[normal]]
            width += patch.size
        return injections, width

    def _injection(
        self, field: Component, indices: list[np.ndarray], plane: int, block: Block, column: int
    ) -> Injection:
        normal = self.plane.normal
        line = self._mesh.lines[normal]
        staggered = field.is_staggered(normal)
        along = stencil(line, np.array([self.plane.depth]), staggered)
        density = along.weights(self._tier)[along.indices == plane].sum() / metric_share(
            line, np.array(plane), staggered
        )
        own = [*indices, np.zeros(1, int), np.zeros(1, int)][:3]
        own[normal] = np.array([plane])
        cells = np.stack(np.meshgrid(*own, indexing="ij"), axis=-1).reshape(-1, 3) - block.start
        weight = self._amplitude * density * (-1 if field.is_electric else 1)
        return Injection(field, cells, column + np.arange(len(cells)), np.full((len(cells), 1), weight))

    def table(self, steps: np.ndarray) -> np.ndarray:
        return np.hstack([np.zeros((len(steps), 0), np.float32), *(columns(steps) for columns in self._columns)])
