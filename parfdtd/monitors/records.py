"""The record of a head: a snapshot of the tangential fields on two planes, as sparse as the pulse's band allows."""

from dataclasses import replace

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import AXES, C0, ETA0
from parfdtd.discretize.grid.interpolation import CUBIC_REACH
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.apertures import aperture_disc, medium_at
from parfdtd.discretize.sources.beams import DiscDrive
from parfdtd.discretize.sources.currents import CurrentDrive
from parfdtd.discretize.sources.drive import Drive
from parfdtd.discretize.sources.measured import highest_carried
from parfdtd.discretize.sources.record_plane import FLAT_BAND, FULL_BAND, gap_cells, matter_in, spread_of, stride_for
from parfdtd.discretize.sources.replay import ReplayDrive
from parfdtd.engine.ports import Tap
from parfdtd.errors import InputError
from parfdtd.geometry.solids import LOWER, UPPER
from parfdtd.model import Antenna, Current, Record, Snapshot
from parfdtd.model.grid import ABSORBING
from parfdtd.model.records import waveform_text
from parfdtd.model.waveforms.base import Waveform
from parfdtd.monitors.recorder import Memory, fields_of
from parfdtd.monitors.snapshots import SnapshotRecorder
from parfdtd.parallel.world import World
from parfdtd.readers.records import FAINT
from parfdtd.schema.units import pretty
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

_POINTS = 3  # in the shortest wavelength, and in the distance to the head, whose near field has details of that size
_TRIED_FREQUENCIES = 2000
_MOMENT_UNITS = {1: "A/m", 2: "A", 3: "A*m"}


def frame_interval(waveform: Waveform, highest: float) -> float:
    """For a grid that carries nothing above `highest`."""
    frequencies = np.linspace(0, min(waveform.band_limit, highest), _TRIED_FREQUENCIES)[1:]
    band = frequencies[waveform.richness(frequencies) > FAINT].max(initial=0)
    return 1 / max(band / FULL_BAND, waveform.top_frequency / FLAT_BAND)


def _depths(plan: Plan, number: int, drive: Drive, normal: int) -> list[float]:
    """Between which a source lies, along the normal."""
    if isinstance(drive, DiscDrive):
        return list(drive.disc.corners()[:, normal])
    if isinstance(drive, ReplayDrive):
        return list(drive.plane.window[normal])
    return [getattr(plan.model.sources[number], "position")[normal]]  # noqa: B009


