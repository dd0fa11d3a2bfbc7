"""The triangles that a mesh hands on: turned, chosen by a box, and as bodies or sheets."""

import numpy as np
import pytest
import trimesh
from figures import brick, model_of

import parfdtd
from parfdtd.errors import InputError
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.triangles.topology import normals

EVERYWHERE = np.full(3, -np.inf), np.full(3, np.inf)
TURN = trimesh.transformations.random_rotation_matrix(np.random.default_rng(0).random(3))[:3, :3]


def mesh_of(path, triangles, **keys):
    soup = np.reshape(triangles, (-1, 3))
    trimesh.Trimesh(soup, np.arange(len(soup)).reshape(-1, 3), process=False).export(path)
    return TriangleMesh(str(path), 1e-3, "it", **keys)


@pytest.mark.parametrize("rotation", [TURN, -TURN])
def test_a_turned_mesh_faces_outward_and_any_box_has_its_triangles_in_one_order(rotation, tmp_path):
    ring = trimesh.creation.torus(6, 2.5)
    mesh = mesh_of(tmp_path / "a.stl", ring.triangles, rotation=rotation)
    turned = 1e-3 * ring.vertices @ rotation.T
    np.testing.assert_allclose(mesh.corners, [turned.min(axis=0), turned.max(axis=0)], rtol=1e-6)
    lower, upper = np.array([[1e-3, -np.inf, -2e-3], [3e-3, np.inf, 1e-3]])
    some, _ = mesh.triangles(lower, upper)
    every, windings = mesh.triangles(*EVERYWHERE)
    assert windings.all() and np.linalg.det(every).sum() / 6 == pytest.approx(1e-9 * ring.volume, rel=1e-6, abs=0)
    meets = ((every.min(axis=1) <= upper) & (every.max(axis=1) >= lower)).all(axis=1)
    assert 0 < len(some) < len(every)
    np.testing.assert_array_equal(some, every[meets])


def test_a_conductor_keeps_a_fin_as_a_sheet(tmp_path):
    fin = np.array([[[0, 0, 2], [3, 0, 2], [0, -2, 4]]])
    mesh = mesh_of(tmp_path / "a.stl", [*brick([0, 0, 0], [3, 1, 2]).triangles, *fin], reading="conductor")
    triangles, windings = mesh.triangles(*EVERYWHERE)
    assert windings.sum() == 12
    np.testing.assert_allclose(triangles[windings == 0], 1e-3 * fin)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_surface_faces_as_most_of_its_facets_do(sense, tmp_path):
    saved = np.array(trimesh.creation.icosphere(1).triangles)[4:, ::sense]
    saved[::3] = saved[::3, ::-1].copy()
    triangles, windings = mesh_of(tmp_path / "a.stl", saved, reading="surface").triangles(*EVERYWHERE)
    assert len(triangles) == len(saved) and not windings.any()
    assert (sense * (normals(triangles) * triangles[:, 0]).sum(axis=1) > 0).all()


def crossings(triangles, start, stops):
    """How many triangles lie between a point and each of some others."""
    a, b, c = (triangles - start).transpose(1, 0, 2)
    sense = np.sign(np.linalg.det(triangles - start))
    shares = np.array([(stops - start) @ np.cross(*pair).T * sense for pair in ((a, b), (b, c), (c, a))])
    return ((shares > 0).all(axis=0) & (shares.sum(axis=0) > abs(np.linalg.det(triangles - start)))).sum(axis=1)


def border(triangles):
    """The length of the edges that only one triangle has."""
    points, corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    edges, counts = np.unique(
        np.sort(corners.reshape(-1, 3)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True
    )
    return np.linalg.norm(np.diff(points[edges[counts == 1]], axis=1), axis=2).sum()


def ring(count, radius, height):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(count, height)])


def band(lower, upper):
    beside, above = np.roll(lower, -1, axis=0), np.roll(upper, -1, axis=0)
    return np.concatenate([np.stack([lower, beside, above], axis=1), np.stack([lower, above, upper], axis=1)])


def lid(count, radius, height):
    return band(ring(count, radius, height), ring(count, 0, height))[:count]


BALL = trimesh.creation.icosphere(2, 5)
WITHOUT_A_VERTEX = BALL.triangles[(BALL.faces != 20).all(axis=1)]
CUP = np.concatenate([band(ring(32, 5, 0), ring(32, 5, 4)), lid(23, 5, 0)[:, ::-1]])


