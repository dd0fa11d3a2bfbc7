"""Sheets, coatings and cracks on cells of a twentieth of a wavelength, which is 1 m."""

import numpy as np
import pytest
from running import INF, error, grid, order, solve, wave
from validation import thin
from validation.harness import decibels, load
from validation.terahertz import delamination_error
from validation.thin import LOSSY, PLAIN, PULSE

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import LayerStack
from parfdtd.schema.units import listed

FERRITE = parfdtd.Material(permittivity=2, permeability=3, conductivity=0.01)
DEBYE = parfdtd.Material(permittivity=2, debye=[{"delta": 4, "tau": 5e-10}])


@pytest.mark.parametrize("coated", [False, True])
@pytest.mark.parametrize(
    "layers", [[(PLAIN, 0.025)], [(LOSSY, 0.025)], [(DEBYE, 0.02)], [(FERRITE, 0.01)], [(LOSSY, 0.01), (DEBYE, 0.012)]]
)
def test_reflection_is_the_transfer_matrix_s(layers, coated):
    for position in [0.014] if coated else [0, 0.014, 0.025]:
        assert thin.reflection_error(layers, coated, position) < 0.02


def near_field(shape, spacing, point, material=LOSSY):
    monitor = parfdtd.Phasor(name="p", frequencies=[C0], points=[[point]])
    keys = {"materials": {"m": material}, "sources": [wave([1], waveform=PULSE)], "monitors": [monitor]}
    return solve(grid=grid(spacing, 0.4), time={"stop": 5e-8}, objects=listed(shape), **keys)["p"].Ez.item()


def test_a_thin_sheet_converges_at_second_order():
    sheet = parfdtd.Sheet(min=[0], max=[0], layers=[{"material": "m", "thickness": 0.002}])
    exact = LayerStack([0.002], [1, LOSSY, 1], C0).fields(np.array([-0.199]))[0].item() * np.exp(0.002j * np.pi)
    assert order([abs(near_field(sheet, h, -0.2) - exact) for h in (0.1, 0.05, 0.025)]) > 1.8


@pytest.mark.parametrize("part", [0.9999, 1.0001])
def test_a_coating_is_right_on_both_sides_of_being_resolved(part):
    """The thinner one's displaced conductor is within a hair of a node."""
    depth = 0.025 * part
    coating = parfdtd.Coating(min=[0], max=[0], side="-x", layers=[{"material": "m", "thickness": depth}])
    exact = LayerStack([depth], [1, LOSSY, "pec"], C0).fields(np.array([depth - 0.2]))[0].item()
    assert abs(near_field(coating, 0.025, -0.2) - exact * np.exp(2j * np.pi * depth)) < 0.01


@pytest.mark.parametrize(("cells", "limit"), [(1, 0.01), (2, 1e-3)])
def test_there_is_no_jump_from_a_thin_sheet_to_a_resolved_one(cells, limit):
    """At one cell a film gives way to shares, and may differ from those by half the error that either is allowed."""
    sheets = [
        parfdtd.Sheet(min=[0], max=[0], layers=[{"material": "m", "thickness": 0.025 * cells * part}])
        for part in (0.9999, 1.0001)
    ]
    assert abs(np.subtract(*(near_field(sheet, 0.025, -0.2) for sheet in sheets))) < limit


@pytest.mark.parametrize("height", [0.005, 0.02, 0.035])
def test_the_field_in_and_on_a_coating_is_the_local_one(height):
    coating = parfdtd.Coating(min=[0], max=[0], side="-x", layers=[{"material": "m", "thickness": 0.02}])
    exact = LayerStack([0.02], [1, LOSSY, "pec"], C0).fields(np.array([0.02 - height]))[0].item()
    assert error(near_field(coating, 0.05, -height), exact * np.exp(0.04j * np.pi)) < 0.02


