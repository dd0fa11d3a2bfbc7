"""Results for the power that a port accepts."""

import numpy as np
import pytest
from running import current, error, grid, solve

import parfdtd

PULSE = parfdtd.Ricker(frequency=3e8)
PORT = parfdtd.Port(name="feed", position=[0, 0, 0], polarization=[0, 0, 1], frequencies=[3.2e8, 2.8e8], waveform=PULSE)


def dipole(*sources, frequency=2.8e8):
    return parfdtd.Model(
        grid=grid(0.05, 0.2, 0.1, 0.35),
        boundary={"pml_cells": 6},
        time={"stop": 6e-8},
        materials={"gel": {"permittivity": 2, "conductivity": 0.02, "density": 1000}},
        objects=[
            parfdtd.Box(min=[0.1, -0.05, -0.1], max=[0.15, 0.05, 0.1], material="gel"),
            parfdtd.Wire(path=[[0, 0, -0.24], [0, 0, 0.24]], radius=5e-4, material="pec"),
        ],
        sources=sources,
        monitors=[
            parfdtd.Absorption(name="heat", frequencies=[frequency]),
            parfdtd.FarField(name="far", frequencies=[frequency], theta=[90], phi=[0]),
        ],
    )


def test_what_is_accepted_is_radiated_or_absorbed():
    plain, scaled = (solve(dipole(port)) for port in (PORT, PORT.replace(accepted_power="250 mW")))
    assert scaled["feed"].accepted_power.values == pytest.approx(0.25, rel=1e-12)
    assert (scaled["heat"].absorbed_power + scaled["far"].radiated_power).item() == pytest.approx(0.25, rel=0.02)
    gain = 0.25 / plain["feed"].accepted_power.values[1]
    assert error(scaled["heat"].sar, gain * plain["heat"].sar) < 1e-5
    assert error(scaled["far"].E_theta, np.sqrt(gain) * plain["far"].E_theta) < 1e-5
    assert error(scaled["feed"].impedance, plain["feed"].impedance) < 1e-12
    assert any("impedance may be over 3% off" in warning for warning in plain["attrs"]["warnings"])


@pytest.mark.parametrize(
    ("others", "keys", "frequency", "reason"),
    [
        ([], {}, 3e8, "add 300 MHz to its frequencies"),
        ([], {"amplitude": 0}, 2.8e8, "it is a load"),
        ([current([0.1, 0, 0.3], waveform=PULSE)], {}, 2.8e8, "keep only ports"),
    ],
)
def test_what_cannot_be_scaled_is_refused(others, keys, frequency, reason):
    with pytest.raises(parfdtd.InputError, match=reason):
        dipole(PORT.replace(accepted_power=1, **keys), *others, frequency=frequency)
