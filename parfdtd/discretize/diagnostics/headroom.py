"""Warns above order 2 of a time step that leaves too little room for band-limited media or conformal conductors."""

import numpy as np

from parfdtd.diagnostics import Diagnostics
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.cfl import cuts_cells, default_courant, headroom
from parfdtd.discretize.media.high_order.band_limited import loss_fades, sinc_share
from parfdtd.geometry.solids import Scene
from parfdtd.model import Model
from parfdtd.schema.units import pretty

_MOST_CONFORMAL_COURANT = 0.7  # at which a conducting rod's error has doubled
_MOST_LOST = 0.3  # of the sinc. The box that takes its place is some 2.5% off in an echo, on 6 cells a wavelength


def _lost_sinc(model: Model, mesh: Mesh, scene: Scene, usual: float) -> float:
    """The most that any surface loses, against the quickest material."""
    used = [own for number in np.unique(scene.filling) if (own := scene.materials[number])]
    tuned = model.typical_frequency
    lost = 0.0
    for constants in np.transpose([(own.complex_permittivity(tuned), own.complex_permeability(tuned)) for own in used]):
        fades = loss_fades(constants)
        values = np.where(fades > 0, constants.real, 1)
        wanted, given = (sinc_share(values.min(), values, cap) for cap in (headroom(mesh, scene, usual), mesh.headroom))
        lost = max(lost, np.max(fades * (wanted - given) * (values > values.min())))
    return lost


def check_headroom(model: Model, mesh: Mesh, scene: Scene, courant: float, diagnostics: Diagnostics) -> None:
    """`scene` is without its thin models."""
    if mesh.reach == 1 or not (model.time.step or model.time.courant):
        return
    usual = default_courant(mesh, scene)
    if courant > _MOST_CONFORMAL_COURANT and cuts_cells(mesh, scene):
        loss = "a conductor's surface that is off the grid's planes has two to ten times the error"
    elif courant > usual and _lost_sinc(model, mesh, scene, usual) > _MOST_LOST:
        loss = "the materials are averaged much as at order 2, and their echoes may be a few percent off"
    else:
        return
    key, given = ("time.step", pretty(model.time.step, "s")) if model.time.step else ("time.courant", f"{courant:g}")
    diagnostics.warn(
        "a long time step",
        key,
        f"{model.place(key)} = {given} is so near the CFL limit that, at order {model.grid.order}, {loss};"
        f" leave it out, which gives courant = {usual:g}",
    )
