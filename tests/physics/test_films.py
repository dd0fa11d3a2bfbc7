"""Thin layers off metal, on curved and tilted surfaces. The wavelength is 1 m."""

import numpy as np
import pytest
import trimesh
from running import current, error, grid, order, solve, wave
from validation import films
from validation.thin import DENSE, LOSSY, PULSE

import parfdtd
from parfdtd.components import Half
from parfdtd.constants import C0, ETA0
from parfdtd.discretize.media.sheets.impedance import Impedance, Loan
from parfdtd.discretize.media.sheets.rims import rim_of_film
from parfdtd.discretize.plan import make_plan
from parfdtd.geometry.distance import LensSurface
from parfdtd.geometry.facet_distance import FacetSurface, rim_of
from parfdtd.reference import LayeredCylinder, LayerStack

RADIUS = 0.4


def shell(thickness, material="m"):
    layers = [{"material": material, "thickness": thickness}]
    return parfdtd.Cylinder(center=[0, 0], radius=RADIUS, material="air", layers=layers)


def model_of(*objects, material=LOSSY, **keys):
    keys = {"sources": [wave([1, 0], (0, 1, 0), PULSE, origin=[0, 0])], "time": {"stop": 8e-8}, **keys}
    return parfdtd.Model(grid=grid(0.05, 0.7, 0.7), materials={"m": material}, objects=objects, **keys)


def kinds(*objects, **keys):
    far = parfdtd.FarField(name="far", frequencies=[C0], phi=[0])
    return [warning.kind for warning in make_plan(model_of(*objects, monitors=[far], **keys)).diagnostics.warnings]


@pytest.mark.parametrize("layer", [films.resistive(400), (0.0125, DENSE)], ids=["resistive", "dielectric"])
def test_a_shell_converges_to_the_series_at_better_than_first_order(layer):
    """On the mean of three placings, since any one may be lucky on the coarser cells."""
    errors = [
        np.mean([films.shell_error([layer], "TE", RADIUS, seed=n, spacing=h) for n in range(3)]) for h in (0.05, 0.025)
    ]
    assert errors[0] < 0.4
    assert order(errors) > 1.3


def test_a_magnetic_shell_is_the_dual_of_a_dielectric_one():
    assert films.shell_error([(0.01, parfdtd.Material(permeability=3.8))], "TM", RADIUS) < 0.4


def test_a_turned_strip_follows_the_method_of_moments():
    assert films.strip_error((0.025, LOSSY), 1, "TE", 315, seed=1) < 0.5


def test_a_resistive_sphere_follows_the_series():
    assert films.sphere_error(films.resistive(150), radius=0.3) < 0.4


def test_a_shell_absorbs_what_the_series_does_and_has_its_fields():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 6)
    points = [
        radius * np.array([np.cos(a), np.sin(a)]) for a in angles for radius in RADIUS + np.array([-0.02, 0.01, 0.03])
    ]
    box = {"frequencies": [C0], "min": [-0.55, -0.55], "max": [0.55, 0.55]}
    monitors = [parfdtd.Absorption(name="heat", **box), parfdtd.Phasor(name="p", frequencies=[C0], points=points)]
    result = solve(model_of(shell(0.02), monitors=monitors))
    exact = LayeredCylinder([RADIUS, RADIUS + 0.02], [1, LOSSY], C0, "TE")
    assert error(2 * ETA0 * result["heat"].absorbed_power, exact.absorption) < 0.03
    assert error(np.transpose([result["p"].Ex[0], result["p"].Ey[0]]), exact.fields(points)[0][:, :2]) < 0.06


@pytest.mark.parametrize("kind", ["flat", "tilted", "curved"])
def test_currents_in_a_layer_are_reciprocal(kind):
    assert films.reciprocity_error(kind, (0.02, LOSSY)) < 1


def test_a_current_across_a_sheet_radiates_as_finite_elements_say():
    """Nothing else holds the far field's surface away from it."""
    assert films.radiation_error("flat", (0.015, DENSE), (0, 1, 0)) < 5


@pytest.mark.parametrize("other", ["another card", "a substrate"])
def test_a_card_that_meets_something_scatters_as_finite_elements_say(other):
    assert films.meeting_error(other, "TE") < 5


def test_only_a_doubtful_joint_is_warned_of():
    def is_warned(name, mode):
        return "layers at a joint" in [
            own.kind for own in make_plan(films.meeting_model(name, mode)).diagnostics.warnings
        ]

    assert is_warned("a foil", "TE") and is_warned("a card, at a corner", "TE")
    assert not is_warned("a foil", "TM") and not is_warned("another card", "TE")


