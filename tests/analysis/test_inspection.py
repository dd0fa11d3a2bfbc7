"""Thicknesses, images, noise and a model's values, against exact layers and rays."""

import h5py
import numpy as np
import pytest
import xarray as xr
from running import probes, wave
from scipy.optimize import brentq
from validation.inversion import spot_near

import parfdtd
from parfdtd import InputError, analysis
from parfdtd.cli.main import main
from parfdtd.constants import C0
from parfdtd.reference import LayerStack, synthesize

TIME = np.arange(-3e-12, 13e-12, 2.5e-14)
PULSE = parfdtd.Ricker(frequency=8e11)
WIDE = ("10 um", "60 um")


def trace(response, time=TIME):
    return xr.DataArray(synthesize(response, PULSE, time), {"time": time})


def echo(thicknesses, permittivities, **keys):
    return trace(lambda f: LayerStack(thicknesses, [1, *permittivities], f, **keys).reflection)


MIRROR = trace(lambda f: -np.ones_like(f))


def test_coats_at_an_angle_from_a_mirror_on_another_clock():
    lossy = parfdtd.Material(permittivity=2.1, debye=[{"delta": 0.5, "tau": 3e-13}])
    truth = [37.3e-6, 21.9e-6, 28.4e-6]
    measured = 0.4 * echo(truth, [lossy, 5.3, 3.0, 11.7], angle=31, polarization="p")
    mirror = trace(lambda f: -np.ones_like(f), TIME[::2] + 1e-14)
    mirror = mirror.assign_coords(time=mirror.time + 1e-9)
    keys = {"substrate": 11.7**0.5, "angle": 31, "polarization": "p"}
    fit = analysis.fit_layers(measured, mirror, [lossy, 5.3**0.5, 3**0.5], ["30 um", WIDE, WIDE], **keys)
    np.testing.assert_allclose(fit.thicknesses, truth, rtol=2e-3)
    assert (fit.gain, fit.delay) == pytest.approx((0.4, -1e-9), rel=1e-3)


def test_a_known_mirror_and_transmission_need_no_delay():
    bare = trace(lambda f: -np.exp(-4j * np.pi * f * 33e-6 / C0))
    fit = analysis.fit_layers(
        echo([33e-6], [4, "pec"]), bare, 2, WIDE, substrate="pec", mirror="substrate", scale=False
    )
    assert (fit.total, fit.gain, fit.delay) == (pytest.approx(33e-6, rel=1e-4), 1, 0)
    layers = [0.71e-3, 0.1e-3]
    through = trace(
        lambda f: LayerStack(layers, [1, 2.7, 9, 1], f).transmission * np.exp(2j * np.pi * f * 0.81e-3 / C0)
    )
    fit = analysis.fit_layers(through, -MIRROR, [2.7**0.5, 3], [("0.1 mm", "2 mm"), (1e-4, 1e-4)], mode="transmission")
    np.testing.assert_allclose(fit.thicknesses, layers, rtol=1e-4)


def test_a_faint_interface_is_found_between_thick_layers():
    layers = [2e-3, 0.7e-3, 3e-3]
    indices = np.array([1.53, 1.6, 1.53])
    time = np.arange(-4e-12, 64e-12, 2e-13)
    slow = parfdtd.Ricker(frequency=4e11)
    responses = lambda f: LayerStack(layers, [1, *indices**2, 1], f).reflection, lambda f: -np.ones_like(f)
    measured, mirror = (xr.DataArray(synthesize(own, slow, time), {"time": time}) for own in responses)
    fit = analysis.fit_layers(measured, mirror, indices, [2.3e-3, 0.6e-3, 2.6e-3])
    np.testing.assert_allclose(fit.thicknesses, layers, rtol=1e-3)


