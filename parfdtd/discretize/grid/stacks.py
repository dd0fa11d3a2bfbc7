"""A sheet or a coating on the grid."""

from dataclasses import dataclass

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.layup import Layup
from parfdtd.model.grid import SNAP


@dataclass(frozen=True, eq=False)
class Stack(Layup):
    """A layup that is placed on a grid."""

    def cell_height(self, mesh: Mesh) -> float:
        """Of the cells that it lies in."""
        line = mesh.lines[self.normal]
        middle = (self.slabs[0].lower + self.slabs[-1].upper) / 2
        return line.width(line.index_below(np.array([middle])), True).item()

    def near(self, mesh: Mesh, points: np.ndarray, cells: float) -> np.ndarray:
        """Whether each point is over it, and no further from it than so many cells."""
        reach = (cells + SNAP) * self.cell_height(mesh)
        box = self.box(self.slabs[0].lower - reach, self.slabs[-1].upper + reach)
        return np.asarray(((box[:, 0] <= points) & (points <= box[:, 1])).all(axis=-1))
