"""Meshes follow the objects, whatever those are. The wavelength is 1 m."""

import h5py
import numpy as np
import pytest
import shapely
import trimesh
from running import INF, current
from validation.fem import phasor, square

import parfdtd
from parfdtd.fem.domain import Domain
from parfdtd.fem.plan import make_plan
from parfdtd.fem.space import Space
from parfdtd.fem.triangulation import triangulate

MATERIALS = {"a": {"permittivity": 2}, "b": {"permittivity": 5}}


def areas(objects, **keys):
    """Each material's in the mesh, after checking them against the regions."""
    keys = square(0.5, fem={"elements_per_wavelength": 8, "boundary": "first-order"}, materials=MATERIALS) | keys
    plan = make_plan(parfdtd.Model(**keys, objects=objects, sources=[current((0, 0))], monitors=[phasor([(0, 0)])]))
    domain = Domain(plan, plan.bands[0])
    space = Space(domain, triangulate(domain, lambda _: None))
    basis = space.basis(np.arange(len(space.nodes)), 2)
    assert (basis.mapping.detDF(basis.X) > 0).all()
    found = {}
    for number in np.unique(space.materials):
        found[plan.scene.names[number]] = area = basis.dx[space.materials == number].sum()
        assert area == pytest.approx(shapely.area(domain.regions[domain.materials == number]).sum(), rel=1e-3, abs=1e-6)
    return found


@pytest.mark.parametrize("angle", [0.4, 0.7, 1.1, 2.3])
def test_a_turned_coat_keeps_its_parts_on_both_sides_of_a_fin(angle):
    """Their slanting sides coincide but for rounding."""
    rotate = {"about": "z", "angle": np.degrees(angle), "pivot": [0.03, 0.017]}
    keys = {"layers": [{"material": "a", "thickness": 1 / 78}], "cracks": [{"center": [0, 0], "width": 0.015}]}
    coat = parfdtd.Coating(min=[0, -0.475], max=[0, 0.475], side="-x", rotate=rotate, **keys)
    fin = parfdtd.Box(min=[-0.2, 0.2], max=[0, 0.3], material="pec", rotate=rotate)
    parts = {"objects": [coat, fin], "sources": [current((0.6, 0))], "monitors": [phasor([(0.6, 0.1)])]}
    plan = make_plan(parfdtd.Model(**square(0.8, materials=MATERIALS), **parts))
    domain = Domain(plan, plan.bands[0])
    found = shapely.area(domain.regions[domain.materials == plan.scene.names.index("a")]).sum()
    assert found == pytest.approx((0.95 - 0.015 - 0.1) / 78, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_random_scenes(seed):
    """Round coordinates make surfaces touch and coincide."""
    random, objects = np.random.default_rng(seed), []
    for _ in range(7):
        at, size = random.integers(-8, 9, 2) / 20, random.integers(1, 6, 2) / 20
        material, layers = str(random.choice(["a", "b", "air", "pec"])), [{"material": "b", "thickness": 1e-4}]
        shapes = [
            parfdtd.Cylinder(center=at, radius=size[0], material=material),
            parfdtd.Box(min=at, max=at + size, material=material),
            parfdtd.Lens(center=at, diameter=size[0], radius=size[0], axis="-y", material=material),
            parfdtd.Coating(min=at, max=at + size * [1, 0], side="+y", layers=layers),
        ]
        objects.append(shapes[random.integers(4)])
    assert areas(objects, boundary={"x": ["pml", "periodic"][seed % 2]})["vacuum"] > 0.5


def test_a_lens_has_its_area():
    lens = parfdtd.Lens(center=(0, 0), diameter=0.6, radius=0.3, form="plano-convex", thickness=0.4, material="a")
    assert areas([lens])["a"] == pytest.approx(np.pi * 0.3**2 / 2 + 0.06, rel=1e-4)


def test_an_stl_section_with_a_hole(tmp_path):
    trimesh.creation.annulus(0.1, 0.3, 1.0, sections=12).export(tmp_path / "ring.stl")
    ring = parfdtd.Stl(file=tmp_path / "ring.stl", unit="m", offset=(0.1, 0), material="a")
    assert areas([ring])["a"] == pytest.approx(3 * (0.3**2 - 0.1**2), rel=1e-5)


def test_voxels_go_on_through_the_margin(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["labels"] = [[1, 0, 1], [1, 2, 0]]
    keys = {"dataset": "labels", "min": (0.3, 0), "size": 0.1, "labels": {1: "a", 2: "b"}}
    found = areas([parfdtd.Voxels(file=tmp_path / "scan.h5", **keys)])
    assert (found["a"], found["b"]) == pytest.approx((0.03 + 0.025, 0.01 + 0.025))


def test_wavy_plies_keep_their_thickness():
    plies = [{"material": name, "thickness": 0.1} for name in "ab"]
    plate = parfdtd.Laminate(
        min=(0, -INF), max=(0.3, INF), plies=plies, waviness={"amplitude": 0.03, "wavelength": 0.5}
    )
    found = areas([plate], boundary={"y": "periodic"})
    assert (found["a"], found["b"]) == pytest.approx((0.2, 0.1), rel=1e-3)


@pytest.mark.parametrize(("thickness", "core"), [(1e-4, "pec"), (1e-5, "air"), (2e-6, "a")])
def test_curved_films_keep_their_thickness(thickness, core):
    rods = [parfdtd.Cylinder(center=(0.25, -0.2), radius=0.1 + t, material=m) for t, m in ((thickness, "b"), (0, core))]
    assert areas(rods)["b"] == pytest.approx(2 * np.pi * 0.1 * thickness, rel=2e-3)


def test_a_thin_wavy_ply_keeps_its_thickness():
    plies = [{"material": "a", "thickness": 0.06}, {"material": "b", "thickness": 1e-5}]
    plate = parfdtd.Laminate(min=(0.1, 0), max=(0.2, 0.3), plies=plies, waviness={"amplitude": 0.01, "wavelength": 0.3})
    assert areas([plate])["b"] == pytest.approx(3e-6, rel=2e-3)
