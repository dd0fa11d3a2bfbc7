"""The unknowns on a triangulation: slit along the foils, left out of the conductors, and joined across periods."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import skfem
from scipy.spatial import KDTree

from parfdtd.fem.dissection import dissect
from parfdtd.fem.domain import Domain
from parfdtd.fem.triangulation import LAST, NEXT, Triangulation, components
from parfdtd.geometry.solids import CONDUCTOR

_AT_A_TIME = 4096  # elements
_SIDES = [2, 0, 1]  # scikit-fem's sides, in the triangulation's numbers


class Space:
    """`nodes` (element, 3 or 6) index `positions`. Each node's `unknown` is shared with its periodic twin.

    An `edge` is a side that has no element beyond it. Its nodes are its two ends and then any middle.
    """

    def __init__(self, domain: Domain, triangulation: Triangulation) -> None:
        self.domain = domain
        self.triangulation = triangulation
        self.order = domain.plan.model.fem.order
        self.triangles = np.flatnonzero(triangulation.solved)
        if not len(self.triangles):
            domain.plan.refuse("objects", "conductors fill the whole grid; leave some room")
        self.element_of = np.full(len(triangulation.vertices), -1)
        self.element_of[self.triangles] = np.arange(len(self.triangles))
        self.materials, beyond = triangulation.materials[self.triangles], triangulation.neighbours[self.triangles]
        conducts = triangulation.foils[self.triangles] | (triangulation.materials[beyond] == CONDUCTOR)
        self.neighbours = np.where(conducts, -1, self.element_of[beyond])

        self.element: skfem.Element = skfem.ElementTriP2() if self.order == 2 else skfem.ElementTriP1()
        self.mesh = self._mesh()
        self._bent = triangulation.bent[self.triangles]
        self._dofs = skfem.assembly.Dofs(self.mesh, self.element)
        self.nodes, self.positions = self._dofs.element_dofs.T, self.mesh.doflocs.T

        self.edge_elements, side = np.nonzero(self.neighbours < 0)
        local = np.array([NEXT, LAST, 3 + np.argsort(_SIDES)]).T[side, : self.order + 1]
        self.edges = self.nodes[self.edge_elements[:, None], local]
        self.edge_conducts = conducts[self.edge_elements, side]
        self.edge_on_foil = triangulation.foils[self.triangles][self.edge_elements, side]
        self.unknown = dissect(self._join_periods(), self.nodes, self.positions)

    def _mesh(self) -> skfem.MeshTri1:
        """Triangles share a vertex only if one can go round it from one to the other without meeting a conductor."""
        vertices = self.triangulation.vertices[self.triangles]
        element, side = np.nonzero(self.neighbours >= 0)
        other = self.neighbours[element, side]
        own = np.array([NEXT, LAST])[:, side]
        theirs = (vertices[other] == vertices[element, own][:, :, None]).argmax(axis=2)
        numbers = components(vertices.size, 3 * element + own, 3 * other + theirs)
        points = np.empty((2, numbers.max() + 1))
        points[:, numbers] = self.triangulation.points[vertices.ravel()].T
        kind = skfem.MeshTri2 if self.order == 2 else skfem.MeshTri1
        mesh = kind(points, np.ascontiguousarray(numbers.reshape(-1, 3).T), sort_t=False)
        if self.order == 2:
            middles = points[:, mesh.facets].mean(axis=1)
            middles[:, mesh.t2f] += self.triangulation.bulges[self.triangles][:, _SIDES].T
            mesh.doflocs = np.hstack([points, middles])
        return mesh

    def on_face(self, end: int, axis: int) -> np.ndarray:
        """Which edges lie on a face of the rectangle, and on no conductor."""
        gaps = abs(self.positions[self.edges, axis] - self.domain.outer[end, axis])
        return (gaps <= 10 * self.domain.tolerance).all(axis=1) & ~self.edge_conducts

    def _join_periods(self) -> np.ndarray:
        pairs = [np.zeros((2, 0), int)]
        for axis in self.domain.periodic:
            faces = [np.flatnonzero(self.on_face(end, int(axis))) for end in range(2)]
            along = self.positions[:, 1 - axis]
            low, high = (np.take_along_axis(self.edges[f], along[self.edges[f]].argsort(axis=1), axis=1) for f in faces)
            gap, twin = KDTree(along[high]).query(along[low])
            matched = gap <= 100 * self.domain.tolerance
            pairs.append(np.array([low[matched].ravel(), high[twin[matched]].ravel()]))
            # An edge with no twin has a conductor against the other face.
            self.edge_conducts[[*faces[0][~matched], *np.delete(faces[1], twin[matched])]] = True
        return components(len(self.positions), *np.hstack(pairs))

    def basis(self, elements: np.ndarray, degree: int) -> skfem.Basis:
        """With a quadrature of some degree."""
        mapping: skfem.Mapping = skfem.MappingIsoparametric(self.mesh, self.element)
        if not self._bent[elements].any():
            mapping = skfem.MappingAffine(self.mesh, tind=elements)
        return skfem.Basis(
            self.mesh, self.element, mapping, intorder=degree, elements=elements, dofs=self._dofs, disable_doflocs=True
        )

    def bases(self, elements: np.ndarray, degree: int) -> Iterator[skfem.Basis]:
        """In batches, to bound the memory. The straight elements are apart, since they are quicker."""
        for alike in elements[self._bent[elements]], elements[~self._bent[elements]]:
            yield from (self.basis(alike[n : n + _AT_A_TIME], degree) for n in range(0, len(alike), _AT_A_TIME))

    def shapes(self, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At (n, 2) points of the reference triangle: the (n, node) shape functions and their (n, node, 2) slopes."""
        values, slopes = zip(*(self.element.lbasis(local.T, n) for n in range(self.nodes.shape[1])), strict=True)
        return np.transpose(values), np.transpose(slopes, (2, 0, 1))

    @cached_property
    def centroids(self) -> KDTree:
        return KDTree(self.positions[self.nodes[:, :3]].mean(axis=1))