def test_a_narrow_strong_strip_and_a_patch_on_a_skin_are_warned_of():
    def kinds(*strips):
        sheets = [
            parfdtd.Sheet(min=[low, y], max=[high, y], layers=[{"material": material, "thickness": 0.004}])
            for low, high, y, material in strips
        ]
        model = films.meeting_model("another card", "TE")
        model = model.replace(materials={"card": {"conductivity": 2.5}, "skin": {"permittivity": 4}}, objects=sheets)
        return {own.kind for own in make_plan(model).diagnostics.warnings}

    assert kinds((-0.07, 0.08, 0.02, "card")) == {"narrow layers"}
    assert kinds((-0.5, 0.5, 0.02, "skin"), (-0.4, 0.4, 0.024, "card")) == {"layers at a joint"}
    assert not kinds((-0.07, 0.08, 0.02, "skin"))
    assert not kinds((-0.4, -0.2, 0.02, "card"), (-0.2, 0.4, 0.02, "card"))


def test_a_monitor_within_a_spread_current_is_warned_of():
    def is_warned(half):
        flux = parfdtd.Flux(name="f", frequencies=[C0], min=[0.41 - half, -half], max=[0.41 + half, half])
        model = model_of(shell(0.02), sources=[current([0.41, 0], (1, 0, 0), PULSE)], monitors=[flux])
        return "beside a current at thin layers" in [own.kind for own in make_plan(model).diagnostics.warnings]

    assert is_warned(0.1) and not is_warned(0.25)


def test_plates_that_touch_are_one_film_and_the_later_covers_the_earlier():
    turn = {"angle": 31, "pivot": [0, 0]}
    plates = [
        parfdtd.Box(min=[-0.3, low], max=[0.3, high], material="m", rotate=turn)
        for low, high in ((0, 0.01), (0.008, 0.02))
    ]
    (film,) = make_plan(model_of(*plates)).thin.films
    assert [sum(ply.thickness for ply in film.plies), np.ptp(film.ends)] == pytest.approx([0.02, 0.02])


def test_a_magnetic_plate_on_metal_between_nodes_reflects_as_a_coating_does():
    ferrite = parfdtd.Material(permeability=3)
    result = solve(
        grid=grid(0.025, (-0.3, 0.2)),
        time={"stop": 5e-8},
        materials={"m": ferrite},
        objects=[
            parfdtd.Box(min=[0.02], max=[0.1], material="pec"),
            parfdtd.Box(min=[0.012], max=[0.02], material="m"),
        ],
        sources=[wave([1], waveform=PULSE, origin=[0.012])],
        monitors=[parfdtd.Phasor(name="p", frequencies=[C0], points=[[-0.1]])],
    )
    assert error(result["p"].Ez, LayerStack([0.008], [1, ferrite, "pec"], C0).fields(np.array([-0.112]))[0]) < 0.02


def test_a_perfect_conductor_s_rim_has_the_known_setback():
    assert rim_of_film(1e3, 0) == pytest.approx((0.354, np.sqrt(2) - 1), abs=5e-3)


@pytest.mark.parametrize("seed", [0, 1, 2, 42])  # the last has a lining that adds nothing
def test_layers_among_other_objects_do_not_grow(seed):
    model = films.crowded_scene(seed)
    assert films.rise(model.replace(grid=model.grid.replace(order=2)), 2000) < 2


def test_nested_shapes_and_a_thin_mesh_are_films(tmp_path):
    rods = [parfdtd.Cylinder(center=[0, 0], radius=r, material=m) for r, m in ((0.41, "m"), (0.4, "air"))]
    trimesh.creation.box([1, 0.01, 1]).export(tmp_path / "plate.stl")
    plate = parfdtd.Stl(file=tmp_path / "plate.stl", unit="m", material="m", rotate={"angle": 31})
    for objects in rods, [plate]:
        (film,) = make_plan(model_of(*objects)).thin.films
        assert np.ptp(film.ends) == pytest.approx(0.01, rel=1e-4)


def test_what_is_doubtful_is_warned_of(tmp_path):
    assert not kinds(shell(0.02))
    assert "too thick for a thin model" in kinds(shell(0.025), material={"permittivity": 80})
    assert "a nearly opaque layer" in kinds(shell(1e-5), material={"conductivity": 1e5})
    plasma = {"drude": [{"plasma_frequency": 4e8, "damping": 1e7}]}
    assert "a resonant thin layer" in kinds(shell(0.02), material=plasma)
    rod = parfdtd.Cylinder(center=[0, 0], radius=0.42, material="m")
    assert "a curved surface of negative permittivity" in kinds(rod, material=plasma)
    assert "no thin model" in kinds(rod, parfdtd.Cylinder(center=[0.005, 0], radius=0.4, material="air"))
    trimesh.creation.annulus(0.39, 0.4, 1).export(tmp_path / "tube.stl")
    assert "no thin model" in kinds(parfdtd.Stl(file=tmp_path / "tube.stl", unit="m", material="m"))


def test_a_magnetic_plate_on_an_electric_wall_reflects_as_a_coating_does():
    result = solve(
        grid=grid(0.025, (-0.5, 0)),
        boundary={"x_max": "pec"},
        time={"stop": 5e-8},
        materials={"m": {"permeability": 4}},
        objects=[parfdtd.Box(min=[-0.005], max=[0], material="m")],
        sources=[wave([1], waveform=PULSE, origin=[0])],
        monitors=[parfdtd.Phasor(name="p", frequencies=[C0], points=[[-0.1]])],
    )
    exact = LayerStack([0.005], [1, parfdtd.Material(permeability=4), "pec"], C0).fields(np.array([-0.095]))[0]
    assert error(abs(result["p"].Ez), abs(exact)) < 0.01


