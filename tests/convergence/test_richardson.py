import numpy as np
import pytest

from parfdtd.convergence.interpolation import resampling
from parfdtd.convergence.richardson import extrapolate

EXACT = np.exp(1j * np.linspace(0, 9, 50))


@pytest.mark.parametrize("order", [1, 2, 3.3, 8])
@pytest.mark.parametrize("scales", [(2, 1, 0.5), (1, 2 / 3, 0.5), (3, 1.2, 1)])
def test_a_pure_power_is_recovered_at_any_ratios(order, scales):
    errors = [1e-5 * scale**order for scale in scales]
    found = extrapolate(scales, [EXACT * (1 + error) for error in errors], 8, 1e-12)
    assert found.verdict == "converging"
    assert found.order == pytest.approx(order, rel=1e-6)
    assert found.errors == pytest.approx(errors, rel=1e-4)


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        ([4j, 1j, 0.25j], "too coarse"),
        ([0.1, 0.2, 0.3], "not converging"),
        ([0.0, 0.01, -0.05], "not converging"),
        ([0.004, -0.001, 0.0005], "irregular"),
        ([0.04, 0.0101, 0.01], "irregular"),
        ([1e-8, 3e-8, -1e-8], "at rounding"),
    ],
)
def test_verdicts(errors, verdict):
    assert extrapolate((2, 1, 0.5), [EXACT * np.exp(error) for error in errors], 2, 1e-6).verdict == verdict


def test_two_runs_that_agree_by_chance_hide_no_error():
    assert extrapolate((2, 1, 0.5), [EXACT * (1 + error) for error in (0.04, 0.0101, 0.01)], 2, 0).errors[1] > 0.005


def test_interpolation_is_far_below_the_error_of_eighth_order_differences():
    """Those lose 1e-3 of a period in each, at six samples a period."""
    samples = np.arange(100.0)
    places = np.array([0, 0.5, *np.random.default_rng(1).uniform(8, 91, 50)])
    found = resampling(samples, places, 8).apply(np.sin(np.pi / 3 * samples), 0)
    assert found[0] == 0
    assert np.isnan(found[1])
    assert abs(found - np.sin(np.pi / 3 * places))[2:].max() < 1e-5
