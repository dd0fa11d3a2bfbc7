"""The CFL limit, and the time step that a model takes."""

import math

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Model
from parfdtd.schema.units import pretty
from parfdtd.stencils import difference_weights

_COURANT = 0.99
# Above order 2 a shorter step leaves room for band-limited media, whose ripples are quicker than vacuum. In 1D, where
# steps are cheap, it is as short for its cell as in 3D: that is what keeps the poles' own time-stepping error small.
_WIDE_COURANT = {1: 0.5, 2: 0.9, 3: 0.9}


def _limit_of_graded_line(mesh: Mesh, scene: Scene) -> float:
    """Of each cell with its own material, by Gershgorin's bound on the highest frequency."""
    line = mesh.lines[0]

    def weighted_widths(key: str, index: np.ndarray, staggered: bool) -> np.ndarray:
        values = np.array([getattr(material, key) if material else 1.0 for material in scene.materials])
        return Cells(Raster(scene, [line.cell(index, staggered)])).mean(values).ravel() * line.width(index, staggered)

    capacitance = weighted_widths("permittivity", np.arange(line.cells + 1), False)
    inductance = weighted_widths("permeability", np.arange(-1, line.cells + 1), True)
    return math.sqrt(np.min(2 * capacitance / (1 / inductance[1:] + 1 / inductance[:-1]))) / C0


def stability_limit(model: Model, mesh: Mesh, scene: Scene) -> float:
    """The longest stable time step: that of the smallest cell in vacuum, except on a graded line at order 2."""
    if mesh.dimensions == 1 and mesh.reach == 1 and model.grid.is_graded(0):
        return _limit_of_graded_line(mesh, scene)
    stiffness = sum(map(abs, difference_weights(mesh.reach)))
    return 1 / (C0 * stiffness * math.sqrt(sum(line.least_metric**-2 for line in mesh.lines)))


def choose_step(model: Model, limit: float) -> float:
    usual = _COURANT if model.grid.order == 2 else _WIDE_COURANT[model.dimensions]
    step = model.time.step or (model.time.courant or usual) * limit
    if step > limit * (1 + 1e-9):
        raise InputError(
            f"{model.place('time.step')} = {pretty(step, 's')}: this grid is unstable above {pretty(limit, 's')};"
            " shorten the step, or leave it out"
        )
    return step
