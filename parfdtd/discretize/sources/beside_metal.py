"""The field at a point beside a conductor, from the edges and faces that are in sight of it. So none crosses a foil.

Beside a smooth wall that cuts cells, in one material, a `wall_spline` goes through them. Elsewhere the field may be
singular or may jump, or the wall lies on grid planes. The weights are then the linear ones, and each value that is
hidden is replaced by the point's own, continued through the wall: level if it is normal E or tangential H, and
otherwise through zero.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.interpolation import lagrange
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.media.metal.conformal import Conformal
from parfdtd.discretize.raster.metal.pieces import NONE
from parfdtd.discretize.sources.samples import Samples, Terms, middles, positions_of
from parfdtd.discretize.sources.sight import Sight
from parfdtd.discretize.sources.wall_spline import Readings, spline_weights
from parfdtd.geometry.solids import FOIL, Scene

REACH = 3  # cells to each side of a point's own, among which its samples lie
_RADIUS = 1.987  # cells, within which they do. It is no round number, so that rounding decides nothing
_HAIR = 4 * FOIL  # cells. A point that is as near to a surface lies on it
# The sine of the angle by which the open space may dip behind a wall's tangent plane. Within the radius, that is a
# crease of 28 degrees or a sphere with a radius of three cells.
_SMOOTH = 0.47
_SHARP = 0.9  # the length of the mean of the normals on a crease, below which it is not smooth either
_APART = 0.05  # cells, below which two places on a wall have no direction between them
_ALONG = 0.05  # the squared sine, below which a field's axis lies along a wall, or along its normal
_SHALLOW = 0.01  # cells within a wall with an impedance, at which its tangential E would vanish
_NEGLIGIBLE = 1e-7  # a weight


class _Wall(NamedTuple):
    points: np.ndarray  # (n, 3), in metres
    normals: np.ndarray


def _is_lined(media: MediaPlan) -> np.ndarray:
    """Whether each solid has a surface impedance that leaves much tangential E on it."""
    scene, tuned = media.thin.scene, np.array([media.tuning_frequency])
    if not media.impedances:
        return np.zeros(len(scene.solids), bool)
    depths = [abs(surface.depth(tuned)).item() for surface in media.impedances.distinct]
    return np.array([*depths, 0])[media.impedances.of_solids(scene)] > _SHALLOW * media.mesh.usual_cell


class Neighbourhood:
    """The samples that some points share."""

    def __init__(self, conformal: Conformal, media: MediaPlan) -> None:
        self.window = conformal.grid.window
        self.is_lined = _is_lined(media)[self.window.solids]  # for each of the window's bodies
        self.samples = [Samples(conformal, half, media.fields) for half in Half]
        self.positions = [positions_of(self.window.mesh, own.places) for own in self.samples]
        self.ends = positions_of(self.window.mesh, self.samples[Half.E].ends)  # of the window's pieces of edges


class _View:
    """From an `eye` in the open, which is the point itself or a hair off the surface that it lies on."""

    def __init__(
        self, around: Neighbourhood, sight: Sight, point: np.ndarray, eye: np.ndarray, cell: np.ndarray
    ) -> None:
        self._around, self._sight, self._point, self._eye, self._cell = around, sight, point, eye, cell
        self._mesh = around.window.mesh
        self._is_mixed = False
        middles_of_edges = around.ends.mean(axis=1)
        near = np.flatnonzero(
            (around.window.lengths > 0) & (abs(self._offsets(middles_of_edges)).max(axis=1) < _RADIUS)
        )
        self._edges = near[np.isinf(sight.hits(eye, middles_of_edges[near]).fractions)]  # the window's
        self._seen = [self._in_sight(half) for half in Half]
        self._splines: dict[Half, np.ndarray] = {}

    def _offsets(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self._point) / self._cell

    def _in_sight(self, half: Half) -> np.ndarray:
        samples, positions = self._around.samples[half], self._around.positions[half]
        near = np.flatnonzero(np.linalg.norm(self._offsets(positions), axis=1) < _RADIUS)
        hits = self._sight.hits(self._eye, positions[near])
        self._is_mixed |= bool(hits.is_mixed.any())
        is_seen = np.isinf(hits.fractions)
        if half is Half.H:  # the middle of a cut face may lie across a curved foil, but those of its edges do not
            is_seen &= (samples.sizes[near] == 1) | np.isin(
                samples.pieces[near], self._around.window.edges["faces"][self._edges]
            )
        return near[is_seen]

    @cached_property
    def _smooth_wall(self) -> _Wall | None:
        """If there is one that cuts cells. Its last point is the foot of the eye. It has none if it is no condition."""
        around, edges = self._around, self._around.window.edges[self._edges]
        is_cut = any((own.sizes[seen] < 1).any() for own, seen in zip(around.samples, self._seen, strict=True))
        on_metal = edges["bodies"] != NONE
        points, normals = around.ends[self._edges][on_metal], edges["normals"][on_metal]
        is_lined = around.is_lined[edges["bodies"][on_metal]].any()
        if self._is_mixed or not (is_cut or is_lined) or not len(points):
            return None
        if np.linalg.norm(normals, axis=1).min() < _SHARP:
            return None
        in_the_open = np.vstack(
            [self._eye, *(own[seen] for own, seen in zip(around.positions, self._seen, strict=True))]
        )
        ways = np.vstack([points, in_the_open])[:, None] - points
        lengths = np.linalg.norm(ways, axis=2) + _APART * self._cell.min()
        if (np.einsum("owa,wa->ow", ways, normals) < -_SMOOTH * lengths).any():
            return None

        # Of the ways straight down to each point's tangent plane, those that meet the wall soonest.
        steps = -normals * _RADIUS / np.linalg.norm(normals / self._cell, axis=1)[:, None]
        hits = self._sight.hits(self._eye, self._eye + steps)
        distances = hits.fractions * np.linalg.norm(steps, axis=1)
        if is_lined or np.isinf(distances.min()):
            return _Wall(points[:0], normals[:0])
        nearest = distances.argmin()
        foot = self._eye + hits.fractions[nearest] * steps[nearest]
        return _Wall(np.vstack([points, foot]), np.vstack([normals, hits.normals[nearest]]))

    def _by_spline(self, field: Component, wall: _Wall) -> np.ndarray:
        half = field.half
        if half not in self._splines:
            samples, seen = self._around.samples[half], self._seen[half]
            readings = Readings.single(self._offsets(self._around.positions[half][seen]), np.eye(3)[samples.axes[seen]])
            self._splines[half] = spline_weights(
                half, readings, samples.sizes[seen], self._offsets(wall.points), wall.normals, self._cell
            )
        return self._splines[half][field.axis]

    def _linear_stencil(self, field: Component) -> tuple[np.ndarray, np.ndarray]:
        """The unfolded (n, 3) cells that have weights, and those."""
        cells, weights = np.zeros((1, 3), int), np.ones(1)
        for axis, line in enumerate(self._mesh.lines):
            at, staggered = self._point[[axis]], field.is_staggered(axis)
            index = line.index_below(at, staggered) + np.arange(2)
            cells = (cells[:, None] + np.outer(index, np.eye(3, dtype=int)[axis])).reshape(-1, 3)
            weights = np.outer(weights, lagrange(line.position(index, staggered)[None], at)).ravel()
        return cells[weights != 0], weights[weights != 0]

    def _by_continuing(self, field: Component) -> np.ndarray:
        samples, seen = self._around.samples[field.half], self._seen[field.half]
        cells, weights = self._linear_stencil(field)
        shares = (samples.values.cells[seen] == cells[:, None]).all(axis=2) * (samples.axes[seen] == field.axis)
        shares = shares * samples.sizes[seen]  # (cell, sample)
        is_hidden = ~shares.any(axis=1)
        if is_hidden.all():
            return np.zeros(len(seen))
        found = weights[~is_hidden] @ (shares[~is_hidden] / shares[~is_hidden].sum(axis=1, keepdims=True))

        places = cells[is_hidden] + middles(self._mesh, field.half)[field.axis]
        hits = self._sight.hits(self._eye, positions_of(self._mesh, places))
        cosines = hits.normals[:, field.axis] ** 2
        is_level = (cosines if field.is_electric else 1 - cosines) > _ALONG
        # Among voxels, a wall lies across a staggered axis along which the next value is open.
        steps = abs(cells[is_hidden, None] - cells[~is_hidden])
        is_next = (steps.sum(axis=2) == 1) & (steps @ middles(self._mesh, field.half)[field.axis] > 0)
        is_level = np.where(np.isinf(hits.fractions), is_next.any(axis=1), is_level)
        fractions = np.minimum(hits.fractions, 1)
        if (~is_level & (fractions < 10 * _HAIR) & (self._eye != self._point).any()).any():
            return np.zeros(len(seen))
        continued = np.where(is_level, 1, 1 - 1 / np.maximum(fractions, _NEGLIGIBLE))
        return found / (1 - weights[is_hidden] @ continued)

    def weights(self, field: Component) -> tuple[np.ndarray, np.ndarray]:
        """Some of the neighbourhood's samples, and theirs."""
        seen, wall = self._seen[field.half], self._smooth_wall
        weights = self._by_spline(field, wall) if wall and len(seen) else self._by_continuing(field)
        kept = abs(weights) > _NEGLIGIBLE
        return seen[kept], weights[kept]


