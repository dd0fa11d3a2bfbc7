"""The way in: a model goes to its solver, once or for each case of its sweep."""

import logging
import os
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from parfdtd.diagnostics import counted
from parfdtd.errors import InputError
from parfdtd.model import Model
from parfdtd.model.cases import Cases
from parfdtd.model.inputs import files_read
from parfdtd.model.radar import lit
from parfdtd.parallel.cores import blas_limit, shared_cores
from parfdtd.parallel.failure import together
from parfdtd.parallel.slurm import ending_step_if_killed
from parfdtd.parallel.world import World, join
from parfdtd.run import simulation
from parfdtd.run.identity import Identity
from parfdtd.run.outcome import Outcome, Progress
from parfdtd.run.setups import Setups
from parfdtd.run.simulation import Controls
from parfdtd.run.stopping import Stops
from parfdtd.run.surveying import Survey
from parfdtd.schema.base import show
from parfdtd.schema.units import quantity
from parfdtd.storage.caveats import stored_warnings
from parfdtd.storage.reader import stored_attributes
from parfdtd.storage.target import names_written, refuse_to_replace
from parfdtd.storage.temporary import temporary_result

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from parfdtd.sweep.bloch import Wavenumbers
    from parfdtd.sweep.joining import Family
    from parfdtd.sweep.monostatic import Incidences
    from parfdtd.sweep.running import SweepRun

log = logging.getLogger(__name__)


def _silent(*_: int) -> None:
    pass


def _survey_one(model: Model, ranks: int) -> Survey:
    module = import_module("parfdtd.fem.surveying" if model.solver == "fem" else "parfdtd.run.surveying")
    return module.survey(model, ranks)


def _solve(model: Model, path: Path, world: World, progress: Progress, overwrite: bool, controls: Controls) -> Outcome:
    with together(world):
        if model.solver == "fem":
            return import_module("parfdtd.fem.simulation").run(model, path, world, progress, overwrite)
        return simulation.run(model, path, world, progress, overwrite, controls)


def _seconds(name: str, value: float | str) -> float:
    try:
        if (seconds := quantity(value, "s", infinite=True)) >= 0:
            return seconds
        raise ValueError("it must not be negative")
    except ValueError as error:
        raise InputError(f"{name} = {show(value)}: {error}") from None


def _if_finished(model: Model, output: Path) -> Outcome | None:
    stored = stored_attributes(output)
    if not stored.get("complete") or not Identity(model).matches(stored.get("fingerprint")):
        return None
    cells, steps, ranks, seconds = (stored[key] for key in ("cells", "steps", "ranks", "solve_seconds"))
    return Outcome(output, cells, steps, ranks, seconds, False, tuple(stored_warnings(stored)), 0)


def simulate(
    model: Model,
    output: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    comm: "Intracomm | None" = None,
    progress: Progress | None = None,
    resume: bool = False,
    max_wall_time: float | str | None = None,
    checkpoint_every: float | str = 3600,
    keep_checkpoint: bool = False,
    split: tuple[int, int] | None = None,
    share: tuple[int, int] | None = None,
    ranks_per_case: int | None = None,
) -> Outcome:
    """Solve a model into one result file. Every rank of `comm`, by default all that were started, must call.

    Without an `output`, the result is a temporary file that lasts as long as the process. The outcome's `open` gives
    the result. `progress(step, steps, cells)` is called on rank 0 between blocks of steps. The other arguments are the
    options of `parfdtd run`. Raises `Paused` if the run stops with a checkpoint.
    """
    world = join() if comm is None else World(comm)
    progress = progress if progress and world.rank == 0 else _silent
    with ending_step_if_killed(), together(world), blas_limit(world):
        if output is None and (resume or share or keep_checkpoint or max_wall_time is not None):
            raise InputError(
                "resume, share, keep_checkpoint and max_wall_time need a result that outlasts the process; give an"
                " `output`"
            )
        path = temporary_result(world) if output is None else Path(output)
        world.on_root(lambda: _spare_inputs(model, path))
        _check_options(model, share, ranks_per_case, split, keep_checkpoint)
        if max_wall_time is not None and model.solver == "fem" and not model.has_cases and world.rank == 0:
            log.warning("the finite-element solver takes no checkpoints, so it will not pause at the wall time")
        if (resume or share) and (finished := world.on_root(lambda: _if_finished(model, path))):
            return finished
        if sharing := shared_cores(world):
            log.warning("%s", sharing)
        limit = None if max_wall_time is None else _seconds("max_wall_time", max_wall_time)
        stops = Stops(world, limit, _seconds("checkpoint_every", checkpoint_every))
        controls = Controls(stops, resume, keep_checkpoint, split, Setups() if model.has_cases else None)
        with stops.listening() if model.has_cases or model.solver == "fdtd" else nullcontext():
            if not model.has_cases:
                return _solve(model, path, world, progress, overwrite, controls)
            return _sweep(model, world, controls).run(path, progress, overwrite, resume, share, ranks_per_case)


