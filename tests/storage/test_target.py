import errno
import fcntl
import os
import tempfile

import h5py
import pytest

from parfdtd.errors import InputError
from parfdtd.parallel.world import World
from parfdtd.storage.target import check_target
from parfdtd.storage.writer import ResultFile

HOLDER = """
import time
from parfdtd.parallel.world import World
from parfdtd.storage.writer import ResultFile
result = ResultFile(World(), "a.h5", False, {})
print("writing", flush=True)
time.sleep(60)
"""


def failing(number):
    def fail(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize(
    ("name", "message"),
    [(".", "is a folder"), ("missing/a.h5", "no folder"), ("pipe", "not a regular file"), ("x" * 300, "too long")],
)
def test_impossible_targets(tmp_path, name, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=message):
        ResultFile(World(), tmp_path / name, True, {})


def test_an_unwritable_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", failing(errno.EACCES))  # permissions do not stop root
    with pytest.raises(InputError, match=r"a\.h5: Permission denied"):
        check_target(tmp_path / "a.h5", overwrite=False)


def test_a_killed_run_is_no_obstacle(tmp_path, start):
    with start("-c", HOLDER) as holder:
        try:
            assert holder.stdout.readline() == "writing\n"
            with pytest.raises(InputError, match="Another run"):
                ResultFile(World(), tmp_path / "a.h5", False, {})
        finally:
            holder.kill()
    assert len(list(tmp_path.glob("a.h5.*.partial"))) == 1
    ResultFile(World(), tmp_path / "a.h5", False, {}).finish({}, {}, {}, complete=True)
    assert os.listdir(tmp_path) == ["a.h5"]


def test_a_link_is_followed_and_a_disk_without_locks_is_used(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOSYS))
    (tmp_path / "a.h5").symlink_to("scratch.h5")
    ResultFile(World(), tmp_path / "a.h5", False, {}).finish({}, {}, {}, complete=True)
    assert (tmp_path / "a.h5").is_symlink()
    assert h5py.is_hdf5(tmp_path / "scratch.h5")
