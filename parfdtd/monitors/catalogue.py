"""Which recorder serves which monitor."""

from typing import Any

from parfdtd.discretize.plan import Plan
from parfdtd.model import Probe, Snapshot
from parfdtd.monitors.probes import ProbeRecorder
from parfdtd.monitors.recorder import Recorder
from parfdtd.monitors.snapshots import SnapshotRecorder

_RECORDERS: dict[type, Any] = {Snapshot: SnapshotRecorder}


def make_recorders(plan: Plan) -> list[Recorder]:
    monitors = plan.model.monitors
    probes = [monitor for monitor in monitors if isinstance(monitor, Probe)]
    recorders: list[Recorder] = [ProbeRecorder(plan, probes)] if probes else []
    for number, monitor in enumerate(monitors):
        if not isinstance(monitor, Probe):
            recorders.append(_RECORDERS[type(monitor)](plan, monitor, plan.model.place(f"monitors[{number}]")))
    return recorders
