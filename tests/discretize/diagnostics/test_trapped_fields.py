"""A run that never falls quiet names the slow fields on conductors only where it can have them."""

import pytest
from validation.harness import solve
from validation.shorthand import INF, grid, wave

import parfdtd

BALL = parfdtd.Sphere(center=[0.0002, 0.0001, 0.0003], radius=0.0023, material="pec")
GROUND = parfdtd.Box(min=[0.002, -INF, -INF], max=[INF] * 3, material="pec")


@pytest.mark.parametrize(("shape", "order", "traps"), [(BALL, 8, True), (BALL, 2, False), (GROUND, 8, False)])
def test_only_a_bounded_conductor_above_order_2_keeps_a_run_going(shape, order, traps):
    result = solve(
        grid=grid(0.001, 0.008, 0.004, 0.004, order=order),
        boundary={"y": "periodic", "z": "periodic"},
        time={"stop": 1.5e-9, "decay": 1e-3},
        objects=[shape],
        sources=[wave([1, 0, 0], waveform=parfdtd.Gaussian(width=3e-11))],
    )
    undecayed = [text for text in result["attrs"]["warnings"] if "never fell" in text]
    assert ["clings to the edges" in text for text in undecayed] == [True] * traps
