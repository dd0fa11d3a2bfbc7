"""Time series at points. One recorder serves all of a model's probes."""

from collections.abc import Sequence

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model import Probe
from parfdtd.monitors.points import PointReader
from parfdtd.monitors.recorder import FIELD_UNITS, Memory, Recorder, fields_of, is_root, si_factor
from parfdtd.monitors.thin_fields import Transfer
from parfdtd.monitors.true_time import UNWARPING_BYTES, trace_times, true_traces
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

_DOUBLE = np.dtype(float).itemsize
_WORKING_BYTES = 128  # for each step, in interpolating or filtering one trace
_PADDING = 4  # a filter's period, over the trace's length
_FEWEST_CELLS = 6  # in a wavelength at which a thin layer's model holds
# The cube roots of the frequencies at which a transfer is found, over the top one. A crack is solved anew at each, so
# they are few, and crowd toward zero where loss acts quickly.
_KNOTS = np.linspace(0.03, 1, 12)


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

    def _filtered(self, values: np.ndarray, transfer: Transfer) -> np.ndarray:
        """Above the band, where a thin layer's model need not hold, the transfer keeps its value at the top."""
        from scipy.interpolate import make_interp_spline

        count = len(values)
        if not count:
            return values
        step = self.plan.clock.step
        finest = min(line.finest for line in self.plan.mesh.lines)
        top = min(2 * self.plan.model.top_source_frequency, C0 / (_FEWEST_CELLS * finest))
        knots = top * _KNOTS**3
        spline = make_interp_spline(np.cbrt(knots), np.broadcast_to(transfer(knots), knots.shape))

        frequency = np.fft.rfftfreq(_PADDING * count, step)
        gains = spline(np.cbrt(np.clip(frequency, knots[0], top)))
        # A real filter has no imaginary part at the Nyquist frequency.
        gains = gains.real + 1j * gains.imag * np.where(frequency > top, np.cos(np.pi * frequency * step), 1)
        # Going on smoothly from the end keeps it from ringing back into the record.
        onward = (2 * values[-1] - values[-2::-1]) * np.cos(np.linspace(0, np.pi / 2, count - 1)) ** 2
        return np.fft.irfft(np.fft.rfft(np.append(values, onward), _PADDING * count) * gains)[:count]

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        if not self._is_root:
            return {}
        sums = {}
        for field, series in zip(self._reader.samplers, self._series, strict=True):
            sums[field] = true_traces(self.plan.clock, series[1 : last_step + 1].T, field.half).T
            sums[field] *= si_factor(self.plan, field)
        time = Array(trace_times(self.plan.clock, last_step), ("time",), "s")
        groups = [Group({"time": time}, {"type": "probe", "position": probe.position}) for probe in self._probes]
        for number, field, values in self._reader.combine(sums, self._filtered):
            groups[number].arrays[field.name] = Array(values, ("time",), FIELD_UNITS[field.half])
        return {probe.name: group for probe, group in zip(self._probes, groups, strict=True)}
