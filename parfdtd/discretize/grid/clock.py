"""The time step and the span of a run, and how times and frequencies in the run stand to the true ones."""

import math
from dataclasses import dataclass

import numpy as np

from parfdtd.discretize.grid import time_dispersion
from parfdtd.discretize.grid.time_dispersion import PASSED, RINGING, Signal, WarpedSignal, overrun
from parfdtd.errors import InputError
from parfdtd.model import Model, Replay
from parfdtd.model.waveforms.base import Waveform
from parfdtd.model.waveforms.samples import Samples
from parfdtd.schema.units import pretty

MOST_STEPS = 2**31 - 1
_FAINT = 1e-4  # of a source's spectrum, beyond the band that snapshots keep


@dataclass(frozen=True)
class Clock:
    """After step n, counted from 1, E is at `time(n)` and H half a step later.

    If it is `warped`, that holds only for what goes through its methods: see `time_dispersion`.
    """

    step: float
    lead: int  # steps before time zero; negative if the run starts later
    steps: int
    courant: float
    overrun: int = 0  # the last of those steps, which lie beyond the model's end and serve only to unwarp its records
    band: float = PASSED  # of the sources, in radians a step

    @property
    def warped(self) -> bool:
        return self.overrun > 0

    def time(self, step: np.ndarray | float) -> np.ndarray:
        return (np.asarray(step) - self.lead) * self.step

    def step_at(self, time: np.ndarray | float) -> np.ndarray:
        """With its fraction."""
        return np.asarray(time) / self.step + self.lead

    def known_steps(self, taken: int) -> int:
        """For how many steps the true fields are known, once so many have been taken."""
        if not self.warped:
            return taken
        return self.steps - self.overrun if taken >= self.steps else max(0, taken - overrun(taken))

    def sampler(self, signal: Signal) -> Signal:
        """From a function of true time to what a source injects, as a function of whole and half steps."""

        def by_step(steps: np.ndarray) -> np.ndarray:
            return signal(self.time(steps))

        return WarpedSignal(by_step) if self.warped else by_step

    def leapfrog_frequency(self, true: np.ndarray | float) -> np.ndarray:
        """The frequency in the run at which a true one is found."""
        radians = 2 * math.pi * self.step
        return time_dispersion.leapfrog_frequency(true * radians) / radians if self.warped else np.asarray(true)

    def true_frequency(self, leapfrog: np.ndarray | float) -> np.ndarray:
        radians = 2 * math.pi * self.step
        return time_dispersion.true_frequency(leapfrog * radians) / radians if self.warped else np.asarray(leapfrog)

    def unwarp(self, record: np.ndarray, lag: float = 0.0) -> np.ndarray:
        """The true values at steps 1 to `known_steps`, from a warped run's values after steps 1, 2... on the last axis.

        `lag` is 0.5 for H, which is then brought to the times of E.
        """
        return time_dispersion.unwarp(record, 1 + lag, range(1, self.known_steps(record.shape[-1]) + 1))

    def frame_weights(self, time: float, lag: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The steps of a warped run, and their weights, that give a field at a true time. `lag` is 0.5 for H.

        They are multiples of `time_dispersion.frame_stride(band)`. Those before step 1 and after the last are left out.
        """
        steps, weights = time_dispersion.frame_weights(float(self.step_at(time)), lag, self.band)
        kept = (steps >= 1) & (steps <= self.steps)
        return steps[kept], weights[kept]


def _band(waveform: Waveform, step: float) -> float:
    """In radians a step."""
    frequencies = np.linspace(0, PASSED, 1001)[1:]
    if math.isinf(waveform.band_limit):
        return PASSED
    rich = waveform.richness(time_dispersion.true_frequency(frequencies) / (2 * math.pi * step)) > _FAINT
    top = time_dispersion.leapfrog_frequency(2 * math.pi * step * waveform.top_frequency)
    return min(PASSED, float(max(top, frequencies[rich].max(initial=0))))


def build_clock(model: Model, step: float, limit: float, start: float) -> Clock:
    """`limit` is the longest stable step, and `start` when the first source begins."""
    time, warped = model.time, model.grid.order > 2
    lead = math.ceil(-start / step - 1e-9)
    # A spectrometer's time can begin far from zero, and a head's pulse reaches its record late.
    if not all(isinstance(source, Replay) or isinstance(source.waveform, Samples) for source in model.sources):
        lead = max(0, lead)
    band = max(_band(source.waveform, step) for source in model.sources) if warped else PASSED
    if warped and band == PASSED:  # the warp's filter cuts into a source, and rings before it
        lead += RINGING
    steps = time.steps or math.ceil((time.stop or 0) / step - 1e-9) + lead
    given = f"{model.place('time.steps')} = {steps}"
    if time.stop is not None:
        given = f"{model.place('time.stop')} = {pretty(time.stop, 's')}"
    if steps < 1:
        raise InputError(f"{given}: the run starts at {pretty(-lead * step, 's')}; stop later than that")
    if steps > MOST_STEPS:
        raise InputError(
            f"{given}: from {pretty(-lead * step, 's')} that is {steps:.3g} steps of {pretty(step, 's')}, and the limit"
            f" is {MOST_STEPS:,}; check the units of this and of the waveforms"
        )
    extra = overrun(steps) if warped else 0
    return Clock(step, lead, steps + extra, step / limit, extra, band)