def test_a_later_object_ends_a_film():
    cut = parfdtd.Box(min=[0.1, -0.6], max=[0.6, 0.6], material="air")
    (film,) = make_plan(model_of(shell(0.02), cut)).thin.films
    angles = np.arccos(0.1 / 0.41) + np.array([-0.05, 0.05])
    insets = film.locate(0.41 * np.transpose([np.cos(angles), np.sin(angles), 0 * angles])).inset
    np.testing.assert_allclose(insets, [-0.0205, 0.0205], rtol=0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {"conductivity": 2},
        {"permittivity": 3, "conductivity": 0.01, "debye": [{"delta": 4, "tau": 1e-9}, {"delta": 2, "tau": 1e-8}]},
        {"permittivity": 2, "lorentz": [{"delta": 3, "frequency": 4e8, "damping": 5e7}], "conductivity": 0.01},
        {"drude": [{"plasma_frequency": 3e9, "damping": 1e8}]},
    ],
)
def test_a_jump_s_law_is_the_sheet_s_impedance(keys):
    material, depth, unit, one = parfdtd.Material(**keys), 0.01, 0.017, np.ones(1)
    impedance = Impedance(((depth, material),), Half.E, depth * (material.permittivity - 1), unit)
    first, second, borrowed, share = loan = (
        (0, 0, 0, 1) if impedance.resonates else (impedance.spare, -0.001, 0.004, 0.9)
    )
    laws = impedance.laws(
        (0.2 + 20 * impedance.inductance) * one, 20 * one, Loan(*np.outer(loan, one)), 0 * one, 0 * one
    )
    for k in 0.3, 2, 6:
        whole = depth * (material.complex_permittivity(k * C0 / (2 * np.pi)) - 1)
        kept = share * (whole - first) * (whole - second) / (whole - second + borrowed)
        assert error(laws.responses(k * unit), 0.2 - 20 / (k**2 * kept)) < 2e-3


def test_the_distance_from_a_mesh_is_that_from_its_shape():
    points = np.random.default_rng(0).uniform(-1.3, 1.3, (200, 3))
    ball = trimesh.creation.icosphere(3).triangles
    heights = FacetSurface(ball, rim_of(ball), True, 0.2).locate(points).height
    np.testing.assert_allclose(heights, np.linalg.norm(points, axis=1) - 1, atol=6e-3)
    square = np.array([[[-1, -1, 0], [1, -1, 0], [1, 1, 0]], [[-1, -1, 0], [1, 1, 0], [-1, 1, 0]]], float)
    points[:, 1] /= 100
    found = FacetSurface(square, rim_of(square), False, 0.2).locate(points)
    np.testing.assert_allclose(found.height, points[:, 2], atol=1e-12)
    np.testing.assert_allclose(found.inset, np.minimum(1 - abs(points[:, 0]), 1 - abs(points[:, 1])), atol=1e-7)


def test_the_distance_from_a_spherical_lens_is_that_from_its_sphere():
    figure = parfdtd.Lens(center=[0, 0, 0], diameter=1.6, radius=1, material="glass").figure(1.5)
    points = np.random.default_rng(0).uniform([0.3, -0.3, -0.3], [0.6, 0.3, 0.3], (50, 3))
    heights = LensSurface(np.zeros(3), 0, 1, True, 0.8, figure).locate(points).height
    np.testing.assert_allclose(
        heights, np.linalg.norm(points - [figure.thickness / 2 - 1, 0, 0], axis=1) - 1, atol=1e-6
    )


def test_what_passes_a_strong_curved_sheet_is_warned_of_only_where_it_is_read():
    def warnings(monitor, spacing=0.05):
        shell = parfdtd.Cylinder(
            center=[0, 0], radius=0.3, material="air", layers=[{"material": "m", "thickness": 1e-3}]
        )
        model = parfdtd.Model(
            grid={"x": [-0.45, 0.45], "y": [-0.45, 0.45], "spacing": spacing},
            time={"stop": 5e-8},
            materials={"m": {"conductivity": 50}},
            objects=[shell],
            sources=[
                parfdtd.PlaneWave(direction=[1, 0], polarization=[0, 1, 0], waveform=parfdtd.Ricker(frequency=23e7))
            ],
            monitors=[monitor],
        )
        return " ".join(parfdtd.survey(model).warnings)

    inside = parfdtd.Phasor(name="p", frequencies=[3e8], points=[[0, 0]])
    assert "what passes may be" in warnings(inside)
    assert "what passes" not in warnings(inside, 0.025) + warnings(
        parfdtd.FarField(name="f", frequencies=[3e8], phi=[0])
    )
