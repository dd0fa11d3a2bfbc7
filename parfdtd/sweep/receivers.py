"""The axes of a sweep that change only receivers and probes need no runs of their own: one run has them all."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.errors import InputError
from parfdtd.model import Model, PlaneWave, Probe, Receiver, Reciprocal
from parfdtd.model.cases import Cases
from parfdtd.model.sweeps import Sweep
from parfdtd.monitors.catalogue import make_recorders
from parfdtd.schema import paths
from parfdtd.sweep.joining import Case, Family, Joined, Joiner
from parfdtd.sweep.rewording import Rewording

_MOST_TOGETHER = 4096  # cases in a run, which bounds the memory of their traces
_AIMING_KEYS = ("position", "direction", "polarization", "waist", "diameter", "offset")


def _changed_monitors(model: Model, sweep: Sweep) -> set[int] | None:
    """Those that an axis changes. None if it changes anything but the aim of receivers and probes."""
    named = sweep.move + sweep.turn
    changed = [paths.locate(model, key) for key in (*sweep.key, *sweep.also)]
    for kind in "objects", "sources", "monitors":
        changed += [
            (kind, number, "position") for number, part in enumerate(getattr(model, kind)) if part.name in named
        ]
    if not all(path[0] == "monitors" and len(path) > 2 and path[2] in _AIMING_KEYS for path in changed):
        return None
    numbers = {int(path[1]) for path in changed}
    return numbers if all(isinstance(model.monitors[n], Probe | Receiver | Reciprocal) for n in numbers) else None


class ReceiverRuns(Family):
    """Its shape is the sweep's, with 1 along the axes that a run holds whole."""

    stem = ".all"

    def __init__(self, model: Model, together: Sequence[int]) -> None:
        self._model = model
        self._cases = Cases(model)
        self._together = together
        self.shape = tuple(1 if axis in together else size for axis, size in enumerate(self._cases.shape))
        self.cases_in_a_run = len(self._cases) // len(self)
        self._copied = sorted({n for axis in together for n in _changed_monitors(model, model.sweep[axis]) or ()})
        self._kept = [number for number in range(len(model.monitors)) if number not in self._copied]

    def _members(self, run: Sequence[int]) -> list[Case]:
        sizes = [size if axis in self._together else 1 for axis, size in enumerate(self._cases.shape)]
        return [tuple(np.add(run, offset).tolist()) for offset in np.ndindex(*sizes)]

    def _name(self, monitor: int, case: Case) -> str:
        place = ", ".join(f"{self._cases.axes[axis].name} {case[axis]}" for axis in self._together)
        return f"{self._model.monitors[monitor].name[:100]} [{monitor}] at {place[-80:]}"

    def __getitem__(self, run: Sequence[int]) -> Model:
        members = {case: self._cases[case] for case in self._members(run)}
        first = members[tuple(run)]
        copies = [
            model.monitors[number].model_copy(update={"name": self._name(number, case)})
            for case, model in members.items()
            for number in self._copied
        ]
        return first.replace(monitors=[*(first.monitors[number] for number in self._kept), *copies])

    def rewording(self, run: Sequence[int]) -> Rewording:
        numbers = self._kept + self._copied * self.cases_in_a_run
        return Rewording({f"monitors[{own}]": f"monitors[{number}]" for own, number in enumerate(numbers)})

    def label(self, run: Sequence[int]) -> str:
        labels = self._cases.label(run).split(", ", len(run) - 1)
        return ", ".join(
            f"every {self._cases.axes[a].name}" if a in self._together else labels[a] for a in range(len(run))
        )

    def typical(self) -> Model:
        return self[(0,) * len(self.shape)]

    def joiner(self, paths: Mapping[Case, Path]) -> Joined:
        monitors = self._model.monitors

        def names(case: Case, stored: Sequence[str]) -> dict[str, str]:
            ports = {name: name for name in stored if name not in copies}
            return ports | {monitors[number].name: self._name(number, case) for number in self._copied}

        by_case = {case: path for run, path in paths.items() for case in self._members(run)}
        copies = {self._name(number, case) for case in by_case for number in self._copied}
        joiner = Joiner(self._cases.axes, by_case, names)
        joiner.attributes = {run: self.rewording(run).attributes(joiner.attributes[run]) for run in paths}
        joiner.facts["runs"] = len(self)
        return joiner


def _monitors_set_the_clock(plan: Plan) -> bool:
    """They place a plane wave's box unless that is given. The box sets the start, and in empty space the origin."""
    waves = [source for source in plan.model.sources if isinstance(source, PlaneWave) and not source.min]
    lacks_origin = not len(plan.zones.scatterers) and any(wave.origin is None for wave in waves)
    return lacks_origin or bool(waves and plan.model.time.steps)


def receiver_runs(model: Model) -> ReceiverRuns | None:
    """If the sweep has such axes. If one case is refused then each keeps its run, so that no other is lost."""
    if model.solver == "fem" or model.radar or model.oblique:
        return None
    shape = Cases(model).shape
    together: list[int] = []
    for axis in reversed(range(len(shape))):
        fits = shape[axis] * math.prod(shape[other] for other in together) <= _MOST_TOGETHER
        if fits and shape[axis] > 1 and _changed_monitors(model, model.sweep[axis]):
            together.insert(0, axis)
    if not together:
        return None
    runs = ReceiverRuns(model, together)
    try:
        make_recorders(plan := make_plan(runs.typical()))
    except InputError:
        return None
    return None if _monitors_set_the_clock(plan) else runs
