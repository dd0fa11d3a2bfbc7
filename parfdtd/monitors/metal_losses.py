"""The power that is lost in surface impedances, and in the extra unknowns of the cells that conductors cut."""

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.metal.conformal import Conformal
from parfdtd.discretize.media.metal.mixtures import Mixed
from parfdtd.discretize.media.network import against_walls
from parfdtd.discretize.plan import Plan
from parfdtd.engine.extras import Values, is_extra
from parfdtd.engine.ports import Tap
from parfdtd.monitors.regions import Region, lengths_within
from parfdtd.parallel.partition import Block


def volumes_within(plan: Plan, values: Values, bounds: np.ndarray) -> np.ndarray:
    """Within some (axis, 2) bounds."""
    found = np.ones(len(values.tags))
    for axis, line in enumerate(plan.mesh.lines):
        lengths = np.array([lengths_within(line, bounds[axis], staggered) for staggered in (False, True)])
        found *= lengths[values.tags >> axis & 1, values.cells[:, axis]]
    return found


def indices_within(plan: Plan, block: Block, region: Region) -> list[np.ndarray]:
    """The ranges of a block's that a region reaches. The list is empty if it reaches none."""
    indices = []
    for axis, line in enumerate(plan.mesh.lines):
        reached = np.flatnonzero(sum(lengths_within(line, region.bounds[axis], own) for own in (False, True)))
        held = reached[block.spans(axis, reached)]
        if not len(held):
            return []
        indices.append(np.arange(held[0], held[-1] + 1))
    return indices


def conformal_in(plan: Plan, block: Block, region: Region) -> Conformal | None:
    indices = indices_within(plan, block, region)
    return plan.media.new_conformal(indices) if indices else None


class MetalLosses:
    """One rank's values of one kind. For a field's own value it counts only what its cell's media leave out."""

    def __init__(self, plan: Plan, block: Block, region: Region, conformal: Conformal | None, half: Half) -> None:
        self.half = half
        values, pieces, factors = (
            conformal.with_own_media(half) if conformal else (Values.none(), *np.zeros((2, 0), int))
        )
        chosen = np.flatnonzero(block.holds(values.cells) & against_walls(plan.mesh, plan.fields, values)[0])
        chosen = chosen[volumes_within(plan, values.take(chosen), region.bounds) > 0]
        chosen = chosen[np.lexsort([values.tags[chosen], *values.cells[chosen].T[list(plan.axis_order[::-1])]])]
        self.values = values = values.take(chosen)
        cells = (values.cells - block.start).astype(np.int32)
        self.tap = Tap(Component.of(half, 2), cells, np.ones(len(chosen), int), values.tags.astype(np.int32))
        self._weights = volumes_within(plan, values, region.bounds) / factors[chosen]
        self._added = conformal.lined[half].added if conformal else []
        self._mixed = conformal.lined[half].mixed.take(pieces[chosen]) if conformal else Mixed.vacuum(0)
        self._plain = conformal.mixtures[half].take(pieces[chosen]) if conformal else Mixed.vacuum(0)

    def powers(self, phasors: np.ndarray, responses: np.ndarray, frequency: float, heating: float) -> np.ndarray:
        """Of each value. `responses` are the scene's materials', at the `frequency` that the ADE shows them."""
        if not self.tap.size:
            return np.zeros(0)
        responses = np.append(responses, [material.complex_permittivity(frequency) for material in self._added])
        whole, plain = (-(1 / own.cells().inverse_spans(responses).values).imag for own in (self._mixed, self._plain))
        return np.asarray(heating * self._weights * abs(phasors) ** 2 * (whole - plain * ~is_extra(self.values.tags)))


class CrackLosses:
    """One rank's resonators of oblique cracks. They are of E's kind."""

    def __init__(self, plan: Plan, block: Block, region: Region, conformal: Conformal | None) -> None:
        self.half = Half.E
        resonant = conformal.lined[Half.H].resonant if conformal else None
        values = resonant.network.extras.values if resonant else Values.none()
        chosen = np.flatnonzero(block.holds(values.cells) & against_walls(plan.mesh, plan.fields, values)[0])
        chosen = chosen[volumes_within(plan, values.take(chosen), region.bounds) > 0]
        chosen = chosen[np.lexsort([values.tags[chosen], *values.cells[chosen].T[list(plan.axis_order[::-1])]])]
        self.values = values = values.take(chosen)
        cells = (values.cells - block.start).astype(np.int32)
        self.tap = Tap(Component.Ez, cells, np.ones(len(chosen), int), values.tags.astype(np.int32))
        self._weights = volumes_within(plan, values, region.bounds) / (resonant.factors[chosen] if resonant else 1)
        self._materials = resonant.materials if resonant else []
        self._numbers = resonant.numbers[chosen] if resonant else chosen

    def powers(self, phasors: np.ndarray, _: np.ndarray, frequency: float, heating: float) -> np.ndarray:
        losses = np.array([-material.complex_permittivity(frequency).imag for material in self._materials])
        return np.asarray(heating * self._weights * abs(phasors) ** 2 * losses[self._numbers])
