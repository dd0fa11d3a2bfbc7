"""The triangles that a mesh hands on: turned, chosen by a box, and as bodies or sheets."""

import numpy as np
import pytest
import trimesh
from figures import brick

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
