"""The far field in time: the sum of the surface's currents, each delayed by its distance along the direction.

This is the transformation of Demarest and Tirkas, with the delay that the grid itself gives each frequency. Each block
of samples is binned by distance, filtered, and added into the pulse, so nothing of the surface is kept.
"""

import math
from collections.abc import Sequence

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.dispersion import SLOWEST, Lattice, passband, ringing
from parfdtd.discretize.grid.interpolation import even_cubic
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.huygens import mirrors
from parfdtd.engine.ports import Tap
from parfdtd.model import FarPulse
from parfdtd.model.incidence import walls
from parfdtd.monitors.dft import sampling_stride, steady_until
from parfdtd.monitors.ntff.surface import Surface, patches_of, spherical, surface_size
from parfdtd.monitors.recorder import Memory, Recorder
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile


class FarPulseRecorder(Recorder):
    def __init__(self, plan: Plan, monitor: FarPulse, place: str) -> None:
        super().__init__(plan)
        assert plan.zones.far
        self._name, self._zone, self._angles = monitor.name, plan.zones.far, np.array(monitor.directions)
        self._basis = spherical(*self._angles.T).swapaxes(0, 1)
        self._mirrors = list(mirrors(walls(plan.model.boundary, 3)))
        self._lattice, step = Lattice.of(plan.mesh, plan.clock.step), plan.clock.step
        band = max(source.waveform.band_limit for source in plan.model.sources)
        self._cutoff = min(4 * np.pi * band, *(self._lattice.cutoff(direction) for direction in self._basis[:, 0]))
        self._stride = sampling_stride(plan, self._cutoff / (2 * np.pi))
        self.ending = steady_until(plan, self._stride, plan.clock.steps)

        offsets = [
            patch.offsets(plan.mesh, plan.zones.center, of_partner=True) for patch in patches_of(plan, self._zone)
        ]
        halves = np.max([[abs(along).max() for along in patch] for patch in offsets], axis=0)
        self._depths = abs(self._basis[:, 0]) @ halves
        # In steps: how far a sample spreads in the pulse, and how much sooner the centre is than the origin.
        self._spread = math.ceil((self._depths.max() / SLOWEST + ringing(self._cutoff)) / step) + 2
        self._leads = self._basis[:, 0] @ plan.zones.center / (C0 * step)
        self._first = -math.ceil(self._leads.max()) - self._spread
        self._length = plan.clock.steps + 5 * self._spread + 2 * self._stride + math.ceil(np.ptp(self._leads)) + 8

    def memory(self, block: Block) -> float:
        return 150 * surface_size(self.plan, self._zone, block) + 32 * len(self._angles) * self._length

    def stored_bytes(self) -> int:
        return (16 * len(self._angles) + 8) * self._length

    def connect(self, world: World) -> list[Tap]:
        self._world, self._surface = world, Surface(self.plan, world, self._zone)
        self._pulses = np.zeros((len(self._angles), 2, self._length))
        self._latest = [np.zeros((1, tap.size), self.plan.dtype) for tap in self._surface.taps]
        self._latest_step = 0
        return self._surface.taps

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.repeat((steps % self._stride == 0)[:, None], len(self._surface.taps), axis=1)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        steps = steps[steps % self._stride == 0]
        if len(steps):
            self._add(steps, samples)
            self._latest, self._latest_step = [values[-1:].copy() for values in samples], int(steps[-1])

    def save(self) -> Memory:
        pulses = self._world.sum(self._pulses)
        return Memory({"step": self._latest_step}, {} if pulses is None else {"pulses": pulses})

    def restore(self, memory: Memory) -> None:
        self._latest_step = memory.shared["step"]
        for pulses in memory.root.values():
            self._pulses[..., : pulses.shape[-1]] = pulses[..., : self._length]

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return list(enumerate(self._latest))

    def _binned(self, currents: list[np.ndarray], direction: np.ndarray, spacing: float, half: int) -> np.ndarray:
        """As (field, bin, sample), with bin `half` at the centre."""
        from scipy.sparse import csc_array

        bins = np.zeros((6, 2 * half + 1, currents[0].shape[1]))
        for patch, current in zip(self._surface.patches, currents, strict=True):
            distances = patch.distances(self.plan.mesh, self.plan.zones.center, direction, of_partner=True)
            first, weights = even_cubic(half + distances / spacing)
            rows, starts = (first[:, None] + np.arange(4)).ravel(), np.arange(0, weights.size + 1, 4)
            bins[patch.partner] += csc_array((weights.ravel(), rows, starts), (2 * half + 1, len(first))) @ current
        return bins

    def _add(self, steps: np.ndarray, samples: Sequence[np.ndarray], held: bool = False) -> None:
        """With `held`, one sample stands for all the steps."""
        surface, step = self._surface, self.plan.clock.step
        currents = [
            np.moveaxis(surface.shaped(n, values) * (surface.areas(n) * patch.sign), 0, -1).reshape(-1, len(values))
            for n, (patch, values) in enumerate(zip(surface.patches, samples, strict=True))
        ]
        count = int(steps[-1] - steps[0]) + 2 * self._spread + 2
        frequency = 2 * np.pi * np.fft.rfftfreq(count, step)
        frequency = frequency[frequency < self._cutoff]
        times = np.exp(-1j * step * np.outer(frequency, steps - steps[0] + self._spread))
        times = times.sum(axis=1, keepdims=True) if held else times
        gain = -1j * frequency / (4 * np.pi * C0) * passband(frequency / self._cutoff) * self._stride * self.plan.scale
        # An electric current is made of H, which is half a step late.
        lags = np.exp(-0.5j * step * np.outer(frequency, np.arange(6) < 3))
        spacing = 0.3 * C0 / self._cutoff
        for basis, depth, lead, pulse in zip(self._basis, self._depths, self._leads, self._pulses, strict=True):
            k, half = self._lattice.wavenumber(frequency, basis[0]), math.ceil(depth / spacing) + 3
            travel = np.exp(1j * spacing * np.outer(k, np.arange(-half, half + 1)))
            spectrum = np.zeros((2, len(frequency)), complex)
            for flip, parity in self._mirrors:
                sums = np.einsum("cft,ft->fc", travel @ self._binned(currents, flip * basis[0], spacing, half), times)
                waves = self._lattice.fields(k, flip * basis[0], flip * basis[1:, None])
                spectrum += parity * (waves * sums * lags).sum(axis=-1)
            whole = math.ceil(lead)
            first = steps[0] - self._spread - whole - self._first
            shift = np.exp(1j * frequency * step * (lead - whole))
            pulse[:, first : first + count] += np.fft.irfft(spectrum * gain * shift, count)

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        # Holding the last sample keeps a static field from ending in a false pulse.
        later = self._latest_step + self._stride * np.arange(1, 2 * self._spread // self._stride + 2)
        self._add(later, self._latest, held=True)
        pulses = self._world.sum(self._pulses)
        if pulses is None:
            return {}
        # A direction's pulse is whole until the run's end, less the time that it takes to cross the surface.
        crossing = self._depths / (C0 * self.plan.clock.step)
        ends = np.maximum(1, self._latest_step - self._leads - crossing - self._first).astype(int)
        last = max(
            abs(pulse[:, max(0, end - self._spread // 2) : end]).max() for pulse, end in zip(pulses, ends, strict=True)
        )
        peak = max(abs(pulse[:, :end]).max() for pulse, end in zip(pulses, ends, strict=True))
        stop = ends.max() if last <= 1e-3 * peak else ends.min()
        start = min(stop - 1, max(0, int(min(-self._leads - crossing)) - self._first))
        for pulse, end in zip(pulses, ends, strict=True):
            pulse[:, end:] = 0
        arrays = {"time": Array(self.plan.clock.time(np.arange(start, stop) + self._first), ("time",), "s")}
        for n, name in enumerate(("theta", "phi")):
            arrays[name] = Array(self._angles[:, n], ("direction",), "degree")
            arrays[f"E_{name}"] = Array(pulses[:, n, start:stop], ("direction", "time"), "V")
        return {self._name: Group(arrays, {"type": "far_pulse"})}
