"""Fields over a region at chosen times, written as the run passes them."""

from collections.abc import Sequence

import numpy as np

from parfdtd.constants import FIELDS
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.errors import InputError
from parfdtd.model import Snapshot
from parfdtd.monitors.recorder import FIELD_UNITS, Memory, Recorder, fields_of, si_factor, stored_type, time_stencil
from parfdtd.monitors.regions import Region, RegionSampler
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.schema.units import MOST_IN_A_LIST, pretty
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.writer import ResultFile


def _times(plan: Plan, monitor: Snapshot, place: str) -> np.ndarray:
    first, last = plan.clock.time(np.array([-1e-6, plan.clock.steps + 1e-6]))
    if monitor.times:
        if max(monitor.times) > last:
            raise InputError(
                f"{place}.times = {pretty(max(monitor.times), 's')}: the run ends at {pretty(last, 's')};"
                " ask for an earlier time, or run for longer"
            )
        return np.unique(monitor.times)
    assert monitor.every
    span = f"the run lasts from {pretty(plan.clock.time(0).item(), 's')} to {pretty(last, 's')}"
    if not 1 <= (last - first) / monitor.every <= MOST_IN_A_LIST:
        raise InputError(
            f"{place}.every = {pretty(monitor.every, 's')}: {span}; give a time that makes from 1 to"
            f" {MOST_IN_A_LIST:,} frames"
        )
    return np.arange(np.ceil(first / monitor.every), np.floor(last / monitor.every) + 1) * monitor.every + 0.0


class SnapshotRecorder(Recorder):
    def __init__(self, plan: Plan, monitor: Snapshot, place: str) -> None:
        super().__init__(plan)
        self._name, self._fields = monitor.name, fields_of(plan, monitor)
        self._times, self._region = _times(plan, monitor, plan.model.place(place)), Region(plan, monitor)
        at = np.maximum(plan.clock.step_at(self._times), -2)
        self._stencils = [time_stencil(at, half, plan.clock.steps) for half in range(2)]
        self._sampled = [np.unique(steps[weights != 0]) for steps, weights in self._stencils]
        # A frame is open from the first step that it weighs until the last.
        self._opens, self._closes = self._stencils[1][0][:, 0], self._stencils[0][0][:, -1]
        self._dtype = stored_type(plan)
        shape, dims = (len(self._times), *self._region.shape), ("time", *self._region.dims)
        self.volumes = {
            (self._name, FIELDS[field]): Volume(shape, self._dtype, dims, FIELD_UNITS[field // 3])
            for field in self._fields
        }
        self.lengths = {self._name: 0}
        self.ending = plan.clock.steps - 5
        self.last_needed = int(self._closes[-1]) if monitor.times else 0

    def memory(self, block: Block) -> float:
        return self._region.cells(block) * self.plan.dtype.itemsize * (3 * len(self._fields) + 5)

    def connect(self, world: World) -> list[Tap]:
        linear = self._region.near_jump(self.plan, self.plan.partition(world.size).block(world.rank))
        self._samplers = [RegionSampler(self.plan, world, field, self._region, linear) for field in self._fields]
        self._pending = [np.zeros((0, sampler.tap.size), self.plan.dtype) for sampler in self._samplers]
        return [sampler.tap for sampler in self._samplers]

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        halves = [np.searchsorted(s, steps, "right") > np.searchsorted(s, steps) for s in self._sampled]
        return np.stack([halves[field // 3] for field in self._fields], axis=1)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        written = self.lengths[self._name]
        opened, closed = (int(np.searchsorted(ends, steps[-1], "right")) for ends in (self._opens, self._closes))
        if opened == written:
            return
        wanted = self.wanted(steps)
        for n, (field, sampler) in enumerate(zip(self._fields, self._samplers, strict=True)):
            frames = np.zeros((opened - written, sampler.tap.size), self.plan.dtype)
            frames[: len(self._pending[n])] = self._pending[n]
            around, weights = (table[written:opened] for table in self._stencils[field // 3])
            for frame, m in np.argwhere((weights != 0) & (around >= steps[0]) & (around <= steps[-1])):
                row = np.searchsorted(steps[wanted[:, n]], around[frame, m])
                frames[frame] += float(weights[frame, m]) * samples[n][row]
            self._pending[n] = frames[closed - written :].copy()
            if closed > written:
                values = sampler.interpolate(frames[: closed - written]).astype(self._dtype, copy=False)
                values *= si_factor(self.plan, field)
                file.write(self._name, FIELDS[field], (written, *sampler.start), values)
        self.lengths[self._name] = closed

    def save(self) -> Memory:
        return Memory({"written": self.lengths[self._name], "open": len(self._pending[0])}, {})

    def restore(self, memory: Memory) -> None:
        self.lengths[self._name] = memory.shared["written"]
        self._pending = [np.zeros((memory.shared["open"], s.tap.size), self.plan.dtype) for s in self._samplers]

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return list(enumerate(self._pending))

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        time = Array(self._times[: self.lengths[self._name]], ("time",), "s")
        return {self._name: Group({"time": time, **self._region.axes()}, {"type": "snapshot"})}
