"""What a recorded head would receive, by Lorentz's reciprocity.

The reaction of this run's field with the head's source equals that with the head's equivalent currents on the record's
plane: the integral of (n × H') · E + (n × E') · H, where a prime marks the record, and each product is a convolution in
time. Divided by the source's own moment, that is the signal. It holds all of the head's lenses and their echoes, but no
wave that leaves the head again for the sample.

Both factors are rounded to whole numbers, whose sums are exact. So no bit depends on the ranks or the batches.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from parfdtd.constants import ETA0
from parfdtd.discretize.grid import time_dispersion
from parfdtd.discretize.grid.interpolation import CUBIC_REACH
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.record_plane import (
    FADED_FRAMES,
    FULL_BAND,
    Patch,
    RecordPlane,
    Timing,
    gap_cells,
    is_cut_short,
    kept_frames,
    matter_in,
    stride_for,
    time_weights,
    trapezoids,
    travel_time,
)
from parfdtd.discretize.sources.replay import ReplayDrive
from parfdtd.engine.ports import Tap
from parfdtd.errors import InputError
from parfdtd.model import Reciprocal
from parfdtd.model.monitors import Extent
from parfdtd.monitors.recorder import Memory, Recorder, own_block
from parfdtd.monitors.regions import Region, region_samplers
from parfdtd.monitors.true_time import LAGS
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.readers.records import StoredRecord
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

RINGING_FRAMES = 6  # of the record, before the end of what is known, that the division by the moment spoils
_BITS = 20  # of each factor
_TERMS = 2 ** (52 - 2 * _BITS)  # whose sum a double holds exactly
_OVERSHOOT = 2  # of an interpolated record, over its largest sample
_SAMPLED_BAND = 0.45  # of the rate of this run's samples
_FLOOR = 3e-4  # of the moment's spectrum, below which a frequency is left out
_DAMPING = 8  # what outlasts the transform's period wraps around weakened by exp(−this)
_LEAST_GAP = 0.7  # of the cells that a record leaves between its planes


@lru_cache(8)
def _whole_numbers(patch: Patch, timing: Timing, shares: tuple[tuple[float, ...], ...]) -> np.ndarray:
    """The record as (position, sample), in units of its peak over 2**_BITS. `shares` weigh each axis's positions."""
    record = patch.record
    weights = reduce(np.multiply.outer, map(np.array, shares), np.ones(())).ravel()
    unit = _OVERSHOOT * record.peak.max() / 2**_BITS
    return np.rint(patch.read().at(time_weights(record, timing)).T * (weights / unit)[:, None])


def divided(reaction: np.ndarray, step: float, record: StoredRecord) -> tuple[np.ndarray, int]:
    """A series over the record's moment, and by how many steps its first value comes sooner.

    Both are damped first. So a pulse that has no mean can be divided by, and what is wrong late stays late.
    """
    assert record.moment is not None
    sizes = abs(record.moment)
    pulse = np.flatnonzero(sizes > np.finfo(np.float32).eps * sizes.max())
    sooner = round(record.time[sizes.argmax()] / step)
    count = 2 * len(reaction)
    rate = _DAMPING / (count * step)
    frequencies = np.fft.rfftfreq(count, step)
    exponents = rate + 2j * np.pi * frequencies[frequencies < 0.5 / record.every]
    moment = np.exp(-np.outer(exponents, record.time[pulse] - sooner * step)) @ record.moment[pulse] * record.every
    damping = np.exp(-rate * step * np.arange(len(reaction)))
    spectrum = np.fft.rfft(reaction * damping, count)[: len(moment)]
    spectrum *= moment.conj() / (abs(moment) ** 2 + (_FLOOR * abs(moment).max()) ** 2)
    return np.fft.irfft(spectrum, count)[: len(reaction)] / damping, sooner


