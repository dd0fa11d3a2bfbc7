"""A sheet or a coating on the grid: its conductor snapped to a grid plane, and its free edges drawn in."""

import math
from dataclasses import dataclass, replace

import numpy as np

from parfdtd.discretize.grid.mesh import Line, Mesh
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

    def snapped(self, mesh: Mesh, neighbours: np.ndarray) -> "Stack":
        """With a thin conductor across a grid plane, and its free edges drawn in.

        `neighbours` (n, axis, 2) are the other objects' conductors. An edge that meets one is not free.
        """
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
        plate = self._plate(mesh, neighbours, low, high, height)
        return replace(self, slabs=slabs, plate=plate, shift=float(shift))

    def _plate(self, mesh: Mesh, neighbours: np.ndarray, low: float, high: float, height: float) -> np.ndarray:
        """The extent of a conductor that lies from `low` to `high`, in cells of some `height`."""
        plate = self.extent.copy()
        for axis, end in np.ndindex(plate.shape):
            edge = self.box(low - height / 2, high + height / 2)
            edge[axis] = self.extent[axis, end] + mesh.lines[axis].finest * np.array([-0.5, 0.5])
            joined = ((neighbours[..., 0] <= edge[:, 1]) & (neighbours[..., 1] >= edge[:, 0])).all(axis=1).any()
            if axis != self.normal and not joined:
                plate[axis, end] = _drawn_in(mesh.lines[axis], float(self.extent[axis, end]), 2 * end - 1, height)
        # A plate of a cell or two has no room for that.
        return np.where((plate[:, 0] < plate[:, 1])[:, None], plate, self.extent)


def _drawn_in(line: Line, edge: float, outward: int, height: float) -> float:
    """Where a conducting plate must end on the grid for its singular field to be that of an edge at `edge`.

    On the grid, a half-plane's field is that of one which reaches `overhang` cells past its last node. Closing a part
    of the next cell's edge adds to that. Both follow from the Wiener-Hopf factors of Laplace's equation on the grid.
    """
    if not line.inner[0] < line.snap(np.array(edge)) < line.inner[-1]:
        return edge
    width = line.width(line.index_below(np.array([edge])), True).item()
    ratio = 1 + 2 * (width / height) ** 2
    root = ratio - math.sqrt(ratio**2 - 1)
    overhang = 0.25 + root / (2 * (1 - root))
    target = edge - outward * overhang * width
    cell = line.cell(line.index_below(np.array([target])), True)[::outward, 0]
    reach = min(max((target - cell[0]) / (cell[1] - cell[0]), 0), 1)
    closed = reach / (reach + math.sqrt(root) * (1 - reach))
    return float(cell[0] + closed * (cell[1] - cell[0]))
