"""What every monitor becomes in a run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import ETA0
from parfdtd.diagnostics import Caveat
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap, box_tap
from parfdtd.model import Material
from parfdtd.model.monitors import FieldMonitor
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Group, Volume
from parfdtd.storage.writer import ResultFile

FIELD_UNITS = ("V/m", "A/m")  # by `Half`
POWER_UNITS = {1: "W/m^2", 2: "W/m", 3: "W"}  # by the model's dimensions
_SAFE_SCALE = 1e20  # V/m. Fields within this factor of 1 are far from single precision's limits


class Memory(NamedTuple):
    """What a checkpoint holds of a recorder, beside its `tapped` values."""

    shared: dict[str, Any]  # JSON, the same on every rank
    root: dict[str, np.ndarray]  # rank 0's. Other ranks get none back


class Recorder:
    """Making one checks its monitor and allocates little. Every rank must call `connect`, `record` and `finish`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.warnings: list[Caveat] = []  # added as it is made, and in `finish`. Only rank 0's are reported
        self.volumes: dict[tuple[str, str], Volume] = {}  # by monitor and dataset: those that every rank writes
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
        """Takes each tap's values, as (wanted step, value), for the batch of steps just taken."""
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

    def warn(self, kind: str, place: str, text: str) -> None:
        self.warnings.append(Caveat(kind, place, text))


def fields_of(plan: Plan, monitor: FieldMonitor | None = None) -> list[Component]:
    """Those that a monitor asks for, or else all that the model has."""
    return [Component[name] for name in (monitor and monitor.fields) or plan.model.fields]


def own_block(plan: Plan, world: World) -> Block:
    return plan.partition(world.size).block(world.rank)


def is_root(block: Block) -> bool:
    """Whether it is rank 0's."""
    return block.start == (0, 0, 0)


def held_by(block: Block, indices: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Those of the grid's indices along x, y and z that lie in a block."""
    return [along[block.spans(axis, along)] for axis, along in enumerate(indices)]


def tap_within(plan: Plan, block: Block, field: Component, held: Sequence[np.ndarray]) -> Tap:
    """On all combinations of the grid's indices along x, y and z, which the block must hold."""
    return box_tap(plan.axis_order, field, [along - start for along, start in zip(held, block.start, strict=True)])


def stored_type(plan: Plan) -> np.dtype:
    """The run's precision, unless its fields in SI might not fit that."""
    return plan.dtype if 1 / _SAFE_SCALE < plan.scale < _SAFE_SCALE else np.dtype(float)


def si_factor(plan: Plan, field: Component) -> float:
    """What turns a stored value into V/m or A/m."""
    return plan.scale / ETA0 if field.is_magnetic else plan.scale


def responses_at(materials: Sequence[Material | None], half: Half, frequency: np.ndarray | float) -> np.ndarray:
    """The relative permittivities for E, or permeabilities for H, as (material, *frequency). A conductor's is 1."""
    responses = np.ones((len(materials), *np.shape(frequency)), complex)
    for number, material in enumerate(materials):
        if material:
            response = material.complex_permittivity if half == Half.E else material.complex_permeability
            responses[number] = response(frequency)
    return responses
