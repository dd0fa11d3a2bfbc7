"""Random defects have the statistics asked for, and depend only on position and seed."""

import tracemalloc

import numpy as np
import pytest
from figures import model_of, shares
from running import INF

import parfdtd
from parfdtd.discretize.media.coefficients import fill
from parfdtd.discretize.plan import make_plan
from parfdtd.engine.media import Media
from parfdtd.geometry.freeform.mixtures import blend, levels
from parfdtd.report.scene import plot_scene
from parfdtd.run.freeform_memory import footprint

PERIODIC = {"all": "periodic"}


def rough(dimensions, seed=1, length=4e-3, faces="x_max", rms=5e-4):
    roughness = {"faces": faces, "rms": rms, "correlation_length": length, "seed": seed}
    others = dimensions - 1
    return parfdtd.Box(min=[-4e-3] + [-INF] * others, max=[0] + [INF] * others, material="m", roughness=roughness)


def mixture(dimensions, **keys):
    keys = {"fraction": 0.3, "spread": 0.15, "correlation_length": 3e-3, "seed": 2, **keys}
    return parfdtd.Mixture(**{"min": [-INF] * dimensions, "max": [INF] * dimensions, "materials": ["n", "m"], **keys})


def laminate(dimensions, **waviness):
    plies, others = [{"material": "m", "thickness": 3e-3}, {"material": "n", "thickness": 2.2e-3}], dimensions - 1
    corners = {"min": [-6e-3] + [-INF] * others, "max": [6e-3] + [INF] * others}
    return parfdtd.Laminate(**corners, plies=plies, waviness=waviness or None)


def correlation(values, lag):
    values = values - values.mean()
    return np.mean([values * np.roll(values, lag, axis) for axis in range(values.ndim)]) / values.var()


@pytest.mark.parametrize(("dimensions", "half"), [(2, 8.0), (3, 0.13)])
def test_roughness_has_its_height_and_correlation_length(dimensions, half):
    spacing = [2e-3] + [1e-3] * (dimensions - 1)
    found = shares(rough(dimensions), spacing=spacing, half=[6e-3] + [half] * (dimensions - 1), boundary=PERIODIC)
    heights = found.sum(axis=0) * 2e-3 - 4e-3
    assert abs(heights.mean()) < 5e-5
    assert heights.std() == pytest.approx(5e-4, rel=0.07)
    assert [correlation(heights, lag) for lag in (2, 4, 8)] == pytest.approx(np.exp([-1 / 4, -1, -4]), abs=0.05)
    assert abs(heights[0] - heights[-1]).max() <= abs(np.diff(heights, axis=0)).max()  # no seam


@pytest.mark.parametrize(
    "shape", [rough(2, faces=["x_min", "x_max"]), laminate(2, amplitude=1e-3, wavelength=0.02, seed=4)]
)
def test_a_surface_is_the_same_on_every_grid(shape):
    coarse, medium, fine = (
        shares(shape, spacing=[1e-3 / n] * 2, boundary=PERIODIC).reshape(20, n, 20, n).mean(axis=(1, 3))
        for n in (1, 2, 8)
    )
    assert abs(medium - fine).max() < abs(coarse - fine).max() / 3 < 0.01


def test_a_texture_moves_with_its_object_and_changes_with_its_seed():
    corners, shift = np.array([[-5e-3] * 3, [3.3e-3] * 3]), [2e-3, 1.25e-3, -1.6e-3]
    roughness = rough(3, rms=3e-4).roughness.replace(faces=["x_min", "y_max", "z_max"])
    bumpy = parfdtd.Box(min=corners[0], max=corners[1], material="m", roughness=roughness)
    for shape in bumpy, mixture(3), laminate(3, amplitude=1e-3, wavelength=8e-3, seed=0):
        here, there = (shares(shape.replace(min=low, max=high)) for low, high in (corners, corners + shift))
        np.testing.assert_allclose(np.roll(here, (2, 1, -2), (0, 1, 2)), there, atol=1e-9)
    assert abs(shares(rough(3)) - shares(rough(3, seed=2))).max() > 0.5


@pytest.mark.parametrize("dimensions", [2, 3])
def test_plies_follow_their_sine_and_go_straight_through_the_absorbing_layer(dimensions):
    shape = laminate(dimensions, amplitude=0.8e-3, wavelength=0.013, along="y")
    found = shares(shape, of="n", spacing=[1e-3] * dimensions).reshape(28, 28, -1)
    x, y = np.arange(-14, 15)[:, None], np.clip(np.arange(-14, 14, 0.01) + 0.005, -10, 10)
    faces = [np.clip(at + 0.8 * np.sin(2 * np.pi * y / 13), -6, 6) for at in (-3, -0.8, 2.2, 4.4)]
    expected = sum(sign * np.clip(face, x[:-1], x[1:]) for sign, face in zip([-1, 1, -1, 1], faces, strict=True))
    assert abs(found - expected.reshape(28, 28, 100).mean(axis=2, keepdims=True)).max() < 0.012


