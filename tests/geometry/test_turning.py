"""Turned objects, against volumes, against meshes that are turned in their files, and against unturned equivalents."""

import math

import numpy as np
import pytest
from figures import brick, model_of, shares, stl
from scipy.spatial.transform import Rotation as Independent

import parfdtd
from parfdtd.discretize.plan import make_plan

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


def test_a_turned_layer_under_a_cell_is_warned_of():
    def warnings(thickness, angle):
        layers = [{"material": "m", "thickness": thickness * MM}]
        sheet = parfdtd.Sheet(min=[0, -4 * MM], max=[0, 4 * MM], layers=layers, rotate={"angle": angle})
        return [warning.kind for warning in make_plan(model_of(sheet, spacing=[MM] * 2)).diagnostics.warnings]

    assert "no thin model" in warnings(0.2, 30)
    assert "no thin model" not in warnings(0.2, 90) + warnings(1.5, 30)
