"""Turns samples into the response to a steady sine: by Fourier sums for a pulse, and by least squares for a sine."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model import Sine
from parfdtd.model.incidence import guide_axis
from parfdtd.monitors.recorder import Memory, Recorder, si_factor
from parfdtd.schema.units import pretty
from parfdtd.storage.data import Array
from parfdtd.storage.writer import ResultFile

_WEAKEST = 1e-3  # of the source's spectrum, below which rounding and truncation take over
ENDING = 1 / 16  # the part of a run in which the fields should be still
_FEW_SUMS = 2**22  # of cells times frequencies, below which importing SciPy's BLAS costs more than it saves
_WEIGHTS_AT_A_TIME = 2**17  # frequencies times steps
_VALUES_AT_A_TIME = 2**18  # frequencies times cells, in finishing
_FEWEST_STEPS = 8  # at a time, to repay a pass over the sums


def sine_window(plan: Plan) -> np.ndarray:
    """The steps that a sine is fitted over: the last quarter of the time since it rose, but from 1 to 10 periods."""
    clock, sine = plan.clock, plan.model.sources[0].waveform
    assert isinstance(sine, Sine)
    period = 1 / (sine.frequency * clock.step)
    risen = clock.step_at(max(drive.start for drive in plan.drives) + sine.rise)
    length = min(np.clip((clock.steps - risen) / 4, period, 10 * period), clock.steps / 2)
    return np.arange(clock.steps, clock.steps - length, -max(1, int(min(period, length) / 12)), dtype=int)[::-1]


def fit_weights(frequency: float, times: np.ndarray) -> np.ndarray:
    """What weighs samples to give the phasor of the best A cos + B sin + C. This is the fit of Demarest and Tirkas."""
    phase = 2 * np.pi * frequency * times
    weights = np.linalg.pinv(np.stack([np.cos(phase), np.sin(phase), np.ones_like(phase)], axis=1))
    return weights[0] - 1j * weights[1]


def sampling_stride(plan: Plan, highest: float) -> int:
    """The steps between samples at which nothing in the sources' band is aliased below a frequency."""
    band = max(source.waveform.band_limit for source in plan.model.sources)
    return max(1, min(plan.clock.steps // 8, int(1 / ((band + highest) * plan.clock.step))))


def steady_until(plan: Plan, stride: int, step: int) -> int:
    """That step, unless the run is so short that its length set the stride."""
    return step if stride < plan.clock.steps // 8 else 0


def add_product(sums: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    """sums += weights @ values, in one pass over `sums`, which must be contiguous."""
    from scipy.linalg.blas import get_blas_funcs

    get_blas_funcs("gemm", [sums])(1, values.T, weights.T, 1, sums.T, overwrite_c=True)


class SpectralRecorder(Recorder):
    """Keeps a running sum for each frequency and each tapped value. Subclasses call `start` from `connect`."""

    def __init__(self, plan: Plan, frequencies: Sequence[float], place: str) -> None:
        super().__init__(plan)
        self.frequencies, self._waveform = np.array(frequencies), plan.model.sources[0].waveform
        self._stride = sampling_stride(plan, max(frequencies))
        self._window = sine_window(plan) if isinstance(self._waveform, Sine) else None
        self.ending = steady_until(plan, self._stride, int(plan.clock.steps * (1 - ENDING)) - self._stride)
        if self._window is not None:
            self._fit = fit_weights(frequencies[0], plan.clock.time(self._window))
            self.ending = int(self._window[0]) - 1
        self._warn(place)

    def _warn(self, place: str) -> None:
        coarsest = max(float(np.diff(line.nodes).max()) for line in self.plan.mesh.lines)
        weak, short = self._waveform.richness(self.frequencies) < _WEAKEST, self.frequencies > C0 / (5 * coarsest)
        for chosen, reason in (
            (weak, "the source has almost no energy there, so the result is noise; change the waveform"),
            (short, "a wavelength there is under 5 cells, so the result means nothing; refine the grid"),
        ):
            if chosen.any():
                which = " and ".join(dict.fromkeys(pretty(f, "Hz") for f in self.frequencies[chosen][[0, -1]]))
                count = f" ({chosen.sum()} frequencies in all)" * bool(chosen.sum() > 2)
                self.plan.diagnostics.warnings.append(f"{place} asks for {which}{count}: {reason}")

    def responses(self, number: int, magnetic: bool) -> np.ndarray:
        """Each material's complex permittivity or permeability, as the time step shows it at one of the frequencies."""
        step = self.plan.clock.step
        warped = math.tan(math.pi * self.frequencies[number] * step) / (math.pi * step)
        key = "complex_permeability" if magnetic else "complex_permittivity"
        return np.array([getattr(m, key)(warped) if m else 1 for m in self.plan.thin.scene.materials], complex)

    def incident_power(self, bounds: np.ndarray) -> np.ndarray | None:
        """What a lone plane wave between walls brings through the cross-section of (axis, 2) bounds."""
        guide = guide_axis(self.plan.model.boundary, self.plan.mesh.dimensions)
        if guide is None or len(self.plan.drives) != 1 or not self.plan.waves:
            return None
        return self.plan.waves[0].intensity(self.frequencies) * np.prod(np.delete(np.diff(bounds), guide))

    def batches(self, values_each: int) -> list[range]:
        """The frequencies' numbers, a few at a time, so that work on that many values of each takes bounded memory."""
        numbers, together = range(len(self.frequencies)), max(1, _VALUES_AT_A_TIME // max(1, values_each))
        return [numbers[first : first + together] for first in numbers[::together]]

    def frequency_axis(self) -> Array:
        return Array(self.frequencies, ("frequency",), "Hz")

    def start(self, taps: list[Tap], dtype: Any) -> list[Tap]:
        self._fields = [tap.field for tap in taps]
        # The real parts, and then the imaginary ones. The last entry is for the waveform itself.
        self._sums = [np.zeros((2 * len(self.frequencies), tap.size), dtype) for tap in taps]
        self._sums.append(np.zeros((2 * len(self.frequencies), 1)))
        self._latest = [np.zeros(sums.shape[1], sums.dtype) for sums in self._sums]
        self._latest_step = 0
        self._closing: np.ndarray | None = None
        return taps

    def _sampled(self, steps: np.ndarray) -> np.ndarray:
        return steps % self._stride == 0 if self._window is None else np.isin(steps, self._window)

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.repeat(self._sampled(steps)[:, None], len(self._fields), axis=1)

    def _kernel(self, steps: np.ndarray) -> np.ndarray:
        if self._window is not None:
            return np.tile(self._fit[np.searchsorted(self._window, steps)], (len(self.frequencies), 1))
        return self._phases(steps) * self._fade(steps, True)

    def _phases(self, steps: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * np.outer(self.frequencies, self.plan.clock.time(steps)))

    def _fade(self, steps: np.ndarray, followed: bool) -> np.ndarray:
        """Weights, as (frequency, step), that sum the changes from sample to sample, and fade those near the end.

        So a field that stays, as a static charge's or a ramp's does, counts for ever, and one that still rings is not
        cut off sharply. `followed` says whether another sample comes after.
        """
        clock = self.plan.clock
        now, then = (
            np.sin(np.pi / 2 * np.clip((1 - n / clock.steps) / ENDING, 0, 1)) ** 2
            for n in (steps, steps + self._stride)
        )
        turn = np.expm1(-2j * np.pi * self.frequencies[:, None] * self._stride * clock.step)
        return followed * then + (followed * then - now) / turn

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        steps = steps[self._sampled(steps)]
        if not len(steps):
            return
        signal = self._waveform(self.plan.clock.time(steps) - self.plan.drives[0].delay)[:, None]
        together = max(_FEWEST_STEPS, _WEIGHTS_AT_A_TIME // len(self.frequencies))
        for some in (slice(first, first + together) for first in range(0, len(steps), together)):
            kernel = self._kernel(steps[some])
            kernel = np.vstack([kernel.real, kernel.imag])
            for sums, values in zip(self._sums, [*samples, signal], strict=True):
                if self.plan.mesh.cells * len(self.frequencies) < _FEW_SUMS:
                    sums += kernel.astype(sums.dtype) @ values[some]
                elif sums.size:
                    add_product(sums, kernel, values[some])
        for latest, values in zip(self._latest, [*samples, signal], strict=True):
            latest[:] = values[-1]
        self._latest_step, self._closing = int(steps[-1]), None

    def save(self) -> Memory:
        own = {"sums": self._sums[-1].tolist(), "latest": self._latest[-1].tolist()}
        return Memory({**own, "step": self._latest_step}, {})

    def restore(self, memory: Memory) -> None:
        self._sums[-1][...], self._latest[-1][...] = memory.shared["sums"], memory.shared["latest"]
        self._latest_step, self._closing = memory.shared["step"], None

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return [(n, values) for n in range(len(self._fields)) for values in (self._sums[n], self._latest[n][None])]

    def _closing_weights(self) -> np.ndarray:
        """For each frequency, what the latest sample must still add to the sums, if none follows it."""
        if self._closing is None:
            step = np.array([self._latest_step])
            self._closing = ((self._fade(step, False) - self._fade(step, True)) * self._phases(step))[:, 0]
        return self._closing

    def _sum(self, tap: int, number: int) -> np.ndarray:
        total = np.zeros(len(self._latest[tap]), complex)
        if self._window is None:
            np.multiply(self._latest[tap], self._closing_weights()[number], out=total, dtype=complex)
        total.real += self._sums[tap][number]
        total.imag += self._sums[tap][number + len(self.frequencies)]
        return total

    def phasors(self, tap: int, number: int) -> np.ndarray:
        """A tap's values at one of the frequencies, in SI."""
        field, angle = self._fields[tap], -2j * math.pi * self.frequencies[number]
        lag = self.plan.drives[0].delay + (field >= 3) * self.plan.clock.step / 2
        values = self._sum(tap, number)
        with np.errstate(divide="ignore", invalid="ignore"):
            values *= si_factor(self.plan, field) * np.exp(angle * lag) / self._sum(-1, number)
        return values
