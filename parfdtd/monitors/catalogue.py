"""Which recorder serves which monitor."""

from typing import Any

from parfdtd.discretize.plan import Plan
from parfdtd.model import Absorption, FarField, FarPulse, Flux, Phasor, Probe, Receiver, Snapshot
from parfdtd.monitors.absorption import AbsorptionRecorder
from parfdtd.monitors.flux import FluxRecorder
from parfdtd.monitors.ntff.frequency_domain import FarFieldRecorder
from parfdtd.monitors.ntff.time_domain import FarPulseRecorder
from parfdtd.monitors.phasors import phasor_recorder
from parfdtd.monitors.probes import ProbeRecorder
from parfdtd.monitors.receivers import ReceiverRecorder
from parfdtd.monitors.recorder import Recorder
from parfdtd.monitors.settling import SettlingRecorder
from parfdtd.monitors.snapshots import SnapshotRecorder

_RECORDERS: dict[type, Any] = {
    Snapshot: SnapshotRecorder,
    Receiver: ReceiverRecorder,
    Phasor: phasor_recorder,
    FarField: FarFieldRecorder,
    FarPulse: FarPulseRecorder,
    Flux: FluxRecorder,
    Absorption: AbsorptionRecorder,
}


def make_recorders(plan: Plan) -> list[Recorder]:
    monitors = plan.model.monitors
    probes = [monitor for monitor in monitors if isinstance(monitor, Probe)]
    recorders: list[Recorder] = [ProbeRecorder(plan, probes)] if probes else []
    for number, monitor in enumerate(monitors):
        if not isinstance(monitor, Probe):
            recorders.append(_RECORDERS[type(monitor)](plan, monitor, f"monitors[{number}]"))
    if frequencies := [f for monitor in monitors for f in getattr(monitor, "frequencies", ())]:
        recorders.append(SettlingRecorder(plan, min(frequencies)))
    return recorders
