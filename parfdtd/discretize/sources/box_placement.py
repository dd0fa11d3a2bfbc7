"""Where each plane wave's TF/SF box lies, and the NTFF surface around them.

A box here is (2, axis): its lower and upper nodes, counted from the model's lower bounds. An infinite side is open.
With differences of reach M, the NTFF surface lies M cells outside the TF/SF boxes, and the CPML M cells outside both.
"""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.apertures import aperture_disc
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.discretize.sources.layered.background import Background, Cut, find_background, with_cuts
from parfdtd.errors import InputError
from parfdtd.geometry.solids import LOWER, UPPER, Scene
from parfdtd.model import Beam, Current, FarField, FarPulse, Flux, Model, PlaneWave, Port, Receiver, Replay, Snapshot
from parfdtd.model.anisotropy import Anisotropic
from parfdtd.model.grid import ABSORBING
from parfdtd.model.incidence import guide_axis, vectors
from parfdtd.model.monitors import Monitor
from parfdtd.schema.units import pretty

# Cells around an object in which the grid's medium is not vacuum.
_SUBPIXEL_REACH = 1
_BAND_LIMITED_REACH = 5  # at orders 4 and 8: the sinc's three, and two over which the tensor's couplings spread
_COLUMN_REACH = 1  # more among layers, so that the cells in a box's corner are theirs alone
_THIN_MODEL_REACH = 2  # more again, over which an object or a crack may change their thin models and cut cells
_SNAPSHOT_BORDER = 2  # cells between a box that lights a whole snapshot and the bounds
_SLACK = 1e-3  # cells
_OUTWARD = np.array([[-1], [1]])
_OPEN = np.inf * _OUTWARD
_THROUGH_VACUUM = (
    "in 1D, or between periodic, pec or pmc sides, a plane wave must arrive through vacuum. Keep the object clear of"
    " that bound"
)
_ONLY_LAYERS = (
    "only flat, parallel layers may be endless: boxes, sheets and coatings that reach the bounds along all axes but"
    " one. Keep the object clear of that bound; a gap, a rough patch or a pipe may be an object within such layers"
)


class Zones(NamedTuple):
    total: dict[int, Zone]  # the TF/SF boxes, by source
    far: Zone | None  # the NTFF surface
    center: np.ndarray  # (3,): where waves on the grid are matched to those in free space
    margins: np.ndarray  # (axis, 2): cells that the boxes need beyond the bounds, before the CPML
    scatterers: np.ndarray  # (point, axis): the corners of their boxes
    background: Background | None = None  # the endless layers, if a plane wave or a far field needs them


def object_gap(mesh: Mesh, background: Background | None) -> int:
    """The cells around an object in which the grid's medium may not be the background's."""
    gap = _SUBPIXEL_REACH if mesh.reach == 1 else _BAND_LIMITED_REACH
    return gap + _COLUMN_REACH + _THIN_MODEL_REACH * background.has_thin_models if background else gap


def _limits(mesh: Mesh) -> np.ndarray:
    """The model's bounds, as (2, axis) positions."""
    return np.array([line.inner[[0, -1]] for line in mesh.lines]).T


