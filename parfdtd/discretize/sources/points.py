"""The cells that a probe reads or a current drives, and their weights. They are the same, so the two are reciprocal."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.interpolation import OneSided, Tier, one_sided, stencil
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.metal.conductors import Conductors
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.discretize.sources.smoothness import Smoothness, is_magnetic, tiers_beside_boxes
from parfdtd.geometry.solids import BACKGROUND, CONDUCTOR, FOIL, Scene

_BESIDE = 1.5 - 1e-3  # cells that a linear stencil feels, less a hair so that rounding decides nothing
_CLEAR_OF_FOIL = 4 * FOIL  # cells


class WeightedCells(NamedTuple):
    cells: np.ndarray  # (point, term, 3) indices
    weights: np.ndarray  # (point, term)


def _moved(point: np.ndarray, axis: int, position: float) -> np.ndarray:
    return np.where(np.arange(len(point)) == axis, position, point)


class Points:
    """`positions` is (point, axis), and `boxes` are those of the plane waves."""

    def __init__(self, scene: Scene, mesh: Mesh, positions: np.ndarray, boxes: Sequence[Zone] = ()) -> None:
        self.positions = positions
        self._scene = scene
        self._mesh = mesh
        self._conductors = Conductors(scene, mesh)
        self._magnetic = is_magnetic(scene)
        self._one_sided = cache(self._find_one_sided)

        self._tiers = np.tile(tiers_beside_boxes(mesh, boxes, positions.T), (len(Component), 1))  # (field, point)
        self._by_interface: list[int] = []
        for number, point in enumerate(positions) if len(scene.solids) else ():
            smoothness = Smoothness(scene, mesh, list(point[:, None]))
            allowed = [smoothness.tiers(field).item() for field in Component]
            self._tiers[:, number] = np.minimum(self._tiers[:, number], allowed)
            if len(smoothness.beside_interface):
                self._by_interface.append(number)

        self._by_conductor = self._by_interface if CONDUCTOR in scene.filling else []
        self._open_sides = np.zeros(positions.shape, int)
        self._in_conductor = np.zeros(len(positions), bool)
        hairs = np.diag([_CLEAR_OF_FOIL * line.finest for line in mesh.lines])
        for number in self._by_conductor:
            point = positions[number]
            self._in_conductor[number] = all(self._conductors.holds(point + hair) for hair in (*hairs, *-hairs))
            self._open_sides[number] = [self._open_side(point, axis) for axis in range(mesh.dimensions)]

    def buried(self, number: int) -> bool:
        """Whether a point is deep in a conductor. One that is just within it has no weights."""
        return not self._by_conductor and self._conductors.holds(self.positions[number])

    def weights(self, field: int) -> WeightedCells:
        component = Component(field)
        cells = np.zeros((len(self.positions), 1, 3), np.int64)
        weights = np.ones((len(self.positions), 1))
        for axis in range(self._mesh.dimensions):
            indices, along = self._along(component, axis)
            used = np.flatnonzero(along.any(axis=0)) if along.any() else np.array([0])
            terms = cells.shape[1]
            cells = np.repeat(cells, len(used), axis=1)
            cells[:, :, axis] = np.tile(indices[:, used], terms)
            weights = np.repeat(weights, len(used), axis=1) * np.tile(along[:, used], terms)
        for number in self._by_conductor if component.is_electric else ():
            used = weights[number] != 0
            if used.any():
                factors = self._conductors.stored_part(component, self.positions[number], cells[number, used])
                weights[number, used] /= np.where(factors > 0, factors, np.inf)
        weights[self._in_conductor] = 0
        return WeightedCells(cells, weights)

    def _along(self, field: Component, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices and the weights along one axis, each as (point, the stencil's width)."""
        staggered = field.is_staggered(axis)
        along = stencil(self._mesh.lines[axis], self.positions[:, axis], staggered)
        weights = np.choose(self._tiers[field][:, None], [along.weights(tier) for tier in Tier])
        sides = self._open_sides[:, axis]
        if staggered:
            # Normal E and tangential H are level at a conductor's surface, and what lies beyond it is unrelated.
            for number in np.flatnonzero((sides != 0) & weights[:, along.middle].all(axis=1)).tolist():
                on_open_side = np.arange(weights.shape[1]) == along.middle.start + (sides[number] > 0)
                weights[number] = np.sign(weights[number]) * on_open_side
        averaged = field.is_electric or self._magnetic
        # Band-limited media round the kink of a field that is not averaged, so that it is best read across it.
        is_sharp = (staggered or self._magnetic) and (averaged or self._mesh.reach == 1)
        for number in self._by_interface if is_sharp else ():
            if not sides[number] and (found := self._one_sided(number, axis, staggered, averaged)):
                along.indices[number] = found.indices
                weights[number] = found.weights
        return along.indices, weights

    def _open_side(self, point: np.ndarray, axis: int) -> int:
        """If a conductor holds the nearest node along an axis, on which side of it the point is. Otherwise 0."""
        line = self._mesh.lines[axis]
        node = line.position(line.index_below(point[[axis]], True) + 1).item()
        hair = _CLEAR_OF_FOIL * line.finest

        def closed(position: float) -> bool:
            return self._conductors.holds(_moved(point, axis, position))

        if not closed(node):
            return 0
        if abs(point[axis] - node) > hair:
            return int(np.sign(point[axis] - node))
        return closed(node - hair) - closed(node + hair)

    def _lone_material(self, point: np.ndarray, axis: int, span: np.ndarray) -> int | None:
        """What fills a span of one axis, and the cells beside the point across it, if it is one material."""
        lines = zip(point, self._mesh.lines, strict=True)
        ends = [at + line.width_at(at[None]) * [[-_BESIDE], [_BESIDE]] for at, line in lines]
        ends[axis] = span[:, None]
        raster = Raster(self._scene, ends)
        return None if len(raster.cut) else int(raster.filling[raster.solid].item())

    def _felt_span(self, position: np.ndarray, axis: int, staggered: bool, averaged: bool) -> np.ndarray | None:
        """The stretch of an axis that linear weights depend on, if any. An `averaged` sample feels all of its cell."""
        line = self._mesh.lines[axis]
        below = line.index_below(position, staggered)
        on_sample = line.snap(position) == line.position(below, staggered)
        lower_ends, upper_ends = line.cell(below + np.arange(2), staggered)
        if averaged:
            return np.array([lower_ends[0], upper_ends[0 if on_sample else 1]])
        return None if on_sample else (lower_ends + upper_ends) / 2

    def _find_one_sided(self, number: int, axis: int, staggered: bool, averaged: bool) -> OneSided | None:
        """Where a flat interface makes a field jump or kink between its samples, those of the point's own side.

        On the interface itself, that is the side of lower index; between equals, the background's or the first by name.
        """
        point = self.positions[number]
        span = self._felt_span(point[[axis]], axis, staggered, averaged)
        # A cell that a conductor cuts holds the field of its open part, so that needs no extrapolation.
        if span is None or any(self._conductors.holds(_moved(point, axis, end)) for end in span):
            return None
        if self._lone_material(point, axis, span) is not None:
            return None
        by_precedence = {}
        for side in -1, 1:
            # Averaged samples lie a cell further off, where a parabola would magnify their errors too much.
            for count in (2,) if averaged else (3, 2):
                option = one_sided(self._mesh.lines[axis], point[axis], staggered, side, count, averaged)
                filling = self._lone_material(point, axis, option.span)
                if filling is not None and (material := self._scene.materials[filling]):
                    by_precedence[material.index, filling != BACKGROUND, self._scene.names[filling], side] = option
                    break
        return by_precedence[min(by_precedence)] if by_precedence else None
