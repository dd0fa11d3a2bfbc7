"""One field at scattered points, whose cells may lie on several ranks."""

from typing import Any

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.discretize.points import Points
from parfdtd.engine.ports import Tap
from parfdtd.parallel.world import World


class PointSampler:
    def __init__(self, plan: Plan, world: World, field: int, points: Points, chosen: Any = slice(None)) -> None:
        cells, self._weights = (table[chosen] for table in points.weights(field))
        order = list(plan.order)
        shape = [plan.mesh.shape[axis] for axis in order]
        keys, which = np.unique(np.ravel_multi_index(tuple(cells.reshape(-1, 3).T[order]), shape), return_inverse=True)
        self._which, self._count, self._world = which.reshape(self._weights.shape), len(keys), world
        distinct = np.stack(np.unravel_index(keys, shape), axis=1)[:, np.argsort(order)]
        block = plan.partition(world.size).block(world.rank)
        self._mine = np.flatnonzero(block.holds(distinct))
        own = distinct[self._mine] - block.start
        starts = np.flatnonzero((np.diff(keys[self._mine], prepend=-2) != 1) | (own[:, order[2]] == 0))
        self.tap = Tap(field, own[starts], np.diff(starts, append=len(own)))

    def gather(self, values: np.ndarray) -> np.ndarray | None:
        """From (n, the tap's values) on every rank, (n, point) on rank 0. The sums do not depend on the ranks."""
        parts = self._world.gather((self._mine, values))
        if parts is None:
            return None
        raw = np.zeros((len(values), self._count), np.result_type(values, float))
        for columns, part in parts:
            raw[:, columns] = part
        result = np.zeros((len(values), len(self._which)), raw.dtype)
        for which, weights in zip(self._which.T, self._weights.T, strict=True):
            result += weights * raw[:, which]
        return result
