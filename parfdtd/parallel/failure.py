"""A failure on any rank ends the whole job, with one message and no hang."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from parfdtd.errors import InputError, Paused, RunError
from parfdtd.parallel.world import World

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

GRACE_SECONDS = 2.0  # how long a failed rank waits for all the others to fail too
ELECTION_SECONDS = 0.4  # how long it then listens for a lower rank that will report
ELECTION_REACH = 64  # how many higher ranks it tells to keep quiet
SILENCE_SECONDS = 10.0  # how long a quiet rank waits to be ended before it reports after all


@contextmanager
def together(world: World) -> Iterator[None]:
    """Guard collective work. Every rank must enter, and none leaves normally unless all do. May be nested.

    If all ranks raise, all re-raise, and the caller may carry on. If only some do, the rest may be waiting for them
    inside MPI, so one prints its error and aborts the job.
    """
    if world.size == 1:
        yield
        return
    # Communicators of their own keep these two barriers from matching each other, or any call that is under way.
    failed, succeeded = world.comm.Dup(), world.comm.Dup()
    try:
        yield
    except BaseException as error:
        try:
            everyone = _completes(failed.Ibarrier(), GRACE_SECONDS)
        except KeyboardInterrupt:
            everyone = False
        if not everyone:
            _abort(failed, error)
        raise
    else:
        succeeded.Barrier()
    finally:
        failed.Free()
        succeeded.Free()


def exit_code(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return 130
    return 75 if isinstance(error, Paused) else 2 if isinstance(error, InputError) else 1


def describe(error: BaseException) -> str:
    """The one message that a user sees for an exception."""
    if os.environ.get("PARFDTD_TRACEBACK"):
        return "".join(traceback.format_exception(error)).rstrip()
    if isinstance(error, InputError | RunError | Paused | OSError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, MemoryError):
        return f"Out of memory ({str(error) or 'an allocation failed'}). Use a smaller grid, or more nodes."
    place = "".join(f" at {frame.filename}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)[-1:])
    return f"Unexpected {type(error).__name__}{place}: {error}\nSet PARFDTD_TRACEBACK=1 to see how it came about."


def _completes(request: "Request", seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _abort(comm: "Intracomm", error: BaseException) -> None:
    from mpi4py import MPI

    try:
        if _lower_rank_failed(comm):
            time.sleep(SILENCE_SECONDS)
        sys.stdout.flush()
        sys.stderr.write(f"error on rank {comm.rank} of {comm.size}: {describe(error)}\n")
        sys.stderr.flush()
        time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI's own notice of the abort would add nothing
    finally:
        MPI.COMM_WORLD.Abort(exit_code(error))


def _lower_rank_failed(comm: "Intracomm") -> bool:
    """Tell the next ranks that this one failed, and listen for the same. Distant ranks are kept apart by a delay."""
    for rank in range(comm.rank + 1, min(comm.size, comm.rank + 1 + ELECTION_REACH)):
        comm.Isend(b"", rank).Free()
    delay = ELECTION_SECONDS * (1 + min(comm.rank // ELECTION_REACH, 16))
    return _completes(comm.Irecv(bytearray()), delay)
