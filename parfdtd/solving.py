"""The way in: a model goes to its solver, once or for each case of its sweep."""

import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from parfdtd.errors import InputError
from parfdtd.model import Model
from parfdtd.model.sweeps import Cases
from parfdtd.parallel.failure import together
from parfdtd.parallel.world import World, join
from parfdtd.run.simulation import Outcome, Progress
from parfdtd.run.surveying import Survey


def _silent(*_: int) -> None:
    pass


def _solver(model: Model) -> Any:
    return import_module("parfdtd.fem.simulation" if model.solver == "fem" else "parfdtd.run.simulation")


def _survey_one(model: Model, ranks: int) -> Survey:
    module = import_module("parfdtd.fem.surveying" if model.solver == "fem" else "parfdtd.run.surveying")
    return module.survey(model, ranks)


def simulate(
    model: Model,
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    comm: Any = None,
    progress: Progress | None = None,
    share: tuple[int, int] | None = None,
    ranks_per_case: int | None = None,
) -> Outcome:
    """Solve a model into one result file. Every rank of `comm`, by default all that were started, must call.

    `progress(step, steps, cells)` is called on rank 0 between blocks of steps. For a sweep, `share` = (k, n) runs only
    the kth of n shares of the cases, counted from 0.
    """
    world = join() if comm is None else World(comm)
    progress = progress if progress and world.rank == 0 else _silent
    with together(world):
        if not model.sweep:
            if share or ranks_per_case:
                raise InputError(f"{model.place('sweep')} is missing, so there are no cases to share out; add one")
            return _solver(model).run(model, Path(output), world, progress, overwrite)
        if share and not 0 <= share[0] < share[1]:
            raise InputError(f"share = {share[0]}/{share[1]}: count the shares from 0 to one less than their number")

        from parfdtd.sweep.running import SweepRun

        def solve(case: Model, path: Path, group: World, progress: Progress) -> Outcome:
            with together(group):
                return _solver(case).run(case, path, group, progress, True)

        sweep = SweepRun(model, world, solve, lambda case, ranks: survey(case, ranks).memory_per_rank)
        return sweep.run(Path(output), progress, overwrite, resume, share, ranks_per_case)


def survey(model: Model, ranks: int = 1) -> Survey:
    """Check a model against its grid, and estimate what it needs on this many ranks. For a sweep, its first case.

    A model too large for this machine gets a warning, not a refusal: it may be meant for a cluster.
    """
    if not model.sweep:
        return _survey_one(model, ranks)
    cases = Cases(model)
    ends = [[0] * len(cases.shape), [size - 1 for size in cases.shape]]
    first, last = (_survey_one(cases[case], max(1, ranks // len(cases))) for case in ends)
    axes = " x ".join(f"{len(axis.values)} {axis.name}" for axis in cases.axes)
    note = f"the sweep has {len(cases):,} cases ({axes}); these figures are for {cases.label(ends[0])}"
    later = [f"{text} (at {cases.label(ends[1])})" for text in last.warnings if text not in first.warnings]
    return replace(first, notes=(note, *first.notes), warnings=(*first.warnings, *later))
