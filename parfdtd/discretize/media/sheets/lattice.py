"""The lattice whose edges carry E, or the dual one whose edges carry H. What holds on one holds on the other.

Indices are (n, 3) and may lie beyond the grid, which is then repeated or mirrored. An edge or a face is named by its
lowest node. An axis that the model lacks has the one index 0, and a length of 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.mesh import Mesh

_BEYOND = 8  # indices on each side of the grid


def find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Places among ascending keys, or -1."""
    places = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[places] == wanted, places, -1)


@dataclass(frozen=True, eq=False)
class Lattice:
    mesh: Mesh
    half: Half  # the field along its edges

    @property
    def is_dual(self) -> bool:
        return self.half is Half.H

    @cached_property
    def steps(self) -> np.ndarray:
        """From a node to the next along each axis."""
        return np.diag(np.arange(3) < self.mesh.dimensions).astype(int)

    def _tables(self, measure: str, staggered: bool, shift: int = 0) -> list[np.ndarray]:
        lines = self.mesh.lines
        folded = [line.fold(np.arange(-_BEYOND, line.cells + _BEYOND) + shift, staggered)[0] for line in lines]
        return [getattr(line, measure)(own, staggered) for line, own in zip(lines, folded, strict=True)]

    @cached_property
    def _positions(self) -> list[np.ndarray]:
        return self._tables("position", self.is_dual)

    @cached_property
    def _lengths(self) -> list[np.ndarray]:
        return self._tables("metric", not self.is_dual, self.is_dual)

    @cached_property
    def _widths(self) -> list[np.ndarray]:
        return self._tables("metric", self.is_dual)

    def _looked_up(self, tables: list[np.ndarray], nodes: np.ndarray, elsewhere: float) -> np.ndarray:
        result = np.full(nodes.shape, elsewhere)
        for axis, table in enumerate(tables):
            result[..., axis] = table[nodes[..., axis] + _BEYOND]
        return result

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        """Of their images within the grid."""
        return self._looked_up(self._positions, nodes, 0.0)

    def lengths(self, nodes: np.ndarray) -> np.ndarray:
        """Of the three edges that rise from each."""
        return self._looked_up(self._lengths, nodes, 1.0)

    def widths(self, nodes: np.ndarray) -> np.ndarray:
        """Of the box that each stands for."""
        return self._looked_up(self._widths, nodes, 1.0)

    def keys(self, nodes: np.ndarray, kinds: np.ndarray | int = 0) -> np.ndarray:
        """They rise with the kind, such as an axis, and then with the indices."""
        result = np.asarray(kinds, np.int64)
        for axis, line in enumerate(self.mesh.lines):
            result = result * (line.cells + 2 * _BEYOND) + nodes[..., axis] + _BEYOND
        return result

    def edge_field(self, axis: int) -> Component:
        return Component.of(self.half, axis)

    def face_field(self, normal: int) -> Component:
        return Component.of(self.half.other, normal)

    def edge_cells(self, nodes: np.ndarray, axes: np.ndarray | int) -> np.ndarray:
        """The grid's indices of the values on edges."""
        return nodes + self.is_dual * self.steps[axes]

    def face_cells(self, nodes: np.ndarray, normals: np.ndarray | int) -> np.ndarray:
        return nodes + self.is_dual * (self.steps.sum(axis=0) - self.steps[normals])

    def nodes_within(
        self, reach: float, clearance: Callable[[np.ndarray], np.ndarray], window: np.ndarray
    ) -> np.ndarray:
        """Those in a (3, 2) window of first and last indices that may be so near to a surface, in order of their keys.

        Boxes of nodes are halved while they come within reach, so the work grows with the surface.
        """
        first, last = window.T
        side = 2 ** int((last - first).max()).bit_length()
        corners = first[None]
        eighths = np.unique(np.array(list(product((0, 1), repeat=3))) @ self.steps, axis=0)
        while side > 1 and len(corners):
            side //= 2
            corners = (corners[:, None] + side * eighths).reshape(-1, 3)
            corners = corners[(corners <= last).all(axis=1)]
            ends = np.array([corners, np.minimum(corners + side - 1, last)])
            middles = ends.sum(axis=0) // 2
            squares = np.zeros(len(corners))
            for axis, line in enumerate(self.mesh.lines):
                spans = line.position(ends[..., axis], self.is_dual) - line.position(middles[:, axis], self.is_dual)
                squares += (spans**2).max(axis=0)
            corners = corners[clearance(self.positions(middles)) <= reach + np.sqrt(squares)]
        return corners[np.argsort(self.keys(corners))]
