"""Real metals, and thin layers on metal."""

import numpy as np
import pytest
from running import INF, current, grid, solve, wave
from validation.impedance import (
    FREQUENCY,
    MATERIALS,
    PULSE,
    WAVELENGTH,
    crack_echo,
    cracked_strip,
    field_across_crack,
    field_across_rods_crack,
    round_body,
)

import parfdtd
from parfdtd.discretize.media.impedance.poles import fitted_capacitance
from parfdtd.discretize.plan import make_plan
from parfdtd.reference import LayerStack


def test_a_steel_rod_scatters_and_absorbs_as_the_series():
    errors = round_body("TE", 0.6, "steel")
    assert errors.pattern < 0.3
    assert errors.absorption < 5
    assert not len(errors.warnings)


@pytest.mark.parametrize(("mode", "coat"), [("TE", ("lossy", 1 / 40)), ("TM", ("absorber", 1 / 78))])
def test_a_coated_rod_scatters_and_absorbs_as_the_series(mode, coat):
    errors = round_body(mode, 0.6, "pec", [coat])
    assert errors.pattern < 0.3
    assert errors.absorption < 5
    assert not len(errors.warnings)


def slab(metal, depth=INF, layers=(), **keys):
    """In 1D, with its face off the nodes."""
    return parfdtd.Model(
        grid=grid(WAVELENGTH / 20, [-0.1, 0.05], **keys),
        time={"stop": 4e-9},
        materials={**MATERIALS, "card": {"conductivity": 1e5}},
        objects=[parfdtd.Box(min=[0.0023], max=[0.0023 + depth], material=metal, layers=layers)],
        sources=[wave([1], [0, 0, 1], PULSE)],
        monitors=[parfdtd.Absorption(name="loss", frequencies=[FREQUENCY])],
    )


@pytest.mark.parametrize(("metal", "depth"), [("copper", INF), ("plasma", INF), ("copper", 5e-7)])
def test_a_flat_metal_absorbs_as_it_should(metal, depth):
    media = [1, MATERIALS[metal]] + [1] * (depth < INF)
    exact = LayerStack([depth] * (depth < INF), media, FREQUENCY)
    found = solve(slab(metal, depth))["loss"].absorptance.item()
    assert found == pytest.approx(1 - exact.reflectance, rel=0.05)


def test_only_what_is_opaque_takes_an_impedance_and_no_cells_are_spent_in_it():
    assert not make_plan(slab("card", 1e-6)).impedances.surfaces
    copper, perfect = (make_plan(slab(metal, cells_per_wavelength=20)) for metal in ("copper", "pec"))
    assert copper.mesh.shape == perfect.mesh.shape
    assert not copper.diagnostics.warnings


def test_nested_shapes_are_layers_or_draw_a_warning():
    def plan(centre):
        rods = [("lossy", centre, 0.031), ("pec", [0, 0], 0.03)]
        return make_plan(
            parfdtd.Model(
                grid=grid(5e-3, 0.05, 0.05),
                time={"steps": 1},
                materials=MATERIALS,
                objects=[parfdtd.Cylinder(material=name, center=at, radius=radius) for name, at, radius in rods],
                sources=[wave([1, 0], [0, 0, 1], PULSE)],
            )
        )

    assert plan([0, 0]).impedances.distinct[0].thickness == pytest.approx(1e-3)
    assert any("`layers`" in warning for warning in plan([3e-4, 0]).diagnostics.warnings)


def test_the_field_across_a_crack_in_a_turned_strip():
    assert field_across_crack(0.01, 0.66) < 3


def test_the_field_at_a_wide_crack_in_absorber_is_that_of_finite_elements():
    assert field_across_rods_crack(("absorber", 1 / 78), 0.03, 3.3) < 5


def cracked_plan(paint, angle=0.5, sources=None, monitors=None, **crack):
    strip, own = cracked_strip(0.01, angle)
    layers = [{"material": paint, "thickness": WAVELENGTH / 50}]
    return make_plan(
        parfdtd.Model(
            grid=grid(WAVELENGTH / 20, 0.08, 0.08),
            time={"steps": 1},
            materials=MATERIALS,
            objects=[strip | {"layers": layers, "cracks": [own | crack]}],
            sources=sources or [wave([1, 0], [0, 1, 0], PULSE)],
            monitors=monitors or [parfdtd.FarField(name="far", frequencies=[FREQUENCY], phi=[0])],
        )
    )


def is_warned(plan, words):
    return any(words in warning for warning in plan.diagnostics.warnings)


