"""Cuts wires off where conductors or later objects take their place, and joins them to the conductors."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.wires.cut_cells import corners_under, cut_cell
from parfdtd.discretize.media.wires.joints import Strand
from parfdtd.discretize.media.wires.placement import lattice_of
from parfdtd.discretize.media.wires.tracing import Tracer, merged
from parfdtd.discretize.raster.metal.window import LEAST_OPEN, Window
from parfdtd.geometry.solids import CONDUCTOR, Scene

_TRACED = 4  # cells at a time
_TOUCHING = 0.01  # cells by which an end may miss a conductor, if its radius is less
_PUSHES = 8  # by which an end may be taken into a conductor, until it is in a cell whose edges meet that
_PUSH = 0.125  # cells


class Metal:
    def __init__(self, scene: Scene, mesh: Mesh) -> None:
        self._scene, self._mesh = scene, mesh
        self._lattice = lattice_of(mesh)
        self._cell = min(line.finest for line in mesh.lines)
        self.tracer = Tracer(scene, mesh.dimensions, self._cell)

    def _folded(self, points: np.ndarray) -> np.ndarray:
        """Moved by whole periods, so that their middle is within the grid. The scene has images a little beyond it."""
        periods = self._lattice.periods
        first = np.array([line.nodes[0] for line in self._lattice.lines])
        return points - periods * ((points.mean(axis=0) - first) // np.where(periods > 0, periods, 1))

    def spans(self, starts: np.ndarray, stops: np.ndarray) -> list[np.ndarray]:
        """As `Tracer.spans`, in any period."""
        ends = np.array(np.broadcast_arrays(starts, stops))
        return self.tracer.spans(*self._folded(ends.reshape(-1, 3)).reshape(2, -1, 3))

    def _along(self, tracer: Tracer, strand: Strand) -> np.ndarray:
        """The (n, 2) lengths between which it is in the tracer's conductors."""
        found = [np.zeros((0, 2))]
        longest = self._cell * (2 if self._lattice.periods.any() else _TRACED)
        if self._lattice.periods.any() or tracer.may_meet(strand.points):
            for side in pairwise(strand.arcs):
                for start, stop in pairwise(np.linspace(*side, 1 + math.ceil((side[1] - side[0]) / longest))):
                    ends = self._folded(strand.at(np.array([start, stop])))
                    if tracer.may_meet(ends):
                        found.append(start + (stop - start) * tracer.spans(ends[:1], ends[1:])[0])
        return merged(np.vstack(found), LEAST_OPEN * self._cell)

    def _covered(self, strand: Strand) -> np.ndarray:
        """As `_along`, for the objects that come after it."""
        scene = self._scene
        later = scene.owners > strand.owner
        if not later.any():
            return np.zeros((0, 2))
        filling = np.append(np.full(later.sum(), CONDUCTOR), scene.filling[-1])
        covering = replace(scene, solids=scene.solids[later], filling=filling, owners=scene.owners[later])
        return self._along(Tracer(covering, self._mesh.dimensions, self._cell), strand)

    def _size_at(self, point: np.ndarray) -> float:
        return float(self._lattice.spacings(self._lattice.nodes(point[None])).max())

    def _is_felt(self, before: np.ndarray, end: np.ndarray) -> bool:
        """Whether the last cell on the way from one point to another has an edge or a corner on metal."""
        places = self._lattice.nodes(np.array([before, end]))
        cell = np.floor(places[1] + LEAST_OPEN / 10 * np.sign(places[0] - places[1])).astype(int)
        home = self._lattice.wrapped(cell)
        window = Window(self._scene, self._mesh, [np.arange(2) + index for index in home], (0, 1, 2))
        return cut_cell(window, home).meets_metal(corners_under(places - cell))

    def grounded(self, strand: Strand) -> Strand:
        """With its last point joined to a conductor, if it touches one that the grid holds there."""
        before, last = strand.points[-2:]
        way = (last - before) / np.linalg.norm(last - before)
        size = self._size_at(last)
        start = last - way * LEAST_OPEN * self._cell
        hit = self.distance(start, way, max(strand.radius, _TOUCHING * size), walls=False)
        for push in range(_PUSHES + 1) if math.isfinite(hit) else ():
            places = self._lattice.nodes(start[None] + way * (hit + push * _PUSH * size))
            end = self._lattice.points(np.where(abs(places - places.round()) < LEAST_OPEN, places.round(), places))[0]
            end = np.where(way == 0, last, end)
            if (end != before).any() and self._is_felt(before, end):
                return replace(strand, points=np.vstack([strand.points[:-1], end]), grounded=(strand.grounded[0], True))
        return strand

    def exposed(self, strand: Strand) -> list[Strand]:
        """Its parts that lie neither in a conductor nor under a later object."""
        hidden = merged(np.vstack([self._along(self.tracer, strand), self._covered(strand)]), LEAST_OPEN * self._cell)
        arcs = np.concatenate([[0], hidden.ravel(), [strand.length]]).reshape(-1, 2)
        parts = [strand.between(*span) for span in arcs if span[1] - span[0] > _TOUCHING * self._cell]
        for _ in range(2 if self._mesh.dimensions == 3 else 0):
            parts = [(part if part.grounded[1] else self.grounded(part)).reversed() for part in parts]
        return parts

    def distance(self, point: np.ndarray, direction: np.ndarray, reach: float, walls: bool = True) -> float:
        """To the nearest conductor that way, if there is one within reach; or to an electric wall."""
        reach += LEAST_OPEN * self._cell
        found = self.spans(point[None], point[None] + reach * direction)[0][:, 0].min(initial=math.inf) * reach
        for line, start, rate in zip(self._mesh.lines, point, direction, strict=True) if walls else ():
            if rate and line.faces[int(rate > 0)] == "pec":
                found = min(found, abs((line.nodes[-int(rate > 0)] - start) / rate))
        return float(found)
