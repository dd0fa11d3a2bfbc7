"""No output replaces an input, or a finished result without leave."""

import os
import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from run.scenes import contents, pause, small
from running import current, probes

import parfdtd
from parfdtd.cli.main import main
from parfdtd.parallel.world import World
from parfdtd.storage.writer import ResultFile

pytestmark = pytest.mark.usefixtures("short_blocks")

SWEEP = [{"name": "a", "key": "sources[0].amplitude", "values": [1, 2]}]


def scanned(path):
    with h5py.File(path, "w") as file:
        file["data"] = np.ones((2, 2), np.int16)
    return small(
        materials={"m": {"permittivity": 2}},
        objects=[parfdtd.Voxels(file=path, min=[0.003, 0.003], dataset="data", size=3e-3, labels={1: "m"})],
    )


@pytest.mark.parametrize("options", [[], ["--overwrite"], ["--resume"], ["-n", "2"], ["-n", "2", "--overwrite"]])
def test_a_result_never_replaces_the_scan_that_its_model_reads(tmp_path, monkeypatch, capsys, options):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scan.toml").write_text(scanned(tmp_path / "scan.h5").to_toml())
    before = (tmp_path / "scan.h5").read_bytes()
    assert main(["run", "scan.toml", *options]) == 2
    said = capsys.readouterr().err
    assert "objects[0].file" in said and "--overwrite" not in said
    assert (tmp_path / "scan.h5").read_bytes() == before


@pytest.mark.parametrize("name", ["r.h5", "r.failed.h5", "r.paused.h5", "linked.h5"])
def test_nor_from_python_nor_under_another_name(tmp_path, name):
    model = scanned(tmp_path / name)
    if name == "linked.h5":
        os.symlink(name, tmp_path / "r.h5")
    with pytest.raises(parfdtd.InputError, match=r"would replace the file that the model reads as objects\[0\]"):
        parfdtd.simulate(model, tmp_path / "r.h5", overwrite=True)


def test_nor_a_file_that_only_a_later_case_reads(tmp_path):
    scanned(tmp_path / "b.h5")
    files = {"name": "scan", "key": "objects[0].file", "values": [str(tmp_path / "a.h5"), str(tmp_path / "b.h5")]}
    with pytest.raises(parfdtd.InputError, match="would replace the file"):
        parfdtd.simulate(scanned(tmp_path / "a.h5").replace(sweep=[files]), tmp_path / "b.h5", overwrite=True)


def test_an_export_never_replaces_the_measured_pulse(tmp_path):
    result = parfdtd.simulate(small(), tmp_path / "first.h5").path
    parfdtd.export(result, "thz", pulse := tmp_path / "m.thz")
    waveform = parfdtd.Samples(file=pulse, dataset="Ez")
    result = parfdtd.simulate(small(sources=[current([0, 0], waveform=waveform)]), tmp_path / "m.h5").path
    with pytest.raises(parfdtd.InputError, match=r"sources\[0\]\.waveform\.file"):
        parfdtd.export(result, "thz", pulse, overwrite=True)


def test_a_sweep_does_not_resume_over_a_finished_result(tmp_path):
    model, path = small(sweep=SWEEP), tmp_path / "r.h5"
    pause(model, path, 300)
    parfdtd.simulate(small(), path)
    before = path.read_bytes()
    with pytest.raises(parfdtd.InputError, match="overwrite=True together with resume=True"):
        parfdtd.simulate(model, path, resume=True)
    assert path.read_bytes() == before
    assert parfdtd.simulate(model, path, resume=True, overwrite=True).cases == 1


def test_a_sweep_remembers_its_leave_to_overwrite(tmp_path):
    model, path = small(sweep=SWEEP), parfdtd.simulate(small(), tmp_path / "r.h5").path
    pause(model, path, 300, overwrite=True)
    assert parfdtd.simulate(model, path, resume=True).path == path
    assert list(contents(path)["p0", "a"]) == [1, 2]


def test_a_file_that_takes_a_sweeps_name_meanwhile_is_kept(tmp_path):
    path = tmp_path / "r.h5"
    outcome = parfdtd.simulate(small(sweep=SWEEP), path, progress=lambda *_: path.write_text("mine"))
    assert (outcome.path.name, path.read_text()) == ("r.1.h5", "mine")


def test_any_number_of_warnings_and_failures_is_stored(tmp_path):
    texts = [f"case {number}" for number in range(20_000)]
    attributes = {"warnings": texts, "failed_cases": texts}
    path = ResultFile(World(), tmp_path / "r.h5", False, {}).finish({}, attributes, {}, complete=True)
    with parfdtd.open(path) as result:
        assert result.attrs["warnings"] == result.attrs["failed_cases"] == texts


@pytest.mark.parametrize("solver", ["fdtd", "fem"])
def test_a_disk_too_small_for_the_points_is_found_before_the_run(tmp_path, monkeypatch, solver):
    points = np.random.default_rng(1).uniform(-0.02, 0.02, (40, 2)).tolist()
    monitors = [
        parfdtd.Phasor(name="points", frequencies=np.linspace(7e9, 8e9, 3).tolist(), points=points * 40),
        parfdtd.FarField(name="far", frequencies=[8e9], phi=np.linspace(0, 360, 5000).tolist()),
        *(probes(*points) if solver == "fdtd" else ()),
    ]
    model = small(monitors=monitors, solver=solver, time={"steps": 400})
    parfdtd.simulate(model, tmp_path / "first.h5")
    size = sum(values.nbytes for values in contents(tmp_path / "first.h5").values())
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0.9 * size))
    with pytest.raises(parfdtd.InputError, match="GB free"):
        parfdtd.simulate(model, tmp_path / "second.h5", progress=lambda *_: pytest.fail("it has started"))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1.1 * size))
    parfdtd.simulate(model, tmp_path / "second.h5")
