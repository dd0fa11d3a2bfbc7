"""What the plots show, on data made for the purpose."""

import numpy as np
import pytest
import xarray as xr
from running import INF, INPUTS, grid, wave

import parfdtd
from parfdtd.report import scaling
from parfdtd.report.animation import animate
from parfdtd.report.gallery import plots_of
from parfdtd.report.layout import lay_out
from parfdtd.report.scene import material_colours

TIME = np.arange(4000) * 1e-13
UNITS = {"time": "s", "frequency": "Hz", "phi": "degree", "theta": "degree", "x": "m", "y": "m", "u": "m", "v": "m"}


def monitor(kind, name, units, values, **axes):
    coords = {key: (key, np.asarray(along, float), {"units": UNITS[key]}) for key, along in axes.items()}
    return xr.Dataset({name: (tuple(axes), values, {"units": units})}, coords, {"type": kind})


def figures(data, *sweep):
    return {plot.title: plot.figure for plot in plots_of(data, sweep, None)}


def pulse(delay):
    return np.exp(-(((TIME - delay) / 2e-12) ** 2) / 2)


def test_a_spectrum_has_the_pulses_own_slope():
    (figure,) = figures(monitor("probe", "Ez", "V/m", pulse(3e-11), time=TIME)).values()
    f, levels = figure.axes[1].lines[0].get_data()
    assert figure.axes[1].get_xlabel() == "frequency (GHz)"
    np.testing.assert_allclose(levels, 20 * np.log10(np.exp(-((2 * np.pi * f * 2e-3) ** 2) / 2)), atol=1e-3)


def test_a_faint_echo_gets_a_scale_of_its_own():
    data = monitor("probe", "Ez", "V/m", pulse(3e-11) + 0.004 * pulse(2e-10), time=TIME)
    (axes,) = figures(data)["Ez after its main pulse"].axes
    time, values = axes.lines[0].get_data()
    assert axes.get_ylabel() == "Ez (mV/m)"
    assert (time[values.argmax()], values.max()) == pytest.approx((200, 4))


