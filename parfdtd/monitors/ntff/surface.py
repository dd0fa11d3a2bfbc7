"""This rank's part of the NTFF surface: its taps, the currents on it, and the power that crosses it.

The surface is a Huygens box (see `discretize.sources.huygens`). Each tap is on one of its patches.
"""

from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.huygens import Patch
from parfdtd.engine.ports import unpack_box
from parfdtd.monitors.exchange import BoxExchange
from parfdtd.monitors.recorder import fields_of, own_block, tap_within
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World


def whole_patches(plan: Plan) -> list[Patch]:
    """In pairs: a tangential E, and then its H."""
    assert plan.zones.far
    return list(plan.zones.far.patches(plan.mesh, fields_of(plan)))


def surface_size(plan: Plan, block: Block) -> int:
    """The values that a block's rank taps."""
    return sum(patch.within(block).size for patch in whole_patches(plan))


class NtffSurface:
    def __init__(self, plan: Plan, world: World) -> None:
        self._plan = plan
        self._world = world
        self._block = own_block(plan, world)
        self._whole = whole_patches(plan)
        self.patches = [patch.within(self._block) for patch in self._whole]
        self.taps = [tap_within(plan, self._block, patch.field, patch.indices) for patch in self.patches]
        self._widths = [np.ix_(*patch.widths(plan.mesh)) for patch in self.patches]
        self._exchanges: dict[int, BoxExchange] = {}

    def _areas(self, number: int) -> np.ndarray:
        x, y, z = self._widths[number]
        return x * y * z

    def _shaped(self, number: int, values: np.ndarray) -> np.ndarray:
        """A patch's (n, tapped values) as (n, x, y, z)."""
        return unpack_box(self._plan.axis_order, values, self.patches[number].indices)

    def currents(self, number: int, values: np.ndarray, scale: float = 1) -> np.ndarray:
        """From a patch's (n, tapped values), each cell's current times its area, as (n, x, y, z).

        They are on the field's planes: the patch's `matrix` has yet to take them to its partner's.
        """
        return self._shaped(number, values) * (self._areas(number) * self.patches[number].sign * scale)

    def _exchange_of_h(self, number: int) -> BoxExchange:
        """For a patch of E. It brings the planes of H that pair with a rank's planes of E, across any seam."""
        electric = self._whole[number]
        magnetic = self._whole[number + 1]

        def needs(axis: int, start: int, stop: int) -> np.ndarray:
            within = (electric.indices[axis] >= start) & (electric.indices[axis] < stop)
            paired = electric.matrix[:, within].any(axis=1) if axis == electric.normal else within
            return magnetic.indices[axis][paired]

        if number not in self._exchanges:
            partition = self._plan.partition(self._world.size)
            self._exchanges[number] = BoxExchange(partition, self._world, magnetic.indices, needs)
        return self._exchanges[number]

    def outward_power(self, phasors: Sequence[np.ndarray]) -> float:
        """This rank's share, from each patch's phasors in SI. Every rank must call."""
        power = 0.0
        for number in range(0, len(self.patches), 2):
            patch = self.patches[number]
            electric = self._shaped(number, phasors[number][None])
            magnetic = self._exchange_of_h(number)(self._shaped(number + 1, phasors[number + 1][None]))
            before = (slice(None),) * (1 + patch.normal)
            for (row, column), weight in np.ndenumerate(patch.matrix):
                if weight:
                    density = (electric[*before, column : column + 1] * magnetic[*before, row : row + 1].conj()).real
                    power -= patch.sign * weight * float(np.sum(density * self._areas(number))) / 2
        return power
