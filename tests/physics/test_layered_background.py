"""Plane waves on endless layers, and far fields over them."""

import numpy as np
import pytest
from running import INF, current, error, grid, order, solve, wave
from validation.ground import FREQUENCY, buried, buried_error, cracked, dipole_error, monostatic_error, stack_error
from validation.stacks import CELL, MATERIALS, aim, leak, plate, slab, stacks

import parfdtd
from parfdtd.constants import C0, ETA0
from parfdtd.discretize.media.high_order.corrections import Corrections
from parfdtd.discretize.plan import make_plan
from parfdtd.parallel.partition import Block

STACKS = stacks(2)
GRADED = [
    {"axis": "x", "min": -0.004, "max": 0.006, "spacing": 0.003},
    {"axis": "y", "min": -0.006, "max": 0.006, "spacing": 0.003},
]
ALL_AROUND = parfdtd.FarField(name="far", frequencies=[FREQUENCY], phi=np.arange(0.5, 360, 1))


def model(objects, sources=None, **keys):
    keys = {"grid": grid(CELL, 0.04, 0.04), "time": {"stop": 4e-9}, "materials": MATERIALS} | keys
    sources = [wave(*aim(2, 50, "sp"))] if sources is None else sources
    return parfdtd.Model(objects=objects, sources=sources, **keys)


@pytest.mark.parametrize("name", STACKS)
def test_only_rounding_leaks(name):
    assert leak(STACKS[name], np.random.default_rng(len(name)).uniform(35, 80)) < -90


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("film", {"dimensions": 3}),
        ("film", {"cells": {"order": 8}}),
        ("foil", {"cells": {"refine": GRADED}}),
        ("foil", {"boundary": {"x_max": "pmc"}, "source": {"min": [-0.02, -0.04], "max": [1, 0.03]}}),
        ("layers", {"boundary": {"y_min": "pec"}, "source": {"min": [-0.02, -1], "max": [0.02, 0.03]}}),
        ("soil", {"source": {"waveform": parfdtd.Gaussian(width=2e-10)}, "stop": 3e-8}),
    ],
)
def test_nor_more_on_any_grid_or_long_after_a_pulse_with_a_static_part(name, keys):
    assert leak(stacks(keys.get("dimensions", 2))[name], 63, **keys) < -100


def test_the_total_field_converges_to_the_transfer_matrix_as_the_square_of_the_cell():
    errors = [stack_error(2, 71, cell) for cell in (0.004, 0.002)]
    assert errors[-1] < 0.005
    assert order(errors) > 1.8


def test_a_wave_from_glass_tunnels_beyond_the_critical_angle():
    assert stack_error(2, 47, 0.002, ("glass", "vacuum", "ferrite", "vacuum")) < 0.005


def test_a_buried_cylinder_scatters_as_sommerfelds_integrals_say():
    (coarse, coarse_field), (_, fine_field) = (buried_error(cell, "pec") for cell in (0.005, 0.0025))
    assert coarse < 0.3
    assert order([coarse_field, fine_field]) > 1.5


def test_a_radar_needs_few_runs_for_many_angles_above_it():
    worst, _, runs = monostatic_error(0.005, "pec", np.arange(20, 61, 5.0))
    assert worst < 0.3
    assert runs <= 8


def test_a_dipole_over_lossy_ground_has_fresnels_pattern():
    pattern, field = dipole_error(0.008)
    assert pattern < 0.2
    assert field < 0.015


