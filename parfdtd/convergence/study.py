"""Runs a model on three cell sizes, and compares the results."""

import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from parfdtd.convergence.estimates import Estimate, estimate
from parfdtd.convergence.scales import chosen_variants, default_variants, new_warnings, second_finer
from parfdtd.convergence.summary import Convergence, StudyRun, verdict_warnings
from parfdtd.convergence.variants import Variant, as_given, rescaled
from parfdtd.diagnostics import grouped, holding_messages
from parfdtd.errors import InputError, Paused
from parfdtd.model import Model, Port, Reciprocal, Record, Replay
from parfdtd.model.inputs import files_read
from parfdtd.parallel.failure import together
from parfdtd.parallel.world import World, join
from parfdtd.run import memory
from parfdtd.run.identity import Identity
from parfdtd.run.outcome import Outcome, Progress
from parfdtd.solving import simulate, survey
from parfdtd.storage import reader
from parfdtd.storage.target import names_written, reason, refuse_to_replace
from parfdtd.version import __version__

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

log = logging.getLogger(__name__)


def converge(
    model: Model,
    folder: str | os.PathLike[str] | None = None,
    *,
    scales: Sequence[float] | None = None,
    comm: "Intracomm | None" = None,
    progress: Progress | None = None,
) -> Convergence:
    """Estimate each monitor's error and order, by repeating the model on two other cell sizes.

    `scales` are those sizes, as multiples of the model's own. The results are kept in `folder`, where a later study of
    the same model uses them again; without one they are temporary. `comm` and `progress` are as for `simulate`.
    """
    world = join() if comm is None else World(comm)
    with together(world):
        _check(model)
        given = as_given(model)
        others = default_variants(given) if scales is None else chosen_variants(given, scales)
        _check_cost(given, others, world)
        study = _Study(given, None if folder is None else Path(folder), world, progress)
        world.on_root(lambda: study.prepare_folder([given, *others]))
        solved = [study.solve(given)]
        solved += [study.solve(study.ending_with(solved[0], other)) for other in others]
        estimates, notes = world.on_root(lambda: _compare(solved))
        if scales is None and others[1].scale > 1 and _coarsest_misleads(estimates):
            with suppress(InputError):  # if no such run can be made, the three that there are must do
                instead = study.ending_with(solved[0], second_finer(given, others[0]))
                study.tell(f"the coarser cells show no clean order, so scale {instead.scale:.3g} takes their place")
                world.on_root(lambda: study.prepare_folder([instead]))
                solved[2] = study.solve(instead)
            estimates, notes = world.on_root(lambda: _compare(solved))
    return _summary(solved, estimates, notes)


@dataclass(frozen=True)
class _SolvedVariant:
    variant: Variant
    outcome: Outcome


@dataclass(frozen=True)
class _Study:
    given: Variant
    folder: Path | None
    world: World
    progress: Progress | None

    def tell(self, text: str) -> None:
        if self.world.rank == 0:
            log.info("%s", text)

    def path(self, variant: Variant) -> Path | None:
        return self.folder and self.folder / f"scale_{variant.scale:.3g}.h5"

    def prepare_folder(self, variants: Sequence[Variant]) -> None:
        """A study replaces only results, and none that the model reads."""
        for path in filter(None, map(self.path, variants)):
            refuse_to_replace(names_written(path), files_read(self.given.model))
            if os.path.lexists(path) and not reader.stored_attributes(path):
                raise InputError(f"{path} exists and is no result, so it is left as it is. Choose another folder.")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"Cannot make the folder {self.folder}: {reason(error)}. Choose another.") from None

    def ending_with(self, first: _SolvedVariant, other: Variant) -> Variant:
        """The other runs stop when the given one did, which may have been early, as its fields decayed."""
        if self.given.plan is None or self.given.model.radar or first.outcome.steps == self.given.plan.clock.steps:
            return other
        return rescaled(self.given, other.asked, first.outcome.steps)

    def solve(self, variant: Variant) -> _SolvedVariant:
        path = self.path(variant)
        begun = self.world.on_root(lambda: path is not None and _holds(path, variant.model))
        self.tell(f"{'taking up' if begun else 'running'} cells {variant.scale:.3g} times the model's own")
        try:
            with holding_messages():  # the runs say much the same, and the summary gives their warnings once
                outcome = simulate(
                    variant.model, path, overwrite=True, resume=begun, comm=self.world.comm, progress=self.progress
                )
        except Paused:
            advice = f"The same study goes on from {path}." if path else "Only a study with a folder can go on."
            raise Paused(f"Paused on cells {variant.scale:.3g} times the model's own. {advice}") from None
        return _SolvedVariant(variant, outcome)


