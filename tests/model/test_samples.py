import pickle

import h5py
import numpy as np
import pytest
from running import error, grid, probes, solve, wave

import parfdtd
from parfdtd import InputError
from parfdtd.discretize.plan import make_plan
from parfdtd.model.waveforms.formulas import Samples

PULSE = parfdtd.Ricker(frequency=0.8e12, delay=2e-12)
PS = np.round(np.arange(-3, 9, 0.1), 1)
VALUES = 5 * PULSE(PS * 1e-12)
FINE = np.linspace(-6e-12, 12e-12, 3001)


def export(folder, head="Time_abs/ps, Signal/nA", row="{t}, {v}", encoding="utf-8", end="\n", comma=False, way=1):
    rows = [row.format(t=t, v=v, n=n) for n, (t, v) in enumerate(zip(PS, VALUES, strict=True))][::way]
    rows = [text.replace(".", ",") for text in rows] if comma else rows
    (path := folder / "pulse.txt").write_bytes(end.join([head, *rows]).encode(encoding))
    return path


def line(waveform, spacing=10e-6, stop=12e-12):
    return parfdtd.Model(
        grid=grid(spacing, 6 * spacing, precision="double"),
        time={"stop": stop},
        sources=[wave([1], waveform=waveform)],
        monitors=probes([0], fields=["Ez"]),
    )


@pytest.mark.parametrize(
    ("form", "keys", "unit"),
    [
        ({}, {}, 1e-12),
        ({"encoding": "utf-16", "end": "\r\n\r\n", "way": -1}, {}, 1e-12),
        ({"head": "Scan 7\nZeit [µs];Signal", "row": "{t};{v}", "comma": True, "encoding": "cp1252"}, {}, 1e-6),
        ({"head": "t (μs) E (V)", "row": "{t} {v}", "comma": True, "encoding": "utf-8-sig"}, {}, 1e-6),
        ({"head": "Delay\tField\nfs\ta.u.", "row": "{t}\t{v}"}, {}, 1e-15),
        ({"head": "# Time in nanoseconds, THz signal", "row": "{t} {v}"}, {}, 1e-9),
        ({"head": "# time unit: ps\ntime,field"}, {}, 1e-12),
        ({"head": "Index,Signal,TIME (PS)", "row": "{n},{v},{t}"}, {}, 1e-12),
        ({"head": "Time (ps),Sample,Ref", "row": "{t},{n},{v}"}, {}, 1e-12),
        ({"head": "t/fs,A/nA,t/ps,B/nA", "row": "{n},{n},{t},{v}"}, {"column": "b"}, 1e-12),
        ({"head": "", "row": "{n},{t},{v}"}, {"time_unit": "ps", "time_column": 2, "column": 3}, 1e-12),
        ({"head": "t/ps,X,Remark\n# -4,1", "row": "{t},{v},good"}, {}, 1e-12),
        ({"head": "time,field"}, {"time_unit": "2 ps"}, 2e-12),
        ({"row": "{t},\t{v}"}, {}, 1e-12),
        ({"head": "t/ps X Y", "row": "{t} {v}\t{n}"}, {"column": "X"}, 1e-12),
    ],
)
def test_exports_are_read_as_they_come(tmp_path, form, keys, unit):
    assert Samples(file=export(tmp_path, **form), **keys)(PS * unit) == pytest.approx(VALUES, abs=1e-9)


@pytest.mark.parametrize(
    ("form", "keys", "words"),
    [
        ({"head": ""}, {}, "time_unit"),
        ({"head": "Time,Signal (V/s)"}, {}, "time_unit"),
        ({"head": "Time (?s),Signal"}, {}, "time_unit"),
        ({"head": "Time (1e-12 s),Signal"}, {}, "time_unit"),
        ({"head": "Time constant: 100 ms"}, {}, "time_unit"),
        ({"head": "Delay (mm),Signal"}, {"time_unit": "ps"}, "not a time"),
        ({}, {"time_unit": "fs"}, "remove that key"),
        ({}, {"time_unit": "mm"}, "give a unit"),
        ({}, {"dataset": 1}, "use column"),
        ({"head": "t/ps,X,Y", "row": "{t},{v},{v}"}, {}, r"'X' \(2\), 'Y' \(3\)"),
        ({"head": "t/ps,X\n1,1"}, {}, "line 3.*turns back"),
        ({"head": "t/ps,X\n-3,1"}, {}, "line 3.*repeated"),
        ({"head": "t/ps,X\n-4,nan"}, {}, "line 2.*finite"),
        ({"head": "t/ps,X\n,1"}, {}, "line 2.*not a row"),
        ({"row": "{t},1"}, {}, "no pulse"),
        ({"head": "t/ps\tX\nca. -4\t1", "row": "{t}\t{v}"}, {}, "line 2.*not a row"),
    ],
)
def test_nothing_is_guessed(tmp_path, form, keys, words):
    with pytest.raises(InputError, match=words):
        Samples(file=export(tmp_path, **form), **keys)


