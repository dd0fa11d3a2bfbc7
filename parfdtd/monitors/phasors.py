"""Complex fields at points, along a line, or over a region."""

import numpy as np

from parfdtd.discretize.grid.interpolation import interpolation_reach
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model import Phasor
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.points import PointReader
from parfdtd.monitors.recorder import FIELD_UNITS, fields_of, stored_type
from parfdtd.monitors.regions import Region, region_samplers
from parfdtd.monitors.thin_fields import Transfer
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.writer import ResultFile

_COMPLEX = np.dtype(complex).itemsize
_WORKING_BYTES = 5 * _COMPLEX  # for each cell of a region, in interpolating one field at one frequency


class PointPhasors(SpectralRecorder):
    def __init__(self, plan: Plan, monitor: Phasor, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        assert monitor.positions is not None
        self._name = monitor.name
        self._fields = fields_of(plan, monitor)
        self._points = monitor.positions

    def memory(self, block: Block) -> float:
        mesh = self.plan.mesh
        cells = min(len(self._points) * (2 * interpolation_reach(mesh.lines[0])) ** mesh.dimensions, block.size)
        return _COMPLEX * cells * len(self._fields) * (len(self.frequencies) + 2)

    def stored_bytes(self) -> int:
        return _COMPLEX * len(self._points) * len(self._fields) * len(self.frequencies)

    def connect(self, world: World) -> list[Tap]:
        self._reader = PointReader(self.plan, world, self._points, [self._fields] * len(self._points))
        return self.start([sampler.tap for sampler in self._reader.samplers.values()], float)

    def _filtered(self, phasors: np.ndarray, transfer: Transfer) -> np.ndarray:
        return phasors * transfer(self.frequencies)

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        sums = {}
        for tap, (field, sampler) in enumerate(self._reader.samplers.items()):
            phasors = np.array([self.phasors(tap, number) for number in range(len(self.frequencies))])
            if (gathered := sampler.gather(phasors)) is not None:
                sums[field] = gathered
        if not sums:
            return {}
        found = {field: np.zeros((len(self.frequencies), len(self._points)), complex) for field in self._fields}
        for point, field, values in self._reader.combine(sums, self._filtered):
            found[field][:, point] = values
        arrays = {"frequency": self.frequency_axis(), "position": Array(self._points, ("point", "axis"), "m")}
        for field, values in found.items():
            arrays[field.name] = Array(values, ("frequency", "point"), FIELD_UNITS[field.half])
        return {self._name: Group(arrays, {"type": "phasor"})}


class RegionPhasors(SpectralRecorder):
    def __init__(self, plan: Plan, monitor: Phasor, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        self._name = monitor.name
        self._fields = fields_of(plan, monitor)
        self._region = Region(plan, monitor)
        shape = (len(self.frequencies), *self._region.shape)
        kind = np.result_type(stored_type(plan), 1j)
        for field in self._fields:
            volume = Volume(shape, kind, ("frequency", *self._region.dims), FIELD_UNITS[field.half])
            self.volumes[self._name, field.name] = volume

    def memory(self, block: Block) -> float:
        return self._region.cells(block) * (len(self._fields) * self.bytes_a_value + _WORKING_BYTES)

    def connect(self, world: World) -> list[Tap]:
        self._samplers = region_samplers(self.plan, world, self._fields, self._region)
        return self.start([sampler.tap for sampler in self._samplers], self.plan.dtype)

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        for tap, (field, sampler) in enumerate(zip(self._fields, self._samplers, strict=True)):
            for number in range(len(self.frequencies)):
                values = sampler.interpolate(self.phasors(tap, number)[None])
                file.write(self._name, field.name, (number, *sampler.start), values)
        return {self._name: Group({"frequency": self.frequency_axis(), **self._region.axes()}, {"type": "phasor"})}
