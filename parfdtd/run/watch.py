"""Looks at the fields now and then, to see whether they have died away or blown up.

It looks at steps that depend only on the model, so that a run ends at the same step on any number of ranks.
"""

import math

import numpy as np

from parfdtd.constants import FIELDS
from parfdtd.discretize.plan import Plan
from parfdtd.engine.layout import is_staggered
from parfdtd.model.units import pretty
from parfdtd.parallel.world import World
from parfdtd.run.assembly import Solver

_INTERVAL = 120  # steps; a look costs about two
_LOOKS_AT_A_PULSE = 8
# Focusing and resonance never raise a field this far above what the sources have made.
_MOST_GROWTH = 1e4


class Watch:
    def __init__(self, plan: Plan, world: World, solver: Solver) -> None:
        self._plan, self._world, self._solver = plan, world, solver
        spans = {(drive.start, drive.end) for drive in plan.drives if math.isfinite(drive.end)}
        times = np.array([np.linspace(*span, _LOOKS_AT_A_PULSE + 1)[2:-1] for span in sorted(spans)[:4]])
        self._during_pulses = np.unique(np.ceil(plan.clock.step_at(times)))
        self._driven_peak = 1.0
        self.peak = self.latest = 0.0
        self.decayed = False
        self.failure: str | None = None

    def next_look(self, step: int) -> int:
        # A small grid's steps are so quick that the looks would take longer.
        longest = _INTERVAL * max(1, min(32, 200_000 // self._plan.mesh.cells))
        interval = min(longest, _INTERVAL * max(1, step // (8 * _INTERVAL)))
        later = self._during_pulses[self._during_pulses > step]
        return int(min(step + interval, self._plan.clock.steps, *later[:1]))

    def look(self, step: int) -> None:
        """Every rank must call."""
        stepper, time = self._solver.stepper, float(self._plan.clock.time(step))
        largest = max(stepper.values.max(), -stepper.values.min()) if stepper else 0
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
        decay = self._plan.model.time.decay
        self.decayed = bool(decay and not driven and self.latest <= decay * self.peak)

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
