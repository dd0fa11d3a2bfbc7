"""Which arrivals each monitor records, and how their errors combine in what it reports."""

import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.diagnostics.paths import Arrival, End, PathFinder, scattered_points
from parfdtd.discretize.sources.beams import DiscDrive
from parfdtd.discretize.sources.drive import Drive
from parfdtd.discretize.sources.replay import ReplayDrive
from parfdtd.geometry.solids import BACKGROUND
from parfdtd.model import (
    Absorption,
    Current,
    FarField,
    FarPulse,
    Flux,
    Model,
    PlaneWave,
    Port,
    Probe,
    Receiver,
    Reciprocal,
    Replay,
    Snapshot,
)
from parfdtd.model.monitors import AnyMonitor
from parfdtd.model.waveforms.samples import Samples
from parfdtd.schema.units import unit_vector

_MOST_SOURCES = 3
_MOST_PAIRS = 6  # of a source and a monitor
_POINTS_IN_A_REGION = 8
_FAR_DIRECTIONS = 3


class Rule(Enum):
    WORST = auto()  # each arrival is a pulse that can be told from the others
    MEAN = auto()  # they make one record, whose error is their RMS weighted by energy
    SPREAD = auto()  # they make a power, which feels only the differences between their phases


class Reception(NamedTuple):
    source: int
    monitor: int | None  # None stands for the whole grid, in a model with no monitors
    arrivals: list[Arrival]
    rule: Rule


class _Emitter(NamedTuple):
    number: int
    end: End
    time: float  # at which the pulse's peak leaves the end's point
    rise: float  # how long before its peak a pulse is strong enough to count


def _emitter(model: Model, number: int, drive: Drive, center: np.ndarray) -> _Emitter:
    source, count = model.sources[number], model.dimensions
    waveform = source.waveform
    time = drive.delay + waveform.delay
    rise = (waveform.delay - waveform.start) / 3  # a formula starts about three times as long before its peak
    if isinstance(waveform, Samples):
        time = drive.delay + waveform.shift + waveform.pulse.peak_time
        rise = 1 / waveform.top_frequency
    if isinstance(source, Current | Port):
        return _Emitter(number, End(np.array(source.position)), time, rise)
    if isinstance(source, Replay):
        assert isinstance(drive, ReplayDrive)
        onward = source.stored.sense * np.eye(count)[drive.plane.normal]
        return _Emitter(number, End(drive.plane.window.mean(axis=1), onward), time, rise)
    direction = np.round(unit_vector(source.direction)[:count], 12)
    if isinstance(source, PlaneWave):
        return _Emitter(number, End(center[:count], -direction, plane=True), time, rise)
    assert isinstance(drive, DiscDrive)
    start = drive.disc.center[:count]
    return _Emitter(number, End(start, direction), time, rise)


