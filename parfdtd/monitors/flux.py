"""The power through a plane, or out of a box.

The product of a tangential E and the H half a cell to either side is a flux that the grid conserves exactly. A plane
between them takes a mean, weighted by how much of the loss in between it has passed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.constants import FIELDS
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.ports import Tap, box_tap, unpack_box
from parfdtd.geometry.solids import LOWER, UPPER
from parfdtd.model import Flux
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.exchange import BoxExchange
from parfdtd.monitors.recorder import POWER_UNITS
from parfdtd.monitors.regions import bounds_of
from parfdtd.parallel.partition import Block
from parfdtd.parallel.sums import reproducible_sum
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile


class _Slab(NamedTuple):
    """One field on the few planes around one side."""

    field: int
    normal: int
    position: float
    indices: list[np.ndarray]  # the distinct ones, along x, y and z
    planes: np.ndarray  # where each plane, from the lowest, is among them
    signs: np.ndarray  # of the planes: some lie beyond a wall
    areas: np.ndarray  # signed, so that E times H is power outward
    home: int  # the index of the side's middle node. The blocks that hold it sum the side's power

    def needs(self, axis: int, start: int, stop: int) -> np.ndarray:
        """The indices that a block with these ends along an axis sums."""
        indices = self.indices[axis]
        at = np.full(len(indices), self.home) if axis == self.normal else indices
        return indices[(at >= start) & (at < stop)]


class FluxRecorder(SpectralRecorder):
    def __init__(self, plan: Plan, monitor: Flux, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        self._name, self._bounds = monitor.name, bounds_of(plan, monitor)
        self._flat = [
            axis for axis, (low, high) in enumerate(zip(monitor.min, monitor.max, strict=True)) if low == high
        ]
        sides = [(axis, end) for axis in range(plan.mesh.dimensions) for end in range(2)]
        self._slabs = [slab for side in ([(self._flat[0], 1)] if self._flat else sides) for slab in self._side(*side)]

    def _side(self, normal: int, end: int) -> Iterator[_Slab]:
        """In pairs: a tangential E on three nodes, and then its H in the two cells between them."""
        lines, position = self.plan.mesh.lines, self._bounds[normal, end]
        node = lines[normal].index_below(np.array([position]), True) + 1
        home = min(int(lines[normal].fold(node, False)[0][0]), lines[normal].size - 1)
        for e in (e for e in range(3) if e != normal and FIELDS[e] in self.plan.model.fields):
            lengths = [line.overlaps(self._bounds[axis], is_staggered(e, axis)) for axis, line in enumerate(lines)]
            lengths = [np.ones(1) if axis == normal or axis >= len(lines) else lengths[axis] for axis in range(3)]
            x, y, z = np.ix_(*(along[along > 0] for along in lengths))
            areas = np.moveaxis(x * y * z, normal, 0)[0] * (2 * end - 1) * (1 if e == (normal + 1) % 3 else -1)
            for field, count in (e, 3), (6 - normal - e, 2):
                index, signs = lines[normal].fold(node - 1 + np.arange(count), field >= 3)
                indices = [np.flatnonzero(along) for along in lengths]
                indices[normal], planes = np.unique(np.minimum(index, lines[normal].size - 1), return_inverse=True)
                yield _Slab(field, normal, position, indices, planes, signs, areas, home)

    def memory(self, block: Block) -> float:
        return (
            sum(3 * slab.areas.size for slab in self._slabs)
            * (2 * len(self.frequencies) + 8)
            * self.plan.dtype.itemsize
        )

    def connect(self, world: World) -> list[Tap]:
        self._world, partition = world, self.plan.partition(world.size)
        corner = partition.block(world.rank).start
        self._exchanges = [BoxExchange(partition, world, slab.indices, slab.needs) for slab in self._slabs]
        taps = [
            box_tap(self.plan.order, slab.field, [held - low for held, low in zip(exchange.held, corner, strict=True)])
            for slab, exchange in zip(self._slabs, self._exchanges, strict=True)
        ]
        return self.start(taps, self.plan.dtype)

    def _planes(self, tap: int, numbers: range) -> np.ndarray:
        """The part of a slab that this rank sums, as (plane, frequency, cell). Every rank must call."""
        slab, exchange = self._slabs[tap], self._exchanges[tap]
        phasors = np.array([self.phasors(tap, number) for number in numbers])
        values = np.moveaxis(exchange(unpack_box(self.plan.order, phasors, exchange.held)), 1 + slab.normal, 0)
        if not values.size:
            return np.zeros((len(slab.planes), len(numbers), 0), complex)
        return values.reshape(len(values), len(numbers), -1)[slab.planes] * slab.signs[:, None, None]

    def _areas(self, tap: int) -> np.ndarray:
        """Of the cells that this rank sums."""
        slab, needed = self._slabs[tap], self._exchanges[tap].needed
        places = [np.searchsorted(whole, own) for whole, own in zip(slab.indices, needed, strict=True)]
        is_home = len(places.pop(slab.normal)) > 0
        return slab.areas[np.ix_(*places)].ravel() if is_home else np.zeros(0)

    def _passed(self, slab: _Slab, cell: np.ndarray, magnetic: bool) -> np.ndarray:
        """For each frequency, the part of a cell's loss that lies below the plane."""
        marks = np.array([cell[0], np.clip(slab.position, *cell), cell[1]])
        lengths = np.diff(marks)
        if lengths.min() < 1e-6 * lengths.max():
            return np.full(len(self.frequencies), np.round(lengths[0] / lengths.sum()))
        ends = [
            np.array([marks[:2], marks[1:]]) if a == slab.normal else b[:, None] for a, b in enumerate(self._bounds)
        ]
        halves = Cells(Raster(self.plan.scene, ends))
        numbers = range(len(self.frequencies))
        losses = np.array([halves.mean(1e-30 - self.responses(n, magnetic).imag).ravel() * lengths for n in numbers])
        return losses[:, 0] / losses.sum(axis=1)

    def _power(self, tap: int) -> np.ndarray:
        """Through a pair of slabs, on rank 0. Every rank must call."""
        slab = self._slabs[tap]
        line = self.plan.mesh.lines[slab.normal]
        node = line.index_below(np.array([slab.position]), True) + 1
        below, above = (self._passed(slab, cell, True) for cell in line.cell(node + np.array([-1, 0]), True).T)
        middle = self._passed(slab, line.cell(node, False)[:, 0], False)
        passed = np.array([below, middle, above])
        power = np.zeros(len(self.frequencies))
        areas = self._areas(tap)
        for numbers in self.batches(len(slab.planes) * slab.areas.size):
            e = self._planes(tap, numbers)[[0, 1, 1, 2]]
            h = self._planes(tap + 1, numbers)[[0, 0, 1, 1]]
            fluxes = (e.real * h.real + e.imag * h.imag) / 2
            changes = np.diff(fluxes, axis=0) * passed[:, numbers, None]
            if (total := reproducible_sum(self._world, areas * sum(changes, fluxes[0]))) is not None:
                power[numbers] = total
        return power

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        power = np.sum([self._power(tap) for tap in range(0, len(self._slabs), 2)], axis=0) + 0 * self.frequencies
        units = POWER_UNITS[self.plan.mesh.dimensions]
        arrays = {"frequency": self.frequency_axis(), "power": Array(power, ("frequency",), units)}
        incident = self.incident_power(self._bounds)
        if incident is not None and self._flat and (sense := self.plan.waves[0].parts[0][0][self._flat[0]]):
            axis, scene, wave = self._flat[0], self.plan.scene, self.plan.waves[0]
            fronts = scene.solids[scene.scatters, (LOWER if sense > 0 else UPPER) + axis]
            onward, lit = sense * power / incident, wave.zone.holds(self.plan.mesh, self._bounds.mean(axis=1), 0)
            arrays["incident_power"] = Array(incident, ("frequency",), units)
            if len(fronts) and sense * self._bounds[axis, 0] < min(sense * fronts):
                arrays["reflectance"] = Array(lit - onward, ("frequency",), "1")
            elif lit:
                arrays["transmittance"] = Array(onward, ("frequency",), "1")
        return {self._name: Group(arrays, {"type": "flux"})}
