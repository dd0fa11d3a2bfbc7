"""One rank's block of a planned model, ready to step."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.drive import Drive
from parfdtd.engine.heap import trim_heap
from parfdtd.engine.ports import Injection, Tap
from parfdtd.engine.schedule import PLAIN
from parfdtd.engine.state import Stream
from parfdtd.engine.stepper import Stepper
from parfdtd.engine.tables import Job
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.run.bloch import BlochFaces, ComplexStepper
from parfdtd.run.exchanges.seams import SeamExchanges
from parfdtd.run.local_currents import local_drives
from parfdtd.run.mur import OneWayFaces
from parfdtd.run.setups import Setups, refuse_unreachable, set_up

_PORT_BITS = 31  # by which taps and injections find extra unknowns


def _injections(plan: Plan, drives: Sequence[Drive], block: Block) -> list[Injection]:
    """The drives' tables lie side by side in each step's signals."""
    injections: list[Injection] = []
    columns = 0
    for drive in drives:
        own, width = drive.connect(block, plan.clock)
        injections += [i._replace(columns=i.columns + columns, weights=i.weights / plan.scale) for i in own]
        columns += width
    return injections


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
        injections = _injections(plan, self._drives, block)
        if any(tap.tags is not None for tap in taps) or any(own.tags is not None for own in injections):
            refuse_unreachable(layout, len(setup.listed.directory.half_rows), _PORT_BITS)
        common = layout, setup.directions, setup.listed, injections
        rest = PLAIN if plan.one_way else None, setup.curl_couplings, setup.tensor_couplings, setup.anisotropies
        self.stepper = (ComplexStepper if plan.bloch else Stepper)(*common, taps, *rest)
        self._parts = [self.stepper]
        if isinstance(self.stepper, ComplexStepper):
            self.stepper.imaginary = Stepper(*common, (), *rest)
            self._parts.append(self.stepper.imaginary)
        media = setup.listed.media
        del setup, common, rest
        trim_heap(layout)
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
