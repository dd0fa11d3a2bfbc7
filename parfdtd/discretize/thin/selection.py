"""Decides for each sheet and coating whether it is resolved or takes a thin model, and builds those models."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.mesh import Mesh
from parfdtd.discretize.painting import materials_in
from parfdtd.discretize.remarks import Remarks, label
from parfdtd.discretize.solids import CONDUCTOR, FOIL, LOWER, UPPER, Scene
from parfdtd.discretize.thin.coatings import Face
from parfdtd.discretize.thin.sheets import THICKEST, sheet_terms
from parfdtd.discretize.thin.stacks import Slab, Stack
from parfdtd.discretize.thin.terms import Term
from parfdtd.model import Box, Material, Model
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC, VACUUM
from parfdtd.model.units import pretty

# Radians through the layers, beyond which the reflection of a sheet or of a coating is out by about 0.03.
_THICKEST_PHASE = 0.7
_MOST_FILMS = 200  # more than this are a texture, which plain averaging serves


@dataclass(eq=False)
class Thin:
    scene: Scene  # without the layers of thin models, and with the materials that those add
    terms: list[Term] = field(default_factory=list)
    faces: list[Face] = field(default_factory=list)
    sheets: list[Stack] = field(default_factory=list)
    resolved: list[Stack] = field(default_factory=list)

    def number_of(self, material: str | Material) -> int:
        """Its place among the scene's materials."""
        if isinstance(material, str):
            return self.scene.names.index(material)
        if material not in self.scene.materials:
            self.scene = replace(self.scene, names=(*self.scene.names, ""), materials=(*self.scene.materials, material))
        return self.scene.materials.index(material)

    def terms_near(self, reach: np.ndarray, mesh: Mesh) -> list[Term]:
        """Those that may meet a box of (axis, 2) positions."""
        wraps = np.array([line.periodic for line in mesh.lines])
        return [t for t in self.terms if (wraps | ((t.box[:, 0] < reach[:, 1]) & (t.box[:, 1] > reach[:, 0]))).all()]


def _bounded(stack: Stack, model: Model, mesh: Mesh) -> Stack:
    """With the sides that reach a bound made endless."""
    extent = stack.extent.copy()
    for axis, line in enumerate(mesh.lines):
        reaches = (extent[axis] - model.grid.bounds[axis]) * [-1, 1] >= -SNAP * line.finest
        extent[axis] = np.where(reaches & (reaches.all() | (not line.periodic)), [-np.inf, np.inf], extent[axis])
    return replace(stack, extent=extent)


def _faces(stack: Stack, model: Model, mesh: Mesh) -> Iterator[Face]:
    (number,), line = stack.conductors, mesh.lines[stack.normal]
    for side, slabs in (1, stack.slabs[number + 1 :]), (-1, stack.slabs[:number][::-1]):
        if slabs:
            node = line.index_below(np.array([stack.slabs[number][side > 0]])).item()
            heights = np.cumsum([0, *(slab.upper - slab.lower for slab in slabs)])
            yield Face(model, mesh, stack, side, node, tuple(slab.material for slab in slabs), heights)


def _height(stack: Stack, mesh: Mesh) -> float:
    """Of the cells that it lies in."""
    line = mesh.lines[stack.normal]
    return line.width(line.index_below(np.array([(stack.slabs[0].lower + stack.slabs[-1].upper) / 2])), True).item()


def _is_thin(stack: Stack, model: Model, mesh: Mesh) -> bool:
    if mesh.dimensions == 1 and model.grid.is_graded(0):
        return False
    if not stack.conductors:
        return stack.slabs[-1].upper - stack.slabs[0].lower < THICKEST * _height(stack, mesh) * (1 - SNAP)
    return len(stack.conductors) == 1 and all(f.heights[-1] < f.cell * (1 - SNAP) for f in _faces(stack, model, mesh))


def _inside(box: np.ndarray, mesh: Mesh) -> np.ndarray:
    """An (axis, 2) box within the grid, and a hair smaller, so that what only touches it does not count."""
    limits = np.array([line.nodes[[0, -1]] for line in mesh.lines])
    box = np.clip(box, limits[:, :1], limits[:, 1:])
    return box + np.minimum(np.diff(box) / 3, [[4 * FOIL * line.finest] for line in mesh.lines]) * [1, -1]


def _around(box: np.ndarray, mesh: Mesh, scene: Scene) -> set[Material | None]:
    return {scene.materials[number] for number in materials_in(scene, _inside(box, mesh))}