@pytest.mark.parametrize("titles", ["Sample,Reference", ["ds2:Ref, ds1:Sample"], np.array([b"Sample", b"Reference"])])
def test_dotthz(tmp_path, titles):
    with h5py.File(path := tmp_path / "a.thz", "w") as file:
        for n in 10, 2:
            group = file.create_group(f"scan {n}")
            group.attrs["dsDescription"] = titles if n == 2 else h5py.Empty("f8")
            group["ds1"], group["ds2"] = np.c_[PS, n * VALUES], np.c_[PS, VALUES].T
    assert Samples(file=path, measurement=1, dataset="sample")(2e-12) == pytest.approx(10)
    assert Samples(file=path, measurement="scan 10", dataset="ds1")(2e-12) == pytest.approx(50)
    chosen = Samples(file=path, measurement="scan 2")
    assert chosen(2e-12) == pytest.approx(5)
    assert any("takes the dataset 'Ref" in note for note in make_plan(line(chosen)).diagnostics.notes)
    for keys, words in ({}, "'scan 2'.*'scan 10'"), ({"measurement": 2}, "'ds1'.*'ds2'"):
        with pytest.raises(InputError, match=words):
            Samples(file=path, **keys)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="whole"):
        Samples(file=path)


def test_a_model_finds_its_file_and_survives_copying(tmp_path):
    path = export(tmp_path)
    text = line(Samples(file=path)).to_toml().replace(str(path), path.name)
    (tmp_path / "model.toml").write_text(text)
    model = parfdtd.load(tmp_path / "model.toml")
    assert make_plan(model).model.to_toml() == text
    for given in model, line(Samples(time=PS * 1e-12, values=VALUES)):
        copies = parfdtd.Model(**given.model_dump()), given.replace(title=""), pickle.loads(pickle.dumps(given))
        for copy in *copies, parfdtd.loads(given.to_toml(), folder=tmp_path):
            assert copy == given
            assert hash(copy.sources[0]) == hash(given.sources[0])
            assert copy.sources[0].waveform.replace(delay=1e-12)(3e-12) == pytest.approx(5)


def test_interpolation_is_band_limited():
    assert error(Samples(time=PS * 1e-12, values=VALUES)(FINE), 5 * PULSE(FINE)) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_uneven_times(seed):
    time = (PS + np.random.default_rng(seed).uniform(-0.02, 0.02, len(PS))) * 1e-12
    assert error(Samples(time=time, values=PULSE(time))(FINE), PULSE(FINE)) < 2e-3


@pytest.mark.parametrize(("offset", "noise"), [(0.2, 0), (0, 0.003), (-3, 0.003)])
def test_offsets_and_noise_leave_the_band_alone(offset, noise):
    time = np.arange(-20, 80, 0.02) * 1e-12
    pulse = Samples(time=time, values=PULSE(time) + offset + np.random.default_rng(1).normal(0, noise, len(time)))
    assert pulse.top_frequency == pytest.approx(PULSE.top_frequency, rel=0.2 if noise else 0.01)
    assert pulse.richness(np.array([0.4e12, 0.8e12])) == pytest.approx(PULSE.richness(np.array([4e11, 8e11])), abs=0.04)
    assert pulse.replace(baseline=0)(time).mean() == pytest.approx(offset, abs=1e-3)


def test_abrupt_ends_keep_their_values_and_stay_within_the_band():
    pulse = Samples(time=PS[:56] * 1e-12, values=VALUES[:56], baseline=0)
    assert pulse(PS[:56] * 1e-12) == pytest.approx(VALUES[:56], abs=1e-9)
    time = np.linspace(pulse.start, pulse.end, 4000)
    size = abs(np.fft.rfft(pulse(time)))
    assert size[np.fft.rfftfreq(4000, time[1] - time[0]) > pulse.band_limit].max() < 1e-7 * size.max()
    assert pulse.top_frequency < 1.5 * PULSE.top_frequency


def test_a_late_record_is_pointed_out_and_can_be_moved():
    late = Samples(time=(PS + 1780) * 1e-12, values=VALUES)
    with pytest.raises(parfdtd.InputError, match=r"the run starts at 1\.773 ns"):
        make_plan(line(late))
    assert (
        make_plan(line(late).replace(time={"stop": 1.8e-9})).clock.steps
        < 2 * make_plan(line(late.replace(peak_at_zero=True))).clock.steps
    )
    moved = late.replace(peak_at_zero=True, delay=2e-12)
    assert error(moved(FINE), 5 * PULSE(FINE)) < 1e-6
    assert not make_plan(line(moved)).diagnostics.warnings


def test_what_the_step_would_fold_is_filtered_out():
    step, time = make_plan(line(PULSE)).clock.step, np.arange(-3, 9, 0.004) * 1e-12
    burst = parfdtd.Gaussian(width=0.5e-12, frequency=1 / step + 0.5e12, delay=3e-12)
    result = solve(line(Samples(time=time, values=PULSE(time) + burst(time))))
    assert error(result["p0"].Ez, PULSE(result["p0"].time)) < 1e-3
    assert "to a filter" in str(result["attrs"]["warnings"])


def test_a_pulse_too_short_for_the_grid_is_refused():
    with pytest.raises(InputError, match="unit of its time"):
        make_plan(line(Samples(time=PS * 1e-18, values=VALUES)))
