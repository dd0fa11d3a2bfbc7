"""The CFL limit, and the time step that a model takes."""

import math

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.errors import InputError
from parfdtd.geometry.solids import CENTER, CONDUCTOR, CONSTANT, FOIL, FREEFORM, LOWER, SQUARE, UPPER, Scene
from parfdtd.model import Model
from parfdtd.model.anisotropy import parts_of
from parfdtd.model.materials import VACUUM
from parfdtd.schema.units import pretty
from parfdtd.stencils import difference_weights

_COURANT = 0.99
# Above order 2 a shorter step leaves room for band-limited media, whose ripples are quicker than vacuum. In 1D, where
# steps are cheap, it is as short for its cell as in 3D: that is what keeps the poles' own time-stepping error small.
_WIDE_COURANT = {1: 0.5, 2: 0.9, 3: 0.9}
# With this much more room, few of a conformal conductor's small cells need be slowed, which is a first-order error.
_CONFORMAL_COURANT = 0.55
_SAFETY = 0.98  # of the headroom


def _limit_of_graded_line(mesh: Mesh, scene: Scene) -> float:
    """Of each cell with its own material, by Gershgorin's bound on the highest frequency."""
    line = mesh.lines[0]

    def weighted_widths(key: str, index: np.ndarray, staggered: bool) -> np.ndarray:
        values = np.array([min(getattr(part, key) for part in parts_of(own or VACUUM)) for own in scene.materials])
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


def cuts_cells(mesh: Mesh, scene: Scene) -> bool:
    """Whether the surface of a conductor may lie off the grid's planes."""
    if CONDUCTOR not in scene.filling:
        return False
    metal = scene.solids[scene.filling[:-1] == CONDUCTOR]
    later = scene.solids[np.argmax(scene.filling == CONDUCTOR) :]  # these may be hollows in it
    meets = later[:, LOWER:UPPER] < metal[:, UPPER:CENTER].max(axis=0)
    meets &= later[:, UPPER:CENTER] > metal[:, LOWER:UPPER].min(axis=0)
    shaping = later[meets.all(axis=1)]
    if shaping[:, SQUARE:CONSTANT].any() or (shaping[:, FREEFORM] >= 0).any():
        return True
    for axis, line in enumerate(mesh.lines):
        nodes = np.interp(shaping[:, [LOWER + axis, UPPER + axis]], line.nodes, np.arange(line.cells + 1))
        if (abs(nodes - nodes.round()) > 2 * FOIL).any():
            return True
    return False


def headroom(mesh: Mesh, scene: Scene, courant: float) -> float:
    """See `Mesh.headroom`. Order 2 makes no use of any. With magnetic media, E and H share it."""
    if mesh.reach == 1:
        return 1.0
    is_magnetic = any(own and (own.permeability != 1 or own.poles(True)) for own in scene.materials)
    return float(max(1.0, _SAFETY / courant**2) ** (0.5 if is_magnetic else 1))


def default_courant(mesh: Mesh, scene: Scene) -> float:
    if mesh.reach == 1:
        return _COURANT
    return min(_WIDE_COURANT[mesh.dimensions], _CONFORMAL_COURANT if cuts_cells(mesh, scene) else 1)


def choose_step(model: Model, mesh: Mesh, scene: Scene, limit: float) -> float:
    step = model.time.step or (model.time.courant or default_courant(mesh, scene)) * limit
    if step > limit * (1 + 1e-9):
        raise InputError(
            f"{model.place('time.step')} = {pretty(step, 's')}: this grid is unstable above {pretty(limit, 's')};"
            " shorten the step, or leave it out"
        )
    return step
