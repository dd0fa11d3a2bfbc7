"""Warns if a run ends while its fields are still changing, which spoils every result in frequency.

It watches a coarse lattice over the whole grid, since a monitor's own place may be quiet while an echo is on its way.
"""

from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap, box_tap
from parfdtd.model import Sine
from parfdtd.monitors.dft import ENDING, fit_weights, sampling_stride, sine_window
from parfdtd.monitors.recorder import Memory, Recorder
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Group
from parfdtd.storage.writer import ResultFile

_POINTS_ON_AN_AXIS = {1: 200, 2: 32, 3: 12}
_KEPT = 64  # samples of the end of a pulse
_MOST_LEFT = 1e-3  # of a pulse's peak
_MOST_DRIFT = 5e-3  # of a sine's phasors, from one window to the next


class SettlingRecorder(Recorder):
    def __init__(self, plan: Plan, frequency: float) -> None:
        super().__init__(plan)
        self._stride = sampling_stride(plan, 0)
        self._frequency, self._windows = frequency, None
        if isinstance(plan.model.sources[0].waveform, Sine):
            last = sine_window(plan)
            self._windows = np.array([np.maximum(1, last - np.ptp(last) - 1), last])
            self.ending = int(self._windows.min()) - 1
        self._peak = 0.0

    def memory(self, block: Block) -> float:
        return 0

    def connect(self, world: World) -> list[Tap]:
        self._world, block = world, self.plan.partition(world.size).block(world.rank)
        count = _POINTS_ON_AN_AXIS[self.plan.mesh.dimensions]
        spread = [np.linspace(line.pads[0], line.cells - line.pads[1] - 1, count) for line in self.plan.mesh.lines]
        indices = [np.unique(along.astype(int)) for along in [*spread, np.zeros(1), np.zeros(1)][:3]]
        own = [index[block.spans(axis, index)] - block.start[axis] for axis, index in enumerate(indices)]
        taps = [box_tap(self.plan.order, field, own) for field in self.plan.fields]
        self._steps, self._kept = np.zeros(0, int), np.zeros((0, sum(tap.size for tap in taps)))
        self._ends = np.cumsum([tap.size for tap in taps])
        return taps

    def _sampled(self, steps: np.ndarray) -> np.ndarray:
        return steps % self._stride == 0 if self._windows is None else np.isin(steps, self._windows)

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.repeat(self._sampled(steps)[:, None], len(self.plan.fields), axis=1)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        steps, values = steps[self._sampled(steps)], np.hstack(samples)
        self._peak = max(self._peak, abs(values).max(initial=0))
        steps, values = np.append(self._steps, steps), np.vstack([self._kept, values])
        if self._windows is None and len(steps):
            thinning = 2 ** int(np.log2(max(1, steps[-1] * ENDING / self._stride / _KEPT)))
            kept = np.flatnonzero(steps % (self._stride * thinning) == 0)[-2 * _KEPT :]
            steps, values = steps[kept], values[kept]
        self._steps, self._kept = steps, values

    def save(self) -> Memory:
        return Memory({"steps": self._steps.tolist(), "peak": float(max(self._world.allgather(self._peak)))}, {})

    def restore(self, memory: Memory) -> None:
        self._steps, self._peak = np.array(memory.shared["steps"], int), memory.shared["peak"]
        self._kept = np.zeros((len(self._steps), self._kept.shape[1]))

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return list(enumerate(np.split(self._kept, self._ends[:-1], axis=1)))

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        if self._windows is None:
            recent = self._kept[self._steps >= min([last_step * (1 - ENDING), *self._steps[-3:]])]
            change = np.ptp(recent, axis=0).max(initial=0) / 2 if len(recent) else 0
            size, limit = self._peak, _MOST_LEFT
            problem = "had not decayed when the run ended: they still varied by {} of their peak"
        elif last_step == self.plan.clock.steps:
            before, after = (
                fit_weights(self._frequency, self.plan.clock.time(steps))
                @ self._kept[np.searchsorted(self._steps, steps)]
                for steps in self._windows
            )
            change, size, limit = abs(after - before).max(initial=0), abs(after).max(initial=0), _MOST_DRIFT
            problem = "had not settled when the run ended: their phasors still drifted by {}"
        else:
            return {}
        change, size = np.max(self._world.allgather((change, size)), axis=0)
        if change > limit * size:
            amount = f"{100 * change / size:.2g}%"
            self.plan.diagnostics.warnings.append(
                f"the fields {problem.format(amount)}, so phasors and far fields are unreliable; run for longer"
            )
        return {}
