"""The diffraction orders that cross a flux plane: the Fourier series of its fields over a period.

Along an axis of period L, order m has the incident wave's wavenumber plus 2 pi m / L.
"""

import math
from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import AXES, C0
from parfdtd.discretize.plan import Plan
from parfdtd.monitors.flux_sides import FieldPair
from parfdtd.storage.data import Array

_MOST_MISSING = 0.01  # of the incident power, by which the orders may fail to add up to the whole


class Orders:
    """All that can travel at some angle of incidence, in a medium of some `index`, up to a `frequency`."""

    def __init__(self, plan: Plan, normal: int, index: float, frequency: float) -> None:
        self._plan = plan
        self._across = [axis for axis in range(3) if axis != normal]
        self.numbers: dict[int, np.ndarray] = {}  # by periodic axis
        for axis, line in enumerate(plan.mesh.lines):
            if line.periodic:
                most = min(math.floor((1 + index) * np.ptp(line.nodes) * frequency / C0), (line.cells - 1) // 2)
                self.numbers[axis] = np.arange(-most, most + 1)

    @property
    def count(self) -> int:
        return math.prod(map(len, self.numbers.values()))

    def _basis(self, axis: int, field: Component, indices: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """As (order, cell), so that the orders' products add up to the integral. With no period, each cell is one."""
        if axis not in self.numbers:
            return np.diag(np.sqrt(lengths))
        line, bloch = self._plan.mesh.lines[axis], self._plan.bloch
        period, positions = np.ptp(line.nodes), line.position(indices, field.is_staggered(axis))
        phases = np.outer(2 * np.pi * self.numbers[axis] / period, positions - line.nodes[0])
        if bloch:
            phases += bloch.progress[axis].phase(positions)
        return np.asarray(np.exp(1j * phases) * lengths / math.sqrt(period))

    def share(self, pair: FieldPair, summed: Sequence[np.ndarray], phasors: np.ndarray) -> np.ndarray:
        """One rank's part of the amplitudes, as (..., order, order), from the (..., cell) at its `summed` indices."""
        bases = []
        for axis, lengths in zip(self._across, pair.lengths, strict=True):
            indices = pair.electric.indices[axis]
            own = np.searchsorted(indices, summed[axis]) if phasors.size else np.zeros(0, int)
            bases.append(self._basis(axis, pair.electric.field, indices, lengths)[:, own])
        one, two = bases
        return np.asarray(one @ phasors.reshape(*phasors.shape[:-1], one.shape[1], two.shape[1]) @ two.T)

    def along_periods(self, powers: np.ndarray) -> np.ndarray:
        """From (frequency, order, order), without any axis that has no period."""
        return np.asarray(powers.sum(axis=tuple(1 + n for n, a in enumerate(self._across) if a not in self.numbers)))

    def arrays(self, name: str, whole: np.ndarray, parts: np.ndarray, specular: float) -> dict[str, Array]:
        """`specular` is added to order 0. Where the plane cuts the structure the parts miss the whole, and are NaN."""
        axes = {f"order_{AXES[axis]}": numbers for axis, numbers in self.numbers.items()}
        flat = parts.reshape(len(whole), -1) + specular * (np.arange(self.count) == self.count // 2)
        flat[abs(flat.sum(axis=1) - whole) > _MOST_MISSING] = np.nan
        arrays = {own: Array(numbers, (own,), "1") for own, numbers in axes.items()}
        return arrays | {f"{name}_by_order": Array(flat.reshape(parts.shape), ("frequency", *axes), "1")}
