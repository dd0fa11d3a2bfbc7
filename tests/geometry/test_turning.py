"""Turned objects, against volumes, against meshes that are turned in their files, and against unturned equivalents."""

import math

import numpy as np
import pytest
import shapely
import trimesh
from figures import brick, model_of, shares, stl, voxels
from scipy.spatial.transform import Rotation as Independent

import parfdtd
from parfdtd.discretize.diagnostics.rays import Tracer
from parfdtd.discretize.media.coefficients import coefficients
from parfdtd.discretize.plan import make_plan
from parfdtd.report.layout import lay_out

MM = 1e-3
WALLS = {"x": "periodic", "y_min": "pmc", "z_max": "pec", "pml_cells": 4}


def seeded_turns(seed):
    """Two turns about random vectors and pivots, and the 4x4 matrix in mm that they come to."""
    random = np.random.default_rng(seed)
    turns, whole = [], np.eye(4)
    for vector, pivot in random.uniform(-1, 1, (2, 2, 3)):
        angle = random.uniform(-180, 180)
        turns.append({"about": vector, "angle": angle, "pivot": pivot * MM})
        step = np.eye(4)
        step[:3, :3] = Independent.from_rotvec(angle * vector / np.linalg.norm(vector), degrees=True).as_matrix()
        step[:3, 3] = pivot - step[:3, :3] @ pivot
        whole = step @ whole
    return turns, whole


@pytest.mark.parametrize(("seed", "boundary", "corner"), [(0, {"pml_cells": 4}, 4), (1, WALLS, 9), (2, WALLS, 9)])
def test_a_box_and_a_mesh_lie_where_a_mesh_turned_in_its_file_does(seed, boundary, corner, tmp_path):
    turns, matrix = seeded_turns(seed)
    corners = np.array([[-4, -3, -2], [corner, corner, 3]])
    keys = {"boundary": boundary, "half": [0.008, 0.00875, 0.008]}
    inner = np.s_[:, :-4, 4:] if boundary is WALLS else np.s_[4:-4, 4:-4, 4:-4]  # beyond, a mesh is drawn out
    expected = shares(stl(tmp_path / "a.stl", brick(*corners).apply_transform(matrix)), **keys)[inner]
    box = parfdtd.Box(min=corners[0] * MM, max=corners[1] * MM, material="m", rotate=turns)
    mesh = stl(tmp_path / "b.stl", brick(*(corners - 1)), offset=[MM] * 3, rotate=turns)
    for shape in box, mesh:
        errors = abs(shares(shape, **keys)[inner] - expected)
        # Where two images come near one cell, the rays that measure it may be spread differently.
        assert errors.max() < 0.01 and (errors > 1e-4).sum() <= 4


@pytest.mark.parametrize("seed", range(2))
def test_round_objects_keep_their_volumes_and_their_centres(seed):
    turns, matrix = seeded_turns(seed)
    keys = {"center": [0.5 * MM, 0, 0], "material": "m", "rotate": turns}
    lens = {"diameter": 9 * MM, "radius": 5 * MM, "thickness": 7 * MM, "index": 1.5, **keys}
    radii = (np.arange(10_000) + 0.5) * 4.5e-4

    def of_lens(conic):
        sag = radii**2 / (5 + np.sqrt(25 - (1 + conic) * radii**2))
        return np.sum(2 * np.pi * radii * (7 - 2 * sag) * 4.5e-4)

    for shape, volume in (
        (parfdtd.Sphere(radius=4 * MM, **keys), 4 / 3 * math.pi * 64),
        (parfdtd.Cylinder(radius=3 * MM, length=9 * MM, axis="y", **keys), math.pi * 81),
        (parfdtd.Lens(**lens), of_lens(0)),
        (parfdtd.Lens(surface="hyperbolic", **lens), of_lens(-2.25)),
    ):
        found = shares(shape)
        assert found.sum() == pytest.approx(volume, rel=2e-3)
        middle = np.tensordot(np.indices(found.shape), found, 3) / found.sum() - (np.array(found.shape) - 1) / 2
        np.testing.assert_allclose(middle * [1, 1.25, 0.8], (matrix @ [0.5, 0, 0, 1])[:3], atol=0.01)


