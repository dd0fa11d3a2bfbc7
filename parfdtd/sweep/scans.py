"""A scan that solves its head once: the cases are runs of the sample alone, joined as if each were the whole scene."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parfdtd.constants import C0
from parfdtd.diagnostics import Caveat, label
from parfdtd.model import Model, Reciprocal
from parfdtd.model.cases import Cases
from parfdtd.schema.units import pretty
from parfdtd.storage.caveats import stored_warnings
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.hdf5 import open_to_read
from parfdtd.storage.reader import stored_attributes
from parfdtd.storage.writer import ResultFile
from parfdtd.sweep.heads import Channel, Parting
from parfdtd.sweep.joining import Case, Family, Joined, axis_arrays
from parfdtd.sweep.rewording import Rewording

_ROUNDING = 1e-9
_ONSET = 0.01  # of a pulse's peak


class ScanCases(Family):
    def __init__(self, model: Model) -> None:
        self.model = model
        self.cases = Cases(model)
        self.shape = self.cases.shape
        self.parting = Parting(self.cases[self._corners[0]], model.place("scan"))
        for corner in self._corners:  # so that this, and a sweep of the head, are refused before any run
            self.parting.refuse_protrusion(self.cases[corner])
        self.results: list[Path] = []  # of the heads
        self._rewordings: dict[Case, Rewording] = {}

    @property
    def _corners(self) -> list[Case]:
        """The first case, and the last along each axis."""
        first = (0,) * len(self.shape)
        return [first, *((*first[:axis], size - 1, *first[axis + 1 :]) for axis, size in enumerate(self.shape))]

    def label(self, case: Sequence[int]) -> str:
        return self.cases.label(case) or "the sample"

    def preliminaries(self, stem: Path) -> list[tuple[Model, Rewording, Path]]:
        self.results = [stem.with_name(f"{stem.name}-{n}.h5").absolute() for n in range(len(self.parting.heads))]
        return [(*head, path) for head, path in zip(self.parting.heads, self.results, strict=True)]

    def __getitem__(self, case: Sequence[int]) -> Model:
        model, self._rewordings[tuple(case)] = self.parting.sample(self.cases[case], self.results)
        return model

    def rewording(self, case: Sequence[int]) -> Rewording:
        if tuple(case) not in self._rewordings:
            self[case]
        return self._rewordings[tuple(case)]

    def typical(self) -> Model:
        return self.parting.stand_in(self.cases[self._corners[0]]).model

    def crop_warnings(self) -> list[Caveat]:
        return [
            Caveat(
                "sample cut off",
                f"objects[{number}]",
                f"{label('objects', number, self.model.objects[number].name)} ends at or behind the back of the scan's"
                " box, and is taken to go on for ever; for the echo of that end, deepen the box",
            )
            for number in sorted({n for corner in self._corners for n in self.parting.cut_objects(self.cases[corner])})
        ]

    def second_round_trip(self) -> float:
        """When an echo that has gone from the sample to a head's objects and back can first be heard."""
        parting = self.parting
        waveform = self.model.sources[0].waveform
        time = np.linspace(waveform.start, waveform.end, 4001)
        sizes = abs(waveform(time))
        peak = time[sizes.argmax()]
        rise = peak - time[np.argmax(sizes >= _ONSET * sizes.max())]
        records = [Reciprocal(name="head", file=path).stored for path in self.results]
        arrivals = [float(record.time[record.peak.argmax()]) for record in records]
        soonest = math.inf
        for corner in self._corners:
            case = self.cases[corner]
            for channel, side in zip(parting.channels, parting.sides, strict=True):
                for bounced in {side, parting.lit_side}:
                    if gaps := parting.air_gap(case, bounced):
                        first_echo = arrivals[0] + arrivals[channel.head] - peak + 2 * gaps[0] / C0
                        soonest = min(soonest, first_echo + 2 * gaps[1] / C0 - rise)
        return soonest

    def joiner(self, paths: Mapping[Case, Path]) -> Joined:
        return ScanJoiner(self, paths)


class ScanJoiner:
    """Each trace is what the sending head gives by itself, and what comes from the sample."""

    def __init__(self, scan: ScanCases, paths: Mapping[Case, Path]) -> None:
        self._scan, self._paths = scan, paths
        parting = scan.parting
        axes = scan.cases.axes
        heads = [stored_attributes(path) for path in scan.results]
        if not all(heads):
            raise FileNotFoundError(scan.results[0])  # another share has joined the cases
        self.attributes = {
            case: scan.rewording(case).attributes(stored_attributes(path)) for case, path in paths.items()
        }
        self.warnings = scan.crop_warnings()
        for head, stored in zip(parting.heads, heads, strict=True):
            self.warnings += [
                own for own in head.rewording.warnings(stored_warnings(stored)) if own not in self.warnings
            ]
        self.facts: dict[str, Any] = {"head_seconds": math.fsum(stored["solve_seconds"] for stored in heads)}
        if axes:
            self.facts["sweep"] = [axis.name for axis in axes]
        if math.isfinite(repeats := scan.second_round_trip()):
            self.facts["second_round_trip"] = repeats
        if repeats < parting.stop:
            text = (
                f"from {pretty(float(f'{repeats:.3g}'), 's')} on, the traces lack the echoes that go back and"
                " forth between the head's objects or walls and the sample; stop by then, or remove [scan] to have them"
            )
            self.warnings.append(Caveat("second round trip", "scan", text))

        step = heads[0]["time_step"]
        first = round(scan.parting.start / step)
        self._time = step * np.arange(first + 1, round(parting.stop / step) + 1)
        self.groups = {}
        self.volumes = {}
        for channel in parting.channels:
            monitor = scan.model.monitors[channel.monitor]
            arrays = axis_arrays(axes) | {"time": Array(self._time, ("time",), "s")}
            self.groups[monitor.name] = Group(arrays, {"type": monitor.type, "position": getattr(monitor, "position")})  # noqa: B009
            dims = (*(axis.name for axis in axes), "time")
            self.volumes[monitor.name, channel.dataset] = Volume((*scan.shape, len(self._time)), float, dims, "V/m")

    def _trace(self, path: Path, monitor: str, dataset: str) -> np.ndarray:
        """At the result's times. It is zero before its own start, and NaN after its end."""
        from scipy.ndimage import map_coordinates

        with open_to_read(path) as file:
            time, values = (file["monitors"][monitor][name][...] for name in ("time", dataset))
        trace = map_coordinates(values.astype(float), [(self._time - time[0]) / np.diff(time).mean()], mode="nearest")
        slack = _ROUNDING * np.ptp(time)
        return np.where(self._time < time[0] - slack, 0, np.where(self._time > time[-1] + slack, np.nan, trace))

    def _own(self, channel: Channel) -> np.ndarray | float:
        name = self._scan.model.monitors[channel.monitor].name
        return channel.own * self._trace(self._scan.results[0], name, channel.dataset) if channel.own else 0.0

    def write(self, result: ResultFile) -> None:
        scan = self._scan
        for channel in scan.parting.channels:
            own = self._own(channel)
            for case in np.ndindex(*scan.shape):
                trace = np.full(len(self._time), np.nan)
                if case in self._paths:
                    trace = own + channel.sign * self._trace(
                        self._paths[case], scan.parting.channel_name(channel), "signal"
                    )
                name = scan.model.monitors[channel.monitor].name
                result.write(name, channel.dataset, (*case, 0), trace[(None,) * len(case)])
