"""A total-field/scattered-field (TF/SF) plane wave, made by currents on the sides of its Huygens box.

Each step, a table holds the incident wave at a row of distances along its direction (`incident_wave.py`). Each term of
the box's currents (`huygens.py`) is an injection, which reads the table at its own field's distance.
A wave that crosses a graded axis, or strikes layers, is solved at each frequency instead (`solved_wave.py`).
"""

import math
from collections.abc import Iterator

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import C0, ETA0
from parfdtd.diagnostics import Caveat
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.dispersion import Lattice, blur, symbol_slope
from parfdtd.discretize.grid.interpolation import even_cubic, metric_share
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.time_dispersion import Signal
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.sources.box_placement import Zones
from parfdtd.discretize.sources.graded_wave import AxisWave, last_node
from parfdtd.discretize.sources.huygens import Patch, Zone, mirrors
from parfdtd.discretize.sources.incident_wave import FilterTable, FourierTable, TableColumns, WaveTable, WaveVectors
from parfdtd.discretize.sources.layered.background import Background
from parfdtd.discretize.sources.layered_wave import LayeredWave
from parfdtd.discretize.sources.product_wave import ProductTable
from parfdtd.discretize.sources.solved_wave import SolvedWave, samples_of
from parfdtd.engine.ports import Injection
from parfdtd.model import Model, PlaneWave
from parfdtd.model.incidence import grounds, vectors
from parfdtd.parallel.partition import Block

_COLUMN_PHASE = 0.6  # radians between an oblique wave's columns at the cutoff, which a cubic then interpolates
_TYPICAL_PHASE = 0.1  # between columns, of a wave that has all the fields that any other has
_ROUNDING = 1e-14  # of a unit field
_FEW_DISTANCES = 6  # beside the four for each cell of the reach: with no more, a filter for each is the quicker


