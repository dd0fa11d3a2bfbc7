"""The cache of compiled kernels survives damage, file systems without locks, and many processes at once."""

import errno
import fcntl
import os
import threading

import numpy as np
import pytest

from parfdtd.engine import cache, jit


def doubled(values):
    values[0] *= 2


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """`compilations()` calls a kernel as a new process would, and returns how often it has been compiled so far."""
    announced, name = [], doubled.__qualname__
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(jit, "_announce", lambda: announced.append(1))

    def compilations():
        kernel, values = jit.Kernel(doubled), np.ones(1)
        kernel(values)
        doubled.__qualname__ = name
        assert values[0] == 2
        return len(announced)

    return compilations


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "checksum"])
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:-9] + bytes(9)])
def test_a_damaged_kernel_is_compiled_again_and_kept(compilations, tmp_path, pattern, damage):
    assert compilations() == compilations() == 1
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert compilations() == compilations() == 2


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, 524])
def test_kernels_are_kept_without_locks(compilations, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks")

    monkeypatch.setattr(fcntl, "lockf", refuse)
    assert compilations() == compilations() == 1


def test_a_full_disk_costs_only_time(compilations, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "replace", refuse)
    assert compilations() == 1
    assert not list(tmp_path.glob("*.partial"))


WAITER = """
import sys
from pathlib import Path
from parfdtd.engine import cache
cache.cache_folder = Path
print("asking", flush=True)
with cache.Entry("kernel").turn():
    print("inside", flush=True)
    sys.stdin.read()
"""


def test_those_that_waited_for_a_kernel_load_it_at_the_same_time(start, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    with cache.Entry("kernel").turn():
        waiters = [start("-c", WAITER, stdin=-1) for _ in range(2)]
        assert [waiter.stdout.readline() for waiter in waiters] == ["asking\n"] * 2
        first = threading.Thread(target=waiters[0].stdout.readline, daemon=True)
        first.start()
        first.join(1)
        assert first.is_alive()
    first.join()
    assert waiters[1].stdout.readline() == "inside\n"  # while the first is still there
