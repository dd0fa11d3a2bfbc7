"""The thin wires' geometry, self terms, stability and messages."""

import numpy as np
import pytest
from running import INF, current, grid, probes
from validation import wires as cases
from validation.moments import round_wire_impedance
from validation.stability import MOST_RISE, rise

import parfdtd
from parfdtd.constants import MU0
from parfdtd.discretize.media.wires.impedance import internal_inductance
from parfdtd.discretize.media.wires.self_terms import lattice_green
from parfdtd.discretize.media.wires.stretches import INCIDENCE, corner_shares, whitney_weights
from parfdtd.discretize.plan import make_plan


def wire(*path, radius=0.02, material="pec", **keys):
    return parfdtd.Wire(path=path, radius=radius, material=material, **keys)


def plan_of(*objects, **keys):
    keys = {"grid": grid(1, 6, 6, 6), "time": {"steps": 1}, "sources": [current([5, 5, 5])]} | keys
    return make_plan(parfdtd.Model(objects=objects, **keys))


def kinds(plan):
    return {warning.kind for warning in plan.diagnostics.warnings if "wire" in warning or "wire" in warning.kind}


def test_the_weights_conserve_charge_along_a_bent_path():
    path = np.random.default_rng(0).random((4, 3))
    np.testing.assert_allclose(whitney_weights(path) @ INCIDENCE, corner_shares(path[-1]) - corner_shares(path[0]))


def test_the_lattice_greens_function_is_watsons_and_solves_poissons_equation():
    assert lattice_green(np.ones(3), np.zeros((1, 3), int)) == pytest.approx(0.252731, abs=1e-6)
    spacings, steps = np.array([1, 0.3, 2]), np.eye(3, dtype=int)
    for place in np.array([[0, 0, 0], [2, 1, 1]]):
        below, here, above = (lattice_green(spacings, place + sign * steps) for sign in (-1, 0, 1))
        source = (2 * here - below - above) @ spacings**-2.0 * spacings.prod()
        assert source == pytest.approx(float(not place.any()), abs=1e-6)


@pytest.mark.parametrize("conductivity", [1e3, 6e7])
def test_the_internal_impedance_has_its_skin_effect(conductivity):
    fitted = internal_inductance(parfdtd.Material(conductivity=conductivity), 1e-3, 1e10)
    for frequency in np.geomspace(1e6, 1e10, 7):
        found = 2j * np.pi * frequency * MU0 * (fitted.complex_permittivity(frequency) - 1)
        assert found == pytest.approx(round_wire_impedance(frequency, 1e-3, conductivity), rel=0.01)


@pytest.mark.parametrize(
    ("other", "arms"),
    [
        ([(0.3, 0.2, 2.1), (2, 1, 3)], [1, 1]),  # end to end
        ([(0.3, 0.2, 0.4), (2, 1, 3)], [1, 1, 1, 3]),
        ([(-2, 0.23, 0.4), (2, 0.23, 0.4)], [1, 1, 1, 1, 4]),  # their surfaces touch
        ([(-2, 0.25, 0.4), (2, 0.25, 0.4)], [1, 1, 1, 1]),
        ([(0.3, 0.2, 2.12), (0.3, 0.2, 4)], [1, 1, 1, 1]),  # a gap narrower than the wire
        ([(0.3, 0.2, 0), (0.3, 0.2, 4)], [1, 1]),  # along part of it
    ],
)
def test_wires_are_joined_where_they_touch(other, arms):
    knots = plan_of(wire((0.3, 0.2, -2), (0.3, 0.2, 2.1)), wire(*other)).wires.stretches.knots
    assert sorted(count for count in np.bincount(knots.ravel()) if count != 2) == arms


def test_a_turned_thin_cylinder_is_the_turned_wire():
    turn = {"about": [1, 2, 3], "angle": 40, "pivot": [0.3, 0, 0]}
    rod = plan_of(parfdtd.Cylinder(center=[0, 0, 1], radius=0.02, length=4, axis="x", material="pec", rotate=turn))
    ends = parfdtd.Wire(path=[(-2, 0, 1), (2, 0, 1)], radius=0.02, material="pec", rotate=turn)
    np.testing.assert_allclose(rod.wires.elements.inductances, plan_of(ends).wires.elements.inductances)
    assert any("taken as a wire" in note for note in rod.diagnostics.notes)
    assert not kinds(rod)
    assert rod.model.objects[0].shape == "cylinder"


