"""Fields that cross a curved or tilted dielectric surface at order 2."""

import numpy as np
import pytest
from running import INF, current, error, grid, order, solve, wave

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import LayeredCylinder

RADIUS = 0.01
FREQUENCY = 0.7 * C0 / (2 * np.pi * RADIUS)
PULSE = parfdtd.Ricker(frequency=FREQUENCY)
ANGLES = np.arange(0, 360, 30.0)


@pytest.mark.parametrize(
    ("keys", "mode"),
    [({"permittivity": 4}, "TE"), ({"permeability": 4}, "TM"), ({"permittivity": 5, "conductivity": 0.1}, "TE")],
)
def test_a_rod_scatters_as_its_series_does(keys, mode):
    """The diagonal alone is 2% and 0.7% off on these cells."""
    random = np.random.default_rng(1)
    material = parfdtd.Material(**keys)
    errors = []
    for cell in RADIUS / 5, RADIUS / 10:
        angle = random.uniform(0, 2 * np.pi)
        polarization = (0, 0, 1) if mode == "TM" else (-np.sin(angle), np.cos(angle), 0)
        far = solve(
            grid=grid(cell, 2 * RADIUS, 2 * RADIUS),
            time={"stop": 10 / FREQUENCY},
            materials={"m": material},
            objects=[parfdtd.Cylinder(center=random.uniform(0, cell, 2), radius=RADIUS, material="m")],
            sources=[wave([np.cos(angle), np.sin(angle)], polarization, PULSE)],
            monitors=[parfdtd.FarField(name="far", frequencies=[FREQUENCY], phi=np.degrees(angle) + ANGLES)],
        )["far"]
        errors.append(error(far.rcs[0], LayeredCylinder([RADIUS], [material], FREQUENCY, mode).rcs(ANGLES)))
    assert errors[-1] < 2e-3
    assert order(errors) > 1.5


@pytest.mark.parametrize("boundary", [{}, {"y": "periodic"}, {"y_min": "pmc"}, {"y_min": "pec"}])
def test_no_power_is_lost_in_a_box_that_cuts_a_lossless_rod(boundary):
    """Its permittivity and its permeability both have sites, and it lies across the lower face.

    The fields' stored parts alone are 2% out. A little is left, since a site on a side moves power across it.
    """
    box = {"frequencies": [FREQUENCY], "min": [-0.0043, -INF], "max": [0.0152, 0.0007]}
    result = solve(
        grid=grid(2e-3, 0.03, (-0.014, 0.014), precision="double"),
        boundary=boundary,
        time={"stop": 20 / FREQUENCY},
        materials={"m": {"permittivity": 3, "permeability": 2}},
        objects=[parfdtd.Cylinder(center=[0.0003, -0.0061 if boundary else -0.0021], radius=RADIUS, material="m")],
        sources=[current([-0.021, 0.003], (1, 2, 1), PULSE)],
        monitors=[
            parfdtd.Flux(name="box", **box),
            parfdtd.Flux(name="side", **box | {"max": [-0.0043, 0.0007]}),
        ],
    )
    assert abs(result["box"].power.item()) < 1e-3 * abs(result["side"].power.item())


def test_a_tilted_ferrite_slab_is_reciprocal_in_three_dimensions():
    """The slab runs into the CPML and a wall."""
    points, fields = ([-0.004, 0.002, 0.0061], [0.003, -0.001, -0.0064]), ("Ex", "Ez")
    turn = {"about": [1, 2, 0], "angle": 25}
    traces = [
        solve(
            grid=grid(2e-3, 0.008, 0.006, 0.01),
            boundary={"pml_cells": 4, "z": "pec", "y_max": "pmc"},
            time={"steps": 150},
            materials={"m": {"permittivity": 5, "permeability": 2}},
            objects=[parfdtd.Box(min=[-1, -1, -0.0021], max=[1, 1, 0.0013], material="m", rotate=turn)],
            sources=[current(points[n], np.eye(3)[2 * n], parfdtd.Ricker(frequency=8e9))],
            monitors=[parfdtd.Probe(name="p", position=points[1 - n])],
        )["p"][fields[1 - n]]
        for n in range(2)
    ]
    assert error(*traces) < 1e-4
