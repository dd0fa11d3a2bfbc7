"""The grid's cells as the voxels of a phantom: the tissue in each, and the power that it takes.

The grid loses power in its fields' own cells, each of which overlaps a few voxels. Those share it by their losses, so
none is made or lost. What a film or a band-limited medium loses beside all lossy voxels goes to the nearest.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster, total
from parfdtd.monitors.exchange import BoxExchange, Needs
from parfdtd.monitors.recorder import held_by, own_block
from parfdtd.parallel.world import World

_RADII = 0, 1, 2, 4  # cells beyond a field's own, within which lossy voxels are sought for its power
_MARGIN = 2 * max(_RADII) + 1


class Surroundings:
    """Brings a rank the values at its `ranges` of indices, which may run past walls and periodic faces.

    Those at all combinations of the `known` indices are held by the ranks in whose blocks they lie. Any others are
    zero. Every rank must make one, and call it.
    """

    def __init__(
        self,
        plan: Plan,
        world: World,
        known: Sequence[np.ndarray],
        staggered: Sequence[bool],
        reached: Needs,
    ) -> None:
        lines = plan.mesh.lines

        def stored(axis: int, start: int, stop: int) -> np.ndarray:
            index = reached(axis, start, stop)
            if axis >= len(lines):
                return index
            line = lines[axis]
            is_open = ((index < 0) & (line.layers[0] > 0)) | ((index >= line.cells) & (line.layers[1] > 0))
            return np.where(is_open, -1, line.fold(index, staggered[axis])[0])

        def needs(axis: int, start: int, stop: int) -> np.ndarray:
            return np.intersect1d(stored(axis, start, stop), known[axis])

        block = own_block(plan, world)
        spans = list(zip(range(3), block.start, block.stop, strict=True))
        self.ranges = [reached(*span) for span in spans]
        self._exchange = BoxExchange(plan.partition(world.size), world, known, needs)
        self._places = [
            np.where(np.isin(own, needed), np.searchsorted(needed, own), len(needed))
            for own, needed in zip((stored(*span) for span in spans), self._exchange.needed, strict=True)
        ]

    def __call__(self, held: np.ndarray) -> np.ndarray:
        """Both are (n, x, y, z)."""
        needed = np.pad(self._exchange(held), [(0, 0), (0, 1), (0, 1), (0, 1)])
        x, y, z = np.ix_(*self._places)
        return needed[:, x, y, z]


def _sliding(values: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    """The sums of so many neighbours along each axis, which makes that shorter by one less."""
    for axis, count in enumerate(counts):
        planes = np.moveaxis(values, axis, 0)
        length = max(0, len(planes) - count + 1)
        values = np.moveaxis(reduce(np.add, (planes[n : n + length] for n in range(count))), 0, axis)
    return values


class Voxels:
    """One rank's among those `counted`, which are ascending indices along x, y and z. Every rank must make one."""

    def __init__(self, plan: Plan, world: World, counted: Sequence[np.ndarray]) -> None:
        self._plan, self._world, self.counted = plan, world, counted
        self._dimensions = count = plan.mesh.dimensions
        block = own_block(plan, world)
        self.own = held_by(block, counted)
        self.shape = tuple(map(len, self.own))

        # The voxels around the region take their share of its outermost fields' power.
        self._known = list(counted)
        for axis, line in enumerate(plan.mesh.lines):
            around = np.arange(counted[axis][0] - _MARGIN, counted[axis][-1] + 1 + _MARGIN)
            self._known[axis] = np.unique(around % line.cells if line.periodic else np.clip(around, 0, line.cells - 1))
        held = held_by(block, self._known)
        self._own = np.ix_(*map(np.searchsorted, held, self.own))
        self._volumes = self._sizes(held, [True] * 3)
        self.volumes = self._volumes[self._own]
        self._fills = np.zeros(self._volumes.shape, np.int32)
        self._cut = np.zeros(0, int)
        self._materials, self._fractions, self._normals = np.zeros((0, 1), int), np.zeros((0, 1)), np.zeros((0, 3))
        if self._fills.size:
            raster = Raster(
                plan.scene, [line.cell(own, True) for line, own in zip(plan.mesh.lines, held[:count], strict=True)]
            )
            self._fills, self._cut = raster.filling[raster.solid], raster.cut
            self._materials, self._fractions, self._normals = raster.mixtures()
        self._of_losses = Surroundings(plan, world, self._known, [True] * 3, self._near([True] * 3, _MARGIN))

    def _sizes(self, indices: Sequence[np.ndarray], staggered: Sequence[bool]) -> np.ndarray:
        """Of whole cells, per metre along any axis that the model lacks."""
        widths = [np.ones(len(along)) for along in indices]
        for axis, line in enumerate(self._plan.mesh.lines):
            widths[axis] = line.metric(indices[axis], staggered[axis])
        x, y, z = np.ix_(*widths)
        return np.asarray(x * y * z)

    def _near(self, staggered: Sequence[bool], margin: int) -> Needs:
        """The indices within a margin of a block's own voxels."""

        def reached(axis: int, start: int, stop: int) -> np.ndarray:
            own = self.counted[axis][(self.counted[axis] >= start) & (self.counted[axis] < stop)]
            if axis >= self._dimensions or not len(own):
                return own
            return np.arange(own[0] - margin, own[-1] + 1 + margin + (not staggered[axis]))

        return reached

    def _means(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each material, in all the voxels that it holds."""
        means = values[self._fills]
        means.flat[self._cut] = total(self._fractions * values[self._materials])
        return means

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each material, in its own voxels."""
        return np.asarray(self._means(values)[self._own])

    def volume_by_material(self) -> np.ndarray:
        """In its own voxels."""
        whole = np.zeros(self._fills.shape)
        whole[self._own] = self.volumes
        parts = self._fractions * whole.flat[self._cut][:, None]
        whole.flat[self._cut] = 0
        return self._added(whole, parts)

    def _added(self, whole: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """By material, from amounts in the voxels of one material, and in the (voxel, slot) of those that are cut."""
        count = len(self._plan.scene.materials)
        sums = np.bincount(self._fills.ravel(), whole.ravel(), count)
        return np.asarray(sums + np.bincount(self._materials.ravel(), parts.ravel(), count), float)

    def powers(self, field: Component, core: Sequence[np.ndarray], lost: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """In each of its own voxels. Every rank must call.

        `lost` is (2, x, y, z), in W/m³ at this rank's part of the field's `core`: first what its media and films lose,
        and then what conductors do, which counts only in lossy voxels that it overlaps. `losses` are the materials'.
        """
        plan, count = self._plan, self._dimensions
        staggered = [field.is_staggered(axis) or axis >= count for axis in range(3)]
        reach = max(_RADII)
        around = Surroundings(plan, self._world, core, staggered, self._near(staggered, reach))
        left, local = around(lost * self._sizes(held_by(own_block(plan, self._world), core), staggered))
        [weights] = self._of_losses((self._means(losses) * self._volumes)[None])
        shares = np.zeros(self.shape)
        if not shares.size:
            return shares

        def inner(values: np.ndarray, margins: Sequence[int]) -> np.ndarray:
            return values[tuple(slice(n, size - n) for n, size in zip(margins[:count], values.shape, strict=False))]

        for radius in _RADII:
            counts = [(2 * radius + 1 + (not own)) if axis < count else 1 for axis, own in enumerate(staggered)]
            sums = _sliding(inner(weights, [_MARGIN - reach - radius - (not own) for own in staggered]), counts)
            taken = np.divide(left + local * (radius == 0), sums, out=np.zeros(sums.shape), where=sums > 0)
            shares += _sliding(inner(taken, [reach - radius] * 3), counts)
            if not (left := left * (sums <= 0)).any():
                break
        return np.asarray(shares * inner(weights, [_MARGIN] * 3))

    def by_material(
        self, powers: np.ndarray, field: Component, responses: np.ndarray, losses: np.ndarray, is_tissue: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each material's part of its own voxels' powers, and the tissues' part in each voxel.

        In a voxel that a surface cuts, they share tangential E and normal D. `responses` are of the field's half.
        """
        whole = np.zeros(self._fills.shape)
        whole[self._own] = powers
        of_cut = whole.flat[self._cut]
        whole.flat[self._cut] = 0
        mixed, across = responses[self._materials], self._normals[:, [field.axis]]
        squares = (1 - across) / abs(total(self._fractions * mixed))[:, None] ** 2 + across / abs(mixed) ** 2
        parts = self._fractions * losses[self._materials] * squares
        parts *= (of_cut / np.where(total(parts) > 0, total(parts), 1))[:, None]
        sums = self._added(whole, parts)
        whole *= is_tissue[self._fills]
        whole.flat[self._cut] = total(parts * is_tissue[self._materials])
        return sums, whole[self._own]
