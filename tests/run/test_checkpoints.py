"""A run that pauses, on any ranks and however it is stopped, ends as an unbroken one does."""

import os
import signal
import time

import numpy as np
import pytest
from run.scenes import SCENES, assert_same, contents, pause, small
from running import current, probes

import parfdtd
from parfdtd.discretize import plan
from parfdtd.engine import host
from parfdtd.run import stopping

pytestmark = pytest.mark.usefixtures("short_blocks")


@pytest.mark.mpi
@pytest.mark.parametrize("name", SCENES)
def test_neither_ranks_nor_pauses_change_a_bit(name, world, shared_path, alone):
    """It starts on all ranks, goes on on fewer, and ends on all of them, split another way."""
    model, path = SCENES[name], shared_path / "r.h5"
    is_among_fewer = (world.rank == 0) == bool(list(SCENES).index(name) % 2)
    fewer = world.comm.Split(is_among_fewer)
    steps = world.on_root(lambda: parfdtd.survey(model).steps)
    pause(model, path, 0.4 * steps, split=(1, world.size) if model.dimensions == 3 else None)
    if is_among_fewer:
        pause(model, path, 0.62 * steps, comm=fewer)
    world.barrier()
    outcome = parfdtd.simulate(model, path, resume=True)
    assert outcome.ranks == world.size
    if world.rank == 0:
        assert_same(contents(outcome.path), alone[name])
        assert [file.name for file in shared_path.iterdir()] == ["r.h5"]
    world.barrier()


@pytest.mark.parametrize("name", ["layered_3d", "open_2d"])
def test_a_checkpoint_keeps_its_axis_order_when_a_fresh_run_would_choose_another(name, tmp_path, monkeypatch):
    model, path, best = SCENES[name], tmp_path / "r.h5", plan.best_order
    expected = contents(parfdtd.simulate(model, tmp_path / "u.h5").path)
    pause(model, path, 30)
    monkeypatch.setattr(plan, "best_order", lambda *given: best(*given)[::-1])
    assert_same(contents(parfdtd.simulate(model, path, resume=True).path), expected)


def test_a_checkpoint_fits_another_vector_width(python, tmp_path):
    """Without the conductor, whose tracing would take half a minute to compile for that width."""
    model = SCENES["open_2d"].replace(objects=SCENES["open_2d"].objects[:-1])
    pause(model, tmp_path / "r.h5", 60)
    (tmp_path / "r.toml").write_text(model.to_toml())
    bits = "128" if host.vector_bytes() > 16 else "256"
    done = python("-m", "parfdtd", "run", "r.toml", "--resume", env={"PARFDTD_VECTOR_BITS": bits})
    assert "resuming at step" in done.stderr
    assert_same(contents(tmp_path / "r.h5"), contents(parfdtd.simulate(model, tmp_path / "u.h5").path))


def test_a_paused_run_can_be_read_and_is_not_lost(tmp_path):
    path = tmp_path / "r.h5"
    pause(small(), path, 100)
    whole = contents(parfdtd.simulate(small(), tmp_path / "u.h5").path)
    with pytest.warns(UserWarning, match="incomplete"), parfdtd.open(path) as result:
        steps = result.attrs["steps"]
        assert result.attrs["paused"] and 100 <= steps < 200
        np.testing.assert_array_equal(result["p0"].Ez, whole["p0", "Ez"][:steps])
        np.testing.assert_array_equal(result["s"].Ez, whole["s", "Ez"][: len(result["s"].time)])
    with pytest.raises(parfdtd.InputError, match="Pass resume=True"):
        parfdtd.simulate(small(), path)
    with pytest.raises(parfdtd.InputError, match=r"boundary\.pml_cells was not set and is now 8"):
        parfdtd.simulate(small(boundary={"pml_cells": 8}), path, resume=True)
    assert parfdtd.simulate(small(title="renamed"), path, resume=True).cases == 1
    assert parfdtd.simulate(small(), path, resume=True).cases == 0
    with pytest.raises(parfdtd.InputError, match="overwrite=True"):
        parfdtd.simulate(small(time={"steps": 300}), path, resume=True)


@pytest.mark.parametrize("waveform", [parfdtd.Ricker(frequency=8e9), parfdtd.Sine(frequency=8e9)])
@pytest.mark.parametrize("finished", [False, True])
def test_a_run_resumes_to_a_later_stop(waveform, finished, tmp_path):
    first, path = small(sources=[current([0, 0], waveform=waveform)]), tmp_path / "r.h5"
    if finished:
        parfdtd.simulate(first, path, keep_checkpoint=True)
    else:
        pause(first, path, 50)
    longer, steps = first.replace(time={"steps": 330}), []
    found = parfdtd.simulate(longer, path, resume=True, progress=lambda step, *_: steps.append(step))
    assert steps[0] >= 50
    assert_same(contents(found.path), contents(parfdtd.simulate(longer, tmp_path / "u.h5").path))


def test_sums_that_have_begun_to_close_cannot_be_extended(tmp_path):
    pause(small(time={"steps": 1000}), tmp_path / "r.h5", 950)
    with pytest.raises(parfdtd.InputError, match="had begun to close"):
        parfdtd.simulate(small(time={"steps": 2000}), tmp_path / "r.h5", resume=True)