def test_a_slender_bar_or_mesh_is_a_wire_or_is_warned_of(tmp_path):
    import trimesh

    turn = {"about": [1, 2, 3], "angle": 40}
    for height, radius in (0.1, 0.0590), (0, 0.025):  # a square's and a strip's logarithmic capacities
        bar = parfdtd.Box(min=[0, 0, -3], max=[0.1, height, 3], material="pec", rotate=turn)
        (strand,) = plan_of(bar).wires.strands
        assert strand.radius == pytest.approx(radius, rel=0.04)
        np.testing.assert_allclose(bar.pose.body(strand.points)[:, :2], [[0.05, height / 2]] * 2, atol=2e-3)
    trimesh.creation.cylinder(0.05, 6, sections=24).export(tmp_path / "rod.stl")
    trimesh.creation.torus(3, 0.05).export(tmp_path / "ring.stl")
    rod, ring = (
        parfdtd.Stl(file=tmp_path / f"{n}.stl", unit="m", material="pec", rotate=turn) for n in ("rod", "ring")
    )
    assert plan_of(rod).wires.strands[0].radius == pytest.approx(0.05, rel=0.01)
    assert any('shape = "wire"' in warning for warning in plan_of(ring).diagnostics.warnings)


def test_later_objects_cut_a_wire_and_a_foil_grounds_both_its_parts():
    rod = wire((0.3, 0.2, -3), (0.5, 0.1, 3))
    gap = parfdtd.Box(min=[-1, -1, 0.1], max=[1, 1, 0.7], material="air")
    assert [own.grounded for own in plan_of(rod, gap).wires.strands] == [(False, False)] * 2
    foil = parfdtd.Box(min=[-3, -3, 0.4], max=[3, 3, 0.4], material="pec", rotate={"about": "x", "angle": 20})
    assert [own.grounded for own in plan_of(foil, rod).wires.strands] == [(False, True), (True, False)]


def test_a_thick_wire_is_a_solid():
    plan = plan_of(wire((-3, 0, 0), (0, 1, 2), (3, 0, 0), radius=0.8))
    assert plan.wires is None
    assert len(plan.scene.solids) == 3


@pytest.mark.parametrize("seed", range(4))
def test_no_growth_at_the_longest_step(seed):
    assert rise(cases.tangle(seed), 2000) < MOST_RISE


@pytest.mark.parametrize(
    ("objects", "keys", "kind"),
    [
        ([wire((0, -1, -3), (0, 1, 3), radius=0.55)], {}, "wire too thick for its cells"),
        ([wire((0, 0, -3), (0, 0, 3)), wire((0.5, 0, -3), (0.5, 0, 3))], {}, "wires too close"),
        ([wire((0, -3, -5.7), (0, 3, -5.7))], {"boundary": {"z_min": "pec"}}, "wire beside a conductor"),
        (
            [parfdtd.Box(min=[-INF] * 3, max=[INF, INF, 0], material="water"), wire((0, -3, 0.2), (0, 3, 0.2))],
            {},
            "wire beside an interface",
        ),
        ([wire((0, 0, -3), (0, 0, 3))], {"monitors": probes([0.4, 0, 0])}, "point beside a wire"),
        (
            [parfdtd.Sphere(center=[0, 0, -2], radius=2, material="pec"), wire((0, 0, 0.2), (0, 0, 3))],
            {},
            "wire not joined",
        ),
        ([wire((9, 0, -3), (9, 0, 3))], {}, "object fills nothing"),
        ([wire((0, 0, -3), (0, 0, 3)), wire((1, 0, -3), (1, 0, 3), (-3, 0, 3))], {"monitors": probes([0, 1, 0])}, None),
    ],
)
def test_warnings(objects, keys, kind):
    assert kinds(plan_of(*objects, **keys)) == {kind} - {None}


@pytest.mark.parametrize(
    ("objects", "keys", "words"),
    [
        ([wire((0, 0, 0), (0, 0, 0))], {}, "two points that differ"),
        ([wire((0, 0), (0, 1))], {"grid": grid(1, 6, 6), "sources": [current([0, 0])]}, "endless along z"),
        ([wire((0, 0, 0), (0, 0, 3), material="ptfe")], {}, "must conduct"),
        ([wire((0, 0, 0), (0, 3, 9))], {}, "reaches the z_max bound"),
        ([wire((0, 0, 0), (0, 0, 3))], {"sources": [cases.port([0, 0, 1], [1, 0, 0])]}, "must lie on a wire"),
        ([], {"grid": grid(1, 6, 6), "sources": [cases.port([0, 0], [0, 0, 1])]}, "needs a 3D model"),
        (
            [],
            {"sources": [cases.port([0, 0, 0], [0, 0, 1], name="p0")], "monitors": probes([0, 0, 0])},
            "has that name",
        ),
    ],
)
def test_refusals(objects, keys, words):
    with pytest.raises(parfdtd.InputError, match=words):
        plan_of(*objects, **keys)