def test_a_crack_s_own_echo_is_doubted_in_a_tilted_lossy_coat_or_with_a_dense_filling():
    assert is_warned(cracked_plan("lossy"), "own echo")
    assert is_warned(cracked_plan("report", material="high"), "own echo")
    assert not is_warned(cracked_plan("lossy", angle=0), "own echo")
    assert not is_warned(cracked_plan("report", material="low"), "own echo")


@pytest.mark.parametrize(("cells", "is_near"), [(5, True), (7, False)])
def test_a_point_near_a_current_in_a_coat_draws_a_warning(cells, is_near):
    source = current([-1e-3, -0.02], (1, 0, 0), PULSE)
    probe = parfdtd.Probe(name="p", position=[-1e-3, -0.02 + cells * WAVELENGTH / 20])
    assert is_warned(cracked_plan("report", 0, [source], [probe]), "within 6 cells of") == is_near


def test_an_elastance_is_left_out_only_where_it_changes_neither_reflection_nor_loss():
    assert fitted_capacitance(cracked_plan("absorber").impedances.distinct[0]) is None
    assert fitted_capacitance(cracked_plan("lossy").impedances.distinct[0]) is not None


def test_a_crack_s_own_echo_from_a_turned_strip():
    assert crack_echo(*cracked_strip(0.01, 0.66), "TE", 0.66) < 1


def test_a_gap_drawn_between_nested_rods_is_a_crack_and_a_later_one_draws_a_warning():
    coat, rod = (
        parfdtd.Cylinder(material=name, center=[0, 0], radius=r) for name, r in (("report", 0.031), ("pec", 0.03))
    )
    gap = parfdtd.Box(min=[0.0303, -2e-4], max=[0.033, 2e-4], material="air", rotate={"angle": 50})

    def plan(*objects):
        keys = {"materials": MATERIALS, "objects": objects, "sources": [wave([1, 0], [0, 0, 1], PULSE)]}
        return make_plan(parfdtd.Model(grid=grid(5e-3, 0.05, 0.05), time={"steps": 1}, **keys))

    between = plan(coat, gap, rod)
    section = between.impedances.cracks[0].section
    assert (section.width, section.depth) == pytest.approx((4e-4, 7e-4), rel=0.02)
    assert not any("coat" in warning for warning in between.diagnostics.warnings)
    assert any("`cracks`" in warning for warning in plan(coat, rod, gap).diagnostics.warnings)


def test_an_oblique_crack_turns_the_polarization_as_a_straight_one_says():
    """Endless rows of them, at the same pitch. E at 45 degrees to a crack is reflected as its two parts are."""

    def reflected(period, paths, polarization):
        cell = WAVELENGTH / 20
        coat = [{"material": "absorber", "thickness": WAVELENGTH / 78}]
        cracks = [{"path": np.array(path) * cell, "width": cell / 5} for path in paths]
        near = solve(
            grid=grid(cell, (0, period * cell), (0, period * cell), (-cell, 8 * cell)),
            boundary={"x": "periodic", "y": "periodic", "z_min": "pec", "pml_cells": 6},
            time={"stop": 7 / FREQUENCY},
            materials=MATERIALS,
            objects=[parfdtd.Coating(min=[-INF, -INF, 0], max=[INF, INF, 0], side="+z", layers=coat, cracks=cracks)],
            sources=[wave([0, 0, -1], polarization, PULSE)],
            monitors=[parfdtd.Phasor(name="p", frequencies=[FREQUENCY], points=[[0, 0, 6 * cell]])],
        )["p"]
        return np.array([near.Ex.item(), near.Ey.item()])

    across, along = reflected(5, [[[1.2, 0, 0], [1.2, 5, 0]]], [1, 1, 0]) * np.sqrt(2)
    _, crossed = reflected(7, [[[0.3, 0, 0], [7.3, 7, 0]]], [1, 0, 0])
    assert crossed == pytest.approx((along - across) / 2, rel=0.07)


@pytest.mark.parametrize(("core", "spacer"), [("report", []), ("pec", [{"material": "air", "thickness": 0.02}])])
def test_a_crack_in_a_thin_layer_off_metal_is_refused(core, spacer):
    layers, cracks = [*spacer, {"material": "high", "thickness": 1e-3}], [{"center": [0.04, 0], "width": 6e-3}]
    rod = parfdtd.Cylinder(material=core, center=[0, 0], radius=0.02, layers=layers, cracks=cracks)
    keys = {"materials": MATERIALS, "objects": [rod], "sources": [wave([1, 0], [0, 0, 1], PULSE)]}
    with pytest.raises(parfdtd.InputError, match="off metal can have no crack"):
        make_plan(parfdtd.Model(grid=grid(5e-3, 0.06, 0.06), time={"steps": 1}, **keys))
