"""All that is decided about a model before it is meshed, and what the solver refuses."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.diagnostics.impedance import note_impedances
from parfdtd.discretize.diagnostics.material_bands import check_materials
from parfdtd.discretize.diagnostics.walls import check_walls
from parfdtd.discretize.grid.mesh import ONE_WAY, Mesh, build_mesh
from parfdtd.discretize.media.impedance.selection import Impedances, Rules, choose_impedances, nodes_outside_metal
from parfdtd.discretize.media.impedance.surface import Band
from parfdtd.discretize.sources.apertures import Disc
from parfdtd.discretize.sources.beams import AntennaDrive, BeamDrive
from parfdtd.discretize.sources.box_placement import place_zones
from parfdtd.errors import InputError
from parfdtd.fem.scene import place_objects
from parfdtd.geometry.solids import LOWER, UPPER, Scene
from parfdtd.geometry.wires import as_solid
from parfdtd.model import Antenna, Beam, Current, FarField, Model, Phasor, PlaneWave, Sine, Wire
from parfdtd.model.grid import ABSORBING
from parfdtd.model.incidence import guide_axis
from parfdtd.model.sources import MODES
from parfdtd.schema.base import show
from parfdtd.schema.units import pretty, unit_vector

_NIL = 1e-12  # a permittivity or permeability that is zero but for rounding
_LEAST_INDEX = 30  # of a metal that takes an impedance, which is then right to 0.06% at any angle
_MOST_ACROSS_METAL = 200  # cells of half a skin depth. Beyond that, curvature changes the loss by under 1%


@dataclass(frozen=True, eq=False)
class FemPlan:
    model: Model
    mesh: Mesh  # the model's grid, on whose nodes regions are sampled
    scene: Scene
    impedances: Impedances
    discs: dict[int, Disc]  # of the antennas and beams
    boxes: dict[int, np.ndarray]  # the (2, axis) total-field boxes that the model gives
    diagnostics: Diagnostics

    @property
    def bounds(self) -> np.ndarray:
        """As (end, axis)."""
        return np.array([line.inner[[0, -1]] for line in self.mesh.lines]).T

    @property
    def faces(self) -> np.ndarray:
        """As (end, axis)."""
        return np.array([line.faces for line in self.mesh.lines]).T

    @property
    def absorbs(self) -> np.ndarray:
        return np.isin(self.faces, ABSORBING)

    @property
    def corners(self) -> np.ndarray:
        """Of the solids, as (solid, end, axis)."""
        return self.scene.solids[:, [[LOWER, LOWER + 1], [UPPER, UPPER + 1]]]

    @property
    def guide(self) -> int | None:
        return guide_axis(self.model.boundary, 2)

    @property
    def modes(self) -> list[str]:
        return [mode for mode, names in MODES.items() if set(names) & set(self.model.fields)]

    @cached_property
    def frequencies(self) -> list[float]:
        """Each once, from the highest down."""
        return sorted({f for monitor in self.model.monitors for f in getattr(monitor, "frequencies", ())})[::-1]

    @property
    def bands(self) -> list[tuple[float, ...]]:
        """The frequencies in groups of at most an octave. Each group has a mesh of its own."""
        bands: list[list[float]] = []
        for frequency in self.frequencies:
            if not bands or frequency < bands[-1][0] / 2:
                bands.append([])
            bands[-1].append(frequency)
        return [tuple(band) for band in bands]

    @property
    def emitters(self) -> np.ndarray:
        """Where waves come from, as (point, axis): the sources and the finite objects' corners."""
        sources = self.model.sources
        corners = self.corners[self.scene.scatters]
        points = [
            *(source.position for source in sources if isinstance(source, Current)),
            *(disc.center for disc in self.discs.values()),
            *corners[np.isfinite(corners).all(axis=(1, 2))].reshape(-1, 2),
        ]
        return np.clip(np.array(points).reshape(-1, 2), *self.bounds)

    @property
    def center(self) -> np.ndarray:
        """Of the absorbing conditions: by default, of the emitters with their images."""
        within = emitters if len(emitters := self.emitters) else self.bounds
        center = np.array(self.model.fem.center or (within.min(axis=0) + within.max(axis=0)) / 2)
        for end, axis in np.argwhere(~self.absorbs):
            center[axis] = self.bounds[end, axis]
        return center

    def media(self, frequency: float) -> np.ndarray:
        """Each material's permittivity and permeability, as (2, material). A conductor has those of vacuum."""
        at = np.float64(frequency)
        found = np.ones((2, len(self.scene.materials)), complex)
        for number, material in enumerate(self.scene.materials):
            with np.errstate(all="ignore"):
                pair = (material.complex_permittivity(at), material.complex_permeability(at)) if material else (1, 1)
            if not all(_NIL < abs(value) < np.inf for value in pair):
                reason = f"at {pretty(frequency, 'Hz')} it is zero or infinite; give it some loss"
                self.refuse(f"materials.{self.scene.names[number]}", reason)
            found[:, number] = pair
        return found

    def moment(self, source: Current) -> np.ndarray:
        """Of a unit current. On a wall it is its own image, and a part that its image opposes is shorted."""
        moment = unit_vector(source.polarization)
        for axis, line in enumerate(self.mesh.lines):
            for face in self.faces[self.bounds[:, axis] == line.snap(np.array(source.position[axis])), axis]:
                if face in ("pec", "pmc"):
                    moment = moment * ((np.arange(3) == axis) == (face == "pec")) / 2
        return moment

    def refuse(self, place: str, reason: str) -> NoReturn:
        _refuse(self.model, place, reason)


