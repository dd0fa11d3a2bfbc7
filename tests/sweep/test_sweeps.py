import h5py
import numpy as np
import pytest
from running import current, error, grid, solve, wave

import parfdtd
from parfdtd.reference import DielectricStrip
from parfdtd.run import simulation

PULSE = parfdtd.Ricker(frequency=3e9)
SCAN = {"name": "scan", "move": ["head", "p"], "along": "y", "values": {"start": "-1 cm", "stop": "1 cm", "count": 3}}
DENSITY = {"name": "eps", "key": "materials.m.permittivity", "values": [2, 4]}


def model(*sweep, **keys):
    return parfdtd.Model(
        **{
            "grid": grid(3e-3, 0.03, 0.03),
            "time": {"stop": 4e-10},
            "materials": {"m": {"permittivity": 3}, "n": {"conductivity": 1}},
            "objects": [parfdtd.Cylinder(name="rod", center=[0.01, 0], radius=0.008, material="m")],
            "sources": [current([-0.02, 0], waveform=PULSE, name="head")],
            "monitors": [
                parfdtd.Probe(name="p", position=[-0.015, 0], fields=["Ez"]),
                parfdtd.Snapshot(name="s", times=[3e-10], stride=4, fields=["Ez"]),
            ],
            "sweep": sweep,
            **keys,
        }
    )


def check_scan(path):
    with parfdtd.open(path) as result:
        assert result.attrs["complete"] and result.attrs["sweep"] == ["scan", "eps"]
        assert result["s"].Ez.dims == ("scan", "eps", "time", "x", "y")
        assert result["p"].position.sel(eps=2, scan=0.01).values.tolist() == [-0.015, 0.01]
        found = {name: data.sel(scan=0.01, eps=4).load() for name, data in result.items()}
    monitors = model().monitors
    single = model(
        materials={"m": {"permittivity": 4}},
        sources=[current([-0.02, 0.01], waveform=PULSE)],
        monitors=[monitors[0].replace(position=[-0.015, 0.01]), monitors[1]],
    )
    from mpi4py import MPI

    with parfdtd.open(parfdtd.simulate(single, f"{path}.{MPI.COMM_WORLD.rank}", comm=MPI.COMM_SELF).path) as expected:
        for name, data in found.items():
            np.testing.assert_array_equal(data.Ez, expected[name].Ez)


@pytest.mark.mpi
@pytest.mark.parametrize("ranks_per_case", [None, 2])
def test_a_sweep_on_ranks_has_the_bits_of_its_cases(ranks_per_case, shared_path):
    check_scan(parfdtd.simulate(model(SCAN, DENSITY), shared_path / "r.h5", ranks_per_case=ranks_per_case).path)


def test_shares_of_a_job_array_land_in_one_result(python, tmp_path):
    (tmp_path / "m.toml").write_text(model(SCAN, DENSITY).to_toml())
    for share in 2, 0:
        assert parfdtd.simulate(parfdtd.load(tmp_path / "m.toml"), tmp_path / "m.h5", share=(share, 3)).cases == 2
        assert not (tmp_path / "m.h5").exists()
    done = python("-m", "parfdtd", "run", "m.toml", "--share", "1/3", "-n", "2")
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m.h5", "m.toml"]
    with parfdtd.open(tmp_path / "m.h5") as result, h5py.File(tmp_path / "m.h5") as file:
        assert np.isfinite(result["p"].Ez).all()
        assert [dim[0].attrs["units"] for dim in file["monitors/p/Ez"].dims] == ["m", "1", "s"]


def test_an_interrupted_sweep_resumes_and_a_failed_case_loses_no_other(tmp_path, monkeypatch):
    path, run, calls = tmp_path / "r.h5", simulation.run, []

    def faulty(*arguments):
        calls.append(arguments[1].name)
        if fault := {3: KeyboardInterrupt, 5: MemoryError}.get(len(calls)):
            raise fault
        return run(*arguments)

    monkeypatch.setattr(simulation, "run", faulty)
    with pytest.raises(KeyboardInterrupt):
        parfdtd.simulate(model(SCAN, DENSITY), path)
    with pytest.raises(parfdtd.InputError, match="resume=True"):
        parfdtd.simulate(model(SCAN, DENSITY), path)
    with pytest.raises(parfdtd.InputError, match=r"time\.stop was 4e-10 and is now 5e-10"):
        parfdtd.simulate(model(SCAN, DENSITY, time={"stop": 5e-10}), path, resume=True)
    with pytest.raises(parfdtd.RunError, match=r"1 of 6 cases failed.*scan = 0, eps = 4: Out of memory"):
        parfdtd.simulate(model(SCAN, DENSITY), path, resume=True)
    with pytest.warns(UserWarning, match="incomplete"), parfdtd.open(path) as result:
        assert np.isnan(result["p"].Ez).any("time").values.tolist() == [[0, 0], [0, 1], [0, 0]]
    with h5py.File(next(tmp_path.glob("*/00000.h5")), "r+") as file:
        file.attrs["parfdtd_version"] = "0.1.0"
    outcome = parfdtd.simulate(model(SCAN, DENSITY), path, resume=True)
    assert outcome.cases == 1
    assert "begun by parfdtd 0.1.0" in outcome.warnings[0]
    assert [int(name[:5]) for name in calls] == [0, 1, 2, 2, 3, 4, 5, 3]
    check_scan(path)


