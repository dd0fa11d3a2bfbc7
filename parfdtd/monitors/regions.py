"""One field over a box of positions. Each rank computes the positions in its own block."""

import math
from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import AXES
from parfdtd.discretize.grid.bloch import bloch_factors
from parfdtd.discretize.grid.interpolation import CUBIC_REACH, Stencil, Tier, interpolation_reach, stencil
from parfdtd.discretize.grid.mesh import Line
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import unpack_box
from parfdtd.model.monitors import Extent, Flux
from parfdtd.monitors.exchange import BoxExchange
from parfdtd.monitors.recorder import own_block, tap_within
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array


def bounds_of(plan: Plan, monitor: Extent | Flux) -> np.ndarray:
    """A monitor's corners within the grid, as (axis, 2)."""
    lower = monitor.min or [-np.inf] * 3
    upper = monitor.max or [np.inf] * 3
    lines = enumerate(plan.mesh.lines)
    return np.array([line.snap(np.clip([lower[axis], upper[axis]], *line.inner[[0, -1]])) for axis, line in lines])


def lengths_within(line: Line, span: np.ndarray, staggered: bool) -> np.ndarray:
    """What each stored value stands for between two positions, in the grid's own sums of power."""
    index = np.arange(line.size)
    return line.overlaps(span, staggered) * (line.metric(index, staggered) / line.width(index, staggered))


class Region:
    """The nodes between a monitor's corners. Where there is none, as for a plane off the grid, the middle."""

    def __init__(self, plan: Plan, monitor: Extent) -> None:
        self._lines = plan.mesh.lines
        self.bounds = bounds_of(plan, monitor)
        self.positions = []  # along each of the model's axes
        self._homes = []  # the index at or below each position. The block that holds it computes the position
        for axis, line in enumerate(self._lines):
            lower, upper = self.bounds[axis]
            nodes = line.inner[(line.inner >= lower) & (line.inner <= upper)]
            nodes = nodes[:: monitor.stride[axis % len(monitor.stride)]]
            self.positions.append(nodes if len(nodes) else np.array([(lower + upper) / 2]))
            self._homes.append(np.minimum(line.index_below(self.positions[-1]), line.size - 1))
        self.shape = tuple(map(len, self.positions))
        self.dims = AXES[: len(self.shape)]

    def axes(self) -> dict[str, Array]:
        return {name: Array(along, (name,), "m") for name, along in zip(self.dims, self.positions, strict=True)}

    def between(self, axis: int, start: int, stop: int) -> slice:
        """The positions that a block with these ends along one of the model's axes computes."""
        return slice(*np.searchsorted(self._homes[axis], [start, stop]).tolist())

    def part(self, block: Block) -> list[slice]:
        """The positions that a block's rank computes."""
        return [self.between(axis, block.start[axis], block.stop[axis]) for axis in range(len(self.shape))]

    def positions_in(self, block: Block) -> list[np.ndarray]:
        return [along[part] for along, part in zip(self.positions, self.part(block), strict=True)]

    def cells(self, block: Block) -> int:
        """At most how many values of one field this block's positions read."""
        cells = 1
        for line, homes, part in zip(self._lines, self._homes, self.part(block), strict=True):
            own = homes[part]
            width = 2 * interpolation_reach(line)
            cells *= min(width * len(own), int(own[-1] - own[0]) + width) if len(own) else 0
        return cells


def along_axis(values: np.ndarray, axis: int, indices: np.ndarray) -> np.ndarray:
    """As `take`, but consecutive indices give a view."""
    if len(indices) and indices[0] >= 0 and (indices[1:] - indices[:-1] == 1).all():
        return values[*(slice(None),) * axis, indices[0] : indices[-1] + 1]
    return values.take(indices, axis)


