"""The picture of a finite-element model shows what that solver meshes."""

import numpy as np
from running import current
from validation.fem import phasor, square

import parfdtd
from parfdtd.discretize.plan import make_plan
from parfdtd.report.scene import plot_scene, scene_figure

MODEL = parfdtd.Model(
    **square(1.0),
    objects=[parfdtd.Box(min=(0.33, -0.5), max=(0.33, 0.5), material="pec")],
    sources=[current((0, 0))],
    monitors=[phasor([(0.5, 0)])],
)


def test_a_foil_stays_between_grid_planes_and_the_pml_lies_beyond_the_margin():
    (axes,) = scene_figure(make_plan(MODEL)).axes
    assert np.allclose(axes.collections[-1].get_segments()[0][:, 0], 0.33)
    assert np.allclose(axes.get_xlim(), (-2.25, 2.25))


def test_a_model_that_fdtd_refuses_is_drawn(tmp_path):
    rough = {"faces": ["x_min"], "rms": 0.01, "correlation_length": 0.05, "seed": 1}
    block = parfdtd.Box(min=(0.3, -0.5), max=(0.6, 0.5), material="pec", roughness=rough)
    plot_scene(MODEL.replace(objects=[block]), tmp_path / "scene.png")
    assert (tmp_path / "scene.png").read_bytes().startswith(b"\x89PNG")