def test_monostatic_rcs_against_angle():
    strip = parfdtd.Sheet(min=[-0.5, 0], max=[0.5, 0], layers=[{"material": "m", "thickness": 0.02}])
    angles = [0, 10, 40]
    found = solve(
        model(
            {"name": "angle", "turn": ["radar", "far"], "values": angles},
            grid=grid(0.05, 0.6, 0.15),
            time={"stop": 5e-8},
            objects=[strip],
            sources=[wave([0, -1], (1, 0, 0), parfdtd.Ricker(frequency=230e6), name="radar")],
            monitors=[parfdtd.FarField(name="far", frequencies=[3e8], phi=[90])],
        )
    )["far"]
    assert found.phi.values.ravel().tolist() == [90, 100, 130]
    exact = [DielectricStrip(1, 0.02, 3, 3e8, "TE", 270 + angle).rcs(90 + angle) for angle in angles]
    assert error(found.rcs.values.ravel(), exact) < 0.05


def test_cases_of_different_lengths_share_one_time_axis():
    sweep = {"name": "f", "key": "sources.head.waveform.frequency", "values": ["2 GHz", 4e9]}
    swept = model({**sweep, "also": {"time.stop": [3e-10, 4e-10]}})
    found, short = solve(swept)["p"], solve(swept.case(1))["p"].Ez
    assert found.f.attrs["units"] == "Hz"
    np.testing.assert_array_equal(found.Ez.sel(f=4e9, time=short.time), short)
    assert found.Ez[1, 0] == 0 and np.isnan(found.Ez[0, -1])


@pytest.mark.parametrize(
    ("key", "values", "stored", "units"),
    [
        ("objects.rod.material", ["m", "n", "pec"], ["m", "n", "pec"], "1"),
        ("objects[0].center[1]", [0, 0.002], [0, 0.002], "m"),
        ("objects.rod.center", [[0, 0], [0, 0.01]], ["(0, 0)", "(0, 0.01)"], "1"),
        ("materials.n.conductivity", {"start": 1, "stop": 2, "count": 2}, [1, 2], "S/m"),
        ("boundary.pml_cells", [4, 6], [4, 6], "1"),
        ("sources.head.amplitude", [1, 2], [1, 2], "A"),
        ("grid.spacing", ["3 mm", "2 mm"], [0.003, 0.002], "m"),
    ],
)
def test_any_value_can_be_swept(key, values, stored, units):
    swept = model({"name": "v", "key": key, "values": values})
    assert parfdtd.loads(swept.to_toml()) == swept
    found = solve(swept)["s"]
    assert (found.v.values.tolist(), found.v.attrs["units"]) == (stored, units)
    assert np.nanmax(abs(found.Ez[0])) > 0


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({**SCAN, "move": ["haed"]}, r"sweep\[0\].move = 'haed'.*did you mean 'head'"),
        ({**SCAN, "values": [0, 1]}, r"values\[1\] = 1.0: with it, sources\[0\].position.*outside the grid"),
        ({**SCAN, "values": ["1 s"]}, "does not convert to m"),
        ({**SCAN, "values": {"start": 0, "stop": 0.01, "count": 200_000}}, "the limit is 100,000"),
        ({**SCAN, "name": "y"}, "names an axis of the result"),
        ({**SCAN, "along": "z"}, "no such axis"),
        ({**DENSITY, "key": "materials.m.permitivity"}, "did you mean 'permittivity'"),
        ({**DENSITY, "values": [2, 2]}, "given twice"),
        ({**DENSITY, "also": {"time.stop": [1e-9]}}, "give a list of 2"),
        ({**DENSITY, "also": {"materials.m": [{}, {}]}}, "overlaps a key that is already swept"),
        ({"name": "a", "turn": ["s"], "values": [10]}, "a region must stay"),
    ],
)
def test_a_bad_sweep_is_refused_when_read(sweep, message):
    with pytest.raises(parfdtd.InputError, match=message):
        model(sweep)


def test_swept_files_are_found_from_the_model_s_folder(tmp_path):
    for name, index in ("a", 1.5), ("b", 2):
        (tmp_path / f"{name}.csv").write_text(f"frequency (GHz),n,k\n1,{index},0\n9,{index},0\n")
    sweep = '[[sweep]]\nname = "v"\nkey = "materials.m.table"\nvalues = ["a.csv", "b.csv"]\n'
    text = model(materials={"m": {"table": tmp_path / "a.csv"}}).to_toml()
    assert parfdtd.loads(text + sweep, folder=tmp_path).case(1).material("m").permittivity == pytest.approx(4)