@pytest.mark.parametrize("noise", [{"dynamic_range": 45}, {"dynamic_range": 70, "jitter": "8 fs"}])
def test_an_uncertainty_is_about_twice_the_scatter(noise, monkeypatch):
    monkeypatch.setattr("parfdtd.analysis.layer_search._STARTS", 1)
    monkeypatch.setattr("parfdtd.analysis.layer_search._FEWEST_TRIALS", 8)
    clean = echo([33e-6], [4, "pec"])
    fits = [
        analysis.fit_layers(analysis.add_noise(clean, **noise, seed=n), MIRROR, 2, WIDE, substrate="pec")
        for n in range(16)
    ]
    scatter = np.sqrt(np.mean([(fit.total - 33e-6) ** 2 for fit in fits]))
    assert 1.2 < np.mean([fit.total_uncertainty for fit in fits]) / scatter < 3.3


def test_like_layers_cannot_be_told_apart_but_their_sum_is_known():
    measured = analysis.add_noise(echo([25e-6, 40e-6], [4, 4.01, "pec"]), 60)
    with pytest.warns(UserWarning, match="layers 1 and 2 cannot be told apart: together they are 6[45]"):
        fit = analysis.fit_layers(measured, MIRROR, [2, 4.01**0.5], [WIDE, WIDE], substrate="pec")
    assert (abs(fit.thicknesses - [25e-6, 40e-6]) < fit.uncertainties).all()
    assert abs(fit.total - 65e-6) < fit.total_uncertainty < 0.2e-6
    with pytest.warns(UserWarning, match="end of the range of layer 1"):
        analysis.fit_layers(measured, MIRROR, 2, ("40 um", "63 um"), substrate="pec")


def test_each_kind_of_noise_has_its_size_and_its_seed():
    scan = xr.DataArray(np.tile(PULSE(TIME), (150, 1)), {"x": np.arange(150), "time": TIME})
    slope = np.gradient(PULSE(TIME), TIME)
    assert float((analysis.add_noise(scan, 40) - scan).std()) == pytest.approx(0.01, rel=0.02)
    jittered = (analysis.add_noise(scan, jitter="5 fs") - scan).values
    assert np.linalg.norm(jittered) / np.linalg.norm(slope) / 150**0.5 == pytest.approx(5e-15, rel=0.05)
    assert np.std(jittered @ slope / (slope @ slope)) < 2e-15
    drifted = (analysis.add_noise(scan, drift="5 fs") - scan).values
    assert np.std(drifted @ slope / (slope @ slope)) == pytest.approx(5e-15, rel=0.2)
    assert float(analysis.add_noise(scan, fluctuation=0.02).max("time").std()) == pytest.approx(0.02, rel=0.2)
    one, same, other = (analysis.add_noise(scan[0], 40, time_step="50 fs", seed=seed) for seed in (1, 1, 2))
    assert one.equals(same) and not one.equals(other) and np.diff(one.time).mean() == pytest.approx(5e-14)


def ray_time(offset, thicknesses, indices):
    """There and back, by Snell's law."""

    def cosines(sine):
        return np.sqrt(1 - (sine / np.array(indices)) ** 2)

    sine = brentq(lambda sine: np.sum(thicknesses * (sine / np.array(indices)) / cosines(sine)) - offset, 0, 1 - 1e-12)
    return 2 * np.sum(np.multiply(thicknesses, indices) / cosines(sine)) / C0