def test_scans_put_a_flaw_at_its_place_and_time():
    traces = np.tile(pulse(3e-11), (5, 7, 1))
    traces[1, 3] -= 0.2 * pulse(2e-10)
    data = monitor("receiver", "signal", "V/m", traces, u=np.arange(5) * 1e-3, v=np.arange(7) * 1e-3, time=TIME)
    found = figures(data, "u", "v")
    levels = found["B-scan of signal, at v = 3 mm"].axes[1].collections[0].get_array()
    assert levels[len(levels) // 2, 1] == pytest.approx(20 * np.log10(0.2), abs=0.1)
    assert np.delete(levels[len(levels) // 2], 1).max() < -25
    peaks, times = (axes.collections[0].get_array() for axes in found["C-scan of signal"].axes)
    assert (peaks[3, 1], times[3, 1], times.count()) == pytest.approx((200, 200, 1))


def test_a_flaw_that_most_positions_see_has_no_ghost_where_it_is_absent(tmp_path):
    slab = {"shape": "box", "name": "gap", "min": [0.06], "max": [0.07], "material": "pec"}
    sweep = {"name": "at", "move": "gap", "along": "x", "values": [0, 1e-4, 2e-4, 3e-4, 0.2]}
    source = {"type": "current", "position": [0], "polarization": [0, 0, 1]}
    model = parfdtd.Model(
        grid={"x": [-0.01, 0.3], "spacing": 1e-3},
        time={"stop": 7e-10},
        objects=[slab],
        sources=[source | {"waveform": parfdtd.Ricker(frequency=5e9)}],
        monitors=[parfdtd.Probe(name="p", position=[0], fields=["Ez"])],
        sweep=sweep,
    )
    scan, empty = parfdtd.simulate(model), parfdtd.simulate(model.case(4))
    for sound in {"at": "200 mm"}, empty:
        axes = parfdtd.plots(scan, gate=("0.2 ns", "0.6 ns"), sound=sound)["p: B-scan of Ez"].axes[1]
        sizes = abs(axes.collections[0].get_array()).max(axis=0)
        assert (sizes[:4] > 180).all() and sizes[4] == 0
        assert sorted(axes.get_ylim()) == pytest.approx([0.2, 0.6], abs=0.01)
    with pytest.raises(parfdtd.InputError, match="not among its cases"):
        parfdtd.plots(scan, sound={"at": "7 mm"})


def test_a_cropped_pipe_is_not_told_to_widen_the_grid_and_its_air_is_white():
    model = parfdtd.load(INPUTS / "thz/pipe.toml").case(12, 1)
    assert not parfdtd.survey(model).warnings
    poking = model.replace(objects=[model.objects[2].replace(center=[1e-3, 5e-3])])
    assert "widen the grid" in parfdtd.survey(poking).warnings[0]
    scene = lay_out(model).scene
    assert material_colours(scene)[scene.names.index("air"), :3].tolist() == [1, 1, 1]


def test_rounding_makes_no_lobes_in_an_even_pattern():
    phi = np.arange(0, 360, 5)
    data = monitor("far_field", "directivity", "1", [1 + 1e-7 * np.cos(np.radians(4 * phi))], frequency=[1e9], phi=phi)
    assert [np.ptp(axes.get_ylim()) for axes in figures(data)["directivity"].axes] == pytest.approx([3, 3])


def test_a_whole_sphere_gets_a_map_and_a_plot_against_frequency():
    axes = {"frequency": np.arange(1, 6) * 1e9, "theta": np.arange(0, 181, 30), "phi": np.arange(0, 360, 90)}
    found = figures(monitor("far_field", "rcs", "m^2", np.full((5, 7, 4), 100.0), **axes))
    assert list(found) == ["RCS", "RCS against frequency", "RCS in each direction"]
    assert (found["RCS in each direction"].axes[0].collections[0].get_array() == 20).all()


def test_an_animation_keeps_white_white_and_shows_the_sign():
    values = np.ones((3, 4, 4)) * np.array([1, 0, -1])[:, None, None]
    frames = animate(monitor("snapshot", "Ez", "V/m", values, time=TIME[:3], x=range(4), y=range(4)), (), None)
    first, _, last = (np.asarray(picture.convert("RGB"), int) for _, picture in frames)
    assert (first[0, 0] == 255).all()
    assert first[250, 500].argmax() == 0 and last[250, 500].argmax() == 2


def test_cases_with_grids_of_their_own_are_each_drawn_on_their_own_axes(tmp_path):
    spectrum = {"frequencies": [3e9], "fields": ["Ez"]}
    model = parfdtd.Model(
        grid=grid(3e-3, 0.2),
        time={"stop": 1e-9},
        sources=[wave([1], waveform=parfdtd.Ricker(frequency=3e9))],
        monitors=[
            parfdtd.Probe(name="probe", position=[0], fields=["Ez"]),
            parfdtd.Snapshot(name="frames", times=[0]),
            parfdtd.Phasor(name="region", min=[-INF], **spectrum),
            parfdtd.Phasor(name="point", points=[[0]], **spectrum),
        ],
        sweep=[{"name": "cell", "key": "grid.spacing[0]", "values": [2e-3, 4e-3]}],
    )
    found = parfdtd.plots(parfdtd.simulate(model, tmp_path / "r.h5").path)
    fine, coarse = (line.get_xdata() for line in found["probe: Ez and its spectrum"].axes[0].lines)
    assert np.diff(coarse).mean() == pytest.approx(2 * np.diff(fine).mean())
    assert found["point: Ez"].axes[0].get_xlabel() == "cell (mm)"
    assert {"frames: Ez, at cell = 4 mm", "region: Ez, at cell = 4 mm"} < set(found)


def test_a_far_field_of_mixed_sources_shows_each_polarization():
    data = monitor("far_field", "E_theta", "V", [[10j, 1]], frequency=[1e9], phi=[0, 90])
    found = figures(data.assign(E_phi=data.E_theta.copy(data=[[1j, 0.1]])))
    assert next(iter(found)) == "far field"
    np.testing.assert_allclose([figure.axes[0].lines[0].get_ydata() for figure in found.values()], [[20, 0], [0, -20]])


def test_a_scaling_plot_spells_out_no_formula(tmp_path):
    scaling.plot([scaling.Run(n, 10**6, 4e8 * n, (0.7, 0.1, 0.1, 0.1), 1.0) for n in (1, 2, 8)], tmp_path / "s.svg")
    text = (tmp_path / "s.svg").read_text()
    assert "<!-- 2000 -->" in text and "mathdefault" not in text
