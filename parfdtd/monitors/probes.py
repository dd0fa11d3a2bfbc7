"""Time series at points. One recorder serves all of a model's probes."""

from collections.abc import Sequence

import numpy as np

from parfdtd.constants import FIELDS
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model import Probe
from parfdtd.monitors.points import PointSampler
from parfdtd.monitors.recorder import FIELD_UNITS, Recorder, fields_of, si_factor, time_stencil
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile


class ProbeRecorder(Recorder):
    def __init__(self, plan: Plan, probes: Sequence[Probe]) -> None:
        super().__init__(plan)
        self._probes = probes
        readers = {field: [n for n, p in enumerate(probes) if field in fields_of(plan, p)] for field in plan.fields}
        self._readers = {field: numbers for field, numbers in readers.items() if numbers}

    def memory(self, block: Block) -> float:
        series = sum(map(len, self._readers.values()))
        return 8 * (2 * series + 16) * self.plan.clock.steps * (block.start == (0, 0, 0))

    def connect(self, world: World) -> list[Tap]:
        points = self.plan.points(np.array([probe.position for probe in self._probes]))
        self._samplers = [PointSampler(self.plan, world, f, points, n) for f, n in self._readers.items()]
        rows = self.plan.clock.steps + 1 if world.rank == 0 else 0
        self._series = [np.zeros((rows, len(numbers))) for numbers in self._readers.values()]
        return [sampler.tap for sampler in self._samplers]

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.ones((len(steps), len(self._samplers)), bool)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        for sampler, series, values in zip(self._samplers, self._series, samples, strict=True):
            if (gathered := sampler.gather(values)) is not None:
                series[steps] = gathered

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        if not len(self._series[0]):
            return {}
        steps = np.arange(1, last_step + 1)
        time = Array(self.plan.clock.time(steps), ("time",), "s")
        groups = [Group({"time": time}, {"type": "probe", "position": probe.position}) for probe in self._probes]
        around, weights = time_stencil(steps, 1, last_step)
        for (field, numbers), series in zip(self._readers.items(), self._series, strict=True):
            for number, values in zip(numbers, series.T, strict=True):
                values = values[steps] if field < 3 else (weights * values[np.maximum(around, 0)]).sum(axis=1)
                array = Array(values * si_factor(self.plan, field), ("time",), FIELD_UNITS[field // 3])
                groups[number].arrays[FIELDS[field]] = array
        return {probe.name: group for probe, group in zip(self._probes, groups, strict=True)}
