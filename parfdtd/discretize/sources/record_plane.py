"""One plane of a record within this grid, and the weights that bring its fields to the grid's places and steps."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parfdtd.components import Component, handedness
from parfdtd.constants import AXES, C0, ETA0
from parfdtd.discretize.grid import time_dispersion
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.interpolation import interpolation_reach, stencil
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Material, Model
from parfdtd.model.grid import ABSORBING, SNAP
from parfdtd.model.records import OfRecord
from parfdtd.readers.records import FAINT, StoredRecord
from parfdtd.schema.units import pretty

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Of the frames' rate: the highest frequency that is passed whole, and the highest that a record holds.
FLAT_BAND, FULL_BAND = 0.3, 0.4
FADED_FRAMES = 4  # over which a record that was cut short is brought to zero
_EARLY_FRAMES = 2  # that are kept before the first that is not faint
_TAPER = 0.1  # of the window's width, over which it falls to zero at each open side
_REACH = 4  # points of a record that an interpolation takes on each side
_MOST_STRIDE = 4  # cells. A sample's near field then has no detail that the points could miss
_NEGLIGIBLE_WEIGHT = 1e-6
_MIRRORED = {"pec": "pmc", "pmc": "pec"}


def gap_cells(line: Line) -> int:
    """Between a record's planes, so that what reads the one does not touch the currents on the other."""
    return 2 * interpolation_reach(line)


def stride_for(line: Line, pitch: float) -> int:
    """The cells between points at most `pitch` apart. Those points fall on any wall or periodic face."""
    most = int(np.clip(pitch / np.diff(line.inner).max() + SNAP, 1, _MOST_STRIDE))
    if set(line.faces) <= set(ABSORBING):
        return most
    return max(stride for stride in range(1, most + 1) if (len(line.inner) - 1) % stride == 0)


def spread_of(line: Line, position: float) -> float:
    """On Yee's grid a sheet of current radiates too much, by 1 / cos(ω times this). Above order 2 it does not."""
    return line.width_at(np.array([position])).item() / (2 * C0) if line.reach == 1 else 0.0


def matter_in(scene: Scene, mesh: Mesh, normal: int, span: Sequence[float]) -> str | None:
    """The name of a material other than vacuum between two planes, within the bounds."""
    box = np.array([line.inner[[0, -1]] for line in mesh.lines])
    box[normal] = np.clip(sorted(span), *box[normal])
    return next((scene.names[n] for n in materials_in(scene, box) if scene.materials[n] != Material()), None)


def trapezoids(positions: np.ndarray) -> np.ndarray:
    """The length that each position stands for. A lone one stands for 1."""
    if len(positions) == 1:
        return np.ones(1)
    gaps = np.diff(positions)
    return (np.append(gaps, 0) + np.append(0, gaps)) / 2


def kept_frames(record: StoredRecord) -> slice:
    return slice(max(0, record.lit.start - _EARLY_FRAMES), record.lit.stop)


def is_cut_short(record: StoredRecord) -> bool:
    return record.lit.stop == len(record.time)


def travel_time(part: OfRecord) -> float:
    """By which the head's field is late on the record, at the least."""
    waveform = part.waveform
    time = np.arange(waveform.start, waveform.end, part.stored.every / 2)
    sizes = abs(waveform(time))
    onset = time[np.argmax(sizes >= FAINT * sizes.max())]
    return float(part.stored.time[part.stored.lit.start] - part.stored.every - onset)


class Timing(NamedTuple):
    """Of a run's samples: the first is at the time `origin` less `lag` steps, and the others follow at a `stride`."""

    origin: float
    step: float
    warped: bool
    lag: float
    spread: float
    stride: int = 1

    @classmethod
    def of(cls, clock: Clock, origin: float, lag: float, spread: float, stride: int = 1) -> "Timing":
        return cls(origin, clock.step, clock.warped, lag, spread, stride)


