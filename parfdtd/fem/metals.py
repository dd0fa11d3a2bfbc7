"""Real metals as boundaries with a surface impedance, which is exact at each frequency."""

from functools import cached_property

import numpy as np
import shapely
from scipy.sparse import coo_array, sparray

from parfdtd.constants import C0
from parfdtd.fem.absorbing import line_shapes, stretches
from parfdtd.fem.space import Space
from parfdtd.geometry.solids import CONDUCTOR

_POINTS = 4  # of the quadrature along an edge


class MetalEdges:
    """The edges of a space that lie on real metal."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._surfaces = space.domain.plan.impedances.distinct
        numbers = self._numbers()
        self.is_real = numbers >= 0  # for each of the space's edges
        self._surface_of = numbers[self.is_real]
        self._nodes = space.edges[self.is_real]

    def _numbers(self) -> np.ndarray:
        """For each edge, the surface of the last solid that holds the nearest point of metal; or -1."""
        space = self._space
        domain = space.domain
        scene = domain.plan.scene
        numbers = np.full(len(space.edges), -1)
        edges = np.flatnonzero(space.edge_conducts & ~space.edge_on_foil)
        if not self._surfaces or not len(edges):
            return numbers
        metal = shapely.union_all(domain.regions[domain.materials == CONDUCTOR]).boundary
        middles = shapely.points(space.positions[space.edges[edges, :2]].mean(axis=1))
        nearest = shapely.get_point(shapely.shortest_line(middles, metal), 1)
        conductors = np.flatnonzero(scene.filling[domain.solids] == CONDUCTOR)
        edge, shape = shapely.STRtree(domain.shapes[conductors]).query(nearest, "dwithin", 10 * domain.tolerance)
        solids = np.full(len(edges), -1)
        np.maximum.at(solids, edge, domain.solids[conductors[shape]])
        numbers[edges] = domain.plan.impedances.of_solids(scene)[solids]
        return numbers

    @cached_property
    def _quadrature(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (node, point) shape functions, and the (axis, edge, point) positions and steps along the edges."""
        at, weights = np.polynomial.legendre.leggauss(_POINTS)
        values, slopes = line_shapes(self._space.order, (at + 1) / 2)
        nodes = self._space.positions[self._nodes].transpose(2, 0, 1)
        return values, nodes @ values, nodes @ slopes * weights / 2

    def matrix(self, k: float, mode: str) -> sparray:
        """Of -∮ α v ∂u/∂n. With the metal's depth L, α ∂u/∂n is -u / L in TM, and k² L u in TE."""
        size = len(self._space.positions)
        if not len(self._nodes):
            return coo_array((size, size), dtype=complex)
        frequency = np.array([k * C0 / (2 * np.pi)])
        depths = np.array([surface.depth(frequency) for surface in self._surfaces])[self._surface_of]
        values, positions, steps = self._quadrature
        lengths = np.sqrt(((steps * stretches(self._space.domain, k, positions)) ** 2).sum(axis=0))
        weights = lengths * (1 / depths if mode == "TM" else -(k**2) * depths)
        local = (weights[:, None] * values) @ values.T
        rows, columns = np.broadcast_arrays(self._nodes[:, :, None], self._nodes[:, None])
        return coo_array((local.ravel(), (rows.ravel(), columns.ravel())), (size, size))
