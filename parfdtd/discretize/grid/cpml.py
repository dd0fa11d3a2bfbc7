"""An axis's CPML, as the decay and the weight of the engine's profile. `engine.cpml` takes the convolution.

The absorbing layer is the convolutional PML of Roden and Gedney, "Convolution PML (CPML): an efficient FDTD
implementation of the CFS-PML for arbitrary media".
"""

import math

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.geometry.solids import CONDUCTOR, Scene
from parfdtd.model import Material, Model
from parfdtd.model.anisotropy import parts_of

_GRADING = 3  # the power of the depth with which the damping rate grows
_STRENGTH = 0.7  # the layer's mean damping rate, in wave speeds per cell
# The frequency shift at the layer's inner face, in wave speeds per width of the model. Without it near fields reflect,
# and static ones drift. With it, the slowest travelling waves reflect.
_SHIFT = 1.2
# Under an oblique wave between periodic sides, over its angular frequency. Evanescent orders then fade in the layer
# too, half as fast as travelling ones of the same wavenumber across it.
_BLOCH_SHIFT = 0.5


def _index_in_band(material: Material, top_frequency: float) -> float:
    """The least that the run's waves see, but no less than a front's. In a conductor it is far above a front's."""
    band = top_frequency * np.geomspace(1e-3, 1, 30)
    return max(material.index, material.complex_index(band).real.min())


def materials_at_face(scene: Scene, mesh: Mesh, axis: int, end: int) -> list[Material]:
    """Those that may lie in its layer, but for conductors."""
    corners = np.array([line.inner[[0, -1]] for line in mesh.lines])
    corners[axis] = mesh.lines[axis].nodes[[1, -2][end]]
    near = scene.near(*corners.T)
    covering = np.flatnonzero(scene.fill(near, *corners.T))
    visible = near[covering[-1] :] if len(covering) else np.append(near, -1)
    found = [scene.materials[m] for m in np.unique(scene.filling[visible]) if m != CONDUCTOR]
    return [part for material in found if material for part in parts_of(material)]


def _index_at_face(scene: Scene, mesh: Mesh, axis: int, end: int, top_frequency: float) -> float:
    """The refractive index to tune a layer for. Too strong a layer reflects less than too weak a one."""
    found = materials_at_face(scene, mesh, axis, end)
    indices = [_index_in_band(material, top_frequency) for material in found] or [1.0]
    return min(math.sqrt(min(indices) * max(indices)), 1.4 * min(indices))


def _depths(line: Line, end: int) -> np.ndarray:
    """How far into a face's layer each value lies, in cells, as (staggered, index)."""
    places = np.add.outer([0, 0.5], np.arange(line.size))
    return places - (line.cells - line.layers[1]) if end else line.layers[0] - places


def damping_rates(model: Model, scene: Scene, mesh: Mesh, axis: int, end: int) -> np.ndarray:
    """The mean of a face's graded rate over each value's cell, per second, as (staggered, index)."""
    line = mesh.lines[axis]
    cells, depths = line.layers[end], _depths(line, end)
    speed = C0 / _index_at_face(scene, mesh, axis, end, model.top_source_frequency)
    inverse = 1 / np.array([line.width(np.arange(line.size), staggered) for staggered in (False, True)])
    inner, outer = (np.clip((depths + side) / cells, 0, 1) ** (_GRADING + 1) for side in (-0.5, 0.5))
    return _STRENGTH * speed * inverse * cells * (outer - inner)


def stretch_of_a_cell(model: Model, scene: Scene, mesh: Mesh, axis: int, end: int, frequency: float) -> complex:
    """The complex length that a face's layer adds for each of its cells, under an oblique wave of one frequency."""
    speed = C0 / _index_at_face(scene, mesh, axis, end, model.top_source_frequency)
    return _STRENGTH * speed / (2 * math.pi * frequency * complex(_BLOCH_SHIFT, 1))


def _width(model: Model, mesh: Mesh, axis: int) -> float:
    """What sets the frequency shift. Infinite between walls, and in 2D TM, where there are no charges."""
    is_open = any(any(line.layers) for other, line in enumerate(mesh.lines) if other != axis)
    return max(np.ptp(line.inner) for line in mesh.lines) if is_open and "Ex" in model.fields else math.inf


def profile(model: Model, scene: Scene, mesh: Mesh, axis: int, step: float) -> np.ndarray:
    """See `engine.listing.Direction`. It spans the whole axis."""
    if axis >= mesh.dimensions:
        return np.zeros((2, 3, 1))
    line = mesh.lines[axis]
    rates, shifts = np.zeros((2, 2, line.size))
    for end, (face, cells) in enumerate(zip(line.faces, line.layers, strict=True)):
        if face == "pml":
            own = damping_rates(model, scene, mesh, axis, end)
            speed = C0 / _index_at_face(scene, mesh, axis, end, model.top_source_frequency)
            tapers = np.clip(1 - _depths(line, end) / cells, 0, 1)
            rates += own
            shifts += (own > 0) * _SHIFT * speed / _width(model, mesh, axis) * tapers
            if model.oblique:
                shifts += (own > 0) * _BLOCH_SHIFT * 2 * math.pi * max(model.frequencies)
    changes = np.expm1(-(rates + shifts) * step)
    weights = changes * rates / np.where(rates > 0, rates + shifts, 1)
    return np.stack([[line.inverse_spacings(staggered) for staggered in (False, True)], 1 + changes, weights], axis=1)
