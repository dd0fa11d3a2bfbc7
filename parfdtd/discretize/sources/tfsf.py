"""A total-field/scattered-field (TF/SF) plane wave, made by currents on the sides of its Huygens box.

Each step, a table holds the incident wave at a row of distances along its direction (`incident_wave.py`). Each term of
the box's currents (`huygens.py`) is an injection, which reads the table at its own field's distance.
"""

import math
from collections.abc import Iterator

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import AXES, C0, ETA0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.dispersion import Lattice, blur, symbol_slope
from parfdtd.discretize.grid.interpolation import even_cubic, metric_share
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.time_dispersion import Signal
from parfdtd.discretize.sources.graded_wave import GradedWave
from parfdtd.discretize.sources.huygens import Patch, Zone, mirrors
from parfdtd.discretize.sources.incident_wave import (
    FilterTable,
    FourierTable,
    GradedTable,
    TableColumns,
    WaveTable,
    WaveVectors,
    WideGradedTable,
)
from parfdtd.engine.ports import Injection
from parfdtd.errors import InputError
from parfdtd.model import Model, PlaneWave
from parfdtd.model.incidence import grounds, vectors
from parfdtd.parallel.partition import Block
from parfdtd.schema.base import show

_COLUMN_PHASE = 0.6  # radians between an oblique wave's columns at the cutoff, which a cubic then interpolates
_TYPICAL_PHASE = 0.1  # between columns, of a wave that has all the fields that any other has
_ROUNDING = 1e-14  # of a unit field
_FEW_DISTANCES = 6  # beside the four for each cell of the reach: with no more, a filter for each is the quicker


