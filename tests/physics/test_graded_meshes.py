"""Cells that vary in size."""

import numpy as np
import pytest
from running import INF, current, error, grid, order, probes, solve, wave
from validation.core import vector

import parfdtd
from parfdtd import Material
from parfdtd.constants import C0
from parfdtd.discretize.plan import make_plan
from parfdtd.reference import LayeredCylinder, LayerStack, synthesize

PULSE = parfdtd.Ricker(frequency=5e9)


@pytest.mark.parametrize("seed", range(20))
def test_cells_keep_to_their_stretches_and_change_gradually(seed):
    random = np.random.default_rng(seed)
    lows, lengths, spacings = random.uniform(-0.9, 0.9, 3), random.uniform(0.01, 0.3, 3), random.uniform(1e-3, 0.02, 3)
    refine = [
        {"axis": "y", "min": a, "max": a + b, "spacing": h} for a, b, h in zip(lows, lengths, spacings, strict=True)
    ]
    model = parfdtd.Model(grid=grid(0.07, 1, 1, refine=refine), time={"steps": 1}, sources=[current([0, 0])])
    x, y = make_plan(model).mesh.lines
    widths = np.diff(y.inner)
    assert x.uniform
    assert (y.inner[0], y.inner[-1]) == (-1, 1)
    assert widths.max() <= 0.07 * (1 + 1e-9)
    assert widths.min() > 0.5 * spacings.min()
    assert np.exp(abs(np.diff(np.log(widths))).max()) < 1.15 / 0.75
    for stretch in refine:
        inside = (y.inner[:-1] >= stretch["min"]) & (y.inner[1:] <= stretch["max"])
        assert (widths[inside] <= stretch["spacing"] * (1 + 1e-6)).all()


def test_a_lone_stretch_has_exactly_its_cells():
    refine = [{"min": -0.1, "max": 0.2, "spacing": 0.01}]
    nodes = (
        make_plan(parfdtd.Model(grid=grid(0.1, 1, refine=refine), time={"steps": 1}, sources=[current([0])]))
        .mesh.lines[0]
        .nodes
    )
    assert nodes[(nodes > -0.1001) & (nodes < 0.2001)] == pytest.approx(np.linspace(-0.1, 0.2, 31), abs=1e-9)


def test_each_layer_has_its_own_cells_so_that_a_slow_medium_takes_few_steps():
    muscle, pulse = Material(permittivity=2e5, debye=[{"delta": 2.35e6, "tau": 12.5e-6}]), parfdtd.Gaussian(width=1e-6)
    depths, errors = np.array([0, 0.1, 0.3]), []
    for cells in 20, 40, 80:
        result = solve(
            grid={"x": (-100, 1), "cells_per_wavelength": cells},
            time={"stop": 1e-5},
            materials={"m": muscle},
            objects=[parfdtd.Box(min=[0], max=[INF], material="m")],
            sources=[wave([1], waveform=pulse)],
            monitors=probes(*depths[:, None]),
        )
        exact = synthesize(lambda f: LayerStack([], [1, muscle], f).fields(depths)[0], pulse, result["p0"].time.values)
        errors.append(error(np.transpose([result[f"p{n}"].Ez for n in range(3)]), exact))
    assert result["attrs"]["steps"] < 3000
    assert errors[1] < 1e-3
    assert order(errors) > 1.7


@pytest.mark.parametrize("direction", [(1, 0, 0), (-1, 0, 0), (0, 3, 4)])
def test_an_empty_box_on_a_graded_axis_does_not_leak(direction):
    direction, polarization = np.array(direction) / np.linalg.norm(direction), (0, 0.8, -0.6)
    result = solve(
        grid=grid(1e-3, 0.016, 0.008, 0.008, refine=[{"min": 0, "max": 0.004, "spacing": 4e-4}]),
        time={"stop": 4e-10},
        sources=[wave(direction, polarization, PULSE, min=[-0.01, -0.004, -0.004], max=[0.01, 0.004, 0.004])],
        monitors=probes([0.003, 0, 0.001], [0.014, 0, 0], [-0.014, 0, 0], [0.002, 0.007, 0], fields=["Ey"]),
    )
    assert error(result["p0"].Ey, 0.8 * PULSE(result["p0"].time.values - direction @ [0.003, 0, 0.001] / C0)) < 2e-3
    assert max(abs(result[name].Ey).max() for name in ("p1", "p2", "p3")) < 1e-4