class ReciprocalRecorder(Recorder):
    def __init__(self, plan: Plan, monitor: Reciprocal, place: str) -> None:
        super().__init__(plan)
        self._monitor = monitor
        self._plane = plane = RecordPlane(plan.model, plan.mesh, monitor, False, place)
        self._record = record = plane.record
        self._refuse_what_is_near()
        strides = [
            stride_for(line, np.diff(along).min()) if line.uniform else 1
            for line, along in zip(plan.mesh.lines, record.positions, strict=True)
        ]
        self._region = Region(plan, Extent(min=plane.window[:, 0], max=plane.window[:, 1], stride=strides))

        clock = plan.clock
        band = float(clock.leapfrog_frequency(FULL_BAND / record.every))
        self._stride = max(1, int(_SAMPLED_BAND / (band * clock.step)))
        self._origin = math.floor((record.time[kept_frames(record)][0] - RINGING_FRAMES * record.every) / clock.step)
        span = record.time[kept_frames(record)][-1] / clock.step - self._origin
        self._length = math.ceil(span / self._stride) + RINGING_FRAMES  # of the record, in samples

    def _refuse_what_is_near(self) -> None:
        plan, plane = self.plan, self._plane
        line = plan.mesh.lines[plane.normal]
        sense = self._record.sense
        cell = line.width_at(np.array([plane.depth])).item()
        behind = [plane.depth + sense * CUBIC_REACH * cell, -sense * np.inf]
        if matter := matter_in(plan.scene, plan.mesh, plane.normal, behind):
            raise InputError(
                f"{plane.place}: {matter!r} lies between the head and {plane.whereabouts}, or within {CUBIC_REACH}"
                " cells beyond; leave the head's objects out, and keep the sample clear"
            )
        for number, drive in enumerate(plan.drives):
            if not isinstance(drive, ReplayDrive) or drive.plane.normal != plane.normal:
                continue
            if abs(drive.plane.depth - plane.depth) < _LEAST_GAP * gap_cells(line) * cell:
                raise InputError(
                    f"{plane.place}: {plane.whereabouts} is too near the currents of sources[{number}]; give this"
                    " grid cells as fine as the head's, and no higher an order"
                )

    def memory(self, block: Block) -> float:
        points = math.prod(map(len, self._region.positions_in(block)))
        return (len(self._plane.fields) + 2) * points * self._length * np.dtype(float).itemsize

    def stored_bytes(self) -> int:
        return 2 * np.dtype(float).itemsize * self.plan.clock.steps

    def connect(self, world: World) -> list[Tap]:
        plan, plane, region = self.plan, self._plane, self._region
        self._world = world
        block = own_block(plan, world)
        self._heard = [field.partner(plane.normal) for field in plane.fields]
        self._samplers = region_samplers(plan, world, self._heard, region)
        lengths = [trapezoids(along) for along in region.positions]
        self._area = math.prod(float(own.max()) for own in lengths)
        shares = tuple(tuple(own[part] / own.max()) for own, part in zip(lengths, region.part(block), strict=True))
        positions = region.positions_in(block)
        self._records = []
        for field, heard in zip(plane.fields, self._heard, strict=True):
            origin = self._origin * plan.clock.step
            timing = Timing.of(plan.clock, origin, LAGS[heard.half], self._record.spread, self._stride)
            is_here = all(map(len, positions))
            whole = _whole_numbers(plane.patch(field, positions), timing, shares) if is_here else np.zeros((0, 0))
            self._records.append(whole[:, : self._length])
        self._series = np.zeros(plan.clock.steps // self._stride + self._length + 1)
        return [sampler.tap for sampler in self._samplers]

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.repeat((steps % self._stride == 0)[:, None], len(self._samplers), axis=1)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        numbers = steps[steps % self._stride == 0] // self._stride
        if not len(numbers):
            return
        fields = [
            sampler.interpolate(values).reshape(len(numbers), len(record)).astype(float)
            for sampler, values, record in zip(self._samplers, samples, self._records, strict=True)
        ]
        sizes = np.max([abs(values).max(axis=1, initial=0) for values in fields], axis=0)
        largest = self._world.maximum(np.nan_to_num(sizes, nan=np.inf, posinf=np.inf))
        is_finite = np.isfinite(largest)
        exponents = np.frexp(np.where(is_finite, largest, 0))[1] - _BITS
        sums = np.zeros((len(numbers), self._length), np.int64)
        for values, record in zip(fields, self._records, strict=True):
            whole = np.rint(np.ldexp(np.where(is_finite[:, None], values, 0), -exponents[:, None]))
            for first in range(0, len(record), _TERMS):
                some = slice(first, first + _TERMS)
                sums[:, : record.shape[1]] += (whole[:, some] @ record[some]).astype(np.int64)
        if (totals := self._world.sum(sums)) is not None:
            terms = np.where(is_finite[:, None], np.ldexp(totals.astype(float), exponents[:, None]), np.nan)
            for number, row in zip(numbers, terms, strict=True):
                self._series[number : number + self._length] += row

    def save(self) -> Memory:
        return Memory({}, {"series": self._series})

    def restore(self, memory: Memory) -> None:
        for series in memory.root.values():
            self._series[: len(series)] = series[: len(self._series)]

    def _reaction(self) -> np.ndarray:
        """In SI at every step, from the sum of the run's first time and the record's `_origin`."""
        plan, clock = self.plan, self.plan.clock
        unit = _OVERSHOOT * self._record.peak.max() / 2**_BITS * plan.scale / ETA0
        series = self._series * (unit * self._area * self._stride * clock.step)
        count = 2 * len(series)
        reaction = self._stride * np.fft.irfft(np.fft.rfft(series, count), count * self._stride)
        if not clock.warped:
            return reaction
        return time_dispersion.unwarp(reaction[: 3 * len(reaction) // 4], 0, range(len(reaction)))

    def _known_until(self, last_step: int) -> float:
        """The time up to which the signal lacks nothing that came after the end of this run, or of the record."""
        clock, record = self.plan.clock, self._record
        has_decayed = last_step < clock.steps and self.plan.model.time.decay
        known = float(clock.time(clock.known_steps(clock.steps if has_decayed else last_step)))
        known += travel_time(self._monitor)
        if is_cut_short(record):
            lateness = min(drive.start for drive in self.plan.drives) - self._monitor.waveform.start
            known = min(known, record.time[-1 - FADED_FRAMES] + lateness)
        return known - RINGING_FRAMES * record.every

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        if self._world.rank:
            return {}
        clock = self.plan.clock
        signal, sooner = divided(self._reaction(), clock.step, self._record)
        time = clock.time(np.arange(len(signal)) + self._origin - sooner)
        count = np.searchsorted(time, self._known_until(last_step), "right")
        arrays = {"time": Array(time[:count], ("time",), "s"), "signal": Array(signal[:count], ("time",), "V/m")}
        return {self._monitor.name: Group(arrays, {"type": "reciprocal"})}
