"""One rank's block of a planned model, ready to step."""

from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.grid.cpml import profile
from parfdtd.discretize.media.coefficients import fill
from parfdtd.discretize.plan import Plan
from parfdtd.engine.listing import Direction
from parfdtd.engine.media import Media
from parfdtd.engine.ports import Tap
from parfdtd.engine.schedule import PLAIN
from parfdtd.engine.state import Stream
from parfdtd.engine.stepper import Stepper
from parfdtd.parallel.halo import Halo
from parfdtd.parallel.world import World
from parfdtd.run.mur import OneWayFaces


class Solver:
    """A rank that holds no block has no stepper, and only keeps the others company."""

    def __init__(self, plan: Plan, world: World, taps: Sequence[Tap]) -> None:
        partition = plan.partition(world.size)
        self._plan, self.block = plan, partition.block(world.rank)
        self.stepper: Stepper | None = None
        self._halos: list[Halo] = []
        self._faces: OneWayFaces | None = None
        if not self.block.size:
            return

        injections, columns = [], 0
        for drive in plan.drives:
            own, width = drive.connect(self.block, plan.clock)
            injections += [i._replace(columns=i.columns + columns, weights=i.weights / plan.scale) for i in own]
            columns += width

        directions, neighbours = [], [partition.neighbours(world.rank, axis) for axis in range(3)]
        for axis, (below, above) in enumerate(neighbours):
            part = profile(plan.model, plan.scene, plan.mesh, axis, plan.clock.step)[..., self.block.indices(axis)]
            wraps = partition.periodic[axis] and partition.counts[axis] == 1
            directions.append(Direction(part, wraps, (below is not None, above is not None)))

        layout = plan.layout(self.block)
        media = Media(layout, fill(plan.media, self.block), plan.mesh.lines[plan.order[0] % plan.mesh.dimensions].usual)
        self.stepper = Stepper(layout, directions, media, injections, taps, PLAIN if plan.one_way else None)
        if plan.one_way:
            self._faces = OneWayFaces(plan, self.block, media, self.stepper)
            self.stepper.after_half_step.append(self._faces)
        fields = {int(field): self.stepper.field(field, ghosts=True) for field in plan.fields}
        split = [axis for axis in range(3) if partition.counts[axis] > 1]
        self._halos = [Halo(world, axis, neighbours[axis], fields, layout.reach, layout.ghosts) for axis in split]
        self.stepper.after_half_step += self._halos
        self.stepper.after_curl += [halo.exchange_curls for halo in self._halos]

    @property
    def waited(self) -> float:
        """The seconds spent exchanging halos."""
        return sum(halo.seconds for halo in self._halos)

    def streams(self) -> dict[str, Stream]:
        """All its state. The sources have none."""
        return (self.stepper.streams() if self.stepper else {}) | (self._faces.streams if self._faces else {})

    def refresh_ghosts(self) -> None:
        """After the streams have been filled. Every rank must call."""
        if self.stepper:
            self.stepper.wrap()
        for halo in self._halos:
            halo(1)

    def advance(self, steps: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
        """Every rank must call. Returns each tap's values as (wanted step, value)."""
        if self.stepper is None:
            return [np.zeros((count, 0), self._plan.dtype) for count in wanted.sum(axis=0)]
        return self.stepper.advance(np.hstack([drive.table(steps) for drive in self._plan.drives]), wanted)
