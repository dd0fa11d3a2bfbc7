"""What a checkpoint holds of a simulation, and whether one may be resumed."""

import math
from collections.abc import Iterable
from dataclasses import replace

from parfdtd.components import Half
from parfdtd.diagnostics import Caveat
from parfdtd.discretize.plan import Plan
from parfdtd.engine.state import EXTRA_STREAMS, tapped
from parfdtd.errors import InputError, option
from parfdtd.monitors.recorder import Memory
from parfdtd.parallel.world import World
from parfdtd.run.identity import Identity
from parfdtd.run.stepping import Simulation
from parfdtd.run.watch import Saved
from parfdtd.schema.units import pretty
from parfdtd.storage.checkpoint import Checkpoint, Checkpoints
from parfdtd.storage.migration import axis_order_of_checkpoint_1
from parfdtd.storage.pieces import Share
from parfdtd.storage.writer import ResultFile
from parfdtd.version import __version__

_FREE_TO_CHANGE = ("time.stop", "time.steps", "time.decay")
_THIN_MODELS = 1  # raise it when their unknowns, or the values that points near them read, change


def _start_again() -> str:
    return f"start again with {option('overwrite')} in place of {option('resume')}"


def _shares(simulation: Simulation, file: ResultFile) -> dict[str, Share]:
    block, (i, j, _) = simulation.solver.block, simulation.plan.axis_order
    streams = simulation.solver.streams()
    frames = {}
    for n, (recorder, taps) in enumerate(zip(simulation.recorders, simulation.taps, strict=True)):
        for m, (tap, values) in enumerate(recorder.tapped()):
            streams[f"monitor_{n}_{m}"] = tapped(taps[tap], values, i, block.shape[i])
        for monitor, dataset in recorder.volumes if recorder.lengths else ():
            frames[f"frames_{n}_{dataset}"] = file.leading_part(monitor, dataset, recorder.lengths[monitor])
    return {
        name: Share(block.start[i], block.start[j], own.dtype, own.counts, own.get, own.put)
        for name, own in streams.items()
    } | frames


def save(
    simulation: Simulation, file: ResultFile, checkpoints: Checkpoints, identity: Identity | None, replaces: bool
) -> None:
    """Every rank must call. `identity` is rank 0's. `replaces` says whether the run may replace a complete result."""
    memories = [recorder.save() for recorder in simulation.recorders]
    plan = simulation.plan
    facts = {
        "grid": {"shape": plan.mesh.shape, "order": plan.axis_order, "time_step": plan.clock.step},
        "has_tensor": plan.has_tensor,
        "thin_models": _THIN_MODELS,
        "model": identity and identity.values,
        "step": simulation.step,
        "steps": plan.clock.steps,
        "ending": simulation.ending,
        "seconds": simulation.seconds,
        "replaces": replaces,
        "writers": simulation.writers,
        "watch": simulation.watch.save(),
        "monitors": [memory.shared for memory in memories],
    }
    arrays = {f"{n}_{name}": values for n, memory in enumerate(memories) for name, values in memory.root.items()}
    file.flush()
    checkpoints.write(facts, arrays, _shares(simulation, file))


def refuse_if_changed(checkpoint: Checkpoint, identity: Identity) -> None:
    if changes := identity.changes_since(checkpoint.facts["model"], _FREE_TO_CHANGE):
        raise InputError(
            f"The model has changed since {checkpoint.path} was taken: {changes}. Change it back, or {_start_again()}."
        )


def version_warnings(writers: Iterable[str]) -> list[Caveat]:
    """For a result of which those versions computed parts."""
    others = " and ".join(sorted(set(writers) - {__version__}))
    text = (
        f"this result continues one begun by parfdtd {others}, and lacks in that part any correction made in"
        f" {__version__}; for numbers from one version, run it again with {option('overwrite')}"
    )
    return [Caveat("mixed versions", "", text)] if others else []


