"""Chooses the slots that are too narrow for the grid, and takes them out of the model's objects."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.constants import C0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.ade import prewarped, response
from parfdtd.discretize.media.impedance.selection import Impedances
from parfdtd.discretize.media.impedance.surface import SurfaceImpedance
from parfdtd.discretize.media.slots.circuit import Setting, cell_sizes, circuit_of
from parfdtd.discretize.media.slots.gaps import close_gaps
from parfdtd.discretize.media.slots.network import SlotNetworks
from parfdtd.discretize.media.slots.stations import Run, runs_of
from parfdtd.discretize.media.slots.surroundings import Coat
from parfdtd.discretize.media.subpixel import Averager
from parfdtd.geometry.assembly import Catalogue, assemble
from parfdtd.geometry.slots import METAL_TOP, Course, Host
from parfdtd.geometry.solids import Scene
from parfdtd.model import Box, Coating, Material, Model, Sheet
from parfdtd.model.shapes import slots_of

# Cells. A wider slot leaves its circuit too little capacitance, and the grid holds it better.
WIDEST = 0.93
_SAMPLES = 4  # in a cell, along a path
_ON_WALL = 1e-6  # cells


class NarrowSlot(NamedTuple):
    owner: int
    place: str  # how messages name it, after the object
    course: Course
    runs: list[Run]


def _is_narrow(mesh: Mesh, points: np.ndarray, across: np.ndarray, width: float) -> bool:
    """`across` is one direction, or one for each point."""
    count = mesh.dimensions
    bounds = np.transpose([line.nodes[[0, -1]] for line in mesh.lines])
    sizes = cell_sizes(np.pad(np.clip(points[:, :count], *bounds), ((0, 0), (0, 3 - count))), mesh)
    return bool(width * np.linalg.norm(across / sizes, axis=-1).max() < WIDEST)


def _across(course: Course) -> np.ndarray:
    along = np.gradient(course.points, axis=0) if len(course.points) > 1 else np.eye(3)[2:]
    across = np.cross(course.normals, along)
    return across / np.maximum(np.linalg.norm(across, axis=1, keepdims=True), np.finfo(float).tiny)


def _narrow(owner: int, place: str, course: Course, mesh: Mesh) -> NarrowSlot:
    """One that lies in a magnetic wall has no voltage."""
    runs = runs_of(course, mesh)
    for axis, line in enumerate(mesh.lines):
        for wall in (line.nodes[side] for side in (0, -1) if line.faces[side] == "pmc"):
            runs = [run for run in runs if abs(run.samples.points[:, axis] - wall).max() > _ON_WALL * line.finest]
    return NarrowSlot(owner, place, course, runs)


def without_narrow_slots(model: Model, mesh: Mesh) -> tuple[Model, list[NarrowSlot]]:
    """The objects keep their places."""
    found: list[NarrowSlot] = []
    objects = list(model.objects)
    if any(map(slots_of, objects)):
        catalogue = Catalogue(model)
        pieces = [(n, *piece) for n in range(len(objects)) for piece in catalogue.pieces(n)]
        step = min(line.finest for line in mesh.lines) / _SAMPLES
        for number, shape in enumerate(model.objects):
            if not slots_of(shape):
                continue
            host = Host(model, number, pieces, catalogue.freeforms)
            wide = []
            for index, slot in enumerate(slots_of(shape)):
                courses = list(host.courses(index, step))
                has_metal = all(np.isfinite(own.depths[:, METAL_TOP]).all() for own in courses)
                if has_metal and all(_is_narrow(mesh, own.points, _across(own), slot.width) for own in courses):
                    found += [_narrow(number, f".slots[{index}]", own, mesh) for own in courses]
                else:
                    wide.append(slot)
            objects[number] = shape.model_copy(update={"slots": tuple(wide)})
        model = model.model_copy(update={"objects": tuple(objects)})
    if model.dimensions > 1 and sum(isinstance(shape, Box | Sheet | Coating) for shape in objects) > 1:
        closed, gaps = close_gaps(model, assemble(model, {}), mesh, partial(_is_narrow, mesh))
        if gaps:
            found += [_narrow(owner, "", course, mesh) for owner, course in gaps]
            model = model.model_copy(update={"objects": tuple(closed)})
    return model, [slot for slot in found if slot.runs]


def _coat(surface: SurfaceImpedance, materials: Sequence[Material | None]) -> Coat:
    tops = np.cumsum([ply.thickness for ply in surface.coat])
    numbers = np.array([materials.index(ply.material) for ply in surface.coat])
    ratio = abs(surface.transfer(np.array([surface.band.typical]))).item()
    return Coat(tops, numbers, surface.thickness - surface.gap, ratio)


def slot_networks(
    model: Model, slots: list[NarrowSlot], scene: Scene, mesh: Mesh, clock: Clock, impedances: Impedances
) -> SlotNetworks | None:
    if not slots:
        return None
    names = tuple(dict.fromkeys([*scene.names, *(slot.course.material for slot in slots), *impedances.hidden]))
    materials = (*scene.materials, *map(model.material, names[len(scene.names) :]))
    tuning = model.typical_frequency
    stepped = [own and prewarped(own, clock, tuning) for own in materials]
    averagers = [Averager([response(own, half is Half.H, clock.step) for own in stepped]) for half in Half]
    tuned = [
        (own.complex_permittivity(tuning), own.complex_permeability(tuning)) if own else (1, 1) for own in materials
    ]
    fast = np.array([averager.fast for averager in averagers])
    surfaces = {solid: impedances.distinct[own] for solid, own in enumerate(impedances.of_solids(scene)) if own >= 0}
    coats = {solid: _coat(own, materials) for solid, own in surfaces.items() if own.coat}
    scene = replace(scene, names=names, materials=materials)
    setting = Setting(scene, mesh, C0 * clock.step, abs(np.transpose(tuned)), fast, coats)
    circuits = [
        circuit_of(run, course.width, course.is_blind, names.index(course.material), setting)
        for _, _, course, runs in slots
        for run in runs
    ]
    return SlotNetworks(circuits, averagers, mesh)
