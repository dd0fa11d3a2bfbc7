"""Fits the objects' solids to the FDTD grid: its bounds, its planes, its periods and its walls."""

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import Diagnostics
from parfdtd.discretize.grid.freeform_placement import THIN_CONDUCTOR
from parfdtd.discretize.grid.images import with_mirror_images, with_periodic_images
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.oblique_layers import thin_oblique_layers
from parfdtd.discretize.grid.scene_draft import FILLS_NOTHING, SceneDraft
from parfdtd.discretize.grid.snapping import Snap, foil_snaps, snap_foils
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.geometry.poses import aligned, square_pose
from parfdtd.geometry.solids import (
    CENTER,
    CONSTANT,
    FREEFORM,
    LINEAR,
    LOWER,
    SQUARE,
    UPPER,
    Scene,
    is_flat,
)
from parfdtd.model import Coating, Model, Sheet
from parfdtd.schema.units import pretty

_MOVED = "moved to the grid"


def stacks_of(model: Model) -> dict[int, Stack]:
    """The sheets and coatings that lie along the grid, by their places among the objects."""
    plates = [(n, shape) for n, shape in enumerate(model.objects) if isinstance(shape, Sheet | Coating)]
    return {n: Stack.of(aligned(shape)) for n, shape in plates if square_pose(shape)}


def build_scene(
    model: Model, mesh: Mesh, stacks: dict[int, Stack], diagnostics: Diagnostics
) -> tuple[Scene, list[Snap]]:
    """The scene on the grid, and how its thin conductors moved."""
    draft = SceneDraft(model, stacks)
    snaps = []
    for axis, line in enumerate(mesh.lines):
        ends = [LOWER + axis, UPPER + axis]
        draft.solids[:, ends] = line.snap(draft.solids[:, ends])
        draft.fit_to_bounds(axis, line)
        snaps += _snap_conductors(draft, axis, mesh)
        curved = ~is_flat(draft.solids, axis) & (draft.solids[:, FREEFORM] < 0)
        draft.check_curves(curved & draft.past_bounds(axis, line).any(axis=1), axis, line)
        if line.periodic:
            draft.derive(*with_periodic_images(draft.solids, axis, line))
        for end, face in enumerate(line.faces):
            if face in ("pec", "pmc"):
                draft.derive(*with_mirror_images(draft.solids, axis, line, end))
        draft.solids[:, ends] = line.snap(draft.solids[:, ends])

    sizes = draft.solids[:, UPPER:CENTER] - draft.solids[:, LOWER:UPPER]
    is_foil = draft.conducts & (sizes >= 0).all(axis=1) & (draft.solids[:, FREEFORM] >= 0)
    draft.keep(np.flatnonzero((sizes > 0).all(axis=1) | is_foil))
    for owner in draft.lost_objects():
        draft.warn(FILLS_NOTHING, owner, "covers no cell: it has no thickness, or lies outside the grid")
    for owner in draft.owners[draft.conducts & _slip_through(draft.solids, mesh)]:
        draft.warn(THIN_CONDUCTOR, owner, "is a conductor too thin to hold a grid line; refine the grid")
    for kind, owner, text in thin_oblique_layers(model, mesh):
        draft.warn(kind, owner, text)
    return draft.finish(diagnostics), snaps


def _moves(shift: float, axis: int) -> str:
    return f"moves by {pretty(shift, 'm')} along {AXES[axis]}"


def _snap_conductors(draft: SceneDraft, axis: int, mesh: Mesh) -> list[Snap]:
    before = draft.solids[draft.conducts]
    for n, shift in snap_foils(draft.solids, axis, mesh, draft.conducts).items():
        text = f"is a wire between grid lines, and {_moves(shift, axis)} to lie on one, with what touches it"
        draft.warn(_MOVED, draft.owners[n], text)
    return list(foil_snaps(before, draft.solids[draft.conducts], axis, mesh))


def _slip_through(solids: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Whether each is a sphere or cylinder that misses the node nearest to its centre."""
    values = solids[:, CONSTANT]  # of the quadric at that node
    judged = np.ones(len(solids), bool)
    for axis, line in enumerate(mesh.lines):
        center, square = solids[:, CENTER + axis], solids[:, SQUARE + axis]
        judged &= (solids[:, LINEAR + axis] == 0) & ((square == 0) | (np.clip(center, *line.nodes[[0, -1]]) == center))
        above = np.clip(np.searchsorted(line.nodes, center), 1, line.cells)
        values = values + square * np.min((line.nodes[[above - 1, above]] - center) ** 2, axis=0)
    return judged & (values > 0)