def _evenly(items: Sequence[int] | np.ndarray, most: int) -> np.ndarray:
    """The first, the last, and some between."""
    return np.asarray(items)[np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


class Listener:
    """It follows a few of the sources to a few of the monitors: in a large model, those that lie farthest apart."""

    def __init__(self, model: Model, finder: PathFinder, stop: float) -> None:
        self._finder, self._stop = finder, stop
        self._bounds = finder.media.bounds
        self._model = model.model_copy(update={"monitors": tuple(map(self._as_heard, model.monitors))})

    def _as_heard(self, monitor: AnyMonitor) -> AnyMonitor:
        """A recorded head listens as a probe in the middle of its plane does."""
        if not isinstance(monitor, Reciprocal):
            return monitor
        ends = np.transpose([along[[0, -1]] for along in monitor.stored.positions]) + (monitor.offset or 0)
        return Probe(name=monitor.name, position=np.clip(ends, *self._bounds).mean(axis=0))

    def receptions(self, drives: Sequence[Drive], center: np.ndarray) -> Iterator[Reception]:
        model, center = self._model, center[: self._model.dimensions]
        emitters = [_emitter(model, number, drive, center) for number, drive in enumerate(drives)]
        tops = [source.waveform.top_frequency for source in model.sources]
        by_band = np.lexsort(-np.array([[np.linalg.norm(own.end.point - center) for own in emitters], tops]))
        chosen = [emitters[number] for number in by_band[:_MOST_SOURCES]]
        for emitter in chosen:
            for number in self._monitors_for(emitter, _MOST_PAIRS // len(chosen)):
                monitor = None if number is None else model.monitors[number]
                for arrivals, rule in self._received(emitter, monitor, center):
                    if arrivals:
                        yield Reception(emitter.number, number, arrivals, rule)

    def _monitors_for(self, emitter: _Emitter, most: int) -> list[int | None]:
        """Of each kind, the farthest that the wave can reach, and then some nearer ones."""
        monitors = self._model.monitors
        reach = (self._stop - emitter.time + emitter.rise) / self._finder.media.slowness[BACKGROUND]
        distances = np.array([emitter.end.distance(self._corners(monitor)).max() for monitor in monitors])
        chosen: list[int | None] = []
        kinds = dict.fromkeys(monitor.type for monitor in monitors)
        for kind in kinds:
            own = np.array([number for number, monitor in enumerate(monitors) if monitor.type == kind])
            own = own[distances[own] <= reach] if (distances[own] <= reach).any() else own
            top = [max(getattr(monitors[number], "frequencies", [0])) for number in own]
            by_distance = own[np.argsort(-distances[own], kind="stable")]
            chosen += _evenly(by_distance, max(2, most // len(kinds))).tolist()
            chosen += [int(own[np.argmax(top)])] if max(top) > min(top) else []
        return list(dict.fromkeys(chosen)) or [None]

    def _corners(self, monitor: AnyMonitor | None) -> np.ndarray:
        """A monitor's points, or the two corners of its region."""
        if isinstance(monitor, Probe | Receiver):
            return np.clip([monitor.position], *self._bounds)
        if (positions := getattr(monitor, "positions", None)) is not None:
            return np.clip(positions, *self._bounds)
        corners = [
            getattr(monitor, key, None) or bound for key, bound in zip(("min", "max"), self._bounds, strict=True)
        ]
        return np.clip(corners, *self._bounds)

    def _targets(self, source: End, monitor: AnyMonitor | None, center: np.ndarray) -> list[End]:
        """The one that lies farthest from the source comes first."""
        if isinstance(monitor, FarField | FarPulse):
            return [End(center, direction, plane=True) for direction in _far_directions(monitor, source, len(center))]
        points = box = self._corners(monitor)
        if not isinstance(monitor, Probe | Receiver) and getattr(monitor, "positions", None) is None:
            points = box[0] + (box[1] - box[0]) * scattered_points(_POINTS_IN_A_REGION, len(center))
            if source.is_beam:  # a beam lights only its own axis
                points = np.clip(
                    source.point + np.outer((points - source.point) @ source.direction, source.direction), *box
                )
            if monitor is None or isinstance(monitor, Snapshot):  # it sees the wave until that leaves
                points = np.array([self._last_seen(source, point, box) for point in points])
        points = np.unique(points, axis=0)
        by_distance = np.argsort(-source.distance(points), kind="stable")
        return [End(point) for point in points[_evenly(by_distance, _POINTS_IN_A_REGION)]]

    def _last_seen(self, source: End, point: np.ndarray, box: np.ndarray) -> np.ndarray:
        onward = -source.direction if source.plane else point - source.point
        return point + self._finder.media.exit_distance(point, onward, box) * onward if onward.any() else point

    def _received(
        self, emitter: _Emitter, monitor: AnyMonitor | None, center: np.ndarray
    ) -> Iterator[tuple[list[Arrival], Rule]]:
        finder, source = self._finder, emitter.end
        is_picture = monitor is None or isinstance(monitor, Snapshot)
        allowed = min(self._stop, max(getattr(monitor, "times", None) or [math.inf])) - emitter.time
        latest = allowed + emitter.rise
        targets = self._targets(source, monitor, center)

        def in_time(arrivals: list[Arrival]) -> list[Arrival]:
            if is_picture:
                return [self._cut_short(arrival, allowed) for arrival in arrivals]
            return [arrival for arrival in arrivals if finder.delay(arrival.stretches) <= latest]

        def direct(target: End) -> list[Arrival]:
            both_far = source.plane and target.plane
            if both_far and source.direction @ target.direction > -0.5:  # only a forward wave goes straight
                return []
            return in_time(finder.direct(source, target))

        straight = [direct(target) for target in targets]
        if is_picture:
            yield [own[0] for own in straight], Rule.MEAN
        elif not isinstance(monitor, FarField | Flux | Absorption) and len(targets) > 1 and not targets[0].plane:
            yield [arrival for own in straight for arrival in own[:1]], Rule.MEAN

        is_power = isinstance(monitor, FarField | Flux | Absorption)
        followed = range(len(targets)) if targets[0].plane else [0 if len(targets) < 3 else len(targets) // 2]
        for number in followed:
            target, first = targets[number], straight[number]
            echoes = in_time(finder.echoes(source, target, math.inf if is_picture else latest))
            echoes = self._weakened(echoes, first, source)
            if isinstance(monitor, Flux):  # waves that cross it in opposite senses do not interfere
                yield first, Rule.SPREAD
                yield echoes, Rule.SPREAD
            elif hasattr(monitor, "frequencies"):
                yield first + echoes, Rule.SPREAD if is_power else Rule.MEAN
            elif is_picture:
                yield first[:1] + [echo for echo in echoes if finder.delay(echo.stretches) > 0], Rule.WORST
            else:
                yield first + echoes, Rule.WORST
            for arrival in first[:1] if not (source.plane and target.plane) else (first or echoes)[:1]:
                for repeats in finder.ringing(source, target, arrival, allowed):
                    yield repeats, Rule.SPREAD if is_power else Rule.MEAN

    def _cut_short(self, arrival: Arrival, allowed: float) -> Arrival:
        """To what it has travelled in the time allowed, taken as the same part of each stretch."""
        delay = self._finder.delay(arrival.stretches)
        if delay <= max(allowed, 0):
            return arrival
        return arrival._replace(stretches=arrival.stretches.times(max(allowed, 0) / delay))

    def _weakened(self, echoes: list[Arrival], first: list[Arrival], source: End) -> list[Arrival]:
        """By the spreading of a current's wave over their longer paths."""
        if source.aimed or not first:
            return echoes
        power = (self._model.dimensions - 1) / 2
        near = max(first[0].stretches.length.sum(), self._finder.media.mesh.lines[0].finest)
        return [echo._replace(spreading=(near / max(near, echo.stretches.length.sum())) ** power) for echo in echoes]


def _far_directions(monitor: FarField | FarPulse, source: End, dimensions: int) -> np.ndarray:
    """Those of a monitor that lie nearest to forward and to backward, and one between."""
    if isinstance(monitor, FarPulse):
        theta, phi = np.radians(monitor.directions).T
    else:
        theta, phi = (np.radians(angles).ravel() for angles in np.meshgrid(monitor.theta or [90], monitor.phi))
    directions = np.round([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], 12).T[
        :, :dimensions
    ]
    along = directions @ source.direction if source.aimed else directions[:, 0]
    return directions[_evenly(np.argsort(along, kind="stable"), _FAR_DIRECTIONS)]
