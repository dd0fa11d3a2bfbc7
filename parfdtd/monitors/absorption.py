"""The power that materials absorb: per volume, per mass, and in all.

Per volume it is found for each field in its own cell, with the material that the solver gave that cell, and only then
carried to the nodes. So it adds up to what the grid really loses. Per mass it is the point value: see `sar`.
"""

import math

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import C0, EPS0, MU0
from parfdtd.discretize.grid.interpolation import stencil
from parfdtd.discretize.media.ade import response
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap, box_tap, unpack_box
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.model import Absorption
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.exchange import BoxExchange
from parfdtd.monitors.least_squares import REACH
from parfdtd.monitors.material_fields import Sampled
from parfdtd.monitors.recorder import POWER_UNITS, Memory, stored_type
from parfdtd.monitors.regions import Region, RegionSampler
from parfdtd.monitors.sar import Resolution, missed_materials, point_sar
from parfdtd.monitors.tiles import Axis
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.writer import ResultFile


class _Extent:
    """The indices of one field that a region reads, along x, y and z. They are the same on every rank.

    The `core` serves the power. The SAR's `wide` windows reach further, though not out of the model's bounds.
    """

    def __init__(self, plan: Plan, field: Component, region: Region) -> None:
        self.lengths, self.core, self.wide = [np.ones(1)] * 3, [np.zeros(1, int)] * 3, [np.zeros(1, int)] * 3
        for axis, (line, along) in enumerate(zip(plan.mesh.lines, region.positions, strict=True)):
            staggered = field.is_staggered(axis)
            self.lengths[axis] = line.overlaps(region.bounds[axis], staggered)  # none, if the region is flat
            used = np.union1d(stencil(line, along, staggered).indices, np.flatnonzero(self.lengths[axis]))
            self.core[axis] = np.arange(used[0], used[-1] + 1)
            inner = np.union1d(stencil(line, line.inner[[0, -1]], staggered).indices, [line.pads[0]])
            reached = Axis.of(line, along, staggered).stored
            if not line.periodic:
                reached = np.clip(reached, inner[0], inner[-1])
            self.wide[axis] = np.union1d(self.core[axis], reached)

    @property
    def has_margin(self) -> bool:
        return any(len(wide) > len(core) for wide, core in zip(self.wide, self.core, strict=True))


def _held(block: Block, indices: list[np.ndarray]) -> list[np.ndarray]:
    return [along[block.spans(axis, along)] for axis, along in enumerate(indices)]


