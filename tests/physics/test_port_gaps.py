"""Ports across gaps that lie within one cell."""

import numpy as np
import pytest
from running import current, grid, solve

import parfdtd
from parfdtd.constants import EPS0

CELL = 3e-3
PULSE = parfdtd.Ricker(frequency=1e9)


def port(position, frequency):
    return parfdtd.Port(name="feed", position=position, polarization=[0, 0, 1], waveform=PULSE, frequencies=[frequency])


@pytest.mark.parametrize(("low", "high", "aside"), [(0, 1, 0), (0, 1, 0.37), (0.2, 0.7, 0.37)])
def test_between_two_plates_it_sees_their_capacitance(low, high, aside):
    """Magnetic walls leave the plates no fringe."""
    side, frequency = 4 * CELL, 2e8
    result = solve(
        grid=grid(CELL, (0, side), (0, side), 2 * CELL),
        boundary={"all": "pmc", "z": "pec"},
        time={"stop": 4e-9},
        objects=[
            parfdtd.Box(min=[-1, -1, -1], max=[1, 1, low * CELL], material="pec"),
            parfdtd.Box(min=[-1, -1, high * CELL], max=[1, 1, 1], material="pec"),
        ],
        sources=[port(CELL * np.array([2 + aside, 2 - aside / 2, (low + high) / 2]), frequency)],
    )
    capacitance = EPS0 * side**2 / ((high - low) * CELL)
    found = 1 / (2j * np.pi * frequency * result["feed"].impedance.item())
    is_narrow = high - low < 1
    assert abs(found - capacitance) < (4.5 * EPS0 * CELL if is_narrow else 0.02 * capacitance)  # as the manual says
    assert any("narrower than a cell" in warning for warning in result["attrs"]["warnings"]) == is_narrow


def test_between_two_lines_of_metal_it_moves_with_them_and_agrees_with_a_current():
    def dipole(x, source, **keys):
        arms = [parfdtd.Box(min=[x, 0, z], max=[x, 0, z + 24 * CELL], material="pec") for z in (-24 * CELL, CELL)]
        space = grid(CELL, 4 * CELL, (0, 4 * CELL), (-28 * CELL, 29 * CELL))
        return solve(
            grid=space, boundary={"y_min": "pmc"}, time={"stop": 1.5e-8}, objects=arms, sources=[source], **keys
        )

    gap = parfdtd.Phasor(name="gap", frequencies=[9.5e8], points=[[0, 0, CELL / 2]])
    voltage = -CELL * dipole(0, current([0, 0, CELL / 2], waveform=PULSE, amplitude=CELL), monitors=[gap])["gap"].Ez
    found = dipole(1e-3, port([1e-3, 0, CELL / 2], 9.5e8))["feed"].impedance
    assert found.item() == pytest.approx(voltage.item(), rel=0.03)
