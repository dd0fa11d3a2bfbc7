"""Fields over a region at chosen times, written as the run passes them.

A frame is a weighted sum of the steps around its time: four at order 2, and above it tens to hundreds. Its terms are
added one by one in the order of their steps, so its bits depend on neither the batches, the ranks nor a pause.
"""

import math
from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.errors import InputError
from parfdtd.model import Snapshot
from parfdtd.monitors.recorder import FIELD_UNITS, Memory, Recorder, fields_of, si_factor, stored_type
from parfdtd.monitors.regions import Region, RegionSampler, region_samplers
from parfdtd.monitors.true_time import FrameWeights, frame_schedule, frames_ending
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.schema.units import MOST_IN_A_LIST, pretty
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.writer import ResultFile

_ROUNDING = 1e-6  # steps
_CACHED_VALUES = 2**15  # of each sample, which stay in the cache while they are added to all open frames
_VALUES_AT_A_TIME = 2**22  # frames times a rank's positions, in writing
_WORKING_FRAMES = 5  # in interpolating one


def _frame_times(plan: Plan, monitor: Snapshot, place: str) -> np.ndarray:
    clock = plan.clock
    first, last = clock.time(np.array([-_ROUNDING, clock.known_steps(clock.steps) + _ROUNDING]))
    if monitor.times:
        if max(monitor.times) > last:
            raise InputError(
                f"{place}.times = {pretty(max(monitor.times), 's')}: the run ends at {pretty(last, 's')};"
                " ask for an earlier time, or run for longer"
            )
        return np.unique(monitor.times)
    assert monitor.every
    span = f"the run lasts from {pretty(clock.time(0).item(), 's')} to {pretty(last, 's')}"
    if not 1 <= (last - first) / monitor.every <= MOST_IN_A_LIST:
        raise InputError(
            f"{place}.every = {pretty(monitor.every, 's')}: {span}; give a time that makes from 1 to"
            f" {MOST_IN_A_LIST:,} frames"
        )
    return np.arange(math.ceil(first / monitor.every), math.floor(last / monitor.every) + 1) * monitor.every


class _OpenFrames:
    """One field's sums, at the cells that this rank taps, for the frames that are open."""

    def __init__(self, sampler: RegionSampler, terms: FrameWeights, dtype: np.dtype) -> None:
        self.sampler = sampler
        self.sums: list[np.ndarray] = []  # from the first frame that is not yet written
        self._terms = terms
        self._dtype = dtype
        self._sampled = np.unique(terms.steps)

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._sampled, steps, "right") > np.searchsorted(self._sampled, steps)

    def open(self, count: int) -> None:
        """Until so many are."""
        self.sums += [np.zeros(self.sampler.tap.size, self._dtype) for _ in range(count - len(self.sums))]

    def add(self, frames: range, steps: np.ndarray, samples: np.ndarray) -> None:
        """Adds a batch of steps to these frames, which are the first that are not yet written."""
        self.open(len(frames))
        sampled = steps[self.wanted(steps)]
        terms = [self._terms.between(frame, steps[0], steps[-1]) for frame in frames]
        rows = [np.searchsorted(sampled, self._terms.steps[own]) for own in terms]
        weights = [self._terms.weights[own].astype(self._dtype) for own in terms]
        for first in range(0, self.sampler.tap.size if len(sampled) else 0, _CACHED_VALUES):
            some = slice(first, first + _CACHED_VALUES)
            for sums, own_rows, own_weights in zip(self.sums, rows, weights, strict=False):
                part = sums[some]
                for row, weight in zip(own_rows, own_weights, strict=True):
                    part += weight * samples[row, some]

    def close(self, count: int) -> np.ndarray:
        """The first few, as (frame, value)."""
        closed = np.array(self.sums[:count])
        del self.sums[:count]
        return closed

    def joined(self) -> np.ndarray:
        """All, as one (frame, value) array, of which the sums are from now on the rows."""
        joined = np.empty((len(self.sums), self.sampler.tap.size), self._dtype)
        for number, row in enumerate(joined):
            row[:] = self.sums[number]
            self.sums[number] = row
        return joined


class SnapshotRecorder(Recorder):
    def __init__(self, plan: Plan, monitor: Snapshot, place: str) -> None:
        super().__init__(plan)
        self._name = monitor.name
        self._fields = fields_of(plan, monitor)
        self._region = Region(plan, monitor)
        self._times = _frame_times(plan, monitor, plan.model.place(place))
        self._schedule = frame_schedule(plan.clock, self._times)
        self._dtype = stored_type(plan)
        shape = (len(self._times), *self._region.shape)
        for field in self._fields:
            volume = Volume(shape, self._dtype, ("time", *self._region.dims), FIELD_UNITS[field.half])
            self.volumes[self._name, field.name] = volume
        self.lengths = {self._name: 0}
        self.ending = frames_ending(plan.clock, endless=not monitor.times)
        self.last_needed = int(self._schedule.closes[-1]) if monitor.times else 0

    def memory(self, block: Block) -> float:
        """After a checkpoint, the frames that it held keep their memory until the last of them closes."""
        frames = (2 * self._schedule.most_open + 1) * len(self._fields) + _WORKING_FRAMES
        return self._region.cells(block) * self.plan.dtype.itemsize * frames

    def connect(self, world: World) -> list[Tap]:
        samplers = region_samplers(self.plan, world, self._fields, self._region)
        self._frames = [
            _OpenFrames(sampler, self._schedule.halves[field.half], self.plan.dtype)
            for field, sampler in zip(self._fields, samplers, strict=True)
        ]
        self._frames_at_a_time = max(1, _VALUES_AT_A_TIME * world.size // math.prod(self._region.shape))
        return [sampler.tap for sampler in samplers]

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.stack([frames.wanted(steps) for frames in self._frames], axis=1)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        written = self.lengths[self._name]
        opened = int(np.searchsorted(self._schedule.opens, steps[-1], "right"))
        closed = int(np.searchsorted(self._schedule.closes, steps[-1], "right"))
        for field, frames, values in zip(self._fields, self._frames, samples, strict=True):
            for first in range(written, closed, self._frames_at_a_time):
                closing = range(first, min(closed, first + self._frames_at_a_time))
                frames.add(closing, steps, values)
                finished = frames.sampler.interpolate(frames.close(len(closing))).astype(self._dtype, copy=False)
                finished *= si_factor(self.plan, field)
                self.write(field, first, finished, frames.sampler.start, file)
            frames.add(range(closed, opened), steps, values)
        self.lengths[self._name] = closed

    def write(self, field: Component, first: int, frames: np.ndarray, start: tuple[int, ...], file: ResultFile) -> None:
        """This rank's part of some frames, which begins at `start` in the region. Every rank must call."""
        file.write(self._name, field.name, (first, *start), frames)

    def save(self) -> Memory:
        return Memory({"written": self.lengths[self._name], "open": len(self._frames[0].sums)}, {})

    def restore(self, memory: Memory) -> None:
        self.lengths[self._name] = memory.shared["written"]
        for frames in self._frames:
            frames.open(memory.shared["open"])

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return [(tap, frames.joined()) for tap, frames in enumerate(self._frames)]

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        time = Array(self._times[: self.lengths[self._name]], ("time",), "s")
        return {self._name: Group({"time": time, **self._region.axes()}, {"type": "snapshot"})}
