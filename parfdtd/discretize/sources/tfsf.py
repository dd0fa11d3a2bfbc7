"""A plane wave, made by currents on the sides of its total-field box."""

import math

import numpy as np

from parfdtd.constants import AXES, C0, ETA0, FIELDS
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.dispersion import Lattice, ringing
from parfdtd.discretize.grid.interpolation import even_cubic
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.huygens import Patch, Zone, mirrors
from parfdtd.discretize.sources.incident_wave import GradedTable, NarrowTable, WaveTable, WideTable, graded_wave
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.ports import Injection
from parfdtd.errors import InputError
from parfdtd.model import Model, PlaneWave
from parfdtd.model.incidence import grounds, vectors
from parfdtd.parallel.partition import Block
from parfdtd.schema.base import show


class PlaneWaveDrive:
    def __init__(self, model: Model, number: int, mesh: Mesh, zone: Zone, center: np.ndarray, step: float) -> None:
        source = model.sources[number]
        assert isinstance(source, PlaneWave)
        self._waveform, self._mesh, self.zone, self._center = source.waveform, mesh, zone, center
        self._dtype = np.float32 if model.grid.precision == "single" else np.float64
        self.amplitude = source.strength(model.dimensions)
        self.strength = abs(self.amplitude)
        direction, polarization = vectors(source)
        self.grounds = grounds(source, model.boundary, model.dimensions)
        # The wave, and its reflections in the walls that it strikes.
        self.parts = [(flip * direction, parity * flip * polarization) for flip, parity in mirrors(self.grounds)]
        self.delay = float(direction @ (center - [*(source.origin or ()), 0, 0, 0][:3])) / C0
        self._patches = list(zone.patches(mesh, [FIELDS.index(name) for name in model.fields]))

        graded = [axis for axis, line in enumerate(mesh.lines) if direction[axis] and not line.uniform]
        if graded and (np.count_nonzero(direction) > 1 or self.grounds):
            raise InputError(
                f"{model.place(f'sources[{number}].direction')} = {show(source.direction)}: {AXES[graded[0]]} is"
                " graded, and a plane wave can cross a graded axis only straight along it, with no ground to strike;"
                f" give {AXES[graded[0]]} one spacing"
            )
        self.graded_axis = graded[0] if graded else None  # the one along which it travels
        self._ladder = self._graded_samples(graded[0], direction) if graded else None
        self._lattice = Lattice.of(mesh, step)
        if self._ladder is not None:
            self._lattice = Lattice(abs(direction) * (self._ladder[2:] - self._ladder[:-2]).max(), step)

        reach = np.array([self._reach(along) for along, _ in self.parts])
        cutoff, band = self._lattice.cutoff(direction), 2 * math.pi * source.waveform.band_limit
        slowest = self._lattice.speed(self._lattice.wavenumber(np.array([min(band, cutoff)]), direction), direction)
        delays = np.outer([reach.min(), reach.max()], [1 / C0, 1 / slowest.item()])
        blur = ringing(cutoff) * (band > 0.75 * cutoff)
        self.start = source.waveform.start + self.delay + delays.min() - blur
        self.end = source.waveform.end + self.delay + delays.max() + blur

    def _graded_samples(self, axis: int, direction: np.ndarray) -> np.ndarray:
        """The distances of the nodes and cell middles that the box's sides span, in turn, from a node to a node."""
        line = self._mesh.lines[axis]
        index = np.concatenate([patch.indices[axis] for patch in self._patches])
        nodes = line.position(np.arange(index.min(), index.max() + 1))
        if index.max() in (patch.indices[axis][-1] for patch in self._patches if is_staggered(patch.field, axis)):
            nodes = np.append(nodes, line.position(index.max() + 1))
        samples = np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), nodes)
        return np.sort(direction[axis] * (samples - self._center[axis]))

    def along_graded_axis(self, frequency: np.ndarray) -> np.ndarray:
        """The wave of unit amplitude, continued beyond its box, as (frequency, sample).

        Sample 2n is node n of the `graded_axis`, and 2n + 1 the middle of the cell above it.
        """
        assert self.graded_axis is not None and self._ladder is not None
        nodes, sense = self._mesh.lines[self.graded_axis].nodes, round(self.parts[0][0][self.graded_axis])
        samples = np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), nodes)
        distances = sense * (samples - self._center[self.graded_axis])[::sense]
        first = int(np.argmin(abs(distances - self._ladder[0])))
        span = slice(first, first + len(self._ladder))
        return graded_wave(distances, 2 * np.pi * frequency, self._lattice.step, span)[::sense].T

    def intensity(self, frequency: np.ndarray) -> np.ndarray:
        """The power per area that the grid carries in the wave, if that travels along an axis."""
        direction, lattice = self.parts[0][0], self._lattice
        if self._ladder is not None:
            node = 2 * min(int(np.argmin(abs(self._ladder[::2]))), len(self._ladder) // 2 - 1)
            lattice = Lattice(abs(direction) * (self._ladder[node + 2] - self._ladder[node]), lattice.step)
        phase = lattice.wavenumber(2 * np.pi * frequency, direction) * (abs(direction) @ lattice.spacing)
        return self.amplitude**2 / (2 * ETA0) * np.cos(phase / 2)

    def _reach(self, direction: np.ndarray) -> tuple[float, float]:
        """The least and greatest distance of the box's sides along a direction."""
        along = [
            [d * offsets for d, offsets in zip(direction, patch.offsets(self._mesh, self._center), strict=True)]
            for patch in self._patches
            if patch.size
        ]
        return min(sum(map(np.min, parts)) for parts in along), max(sum(map(np.max, parts)) for parts in along)

    def injections(self, block: Block) -> int:
        return len(self.parts) * sum(patch.within(block, by_partner=True).size for patch in self._patches)

    def _table(
        self, direction: np.ndarray, polarization: np.ndarray, clock: Clock
    ) -> tuple[WaveTable, np.ndarray, list[int]]:
        spacing = 0.6 / float(self._lattice.wavenumber(self._lattice.cutoff(direction), direction))
        if np.count_nonzero(direction) == 1:
            spacing = float(abs(direction) @ self._lattice.spacing) / 2  # every cell then falls on a column
        nearest, furthest = self._reach(direction)
        distances = nearest + spacing * np.arange(-1, math.ceil((furthest - nearest) / spacing) + 3)
        # Most waves lack some fields, at every frequency.
        amplitudes = self._lattice.fields(np.array(0.1 / spacing), direction, polarization)
        fields = sorted({patch.field for patch in self._patches if abs(amplitudes[patch.field]) > 1e-14})

        def signal(steps: np.ndarray) -> np.ndarray:
            return self._waveform(clock.time(steps) - self.delay)

        kind = NarrowTable if len(distances) < 10 else WideTable
        if self._ladder is not None:
            kind, distances = GradedTable, self._ladder
        return kind(self._lattice, (direction, polarization), distances, fields, signal, self._dtype), distances, fields

    def _injection(
        self, patch: Patch, block: Block, direction: np.ndarray, distances: np.ndarray, column: int
    ) -> Injection:
        distance = patch.distances(self._mesh, self._center, direction)
        if self._ladder is None:
            first, weights = even_cubic((distance - distances[0]) / (distances[1] - distances[0]))
        else:
            first = np.round(np.interp(distance, distances, np.arange(len(distances)))).astype(int)
            weights = np.ones((len(first), 1))
        width = self._mesh.lines[patch.normal].width(np.array(patch.across), is_staggered(patch.partner, patch.normal))
        own = [
            (index - start).astype(np.int32) for index, start in zip(patch.partner_indices, block.start, strict=True)
        ]
        cells = np.stack(np.meshgrid(*own, indexing="ij"), axis=-1).reshape(-1, 3)
        return Injection(patch.partner, cells, column + first, weights * (patch.sign * self.amplitude / width))

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        self._tables: list[WaveTable] = []
        own = [patch for patch in (patch.within(block, by_partner=True) for patch in self._patches) if patch.size]
        injections, width = [], 0
        for direction, polarization in self.parts if own else ():
            table, distances, fields = self._table(direction, polarization, clock)
            for patch in (patch for patch in own if patch.field in fields):
                column = width + fields.index(patch.field) * len(distances)
                injections.append(self._injection(patch, block, direction, distances, column))
            self._tables.append(table)
            width += table.width
        return injections, width

    def table(self, steps: np.ndarray) -> np.ndarray:
        return np.hstack([np.zeros((len(steps), 0), self._dtype), *(table(steps) for table in self._tables)])
