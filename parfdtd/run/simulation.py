"""A run from start to finish."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.engine.schedule import Tile
from parfdtd.errors import RunError
from parfdtd.model import Model
from parfdtd.monitors.catalogue import make_recorders
from parfdtd.monitors.recorder import Recorder
from parfdtd.parallel.world import World
from parfdtd.run import memory
from parfdtd.run.assembly import Solver
from parfdtd.run.surveying import idle_note
from parfdtd.run.watch import Watch
from parfdtd.storage.data import Group
from parfdtd.storage.writer import ResultFile

log = logging.getLogger(__name__)

Progress = Callable[[int, int, int], None]

_BUFFER_BYTES = 48 * 2**20  # for the samples of one block of steps
_UPDATES_IN_A_BLOCK = 3e9  # on one rank, so that progress is reported every few seconds


@dataclass(frozen=True)
class Outcome:
    path: Path
    cells: int
    steps: int
    ranks: int
    solve_seconds: float
    decayed: bool
    warnings: tuple[str, ...]
    cases: int = 1  # for a sweep, those that this call ran. `steps` is then their sum


class Simulation:
    """Every rank must make one, and call `solve`."""

    def __init__(self, plan: Plan, world: World, recorders: Sequence[Recorder], tile: Tile | None = None) -> None:
        self.plan, self._world, self._recorders = plan, world, recorders
        self._taps = [recorder.connect(world) for recorder in recorders]
        taps = [tap for own in self._taps for tap in own]
        self.solver = Solver(plan, world, taps, tile)
        self.watch = Watch(plan, world, self.solver)
        self._tap_bytes = np.max(world.allgather([tap.size for tap in taps]), axis=0) * plan.dtype.itemsize
        self._longest = 24 * max(1, int(_UPDATES_IN_A_BLOCK * world.size / plan.mesh.cells / 24))
        self.step = 0

    def solve(self, file: ResultFile, progress: Progress) -> None:
        steps, cells = self.plan.clock.steps, self.plan.mesh.cells
        needed = max((recorder.last_needed for recorder in self._recorders), default=0)
        progress(0, steps, cells)
        while self.step < steps and not self.watch.failure and not (self.watch.decayed and self.step >= needed):
            look = self.watch.next_look(self.step)
            while self.step < look:
                self._advance(min(look, self.step + self._longest), file)
                progress(self.step, steps, cells)
            self.watch.look(self.step)

    def _advance(self, until: int, file: ResultFile) -> None:
        """Takes a block of steps, or as many of them as the buffer holds."""
        steps = np.arange(self.step + 1, until + 1)
        wanted = np.hstack([np.zeros((len(steps), 0), bool), *(r.wanted(steps) for r in self._recorders)])
        count = max(1, int(np.searchsorted(np.cumsum(wanted @ self._tap_bytes), _BUFFER_BYTES, "right")))
        samples = iter(self.solver.advance(steps[:count], wanted[:count]))
        with np.errstate(over="ignore", invalid="ignore"):  # the watch reports a run that blows up
            for recorder, taps in zip(self._recorders, self._taps, strict=True):
                recorder.record(steps[:count], list(islice(samples, len(taps))), file)
        self.step += count

    def finish(self, file: ResultFile) -> dict[str, Group]:
        self.plan.remarks.warnings.extend(self.watch.doubts())
        with np.errstate(over="ignore", invalid="ignore"):
            return {name: group for r in self._recorders for name, group in r.finish(self.step, file).items()}


def run(model: Model, output: Path, world: World, progress: Progress, overwrite: bool) -> Outcome:
    """Every rank must call."""
    plan = make_plan(model)
    recorders = make_recorders(plan)
    memory.refuse_if_too_large(plan, recorders, world)
    file = ResultFile(world, output, overwrite, {k: v for r in recorders for k, v in r.volumes.items()})
    try:
        return _run_into(file, plan, world, recorders, progress)
    finally:
        file.discard()


def _run_into(file: ResultFile, plan: Plan, world: World, recorders: list[Recorder], progress: Progress) -> Outcome:
    warnings = plan.remarks.warnings
    _tell(world, logging.INFO, plan.remarks.notes + idle_note(plan, world.size))
    told = _tell(world, logging.WARNING, warnings)
    simulation = Simulation(plan, world, recorders)
    began = time.perf_counter()
    simulation.solve(file, progress)
    seconds = world.broadcast(time.perf_counter() - began)
    groups, failure = simulation.finish(file), simulation.watch.failure
    _tell(world, logging.WARNING, warnings[told:])

    facts = {"cells": plan.mesh.cells, "steps": simulation.step, "ranks": world.size, "solve_seconds": seconds}
    attributes = {**facts, "model": plan.model.to_toml(), "time_step": plan.clock.step, "warnings": warnings}
    if failure:
        attributes["failure"] = failure
    lengths = {name: length for recorder in recorders for name, length in recorder.lengths.items()}
    path = file.finish(groups, attributes, lengths, complete=not failure)
    if failure:
        raise RunError(
            f"{failure}. What was recorded until then is in {path}. If that place is in an absorbing layer, move the"
            " layer further from the objects; otherwise try a shorter time step or double precision."
        )
    decayed = simulation.step < plan.clock.steps
    return Outcome(
        path, plan.mesh.cells, simulation.step, world.size, seconds, decayed, tuple(world.broadcast(warnings))
    )


def _tell(world: World, level: int, messages: Sequence[str]) -> int:
    if world.rank == 0:
        for message in messages[:20]:
            log.log(level, "%s", message)
        if len(messages) > 20:
            log.log(level, "and %d more, which `parfdtd check` lists", len(messages) - 20)
    return len(messages)
