import logging
import math
import os

import pytest

from parfdtd.errors import InputError
from parfdtd.parallel import cores, launch, limits

RANK = """
import os, sys
from parfdtd.parallel.world import join
world = join()
threads = world.gather(os.environ["OPENBLAS_NUM_THREADS"])
if threads:
    print(*threads)
sys.exit(75)
"""


def test_ranks_start_with_one_thread_each_and_their_exit_code_passes_through(python):
    script = f"from parfdtd.parallel.launch import launch; raise SystemExit(launch(3, ['-c', {RANK!r}]))"
    done = python("-c", script, env={"OPENBLAS_NUM_THREADS": "8"})
    assert (done.returncode, done.stdout) == (75, "1 1 1\n")


def test_with_no_mpi_auto_is_one_rank_and_a_number_is_refused(monkeypatch, caplog, no_mpi):
    for name, value in no_mpi.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(launch, "usable_cores", lambda: 4)
    with caplog.at_level(logging.INFO, "parfdtd"):
        assert launch.choose_ranks("auto") == launch.choose_ranks(1) == 1
    assert "one rank of a possible 4" in caplog.text
    with pytest.raises(InputError, match=r"-n 2 needs MPI.*mpich"):
        launch.choose_ranks(2)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs CPU affinity")
def test_auto_keeps_to_the_affinity_and_the_quota(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(100_000, 100_006))
    for quota, expected in [(math.inf, 6), (2.5, 2), (0.5, 1)]:
        monkeypatch.setattr(cores, "cpu_quota", lambda *_, quota=quota: quota)
        assert cores.usable_cores() == expected


@pytest.mark.parametrize(
    ("membership", "files", "quota", "memory"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 2.5, []),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3, []),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf, []),
        ("0::/job/step", {"job/memory.max": "5000", "job/step/memory.max": "max"}, math.inf, [5000]),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": "7000"}, math.inf, [7000]),
        (
            "0::/job",
            {"job/memory.max": "5000", "job/memory.current": "3000", "job/memory.stat": "anon 9\ninactive_file 700"},
            math.inf,
            [2700],
        ),
        (
            "4:memory:/job",
            {
                "memory/job/memory.limit_in_bytes": "7000",
                "memory/job/memory.usage_in_bytes": "4000",
                "memory/job/memory.stat": "active_file 1\ntotal_active_file 100\ntotal_inactive_file 200",
            },
            math.inf,
            [3300],
        ),
        ("", {}, math.inf, []),
    ],
)
def test_control_group_limits(tmp_path, monkeypatch, membership, files, quota, memory):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "_MOUNT", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    assert (limits.cpu_quota(), limits.memory_left()) == (quota, memory)


OWN_SCRIPT = """
import parfdtd, scipy.linalg, threadpoolctl
from mpi4py import MPI
threads = lambda: {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}
threadpoolctl.threadpool_limits(2, "blas")
source = parfdtd.Current(position=[0.05], polarization=(0, 0, 1), waveform=parfdtd.Ricker(frequency=1e10))
model = parfdtd.Model(grid={"x": (0, 0.1), "spacing": 1e-3}, time={"steps": 10}, sources=[source])
during = set()
parfdtd.simulate(model, "out.h5", progress=lambda *_: during.update(threads()))
if MPI.COMM_WORLD.rank == 0:
    print(during, threads())
"""


def test_a_script_under_mpiexec_has_one_blas_thread_while_it_solves(python):
    done = python("-c", OWN_SCRIPT, ranks=2, env={"OPENBLAS_NUM_THREADS": "2"})
    assert done.stdout == "{1} {2}\n", done.stderr