class _Component:
    """One field's cells on this rank, in and around the region."""

    def __init__(self, plan: Plan, world: World, field: Component, region: Region, extent: _Extent) -> None:
        self._block = plan.partition(world.size).block(world.rank)
        self._plan, self._world, self.field = plan, world, field
        self._region, self._extent = region, extent
        self._sampler = RegionSampler(plan, world, field, region, np.array(True))
        self.indices = _held(self._block, extent.core)
        self._lengths = [along[index] for along, index in zip(extent.lengths, self.indices, strict=True)]
        self.tap = box_tap(plan.order, field, [i - low for i, low in zip(self.indices, self._block.start, strict=True)])

    def _in_margin(self) -> np.ndarray:
        """For this rank's wide cells, indexed (i, j, k)."""
        wide = _held(self._block, self._extent.wide)
        i, j, k = (np.isin(wide[axis], self.indices[axis]) for axis in self._plan.order)
        return ~(i[:, None, None] & j[:, None] & k)

    def margin_tap(self) -> Tap:
        """The wide cells that are not in the core, each as a run."""
        wide, places = _held(self._block, self._extent.wide), np.nonzero(self._in_margin())
        cells = np.stack([wide[axis][places[self._plan.order.index(axis)]] for axis in range(3)], axis=1)
        starts = np.flatnonzero((np.diff(cells, axis=0, prepend=-2) != np.eye(3)[self._plan.order[2]]).any(axis=1))
        return Tap(self.field, (cells[starts] - self._block.start).astype(np.int32), np.diff(starts, append=len(cells)))

    def paint(self) -> None:
        if not self.tap.size:
            return
        plan, indices = self._plan, self.indices[: self._plan.mesh.dimensions]
        self._cells = plan.media.cells(self.field, indices)
        self._stored = None
        if CONDUCTOR in plan.scene.filling:
            factors = np.asarray(plan.media.conformal_factors({self.field: self._cells}, indices)[self.field])
            self._stored = np.where(factors > 0, factors, np.inf).ravel()

    def lost(self, phasors: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """The imaginary part of the permittivity or permeability, times the field's square."""
        lost = abs(phasors) ** 2
        if self.tap.size:
            inverse = self._cells.inverse_spans(responses)
            lost *= np.ravel(inverse.holding(-(1 / inverse.values).imag))
            if self._stored is not None:
                lost /= self._stored
        return unpack_box(self._plan.order, lost[None], self.indices)[0]

    def integral(self, values: np.ndarray) -> float:
        return float(np.einsum("xyz,x,y,z->", values, *self._lengths))

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Every rank must call."""
        held = values[np.ix_(*(np.searchsorted(i, h) for i, h in zip(self.indices, self._sampler.held, strict=True)))]
        return self._sampler.interpolate(held.transpose(self._plan.order).reshape(1, -1), unsigned=True)

    def aim(self, margin: bool) -> None:
        """Readies `around`, and sets the indices that it gives: those in the windows of this rank's positions."""
        known = self._extent.wide if margin else self._extent.core
        lines, region = self._plan.mesh.lines, self._region

        def needs(axis: int, start: int, stop: int) -> np.ndarray:
            if axis >= len(lines):
                return np.arange(start, stop)
            along = region.positions[axis][region.between(axis, start, stop)]
            if not len(along):
                return known[axis][:0]
            reached = Axis.of(lines[axis], along, self.field.is_staggered(axis)).stored
            return known[axis][np.isin(known[axis], reached)]

        self._exchange = BoxExchange(self._plan.partition(self._world.size), self._world, known, needs)
        self.needed = self._exchange.needed

    def around(self, core: np.ndarray, margin: np.ndarray | None = None) -> np.ndarray:
        """From the taps' (frequency, value) phasors, (frequency, x, y, z). Every rank must call."""
        values = core
        if margin is not None:
            outside = self._in_margin().ravel()
            values = np.empty((len(core), len(outside)), core.dtype)
            values[:, ~outside], values[:, outside] = core, margin
        return self._exchange(unpack_box(self._plan.order, values, self._exchange.held))


class AbsorptionRecorder(SpectralRecorder):
    """Its taps are each field's core and then, if the SAR needs them, each one's margin."""

    def __init__(self, plan: Plan, monitor: Absorption, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        self._name, self._region, materials = monitor.name, Region(plan, monitor), plan.thin.scene.materials
        self._place = place
        magnetic = any(response(material, True, plan.clock.step).relaxes for material in materials)
        wanted = [Component[name] for name in plan.model.fields if name[0] == "E" or magnetic]
        self._extents = {field: _Extent(plan, field, self._region) for field in wanted}
        self._has_sar = any(material and material.density for material in materials)
        self._has_margin = self._has_sar and any(extent.has_margin for extent in self._extents.values())
        self._lost_margin = False
        shape, dims = (len(self.frequencies), *self._region.shape), ("frequency", *self._region.dims)
        self.volumes = {(self._name, "power_density"): Volume(shape, float, dims, "W/m^3")}
        if self._has_sar:
            self.volumes[self._name, "sar"] = Volume(shape, float, dims, "W/kg")

    def _cells(self, block: Block) -> int:
        """Of the field that has most."""
        boxes = [extent.wide if self._has_margin else extent.core for extent in self._extents.values()]
        return max(math.prod(map(len, _held(block, box))) for box in boxes)

    def memory(self, block: Block) -> float:
        cells = self._cells(block)
        return cells * (len(self._extents) * ((2 * len(self.frequencies) + 2) * self.plan.dtype.itemsize + 30) + 100)

    def connect(self, world: World) -> list[Tap]:
        self._world, self._block = world, self.plan.partition(world.size).block(world.rank)
        self._components = [_Component(self.plan, world, f, self._region, e) for f, e in self._extents.items()]
        taps = [component.tap for component in self._components]
        taps += [component.margin_tap() for component in self._components if self._has_margin]
        return self.start(taps, self.plan.dtype)

    def save(self) -> Memory:
        memory = super().save()
        return Memory({**memory.shared, "margin": self._has_margin}, memory.root)

    def restore(self, memory: Memory) -> None:
        """A checkpoint of 0.2.0 has no margins. The SAR at the region's sides is then fitted to the core alone."""
        super().restore(memory)
        self._lost_margin = self._has_margin and not memory.shared.get("margin", False)
        self._has_margin = self._has_margin and not self._lost_margin

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return [(tap, values) for tap, values in super().tapped() if self._has_margin or tap < len(self._components)]

    def _heating(self, number: int, field: Component) -> float:
        """The grid's ωε₀/2 or ωμ₀/2: W/m³ for a unit of the field's square and of the response's imaginary part."""
        step = self.plan.clock.step
        return (MU0 if field.is_magnetic else EPS0) * math.sin(math.pi * self.frequencies[number] * step) / step

    def _write_density(self, file: ResultFile, start: list[int], shape: list[int]) -> np.ndarray:
        """Returns this rank's share of the power at each frequency."""
        totals = np.zeros(len(self.frequencies))
        for component in self._components:
            component.paint()
        for number in range(len(self.frequencies)):
            density = np.zeros((1, *shape))
            for tap, component in enumerate(self._components):
                lost = component.lost(self.phasors(tap, number), self.responses(number, component.field.is_magnetic))
                lost *= self._heating(number, component.field)
                totals[number] += component.integral(lost)
                density += component.at_nodes(lost)
            file.write(self._name, "power_density", (number, *start), density)
        return totals

    def _sampled_at(self, tap: int, numbers: range) -> Sampled:
        component, kind = self._components[tap], np.result_type(stored_type(self.plan), 1j)
        taps = [tap, tap + len(self._components)] if self._has_margin else [tap]
        phasors = component.around(*(np.array([self.phasors(t, n) for n in numbers], kind) for t in taps))
        both = np.array([[self.responses(n, magnetic) for n in numbers] for magnetic in (False, True)])
        responses = both[component.field.half]
        wavenumbers = both.prod(axis=0) * (2 * np.pi * self.frequencies[numbers, None] / C0) ** 2
        losses = -responses.imag * [[self._heating(n, component.field)] for n in numbers]
        return Sampled(phasors, component.needed, responses, wavenumbers, losses)

    def _write_sar(self, file: ResultFile, start: list[int], positions: list[np.ndarray]) -> Resolution:
        resolution = Resolution(self.plan)
        for component in self._components:
            component.aim(self._has_margin)
        cells = self._world.most(
            max(self._cells(self._block), math.prod(len(along) + 2 * REACH for along in positions))
        )
        for numbers in self.batches(cells):  # the frequencies taken together share the work on the geometry
            fields = {component.field: self._sampled_at(n, numbers) for n, component in enumerate(self._components)}
            file.write(self._name, "sar", (numbers[0], *start), point_sar(self.plan, positions, fields, resolution))
            del fields
        return resolution

    def _tissues(self, materials: list[int]) -> str:
        """The names of those that have a SAR."""
        scene = self.plan.scene
        lossy = self.responses(0, False).imag + self.responses(0, True).imag != 0
        named = [n for n in materials if lossy[n] and n not in scene.blends]
        return ", ".join(repr(scene.names[n]) for n in named if getattr(scene.materials[n], "density", None))

    def _warn_of_sar(self, part: list[slice], resolution: Resolution) -> None:
        """Every rank must call."""
        warnings = self.plan.diagnostics.warnings
        if missed := self._tissues(missed_materials(self.plan, self._world, self._region.positions, part)):
            warnings.append(
                f"{self._place} has no point in {missed}, so its sar leaves that out and may miss the peak;"
                " use finer cells there, or a smaller stride"
            )
        if thin := self._tissues(resolution.too_thin(self._world)):
            warnings.append(
                f"{self._place} finds {thin} curved or tilted and under 5 cells thick, so its sar at single points"
                " there may be off by over 10% of the peak; use cells of a sixth of that thickness"
            )
        if self._lost_margin:
            warnings.append(
                f"{self._place} resumed from a checkpoint without the cells around its region, so its sar may be"
                f" far off at surfaces within {REACH} cells of the region's sides; run it afresh if they matter"
            )

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        part = self._region.part(self._block)
        start, positions = [p.start for p in part], [at[p] for at, p in zip(self._region.positions, part, strict=True)]
        power = self._world.sum(self._write_density(file, start, [len(along) for along in positions]))
        if self._has_sar:
            resolution = self._write_sar(file, start, positions)
            self._warn_of_sar(part, resolution)
        if power is None:
            return {}
        arrays = {"frequency": self.frequency_axis(), **self._region.axes()}
        arrays["absorbed_power"] = Array(power, ("frequency",), POWER_UNITS[self.plan.mesh.dimensions])
        if (incident := self.incident_power(self._region.bounds)) is not None and incident.all():
            arrays["absorptance"] = Array(power / incident, ("frequency",), "1")
        return {self._name: Group(arrays, {"type": "absorption"})}
