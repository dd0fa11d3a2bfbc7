"""Complex fields at points, along a line, or over a region."""

import numpy as np

from parfdtd.constants import FIELDS
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model import Phasor
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.points import PointReader
from parfdtd.monitors.recorder import FIELD_UNITS, fields_of, stored_type
from parfdtd.monitors.regions import Region, RegionSampler
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.writer import ResultFile


class PointPhasors(SpectralRecorder):
    def __init__(self, plan: Plan, monitor: Phasor, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        assert monitor.positions is not None
        self._name, self._wanted, self._points = monitor.name, fields_of(plan, monitor), monitor.positions

    def memory(self, block: Block) -> float:
        cells = min(len(self._points) * 4**self.plan.mesh.dimensions, block.size)
        return 16 * cells * len(self._wanted) * (len(self.frequencies) + 2)

    def stored_bytes(self) -> int:
        return 16 * len(self._points) * len(self._wanted) * len(self.frequencies)

    def connect(self, world: World) -> list[Tap]:
        self._reader = PointReader(self.plan, world, self._points, [self._wanted] * len(self._points))
        return self.start([sampler.tap for sampler in self._reader.samplers.values()], float)

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        sums = {}
        for tap, (field, sampler) in enumerate(self._reader.samplers.items()):
            values = sampler.gather(np.array([self.phasors(tap, number) for number in range(len(self.frequencies))]))
            if values is not None:
                sums[field] = values
        if not sums:
            return {}
        fields = {field: np.zeros((len(self.frequencies), len(self._points)), complex) for field in self._wanted}
        for number, field, values in self._reader.combine(
            sums, lambda part, transfer: part * transfer(self.frequencies)
        ):
            fields[field][:, number] = values
        arrays = {"frequency": self.frequency_axis(), "position": Array(self._points, ("point", "axis"), "m")}
        arrays |= {
            FIELDS[f]: Array(values, ("frequency", "point"), FIELD_UNITS[f // 3]) for f, values in fields.items()
        }
        return {self._name: Group(arrays, {"type": "phasor"})}


class RegionPhasors(SpectralRecorder):
    def __init__(self, plan: Plan, monitor: Phasor, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        self._name, self._wanted, self._region = monitor.name, fields_of(plan, monitor), Region(plan, monitor)
        shape, dims = (len(self.frequencies), *self._region.shape), ("frequency", *self._region.dims)
        kind = np.result_type(stored_type(plan), 1j)
        self.volumes = {(self._name, FIELDS[f]): Volume(shape, kind, dims, FIELD_UNITS[f // 3]) for f in self._wanted}

    def memory(self, block: Block) -> float:
        sums = len(self._wanted) * (2 * len(self.frequencies) + 2) * self.plan.dtype.itemsize
        return self._region.cells(block) * (sums + 80)

    def connect(self, world: World) -> list[Tap]:
        linear = self._region.near_jump(self.plan, self.plan.partition(world.size).block(world.rank))
        self._samplers = [RegionSampler(self.plan, world, field, self._region, linear) for field in self._wanted]
        return self.start([sampler.tap for sampler in self._samplers], self.plan.dtype)

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        for tap, (field, sampler) in enumerate(zip(self._wanted, self._samplers, strict=True)):
            for number in range(len(self.frequencies)):
                values = sampler.interpolate(self.phasors(tap, number)[None])
                file.write(self._name, FIELDS[field], (number, *sampler.start), values)
        return {self._name: Group({"frequency": self.frequency_axis(), **self._region.axes()}, {"type": "phasor"})}


def phasor_recorder(plan: Plan, monitor: Phasor, place: str) -> SpectralRecorder:
    return (RegionPhasors if monitor.positions is None else PointPhasors)(plan, monitor, place)
