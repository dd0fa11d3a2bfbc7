"""A box of nodes, and the currents on its sides that part the fields within from those outside.

Tangential E on a side belongs to the inside, and tangential H half a cell further out to the outside. Each one's curl
reads the other. Adding those terms for an incident wave confines it to the box; taken from the fields themselves, they
are currents that radiate exactly the field outside.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.engine.layout import is_staggered
from parfdtd.parallel.partition import Block


class Patch(NamedTuple):
    """One field on one side. Its `partner`, half a cell across the side, gains sign * field / its own width."""

    field: int
    partner: int
    normal: int
    sign: int
    indices: list[np.ndarray]  # along x, y and z
    across: int  # the partner's index along the normal

    @property
    def size(self) -> int:
        return math.prod(map(len, self.indices))

    @property
    def partner_indices(self) -> list[np.ndarray]:
        return [np.full(len(i), self.across) if axis == self.normal else i for axis, i in enumerate(self.indices)]

    def within(self, block: Block, by_partner: bool = False) -> "Patch":
        judged = self.partner_indices if by_partner else self.indices
        return self._replace(indices=[i[block.spans(axis, judged[axis])] for axis, i in enumerate(self.indices)])

    def offsets(self, mesh: Mesh, center: np.ndarray, of_partner: bool = False) -> list[np.ndarray]:
        """The positions along x, y and z, from a centre."""
        field, indices = (self.partner, self.partner_indices) if of_partner else (self.field, self.indices)
        along = [line.position(indices[a], is_staggered(field, a)) - center[a] for a, line in enumerate(mesh.lines)]
        return along + [np.zeros(len(index)) for index in indices[len(along) :]]

    def distances(self, mesh: Mesh, center: np.ndarray, direction: np.ndarray, of_partner: bool = False) -> np.ndarray:
        """Each cell's, from a centre along a direction, flattened."""
        x, y, z = np.ix_(*self.offsets(mesh, center, of_partner))
        return (direction[0] * x + direction[1] * y + direction[2] * z).ravel()

    def widths(self, mesh: Mesh) -> list[np.ndarray]:
        """Along x, y and z; their product is each cell's area."""
        return [
            mesh.lines[axis].share(index, is_staggered(self.field, axis))
            if axis != self.normal and axis < mesh.dimensions
            else np.ones(len(index))
            for axis, index in enumerate(self.indices)
        ]


class Zone(NamedTuple):
    """Nodes are counted from the model's lower bounds. An infinite side is open: the zone runs to the grid's end."""

    lower: np.ndarray
    upper: np.ndarray

    def corners(self, mesh: Mesh) -> np.ndarray:
        """As (2, axis) positions."""
        corners = np.array([self.lower, self.upper], float)
        for (end, axis), node in np.ndenumerate(corners.copy()):
            if math.isfinite(node):
                corners[end, axis] = mesh.lines[axis].position(np.array(int(node) + mesh.lines[axis].pads[0]))
        return corners

    def holds(self, mesh: Mesh, coordinates: Sequence[np.ndarray] | np.ndarray, margin: float) -> np.ndarray:
        """Whether positions lie within the zone, grown by `margin` cells."""
        inside = np.array(True)
        for line, along, lower, upper in zip(mesh.lines, coordinates, self.lower, self.upper, strict=True):
            node = np.interp(along, line.nodes, np.arange(len(line.nodes))) - line.pads[0]
            inside = inside & (node >= lower - margin) & (node <= upper + margin)
        return inside

    def crosses(self, mesh: Mesh, coordinates: Sequence[np.ndarray] | np.ndarray, reach: float) -> np.ndarray:
        """Whether a side is nearer than `reach` cells."""
        return self.holds(mesh, coordinates, reach - 1e-3) & ~self.holds(mesh, coordinates, 1e-3 - reach)

    def _span(self, mesh: Mesh, field: int, axis: int) -> np.ndarray:
        if axis >= mesh.dimensions:
            return np.zeros(1, int)
        line, staggered = mesh.lines[axis], is_staggered(field, axis)
        first, last = np.clip(np.array([self.lower[axis], self.upper[axis]]) + line.pads[0], 0, line.cells).astype(int)
        index = np.arange(first, min(last + 1 - staggered, line.size))
        return index[line.fold(index, staggered)[1] != 0]

    def patches(self, mesh: Mesh, fields: Sequence[int]) -> Iterator[Patch]:
        """In pairs: a tangential E, and then the H that is its partner."""
        for normal, end, e in product(range(mesh.dimensions), range(2), range(3)):
            if e == normal or e not in fields or math.isinf(self[end][normal]):
                continue
            node, h = int(self[end][normal]) + mesh.lines[normal].pads[0], 6 - normal - e
            outside, sign = node - 1 + end, (2 * end - 1) * (1 if normal == (e + 1) % 3 else -1)
            for field, partner, own, across in (e, h, node, outside), (h, e, outside, node):
                indices = [np.array([own]) if axis == normal else self._span(mesh, e, axis) for axis in range(3)]
                yield Patch(field, partner, normal, sign, indices, across)


def mirrors(walls: Sequence[tuple[int, str]]) -> Iterator[tuple[np.ndarray, int]]:
    """For each combination of (axis, face) walls, the first being none: what multiplies a vector, and E's sign."""
    for chosen in product((False, True), repeat=len(walls)):
        flip, parity = np.ones(3), 1
        for axis, face in (wall for wall, used in zip(walls, chosen, strict=True) if used):
            flip[axis], parity = -1, -parity if face == "pec" else parity
        yield flip, parity
