"""The cells that a probe reads or a current drives, and their weights."""

import numpy as np

from parfdtd.discretize.grid.interpolation import near_interface, sideways, stencil
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.conformal import Conductors
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.engine.layout import is_staggered
from parfdtd.geometry.solids import BACKGROUND, CONDUCTOR, FOIL, Scene

_BESIDE = 1.5 - 1e-3  # cells that a linear stencil feels, less a hair so that rounding decides nothing


class Points:
    """`positions` is (point, axis). Weights are linear near an interface, and where `linear` says so."""

    def __init__(self, scene: Scene, mesh: Mesh, positions: np.ndarray, linear: np.ndarray | bool = False) -> None:
        self._mesh, self.positions, self._conductors = mesh, positions, Conductors(scene, mesh, (0, 1, 2))
        near = np.zeros(len(positions), bool)
        if len(scene.solids):
            near[:] = [near_interface(scene, mesh, list(point[:, None])).item() for point in positions]
        self._scene, self._linear, self._by_interface = scene, near | linear, np.flatnonzero(near)
        self._magnetic = any(m and (m.permeability != 1 or m.poles(True)) for m in scene.materials)
        self._extrapolations: dict[tuple[int, int, bool, bool], tuple[np.ndarray, np.ndarray] | None] = {}
        self._by_conductor = np.flatnonzero(near & (CONDUCTOR in scene.filling))
        self._sides = np.zeros(positions.shape)
        self._inside = np.zeros(len(positions), bool)
        for n in self._by_conductor:
            hairs = np.diag([4 * FOIL * line.finest for line in mesh.lines])
            self._inside[n] = all(self._conductors.holds(positions[n] + hair) for hair in (*hairs, *-hairs))
            self._sides[n] = [self._open_side(positions[n], axis) for axis in range(mesh.dimensions)]

    def _open_side(self, point: np.ndarray, axis: int) -> int:
        """If a conductor holds the nearest node along an axis, on which side of it the point is. Otherwise 0."""
        line = self._mesh.lines[axis]
        node, hair = line.position(line.index_below(point[axis : axis + 1], True) + 1).item(), 4 * FOIL * line.finest

        def closed(at: float) -> bool:
            return self._conductors.holds(np.where(np.arange(len(point)) == axis, at, point))

        if not closed(node):
            return 0
        if abs(point[axis] - node) > hair:
            return int(np.sign(point[axis] - node))
        return closed(node - hair) - closed(node + hair)

    def _lone_material(self, point: np.ndarray, axis: int, span: np.ndarray) -> int | None:
        """What fills a span of one axis, and the cells beside the point across it, if it is one material."""
        lines = zip(point, self._mesh.lines, strict=True)
        ends = [p + line.width_at(p[None]) * [[-_BESIDE], [_BESIDE]] for p, line in lines]
        ends[axis] = span[:, None]
        raster = Raster(self._scene, ends)
        return None if len(raster.cut) else int(raster.filling[raster.solid].item())

    def _one_sided(self, n: int, axis: int, staggered: bool, averaged: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """Where a flat interface makes a field jump or kink between its samples, those of the point's own side.

        On the interface itself, that is the side of lower index; between equals, the background's or the first by
        name. An `averaged` sample feels all of its cell.
        """
        if (key := (n, axis, staggered, averaged)) not in self._extrapolations:
            line, point, options = self._mesh.lines[axis], self.positions[n], []
            ends = line.cell(line.index_below(point[axis : axis + 1], staggered) + np.arange(2), staggered)
            on_sample = line.snap(point[axis : axis + 1]) == line.position(
                line.index_below(point[axis : axis + 1], staggered), staggered
            )
            span = np.array([ends[0, 0], ends[1, 0 if on_sample else 1]])
            if not averaged:
                if on_sample:
                    return None
                span = ends.mean(axis=0)
            # A cell that a conductor cuts holds the field of its open part, so that needs no extrapolation.
            walled = any(self._conductors.holds(np.where(np.arange(len(point)) == axis, at, point)) for at in span)
            for side in (-1, 1) if not walled and self._lone_material(point, axis, span) is None else ():
                indices, weights, span = sideways(line, point[axis], staggered, side)
                number = self._lone_material(point, axis, span)
                if number is not None and (material := self._scene.materials[number]):
                    rank = material.index, number != BACKGROUND, self._scene.names[number], side
                    options.append((rank, indices, weights))
            self._extrapolations[key] = min(options)[1:] if options else None
        return self._extrapolations[key]

    def weights(self, field: int) -> tuple[np.ndarray, np.ndarray]:
        """The (point, m, 3) indices of the cells that each point weighs, and their (point, m) weights."""
        cells, weights = np.zeros((len(self.positions), 1, 3), np.int64), np.ones((len(self.positions), 1))
        for axis, line in enumerate(self._mesh.lines):
            along = stencil(line, self.positions[:, axis], is_staggered(field, axis))
            chosen = np.where(self._linear[:, None], along.linear, along.cubic)
            if is_staggered(field, axis):
                # Normal E and tangential H are level at a conductor's surface, and what lies beyond it is unrelated.
                for n in np.flatnonzero((self._sides[:, axis] != 0) & chosen[:, 1:3].all(axis=1)):
                    chosen[n] = np.sign(chosen[n]) * (np.arange(4) == 1 + (self._sides[n, axis] > 0))
            for number in self._by_interface.tolist() if self._magnetic or is_staggered(field, axis) else ():
                way = axis, is_staggered(field, axis), field < 3 or self._magnetic
                if not self._sides[number, axis] and (found := self._one_sided(number, *way)):
                    along.indices[number], chosen[number] = found
            used = np.flatnonzero(chosen.any(axis=0)) if chosen.any() else np.array([0])
            count = cells.shape[1]
            cells = np.repeat(cells, len(used), axis=1)
            cells[:, :, axis] = np.tile(along.indices[:, used], count)
            weights = np.repeat(weights, len(used), axis=1) * np.tile(chosen[:, used], count)
        for n in self._by_conductor if field < 3 else ():
            used = weights[n] != 0
            if used.any():
                factors = self._conductors.stored_part(field, self.positions[n], cells[n, used])
                weights[n, used] /= np.where(factors > 0, factors, np.inf)
        weights[self._inside] = 0
        return cells, weights

    def buried(self, number: int) -> bool:
        return not len(self._by_conductor) and self._conductors.holds(self.positions[number])
