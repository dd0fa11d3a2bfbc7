import numpy as np
import pytest
from numpy.testing import assert_allclose

from parfdtd.constants import C0
from parfdtd.model.materials import Material
from parfdtd.model.waveforms.formulas import Emp, Gaussian, Ramp, Ricker, Sine
from parfdtd.reference import LayeredCylinder, LayerStack, synthesize

TIMES = np.linspace(-2e-9, 20e-9, 221)


@pytest.mark.parametrize(
    "waveform",
    [
        Gaussian(width=1e-9),
        Gaussian(width=2e-9, frequency=7e9),
        Ricker(frequency=1e9),
        Ramp(rise=3e-9),
        Emp(),
        Sine(frequency=1e9),
    ],
)
def test_delays_and_advances(waveform):
    delays = np.array([0, 1.234e-9, 5e-9, -3e-9])
    signal = synthesize(lambda f: np.exp(-2j * np.pi * np.outer(f, delays)), waveform, TIMES)
    assert_allclose(signal, waveform(TIMES[:, None] - delays), atol=1e-4, rtol=0)


@pytest.mark.parametrize("tau", [1e-9, 1e-3])
@pytest.mark.parametrize("first", [0, 150])
def test_relaxation_may_outlast_the_window(tau, first):
    def integral(t):
        return np.maximum(t, 0) + tau * np.expm1(-np.maximum(t, 0) / tau)

    t = TIMES[first:]
    exact = (integral(t) - integral(t - 3e-9)) / 3e-9
    signal = synthesize(lambda f: 1 / (1 + 2j * np.pi * f * tau), Ramp(rise=3e-9), t)
    assert_allclose(signal, exact, atol=1e-4 * exact.max(), rtol=0)


def test_a_step_through_a_conducting_slab_settles_at_its_static_value():
    slab = [1, Material(conductivity=10), 1]
    signal = synthesize(lambda f: LayerStack([1e-3], slab, f).transmission, Ramp(rise=1e-9), TIMES)
    assert_allclose(signal[-1], 1 / (1 + 376.7303 * 0.01 / 2), rtol=1e-4)


def test_an_empty_cylinder_passes_a_pulse_below_the_top_frequency():
    points, pulse = np.array([[-0.2, 0], [0.03, 0.05]]), Gaussian(width=1e-9)

    def response(frequencies):
        assert frequencies.real.max() <= 1.6e9
        return [LayeredCylinder([0.1], [1], f, "TM").fields(points)[0] for f in frequencies]

    signal = synthesize(response, pulse, TIMES, top_frequency=1.6e9)
    assert_allclose(signal[..., 2], pulse(TIMES[:, None] - points[:, 0] / C0), atol=1e-4, rtol=0)


def test_a_kink_at_the_first_time_is_resolved():
    t = TIMES - TIMES[0]
    signal = synthesize(lambda f: np.exp(-2j * np.pi * f * t[150]), Emp(), t)
    assert_allclose(signal, Emp()(t - t[150]), atol=1e-4, rtol=0)
