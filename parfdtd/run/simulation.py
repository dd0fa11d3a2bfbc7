"""A run from start to finish, or from one pause to the next."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parfdtd.discretize.plan import make_plan
from parfdtd.errors import InputError, Paused, RunError
from parfdtd.model import Absorption, Flux, Model, Stl, Voxels
from parfdtd.monitors.catalogue import make_recorders
from parfdtd.parallel.world import World
from parfdtd.run import memory, saving
from parfdtd.run.identity import Identity
from parfdtd.run.stepping import Simulation, ending_of
from parfdtd.run.stopping import Stops, Verdict
from parfdtd.run.surveying import partition_notes
from parfdtd.storage.checkpoint import Checkpoints
from parfdtd.storage.reader import stored_attributes
from parfdtd.storage.target import follow_link
from parfdtd.storage.writer import ResultFile
from parfdtd.version import mixing_warnings

log = logging.getLogger(__name__)

Progress = Callable[[int, int, int], None]


@dataclass(frozen=True)
class Outcome:
    path: Path
    cells: int
    steps: int
    ranks: int
    solve_seconds: float
    decayed: bool
    warnings: tuple[str, ...]
    cases: int = 1  # those that this call ran, so none if the result was complete. For a sweep, `steps` is their sum


@dataclass(frozen=True)
class Controls:
    stops: Stops
    resume: bool = False
    keep_checkpoint: bool = False
    split: tuple[int, int] | None = None


def run(model: Model, output: Path, world: World, progress: Progress, overwrite: bool, controls: Controls) -> Outcome:
    """Every rank must call."""
    identity = Identity(model) if world.rank == 0 else None
    plan = make_plan(model, controls.split)
    checkpoints = Checkpoints(world, follow_link(output))
    checkpoint = checkpoints.open() if controls.resume and checkpoints.exists() else None
    if checkpoint:
        world.on_root(lambda: saving.refuse_if_changed(checkpoint, identity) if identity else None)
        plan = saving.laid_out_as(checkpoint, plan)
    recorders = make_recorders(plan)
    state_bytes = memory.refuse_if_too_large(plan, recorders, world)
    if checkpoint:
        saving.refuse_other_end(checkpoint, plan, ending_of(plan, recorders))
        overwrite |= checkpoint.facts["replaces"]
        plan.diagnostics.warnings.extend(mixing_warnings(checkpoint.facts["writers"]))
    elif not overwrite and checkpoints.exists():
        raise InputError(f"{checkpoints.path} exists. Pass --resume to go on from it, or --overwrite to start again.")
    unfinished = controls.resume and world.on_root(lambda: stored_attributes(output).get("complete") is False)

    volumes = {name: volume for recorder in recorders for name, volume in recorder.volumes.items()}
    other_bytes = sum(recorder.stored_bytes() for recorder in recorders)
    file = ResultFile(world, output, overwrite or unfinished, volumes, other_bytes)
    try:
        tell(world, logging.INFO, plan.diagnostics.notes + partition_notes(plan, world.size))
        tell(world, logging.WARNING, plan.diagnostics.warnings)
        simulation = Simulation(plan, world, recorders)
        if checkpoint:
            saving.restore(simulation, file, checkpoint)
            tell(world, logging.INFO, [f"resuming at step {simulation.step:,} of {plan.clock.steps:,}"])
        else:
            checkpoints.remove()

        def save() -> None:
            began = time.perf_counter()
            with controls.stops.timing_a_checkpoint():
                saving.save(simulation, file, checkpoints, identity, overwrite or controls.keep_checkpoint)
            simulation.spent["output"] += time.perf_counter() - began

        _solve(simulation, world, file, progress, controls, save, state_bytes)
        finished = simulation.done and not simulation.watch.failure
        if finished and (name := world.on_root(lambda: identity and _touched_geometry(model, identity))):
            save()
            raise RunError(
                f"{name} changed during the run, and the monitors must read it again. Put it back as it was, and"
                " --resume will finish the run from its checkpoint."
            )
        outcome = _publish(simulation, world, file, identity)
    finally:
        file.discard()
    if not controls.keep_checkpoint:
        checkpoints.remove()
    return outcome


def _touched_geometry(model: Model, identity: Identity) -> str | None:
    """A file that is no longer as it was, if some monitor looks at the materials again as it finishes."""
    needed = any(isinstance(monitor, Absorption | Flux) for monitor in model.monitors)
    files = (shape.file for shape in model.objects if needed and isinstance(shape, Stl | Voxels))
    return next(filter(identity.touched, files), None)


def _solve(
    simulation: Simulation,
    world: World,
    file: ResultFile,
    progress: Progress,
    controls: Controls,
    save: Callable[[], None],
    state_bytes: float,
) -> None:
    """Until the run is done or paused. The checkpoint to keep is the last from which it could go on to a later stop."""
    steps, cells = simulation.plan.clock.steps, simulation.plan.mesh.cells
    kept = simulation.ending if controls.keep_checkpoint else 0
    controls.stops.begin()
    progress(simulation.step, steps, cells)
    while not simulation.done:
        seconds = simulation.advance(file, kept if simulation.step < kept else steps)
        progress(simulation.step, steps, cells)
        verdict = Verdict.GO_ON if simulation.done else controls.stops.verdict(world, seconds, state_bytes)
        to_keep = simulation.step == kept or (simulation.done and simulation.step < kept)
        due = verdict == Verdict.CHECKPOINT and not 0 < kept < simulation.step
        if (to_keep or due or verdict == Verdict.PAUSE) and not simulation.watch.failure:
            save()
        # Now that a checkpoint has been timed, there may prove to be time for more.
        if verdict == Verdict.PAUSE and controls.stops.verdict(world, seconds, state_bytes) == Verdict.PAUSE:
            return


def _publish(simulation: Simulation, world: World, file: ResultFile, identity: Identity | None) -> Outcome:
    plan, failure, paused = simulation.plan, simulation.watch.failure, not simulation.done
    warnings, told = plan.diagnostics.warnings, len(plan.diagnostics.warnings)
    doubts = simulation.watch.doubts(paused)
    warnings += doubts
    groups, reached = simulation.finish(file), f"step {simulation.step:,} of {plan.clock.steps:,}"
    if paused:
        warnings[told:] = [*doubts, f"the run is paused at {reached}, so results in frequency are not yet valid"]
        tell(world, logging.WARNING, doubts)
    else:
        tell(world, logging.WARNING, warnings[told:])

    seconds = world.broadcast(simulation.seconds)
    attributes: dict[str, Any] = {"cells": plan.mesh.cells, "steps": simulation.step, "ranks": world.size}
    attributes |= {"solve_seconds": seconds, "time_step": plan.clock.step, "warnings": warnings}
    attributes |= {"model": plan.model.to_toml(), "fingerprint": identity and identity.digest}
    attributes |= {"failure": failure} if failure else {"paused": True} if paused else {}
    lengths = {name: length for recorder in simulation.recorders for name, length in recorder.lengths.items()}
    path = file.finish(groups | {"/timing": simulation.timing()}, attributes, lengths, complete=not (failure or paused))
    if paused:
        raise Paused(f"Paused at {reached}, with a checkpoint. The monitors so far are in {path}. --resume goes on.")
    if failure:
        raise RunError(
            f"{failure}. What was recorded until then is in {path}. If that place is in an absorbing layer, move the"
            " layer further from the objects; otherwise try a shorter time step or double precision."
        )
    decayed, warned = simulation.step < plan.clock.steps, tuple(world.broadcast(warnings))
    return Outcome(path, plan.mesh.cells, simulation.step, world.size, seconds, decayed, warned)


def tell(world: World, level: int, messages: Sequence[str]) -> None:
    if world.rank == 0:
        for message in messages[:20]:
            log.log(level, "%s", message)
        if len(messages) > 20:
            log.log(level, "and %d more, which `parfdtd check` lists", len(messages) - 20)
