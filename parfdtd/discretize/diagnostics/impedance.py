"""Says which objects take a surface impedance, and warns where that does not serve what the model asks for."""

from collections.abc import Iterator

import numpy as np

from parfdtd.diagnostics import Caveat, Diagnostics, label
from parfdtd.discretize.diagnostics.material_bands import needed_band
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import object_warning
from parfdtd.discretize.media.impedance.metals import skin_depth
from parfdtd.discretize.media.impedance.poles import fitted_capacitance, fitted_depth
from parfdtd.discretize.media.impedance.selection import Impedances
from parfdtd.discretize.media.impedance.surface import SurfaceImpedance
from parfdtd.model import Absorption, Model
from parfdtd.schema.units import pretty

_MOST_NOTED = 5  # objects


def note_impedances(model: Model, impedances: Impedances, diagnostics: Diagnostics) -> None:
    owners: dict[tuple[str, ...], list[int]] = {}
    for owner, names in sorted(impedances.names.items()):
        owners.setdefault(tuple(names), []).append(owner)
    for names, own in owners.items():
        places = ", ".join(label("objects", owner, model.objects[owner].name) for owner in own[:_MOST_NOTED])
        places += f" and {len(own) - _MOST_NOTED:,} more" if len(own) > _MOST_NOTED else ""
        materials = " and ".join(map(repr, names))
        diagnostics.notes.append(
            f"a surface impedance stands for {materials} in {places}, with no field within or through"
        )
