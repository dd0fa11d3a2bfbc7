"""Which steps are sampled, and how they are weighed, to give phasors: a DFT for a pulse, and a fit for a sine.

Frequencies here are those of the run's own steps: see `Clock.leapfrog_frequency`.
"""

import math
from typing import Protocol

import numpy as np

from parfdtd.discretize.grid.time_dispersion import STOPPED
from parfdtd.discretize.plan import Plan
from parfdtd.model import Sine

ENDING = 1 / 16  # the part of a run in which the fields should be still
_FEWEST_SAMPLES = 8  # of a run
_MOST_PERIODS = 10  # of a sine's fit
_SAMPLES_A_PERIOD = 12


class DftKernel(Protocol):
    ending: int  # see `Recorder`

    def sampled(self, steps: np.ndarray) -> np.ndarray:
        """Whether each step is."""

    def weights(self, steps: np.ndarray) -> np.ndarray:
        """Of sampled steps, as (frequency, step)."""

    def closing_weights(self, step: int) -> np.ndarray | None:
        """For each frequency, what the sample at this step must still add to the sums if none follows it."""


def source_band(plan: Plan) -> float:
    """The frequency above which the sources put nothing into the run. It may be infinite."""
    clock = plan.clock
    band = max(source.waveform.band_limit for source in plan.model.sources)
    return min(float(clock.leapfrog_frequency(band)), STOPPED / (2 * math.pi * clock.step)) if clock.warped else band


def sampling_stride(plan: Plan, highest: float) -> int:
    """The steps between samples at which nothing in the sources' band is aliased below a frequency."""
    unaliased = int(1 / ((source_band(plan) + highest) * plan.clock.step))
    return max(1, min(plan.clock.steps // _FEWEST_SAMPLES, unaliased))


def steady_until(plan: Plan, stride: int, step: int) -> int:
    """That step, unless the run is so short that its length set the stride."""
    return step if stride < plan.clock.steps // _FEWEST_SAMPLES else 0


class PulseKernel:
    """The DFT, taken of the changes from sample to sample, with those near the end faded out.

    So a field that stays, as a static charge's or a ramp's does, counts for ever, and one that still rings is not cut
    off sharply. Summation by parts turns that back into one weight for each sample.
    """

    def __init__(self, plan: Plan, frequencies: np.ndarray) -> None:
        self._clock = plan.clock
        self._frequencies = frequencies
        self._stride = sampling_stride(plan, frequencies.max())
        self.ending = steady_until(plan, self._stride, int(plan.clock.steps * (1 - ENDING)) - self._stride)

    def sampled(self, steps: np.ndarray) -> np.ndarray:
        return steps % self._stride == 0

    def weights(self, steps: np.ndarray) -> np.ndarray:
        return self._phases(steps) * self._window(steps, followed=True)

    def closing_weights(self, step: int) -> np.ndarray:
        steps = np.array([step])
        return ((self._window(steps, followed=False) - self._window(steps, followed=True)) * self._phases(steps))[:, 0]

    def _phases(self, steps: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * np.outer(self._frequencies, self._clock.time(steps)))

    def _fade(self, steps: np.ndarray) -> np.ndarray:
        """Of the change that leads up to each step: 1 until the `ending`, and 0 at the run's end."""
        return np.sin(np.pi / 2 * np.clip((1 - steps / self._clock.steps) / ENDING, 0, 1)) ** 2

    def _window(self, steps: np.ndarray, followed: bool) -> np.ndarray:
        """As (frequency, step). It is 1 where nothing fades. `followed` says whether another sample comes after."""
        own = self._fade(steps)
        following = self._fade(steps + self._stride) if followed else np.zeros(len(steps))
        turn = np.expm1(-2j * np.pi * self._frequencies[:, None] * self._stride * self._clock.step)
        return following + (following - own) / turn


def sine_window(plan: Plan) -> np.ndarray:
    """The steps that a sine is fitted over: the last quarter of the time since it rose, but from 1 to 10 periods."""
    clock = plan.clock
    sine = plan.model.sources[0].waveform
    assert isinstance(sine, Sine)
    period = 1 / (float(clock.leapfrog_frequency(sine.frequency)) * clock.step)
    risen = clock.step_at(max(drive.start for drive in plan.drives) + sine.rise)
    length = min(np.clip((clock.steps - risen) / 4, period, _MOST_PERIODS * period), clock.steps / 2)
    stride = max(1, int(min(period, length) / _SAMPLES_A_PERIOD))
    return np.arange(clock.steps, clock.steps - length, -stride, dtype=int)[::-1]


def fit_weights(frequency: float, times: np.ndarray) -> np.ndarray:
    """What weighs samples to give the phasor of the best A cos + B sin + C. This is the fit of Demarest and Tirkas."""
    phase = 2 * np.pi * frequency * times
    weights = np.linalg.pinv(np.stack([np.cos(phase), np.sin(phase), np.ones_like(phase)], axis=1))
    return weights[0] - 1j * weights[1]


class SineKernel:
    """All its frequencies are the sine's."""

    def __init__(self, plan: Plan, frequencies: np.ndarray) -> None:
        self._steps = sine_window(plan)
        self._weights = np.tile(fit_weights(frequencies[0], plan.clock.time(self._steps)), (len(frequencies), 1))
        self.ending = int(self._steps[0]) - 1

    def sampled(self, steps: np.ndarray) -> np.ndarray:
        return np.isin(steps, self._steps)

    def weights(self, steps: np.ndarray) -> np.ndarray:
        return self._weights.take(np.searchsorted(self._steps, steps), axis=1)

    def closing_weights(self, step: int) -> None:
        return None


def dft_kernel(plan: Plan, frequencies: np.ndarray) -> DftKernel:
    return (SineKernel if isinstance(plan.model.sources[0].waveform, Sine) else PulseKernel)(plan, frequencies)
