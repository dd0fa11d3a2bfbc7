"""A run from start to finish, or from one pause to the next."""

import gc
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from parfdtd.diagnostics import Caveat
from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.errors import InputError, Paused, RunError, option
from parfdtd.model import Absorption, Flux, Model, Stl, Voxels
from parfdtd.monitors.catalogue import make_recorders
from parfdtd.parallel.world import World
from parfdtd.run import memory, saving
from parfdtd.run.balance import Balance
from parfdtd.run.console import log_notes, log_warnings
from parfdtd.run.identity import Identity
from parfdtd.run.outcome import Outcome, Progress
from parfdtd.run.setups import Setups
from parfdtd.run.stepping import Simulation, ending_of
from parfdtd.run.stopping import Stops, Verdict
from parfdtd.run.surveying import partition_notes, warnings_so_far
from parfdtd.storage.caveats import warning_attributes
from parfdtd.storage.checkpoint import Checkpoints
from parfdtd.storage.reader import stored_attributes
from parfdtd.storage.target import follow_link
from parfdtd.storage.writer import ResultFile


@dataclass(frozen=True)
class Controls:
    stops: Stops
    resume: bool = False
    keep_checkpoint: bool = False
    split: tuple[int, int] | None = None
    setups: Setups | None = None  # of a sweep's earlier cases


def run(model: Model, output: Path, world: World, progress: Progress, overwrite: bool, controls: Controls) -> Outcome:
    """Every rank must call."""
    began = time.perf_counter()
    identity = Identity(model) if world.rank == 0 else None
    plan = make_plan(model, controls.split)
    checkpoints = Checkpoints(world, follow_link(output))
    checkpoint = checkpoints.open() if controls.resume and checkpoints.exists() else None
    if checkpoint:
        world.on_root(lambda: saving.refuse_if_changed(checkpoint, identity) if identity else None)
        plan = saving.laid_out_as(checkpoint, plan)
    recorders = make_recorders(plan)
    state_bytes = memory.refuse_if_too_large(plan, recorders, world)
    warnings = warnings_so_far(plan, recorders)
    if checkpoint:
        saving.refuse_other_end(checkpoint, plan, ending_of(plan, recorders))
        overwrite |= checkpoint.facts["replaces"]
    elif not overwrite and checkpoints.exists():
        raise InputError(
            f"{checkpoints.path} exists. Pass {option('resume')} to go on from it, or {option('overwrite')} to start"
            " again."
        )
    unfinished = controls.resume and world.on_root(lambda: stored_attributes(output).get("complete") is False)

    volumes = {name: volume for recorder in recorders for name, volume in recorder.volumes.items()}
    other_bytes = sum(recorder.stored_bytes() for recorder in recorders)
    file = ResultFile(world, output, overwrite or unfinished, volumes, other_bytes)
    try:
        log_notes(world, plan.diagnostics.notes + partition_notes(plan, world.size))
        log_warnings(world, warnings)
        simulation = Simulation(plan, world, recorders, controls.setups)
        of_checkpoint = []
        if not checkpoint:
            checkpoints.remove()
        elif saving.restore(simulation, world, file, checkpoint):
            of_checkpoint = saving.version_warnings(checkpoint.facts["writers"])
            log_notes(world, [f"resuming at step {simulation.step:,} of {plan.clock.steps:,}"])
        else:
            of_checkpoint = [saving.fresh_start_warning(checkpoint)]
            del simulation  # to free its memory first
            simulation = Simulation(plan, world, make_recorders(plan))
        log_warnings(world, of_checkpoint)
        warnings += of_checkpoint

        def save() -> None:
            saving_began = time.perf_counter()
            with controls.stops.timing_a_checkpoint():
                saving.save(simulation, file, checkpoints, identity, overwrite or controls.keep_checkpoint)
            simulation.spent["output"] += time.perf_counter() - saving_began

        set_up_seconds = time.perf_counter() - began
        while better := _solve(simulation, world, file, progress, controls, save, state_bytes, set_up_seconds):
            log_notes(world, [f"at step {simulation.step:,} the grid is cut afresh, by the ranks' measured speeds"])
            began = time.perf_counter()
            del simulation, recorders  # to free their memory first
            gc.collect()
            simulation = Simulation(better, world, recorders := make_recorders(better))
            saving.restore(simulation, world, file, checkpoints.open())
            set_up_seconds = time.perf_counter() - began
        finished = simulation.done and not simulation.watch.failure
        if finished and (name := world.on_root(lambda: identity and _touched_geometry(model, identity))):
            save()
            raise RunError(
                f"{name} changed during the run, and the monitors must read it again. Put it back as it was, and"
                f" {option('resume')} will finish the run from its checkpoint."
            )
        outcome = _publish(simulation, world, file, identity, warnings)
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
    set_up_seconds: float,
) -> Plan | None:
    """Until the run is done or paused, or should go on from a checkpoint by the plan that this returns.

    The checkpoint to keep is the last from which it could go on to a later stop.
    """
    steps, cells = simulation.plan.clock.steps, simulation.plan.mesh.cells
    kept = simulation.ending if controls.keep_checkpoint else 0
    balance: Balance | None = Balance(simulation, world, set_up_seconds)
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
            return None
        may_move = not simulation.done and not 0 < kept <= simulation.step
        if balance and may_move and (better := balance.better_plan(controls.stops, state_bytes)):
            with suppress(RunError):  # as on a full disk, which need not end the run
                save()
                return better
            balance = None
    return None