class RecordRecorder(SnapshotRecorder):
    def __init__(self, plan: Plan, monitor: Record, place: str) -> None:
        self._normal = normal = next(axis for axis, low in enumerate(monitor.min) if low == monitor.max[axis])
        line = plan.mesh.lines[normal]
        named = plan.model.place(place)
        sources = [depth for number, drive in enumerate(plan.drives) for depth in _depths(plan, number, drive, normal)]
        self._sense = sense = 1 if monitor.min[normal] > sources[0] else -1
        far = int(abs(line.inner - monitor.min[normal]).argmin())
        near = far - sense * gap_cells(line)
        clear = float(line.inner[np.clip(near - sense * CUBIC_REACH, 0, len(line.inner) - 1)])
        needs = f"{named}: a record needs empty space from {AXES[normal]} = {pretty(clear, 'm')} on, away from the head"
        if min(sense * (clear - depth) for depth in sources) < 0 or not 0 <= near < len(line.inner):
            raise InputError(f"{needs}, and a source lies there; move the record further from it")
        if matter := matter_in(plan.scene, plan.mesh, normal, [clear, sense * np.inf]):
            raise InputError(f"{needs}, and {matter!r} lies there; move the record, and leave the sample out")
        if line.faces[sense > 0] not in ABSORBING:
            raise InputError(f"{needs}, and a {line.faces[sense > 0]!r} face lies there; make that face absorb")

        planes = sorted(line.inner[[near, far]])
        ends = plan.scene.solids[:, (UPPER if sense > 0 else LOWER) + normal]
        distances = sense * (line.inner[near] - np.append(sources, ends))
        pitch = min(C0 / plan.model.top_source_frequency, *distances[distances > 0]) / _POINTS
        corners = np.array([monitor.min, monitor.max])
        corners[:, normal] = planes
        strides = [stride_for(own, pitch) for own in plan.mesh.lines]
        strides[normal] = gap_cells(line)
        every = frame_interval(plan.model.sources[0].waveform, highest_carried(plan.mesh, plan.clock.step))
        fields = [field.name for field in fields_of(plan) if field.axis != normal]
        keys = {"every": every, "min": corners[0], "max": corners[1], "stride": strides, "fields": fields}
        if (plan.clock.known_steps(plan.clock.steps)) * plan.clock.step < every:
            raise InputError(f"{named}: the run is too short to record anything; run for longer")
        super().__init__(plan, Snapshot(name=monitor.name, **keys), place)
        self._spread = spread_of(line, line.inner[near])
        self._peaks = np.zeros(len(self._times))
        self._faces = [self._faces_along(axis, named) for axis in range(plan.mesh.dimensions)]

    def _faces_along(self, axis: int, named: str) -> tuple[str, str]:
        line = self.plan.mesh.lines[axis]
        positions = self._region.positions[axis]
        if axis != self._normal and len(positions) < 2:
            raise InputError(f"{named}: along {AXES[axis]} it holds no two points of the grid; widen it")
        for face, end in zip(line.faces, (0, -1), strict=True):
            if axis != self._normal and face not in ABSORBING and positions[end] != line.inner[end]:
                raise InputError(f"{named}: it must reach the {face!r} face along {AXES[axis]}; give it inf there")
        return line.faces

    def connect(self, world: World) -> list[Tap]:
        self._world = world
        return super().connect(world)

    def write(self, field: Component, first: int, frames: np.ndarray, start: tuple[int, ...], file: ResultFile) -> None:
        super().write(field, first, frames, start, file)
        sizes = abs(frames).max(axis=tuple(range(1, frames.ndim)), initial=0).astype(float)
        peaks = self._peaks[first : first + len(frames)]
        np.maximum(peaks, self._world.maximum(sizes) * (ETA0 if field.is_magnetic else 1), out=peaks)

    def save(self) -> Memory:
        return super().save()._replace(root={"peaks": self._peaks[: self.lengths[self._name]]})

    def restore(self, memory: Memory) -> None:
        super().restore(memory)
        for peaks in memory.root.values():
            self._peaks[: len(peaks)] = peaks

    def _moment(self, time: np.ndarray) -> np.ndarray | None:
        """The reaction of any field with the one source, over the signal that a receiver in its place would give."""
        plan = self.plan
        source, drive = plan.model.sources[0], plan.drives[0]
        if len(plan.drives) > 1 or not isinstance(source, Current | Antenna):
            return None
        strength = source.strength(plan.mesh.dimensions)
        if isinstance(source, Current):
            return strength * source.waveform(time) / 2**drive.walls if isinstance(drive, CurrentDrive) else None
        assert isinstance(drive, DiscDrive)
        disc, core, taper = aperture_disc(source, plan.mesh)
        crossings = disc.crossings(Component.electric(int(np.argmax(np.abs(source.polarization)))))
        area = float(crossings.areas @ taper(crossings.radii))
        return -2 * strength * area / medium_at(plan.model, plan.scene, disc, core, "").impedance * drive.waveform(time)

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        group = super().finish(last_step, file)[self._name]
        time = group.arrays["time"].values
        arrays = group.arrays | {"peak": Array(self._peaks[: len(time)], ("time",), "V/m")}
        if (moment := self._moment(time)) is not None:
            arrays["moment"] = Array(moment, ("time",), _MOMENT_UNITS[self.plan.mesh.dimensions])
        attributes = {
            "type": "record",
            "normal": AXES[self._normal],
            "sense": self._sense,
            "faces": [face for faces in self._faces for face in faces],
            "waveform": waveform_text(self.plan.model.sources[0].waveform),
            "spread": self._spread,
        }
        return {self._name: replace(group, arrays=arrays, attributes=attributes)}
