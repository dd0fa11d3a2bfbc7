"""Fields at scattered points, whose cells may lie on several ranks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.plan import Plan
from parfdtd.engine.extras import Values, field_tag
from parfdtd.engine.layout import ALONG_K
from parfdtd.engine.ports import Tap
from parfdtd.monitors.bloch_points import across_periods
from parfdtd.monitors.coat_fields import coat_channels
from parfdtd.monitors.film_fields import film_channels
from parfdtd.monitors.recorder import own_block
from parfdtd.monitors.thin_fields import Channel, Transfer, local_channels
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World


def _tap_of(plan: Plan, block: Block, field: Component, cells: np.ndarray) -> tuple[Tap, np.ndarray]:
    """A tap on the distinct ones of a block's (n, 3) cells, and where each cell is among its values."""
    order = list(plan.axis_order)
    shape = [plan.mesh.shape[axis] for axis in order]
    keys, places = np.unique(np.ravel_multi_index(tuple(cells.T[order]), shape), return_inverse=True)
    distinct = np.stack(np.unravel_index(keys, shape), axis=1)[:, np.argsort(order)] - block.start
    after_a_gap = np.diff(keys, prepend=-2) != 1
    begins_a_row = distinct[:, order[ALONG_K]] == 0
    starts = np.flatnonzero(after_a_gap | begins_a_row)
    return Tap(field, distinct[starts], np.diff(starts, append=len(distinct))), places


def _tap_of_values(plan: Plan, block: Block, field: Component, values: Values) -> tuple[Tap, np.ndarray]:
    """Likewise, for any values of the field's half."""
    order = list(plan.axis_order)
    names, places = np.unique(np.column_stack([values.cells[:, order], values.tags]), axis=0, return_inverse=True)
    cells = names[:, np.argsort(order)] - block.start
    return Tap(field, cells, np.ones(len(names), int), names[:, 3].astype(np.int32)), places.ravel()


class ApertureSampler:
    """One weighted sum of many of a field's cells, given as (n, 3) indices and (n) weights."""

    def __init__(self, plan: Plan, world: World, field: Component, cells: np.ndarray, weights: np.ndarray) -> None:
        block = own_block(plan, world)
        held = block.holds(cells)
        self.field = field
        self.tap, places = _tap_of(plan, block, field, cells[held])
        self._weights = np.bincount(places, weights[held])

    def terms(self, values: np.ndarray) -> np.ndarray:
        """From (step, the tap's values), the sum along each span of a row. No rank shares a row with another."""
        starts = np.cumsum(self.tap.counts) - self.tap.counts
        return np.add.reduceat(values * self._weights, starts, axis=1)


class PointSampler:
    """The weighted sums of some channels of one field. Each has few cells, so rank 0 collects them.

    Every rank must make one.
    """

    def __init__(self, plan: Plan, world: World, field: Component, channels: Sequence[Channel]) -> None:
        self._world = world
        self.count = len(channels)
        values, self._weights = _padded(channels)
        block = own_block(plan, world)
        held = np.flatnonzero(block.holds(values.cells))
        if (values.tags == field_tag(field)).all():
            self.tap, places = _tap_of(plan, block, field, values.cells[held])
        else:
            self.tap, places = _tap_of_values(plan, block, field, values.take(held))
        self._tap_sizes = None  # of every rank, on rank 0
        if by_rank := world.gather((held, places, self.tap.size)):
            self._tap_sizes = np.array([size for _, _, size in by_rank])
            self._columns = np.zeros(self._weights.shape, np.int64)  # of each cell, among all the ranks' values
            first = 0
            for held, places, size in by_rank:
                self._columns.flat[held] = first + places
                first += size

    def gather(self, values: np.ndarray) -> np.ndarray | None:
        """From (n, the tap's values) on every rank, (n, channel) on rank 0. The sums do not depend on the ranks."""
        kind = np.result_type(values, float)
        sizes = None if self._tap_sizes is None else self._tap_sizes * len(values)
        joined = self._world.join_arrays(values.T.astype(kind, order="C").ravel(), sizes)
        if joined is None:
            return None
        by_cell = joined.reshape(-1, len(values)).T
        if self.count == 1:  # the same sum in the same order, with no loop
            return np.cumsum(by_cell[:, self._columns[0]] * self._weights, axis=1)[:, -1:]
        result = np.zeros((len(values), self.count), kind)
        for columns, weights in zip(self._columns.T, self._weights.T, strict=True):
            result += weights * by_cell[:, columns]
        return result


