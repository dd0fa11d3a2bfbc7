"""A model's objects as solids. They go on through the bounds as in FDTD, but nothing moves to meet the grid."""

from copy import copy

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.diagnostics.visibility import check_empty_objects
from parfdtd.discretize.grid.freeform_placement import check_freeforms, seat_freeforms
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.placement import continue_outward
from parfdtd.errors import InputError
from parfdtd.geometry.assembly import Catalogue
from parfdtd.geometry.solids import BACKGROUND, COLUMNS, CONDUCTOR, LOWER, UPPER, Scene
from parfdtd.model import Mixture, Model
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC, VACUUM


def place_objects(model: Model, mesh: Mesh, diagnostics: Diagnostics) -> Scene:
    """Periodic images are not included."""
    names_of = [label("objects", number, shape.name) for number, shape in enumerate(model.objects)]
    for name, shape in zip(names_of, model.objects, strict=True):
        if isinstance(shape, Mixture) and shape.spread:
            raise InputError(
                f"{model.place(name)}.shape = 'mixture': the finite-element solver needs regions of uniform material;"
                ' set spread = 0, or use solver = "fdtd"'
            )
    catalogue = Catalogue(model)
    pieces = [(n, *piece) for n in range(len(model.objects)) for piece in catalogue.pieces(n)]
    mixed = [name for blend in catalogue.blends.values() for name in blend[:2]]
    names = {name: n for n, name in enumerate(dict.fromkeys(["vacuum", PEC, *mixed, *(name for *_, name in pieces)]))}
    materials = tuple(catalogue.material(name) for name in names)
    solids = np.array([solid for _, solid, _ in pieces]).reshape(-1, COLUMNS)
    owners = np.array([owner for owner, *_ in pieces], int)
    filling = np.array([BACKGROUND if materials[names[name]] == VACUUM else names[name] for *_, name in pieces], int)

    # The mesh follows any texture and any conductor, so only what is said of a freeform's period applies.
    kept, resolved = np.ones(len(solids), bool), [copy(freeform) for freeform in catalogue.freeforms]
    for freeform in resolved:
        freeform.scales = (np.inf,) * 3
    for axis, line in enumerate(mesh.lines):
        ends = [LOWER + axis, UPPER + axis]
        for bound in line.inner[[0, -1]]:
            solids[:, ends] = np.where(abs(solids[:, ends] - bound) <= SNAP * line.finest, bound, solids[:, ends])
        kept &= continue_outward(solids, axis, line, model.grid.bounds[axis][1])
        found = check_freeforms(solids, axis, line, resolved, np.zeros_like(kept))
        diagnostics.warnings.extend(dict.fromkeys(f"{names_of[owners[n]]} {text}" for n, text in found if kept[n]))
        kept &= seat_freeforms(solids, axis, line, model.grid.bounds[axis][1], catalogue.freeforms)
        beyond = ((solids[:, ends] - line.inner[[0, -1]]) * [-1, 1] > 0) & (np.array(line.pads) > 0)
        for owner in np.unique(owners[kept & (beyond & np.isfinite(solids[:, ends])).any(axis=1)]):
            diagnostics.warnings.append(
                f"{names_of[owner]} curves past an absorbing bound, which suits only flat sides; widen the grid"
            )

    lower, upper = solids[:, LOWER : LOWER + 2], solids[:, UPPER : UPPER + 2]
    flat = (lower == upper).sum(axis=1)
    for owner in owners[kept & (flat == 2) & (filling == CONDUCTOR)]:
        raise InputError(
            f"{model.place(names_of[owner])}: a wire of no thickness has no effect that converges; give it a radius"
        )
    for owner in sorted(set(range(len(model.objects))) - set(owners[kept])):
        diagnostics.warnings.append(f"{names_of[owner]} lies outside the grid")
    foils = kept & (flat == 1) & (filling == CONDUCTOR)
    for n in np.flatnonzero(kept & (flat > 0) & ~foils):
        # It may cut a slot in an earlier foil.
        shared = np.minimum(upper[:n], upper[n]) - np.maximum(lower[:n], lower[n])
        if not (foils[:n] & (shared >= 0).all(axis=1) & (shared > 0).any(axis=1)).any():
            diagnostics.warnings.append(f"{names_of[owners[n]]} has no thickness, and so no effect")
    blends = {names[name]: (names[one], names[two], share) for name, (one, two, share) in catalogue.blends.items()}
    filling = np.append(filling[kept], BACKGROUND)
    scene = Scene(solids[kept], filling, owners[kept], tuple(names), materials, tuple(catalogue.freeforms), blends)
    check_empty_objects(model, mesh, scene, diagnostics, meshed=True)
    return scene
