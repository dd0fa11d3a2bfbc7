"""Plasmas and negative-index materials that run into the absorbing layer."""

import numpy as np
import pytest
from running import INF, advance, bare_solver, current, error, grid, probes, solve

import parfdtd
from parfdtd.constants import C0, MU0
from parfdtd.discretize.plan import make_plan

PULSE = parfdtd.Ricker(frequency=1.5e9)
POLES = [{"plasma_frequency": 3e9, "damping": 5e7}]
PLASMA = parfdtd.Material(drude=[{"plasma_frequency": 3e9}])
NEGATIVE = parfdtd.Material(drude=POLES, magnetic_drude=POLES)
RINGS = parfdtd.Material(drude=POLES, magnetic_lorentz=[{"delta": 1, "frequency": 1.5e9, "damping": 1e7}])


def slab(low, high, dimensions=2):
    return parfdtd.Box(min=[-INF, low, -INF][:dimensions], max=[INF, high, INF][:dimensions], material="m")


def keys(material, objects, polarization=(1, 1, 1), bounds=(0.03, 0.05), **more):
    return {
        "grid": grid(5e-3, *bounds),
        "time": {"steps": 1},
        "materials": {"m": material},
        "objects": objects,
        "sources": [current([0.01, 0.012, 0][: len(bounds)], polarization, PULSE)],
    } | more


@pytest.mark.parametrize(
    "model",
    [
        keys(NEGATIVE, [slab(-0.0213, 0.001)]),
        keys(RINGS, [slab(-INF, 0.001)]),
        keys(NEGATIVE, [slab(-INF, INF)]),
        keys(NEGATIVE, [parfdtd.Box(min=[0], max=[INF], material="m")], (0, 0, 1), [0.05]),
        keys({"drude": POLES}, [slab(-INF, 0.005), slab(0.018, INF)]),
        keys(PLASMA, [parfdtd.Cylinder(center=[0.04, -0.03], radius=0.04, material="m")]),
        keys({"magnetic_drude": PLASMA.drude}, [slab(-0.0213, 0.001)], (0, 0, 1)),
        keys(PLASMA, [slab(-0.008, 0.001, 3)], bounds=(0.015, 0.025, 0.01), boundary={"pml_cells": 6}),
    ],
)
def test_the_fields_die_away(model):
    _, solver = bare_solver(**model)
    advance(solver, 1, 100)
    driven = abs(solver.stepper.values).max()
    advance(solver, 101, 8000)
    assert abs(solver.stepper.values).max() < 0.1 * driven


def test_a_line_current_over_a_negative_slab_has_the_field_of_the_plane_wave_integral():
    frequency, depth, height, (x, y) = 1.5e9, 0.06, 0.02, (0.03, -0.08)
    result = solve(
        grid=grid(2.5e-3, 0.15, (-0.1, 0.04)),
        time={"stop": 4e-8},
        materials={"m": NEGATIVE},
        objects=[slab(-depth, 0)],
        sources=[current([0, height], waveform=PULSE)],
        monitors=[parfdtd.Phasor(name="p", frequencies=[frequency], points=[[x, y]])],
    )
    k, index = 2 * np.pi * frequency / C0, NEGATIVE.complex_permittivity(frequency)
    # kx = k sin(angle), along the real angles and then the evanescent ones.
    steps = (np.arange(20_000) + 0.5) / 20_000
    angle, weight = np.append(np.pi / 2 * steps, np.pi / 2 + 4j * steps), np.repeat([np.pi / 2, 4j], len(steps))
    kx, ky = k * np.sin(angle), k * np.cos(angle)
    inside = np.sqrt((index * k) ** 2 - kx**2)
    ratio = inside / (index * ky)
    passed = 1 / (np.cos(inside * depth) + 0.5j * (ratio + 1 / ratio) * np.sin(inside * depth))
    waves = passed * np.exp(-1j * ky * (height - y - depth)) * np.cos(kx * x)
    assert error(result["p"].Ez.item(), -frequency * MU0 * (waves * weight).sum() / len(steps)) < 0.03


@pytest.mark.parametrize("ranks", ["one", pytest.param("all", marks=pytest.mark.mpi)])
def test_the_warning_names_the_object_and_the_faces_and_its_remedy_works(ranks, shared_path):
    def run(width, cells):
        given = {"boundary": {"pml_cells": cells}, "time": {"stop": 3e-9}, "monitors": probes([0.07, -0.02])}
        model = parfdtd.Model(**keys(PLASMA, [slab(-0.04, 0)], bounds=(width, 0.08), **given))
        outcome = parfdtd.simulate(model, shared_path / f"{width}_{cells}.h5")
        assert "objects[0] runs into the absorbing layer at x_min, x_max" in outcome.warnings[0]
        with parfdtd.open(outcome.path) as result:
            return np.array([result["p0"].Ex, result["p0"].Ey])

    wide = run(0.55, 10)
    echo = error(run(0.1, 10), wide)
    assert echo < 0.1
    assert error(run(0.1, 40), wide) < echo / 3


@pytest.mark.parametrize(
    "model",
    [
        keys({"drude": [{"plasma_frequency": 2e15, "damping": 1e13}]}, [slab(-0.02, 0)]),
        keys({"library": "muscle"}, [slab(-INF, 0)]),
        keys({"permittivity": 2, "lorentz": [{"delta": 3, "frequency": 2e9, "damping": 1e9}]}, [slab(-0.02, 0)]),
        keys(PLASMA, [slab(-0.02, 0)], (0, 0, 1)),
        keys(PLASMA, [slab(-INF, INF)]),
        keys(NEGATIVE, [slab(-0.02, 0)], boundary={"x": "periodic"}),
    ],
)
def test_what_does_not_grow_keeps_the_matched_layer_and_gets_no_warning(model):
    plan, solver = bare_solver(**model)
    assert plan.damped is None
    assert "absorbing" not in str(plan.diagnostics.warnings)
    advance(solver, 1, 1000)
    early = abs(solver.stepper.values).max()
    advance(solver, 1001, 8000)
    assert abs(solver.stepper.values).max() < 2 * early


def test_backward_waves_above_the_band_get_only_a_note():
    glass = {"permittivity": 2, "lorentz": [{"delta": 1, "frequency": 1e10, "damping": 1e7}]}
    diagnostics = make_plan(parfdtd.Model(**keys(glass, [slab(-0.02, 0)]))).diagnostics
    assert "absorbing" in str(diagnostics.notes)
    assert "absorbing" not in str(diagnostics.warnings)
