"""All that is decided about a model before any grid is allocated. It is the same on every rank."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from parfdtd.components import Component
from parfdtd.diagnostics import Diagnostics
from parfdtd.discretize.diagnostics.accuracy_limits import check_conducting_surfaces, check_cpml
from parfdtd.discretize.diagnostics.advice import Discretized, DispersionEstimate, estimate_dispersion
from parfdtd.discretize.diagnostics.anisotropy import check_anisotropy
from parfdtd.discretize.diagnostics.films import check_films
from parfdtd.discretize.diagnostics.headroom import check_headroom
from parfdtd.discretize.diagnostics.impedance import check_impedances
from parfdtd.discretize.diagnostics.layers import check_layers
from parfdtd.discretize.diagnostics.material_bands import check_materials
from parfdtd.discretize.diagnostics.points import check_current, check_moved_points
from parfdtd.discretize.diagnostics.resolution import Resolution, resolutions
from parfdtd.discretize.diagnostics.sampled_conductors import check_sampled_conductors
from parfdtd.discretize.diagnostics.slots import check_gaps, check_slots
from parfdtd.discretize.diagnostics.small_conductors import check_small_conductors
from parfdtd.discretize.diagnostics.thin_models import check_thin_models
from parfdtd.discretize.diagnostics.visibility import check_empty_objects
from parfdtd.discretize.diagnostics.walls import check_walls
from parfdtd.discretize.diagnostics.wires import check_wires
from parfdtd.discretize.grid.anisotropic_solids import as_transmitted, ply_faces
from parfdtd.discretize.grid.bloch import Bloch
from parfdtd.discretize.grid.clock import Clock, build_clock
from parfdtd.discretize.grid.mesh import ONE_WAY, Mesh, build_mesh
from parfdtd.discretize.grid.placement import build_scene, stacks_of
from parfdtd.discretize.load_balance import work_of
from parfdtd.discretize.media.backward_waves import DampedPoles, damp_poles
from parfdtd.discretize.media.cfl import choose_step, headroom, stability_limit
from parfdtd.discretize.media.high_order.conduction import add_stand_ins
from parfdtd.discretize.media.high_order.corrections import Corrections
from parfdtd.discretize.media.impedance.selection import Impedances, impedances_on, nodes_outside_metal
from parfdtd.discretize.media.media_plan import Indices, MediaPlan
from parfdtd.discretize.media.principal_axes import PrincipalAxes, add_principal_axes
from parfdtd.discretize.media.sheets.nearby import spread_currents
from parfdtd.discretize.media.sheets.nested import with_nested_layers
from parfdtd.discretize.media.slots.network import SlotNetworks
from parfdtd.discretize.media.slots.selection import NarrowSlot, slot_networks, without_narrow_slots
from parfdtd.discretize.media.tensor.couplings import InterfaceTensor
from parfdtd.discretize.media.thin.selection import Thin, build_thin
from parfdtd.discretize.media.wires.circuit import Wires, build_wires
from parfdtd.discretize.media.wires.links import WireLinks
from parfdtd.discretize.media.wires.placement import strands_of, with_boxes
from parfdtd.discretize.media.wires.selection import with_wires
from parfdtd.discretize.media.wires.terms import terms_of
from parfdtd.discretize.sources.beams import AntennaDrive, BeamDrive
from parfdtd.discretize.sources.bloch_wave import BlochWaveDrive
from parfdtd.discretize.sources.box_placement import Zones, place_zones
from parfdtd.discretize.sources.circular_wave import CircularWaveDrive
from parfdtd.discretize.sources.currents import CurrentDrive
from parfdtd.discretize.sources.drive import Drive
from parfdtd.discretize.sources.layered.background import Cut
from parfdtd.discretize.sources.layered_wave import LayeredWave
from parfdtd.discretize.sources.measured import limit_samples
from parfdtd.discretize.sources.points import Points
from parfdtd.discretize.sources.replay import ReplayDrive
from parfdtd.discretize.sources.smoothness import Smoothness, near_interface
from parfdtd.discretize.sources.tfsf import PlaneWaveDrive
from parfdtd.discretize.sources.wire_feeds import FeedDrive
from parfdtd.engine.layout import Index, Layout, best_order
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Antenna, Beam, Current, FarField, FarPulse, Model, PlaneWave, Port, Replay
from parfdtd.model.sources import MODES
from parfdtd.parallel.partition import Block, Partition, Work, best_split, divide


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    mesh: Mesh
    scene: Scene
    thin: Thin
    impedances: Impedances
    damped: DampedPoles | None
    surface_stand_ins: np.ndarray | None
    slots: SlotNetworks | None
    zones: Zones
    clock: Clock
    drives: tuple[Drive, ...]
    resolutions: list[Resolution]
    dispersion: DispersionEstimate
    diagnostics: Diagnostics
    axis_order: Index  # which of x, y and z are the engine's axes i, j and k
    wires: Wires | None
    wire_links: WireLinks | None = None
    split: tuple[int, int] | None = None  # the blocks along the two axes that can be cut, the longer first
    speeds: tuple[float, ...] = ()  # of the ranks that hold blocks, once they have been measured
    has_tensor: bool = True  # at order 2. A run that began in a release without it goes on as it began
    bloch: Bloch | None = None  # of an oblique wave between periodic sides
    principal_axes: PrincipalAxes | None = None
    _partitions: dict[int, Partition] = field(default_factory=dict, init=False)

    @property
    def fields(self) -> tuple[Component, ...]:
        """Those that the engine stores: whole polarizations."""
        modes = [names for names in MODES.values() if set(names) & set(self.model.fields)]
        return tuple(sorted(Component[name] for names in modes for name in names))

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
    def media(self) -> MediaPlan:
        tuned = self.model.typical_frequency
        return MediaPlan(
            self.mesh,
            self.thin,
            self.damped,
            self.clock,
            tuned,
            self.fields,
            self.axis_order,
            self.surface_stand_ins,
            self.impedances,
            self.has_tensor,
            self.wire_links,
            self.slots,
            self.principal_axes,
        )

    @cached_property
    def _corrections(self) -> Corrections:
        return Corrections(self.media)

    def tensor_factors(self, field: int, indices: Indices) -> np.ndarray | float:
        """What the interface tensor multiplies the box average's gains by, at ascending indices, as (i, j, k)."""
        if self.mesh.reach == 1:
            own = InterfaceTensor(self.media, indices).factors(Component(field), indices)
            return own if isinstance(own, float) else np.asarray(own)
        factors = self._corrections.factors(Component(field), indices)
        return 1.0 if factors is None else factors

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
        return Points(self.scene, self.media, positions, [wave.zone for wave in self.waves])

    @cached_property
    def work(self) -> Work:
        return work_of(self.model, self.scene, self.media, self.zones.far, self.waves)

    @property
    def _thinnest_block(self) -> int:
        """In planes. A block must fill its neighbours' ghosts, and hold the three nodes of a Mur face."""
        if self.mesh.reach > 1:
            return self.layout(Block((0, 0, 0), self.mesh.shape)).ghosts + 1
        return 3 if self.one_way else 1

    def partition(self, ranks: int) -> Partition:
        """Rows are never cut, so a 2D grid is split along one axis at most, and a 1D grid not at all."""
        if ranks not in self._partitions:
            i, j, _ = self.axis_order
            shape, thinnest = self.mesh.shape, self._thinnest_block
            split = self.split or best_split((shape[i], shape[j]), ranks, thinnest)
            most = [max(1, shape[axis] // thinnest) for axis in (i, j)]
            given = f"split = {split[0]}x{split[1]}"
            if self.split and math.prod(split) != ranks:
                raise InputError(f"{given}: that makes {math.prod(split)} blocks for {ranks} ranks; make them equal")
            if split[0] > most[0] or split[1] > most[1]:
                raise InputError(f"{given}: this {self.mesh.dimensions}D grid allows at most {most[0]}x{most[1]}")
            periodic = [line.periodic for line in self.mesh.lines] + [False, False]
            counts = {i: split[0], j: split[1]}
            self._partitions[ranks] = divide(shape, periodic[:3], counts, self.work, thinnest, self.speeds)
        return self._partitions[ranks]

    def layout(self, block: Block) -> Layout:
        mesh = self.mesh
        walled = mesh.reach == 1 and set(mesh.lines[self.axis_order[2]].faces) <= {"pml", "pec"}
        kind, turned = self.dtype.type, self.media.turned_fields
        return Layout(block.shape, self.axis_order, mesh.dimensions, self.fields, kind, walled, mesh.reach, turned)


def make_plan(model: Model, split: tuple[int, int] | None = None) -> Plan:
    """That of an oblique wave between periodic sides is for its highest frequency."""
    run = model.at_frequency(max(model.frequencies)) if model.oblique else None
    model = model.whole
    _refuse_one_way_faces(model)
    diagnostics = Diagnostics()
    nodes = nodes_outside_metal(model)
    mesh = build_mesh(model, nodes)
    check_walls(model, mesh, diagnostics)
    given = model
    model = with_wires(model, mesh, diagnostics)
    impedances = impedances_on(model, mesh)
    check_impedances(model, mesh, impedances, diagnostics)
    built, narrow = without_narrow_slots(with_nested_layers(impedances.model, mesh), mesh)
    stacks = stacks_of(built)
    scene, snaps = build_scene(built, mesh, stacks, diagnostics)
    check_slots(model, mesh, narrow, diagnostics)
    check_gaps(scene, mesh, diagnostics)
    check_empty_objects(model, mesh, scene, diagnostics, exempt=impedances.absorbed)
    check_small_conductors(model, mesh, scene, diagnostics)
    check_sampled_conductors(model, mesh, scene, diagnostics)
    check_materials(model, scene, diagnostics, impedances.hidden)
    discs = [drive.disc.corners() for drive in _disc_drives(model, mesh, scene).values()]
    if any(isinstance(own, Current) for own in model.sources) and any(
        isinstance(own, FarField | FarPulse) for own in model.monitors
    ):
        discs += spread_currents(model, build_thin(built, mesh, scene, stacks, snaps).films).values()
    zones = place_zones(
        model,
        mesh,
        with_boxes(scene, strands_of(model, mesh), mesh.dimensions),
        discs,
        diagnostics,
        _cuts(impedances, narrow),
    )
    if run:
        step = choose_step(model, mesh, scene, stability_limit(model, mesh, scene))
        run = Bloch.of(run, mesh, step).tuned(run, scene, diagnostics)
    mesh = build_mesh(run or model, nodes, zones.margins)
    thin = build_thin(built, mesh, scene, stacks, snaps)
    check_layers(built, mesh, thin.scene, diagnostics)
    check_films(built, mesh, thin.films, thin.scene, diagnostics)
    check_thin_models(built, mesh, thin, diagnostics)
    check_moved_points(model, mesh, thin, diagnostics)
    damped = damp_poles(model, mesh, scene, thin, diagnostics)
    principal_axes = add_principal_axes(thin)
    stand_ins = add_stand_ins(model, thin)
    check_conducting_surfaces(model, thin.scene, diagnostics)
    check_cpml(model, diagnostics)
    limit = stability_limit(model, mesh, scene)
    step = choose_step(model, mesh, scene, limit)
    mesh = replace(mesh, headroom=headroom(mesh, scene, step / limit))
    check_headroom(model, mesh, thin.scene, step / limit, diagnostics)
    check_anisotropy(model, mesh, scene, step / limit, diagnostics)
    model = limit_samples(model, mesh, step, diagnostics)
    wires = build_wires(model, mesh, scene, step, partial(thin.carried, mesh))
    check_wires(model, wires, diagnostics)
    drives: list[Drive] = []
    aimed = _disc_drives(model, mesh, scene)
    bloch = Bloch.of(run, mesh, step) if run else None
    for number, source in enumerate(model.sources):
        if run and bloch:
            drives.append(BlochWaveDrive(run, bloch, zones.total[number], zones.center))
        elif isinstance(source, PlaneWave):
            kind = CircularWaveDrive if source.handedness else PlaneWaveDrive
            drives.append(kind(model, number, mesh, zones.total[number], zones.center, step, zones.background))
        elif isinstance(source, Current | Port) and wires and number in wires.feeds:
            drives.append(FeedDrive(source, number, wires))
        elif isinstance(source, Replay):
            drives.append(ReplayDrive(model, source, mesh, scene, f"sources[{number}]"))
        elif not isinstance(source, Current):
            drives.append(aimed[number])
            diagnostics.warnings.extend(aimed[number].warnings)
        else:
            feed = thin.carried(mesh, np.array([source.position]))[0]
            drives.append(CurrentDrive(source, feed, mesh))
    clock = build_clock(run or model, step, limit, min(drive.start for drive in drives))
    for replay in (drive for drive in drives if isinstance(drive, ReplayDrive)):
        diagnostics.warnings += replay.warnings_for(clock)
    resolved = resolutions(model, mesh, thin.scene, clock)
    given_media, media = (as_transmitted(own, model.typical_frequency) for own in (scene, thin.scene))
    discretized = Discretized(mesh, given_media, media, clock, drives, zones.center, resolved)
    if bloch and run:  # only the run at the highest frequency warns, since each would word it differently
        is_highest = bloch.frequency == max(model.frequencies)
        dispersion = estimate_dispersion(
            bloch.head_on(model, run), discretized, diagnostics if is_highest else Diagnostics()
        )
    else:
        dispersion = estimate_dispersion(model, discretized, diagnostics)
    order = bloch.axis_order if bloch else best_order(mesh.shape, mesh.dimensions, ply_faces(thin.scene, mesh))
    plan = Plan(
        run or model.model_copy(update={"objects": given.objects}),
        mesh,
        scene,
        thin,
        impedances,
        damped,
        stand_ins,
        slot_networks(model, narrow, scene, mesh, clock, impedances) if "Hz" in model.fields else None,
        zones,
        clock,
        tuple(drives),
        resolved,
        dispersion,
        diagnostics,
        order,
        wires,
        split=split,
        bloch=bloch,
        principal_axes=principal_axes,
    )
    _lay_currents(plan)
    plan = _with_layered_waves(plan, limit) if zones.background and plan.waves else plan
    return replace(plan, wire_links=WireLinks(wires, terms_of(wires, plan.media.new_conformal))) if wires else plan


def _cuts(impedances: Impedances, narrow: Sequence[NarrowSlot]) -> list[Cut]:
    cracks = [own for own in impedances.cracks if len(own.marks.points)]
    cuts = [Cut(own.owner, own.marks.points, own.section.width, own.section.surface.thickness) for own in cracks]
    for slot in narrow:
        cuts.append(Cut(slot.owner, slot.course.points, slot.course.width, np.nanmax(abs(slot.course.depths))))
    return cuts


def _with_layered_waves(plan: Plan, limit: float) -> Plan:
    """A wave on layers is known only once the media are, and the run may then have to start sooner."""
    warnings = plan.diagnostics.warnings
    for number, drive in enumerate(plan.drives):
        if isinstance(drive, PlaneWaveDrive):
            warnings += drive.lay(plan.model, number, plan.media, plan.zones)
    clock = build_clock(plan.model, plan.clock.step, limit, min(drive.start for drive in plan.drives))
    for wave in (own.graded for drive in plan.waves for own, _ in drive.linear_waves):
        assert isinstance(wave, LayeredWave)
        warnings += wave.check_memory(clock.steps)
    return replace(plan, clock=clock)


def _lay_currents(plan: Plan) -> None:
    for number, drive in enumerate(plan.drives):
        if isinstance(drive, CurrentDrive):
            is_shorted = drive.lay(Points(plan.scene, plan.media, drive.position[None]), plan.fields)
            is_shorted = is_shorted and not plan.impedances.holds(plan.scene, plan.mesh, drive.position)
            check_current(plan.model, number, drive, is_shorted, plan.diagnostics)


def _refuse_one_way_faces(model: Model) -> None:
    faces = {face for axis in range(model.dimensions) for face in model.boundary.faces(axis)} & set(ONE_WAY)
    if faces and model.grid.order > 2:
        raise InputError(
            f"{model.place('grid.order')} = {model.grid.order}: a {min(faces)!r} face sets one plane of nodes, and a"
            ' wide difference reads several beyond it; use "pml" there, or order 2'
        )


def _disc_drives(model: Model, mesh: Mesh, scene: Scene) -> dict[int, AntennaDrive | BeamDrive]:
    drives: dict[int, AntennaDrive | BeamDrive] = {}
    for number, source in enumerate(model.sources):
        if isinstance(source, Antenna):
            drives[number] = AntennaDrive(model, source, mesh, scene, f"sources[{number}]")
        elif isinstance(source, Beam):
            drives[number] = BeamDrive(model, source, mesh, scene, f"sources[{number}]")
    return drives
