"""One rank's block of a planned model, ready to step."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.cpml import profile
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.drive import Drive
from parfdtd.engine.extras import Extras
from parfdtd.engine.heap import trim_heap
from parfdtd.engine.layout import Layout
from parfdtd.engine.listing import Direction
from parfdtd.engine.ports import Injection, Tap
from parfdtd.engine.schedule import PLAIN
from parfdtd.engine.state import Stream
from parfdtd.engine.stepper import Stepper
from parfdtd.engine.tables import Job
from parfdtd.errors import InputError
from parfdtd.parallel.partition import Block, Partition
from parfdtd.parallel.world import World
from parfdtd.run.bloch import BlochFaces, ComplexStepper
from parfdtd.run.exchanges.seams import SeamExchanges
from parfdtd.run.local_currents import local_drives
from parfdtd.run.mur import OneWayFaces
from parfdtd.run.setups import Setups, set_up

_MIRRORS = {"pec": -1, "pmc": 1}  # the sign of the image of tangential E


def _injections(plan: Plan, drives: Sequence[Drive], block: Block) -> list[Injection]:
    """The drives' tables lie side by side in each step's signals."""
    injections: list[Injection] = []
    columns = 0
    for drive in drives:
        own, width = drive.connect(block, plan.clock)
        injections += [i._replace(columns=i.columns + columns, weights=i.weights / plan.scale) for i in own]
        columns += width
    return injections


def _direction(plan: Plan, partition: Partition, rank: int, axis: int) -> Direction:
    whole = profile(plan.model, plan.scene, plan.mesh, axis, plan.clock.step)
    is_turned = partition.periodic[axis] and plan.bloch is not None  # by `BlochFaces`, as at a seam
    wraps = partition.periodic[axis] and partition.counts[axis] == 1 and not is_turned
    below, above = (is_turned or neighbour is not None for neighbour in partition.neighbours(rank, axis))
    faces = plan.mesh.lines[axis].faces if axis < plan.mesh.dimensions else ("", "")
    mirrors = 0 if below else _MIRRORS.get(faces[0], 0), 0 if above else _MIRRORS.get(faces[1], 0)
    return Direction(whole[..., partition.block(rank).indices(axis)], wraps, (below, above), mirrors)


def _refuse_unreachable(layout: Layout, extras: Extras, ports: Sequence[Tap | Injection]) -> None:
    """Links find their values by 32 bits, and taps and injections by 31."""
    most = 2**31 if any(port.tags is not None for port in ports) else 2**32
    needed = layout.size + 4 * len(extras.gains)  # with room for the links' psi
    if len(extras.gains) and needed >= most:
        cells = math.prod(layout.shape)
        raise InputError(
            f"One rank would hold {cells:,} cells, which is too many for the cut cells among them;"
            f" run on {math.ceil(1.1 * needed / most)} times as many ranks"
        )


class Solver:
    """A rank that holds no block has no stepper, and only keeps the others company."""

    def __init__(self, plan: Plan, world: World, taps: Sequence[Tap], setups: Setups | None = None) -> None:
        partition = plan.partition(world.size)
        self._plan = plan
        self.block = block = partition.block(world.rank)
        self.stepper: Stepper | None = None
        self._exchange_h: Callable[[], None] | None = None
        self._parts: list[Stepper] = []  # the stepper, and its imaginary part if it has one
        self._faces: OneWayFaces | None = None
        if not block.size:
            return

        layout = plan.layout(block)
        self._drives = local_drives(plan)
        setup = setups.of(plan, block) if setups else set_up(plan, block)
        media, curl_couplings, tensor_couplings, network, anisotropies = setup
        injections = _injections(plan, self._drives, block)
        _refuse_unreachable(layout, network[0], [*taps, *injections])
        directions = [_direction(plan, partition, world.rank, axis) for axis in range(3)]
        rest = PLAIN if plan.one_way else None, curl_couplings, tensor_couplings, network, anisotropies
        self.stepper = (ComplexStepper if plan.bloch else Stepper)(layout, directions, media, injections, taps, *rest)
        self._parts = [self.stepper]
        if isinstance(self.stepper, ComplexStepper):
            self.stepper.imaginary = Stepper(layout, directions, media, injections, (), *rest)
            self._parts.append(self.stepper.imaginary)
        del setup, network, curl_couplings, anisotropies, rest
        trim_heap()
        if plan.one_way:
            self._faces = OneWayFaces(plan, block, media, self.stepper)
            self.stepper.actions.append(self._faces)

        exchanges = [SeamExchanges.of(part, partition, world) for part in self._parts]
        if plan.bloch and isinstance(self.stepper, ComplexStepper):
            faces = BlochFaces(plan.bloch, block, self.stepper, exchanges)
            self.stepper.actions.append(faces)
            self._exchange_h = partial(faces, Half.H, Job.TAP)
        elif partition.busy > 1:
            self.stepper.exchange_by(exchanges[0].after)
            self._exchange_h = self.stepper.exchanger(exchanges[0].after(Half.H, Job.TAP))

    @property
    def waited(self) -> float:
        """The seconds spent exchanging halos."""
        return sum(part.waited for part in self._parts)

    def streams(self) -> dict[str, Stream]:
        """All its state. The sources have none."""
        parts = zip(("", "imaginary_"), self._parts, strict=False)
        found = {prefix + name: stream for prefix, part in parts for name, stream in part.streams().items()}
        return found | (self._faces.streams if self._faces else {})

    def refresh_ghosts(self) -> None:
        """After the streams have been filled. Every rank must call."""
        for part in self._parts:
            part.wrap()
        if self._exchange_h:
            self._exchange_h()

    def advance(self, steps: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
        """Every rank must call. Returns each tap's values as (wanted step, value)."""
        if self.stepper is None:
            return [np.zeros((count, 0), self._plan.dtype) for count in wanted.sum(axis=0)]
        tables = [drive.table(steps) for drive in self._drives]
        return self.stepper.advance(tables[0] if len(tables) == 1 else np.hstack(tables), wanted)
