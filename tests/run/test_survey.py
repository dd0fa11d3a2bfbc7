import numpy as np
import pytest
from run.scenes import SCENES
from running import current, grid, probes, solve

import parfdtd
from parfdtd.constants import C0
from parfdtd.discretize.plan import make_plan
from parfdtd.report.scene import plot_scene


def test_the_expected_phase_error_is_the_one_that_a_run_makes():
    model = parfdtd.Model(
        grid=grid(0.0125, (0, 0.6)),
        time={"stop": 8e-8},
        materials={"glass": {"permittivity": 4}},
        objects=[parfdtd.Box(min=[0], max=[1], material="glass")],
        sources=[current([0.1], waveform=parfdtd.Sine(frequency=C0 / 0.3))],
        monitors=probes([0.2], [0.35]),
    )
    result = solve(model)
    late = [result[name].Ez.sel(time=slice(4e-8, None)) for name in ("p0", "p1")]
    near, far = (np.sum(e.values * np.hanning(len(e)) * np.exp(-2j * np.pi * C0 / 0.3 * e.time.values)) for e in late)
    glass = make_plan(model).resolutions[-1]
    assert (glass.material, glass.cells_per_wavelength) == ("glass", pytest.approx(12))
    assert glass.phase_error == pytest.approx(np.degrees(np.angle(near / far)), rel=0.01)
    assert "cells per wavelength" in str(parfdtd.survey(model))
    assert "has 6 cells per wavelength" in parfdtd.survey(model.replace(grid=grid(0.025, (0, 0.6)))).warnings[0]


@pytest.mark.parametrize("name", ["open_1d", "open_2d", "open_3d"])
def test_the_picture_shows_the_materials_and_takes_any_title(name, tmp_path):
    from matplotlib import colormaps
    from matplotlib.image import imread

    plot_scene(SCENES[name].replace(title=r"$\frac{ <b>$"), tmp_path / "scene.png")
    first_material = np.isclose(imread(tmp_path / "scene.png"), colormaps["Set2"](0), atol=0.01).all(axis=2)
    assert first_material.mean() > 0.01
