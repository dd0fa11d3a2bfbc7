"""Questions about the surfaces of solids."""

import numpy as np
import trimesh
from running import current, grid

import parfdtd
from parfdtd.geometry.assembly import assemble
from parfdtd.geometry.surfaces import body_of


def test_the_section_of_a_mesh_knows_its_inside(tmp_path):
    trimesh.creation.box([0.6, 0.4, 1]).export(path := tmp_path / "block.stl")
    block = parfdtd.Stl(file=path, unit="m", material="pec", rotate={"angle": 20})
    scene = assemble(
        parfdtd.Model(grid=grid(0.1, 1, 1), time={"steps": 1}, objects=[block], sources=[current([1, 0])]), {}
    )
    points = np.random.default_rng(0).uniform(-0.3, 0.3, (200, 3)) * [1, 1, 0]
    body = body_of(scene.solids[0], scene.freeforms, 2, np.array([points.min(axis=0), points.max(axis=0)]))
    expected = (abs(block.pose.body(points)) < [0.3, 0.2, 1]).all(axis=1)
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(body.covers(points, np.zeros(len(points))), expected)
