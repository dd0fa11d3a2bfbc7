"""What thin wires absorb: in their own metal, and in the matter so near that the grid does not hold its field."""

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.network import volumes
from parfdtd.discretize.media.wires.circuit import Wires
from parfdtd.discretize.plan import Plan
from parfdtd.engine.extras import Values, half_of
from parfdtd.engine.ports import Tap
from parfdtd.monitors.metal_losses import volumes_within
from parfdtd.monitors.recorder import responses_at
from parfdtd.monitors.regions import Region
from parfdtd.parallel.partition import Block


class ExtrasRead:
    """A block's share of some extra unknowns of one kind, in the order that a checkpoint wants."""

    def __init__(self, plan: Plan, block: Block, values: Values) -> None:
        order = np.lexsort([values.tags, *values.cells.T[list(plan.axis_order[::-1])]])
        self.held = order[block.holds(values.cells)[order]]
        self._count = len(order)
        cells, tags = values.take(self.held)
        field = Component.Hz if half_of(values.tags).any() else Component.Ez
        self.tap = Tap(field, (cells - block.start).astype(np.int32), np.ones(len(tags), int), tags)

    def among_all(self, tapped: np.ndarray) -> np.ndarray:
        """From (n, tapped value), (n, unknown), with zeros for those of other blocks."""
        result = np.zeros((len(tapped), self._count), tapped.dtype)
        result[:, self.held] = tapped
        return result


class WireLosses:
    """One rank's currents or voltages. It serves as `MetalLosses` does."""

    def __init__(self, plan: Plan, wires: Wires, block: Block, region: Region, half: Half) -> None:
        self.half = half
        lumps = wires.currents if half is Half.H else wires.voltages
        self._metals = wires.warped_metals(plan.clock, plan.media.tuning_frequency) if half is Half.H else []
        read = ExtrasRead(plan, block, lumps.values)
        self.tap = read.tap
        self.values = lumps.values.take(read.held)
        shares = volumes_within(plan, self.values, region.bounds) / volumes(plan.mesh, self.values)
        weights = shares[:, None] * wires.unit ** (plan.mesh.dimensions - 1)
        self._amounts = weights * lumps.amounts[read.held]
        self._lengths = weights * wires.metal_lengths[lumps.numbers[read.held]] if self._metals else weights[:, :0]

    def powers(self, phasors: np.ndarray, responses: np.ndarray, frequency: float, heating: float) -> np.ndarray:
        reactances = self._amounts @ responses[: self._amounts.shape[1]]
        reactances += self._lengths @ responses_at(self._metals, Half.E, frequency)
        return np.asarray(-heating * reactances.imag * abs(phasors) ** 2)
