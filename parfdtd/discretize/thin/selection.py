"""Decides for each sheet and coating whether it is resolved or takes a thin model, and builds those models."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from parfdtd.constants import AXES
from parfdtd.discretize.mesh import Mesh
from parfdtd.discretize.remarks import Remarks, label
from parfdtd.discretize.solids import Scene
from parfdtd.discretize.thin.coatings import Face, faces_of
from parfdtd.discretize.thin.doubts import THICKEST_PHASE, around, obstacle, phase, warnings_about
from parfdtd.discretize.thin.sheets import THICKEST, on_one_node, sheet_terms
from parfdtd.discretize.thin.stacks import Slab, Stack
from parfdtd.discretize.thin.terms import Term
from parfdtd.model import Box, Material, Model
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC, VACUUM
from parfdtd.model.units import pretty

_MOST_FILMS = 200  # more than this are a texture, which plain averaging serves


@dataclass(eq=False)
class Thin:
    scene: Scene  # without the layers of thin models, and with the materials that those add
    terms: list[Term] = field(default_factory=list)
    faces: list[Face] = field(default_factory=list)
    sheets: list[Stack] = field(default_factory=list)
    resolved: list[Stack] = field(default_factory=list)
    moved: list[Stack] = field(default_factory=list)

    def carried(self, mesh: Mesh, points: np.ndarray) -> np.ndarray:
        """(point, axis) positions, of which those on a plate that was moved go with it."""
        result = np.array(points, float)
        for stack in self.moved:
            shifted = points + stack.shift * (np.arange(mesh.dimensions) == stack.normal)
            result = np.where(stack.near(mesh, shifted, 1)[:, None], shifted, result)
        return result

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


def _is_thin(stack: Stack, model: Model, mesh: Mesh) -> bool:
    thickness = (stack.slabs[-1].upper - stack.slabs[0].lower) / stack.cell_height(mesh)
    if not stack.conductors:
        return thickness < (0.5 if mesh.dimensions == 1 and model.grid.is_graded(0) else THICKEST * (1 - SNAP))
    return len(stack.conductors) == 1 and all(f.heights[-1] < f.cell * (1 - SNAP) for f in faces_of(stack, model, mesh))


def _films(model: Model, mesh: Mesh) -> dict[int, Stack]:
    """The boxes that are thinner than a cell, as sheets. Plain averaging would move each to the nearest node."""
    films, cell = {}, np.array([line.finest for line in mesh.lines])
    boxes = {n: b for n, b in enumerate(model.objects) if type(b) is Box and b.material != PEC and not b.roughness}
    corners = np.array([(box.min, box.max) for box in boxes.values()]).reshape(-1, 2, len(cell))
    cells = np.sort((corners[:, 1] - corners[:, 0]) / cell, axis=1)
    for owner in compress(boxes, (cells[:, 0] < 1 - SNAP) & (cells[:, 1:] >= THICKEST).all(axis=1)):
        box = boxes[owner]
        normal, extent = int((np.subtract(box.max, box.min) / cell).argmin()), np.transpose([box.min, box.max])
        if ((extent[normal] - model.grid.bounds[normal]) * [1, -1] > SNAP * cell[normal]).all():
            slab = Slab(box.min[normal], box.max[normal], box.material)
            films[owner] = Stack(normal, extent, (slab,), (), extent)
    if len(films) > _MOST_FILMS:
        return {}
    return {owner: stack for owner, stack in films.items() if phase(stack, model) <= THICKEST_PHASE}


def build_thin(model: Model, mesh: Mesh, scene: Scene, stacks: dict[int, Stack], remarks: Remarks) -> Thin:
    films = _films(model, mesh)
    stacks = {owner: _bounded(s, model, mesh) for owner, s in sorted((stacks | films).items()) if owner in scene.owners}
    thin, chosen = Thin(scene, moved=[stack for stack in stacks.values() if stack.shift]), []
    stacks = {owner: stack for owner, stack in stacks.items() if any(slab.material != PEC for slab in stack.slabs)}
    candidates = [owner for owner, stack in stacks.items() if _is_thin(stack, model, mesh)]
    others = scene.without(candidates)
    for owner, stack in stacks.items():
        name = label("objects", owner, model.objects[owner].name)
        reason = obstacle(owner, stack, model, mesh, scene, others) if owner in candidates else None
        if owner not in candidates or reason:
            thin.resolved.append(stack)
            if reason and owner not in films:
                remarks.warnings.append(f"{name} is only averaged over its cells, with no thin model, because {reason}")
            elif owner not in films:
                remarks.notes.append(f"{name} is resolved by the grid")
            continue
        chosen.append(owner)
        remarks.notes.append(f"{name} is thinner than the grid can resolve, and takes a thin model")
        remarks.warnings.extend(warnings_about(name, stack, model))
        for face in faces_of(stack, model, mesh) if stack.conductors else ():
            thin.faces.append(face)
            thin.terms += face.terms(thin.number_of)
        if not stack.conductors:
            in_vacuum = around(stack.box(*stack.slabs[0][:2]), mesh, others) == {VACUUM}
            if whole := on_one_node(stack, model, mesh):
                stack = whole
                thin.moved.append(stack)
            if abs(stack.shift) > SNAP * stack.cell_height(mesh):
                remarks.warnings.append(
                    f"{name} moves by {pretty(stack.shift, 'm')} along {AXES[stack.normal]}, to a grid plane: it"
                    " reflects too strongly to be shared between two"
                )
            thin.sheets.append(stack)
            thin.terms += sheet_terms(model, stack, mesh, bool(whole), in_vacuum, thin.number_of)
    thin.scene = thin.scene.without(chosen)
    return thin
