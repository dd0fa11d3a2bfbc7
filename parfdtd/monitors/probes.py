"""Time series at points. One recorder serves all of a model's probes."""

from collections.abc import Sequence

import numpy as np

from parfdtd.constants import C0, FIELDS
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model import Probe
from parfdtd.monitors.points import PointReader
from parfdtd.monitors.recorder import FIELD_UNITS, Memory, Recorder, fields_of, si_factor, time_stencil
from parfdtd.monitors.thin_fields import Transfer
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile


class ProbeRecorder(Recorder):
    def __init__(self, plan: Plan, probes: Sequence[Probe]) -> None:
        super().__init__(plan)
        self._probes = probes
        self._wanted = [fields_of(plan, probe) for probe in probes]

    def memory(self, block: Block) -> float:
        return 8 * (2 * sum(map(len, self._wanted)) + 16) * self.plan.clock.steps * (block.start == (0, 0, 0))

    def stored_bytes(self) -> int:
        return 8 * self.plan.clock.steps * sum(1 + len(fields) for fields in self._wanted)

    def connect(self, world: World) -> list[Tap]:
        self._reader = PointReader(self.plan, world, np.array([probe.position for probe in self._probes]), self._wanted)
        self._samplers = list(self._reader.samplers.values())
        rows = self.plan.clock.steps + 1 if world.rank == 0 else 0
        self._series = [np.zeros((rows, sampler.count)) for sampler in self._samplers]
        return [sampler.tap for sampler in self._samplers]

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.ones((len(steps), len(self._samplers)), bool)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        self._reached = int(steps[-1])
        for sampler, series, values in zip(self._samplers, self._series, samples, strict=True):
            if (gathered := sampler.gather(values)) is not None:
                series[steps] = gathered

    def save(self) -> Memory:
        return Memory({}, {str(n): series[: self._reached + 1] for n, series in enumerate(self._series)})

    def restore(self, memory: Memory) -> None:
        for name, series in memory.root.items():
            self._series[int(name)][: len(series)], self._reached = series, len(series) - 1

    def _filtered(self, values: np.ndarray, transfer: Transfer) -> np.ndarray:
        """Above the band, where a thin layer's model need not hold, the transfer keeps its value at the top."""
        from scipy.interpolate import make_interp_spline

        # Going on smoothly from the end keeps it from ringing back into the record.
        count, step = len(values), self.plan.clock.step
        onward = (2 * values[-1] - values[-2::-1]) * np.cos(np.linspace(0, np.pi / 2, count - 1)) ** 2
        frequency = np.fft.rfftfreq(4 * count, step)
        finest = min(line.finest for line in self.plan.mesh.lines)
        top = min(2 * self.plan.model.top_source_frequency, C0 / (6 * finest))
        # A crack is solved anew at each of these, so they are few, and crowd toward zero where loss acts quickly.
        known = top * np.linspace(0.03, 1, 12) ** 3
        spline = make_interp_spline(np.cbrt(known), transfer(known) + 0 * known)
        gains = spline(np.cbrt(np.clip(frequency, known[0], top)))
        gains = gains.real + 1j * gains.imag * np.cos(np.pi * frequency * step) ** (frequency > top)
        return np.fft.irfft(np.fft.rfft(np.append(values, onward), 4 * count) * gains)[:count]

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        if not len(self._series[0]):
            return {}
        steps = np.arange(1, last_step + 1)
        time = Array(self.plan.clock.time(steps), ("time",), "s")
        groups = [Group({"time": time}, {"type": "probe", "position": probe.position}) for probe in self._probes]
        around, weights = time_stencil(steps, 1, last_step)
        sums = {}
        for field, series in zip(self._reader.samplers, self._series, strict=True):
            sums[field] = series[1 : last_step + 1]
            for column in series.T if field >= 3 else ():
                column[steps] = (weights * column[np.maximum(around, 0)]).sum(axis=1)
            sums[field] *= si_factor(self.plan, field)
        for number, field, values in self._reader.combine(sums, self._filtered):
            groups[number].arrays[FIELDS[field]] = Array(values, ("time",), FIELD_UNITS[field // 3])
        return {probe.name: group for probe, group in zip(self._probes, groups, strict=True)}
