"""Looks at the fields now and then, to see whether they have died away or blown up.

It looks at steps that depend only on the model, so that a run ends at the same step on any number of ranks.
"""

import math
from typing import Any

import numpy as np

from parfdtd.constants import FIELDS
from parfdtd.discretize.plan import Plan
from parfdtd.engine.layout import is_staggered
from parfdtd.model.units import pretty
from parfdtd.parallel.world import World
from parfdtd.run.assembly import Solver

_INTERVAL = 120  # steps; a look costs about one
_LOOKS_AT_A_PULSE = 8
# Focusing and resonance never raise a field this far above what the sources have made.
_MOST_GROWTH = 1e4


def _largest(values: np.ndarray) -> float:
    """In pieces that stay in the cache, so that the memory is read once."""
    pieces = (values[start : start + 2**16] for start in range(0, len(values), 2**16))
    return np.max([(piece.max(), -piece.min()) for piece in pieces])


class Watch:
    def __init__(self, plan: Plan, world: World, solver: Solver) -> None:
        self._plan, self._world, self._solver = plan, world, solver
        spans = {(drive.start, drive.end) for drive in plan.drives if math.isfinite(drive.end)}
        times = np.array([np.linspace(*span, _LOOKS_AT_A_PULSE + 1)[2:-1] for span in sorted(spans)[:4]])
        self._during_pulses = np.unique(np.ceil(plan.clock.step_at(times)))
        self._driven_peak = 1.0
        self._quiet: list[tuple[int, float]] = []  # the steps and sizes seen since the sources ended
        self.peak = self.latest = 0.0
        self.decayed = False
        self.failure: str | None = None
        self._looked = 0

    @property
    def due(self) -> int:
        """The step of the next look."""
        return self._next_look(self._looked)

    def save(self) -> list[Any]:
        return [self._looked, self._driven_peak, self._quiet, self.peak, self.latest, self.decayed]

    def restore(self, saved: list[Any]) -> None:
        self._looked, self._driven_peak, self._quiet, self.peak, self.latest, decayed = saved
        self.decayed = decayed and self.latest <= (self._plan.model.time.decay or -1) * self.peak

    def _next_look(self, step: int) -> int:
        # A small grid's steps are so quick that the looks would take longer.
        longest = _INTERVAL * max(1, min(32, 200_000 // self._plan.mesh.cells))
        interval = min(longest, _INTERVAL * max(1, step // (8 * _INTERVAL)))
        later = self._during_pulses[self._during_pulses > step]
        return int(min(step + interval, self._plan.clock.steps, *later[:1]))

    def look(self, step: int) -> None:
        """Every rank must call."""
        self._looked = step
        stepper, time = self._solver.stepper, float(self._plan.clock.time(step))
        largest = _largest(stepper.values) if stepper else 0
        sizes = np.nan_to_num(self._world.allgather(float(largest)), nan=np.inf, posinf=np.inf)
        self.latest = float(sizes.max())
        driven = time <= self._plan.quiet_from
        if self.latest > _MOST_GROWTH * (step if driven else self._driven_peak):
            place = self._world.allgather(self._worst_place() if self._world.rank == sizes.argmax() else "")
            self.failure = f"the fields blew up by step {step} (t = {pretty(time, 's')}), worst in {''.join(place)}"
            return
        self.peak = max(self.peak, self.latest)
        if driven:
            self._driven_peak = max(self._driven_peak, self.latest)
        else:
            self._quiet.append((step, self.latest))
        decay = self._plan.model.time.decay
        self.decayed = bool(decay and not driven and self.latest <= decay * self.peak)

    def doubts(self) -> list[str]:
        """Warnings about how the run has ended."""
        decay = self._plan.model.time.decay
        if self.failure:
            return []
        if self.peak == 0:
            return ["every field stayed zero: check that the sources start in time, and lie outside conductors"]
        if self._rises():
            return [
                "the fields were growing steadily at the end, long after the sources: a wave bound to a structure is"
                " probably gaining from an absorbing layer; move the layer away, or raise pml_cells"
            ]
        if decay and not self.decayed:
            return [
                f"the fields never fell to decay = {decay:g}: they ended at {self.latest / self.peak:.2g} of their peak"
                " (a current whose waveform has a mean leaves a static field)"
            ]
        return []

    def _rises(self) -> bool:
        """Whether each of the last four eighths of the quiet time was half as strong again as the one before."""
        if len(self._quiet) < 16 or self.latest < 1e-5 * self.peak:
            return False
        steps, sizes = np.transpose(self._quiet)
        eighths = np.minimum(7, 8 * (steps - steps[0]) // np.ptp(steps))
        peaks = np.array([sizes[eighths == n].max(initial=0) for n in range(4, 8)])
        return bool(peaks[0] > 0 and (peaks[1:] > 1.5 * peaks[:-1]).all())

    def _worst_place(self) -> str:
        assert self._solver.stepper
        worst = []
        for field in self._plan.fields:
            values = self._solver.stepper.field(field)
            # Plane by plane, so as to need no copy of the block.
            planes = [np.nan_to_num(abs(plane).max(), nan=np.inf, posinf=np.inf) for plane in values]
            x = int(np.argmax(planes))
            worst.append((planes[x], field, (x, *np.unravel_index(abs(values[x]).argmax(), values[x].shape))))
        _, field, cell = max(worst)
        index = np.add(cell, self._solver.block.start)
        position = [
            pretty(float(line.position(index[axis], is_staggered(field, axis))), "m")
            for axis, line in enumerate(self._plan.mesh.lines)
        ]
        return f"{FIELDS[field]} at ({', '.join(position)})"
