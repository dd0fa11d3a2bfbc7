"""What the environment says of the launcher, such as mpiexec or srun, that started this process."""

import os
from typing import NamedTuple

LAUNCHED_RANKS = "PARFDTD_LAUNCHED_RANKS"  # set by `-n`, so that its ranks never start ranks of their own
_STEP_SIZE = "SLURM_STEP_NUM_TASKS"
_SIZES = (LAUNCHED_RANKS, "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", _STEP_SIZE)
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
_FROM_MPIEXEC = (LAUNCHED_RANKS, "OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")  # srun sets none of these
_MACHINE_LISTS = ("PBS_NODEFILE", "LSB_HOSTS", "PE_HOSTFILE", "HYDRA_HOST_FILE", "I_MPI_HYDRA_HOST_FILE")


class Launch(NamedTuple):
    rank: int
    size: int  # 1 if the launcher does not say
    variable: str  # the one that gives the size


def _number(*names: str) -> tuple[int, str] | None:
    return next(((int(os.environ[name]), name) for name in names if os.environ.get(name, "").isdecimal()), None)


def _typed_into_slurm_shell() -> bool:
    """The commands of `srun --pty bash` inherit a task's variables, but are no tasks.

    A shell with a terminal gives each command a process group of its own, which a script does not. The tasks of a
    second srun, started from that shell, have no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:
        task = int(os.environ["SLURM_TASK_PID"])
        return os.getpgid(task) != os.getpgrp() and os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts")
    except (KeyError, ValueError, OSError):
        return True


def launch_of_this_process() -> Launch | None:
    """None if it stands alone, as it does in a SLURM step of one task, or in a shell that srun started."""
    from_mpiexec = any(name in os.environ for name in _FROM_MPIEXEC)
    if not from_mpiexec and (os.environ.get(_STEP_SIZE) == "1" or _typed_into_slurm_shell()):
        return None
    size, variable = _number(*_SIZES) or (1, "")
    if size == 1 and not _number(*_RANKS):
        return None
    rank, _ = _number(*_RANKS, "SLURM_PROCID") or (0, "")
    return Launch(rank, size, variable)


def slurm_step() -> str | None:
    """As JOB.STEP, if this process is one of a step's several tasks."""
    job, step = _number("SLURM_JOB_ID"), _number("SLURM_STEP_ID")
    if job and step and launch_of_this_process() and not any(name in os.environ for name in _FROM_MPIEXEC):
        return f"{job[0]}.{step[0]}"
    return None


def spans_machines() -> bool:
    """Whether an mpiexec started here would find a batch job's other nodes, and spread its ranks over them."""
    nodes, _ = _number("SLURM_JOB_NUM_NODES") or (1, "")
    return nodes > 1 or any(name in os.environ for name in _MACHINE_LISTS)


def environment_for_mpiexec() -> dict[str, str]:
    """This process's, without what an enclosing srun told its own task."""
    inherited = ("PMI_", "PMIX_", _STEP_SIZE)
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(inherited) or name.startswith("PMIX_MCA_")
    }
