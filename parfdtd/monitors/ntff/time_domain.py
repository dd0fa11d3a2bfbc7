"""The NTFF transform in time: the sum of the surface's currents, each delayed by its distance along the direction.

This is the transformation of Demarest and Tirkas, with the delay that the grid itself gives each frequency. Each batch
of samples is binned by distance, filtered, and added into the pulse, so nothing of the surface is kept.

Delays are reckoned from the surface's centre, and the result's times from the origin of coordinates. The lead of the
one over the other is a true time, so a warped run takes its whole steps only once the pulse is unwarped.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import C0
from parfdtd.discretize.grid.dispersion import SLOWEST, Lattice, passband, ringing
from parfdtd.discretize.grid.interpolation import even_cubic
from parfdtd.discretize.grid.time_dispersion import unwarp
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.huygens import mirrors
from parfdtd.engine.ports import Tap
from parfdtd.model import FarPulse
from parfdtd.model.directions import spherical
from parfdtd.model.incidence import walls
from parfdtd.monitors.dft_kernels import sampling_stride, source_band, steady_until
from parfdtd.monitors.ntff.surface import NtffSurface, surface_size, whole_patches
from parfdtd.monitors.recorder import Memory, Recorder
from parfdtd.monitors.true_time import LAGS
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

_BIN_PHASE = 0.3  # radians between bins at the cutoff. A cubic then errs by 1e-5 in the band
_SPARE_BINS = 3  # at each end, for that cubic
_QUIET = 1e-3  # of the peak
_WORKING_BYTES = 150  # for each value on the surface
_PULSE_BYTES = 16  # for each direction and step


class _Direction(NamedTuple):
    radial: np.ndarray
    transverse: np.ndarray  # (2, 3): the theta and phi unit vectors
    depth: float  # how far the surface reaches along it, to either side of the centre
    lead: float  # in steps: how much sooner a wave from the centre arrives than one from the origin


def _directions(plan: Plan, angles: np.ndarray) -> list[_Direction]:
    center = plan.zones.center
    offsets = [patch.offsets(plan.mesh, center, of_partner=True) for patch in whole_patches(plan)]
    half_sides = np.max([[abs(along).max() for along in patch] for patch in offsets], axis=0)
    bases = spherical(*angles.T).swapaxes(0, 1)
    depths = abs(bases[:, 0]) @ half_sides
    leads = bases[:, 0] @ center / (C0 * plan.clock.step)
    return [_Direction(basis[0], basis[1:], *rest) for basis, *rest in zip(bases, depths, leads, strict=True)]


class FarPulseRecorder(Recorder):
    """Frequencies here are angular, and those of the run's own steps."""

    def __init__(self, plan: Plan, monitor: FarPulse) -> None:
        super().__init__(plan)
        clock = plan.clock
        self._name = monitor.name
        self._angles = np.array(monitor.directions)
        self._directions = _directions(plan, self._angles)
        self._mirrors = list(mirrors(walls(plan.model.boundary, 3)))
        self._lattice = Lattice.of(plan.mesh, clock.step)
        carried = min(self._lattice.cutoff(direction.radial) for direction in self._directions)
        self._cutoff = min(4 * np.pi * source_band(plan), carried)  # `passband` is level up to half of it
        self._stride = sampling_stride(plan, self._cutoff / (2 * np.pi))
        self.ending = steady_until(plan, self._stride, clock.steps)

        self._depths = np.array([direction.depth for direction in self._directions])
        self._leads = np.array([direction.lead for direction in self._directions])
        # In steps: how far a sample spreads to either side in a pulse, and where the pulses begin.
        self._spread = math.ceil((self._depths.max() / SLOWEST + ringing(self._cutoff)) / clock.step) + 2
        self._first = -math.ceil(self._leads.max()) - self._spread
        self._length = clock.steps + 5 * self._spread + 2 * self._stride + math.ceil(np.ptp(self._leads)) + 8

    def memory(self, block: Block) -> float:
        return _WORKING_BYTES * surface_size(self.plan, block) + 2 * _PULSE_BYTES * len(self._angles) * self._length

    def stored_bytes(self) -> int:
        return (_PULSE_BYTES * len(self._angles) + np.dtype(float).itemsize) * self._length

    def connect(self, world: World) -> list[Tap]:
        self._world = world
        self._surface = NtffSurface(self.plan, world)
        self._pulses = np.zeros((len(self._angles), 2, self._length))  # this rank's share, along theta and phi
        self._latest = [np.zeros((1, tap.size), self.plan.dtype) for tap in self._surface.taps]
        self._latest_step = 0
        return self._surface.taps

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.repeat((steps % self._stride == 0)[:, None], len(self._surface.taps), axis=1)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        steps = steps[steps % self._stride == 0]
        if len(steps):
            self._add(steps, samples)
            self._latest = [values[-1:].copy() for values in samples]
            self._latest_step = int(steps[-1])

    def save(self) -> Memory:
        pulses = self._world.sum(self._pulses)
        return Memory({"step": self._latest_step}, {} if pulses is None else {"pulses": pulses})

    def restore(self, memory: Memory) -> None:
        self._latest_step = memory.shared["step"]
        for pulses in memory.root.values():
            self._pulses[..., : pulses.shape[-1]] = pulses[..., : self._length]

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return list(enumerate(self._latest))

    def _currents(self, samples: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each patch's, as (its partner's cell, sample)."""
        currents = []
        for number, (patch, values) in enumerate(zip(self._surface.patches, samples, strict=True)):
            on_partner = patch.on_partner(self._surface.currents(number, values))
            currents.append(np.moveaxis(on_partner, 0, -1).reshape(-1, len(values)))
        return currents

    def _binned(self, currents: Sequence[np.ndarray], radial: np.ndarray, spacing: float, middle: int) -> np.ndarray:
        """By distance along a direction, as (field, bin, sample). The `middle` bin is at the centre."""
        from scipy.sparse import csc_array

        bins = np.zeros((len(Component), 2 * middle + 1, currents[0].shape[1]))
        for patch, current in zip(self._surface.patches, currents, strict=True):
            distances = patch.distances(self.plan.mesh, self.plan.zones.center, radial, of_partner=True)
            first, weights = even_cubic(middle + distances / spacing)
            cells, width = weights.shape
            rows = (first[:, None] + np.arange(width)).ravel()
            sharing = csc_array((weights.ravel(), rows, width * np.arange(cells + 1)), (bins.shape[1], cells))
            bins[patch.partner] += sharing @ current
        return bins

    def _overlaps(
        self, direction: _Direction, currents: Sequence[np.ndarray], frequency: np.ndarray, dft: np.ndarray
    ) -> np.ndarray:
        """With the grid's theta and phi waves, as (2, frequency). `dft` is (frequency, sample)."""
        spacing = _BIN_PHASE * C0 / self._cutoff
        middle = math.ceil(direction.depth / spacing) + _SPARE_BINS
        k = self._lattice.wavenumber(frequency, direction.radial)
        travel = np.exp(1j * spacing * np.outer(k, np.arange(-middle, middle + 1)))
        # A current is made of the other field, and has that one's lag.
        lags = [LAGS[field.half.other] for field in Component]
        turns = np.exp(-1j * self.plan.clock.step * np.outer(frequency, lags))
        overlaps = np.zeros((2, len(frequency)), complex)
        for flip, parity in self._mirrors:
            bins = self._binned(currents, flip * direction.radial, spacing, middle)
            sums = np.einsum("cft,ft->fc", travel @ bins, dft)
            waves = self._lattice.fields(k, flip * direction.radial, flip * direction.transverse[:, None])
            overlaps += parity * (waves * sums * turns).sum(axis=-1)
        return overlaps

    def _add(self, steps: np.ndarray, samples: Sequence[np.ndarray], held: bool = False) -> None:
        """With `held`, one sample stands for all the steps."""
        clock = self.plan.clock
        count = int(steps[-1] - steps[0]) + 2 * self._spread + 2  # the steps of a pulse that they bear on
        frequency = 2 * np.pi * np.fft.rfftfreq(count, clock.step)
        frequency = frequency[frequency < self._cutoff]
        true = 2 * np.pi * clock.true_frequency(frequency / (2 * np.pi)) if clock.warped else frequency
        dft = np.exp(-1j * clock.step * np.outer(frequency, steps - steps[0] + self._spread))
        if held:
            dft = dft.sum(axis=1, keepdims=True)
        gain = -1j * true / (4 * np.pi * C0) * passband(frequency / self._cutoff) * self._stride * self.plan.scale

        currents = self._currents(samples)
        for direction, pulse in zip(self._directions, self._pulses, strict=True):
            whole = math.ceil(direction.lead)
            fraction = np.exp(1j * true * clock.step * (direction.lead - whole))
            spectrum = self._overlaps(direction, currents, frequency, dft) * gain * fraction
            first = steps[0] - self._spread - whole - self._first
            pulse[:, first : first + count] += np.fft.irfft(spectrum, count)

    def _unwarp(self, pulses: np.ndarray) -> None:
        """In place. The warp counts from the run's step 0 at the surface's centre."""
        for direction, pulse in zip(self._directions, pulses, strict=True):
            first = self._first + math.ceil(direction.lead)
            pulse[:] = unwarp(pulse, first, range(first, first + self._length))

    def _known_span(self, pulses: np.ndarray, last_step: int) -> slice:
        """The steps to store. It clears what is not known of each pulse.

        A pulse is whole until the run's end, less the time that it takes to cross the surface. If all have died away by
        then, the span runs to the latest of those ends, and otherwise to the earliest.
        """
        clock = self.plan.clock
        crossing = self._depths / (C0 * clock.step)
        known = min(self._latest_step, clock.known_steps(last_step))
        ends = np.maximum(1, known - self._leads - crossing - self._first).astype(int)
        peak = tail = 0.0
        for pulse, end in zip(pulses, ends, strict=True):
            pulse[:, end:] = 0
            peak = max(peak, abs(pulse).max())
            tail = max(tail, abs(pulse[:, max(0, end - self._spread // 2) : end]).max())
        stop = ends.max() if tail <= _QUIET * peak else ends.min()
        earliest = int(min(-self._leads - crossing)) - self._first
        return slice(min(stop - 1, max(0, earliest)), stop)

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        # Holding the last sample keeps a static field from ending in a false pulse.
        later = self._latest_step + self._stride * np.arange(1, 2 * self._spread // self._stride + 2)
        self._add(later, self._latest, held=True)
        pulses = self._world.sum(self._pulses)
        if pulses is None:
            return {}
        if self.plan.clock.warped:
            self._unwarp(pulses)
        span = self._known_span(pulses, last_step)
        arrays = {"time": Array(self.plan.clock.time(np.arange(span.start, span.stop) + self._first), ("time",), "s")}
        for number, name in enumerate(("theta", "phi")):
            arrays[name] = Array(self._angles[:, number], ("direction",), "degree")
            arrays[f"E_{name}"] = Array(pulses[:, number, span], ("direction", "time"), "V")
        return {self._name: Group(arrays, {"type": "far_pulse"})}