def laid_out_as(checkpoint: Checkpoint, plan: Plan) -> Plan:
    """The plan with its axes in the order of the checkpoint's streams, whatever order a fresh run would choose."""
    plan = replace(plan, has_tensor=checkpoint.facts.get("has_tensor", False))
    if checkpoint.version == 1:
        return replace(plan, axis_order=axis_order_of_checkpoint_1(plan.mesh.shape, plan.mesh.dimensions))
    grid = checkpoint.facts["grid"]
    if tuple(grid["shape"]) != plan.mesh.shape:
        raise checkpoint.misfit("cells")
    if not math.isclose(grid["time_step"], plan.clock.step):
        raise checkpoint.misfit("time step")
    slowest, middle, fastest = grid["order"]
    return replace(plan, axis_order=(slowest, middle, fastest))


def refuse_other_end(checkpoint: Checkpoint, plan: Plan, ending: int) -> None:
    """`ending` is the last step up to which nothing depends on when the run stops."""
    facts, clock = checkpoint.facts, plan.clock
    step = facts["step"]
    if clock.steps != facts["steps"] and step > min(ending, facts["ending"]):
        at, end = (pretty(float(clock.time(n)), "s") for n in (step, facts["steps"]))
        why = "too near the new end" if step > ending else f"when its monitors had begun to close for an end at {end}"
        raise InputError(
            f"{plan.model.place('time')}: {checkpoint.path} was taken at {at}, {why}."
            f" Resume to the same end, or {_start_again()}."
        )


def fresh_start_warning(checkpoint: Checkpoint) -> Caveat:
    text = (
        f"{checkpoint.path} was taken by parfdtd {checkpoint.facts['writers'][0]}, whose model of thin or conducting"
        " objects such as these has since been corrected, so the run starts again from its first step"
    )
    return Caveat("mixed versions", "", text)


def _restore_monitors(simulation: Simulation, world: World, checkpoint: Checkpoint, is_old: bool) -> bool:
    """Returns whether their records fit. In an old checkpoint, a point beside a coating has read other values."""
    arrays = checkpoint.arrays()
    misfits = False
    for n, (recorder, shared) in enumerate(zip(simulation.recorders, checkpoint.facts["monitors"], strict=True)):
        own = {name.removeprefix(f"{n}_"): values for name, values in arrays.items() if name.startswith(f"{n}_")}
        try:
            recorder.restore(Memory(shared, own))
        except (ValueError, IndexError):
            if not is_old:
                raise
            misfits = True
    return not world.most(misfits)


def restore(simulation: Simulation, world: World, file: ResultFile, checkpoint: Checkpoint) -> bool:
    """Every rank must call. Returns False if the checkpoint is outdated; the simulation is then of no further use.

    One from before there were extra unknowns has none. Those of E's kind alone are small corrections at surfaces, and
    start from zero. Those of H's kind belong to split cells, wires and sheets, of which the stored fields know nothing.
    """
    facts = checkpoint.facts
    if simulation.plan.thin.films and facts.get("thin_models") != _THIN_MODELS:
        return False
    is_old = not any(map(checkpoint.holds, EXTRA_STREAMS))
    if not _restore_monitors(simulation, world, checkpoint, is_old):
        return False
    shares, stepper = _shares(simulation, file), simulation.solver.stepper
    if is_old:
        shares = {name: share for name, share in shares.items() if name not in EXTRA_STREAMS}
        is_split = stepper is not None and bool((stepper.directory.half_rows % len(Half) == Half.H).any())
        if world.most(is_split) or checkpoint.misfits(shares):
            return False
    checkpoint.fill(shares)
    if is_old and stepper:
        stepper.clear_closed()
    file.flush()
    simulation.solver.refresh_ghosts()
    simulation.watch.restore(Saved(*facts["watch"]))
    simulation.step, simulation.seconds, simulation.writers = facts["step"], facts["seconds"], facts["writers"]
    return True
