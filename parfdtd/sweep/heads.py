"""A scan's scene, parted into the head, which is solved once, and the sample, which is solved for each case.

A head is all that lies on one side of the sample's box. The one that sends has the sources. A receiver or a probe that
is not the one source's twin is run as a source too, with the objects on its own side.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import label
from parfdtd.discretize.grid.interpolation import CUBIC_REACH, interpolation_reach
from parfdtd.discretize.grid.scene_draft import CURVED_AT_BOUND
from parfdtd.discretize.plan import make_plan
from parfdtd.discretize.sources.measured import highest_carried
from parfdtd.discretize.sources.record_plane import FADED_FRAMES, gap_cells, matter_in, travel_time
from parfdtd.errors import InputError
from parfdtd.geometry.assembly import Catalogue
from parfdtd.geometry.solids import LOWER, UPPER
from parfdtd.model import (
    Antenna,
    Beam,
    Boundary,
    Current,
    Grid,
    Model,
    Probe,
    Receiver,
    Reciprocal,
    Record,
    Replay,
    Wire,
)
from parfdtd.model.consistency import named_materials
from parfdtd.model.grid import ABSORBING
from parfdtd.model.sources import AnySource
from parfdtd.monitors.reciprocal import RINGING_FRAMES
from parfdtd.monitors.records import frame_interval
from parfdtd.schema.units import pretty, unit_vector
from parfdtd.sweep.rewording import Rewording

BEFORE, WITHIN, BEHIND = -1, 0, 1  # the sample's box, along its normal
_SPARE_FRAMES = 2
_OF_A_CROP = frozenset({CURVED_AT_BOUND})  # every defect passes through the sides, where the head's field is faint


class Part(NamedTuple):
    """A model that stands for part of the user's."""

    model: Model
    rewording: Rewording


class Channel(NamedTuple):
    """One dataset of the result."""

    monitor: int
    dataset: str
    head: int  # that listens for it
    sign: float
    own: float  # what it takes of the sending head's own trace: 0 behind the sample, or across that head's polarization


def extents(model: Model) -> np.ndarray:
    """Of its objects, as (object, 2, axis)."""
    catalogue = Catalogue(model)
    count = model.dimensions
    found = np.zeros((len(model.objects), 2, count))
    for number, shape in enumerate(model.objects):
        solids = np.array([solid for solid, _ in catalogue.pieces(number)])
        if isinstance(shape, Wire) and not len(solids):
            points = np.array([shape.pose.place(point)[:count] for point in shape.path])
            found[number] = points.min(axis=0) - shape.radius, points.max(axis=0) + shape.radius
        else:
            found[number] = solids[:, LOWER : LOWER + count].min(axis=0), solids[:, UPPER : UPPER + count].max(axis=0)
    return found


def _places(kind: str, numbers: Sequence[int]) -> dict[str, str]:
    return {f"{kind}[{own}]": f"{kind}[{number}]" for own, number in enumerate(numbers)}


def _twin_sign(source: AnySource, other: Antenna | Current, dimensions: int) -> float:
    """1 or -1 if the two differ at most in their amplitude and in the sign of their polarization. Otherwise 0."""
    keys = ("type", "position", "waist", "diameter")
    if any(getattr(source, key, None) != getattr(other, key, None) for key in keys) or not source.strength(dimensions):
        return 0
    assert isinstance(source, Antenna | Current)
    directions = [unit_vector(getattr(own, "direction", (1,))) for own in (source, other)]
    if not np.allclose(directions[0], directions[1], rtol=0, atol=1e-12):
        return 0
    cosine = float(unit_vector(source.polarization) @ unit_vector(other.polarization))
    return round(cosine) if math.isclose(abs(cosine), 1) else 0


