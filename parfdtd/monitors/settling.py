"""Warns if a run ends while its fields are still changing, which spoils every result in frequency.

It watches a coarse lattice over the whole grid, since a monitor's own place may be quiet while an echo is on its way.
"""

from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.diagnostics.trapped_fields import trapped_fields
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model import Sine
from parfdtd.monitors.dft_kernels import ENDING, fit_weights, sampling_stride, sine_window
from parfdtd.monitors.recorder import Memory, Recorder, held_by, own_block, tap_within
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Group
from parfdtd.storage.writer import ResultFile

_POINTS_ON_AN_AXIS = {1: 200, 2: 32, 3: 12}
_KEPT = 64  # samples of the end of a pulse
_FEWEST_JUDGED = 3  # of those samples
_MOST_LEFT = 1e-3  # of a pulse's peak
_MOST_DRIFT = 5e-3  # of a sine's phasors, from one window to the next


class SettlingRecorder(Recorder):
    """`frequency` is the one at which a sine is judged."""

    def __init__(self, plan: Plan, frequency: float) -> None:
        super().__init__(plan)
        self._stride = sampling_stride(plan, 0)
        self._frequency = float(plan.clock.leapfrog_frequency(frequency))
        self._peak = 0.0
        self._windows = None  # for a sine: the steps of its fit, and before them as many more
        if isinstance(plan.model.sources[0].waveform, Sine):
            last = sine_window(plan)
            self._windows = np.array([np.maximum(1, last - np.ptp(last) - 1), last])
            self.ending = int(self._windows.min()) - 1

    def memory(self, block: Block) -> float:
        return 0

    def connect(self, world: World) -> list[Tap]:
        plan = self.plan
        block = own_block(plan, world)
        lattice = [np.zeros(1, int)] * 3
        for axis, line in enumerate(plan.mesh.lines):
            spread = np.linspace(line.pads[0], line.cells - line.pads[1] - 1, _POINTS_ON_AN_AXIS[plan.mesh.dimensions])
            lattice[axis] = np.unique(spread.astype(int))
        taps = [tap_within(plan, block, Component(field), held_by(block, lattice)) for field in plan.fields]
        self._world = world
        self._tap_ends = np.cumsum([tap.size for tap in taps])
        self._steps = np.zeros(0, int)
        self._kept = np.zeros((0, self._tap_ends[-1]))  # (step, the values of all taps)
        return taps

    def _sampled(self, steps: np.ndarray) -> np.ndarray:
        return steps % self._stride == 0 if self._windows is None else np.isin(steps, self._windows)

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.repeat(self._sampled(steps)[:, None], len(self.plan.fields), axis=1)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        values = np.hstack(samples)
        self._peak = max(self._peak, abs(values).max(initial=0))
        self._steps = np.append(self._steps, steps[self._sampled(steps)])
        self._kept = np.vstack([self._kept, values])
        if self._windows is None and len(self._steps):
            # The run may end at any step, and its ending grows with it. So the samples are thinned by powers of two.
            thinning = 2 ** int(np.log2(max(1, self._steps[-1] * ENDING / self._stride / _KEPT)))
            kept = np.flatnonzero(self._steps % (self._stride * thinning) == 0)[-2 * _KEPT :]
            self._steps = self._steps[kept]
            self._kept = self._kept[kept]

    def save(self) -> Memory:
        peak = self._world.maximum(np.array([self._peak], float)).item()
        return Memory({"steps": self._steps.tolist(), "peak": peak}, {})

    def restore(self, memory: Memory) -> None:
        self._steps = np.array(memory.shared["steps"], int)
        self._peak = memory.shared["peak"]
        self._kept = np.zeros((len(self._steps), self._kept.shape[1]))

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return list(enumerate(np.split(self._kept, self._tap_ends[:-1], axis=1)))

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        if self._windows is None:
            self._judge_pulse(last_step)
        elif last_step == self.plan.clock.steps:
            self._judge_sine(self._windows)
        return {}

    def _judge_pulse(self, last_step: int) -> None:
        # A run that stops once its fields have decayed may do so just as the pulse leaves.
        ending = ENDING if last_step == self.plan.clock.steps else 0
        recent = self._kept[self._steps >= min([last_step * (1 - ending), *self._steps[-_FEWEST_JUDGED:]])]
        swing = np.ptp(recent, axis=0).max(initial=0) / 2 if len(recent) else 0
        problem = "had not decayed when the run ended: they still varied by {} of their peak"
        self._warn_if_over(swing, self._peak, _MOST_LEFT, problem)

    def _judge_sine(self, windows: np.ndarray) -> None:
        before, after = (
            fit_weights(self._frequency, self.plan.clock.time(steps)) @ self._kept[np.searchsorted(self._steps, steps)]
            for steps in windows
        )
        problem = "had not settled when the run ended: their phasors still drifted by {}"
        self._warn_if_over(abs(after - before).max(initial=0), abs(after).max(initial=0), _MOST_DRIFT, problem)

    def _warn_if_over(self, change: float, size: float, limit: float, problem: str) -> None:
        """Every rank must call, with its own greatest change and size."""
        change, size = self._world.maximum(np.array([change, size], float))
        if change > limit * size:
            problem = problem.format(f"{100 * change / size:.2g}%")
            text = f"the fields {problem}, so phasors and far fields are unreliable; run for longer"
            self.warn("fields not settled", "", text + trapped_fields(self.plan.mesh, self.plan.thin))
