"""Drives the values of a grid themselves, to see the engine's own operator and all of its modes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Injection
from parfdtd.parallel.world import World
from parfdtd.run.assembly import Solver

_BATCH = 500  # steps


def free_cells(plan: Plan, field: Component) -> np.ndarray:
    """The (n, 3) indices within the bounds, but for those that a wall holds at zero."""
    indices = [np.zeros(1, int)] * 3
    for axis, line in enumerate(plan.mesh.lines):
        staggered = field.is_staggered(axis)
        index = np.arange(line.pads[0], min(line.size, line.cells - line.pads[1] + (not staggered)))
        indices[axis] = index[line.fold(index, staggered)[1] != 0]
    return np.stack(np.meshgrid(*indices, indexing="ij"), axis=-1).reshape(-1, 3)


class Impulses:
    """A solver whose only sources are currents on the free values of some fields: all, or a random share of them."""

    strength = 0.5  # for which the plan's scale is 1

    def __init__(self, plan: Plan, fields: Sequence[Component], share: float = 1.0) -> None:
        self._plan = plan
        rng = np.random.default_rng(0)
        free = {field: free_cells(plan, field) for field in fields}
        self.cells = {field: cells[rng.random(len(cells)) < share] for field, cells in free.items()}
        self.size = sum(map(len, self.cells.values()))
        stepper = Solver(replace(plan, drives=(cast(Any, self),)), World(), []).stepper
        assert stepper
        self.stepper = stepper

    def connect(self, *_: object) -> tuple[list[Injection], int]:
        """As a drive does. Each value has a column of signals, and in vacuum a signal of 1 adds about 1 to it."""
        injections, first = [], 0
        for field, cells in self.cells.items():
            weights = np.full((len(cells), 1), 1 / self._plan.mesh.lines[0].finest)
            injections.append(Injection(field, cells, first + np.arange(len(cells)), weights))
            first += len(cells)
        return injections, first

    def drive(self, currents: np.ndarray) -> None:
        """One step for each row of (step, value)."""
        self.stepper.advance(currents, np.zeros((len(currents), 0), bool))

    def coast(self, steps: int) -> None:
        for first in range(0, steps, _BATCH):
            self.drive(np.zeros((min(_BATCH, steps - first), self.size), self._plan.dtype))

    def values(self) -> np.ndarray:
        return np.concatenate([self.stepper.field(field)[*cells.T] for field, cells in self.cells.items()])

    def volumes(self) -> np.ndarray:
        """With which the operator is symmetric."""
        found = []
        for field, cells in self.cells.items():
            volumes = np.ones(len(cells))
            for axis, line in enumerate(self._plan.mesh.lines):
                place = cells[:, axis], field.is_staggered(axis)
                volumes *= line.metric(*place) * line.share(*place) / line.width(*place) / line.finest
            found.append(volumes)
        return np.concatenate(found)

    def responses(self, steps: int) -> np.ndarray:
        """As (step, value, driven value), to an impulse in the first step. The model must have no loss and no poles."""
        found = np.zeros((steps, self.size, self.size))
        for driven in range(self.size):
            self.stepper.values[:] = 0
            for step in range(steps):
                self.drive(np.eye(1, self.size, driven) * (step == 0))
                found[step, :, driven] = self.values()
        return found
