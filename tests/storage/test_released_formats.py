"""Files that format version 1 stored. They are never written again: every later version must open them."""

import shutil
from pathlib import Path

import pytest
from run.scenes import contents
from running import error

import parfdtd

STORED = Path(__file__).with_name("version_1")


@pytest.fixture(scope="module")
def model():
    with parfdtd.open(STORED / "result.h5") as result:
        return parfdtd.loads(result.attrs["model"])


@pytest.mark.parametrize("resume", [False, True])
def test_the_result_opens_whole_and_the_checkpoint_resumes_to_it(resume, model, tmp_path):
    steps = []
    if resume:
        shutil.copy(STORED / "result.h5.checkpoint", tmp_path)
    found = parfdtd.simulate(model, tmp_path / "result.h5", resume=resume, progress=lambda step, *_: steps.append(step))
    assert bool(steps[0]) == resume
    assert any("begun by parfdtd 0.1.0" in warning for warning in found.warnings) == resume
    found, stored = contents(found.path), contents(STORED / "result.h5")
    assert found.keys() >= stored.keys()
    assert all(error(found[key], values) < 1e-4 for key, values in stored.items() if values.any())
