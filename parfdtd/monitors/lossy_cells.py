"""One field's cells in and around an absorption monitor: what they lose, and the phasors that the SAR is fitted to."""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.interpolation import Tier, stencil
from parfdtd.discretize.media.anisotropy.turned_media import turned_media
from parfdtd.discretize.media.tensor.couplings import TensorFactors
from parfdtd.discretize.plan import Plan
from parfdtd.engine.extras import Values
from parfdtd.engine.layout import ALONG_K
from parfdtd.engine.ports import Tap, unpack_box
from parfdtd.monitors.exchange import BoxExchange
from parfdtd.monitors.recorder import held_by, own_block, tap_within
from parfdtd.monitors.regions import Region, RegionSampler, lengths_within, picked, tiers_of
from parfdtd.monitors.sar.tiles import SampleRow
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World


class CellsRead:
    """The indices of one field that a region reads, along x, y and z. They are the same on every rank.

    The `core` serves the power. The SAR's windows reach into a margin around it, though not out of the model's bounds.
    """

    def __init__(self, plan: Plan, field: Component, region: Region) -> None:
        self.lengths = [np.ones(1)] * 3  # of each stored cell, within the region. None, if that is flat
        self.core = [np.zeros(1, int)] * 3
        self.with_margin = [np.zeros(1, int)] * 3
        for axis, (line, along) in enumerate(zip(plan.mesh.lines, region.positions, strict=True)):
            staggered = field.is_staggered(axis)
            self.lengths[axis] = lengths_within(line, region.bounds[axis], staggered)
            used = np.union1d(stencil(line, along, staggered).indices, np.flatnonzero(self.lengths[axis]))
            self.core[axis] = np.arange(used[0], used[-1] + 1)
            reached = SampleRow.of(line, along, staggered).stored
            if not line.periodic:
                inner = np.union1d(stencil(line, line.inner[[0, -1]], staggered).indices, [line.pads[0]])
                reached = np.clip(reached, inner[0], inner[-1])
            self.with_margin[axis] = np.union1d(self.core[axis], reached)

    @property
    def has_margin(self) -> bool:
        return any(len(wider) > len(core) for wider, core in zip(self.with_margin, self.core, strict=True))


def smooth_tiers(plan: Plan, block: Block, region: Region) -> np.ndarray:
    """For a block's positions: `LINEAR` where the loss is averaged, and a higher one where the field is interpolated.

    A field's square has twice its wavenumber, so on the coarse cells of orders 4 and 8 an average would blur it.
    """
    if plan.mesh.reach == 1:
        return np.array(Tier.LINEAR, np.int8)
    return tiers_of(plan, block, [Component.Hz], region)[0]  # H, like the loss, is rough at every interface


class Lost(NamedTuple):
    """This rank's part."""

    power: float
    density: np.ndarray  # (1, the model's axes), at the region's positions
    in_cells: np.ndarray  # the density in the core's own cells, as (x, y, z)


