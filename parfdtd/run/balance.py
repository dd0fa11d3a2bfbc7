"""Measures how quickly each rank does its share, and says when cutting the grid afresh would repay the move.

The first cuts come from a model of the work, which knows neither the processors nor what every surface costs. A move
goes through a checkpoint, since that fits any cuts, and so changes no bit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.parallel.world import World
from parfdtd.run import memory
from parfdtd.run.stepping import Simulation
from parfdtd.run.stopping import Stops

SHORTEST_WINDOW = 5.0  # seconds over which speeds are measured. Two such windows in a row must call for a move
LEAST_GAIN = 0.05  # of a step's time
LEAST_RETURN = 3.0  # the time that a move must promise to save, over what it costs


class _Reading(NamedTuple):
    step: int
    seconds: float
    working: float  # those not spent waiting or writing
    awake: int  # planes


def _works(plan: Plan, ranks: int) -> np.ndarray:
    partition = plan.partition(ranks)
    return np.array([plan.work.within(partition.block(rank)) for rank in range(partition.busy)])


class Balance:
    """Every rank must make one, and call each method."""

    def __init__(self, simulation: Simulation, world: World, set_up_seconds: float) -> None:
        self._simulation = simulation
        self._world = world
        self._set_up_seconds = set_up_seconds
        self._began = self._reading()
        self._earlier: np.ndarray | None = None  # the speeds in the window before this one

    def _reading(self) -> _Reading:
        simulation, stepper = self._simulation, self._simulation.solver.stepper
        working = simulation.spent["compute"] + simulation.spent["monitors"]
        return _Reading(simulation.step, simulation.seconds, working, int(stepper.planes.mask.sum()) if stepper else 0)

    def _speeds(self) -> np.ndarray | None:
        """In work a second, by rank, if a window has just ended. One in which planes were waking says nothing."""
        now = self._reading()
        if self._world.most(now.seconds - self._began.seconds < SHORTEST_WINDOW):
            return None
        began, self._began = self._began, now
        if self._world.most(now.awake != began.awake):
            self._earlier = None
            return None
        works = _works(self._simulation.plan, self._world.size)
        seconds = np.array(self._world.allgather(now.working - began.working)[: len(works)])
        return np.asarray(works * (now.step - began.step) / seconds)

    def _fits(self, better: Plan) -> bool:
        plan, world = self._simulation.plan, self._world
        blocks = (own.partition(world.size).block(world.rank) for own in (better, plan))
        new, old = (memory.needed(plan, self._simulation.recorders, block) for block in blocks)
        return not world.most(new - old > memory.room_for_each(world))

    def better_plan(self, stops: Stops, state_bytes: float) -> Plan | None:
        """The same with other cuts, or on every rank None."""
        simulation, world = self._simulation, self._world
        plan = simulation.plan
        if plan.partition(world.size).busy == 1 or (speeds := self._speeds()) is None:
            return None
        earlier, self._earlier = self._earlier, speeds
        if earlier is None:
            return None
        better = replace(plan, speeds=tuple(earlier + speeds))
        windows = np.array([earlier, speeds])
        before, after = ((_works(own, world.size) / windows).max(axis=1) for own in (plan, better))
        steps = plan.clock.steps - simulation.step
        if plan.model.time.decay:  # it may end at any time, but is unlikely to end much sooner than it has lasted
            steps = min(steps, simulation.step)
        cost = self._set_up_seconds + 2 * stops.writing_seconds(state_bytes)
        gain = (1 - after / before).min()
        pays = gain >= LEAST_GAIN and gain * steps * before.min() >= LEAST_RETURN * cost
        pays = pays and stops.has_time_for(LEAST_RETURN * cost / gain)
        return better if not world.most(not pays) and self._fits(better) else None
