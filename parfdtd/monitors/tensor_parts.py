"""The parts of a field that the interface tensor's sites hold at order 2, in the cells that an oblique surface cuts.

The grid stores the rest, which is the cell's D over its mean permittivity. Only the whole field conserves power.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.bloch import bloch_factors
from parfdtd.discretize.media.tensor.couplings import InterfaceTensor, site_tag, value_cells
from parfdtd.discretize.media.tensor.sites import ABOVE, BELOW
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.monitors.recorder import held_by, own_block
from parfdtd.parallel.world import World


class _Terms(NamedTuple):
    sites: np.ndarray  # places in the tap
    cells: np.ndarray  # (term, 3) of the values
    spreads: np.ndarray


class TensorParts:
    """Of one field, at all combinations of ascending stored indices along x, y and z."""

    def __init__(self, plan: Plan, world: World, field: Component, indices: Sequence[np.ndarray]) -> None:
        self._world = world
        self._block = block = own_block(plan, world)
        self._indices = indices
        lines = plan.mesh.lines
        around = list(indices)
        if field.axis < len(lines):
            beside = indices[field.axis] + np.array([[0], [1 - 2 * field.half]])
            around[field.axis] = np.unique(lines[field.axis].fold(beside, field.is_magnetic)[0])
        cells, spreads = InterfaceTensor(plan.media, held_by(block, around)[: len(lines)]).sites(field.half)

        kept = block.holds(cells) & _among(cells, around) & spreads[:, field.axis].any(axis=1)
        for axis, line in enumerate(lines):
            kept &= line.fold(cells[:, axis], field.is_magnetic)[1] != 0  # there are none on an electric wall
        order = np.flatnonzero(kept)[np.lexsort(cells[kept].T[list(plan.axis_order[::-1])])]
        cells, spreads = cells[order], spreads[order, field.axis]
        tags = np.full(len(cells), site_tag(field.half))
        self.tap = Tap(field, (cells - block.start).astype(np.int32), np.ones(len(cells), int), tags)

        self._terms = []  # by side, so that no value is named twice
        for side in (BELOW, ABOVE) if field.axis < len(lines) else ():
            line = lines[field.axis]
            values = value_cells(cells, field.half, field.axis, side)
            along = values[:, field.axis]
            on_wall = field.is_magnetic & (not line.periodic) & np.isin(along, [0, line.cells])
            weights = spreads[:, side] * (1 + on_wall) / bloch_factors(plan.bloch, field.axis, along)
            if line.periodic:
                along %= line.cells
            sites = np.flatnonzero(_among(values, indices))
            self._terms.append(_Terms(sites, values[sites], weights[sites]))

    def add(self, values: np.ndarray, sites: np.ndarray) -> None:
        """To this rank's (n, x, y, z) values in place, from the tap's (n, site). Every rank must call."""
        held = held_by(self._block, self._indices)
        for terms in self._terms:
            for cells, parts in self._world.allgather((terms.cells, sites[:, terms.sites] * terms.spreads)):
                own = self._block.holds(cells)
                x, y, z = (np.searchsorted(along, cells[own, axis]) for axis, along in enumerate(held))
                values[:, x, y, z] += parts[:, own]


def _among(cells: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
    return np.all([np.isin(cells[:, axis], along) for axis, along in enumerate(indices)], axis=0)
