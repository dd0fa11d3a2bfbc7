"""Where each plane wave's total field ends, and where the far field's surface lies."""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.apertures import aperture_disc
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.errors import InputError
from parfdtd.geometry.solids import LOWER, UPPER, Scene
from parfdtd.model import Current, FarField, FarPulse, Model, PlaneWave, Receiver, Snapshot
from parfdtd.model.grid import ABSORBING
from parfdtd.model.incidence import guide_axis
from parfdtd.schema.units import pretty

_SLACK = 1e-3  # cells
_REACH = 2  # cells that interpolation reads to either side of a point


class Zones(NamedTuple):
    total: dict[int, Zone]  # by source
    far: Zone | None
    center: np.ndarray  # (3,): where waves on the grid are matched to those in free space
    margins: np.ndarray  # (axis, 2): cells that the zones need beyond the bounds


def _nodes(mesh: Mesh, corners: np.ndarray) -> np.ndarray:
    """(2, axis) positions as nodes from the lower bounds, with fractions. They are infinite beyond the bounds."""
    nodes = np.empty(corners.shape)
    for axis, line in enumerate(mesh.lines):
        along = line.snap(np.clip(corners[:, axis], line.nodes[0] - line.finest, line.nodes[-1] + line.finest))
        nodes[:, axis] = np.interp(along, line.inner, np.arange(len(line.inner)), -np.inf, np.inf)
    return nodes


def _hull(boxes: list[np.ndarray]) -> np.ndarray:
    """The whole nodes around (2, axis) boxes."""
    return np.array([np.floor(np.min(boxes, axis=0)[0] + _SLACK), np.ceil(np.max(boxes, axis=0)[1] - _SLACK)])


def _grow(box: np.ndarray, cells: int) -> np.ndarray:
    return box + np.array([[-cells], [cells]])


def watched(mesh: Mesh, monitor: Any) -> np.ndarray | None:
    """The (point, axis) positions at which a monitor should see the total field; for a region, its corners."""
    bounds = np.array([line.inner[[0, -1]] for line in mesh.lines]).T
    if isinstance(monitor, Receiver):
        return np.clip(aperture_disc(monitor, mesh)[0].corners(), *bounds)
    if hasattr(monitor, "position"):
        return np.array([monitor.position])
    if getattr(monitor, "positions", None) is not None:
        return monitor.positions
    if isinstance(monitor, Snapshot) or not hasattr(monitor, "min"):
        return None
    return np.clip([monitor.min or bounds[0], monitor.max or bounds[1]], *bounds)


