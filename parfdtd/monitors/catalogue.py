"""Which recorder serves which monitor."""

from typing import assert_never

from parfdtd.discretize.plan import Plan
from parfdtd.model import (
    Absorption,
    FarField,
    FarPulse,
    Flux,
    Monostatic,
    Phasor,
    Port,
    Probe,
    Receiver,
    Reciprocal,
    Record,
    Snapshot,
)
from parfdtd.model.records import OfRecord
from parfdtd.monitors.absorption import AbsorptionRecorder
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.flux import FluxRecorder
from parfdtd.monitors.ntff.frequency_domain import FarFieldRecorder
from parfdtd.monitors.ntff.layered import LayeredFarFieldRecorder
from parfdtd.monitors.ntff.time_domain import FarPulseRecorder
from parfdtd.monitors.phasors import PointPhasors, RegionPhasors
from parfdtd.monitors.ports import PortRecorder
from parfdtd.monitors.probes import ProbeRecorder
from parfdtd.monitors.receivers import ReceiverRecorder
from parfdtd.monitors.reciprocal import ReciprocalRecorder
from parfdtd.monitors.record_window import WindowCheck
from parfdtd.monitors.recorder import Recorder
from parfdtd.monitors.records import RecordRecorder
from parfdtd.monitors.settling import SettlingRecorder
from parfdtd.monitors.snapshots import SnapshotRecorder


def _recorder(
    plan: Plan,
    monitor: Snapshot | Receiver | Record | Reciprocal | Phasor | FarField | FarPulse | Flux | Absorption,
    place: str,
) -> Recorder:
    match monitor:
        case Snapshot():
            return SnapshotRecorder(plan, monitor, place)
        case Receiver():
            return ReceiverRecorder(plan, monitor, place)
        case Record():
            return RecordRecorder(plan, monitor, place)
        case Reciprocal():
            return ReciprocalRecorder(plan, monitor, place)
        case Phasor():
            return (RegionPhasors if monitor.positions is None else PointPhasors)(plan, monitor, place)
        case FarField():
            return (LayeredFarFieldRecorder if plan.zones.background else FarFieldRecorder)(plan, monitor, place)
        case FarPulse():
            return FarPulseRecorder(plan, monitor)
        case Flux():
            return FluxRecorder(plan, monitor, place)
        case Absorption():
            return AbsorptionRecorder(plan, monitor, place)
        case _:
            assert_never(monitor)


def make_recorders(plan: Plan) -> list[Recorder]:
    """Checkpoints know them by their places in this list."""
    monitors = plan.model.monitors
    probes = [monitor for monitor in monitors if isinstance(monitor, Probe)]
    recorders: list[Recorder] = [ProbeRecorder(plan, probes)] if probes else []
    for number, monitor in enumerate(monitors):
        assert not isinstance(monitor, Monostatic)  # each of its runs has a far field in its place
        if not isinstance(monitor, Probe):
            recorders.append(_recorder(plan, monitor, f"monitors[{number}]"))
    sources = enumerate(plan.model.sources)
    recorders += [PortRecorder(plan, source, number) for number, source in sources if isinstance(source, Port)]
    if spectral := [recorder for recorder in recorders if isinstance(recorder, SpectralRecorder)]:
        recorders.append(SettlingRecorder(plan, min(recorder.frequencies.min() for recorder in spectral)))
    parts = {
        f"{kind}[{n}]": part for kind in ("sources", "monitors") for n, part in enumerate(getattr(plan.model, kind))
    }
    if played := {place: part for place, part in parts.items() if isinstance(part, OfRecord)}:
        recorders.append(WindowCheck(plan, played))
    return recorders
