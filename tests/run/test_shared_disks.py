"""Nothing is lost on file systems that remember names, lack locks, or are not shared at all."""

import errno
import fcntl
import os
import signal
from pathlib import Path

import h5py
import pytest
from run.scenes import SCENES, assert_same, contents, pause, small

import parfdtd
from parfdtd.storage import shared

pytestmark = pytest.mark.usefixtures("short_blocks")


class StaleNames:
    """Opens files as an NFS client does: a name goes on standing for the file that it first stood for."""

    def __init__(self, monkeypatch, folder):
        from mpi4py import MPI

        self.folder, self.known, self.real_open = folder, {}, os.open
        real_file, names = MPI.File, self

        class File:
            @staticmethod
            def Open(comm, name, *arguments):
                return real_file.Open(comm, names.resolve(name), *arguments)

        monkeypatch.setattr(os, "open", lambda name, *rest, **keys: self.real_open(self.resolve(name), *rest, **keys))
        monkeypatch.setattr(MPI, "File", File)

    def resolve(self, name):
        if Path(name).parent != self.folder or not os.path.isfile(name):
            return name
        if str(name) not in self.known:
            self.known[str(name)] = self.real_open(name, os.O_RDWR)
        return f"/proc/self/fd/{self.known[str(name)]}"


needs_proc = pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs /proc")


@pytest.mark.mpi
@needs_proc
def test_a_rank_that_takes_old_names_for_old_files_damages_nothing(world, shared_path, alone, monkeypatch):
    model, path = SCENES["open_2d"], shared_path / "r.h5"
    names = StaleNames(monkeypatch, shared_path) if world.rank == world.size - 1 > 0 else None
    for after in 20, 50, 100:
        pause(model, path, after, checkpoint_every=0)
        if names:
            names.resolve(f"{path}.checkpoint")
    world.on_root(Path(f"{path}.checkpoint").unlink)  # the one before must be whole too
    for keys in {"resume": True}, {"overwrite": True}, {"overwrite": True}:
        parfdtd.simulate(model, path, **keys)
        assert_same(contents(path), alone["open_2d"])
        world.barrier()


@pytest.mark.mpi
@needs_proc
@pytest.mark.parametrize("sees", ["nothing", "an older checkpoint"])
def test_a_rank_that_opens_another_file_stops_the_run(world, shared_path, monkeypatch, sees):
    path, checkpoint = shared_path / "r.h5", shared_path / "r.h5.checkpoint"
    pause(small(), path, 50, checkpoint_every=0)
    before, real_open = checkpoint.read_bytes(), os.open
    other = shared_path / "absent" if sees == "nothing" else f"{checkpoint}.previous"
    with monkeypatch.context() as patch:
        patch.setattr(shared, "NEW_NAME_SECONDS", 0)
        if world.rank == world.size - 1 > 0:
            patch.setattr(os, "open", lambda name, *rest: real_open(other if ".partial" in str(name) else name, *rest))
        with pytest.raises(parfdtd.RunError, match=rf"rank {world.size - 1}, on .* a folder that all nodes share"):
            parfdtd.simulate(small(), path, resume=True)
    assert checkpoint.read_bytes() == before
    assert parfdtd.simulate(small(), path, resume=True).steps == 200


@pytest.mark.mpi
def test_every_rank_syncs_before_a_file_takes_its_name(world, shared_path, monkeypatch):
    synced, real_sync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: synced.add(os.fstat(file).st_ino) or real_sync(file))
    parfdtd.simulate(small(), shared_path / "r.h5", keep_checkpoint=True)
    assert synced >= {(shared_path / name).stat().st_ino for name in ("r.h5", "r.h5.checkpoint")}


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, 524])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks")

    real_init = h5py.File.__init__

    def init(self, name, *arguments, **keys):
        if isinstance(name, str | Path) and keys.get("locking") is not False and os.path.exists(name):
            refuse()
        real_init(self, name, *arguments, **keys)

    monkeypatch.setattr(h5py.File, "__init__", init)
    monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_sweep_pauses_resumes_and_is_read_without_locks(no_locks, tmp_path):
    model, path = small(sweep=[{"name": "a", "key": "sources[0].amplitude", "values": [1, 2]}]), tmp_path / "r.h5"
    pause(model, path, 300)
    assert parfdtd.simulate(model, path, resume=True).cases == 1
    assert_same(contents(path), contents(parfdtd.simulate(model, tmp_path / "u.h5").path))
    assert parfdtd.export(path, "xdmf", tmp_path / "frames") and parfdtd.export(path, "thz", tmp_path / "r.thz")


def test_two_runs_that_no_lock_keeps_apart_both_keep_their_results(no_locks, tmp_path):
    inner = []

    def progress(step, *_):
        if step and not inner:
            inner.append(parfdtd.simulate(small(time={"steps": 100}), tmp_path / "r.h5").path)

    outer = parfdtd.simulate(small(), tmp_path / "r.h5", progress=progress).path
    assert [len(contents(path)["p0", "time"]) for path in (*inner, outer)] == [100, 200]


def test_a_result_opens_while_h5py_has_it_open_either_way(tmp_path):
    path = parfdtd.simulate(small(), tmp_path / "r.h5").path
    for keys in {}, {"locking": False}:
        with h5py.File(path, **keys), parfdtd.open(path) as result:
            assert "p0" in result


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("log", ["closed pipe", "full disk"])
def test_a_log_that_cannot_be_written_ends_no_run(start, tmp_path, ranks, log):
    (tmp_path / "m.toml").write_text(small().to_toml())
    if log == "full disk" and not os.path.exists("/dev/full"):
        pytest.skip("needs /dev/full")
    reading, writing = os.pipe()
    os.close(reading)
    with open("/dev/full" if log == "full disk" else os.dup(writing), "w") as stream:
        job = start("-m", "parfdtd", "run", "m.toml", "-n", ranks, stdout=stream, stderr=stream)
    os.close(writing)
    assert job.wait(120) == 0
    assert len(contents(tmp_path / "m.h5")["p0", "time"]) == 200


def test_a_lost_terminal_pauses_a_run_unless_it_is_under_nohup(tmp_path):
    def hang_up(*_):
        os.kill(os.getpid(), signal.SIGHUP)

    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    try:
        with pytest.raises(parfdtd.Paused):
            parfdtd.simulate(small(), tmp_path / "r.h5", progress=hang_up)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        assert parfdtd.simulate(small(), tmp_path / "r.h5", progress=hang_up, resume=True).steps == 200
    finally:
        signal.signal(signal.SIGHUP, before)
