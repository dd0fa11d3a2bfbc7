"""Range profiles, images and circular polarizations, of scatterers whose echoes are known in closed form."""

import numpy as np
import pytest
import xarray as xr

from parfdtd import InputError, analysis
from parfdtd.constants import C0
from parfdtd.model.directions import spherical

FREQUENCY = np.linspace(8e9, 12e9, 21)


def echo_of(point, theta, phi, strength=2j):
    radial = spherical(np.array(theta)[:, None], np.array(phi))[0]
    values = strength * np.exp(4j * np.pi / C0 * FREQUENCY[:, None, None] * (radial @ point))
    return xr.DataArray(values, {"frequency": FREQUENCY, "theta": theta, "phi": phi})


def test_a_range_profile_peaks_at_a_points_distance_with_its_strength():
    echo = echo_of([0.1, 0.05, 0], [90], [0, 270])
    profile = analysis.range_profile(echo)
    np.testing.assert_allclose(abs(profile).idxmax("distance")[0], [-0.1, 0.05], atol=0.005)
    assert analysis.range_profile(echo, "-10 cm")[0, 0].item() == pytest.approx(2j)
    lobes = abs(profile.isel(theta=0, phi=0)).where(abs(profile.distance + 0.1) > 0.08)
    assert lobes.max() < 2 * 10 ** (-31 / 20)


@pytest.mark.parametrize(
    ("theta", "phi", "point"),
    [
        ([90], np.linspace(20, 50, 31), {"x": 0.1, "y": -0.15, "z": 0}),
        (np.linspace(60, 90, 31), [90], {"x": 0, "y": 0.12, "z": -0.07}),
    ],
)
def test_an_image_peaks_at_a_point_with_its_strength(theta, phi, point):
    echo = echo_of([*point.values()], theta, phi).expand_dims(case=2)
    image = analysis.isar(echo)
    peak = image[1].isel(abs(image[1]).argmax(...))
    np.testing.assert_allclose([peak[name] for name in point], [*point.values()], atol=0.006)
    np.testing.assert_allclose(analysis.isar(echo.squeeze(), **point), 2j)
    volume = analysis.isar(echo, [point["x"], 1, 2], [1, point["y"]], [1, 2, 3, point["z"]])
    assert volume.dims == ("case", "x", "y", "z") and volume[0, 0, 1, 3].item() == pytest.approx(2j)


def test_a_right_handed_helix_echoes_only_a_right_handed_wave():
    """Its antenna's field turns clockwise, as seen along the way that the wave travels."""
    radial, along_v, along_h = spherical(70, 30)
    sent = along_v - 1j * np.cross(-radial, along_v)  # a quarter period later, it has turned about its way
    parts = dict(zip("vh", np.array([along_v, along_h]) @ sent.conj() / np.sqrt(2), strict=True))
    turned = analysis.circular(xr.Dataset({f"S_{a}{b}": parts[a] * parts[b] for a in "vh" for b in "vh"}))
    np.testing.assert_allclose([turned[f"rcs_{pair}"] for pair in ("rr", "rl", "lr", "ll")], [1, 0, 0, 0], atol=1e-12)


def test_sector_means_are_of_areas():
    rcs = xr.DataArray([[1.0, 3, 10, 20, 60]], {"frequency": [1e9], "phi": [0, 15, 30, 45, 60]})
    means = analysis.sector_means(rcs)
    assert means.values.tolist() == [[2, 30]] and means.stop.values.tolist() == [15, 60]


def test_what_cannot_be_imaged_is_refused():
    echo = echo_of([0, 0, 0], [90], [0, 1])
    for given, message in (abs(echo), "no complex"), (echo[:1], "one frequency"), (echo[..., :1], "one direction"):
        with pytest.raises(InputError, match=message):
            analysis.isar(given)
