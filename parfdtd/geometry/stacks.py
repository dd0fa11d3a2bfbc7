"""A sheet or a coating as boxes: as it was given, and with its conductor fitted to the grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC
from parfdtd.model.thin import Coating, Crack, Sheet


class Slab(NamedTuple):
    lower: float
    upper: float
    material: str


@dataclass(frozen=True, eq=False)
class Stack:
    normal: int
    extent: np.ndarray  # (axis, 2); its row for the normal means nothing
    slabs: tuple[Slab, ...]  # from the low side
    cracks: tuple[Crack, ...]
    plate: np.ndarray  # the extent of its conductor
    shift: float = 0.0  # by which it was moved along the normal

    @classmethod
    def of(cls, shape: Sheet | Coating) -> "Stack":
        plane, layers = shape.min[shape.normal], [(layer.thickness, layer.material) for layer in shape.layers]
        start = plane - shape.thickness / 2
        if isinstance(shape, Coating):
            start, layers = plane, [(0.0, PEC), *layers]
            if shape.side[0] == "-":
                start, layers = plane - shape.thickness, layers[::-1]
        faces = start + np.cumsum([0, *(thickness for thickness, _ in layers)])
        slabs = tuple(Slab(faces[n], faces[n + 1], material) for n, (_, material) in enumerate(layers))
        extent = np.transpose([shape.min, shape.max])
        return cls(shape.normal, extent, slabs, getattr(shape, "cracks", ()), extent)

    @property
    def conductors(self) -> list[int]:
        return [number for number, slab in enumerate(self.slabs) if slab.material == PEC]

    def box(self, lower: float, upper: float, extent: np.ndarray | None = None) -> np.ndarray:
        box = (self.extent if extent is None else extent).copy()
        box[self.normal] = lower, upper
        return box

    @property
    def body(self) -> np.ndarray:
        """The (axis, 2) box around all its layers."""
        return self.box(self.slabs[0].lower, self.slabs[-1].upper)

    def cell_height(self, mesh: Mesh) -> float:
        """Of the cells that it lies in."""
        line, middle = mesh.lines[self.normal], (self.slabs[0].lower + self.slabs[-1].upper) / 2
        return line.width(line.index_below(np.array([middle])), True).item()

    def near(self, mesh: Mesh, points: np.ndarray, cells: float) -> np.ndarray:
        """Whether each point is over it, and no further from it than so many cells."""
        reach = (cells + SNAP) * self.cell_height(mesh)
        box = self.box(self.slabs[0].lower - reach, self.slabs[-1].upper + reach)
        return np.asarray(((box[:, 0] <= points) & (points <= box[:, 1])).all(axis=-1))

    def crack_extent(self, crack: Crack) -> np.ndarray:
        halves = [
            (crack.length or math.inf if axis == crack.axis else crack.width) / 2 for axis in range(len(self.extent))
        ]
        return np.clip(
            np.array(crack.center)[:, None] + np.outer(halves, [-1, 1]), self.extent[:, :1], self.extent[:, 1:]
        )

    def boxes(self) -> Iterator[tuple[np.ndarray, str]]:
        """Each as (axis, 2), with its material, in the order in which they cover one another."""
        yield from ((self.box(low, high), material) for low, high, material in self.slabs if material != PEC)
        low, high = self.slabs[0].lower, self.slabs[-1].upper
        for crack in self.cracks:
            depth = min(crack.depth or math.inf, high - low)
            span = (high - depth, high) if self.conductors == [0] else (low, low + depth)
            yield self.box(*span, self.crack_extent(crack)), crack.material
        yield from ((self.box(low, high, self.plate), PEC) for low, high, material in self.slabs if material == PEC)

    def seated(self, mesh: Mesh, neighbours: np.ndarray) -> "Stack":
        """With a thin conductor across a grid plane, and its free edges drawn in.

        `neighbours` (n, axis, 2) are the other objects' conductors. An edge that meets one is not free.
        """
        if len(self.conductors) != 1:
            return self
        (number,), line = self.conductors, mesh.lines[self.normal]
        low, high = line.snap(np.array(self.slabs[number][:2]))
        below, above = number > 0, number < len(self.slabs) - 1
        anchor = (low + high) / 2 if below == above else high if above else low
        nodes = line.position(line.index_below(np.array([anchor])) + np.arange(-1, 3))
        height, held = nodes[2] - nodes[1], int(((nodes >= low) & (nodes <= high)).sum())
        if high - low >= height or not line.inner[0] <= anchor <= line.inner[-1]:
            return self
        plane = nodes[np.argmin(abs(nodes - anchor))]
        shift = 0.0 if held and not (below or above) else plane - anchor
        # Between two coatings it loses its thickness, so that both lie on the grid plane.
        closing = (high - low) / 2 * (below and above)
        slabs = [
            Slab(
                slab.lower + shift + closing * (1 if n <= number else -1),
                slab.upper + shift + closing * (1 if n < number else -1),
                slab.material,
            )
            for n, slab in enumerate(self.slabs)
        ]
        plate = self.extent.copy()
        for axis, end in np.ndindex(plate.shape):
            edge = self.box(low - height / 2, high + height / 2)
            edge[axis] = self.extent[axis, end] + mesh.lines[axis].finest * np.array([-0.5, 0.5])
            joined = ((neighbours[..., 0] <= edge[:, 1]) & (neighbours[..., 1] >= edge[:, 0])).all(axis=1).any()
            if axis != self.normal and not joined:
                plate[axis, end] = _drawn_in(mesh.lines[axis], float(self.extent[axis, end]), 2 * end - 1, height)
        # A plate of a cell or two has no room for that.
        plate = np.where((plate[:, 0] < plate[:, 1])[:, None], plate, self.extent)
        return replace(self, slabs=tuple(slabs), plate=plate, shift=float(shift))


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