def test_random_waviness_has_the_height_and_slope_of_the_sine():
    shape = laminate(2, amplitude=5e-4, wavelength=0.02, seed=3)
    heights = shares(shape, spacing=[1e-3] * 2, half=[0.01, 4.0], boundary=PERIODIC)[:8].sum(axis=0)
    assert heights.std() == pytest.approx(0.5 / np.sqrt(2), rel=0.07)
    assert np.diff(heights).std() == pytest.approx(0.5 / np.sqrt(2) * 2 * np.pi / 20, rel=0.07)


@pytest.mark.parametrize(("dimensions", "half"), [(1, 10.0), (2, 0.15), (3, 0.035)])
def test_a_mixture_has_its_mean_spread_and_correlation_length(dimensions, half):
    found = shares(mixture(dimensions), spacing=[1e-3] * dimensions, half=half, boundary=PERIODIC)
    assert (found.mean(), found.std()) == pytest.approx((0.3, 0.15), abs=0.008)
    assert correlation(found, 3) == pytest.approx(np.exp(-1), abs=0.03)


def test_a_mixture_is_the_same_on_every_grid():
    coarse, fine = (shares(mixture(2), spacing=[1e-3 / n] * 2, boundary=PERIODIC) for n in (1, 3))
    np.testing.assert_array_equal(coarse, fine[1::3, 1::3])


@pytest.mark.parametrize("mean", [0.01, 0.3, 0.5, 0.98])
@pytest.mark.parametrize("part", [1e-3, 0.3, 0.95])
def test_a_mixture_s_levels_keep_its_mean(mean, part):
    found = levels(mean, spread := part * np.sqrt(mean * (1 - mean)))
    assert found.mean() == pytest.approx(mean, abs=1e-7) and (np.diff(found) > -1e-9).all()
    assert found.std() == pytest.approx(spread, rel=0.01 if 0.1 < mean < 0.9 else 0.2)


def test_a_blend_is_the_mean_of_its_materials_at_every_frequency():
    one = parfdtd.Material(conductivity=2, drude=[{"plasma_frequency": 3e9, "damping": 1e8}], permeability=2)
    two = parfdtd.Material(permittivity=3, magnetic_lorentz=[{"delta": 2, "frequency": 2e9, "damping": 1e9}])
    for key in "complex_permittivity", "complex_permeability":
        found, first, second = (getattr(m, key)(np.geomspace(1e8, 1e10, 9)) for m in (blend(one, two, 0.3), one, two))
        np.testing.assert_allclose(found, 0.7 * first + 0.3 * second)


def test_what_cannot_be_built_is_refused():
    for build, reason in [
        (lambda: rough(1), "in 1D"),
        (lambda: rough(2, faces="y_max"), "no such face"),
        (lambda: shares(rough(3, length=5e-4)), "cannot resolve"),
        (lambda: mixture(2, spread=0.5), "at most 0.435"),
        (lambda: mixture(2, materials=["m", "pec"]), "neither of them pec"),
        (lambda: mixture(2, seed=0.5), "whole number"),
        (lambda: laminate(3, amplitude=1, wavelength=1), "along is missing"),
        (lambda: laminate(2).replace(max=[INF, INF]), "1000 plies"),
    ]:
        with pytest.raises(parfdtd.InputError, match=reason):
            build()


def test_textures_are_saved_surveyed_and_drawn(tmp_path):
    model = model_of(
        mixture(2), rough(2), laminate(2, amplitude=1e-3, wavelength=0.013), spacing=[1e-3] * 2, boundary=PERIODIC
    )
    assert parfdtd.loads(model.to_toml()) == model
    survey = parfdtd.survey(model)
    assert str(survey).count("n with") == 1 and "plies jump" in survey.warnings[0]
    plot_scene(model, tmp_path / "a.png")
    assert (tmp_path / "a.png").stat().st_size


def test_the_footprint_covers_a_dispersive_mixture_s_tables():
    plan = make_plan(model_of(mixture(3), spacing=[1e-3] * 3, half=0.016, boundary=PERIODIC))
    block = plan.partition(1).block(0)
    pieces = list(fill(plan.media, block))
    tracemalloc.start()
    Media(plan.layout(block), pieces)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert footprint(plan, block) == pytest.approx(peak, rel=0.3)