def test_a_turned_layer_under_a_cell_is_warned_of_only_if_it_is_averaged():
    def warnings(thickness, angle, *host):
        layers = [{"material": "air" if host else "m", "thickness": thickness * MM}]
        sheet = parfdtd.Sheet(min=[0, -4 * MM], max=[0, 4 * MM], layers=layers, rotate={"angle": angle})
        return [warning.kind for warning in make_plan(model_of(*host, sheet, spacing=[MM] * 2)).diagnostics.warnings]

    assert "no thin model" in warnings(0.2, 30, parfdtd.Box(min=[-5 * MM] * 2, max=[5 * MM] * 2, material="m"))
    assert "no thin model" not in warnings(0.2, 30) + warnings(0.2, 90) + warnings(1.5, 30)


def textured(tmp_path, count, reach=4):
    """One of each kind, none of which has any symmetry."""
    corners = {"min": np.array([-reach, -3, -2.2][:count]) * MM, "max": np.array([4.3, 3.1, 2.6][:count]) * MM}
    rough = {"faces": ["y_max", "x_min"], "rms": 0.3 * MM, "correlation_length": 3 * MM, "seed": 4}
    plies = [{"material": "m", "thickness": 1.9 * MM}, {"material": "n", "thickness": 1.3 * MM}]
    wavy = {"amplitude": 0.5 * MM, "wavelength": 7 * MM, "along": "x"}
    random = {"fraction": 0.4, "spread": 0.2, "correlation_length": 4 * MM, "seed": 2}
    array = np.random.default_rng(0).integers(0, 3, (5, 3, 4)[:count])
    return [
        parfdtd.Box(**corners, material="m", roughness=rough),
        parfdtd.Laminate(**corners, normal="y", plies=plies, waviness=wavy),
        parfdtd.Mixture(**corners, materials=["m", "n"], **random),
        voxels(tmp_path / "a.h5", array, min=corners["min"], size=(corners["max"] - corners["min"]) / array.shape),
    ]


def test_quarter_turns_of_textures_turn_the_cells(tmp_path):
    turns = [{"about": "z", "angle": 90}, {"about": "x", "angle": 180}, {"about": "y", "angle": -90}]
    keys = {"spacing": [MM] * 3, "half": 5 * MM, "boundary": {"pml_cells": 2}}
    for shape in textured(tmp_path, 3, reach=6):  # so that each goes on through an absorbing layer
        expected = np.rot90(np.rot90(np.rot90(shares(shape, **keys), 1, (0, 1)), 2, (1, 2)), -1, (2, 0))
        np.testing.assert_allclose(shares(shape.replace(rotate=turns), **keys), expected, atol=1e-9)


def test_oblique_textures_are_the_unturned_ones_turned(tmp_path):
    """Each is weighed by smooth functions that turn with it. That weighing is itself only second order."""
    turns, matrix = seeded_turns(3)
    count = 3
    waves = np.random.default_rng(1).uniform(-0.8, 0.8, (count, 12))

    def error(shape, cell):
        keys = {"spacing": [cell * MM] * count, "half": 8 * MM, "boundary": {"all": "pec"}}
        points = cell * (np.indices([round(16 / cell)] * count).reshape(count, -1).T + 0.5) - 8
        in_body = (points - matrix[:count, 3]) @ matrix[:count, :count]
        plain, turned = (shares(own, **keys).ravel() for own in (shape, shape.replace(rotate=turns)))
        return abs(turned @ np.exp(1j * in_body @ waves) - plain @ np.exp(1j * points @ waves)).max() / plain.sum()

    for shape in textured(tmp_path, count):
        assert error(shape, 0.5) < min(0.005, error(shape, 1) / 2.5)


