"""Where the `layers` of an object are refused, or doubtful."""

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import object_warning
from parfdtd.discretize.media.sheets.selection import MILD_STRENGTH, is_mild
from parfdtd.errors import InputError
from parfdtd.geometry.solids import CONDUCTOR, LAYER, SKIN, Scene
from parfdtd.model import Model
from parfdtd.model.materials import PEC
from parfdtd.schema.units import pretty


def refuse_unbuilt_layers(model: Model, solids: np.ndarray, owners: np.ndarray) -> None:
    def refuse(owner: int, reason: str) -> None:
        raise InputError(f"{model.place(label('objects', owner, model.objects[owner].name))}.layers: {reason}")

    for owner in owners[solids[:, SKIN] > 0]:
        refuse(owner, "a curved conductor needs a thickness; give it two cells or more")


def _averages_well(model: Model, mesh: Mesh, owner: int, cell: float) -> bool:
    """Whether its layers are no denser than what they lie on, or so mild that band-limited media hold them."""
    shape, frequency = model.objects[owner], model.typical_frequency
    layers = [(layer.thickness / cell, model.material(layer.material)) for layer in getattr(shape, "layers", ())]
    clear = [(share, material) for share, material in layers if material]
    core = model.material(getattr(shape, "material", None) or PEC)
    if not core or len(clear) < len(layers):
        return False
    if mesh.reach > 1 and is_mild(clear, frequency, MILD_STRENGTH):
        return True
    return all(abs(material.complex_index(frequency)) <= abs(core.complex_index(frequency)) for _, material in clear)


def check_layers(model: Model, mesh: Mesh, scene: Scene, diagnostics: Diagnostics) -> None:
    cell = min(line.finest for line in mesh.lines)
    averaged = (scene.solids[:, LAYER] >= 0) & (scene.filling[:-1] > CONDUCTOR)
    for owner in np.unique(scene.owners[averaged]):
        thickness = sum(layer.thickness for layer in getattr(model.objects[owner], "layers", ()))
        if thickness < cell and not _averages_well(model, mesh, owner, cell):
            text = f"has layers of {pretty(thickness, 'm')}, which are averaged over their cells; refine the grid"
            diagnostics.warnings.append(object_warning(model, "layers thinner than a cell", owner, text))
