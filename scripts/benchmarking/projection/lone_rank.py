"""One rank of many, run without the others.

Its block, set-up, schedule, sources, receivers and packing are the real ones. Its messages are counted and dropped.
"""

import ctypes
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarking.drivers.filled import every_plane_updated
from parfdtd.discretize.plan import Plan
from parfdtd.monitors.catalogue import make_recorders
from parfdtd.parallel.library import MpiLibrary
from parfdtd.parallel.world import World
from parfdtd.run.exchanges import seams
from parfdtd.run.stepping import Simulation

_WARM_STEPS = 8
_STEPS = 24  # the fewest in a batch
_BATCHES = 3  # of which the quickest counts
_POST = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int)  # the first arguments of MPI_Isend
_WAIT = ctypes.CFUNCTYPE(ctypes.c_int)


class Step(NamedTuple):
    """What one takes on a rank."""

    stepping: float  # seconds, with packing
    recording: float  # seconds
    messages: float  # sent
    sent_bytes: float
    collectives: float


class _Silence:
    """Stands for the communicator and for the MPI library, and counts the calls."""

    def __init__(self) -> None:
        self.messages = self.sent_bytes = self.collectives = 0
        self._functions = _POST(self._send), _POST(lambda *_: 0), _WAIT(lambda: 0)

    def _send(self, _: int, size: int) -> int:
        self.messages += 1
        self.sent_bytes += size
        return 0

    def library(self, _: World) -> MpiLibrary:
        isend, irecv, waitall = (ctypes.cast(function, ctypes.c_void_p).value or 0 for function in self._functions)
        return MpiLibrary(isend, irecv, waitall, byte=0, communicator=0, request_bytes=8, status_bytes=8)

    def allreduce(self, value: Any, *_: Any) -> Any:
        self.collectives += 1
        return value

    def allgather(self, value: Any) -> list[Any]:
        return [self.allreduce(value)]

    Allreduce = Reduce = bcast = allreduce


class _LoneWorld(World):
    def __init__(self, rank: int, size: int) -> None:
        self.comm, self.rank, self.size = _Silence(), rank, size

    def exchange(self, parcels: Mapping[int, Any], senders: Iterable[int]) -> dict[int, Any]:
        """Right for blocks that borrow nothing from each other, as those without conductors at order 8."""
        return dict(parcels)


def step_of(plan: Plan, rank: int, ranks: int) -> Step:
    """The model's monitors may be receivers only."""
    world = _LoneWorld(rank, ranks)
    silence, spent = world.comm, []
    no_file: Any = SimpleNamespace(seconds=0.0)
    with patch.object(seams, "library_of", silence.library), every_plane_updated():
        simulation = Simulation(plan, world, make_recorders(plan))
        simulation.advance(no_file, _WARM_STEPS)
        for _ in range(_BATCHES):
            silence.messages = silence.sent_bytes = silence.collectives = 0
            simulation.spent = times = dict.fromkeys(simulation.spent, 0.0)
            last = simulation.step + _STEPS
            while simulation.step < last:
                simulation.advance(no_file, last)
            stepping = times["compute"] + times["halo_wait"]
            spent.append((stepping, times["monitors"], silence.messages, silence.sent_bytes, silence.collectives))
    return Step(*(min(column) / _STEPS for column in zip(*spent, strict=True)))
