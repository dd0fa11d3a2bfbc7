"""A file that a model names may change before, during or after its run. No result mixes the two versions."""

import hashlib
import os

import h5py
import numpy as np
import pytest
from figures import model_of, voxels
from run.scenes import assert_same, contents
from running import probes

import parfdtd
from parfdtd.run.identity import Identity
from parfdtd.schema.keys import fingerprint


def digest(model):
    """As results of format version 1 may hold it."""
    return hashlib.sha256(repr(sorted(fingerprint(model).items())).encode()).hexdigest()


@pytest.fixture
def model(tmp_path):
    scan = voxels(tmp_path / "a.h5", np.ones(4, "u1"), min=[0.002], size=1e-3)
    return model_of(scan, spacing=[1e-3], monitors=probes([0.003])).replace(time={"steps": 300})


def relabel(model, label):
    with h5py.File(model.objects[0].file) as file:
        offset = file["labels"].id.get_offset()
    with open(model.objects[0].file, "r+b") as file:
        file.seek(offset)
        file.write(bytes([label]))


def test_a_checkpoint_and_a_result_belong_to_the_file_as_it_was_at_the_start(model, tmp_path):
    keys = {"resume": True, "progress": lambda *_: relabel(model, 2)}
    with pytest.raises(parfdtd.Paused):
        parfdtd.simulate(model, tmp_path / "r.h5", max_wall_time=0, **keys)
    with pytest.raises(parfdtd.InputError, match=r"has changed.*objects\[0\].file"):
        parfdtd.simulate(model, tmp_path / "r.h5", resume=True)
    relabel(model, 1)
    assert parfdtd.simulate(model, tmp_path / "r.h5", **keys).cases == 1
    with pytest.raises(parfdtd.InputError, match="overwrite=True"):
        parfdtd.simulate(model, tmp_path / "r.h5", resume=True)


def test_absorption_is_not_weighed_on_an_edited_file_and_the_run_is_kept(model, tmp_path):
    relabel(model, 2)
    model, steps = model.replace(monitors=[parfdtd.Absorption(name="heat", frequencies=[1e9])]), []
    with pytest.raises(parfdtd.RunError, match=r"a\.h5 changed during the run"):
        parfdtd.simulate(model, tmp_path / "r.h5", progress=lambda *_: relabel(model, 1))
    relabel(model, 2)
    found = parfdtd.simulate(model, tmp_path / "r.h5", resume=True, progress=lambda step, *_: steps.append(step))
    assert steps == [300]
    assert_same(contents(found.path), contents(parfdtd.simulate(model, tmp_path / "u.h5").path))


def test_a_sweep_runs_no_case_on_an_edited_file(model, tmp_path):
    swept = model.replace(sweep=[{"name": "a", "key": "sources[0].amplitude", "values": [1, 2]}])
    with pytest.raises(parfdtd.RunError, match=r"1 of 2 cases failed.*has changed since the sweep began"):
        parfdtd.simulate(swept, tmp_path / "r.h5", progress=lambda *_: relabel(model, 2))
    relabel(model, 1)
    assert parfdtd.simulate(swept, tmp_path / "r.h5", resume=True).cases == 1


def test_the_end_of_a_large_file_counts_and_what_was_stored_without_it_still_fits(model, monkeypatch):
    assert Identity(model).digest == digest(model)
    monkeypatch.setattr("parfdtd.schema.keys._HASHED_BYTES", 2**16)
    os.truncate(model.objects[0].file, 2**16 + 1)
    before, plain = Identity(model), digest(model)
    assert before.matches(plain) and not before.changes_since(fingerprint(model))
    with open(model.objects[0].file, "r+b") as file:
        file.seek(-1, os.SEEK_END)
        file.write(b"x")
    after = Identity(model)
    assert "objects[0].file" in after.changes_since(before.values)
    assert not after.matches(before.digest)