def picked(values: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
    """At all combinations of indices along the last axes. It may be a view."""
    for axis, along in enumerate(indices, values.ndim - len(indices)):
        values = along_axis(values, axis, along)
    return values


def weigh(values: np.ndarray, axis: int, indices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted sums along one axis. The `indices` and `weights` are (sum, term)."""
    terms = np.flatnonzero(weights.any(axis=0))
    if len(terms) == 1 and (weights[:, terms] == 1).all():
        return along_axis(values, axis, indices[:, terms[0]]).copy()
    shape = [-1 if n == axis else 1 for n in range(values.ndim)]
    size = (*values.shape[:axis], len(indices), *values.shape[axis + 1 :])
    result, part = np.zeros(size, values.dtype), np.empty(size, values.dtype)
    kind = values.dtype if np.iscomplexobj(weights) else values.real.dtype
    for term in terms:
        own = weights[:, term].astype(kind).reshape(shape)
        result += np.multiply(own, along_axis(values, axis, indices[:, term]), out=part)
    return result


def _across_periods(plan: Plan, axis: int, positions: np.ndarray, staggered: bool) -> Stencil:
    """Its weights hold Bloch's phase, if there is one."""
    line = plan.mesh.lines[axis]
    reach = interpolation_reach(line)
    around = line.index_below(positions, staggered)[:, None] + np.arange(1 - reach, 1 + reach)
    indices, *tiers = stencil(line, positions, staggered)
    return Stencil(indices, *(weights * bloch_factors(plan.bloch, axis, around) for weights in tiers))


class RegionSampler:
    """Every rank must make one, and call each method. `tiers` has a `Tier` for each of its positions, as (x, y, z)."""

    def __init__(self, plan: Plan, world: World, field: Component, region: Region, tiers: np.ndarray) -> None:
        block = own_block(plan, world)
        parts = region.part(block)
        self.start = tuple(part.start for part in parts)
        self._shape = tuple(part.stop - part.start for part in parts)
        self._order = plan.axis_order
        if plan.mesh.reach <= CUBIC_REACH:
            tiers = np.minimum(tiers, np.int8(Tier.CUBIC))  # the wide weights are the same
        self._tiers = tiers
        self._tiers_used = [tier for tier in Tier if (tiers == tier).any()]

        stencils = [
            _across_periods(plan, axis, along, field.is_staggered(axis)) for axis, along in enumerate(region.positions)
        ]

        def needs(axis: int, start: int, stop: int) -> np.ndarray:
            if axis >= len(stencils):
                return np.arange(start, stop)
            return np.unique(stencils[axis].indices[region.between(axis, start, stop)])

        known = [needs(axis, 0, size) for axis, size in enumerate(plan.mesh.shape)]
        self._exchange = BoxExchange(plan.partition(world.size), world, known, needs)
        self.held = self._exchange.held
        self.tap = tap_within(plan, block, field, self.held)

        self._stencils = []  # of this rank's positions, with indices among the values that it needs
        for whole, part, needed in zip(stencils, parts, self._exchange.needed, strict=False):
            own = Stencil(*(table[part] for table in whole))
            self._stencils.append(own._replace(indices=np.searchsorted(needed, own.indices)))

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """From (n, the tap's values), this rank's part of the region as (n, the model's axes)."""
        needed = self._exchange(unpack_box(self._order, values, self.held))
        if not math.prod(self._shape):
            return np.zeros((len(values), *self._shape), values.dtype)
        first, *others = self._tiers_used
        result = self._apply(needed, [along.weights(first) for along in self._stencils])
        for tier in others:
            found = self._apply(needed, [along.weights(tier) for along in self._stencils])
            np.copyto(result, found, where=self._tiers == tier)
        return result.reshape(len(values), *self._shape)

    def average(self, values: np.ndarray) -> np.ndarray:
        """Likewise, but linearly, and of values such as a field's square, which keep their sign in a wall's mirror."""
        needed = self._exchange(unpack_box(self._order, values, self.held))
        if not math.prod(self._shape):
            return np.zeros((len(values), *self._shape), values.dtype)
        return self._apply(needed, [abs(along.linear) for along in self._stencils]).reshape(len(values), *self._shape)

    def _apply(self, values: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
        for axis, along in enumerate(self._stencils):
            values = weigh(values, 1 + axis, along.indices, weights[axis])
        return values


def tiers_of(plan: Plan, block: Block, fields: Sequence[Component], region: Region) -> list[np.ndarray]:
    """For each field, the highest `Tier` at each of a block's positions, as (x, y, z)."""
    positions = region.positions_in(block)
    if not all(map(len, positions)):
        return [np.zeros((0, 0, 0), np.int8) for _ in fields]
    smoothness = plan.smoothness(positions)
    return [smoothness.tiers(field) for field in fields]


def region_samplers(plan: Plan, world: World, fields: Sequence[Component], region: Region) -> list[RegionSampler]:
    tiers = tiers_of(plan, own_block(plan, world), fields, region)
    return [RegionSampler(plan, world, field, region, own) for field, own in zip(fields, tiers, strict=True)]