class BesideMetal:
    """A point in a conductor has no terms. One on a foil has the mean of both sides'."""

    def __init__(self, scene: Scene, mesh: Mesh, around: Neighbourhood, position: np.ndarray) -> None:
        self._around = around
        point, cell = np.zeros(3), np.full(3, np.inf)
        point[: mesh.dimensions] = position
        cell[: mesh.dimensions] = [line.width_at(point[[axis]]).item() for axis, line in enumerate(mesh.lines)]
        sides = np.where(np.isfinite(cell), cell, 0)
        sight = Sight(scene, mesh, point + (_RADIUS + 2 * _HAIR) * np.outer([-1, 1], sides))
        hairs = _HAIR * cell.min() * np.unique(np.array(list(product((-1, 1), repeat=3))) * (sides > 0), axis=0)
        eyes = point[None]
        if np.isfinite(sight.hits(point, point + hairs / 4).fractions).any():
            eyes = point + hairs[np.isinf(sight.hits(point + hairs, point + 1.1 * hairs).fractions)]
        self._views = [_View(around, sight, point, eye, cell) for eye in eyes]

    def terms(self, field: Component) -> Terms:
        parts = [(np.zeros(0, int), np.zeros(0)), *(view.weights(field) for view in self._views)]
        chosen, weights = map(np.concatenate, zip(*parts, strict=True))
        return self._around.samples[field.half].terms(chosen, weights / max(len(self._views), 1))
