"""Fields at true times, from those that the run holds after each step.

At order 2 that is cubic interpolation, since H is half a step late. Above it the run's time is warped: see `Clock`.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.interpolation import lagrange
from parfdtd.discretize.grid.time_dispersion import RINGING, frame_stride

LAGS = (0.0, 0.5)  # in steps, by `Half`
UNWARPING_BYTES = 160  # of work, for each step of a trace
_CUBIC = 4  # steps
_ROUNDING = 1e-6  # steps
_VALUES_AT_A_TIME = 2**18  # traces times steps


def _cubic_weights(at: np.ndarray, half: Half, last_step: int) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 4) steps whose E or H gives the field at fractional steps, and their weights.

    Steps before the first count as zero, and none after the last is used.
    """
    at = at - LAGS[half]
    first = np.minimum(np.floor(at + _ROUNDING).astype(np.int64) - 1, last_step + 1 - _CUBIC)
    steps = first[:, None] + np.arange(_CUBIC)
    return steps, lagrange(steps.astype(float), at) * (steps > 0)


def trace_times(clock: Clock, last_step: int) -> np.ndarray:
    """Those of `true_traces`."""
    return clock.time(np.arange(1, clock.known_steps(last_step) + 1))


def true_traces(clock: Clock, records: np.ndarray, half: Half) -> np.ndarray:
    """From (trace, step) records of E or H, which run from step 1, their values at `trace_times`. It works in place."""
    last_step = records.shape[1]
    known = clock.known_steps(last_step)
    if clock.warped:
        together = max(1, _VALUES_AT_A_TIME // max(1, last_step))
        for first in range(0, len(records) if known else 0, together):
            some = records[first : first + together]
            some[:, :known] = clock.unwarp(some, LAGS[half])
    elif half == Half.H:
        steps, weights = _cubic_weights(np.arange(1, last_step + 1), half, last_step)
        columns = np.maximum(steps - 1, 0)
        for record in records:
            record[:] = (weights * record[columns]).sum(axis=1)
    return records[:, :known]


class FrameWeights(NamedTuple):
    """For E or for H: the terms of every frame, one frame after another, and in each by ascending step."""

    starts: np.ndarray  # (frame + 1,): where each frame's terms begin
    steps: np.ndarray
    weights: np.ndarray

    def between(self, frame: int, first_step: int, last_step: int) -> slice:
        """A frame's terms from one step to another, both included."""
        start, stop = self.starts[frame : frame + 2]
        return slice(*(start + np.searchsorted(self.steps[start:stop], [first_step, last_step + 1])))


class FrameSchedule(NamedTuple):
    """How frames at ascending times are summed from the run's steps. They open in turn, and close in turn."""

    halves: list[FrameWeights]  # by `Half`
    opens: np.ndarray  # (frame,): no step before this has any weight in it
    closes: np.ndarray  # (frame,): nor any step after this

    @property
    def most_open(self) -> int:
        """The frames that are open together."""
        return int((np.searchsorted(self.opens, self.closes, "right") - np.arange(len(self.opens))).max())


def _cubic_schedule(clock: Clock, times: np.ndarray) -> FrameSchedule:
    at = np.maximum(clock.step_at(times), -2)  # all earlier frames are as empty as this
    stencils = [_cubic_weights(at, half, clock.steps) for half in Half]
    halves = []
    for steps, weights in stencils:
        used = weights != 0
        halves.append(FrameWeights(np.append(0, np.cumsum(used.sum(axis=1))), steps[used], weights[used]))
    (steps_of_e, _), (steps_of_h, _) = stencils
    return FrameSchedule(halves, steps_of_h[:, 0], steps_of_e[:, -1])


def _warped_schedule(clock: Clock, times: np.ndarray) -> FrameSchedule:
    times = np.maximum(times, clock.time(-4 * RINGING))  # all earlier frames are as empty as this
    halves = []
    for lag in LAGS:
        steps, weights = zip(*(clock.frame_weights(time, lag) for time in times), strict=True)
        starts = np.cumsum([0, *map(len, steps)])
        halves.append(FrameWeights(starts, np.concatenate(steps), np.concatenate(weights)))

    firsts = np.full(len(times), clock.steps)
    lasts = np.ones(len(times), int)
    for half in halves:
        filled = np.flatnonzero(np.diff(half.starts))
        firsts[filled] = np.minimum(firsts[filled], half.steps[half.starts[filled]])
        lasts[filled] = np.maximum(lasts[filled], half.steps[half.starts[filled + 1] - 1])
    opens = np.minimum.accumulate(np.minimum(firsts, lasts)[::-1])[::-1]
    return FrameSchedule(halves, opens, np.maximum.accumulate(lasts))


def frame_schedule(clock: Clock, times: np.ndarray) -> FrameSchedule:
    return (_warped_schedule if clock.warped else _cubic_schedule)(clock, times)


def frames_ending(clock: Clock, endless: bool) -> int:
    """The last step up to which no frame depends on when the run stops. `endless` ones go on for as long as it does."""
    if not clock.warped:
        return clock.steps - _CUBIC - 1
    spare = 2 * frame_stride(clock.band)  # the first and last step of a frame waver by a stride
    if not endless:
        return clock.steps - spare
    end = clock.time(np.array([clock.known_steps(clock.steps)]))
    return int(frame_schedule(clock, end).opens[0]) - spare