def test_quarter_turns_leave_plain_solids_and_thin_models_as_if_they_were_typed_so():
    turn = {"about": [1, 1, 1], "angle": 120, "pivot": [MM, 0, 0]}  # (x, y, z) goes to (z + 1, x - 1, y)
    half = {"about": "z", "angle": 180}
    layers = [{"material": "m", "thickness": 0.1 * MM}, {"material": "n", "thickness": 0.2 * MM}]
    lens = {"diameter": 6 * MM, "radius": 5 * MM, "form": "plano-convex", "material": "m"}

    def corners(*numbers):
        return {"min": np.multiply(numbers[:3], MM), "max": np.multiply(numbers[3:], MM)}

    def coating(box, side, center, along, **keys):
        cracks = [{"center": np.multiply(center, MM), "width": 0.2 * MM, "along": along, "length": 3 * MM}]
        return parfdtd.Coating(**corners(*box), side=side, layers=layers, cracks=cracks, **keys)

    inf = math.inf
    for turned, typed in (
        (
            coating((-4, -3, 2, 5, 4, 2), "+z", (1, 0.5, 2), "y", rotate=[turn, half]),
            coating((-3, -4, -3, -3, 5, 4), "-x", (-3, 0, 0.5), "z"),
        ),
        (
            parfdtd.Sheet(
                **corners(0.3, -inf, -inf, 0.3, inf, inf), layers=layers, rotate=[{"about": "x", "angle": 17}, half]
            ),
            parfdtd.Sheet(**corners(-0.3, -inf, -inf, -0.3, inf, inf), layers=layers[::-1]),
        ),
        (
            parfdtd.Box(**corners(-4, -3, 0.2, 5, 4, 0.5), material="n", rotate=turn),
            parfdtd.Box(**corners(1.2, -5, -3, 1.5, 4, 4), material="n"),
        ),
        (
            parfdtd.Lens(center=[0, 0, MM], axis="z", rotate=[{"angle": 31}, turn, half], **lens),
            parfdtd.Lens(center=[-2 * MM, MM, 0], axis="-x", **lens),
        ),
    ):
        one, two = (make_plan(model_of(shape, spacing=[MM] * 3, half=7 * MM)) for shape in (turned, typed))
        np.testing.assert_allclose(one.scene.solids[:, :6], two.scene.solids[:, :6], atol=1e-15)
        assert not one.scene.freeforms and one.diagnostics.notes == two.diagnostics.notes
        for found, expected in zip(gains(one), gains(two), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-9)


def gains(plan):
    whole = [np.arange(line.size) for line in plan.mesh.lines]
    return [np.asarray(own.gain) for own in coefficients(plan.media, whole, None).values()]


def test_a_prism_goes_on_through_the_absorbing_layer_and_the_period():
    box = parfdtd.Box(min=[-3 * MM, -2 * MM, -5 * MM], max=[3 * MM, 2 * MM, 5 * MM], material="m", rotate={"angle": 25})
    section = shares(box.replace(min=box.min[:2], max=box.max[:2]), spacing=[MM] * 2, half=5 * MM)
    for face in "pml", "periodic", "pmc":
        keys = {"spacing": [MM] * 3, "half": 5 * MM, "boundary": {"z": face, "pml_cells": 4}}
        found = shares(box, **keys)
        assert not np.ptp(found, axis=2).max() > 1e-12 and abs(found[..., 0] - section).max() < 0.02
        assert not make_plan(model_of(box, **keys)).diagnostics.warnings


def test_an_endless_box_takes_only_the_room_that_it_needs():
    slab = parfdtd.Box(min=[-MM, -math.inf], max=[MM, math.inf], material="m", rotate={"angle": 10})
    model = model_of(slab, spacing=[MM] * 2, boundary={"y": "periodic"})
    wave = parfdtd.PlaneWave(direction=[1, 0], polarization=[0, 0, 1], waveform=model.sources[0].waveform)
    plan = make_plan(model.replace(sources=[wave]))
    reach = (1 / math.cos(math.radians(10)) + 10 * math.tan(math.radians(10))) * MM
    assert plan.scene.solids[:, 3].max() == pytest.approx(reach, rel=1e-4)
    assert ["jumps there" in warning for warning in plan.diagnostics.warnings] == [True]


def test_what_a_turned_object_covers_is_judged_by_its_shape_and_not_by_its_box():
    bar = parfdtd.Box(min=[-9 * MM, -MM], max=[9 * MM, MM], material="m", rotate={"angle": 45})
    beside, beneath = (parfdtd.Cylinder(center=[4 * MM, y * MM], radius=0.8 * MM, material="n") for y in (-4, 4))
    outside = bar.replace(rotate=[*bar.rotate, {"angle": 180, "pivot": [7.5 * MM, -7.5 * MM]}])
    plan = make_plan(model_of(beside, beneath, bar, outside, spacing=[MM] * 2))
    assert [w.place for w in plan.diagnostics.warnings if w.kind == "object fills nothing"] == [
        "objects[1]",
        "objects[3]",
    ]
    stretches = Tracer(plan.scene, plan.mesh, 1e9).stretches(np.array([-6 * MM, 0]), np.array([6 * MM, 0]))
    assert stretches.length[stretches.material > 0].sum() == pytest.approx(2 * math.sqrt(2) * MM)


