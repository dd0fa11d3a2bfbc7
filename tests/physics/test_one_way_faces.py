"""The absorbing faces of Mur and of Reynolds."""

import numpy as np
import pytest
from running import INF, current, error, grid, probes, solve

import parfdtd
from parfdtd.constants import C0


@pytest.mark.parametrize("face", ["mur", "reynolds"])
@pytest.mark.parametrize("polarization", [(0, 0, 1), (1, 0, 0)])
def test_a_face_reflects_as_its_equation_says(face, polarization):
    """Between periodic sides, a frequency and the first harmonic across them make one oblique plane wave."""
    spacing, period, angle = 1e-3, 0.08, np.radians(30)
    frequency, pulse = (
        C0 / (period * np.sin(angle)),
        parfdtd.Gaussian(width=2e-9, frequency=C0 / (period * np.sin(angle))),
    )
    sources = [
        current([x, 0], polarization, pulse, amplitude=np.cos(2 * np.pi * x / period))
        for x in np.arange(8) * period / 8
    ]
    name, heights = "Ez" if polarization[2] else "Ex", np.array([0.05, 0.07])
    result = solve(
        grid=grid(spacing, (0, period), (-0.02, 0.1)),
        boundary={"x": "periodic", "y_max": face, "pml_cells": 20},
        time={"stop": 1.4e-8, "step": 0.6 * spacing / C0},
        sources=sources,
        monitors=[parfdtd.Phasor(name="p", frequencies=[frequency], points=[[0, y] for y in heights], fields=[name])],
    )
    k = 2 * np.pi * frequency / C0 * np.cos(angle)
    rising, falling = np.linalg.solve(np.exp(1j * k * np.outer(heights, [-1, 1])), result["p"][name].values[0])
    second = 1 if face == "mur" else 0.6
    expected = abs((1 - np.cos(angle)) / (1 + np.cos(angle)) * (second - np.cos(angle)) / (second + np.cos(angle)))
    assert abs(falling / rising) == pytest.approx(expected, abs=0.008)


@pytest.mark.parametrize("face", ["mur", "reynolds"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_pulse_leaves_and_nothing_grows(face, dimensions):
    def run(boundary, steps):
        return solve(
            grid=grid(5e-3, 0.08, *[0.06] * (dimensions - 1)),
            boundary={"all": boundary},
            time={"steps": steps},
            materials={"m": {"permittivity": 3}},
            objects=[
                parfdtd.Box(
                    min=[0.05] + [-0.02] * (dimensions - 1), max=[INF] + [0.02] * (dimensions - 1), material="m"
                )
            ],
            sources=[current([0] * dimensions, (0, 1, 1), parfdtd.Ricker(frequency=2e9))],
            monitors=probes([0.02] * dimensions, fields=["Ez"]),
        )["p0"].Ez

    found = run(face, 3000)
    assert error(found[:400], run("pml", 400)) < 0.05
    assert abs(found[-1000:]).max() < 1e-3 * abs(found).max()
