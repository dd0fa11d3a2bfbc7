"""The wave that arrives at an aperture, averaged over it."""

import math
from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.apertures import aperture_disc, field_parts, medium_at, refuse_if_narrow
from parfdtd.engine.ports import Tap
from parfdtd.model import Receiver
from parfdtd.monitors.points import ApertureSampler
from parfdtd.monitors.recorder import Memory, Recorder, si_factor, time_stencil
from parfdtd.parallel.partition import Block
from parfdtd.parallel.sums import reproducible_sum
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile


class ReceiverRecorder(Recorder):
    """Half the sum of E and the impedance times H keeps the incoming wave and cancels the outgoing one."""

    def __init__(self, plan: Plan, monitor: Receiver, place: str) -> None:
        super().__init__(plan)
        self._monitor, (self._disc, core, self._taper) = monitor, aperture_disc(monitor, plan.mesh)
        refuse_if_narrow(plan.model, self._disc, {"waist": monitor.waist, "diameter": monitor.diameter}, place)
        _, self._impedance, doubts = medium_at(plan.model, plan.scene, self._disc, core, place)
        plan.diagnostics.warnings.extend(doubts)

    def memory(self, block: Block) -> float:
        cells = math.prod([2 * self._disc.radius / line.finest for line in self.plan.mesh.lines[1:]])
        return 1000 * min(cells, self.plan.mesh.cells) + 64 * self.plan.clock.steps

    def stored_bytes(self) -> int:
        return 16 * self.plan.clock.steps

    def connect(self, world: World) -> list[Tap]:
        self._world = world
        self._samplers = []
        for field, part in enumerate(field_parts(self._monitor, -1)):
            if part:
                cells, along, areas, radii = self._disc.crossings(field)
                shares = areas * self._taper(radii)
                size = part / 2 * si_factor(self.plan, field) * (self._impedance if field >= 3 else 1)
                weights = along * (size * shares / shares.sum())[:, None]
                self._samplers.append(ApertureSampler(self.plan, world, field, cells[along != 0], weights[along != 0]))
        self._series = np.zeros((2, self.plan.clock.steps + 1))  # of E, and of H half a step later
        return [sampler.tap for sampler in self._samplers]

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.ones((len(steps), len(self._samplers)), bool)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        for half, series in enumerate(self._series):
            pairs = zip(self._samplers, samples, strict=True)
            terms = np.hstack([sampler.terms(values) for sampler, values in pairs if sampler.tap.field // 3 == half])
            if (sums := reproducible_sum(self._world, terms)) is not None:
                series[steps] = sums

    def save(self) -> Memory:
        return Memory({}, {"series": self._series})

    def restore(self, memory: Memory) -> None:
        for series in memory.root.values():
            self._series[:, : series.shape[1]] = series[:, : self._series.shape[1]]

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        steps = np.arange(1, last_step + 1)
        around, weights = time_stencil(steps, 1, last_step)
        signal = self._series[0, steps] + (weights * self._series[1, np.maximum(around, 0)]).sum(axis=1)
        arrays = {"time": Array(self.plan.clock.time(steps), ("time",), "s"), "signal": Array(signal, ("time",), "V/m")}
        return {self._monitor.name: Group(arrays, {"type": "receiver", "position": self._monitor.position})}
