"""Currents in free space, against closed forms in absolute units."""

import numpy as np
import pytest
from running import current, error, grid, order, probes, solve
from validation.core import dipole_errors, line_errors, sheet_errors

import parfdtd
from parfdtd.constants import C0, ETA0


@pytest.mark.parametrize("errors_at", [dipole_errors, line_errors, sheet_errors])
def test_fields_converge_to_the_closed_form_at_second_order(errors_at):
    errors = np.array([errors_at(spacing) for spacing in (12e-3, 6e-3, 3e-3)])
    assert errors[1].max() < 0.01
    assert min(order(errors[:, 0]), order(errors[:, 1])) > 1.85


@pytest.mark.parametrize(
    "waveform",
    [
        parfdtd.Gaussian(width=2e-10, delay=1e-9),
        parfdtd.Gaussian(width=5e-10, frequency=1e9),
        parfdtd.Ramp(rise=1e-9),
        parfdtd.Emp(),
        parfdtd.Sine(frequency=1e9, delay=-1e-9),
    ],
    ids=lambda waveform: waveform.type,
)
def test_a_sheet_radiates_its_waveform(waveform):
    data = solve(
        grid=grid(2e-3, 0.1), time={"stop": 12e-9}, sources=[current([0], waveform=waveform)], monitors=probes([0.05])
    )["p0"]
    assert error(data.Ez, -ETA0 / 2 * waveform(data.time.values - 0.05 / C0)) < 2e-3


@pytest.mark.parametrize("amplitude", [1e-29, 1e29])
def test_single_precision_holds_at_any_amplitude(amplitude):
    def run(amplitude):
        monitors = [*probes([0.05]), parfdtd.Snapshot(name="s", times=[1e-10])]
        sources = [current([0], amplitude=amplitude)]
        return solve(grid=grid(5e-3, 0.1), time={"stop": 2e-9}, sources=sources, monitors=monitors)

    scaled, plain = run(amplitude), run(1)
    for name in "p0", "s":
        assert error(scaled[name].Hy / amplitude, plain[name].Hy) < 1e-5
