"""Time series at points. One recorder serves all of a model's probes."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model import Probe
from parfdtd.monitors.points import PointReader
from parfdtd.monitors.recorder import FIELD_UNITS, Memory, Recorder, fields_of, is_root, si_factor
from parfdtd.monitors.transfer_filter import filtered
from parfdtd.monitors.true_time import UNWARPING_BYTES, trace_times, true_traces
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

_DOUBLE = np.dtype(float).itemsize
_WORKING_BYTES = 128  # for each step, in interpolating or filtering one trace


class ProbeRecorder(Recorder):
    def __init__(self, plan: Plan, probes: Sequence[Probe]) -> None:
        super().__init__(plan)
        self._probes = probes
        self._wanted = [fields_of(plan, probe) for probe in probes]

    def memory(self, block: Block) -> float:
        clock = self.plan.clock
        records_and_results = 2 * _DOUBLE * sum(map(len, self._wanted))
        work = UNWARPING_BYTES if clock.warped else _WORKING_BYTES
        return (records_and_results + work) * clock.steps if is_root(block) else 0

    def stored_bytes(self) -> int:
        return _DOUBLE * self.plan.clock.steps * sum(1 + len(fields) for fields in self._wanted)

    def connect(self, world: World) -> list[Tap]:
        self._reader = PointReader(self.plan, world, np.array([probe.position for probe in self._probes]), self._wanted)
        self._samplers = list(self._reader.samplers.values())
        self._is_root = world.rank == 0
        rows = self.plan.clock.steps + 1 if self._is_root else 0
        self._series = [np.zeros((rows, sampler.count)) for sampler in self._samplers]  # (step, channel), from step 0
        self._latest_step = 0
        return [sampler.tap for sampler in self._samplers]

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.ones((len(steps), len(self._samplers)), bool)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        self._latest_step = int(steps[-1])
        for sampler, series, values in zip(self._samplers, self._series, samples, strict=True):
            if (gathered := sampler.gather(values)) is not None:
                series[steps] = gathered

    def save(self) -> Memory:
        return Memory({}, {str(number): series[: self._latest_step + 1] for number, series in enumerate(self._series)})

    def restore(self, memory: Memory) -> None:
        for number, series in memory.root.items():
            self._series[int(number)][: len(series)] = series
            self._latest_step = len(series) - 1

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        if not self._is_root:
            return {}
        sums = {}
        for field, series in zip(self._reader.samplers, self._series, strict=True):
            sums[field] = true_traces(self.plan.clock, series[1 : last_step + 1].T, field.half).T
            sums[field] *= si_factor(self.plan, field)
        time = Array(trace_times(self.plan.clock, last_step), ("time",), "s")
        groups = [Group({"time": time}, {"type": "probe", "position": probe.position}) for probe in self._probes]
        for number, field, values in self._reader.combine(sums, partial(filtered, self.plan)):
            groups[number].arrays[field.name] = Array(values, ("time",), FIELD_UNITS[field.half])
        return {probe.name: group for probe, group in zip(self._probes, groups, strict=True)}