@pytest.mark.parametrize("axes", ["y", "yz"])
def test_focusing_gathers_reflectors_under_refracting_layers(axes):
    pulse, wavelength = parfdtd.Ricker(frequency=1e11), 2e-3
    time = np.arange(0, 130e-12, 1e-12)
    positions = dict.fromkeys(axes, np.linspace(-7e-3, 7e-3, 29 if len(axes) == 1 else 21))
    places = [{"y": -2.1e-3, "z": 1.4e-3, "depth": 3.2e-3}, {"y": 1.4e-3, "z": -0.7e-3, "depth": 7.3e-3}]
    scan = xr.DataArray(0.0, positions | {"time": time}, [*axes, "time"]) + pulse(time - 2 * 3e-3 / C0)
    for place in places:
        offsets = np.sqrt(sum((scan[axis] - place[axis]) ** 2 for axis in axes))
        table = np.linspace(0, 14e-3, 40)
        delays = [
            ray_time(offset, np.array([3e-3, 1.5e-3, place["depth"] - 1.5e-3]), [1, 2.2, 1.5]) for offset in table
        ]
        beam = np.exp(-((offsets.values / 4e-3) ** 2))
        scan += 0.1 * beam[..., None] * pulse(time - np.interp(offsets, table, delays)[..., None])
    image = analysis.focus(scan, [2.2, 1.5], ["1.5 mm"], standoff="3 mm")
    for place in places:
        distance, _ = spot_near(image, {key: place[key] for key in (*axes, "depth")}, wavelength / 1.5)
        assert distance < wavelength / 4
        line = image.sel({key: place[key] for key in (*axes[1:], "depth")}, method="nearest")
        assert (line > line.max() / 2).sum() * np.diff(line.y).mean() < 4e-3  # the beam is 6.7 mm wide
    assert float(image.isel(depth=0).std() / image.isel(depth=0).mean()) < 0.05  # the surface has no edges


def test_focusing_round_a_pipe():
    """With no change of index, rays are straight."""
    pulse, radius = parfdtd.Ricker(frequency=2e11), 12e-3
    time, angles = np.arange(0, 90e-12, 5e-13), np.linspace(-30, 30, 61)
    distances = abs((radius + 2e-3) * np.exp(1j * np.radians(angles)) - 7e-3 * np.exp(1j * np.radians(4)))
    values = pulse(time - 2 * distances[:, None] / C0) * np.exp(-(((angles[:, None] - 4) / 18) ** 2))
    scan = xr.DataArray(values, {"angle": ("angle", angles, {"units": "deg"}), "time": time}, ["angle", "time"])
    image = analysis.focus(analysis.subtract(scan, 0 * scan[0]), 1, standoff="2 mm", radius=radius)
    spot = image.isel(image.argmax(...))
    assert (float(spot.angle), float(spot.depth)) == pytest.approx((4, 5e-3), rel=0.02)
    assert (image.sel(depth=float(spot.depth)) > float(spot) / 2).sum() <= 7  # of 30 in the beam
    with pytest.raises(InputError, match="radius is missing"):
        analysis.focus(scan, 1)
    with pytest.warns(UserWarning, match="false spots"):
        analysis.focus(scan[::6], 1, standoff="2 mm", radius=radius, depths=[5e-3])


def test_a_models_value_from_a_trace_in_other_units_and_on_another_clock():
    time = np.arange(-4e-12, 14e-12, 4e-14)
    measured = -3 * trace(lambda f: LayerStack([0.613e-3], [1, 2.9, 1], f).fields(-0.1e-3)[0], time)
    measured = analysis.add_noise(measured, 60).assign_coords(time=time + 1.0003e-9)
    model = parfdtd.Model(
        grid={"x": [-0.15e-3, 0.85e-3], "spacing": 3e-6},
        time={"stop": 15e-12},
        materials={"plate": {"permittivity": 2.9}},
        objects=[parfdtd.Box(name="plate", min=[0], max=[0.3e-3], material="plate")],
        sources=[wave([1], waveform=PULSE, min=[-0.13e-3], max=[np.inf])],
        monitors=probes([-0.1e-3], fields=["Ez"]),
    )
    fit = analysis.fit_parameters(
        model, measured, {"objects.plate.max[0]": ("0.52 mm", "0.75 mm")}, scale=True, shift=True
    )
    assert fit.model.objects[0].max[0] == fit.values["objects.plate.max[0]"] == pytest.approx(0.613e-3, abs=2e-6)
    assert (fit.gain, fit.delay) == pytest.approx((-3, 1.0003e-9), rel=2e-3)
    with pytest.raises(InputError, match="did you mean 'plate'"):
        analysis.fit_parameters(model, measured, {"objects.plat.max[0]": (0, 1e-3)})