def time_weights(record: StoredRecord, timing: Timing) -> "csr_array":
    """As (sample, kept frame). They interpolate within the record's band, and warp the time as a source's must be."""
    from scipy.sparse import csr_array

    times = (record.time[kept_frames(record)] - timing.origin) / timing.step
    spacing = record.every / timing.step
    flat, stopped = (2 * math.pi * share / spacing for share in (FLAT_BAND, 1 - FLAT_BAND))
    passed, highest = time_dispersion.PASSED, time_dispersion.STOPPED
    ringing = time_dispersion.RINGING * max(1, (highest - passed) / (stopped - flat))
    margin = math.ceil(ringing) + time_dispersion.overrun(times[-1])
    soonest = math.cos(min(highest, float(time_dispersion.leapfrog_frequency(stopped))) / 2) if timing.warped else 1
    firsts = np.floor(np.minimum(times, times * soonest)).astype(int) - margin
    period, frequencies = time_dispersion.harmonics(abs(times).max() * (1 - soonest) + 2 * margin + 2, highest)
    true = time_dispersion.true_frequency(frequencies) if timing.warped else frequencies
    gains = time_dispersion.smooth_step(true, flat, stopped) * time_dispersion.smooth_step(frequencies, passed, highest)
    gains *= spacing * np.cos(true * timing.spread / timing.step)
    fade = np.ones(len(times))
    if is_cut_short(record):
        fade = np.sin(np.pi / 2 * np.minimum(1, np.arange(len(times), 0, -1) / (FADED_FRAMES + 1))) ** 2

    rows, weights = [], []
    for time, first, share in zip(times, firsts, fade, strict=True):
        own = np.fft.irfft(gains * np.exp(1j * (frequencies * (first - timing.lag) - true * time)), period)
        steps = first + np.arange(period)
        kept = (abs(own) > _NEGLIGIBLE_WEIGHT) & (steps >= 0) & (steps % timing.stride == 0)
        rows.append(steps[kept] // timing.stride)
        weights.append(share * own[kept])
    columns = np.repeat(np.arange(len(times)), [len(own) for own in rows])
    samples = np.concatenate(rows)
    shape = samples.max(initial=0) + 1, len(times)
    return csr_array((np.concatenate(weights), (samples, columns)), shape)


class Patch(NamedTuple):
    """Places on a record's plane, in the record's own frame. It can be a cache's key."""

    record: StoredRecord
    sending: bool
    field: Component
    positions: tuple[tuple[float, ...], ...]  # along each axis; the normal's are not used
    window: tuple[tuple[float, float], ...]  # likewise

    @property
    def across(self) -> list[int]:
        return [axis for axis in range(len(self.positions)) if axis != self.record.normal]

    @property
    def size(self) -> int:
        return math.prod(len(self.positions[axis]) for axis in self.across)

    def taper(self, axis: int) -> np.ndarray:
        at = np.array(self.positions[axis])
        lower, upper = self.window[axis]
        taper = np.ones(len(at))
        for face, inward in zip(self.record.faces[axis], (at - lower, upper - at), strict=True):
            if face in ABSORBING:
                taper *= np.sin(np.pi / 2 * np.clip(inward / (_TAPER * (upper - lower)), 0, 1)) ** 2
        return taper

    def _weights(self, axis: int) -> tuple[slice, "csr_array"]:
        """The record's points that are read, and the (position, point) weights, with the taper."""
        from scipy.sparse import csr_array

        faces = self.record.faces[axis]
        if self.field.is_staggered(axis):  # the record has it on the nodes, with the parity of a staggered field
            faces = _MIRRORED.get(faces[0], faces[0]), _MIRRORED.get(faces[1], faces[1])
        lower, upper = ("pmc" if face in ABSORBING else face for face in faces)
        line = Line(self.record.positions[axis], (lower, upper), (0, 0), (0, 0), _REACH)
        along = stencil(line, np.array(self.positions[axis]), False)
        first, last = int(along.indices.min()), int(along.indices.max())
        rows = np.repeat(np.arange(len(along.indices)), 2 * _REACH)
        weights = along.wide * self.taper(axis)[:, None]
        shape = len(along.indices), last + 1 - first
        return slice(first, last + 1), csr_array((weights.ravel(), (rows, along.indices.ravel() - first)), shape)

    def read(self) -> "Frames":
        record = self.record
        plane = record.plane(self.sending)
        by_axis = {axis: self._weights(axis) for axis in self.across}
        box = [by_axis[axis][0] if axis in by_axis else slice(plane, plane + 1) for axis in range(len(self.positions))]
        values = record.values(self.field.name, kept_frames(record), box).squeeze(1 + record.normal)
        turn = record.sense * handedness(record.normal, self.field.axis)
        values *= turn * (ETA0 if self.field.is_magnetic else 1)
        return Frames(values, [weights.astype(values.dtype) for _, weights in by_axis.values()])


class Frames(NamedTuple):
    """A field's part of n × E, or of n × H times the impedance of free space, where n points away from the head."""

    values: np.ndarray  # (kept frame, each axis across), at the record's points
    weights: list["csr_array"]  # along each axis across

    def at(self, in_time: "csr_array") -> np.ndarray:
        """As (sample, position). Each value is summed in one order, whichever others are asked for with it."""
        flat = self.values.reshape(len(self.values), -1)
        values = (in_time.astype(flat.dtype) @ flat).reshape(-1, *self.values.shape[1:])
        for axis, weights in enumerate(self.weights, 1):
            turned = np.moveaxis(values, axis, 0)
            found = weights @ turned.reshape(len(turned), -1)
            values = np.moveaxis(found.reshape(len(found), *turned.shape[1:]), 0, axis)
        return values.reshape(in_time.shape[0], -1)


class RecordPlane:
    """Its `window` is the part that lies within the bounds, as (axis, 2). Along the normal both ends are the plane."""

    def __init__(self, model: Model, mesh: Mesh, part: OfRecord, sending: bool, place: str) -> None:
        self.record = record = part.stored
        self.normal = record.normal
        self.place = model.place(place)
        self._sending = sending
        self._offset = np.array(part.offset or [0.0] * mesh.dimensions)
        self.window = np.array([along[[0, -1]] for along in record.positions]) + self._offset[:, None]
        self.window[self.normal] = self.window[self.normal, record.plane(sending)]
        for axis, line in enumerate(mesh.lines):
            self.window[axis] = line.snap(self.window[axis])
            if axis == self.normal:
                self._check_depth(line)
            else:
                self._check_faces(axis, line)
                self.window[axis] = np.clip(self.window[axis], *line.inner[[0, -1]])
            if axis != self.normal and not np.ptp(self.window[axis]):
                raise InputError(f"{self.place}: along {AXES[axis]} its record lies outside the grid; change offset")
        self.fields = [Component[name] for name in record.fields if name in model.fields]

    @property
    def depth(self) -> float:
        """Where it lies along the normal."""
        return float(self.window[self.normal, 0])

    @property
    def whereabouts(self) -> str:
        return f"its plane at {AXES[self.normal]} = {pretty(self.depth, 'm')}"

    def _check_depth(self, line: Line) -> None:
        spare = interpolation_reach(line)
        inner = line.inner
        if len(inner) <= 2 * spare or not inner[spare - 1] <= self.depth <= inner[-spare]:
            raise InputError(
                f"{self.place}: {self.whereabouts} must lie {spare - 1} cells or more within the grid; widen the grid"
                " there, or change offset"
            )

    def _check_faces(self, axis: int, line: Line) -> None:
        for end, (theirs, ours) in enumerate(zip(self.record.faces[axis], line.faces, strict=True)):
            both_open = theirs in ABSORBING and ours in ABSORBING
            if not both_open and (theirs != ours or self.window[axis, end] != line.inner[-end]):
                where = "" if theirs in ABSORBING else f" at {pretty(self.window[axis, end], 'm')}"
                raise InputError(
                    f"{self.place}: the head was recorded with a {theirs!r} face at {AXES[axis]}_{('min', 'max')[end]}"
                    f"{where}; give this grid the same"
                )

    def patch(self, field: Component, positions: Sequence[np.ndarray]) -> Patch:
        """At all combinations of positions along the axes across."""
        own = tuple(tuple((along - shift).tolist()) for along, shift in zip(positions, self._offset, strict=True))
        window = tuple((lower, upper) for lower, upper in (self.window - self._offset[:, None]).tolist())
        return Patch(self.record, self._sending, field, own, window)

    def whole(self) -> Patch:
        """At all of the record's own points. It is the same for both planes."""
        patch = self.patch(Component.Ex, self.record.positions)
        window = tuple((0.0, 0.0) if axis == self.normal else ends for axis, ends in enumerate(patch.window))
        return patch._replace(sending=True, positions=tuple(map(tuple, self.record.positions)), window=window)
