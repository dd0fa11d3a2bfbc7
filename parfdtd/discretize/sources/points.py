"""The cells that a probe reads or a current drives, and their weights. They are the same, so the two are reciprocal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.interpolation import CUBIC_REACH, OneSided, Tier, one_sided, stencil
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.raster.fill_fractions import Raster, materials_in
from parfdtd.discretize.sources.beside_metal import REACH, BesideMetal, Neighbourhood
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.discretize.sources.samples import Terms
from parfdtd.discretize.sources.sight import holds_foil
from parfdtd.discretize.sources.smoothness import Smoothness, is_magnetic, tiers_beside_boxes
from parfdtd.engine.extras import Values, field_tag
from parfdtd.geometry.solids import BACKGROUND, CONDUCTOR, FOIL, Scene

_BESIDE = 1.5 - 1e-3  # cells that a linear stencil feels, less a hair so that rounding decides nothing
_CLEAR_OF_FOIL = 4 * FOIL  # cells
_LEAST_WEIGHT = 1e-3
_TILE = 8  # cells along each side of the boxes whose points have their conductors traced together


class WeightedCells(NamedTuple):
    cells: np.ndarray  # (point, term, 3) indices
    weights: np.ndarray  # (point, term)


class Points:
    """`positions` is (point, axis), and `boxes` are those of the plane waves. `scene` has the thin layers too."""

    def __init__(self, scene: Scene, media: MediaPlan, positions: np.ndarray, boxes: Sequence[Zone] = ()) -> None:
        self.positions = positions
        self._scene = scene
        self._media = media
        self._mesh = mesh = media.mesh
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

    def _box(self, point: np.ndarray, cells: float) -> list[np.ndarray]:
        """The (2, 1) ends along each axis."""
        lines = zip(point, self._mesh.lines, strict=True)
        return [at + line.width_at(at[None]) * [[-cells], [cells]] for at, line in lines]

    def _may_conduct(self, ends: list[np.ndarray]) -> bool:
        return CONDUCTOR in self._scene.filling[self._scene.near(*np.hstack(ends))]

    def _is_buried(self, point: np.ndarray) -> bool:
        return set(materials_in(self._scene, np.hstack(self._box(point, _CLEAR_OF_FOIL)).T).tolist()) == {CONDUCTOR}

    def _beside_metal(self) -> Iterator[tuple[int, BesideMetal]]:
        tiles: dict[tuple[int, ...], dict[int, np.ndarray]] = defaultdict(dict)
        for number in self._by_interface:
            point = self.positions[number]
            if self._may_conduct(self._box(point, CUBIC_REACH)):
                cell = np.hstack([line.index_below(point[[axis]]) for axis, line in enumerate(self._mesh.lines)])
                tiles[tuple(cell // _TILE)][number] = cell
        for tile in tiles.values():
            ranges = [np.arange(min(own) - REACH, max(own) + REACH + 1) for own in zip(*tile.values(), strict=True)]
            if conformal := self._media.new_conformal(ranges):
                around = Neighbourhood(conformal, self._media)
                for number in tile:
                    yield number, BesideMetal(self._scene, self._mesh, around, self.positions[number])

    def terms(self, fields: Sequence[Component]) -> list[dict[Component, Terms]]:
        """For each point. A point in a conductor has none, or only some without weight."""
        found: list[dict[Component, Terms]] = [{} for _ in self.positions]
        for field in fields:
            cells, weights = self.weights(field)
            tags = np.full(cells.shape[1], field_tag(field), np.int32)
            for own, *terms in zip(found, cells, weights, strict=True):
                own[field] = Terms(Values(terms[0], tags), terms[1])
        for number, beside in self._beside_metal():
            is_buried = self._is_buried(self.positions[number])
            for field in fields:
                if is_buried:
                    found[number][field].weights[:] = 0
                elif not any(self._extrapolated(number, field, axis) for axis in range(self._mesh.dimensions)):
                    found[number][field] = beside.terms(field)
        return found

    def is_shorted(self, number: int, terms: Terms) -> bool:
        """Whether a point's terms for a unit vector are next to nothing."""
        point = self.positions[number]
        is_buried = self._may_conduct(self._box(point, 0)) and self._is_buried(point)
        return is_buried or abs(terms.weights).max(initial=0) < _LEAST_WEIGHT

    def weights(self, field: int) -> WeightedCells:
        """Heedless of conductors."""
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
        return WeightedCells(cells, weights)

    def _along(self, field: Component, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices and the weights along one axis, each as (point, the stencil's width)."""
        staggered = field.is_staggered(axis)
        along = stencil(self._mesh.lines[axis], self.positions[:, axis], staggered)
        weights = np.choose(self._tiers[field][:, None], [along.weights(tier) for tier in Tier])
        for number in self._by_interface:
            if found := self._extrapolated(number, field, axis):
                along.indices[number] = found.indices
                weights[number] = found.weights
        return along.indices, weights

    def _extrapolated(self, number: int, field: Component, axis: int) -> OneSided | None:
        staggered = field.is_staggered(axis)
        averaged = field.is_electric or self._magnetic
        # Band-limited media round the kink of a field that is not averaged, so that it is best read across it.
        is_sharp = (staggered or self._magnetic) and (averaged or self._mesh.reach == 1)
        return self._one_sided(number, axis, staggered, averaged) if is_sharp else None

    def _across(self, point: np.ndarray, axis: int, span: np.ndarray) -> list[np.ndarray]:
        """The ends of a span of one axis, and of the cells beside the point across it."""
        ends = self._box(point, _BESIDE)
        ends[axis] = span[:, None]
        return ends

    def _lone_material(self, ends: list[np.ndarray]) -> int | None:
        """What fills a box, if it is one material."""
        raster = Raster(self._scene, ends)
        if len(raster.cut) or holds_foil(self._scene, self._mesh, ends).any():
            return None
        return int(raster.filling[raster.solid].item())

    def _is_conductor_s(self, point: np.ndarray, axis: int, ends: list[np.ndarray]) -> bool:
        """Whether the only interface in a box is a conductor's, or one crosses the point's own line in it."""
        line = np.hstack(self._box(point, _CLEAR_OF_FOIL)).T
        line[axis] += ends[axis][:, 0] - point[axis]
        materials = set(materials_in(self._scene, np.hstack(ends).T).tolist()) - {CONDUCTOR}
        return len(materials) < 2 or CONDUCTOR in materials_in(self._scene, line)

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
        if span is None:
            return None
        ends = self._across(point, axis, span)
        if self._lone_material(ends) is not None or (
            self._may_conduct(ends) and self._is_conductor_s(point, axis, ends)
        ):
            return None
        by_precedence = {}
        for side in -1, 1:
            # Averaged samples lie a cell further off, where a parabola would magnify their errors too much.
            for count in (2,) if averaged else (3, 2):
                option = one_sided(self._mesh.lines[axis], point[axis], staggered, side, count, averaged)
                filling = self._lone_material(self._across(point, axis, option.span))
                if filling is not None and (material := self._scene.materials[filling]):
                    by_precedence[material.index, filling != BACKGROUND, self._scene.names[filling], side] = option
                    break
        return by_precedence[min(by_precedence)] if by_precedence else None
