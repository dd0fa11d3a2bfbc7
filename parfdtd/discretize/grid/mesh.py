"""Where the grid's nodes lie, absorbing layers included, and what lies beyond its ends."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfdtd.model import Model
from parfdtd.model.grid import SNAP
from parfdtd.stencils import difference_weights, interpolation_weights

# Faces whose last node is set by a one-way wave equation. It lies two cells out, where no monitor reads it.
ONE_WAY = ("mur", "reynolds")


@dataclass(frozen=True, eq=False)
class Line:
    """One axis. Index n is node n, or if `staggered` the middle of the cell above it."""

    nodes: np.ndarray
    faces: tuple[str, str]
    pads: tuple[int, int]  # cells added outside the model's bounds
    layers: tuple[int, int]  # the outermost of those, which absorb
    reach: int = 1  # of the differences along it: half their order

    @property
    def cells(self) -> int:
        return len(self.nodes) - 1

    @property
    def size(self) -> int:
        """The indices stored. The last node is left out where its fields vanish or repeat the first."""
        return self.cells + (self.faces[1] in ("pmc", *ONE_WAY))

    @property
    def periodic(self) -> bool:
        return self.faces[0] == "periodic"

    @property
    def inner(self) -> np.ndarray:
        """The nodes within the model's bounds."""
        return self.nodes[self.pads[0] : len(self.nodes) - self.pads[1]]

    @cached_property
    def finest(self) -> float:
        return float(np.diff(self.nodes).min())

    @cached_property
    def usual(self) -> float:
        """The size of the median cell."""
        return float(np.sort(np.diff(self.nodes))[self.cells // 2])

    @cached_property
    def uniform(self) -> bool:
        return bool(np.diff(self.nodes).max() < self.finest * (1 + SNAP))

    def position(self, index: np.ndarray, staggered: bool = False) -> np.ndarray:
        """Past its ends, the line is repeated if periodic, and otherwise mirrored."""
        if staggered and (self.reach == 1 or self.uniform):
            return (self.position(index) + self.position(index + 1)) / 2
        if staggered:  # on the smooth curve through the nodes; off it, the grading itself would reflect
            pairs = enumerate(interpolation_weights(self.reach))
            return np.sum([w * (self.position(index - m) + self.position(index + 1 + m)) for m, w in pairs], axis=0)
        length, n = self.nodes[-1] - self.nodes[0], self.cells
        if (index := np.asarray(index)).size and index.min() >= 0 and index.max() <= n:
            return self.nodes[index]
        if self.periodic:
            turns, rest = np.divmod(index, n)
            return np.where(index == n, self.nodes[-1], self.nodes[rest] + turns * length)
        turns, rest = np.divmod(index, 2 * n)
        within = self.nodes[np.minimum(rest, 2 * n - rest)]
        return np.where(rest <= n, within, 2 * self.nodes[-1] - within) + 2 * turns * length

    def cell(self, index: np.ndarray, staggered: bool) -> np.ndarray:
        """The (2, n) ends of the stretch that each value stands for."""
        lowest = index if staggered else index - 1
        return np.array([self.position(lowest, not staggered), self.position(lowest + 1, not staggered)])

    def width(self, index: np.ndarray, staggered: bool) -> np.ndarray:
        lower, upper = self.cell(index, staggered)
        return upper - lower

    def width_at(self, positions: np.ndarray) -> np.ndarray:
        """Of the cell that holds each position. On a node it is the mean of the two, which favours neither side."""
        below, above = (self.index_below(positions - hair) for hair in (2 * SNAP * self.finest, 0))
        return (self.width(below, True) + self.width(above, True)) / 2

    def metric(self, index: np.ndarray, staggered: bool) -> np.ndarray:
        """What a difference there is divided by: the same difference of the positions.

        So a graded line is a uniform one in a mapped coordinate, and the curl of H stays the transpose of E's.
        """
        if self.reach == 1 or self.uniform:
            return self.width(index, staggered)
        below = index if staggered else index - 1
        spans = [
            weight * (self.position(below + 1 + m, not staggered) - self.position(below - m, not staggered))
            for m, weight in enumerate(difference_weights(self.reach))
        ]
        return np.sum(spans, axis=0)

    @cached_property
    def least_metric(self) -> float:
        if self.reach == 1:
            return self.finest
        return min(float(self.metric(np.arange(self.cells + 1), staggered).min()) for staggered in (False, True))

    def inverse_spacings(self, staggered: bool) -> np.ndarray:
        """For the differences at each stored index. Zero where a wall holds the field at zero, or lies before it."""
        inverse = 1 / self.metric(np.arange(self.size), staggered)
        # Yee's stencil keeps the ghosts beyond a wall at zero, and so doubles the difference on a magnetic one.
        on_magnetic_wall = 2 if self.reach == 1 else 1
        if not staggered and not self.periodic:
            inverse[0] *= on_magnetic_wall if self.faces[0] == "pmc" else 0
        if self.size > self.cells:
            inverse[-1] *= 0 if staggered else on_magnetic_wall
        return inverse

    def share(self, index: np.ndarray, staggered: bool) -> np.ndarray:
        """The width that lies within the line: half, for a node on a wall."""
        halved = (not staggered and not self.periodic) & ((index == 0) | (index == self.cells))
        return self.width(index, staggered) / (1 + halved)

    def overlaps(self, span: np.ndarray, staggered: bool) -> np.ndarray:
        """How much of each stored value's cell lies between two positions."""
        lengths = np.diff(np.clip(self.cell(np.arange(self.cells + 1), staggered), *span), axis=0)[0]
        lengths[0] += lengths[-1] * self.periodic
        return lengths[: self.size]

    def fold(self, index: np.ndarray, staggered: bool) -> tuple[np.ndarray, np.ndarray]:
        """The index within the line that has the same field, and its sign: 0 where the field vanishes on a wall."""
        sign = np.ones(np.shape(index))
        if self.periodic:
            return index % self.cells, sign
        parity = [1 if (face == "pmc") != staggered else -1 for face in self.faces]
        last = self.cells - staggered
        while ((index < 0) | (index > last)).any():
            sign = sign * np.where(index < 0, parity[0], np.where(index > last, parity[1], 1))
            index = np.where(index < 0, -staggered - index, np.where(index > last, self.cells + last - index, index))
        for wall, wall_parity in zip((0, self.cells), parity, strict=True):
            if not staggered and wall_parity < 0:
                sign = np.where(index == wall, 0, sign)
        return index, sign

    def is_mirrored(self, cells: np.ndarray) -> np.ndarray:
        """Whether each cell, within the line or past its ends, is the mirror image of the one that it folds onto."""
        return (cells // self.cells % 2 == 1) & (not self.periodic)

    def index_below(self, positions: np.ndarray, staggered: bool = False) -> np.ndarray:
        """The highest index at or below each position."""
        return np.searchsorted(self._samples[staggered], positions + SNAP * self.finest) - 2

    @cached_property
    def _samples(self) -> list[np.ndarray]:
        return [self.position(np.arange(-1, self.cells + 1), staggered) for staggered in (False, True)]

    def snap(self, positions: np.ndarray) -> np.ndarray:
        """Moves onto a node or a cell's middle the positions that miss it only by rounding."""
        for staggered in False, True:
            near = self.position(self.index_below(positions, staggered), staggered)
            positions = np.where(abs(positions - near) <= SNAP * self.finest, near, positions)
        return positions


@dataclass(frozen=True, eq=False)
class Mesh:
    lines: tuple[Line, ...]  # the model's axes only
    headroom: float = 1.0  # the largest gain of E or of H that the time step allows, relative to vacuum's

    @property
    def usual_cell(self) -> float:
        """The longest side of the median cell."""
        return max(line.usual for line in self.lines)

    @property
    def dimensions(self) -> int:
        return len(self.lines)

    @property
    def reach(self) -> int:
        return self.lines[0].reach

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the stored fields."""
        x, y, z = (*(line.size for line in self.lines), 1, 1)[:3]
        return x, y, z

    @property
    def cells(self) -> int:
        return math.prod(line.cells for line in self.lines)


def build_mesh(model: Model, inner: list[np.ndarray], margins: np.ndarray | None = None) -> Mesh:
    """From the nodes within the bounds. `margins` (axis, 2) are ordinary cells to add before the absorbing layers."""
    lines = []
    for axis, nodes in enumerate(inner):
        faces = model.boundary.faces(axis)
        first, last = (model.boundary.pml_cells if face == "pml" else 2 * (face in ONE_WAY) for face in faces)
        below, above = (first, last) if margins is None else (margins[axis] + (first, last)).tolist()
        before = nodes[0] + (nodes[1] - nodes[0]) * np.arange(-below, 0)
        after = nodes[-1] + (nodes[-1] - nodes[-2]) * np.arange(1, above + 1)
        lines.append(
            Line(np.concatenate([before, nodes, after]), faces, (below, above), (first, last), model.grid.order // 2)
        )
    return Mesh(tuple(lines))
