"""A Huygens box: the currents on its sides part the fields within it from those outside.

Tangential E on a side belongs to the inside, and tangential H half a cell further out to the outside. The currents are
the terms of the curl in which a value on one side reads one on the other: the curl's commutator with the box's mask.
With differences of reach M they fill 2M - 1 planes of each field.

Adding those terms for an incident wave confines it to the box (TF/SF). Taken from the fields themselves, they radiate
exactly the field outside (NTFF), and the sum of E times H over them is the power that the grid conserves.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, handedness
from parfdtd.discretize.grid.interpolation import metric_share
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.parallel.partition import Block
from parfdtd.stencils import difference_weights

_HAIR = 1e-3  # cells, so that rounding decides nothing


class Patch(NamedTuple):
    """One field on the planes around one side, and what it adds to its partner's curl across that side.

    The partner on plane r gains sign * (matrix[r] @ the field on its planes) / its own `metric_share`. Planes that lie
    beyond a wall or a periodic face are already folded back, so all indices are stored ones, and they ascend.
    """

    field: Component
    partner: Component
    normal: int
    sign: int
    indices: list[np.ndarray]  # the field's, along x, y and z
    partner_planes: np.ndarray  # the partner's indices along the normal
    matrix: np.ndarray  # (partner's plane, field's plane): [[1]] at order 2

    @property
    def size(self) -> int:
        """The field's values."""
        return math.prod(map(len, self.indices))

    @property
    def partner_size(self) -> int:
        return math.prod(map(len, self.partner_indices))

    @property
    def partner_indices(self) -> list[np.ndarray]:
        return [self.partner_planes if axis == self.normal else index for axis, index in enumerate(self.indices)]

    def within(self, block: Block, by_partner: bool = False) -> "Patch":
        """The terms whose field a block holds, to tap them; or those whose partner it holds, to inject them."""
        indices = [index[block.spans(axis, index)] for axis, index in enumerate(self.indices)]
        planes = self.indices[self.normal]
        if by_partner:
            rows = block.spans(self.normal, self.partner_planes)
            columns = np.asarray(self.matrix[rows].any(axis=0))
        else:
            columns = block.spans(self.normal, planes)
            rows = np.asarray(self.matrix[:, columns].any(axis=1))
        indices[self.normal] = planes[columns]
        matrix = self.matrix[np.ix_(rows, columns)]
        return self._replace(indices=indices, partner_planes=self.partner_planes[rows], matrix=matrix)

    def plane(self, column: int) -> "Patch":
        """The terms of one of the field's planes."""
        indices = list(self.indices)
        indices[self.normal] = indices[self.normal][[column]]
        rows = self.matrix[:, column] != 0
        matrix = self.matrix[rows, column, None]
        return self._replace(indices=indices, partner_planes=self.partner_planes[rows], matrix=matrix)

    def merged(self) -> "Patch":
        """For a field that is the same on all its planes: the first stands for them all."""
        return self._replace(matrix=self.matrix.sum(axis=1, keepdims=True)).plane(0)

    def on_partner(self, values: np.ndarray) -> np.ndarray:
        """`matrix` times the field's (..., x, y, z) values, which puts them on `partner_indices`. It omits `sign`."""
        axis = self.normal - 3
        return np.moveaxis(np.tensordot(self.matrix.astype(values.real.dtype), values, (1, axis)), 0, axis)

    def offsets(self, mesh: Mesh, center: np.ndarray, of_partner: bool = False) -> list[np.ndarray]:
        """The positions along x, y and z, from a centre."""
        field = self.partner if of_partner else self.field
        indices = self.partner_indices if of_partner else self.indices
        offsets = [np.zeros(len(index)) for index in indices]
        for axis, line in enumerate(mesh.lines):
            offsets[axis] = line.position(indices[axis], field.is_staggered(axis)) - center[axis]
        return offsets

    def distances(self, mesh: Mesh, center: np.ndarray, direction: np.ndarray, of_partner: bool = False) -> np.ndarray:
        """Each cell's, from a centre along a direction, flattened."""
        x, y, z = np.ix_(*self.offsets(mesh, center, of_partner))
        return (direction[0] * x + direction[1] * y + direction[2] * z).ravel()

    def widths(self, mesh: Mesh) -> list[np.ndarray]:
        """Along x, y and z; their product is each cell's area. Along the normal it is a single 1, which broadcasts."""
        widths = [np.ones(len(index)) for index in self.indices]
        for axis, line in enumerate(mesh.lines):
            widths[axis] = metric_share(line, self.indices[axis], self.field.is_staggered(axis))
        widths[self.normal] = np.ones(1)
        return widths


class _Coupling(NamedTuple):
    """The part of a difference that crosses one side of a box."""

    nodes: np.ndarray  # where tangential E lies
    middles: np.ndarray  # of the cells, where tangential H lies
    weights: np.ndarray  # (middle, node)


