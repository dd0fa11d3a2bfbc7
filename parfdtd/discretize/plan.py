"""All that is decided about a model before any grid is allocated. It is the same on every rank."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from parfdtd.constants import AXES, FIELDS
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.diagnostics.material_bands import check_materials
from parfdtd.discretize.diagnostics.resolution import Resolution, resolutions
from parfdtd.discretize.diagnostics.visibility import check_empty_objects
from parfdtd.discretize.grid.clock import Clock, build_clock
from parfdtd.discretize.grid.grading import place_nodes
from parfdtd.discretize.grid.mesh import ONE_WAY, Mesh, build_mesh
from parfdtd.discretize.grid.placement import build_scene, seat_stacks
from parfdtd.discretize.load_balance import work_of
from parfdtd.discretize.media.ade import response
from parfdtd.discretize.media.backward_waves import DampedPoles, damp_poles
from parfdtd.discretize.media.cfl import choose_step, stability_limit
from parfdtd.discretize.media.subpixel import Averager
from parfdtd.discretize.media.thin.selection import Thin, build_thin
from parfdtd.discretize.sources.beams import AntennaDrive, BeamDrive
from parfdtd.discretize.sources.box_placement import Zones, place_zones
from parfdtd.discretize.sources.currents import CurrentDrive
from parfdtd.discretize.sources.drive import Drive
from parfdtd.discretize.sources.measured import limit_samples
from parfdtd.discretize.sources.points import Points
from parfdtd.discretize.sources.smoothness import Smoothness, near_interface
from parfdtd.discretize.sources.tfsf import PlaneWaveDrive
from parfdtd.engine.layout import Index, Layout, best_order
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Antenna, Beam, Current, Model, PlaneWave, Probe
from parfdtd.model.grid import SNAP
from parfdtd.model.sources import MODES
from parfdtd.parallel.partition import Block, Partition, Work, best_split, divide
from parfdtd.schema.units import pretty


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    mesh: Mesh
    scene: Scene
    thin: Thin
    damped: DampedPoles | None
    zones: Zones
    clock: Clock
    drives: tuple[Drive, ...]
    resolutions: list[Resolution]
    diagnostics: Diagnostics
    order: Index  # which of x, y and z are the engine's axes i, j and k
    split: tuple[int, int] | None = None  # the blocks along the two axes that can be cut, the longer first
    _partitions: dict[int, Partition] = field(default_factory=dict, init=False)

    @property
    def fields(self) -> tuple[int, ...]:
        """Those that the engine stores: whole polarizations."""
        modes = [names for names in MODES.values() if set(names) & set(self.model.fields)]
        return tuple(sorted(FIELDS.index(name) for names in modes for name in names))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32 if self.model.grid.precision == "single" else np.float64)

    @property
    def scale(self) -> float:
        """The V/m of a stored 1. It keeps the fields far from single precision's limits, whatever the amplitude."""
        return 2.0 ** math.frexp(max(drive.strength for drive in self.drives))[1]

    @property
    def quiet_from(self) -> float:
        """When the last source has ended."""
        return max(drive.end for drive in self.drives)

    @cached_property
    def averagers(self) -> list[Averager]:
        """For E and for H."""
        return [
            Averager([response(m, magnetic, self.clock.step) for m in self.thin.scene.materials])
            for magnetic in (False, True)
        ]

    @cached_property
    def contrasts(self) -> np.ndarray:
        """The size of each material's permittivity and permeability in the run's band, as (2, material)."""
        f = self.model.typical_frequency
        sizes = [
            (m.complex_permittivity(f), m.complex_permeability(f)) if m else (1, 1) for m in self.thin.scene.materials
        ]
        return np.maximum(1, abs(np.transpose(sizes)))

    @property
    def waves(self) -> list[PlaneWaveDrive]:
        return [drive for drive in self.drives if isinstance(drive, PlaneWaveDrive)]

    @property
    def one_way(self) -> bool:
        return any(face in ONE_WAY for line in self.mesh.lines for face in line.faces)

    def near_jump(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        """Whether an interface or the side of a total-field box is near each combination of positions, as (x, y, z)."""
        near = near_interface(self.scene, self.mesh, positions)
        for wave in self.waves:
            near |= wave.zone.crosses(self.mesh, np.ix_(*positions), 2).reshape(near.shape)
        return near

    def smoothness(self, positions: Sequence[np.ndarray]) -> Smoothness:
        return Smoothness(self.scene, self.mesh, positions, [wave.zone for wave in self.waves])

    def points(self, positions: np.ndarray) -> Points:
        return Points(self.scene, self.mesh, positions, [wave.zone for wave in self.waves])

    @cached_property
    def work(self) -> Work:
        return work_of(self)

    def partition(self, ranks: int) -> Partition:
        """Rows are never cut, so a 2D grid is split along one axis at most, and a 1D grid not at all."""
        if ranks not in self._partitions:
            (i, j, _), shape, thinnest = self.order, self.mesh.shape, 3 if self.one_way else 1
            split = self.split or best_split((shape[i], shape[j]), ranks, thinnest)
            most = [max(1, shape[axis] // thinnest) for axis in (i, j)]
            given = f"split = {split[0]}x{split[1]}"
            if self.split and math.prod(split) != ranks:
                raise InputError(f"{given}: that makes {math.prod(split)} blocks for {ranks} ranks; make them equal")
            if split[0] > most[0] or split[1] > most[1]:
                raise InputError(f"{given}: this {self.mesh.dimensions}D grid allows at most {most[0]}x{most[1]}")
            periodic = [line.periodic for line in self.mesh.lines] + [False, False]
            self._partitions[ranks] = divide(shape, periodic[:3], {i: split[0], j: split[1]}, self.work, thinnest)
        return self._partitions[ranks]

    def layout(self, block: Block) -> Layout:
        walled = set(self.mesh.lines[self.order[2]].faces) <= {"pml", "pec"}
        return Layout(block.shape, self.order, self.mesh.dimensions, self.fields, self.dtype.type, walled)


def make_plan(model: Model, split: tuple[int, int] | None = None) -> Plan:
    diagnostics = Diagnostics()
    nodes = place_nodes(model)
    mesh = build_mesh(model, nodes)
    _check_walls(model, mesh, diagnostics)
    stacks = seat_stacks(model, mesh, diagnostics)
    scene, snaps = build_scene(model, mesh, stacks, diagnostics)
    check_empty_objects(model, mesh, scene, diagnostics)
    check_materials(model, scene, diagnostics)
    discs = [drive.disc.corners() for drive in _disc_drives(model, mesh, scene).values()]
    zones = place_zones(model, mesh, scene, discs, diagnostics)
    mesh = build_mesh(model, nodes, zones.margins)
    thin = build_thin(model, mesh, scene, stacks, snaps, diagnostics)
    damped = damp_poles(model, mesh, scene, thin, diagnostics)
    limit = stability_limit(model, mesh, scene)
    step = choose_step(model, limit)
    model = limit_samples(model, mesh, step, diagnostics)
    drives: list[Drive] = []
    aimed = _disc_drives(model, mesh, scene)
    feeds = _place_points(model, mesh, thin, diagnostics)
    for number, source in enumerate(model.sources):
        if isinstance(source, PlaneWave):
            drives.append(PlaneWaveDrive(model, number, mesh, zones.total[number], zones.center, step))
        elif not isinstance(source, Current):
            drives.append(aimed[number])
            diagnostics.warnings.extend(aimed[number].doubts)
        else:
            drives.append(current := CurrentDrive(source, feeds[number], mesh, scene))
            name = label("sources", number, source.name)
            if current.buried:
                diagnostics.warnings.append(
                    f"{name} is shorted by a conductor or a wall, and radiates nothing; move it"
                )
            elif current.walls:
                diagnostics.notes.append(
                    f"{name} lies on a wall, so its amplitude counts the source and its image together"
                )
    clock = build_clock(model, step, limit, min(drive.start for drive in drives))
    resolved = resolutions(model, mesh, thin.scene, clock, diagnostics)
    order = best_order(mesh.shape, mesh.dimensions)
    return Plan(model, mesh, scene, thin, damped, zones, clock, tuple(drives), resolved, diagnostics, order, split)


def _place_points(model: Model, mesh: Mesh, thin: Thin, diagnostics: Diagnostics) -> dict[int, np.ndarray]:
    """Where each current lies on the grid. Notes those, and the monitors at points, that move with an object."""
    currents = {n: source for n, source in enumerate(model.sources) if isinstance(source, Current)}
    parts = [("sources", n, source.name, [source.position]) for n, source in currents.items()]
    for n, monitor in enumerate(model.monitors):
        if (
            points := [monitor.position] if isinstance(monitor, Probe) else getattr(monitor, "positions", None)
        ) is not None:
            parts.append(("monitors", n, monitor.name, points))
    given = np.concatenate([np.zeros((0, mesh.dimensions)), *(points for *_, points in parts)])
    placed = thin.carried(mesh, given)
    ends = np.cumsum([len(points) for *_, points in parts], dtype=int)
    for (kind, n, name, _), shifts in zip(parts, np.split(placed - given, ends), strict=False):
        if count := np.count_nonzero(shifts.any(axis=1)):
            who = (
                f"{count} of the points of {label(kind, n, name)} move"
                if len(shifts) > 1
                else f"{label(kind, n, name)} moves"
            )
            diagnostics.notes.append(f"{who} with the wire, plate or sheet nearby, which is moved to the grid")
    return dict(zip(currents, placed, strict=False))


def _disc_drives(model: Model, mesh: Mesh, scene: Scene) -> dict[int, Any]:
    kinds: dict[type, Any] = {Antenna: AntennaDrive, Beam: BeamDrive}
    return {
        number: kinds[type(source)](model, source, mesh, scene, f"sources[{number}]")
        for number, source in enumerate(model.sources)
        if type(source) in kinds
    }


def _check_walls(model: Model, mesh: Mesh, diagnostics: Diagnostics) -> None:
    for name, line, (_, upper) in zip(AXES, mesh.lines, model.grid.bounds, strict=False):
        if line.faces[1] in ("pec", "pmc", "periodic") and line.inner[-1] - upper > SNAP * line.finest:
            diagnostics.warnings.append(
                f"the {line.faces[1]} face at {name} = {pretty(upper, 'm')} moves out by"
                f" {pretty(line.inner[-1] - upper, 'm')} to end a whole cell; choose a spacing that divides the axis"
            )
