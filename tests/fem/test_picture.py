"""The picture of a finite-element model shows what that solver meshes."""

import numpy as np
import pytest
from running import current
from validation.fem import phasor, square

import parfdtd
from parfdtd.report.gallery import plots
from parfdtd.report.layout import lay_out
from parfdtd.report.page import write_report
from parfdtd.report.scene import plot_scene, scene_figure

MODEL = parfdtd.Model(
    **square(1.0),
    objects=[parfdtd.Box(min=(0.33, -0.5), max=(0.33, 0.5), material="pec")],
    sources=[current((0, 0))],
    monitors=[phasor([(0.5, 0)])],
)


def test_a_foil_stays_between_grid_planes_and_the_pml_lies_beyond_the_margin():
    (axes,) = scene_figure(lay_out(MODEL)).axes
    assert np.allclose(axes.collections[-1].get_segments()[0][:, 0], 0.33)
    assert np.allclose(axes.get_xlim(), (-2.25, 2.25))


def test_a_model_that_fdtd_refuses_is_drawn(tmp_path):
    rough = {"faces": ["x_min"], "rms": 0.01, "correlation_length": 0.05, "seed": 1}
    block = parfdtd.Box(min=(0.3, -0.5), max=(0.6, 0.5), material="pec", roughness=rough)
    plot_scene(MODEL.replace(objects=[block]), tmp_path / "scene.png")
    assert (tmp_path / "scene.png").read_bytes().startswith(b"\x89PNG")


def test_the_report_of_a_model_that_fdtd_refuses_has_its_scene_and_outlines(tmp_path):
    rough = {"faces": ["x_min"], "rms": 0.002, "correlation_length": 0.05, "seed": 1}
    block = parfdtd.Box(min=(0.3, -0.2), max=(0.6, 0.2), material="glass", roughness=rough)
    spectrum = {"frequencies": MODEL.monitors[0].frequencies, "fields": ["Ez"]}
    monitors = [
        parfdtd.Phasor(name="plane", min=(-1, -1), max=(1, 1), **spectrum),
        parfdtd.Phasor(name="line", min=(-1, 0), max=(1, 0), **spectrum),
    ]
    model = MODEL.replace(materials={"glass": {"permittivity": 2}}, objects=[block], monitors=monitors)
    with pytest.raises(parfdtd.InputError, match="cannot resolve"):
        parfdtd.survey(model.replace(solver="fdtd", time={"steps": 1}))
    result = parfdtd.simulate(model, tmp_path / "a.h5").path
    write_report(result, tmp_path / "a.html")
    figures = plots(result)
    page = (tmp_path / "a.html").read_text()
    assert 'alt="The scene"' in page and "Matter is shaded" in page and "not drawn" not in page
    plane = next(figure for name, figure in figures.items() if name.startswith("plane"))
    path = plane.axes[0].lines[0].get_xydata()
    assert np.nanmax(path, axis=0) / np.nanmin(path, axis=0) == pytest.approx([2, -1], rel=0.03)
