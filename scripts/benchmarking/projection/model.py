"""The time of a run, from what its slowest ranks take alone and what the network and the result file cost."""

import math
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import parfdtd
from benchmarking.drivers.filled import every_plane_updated
from benchmarking.projection.lone_rank import Step
from benchmarking.projection.network import Network
from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.monitors.catalogue import make_recorders
from parfdtd.monitors.recorder import Recorder


class Seconds(NamedTuple):
    """Of a whole run."""

    stepping: float
    messages: float
    receivers: float
    snapshots: float


class OneRank(NamedTuple):
    """Its pace where there are no seams."""

    rate: float  # plain cells a second, as the partitioner counts them
    summing: float  # seconds for each byte of snapshots
    writing: float  # likewise

    @classmethod
    def measured(cls, model: parfdtd.Model) -> "OneRank":
        """On the model's grid and snapshots, with no objects and only a dipole."""
        (source,) = model.sources
        dipole = parfdtd.Current(position=source.position, polarization=source.polarization, waveform=source.waveform)
        bare = with_only(model, parfdtd.Snapshot).replace(objects=[], sources=[dipole])
        with tempfile.TemporaryDirectory() as folder, every_plane_updated():
            outcome = parfdtd.simulate(bare, Path(folder, "bare.h5"))
            with outcome.open() as result:
                spent = {name: seconds.item() for name, seconds in result.timing.items()}
        plan = make_plan(bare)
        size = stored_bytes(make_recorders(plan))
        return cls(updates(plan) / spent["compute"], spent["monitors"] / size, spent["output"] / size)


def with_only(model: parfdtd.Model, kind: type) -> parfdtd.Model:
    return model.replace(monitors=[monitor for monitor in model.monitors if isinstance(monitor, kind)])


def updates(plan: Plan) -> float:
    return plan.clock.steps * plan.work.within(plan.partition(1).block(0))


def stored_bytes(recorders: Iterable[Recorder]) -> int:
    return sum(volume.nbytes for recorder in recorders for volume in recorder.volumes.values())


def _snapshots(plan: Plan, ranks: int, one_rank: OneRank) -> float:
    """Each waits for the rank that holds most of it, and is then written as slowly as by one rank."""
    blocks = [plan.partition(ranks).block(rank) for rank in range(ranks)]
    seconds = 0.0
    for recorder in make_recorders(plan):
        if size := stored_bytes([recorder]):
            held = [recorder.memory(block) for block in blocks]
            seconds += size * (one_rank.summing * max(held) / sum(held) + one_rank.writing)
    return seconds


def predicted(plan: Plan, ranks: int, steps: Iterable[Step], network: Network, one_rank: OneRank) -> Seconds:
    """`steps` are those of the ranks that may be the slowest.

    Ranks step together and then record together, so each phase lasts as long as it does on its own slowest rank. No
    message overlaps any work, and a collective takes a message for each level of a tree.
    """
    steps = list(steps)
    slowest = max(steps, key=lambda step: step.stepping + network.seconds(step.messages, step.sent_bytes))
    messages = slowest.messages + slowest.collectives * math.ceil(math.log2(ranks))
    return Seconds(
        stepping=plan.clock.steps * slowest.stepping,
        messages=plan.clock.steps * network.seconds(messages, slowest.sent_bytes),
        receivers=plan.clock.steps * max(step.recording for step in steps),
        snapshots=_snapshots(plan, ranks, one_rank),
    )