class _Placer:
    def __init__(self, model: Model, mesh: Mesh, scene: Scene) -> None:
        self.model, self.mesh, self.scene = model, mesh, scene
        count = mesh.dimensions
        self.bounds = np.array([[0, len(line.inner) - 1] for line in mesh.lines], float).T
        self.absorbs = np.array([[face in ABSORBING for face in line.faces] for line in mesh.lines]).T
        self.open = np.array([[-np.inf], [np.inf]]).repeat(count, axis=1)
        solids = scene.solids[scene.scatters]
        self.corners = np.stack([solids[:, LOWER : LOWER + count], solids[:, UPPER : UPPER + count]], axis=1)
        self.solids = _nodes(mesh, self.corners.reshape(-1, count)).reshape(-1, 2, count)

    def around(self, points: np.ndarray) -> np.ndarray:
        return _grow(_hull([_nodes(self.mesh, np.array([points.min(axis=0), points.max(axis=0)]))]), _REACH)

    def objects(self) -> list[np.ndarray]:
        return [_grow(_hull(list(np.clip(self.solids, *self.bounds))), 1)] if len(self.solids) else []

    def refuse_beyond(self, box: np.ndarray, place: str, what: str, remedy: str) -> None:
        beyond = np.stack([self.solids[:, 0] < box[0] - _SLACK, self.solids[:, 1] > box[1] + _SLACK], axis=1)
        for solid, end, axis in np.argwhere(beyond)[:1]:
            owner = self.scene.owners[self.scene.scatters][solid]
            name = label("objects", owner, self.model.objects[owner].name)
            side = f"{('lower', 'upper')[end]} {AXES[axis]}"
            self.refuse(place, f"{name} reaches past the {side} side of {what}; {remedy}")

    def refuse(self, place: str, reason: str) -> NoReturn:
        raise InputError(f"{self.model.place(place)}: {reason}")

    def total(self, source: PlaneWave, place: str) -> np.ndarray:
        stays_open, guide = ~self.absorbs, guide_axis(self.model.boundary, self.mesh.dimensions)
        if guide is not None:
            stays_open[int(source.direction[guide] > 0), guide] = True
        if source.min and source.max:
            box = np.clip(np.round(_nodes(self.mesh, np.array([source.min, source.max]))), *self.bounds)
            opened = stays_open & (box == self.bounds)
            for axis, line in enumerate(self.mesh.lines):
                walled_in = axis == guide and (~self.absorbs & ~opened)[:, axis].any()
                if box[0, axis] >= box[1, axis] or walled_in or (line.periodic and opened[:, axis].sum() == 1):
                    need = "reach the walls" if box[0, axis] < box[1, axis] else "hold at least one cell"
                    self.refuse(place, f"along {AXES[axis]} the box from min to max must {need}; widen it")
            remedy = "the wave exists only within it, so widen min and max, or leave them out"
        else:
            points = [watched(self.mesh, monitor) for monitor in self.model.monitors]
            boxes = [*self.objects(), *(self.around(p) for p in points if p is not None)]
            if not boxes or any(isinstance(monitor, Snapshot) for monitor in self.model.monitors):
                middle = self.bounds[1] // 2
                boxes.append(_hull([_grow(self.bounds, -2), np.array([middle, middle + 1])]))
            box, opened = _hull(boxes), stays_open
            remedy = (
                "a plane wave must arrive through vacuum, and an endless object is possible only in 1D or at normal"
                " incidence between periodic, pec or pmc sides. Keep the object clear of that bound"
            )
        box = np.where(opened, self.open, box)
        self.refuse_beyond(box, place, "the plane wave's total-field box", remedy)
        return box

    def far(self, totals: list[np.ndarray], discs: list[np.ndarray], place: str) -> np.ndarray:
        currents = [self.around(np.array([s.position])) for s in self.model.sources if isinstance(s, Current)]
        limits = np.array([line.inner[[0, -1]] for line in self.mesh.lines]).T
        currents += [_grow(self.around(np.clip(corners, *limits)), 1) for corners in discs]
        box = np.where(self.absorbs, _grow(_hull([*self.objects(), *currents, *totals]), 1), self.open)
        self.refuse_beyond(
            box, place, "the grid", "a far field needs vacuum all around, so keep it clear of that bound"
        )
        return box

    def center(self, totals: list[np.ndarray], waves: list[PlaneWave]) -> np.ndarray:
        """The middle of the scatterers and their images, or the face that a wave between walls meets first."""
        limits = np.array([line.inner[[0, -1]] for line in self.mesh.lines]).T
        sources: Any = self.model.sources
        points: list[Any] = [[getattr(s, "position", None) or s.focus for s in sources if s.type != "plane_wave"]]
        points += [Zone(*box).corners(self.mesh) for box in totals]
        chosen = (
            self.corners if len(self.corners) else np.concatenate([np.reshape(p, (-1, len(limits.T))) for p in points])
        )
        chosen = np.clip(chosen.reshape(-1, len(limits.T)), *limits)
        ends = np.array([chosen.min(axis=0), chosen.max(axis=0)])
        center, guide = ends.mean(axis=0), guide_axis(self.model.boundary, self.mesh.dimensions)
        if guide is not None and waves and len(self.corners):
            center[guide] = ends[int(waves[0].direction[guide] < 0), guide]
        for end, axis in np.argwhere(~self.absorbs & self.absorbs[::-1]) if guide is None else ():
            center[axis] = limits[end, axis]
        return np.array([*center, 0, 0][:3])


def place_zones(model: Model, mesh: Mesh, scene: Scene, discs: list[np.ndarray], diagnostics: Diagnostics) -> Zones:
    """`discs` are the corners of antennas and beams."""
    placer = _Placer(model, mesh, scene)
    waves = {number: source for number, source in enumerate(model.sources) if isinstance(source, PlaneWave)}
    totals = {number: placer.total(source, f"sources[{number}]") for number, source in waves.items()}
    far_monitors = [number for number, monitor in enumerate(model.monitors) if isinstance(monitor, FarField | FarPulse)]
    far = [placer.far(list(totals.values()), discs, f"monitors[{number}]") for number in far_monitors[:1]]

    # The H outside a zone's side needs an ordinary cell.
    overhangs = [
        np.where(np.isfinite(box), (box - placer.bounds) * [[-1], [1]] + 1, 0) for box in [*totals.values(), *far]
    ]
    margins = (np.max([np.zeros_like(placer.bounds), *overhangs], axis=0) * placer.absorbs).astype(int).T
    zones = {number: Zone(*box) for number, box in totals.items()}
    for number, zone in zones.items():
        _remark(model, mesh, zone, label("sources", number, waves[number].name), diagnostics)
    return Zones(
        zones, Zone(*far[0]) if far else None, placer.center(list(totals.values()), list(waves.values())), margins
    )


def _remark(model: Model, mesh: Mesh, zone: Zone, name: str, diagnostics: Diagnostics) -> None:
    if any(isinstance(monitor, Snapshot) for monitor in model.monitors):
        sides = [
            f"{AXES[axis]} {'><'[end]} {pretty(value, 'm')}"
            for (axis, end), value in np.ndenumerate(zone.corners(mesh).T)
            if np.isfinite(value)
        ]
        diagnostics.notes.append(f"{name} lights {', '.join(sides)}; elsewhere snapshots show only the scattered field")
    for number, monitor in enumerate(model.monitors):
        points, who = watched(mesh, monitor), label("monitors", number, monitor.name)
        if points is not None and zone.crosses(mesh, points.T, 1).any():
            diagnostics.warnings.append(
                f"{who} is within a cell of the total-field box of {name}, where it mixes total and scattered fields;"
                " move one of them"
            )
        elif points is not None and not zone.holds(mesh, points.T, 0).all():
            diagnostics.notes.append(f"{who} records only the scattered field outside the total-field box of {name}")
