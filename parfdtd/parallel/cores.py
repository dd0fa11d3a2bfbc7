"""The processor's cores that ranks may use."""

import os
import socket
from collections import Counter
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from pathlib import Path

from parfdtd.diagnostics import counted
from parfdtd.parallel.limits import cpu_quota, read_setting
from parfdtd.parallel.world import World

_SIBLINGS = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
_BLAS_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def use_one_blas_thread() -> None:
    """Ranks already fill the cores. Call before NumPy is imported; ranks started later inherit it."""
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))


def blas_limit(world: World) -> AbstractContextManager[object]:
    """The same for a while, in a user's own script on several ranks, where NumPy is imported already."""
    if world.size == 1 or all(os.environ.get(name) == "1" for name in _BLAS_VARIABLES):
        return nullcontext()
    import_module("scipy.linalg")  # it has a BLAS of its own, and only those that are loaded can be limited
    return import_module("threadpoolctl").threadpool_limits(1, "blas")


def _allowed_cores() -> frozenset[str]:
    """The physical cores that this process may run on. Hyper-threads of one core count once."""
    if not hasattr(os, "sched_getaffinity"):
        import psutil

        return frozenset(map(str, range(psutil.cpu_count(logical=False) or os.cpu_count() or 1)))
    return frozenset(read_setting(Path(_SIBLINGS.format(cpu))) or str(cpu) for cpu in os.sched_getaffinity(0))


def shared_cores(world: World) -> str | None:
    """A warning on rank 0, if some ranks have fewer cores between them than they number. Every rank must call."""
    if world.size == 1:
        return None
    nodes: dict[str, Counter[frozenset[str]]] = {}
    for node, allowed in world.gather((socket.gethostname(), _allowed_cores())) or ():
        nodes.setdefault(node, Counter())[allowed] += 1
    for node, masks in nodes.items():
        for mask in masks:
            if (ranks := sum(count for other, count in masks.items() if other <= mask)) > len(mask):
                return (
                    f"{ranks} ranks share {counted(len(mask), 'core')} on {node}, counting a core's"
                    " hyper-threads as one, so all will wait for one another; start fewer, or check the launcher's"
                    " binding (for srun, --hint=nomultithread)"
                )
    return None


def usable_cores() -> int:
    """The physical cores that this process may run on, within its control group's quota."""
    return max(1, int(min(len(_allowed_cores()), cpu_quota())))
