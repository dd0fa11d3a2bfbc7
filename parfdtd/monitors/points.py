"""Fields at scattered points, whose cells may lie on several ranks."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.discretize.thin.local_fields import Channel, Transfer, local_channels
from parfdtd.engine.ports import Tap
from parfdtd.parallel.world import World


class PointSampler:
    """Weighted sums of one field's cells, given as (sum, m, 3) indices and (sum, m) weights."""

    def __init__(self, plan: Plan, world: World, field: int, cells: np.ndarray, weights: np.ndarray) -> None:
        self._weights, self.count = weights, len(weights)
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
        """From (n, the tap's values) on every rank, (n, sum) on rank 0. The sums do not depend on the ranks."""
        parts = self._world.gather((self._mine, values))
        if parts is None:
            return None
        raw = np.zeros((len(values), self._count), np.result_type(values, float))
        for columns, part in parts:
            raw[:, columns] = part
        if len(self._which) == 1:
            return np.cumsum(raw[:, self._which[0]] * self._weights, axis=1)[:, -1:]
        result = np.zeros((len(values), len(self._which)), raw.dtype)
        for which, weights in zip(self._which.T, self._weights.T, strict=True):
            result += weights * raw[:, which]
        return result


class PointReader:
    """`wanted` lists the fields of each of the (point, axis) positions. Every rank must make one."""

    def __init__(self, plan: Plan, world: World, positions: np.ndarray, wanted: Sequence[Sequence[int]]) -> None:
        positions = plan.thin.carried(plan.mesh, positions)
        rebuilt = [local_channels(plan, point, fields) for point, fields in zip(positions, wanted, strict=True)]
        ordinary = [n for n, fields in enumerate(wanted) if len(rebuilt[n]) < len(fields)]
        points = plan.points(positions[ordinary])
        channels = {(n, field): found for n, own in enumerate(rebuilt) for field, found in own.items()}
        for field in {field for n in ordinary for field in wanted[n]}:
            for n, cells, weights in zip(ordinary, *points.weights(field), strict=True):
                if field in wanted[n]:
                    channels.setdefault((n, field), [Channel(field, cells, weights, None)])

        rows: dict[int, list[Channel]] = {field: [] for field in plan.fields}
        self._recipes: dict[tuple[int, int], list[tuple[int, int, Transfer | None]]] = {}
        for key in ((n, field) for n, fields in enumerate(wanted) for field in fields):
            self._recipes[key] = []
            for channel in channels[key]:
                self._recipes[key].append((channel.field, len(rows[channel.field]), channel.transfer))
                rows[channel.field].append(channel)
        self.samplers = {field: PointSampler(plan, world, field, *_padded(own)) for field, own in rows.items() if own}

    def combine(
        self, sums: Mapping[int, np.ndarray], filtered: Callable[[np.ndarray, Transfer], np.ndarray]
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """From each sampler's (n, sum) in SI, yields each point's number, a field, and its n values."""
        for (number, field), recipe in self._recipes.items():
            parts = [
                filtered(sums[f][:, row], transfer) if transfer else sums[f][:, row] for f, row, transfer in recipe
            ]
            yield number, field, np.sum(parts, axis=0)


def _padded(channels: Sequence[Channel]) -> tuple[np.ndarray, np.ndarray]:
    width = max(len(channel.weights) for channel in channels)
    cells, weights = np.zeros((len(channels), width, 3), np.int64), np.zeros((len(channels), width))
    for n, channel in enumerate(channels):
        cells[n], count = channel.cells[0], len(channel.weights)
        cells[n, :count], weights[n, :count] = channel.cells, channel.weights
    return cells, weights
