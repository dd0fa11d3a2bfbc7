"""Where a thin model would be wrong: beside other objects, or on layers that are thick electrically."""

import math

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.anisotropic_solids import meets_anisotropic
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.geometry.solids import CONDUCTOR, FOIL, LOWER, UPPER, Scene
from parfdtd.model import Material, Model

# Radians through the layers, beyond which the reflection of a sheet is out by about 0.03.
THICKEST_PHASE = 0.7


def _inside(box: np.ndarray, mesh: Mesh) -> np.ndarray:
    """An (axis, 2) box within the grid, and a hair smaller, so that what only touches it does not count."""
    limits = np.array([line.nodes[[0, -1]] for line in mesh.lines])
    box = np.clip(box, limits[:, :1], limits[:, 1:])
    return box + np.minimum(np.diff(box) / 3, [[4 * FOIL * line.finest] for line in mesh.lines]) * [1, -1]


def around(box: np.ndarray, mesh: Mesh, scene: Scene) -> set[Material | None]:
    return {scene.materials[number] for number in materials_in(scene, _inside(box, mesh))}


def obstacle(owner: int, stack: Stack, model: Model, mesh: Mesh, scene: Scene, others: Scene) -> str | None:
    """Why a thin model would be wrong here. `others` holds the objects that can have none."""
    line = mesh.lines[stack.normal]
    low, high, reach = stack.slabs[0].lower, stack.slabs[-1].upper, 1.5 * stack.cell_height(mesh)
    if mesh.dimensions == 1 and mesh.reach == 1 and model.grid.is_graded(0):
        return "the 1D grid is graded"
    body = _inside(stack.box(low, high), mesh)
    if meets_anisotropic(scene, mesh, body):
        return "it is of, in or beside an anisotropic material"
    lowest, highest = (scene.solids[:, corner : corner + len(body)] for corner in (LOWER, UPPER))
    meets = ((lowest < body[:, 1]) & (highest > body[:, 0])).all(axis=1) & (scene.filling[:-1] != CONDUCTOR)
    if (meets & (scene.owners > owner)).any():
        return "a later object covers part of it"
    if (meets & (scene.owners < owner) & ~np.isin(scene.owners, others.owners[others.filling[:-1] != CONDUCTOR])).any():
        return "it overlaps another thin object"
    if not line.periodic and (low - reach < line.nodes[0] or high + reach > line.nodes[-1]):
        return "it is too close to a wall"
    if len(around(stack.box(low - reach, high + reach), mesh, others)) > 1:
        return "another object's surface is within a cell and a half"
    return None


def phase(stack: Stack, model: Model, frequency: float) -> float:
    """The radians through the layers."""
    indices = [abs(model.material_fit(slab.material).material.complex_index(frequency)) for slab in stack.slabs]
    path = sum((slab.upper - slab.lower) * index for slab, index in zip(stack.slabs, indices, strict=True))
    return float(2 * math.pi * frequency / C0 * path)
