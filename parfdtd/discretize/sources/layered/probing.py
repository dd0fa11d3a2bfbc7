"""Where the layers' column is read, and why a grid may not suit a layered background."""

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.discretize.sources.layered.background import Background
from parfdtd.discretize.sources.layered.column import read_column
from parfdtd.discretize.sources.layered.equations import LayerEquations
from parfdtd.errors import InputError
from parfdtd.model import Model


def _sides(mesh: Mesh, zone: Zone, axis: int) -> np.ndarray:
    """As the grid's indices. An open one is infinite."""
    return np.array([zone.lower[axis], zone.upper[axis]]) + mesh.lines[axis].pads[0]


def indices_around(mesh: Mesh, zone: Zone, axis: int) -> range:
    """That the currents on a box's sides read or drive."""
    line = mesh.lines[axis]
    first, last = np.clip(_sides(mesh, zone, axis) + line.reach * np.array([-1, 1]), 0, line.size - 1).astype(int)
    return range(first, last + 1)


def corner_cell(mesh: Mesh, zone: Zone, normal: int) -> tuple[int, ...]:
    """On a box's sides, which only the layers reach. Along an axis on which both are open, it is in the middle."""
    cell = [0, 0, 0]
    for axis, line in enumerate(mesh.lines):
        if axis != normal:
            cell[axis] = int(next(filter(np.isfinite, _sides(mesh, zone, axis)), line.cells // 2))
    return tuple(cell)


def equations_around(
    model: Model, media: MediaPlan, background: Background, zone: Zone, cell: tuple[int, ...] | None = None
) -> LayerEquations:
    """For all the heights of a box. They are read at a `cell`, by default on its sides."""
    normal = background.normal
    column = read_column(media, normal, cell or corner_cell(media.mesh, zone, normal))
    name = label("objects", background.owner, model.objects[background.owner].name)
    start = f"{model.place(f'objects[{background.owner}]')}: {name} is a layer of the background"
    if column.has_tensor:
        raise InputError(
            f"{start}, where the grid couples the fields' components, and the wave on such layers is not solved; use"
            " isotropic layers, or give them ends within the grid"
        )
    equations = LayerEquations(column, background, indices_around(media.mesh, zone, normal))
    for end in range(2):
        if not equations.is_plain(end):
            face = f"{AXES[normal]}_{('min', 'max')[end]}"
            raise InputError(
                f"{start}, so the grid must end in an even, isotropic medium, and at {face} it does not; move that"
                " bound a few cells further from the layers, or end them in an isotropic one"
            )
    return equations
