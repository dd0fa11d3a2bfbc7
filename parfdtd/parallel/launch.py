"""Starting ranks on this machine, for `-n`."""

import logging
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Literal, NoReturn

from parfdtd.errors import InputError
from parfdtd.parallel.world import INSTALL_MPI, LAUNCHED_RANKS

TERMINAL_COLUMNS = "PARFDTD_TERMINAL_COLUMNS"  # tells ranks, whose stderr is a pipe, that it ends at a terminal
BLAS_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

log = logging.getLogger("parfdtd")


def use_one_blas_thread() -> None:
    """Ranks already fill the cores. Call before NumPy is imported; ranks started later inherit it."""
    os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))


def choose_ranks(request: int | Literal["auto"]) -> int:
    """The number of ranks to start for `-n`, having checked that they can be started."""
    ranks = usable_cores() if request == "auto" else request
    if ranks == 1 or (lack := _missing_mpi()) is None:
        return ranks
    if request != "auto":
        raise InputError(f"-n {ranks} needs MPI, but {lack}. {INSTALL_MPI}")
    log.info("Running on one rank of a possible %d, as %s. %s", ranks, lack, INSTALL_MPI)
    return 1


def launch(ranks: int, arguments: list[str]) -> NoReturn:
    """Become `mpiexec -n RANKS python ARGUMENTS`, so that signals and the exit code need no go-between."""
    mpiexec = find_mpiexec()
    if mpiexec is None:
        raise InputError(f"-n {ranks} needs mpiexec, which was not found. {INSTALL_MPI}")
    use_one_blas_thread()
    os.environ[LAUNCHED_RANKS] = str(ranks)
    if columns := terminal_columns():
        os.environ[TERMINAL_COLUMNS] = str(columns)
    # Open MPI 4 and 5 would refuse more ranks than cores.
    os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
    os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
    sys.stdout.flush()
    sys.stderr.flush()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # mpiexec would swallow the input of a shell loop
    os.execv(mpiexec, [mpiexec, "-n", str(ranks), sys.executable, *arguments])


def find_mpiexec() -> str | None:
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")


def terminal_columns() -> int | None:
    """The width of the terminal that stderr reaches, directly or through `launch`. None in a batch log."""
    if os.environ.get("TERM") == "dumb":
        return None
    if sys.stderr.isatty():
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    handed_down = os.environ.get(TERMINAL_COLUMNS, "")
    return int(handed_down) if handed_down.isdecimal() else None


def usable_cores() -> int:
    """The physical cores that this process may run on, within its control group's quota."""
    import psutil

    cores = psutil.cpu_count(logical=False) or os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        topology = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
        cores = len({_read(Path(topology.format(cpu))) or cpu for cpu in os.sched_getaffinity(0)})
    return max(1, int(min(cores, cpu_quota(Path("/sys/fs/cgroup"), _read(Path("/proc/self/cgroup"))))))


def cpu_quota(mount: Path, membership: str) -> float:
    """The tightest quota, in cores, of the control groups (version 1 or 2) in `membership` and their parents."""
    quota = math.inf
    for line in membership.splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (mount / controllers / level for level in (group, *group.parents)):
            limit = _read(folder / "cpu.max").split() or [
                _read(folder / f"cpu.cfs_{n}_us") for n in ("quota", "period")
            ]
            if all(number.isdecimal() for number in limit):
                quota = min(quota, int(limit[0]) / int(limit[1]))
    return quota


def _missing_mpi() -> str | None:
    """What keeps ranks from starting, if anything. The library is tried in a process of its own."""
    probe = "import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI"
    if subprocess.run([sys.executable, "-P", "-c", probe], capture_output=True).returncode:
        return "no MPI library can be loaded"
    return None if find_mpiexec() else "there is no mpiexec beside Python or on the PATH"


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
