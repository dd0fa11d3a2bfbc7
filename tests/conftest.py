"""Fixtures for tests that run on several ranks, and for tests that start processes of their own."""

import gc
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from parfdtd.parallel.launch import find_mpiexec
from parfdtd.parallel.world import join

MPI_TEST_SECONDS = 120
PROCESS_SECONDS = 120


def pytest_collection_modifyitems(items):
    """Limit every MPI test's time, by a thread: a signal cannot interrupt a rank that waits inside MPI."""
    for item in items:
        if item.get_closest_marker("mpi"):
            own = item.get_closest_marker("timeout")
            seconds = own.args[0] if own else MPI_TEST_SECONDS
            item.add_marker(pytest.mark.timeout(seconds, method="thread"), append=False)


def pytest_collection_finish():
    """Spare the collector the tests and the libraries, which last to the end."""
    gc.freeze()


def pytest_runtest_logreport(report):
    """Show a rank's failure at once, since the ranks may now fall out of step and never reach the summary."""
    if report.failed and "mpi" in report.keywords:
        print(f"\n{report.nodeid} failed on rank {join().rank}:\n{report.longreprtext}", file=sys.stderr, flush=True)


@pytest.fixture
def world():
    """All ranks under mpiexec, and otherwise one with no MPI."""
    return join()


@pytest.fixture
def shared_path(world, tmp_path):
    """One temporary folder for all ranks."""
    return world.broadcast(tmp_path)


@pytest.fixture
def start(tmp_path):
    """`start(*arguments, ranks=None, env={})` starts Python in `tmp_path`, under mpiexec if `ranks` is given."""
    processes = []

    def start(*arguments, ranks=None, env=None, **streams):
        launcher = [find_mpiexec(), "-n", str(ranks)] if ranks else []
        process = subprocess.Popen(
            [*launcher, sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | (env or {}),
            text=True,
            start_new_session=True,
            **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
        )
        processes.append(process)
        return process

    yield start
    for process in processes:
        if process.poll() is None:
            with suppress(ProcessLookupError), process:
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def python(start):
    """Like `start`, but waits, under a time limit, and returns a CompletedProcess."""

    def python(*arguments, **options):
        process = start(*arguments, **options)
        output = process.communicate(timeout=PROCESS_SECONDS)
        return subprocess.CompletedProcess(process.args, process.returncode, *output)

    return python


@pytest.fixture
def no_mpi(tmp_path):
    """Environment variables under which mpi4py finds no MPI library."""
    return {"MPI4PY_LIBMPI": str(Path(tmp_path, "libmpi.so"))}
