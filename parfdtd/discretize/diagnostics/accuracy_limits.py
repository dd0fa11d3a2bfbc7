"""Warns of settings that spoil a result however fine the cells are, or that hold a high order back."""

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.media.high_order.band_limited import loss_fades
from parfdtd.discretize.media.high_order.conduction import stand_in
from parfdtd.geometry.solids import CENTER, CONDUCTOR, CONSTANT, FREEFORM, LOWER, SQUARE, UPPER, Scene
from parfdtd.model import Material, Model

_FEWEST_CPML_CELLS = 4  # three reflect about a percent, and two several
_MOST_STAND_IN_ERROR = 0.01  # of the permittivity, at the middle of the band. It grows toward the lower end


def check_cpml(model: Model, diagnostics: Diagnostics) -> None:
    cells = model.boundary.pml_cells
    if cells < _FEWEST_CPML_CELLS and any("pml" in model.boundary.faces(axis) for axis in range(model.dimensions)):
        diagnostics.warn(
            "a thin absorbing layer",
            "boundary.pml_cells",
            f"{model.place('boundary.pml_cells')} = {cells}: so thin a layer reflects a percent of a wave or far more;"
            " give it 6 cells or more",
        )


def _has_good_stand_in(material: Material, model: Model) -> bool:
    other = stand_in(material, model)
    if other is None:
        return False
    found, true = (own.complex_permittivity(model.typical_frequency) for own in (other, material))
    return bool(abs(found / true - 1) <= _MOST_STAND_IN_ERROR)


def check_conducting_surfaces(model: Model, scene: Scene, diagnostics: Diagnostics) -> None:
    """Those of clear materials that can take no tensor couplings. Lossier ones are judged by their cells."""
    if model.grid.order == 2 or model.dimensions == 1 or "Ex" not in model.fields:
        return
    filling = scene.filling[:-1]
    is_curved = scene.solids[:, SQUARE:CONSTANT].any(axis=1) | (scene.solids[:, FREEFORM] >= 0)
    for number in np.unique(filling).tolist():
        material = scene.materials[number]
        if not material or not (material.conductivity or material.drude) or _has_good_stand_in(material, model):
            continue
        # Its own surfaces, and else those of the later dielectrics that lie in it.
        own = np.flatnonzero(filling == number)
        within = scene.near(scene.solids[own, LOWER:UPPER].min(axis=0), scene.solids[own, UPPER:CENTER].max(axis=0))
        solids = np.append(own, within[(within > own[0]) & (filling[within] != CONDUCTOR)])
        owners = scene.owners[solids[is_curved[solids]]]
        if len(owners) and loss_fades(np.array(material.complex_permittivity(model.typical_frequency))) > 0.5:
            owner = int(owners[0])
            diagnostics.warn(
                "a curved conducting surface",
                f"objects[{owner}]",
                f"{label('objects', owner, model.objects[owner].name)} is curved, and {scene.names[number]!r} conducts"
                " at the sources' lowest frequencies. So the field that crosses its surface converges slowly, and may"
                " be several percent off; give its loss by Debye poles, or measure the error with converge",
            )