class PlaneWaveDrive:
    """`center` is where the wave on the grid matches the waveform, and disperses from."""

    def __init__(
        self,
        model: Model,
        number: int,
        mesh: Mesh,
        zone: Zone,
        center: np.ndarray,
        step: float,
        background: Background | None = None,
    ) -> None:
        source = model.sources[number]
        assert isinstance(source, PlaneWave)
        self.zone = zone
        self.amplitude = source.strength(model.dimensions)
        self.strength = abs(self.amplitude)
        self.grounds = grounds(source, model.boundary, model.dimensions)
        direction, polarization = vectors(source)
        # The wave, and its reflections in the walls that it strikes.
        self.parts = [WaveVectors(flip * direction, sign * flip * polarization) for flip, sign in mirrors(self.grounds)]
        entry = background and background.entry(direction)
        self._index = entry.refractive_index if entry else 1.0  # of the medium that it arrives through
        self.delay = float(self._index * direction @ (center - [*(source.origin or ()), 0, 0, 0][:3])) / C0
        self._waveform = source.waveform
        self._mesh = mesh
        self._center = center
        self._dtype = np.dtype(np.float32 if model.grid.precision == "single" else np.float64)
        self._patches = list(zone.patches(mesh, [Component[name] for name in model.fields]))

        self._lattice = Lattice.of(mesh, step)
        self._band = float(self._lattice.leapfrog_frequency(2 * math.pi * self._waveform.band_limit))
        self.graded: SolvedWave | None = None
        travelled = np.flatnonzero(direction).tolist()
        if background or not all(mesh.lines[axis].uniform for axis in travelled):
            factors = {axis: self._axis_wave(axis, not model.objects) for axis in travelled}
            amplitudes = np.append(polarization, np.cross(direction, polarization) * (entry.admittance if entry else 1))
            amplitudes[abs(amplitudes) < _ROUNDING] = 0
            kind = LayeredWave if background else SolvedWave
            self.graded = kind(mesh, self._patches, factors, amplitudes, self._waveform, step, self._dtype)
            coarsest = [factors[axis].coarsest_cell if axis in factors else 0 for axis in range(3)]
            self._lattice = Lattice(self._index * np.array(coarsest), step, mesh.reach)
        self.start, self.end = self._times_in_box()

    @property
    def linear_waves(self) -> list[tuple["PlaneWaveDrive", complex]]:
        """Those that it is made of, each with the phasor of its waveform over the source's."""
        return [(self, 1)]

    def lay(self, model: Model, number: int, media: MediaPlan, zones: Zones) -> list[Caveat]:
        """Solves it on the background's layers, once the grid's media are known. That may move its start and end."""
        wave = self.graded
        assert isinstance(wave, LayeredWave) and zones.background
        direction = self.parts[0].direction
        warnings = wave.lay(model, number, media, zones, self._index * direction)
        # Layers may be quicker than the medium that it arrives through.
        normal = zones.background.normal
        depth = direction[normal] * (zones.background.entry(direction).surface - self._center[normal])
        across = self._extent(direction * (np.arange(3) != normal))[0]
        at_surface = self._waveform.start + self.delay + self._index * (depth + across) / C0
        self.start = min(self.start, at_surface - blur(self._band, wave.cutoff))
        if wave.precursor:
            self.start = min(self.start, self._waveform.start + self.delay + wave.delays[0] - wave.precursor)
        self.end = max(self.end, self._waveform.end + self.delay + wave.passage)
        return warnings

    def _axis_wave(self, axis: int, is_empty: bool) -> AxisWave:
        """It is exact out to all that the NTFF surface reads. Down an open box, it is as far as it is in vacuum."""
        line = self._mesh.lines[axis]
        cosine = self._index * self.parts[0].direction[axis]
        sense = 1 if cosine > 0 else -1
        held = samples_of(self._patches, axis)
        margin = 4 * line.reach
        entry, far = [max(held.min() - margin, 0), min(held.max() + margin, 2 * line.cells)][::sense]
        if math.isinf(self.zone[sense > 0][axis]):
            end = line.inner[[0, -1]][int(sense > 0)] if is_empty else self._center[axis]
            far = 2 * last_node(line, end, sense) - sense
        samples = range(min(entry, far), max(entry, far) + 1)
        return AxisWave(line, cosine, self._center[axis], samples, axis in dict(self.grounds), self._lattice.step)

    def _times_in_box(self) -> tuple[float, float]:
        """The true times at which the wave first meets the box's sides, and at which it has left them."""
        lattice = self._lattice
        direction = self.parts[0].direction
        cutoff = self.graded.cutoff if self.graded else lattice.cutoff(direction)
        band = self._band
        slowest = lattice.true_speed(lattice.wavenumber(np.array([min(band, cutoff)]), direction), direction).item()
        extents = self._index * np.array([self._extent(part.direction) for part in self.parts])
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

    def intensity(self, frequency: np.ndarray) -> np.ndarray:
        """The power per area that the grid carries in the wave, if that travels along an axis. At true frequencies."""
        direction = self.parts[0].direction
        lattice = self._lattice
        in_space = self.amplitude**2 / (2 * ETA0)
        angular = lattice.leapfrog_frequency(2 * np.pi * frequency)
        if self.graded:
            [factor] = self.graded.factors.values()
            return in_space * factor.power(angular)
        k = lattice.wavenumber(angular, direction)
        return in_space * symbol_slope(k * (abs(direction) @ lattice.spacing), lattice.reach)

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
        nearest, furthest = self._extent(direction)
        return TableColumns(fields, nearest + spacing * np.arange(-1, math.ceil((furthest - nearest) / spacing) + 3))

    def _table(self, part: WaveVectors, columns: TableColumns, signal: Signal) -> WaveTable:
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
        if self.graded:
            return self.graded.product.injections(block)
        planes = (self._planes(block, part.direction, self._columns(part)) for part in self.parts)
        return sum(plane.partner_size for own in planes for plane in own)

    def row_bytes(self, block: Block) -> int:
        """Of its table for one step, if that grows with the box's area. Any other counts for nothing."""
        return self.graded.product.width(block) * self._dtype.itemsize if self.graded else 0

    def _injections(
        self, plane: Patch, block: Block, direction: np.ndarray, distances: np.ndarray, column: int
    ) -> Iterator[Injection]:
        """One for each plane of the partner. The table has this field's `distances` from `column` on."""
        distance = plane.distances(self._mesh, self._center, direction)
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
        self._tables: list[WaveTable | ProductTable] = []
        injections: list[Injection] = []
        if self.graded:
            injections, tables = self.graded.connect(block, clock, self.amplitude, self.delay)
            self._tables += tables
            return injections, sum(table.width for table in self._tables)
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
        if len(self._tables) == 1:
            return self._tables[0](steps)
        return np.hstack([np.zeros((len(steps), 0), self._dtype), *(table(steps) for table in self._tables)])