def _obstacle(owner: int, stack: Stack, model: Model, mesh: Mesh, scene: Scene, others: Scene) -> str | None:
    """Why a thin model would be wrong here. `others` holds the objects that can have none."""
    line = mesh.lines[stack.normal]
    low, high, reach = stack.slabs[0].lower, stack.slabs[-1].upper, 1.5 * _height(stack, mesh)
    body = _inside(stack.box(low, high), mesh)
    meets = (
        (scene.solids[:, LOWER : LOWER + len(body)] < body[:, 1])
        & (scene.solids[:, UPPER : UPPER + len(body)] > body[:, 0])
    ).all(axis=1)
    if (meets & (scene.owners > owner) & (scene.filling[:-1] != CONDUCTOR)).any():
        return "a later object covers part of it"
    spans = [(low - reach, high + reach)]
    if stack.conductors:
        planes = [
            (face.side, stack.slabs[stack.conductors[0]][:2][face.side > 0]) for face in _faces(stack, model, mesh)
        ]
        if any(line.snap(np.array(plane)) not in line.nodes for _, plane in planes):
            return "its conductor's face is not on a grid plane"
        spans = [(plane + min(0, side * reach), plane + max(0, side * reach)) for side, plane in planes]
    for span in spans:
        if not line.periodic and (span[0] < line.nodes[0] or span[1] > line.nodes[-1]):
            return "it is too close to a wall"
        around = _around(stack.box(*span), mesh, others)
        if (around - {VACUUM, None}) if stack.conductors else len(around) > 1:
            return "another object's surface is within a cell and a half"
    return None


def _phase(stack: Stack, model: Model) -> float:
    frequency = model.top_frequency
    layers = [(slab.upper - slab.lower, model.material(slab.material)) for slab in stack.slabs]
    return 2 * math.pi * frequency / C0 * sum(depth * abs(m.complex_index(frequency)) for depth, m in layers if m)


def _films(model: Model, mesh: Mesh) -> dict[int, Stack]:
    """The boxes that are thinner than a cell, as sheets. Plain averaging would move each to the nearest node."""
    films, cell = {}, np.array([line.finest for line in mesh.lines])
    for owner, box in enumerate(model.objects):
        if type(box) is Box and box.material != PEC:
            cells = np.subtract(box.max, box.min) / cell
            normal, extent = int(cells.argmin()), np.transpose([box.min, box.max])
            if cells[normal] < 1 - SNAP and (np.delete(cells, normal) >= THICKEST).all():
                films[owner] = Stack(
                    normal, extent, (Slab(box.min[normal], box.max[normal], box.material),), (), extent
                )
    if len(films) > _MOST_FILMS:
        return {}
    return {owner: stack for owner, stack in films.items() if _phase(stack, model) <= _THICKEST_PHASE}


def _warn(name: str, stack: Stack, model: Model, remarks: Remarks) -> None:
    frequency, phase = model.top_frequency, _phase(stack, model)
    if phase > _THICKEST_PHASE:
        remarks.warnings.append(
            f"{name} is {phase:.2g} radians thick at {pretty(frequency, 'Hz')}, too thick electrically for its thin"
            f" model (the limit is {_THICKEST_PHASE}); refine the grid until it is resolved"
        )
    boxes = np.array([stack.crack_extent(crack) for crack in stack.cracks]).reshape(-1, *stack.extent.shape)
    room = stack.slabs[-1].upper - stack.slabs[0].lower
    for n, box in enumerate(boxes):
        gaps = np.delete(np.maximum(boxes[:n, :, 0] - box[:, 1], box[:, 0] - boxes[:n, :, 1]), stack.normal, axis=1)
        for other in np.flatnonzero(gaps.max(axis=1) < room)[:1]:
            remarks.warnings.append(
                f"cracks {other} and {n} of {name} cross, or are closer than the layers are thick; the thin model"
                " leaves out their effect on each other there"
            )


def build_thin(model: Model, mesh: Mesh, scene: Scene, stacks: dict[int, Stack], remarks: Remarks) -> Thin:
    films = _films(model, mesh)
    stacks = dict(sorted((stacks | films).items()))
    stacks = {owner: _bounded(stack, model, mesh) for owner, stack in stacks.items() if owner in scene.owners}
    stacks = {owner: stack for owner, stack in stacks.items() if any(slab.material != PEC for slab in stack.slabs)}
    candidates = [owner for owner, stack in stacks.items() if _is_thin(stack, model, mesh)]
    others, thin, chosen = scene.without(candidates), Thin(scene), []
    for owner, stack in stacks.items():
        name = label("objects", owner, model.objects[owner].name)
        obstacle = _obstacle(owner, stack, model, mesh, scene, others) if owner in candidates else None
        if owner not in candidates or obstacle:
            thin.resolved.append(stack)
            if owner in films:
                continue
            if obstacle:
                remarks.warnings.append(
                    f"{name} is only averaged over its cells, with no thin model, because {obstacle}"
                )
            else:
                remarks.notes.append(f"{name} is resolved by the grid")
            continue
        chosen.append(owner)
        remarks.notes.append(f"{name} is thinner than the grid can resolve, and takes a thin model")
        _warn(name, stack, model, remarks)
        if stack.conductors:
            for face in _faces(stack, model, mesh):
                thin.faces.append(face)
                thin.terms += face.terms(thin.number_of)
        else:
            thin.sheets.append(stack)
            in_vacuum = _around(stack.box(*stack.slabs[0][:2]), mesh, others) == {VACUUM}
            thin.terms += sheet_terms(model, stack, mesh, _height(stack, mesh), in_vacuum, thin.number_of)
    thin.scene = thin.scene.without(chosen)
    return thin