@pytest.mark.parametrize(
    ("order", "dimensions", "ground"), [(2, 2, None), (2, 3, None), (2, 2, "pec"), (4, 2, None), (8, 2, "pmc")]
)
def test_an_oblique_wave_crosses_graded_axes_without_leaking(order, dimensions, ground):
    random = np.random.default_rng(10 * order + dimensions)
    direction = random.normal(size=3) * (np.arange(3) < dimensions)
    direction[1] = -abs(direction[1])
    polarization = np.cross(direction, random.normal(size=3))
    direction, polarization = (own / np.linalg.norm(own) for own in (direction, polarization))
    lower, point = np.full(dimensions, -0.004), random.uniform(-0.002, 0.002, dimensions)
    lower[1] = -0.008 if ground else lower[1]
    refine = [{"axis": axis, "min": -0.002, "max": 0.001 * n, "spacing": 5e-4} for n, axis in enumerate("xy")]
    result = solve(
        grid=grid(1e-3, *[0.008] * dimensions, order=order, refine=refine),
        boundary={"pml_cells": 6} | ({"y_min": ground} if ground else {}),
        time={"stop": 3e-10},
        sources=[wave(direction, polarization, PULSE, min=lower, max=[0.004] * dimensions)],
        monitors=probes(point, *0.007 * np.eye(dimensions), -0.007 * np.eye(dimensions)[0]),
    )
    time = result["p0"].time.values
    exact = np.outer(polarization, PULSE(time - direction[:dimensions] @ point / C0))
    if ground:
        image = point * [1, -1] - [0, 0.016]
        reflected = polarization * [1, -1, 1] * (1 if ground == "pmc" else -1)
        exact += np.outer(reflected, PULSE(time - direction[:2] @ image / C0))
    assert error(vector(result["p0"], "E"), exact) < 5e-3
    assert max(abs(vector(result[f"p{n}"], "E")).max() for n in range(1, dimensions + 2)) < 1e-5


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("order", [2, 4, 8])
def test_the_grading_of_an_empty_open_box_sends_nothing_back(order, sense):
    pulse = parfdtd.Ricker(frequency=C0 / 0.025)
    lower, upper = sorted([-0.02 * sense, 0.03 * sense])
    result = solve(
        grid=grid(1e-3, 0.03, order=order, refine=[{"min": 0, "max": 0.004, "spacing": 4e-4}]),
        time={"stop": 4e-10},
        sources=[wave([sense], (0, 0, 1), pulse, min=[lower], max=[upper])],
        monitors=probes([-0.027 * sense], [0.002]),
    )
    assert abs(result["p0"].Ez).max() < 2e-5
    assert error(result["p1"].Ez, pulse(result["p1"].time.values - 0.002 * sense / C0)) < 1e-2


@pytest.mark.parametrize(("mode", "polarization"), [("TM", (0, 0, 1)), ("TE", (0, 1, 0))])
@pytest.mark.parametrize("core", ["m", "pec"])
def test_near_and_far_fields_of_a_cylinder_stay_right(mode, polarization, core):
    material, points = Material(permittivity=9, conductivity=0.3), np.array([[-0.2, 0.1], [0.04, 0.01]])
    result = solve(
        grid={"x": (-0.25, 0.2), "y": (-0.2, 0.2), "cells_per_wavelength": 40},
        time={"stop": 2e-8},
        materials={"m": material},
        objects=[parfdtd.Cylinder(center=[0, 0], radius=r, material=m) for r, m in [(0.06, "m"), (0.02, core)]],
        sources=[wave([1, 0], polarization, parfdtd.Ricker(frequency=7e8))],
        monitors=[
            parfdtd.FarField(name="far", frequencies=[1e9], phi={"start": 0, "stop": 180, "count": 19}),
            parfdtd.Phasor(name="near", frequencies=[1e9], points=points),
            parfdtd.Absorption(name="heat", frequencies=[1e9]),
            parfdtd.Flux(name="box", frequencies=[1e9], min=[-0.1, -0.08], max=[0.07, 0.13]),
        ],
    )
    exact, far = LayeredCylinder([0.02, 0.06], [material if core == "m" else core, material], 1e9, mode), result["far"]
    assert result["attrs"]["cells"] < (0.45 / 0.0023) ** 2 / 2  # half those of a uniform grid as fine
    assert error(far.rcs[0], exact.rcs(far.phi.values)) < 0.015
    assert error(result["near"]["Ez" if mode == "TM" else "Ey"][0], exact.fields(points)[0] @ polarization) < 0.015
    absorbed = result["heat"].absorbed_power.item()
    assert absorbed * 2 * 376.73 == pytest.approx(exact.absorption, rel=0.015)
    assert result["box"].power.item() == pytest.approx(-absorbed, rel=1e-3)


def test_a_dipole_radiates_as_on_a_uniform_grid():
    def run(**keys):
        return solve(
            grid=grid(1e-3, 0.012, 0.012, 0.012, **keys),
            time={"stop": 4e-10, "step": 7e-13},
            sources=[current([0.0003, 0, 0.001], (1, 1, 1), PULSE)],
            monitors=probes([0.009, -0.007, 0.004]),
        )["p0"][["Ex", "Ey", "Ez"]].to_array()

    refine = [{"axis": axis, "min": -0.001, "max": 0.002, "spacing": 5e-4} for axis in "xyz"]
    assert error(run(refine=refine), run()) < 0.01


@pytest.mark.parametrize(
    ("direction", "polarization", "boundary"),
    [
        ([1, 0], (0, 0, 1), {}),
        ([-1, 0], (0, 1, 0), {}),
        ([0, -1], (1, 0, 1), {}),
        ([3, -4], (4, 3, 5), {}),
        ([-1, 0, 0], (0, 0, 1), {"y_min": "pmc", "z_min": "pec"}),
    ],
)
def test_a_weak_lossless_scatterer_extinguishes_what_it_scatters(direction, polarization, boundary):
    """In double precision, since rounding in single is 1% of so small a sphere's extinction, on any grid."""
    solid = len(direction) == 3
    refine = [{"axis": "x", "min": -0.002, "max": 0.002, "spacing": 5e-4}]
    refine += [{"axis": "y", "min": 0.001, "max": 0.003, "spacing": 6e-4}]
    shape = parfdtd.Sphere if solid else parfdtd.Cylinder
    far = solve(
        grid=grid(1e-3, 0.012, *([(0, 0.01)] * 2 if solid else [0.012]), refine=refine, precision="double"),
        boundary=boundary,
        time={"stop": 1e-9},
        materials={"foam": {"permittivity": 1.03}},
        objects=[shape(center=[7e-4, 0, 0][: len(direction)], radius=0.003, material="foam")],
        sources=[wave(direction, polarization, parfdtd.Ricker(frequency=1.2e10), amplitude=3)],
        monitors=[parfdtd.FarField(name="far", frequencies=[1e10, 1.5e10], phi=[0], theta=[90] if solid else None)],
    )["far"]
    np.testing.assert_allclose(far.extinction_cross_section, far.scattering_cross_section, rtol=5e-3)
