"""The creases that later objects leave as they carve a conductor: the rims of holes, dishes and other cut bodies.

A *hole* is any later solid that does not conduct. A crease lies where its surface crosses the conductor's, or another
hole's. The outline there is found by going along each of the two surfaces to the next.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.singular.seams import FACES, Quadrics, dot, seam_points
from parfdtd.discretize.media.singular.stretches import (
    FOIL,
    LEAST_TOTAL,
    MOST_CORNERS,
    NARROW,
    PROBE,
    SHORT,
    THICK,
    Stretches,
    cell_sizes,
)
from parfdtd.geometry.solids import CENTER, CONDUCTOR, LOWER, Scene
from parfdtd.geometry.surfaces import Convex

_FLUSH = 1e-3  # cells, by which a hole may fall short of a face
_LEVEL = 1e-6  # the slope below which a way runs along a surface
_MOST_TOTAL = math.pi + 0.3  # radians that an outline may turn by. Rays that converge so little are taken as parallel
_PAIRS_AT_ONCE = 2**22  # of a point and a solid


class _Exit(NamedTuple):
    """Where a way along the metal's surface first meets another face."""

    distances: np.ndarray
    normals: np.ndarray  # out of the metal
    is_convex: np.ndarray


class _Surroundings:
    """The faces near some points, as planes. Solid 0 is the conductor."""

    def __init__(self, faces: Quadrics, boxes: np.ndarray, points: np.ndarray, sizes: np.ndarray) -> None:
        reaches = THICK * sizes[:, None, None]
        step = max(1, _PAIRS_AT_ONCE // len(boxes))
        pairs = []
        for first in range(0, len(points), step):
            some, reach = points[first : first + step, None], reaches[first : first + step]
            is_near = ((some > boxes[:, 0] - reach) & (some < boxes[:, 1] + reach)).all(axis=2)
            is_near[:, 0] = True
            pairs.append(np.argwhere(is_near) + np.array([first, 0]))
        self.rows, self.solids = np.concatenate(pairs).T
        self.heights, self._normals = faces.take(self.solids).planes(points[self.rows, None])
        self._flush = _FLUSH * sizes[self.rows]

    def holds(self, solids: np.ndarray) -> np.ndarray:
        """For each pair of a point and a solid: whether the solid is among the point's (point, n) `solids`."""
        return np.asarray((solids[self.rows] == self.solids[:, None]).any(axis=1))

    def exit(self, ways: np.ndarray, walls: np.ndarray) -> _Exit:
        """Along each point's way, which lies on its (point, n) `walls`. It leaves the metal, or one of those."""
        rates = dot(self._normals, ways[self.rows, None])
        crossings = -self.heights / np.where(abs(rates) > _LEVEL, rates, 1)
        ahead = np.where(rates > _LEVEL, crossings, np.inf)
        behind = np.where(rates < -_LEVEL, crossings, -np.inf)
        leaves, enters = ahead.min(axis=1), behind.max(axis=1)
        is_beside = ((abs(rates) <= _LEVEL) & (self.heights > -_LEVEL * self._flush[:, None])).any(axis=1)
        is_met = ~is_beside & (enters < leaves) & (leaves > self._flush)
        is_conductor = self.solids == 0
        is_wall = self.holds(walls) & ~is_conductor
        distances = np.where(is_conductor | is_wall, leaves + is_wall * self._flush, np.where(is_met, enters, np.inf))
        order = np.lexsort((distances, self.rows))
        best = order[np.diff(self.rows[order], prepend=-1) != 0]
        face = np.where(is_conductor[best], ahead[best].argmin(axis=1), behind[best].argmax(axis=1))
        normals = self._normals[best, face] * np.where(is_conductor[best], 1, -1)[:, None]
        return _Exit(distances[best], normals, ~is_wall[best])


def _pairs(boxes: np.ndarray, faces: Quadrics) -> tuple[np.ndarray, np.ndarray]:
    """The (pair, 2) solids whose boxes meet, and a face of each."""
    solids = []
    for one in range(len(boxes)):
        later = boxes[one + 1 :]
        meets = ((later[:, 0] <= boxes[one, 1]) & (later[:, 1] >= boxes[one, 0])).all(axis=1)
        solids += [(one, two) for two in one + 1 + np.flatnonzero(meets)]
    both = np.array(solids, int).reshape(-1, 2)
    exists = np.isfinite(faces.constants[both])
    pair, *numbers = np.nonzero(exists[:, 0, :, None] & exists[:, 1, None])
    return both[pair], np.transpose(numbers)


def _outlines(
    planes: np.ndarray, ways: np.ndarray, exits: list[_Exit], sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`Stretches.corners` to `own`, and whether each is a crease. The nearer of two further corners joins it."""
    rows = np.arange(len(planes))
    rays = dot(ways, planes[:, None])
    lengths = np.transpose([np.where(own.is_convex, own.distances, np.inf) for own in exits]) / sizes[:, None]
    side = lengths.argmin(axis=1)
    length = lengths[rows, side]
    normals = dot(np.array([own.normals for own in exits])[side, rows], planes)
    sense = 1 - 2 * side
    onward = 1j * sense * normals / np.maximum(abs(normals), _LEVEL)
    own_turn = math.pi - abs(np.angle(-rays[:, 1]))
    total = own_turn + sense * np.angle(onward * rays[rows, side].conj())
    joins = (length < THICK) & (total < _MOST_TOTAL)
    far = np.where(joins, np.maximum(length, 0), 0) * sizes * rays[rows, side]
    rays[joins, side[joins]] = onward[joins]
    converge = joins & (total > math.pi)
    rays[converge] = (middle := rays[converge].sum(axis=1, keepdims=True)) / abs(middle)

    has_two = joins & (length > FOIL)
    corners = np.zeros((len(rows), MOST_CORNERS), complex)
    corners[rows, side * has_two] = np.where(has_two, far, far / 2)
    is_crease = (np.where(joins, total, own_turn) > LEAST_TOTAL) & (lengths.max(axis=1) > NARROW)
    return corners, 1 + has_two, rays, (1 - side) * has_two, is_crease


def _of_conductor(bodies: list[Convex], boxes: np.ndarray, solid: int, mesh: Mesh, box: np.ndarray) -> Stretches | None:
    """The first of the `bodies` is the conductor, and the others are its holes."""
    faces = Quadrics.of(bodies)
    walls, numbers = _pairs(boxes, faces)
    lower = np.maximum(boxes[walls, 0].max(axis=1), np.maximum(boxes[0, 0], box[0]))
    upper = np.minimum(boxes[walls, 1].min(axis=1), np.minimum(boxes[0, 1], box[1]))
    which, points = seam_points(faces.take(walls, numbers), np.stack([lower, upper], axis=1), mesh)
    if not len(points):
        return None
    walls, numbers = walls[which], numbers[which]
    normals = faces.take(walls, numbers).planes(points[:, None])[1] * np.where(walls == 0, 1, -1)[..., None]
    tangents = np.cross(normals[:, 0], normals[:, 1])
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    ways = np.cross(tangents[:, None], normals) * np.array([[-1], [1]])
    sizes = cell_sizes(points, tangents, mesh)
    planes = -ways[:, 0] + 1j * normals[:, 0]

    near = _Surroundings(faces, boxes, points, sizes)
    exits = [near.exit(ways[:, side], walls[:, [side]]) for side in range(2)]
    corners, counts, rays, first, kept = _outlines(planes, ways, exits, sizes)
    for own in exits:  # a hole that only rests on the metal leaves it flat
        kept &= own.distances > np.where(own.is_convex, -_FLUSH, PROBE) * sizes
    is_own = near.holds(np.column_stack([walls, np.zeros(len(walls), int)]))
    heights = np.sort(near.heights, axis=1)[:, -2:] / sizes[near.rows, None]
    kept &= np.bincount(near.rows, is_own & (heights[:, 1] > _FLUSH)) == 0
    is_flat = np.array([np.ptp(body.box, axis=0).min() < _FLUSH * mesh.usual_cell for body in bodies])
    rests = is_own & (near.solids > 0) & ~is_flat[near.solids] & (heights[:, 0] > -_FLUSH)
    kept &= (np.bincount(near.rows, rests) == 0) | (exits[1].distances > FOIL * sizes) | (walls[:, 0] > 0)
    radii = np.array([body.radius if body.round_axes.any() and not body.is_cap else np.inf for body in bodies])
    kept &= np.where(numbers == FACES - 1, radii[walls], np.inf).min(axis=1) > NARROW * sizes

    extents = np.transpose([near.exit(sense * tangents, walls).distances for sense in (-1, 1)])
    kept &= extents.sum(axis=1) > SHORT * sizes
    halves = np.clip(extents, 0, sizes[:, None] / 2) * [-1, 1]
    ends = points[:, None] + halves[..., None] * tangents[:, None]
    is_arc, plates = np.ones(len(points), bool), np.full(len(points), solid)
    found = Stretches(ends, points, planes, sizes, corners, counts, rays, first, is_arc, plates)
    return found.take(np.flatnonzero(kept))


def carved(bodies: Mapping[int, Convex], scene: Scene, solid: int, mesh: Mesh, box: np.ndarray) -> Stretches | None:
    """Those of one of the scene's conductors, within a (2, axis) box. Some may be buried, or beside other metal."""
    near = scene.near(*scene.solids[solid, LOWER:CENTER].reshape(2, 3)[:, : mesh.dimensions])
    holes = [int(own) for own in near[(near > solid) & (scene.filling[near] != CONDUCTOR)] if own in bodies]
    if not holes:
        return None
    boxes = scene.solids[[solid, *holes], LOWER:CENTER].reshape(-1, 2, 3).copy()
    boxes[..., mesh.dimensions :] = 0
    boxes += _FLUSH * mesh.usual_cell * np.array([[-1], [1]])
    return _of_conductor([bodies[own] for own in (solid, *holes)], boxes, solid, mesh, box)
