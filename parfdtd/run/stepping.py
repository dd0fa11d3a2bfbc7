"""A planned model with its monitors, advanced one block of steps at a time."""

import time
from collections.abc import Sequence
from itertools import islice

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.monitors.recorder import Recorder
from parfdtd.parallel.world import World
from parfdtd.run.assembly import Solver
from parfdtd.run.normalizing import normalize
from parfdtd.run.setups import Setups
from parfdtd.run.watch import Watch
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

_BUFFER_BYTES = 48 * 2**20  # for the samples of one block of steps
_TABLE_BYTES = 4 * 2**20  # for the sources' signals, which are copied and so should stay in a cache
_UPDATES_IN_A_BLOCK = 5e8  # on one rank, so that progress and signals are seen to every second or two
_STEP_MULTIPLE = 24  # of a full block's steps


def ending_of(plan: Plan, recorders: Sequence[Recorder]) -> int:
    """The last step up to which nothing depends on when the run stops."""
    return max(0, min([plan.clock.steps, *(recorder.ending for recorder in recorders)]))


class Simulation:
    """Every rank must make one, and call each method."""

    def __init__(self, plan: Plan, world: World, recorders: Sequence[Recorder], setups: Setups | None = None) -> None:
        self.plan, self._world, self.recorders = plan, world, recorders
        self.taps = [recorder.connect(world) for recorder in recorders]
        taps = [tap for own in self.taps for tap in own]
        self.solver = Solver(plan, world, taps, setups)
        self.watch = Watch(plan, world, self.solver)
        self.ending = ending_of(plan, recorders)
        self._tap_bytes = np.max(world.allgather([tap.size for tap in taps]), axis=0) * plan.dtype.itemsize
        multiples = int(_UPDATES_IN_A_BLOCK * world.size / plan.mesh.cells / _STEP_MULTIPLE)
        row_bytes = max(world.allgather(sum(wave.row_bytes(self.solver.block) for wave in plan.waves)))
        multiples = min(multiples, _TABLE_BYTES // max(1, row_bytes * _STEP_MULTIPLE))
        self._longest = _STEP_MULTIPLE * max(1, multiples)
        self.step = 0
        self.seconds = 0.0  # since the run began, over all its pauses
        self.writers: list[str] = []  # the versions of parfdtd that took those steps before it last resumed
        self._steps_here = 0
        self.spent = dict.fromkeys(("compute", "halo_wait", "monitors", "output"), 0.0)  # since it last resumed

    @property
    def done(self) -> bool:
        needed = max((recorder.last_needed for recorder in self.recorders), default=0)
        ended = self.step >= self.plan.clock.steps or (self.watch.decayed and self.step >= needed)
        return ended or bool(self.watch.failure)

    def advance(self, file: ResultFile, until: int) -> float:
        """Takes a block of steps, or as many of them as the buffer holds. Returns the seconds that this took."""
        began = time.perf_counter()
        waited = self.solver.waited
        wrote = file.seconds
        steps = np.arange(self.step + 1, min(until, self.watch.due, self.step + self._longest) + 1)
        wanted = np.hstack([np.zeros((len(steps), 0), bool), *(r.wanted(steps) for r in self.recorders)])
        sampled = wanted @ self._tap_bytes
        room = max(_BUFFER_BYTES, sampled.max(initial=0))  # or a large sample would be a batch of a single step
        count = max(1, int(np.searchsorted(np.cumsum(sampled), room, "right")))
        samples = iter(self.solver.advance(steps[:count], wanted[:count]))
        stepped = time.perf_counter()
        with np.errstate(over="ignore", invalid="ignore"):  # the watch reports a run that blows up
            for recorder, taps in zip(self.recorders, self.taps, strict=True):
                recorder.record(steps[:count], list(islice(samples, len(taps))), file)
        self.step += count
        self._steps_here += count
        if self.step >= self.watch.due:
            self.watch.look(self.step)
        ended = time.perf_counter()
        waited = self.solver.waited - waited
        wrote = file.seconds - wrote
        self.spent["compute"] += stepped - began - waited
        self.spent["halo_wait"] += waited
        self.spent["monitors"] += ended - stepped - wrote
        self.spent["output"] += wrote
        self.seconds += ended - began
        return ended - began

    def finish(self, file: ResultFile) -> dict[str, Group]:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            normalize(self.recorders)
            return {name: group for r in self.recorders for name, group in r.finish(self.step, file).items()}

    def timing(self) -> Group:
        columns = np.transpose(self._world.allgather([*self.spent.values(), self.solver.block.size]))
        arrays = {name: Array(column, ("rank",), "s") for name, column in zip(self.spent, columns, strict=False)}
        arrays["cells"] = Array(columns[-1].astype(np.int64), ("rank",), "1")
        return Group(
            {"rank": Array(np.arange(self._world.size), ("rank",), "1"), **arrays}, {"steps": self._steps_here}
        )
