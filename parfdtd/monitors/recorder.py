"""What every monitor becomes in a run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from parfdtd.constants import ETA0, FIELDS
from parfdtd.diagnostics import Caveat
from parfdtd.discretize.grid.interpolation import lagrange
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model.monitors import FieldMonitor
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Group, Volume
from parfdtd.storage.writer import ResultFile

FIELD_UNITS = ("V/m", "A/m")
POWER_UNITS = {1: "W/m^2", 2: "W/m", 3: "W"}


class Memory(NamedTuple):
    """What a checkpoint holds of a recorder, beside its `tapped` values."""

    shared: dict[str, Any]  # numbers and lists, the same on every rank
    root: dict[str, np.ndarray]  # rank 0's. Other ranks get none back


class Recorder:
    """Making one checks its monitor and allocates little. Every rank must call `connect`, `record` and `finish`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.warnings: list[Caveat] = []  # added as it is made, and in `finish`. Only rank 0's are reported
        self.volumes: dict[tuple[str, str], Volume] = {}
        self.lengths: dict[str, int] = {}  # how much of each monitor's volumes has been written
        self.last_needed = 0  # `decay` may not end the run before this step
        self.ending = plan.clock.steps  # up to this step, what it records does not depend on when the run stops

    def memory(self, block: Block) -> float:
        """Roughly the bytes that it needs on the rank with this block."""
        raise NotImplementedError

    def stored_bytes(self) -> int:
        """Roughly what `finish` adds to the result, beside the `volumes`."""
        return 0

    def connect(self, world: World) -> list[Tap]:
        """This rank's taps. Every rank has equally many, though some may be empty."""
        raise NotImplementedError

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        """As (step, tap), and the same on every rank."""
        raise NotImplementedError

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        """Takes each tap's values, as (wanted step, value), for the block of steps just taken."""
        raise NotImplementedError

    def save(self) -> Memory:
        """Every rank must call."""
        raise NotImplementedError

    def restore(self, memory: Memory) -> None:
        """It also makes room for the `tapped` values, which are filled in next."""
        raise NotImplementedError

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        """What it holds for each cell: the numbers of taps, each with an array of (n, the tap's values)."""
        return []

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        """Each monitor's results. Only rank 0's are stored."""
        raise NotImplementedError


def fields_of(plan: Plan, monitor: FieldMonitor) -> list[int]:
    return [FIELDS.index(name) for name in monitor.fields or plan.model.fields]


def stored_type(plan: Plan) -> np.dtype:
    """The run's precision, unless its fields in SI might not fit that."""
    return plan.dtype if 1e-20 < plan.scale < 1e20 else np.dtype(float)


def si_factor(plan: Plan, field: int) -> float:
    """What turns a stored value into V/m or A/m."""
    return plan.scale / ETA0 if field >= 3 else plan.scale


def time_stencil(at: np.ndarray, half: int, last_step: int) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 4) steps whose E or H gives the field at fractional steps, and their weights.

    Steps before the first count as zero, and none after the last is used.
    """
    at = at - half / 2
    steps = np.minimum(np.floor(at + 1e-6).astype(np.int64) - 1, last_step - 3)[:, None] + np.arange(4)
    return steps, lagrange(steps.astype(float), at) * (steps > 0)
