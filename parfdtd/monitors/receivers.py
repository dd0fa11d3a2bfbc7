"""The wave that arrives at an aperture, averaged over it."""

import math
from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.interpolation import interpolation_reach
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.apertures import aperture_disc, field_parts, medium_at, refuse_if_narrow
from parfdtd.engine.ports import Tap
from parfdtd.model import Receiver
from parfdtd.monitors.points import ApertureSampler
from parfdtd.monitors.recorder import Memory, Recorder, si_factor
from parfdtd.monitors.true_time import UNWARPING_BYTES, trace_times, true_traces
from parfdtd.parallel.partition import Block
from parfdtd.parallel.sums import reproducible_sum
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

_BYTES_A_CELL = 250  # that the disc reads, while its weights are found
_BYTES_A_STEP = 64


class ReceiverRecorder(Recorder):
    """Half the sum of E and the impedance times H keeps the incoming wave and cancels the outgoing one."""

    def __init__(self, plan: Plan, monitor: Receiver, place: str) -> None:
        super().__init__(plan)
        self._monitor = monitor
        self._disc, core, self._taper = aperture_disc(monitor, plan.mesh)
        refuse_if_narrow(plan.model, self._disc, {"waist": monitor.waist, "diameter": monitor.diameter}, place)
        medium = medium_at(plan.model, plan.scene, self._disc, core, place)
        self._impedance = medium.impedance
        self.warnings += medium.warnings

    def memory(self, block: Block) -> float:
        mesh = self.plan.mesh
        clock = self.plan.clock
        rows = min(math.prod(2 * self._disc.radius / line.finest for line in mesh.lines[1:]), mesh.cells)
        cells = rows * 2 * interpolation_reach(mesh.lines[0])
        return _BYTES_A_CELL * cells + (UNWARPING_BYTES if clock.warped else _BYTES_A_STEP) * clock.steps

    def stored_bytes(self) -> int:
        return 2 * np.dtype(float).itemsize * self.plan.clock.steps

    def _sampler(self, field: Component, part: float) -> ApertureSampler:
        """`part` is the field's in a unit of the incoming wave."""
        cells, along, areas, radii = self._disc.crossings(field, self._disc.tier(self.plan.scene))
        shares = areas * self._taper(radii)
        volts = part / 2 * si_factor(self.plan, field) * (self._impedance if field.is_magnetic else 1)
        weights = along * (volts * shares / shares.sum())[:, None]
        return ApertureSampler(self.plan, self._world, field, cells[along != 0], weights[along != 0])

    def connect(self, world: World) -> list[Tap]:
        self._world = world
        parts = field_parts(self._monitor, -1)
        self._samplers = [self._sampler(field, parts[field]) for field in Component if parts[field]]
        self._series = np.zeros((len(Half), self.plan.clock.steps + 1))  # from step 0
        return [sampler.tap for sampler in self._samplers]

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.ones((len(steps), len(self._samplers)), bool)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        for half in Half:
            pairs = zip(self._samplers, samples, strict=True)
            terms = np.hstack([sampler.terms(values) for sampler, values in pairs if sampler.field.half == half])
            if (sums := reproducible_sum(self._world, terms)) is not None:
                self._series[half, steps] = sums

    def save(self) -> Memory:
        return Memory({}, {"series": self._series})

    def restore(self, memory: Memory) -> None:
        for series in memory.root.values():
            self._series[:, : series.shape[1]] = series[:, : self._series.shape[1]]

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        if self._world.rank:
            return {}
        clock = self.plan.clock
        of_e, of_h = (true_traces(clock, self._series[half, None, 1 : last_step + 1], half)[0] for half in Half)
        arrays = {
            "time": Array(trace_times(clock, last_step), ("time",), "s"),
            "signal": Array(of_e + of_h, ("time",), "V/m"),
        }
        return {self._monitor.name: Group(arrays, {"type": "receiver", "position": self._monitor.position})}