def _family(model: Model, world: World) -> "Family":
    from parfdtd.sweep.joining import SweepCases
    from parfdtd.sweep.receivers import receiver_runs
    from parfdtd.sweep.scans import ScanCases

    if model.scan:
        return ScanCases(model)
    if model.sweep:
        return receiver_runs(model) or SweepCases(model)
    return world.on_root(lambda: _runs(model))


def _sweep(model: Model, world: World, controls: Controls) -> "SweepRun":
    """The cases of a sweep, or the runs of one model. Each case of a sweep may have runs. Every rank must call."""
    from parfdtd.sweep.running import SweepRun

    def solve(case: Model, path: Path, group: World, progress: Progress) -> Outcome:
        if case.has_cases:
            return _sweep(case, group, controls).run(path, progress, True, True, None, None)
        return _solve(case, path, group, progress, True, replace(controls, resume=True))

    cases = _family(model, world)
    return SweepRun(
        model, cases, world, controls.stops, solve, lambda case, n: _survey_one(lit(case), n).memory_per_rank
    )


def _spare_inputs(model: Model, output: Path) -> None:
    if in_the_way := [name for name in names_written(output) if os.path.exists(name)]:
        refuse_to_replace(in_the_way, files_read(model))


def _check_options(
    model: Model,
    share: tuple[int, int] | None,
    ranks_per_case: int | None,
    split: tuple[int, int] | None,
    keep_checkpoint: bool,
) -> None:
    if (share or ranks_per_case) and not model.has_cases:
        raise InputError(f"{model.place('sweep')} is missing, so there are no cases to share out; add one")
    if share and not 0 <= share[0] < share[1]:
        raise InputError(f"share = {share[0]}/{share[1]}: count the shares from 0 to one less than their number")
    if split and (len(split) != 2 or min(split) < 1):
        raise InputError(f"split = {show(split)}: give two numbers of blocks, like (4, 4)")
    if (split or keep_checkpoint) and (model.has_cases or model.solver == "fem"):
        raise InputError("split and keep_checkpoint apply only to a single FDTD run; leave them out")


def _runs(model: Model) -> "Incidences | Wavenumbers":
    """Those of a radar, or of an oblique wave between periodic sides."""
    from parfdtd.sweep.bloch import Wavenumbers
    from parfdtd.sweep.monostatic import Incidences

    return Incidences(model) if model.radar else Wavenumbers(model)


def _survey_runs(model: Model, ranks: int) -> Survey:
    runs = _runs(model)
    rewording = runs.rewording([0])
    with rewording.applied():
        first = _survey_one(runs[0,], max(1, ranks // len(runs)))
    notes = *runs.notes(first, ranks), *map(rewording.text, first.notes)
    return replace(first, notes=notes, warnings=tuple(rewording.warnings(first.warnings)))


def _survey_scan(model: Model, ranks: int) -> Survey:
    """Of the head that sends, with the warnings of the others and of the sample."""
    from parfdtd.sweep.scans import ScanCases

    scan = ScanCases(model)
    parts = [*scan.parting.heads, scan.parting.stand_in(scan.cases[[size // 2 for size in scan.shape]])]
    surveys = []
    warnings = scan.crop_warnings()
    for part, rewording in parts:
        with rewording.applied():
            surveys.append(_survey_one(part, ranks))
        warnings += rewording.warnings(surveys[-1].warnings)
    note = (
        f"these figures are for the scan's head, which takes {counted(len(parts) - 1, 'run')}; the sample then takes"
        f" {counted(len(scan), 'run')} of {surveys[-1].cells:,} cells"
    )
    notes = (note, *map(parts[0].rewording.text, surveys[0].notes))
    return replace(surveys[0], notes=notes, warnings=tuple(dict.fromkeys(warnings)))


def survey(model: Model, ranks: int = 1) -> Survey:
    """Check a model against its grid, and estimate what it needs on this many ranks. For a sweep, its first case.

    A model too large for this machine gets a warning, not a refusal: it may be meant for a cluster.
    """
    if model.scan:
        return _survey_scan(model, ranks)
    if not model.sweep:
        return _survey_runs(model, ranks) if model.has_cases else _survey_one(model, ranks)
    cases = Cases(model)
    ends = [[0] * len(cases.shape), [size - 1 for size in cases.shape]]
    first, last = (survey(cases[case], max(1, ranks // len(cases))) for case in ends)
    axes = " x ".join(f"{len(axis.values)} {axis.name}" for axis in cases.axes)
    note = f"the sweep has {len(cases):,} cases ({axes}); these figures are for {cases.label(ends[0])}"
    given = set(first.warnings)
    later = [warning.followed_by(f"(at {cases.label(ends[1])})") for warning in last.warnings if warning not in given]
    return replace(first, notes=(note, *first.notes), warnings=(*first.warnings, *later))