def _check(model: Model) -> None:
    if model.sweep:
        first = ", ".join("0" for _ in model.sweep)
        raise InputError(
            f"{model.place('sweep')}: a study is of one model; choose the hardest case by its index along each axis,"
            f" like --case {first.replace(',', '')}, or in Python model.case({first})"
        )
    if model.scan or any(isinstance(part, Record | Replay | Reciprocal) for part in (*model.sources, *model.monitors)):
        raise InputError(
            f"{model.place('scan' if model.scan else 'monitors')}: a record belongs to its head's cells, so a study is"
            " of the whole scene; put the head and the sample in one model, with no record and no [scan]"
        )
    if not model.monitors and not any(isinstance(source, Port) for source in model.sources):
        raise InputError(f"{model.place('monitors')} is missing, so there is nothing to compare; add one")


def _check_cost(given: Variant, others: Sequence[Variant], world: World) -> None:
    """Says what the runs will take, and refuses before the first if any cannot fit. Every rank must call."""
    room = memory.room_for_each(world)
    variants = [given, *others]
    surveys = [survey(variant.model, world.size) for variant in variants]
    for variant, needs in zip(variants, surveys, strict=True):
        if (need := needs.memory_per_rank - memory.INTERPRETER) > room:
            remedy = "use more nodes, or a smaller model"
            if variant is not given:
                remedy = "choose scales that are less fine, like 0.8 and 1.25, or use more nodes"
            raise InputError(
                f"{given.model.place('grid')}: cells {variant.scale:.3g} times the model's own need"
                f" {memory.in_bytes(need)} of memory on each rank, where {memory.in_bytes(room)} is free; {remedy}"
            )
    if world.rank == 0:
        work = [needs.cells * needs.steps for needs in surveys]
        for variant, needs in zip(variants, surveys, strict=True):
            size = f"{needs.cells:,} cells, {needs.steps:,} steps" if variant.plan else f"{needs.cells:,} triangles"
            log.info("scale %.3g: %s, %s per rank", variant.scale, size, memory.in_bytes(needs.memory_per_rank))
        log.info("the study takes about %g times the work of one run", round(sum(work) / work[0], 1))


def _holds(path: Path, model: Model) -> bool:
    """Whether this version has solved this model there, wholly or in part."""
    stored = reader.stored_attributes(path)
    return stored.get("parfdtd_version") == __version__ and Identity(model).matches(stored.get("fingerprint"))


def _compare(solved: Sequence[_SolvedVariant]) -> tuple[list[Estimate], list[str]]:
    with ExitStack() as stack:
        results = [stack.enter_context(reader.open(run.outcome.path)) for run in solved]
        return estimate([run.variant for run in solved], results)


def _coarsest_misleads(estimates: Sequence[Estimate]) -> bool:
    """A model is not said to fail on the evidence of cells coarser than its own."""
    return any(found.verdict in ("too coarse", "not converging") for found in estimates)


def _summary(solved: Sequence[_SolvedVariant], estimates: list[Estimate], notes: list[str]) -> Convergence:
    own = solved[0].outcome.warnings
    warnings = [*own, *verdict_warnings(estimates)]
    for run in solved[1:]:
        fresh = grouped(new_warnings(own, run.outcome.warnings))
        notes += [f"only at scale {run.variant.scale:.3g}: {text}" for text in fresh]
    runs = [
        StudyRun(run.variant.scale, run.outcome.cells, run.outcome.steps, run.outcome.path)
        for run in sorted(solved, key=lambda run: -run.variant.scale)
    ]
    return Convergence(tuple(runs), tuple(estimates), tuple(notes), tuple(warnings))