def test_a_line_current_on_glass_sends_all_its_power_far_and_most_of_it_downward():
    """Its far field is the transmitted one: 2 n cos / (n cos + the other side's), times that of its own medium."""
    feed = parfdtd.Phasor(name="feed", frequencies=[FREQUENCY], points=[[0, 0]])
    result = solve(model([slab(2, -INF, 0, "glass")], [current([0, 0])], monitors=[ALL_AROUND, feed]))
    far = result["far"]
    phi = np.radians(ALL_AROUND.phi)
    own, other = np.where(np.sin(phi) > 0, [[1], [2]], [[2], [1]])
    cosine = own * abs(np.sin(phi))
    passed = 2 * cosine / (cosine + np.sqrt(other**2 - (own * np.cos(phi)) ** 2 + 0j).conj())
    assert error(abs(far.E_theta[0]), abs(passed) * ETA0 * np.sqrt(FREQUENCY / (4 * C0 * own))) < 0.01
    assert far.radiated_power.item() == pytest.approx(-result["feed"].Ez.item().real / 2, rel=0.01)
    assert far.directivity.mean() == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(
    "objects",
    [cracked(CELL)["objects"], [*STACKS["film"], parfdtd.Cylinder(center=[0, 0], radius=0.008, material="glass")]],
)
def test_the_far_field_is_the_same_wherever_the_surface_cuts_the_layers(objects):
    boxes = {}, {"min": [-0.035, -0.04], "max": [0.04, 0.03]}
    keys = {"monitors": [ALL_AROUND], "time": {"stop": 3e-8}}  # until the coat has stopped ringing
    near, far = (solve(model(objects, [wave(*aim(2, 50, "p"), **box)], **keys))["far"] for box in boxes)
    assert error(near.E_phi, far.E_phi) < 1e-3


@pytest.mark.parametrize(
    ("objects", "keys", "reason"),
    [
        (STACKS["soil"], {"sources": [wave([1, 0])]}, "runs along the endless objects"),
        (STACKS["soil"], {"sources": [wave([1, 1])]}, "half-space of 'soil'"),
        ([*STACKS["soil"], parfdtd.Box(min=[0, -0.01], max=[INF, 0.01], material="air")], {}, "only flat, parallel"),
        (
            STACKS["soil"],
            {"sources": [], "monitors": [parfdtd.Monostatic(name="m", frequencies=[1e9], phi=[90, 180])]},
            "nothing in the grid scatters",
        ),
        (
            cracked(CELL)["objects"],
            {"sources": [], "monitors": [parfdtd.Monostatic(name="m", frequencies=[1e9], phi=[90, 180])]},
            "level with the endless layers",
        ),
        (
            [plate(3, 0, ("card", 1e-4))],
            {
                "grid": grid(CELL, 0.02, 0.02, 0.02),
                "sources": [current([0, 0, 0.01])],
                "monitors": [parfdtd.FarPulse(name="f", directions=[[0, 0]])],
            },
            'use a "far_field"',
        ),
    ],
)
def test_what_has_no_meaning_over_layers_is_refused(objects, keys, reason):
    with pytest.raises(parfdtd.InputError, match=reason):
        parfdtd.survey(model(objects, **keys))


@pytest.mark.parametrize(("conductivity", "warns"), [(0.003, False), (0.03, True)])
def test_at_order_4_a_hollow_in_conducting_ground_is_right_or_named(conductivity, warns):
    keys = buried(CELL, "air", order=4) | {"materials": {"soil": {"permittivity": 6, "conductivity": conductivity}}}
    plan = make_plan(parfdtd.Model(**keys, time={"stop": 1e-9}, sources=[current([0, 0], (1, 0, 1))]))
    assert ("a curved conducting surface" in [own.kind for own in plan.diagnostics.warnings]) == warns
    [couplings] = Corrections(plan.media).tensor_couplings(Block((0, 0, 0), plan.mesh.shape))
    assert len(couplings.sites) > 100  # E along the hollow takes none of them away


@pytest.mark.parametrize(("angle", "warns"), [(25, False), (50, True)])
def test_a_static_part_beyond_the_critical_angle_draws_a_warning(angle, warns):
    source = wave(*aim(2, angle, "s"), parfdtd.Gaussian(width=2e-10))
    survey = parfdtd.survey(model(STACKS["from glass"], [source]))
    assert any("beyond the critical angle" in warning for warning in survey.warnings) == warns
    assert any("arrives through 'glass'" in note for note in survey.notes)
