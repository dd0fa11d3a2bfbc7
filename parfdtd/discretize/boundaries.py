"""An axis's spacings, walls and absorbing layers, as the engine's profile.

The absorbing layer is the convolutional PML of Roden and Gedney, "Convolution PML (CPML): an efficient FDTD
implementation of the CFS-PML for arbitrary media".
"""

import math

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.mesh import Mesh
from parfdtd.discretize.solids import CONDUCTOR, Scene

_GRADING = 3.5
_STRENGTH = 0.75


def _index_at_face(scene: Scene, mesh: Mesh, axis: int, end: int) -> float:
    """The refractive index to tune a layer for. Too strong a layer reflects less than too weak a one."""
    corners = np.array([line.inner[[0, -1]] for line in mesh.lines])
    corners[axis] = mesh.lines[axis].nodes[[1, -2][end]]
    near = scene.near(*corners.T)
    covering = np.flatnonzero(scene.fill(near, *corners.T))
    visible = near[covering[-1] :] if len(covering) else np.append(near, -1)
    found = [scene.materials[m] for m in np.unique(scene.filling[visible]) if m != CONDUCTOR]
    indices = [material.index for material in found if material] or [1.0]
    return min(math.sqrt(min(indices) * max(indices)), 1.4 * min(indices))


def profile(scene: Scene, mesh: Mesh, axis: int, step: float) -> np.ndarray:
    """See `engine.stepper.Direction`. It spans the whole axis."""
    if axis >= mesh.dimensions:
        return np.zeros((2, 3, 1))
    line = mesh.lines[axis]
    index = np.arange(line.size)
    result = np.zeros((2, 3, line.size))
    for half, staggered in enumerate((False, True)):
        inverse, rate = 1 / line.width(index, staggered), np.zeros(line.size)
        for end, (face, cells) in enumerate(zip(line.faces, line.pads, strict=True)):
            if face == "pml":
                depth = index + staggered / 2 - (line.cells - cells) if end else cells - index - staggered / 2
                speed = C0 / _index_at_face(scene, mesh, axis, end)
                # The mean of the graded rate over each cell.
                inner, outer = (np.clip((depth + side) / cells, 0, 1) ** (_GRADING + 1) for side in (-0.5, 0.5))
                rate += _STRENGTH * speed * inverse * cells * (outer - inner)
        # The ghosts beyond a wall stay zero. So a magnetic wall doubles the difference, and an electric one drops it.
        if not staggered and not line.periodic:
            inverse[0] *= 2 if line.faces[0] == "pmc" else 0
        if line.faces[1] == "pmc":
            inverse[-1] *= 0 if staggered else 2
        result[half] = inverse, np.exp(-rate * step), np.expm1(-rate * step)
    return result
