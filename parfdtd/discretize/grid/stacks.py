"""A sheet or a coating on the grid, with its conductor snapped to a grid plane."""

from dataclasses import dataclass, replace

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.layup import Layup, Slab
from parfdtd.model.grid import SNAP


@dataclass(frozen=True, eq=False)
class Stack(Layup):
    """A layup that is placed on a grid."""

    shift: float = 0.0  # by which it was moved along the normal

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

    def snapped(self, mesh: Mesh) -> "Stack":
        """With a thin conductor across a grid plane."""
        if len(self.conductors) != 1:
            return self
        (number,) = self.conductors
        line = mesh.lines[self.normal]
        low, high = line.snap(np.array(self.slabs[number][:2]))
        coated_below = number > 0
        coated_above = number < len(self.slabs) - 1
        # What goes onto the grid plane: its one coated face, or else its middle.
        anchor = (low + high) / 2 if coated_below == coated_above else high if coated_above else low
        nodes = line.position(line.index_below(np.array([anchor])) + np.arange(-1, 3))
        height = nodes[2] - nodes[1]
        if high - low >= height or not line.inner[0] <= anchor <= line.inner[-1]:
            return self

        thickest_coat = max(low - self.slabs[0].lower, self.slabs[-1].upper - high)
        stays = not (coated_below or coated_above) or thickest_coat >= height * (1 - SNAP)
        shift = 0.0 if stays else nodes[np.argmin(abs(nodes - anchor))] - anchor
        # Between two coatings it loses its thickness, so that both lie on the grid plane.
        closing = (high - low) / 2 if coated_below and coated_above and not stays else 0.0
        slabs = tuple(
            Slab(
                slab.lower + shift + (closing if n <= number else -closing),
                slab.upper + shift + (closing if n < number else -closing),
                slab.material,
            )
            for n, slab in enumerate(self.slabs)
        )
        return replace(self, slabs=slabs, shift=float(shift))
