"""The power that is lost in the sheets of films. What their smear loses is counted with its cells."""

import math

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.network import exist
from parfdtd.discretize.plan import Plan
from parfdtd.engine.extras import Values
from parfdtd.engine.ports import Tap
from parfdtd.monitors.metal_losses import volumes_within
from parfdtd.monitors.regions import Region
from parfdtd.parallel.partition import Block


class FilmLosses:
    """One rank's jumps of one kind."""

    def __init__(self, plan: Plan, block: Block, region: Region, half: Half) -> None:
        self.half = half
        self._step = plan.clock.step
        sheets, indices = plan.media.sheets, [block.indices(axis) for axis in range(plan.mesh.dimensions)]
        found = sheets.patch(indices).laws if sheets.films and block.size else []
        parts, self._laws = [], []
        for jumps, values, laws in found:
            chosen = np.flatnonzero(block.holds(values.cells) & (jumps.response.half is half.other))
            chosen = chosen[volumes_within(plan, values.take(chosen), region.bounds) > 0]
            chosen = chosen[exist(plan.mesh, values.take(chosen))]
            parts.append(values.take(chosen))
            self._laws.append(laws.take(chosen))
        values = Values.joined(parts)
        self._order = np.lexsort([values.tags, *values.cells.T[list(plan.axis_order[::-1])]])
        self.values = values = values.take(self._order)
        cells = (values.cells - block.start).astype(np.int32)
        self.tap = Tap(Component.of(half, 2), cells, np.ones(len(cells), int), values.tags.astype(np.int32))
        self._volumes = volumes_within(plan, values, region.bounds)

    def powers(self, phasors: np.ndarray, _: np.ndarray, frequency: float, heating: float) -> np.ndarray:
        """Of each jump, at the `frequency` that the ADE shows its law."""
        if not self.tap.size:
            return np.zeros(0)
        responses = np.concatenate([laws.responses(math.pi * frequency * self._step) for laws in self._laws])
        return np.asarray(-heating * self._volumes * abs(phasors) ** 2 * responses.imag[self._order])