class PlaneWaveDrive:
    """`center` is where the wave on the grid matches the waveform, and disperses from."""

    def __init__(self, model: Model, number: int, mesh: Mesh, zone: Zone, center: np.ndarray, step: float) -> None:
        source = model.sources[number]
        assert isinstance(source, PlaneWave)
        self.zone = zone
        self.amplitude = source.strength(model.dimensions)
        self.strength = abs(self.amplitude)
        self.grounds = grounds(source, model.boundary, model.dimensions)
        direction, polarization = vectors(source)
        # The wave, and its reflections in the walls that it strikes.
        self.parts = [WaveVectors(flip * direction, sign * flip * polarization) for flip, sign in mirrors(self.grounds)]
        self.delay = float(direction @ (center - [*(source.origin or ()), 0, 0, 0][:3])) / C0
        self._waveform = source.waveform
        self._mesh = mesh
        self._center = center
        self._dtype = np.dtype(np.float32 if model.grid.precision == "single" else np.float64)
        self._patches = list(zone.patches(mesh, [Component[name] for name in model.fields]))

        graded = [axis for axis, line in enumerate(mesh.lines) if direction[axis] and not line.uniform]
        if graded and (np.count_nonzero(direction) > 1 or self.grounds):
            raise InputError(
                f"{model.place(f'sources[{number}].direction')} = {show(source.direction)}: {AXES[graded[0]]} is"
                " graded, and a plane wave can cross a graded axis only straight along it, with no ground to strike;"
                f" give {AXES[graded[0]]} one spacing"
            )
        self.graded_axis = graded[0] if graded else None  # the one along which it travels
        self._graded = self._graded_wave(graded[0], step) if graded else None
        self._lattice = Lattice.of(mesh, step)
        if self._graded:
            self._lattice = Lattice(abs(direction) * self._graded.coarsest_cell, step, mesh.reach)
        self.start, self.end = self._times_in_box()

    def _graded_wave(self, axis: int, step: float) -> GradedWave:
        first = min(patch.indices[axis][0] for patch in self._patches)
        last = max(patch.indices[axis][-1] + patch.field.is_staggered(axis) for patch in self._patches)
        sense = round(self.parts[0].direction[axis])
        return GradedWave(self._mesh.lines[axis], sense, self._center[axis], range(first, last + 1), step)

    def _times_in_box(self) -> tuple[float, float]:
        """The true times at which the wave first meets the box's sides, and at which it has left them."""
        lattice = self._lattice
        direction = self.parts[0].direction
        cutoff = lattice.cutoff(direction)
        band = float(lattice.leapfrog_frequency(2 * math.pi * self._waveform.band_limit))
        slowest = lattice.true_speed(lattice.wavenumber(np.array([min(band, cutoff)]), direction), direction).item()
        extents = np.array([self._extent(part.direction) for part in self.parts])
        delays = np.outer([extents.min(), extents.max()], [1 / C0, 1 / slowest])
        start = self._waveform.start + self.delay + delays.min() - blur(band, cutoff)
        end = self._waveform.end + self.delay + delays.max() + blur(band, cutoff)
        return start, end

    def _extent(self, direction: np.ndarray) -> tuple[float, float]:
        """The least and greatest distance of the box's currents along a direction."""
        by_patch = [
            [part * offsets for part, offsets in zip(direction, patch.offsets(self._mesh, self._center), strict=True)]
            for patch in self._patches
            if patch.size
        ]
        nearest = min(sum(map(np.min, by_axis)) for by_axis in by_patch)
        furthest = max(sum(map(np.max, by_axis)) for by_axis in by_patch)
        return nearest, furthest

    def along_graded_axis(self, frequency: np.ndarray) -> np.ndarray:
        """`GradedWave.on_line`, at true frequencies in Hz, for a wave of unit amplitude."""
        assert self._graded
        return self._graded.on_line(self._lattice.leapfrog_frequency(2 * np.pi * frequency))

    def intensity(self, frequency: np.ndarray) -> np.ndarray:
        """The power per area that the grid carries in the wave, if that travels along an axis. At true frequencies."""
        direction = self.parts[0].direction
        lattice = self._lattice
        if self._graded:
            lattice = Lattice(abs(direction) * self._graded.cell_at_center, lattice.step, lattice.reach)
        k = lattice.wavenumber(lattice.leapfrog_frequency(2 * np.pi * frequency), direction)
        return self.amplitude**2 / (2 * ETA0) * symbol_slope(k * (abs(direction) @ lattice.spacing), lattice.reach)

    def _columns(self, part: WaveVectors) -> TableColumns:
        direction = part.direction
        lattice = self._lattice
        if np.count_nonzero(direction) == 1:
            spacing = float(abs(direction) @ lattice.spacing) / 2  # every cell then falls on a column
        else:
            spacing = _COLUMN_PHASE / float(lattice.wavenumber(lattice.cutoff(direction), direction))
        # Most waves lack some fields, at every frequency.
        amplitudes = lattice.fields(np.array(_TYPICAL_PHASE / spacing), *part)
        fields = sorted({patch.field for patch in self._patches if abs(amplitudes[patch.field]) > _ROUNDING})
        if self._graded:
            return TableColumns(fields, self._graded.distances)
        nearest, furthest = self._extent(direction)
        return TableColumns(fields, nearest + spacing * np.arange(-1, math.ceil((furthest - nearest) / spacing) + 3))

    def _table(self, part: WaveVectors, columns: TableColumns, signal: Signal) -> WaveTable:
        if self._graded:
            kind = GradedTable if self._mesh.reach == 1 else WideGradedTable
            return kind(self._graded, self._lattice, part, columns, signal, self._dtype)
        few = len(columns.distances) < _FEW_DISTANCES + 4 * self._mesh.reach
        return (FilterTable if few else FourierTable)(self._lattice, part, columns, signal, self._dtype)

    def _planes(self, block: Block, direction: np.ndarray, columns: TableColumns) -> Iterator[Patch]:
        """The terms that a block injects, as patches of one plane of the incident field."""
        for patch in self._patches:
            if patch.field in columns.fields and patch.size:
                runs_along = not direction[patch.normal]
                own = (patch.merged() if runs_along else patch).within(block, by_partner=True)
                yield from map(own.plane, range(own.matrix.shape[1] if own.size else 0))

    def injections(self, block: Block) -> int:
        """How many values `connect` adds to, counting each as often as it is added to."""
        planes = (self._planes(block, part.direction, self._columns(part)) for part in self.parts)
        return sum(plane.partner_size for own in planes for plane in own)

    def _injections(
        self, plane: Patch, block: Block, direction: np.ndarray, distances: np.ndarray, column: int
    ) -> Iterator[Injection]:
        """One for each plane of the partner. The table has this field's `distances` from `column` on."""
        distance = plane.distances(self._mesh, self._center, direction)
        if self._graded:
            first = np.round(np.interp(distance, distances, np.arange(len(distances)))).astype(int)
            weights = np.ones((len(first), 1))
        else:
            first, weights = even_cubic((distance - distances[0]) / (distances[1] - distances[0]))
        line = self._mesh.lines[plane.normal]
        widths = metric_share(line, plane.partner_planes, plane.partner.is_staggered(plane.normal))
        factors = plane.sign * self.amplitude * plane.matrix[:, 0] / widths
        own = [(index - start).astype(np.int32) for index, start in zip(plane.indices, block.start, strict=True)]
        for target, factor in zip(plane.partner_planes, factors, strict=True):
            own[plane.normal] = np.array([target - block.start[plane.normal]], np.int32)
            cells = np.stack(np.meshgrid(*own, indexing="ij"), axis=-1).reshape(-1, 3)
            yield Injection(plane.partner, cells, column + first, weights * factor)

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        signal = clock.sampler(lambda time: self._waveform(time - self.delay))
        self._tables: list[WaveTable] = []
        injections: list[Injection] = []
        width = 0
        for part in self.parts:
            columns = self._columns(part)
            planes = list(self._planes(block, part.direction, columns))
            for plane in planes:
                column = width + columns.first(plane.field)
                injections += self._injections(plane, block, part.direction, columns.distances, column)
            if planes:
                self._tables.append(self._table(part, columns, signal))
                width += columns.width
        return injections, width

    def table(self, steps: np.ndarray) -> np.ndarray:
        return np.hstack([np.zeros((len(steps), 0), self._dtype), *(table(steps) for table in self._tables)])
