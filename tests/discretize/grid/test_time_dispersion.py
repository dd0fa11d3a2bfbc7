"""A lone oscillator has no spatial error, so its leapfrog solution must become exact once it is warped."""

import numpy as np
import pytest
from scipy.signal import lfilter

from parfdtd.discretize.grid.time_dispersion import WarpedSignal, frame_weights, overrun, unwarp

RESONANCE, WIDTH, CENTRE = 0.4, 9.0, 70.0


def pulse(time):
    return np.exp(-0.5 * ((time - CENTRE) / WIDTH) ** 2) * np.cos(RESONANCE * (time - CENTRE))


def ringing(force):
    """Leapfrog's x at steps 1, 2..., for x'' + RESONANCE**2 x = force."""
    return lfilter([1], [1, RESONANCE**2 - 2, 1], force)


def exact(time):
    """Once the pulse has ended."""
    spectrum = WIDTH * np.sqrt(np.pi / 2) * (1 + np.exp(-2 * (WIDTH * RESONANCE) ** 2))
    return spectrum / RESONANCE * np.sin(RESONANCE * (time - CENTRE))


@pytest.mark.parametrize("steps", [200, 3000, 20_000])
def test_a_record_is_exact_to_its_end(steps):
    record = ringing(WarpedSignal(pulse)(np.arange(steps + overrun(steps))))
    times = np.arange(140, steps + 1)
    scale = abs(exact(times)).max()
    assert abs(unwarp(record, 1, range(140, steps + 1)) - exact(times)).max() < 1e-5 * scale
    assert abs(ringing(pulse(np.arange(steps)))[139:] - exact(times)).max() > 0.2 * scale


@pytest.mark.parametrize("lag", [0, 0.5])
@pytest.mark.parametrize("time", [200.3, 2500.0])
def test_a_frame_is_a_weighted_sum_of_some_steps(time, lag):
    record = ringing(WarpedSignal(pulse)(np.arange(3000) + lag))
    steps, weights = frame_weights(time, lag, 0.5)
    assert weights @ record[steps - 1] == pytest.approx(exact(time), abs=1e-5 * abs(exact(np.arange(99))).max())
    assert len(steps) < 80 + time / 30


@pytest.mark.parametrize(
    "signal",
    [lambda t: (1 + np.tanh((t - 200) / 15)) / 2 * np.sin(0.3 * t), lambda t: (1 + np.tanh((t - 200) / 15)) / 2],
    ids=["sine", "step"],
)
def test_a_signal_that_never_ends_comes_back_across_the_chunks(signal):
    steps = np.arange(1, 9001)
    warped = WarpedSignal(signal)(np.arange(1, 9001 + overrun(9000)))
    assert abs(unwarp(warped, 1, range(1, 9001)) - signal(steps)).max() < 1e-5
    np.testing.assert_array_equal(WarpedSignal(signal)(steps[4000:4200]), warped[4000:4200])
