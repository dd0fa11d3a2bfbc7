"""Looks at the fields now and then, to see whether they have died away or blown up.

It looks at steps that depend only on the model, so that a run ends at the same step on any number of ranks.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import FIELDS
from parfdtd.diagnostics import Caveat
from parfdtd.discretize.diagnostics.trapped_fields import trapped_fields
from parfdtd.discretize.plan import Plan
from parfdtd.parallel.world import World
from parfdtd.run.assembly import Solver
from parfdtd.run.bound_waves import bound_wave_warnings
from parfdtd.run.growth import growth, onsets
from parfdtd.schema.units import pretty

_INTERVAL = 120  # steps; a look costs about one
_LOOKS_AT_A_PULSE = 8
# Focusing and resonance never raise a field this far above what the sources have made.
_MOST_GROWTH = 1e4


class Saved(NamedTuple):
    """Checkpoints hold it as a list, so the order must not change."""

    looked: int
    driven_peak: float
    sizes: list[tuple[int, float]]
    peak: float
    latest: float
    decayed: bool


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
        self._sizes: list[tuple[int, float]] = []  # the step and the size at each look
        self.peak = self.latest = 0.0
        self.decayed = False
        self.failure: str | None = None
        self._looked = 0

    @property
    def due(self) -> int:
        """The step of the next look."""
        return self._next_look(self._looked)

    def save(self) -> Saved:
        return Saved(self._looked, self._driven_peak, self._sizes, self.peak, self.latest, self.decayed)

    def restore(self, saved: Saved) -> None:
        self._looked, self._driven_peak, self._sizes, self.peak, self.latest, decayed = saved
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
        time = float(self._plan.clock.time(step))
        self.latest = float(self._largest_by_rank().max())
        driven = time <= self._plan.quiet_from
        if self.latest > _MOST_GROWTH * (step if driven else self._driven_peak):
            self.failure = (
                f"the fields blew up by step {step} (t = {pretty(time, 's')}), worst in {self._worst_place()}"
            )
            return
        self.peak = max(self.peak, self.latest)
        if driven:
            self._driven_peak = max(self._driven_peak, self.latest)
        self._sizes.append((step, self.latest))
        self.decayed = self._has_decayed(step)

    def _has_decayed(self, step: int) -> bool:
        """Whether the fields have been still for long enough to show it. A warped run is ahead of the true time."""
        clock, decay = self._plan.clock, self._plan.model.time.decay
        for looked, size in reversed(self._sizes) if decay else ():
            if clock.time(looked) <= self._plan.quiet_from or size > (decay or 0) * self.peak:
                break
            if clock.known_steps(step) >= looked / (math.cos(clock.band / 2) if clock.warped else 1):
                return True
        return False

    def warnings(self, paused: bool) -> list[Caveat]:
        """About how the run has ended, or has gone so far. Every rank must call."""
        plan = self._plan
        if self.failure:
            return []
        if factor := growth(self._sizes, onsets(plan), float(plan.clock.step_at(plan.quiet_from))):
            text = (
                f"the fields were growing steadily, by {factor:.3g} times in all, which the sources cannot account for:"
                f" the run is unstable, and its results are wrong. They are largest in {self._worst_place()}. If that"
                " is in or near an absorbing layer, move the layer away, or raise pml_cells; otherwise use finer cells"
            )
            return [Caveat("unstable", "", text)]
        if paused:
            return []
        if self.peak == 0:
            text = "every field stayed zero: check that the sources start in time, and lie outside conductors"
            return [Caveat("no fields", "sources", text)]
        decay = plan.model.time.decay
        still_driven = plan.clock.time(self._looked) <= plan.quiet_from
        bound = [] if still_driven else bound_wave_warnings(plan, self._world, self._solver, self.peak)
        if decay and (still_driven or self.latest > decay * self.peak):
            text = (
                f"the fields never fell to decay = {decay:g}: they ended at {self.latest / self.peak:.2g} of their peak"
                " (a current whose waveform has a mean leaves a static field)"
            )
            return [*bound, Caveat("not decayed", "time.decay", text + trapped_fields(plan.mesh, plan.thin))]
        return bound

    def _largest_by_rank(self) -> np.ndarray:
        stepper = self._solver.stepper
        largest = _largest(stepper.values[: stepper.layout.size]) if stepper else 0
        return np.nan_to_num(self._world.allgather(float(largest)), nan=np.inf, posinf=np.inf)

    def _worst_place(self) -> str:
        """Every rank must call."""
        holds_it = self._world.rank == self._largest_by_rank().argmax()
        return "".join(self._world.allgather(self._worst_place_here() if holds_it else ""))

    def _worst_place_here(self) -> str:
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
            pretty(float(line.position(index[axis], Component(field).is_staggered(axis))), "m")
            for axis, line in enumerate(self._plan.mesh.lines)
        ]
        return f"{FIELDS[field]} at ({', '.join(position)})"
