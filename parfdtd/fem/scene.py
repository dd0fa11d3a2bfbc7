"""A model's objects as solids. They go on through the bounds as in FDTD, but nothing moves to meet the grid."""

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.diagnostics.layers import refuse_unbuilt_layers
from parfdtd.discretize.diagnostics.visibility import check_empty_objects
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import CURVED_AT_BOUND, FILLS_NOTHING, SceneDraft
from parfdtd.errors import InputError
from parfdtd.geometry.solids import BACKGROUND, FREEFORM, LOWER, UPPER, Scene
from parfdtd.model import Mixture, Model
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import VACUUM


def place_objects(model: Model, mesh: Mesh, diagnostics: Diagnostics) -> Scene:
    """Periodic images are not included."""
    for number, shape in enumerate(model.objects):
        if isinstance(shape, Mixture) and shape.spread:
            raise InputError(
                f"{_place(model, number)}.shape = 'mixture': the finite-element solver needs regions of uniform"
                ' material; set spread = 0, or use solver = "fdtd"'
            )
    draft = SceneDraft(model, layups={})
    refuse_unbuilt_layers(model, draft.solids, draft.owners)
    is_vacuum = np.array([material == VACUUM for material in draft.materials])
    draft.filling[is_vacuum[draft.filling]] = BACKGROUND
    for axis, line in enumerate(mesh.lines):
        columns = [LOWER + axis, UPPER + axis]
        for bound in line.inner[[0, -1]]:
            ends = draft.solids[:, columns]
            draft.solids[:, columns] = np.where(abs(ends - bound) <= SNAP * line.finest, bound, ends)
        draft.fit_to_bounds(axis, line, meshed=True)
        curves = draft.past_bounds(axis, line) & np.isfinite(draft.solids[:, columns])  # flat sides are endless now
        for owner in np.unique(draft.owners[curves.any(axis=1) & (draft.solids[:, FREEFORM] < 0)]):
            text = "curves past an absorbing bound, which suits only flat sides; widen the grid"
            draft.warn(CURVED_AT_BOUND, owner, text)
    for owner in draft.lost_objects():
        draft.warn(FILLS_NOTHING, owner, "lies outside the grid")
    _check_thicknesses(model, draft)
    scene = draft.finish(diagnostics)
    check_empty_objects(model, mesh, scene, diagnostics, meshed=True)
    return scene


def _place(model: Model, owner: int) -> str:
    return model.place(label("objects", owner, model.objects[owner].name))


def _check_thicknesses(model: Model, draft: SceneDraft) -> None:
    """Of the solids with no thickness, only a conducting foil has an effect, or one that cuts a slot in a foil."""
    lower, upper = draft.solids[:, LOWER : LOWER + 2], draft.solids[:, UPPER : UPPER + 2]
    flat_axes = (lower == upper).sum(axis=1)
    if len(wires := draft.owners[(flat_axes == 2) & draft.conducts]):
        raise InputError(
            f"{_place(model, wires[0])}: a wire of no thickness has no effect that converges; give it a radius"
        )
    foils = (flat_axes == 1) & draft.conducts
    for n in np.flatnonzero((flat_axes > 0) & ~foils):
        shared = np.minimum(upper[:n], upper[n]) - np.maximum(lower[:n], lower[n])
        if not (foils[:n] & (shared >= 0).all(axis=1) & (shared > 0).any(axis=1)).any():
            draft.warn(FILLS_NOTHING, draft.owners[n], "has no thickness, and so no effect")