def _publish(
    simulation: Simulation, world: World, file: ResultFile, identity: Identity | None, early: list[Caveat]
) -> Outcome:
    """`early` holds the warnings that were given before the first step."""
    plan = simulation.plan
    failure = simulation.watch.failure
    paused = not simulation.done
    reached = f"step {simulation.step:,} of {plan.clock.steps:,}"

    found = [*warnings_so_far(plan, simulation.recorders), *simulation.watch.warnings(paused)]
    groups = simulation.finish(file)
    if not paused:  # or the monitors would warn of what is only unfinished
        found += warnings_so_far(plan, simulation.recorders)
    given = set(early)
    late = [warning for warning in dict.fromkeys(found) if warning not in given]
    log_warnings(world, late)
    warnings = early + late
    if paused:
        text = f"the run is paused at {reached}, so results in frequency are not yet valid"
        warnings.append(Caveat("paused", "", text))

    seconds = world.broadcast(simulation.seconds)
    attributes: dict[str, object] = {
        "cells": plan.mesh.cells,
        "steps": simulation.step,
        "ranks": world.size,
        "solve_seconds": seconds,
        "time_step": plan.clock.step,
        "model": plan.model.to_toml(),
        "fingerprint": identity and identity.digest,
        **warning_attributes(warnings),
    }
    if failure:
        attributes["failure"] = failure
    elif paused:
        attributes["paused"] = True
    lengths = {name: length for recorder in simulation.recorders for name, length in recorder.lengths.items()}
    path = file.finish(groups | {"/timing": simulation.timing()}, attributes, lengths, complete=not (failure or paused))
    if paused:
        raise Paused(
            f"Paused at {reached}, with a checkpoint. The monitors so far are in {path}. {option('resume')} goes on."
        )
    if failure:
        raise RunError(
            f"{failure}. What was recorded until then is in {path}. If that place is in an absorbing layer, move the"
            " layer further from the objects. If it is near a sheet, a coating or a crack, use finer cells there."
            " Otherwise try a shorter time step or double precision."
        )
    decayed = simulation.step < plan.clock.steps
    warnings = world.broadcast(warnings)
    return Outcome(path, plan.mesh.cells, simulation.step, world.size, seconds, decayed, tuple(warnings))