def test_damage_is_found_wherever_it_matters_and_the_checkpoint_before_still_resumes(tmp_path):
    model, path, checkpoint = small(), tmp_path / "r.h5", tmp_path / "r.h5.checkpoint"
    expected = contents(parfdtd.simulate(model, tmp_path / "u.h5").path)
    pause(model, path, 150, checkpoint_every=0)
    good, random = checkpoint.read_bytes(), np.random.default_rng(8)
    older = (tmp_path / "r.h5.checkpoint.previous").read_bytes()
    refused = 0
    for trial, place in enumerate([*random.integers(len(good), size=12), *random.integers(3000, size=8)]):
        checkpoint.write_bytes(good[:place] + (bytes([good[place] ^ 4]) + good[place + 1 :]) * (trial % 4 > 0))
        try:
            assert_same(contents(parfdtd.simulate(model, path, resume=True).path), expected)
            path.unlink()
        except parfdtd.InputError as error:
            refused += "is damaged" in str(error)
    assert refused >= 14
    checkpoint.unlink(missing_ok=True)
    (tmp_path / "r.h5.checkpoint.previous").write_bytes(older)
    assert_same(contents(parfdtd.simulate(model, path, resume=True).path), expected)


def test_a_full_disk_spares_the_last_checkpoint(tmp_path, monkeypatch):
    path = tmp_path / "r.h5"
    pause(small(), path, 50)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError(28, "")))
        with pytest.raises(parfdtd.RunError, match=r"No space left.*untouched"):
            parfdtd.simulate(small(), path, resume=True, checkpoint_every=0)
    found = contents(parfdtd.simulate(small(), path, resume=True).path)
    assert_same(found, contents(parfdtd.simulate(small(), tmp_path / "u.h5").path))


def test_a_sweep_pauses_within_a_case(tmp_path):
    model = small(sweep=[{"name": "a", "key": "sources[0].amplitude", "values": [1, 2]}])
    pause(model, tmp_path / "r.h5", 300)
    assert (tmp_path / "r.h5.cases/00001.h5.checkpoint").exists()
    found = parfdtd.simulate(model, tmp_path / "r.h5", resume=True)
    assert found.cases == 1
    assert_same(contents(found.path), contents(parfdtd.simulate(model, tmp_path / "u.h5").path))


@pytest.mark.parametrize(("ranks", "number"), [(1, signal.SIGINT), (1, signal.SIGTERM), (2, signal.SIGTERM), (2, 0)])
def test_the_command_pauses_on_a_signal_or_at_its_wall_time(ranks, number, start, tmp_path):
    (tmp_path / "m.toml").write_text(small(time={"steps": 10**7}, monitors=probes([0, 0], fields=["Ez"])).to_toml())
    job = start("-m", "parfdtd", "run", "m.toml", "-n", ranks, *["--max-wall-time=1s"] * (not number))
    next(line for line in job.stderr if "step 0 of" in line)
    if number:
        job.send_signal(number)
    assert "Paused at step" in job.communicate(timeout=60)[1]
    assert job.returncode == 75
    assert (tmp_path / "m.h5.checkpoint").exists()


def test_a_killed_rank_ends_the_job_with_a_message(start, tmp_path):
    import psutil

    (tmp_path / "m.toml").write_text(small(time={"steps": 10**7}, monitors=probes([0, 0], fields=["Ez"])).to_toml())
    job = start("-m", "parfdtd", "run", "m.toml", "-n", 2, "--checkpoint-every", 0)
    while not (tmp_path / "m.h5.checkpoint").exists():
        assert job.poll() is None
        time.sleep(0.05)
    [child for child in psutil.Process(job.pid).children(True) if "parfdtd" in child.cmdline()][-1].kill()
    assert "A rank was killed" in job.communicate(timeout=30)[1]
    assert job.returncode == 1
    assert not (tmp_path / "m.h5").exists()
    with pytest.raises(parfdtd.Paused):
        parfdtd.simulate(parfdtd.load(tmp_path / "m.toml"), tmp_path / "m.h5", resume=True, max_wall_time=0)


def test_a_pause_that_a_timed_checkpoint_shows_to_be_needless_is_not_made(tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "_ASSUMED_WRITE_RATE", 1e-3)
    assert parfdtd.simulate(small(), tmp_path / "r.h5", max_wall_time="10 h").steps == 200


def test_a_task_of_a_job_array_ends_at_its_own_time(tmp_path, monkeypatch):
    (tmp_path / "squeue").write_text("#!/bin/sh\nprintf '71 1:00\\n7 1-02:00:00\\n'\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert stopping._job_end() - time.time() == pytest.approx(26 * 3600, abs=600)


def test_a_sweep_whose_cases_all_fail_keeps_their_checkpoints(tmp_path, monkeypatch):
    model = small(sweep=[{"name": "a", "key": "sources[0].amplitude", "values": [1, 2]}])
    pause(model, tmp_path / "r.h5", 100)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError(28, "")))
        with pytest.raises(parfdtd.RunError, match="Every case failed"):
            parfdtd.simulate(model, tmp_path / "r.h5", resume=True, checkpoint_every=0)
    steps = []
    parfdtd.simulate(model, tmp_path / "r.h5", resume=True, progress=lambda step, *_: steps.append(step))
    assert steps[0] >= 100
