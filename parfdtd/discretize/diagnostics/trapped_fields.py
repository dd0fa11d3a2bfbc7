"""Explains why a 3D run above order 2 may never fall quiet.

Where the wide differences are closed along two axes they no longer commute, so the curl of a gradient is not quite
zero. A few static fields then become slow modes, which cling to the surface and do not radiate.
"""

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.thin.selection import Thin
from parfdtd.geometry.solids import CENTER, CONDUCTOR, FREEFORM, LOWER

_EXPLANATION = (
    ". Above order 2 this may be a slow field that clings to the edges and curves of conductors and thin models, and"
    " never decays. It is faint a few cells away, so if the monitors are further off and their results do not change"
    " with a later stop, they are sound. A waveform without a mean excites less of it, and order 2 has none"
)


def trapped_fields(mesh: Mesh, thin: Thin) -> str:
    """What to add to a warning that the fields did not decay: nothing, unless the model can trap some."""
    if mesh.reach == 1 or mesh.dimensions < 3:
        return ""
    metal = thin.scene.solids[thin.scene.filling[:-1] == CONDUCTOR]
    layers = [*(sheet.body for sheet in thin.sheets), *(film.outline.box for film in thin.films)]
    boxes = np.array([*metal[:, LOWER:CENTER].reshape(-1, 2, 3).transpose(0, 2, 1), *layers])
    lowest, highest = np.transpose([line.inner[[0, -1]] for line in mesh.lines])
    boxes = boxes.reshape(-1, 3, 2)
    bounded_axes = ((boxes[..., 0] > lowest) | (boxes[..., 1] < highest)).sum(axis=1)
    return _EXPLANATION if (bounded_axes > 1).any() or (metal[:, FREEFORM] >= 0).any() else ""