@pytest.mark.parametrize(("mode", "null_limit"), [("TM", 3), ("TE", 10)])
@pytest.mark.parametrize("material", [PLAIN, LOSSY, "pec"])
def test_strips_scatter_as_the_method_of_moments_says(material, mode, null_limit):
    """Between grid lines, the manual allows a null to be 10 dB out."""
    found = thin.strip_errors(material, 2, mode, 315, (0.017, 0 if material == "pec" else 0.011))
    assert found.pattern < 0.5
    assert found.null < null_limit
    assert found.null_field < 1


@pytest.mark.parametrize("material", [PLAIN, LOSSY])
def test_a_strip_on_grid_lines_has_its_te_nulls_within_3_db(material):
    assert 0 < thin.strip_errors(material, 2, "TE", 315, (0, 0)).null < 3


@pytest.mark.parametrize(("width", "limit"), [(0, 0.02), (0.01, 0.02), (0.03, 0.05)])
def test_the_field_across_a_crack_is_the_converged_one(width, limit):
    converged = thin.intervals(thin.cracked_by_fem(width, elements_per_wavelength=24))
    assert thin.intervals(thin.cracked(width)) == pytest.approx(converged, rel=limit)


def test_a_lossy_crack_between_grid_lines_radiates_as_a_resolved_one():
    def far(spacing, *cracks):
        model = thin.lit_from(thin.altered(load("thin/cracked_strip"), spacing, cracks=cracks, paint=LOSSY), 315)
        return solve(model.replace(monitors=model.monitors[:1]))["rcs"].E_phi

    coarse, fine = (far(h, {"center": [0.115, 0], "width": 0.03}) - far(h) for h in (0.05, 0.005))
    assert np.linalg.norm(coarse - fine) < 0.1 * np.linalg.norm(fine)


def test_a_probe_on_a_crack_has_the_spectrum_of_a_phasor_there():
    model, point = thin.lit_from(load("thin/cracked_strip"), 315), [0.002, 0.02]
    monitors = [parfdtd.Probe(name="t", position=point), parfdtd.Phasor(name="f", frequencies=[C0], points=[point])]
    result = solve(model.replace(monitors=monitors))
    turn = np.exp(-2j * np.pi * C0 * result["t"].time.values)
    for name in model.fields:
        assert error(result["t"][name].values @ turn / (PULSE(result["t"].time) @ turn), result["f"][name]) < 0.01


@pytest.mark.parametrize("normal", range(3))
@pytest.mark.parametrize("turn", [1, 2])
def test_an_endless_crack_in_3d_is_that_of_2d(normal, turn):
    def field(arrange, names, crack):
        coating = parfdtd.Coating(
            min=arrange(-INF, 0, -INF),
            max=arrange(INF, 0, INF),
            side=f"-{names[1]}",
            layers=[{"material": "m", "thickness": 0.02}],
            cracks=[{"center": arrange(0.013, 0, 0), "width": 0.01, "depth": 0.015, **crack}],
        )
        points = [arrange(x, -0.02, 0) for x in (0.013, 0.03, -0.1)]
        return solve(
            grid=grid(0.05, *arrange(0.2, (-0.3, 0.1), 0.05)),
            boundary=dict.fromkeys(names[::2], "periodic"),
            time={"stop": 3e-8, "step": 9e-11},
            materials={"m": LOSSY},
            objects=[coating],
            sources=[wave(arrange(0, 1, 0), [int(name == names[0]) for name in "xyz"], PULSE)],
            monitors=[parfdtd.Phasor(name="p", frequencies=[C0], points=points)],
        )["p"][f"E{names[0]}"]

    axes = [(normal + turn) % 3, normal, (normal - turn) % 3]
    names = "".join("xyz"[axis] for axis in axes)
    solid = field(lambda *parts: [parts[axes.index(axis)] for axis in range(3)], names, {"along": names[2]})
    assert error(solid, field(lambda *parts: list(parts[:2]), "xy", {})) < 2e-3