@pytest.mark.parametrize(
    ("saved", "reading", "volume", "words"),
    [
        (np.delete(BALL.triangles, [0, 1, 77], axis=0), "conductor", BALL.volume, "3 holes filled"),
        (WITHOUT_A_VERTEX, "solid", BALL.volume, "1 hole filled"),
        (np.concatenate([CUP, lid(41, 5, 4)]), "conductor", np.pi * 100, "2 seams"),
        (BALL.triangles + np.random.default_rng(0).normal(0, 3e-4, (320, 3, 3)), "conductor", BALL.volume, "of up to"),
        (np.concatenate([CUP, lid(32, 5, 4.005)]), "solid", np.pi * 100, "32 gaps of up to"),
    ],
    ids=["lost facets", "a small hole", "curved seams", "loose facets", "a crack"],
)
def test_a_body_is_closed_where_that_has_one_reading(saved, reading, volume, words, tmp_path):
    mesh = mesh_of(tmp_path / "a.stl", saved @ TURN, reading=reading)
    triangles, windings = mesh.triangles(*EVERYWHERE)
    assert windings.all() and not border(triangles) and words in mesh.warnings[0]
    inscribed = 1e-2 if volume != BALL.volume else 1e-3  # a polygon of 32 sides lacks 0.6% of its circle
    assert 1e9 * np.linalg.det(triangles).sum() / 6 == pytest.approx(volume, rel=inscribed)


@pytest.mark.parametrize(
    ("saved", "length", "words"),
    [
        (WITHOUT_A_VERTEX, None, "1 opening"),
        (np.concatenate([CUP, lid(32, 5, 4.005)]), 4 * np.pi * 5, "2 pieces"),
        (np.concatenate([CUP, lid(41, 4.97, 4)]), 2 * np.pi * 9.97, "2 pieces"),
        (np.array([[[0, 0, 0], *np.roll(np.eye(3), n, axis=0)[:2]] for n in range(3)]), 3 * np.sqrt(2), "1 piece"),
    ],
    ids=["an aperture", "a narrow slot", "a slot as narrow as its facets' sag", "a corner reflector"],
)
def test_a_conductor_keeps_its_openings(saved, length, words, tmp_path):
    mesh = mesh_of(tmp_path / "a.stl", saved @ TURN, reading="conductor")
    triangles, windings = mesh.triangles(*EVERYWHERE)
    assert not windings.any() and words in " ".join([*mesh.warnings, *mesh.notes])
    assert 1e3 * border(triangles) == pytest.approx(length or border(saved), rel=3e-3)


@pytest.mark.parametrize("gap", [0, 2e-6, 5e-5])
def test_no_ray_passes_under_a_fin_that_stands_on_a_face(gap, tmp_path):
    floor = [[[-4, -4, 0], [4, -4, 0], [4, 4, 0]], [[-4, -4, 0], [4, 4, 0], [-4, 4, 0]]]
    fin = band(ring(5, 2, gap), ring(5, 3, 2))
    mesh = mesh_of(tmp_path / "a.stl", [*floor, *fin], reading="conductor", rotation=TURN)
    triangles = 1e3 * mesh.triangles(*EVERYWHERE)[0] @ TURN
    height = max(gap, 1e-7) / 2
    assert crossings(triangles, np.array([0.1, 0.2, height]), ring(997, 3.5, height)).all()
    assert trimesh.triangles.area(triangles).sum() == pytest.approx(64 + trimesh.triangles.area(fin).sum(), rel=1e-3)


def test_a_foil_saved_with_both_sides_conducts_but_takes_no_layers(tmp_path):
    a, b, c, d = np.array([[0, 0, 0], [3, 0, 0], [3, 2, 0], [0, 2, 0]]) @ TURN
    foil = [[a, b, c], [a, c, d], [b, a, d], [d, c, b]]
    mesh = mesh_of(tmp_path / "a.stl", [*foil, *brick([5, 5, 5], [6, 6, 6]).triangles], reading="conductor")
    assert np.bincount(mesh.triangles(*EVERYWHERE)[1]).tolist() == [4, 12]
    with pytest.raises(InputError, match="lie on one another"):
        mesh_of(tmp_path / "b.stl", foil, reading="surface")


@pytest.mark.parametrize("material", ["pec", "copper"])
def test_a_model_says_that_an_open_mesh_of_metal_is_foil(material, tmp_path):
    (path := tmp_path / "a.obj").write_text("v -3 1 -3\nv 3 2 -3\nv 3 2 3\nv -3 1 3\nf 1 2 3 4\n")
    model = model_of(spacing=[1e-3] * 2).replace(
        materials={"copper": {"conductivity": 5.8e7}}, objects=[parfdtd.Stl(file=path, unit="mm", material=material)]
    )
    assert "objects[0] has 2 facets around no volume, in 1 piece, read as foil" in str(parfdtd.survey(model).notes)