def _folding(line: Line, planes: np.ndarray, staggered: bool) -> tuple[np.ndarray, np.ndarray]:
    """The distinct stored planes that have these planes' fields, and the (stored, given) matrix of their signs."""
    folded, signs = line.fold(planes, staggered)
    stored = np.unique(folded[signs != 0])
    return stored, (stored[:, None] == folded) * signs


def _coupling(line: Line, side: int, outward: int) -> _Coupling:
    """For the side at a node, whose outside is above it (1) or below it (-1)."""
    reach = line.reach
    heights = np.arange(1 - reach, reach)  # of the nodes, outward from the side; each middle is half a cell further
    pair_weights = np.append(difference_weights(reach), np.zeros(reach))
    middle, node = heights[:, None] + 0.5, heights
    crosses = (middle > 0) != (node > 0)
    weights = np.where(crosses, pair_weights[abs(middle - node).astype(int)], 0)
    nodes, fold_nodes = _folding(line, side + outward * heights, False)
    middles, fold_middles = _folding(line, side + outward * heights - (outward < 0), True)
    return _Coupling(nodes, middles, fold_middles @ weights @ fold_nodes.T)


class Zone(NamedTuple):
    """A Huygens box. Nodes count from the model's lower bounds. An infinite side is open: it runs to the grid's end."""

    lower: np.ndarray
    upper: np.ndarray

    def corners(self, mesh: Mesh) -> np.ndarray:
        """As (2, axis) positions."""
        corners = np.array([self.lower, self.upper], float)
        for (end, axis), node in np.ndenumerate(corners.copy()):
            if math.isfinite(node):
                line = mesh.lines[axis]
                corners[end, axis] = line.position(np.array(int(node) + line.pads[0]))
        return corners

    def holds(self, mesh: Mesh, coordinates: Sequence[np.ndarray] | np.ndarray, margin: float) -> np.ndarray:
        """Whether positions lie within the box, grown by `margin` cells."""
        inside = np.array(True)
        for line, along, lower, upper in zip(mesh.lines, coordinates, self.lower, self.upper, strict=True):
            node = np.interp(along, line.nodes, np.arange(len(line.nodes))) - line.pads[0]
            inside = inside & (node >= lower - margin) & (node <= upper + margin)
        return inside

    def crosses(self, mesh: Mesh, coordinates: Sequence[np.ndarray] | np.ndarray, reach: float) -> np.ndarray:
        """Whether a side is nearer than `reach` cells."""
        return self.holds(mesh, coordinates, reach - _HAIR) & ~self.holds(mesh, coordinates, _HAIR - reach)

    def _indices_within(self, mesh: Mesh, field: Component, axis: int) -> np.ndarray:
        """Less those on a wall where the field vanishes."""
        if axis >= mesh.dimensions:
            return np.zeros(1, int)
        line = mesh.lines[axis]
        staggered = field.is_staggered(axis)
        first, last = np.clip(np.array([self.lower[axis], self.upper[axis]]) + line.pads[0], 0, line.cells).astype(int)
        index = np.arange(first, min(last + 1 - staggered, line.size))
        _, signs = line.fold(index, staggered)
        return index[signs != 0]

    def patches(self, mesh: Mesh, fields: Sequence[int]) -> Iterator[Patch]:
        """In pairs: a tangential E, and then the H that is its partner, whose matrix is the transpose."""
        for normal, line in enumerate(mesh.lines):
            for side, outward in (self.lower[normal], -1), (self.upper[normal], 1):
                if math.isfinite(side):
                    coupling = _coupling(line, int(side) + line.pads[0], outward)
                    yield from self._side(mesh, fields, normal, outward, coupling)

    def _side(
        self, mesh: Mesh, fields: Sequence[int], normal: int, outward: int, coupling: _Coupling
    ) -> Iterator[Patch]:
        for e in map(Component.electric, range(3)):
            if e.axis == normal or e not in fields:
                continue
            h = e.partner(normal)
            sign = outward * handedness(e.axis, normal)
            face = [self._indices_within(mesh, e, axis) for axis in range(3)]
            on_nodes = [*face[:normal], coupling.nodes, *face[normal + 1 :]]
            on_middles = [*face[:normal], coupling.middles, *face[normal + 1 :]]
            yield Patch(e, h, normal, sign, on_nodes, coupling.middles, coupling.weights)
            yield Patch(h, e, normal, sign, on_middles, coupling.nodes, coupling.weights.T)


def mirrors(walls: Sequence[tuple[int, str]]) -> Iterator[tuple[np.ndarray, int]]:
    """For each combination of (axis, face) walls, the first being none: what multiplies a vector, and E's sign."""
    for chosen in product((False, True), repeat=len(walls)):
        flip = np.ones(3)
        parity = 1
        for (axis, face), used in zip(walls, chosen, strict=True):
            if used:
                flip[axis] = -1
                parity *= -1 if face == "pec" else 1
        yield flip, parity
