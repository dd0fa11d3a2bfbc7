from dataclasses import replace

import figures
import numpy as np
import pytest
import trimesh

import parfdtd as pf
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.geometry.assembly import assemble
from parfdtd.geometry.solids import (
    BACKGROUND,
    CENTER,
    CONDUCTOR,
    CONSTANT,
    LAYER,
    LINEAR,
    LOWER,
    SKIN,
    SQUARE,
    UPPER,
    figure_of,
)

MATERIALS = {"glass": {"permittivity": 4}, "paint": {"permittivity": 3}}
LAYERS = [{"material": "paint", "thickness": 0.01}, {"material": "pec"}, {"material": "glass", "thickness": 0.02}]


def model_of(**shape):
    wave = {
        "type": "plane_wave",
        "direction": [1, 0, 0],
        "polarization": [0, 0, 1],
        "waveform": {"type": "ricker", "frequency": 1e9},
    }
    grid = {"spacing": 0.01, "x": [-1, 1], "y": [-1, 1], "z": [-1, 1]}
    return pf.Model(grid=grid, time={"steps": 1}, materials=MATERIALS, objects=[shape], sources=[wave])


def names_at(scene, points):
    solids = scene.solids[:, None]
    u = points - solids[..., CENTER:SQUARE]
    quadric = ((solids[..., SQUARE:LINEAR] * u + solids[..., LINEAR:CONSTANT]) * u).sum(-1) + solids[..., CONSTANT]
    inside = (quadric < 0) & ((points >= solids[..., LOWER:UPPER]) & (points <= solids[..., UPPER:CENTER])).all(-1)
    top = np.where(inside, np.arange(len(inside))[:, None], -1).max(axis=0)
    return {scene.names[material] for material in scene.filling[top]}


@pytest.mark.parametrize("surface", ["spherical", "hyperbolic"])
def test_layers_lie_at_their_heights_along_the_normal(surface):
    lens = {"shape": "lens", "center": [0, 0, 0], "diameter": 0.6, "radius": 0.4, "surface": surface, "index": 1.5}
    model = model_of(**lens, material="air", layers=LAYERS)
    scene = assemble(model, {})
    radius, conic, _, thickness = figure_of(model, model.objects[0])
    r = np.linspace(0, 0.3, 20)
    sag = r**2 / (radius + np.sqrt(radius**2 - (1 + conic) * r**2))
    normal = np.column_stack([radius - (1 + conic) * sag, r, 0 * r])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    face = np.column_stack([thickness / 2 - sag, r, 0 * r])
    for height, name in (0.0003, "paint"), (0.0097, "paint"), (0.0103, "glass"), (0.0297, "glass"), (0.0303, "vacuum"):
        assert names_at(scene, face + height * normal) == {name}


def test_a_foil_is_a_closed_shell_and_on_a_box_its_faces():
    ball = assemble(model_of(shape="sphere", center=[0, 0, 0], radius=0.2, material="air", layers=LAYERS), {})
    assert ball.solids[:, [LAYER, SKIN]].tolist() == [[2, 0], [1, 1], [0, 0], [-1, 0]]
    assert names_at(ball, np.array([[0.21 + 1e-8, 0, 0]])) == {"pec"}
    box = assemble(model_of(shape="box", min=[0, 0, -np.inf], max=[0.1, 0.2, 0.3], material="air", layers=LAYERS), {})
    foils = box.solids[box.solids[:, LAYER] == 1]
    flat = foils[:, LOWER:UPPER] == foils[:, UPPER:CENTER]
    assert foils[:, LOWER:UPPER][flat] == pytest.approx([-0.01, 0.11, -0.01, 0.21, 0.31])


def test_a_mesh_needs_a_material_or_layers():
    with pytest.raises(pf.InputError, match="material is missing"):
        pf.Stl(file=__file__, unit="mm")
    with pytest.raises(pf.InputError, match=r"layers\[0\].material = 'tar'"):
        model_of(shape="stl", file=__file__, unit="mm", layers=[{"material": "tar", "thickness": 0.01}])


def volume_of_layer(path, mesh, layer=0, **keys):
    """In mm³, as rays find it."""
    model = figures.model_of(figures.stl(path, mesh, **keys))
    scene = assemble(model, {})
    solids = scene.solids[scene.solids[:, LAYER] == layer]
    alone = replace(scene, solids=solids, filling=np.array([CONDUCTOR + 1, BACKGROUND]), owners=np.zeros(1, int))
    nodes = np.linspace(-0.01, 0.01, 41) + 1.3e-5
    inside = np.arange(len(scene.names)) == CONDUCTOR + 1
    return Cells(Raster(alone, [np.array([nodes[:-1], nodes[1:]])] * 3)).mean(inside * 1.0).sum() * 0.5**3


def test_a_mesh_grows_by_its_layers(tmp_path):
    coat = {"layers": [{"material": "m", "thickness": "1 mm"}], "rotate": {"about": [1, 2, 3], "angle": 37}}
    path = tmp_path / "body.stl"
    assert volume_of_layer(path, trimesh.creation.box([6, 5, 4]), **coat) == pytest.approx(8 * 7 * 6, rel=2e-3)
    # Sharp corners are rounded, so Steiner's formula holds but for their facets.
    spike = trimesh.convex.convex_hull([[-5, -4, 0], [6, -3, 0], [0, 5, 0], [0, 0, 1.5]])
    rounded = spike.volume + spike.area + spike.integral_mean_curvature + 4 / 3 * np.pi
    assert 0.9 * rounded < volume_of_layer(tmp_path / "spike.stl", spike, **coat) < rounded


def test_the_layers_of_a_surface_are_centred_and_follow_its_normals(tmp_path):
    ball = trimesh.creation.icosphere(3, radius=6)
    dome = trimesh.Trimesh(ball.vertices, ball.faces[ball.triangles_center[:, 2] > 0.1])
    layers = [{"material": "m", "thickness": "1 mm"}, {"material": "m", "thickness": "0.5 mm"}]
    for layer, (low, high) in enumerate([(5.25, 6.25), (6.25, 6.75)]):
        found = volume_of_layer(tmp_path / "dome.stl", dome, layer, material=None, layers=layers)
        assert found == pytest.approx(dome.area / 6**2 * (high**3 - low**3) / 3, rel=5e-3)
