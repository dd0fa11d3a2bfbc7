"""All that one block exchanges."""

from collections.abc import Sequence
from typing import NamedTuple

from parfdtd.components import Half
from parfdtd.engine.calls import Exchange
from parfdtd.engine.stepper import Stepper
from parfdtd.engine.tables import Job
from parfdtd.parallel.library import library_of
from parfdtd.parallel.partition import Partition
from parfdtd.parallel.world import World
from parfdtd.run.exchanges.borrowing import Borrowing
from parfdtd.run.exchanges.halo import Halo


class SeamExchanges(NamedTuple):
    halos: dict[int, Halo]  # by axis
    borrowings: Sequence[Borrowing] = ()  # one, if there is another block

    @classmethod
    def of(cls, stepper: Stepper, partition: Partition, world: World) -> "SeamExchanges":
        """Every rank that holds a block must call."""
        if partition.busy == 1:
            return cls({})
        library = library_of(world)
        cut = [axis for axis in range(3) if partition.counts[axis] > 1]
        halos = {axis: Halo(library, stepper, axis, partition.neighbours(world.rank, axis)) for axis in cut}
        return cls(halos, [Borrowing(library, stepper, partition, world)])

    def after(self, half: Half, job: Job) -> Exchange:
        of_halos = [halo.after(half, job) for halo in self.halos.values()]
        if job is not Job.TAP:
            return Exchange.in_turn(of_halos)
        return Exchange.together([*of_halos, *(borrowing.after(half) for borrowing in self.borrowings)])