class Parting:
    """`first` is any one case of a model that has a scan."""

    def __init__(self, first: Model, place: str) -> None:
        assert first.scan
        self._first = first
        self._scan = first.scan
        self._place = place
        self._normal = AXES.index(first.scan.normal)
        if "periodic" in first.boundary.faces(self._normal):
            raise InputError(f"{place}: the faces along {first.scan.normal} are periodic; change them, or normal")
        self._sides = self._sides_of(first, extents(first))
        sources = {self._side_of("sources", number) for number in range(len(first.sources))}
        if len(sources) > 1:
            raise InputError(f"{place}: the sources lie on both sides of the sample; keep them to one")
        (self.lit_side,) = sources
        self._monitor_sides = [self._side_of("monitors", number) for number in range(len(first.monitors))]
        for number, side in enumerate(self._sides):
            if side not in (WITHIN, self.lit_side, *self._monitor_sides):
                raise InputError(
                    f"{place}: {label('objects', number, first.objects[number].name)} lies behind the sample's box,"
                    " where nothing listens, so its echo would be lost; widen the box to hold it, or remove it"
                )

        bare = self._model(first, np.flatnonzero(self._sides != WITHIN), sources=first.sources, monitors=())
        with Rewording(_places("objects", np.flatnonzero(self._sides != WITHIN).tolist())).applied():
            plan = make_plan(bare)
        self._lines = plan.mesh.lines
        # A beam leaves before its waveform's time, and the heads that listen for it must then go on for longer.
        self._lead = max(0.0, first.sources[0].waveform.start - min(drive.start for drive in plan.drives))
        self.start = float(plan.clock.time(0))
        self.stop = float(plan.clock.time(plan.clock.known_steps(plan.clock.steps)))
        self._every = frame_interval(plan.model.sources[0].waveform, highest_carried(plan.mesh, plan.clock.step))
        self._record = "record"
        while self._record in (monitor.name for monitor in first.monitors):
            self._record += "'"
        self._fields = bare.fields
        self.heads: list[Part] = []
        self.channels: list[Channel] = []
        self._add_heads()

    def _side_of(self, kind: str, number: int) -> int:
        part = getattr(self._first, kind)[number]
        if isinstance(part, Beam):
            return BEFORE if part.direction[self._normal] > 0 else BEHIND
        depth = part.position[self._normal]
        if self._scan.min[self._normal] <= depth <= self._scan.max[self._normal]:
            raise InputError(
                f"{self._place}: {label(kind, number, part.name)} lies level with the sample's box along"
                f" {self._scan.normal}; move the two apart, or change normal"
            )
        return BEFORE if depth < self._scan.min[self._normal] else BEHIND

    def _sides_of(self, case: Model, boxes: np.ndarray) -> np.ndarray:
        lower, upper = boxes[:, :, self._normal].T
        before = upper < self._scan.min[self._normal]
        return np.where(before, BEFORE, np.where(lower > self._scan.max[self._normal], BEHIND, WITHIN))

    def _model(self, case: Model, objects: Sequence[int] | np.ndarray, **keys: Any) -> Model:
        """With only these objects."""
        given = {key: getattr(case, key) for key in case.model_fields_set - {"scan", "sweep"}}
        return Model(**given | {"objects": [case.objects[number] for number in objects]} | keys)

    def _node(self, side: int, cells: int) -> float:
        """So many cells outside a face of the sample's box."""
        inner = self._lines[self._normal].inner
        if side == BEFORE:
            index = np.searchsorted(inner, self._scan.min[self._normal], "right") - 1 - cells
        else:
            index = np.searchsorted(inner, self._scan.max[self._normal]) + cells
        if not 0 <= index < len(inner):
            raise InputError(f"{self._place}: the head needs {cells} cells between it and the sample; move them apart")
        return float(inner[index])

    def _cropped(self, bounds: np.ndarray, **keys: Any) -> dict[str, Any]:
        """The grid and the boundary between other (axis, 2) bounds. A face that has moved absorbs."""
        first = self._first
        faces: dict[str, Any] = {}
        for axis, line in enumerate(self._lines):
            for end, face in enumerate(line.faces):
                faces[f"{AXES[axis]}_{('min', 'max')[end]}"] = face if bounds[axis, end] == line.inner[-end] else "pml"
        refine = [own for own in first.grid.refine if own.max > bounds[AXES.index(own.axis), 0]]
        refine = [own for own in refine if own.min < bounds[AXES.index(own.axis), 1]]
        grid: Grid = first.grid.replace(**dict(zip(AXES, bounds.tolist(), strict=False)), refine=refine, **keys)
        return {"grid": grid, "boundary": Boundary(**faces, pml_cells=first.boundary.pml_cells)}

    def _head(
        self, side: int, sources: Sequence[Any], monitors: Mapping[int, Probe | Receiver], places: dict[str, str]
    ) -> Part:
        first = self._first
        line = self._lines[self._normal]
        reach = interpolation_reach(line)
        bounds = np.array([own.inner[[0, -1]] for own in self._lines])
        bounds[self._normal, int(side == BEFORE)] = self._node(side, 0)
        corners = np.array([[-np.inf], [np.inf]]).repeat(first.dimensions, axis=1)
        corners[:, self._normal] = self._node(side, reach + 1)
        objects = np.flatnonzero(self._sides == side).tolist()
        spare = self._lead + (RINGING_FRAMES + FADED_FRAMES + 2 * _SPARE_FRAMES) * self._every
        places = places | _places("objects", objects) | _places("monitors", [*monitors])
        rewording = Rewording(places | {f"monitors[{len(monitors)}]": "scan"})
        with rewording.applied():
            model = self._model(
                first,
                objects,
                **self._cropped(bounds),
                time={"stop": self.stop + spare, "step": first.time.step, "courant": first.time.courant},
                sources=sources,
                monitors=[
                    *monitors.values(),
                    Record(name=self._record, min=corners[0], max=corners[1]),
                ],
            )
        return Part(model, rewording)

    def _excited(self, monitor: Any) -> tuple[Probe | Receiver | None, dict[str, float]]:
        """The part of a monitor that the head excites by itself, and each dataset's share in it.

        An anisotropic sample may add the other polarization.
        """
        if isinstance(monitor, Probe):
            names = [name for name in monitor.fields or self._first.fields if name in self._fields]
            return (monitor.replace(fields=names) if names else None), dict.fromkeys(names, 1.0)
        part = unit_vector(monitor.polarization) * [f"E{axis}" in self._fields for axis in AXES]
        if not (share := float(np.linalg.norm(part))):
            return None, {}
        return monitor.replace(polarization=part), {"signal": share}

    def _add_heads(self) -> None:
        first = self._first
        sides = self._monitor_sides
        lit = {
            number: self._excited(own) for number, own in enumerate(first.monitors) if sides[number] == self.lit_side
        }
        self.heads.append(self._head(self.lit_side, first.sources, {n: own for n, (own, _) in lit.items() if own}, {}))
        source, *others = first.sources
        for number, monitor in enumerate(first.monitors):
            shares = lit[number][1] if number in lit else {}
            for dataset, twin in self._twins(monitor).items():
                sign = 0.0 if others else _twin_sign(source, twin, first.dimensions)
                if not sign:
                    self.heads.append(self._head(sides[number], [twin], {}, {"sources[0]": f"monitors[{number}]"}))
                head = 0 if sign else len(self.heads) - 1
                self.channels.append(Channel(number, dataset, head, sign or 1, shares.get(dataset, 0.0)))

    def _twins(self, monitor: Any) -> dict[str, Antenna | Current]:
        """The source that is reciprocal to each of a monitor's datasets."""
        waveform = self._first.sources[0].waveform
        if isinstance(monitor, Receiver):
            keys = {key: getattr(monitor, key) for key in monitor.model_fields_set - {"type"}}
            return {"signal": Antenna(**keys, waveform=waveform)}
        assert isinstance(monitor, Probe)
        return {
            name: Current(position=monitor.position, polarization=np.eye(3)[AXES.index(name[1])], waveform=waveform)
            for name in monitor.fields or self._first.fields
        }

    def _is_walled(self, side: int) -> bool:
        return self._lines[self._normal].faces[int(side == BEHIND)] not in ABSORBING

    def _sample_bounds(self) -> np.ndarray:
        """On the head's nodes. Along the normal they take in the planes of each head, or else a wall."""
        bounds = np.zeros((len(self._lines), 2))
        for axis, line in enumerate(self._lines):
            lower = np.searchsorted(line.inner, line.snap(np.array(self._scan.min[axis])), "right") - 1
            upper = np.searchsorted(line.inner, line.snap(np.array(self._scan.max[axis])))
            bounds[axis] = line.inner[np.clip([lower, upper], 0, len(line.inner) - 1)]
            for end, face in enumerate(line.faces):
                if axis != self._normal and face not in ABSORBING and bounds[axis, end] != line.inner[-end]:
                    raise InputError(f"{self._place}: the box must reach the {face!r} face along {AXES[axis]}; use inf")
        line = self._lines[self._normal]
        for side in filter(self._is_walled, (BEFORE, BEHIND)):
            bounds[self._normal, int(side == BEHIND)] = line.inner[-int(side == BEHIND)]
        for side in {self.lit_side, *self._monitor_sides}:
            bounds[self._normal, int(side == BEHIND)] = self._node(
                side, 2 * interpolation_reach(line) + gap_cells(line) + 2
            )
        return bounds

    def _sample(self, case: Model, stop: float, **parts: Any) -> Part:
        """Of the objects that reach into its grid."""
        bounds = self._sample_bounds()
        boxes = extents(case)
        sides = self._sides_of(case, boxes)
        self._refuse_other_head(case, sides)
        meets = ((boxes[:, 1] >= bounds[:, 0]) & (boxes[:, 0] <= bounds[:, 1])).all(axis=1)
        objects = np.flatnonzero((sides == WITHIN) & meets).tolist()
        finer = {"spacing": self._scan.spacing} if self._scan.spacing else {}
        time = {"stop": stop, "step": None if finer else case.time.step, "courant": case.time.courant}
        places = {f"monitors[{own}]": f"monitors[{channel.monitor}]" for own, channel in enumerate(self.channels)}
        rewording = Rewording(places | _places("objects", objects) | {"sources[0]": "scan"}, _OF_A_CROP)
        with rewording.applied():
            model = self._model(
                case, objects, **self._cropped(bounds, **finer), time=time | {"decay": case.time.decay}, **parts
            )
        return Part(model, rewording)

    def _refuse_other_head(self, case: Model, sides: np.ndarray) -> None:
        first = self._first
        for number, (shape, before) in enumerate(zip(case.objects, first.objects, strict=True)):
            names = named_materials(shape).values()
            is_same = shape == before and sides[number] == self._sides[number]
            is_same = is_same and all(case.material(name) == first.material(name) for name in names)
            if not is_same and (sides[number], self._sides[number]) != (WITHIN, WITHIN):
                raise InputError(
                    f"{self._place}: {label('objects', number, shape.name)} is outside the sample's box, and so a"
                    " part of the head, but the sweep changes it; move it with the sources, or widen the box to hold it"
                )

    def sample(self, case: Model, results: Sequence[Path]) -> Part:
        """`results` are the heads'."""
        monitors = [
            Reciprocal(name=self.channel_name(channel), file=results[channel.head]) for channel in self.channels
        ]
        replay = Replay(file=results[0])
        stop = self.stop - min(map(travel_time, monitors)) + (RINGING_FRAMES + _SPARE_FRAMES) * self._every
        soonest = float(replay.stored.time[replay.stored.lit.start])
        if stop <= soonest:
            raise InputError(f"{self._place}: at {pretty(self.stop, 's')} no echo has come back yet; stop later")
        return self._sample(case, stop, sources=[replay], monitors=monitors)

    def stand_in(self, case: Model) -> Part:
        """A model with the sample's grid and objects, for a survey before any head is solved."""
        source = self._first.sources[0]
        position = self._sample_bounds().mean(axis=1)
        position[self._normal] = self._node(self.lit_side, interpolation_reach(self._lines[self._normal]) + 1)
        modes = {mode for own in self._first.sources for mode in own.modes}
        polarization = [0, "TE" in modes, "TM" in modes] if self._normal != 1 else ["TE" in modes, 0, "TM" in modes]
        current = Current(position=position, polarization=np.array(polarization, float), waveform=source.waveform)
        return self._sample(case, self.stop, sources=[current], monitors=[Probe(name="scan", position=position)])

    def refuse_protrusion(self, case: Model) -> None:
        """Of the sample into the cells that play back a head's record."""
        model, rewording = self.stand_in(case)
        boxes = extents(model)[:, :, self._normal]
        for side in {self.lit_side, *self._monitor_sides}:
            depth = self._node(side, interpolation_reach(self._lines[self._normal]) + 1)
            if not (side * (boxes - depth) >= -CUBIC_REACH * self._lines[self._normal].usual).any():
                continue
            with rewording.applied():
                plan = make_plan(model.replace(monitors=[]))
            depth -= side * CUBIC_REACH * float(plan.mesh.lines[self._normal].width_at(np.array([depth]))[0])
            if matter := matter_in(plan.scene, plan.mesh, self._normal, [depth, side * math.inf]):
                raise InputError(
                    f"{self._place}: {matter!r} stands out of the sample's box toward the head, past"
                    f" {self._scan.normal} = {pretty(depth, 'm')}; widen the box to hold all of the sample"
                )

    def channel_name(self, channel: Channel) -> str:
        name = self._first.monitors[channel.monitor].name
        return name if channel.dataset == "signal" else f"{name[:190]} {channel.dataset}"

    def air_gap(self, case: Model, side: int) -> tuple[float, float] | None:
        """Along the normal: from a side's record to the sample, and from that to the side's nearest object or wall."""
        boxes = extents(case)[:, :, self._normal]
        sides = self._sides_of(case, extents(case))
        facing = int(side == BEFORE)
        ends = self._lines[self._normal].inner[[0, -1]]
        of_head = np.append(boxes[sides == side, facing], [ends[1 - facing]] * self._is_walled(side))
        of_sample = np.append(boxes[sides == WITHIN, 1 - facing], [ends[facing]] * self._is_walled(-side))
        if not len(of_head) or not len(of_sample):
            return None
        head = (-side * of_head).max()
        sample = (-side * np.clip(of_sample, *self._sample_bounds()[self._normal])).min()
        plane = -side * self._node(side, interpolation_reach(self._lines[self._normal]) + 1)
        return float(sample - plane), float(sample - head)

    @property
    def sides(self) -> list[int]:
        """Of each channel."""
        return [self._monitor_sides[channel.monitor] for channel in self.channels]

    def cut_objects(self, case: Model) -> list[int]:
        """Those of the sample that end behind its box but within the grid, so that the echo of that end is lost."""
        boxes = extents(case)
        far = int(self.lit_side == BEFORE)
        depths = -self.lit_side * boxes[:, far, self._normal]
        face = -self.lit_side * self._sample_bounds()[self._normal, far]
        bound = -self.lit_side * self._lines[self._normal].inner[-far]
        return np.flatnonzero((self._sides_of(case, boxes) == WITHIN) & (depths >= face) & (depths < bound)).tolist()