def points_across(disc: Disc, offsets: ArrayLike) -> np.ndarray:
    """On a disc, at some distances from its centre, as (point, axis)."""
    return disc.center + np.outer(np.asarray(offsets), disc.normal[::-1] * [-1, 1])


def _refuse(model: Model, place: str, reason: str) -> NoReturn:
    raise InputError(f"{model.place(place)}: {reason}")


def _refuse_unsupported(model: Model) -> None:
    refuse = partial(_refuse, model)
    if model.dimensions != 2:
        remedy = 'add a short y axis with periodic faces, or use solver = "fdtd"'
        refuse(
            "grid",
            f"the finite-element solver is for 2D models, and this one is {model.dimensions}D; "
            + (remedy if model.dimensions == 1 else 'use solver = "fdtd"'),
        )
    for number, monitor in enumerate(model.monitors):
        if not isinstance(monitor, Phasor | FarField):
            why = "does not compute it" if hasattr(monitor, "frequencies") else "has no time axis to record it on"
            refuse(
                f"{label('monitors', number, monitor.name)}.type = {monitor.type!r}",
                f'the finite-element solver {why}; use a "phasor" or a "far_field", or solver = "fdtd"',
            )
    for number, source in enumerate(model.sources):
        if handedness := getattr(source, "handedness", None):
            reason = "the finite-element solver takes linear waves, and in 2D TM and TE do not mix; solve for each"
            refuse(f"sources[{number}].handedness = {handedness!r}", reason)
    if not model.monitors:
        refuse("monitors", 'the finite-element solver takes its frequencies from them; add a "phasor" or a "far_field"')
    if center := model.fem.center:
        place = f"fem.center = {show(center)}"
        if model.fem.boundary == "pml" or guide_axis(model.boundary, 2) is not None:
            refuse(place, "only the first- and second-order conditions around an open scene have one; remove it")
        if len(center) != 2 or any(
            not low <= at <= high for at, (low, high) in zip(center, model.grid.bounds, strict=True)
        ):
            refuse(place, "give a point within the grid")


def _check_settings(model: Model, mesh: Mesh, diagnostics: Diagnostics) -> None:
    unused = []
    if "time" in model.model_fields_set:
        unused.append("[time]")
    if "pml_cells" in model.boundary.model_fields_set:
        unused.append("boundary.pml_cells")
    if unused:
        diagnostics.notes.append(f"the finite-element solver has no use for {' or '.join(unused)}")
    for face in sorted({face for line in mesh.lines for face in line.faces} & set(ONE_WAY)):
        diagnostics.notes.append(f"the {face} faces absorb as fem.boundary says: {model.fem.boundary}")
    check_walls(model, mesh, diagnostics)


def _choose_impedances(model: Model) -> Impedances:
    """For the metals that would take too many triangles. Coats and foils are meshed as they are."""
    asked = [frequency for monitor in model.monitors for frequency in getattr(monitor, "frequencies", ())]
    low, high = min(asked), max(asked)

    def cell(box: np.ndarray) -> float:
        return float(np.ptp(np.clip(box, *np.transpose(model.grid.bounds)), axis=0).max() / _MOST_ACROSS_METAL)

    rules = Rules(Band(low, low, low, high, high), cell, _LEAST_INDEX, takes_coats=False, takes_foils=False)
    return choose_impedances(model, rules)


def make_plan(model: Model) -> FemPlan:
    _refuse_unsupported(model)
    diagnostics = Diagnostics()
    mesh = build_mesh(model, nodes_outside_metal(model))
    _check_settings(model, mesh, diagnostics)
    solids = tuple(as_solid(shape) if isinstance(shape, Wire) else shape for shape in model.objects)
    impedances = _choose_impedances(model.model_copy(update={"objects": solids}))
    scene = place_objects(impedances.model, mesh, diagnostics)
    check_materials(model, scene, diagnostics, impedances.hidden)
    note_impedances(model, impedances, diagnostics)
    plan = FemPlan(model, mesh, scene, impedances, {}, {}, diagnostics)
    for frequency in plan.frequencies:
        plan.media(frequency)
    # A beam's disc is as wide as its waveform's lowest frequency needs, and here the monitors alone say what that is.
    lowest = Sine(frequency=plan.frequencies[-1])
    for number, source in enumerate(model.sources):
        if isinstance(source, Antenna | Beam):
            kind: Any = AntennaDrive if isinstance(source, Antenna) else BeamDrive
            drive = kind(model, source.replace(waveform=lowest), mesh, scene, f"sources[{number}]")
            plan.discs[number] = drive.disc
            diagnostics.warnings.extend(drive.warnings)
    # The same scenes are refused as by FDTD. Its warnings are about its own interpolation.
    zones = place_zones(
        model, mesh, scene, [disc.corners() for disc in plan.discs.values()], Diagnostics(diagnostics.notes)
    )
    for number, source in enumerate(model.sources):
        if isinstance(source, PlaneWave) and source.min and source.max:
            rounded = zones.total[number].corners(mesh)
            plan.boxes[number] = np.where(np.isinf(rounded), rounded, [source.min, source.max])
    return plan
