import re

import h5py
import numpy as np
import pytest
from validation import advice
from validation.harness import load, solve
from validation.shorthand import INF, current, grid, probes, wave

import parfdtd
from parfdtd.constants import C0
from parfdtd.discretize.plan import make_plan

WALL = advice.wall_echo().model


def estimate(model):
    return parfdtd.survey(model).dispersion_error


def warnings(model, kind="numerical dispersion"):
    return [warning for warning in parfdtd.survey(model).warnings if warning.kind == kind]


@pytest.mark.parametrize("scene", ["wall_echo", "graded_coating", "echo_from_a_wall", "cavity", "phasor_behind_a_wall"])
def test_the_estimate_is_within_a_factor_of_two(scene):
    estimated, true = getattr(advice, scene)().errors()
    assert true > 0.05
    assert 0.5 < estimated / true < 2


def test_a_higher_order_is_advised_and_is_estimated_too():
    advised = advice.wall_echo().advised()
    assert advised.model.grid.order > 2
    estimated, true = advised.errors()
    assert true < 0.01
    assert 0.5 < estimated / true < 2


def test_the_advice_works_as_it_is_printed():
    """With faces that keep it to order 2, and a step and a count that suit only the old cells."""
    trial = advice.debye_plate()
    model = trial.model.replace(boundary={"all": "mur"}, time={"step": 0.02 / C0, "steps": 1170})
    (warning,) = warnings(model)
    assert "order =" not in warning and "remove time.step" in warning and warning.place == "monitors[0]"
    spacing, stop = re.findall(r'(?:spacing|stop) = "(.*?)"', warning)
    followed = model.replace(grid=model.grid.replace(spacing=spacing), time={"stop": stop})
    assert trial.error(solve(followed)) < 0.01
    before, after = parfdtd.survey(model), parfdtd.survey(followed)
    assert not after.warnings
    updates = float(re.search(r"([\d.]+) times the cell updates", warning)[1])
    assert after.cells * after.steps / (before.cells * before.steps) == pytest.approx(updates, rel=0.1)


def test_advised_cells_leave_the_walls_in_place():
    model = advice.cavity().model.replace(time={"stop": 1e5 / C0})
    (spacing,) = re.findall(r'spacing = "(.*?)"', warnings(model)[0])
    assert not parfdtd.survey(model.replace(grid=model.grid.replace(order=8, spacing=spacing))).warnings


def test_the_remedy_for_coarse_cells_cures_the_dispersion_too():
    model = WALL.replace(grid=WALL.grid.replace(spacing=0.03))
    (coarse,), (dispersed,) = warnings(model, "few cells per wavelength"), warnings(model)
    assert coarse.partition(" set ")[2] == dispersed.partition(" set ")[2] != ""
    assert not warnings(model.replace(grid=model.grid.replace(order=8, spacing=0.04)), "few cells per wavelength")


def test_an_echo_counts_only_if_it_is_recorded():
    assert warnings(WALL)
    assert not warnings(WALL.replace(time={"stop": 45 / C0}))
    assert not warnings(WALL.replace(materials={"m0": {"permittivity": 2.34, "conductivity": 0.002}}))
    assert "error from numerical dispersion: about" in str(parfdtd.survey(WALL))


@pytest.mark.parametrize("waveform", [parfdtd.Ramp(rise=0.4 / C0), parfdtd.Emp(alpha=C0 / 20, beta=5 * C0)])
def test_a_steep_edge_on_a_long_tail_is_no_cause_for_alarm(waveform):
    keys, exact = advice._layers([6], [advice.PLASTIC, "vacuum"], 7)
    keys["sources"] = [wave([1], waveform=waveform)]
    model = parfdtd.Model(grid=grid(1 / 64, (-1, 8)), time={"stop": 25 / C0}, **keys)
    trace = solve(model)["p0"].Ez
    true = advice._l2(trace.values, advice.synthesize(exact, waveform, trace.time.values))
    assert 0.5 < estimate(model) / true < 2
    assert not warnings(model)


def test_a_diagonal_path_has_almost_no_error():
    along, diagonal = (estimate(advice.line_current(*end).model) for end in ((14, 0), (10, 10)))
    assert diagonal < along / 20


def test_a_phase_that_is_common_to_a_far_field_does_not_count():
    keys = {
        "grid": grid(0.05, (-1, 30), 1),
        "time": {"stop": 80 / C0},
        "sources": [current([0, 0], waveform=advice.PULSE)],
    }
    assert warnings(parfdtd.Model(monitors=[parfdtd.Phasor(name="p", frequencies=[C0], points=[[29, 0]])], **keys))
    assert not warnings(parfdtd.Model(monitors=[parfdtd.FarField(name="f", frequencies=[C0], phi=[0, 180])], **keys))


def test_a_snapshot_sees_only_the_way_that_the_wave_has_come():
    def at(distance):
        monitors = [parfdtd.Snapshot(name="s", times=[distance / C0])]
        return estimate(WALL.replace(monitors=monitors, objects=[parfdtd.Box(min=[0], max=[INF], material="m0")]))

    assert at(4) == pytest.approx(2 * at(2), rel=0.05)


def test_a_hollow_imported_shape_is_not_taken_for_its_box(tmp_path):
    labels = np.ones((64, 64), int)
    labels[4:-4, 4:-4] = 0
    with h5py.File(tmp_path / "shell.h5", "w") as file:
        file["labels"] = labels
    shell = parfdtd.Voxels(file=tmp_path / "shell.h5", dataset="labels", min=[0, 0], size=0.125, labels={1: "glass"})
    boxes = [
        parfdtd.Box(min=[0, 0], max=[8, 8], material="glass"),
        parfdtd.Box(min=[0.5] * 2, max=[7.5] * 2, material="air"),
    ]
    keys = {"grid": grid(1 / 128, (-1, 9), (-1, 9)), "time": {"stop": 13 / C0}, "monitors": probes([8.5, 4])}
    keys |= {"materials": {"glass": {"permittivity": 6}}, "sources": [current([-0.5, 4], waveform=advice.PULSE)]}
    hollow, expected, solid = (
        estimate(parfdtd.Model(objects=objects, **keys)) for objects in ([shell], boxes, boxes[:1])
    )
    assert hollow == pytest.approx(expected, rel=0.05)
    assert hollow != pytest.approx(solid, rel=0.2)


def test_the_inspection_example_warns_at_order_2_and_accurate_examples_do_not():
    model = load("thz/inspection_2d")
    assert make_plan(model.replace(grid=model.grid.replace(order=2))).dispersion.error > 0.3
    for name in "dispersive/layers_emp", "scattering/sphere", "thin/cracked_panel":
        assert not warnings(load(name))


@pytest.mark.parametrize(("conductivity", "warned"), [(0.0, False), (0.1, True)])
def test_a_lossy_surface_needs_as_many_cells_at_order_8_as_at_order_2(conductivity, warned):
    model = parfdtd.Model(
        grid={"x": (-0.2, 0.2), "cells_per_wavelength": 7, "order": 8},
        time={"stop": 2e-9},
        materials={"ground": {"permittivity": 3, "conductivity": conductivity}},
        objects=[parfdtd.Box(min=[0], max=[1], material="ground")],
        sources=[parfdtd.Current(position=[-0.1], polarization=[0, 0, 1], waveform=parfdtd.Ricker(frequency=1e9))],
    )
    assert ["so lossy a material needs 10" in warning for warning in parfdtd.survey(model).warnings] == [True] * warned
