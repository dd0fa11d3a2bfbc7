"""One field over a box of positions. Each rank computes the positions in its own block."""

import math

import numpy as np

from parfdtd.constants import AXES
from parfdtd.discretize.grid.interpolation import Stencil, stencil
from parfdtd.discretize.plan import Plan
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.ports import box_tap, unpack_box
from parfdtd.model.monitors import Extent, Flux
from parfdtd.monitors.exchange import BoxExchange
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array


def bounds_of(plan: Plan, monitor: Extent | Flux) -> np.ndarray:
    """A monitor's corners within the grid, as (axis, 2)."""
    corners = [monitor.min or [-np.inf] * 3, monitor.max or [np.inf] * 3]
    return np.array(
        [
            line.snap(np.clip([c[axis] for c in corners], *line.inner[[0, -1]]))
            for axis, line in enumerate(plan.mesh.lines)
        ]
    )


class Region:
    """The nodes between a monitor's corners. Where there is none, as for a plane off the grid, the middle."""

    def __init__(self, plan: Plan, monitor: Extent) -> None:
        self.positions, self._homes, self.bounds = [], [], bounds_of(plan, monitor)
        for axis, line in enumerate(plan.mesh.lines):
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

    def size(self, block: Block) -> int:
        return math.prod(part.stop - part.start for part in self.part(block))

    def cells(self, block: Block) -> int:
        """At most how many values of one field this block's positions read."""
        homes = [home[part] for home, part in zip(self._homes, self.part(block), strict=True)]
        return math.prod(min(4 * len(home), int(home[-1] - home[0]) + 4) if len(home) else 0 for home in homes)

    def near_jump(self, plan: Plan, block: Block) -> np.ndarray:
        if not self.size(block):
            return np.zeros((0, 0, 0), bool)
        own = [along[part] for along, part in zip(self.positions, self.part(block), strict=True)]
        return plan.near_jump(own)


def weigh(values: np.ndarray, axis: int, indices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted sums along one axis. The `indices` and `weights` are (sum, term)."""
    shape = [-1 if n == axis else 1 for n in range(values.ndim)]
    result = np.zeros((*values.shape[:axis], len(indices), *values.shape[axis + 1 :]), values.dtype)
    for m in np.flatnonzero(weights.any(axis=0)):
        result += weights[:, m].astype(values.real.dtype).reshape(shape) * values.take(indices[:, m], axis)
    return result


class RegionSampler:
    """Every rank must make one, and call `interpolate`."""

    def __init__(self, plan: Plan, world: World, field: int, region: Region, linear: np.ndarray) -> None:
        self._order, self._linear = plan.order, linear
        partition = plan.partition(world.size)
        block = partition.block(world.rank)
        stencils = [
            stencil(line, along, is_staggered(field, axis))
            for axis, (line, along) in enumerate(zip(plan.mesh.lines, region.positions, strict=True))
        ]
        parts = region.part(block)
        self.start = tuple(part.start for part in parts)
        self._shape = tuple(part.stop - part.start for part in parts)

        def needs(axis: int, start: int, stop: int) -> np.ndarray:
            if axis >= len(stencils):
                return np.arange(start, stop)
            return np.unique(stencils[axis].indices[region.between(axis, start, stop)])

        known = [needs(axis, 0, size) for axis, size in enumerate(plan.mesh.shape)]
        self._exchange = BoxExchange(partition, world, known, needs)
        self.held = self._exchange.held
        self.tap = box_tap(
            plan.order, field, [held - start for held, start in zip(self.held, block.start, strict=True)]
        )

        own = [Stencil(*(table[part] for table in along)) for along, part in zip(stencils, parts, strict=True)]
        needed = self._exchange.needed
        self._stencils = [s._replace(indices=np.searchsorted(n, s.indices)) for s, n in zip(own, needed, strict=False)]

    def interpolate(self, values: np.ndarray, unsigned: bool = False) -> np.ndarray:
        """From (n, the tap's values), this rank's part of the region as (n, the model's axes).

        `unsigned` values, such as a field's square, keep their sign in a wall's mirror.
        """
        raw = self._exchange(unpack_box(self._order, values, self.held))
        if not math.prod(self._shape):
            return np.zeros((len(values), *self._shape), values.dtype)
        linear = [abs(along.linear) if unsigned else along.linear for along in self._stencils]
        result = self._apply(raw, linear if self._linear.all() else [along.cubic for along in self._stencils])
        if self._linear.any() and not self._linear.all():
            np.copyto(result, self._apply(raw, linear), where=self._linear)
        return result.reshape(len(values), *self._shape)

    def _apply(self, raw: np.ndarray, weights: list[np.ndarray]) -> np.ndarray:
        for axis, along in enumerate(self._stencils):
            raw = weigh(raw, 1 + axis, along.indices, weights[axis])
        return raw
