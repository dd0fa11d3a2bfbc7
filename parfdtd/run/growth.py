"""Tells growth from what passive materials can do, given the largest field at each look.

Once a source is at its height, a resonator fills at most in proportion to the time, a beat climbs from its null no
faster, and a converging wave gains at most as one over the distance left. Only an instability is exponential.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.model.waveforms.formulas import Waveform

_PERIODS_TO_RISE = 5  # a sine or a ramp, which never ends, has reached its peak by then
_NOISE = 1e-5  # of the peak. Rounding can drift below this
_STEADY_RISE = 1.5  # in each of the last three eighths of a stretch. A resonator's is at most 6/5
_FAST_RISE = 3.0  # in each of three equal spans, however short. A beat's or a focus's is at most 3/2 in one of them
_SLOW_RISE = 2.0  # over half a stretch, at an even rate
_LATE_RISE = 4.0  # over less. A smooth peak's flank rises evenly by about 3
_EVEN_RATE = 0.8  # of one half's rate to the other's. For a straight line or a focus that doubles, it is 0.71
_NEAR_FIELD = 0.1  # for each step since a sine began: its charge gathers for half a period, and it rises for two
_LEAP = 10.0  # over a rise in proportion to the time


class Onset(NamedTuple):
    """The steps over which a source rises to its height, everywhere on the grid. Meanwhile fields may rise freely."""

    first: float
    last: float


def _time_of_height(waveform: Waveform) -> float:
    """When it first reaches half of its peak."""
    span = waveform.end - waveform.start if math.isfinite(waveform.end) else _PERIODS_TO_RISE / waveform.top_frequency
    times = waveform.start + span * np.linspace(0, 1, 4001)
    sizes = abs(waveform(times))
    return float(times[np.argmax(sizes >= sizes.max() / 2)])


def onsets(plan: Plan) -> list[Onset]:
    """In order, with those that overlap joined."""
    heights = {waveform: _time_of_height(waveform) for waveform in {source.waveform for source in plan.model.sources}}
    found = set()
    for source, drive in zip(plan.model.sources, plan.drives, strict=True):
        waveform = source.waveform
        earliest = drive.start - waveform.start
        latest = drive.end - waveform.end if math.isfinite(drive.end) else 2 * drive.delay - earliest
        found.add(Onset(*plan.clock.step_at(np.array([drive.start, heights[waveform] + latest])).tolist()))
    joined: list[Onset] = []
    for onset in sorted(found):
        if joined and onset.first <= joined[-1].last:
            joined[-1] = Onset(joined[-1].first, max(joined[-1].last, onset.last))
        else:
            joined.append(onset)
    return joined


def growth(looks: Sequence[tuple[int, float]], rising: Sequence[Onset], quiet_from: float) -> float | None:
    """The factor by which the fields were seen to grow, if they were. `looks` are steps with their sizes."""
    steps, sizes = np.reshape(looks, (-1, 2)).T
    for onset, following in pairwise([*rising, Onset(math.inf, math.inf)]):
        within = (steps >= onset.last) & (steps <= following.first)
        if within.sum() < 2 or sizes[within][-1] <= _NOISE * sizes.max():
            continue
        times = steps[within] - onset.first
        own = sizes[within]
        quiet = steps[within] > quiet_from
        # A source may come back to its height after a lull, so until it ends only new heights count.
        heights = np.maximum.accumulate(sizes)[within]
        # Several looks in a row may fall on the nulls of an endless source, and miss its near field.
        near_field = _NEAR_FIELD * times[-1] if math.isinf(quiet_from) else 0
        leaps = heights[-1] > near_field and _leaps(times, heights)
        if leaps or _climbs(times, heights) or _creeps(times, heights):
            return float(heights[-1] / heights[heights > 0][0])
        if quiet.any() and _climbs(times[quiet], own[quiet]):
            return float(own[-1] / own[quiet & (own > 0)].min())
    return None


def _rises(times: np.ndarray, sizes: np.ndarray, span: float, count: int) -> np.ndarray:
    """From the peak of each of the last `count` spans to the next. Zeros if a span holds no look, or no field."""
    spans = (times[-1] - times) // span
    peaks = np.array([sizes[spans == back].max(initial=0) for back in reversed(range(count))])
    return peaks[1:] / peaks[:-1] if peaks.all() else np.zeros(count - 1)


def _spans(times: np.ndarray, parts: int) -> np.ndarray:
    """From so many parts of the whole time, down to about the time between looks."""
    return np.ptp(times) / parts / np.sqrt(2) ** np.arange(2 * math.log2(len(times)))


def _climbs(times: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether it rises steeply three times running."""
    if len(times) < 4:
        return False
    steady = (_rises(times, sizes, np.ptp(times) / 8, 4) > _STEADY_RISE).all()
    return bool(steady or any((_rises(times, sizes, span, 4) > _FAST_RISE).all() for span in _spans(times, 3)))


def _creeps(times: np.ndarray, heights: np.ndarray) -> bool:
    """Whether it rises eight times running, at an even rate."""
    for number, span in enumerate(_spans(times, 18)):
        rises = _rises(times, heights, span, 9)
        if (rises > 1).all() and rises.prod() > (_LATE_RISE if number else _SLOW_RISE):
            slower, faster = sorted(np.log([rises[:4].prod(), rises[4:].prod()]))
            if slower > _EVEN_RATE * faster:
                return True
    return False


def _leaps(times: np.ndarray, heights: np.ndarray) -> bool:
    """Whether growth that too few looks have seen is far beyond a resonator's, and still going on."""
    before = heights[times <= times[-1] - np.ptp(times) / 8][-1]
    rates = (heights / times)[heights > 0]
    return bool(heights[-1] > _STEADY_RISE * before and rates[-1] > _LEAP * rates.min())