class LossyCells:
    """This rank's. Every rank must make one, and call `lost` and `in_windows`."""

    def __init__(
        self, plan: Plan, world: World, field: Component, region: Region, read: CellsRead, tiers: np.ndarray
    ) -> None:
        self.field = field
        self._plan = plan
        self._world = world
        self._region = region
        self._read = read
        self._tiers = tiers
        self._block = own_block(plan, world)
        self._sampler = RegionSampler(plan, world, field, region, tiers)
        self._core = held_by(self._block, read.core)
        self._lengths = [along[index] for along, index in zip(read.lengths, self._core, strict=True)]
        self.tap = tap_within(plan, self._block, field, self._core)

    def _in_margin(self) -> np.ndarray:
        """For this rank's cells with their margin, indexed (i, j, k)."""
        wider = held_by(self._block, self._read.with_margin)
        i, j, k = (np.isin(wider[axis], self._core[axis]) for axis in self._plan.axis_order)
        return ~(i[:, None, None] & j[:, None] & k)

    def margin_tap(self) -> Tap:
        order = self._plan.axis_order
        wider = held_by(self._block, self._read.with_margin)
        places = np.nonzero(self._in_margin())
        cells = np.stack([wider[axis][places[order.index(axis)]] for axis in range(3)], axis=1)
        follows_in_its_row = (np.diff(cells, axis=0, prepend=-2) == np.eye(3)[order[ALONG_K]]).all(axis=1)
        starts = np.flatnonzero(~follows_in_its_row)
        return Tap(self.field, (cells[starts] - self._block.start).astype(np.int32), np.diff(starts, append=len(cells)))

    def rasterize(self, tensor: TensorFactors) -> None:
        """Finds the materials, for `lost`."""
        if not self.tap.size:
            return
        plan = self._plan
        indices = self._core[: plan.mesh.dimensions]
        self._mixtures = plan.media.cells(self.field, indices)
        # Whatever multiplies a cell's gain divides its response.
        is_wide = plan.mesh.reach > 1
        factors = plan.tensor_factors(self.field, indices) if is_wide else np.asarray(tensor.at(self.field, indices))
        factors = factors * np.asarray(plan.media.conformal_factors(self.field, indices))
        factors = factors * plan.media.sheets.factors(self.field, indices)
        factors = factors * np.asarray(plan.media.wire_factors(self.field, indices))
        if self.field in plan.media.turned_fields:  # `turned_losses` has theirs
            factors = factors * ~turned_media(plan.media).is_turned(self.field, indices).transpose(plan.axis_order)
        self._factors = np.where(np.greater(factors, 0), factors, np.inf).ravel()

    def lost(self, phasors: np.ndarray, responses: np.ndarray, heating: float) -> Lost:
        """`heating` is in W/m³ for a unit of the field's square and of a response's imaginary part."""
        losses = abs(phasors) ** 2
        if self.tap.size:
            inverse = self._mixtures.inverse_spans(responses)
            losses *= np.ravel(inverse.holding(-(1 / inverse.values).imag))
            losses /= self._factors
        losses *= heating
        power = float(np.einsum("xyz,x,y,z->", self._shaped(losses), *self._lengths))
        density = self._sampler.average(self._for_sampler(losses))
        if self._plan.mesh.reach > 1:
            roots = np.sqrt(np.maximum(losses, 0)) * np.exp(1j * np.angle(phasors))
            squares = abs(self._sampler.interpolate(self._for_sampler(roots))) ** 2
            if density.size:
                np.copyto(density, squares, where=self._tiers.reshape(density.shape) > Tier.LINEAR)
        return Lost(power, density, self._shaped(losses))

    def _nearest(self, powers: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The powers, split evenly among this field's nearest cells within the region, and those cells' indices."""
        cells, tags = values
        for axis, (line, lengths) in enumerate(zip(self._plan.mesh.lines, self._read.lengths, strict=False)):
            steps = (tags >> axis & 1) - self.field.is_staggered(axis)
            between = np.flatnonzero(steps)
            powers = powers / (1 + abs(steps))
            others = cells[between] + np.outer(steps[between], np.arange(3) == axis)
            cells, tags, powers = (
                np.vstack([cells, others]),
                np.append(tags, tags[between]),
                np.append(powers, powers[between]),
            )
            within = np.flatnonzero(lengths)
            wrapped = cells[:, axis] % line.cells if line.periodic else cells[:, axis]
            cells[:, axis] = np.where(np.isin(wrapped, within), wrapped, np.clip(cells[:, axis], within[0], within[-1]))
        return powers, cells

    def lost_at(self, powers: np.ndarray, values: Values) -> Lost:
        """From powers that are lost at any values, which go to this field's nearest cells. Every rank must call."""
        found = np.zeros([len(along) for along in self._core])
        if all(along.any() for along in self._read.lengths):
            parts, cells = self._nearest(powers, values)
            held = self._block.holds(cells)
            for own, at in (parts[held], cells[held]), *self._world.allgather((parts[~held], cells[~held])):
                here = self._block.holds(at)
                volumes = math.prod(
                    lengths[along] for lengths, along in zip(self._read.lengths, at[here].T, strict=True)
                )
                np.add.at(found, tuple(map(np.searchsorted, self._core, at[here].T)), own[here] / volumes)
        density = self._sampler.average(self._for_sampler(found.transpose(self._plan.axis_order).ravel()))
        return Lost(float(powers.sum()), density, found)

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        """The core's, as (x, y, z)."""
        return unpack_box(self._plan.axis_order, values[None], self._core)[0]

    def _for_sampler(self, values: np.ndarray) -> np.ndarray:
        """From the core's values, those of the sampler's tap."""
        places = [np.searchsorted(core, held) for core, held in zip(self._core, self._sampler.held, strict=True)]
        return picked(self._shaped(values), places).transpose(self._plan.axis_order).reshape(1, -1)

    def find_windows(self, has_margin: bool) -> None:
        """Readies `in_windows`, and sets the `window_indices`: those that the SAR at this rank's positions reads."""
        known = self._read.with_margin if has_margin else self._read.core
        lines = self._plan.mesh.lines

        def needs(axis: int, start: int, stop: int) -> np.ndarray:
            if axis >= len(lines):
                return np.arange(start, stop)
            along = self._region.positions[axis][self._region.between(axis, start, stop)]
            if not len(along):
                return known[axis][:0]
            reached = SampleRow.of(lines[axis], along, self.field.is_staggered(axis)).stored
            return known[axis][np.isin(known[axis], reached)]

        self._exchange = BoxExchange(self._plan.partition(self._world.size), self._world, known, needs)
        self.window_indices = self._exchange.needed

    def in_windows(self, core: np.ndarray, margin: np.ndarray | None = None) -> np.ndarray:
        """From the taps' (frequency, value) phasors, (frequency, x, y, z)."""
        values = core
        if margin is not None:
            outside = self._in_margin().ravel()
            values = np.empty((len(core), len(outside)), core.dtype)
            values[:, ~outside] = core
            values[:, outside] = margin
        return self._exchange(unpack_box(self._plan.axis_order, values, self._exchange.held))
