"""The ranks of one run. NumPy and MPI are imported late, so that the command can set its environment first."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from parfdtd.errors import InputError, RunError
from parfdtd.parallel.launcher import launch_of_this_process

if TYPE_CHECKING:
    import numpy as np
    from mpi4py.MPI import Intracomm

T = TypeVar("T")

_PARCEL_TAG = 6  # the halos have those below
INSTALL_MPI = "Load your cluster's MPI module, or install the `mpich` extra: pip install '.[mpich]'"


class World:
    """An mpi4py communicator, or one rank with no MPI if `comm` is None. Every rank must call every method."""

    def __init__(self, comm: Intracomm | None = None) -> None:
        self.comm: Any = comm  # used only if there are several ranks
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

    def maximum(self, values: np.ndarray) -> np.ndarray:
        """Element by element, on every rank. Shapes and types must agree."""
        largest = values.copy()
        if self.size > 1:
            from mpi4py import MPI

            self.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return largest

    def join_arrays(self, values: np.ndarray, sizes: np.ndarray | None) -> np.ndarray | None:
        """Every rank's flat values, one after another, on rank 0, which gives their `sizes`.

        Unlike `gather`, it spends next to nothing on a rank that has none.
        """
        import numpy as np

        if self.size == 1:
            return values
        joined = None if sizes is None else np.empty(sizes.sum(), values.dtype)
        self.comm.Gatherv(values, None if sizes is None else (joined, sizes))
        return joined

    def exchange(self, parcels: Mapping[int, T], senders: Iterable[int]) -> dict[int, T]:
        """Send each parcel to its rank, and receive one from each of the `senders`. Only those ranks need call."""
        requests = [self.comm.isend(parcel, rank, _PARCEL_TAG) for rank, parcel in parcels.items()]
        received = {rank: self.comm.recv(source=rank, tag=_PARCEL_TAG) for rank in senders}
        for request in requests:
            request.wait()
        return received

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


def join() -> World:
    """All the ranks that were started with this process. Every rank must call. A lone process needs no MPI."""
    launch = launch_of_this_process()
    if launch is None and "mpi4py.MPI" not in sys.modules:
        return World()
    try:
        import mpi4py

        # Asked for more than this, Open MPI silently drops a UCX that was built without threads, and the fast network.
        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"Started by an MPI launcher, but MPI cannot be loaded ({reason}). {INSTALL_MPI}") from error
    world = World(MPI.COMM_WORLD if MPI.Is_initialized() and not MPI.Is_finalized() else None)
    if launch and world.size == 1 and launch.size > 1:
        raise InputError(
            f"The launcher started {launch.size} processes ({launch.variable}={launch.size}), but MPI sees only this "
            "one, so each would run the whole model into the same file. The launcher does not match the MPI library, "
            f"{MPI.get_vendor()[0]}: use that library's own mpiexec, or `srun --mpi=pmi2` for MPICH and "
            "`srun --mpi=pmix` for Open MPI. Intel MPI needs pmi2, and I_MPI_PMI_LIBRARY set to SLURM's libpmi2.so."
        )
    return world
