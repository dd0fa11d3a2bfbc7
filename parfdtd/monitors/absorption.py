"""The power that materials absorb: per volume, per mass, and in all.

It is found for each field in its own cell, with the material that the solver gave that cell, and only then carried to
the nodes. So it adds up to what the grid really loses, and a field that jumps at a surface does not spill across it.
"""

import math

import numpy as np

from parfdtd.constants import EPS0, FIELDS, MU0
from parfdtd.discretize.filling import cells_of, conductor_factors
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.responses import response
from parfdtd.discretize.solids import CONDUCTOR
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.ports import Tap, box_tap, unpack_box
from parfdtd.model import Absorption
from parfdtd.monitors.recorder import POWER_UNITS
from parfdtd.monitors.regions import Region, RegionSampler
from parfdtd.monitors.spectra import SpectralRecorder
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.writer import ResultFile


class _Component:
    """One field's cells on this rank, in and around the region."""

    def __init__(self, plan: Plan, world: World, field: int, region: Region) -> None:
        block, lines = plan.partition(world.size).block(world.rank), plan.mesh.lines
        self._plan, self.field = plan, field
        self._sampler = RegionSampler(plan, world, field, region, np.array(True))
        # A region that is flat along an axis has no volume.
        lengths = [line.overlaps(region.bounds[axis], is_staggered(field, axis)) for axis, line in enumerate(lines)]
        lengths, self.indices = [*lengths, np.ones(1), np.ones(1)][:3], []
        for axis, read in enumerate(self._sampler.everywhere):
            used = np.union1d(read, np.flatnonzero(lengths[axis]))
            self.indices.append(np.arange(max(used[0], block.start[axis]), min(used[-1] + 1, block.stop[axis])))
        self._lengths = [along[index] for along, index in zip(lengths, self.indices, strict=True)]
        self.tap = box_tap(
            plan.order, field, [index - start for index, start in zip(self.indices, block.start, strict=True)]
        )

    def paint(self) -> None:
        if not self.tap.size:
            return
        plan, indices = self._plan, self.indices[: self._plan.mesh.dimensions]
        self._cells = cells_of(plan, self.field, indices)
        self._stored: np.ndarray | float = 1.0
        if CONDUCTOR in plan.scene.filling:
            self._stored = conductor_factors(plan, {self.field: self._cells}, indices)[self.field]

    def _in_xyz(self, values: np.ndarray) -> np.ndarray:
        return values.transpose(np.argsort(self._plan.order))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self._in_xyz(self._cells.mean(values)) if self.tap.size else np.zeros(tuple(map(len, self.indices)))

    def lost(self, phasors: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """The imaginary part of the permittivity or permeability, times the field's square."""
        squares = abs(unpack_box(self._plan.order, phasors[None], self.indices)[0]) ** 2
        if not self.tap.size:
            return squares
        loss = -(1 / self._cells.inverse(responses)).imag / np.where(self._stored > 0, self._stored, np.inf)
        return squares * self._in_xyz(loss)

    def integral(self, values: np.ndarray) -> float:
        return float(np.einsum("xyz,x,y,z->", values, *self._lengths))

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Every rank must call."""
        held = values[np.ix_(*(np.searchsorted(i, h) for i, h in zip(self.indices, self._sampler.held, strict=True)))]
        return self._sampler.interpolate(held.transpose(self._plan.order).reshape(1, -1), unsigned=True)


class AbsorptionRecorder(SpectralRecorder):
    def __init__(self, plan: Plan, monitor: Absorption, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        self._name, self._region, materials = monitor.name, Region(plan, monitor), plan.thin.scene.materials
        magnetic = any(response(material, True, plan.clock.step).relaxes for material in materials)
        self._wanted = [FIELDS.index(name) for name in plan.model.fields if name[0] == "E" or magnetic]
        self._densities = np.array([(material and material.density) or 0.0 for material in materials])
        shape, dims = (len(self.frequencies), *self._region.shape), ("frequency", *self._region.dims)
        self.volumes = {(self._name, "power_density"): Volume(shape, float, dims, "W/m^3")}
        if self._densities.any():
            self.volumes[self._name, "sar"] = Volume(shape, float, dims, "W/kg")

    def memory(self, block: Block) -> float:
        widths = np.diff(
            [np.searchsorted(line.nodes, b) for line, b in zip(self.plan.mesh.lines, self._region.bounds, strict=True)]
        )
        cells = min(block.size, float(np.prod(widths + 4.0)))
        return cells * (len(self._wanted) * ((2 * len(self.frequencies) + 2) * self.plan.dtype.itemsize + 30) + 100)

    def connect(self, world: World) -> list[Tap]:
        self._world = world
        self._components = [_Component(self.plan, world, field, self._region) for field in self._wanted]
        return self.start([component.tap for component in self._components], self.plan.dtype)

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        step, totals = self.plan.clock.step, np.zeros(len(self.frequencies))
        part = self._region.part(self.plan.partition(self._world.size).block(self._world.rank))
        for component in self._components:
            component.paint()
        masses = [component.at_nodes(component.mean(self._densities)) for component in self._components]
        for number, frequency in enumerate(self.frequencies):
            density, sar = np.zeros((2, *masses[0].shape))
            for tap, (component, mass) in enumerate(zip(self._components, masses, strict=True)):
                magnetic = component.field >= 3
                lost = component.lost(self.phasors(tap, number), self.responses(number, magnetic))
                lost *= (MU0 if magnetic else EPS0) * math.sin(math.pi * frequency * step) / step
                totals[number] += component.integral(lost)
                density += (at_nodes := component.at_nodes(lost))
                sar += np.divide(at_nodes, mass, out=np.where(at_nodes > 0, np.nan, 0), where=mass > 0)
            for _, name in self.volumes:
                file.write(self._name, name, (number, *(p.start for p in part)), sar if name == "sar" else density)
        power = self._world.sum(totals)
        if power is None:
            return {}
        arrays = {"frequency": self.frequency_axis(), **self._region.axes()}
        arrays["absorbed_power"] = Array(power, ("frequency",), POWER_UNITS[self.plan.mesh.dimensions])
        if (incident := self.incident_power(self._region.bounds)) is not None and incident.all():
            arrays["absorptance"] = Array(power / incident, ("frequency",), "1")
        return {self._name: Group(arrays, {"type": "absorption"})}
