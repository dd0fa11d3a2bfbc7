"""Warns of walls and periodic faces that move to end a whole cell."""

from parfdtd.constants import AXES
from parfdtd.diagnostics import Diagnostics
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.model import Model
from parfdtd.model.grid import SNAP
from parfdtd.schema.units import pretty


def check_walls(model: Model, mesh: Mesh, diagnostics: Diagnostics) -> None:
    for name, line, (_, upper) in zip(AXES, mesh.lines, model.grid.bounds, strict=False):
        if line.faces[1] in ("pec", "pmc", "periodic") and line.inner[-1] - upper > SNAP * line.finest:
            diagnostics.warn(
                "a wall moves",
                f"grid.{name}",
                f"the {line.faces[1]} face at {name} = {pretty(upper, 'm')} moves out by"
                f" {pretty(line.inner[-1] - upper, 'm')} to end a whole cell; choose a spacing that divides the axis",
            )