def _nodes(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """(point, axis) positions as nodes from the lower bounds, with fractions. They are infinite beyond the bounds."""
    nodes = np.empty(points.shape)
    for axis, line in enumerate(mesh.lines):
        along = line.snap(np.clip(points[:, axis], line.nodes[0] - line.finest, line.nodes[-1] + line.finest))
        nodes[:, axis] = np.interp(along, line.inner, np.arange(len(line.inner)), -np.inf, np.inf)
    return nodes


def _hull(boxes: Sequence[np.ndarray]) -> np.ndarray:
    """The whole nodes around boxes."""
    return np.array([np.floor(np.min(boxes, axis=0)[0] + _SLACK), np.ceil(np.max(boxes, axis=0)[1] - _SLACK)])


def _grow(box: np.ndarray, cells: int) -> np.ndarray:
    return box + cells * _OUTWARD


def _watched_boxes(mesh: Mesh, monitor: Monitor) -> np.ndarray | None:
    """Where a monitor should see the total field, as (n, 2, axis) corners. Those of a point are the same."""
    limits = _limits(mesh)
    if isinstance(monitor, Receiver):
        return np.clip(aperture_disc(monitor, mesh).disc.corners(), *limits)[None]
    points = [monitor.position] if hasattr(monitor, "position") else getattr(monitor, "positions", None)
    if points is not None:
        return np.stack([points, points], axis=1)
    if isinstance(monitor, Snapshot) or not (hasattr(monitor, "min") and hasattr(monitor, "max")):
        return None
    return np.clip([monitor.min or limits[0], monitor.max or limits[1]], *limits)[None]


def watched(mesh: Mesh, monitor: Monitor) -> np.ndarray | None:
    """The (point, axis) positions at which a monitor should see the total field; for a region, its corners."""
    boxes = _watched_boxes(mesh, monitor)
    return None if boxes is None else boxes.reshape(-1, mesh.dimensions)


def _sides(mesh: Mesh, box: np.ndarray) -> str:
    corners = Zone(*box).corners(mesh)
    return ", ".join(
        f"{AXES[axis]} {'><'[end]} {pretty(position, 'm')}"
        for (axis, end), position in np.ndenumerate(corners.T)
        if np.isfinite(position)
    )


class _Placer:
    def __init__(
        self, model: Model, mesh: Mesh, scene: Scene, background: Background | None, diagnostics: Diagnostics
    ) -> None:
        self._background = background
        self._model = model
        self._mesh = mesh
        self._diagnostics = diagnostics
        count = mesh.dimensions
        self._bounds = np.array([[0, len(line.inner) - 1] for line in mesh.lines], float).T
        self._absorbs = np.array([[face in ABSORBING for face in line.faces] for line in mesh.lines]).T
        self._periodic = np.array([line.periodic for line in mesh.lines])
        self._guide = guide_axis(model.boundary, count)
        self._medium_reach = object_gap(mesh, background)
        self._has_snapshots = any(isinstance(monitor, Snapshot) for monitor in model.monitors)

        scatters = ~background.is_layer if background else scene.scatters  # in layers, vacuum scatters too
        solids = scene.solids[scatters]
        self._owners = scene.owners[scatters]
        self._corners = np.stack([solids[:, LOWER : LOWER + count], solids[:, UPPER : UPPER + count]], axis=1)
        self._solids = _nodes(mesh, self._corners.reshape(-1, count)).reshape(-1, 2, count)

    @property
    def scatterers(self) -> np.ndarray:
        return self._corners.reshape(-1, self._mesh.dimensions)

    def _around(self, points: np.ndarray) -> np.ndarray:
        """The box of all the cells that a monitor reads, or a source drives, at (point, axis) positions."""
        corners = np.array([points.min(axis=0), points.max(axis=0)])
        return _grow(_hull([_nodes(self._mesh, corners)]), self._mesh.reach + 1)

    def _media(self) -> list[np.ndarray]:
        """The box of all the cells that are not the background's, if there are any."""
        if not len(self._solids):
            return []
        return [_grow(_hull(list(np.clip(self._solids, *self._bounds))), self._medium_reach)]

    def _refuse(self, place: str, reason: str) -> NoReturn:
        raise InputError(f"{self._model.place(place)}: {reason}")

    def _refuse_objects_beyond(self, box: np.ndarray, place: str, what: str, remedy: str) -> None:
        beyond = np.stack([self._solids[:, 0] < box[0] - _SLACK, self._solids[:, 1] > box[1] + _SLACK], axis=1)
        past_faces = np.stack([self._solids[:, 1] < self._bounds[0], self._solids[:, 0] > self._bounds[1]], axis=1)
        beyond[(past_faces & ~self._absorbs).any(axis=(1, 2))] = False  # images, in a wall or the next period
        for solid, end, axis in np.argwhere(beyond)[:1]:
            owner = self._owners[solid]
            name = label("objects", owner, self._model.objects[owner].name)
            side = f"{('lower', 'upper')[end]} {AXES[axis]}"
            self._refuse(place, f"{name} reaches past the {side} side of {what}; {remedy}")

    def tfsf_box(self, number: int, source: PlaneWave) -> np.ndarray:
        place = f"sources[{number}]"
        name = label("sources", number, source.name)
        self._check_entry(source, place, name)
        may_open = ~self._absorbs
        if self._guide is not None:
            may_open[int(source.direction[self._guide] > 0), self._guide] = True
        what = "the plane wave's total-field box"
        if source.min and source.max:
            given = self._given_box(np.array([source.min, source.max]), may_open, place)
            remedy = "the wave exists only within it, so widen min and max, or leave them out"
            self._refuse_objects_beyond(given, place, what, remedy)
            box = given if self._mesh.reach == 1 and not self._background else self._widened(given, place, name)
        else:
            box = self._clear_of_far_wall(np.where(may_open, _OPEN, self._chosen_box()))
            remedy = _ONLY_LAYERS if self._guide is None else _THROUGH_VACUUM
            self._refuse_objects_beyond(box, place, what, remedy)
        return box

    def _check_entry(self, source: PlaneWave, place: str, name: str) -> None:
        if not self._background:
            return
        axis = AXES[self._background.normal]
        layer = label("objects", self._background.owner, self._model.objects[self._background.owner].name)
        direction = vectors(source)[0]
        if self._background.grazes(direction):
            remedy = f"its reflection would cancel it; give it a {axis} component"
            self._refuse(f"{place}.direction", f"the wave runs along the endless {layer}, where {remedy}")
        entry = self._background.entry(direction)
        if not entry.is_clear:
            self._refuse(
                place,
                f"the wave would arrive through an endless half-space of {entry.name!r}, and one that conducts, absorbs"
                " or disperses leaves it no single direction and amplitude; end that object short of the bound, or"
                f" reverse the direction's {axis} component",
            )
        if not entry.is_vacuum:
            self._diagnostics.notes.append(
                f"{name} arrives through {entry.name!r}, of index {entry.refractive_index:.4g}, and has its"
                " amplitude, direction and speed in that"
            )

    def _chosen_box(self) -> np.ndarray:
        """Around the objects and the monitors, or over nearly all the grid for a snapshot."""
        points = [watched(self._mesh, monitor) for monitor in self._model.monitors]
        boxes = [*self._media(), *(self._around(own) for own in points if own is not None)]
        if not boxes or self._has_snapshots:
            middle = self._bounds[1] // 2
            boxes += [_grow(self._bounds, -_SNAPSHOT_BORDER), np.array([middle, middle + 1])]
        return _hull(boxes)

    def _given_box(self, corners: np.ndarray, may_open: np.ndarray, place: str) -> np.ndarray:
        box = np.clip(np.round(_nodes(self._mesh, corners)), *self._bounds)
        opened = may_open & (box == self._bounds)
        for axis, line in enumerate(self._mesh.lines):
            empty = box[0, axis] >= box[1, axis]
            short_of_far_wall = axis == self._guide and (~self._absorbs & ~opened)[:, axis].any()
            if empty or short_of_far_wall or (line.periodic and opened[:, axis].sum() == 1):
                need = "hold at least one cell" if empty else "reach the walls"
                self._refuse(place, f"along {AXES[axis]} the box from min to max must {need}; widen it")
        return np.where(opened, _OPEN, box)

    def _clear_of_far_wall(self, box: np.ndarray) -> np.ndarray:
        """A wave down a guide has no image in the wall at its end, so no difference may reach from its side to that."""
        if self._guide is None:
            return box
        box = box.copy()
        for end in np.flatnonzero(~self._absorbs[:, self._guide]):
            clear = _grow(self._bounds, -self._mesh.reach)[end, self._guide]
            entry = box[1 - end, self._guide]
            box[1 - end, self._guide] = min(entry, clear) if end else max(entry, clear)
        return box

    def _widened(self, given: np.ndarray, place: str, name: str) -> np.ndarray:
        """The user's box, grown to hold the band-limited media. A side that reaches a wall is opened."""
        box = self._clear_of_far_wall(_hull([given, *self._media()]))
        opened = ~self._absorbs & ((box - self._bounds) * _OUTWARD >= 0)
        opened |= self._periodic & opened.any(axis=0)
        box = np.where(opened, _OPEN, box)
        if (box == given).all():
            return box
        need = (
            f"at order {2 * self._mesh.reach} the total-field box must be {self._medium_reach} cells clear of objects,"
            f" so it must cover {_sides(self._mesh, box)}"
        )
        for number, monitor in enumerate(self._model.monitors):
            if self._is_overtaken(monitor, given, box):
                self._refuse(
                    place,
                    f"{need}, and {label('monitors', number, monitor.name)} would no longer lie outside it; move the"
                    " monitor further out, refine the grid, or leave out min and max to record the total field",
                )
        self._diagnostics.notes.append(f"{name} has its box widened: {need}")
        return box

    def _is_overtaken(self, monitor: Monitor, given: np.ndarray, widened: np.ndarray) -> bool:
        """Whether a side passes a monitor's point or edge, as it moves out from one box to the other."""
        corners = _watched_boxes(self._mesh, monitor)
        if corners is None:
            return False
        nodes = _nodes(self._mesh, corners.reshape(-1, self._mesh.dimensions)).reshape(corners.shape)
        meets = ((nodes[:, 1] >= widened[0]) & (nodes[:, 0] <= widened[1])).all(axis=1)
        passed = ((nodes < given[0]) | (nodes > given[1])) & (nodes >= widened[0]) & (nodes <= widened[1])
        return bool((meets & passed.any(axis=(1, 2))).any())

    def tell_of_monitors(self, box: np.ndarray, name: str) -> None:
        """Tells of the monitors that see anything but the total field."""
        zone = Zone(*box)
        notes = self._diagnostics.notes
        if self._has_snapshots:
            notes.append(f"{name} lights {_sides(self._mesh, box)}; elsewhere snapshots show only the scattered field")
        for number, monitor in enumerate(self._model.monitors):
            if (points := watched(self._mesh, monitor)) is None:
                continue
            who = label("monitors", number, monitor.name)
            # Other monitors narrow their stencils beside a box.
            cells = self._mesh.reach if isinstance(monitor, Flux | Receiver) else 1
            if zone.crosses(self._mesh, points.T, cells).any():
                self._diagnostics.warn(
                    "beside a total-field box",
                    f"monitors[{number}]",
                    f"{who} is within {'a cell' if cells == 1 else f'{cells} cells'} of the total-field box of {name},"
                    " where it mixes total and scattered fields; move one of them",
                )
            elif not zone.holds(self._mesh, points.T, 0).all():
                notes.append(f"{who} records only the scattered field outside the total-field box of {name}")

    def ntff_surface(self, tfsf_boxes: list[np.ndarray], discs: list[np.ndarray], place: str) -> np.ndarray:
        currents = [source.position for source in self._model.sources if isinstance(source, Current | Port)]
        radiating = [*self._media(), *(self._around(np.array([position])) for position in currents)]
        radiating += [_grow(self._around(np.clip(corners, *_limits(self._mesh))), 1) for corners in discs]
        boxes = [*(_grow(box, 1) for box in radiating), *(_grow(box, self._mesh.reach) for box in tfsf_boxes)]
        surface = np.where(self._absorbs, _hull(boxes), _OPEN)
        remedy = f"around a far field's surface {_ONLY_LAYERS}"
        self._refuse_objects_beyond(surface, place, "the grid", remedy)
        return surface

    def margins(self, boxes: list[np.ndarray]) -> np.ndarray:
        """The currents outside a side need ordinary cells."""
        margins = np.zeros_like(self._bounds)
        for box in boxes:
            overhang = (_grow(box, self._mesh.reach) - self._bounds) * _OUTWARD
            margins = np.maximum(margins, np.where(np.isfinite(box) & self._absorbs, overhang, 0))
        return margins.astype(int).T

    def center(self, tfsf_boxes: list[np.ndarray], waves: list[PlaneWave]) -> np.ndarray:
        """The middle of the scatterers and their images, or the face that a wave between walls meets first."""
        limits = _limits(self._mesh)
        points = self.scatterers
        if not len(points):
            others = [source for source in self._model.sources if not isinstance(source, PlaneWave | Replay)]
            places = [source.focus if isinstance(source, Beam) else source.position for source in others]
            points = np.vstack([*places, *(Zone(*box).corners(self._mesh) for box in tfsf_boxes)] or [limits])
        points = np.clip(points, *limits)
        ends = np.array([points.min(axis=0), points.max(axis=0)])
        center = np.zeros(3)
        center[: self._mesh.dimensions] = ends.mean(axis=0)
        if self._guide is None:
            for end, axis in np.argwhere(~self._absorbs & self._absorbs[::-1]):
                center[axis] = limits[end, axis]
            if self._background and waves:  # the wave is matched before it enters the layers
                normal = self._background.normal
                surface = self._background.entry(waves[0].direction).surface
                before = max if waves[0].direction[normal] < 0 else min
                center[normal] = before(surface, center[normal]) if len(self._corners) else surface
        elif waves and len(self._corners):
            center[self._guide] = ends[int(waves[0].direction[self._guide] < 0), self._guide]
        return center


def _refuse_over_layers(model: Model, scene: Scene, background: Background) -> None:
    for solid in np.flatnonzero(background.is_layer):
        if isinstance(scene.materials[scene.filling[solid]], Anisotropic):
            raise InputError(
                f"{model.place(f'objects[{scene.owners[solid]}]')} is endless and anisotropic, and plane waves and far"
                " fields over layers need isotropic ones; make the side faces periodic, or keep it clear of the bounds"
            )
    layer = label("objects", background.owner, model.objects[background.owner].name)
    if model.solver == "fem":
        raise InputError(
            f"{model.place('solver')} = 'fem': {layer} is an endless object, and this solver's plane waves and far"
            ' fields are those of vacuum; use solver = "fdtd", or keep the object clear of the bounds'
        )
    for number, monitor in enumerate(model.monitors):
        if isinstance(monitor, FarPulse):
            raise InputError(
                f"{model.place(f'monitors[{number}].type')} = 'far_pulse': {layer} is endless, and over layers a pulse"
                ' has no one delay from each current; use a "far_field" at evenly spaced frequencies'
            )


def place_zones(
    model: Model, mesh: Mesh, scene: Scene, discs: list[np.ndarray], diagnostics: Diagnostics, cuts: Sequence[Cut] = ()
) -> Zones:
    """`discs` are the corners of antennas and beams."""
    waves = {number: source for number, source in enumerate(model.sources) if isinstance(source, PlaneWave)}
    far_monitors = [number for number, monitor in enumerate(model.monitors) if isinstance(monitor, FarField | FarPulse)]
    background = find_background(model, mesh, scene) if waves or far_monitors else None
    if background:
        _refuse_over_layers(model, scene, background)
        scene, background = with_cuts(scene, background, cuts)
    placer = _Placer(model, mesh, scene, background, diagnostics)
    tfsf = {number: placer.tfsf_box(number, source) for number, source in waves.items()}
    boxes = list(tfsf.values())
    ntff = [placer.ntff_surface(boxes, discs, f"monitors[{number}]") for number in far_monitors[:1]]
    for number, box in tfsf.items():
        placer.tell_of_monitors(box, label("sources", number, waves[number].name))
    return Zones(
        total={number: Zone(*box) for number, box in tfsf.items()},
        far=Zone(*ntff[0]) if ntff else None,
        center=placer.center(boxes, list(waves.values())),
        margins=placer.margins(boxes + ntff),
        scatterers=placer.scatterers,
        background=background,
    )
