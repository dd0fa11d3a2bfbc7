"""Antennas, Gaussian beams and receivers."""

import numpy as np
import pytest
from running import INF, error, grid, order, probes, solve
from validation.terahertz import beam_errors

import parfdtd
from parfdtd.constants import C0

PULSE = parfdtd.Photoconductive(lifetime=2e-12, laser_width=6e-12)


def receiver(name, position, direction, polarization=(0, 0, 1), **keys):
    return parfdtd.Receiver(name=name, position=position, direction=direction, polarization=polarization, **keys)


def test_the_photocurrent_is_the_laser_pulse_convolved_with_the_carriers_decay():
    time = np.arange(-20e-12, 60e-12, 2e-15)
    carriers = np.exp(-np.arange(len(time)) * 2e-15 / 2e-12)
    current = np.fft.irfft(np.fft.rfft(0.5 ** ((time / 3e-12) ** 2)) * np.fft.rfft(carriers))
    for waveform, expected in (PULSE.replace(radiated=False), current), (PULSE, np.gradient(current)):
        assert error(waveform(time), expected / expected.max()) < 1e-3


def test_an_antenna_in_glass_sends_its_waveform_forward_only():
    errors = []
    for spacing in 1e-4, 5e-5, 2.5e-5:
        result = solve(
            grid=grid(spacing, 0.006),
            time={"stop": 6e-11},
            materials={"glass": {"permittivity": 2.25}},
            objects=[parfdtd.Box(min=[-INF], max=[INF], material="glass")],
            sources=[
                parfdtd.Antenna(position=[0], direction=[-1], polarization=[0, 1, 0], amplitude=3, waveform=PULSE)
            ],
            monitors=[
                *probes([0.003]),
                *(receiver(name, [-0.003], [way], (0, 1, 0)) for name, way in (("facing", 1), ("averted", -1))),
            ],
        )
        errors.append(error(result["facing"].signal, 3 * PULSE(result["facing"].time - 0.0045 / C0)))
        assert max(abs(result["p0"].Ey).max(), abs(result["averted"].signal).max()) < 3e-3
    assert errors[-1] < 2e-3
    assert order(errors) > 1.9


@pytest.mark.parametrize(("dimensions", "angle", "mode"), [(2, 0, "TM"), (2, 30, "TE"), (2, 235, "TM"), (3, 0, "TM")])
def test_a_beam_has_its_waist_and_amplitude_at_its_focus(dimensions, angle, mode):
    assert max(beam_errors(dimensions, angle, mode, 20 if dimensions == 2 else 10)) < 0.02


def test_swapping_antenna_and_receiver_changes_nothing():
    ends = [
        {"position": [-0.004, 0.005], "direction": [1, -1], "polarization": [1, 1, 0], "waist": 0.0015},
        {"position": [0.0041, 0.0043], "direction": [-1, -1], "polarization": [1, -1, 0], "waist": 0.0015},
    ]
    signals = [
        solve(
            grid=grid(1e-4, 0.009, (-0.002, 0.01)),
            time={"stop": 8e-11},
            materials={"m": {"permittivity": 9}},
            objects=[parfdtd.Box(min=[-0.003, -0.001], max=[INF, 0], material="m")],
            sources=[parfdtd.Antenna(waveform=PULSE, **one)],
            monitors=[parfdtd.Receiver(name="r", **other)],
        )["r"].signal
        for one, other in (ends, ends[::-1])
    ]
    assert abs(signals[0]).max() > 0.05
    assert error(*signals) < 1e-3


def test_a_quarter_of_the_3d_scene_gives_its_a_scan():
    from validation.harness import load

    signals = []
    for model in load("thz/inspection_3d_full"), load("thz/inspection_3d_quarter"):
        source = model.sources[0].replace(waveform=PULSE.replace(laser_width=4e-11))
        signals.append(solve(model.replace(grid=model.grid.replace(spacing=0.0288414 / 16), sources=[source])))
    assert error(*(result["ascan"].signal for result in signals)) < 1e-4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "give a waist, a diameter, or both"),
        ({"waist": 1e-5}, "needs at least 100 µm"),
        ({"waist": 1e-3, "polarization": [1, 0, 0]}, "perpendicular"),
        ({"waist": 1e-3, "position": [0.004, 0]}, "lies in a conductor"),
        ({"waist": 9e-3}, "the grid cuts it off"),
        ({"waist": 2e-3, "position": [0.002, 0], "direction": [0, 1]}, "reaches through both"),
    ],
)
def test_an_antenna_that_cannot_work_is_named(keys, message):
    try:
        keys = {"position": [0, 0], "direction": [1, 0], "polarization": [0, 0, 1], **keys}
        model = parfdtd.Model(
            grid=grid(1e-4, 0.006, 0.006),
            time={"steps": 10},
            objects=[parfdtd.Box(min=[0.003, -INF], max=[INF, INF], material="pec")],
            sources=[parfdtd.Antenna(waveform=PULSE, **keys)],
        )
        said = str(parfdtd.survey(model))
    except parfdtd.InputError as refusal:
        said = str(refusal)
    assert message in said


def test_a_receiver_reads_a_plane_wave_over_all_its_aperture():
    result = solve(
        grid=grid(1e-4, 0.002, 0.004),
        time={"stop": 3e-11},
        sources=[parfdtd.PlaneWave(direction=[1, 0], polarization=[0, 0, 1], waveform=PULSE)],
        monitors=[receiver("r", [0, 0], [-1, 0], diameter=0.005)],
    )["r"]
    assert error(result.signal, PULSE(result.time)) < 2e-3