def value_sampler(plan: Plan, world: World, half: Half, values: Values) -> PointSampler:
    """Of some values, each on its own."""
    field, one = Component.of(half, 2), np.ones(1)
    names = zip(values.cells[:, None], values.tags[:, None], strict=True)
    return PointSampler(plan, world, field, [Channel(field, cell, one, None, tag) for cell, tag in names])


def _padded(channels: Sequence[Channel]) -> tuple[Values, np.ndarray]:
    """As flat values and their (channel, term) weights. Spare terms give no weight to the first value."""
    width = max(1, *(len(channel.weights) for channel in channels))
    cells = np.zeros((len(channels), width, 3), np.int64)
    tags = np.full((len(channels), width), field_tag(channels[0].field), np.int32)
    weights = np.zeros((len(channels), width), np.result_type(float, *{own.weights.dtype for own in channels}))
    for number, channel in enumerate(channels):
        if count := len(channel.weights):
            own = channel.terms.values
            cells[number], tags[number] = own.cells[0], own.tags[0]
            cells[number, :count], tags[number, :count] = own
            weights[number, :count] = channel.weights
    return Values(cells.reshape(-1, 3), tags.ravel()), weights


class _Ingredient(NamedTuple):
    """A channel of a point's field, and where its sum is found."""

    field: Component
    column: int  # among the sums of that field's sampler
    transfer: Transfer | None


def rebuilt_channels(plan: Plan, point: np.ndarray, fields: Sequence[Component]) -> dict[Component, list[Channel]]:
    """For those of the fields that need more than interpolation at a point."""
    return (
        local_channels(plan, point, fields) or coat_channels(plan, point, fields) or film_channels(plan, point, fields)
    )


def channels_at(
    plan: Plan, positions: np.ndarray, wanted: Sequence[Sequence[Component]]
) -> dict[tuple[int, Component], list[Channel]]:
    """By point and field: those that rebuild it beside a thin layer, or else one that interpolates it."""
    rebuilt = [rebuilt_channels(plan, point, fields) for point, fields in zip(positions, wanted, strict=True)]
    channels = {(number, field): found for number, own in enumerate(rebuilt) for field, found in own.items()}
    ordinary = [number for number, fields in enumerate(wanted) if len(rebuilt[number]) < len(fields)]
    needed = sorted({field for number in ordinary for field in wanted[number]})
    for number, terms in zip(ordinary, plan.points(positions[ordinary]).terms(needed), strict=True):
        for field, ((cells, tags), weights) in terms.items():
            channels.setdefault((number, field), [Channel(field, cells, weights, None, tags)])
    return {(number, field): channels[number, field] for number, fields in enumerate(wanted) for field in fields}


class PointReader:
    """`wanted` lists the fields of each of the (point, axis) positions. Every rank must make one."""

    def __init__(self, plan: Plan, world: World, positions: np.ndarray, wanted: Sequence[Sequence[Component]]) -> None:
        by_field: dict[Component, list[Channel]] = {Component(field): [] for field in plan.fields}
        self._recipes: dict[tuple[int, Component], list[_Ingredient]] = {}
        positions = plan.thin.carried(plan.mesh, positions)
        for key, channels in channels_at(plan, positions, wanted).items():
            self._recipes[key] = []
            if plan.bloch:
                channels = [across_periods(plan.bloch, own, positions[key[0]], key[1]) for own in channels]
            for channel in channels:
                self._recipes[key].append(_Ingredient(channel.field, len(by_field[channel.field]), channel.transfer))
                by_field[channel.field].append(channel)
        self.samplers = {field: PointSampler(plan, world, field, own) for field, own in by_field.items() if own}

    def combine(
        self, sums: Mapping[Component, np.ndarray], filtered: Callable[[np.ndarray, Transfer], np.ndarray]
    ) -> Iterator[tuple[int, Component, np.ndarray]]:
        """From each sampler's (n, channel) sums in SI, yields each point's number, a field, and its n values."""
        for (number, wanted), recipe in self._recipes.items():
            parts = []
            for field, column, transfer in recipe:
                values = sums[field][:, column]
                parts.append(filtered(values, transfer) if transfer else values)
            yield number, wanted, np.sum(parts, axis=0)
