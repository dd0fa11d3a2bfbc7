"""Objects that fill nothing are named, and no others."""

import numpy as np
import pytest
import trimesh
from figures import brick, model_of, stl, voxels
from validation.fem import phasor

import parfdtd
from parfdtd import Box, Sphere
from parfdtd.discretize.plan import make_plan
from parfdtd.fem.plan import make_plan as fem_plan

MM = 1e-3


@pytest.fixture(params=["3D", "2D", "fem"])
def solver(request):
    return request.param


@pytest.fixture
def count(solver):
    return 3 if solver == "3D" else 2


@pytest.fixture
def said(solver, count):
    def warnings(*objects, **keys):
        keys |= {"solver": "fem", "monitors": [phasor([(0, 0)])]} if solver == "fem" else {}
        plan = (fem_plan if solver == "fem" else make_plan)(model_of(*objects, spacing=[MM] * count, **keys))
        return "\n".join(
            text for text in plan.diagnostics.warnings if "nothing" in text or "no cell" in text or "unit" in text
        )

    return warnings


@pytest.fixture
def ball(count):
    kind = Sphere if count == 3 else parfdtd.Cylinder
    return lambda radius, at=3.0, material="m": kind(center=[at * MM] * count, radius=radius * MM, material=material)


@pytest.fixture
def block(count):
    return lambda low, high, material="n", right=None: Box(
        min=[low * MM] * count, max=[(right or high) * MM] + [high * MM] * (count - 1), material=material
    )


def test_hidden_objects(said, ball, block, tmp_path):
    part = stl(tmp_path / "a.stl", brick([1.1, 1.1, -1.1], [4.3, 4.3, 4.3]))
    halves = block(-2, 7, right=3.3), block(-2, 7).replace(min=[3.3 * MM, *block(-2, 7).min[1:]])
    hollow = stl(tmp_path / "b.stl", trimesh.creation.icosphere(1, 9.5), material="n")
    for hidden, *over in [
        (ball(2), block(0, 6)),
        (ball(2), ball(2, material="n")),
        (ball(2), *halves),
        (ball(1, material="pec"), hollow),
        (block(2, 4), ball(2)),
        (part, *halves),
        (part, part.replace(material="n")),
    ]:
        assert said(hidden, *over).startswith("objects[0] fills nothing: later objects cover")
        assert "objects[1]" not in said(hidden, *over)


def test_objects_that_barely_show_get_no_warning(said, ball, block, count, tmp_path):
    shell = trimesh.creation.icosphere(1, 8)
    shell.invert()
    shell = stl(tmp_path / "a.stl", shell + trimesh.creation.icosphere(1, 8.01))
    film = parfdtd.Sheet(
        min=[2.3 * MM] + [-5 * MM] * (count - 1),
        max=[2.3 * MM] + [5 * MM] * (count - 1),
        layers=[{"material": "m", "thickness": 1e-8}],
    )
    foil = Box(min=film.min, max=film.max, material="pec")
    for objects in [
        (ball(2.0001), ball(2, material="n")),
        (block(1.8, 4.2), ball(1.19 * count**0.5)),
        (ball(1), shell),
        (shell, ball(2)),
        (block(-6, 6), film),
        (block(1, 4, right=1.0001),),
        (foil, block(-6, 6, right=2.3)),
        (ball(0.2, at=3.4),),
        (block(1, 4, "air"),),
    ]:
        assert not said(*objects)
    assert not said(ball(1, at=10), block(5, 10), boundary={"all": "periodic"} if count == 3 else {"y": "periodic"})


def test_objects_whose_box_alone_meets_the_grid(said, ball, tmp_path):
    assert "objects[0] covers no cell" in said(ball(4, at=13))
    pair = brick([-15, -2, -2], [-12, 2, 2]) + brick([12, -2, -2], [15, 2, 2])
    assert "objects[0] covers no cell" in said(stl(tmp_path / "a.stl", pair))


def test_objects_in_the_wrong_unit(said, ball, solver, tmp_path):
    part = stl(tmp_path / "a.stl", brick([-4, -3, -2], [4, 3, 2]), name="part")
    assert "objects[0] ('part') fills next to nothing: it is 8 µm across" in said(part.replace(unit="um"))
    assert "check its unit" in said(part.replace(unit="m"))
    assert bool(said(ball(0.002))) == (solver != "fem")


def test_voxels_that_are_all_background(said, block, count, tmp_path):
    array, keys = np.zeros([30] * count, "u1"), {"min": [-6 * MM] * count, "size": 0.4 * MM}
    empty = voxels(tmp_path / "a.h5", array, **keys)
    airy = empty.replace(labels={0: "air", 1: "m"})
    assert "objects[0] fills nothing: its voxels" in said(empty)
    assert "objects[0] fills nothing: its voxels" in said(airy)
    assert not said(block(-8, 8), airy)
    array[(-1,) * count] = 2
    speck = voxels(tmp_path / "b.h5", array, **keys)
    assert not said(speck)
    assert "its voxels in the grid" in said(speck.replace(min=[0] * count))
    assert "later objects cover" in said(speck, block(5, 7))


def test_many_hidden_objects_share_a_warning(said, ball, block):
    *apart, rest = said(*(ball(0.5, at) for at in np.linspace(-5, 5, 14)), block(-7, 7)).splitlines()
    assert len(apart) == 10 and rest.endswith("objects[12], objects[13]")


@pytest.mark.parametrize("angle", [0, 30])
def test_an_open_mesh_of_metal_shows_only_in_the_grid(said, solver, count, angle, tmp_path):
    plate = trimesh.Trimesh([[-3, 0, -3], [3, 0, -3], [3, 0, 3], [-3, 0, 3]], [[0, 1, 2], [0, 2, 3]])
    foil = stl(tmp_path / "a.stl", plate, "pec", rotate={"angle": angle}, offset=[1.3 * MM] * count)
    assert not said(foil)
    if solver != "fem":  # which has other words for it
        assert "covers no cell" in said(foil.replace(offset=[1] * count))