def test_a_sweep_turns_any_object_then_moves_it_and_sets_its_angle():
    box = parfdtd.Box(name="bar", min=[0, 0], max=[4 * MM, MM], material="m", rotate={"angle": 10, "pivot": [MM, 0]})
    sweep = [
        {"name": "tilt", "key": "objects.bar.rotate.angle", "values": ["0.5 rad", 90]},
        {"name": "turn", "turn": "bar", "pivot": [0, MM], "values": [0, 180]},
        {"name": "scan", "move": "bar", "along": "x", "values": [0, 2 * MM]},
    ]
    (shape,) = model_of(box, spacing=[MM] * 2, sweep=sweep).case(1, 1, 1).objects
    np.testing.assert_allclose(shape.pose.place(shape.max), [2 * MM, -MM], atol=1e-15)


@pytest.mark.parametrize(
    ("count", "rotate", "message"),
    [
        (1, {"angle": 90}, r"rotate\[0\].angle = 90.0: a 1D model"),
        (2, [{"angle": 5}, {"about": [0, 1, 1], "angle": 5}], r"rotate\[1\].about .* turn only about that"),
        (2, {"angle": 5, "pivot": [0, 0, 0]}, "pivot .* one coordinate for each"),
        (3, {"about": [0, 0, 0], "angle": 5}, "not all zero"),
        (3, {"about": "w", "angle": 5}, 'give "x", "y" or "z"'),
        (3, {"about": "x"}, "angle is missing"),
    ],
)
def test_a_turn_that_makes_no_sense_is_refused(count, rotate, message):
    with pytest.raises(parfdtd.InputError, match=message):
        model_of(parfdtd.Box(min=[0] * count, max=[MM] * count, material="m", rotate=rotate), spacing=[MM] * count)


def test_finite_elements_mesh_what_the_grid_holds(tmp_path):
    turn = {"angle": 37, "pivot": [MM, 0]}
    layers = [{"material": "m", "thickness": 1.5 * MM}]
    shapes = [shape for shape in textured(tmp_path, 2) if shape.shape != "mixture"]
    shapes += [shape.replace(rotate={"angle": 53}) for shape in shapes]
    shapes += [
        parfdtd.Lens(center=[0, MM], diameter=9 * MM, radius=7 * MM, form="plano-convex", material="m"),
        parfdtd.Coating(min=[0, -4 * MM], max=[0, 3 * MM], side="+x", layers=layers),
        parfdtd.Box(min=[2 * MM, -math.inf], max=[math.inf, MM], material="m"),
        stl(tmp_path / "a.stl", brick([-3, -2], [4, 1])),
    ]
    keys = {"spacing": [0.25 * MM] * 2, "half": 8 * MM, "boundary": {"all": "pec"}}
    points = 0.25 * MM * (np.indices((64, 64)).reshape(2, -1).T + 0.5) - 8 * MM
    monitors = [parfdtd.Phasor(name="p", frequencies=[1e10], points=[[0, 0]])]
    for shape in shapes:
        shape = shape.replace(rotate=[*shape.rotate, turn])
        domain = lay_out(model_of(shape, solver="fem", monitors=monitors, **keys))
        number, held = domain.plan.scene.names.index("m"), shares(shape, **keys).ravel()
        area = shapely.area(domain.regions[domain.materials == number]).sum()
        assert area == pytest.approx(held.sum() * (0.25 * MM) ** 2, rel=2e-3)
        assert (domain.material_at(points[held > 0.9]) == number).all()
        assert shapely.length(domain.foils) == pytest.approx(7 * MM * (shape.shape == "coating"))


def test_finite_elements_take_the_foils_of_a_mesh(tmp_path):
    fin = trimesh.Trimesh([[1, 0, -1], [20, 0, -1], [20, 0, 1], [1, 0, 1]], [[0, 1, 2], [0, 2, 3]])
    monitors = [parfdtd.Phasor(name="p", frequencies=[1e10], points=[[0, 0]])]
    for name, mesh, area in ("a.stl", fin, 0), ("b.stl", fin + brick([-5, -3], [-2, -1]), 6):
        shape = stl(tmp_path / name, mesh, "pec", rotate={"angle": 30})
        domain = lay_out(model_of(shape, solver="fem", monitors=monitors, spacing=[MM] * 2))
        beyond = (domain.outer[1, 0] - 10 * MM) / MM
        assert shapely.length(domain.foils) / MM == pytest.approx(
            10 / math.cos(math.radians(30)) - 1 + beyond, rel=1e-4
        )
        assert shapely.area(domain.regions[domain.materials == 1]).sum() / MM**2 == pytest.approx(area, rel=1e-4)
