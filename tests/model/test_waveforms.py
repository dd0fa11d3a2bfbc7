import numpy as np
import pytest

import parfdtd

TIME = np.linspace(-2e-8, 2e-8, 400_001)


def test_values_are_those_of_the_manual():
    assert parfdtd.Gaussian(width=1e-9, delay=2e-9)([2e-9, 3e-9]) == pytest.approx([1, np.exp(-0.5)])
    assert parfdtd.Gaussian(width=1e-9, frequency=0.25e9)([0, 1e-9]) == pytest.approx([0, np.exp(-0.5)])
    assert parfdtd.Ricker(frequency=1e9)([0, 1e-9 / np.pi]) == pytest.approx([1, -np.exp(-1)])
    assert parfdtd.Ramp(rise=1e-9)([-1, 0.25e-9, 1]) == pytest.approx([0, 0.25, 1])
    assert parfdtd.Sine(frequency=1e9)([-1e-9, 10.25e-9]) == pytest.approx([0, 1])
    emp = parfdtd.Emp()(TIME)
    assert (emp.max(), TIME[emp.argmax()] * 1e9) == pytest.approx((1, 10.125), rel=1e-4)


@pytest.mark.parametrize("pulse", [parfdtd.Gaussian(width=1e-9, delay=1e-9), parfdtd.Ricker(frequency=1e9)])
def test_a_pulse_lies_within_its_span_and_its_band(pulse):
    assert abs(pulse(TIME[(pulse.start > TIME) | (pulse.end < TIME)])).max() < 1e-7
    top = abs(pulse(TIME) @ np.exp(-2j * np.pi * pulse.top_frequency * TIME))
    assert top / abs(np.fft.rfft(pulse(TIME))).max() == pytest.approx(0.01, rel=0.01)


def test_a_sine_leaves_no_charge():
    charge = np.cumsum(parfdtd.Sine(frequency=1e9)(TIME))[-10_000:]
    assert abs(charge.mean()) < 1e-6 * charge.max()
