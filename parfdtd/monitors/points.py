"""Fields at scattered points, whose cells may lie on several ranks."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.monitors.thin_fields import Channel, Transfer, local_channels
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World


def _tap_of(plan: Plan, block: Block, field: int, cells: np.ndarray) -> tuple[Tap, np.ndarray]:
    """A tap on the distinct ones of a block's (n, 3) cells, and where each cell is among its values."""
    order = list(plan.order)
    shape = [plan.mesh.shape[axis] for axis in order]
    keys, places = np.unique(np.ravel_multi_index(tuple(cells.T[order]), shape), return_inverse=True)
    distinct = np.stack(np.unravel_index(keys, shape), axis=1)[:, np.argsort(order)] - block.start
    starts = np.flatnonzero((np.diff(keys, prepend=-2) != 1) | (distinct[:, order[2]] == 0))
    return Tap(field, distinct[starts], np.diff(starts, append=len(distinct))), places


class ApertureSampler:
    """One weighted sum of many of a field's cells, given as (n, 3) indices and (n) weights."""

    def __init__(self, plan: Plan, world: World, field: int, cells: np.ndarray, weights: np.ndarray) -> None:
        block = plan.partition(world.size).block(world.rank)
        held = block.holds(cells)
        self.tap, places = _tap_of(plan, block, field, cells[held])
        self._weights = np.bincount(places, weights[held])

    def terms(self, values: np.ndarray) -> np.ndarray:
        """From (step, the tap's values), the sum along each stretch of a row. No rank shares a row with another."""
        starts = np.cumsum(self.tap.counts) - self.tap.counts
        return np.add.reduceat(values * self._weights, starts, axis=1)


class PointSampler:
    """Weighted sums of one field's cells, given as (sum, m, 3) indices and (sum, m) weights.

    Every rank must make one. Each sum has few cells, so rank 0 collects them.
    """

    def __init__(self, plan: Plan, world: World, field: int, cells: np.ndarray, weights: np.ndarray) -> None:
        self._world, self._weights, self.count = world, weights, len(weights)
        block = plan.partition(world.size).block(world.rank)
        held = np.flatnonzero(block.holds(cells.reshape(-1, 3)))
        self.tap, places = _tap_of(plan, block, field, cells.reshape(-1, 3)[held])
        self._sizes = None
        if told := world.gather((held, places, self.tap.size)):
            self._sizes = np.array([size for *_, size in told])
            self._columns = np.zeros(weights.shape, np.int64)  # of each cell, among all the ranks' values
            for (held, places, _), first in zip(told, np.cumsum(self._sizes) - self._sizes, strict=True):
                self._columns.flat[held] = first + places

    def gather(self, values: np.ndarray) -> np.ndarray | None:
        """From (n, the tap's values) on every rank, (n, sum) on rank 0. The sums do not depend on the ranks."""
        kind = np.result_type(values, float)
        sizes = None if self._sizes is None else self._sizes * len(values)
        joined = self._world.join_arrays(values.T.astype(kind, order="C").ravel(), sizes)
        if joined is None:
            return None
        raw = joined.reshape(-1, len(values)).T
        if self.count == 1:
            return np.cumsum(raw[:, self._columns[0]] * self._weights, axis=1)[:, -1:]
        result = np.zeros((len(values), self.count), kind)
        for columns, weights in zip(self._columns.T, self._weights.T, strict=True):
            result += weights * raw[:, columns]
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
