"""A phasor monitor's points, its fields there, and its datasets."""

import math
from typing import Any, cast

import numpy as np

from parfdtd.constants import ETA0, FIELDS
from parfdtd.fem.plan import FemPlan
from parfdtd.fem.sampling import Sampler
from parfdtd.fem.space import Space
from parfdtd.fem.system import Solution
from parfdtd.model import Phasor
from parfdtd.monitors.recorder import FIELD_UNITS
from parfdtd.monitors.regions import Region
from parfdtd.storage.data import Array, Group, Volume

_AT_A_TIME = 2**17  # points


class Phasors:
    def __init__(self, plan: FemPlan, monitor: Phasor) -> None:
        self._plan = plan
        self.monitor = monitor
        self.fields = monitor.fields or plan.model.fields
        self.region = Region(cast(Any, plan), monitor) if monitor.positions is None else None
        self.shape = self.region.shape if self.region else (len(self._points),)
        self.count = math.prod(self.shape)
        self.volumes = {}
        if self.region:
            strongest = max(abs(source.strength(2)) for source in plan.model.sources)
            kind = np.complex64 if plan.model.grid.precision == "single" and 1e-20 < strongest < 1e20 else complex
            shape = (len(monitor.frequencies), *self.shape)
            dims = ("frequency", *self.region.dims)
            self.volumes = {(monitor.name, name): Volume(shape, kind, dims, _unit(name)) for name in self.fields}

    @property
    def _points(self) -> np.ndarray:
        """As (point, axis)."""
        if self.region:
            return np.stack(np.meshgrid(*self.region.positions, indexing="ij"), axis=-1).reshape(-1, 2)
        return np.asarray(self.monitor.positions)

    def measure(self, space: Space, solutions: list[Solution]) -> np.ndarray:
        """As (field, point) or (field, x, y)."""
        points = np.clip(self._points, *self._plan.bounds)
        found = np.zeros((len(self.fields), self.count), complex)
        for first in range(0, self.count, _AT_A_TIME):
            sampler = Sampler(space, points[first : first + _AT_A_TIME])
            for solution in solutions:
                for name, values in self._fields(sampler, solution, space.domain.tolerance).items():
                    found[self.fields.index(name), first + sampler.inside] = values
        return found.reshape(-1, *self.shape)

    def _fields(self, sampler: Sampler, solution: Solution, slack: float) -> dict[str, np.ndarray]:
        names = ("Ez", "Hx", "Hy") if solution.mode == "TM" else ("Hz", "Ex", "Ey")
        u = np.zeros((3, len(sampler.points)), complex)
        u[0] = sampler.values(solution.values)
        if set(names[1:]) & set(self.fields):
            u[1:] = sampler.gradients(solution.values).T
        for number, wave in solution.waves.items():
            low, high = self._plan.boxes.get(number, self._plan.bounds)
            lit = ((sampler.points >= low - slack) & (sampler.points <= high + slack)).all(axis=1)
            u += wave(sampler.points) * (lit - (0.0 if solution.scattered else 1.0))
        curl = (1j if solution.mode == "TM" else -1j) / solution.k * solution.alpha[sampler.materials]
        values = zip(names, (u[0], curl * u[2], -curl * u[1]), strict=True)
        return {name: field / (ETA0 if name[0] == "H" else 1) for name, field in values if name in self.fields}

    def group(self, rows: np.ndarray) -> Group:
        """`rows` are what `measure` gives at each frequency. A region's are already stored."""
        arrays = {"frequency": Array(np.array(self.monitor.frequencies), ("frequency",), "Hz")}
        if self.region:
            arrays |= self.region.axes()
        else:
            arrays["position"] = Array(self._points, ("point", "axis"), "m")
            arrays |= {
                name: Array(rows[:, n], ("frequency", "point"), _unit(name)) for n, name in enumerate(self.fields)
            }
        return Group(arrays, {"type": "phasor"})


def _unit(field: str) -> str:
    return FIELD_UNITS[FIELDS.index(field) // 3]
