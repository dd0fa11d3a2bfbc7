"""The power that is lost in turned anisotropic media: at their sites, in their ripples, and in their own parts."""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.anisotropy.sites import Family, Kinds, inverse_of
from parfdtd.discretize.media.anisotropy.turned_media import turned_media
from parfdtd.discretize.media.metal.mixtures import Mixed
from parfdtd.discretize.plan import Plan
from parfdtd.engine.extras import HALF_BIT, Values, field_tag
from parfdtd.engine.layout import Part
from parfdtd.engine.piecewise import changes
from parfdtd.engine.ports import Tap
from parfdtd.engine.tables import ValueNumber
from parfdtd.monitors.metal_losses import indices_within, volumes_within
from parfdtd.monitors.regions import Region
from parfdtd.parallel.partition import Block


class SitePlace(NamedTuple):
    """Says where the sites of one half lie, as a `Component` does for its values."""

    half: Half

    def is_staggered(self, _: int) -> bool:
        return self.half is Half.H

    @property
    def tag(self) -> int:
        return (0b111 | 1 << HALF_BIT) * self.half


class TurnedLosses:
    """One rank's, for E or for H. Its `values` say where each tapped one lies."""

    def __init__(self, plan: Plan, block: Block, region: Region, half: Half) -> None:
        self.half = half
        self._plan = plan
        self._layout = plan.layout(block)
        self._listed: list[tuple[Values, np.ndarray]] = []  # with their offsets
        self._sites: list[tuple[Family, Kinds, np.ndarray, np.ndarray]] = []  # each one's kind, and its numbers
        self._ripples: list[tuple[np.ndarray, np.ndarray]] = []  # their numbers, and their losses in a step
        self._own_parts: list[tuple[np.ndarray, Mixed, np.ndarray]] = []  # and what multiplies their gains
        self._indices = indices_within(plan, block, region)
        if self._indices and any(field.half is half for field in plan.media.turned_fields):
            self._list_sites()
            for field in (field for field in plan.media.turned_fields if field.half is half):
                self._list_values(field)

        values = Values.joined([own for own, _ in self._listed])
        offsets = np.concatenate([np.zeros(0, int), *(own for _, own in self._listed)])
        i, j, k = values.cells.T[list(plan.axis_order)]
        order = np.lexsort((k, offsets, j, i))
        self._places = np.argsort(order)  # of the listed values, in the tap
        self.values = values.take(order)
        self._volumes = volumes_within(plan, self.values, region.bounds)
        keys = i[order], j[order], offsets[order], k[order] - np.arange(len(order))
        starts = np.flatnonzero(np.any([changes(key) for key in keys], axis=0))
        cells = (self.values.cells[starts] - block.start).astype(np.int32)
        counts = np.diff(starts, append=len(order))
        self.tap = Tap(Component.of(half, 2), cells, counts, offsets=offsets[order][starts])

    def _list(self, chosen: np.ndarray, tag: int, field: Component, part: Part) -> np.ndarray:
        """Those for which an (x, y, z) array is true. Returns their numbers."""
        cells = (np.argwhere(chosen) + [*(own[0] for own in self._indices), 0, 0][:3]).astype(np.int32)
        first = sum(len(offsets) for _, offsets in self._listed)
        offsets = np.full(len(cells), self._layout.offset(field, part))
        self._listed.append((Values(cells, np.full(len(cells), tag, np.int32)), offsets))
        return first + np.arange(len(cells))

    def _list_sites(self) -> None:
        which, families = turned_media(self._plan.media).sites(self.half, self._indices)
        first = 0
        for family, kinds in families.items():
            chosen = (which >= first) & (which < first + len(kinds.fractions))
            fields = [Component.of(self.half, axis) for axis in family.components]
            numbers = [self._list(chosen, SitePlace(self.half).tag, field, Part.SITE) for field in fields]
            self._sites.append((family, kinds, which[chosen] - first, np.transpose(numbers)))
            first += len(kinds.fractions)

    def _list_values(self, field: Component) -> None:
        plan, indices = self._plan, self._indices
        kinds, table = turned_media(plan.media).values(field, indices)
        decay, gain, _, share = np.vstack([table, np.zeros(len(ValueNumber))]).T

        losses = ((1 - decay) / np.where(gain > 0, gain, np.inf))[kinds]
        is_lossy = losses > 0
        if is_lossy.any():
            at_sites = plan.mesh.reach == 1
            line = plan.mesh.lines[field.axis]
            lengths = line.metric(indices[field.axis], field.is_magnetic == at_sites) / line.usual
            losses /= lengths.reshape([-1 if axis == field.axis else 1 for axis in range(3)])
            tag = SitePlace(self.half).tag if at_sites else field_tag(field)
            self._ripples.append((self._list(is_lossy, tag, field, Part.RIPPLE), losses[is_lossy]))

        shares = share[kinds]
        if (has_own := shares > 0).any():
            order, shape = plan.axis_order, shares.transpose(plan.axis_order).shape
            flat = np.ravel_multi_index(tuple(np.argwhere(has_own).T[list(order)]), shape)
            factors = np.broadcast_to(plan.tensor_factors(field, indices), shape).ravel()[flat] * shares[has_own]
            mixed = Mixed.of(plan.media.cells(field, indices), flat)
            self._own_parts.append((self._list(has_own, field_tag(field), field, Part.OWN), mixed, factors))

    def powers(self, phasors: np.ndarray, responses: np.ndarray, frequency: float, heating: float) -> np.ndarray:
        """Of each value. `responses` are the scene's materials', at the `frequency` that the ADE shows them."""
        lost = np.zeros(len(phasors))
        for family, kinds, which, numbers in self._sites:
            losses = -np.linalg.inv(inverse_of(self._plan.media, family, kinds, responses)).imag
            places = self._places[numbers]
            lost[places] = (phasors[places].conj() * np.einsum("nab,nb->na", losses[which], phasors[places])).real
        for numbers, losses in self._ripples:
            places = self._places[numbers]
            lost[places] = abs(phasors[places]) ** 2 * losses / (2 * math.pi * frequency * self._plan.clock.step)
        for numbers, mixed, factors in self._own_parts:
            places = self._places[numbers]
            losses = -(1 / mixed.cells().inverse_spans(responses).values).imag
            lost[places] = abs(phasors[places]) ** 2 * losses / factors
        return np.asarray(heating * self._volumes * lost)
