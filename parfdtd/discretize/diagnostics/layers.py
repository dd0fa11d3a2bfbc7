"""Where the `layers` of an object are refused, or doubtful."""

from itertools import takewhile

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import object_warning
from parfdtd.discretize.media.impedance.coats import THICKEST
from parfdtd.discretize.media.sheets.selection import MILD_STRENGTH, is_mild
from parfdtd.errors import InputError
from parfdtd.geometry.cracks import follows_surface
from parfdtd.geometry.solids import CENTER, CONDUCTOR, CONSTANT, FREEFORM, LAYER, LOWER, SKIN, SQUARE, Scene
from parfdtd.model import Coating, Model
from parfdtd.model.consistency import named_materials
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC, VACUUM
from parfdtd.model.shapes import cracks_of
from parfdtd.schema.units import pretty

_RESOLVED = 2  # cells, from which layers off metal take no thin model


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
    """For the layers and cracks that no thin model stands for."""
    cell = min(line.finest for line in mesh.lines)
    averaged = (scene.solids[:, LAYER] >= 0) & (scene.filling[:-1] > CONDUCTOR)
    for owner in np.unique(scene.owners[averaged]):
        shape = model.objects[owner]
        thickness = sum(layer.thickness for layer in getattr(shape, "layers", ()))
        least = cell * (THICKEST * (1 - SNAP) if PEC in named_materials(shape).values() else 1)
        if thickness < least and not _averages_well(model, mesh, owner, cell):
            text = f"has layers of {pretty(thickness, 'm')}, which are averaged over their cells; refine the grid"
            diagnostics.warnings.append(object_warning(model, "layers thinner than a cell", owner, text))
    for owner, shape in enumerate(model.objects):
        for number, crack in enumerate(cracks_of(shape)):
            _refuse_crack_off_metal(model, owner, number, cell)
            if follows_surface(shape, crack):
                _check_drawn_crack(model, owner, number, cell, diagnostics)
    _check_nested_coats(model, scene, mesh, diagnostics)


def _refuse_crack_off_metal(model: Model, owner: int, number: int, cell: float) -> None:
    """Such layers would be a film. Those beyond a spacer of air are off metal too."""
    shape = model.objects[owner]
    layers = getattr(shape, "layers", ())
    outer = list(takewhile(lambda layer: model.material(layer.material) not in (None, VACUUM), reversed(layers)))
    beneath = layers[-len(outer) - 1].material if len(outer) < len(layers) else getattr(shape, "material", None)
    is_on_metal = beneath == PEC or (isinstance(shape, Coating) and len(outer) == len(layers))
    thickness = sum(layer.thickness for layer in outer)
    if not is_on_metal and 0 < thickness < _RESOLVED * cell:
        raise InputError(
            f"{model.place(label('objects', owner, shape.name))}.cracks[{number}]: thin layers off metal can"
            f' have no crack; use cells under {pretty(thickness / _RESOLVED, "m")}, or in 2D solver = "fem"'
        )


def _check_drawn_crack(model: Model, owner: int, number: int, cell: float, diagnostics: Diagnostics) -> None:
    width = cracks_of(model.objects[owner])[number].width
    if width < cell:
        text = (
            f"has layers that the grid resolves, so cracks[{number}] is only averaged over its cells, and its own echo"
            f" and the field in it are rough; use cells under {pretty(width, 'm')} there"
        )
        diagnostics.warnings.append(object_warning(model, "crack narrower than a cell", owner, text))


def _check_nested_coats(model: Model, scene: Scene, mesh: Mesh, diagnostics: Diagnostics) -> None:
    """A curved conductor that lies just within the object before it, but not so evenly as to be taken for its layer."""
    is_own = scene.solids[:, LAYER] < 0
    is_curved = scene.solids[:, SQUARE:CONSTANT].any(axis=1) | (scene.solids[:, FREEFORM] >= 0)
    owners, first = np.unique(scene.owners[is_own & is_curved], return_index=True)
    solids, filling = (column[is_own & is_curved][first] for column in (scene.solids, scene.filling[:-1]))
    for n in np.flatnonzero((np.diff(owners) == 1) & (filling[:-1] > CONDUCTOR) & (filling[1:] == CONDUCTOR)):
        outer, inner = solids[n : n + 2, LOWER:CENTER]
        is_finite = np.isfinite(outer) & np.isfinite(inner)
        margins = (inner[is_finite] - outer[is_finite]) * np.repeat([1, -1], 3)[is_finite]
        if margins.min(initial=0) >= 0 and 0 < margins.max(initial=0) < THICKEST * mesh.usual_cell:
            text = (
                f"is a coat under {pretty(margins.max(), 'm')} thick on the conductor after it, and is only averaged"
                " over its cells; remove it, and give the conductor `layers`"
            )
            diagnostics.warnings.append(object_warning(model, "layers thinner than a cell", owners[n], text))
