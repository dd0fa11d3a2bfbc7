"""Files that releases stored. They are never written again: every later version must open them, and resume them."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from run.scenes import contents
from running import error

import parfdtd
from parfdtd.discretize import plan

HERE = Path(__file__).parent
CAVITY = parfdtd.load(HERE / "cavity.toml")


def resumed(model, path):
    """The outcome, and the step that it began from."""
    steps = []
    return parfdtd.simulate(model, path, resume=True, progress=lambda step, *_: steps.append(step)), steps[0]


def test_a_result_opens_whole():
    found = contents(HERE / "version_1/result.h5")
    with h5py.File(HERE / "version_1/result.h5") as file:
        stored = {(name, key): data[...] for name, group in file["monitors"].items() for key, data in group.items()}
    np.testing.assert_equal(found, stored)


def test_a_checkpoint_with_every_kind_of_state_resumes_to_its_result(tmp_path):
    with parfdtd.open(HERE / "version_1/result.h5") as result:
        model = parfdtd.loads(result.attrs["model"])
    shutil.copy(HERE / "version_1/result.h5.checkpoint", tmp_path)
    outcome, began = resumed(model, tmp_path / "result.h5")
    assert began == 105
    assert any("begun by parfdtd 0.1.0" in warning for warning in outcome.warnings)
    found, stored = contents(outcome.path), contents(HERE / "version_1/result.h5")
    assert all(error(found[key], values) < 1e-4 for key, values in stored.items() if values.any())


@pytest.mark.parametrize("folder", ["version_1", "version_2"])
def test_a_checkpoint_resumes_whatever_axis_order_a_fresh_run_takes(folder, tmp_path, monkeypatch):
    expected = contents(parfdtd.simulate(CAVITY, tmp_path / "unbroken.h5").path)["p", "Ey"]
    shutil.copy(HERE / folder / "cavity.h5.checkpoint", tmp_path)
    monkeypatch.setattr(plan, "best_order", lambda *_: (0, 1, 2))
    outcome, began = resumed(CAVITY, tmp_path / "cavity.h5")
    assert 40 <= began < 80
    assert error(contents(outcome.path)["p", "Ey"], expected) < 1e-4


@pytest.mark.parametrize(
    ("name", "begins", "tolerance"), [("rod", 60, 0.06), ("shell", 0, 1e-12), ("coating", 0, 1e-12)]
)
def test_a_checkpoint_among_conductors_goes_on_unless_their_cells_are_now_split(name, begins, tolerance, tmp_path):
    """An unbroken run of the rod by 0.2.0, which stored these, is 6% from today's."""
    model = parfdtd.load(HERE / f"{name}.toml")
    expected = contents(parfdtd.simulate(model, tmp_path / "unbroken.h5").path)["p", "Hz"]
    shutil.copy(HERE / f"version_1/{name}.h5.checkpoint", tmp_path)
    outcome, began = resumed(model, tmp_path / f"{name}.h5")
    assert begins <= began <= 2 * begins
    assert any("starts again" in warning for warning in outcome.warnings) == (not begins)
    assert error(contents(outcome.path)["p", "Hz"], expected) < tolerance


def test_a_sweep_goes_on_from_its_finished_case_and_its_paused_one(tmp_path):
    shutil.copytree(HERE / "version_1/sweep.h5.cases", tmp_path / "sweep.h5.cases")
    model = CAVITY.replace(sweep=[{"name": "a", "key": "sources[0].amplitude", "values": [1, 2, 3]}])
    outcome, began = resumed(model, tmp_path / "sweep.h5")
    assert outcome.cases == 2 and began >= 40
    signals = contents(outcome.path)["p", "Ey"]
    assert error(signals, np.outer([1, 2, 3], signals[2] / 3)) < 1e-4
