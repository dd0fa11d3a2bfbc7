"""Circularly polarized plane waves, against their closed form and against their two linear parts."""

import numpy as np
import pytest
from running import grid, solve, wave

import parfdtd
from parfdtd.constants import C0

PULSE = parfdtd.Gaussian(frequency=C0, width=0.5 / C0, delay=1e-9)


@pytest.mark.parametrize(("handedness", "waveform"), [("right", PULSE), ("left", parfdtd.Sine(frequency=C0))])
def test_e_turns_as_its_hand_does_and_carries_the_power_of_a_linear_wave(handedness, waveform):
    result = solve(
        grid=grid(0.02, 0.5),
        time={"stop": 12 / C0},
        sources=[wave([1], [0, 1, 0], waveform, handedness=handedness, amplitude=2)],
        monitors=[
            parfdtd.Phasor(name="at", frequencies=[C0], points=[[0]]),
            parfdtd.Flux(name="flux", frequencies=[C0], min=[0.2], max=[0.2]),
        ],
    )
    found = [result["at"][name].item() for name in ("Ey", "Ez")]
    np.testing.assert_allclose(found, np.sqrt(2) * np.array([1, -1j if handedness == "right" else 1j]), atol=1e-3)
    assert result["flux"].incident_power.item() == pytest.approx(2 / 376.73, rel=3e-3)
    assert result["flux"].power.item() == pytest.approx(2 / 376.73, rel=3e-3)


@pytest.mark.parametrize("keys", [{"order": 4}, {"refine": [{"axis": "x", "min": 0, "max": 0.1, "spacing": 0.03}]}])
def test_what_it_scatters_is_the_sum_for_its_two_parts(keys):
    def far(polarization, **source):
        return solve(
            grid=grid(0.05, 0.5, 0.5, **keys),
            time={"stop": 15 / C0},
            materials={"glass": {"permittivity": 2}},
            objects=[parfdtd.Cylinder(center=[0.03, 0], radius=0.2, material="glass")],
            sources=[wave([3, 4], polarization, PULSE, **source)],
            monitors=[parfdtd.FarField(name="far", frequencies=[0.8 * C0], phi=[0, 100])],
        )["far"]

    both, first, later = far([0, 0, 1], handedness="right"), far([0, 0, 1]), far([4, -3, 0])
    for name in "E_theta", "E_phi":
        np.testing.assert_allclose(both[name], (first[name] - 1j * later[name]) / np.sqrt(2), rtol=1e-3)
    for name in "rcs", "extinction_cross_section":
        np.testing.assert_allclose(both[name], (first[name] + later[name]) / 2, rtol=1e-3)


def test_it_needs_a_carrier_and_room_to_turn():
    with pytest.raises(parfdtd.InputError, match="turns with the waveform's carrier"):
        wave([1], handedness="left")
    with pytest.raises(parfdtd.InputError, match="normal to the pec y face"):
        source = wave([1, 0], [0, 1, 0], PULSE, handedness="left")
        parfdtd.Model(grid=grid(0.1, 1, 1), boundary={"y": "pec"}, time={"steps": 1}, sources=[source])
