"""The power that materials absorb: per volume, per mass, and in all.

Per volume it is found for each field in its own cell, with the material that the solver gave that cell, and only then
carried to the nodes. So it adds up to what the grid really loses. Per mass it is the point value: see `sar`.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import AXES, C0, EPS0, MU0
from parfdtd.discretize.media.ade import response
from parfdtd.discretize.media.tensor.couplings import TensorFactors
from parfdtd.discretize.plan import Plan
from parfdtd.engine.extras import NUMBER_BIT, field_tag
from parfdtd.engine.ports import Tap
from parfdtd.model import Absorption
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.film_losses import FilmLosses
from parfdtd.monitors.lossy_cells import CellsRead, LossyCells, smooth_tiers
from parfdtd.monitors.metal_losses import CrackLosses, MetalLosses, conformal_in
from parfdtd.monitors.recorder import POWER_UNITS, Memory, fields_of, held_by, own_block, responses_at, stored_type
from parfdtd.monitors.regions import Region
from parfdtd.monitors.sar.averages import Averages, FieldLoss
from parfdtd.monitors.sar.least_squares import REACH
from parfdtd.monitors.sar.material_fields import Sampled
from parfdtd.monitors.sar.point_values import FitLimits, missed_materials, point_sar
from parfdtd.monitors.sar.tiles import SampleRow
from parfdtd.monitors.turned_losses import SitePlace, TurnedLosses
from parfdtd.monitors.wire_losses import WireLosses
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.writer import ResultFile

_RASTER_BYTES = 30  # for each field's cell
_TURNED_VALUES = 2  # for each turned field: its sites' and its ripples
_WORKING_BYTES = 100  # for each cell, in finishing

_Losses = MetalLosses | CrackLosses | FilmLosses | WireLosses | TurnedLosses


class AbsorptionRecorder(SpectralRecorder):
    """Its taps are each field's core, each one's margin if the SAR needs it (see `CellsRead`), and the extras'."""

    def __init__(self, plan: Plan, monitor: Absorption, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        self._name = monitor.name
        self._region = Region(plan, monitor)
        materials = plan.media.materials
        has_magnetic_loss = any(response(material, True, plan.clock.step).relaxes for material in materials)
        has_magnetic_loss |= bool(plan.thin.films)  # their currents lie where H does
        fields = [field for field in fields_of(plan) if field.is_electric or has_magnetic_loss]
        self._read = {field: CellsRead(plan, field, self._region) for field in fields}
        self._turned = [field for field in plan.media.turned_fields if field in fields]
        self._turned_halves = sorted({field.half for field in self._turned})
        self._has_sar = any(material and material.density for material in materials)
        self._has_margin = self._has_sar and any(read.has_margin for read in self._read.values())
        self._lost_margin = False
        shape = (len(self.frequencies), *self._region.shape)
        dims = ("frequency", *self._region.dims)
        self.volumes[self._name, "power_density"] = Volume(shape, float, dims, "W/m^3")
        if self._has_sar:
            self.volumes[self._name, "sar"] = Volume(shape, float, dims, "W/kg")
        self._averages = Averages(plan, self._region, monitor.masses, place) if monitor.masses else None
        if monitor.masses:
            shape, dims = (shape[0], len(monitor.masses), *shape[1:]), (dims[0], "mass", *dims[1:])
            self.volumes[self._name, "averaged_sar"] = Volume(shape, float, dims, "W/kg")

    def _most_cells(self, block: Block) -> int:
        """Of the field that has most."""
        boxes = [read.with_margin if self._has_margin else read.core for read in self._read.values()]
        return max(math.prod(map(len, held_by(block, box))) for box in boxes)

    def memory(self, block: Block) -> float:
        values = len(self._read) + _TURNED_VALUES * len(self._turned)
        own = self._most_cells(block) * (values * (self.bytes_a_value + _RASTER_BYTES) + _WORKING_BYTES)
        return own + (self._averages.memory(block) if self._averages else 0)

    def connect(self, world: World) -> list[Tap]:
        self._world = world
        self._block = own_block(self.plan, world)
        tiers = smooth_tiers(self.plan, self._block, self._region)
        self._cells = [
            LossyCells(self.plan, world, field, self._region, read, tiers) for field, read in self._read.items()
        ]
        self._homes = {field_tag(cells.field): cells for cells in self._cells}  # of what is lost elsewhere
        for place in map(SitePlace, self._turned_halves):
            field = cast(Component, place)  # only to say where the cells lie
            read = CellsRead(self.plan, field, self._region)
            self._homes[place.tag] = LossyCells(self.plan, world, field, self._region, read, tiers)
        taps = [cells.tap for cells in self._cells]
        if self._has_margin:
            taps += [cells.margin_tap() for cells in self._cells]
        self._metal = {len(taps) + number: own for number, own in enumerate(self._metal_losses())}
        taps += [own.tap for own in self._metal.values()]
        return self.start(taps, self.plan.dtype)

    def _metal_losses(self) -> list[_Losses]:
        """Every rank must call. There are none of a kind that no rank has."""
        plan = self.plan
        may_lose = plan.impedances.surfaces or any(own.relaxes.any() for own in plan.media.averagers)
        conformal = conformal_in(plan, self._block, self._region) if may_lose else None
        found: list[_Losses] = [MetalLosses(plan, self._block, self._region, conformal, half) for half in Half]
        found += [FilmLosses(plan, self._block, self._region, half) for half in Half]
        found += [WireLosses(plan, plan.wires, self._block, self._region, half) for half in Half if plan.wires]
        found += [TurnedLosses(plan, self._block, self._region, half) for half in self._turned_halves]
        found.append(CrackLosses(plan, self._block, self._region, conformal))
        return [own for own in found if self._world.most(own.tap.size)]

    def save(self) -> Memory:
        memory = super().save()
        return Memory({**memory.shared, "margin": self._has_margin}, memory.root)

    def restore(self, memory: Memory) -> None:
        """A checkpoint of 0.2.0 has no margins. The SAR at the region's sides is then fitted to the core alone."""
        super().restore(memory)
        self._lost_margin = self._has_margin and not memory.shared.get("margin", False)
        self._has_margin = self._has_margin and not self._lost_margin

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return [
            (tap, values)
            for tap, values in super().tapped()
            if self._has_margin or tap < len(self._cells) or tap in self._metal
        ]

    def _heating(self, number: int, half: Half) -> float:
        """The grid's ωε₀/2 or ωμ₀/2: W/m³ for a unit of the field's square and of the response's imaginary part."""
        step = self.plan.clock.step
        return (EPS0, MU0)[half] * math.sin(math.pi * self.leapfrog_frequencies[number] * step) / step

    def _write_density(self, file: ResultFile, start: Sequence[int], shape: Sequence[int]) -> np.ndarray:
        """Returns this rank's share of the power at each frequency."""
        totals = np.zeros(len(self.frequencies))
        for cells in self._cells:
            cells.rasterize(self._tensor)
        for number in range(len(self.frequencies)):
            density = np.zeros((1, *shape))
            by_field = []  # for the averages
            for tap, cells in enumerate(self._cells):
                half = cells.field.half
                lost = cells.lost(self.phasors(tap, number), self.responses(number, half), self._heating(number, half))
                totals[number] += lost.power
                density += lost.density
                if self._averages:
                    in_cells = np.array([lost.in_cells, np.zeros(lost.in_cells.shape)])
                    by_field.append(FieldLoss(cells.field, self._read[cells.field].core, in_cells))
            for tap, own in self._metal.items():
                responses, heating = self.responses(number, own.half), self._heating(number, own.half)
                powers = own.powers(self.phasors(tap, number), responses, self.seen_frequency(number), heating)
                totals[number] += powers.sum()
                # Each goes to the field that lies where it does, or else in equal parts to those of E.
                places = own.values.tags % (1 << NUMBER_BIT)
                homes = np.equal.outer(list(self._homes), places)
                is_electric = np.array(
                    [[cells in self._cells and cells.field.is_electric] for cells in self._homes.values()]
                )
                shares = np.where(homes.any(axis=0), homes, is_electric / is_electric.sum())
                for home, cells in enumerate(self._homes.values()):
                    taken = np.flatnonzero(shares[home])
                    lost = cells.lost_at((powers * shares[home])[taken], own.values.take(taken))
                    density += lost.density
                    if home < len(by_field):
                        by_field[home].densities[0 if isinstance(own, FilmLosses) else 1] += lost.in_cells
            file.write(self._name, "power_density", (number, *start), density)
            if self._averages:
                materials, seen = self.plan.scene.materials, self.seen_frequency(number)
                responses = np.array([responses_at(materials, half, seen) for half in Half])
                for column, averaged in enumerate(self._averages.average(number, by_field, responses)):
                    file.write(self._name, "averaged_sar", (number, column, *start), averaged[None, None])
        return totals

    def _sampled_at(self, tap: int, numbers: range) -> Sampled:
        cells = self._cells[tap]
        half = cells.field.half
        kind = np.result_type(stored_type(self.plan), 1j)
        taps = [tap, tap + len(self._cells)] if self._has_margin else [tap]
        phasors = cells.in_windows(*(np.array([self.phasors(own, n) for n in numbers], kind) for own in taps))
        responses = np.array([[self.responses(n, each) for n in numbers] for each in Half])
        wavenumbers = responses.prod(axis=0) * (2 * np.pi * self.frequencies[numbers, None] / C0) ** 2
        losses = -responses[half].imag * [[self._heating(n, half)] for n in numbers]
        return Sampled(phasors, cells.window_indices, responses[half], wavenumbers, losses)

    def _write_sar(self, file: ResultFile, start: Sequence[int], positions: list[np.ndarray]) -> FitLimits:
        limits = FitLimits(self.plan)
        for cells in self._cells:
            cells.find_windows(self._has_margin)
        in_windows = math.prod(len(along) + 2 * REACH for along in positions)
        most = self._world.most(max(self._most_cells(self._block), in_windows))
        for numbers in self.batches(most):  # the frequencies taken together share the work on the geometry
            fields = {cells.field: self._sampled_at(tap, numbers) for tap, cells in enumerate(self._cells)}
            sar = point_sar(self.plan, positions, fields, limits, self._tensor)
            file.write(self._name, "sar", (numbers[0], *start), sar)
            del fields, sar
        return limits

    def _tissues(self, materials: list[int]) -> str:
        """The names of those that have a SAR."""
        scene = self.plan.scene
        lossy = self.responses(0, Half.E).imag + self.responses(0, Half.H).imag != 0
        named = [n for n in materials if lossy[n] and n not in scene.blends]
        return ", ".join(repr(scene.names[n]) for n in named if (material := scene.materials[n]) and material.density)

    def _warn_of_sar(self, part: list[slice], limits: FitLimits) -> None:
        """Every rank must call."""
        place = self.place
        if missed := self._tissues(missed_materials(self.plan, self._world, self._region.positions, part)):
            self.warn(
                "tissue between the points",
                place,
                f"{place} has no point in {missed}, so its sar leaves that out and may miss the peak;"
                " use finer cells there, or a smaller stride",
            )
        if thin := self._tissues(limits.too_thin(self._world)):
            self.warn(
                "tissue too thin for its sar",
                place,
                f"{place} finds {thin} curved or tilted and under 5 cells thick, so its sar at single points"
                " there may be off by over 10% of the peak; use cells of a sixth of that thickness",
            )
        if self.plan.mesh.reach > 1 and (stark := self._tissues(limits.high_in_contrast(self._world))):
            self.warn(
                "sar at a surface of high contrast",
                place,
                f"{place} finds that E crosses a curved or tilted surface of {stark} at high contrast, so at order"
                f" {self.plan.model.grid.order} its sar at single points there may be off by a fifth of the peak;"
                " use order = 2, with the finer cells that it needs",
            )
        if self._lost_margin:
            self.warn(
                "sar from an old checkpoint",
                place,
                f"{place} resumed from a checkpoint without the cells around its region, so its sar may be"
                f" far off at surfaces within {REACH} cells of the region's sides; run it afresh if they matter",
            )

    def _indices_read(self, positions: list[np.ndarray]) -> list[np.ndarray]:
        """Along the model's axes, those of this rank's cells and of its windows, for any field."""
        cores = [held_by(self._block, read.core) for read in self._read.values()]
        found = []
        for axis, (line, along) in enumerate(zip(self.plan.mesh.lines, positions, strict=True)):
            parts = [core[axis] for core in cores]
            if self._has_sar and len(along):
                parts += [SampleRow.of(line, along, staggered).stored for staggered in (False, True)]
            found.append(np.unique(np.concatenate(parts)))
        return found

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        part = self._region.part(self._block)
        start = [along.start for along in part]
        positions = self._region.positions_in(self._block)
        self._tensor = TensorFactors(self.plan.media, self._indices_read(positions))
        if self._averages:
            self._averages.prepare(self._world, len(self.frequencies))
        power = self._world.sum(self._write_density(file, start, [len(along) for along in positions]))
        if self._has_sar:
            self._warn_of_sar(part, self._write_sar(file, start, positions))
        averages = self._averages.finish() if self._averages else {}
        self.warnings += self._averages.warnings if self._averages else []
        if power is None:
            return {}
        arrays = {"frequency": self.frequency_axis(), **self._region.axes(), **averages}
        arrays["absorbed_power"] = Array(power, ("frequency",), POWER_UNITS[self.plan.mesh.dimensions])
        if (incident := self.incident_power(self._region.bounds)) is not None and incident.all():
            arrays["absorptance"] = Array(power / incident, ("frequency",), "1")
        return {self._name: Group(arrays, {"type": "absorption", **self._walls()})}

    def _walls(self) -> dict[str, list[str]]:
        """The attribute that names those which the region reaches. They may be planes of symmetry."""
        names = [
            f"{AXES[axis]}_{side}"
            for axis, line in enumerate(self.plan.mesh.lines)
            for end, side in enumerate(("min", "max"))
            if line.faces[end] in ("pec", "pmc") and self._region.bounds[axis, end] == line.inner[-end]
        ]
        return {"walls": names} if names else {}
