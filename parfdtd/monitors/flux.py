"""The power through a plane, or out of a box.

The product of a tangential E and the H half a cell to either side is a flux that the grid conserves exactly. A plane
between them takes a mean, weighted by how much of the loss in between it has passed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.constants import FIELDS
from parfdtd.discretize.averaging import Cells
from parfdtd.discretize.painting import Painting
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.solids import LOWER, UPPER
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.ports import Tap, box_tap, unpack_box
from parfdtd.model import Flux
from parfdtd.monitors.recorder import POWER_UNITS
from parfdtd.monitors.regions import bounds_of
from parfdtd.monitors.spectra import SpectralRecorder
from parfdtd.parallel.partition import Block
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
        for e in (e for e in range(3) if e != normal and FIELDS[e] in self.plan.model.fields):
            lengths = [line.overlaps(self._bounds[axis], is_staggered(e, axis)) for axis, line in enumerate(lines)]
            lengths = [np.ones(1) if axis == normal or axis >= len(lines) else lengths[axis] for axis in range(3)]
            x, y, z = np.ix_(*(along[along > 0] for along in lengths))
            areas = np.moveaxis(x * y * z, normal, 0)[0] * (2 * end - 1) * (1 if e == (normal + 1) % 3 else -1)
            for field, count in (e, 3), (6 - normal - e, 2):
                index, signs = lines[normal].fold(node - 1 + np.arange(count), field >= 3)
                indices = [np.flatnonzero(along) for along in lengths]
                indices[normal], planes = np.unique(np.minimum(index, lines[normal].size - 1), return_inverse=True)
                yield _Slab(field, normal, position, indices, planes, signs, areas)

    def memory(self, block: Block) -> float:
        return (
            sum(3 * slab.areas.size for slab in self._slabs)
            * (2 * len(self.frequencies) + 8)
            * self.plan.dtype.itemsize
        )

    def connect(self, world: World) -> list[Tap]:
        self._world, block = world, self.plan.partition(world.size).block(world.rank)
        self._own = [[np.flatnonzero(block.spans(a, i)) for a, i in enumerate(slab.indices)] for slab in self._slabs]
        taps = [
            box_tap(self.plan.order, slab.field, [slab.indices[a][own[a]] - block.start[a] for a in range(3)])
            for slab, own in zip(self._slabs, self._own, strict=True)
        ]
        return self.start(taps, self.plan.dtype)

    def _planes(self, tap: int, number: int) -> np.ndarray:
        """As (plane, ...), on rank 0. Every rank must call."""
        slab, own = self._slabs[tap], self._own[tap]
        whole = np.zeros(tuple(map(len, slab.indices)), complex)
        for places, values in self._world.gather((own, self.phasors(tap, number))) or ():
            whole[np.ix_(*places)] = unpack_box(self.plan.order, values[None], places)[0]
        return np.moveaxis(whole, slab.normal, 0)[slab.planes] * slab.signs[:, None, None]

    def _passed(self, slab: _Slab, cell: np.ndarray, magnetic: bool) -> np.ndarray:
        """For each frequency, the part of a cell's loss that lies below the plane."""
        marks = np.array([cell[0], np.clip(slab.position, *cell), cell[1]])
        lengths = np.diff(marks)
        if lengths.min() < 1e-6 * lengths.max():
            return np.full(len(self.frequencies), np.round(lengths[0] / lengths.sum()))
        ends = [
            np.array([marks[:2], marks[1:]]) if a == slab.normal else b[:, None] for a, b in enumerate(self._bounds)
        ]
        halves = Cells(Painting(self.plan.scene, ends))
        numbers = range(len(self.frequencies))
        losses = np.array([halves.mean(1e-30 - self.responses(n, magnetic).imag).ravel() * lengths for n in numbers])
        return losses[:, 0] / losses.sum(axis=1)

    def _power(self, tap: int) -> np.ndarray:
        slab = self._slabs[tap]
        line = self.plan.mesh.lines[slab.normal]
        node = line.index_below(np.array([slab.position]), True) + 1
        below, above = (self._passed(slab, cell, True) for cell in line.cell(node + np.array([-1, 0]), True).T)
        middle = self._passed(slab, line.cell(node, False)[:, 0], False)
        power = np.zeros(len(self.frequencies))
        for number, passed in enumerate(zip(below, middle, above, strict=True)):
            e, h = self._planes(tap, number), self._planes(tap + 1, number)
            fluxes = (slab.areas * e[[0, 1, 1, 2]] * h[[0, 0, 1, 1]].conj()).real.sum(axis=(1, 2)) / 2
            power[number] = fluxes[0] + np.diff(fluxes) @ passed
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
