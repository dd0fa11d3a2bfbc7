"""The MPI library's own C functions, for code that cannot return to Python to call mpi4py."""

import ctypes
from typing import NamedTuple

from parfdtd.errors import RunError
from parfdtd.parallel.world import World


class MpiLibrary(NamedTuple):
    isend: int  # this and the next two are addresses
    irecv: int
    waitall: int
    byte: int  # this and the next are handles
    communicator: int
    request_bytes: int
    status_bytes: int


def _address(name: str, extension: str) -> int:
    """As the loader finds it for mpi4py's extension: among the global symbols, and then in what that is linked to."""
    for path in None, extension:
        if function := getattr(ctypes.CDLL(path), name, None):
            return int(ctypes.cast(function, ctypes.c_void_p).value or 0)
    raise RunError(f"{extension} does not lead to {name}; install an mpi4py that is linked to a shared MPI library")


def library_of(world: World) -> MpiLibrary:
    from mpi4py import MPI

    def handle(thing: MPI.Datatype | MPI.Comm) -> int:
        """It is an int in MPICH and a pointer in Open MPI."""
        return (ctypes.c_int32 if MPI._sizeof(thing) == 4 else ctypes.c_int64)(thing.handle).value

    isend, irecv, waitall = (_address(name, MPI.__file__) for name in ("MPI_Isend", "MPI_Irecv", "MPI_Waitall"))
    sizes = MPI._sizeof(MPI.Request), MPI._sizeof(MPI.Status)
    return MpiLibrary(isend, irecv, waitall, handle(MPI.BYTE), handle(world.comm), *sizes)
