"""The ranks of one run. NumPy and MPI are imported late, so that the command can set its environment first."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from parfdtd.errors import InputError, RunError

if TYPE_CHECKING:
    import numpy as np

T = TypeVar("T")

LAUNCHED_RANKS = "PARFDTD_LAUNCHED_RANKS"  # set by `-n`, so that its ranks never start ranks of their own
SIZE_VARIABLES = ("SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE", LAUNCHED_RANKS)
RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
INSTALL_MPI = "Load your cluster's MPI module, or install the `mpich` extra: pip install '.[mpich]'"


class World:
    """An mpi4py communicator, or one rank with no MPI if `comm` is None. Every rank must call every method."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    def barrier(self) -> None:
        if self.size > 1:
            self.comm.Barrier()

    def broadcast(self, value: T) -> T:
        """Rank 0's value, on every rank."""
        return self.comm.bcast(value) if self.size > 1 else value

    def gather(self, value: T) -> list[T] | None:
        """Every rank's value on rank 0, and None elsewhere."""
        return self.comm.gather(value) if self.size > 1 else [value]

    def allgather(self, value: T) -> list[T]:
        return self.comm.allgather(value) if self.size > 1 else [value]

    def most(self, value: int) -> int:
        """The largest over the ranks."""
        return int(self.comm.allreduce(int(value), max) if self.size > 1 else value)

    def alltoall(self, values: list[T]) -> list[T]:
        """Send `values[r]` to rank r, and return what each rank sent here."""
        return self.comm.alltoall(values) if self.size > 1 else list(values)

    def sum(self, values: np.ndarray) -> np.ndarray | None:
        """The sum over ranks, as a new array on rank 0, and None elsewhere. Shapes and types must agree."""
        import numpy as np

        values = np.asarray(values, order="C")
        total = values.copy() if self.rank == 0 else None
        if self.size > 1:
            self.comm.Reduce(values, total)
        return total

    def on_root(self, function: Callable[[], T]) -> T:
        """Call `function` on rank 0 alone. All ranks return its value, or all raise its InputError or RunError."""
        value: Any = None
        failure = None
        if self.rank == 0:
            try:
                value = function()
            except (InputError, RunError) as error:
                failure = error
        value, shared_failure = self.broadcast((value, failure))
        if shared_failure is not None:
            raise failure or shared_failure
        return value


def under_launcher() -> bool:
    """Whether mpiexec or srun started this process. A SLURM step of one task, such as a shell, does not count."""
    return any(name in os.environ for name in RANK_VARIABLES) or _announced_size()[0] > 1


def join() -> World:
    """All the ranks that were started with this process. Every rank must call. A lone process needs no MPI."""
    if not under_launcher() and "mpi4py.MPI" not in sys.modules:
        return World()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"Started by an MPI launcher, but MPI cannot be loaded ({reason}). {INSTALL_MPI}") from error
    world = World(MPI.COMM_WORLD if MPI.Is_initialized() and not MPI.Is_finalized() else None)
    size, variable = _announced_size()
    if world.size == 1 and size > 1:
        library = MPI.get_vendor()[0]
        raise InputError(
            f"The launcher started {size} processes ({variable}={size}), but MPI sees only this one, so each would run "
            f"the whole model into the same file. The launcher does not match the MPI library, {library}: "
            "use that library's own mpiexec, or `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI."
        )
    return world


def _announced_size() -> tuple[int, str]:
    """The most processes that a launcher says it started, and the variable that says so."""
    sizes = [(int(os.environ[name]), name) for name in SIZE_VARIABLES if os.environ.get(name, "").isdecimal()]
    return max(sizes, default=(1, ""))
