"""What a checkpoint holds of a simulation, and whether one may be resumed."""

from typing import Any

from parfdtd.discretize.plan import Plan
from parfdtd.engine.state import tapped
from parfdtd.errors import InputError
from parfdtd.model.units import pretty
from parfdtd.monitors.recorder import Memory
from parfdtd.run.identity import Identity
from parfdtd.run.stepping import Simulation
from parfdtd.storage.checkpoint import Checkpoints
from parfdtd.storage.pieces import Share
from parfdtd.storage.writer import ResultFile

_FREE_TO_CHANGE = ("time.stop", "time.steps", "time.decay")


def _shares(simulation: Simulation, file: ResultFile) -> dict[str, Share]:
    block, (i, j, _) = simulation.solver.block, simulation.plan.order
    streams, frames = simulation.solver.streams(), {}
    for n, (recorder, taps) in enumerate(zip(simulation.recorders, simulation.taps, strict=True)):
        for m, (tap, values) in enumerate(recorder.tapped()):
            streams[f"monitor_{n}_{m}"] = tapped(taps[tap], values, i, block.shape[i])
        for monitor, dataset in recorder.volumes if recorder.lengths else ():
            frames[f"frames_{n}_{dataset}"] = file.leading_part(monitor, dataset, recorder.lengths[monitor])
    return {name: Share(block.start[i], block.start[j], *stream) for name, stream in streams.items()} | frames


def save(
    simulation: Simulation, file: ResultFile, checkpoints: Checkpoints, identity: Identity | None, replaces: bool
) -> None:
    """Every rank must call. `identity` is rank 0's. `replaces` says whether the run may replace a complete result."""
    memories = [recorder.save() for recorder in simulation.recorders]
    facts = {
        "model": identity and identity.values,
        "step": simulation.step,
        "steps": simulation.plan.clock.steps,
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


def refuse_if_changed(
    facts: dict[str, Any], identity: Identity, plan: Plan, ending: int, checkpoints: Checkpoints
) -> None:
    again = "start again with --overwrite in place of --resume"
    if changes := identity.changes_since(facts["model"], _FREE_TO_CHANGE):
        raise InputError(
            f"The model has changed since {checkpoints.path} was taken: {changes}. Change it back, or {again}."
        )
    step, clock = facts["step"], plan.clock
    if clock.steps != facts["steps"] and step > min(ending, facts["ending"]):
        at, end = (pretty(float(clock.time(n)), "s") for n in (step, facts["steps"]))
        why = "too near the new end" if step > ending else f"when its monitors had begun to close for an end at {end}"
        raise InputError(
            f"{plan.model.place('time')}: {checkpoints.path} was taken at {at}, {why}."
            f" Resume to the same end, or {again}."
        )


def restore(simulation: Simulation, file: ResultFile, checkpoints: Checkpoints, facts: dict[str, Any]) -> None:
    """Every rank must call."""
    arrays = checkpoints.verify()
    for n, (recorder, shared) in enumerate(zip(simulation.recorders, facts["monitors"], strict=True)):
        own = {name.removeprefix(f"{n}_"): values for name, values in arrays.items() if name.startswith(f"{n}_")}
        recorder.restore(Memory(shared, own))
    checkpoints.fill(_shares(simulation, file))
    file.flush()
    simulation.solver.refresh_ghosts()
    simulation.watch.restore(facts["watch"])
    simulation.step, simulation.seconds, simulation.writers = facts["step"], facts["seconds"], facts["writers"]
