"""Telling a launcher's ranks from commands that merely inherit its variables, and ending a SLURM step."""

import os
import time

import pytest

from parfdtd.parallel import cores, launcher

STEP = {"SLURM_JOB_ID": "12", "SLURM_STEP_ID": "3", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}
PMI2 = {"PMI_RANK": "2", "PMI_SIZE": "4", "PMI_FD": "9"}
SHELL = STEP | PMI2 | {"SLURM_PTY_PORT": "4000", "PMI_RANK": "0", "SLURM_PROCID": "0"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        (STEP, (2, 4)),
        (STEP | PMI2, (2, 4)),
        (STEP | {"PMIX_RANK": "2"}, (2, 4)),
        ({"SLURM_STEP_NUM_TASKS": "1", "PMI_RANK": "0", "PMI_SIZE": "1"}, None),
        (SHELL, None),
        (SHELL | {"PMI_RANK": "1", "PMI_SIZE": "2", "MPI_LOCALNRANKS": "2"}, (1, 2)),  # mpiexec, from that shell
        (SHELL | {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "2"}, (1, 2)),
        (SHELL | {"SLURM_TASK_PID": str(os.getpid())}, (0, 4)),  # srun, from that shell
    ],
)
def test_who_counts_as_a_rank(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    found = launcher.launch_of_this_process()
    assert (found and found[:2]) == expected


def test_commands_work_in_a_shell_that_srun_started(python):
    assert python("-m", "parfdtd", "example", "line_current", env=SHELL).returncode == 0
    done = python("-m", "parfdtd", "run", "line_current.toml", "-n", 2, env=SHELL)
    assert "on 2 ranks" in done.stdout, done.stderr


def test_mpi_is_asked_for_no_more_threads_than_are_used(python):
    script = (
        "from parfdtd.parallel.world import join; join(); from mpi4py import MPI;"
        " print(MPI.Query_thread() == MPI.THREAD_FUNNELED)"
    )
    assert python("-c", script, ranks=1).stdout == "True\n"


GUARDED = """
import os, signal, sys
from parfdtd.parallel.slurm import ending_step_if_killed
with ending_step_if_killed(), ending_step_if_killed():
    {}
"""


@pytest.mark.parametrize(
    ("ending", "called"), [("os.kill(os.getpid(), signal.SIGKILL)", True), ("sys.exit(75)", False), ("pass", False)]
)
def test_only_a_killed_rank_cancels_its_step(python, tmp_path, ending, called):
    (tmp_path / "scancel").write_text('#!/bin/sh\necho "$@" >>called\n')
    (tmp_path / "scancel").chmod(0o755)
    python("-c", GUARDED.format(ending), env=STEP | {"PATH": str(tmp_path)})
    record, deadline = tmp_path / "called", time.monotonic() + 30
    while called and not (record.exists() and record.read_text()) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert (record.read_text() == "--signal=KILL 12.3\n") if called else not record.exists()


class TwoRanks:
    """Rank 0's view of two ranks, which are bound to one processor each."""

    size = 2

    def __init__(self, monkeypatch, other):
        self.monkeypatch, self.other = monkeypatch, other

    def gather(self, own):
        self.monkeypatch.setattr(os, "sched_getaffinity", lambda _: {self.other})
        return [own, (own[0], cores._allowed_cores())]


@pytest.mark.parametrize(("other", "shared"), [(1, False), (2, True)])
def test_hyper_threads_are_one_core(tmp_path, monkeypatch, other, shared):
    for cpu, siblings in enumerate(["0,2", "1,3", "0,2", "1,3"]):
        (tmp_path / str(cpu)).write_text(siblings)
    monkeypatch.setattr(cores, "_SIBLINGS", f"{tmp_path}/{{}}")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    assert ("2 ranks share 1 core" in (cores.shared_cores(TwoRanks(monkeypatch, other)) or "")) == shared