def test_dotthz_scans_of_both_layouts(tmp_path):
    cube = np.arange(1, 7).reshape(2, 3, 1) * PULSE(TIME)
    with h5py.File(tmp_path / "image.thz", "w") as file:
        file["Image/ds1"], file["Image/ds2"] = 1e12 * TIME, cube
        notes = {"dsDescription": "time,dataset", "mdDescription": "width, dx [mm], dy [mm], x_min [mm]"}
        file["Image"].attrs.update(notes, md1="2", md2="0.5", md3=np.array([0.25]), md4=b"-3")
    with h5py.File(tmp_path / "points.thz", "w") as file:
        for number, (i, j) in enumerate([(1, 2), (0, 0), (1, 0), (0, 1), (1, 1)]):
            file[f"p{number}/ds1"] = np.column_stack([1e12 * TIME, cube[i, j]])
            notes = {"mdDescription": "x (mm),y(um),Temperature (K)", "md3": 290 + number}
            file[f"p{number}"].attrs.update(notes, md1=-3 + 0.5 * i, md2=250 * j)
    image, points = (analysis.read_scan(tmp_path / f"{name}.thz") for name in ("image", "points"))
    for scan in image, points.fillna(image.values):
        np.testing.assert_allclose(scan, cube)
        np.testing.assert_allclose([*scan.x, *scan.y, *scan.time], [-3e-3, -2.5e-3, 0, 2.5e-4, 5e-4, *TIME], atol=1e-20)
    assert points[0, 2].isnull().all()
    assert analysis.read_scan(tmp_path / "points.thz", axes="Temperature").shape == (5, len(TIME))
    (tmp_path / "cut.thz").write_bytes((tmp_path / "points.thz").read_bytes()[:3000])
    with pytest.raises(InputError, match="check that it is whole"):
        analysis.read_scan(tmp_path / "cut.thz")


@pytest.mark.parametrize(
    ("titles", "written"),
    [
        ("x/mm,y_mm,thickness (mm)", lambda mm, n: mm),
        ("x,y", lambda mm, n: f"{mm} mm"),
        ("x (mm),y (mm)", lambda mm, n: f"{mm:.3f}".replace(".", ",")),
        ("x (mm),y (mm)", lambda mm, n: mm + 2e-4 * np.sin(n)),
    ],
)
def test_a_scans_positions_as_stages_and_people_write_them(tmp_path, titles, written):
    with h5py.File(tmp_path / "points.thz", "w") as file:
        for n, (i, j) in enumerate(np.ndindex(3, 2)):
            file[f"p{n}/ds1"] = np.column_stack([1e12 * TIME, (n + 1 if n < 5 else np.nan) * PULSE(TIME)])
            file[f"p{n}"].attrs.update(mdDescription=titles, md1=written(0.4 * i, n), md2=written(0.5 * j, n), md3=n)
    scan = analysis.read_scan(tmp_path / "points.thz")
    np.testing.assert_allclose([*scan.x, *scan.y], [0, 4e-4, 8e-4, 0, 5e-4], atol=3e-7)
    np.testing.assert_allclose(scan.max("time") / PULSE(TIME).max(), [[1, 2], [3, 4], [5, np.nan]])


def test_commands_from_a_text_export_to_a_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = np.column_stack([1e12 * TIME, echo([33e-6], [4, "pec"]), MIRROR])
    np.savetxt("a.csv", table, delimiter=",", header="Time (ps),panel,mirror", comments="")
    assert main(["noise", "a.csv:panel", "-o", "b.thz", "--dynamic-range", "60", "--seed", "3"]) == 0
    fit = ["thickness", "b.thz", "a.csv:mirror", "--substrate", "pec", "--layer", "2"]
    assert main([*fit, "30um", "--report", "fit.html"]) == 0
    (found,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("layer 1"))
    assert float(found.split()[2]) == pytest.approx(33, abs=0.05)
    assert found.removeprefix("layer 1").strip() in (tmp_path / "fit.html").read_text("utf-8")
    assert main(fit) == main(["noise", "a.csv:panel", "-o", "a.csv", "--overwrite"]) == 2