@pytest.mark.parametrize("shape", ["sheet", "box"])
def test_a_delamination_between_nodes_gives_its_echo(shape):
    assert delamination_error(1.52e-3, shape, 44.1e-6) < 3


def test_a_coated_plate_shields_its_far_side():
    coating = parfdtd.Coating(min=[0], max=[0], side="-x", layers=[{"material": "m", "thickness": 0.02}])
    assert abs(near_field(coating, 0.05, 0.01)) < 1e-6


def test_a_coated_strip_scatters_as_a_resolved_one():
    coarse, fine = (solve(thin.altered(load("thin/coated_strip"), h))["rcs"].rcs for h in (0.05, 0.00625))
    assert decibels(coarse, fine, 25) < 0.5


@pytest.mark.parametrize("seed", range(6))
def test_random_thin_features_are_stable_at_the_full_step(seed):
    assert thin.growth(100 + seed, 20_000) < 2


@pytest.mark.parametrize(
    ("changes", "remark"),
    [
        ({}, "a surface impedance stands for 'paint'"),
        ({"spacing": 0.01}, "is resolved by the grid"),
        ({"paint": {"permittivity": 140}}, "leaves its reflection out by"),
        ({"cracks": [{"center": [x, 0], "width": 0.01} for x in (0, 0.015)]}, "closer than the layers are thick"),
    ],
)
def test_check_says_which_model_applies_and_what_is_doubtful(changes, remark):
    assert remark in str(parfdtd.survey(thin.altered(load("thin/cracked_strip"), **changes)))


@pytest.mark.parametrize(
    ("crack", "message"),
    [
        ({"center": [0, 0.02]}, "must be on the conductor"),
        ({"center": [3, 0]}, "off the plate"),
        ({"depth": 0.03}, "only 20 mm thick"),
        ({"along": "x"}, "in 2D along z"),
        ({"material": "paitn"}, "did you mean 'paint'"),
    ],
)
def test_an_impossible_crack_is_refused(crack, message):
    with pytest.raises(parfdtd.InputError, match=message):
        thin.altered(load("thin/cracked_strip"), cracks=[{"center": [0, 0], "width": 0.01, **crack}])


@pytest.mark.parametrize("ohms", [1, 10, 100, 377])
def test_a_resistive_sheet_between_nodes_transmits_what_it_should(ohms):
    film = parfdtd.Material(conductivity=1 / (ohms * 1e-5))
    sheet = parfdtd.Sheet(min=[0.024], max=[0.024], layers=[{"material": "m", "thickness": 1e-5}])
    assert error(abs(near_field(sheet, 0.05, 0.2, film)), 1 / (1 + 188.37 / ohms)) < 0.03


def test_a_probe_just_behind_a_coated_plate_between_nodes_is_shielded():
    coating = parfdtd.Coating(min=[-0.02], max=[-0.02], side="-x", layers=[{"material": "m", "thickness": 0.01}])
    assert abs(near_field(coating, 0.05, -0.015)) < 1e-6


def test_a_later_film_covers_an_earlier_one():
    films = [parfdtd.Box(min=[0.005], max=[0.02], material=name) for name in ("m", "air")]
    assert abs(abs(near_field(films, 0.05, -0.2)) - 1) < 1e-3


@pytest.mark.parametrize("paint", [PLAIN, LOSSY])
def test_normal_e_in_a_wide_crack_is_continuous_with_that_above_it(paint):
    model = thin.lit_from(load("thin/cracked_strip"), 330)
    model = thin.altered(model, paint=paint, cracks=[{"center": [0, 0], "width": 0.5}])
    monitor = parfdtd.Phasor(name="p", frequencies=[C0], points=[[0, 0.01], [0, 0.051]])
    inside, above = solve(model.replace(monitors=[monitor]))["p"].Ey.values[0]
    assert error(inside, above) < 0.06
    assert error(inside, 1.63 + 0.47j) < 0.04  # by finite elements, for either paint to within 1%
