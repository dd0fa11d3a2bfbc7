"""Facets that enclose nothing: which way they face, and how they are joined to the faces that they stand on."""

from collections.abc import Iterator, Sequence

import numpy as np

from parfdtd.geometry.freeform.triangles.topology import Edges, Facets, Patches, ends_of, normals

_FACETS_AT_A_TIME = 2**14
_SHALLOWEST = np.radians(1)  # at which a sheet stands on a face, and does not lie on it
_FOLDED = 1e-3  # radians between facets that lie on each other
_SHORTEST_FOOT = 16  # tolerances: a side that only ends on a facet lies on it for less
# A foot reaches this many tolerances through the face, and this many to either side, to pass under a convex edge too.
_FOOT_DEPTH, _FOOT_SPREAD = 2, 6
_VIEW = np.array([[0.8, 0.1], [0.3, 0.7], [-0.5, 0.6]])  # a projection in which no plane of a design is edge on


def facing(sheets: Facets, patches: Patches) -> np.ndarray:
    """Weights by which the facets of each patch agree, and face as most of them do in the file."""
    votes = np.bincount(patches.patch, patches.turn * np.sign(sheets.net))
    agreeing = patches.turn * np.where(votes < 0, -1, 1)[patches.patch]
    return np.where(patches.turn == 0, np.where(sheets.net < 0, -1, 1), agreeing).astype(np.int8)


def _unit(vectors: np.ndarray) -> np.ndarray:
    """Of lengths in quanta. One of no length stays so."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-3)


def _dot(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    return (one * two).sum(axis=-1)


def _wings(facets: Facets, sides: np.ndarray) -> np.ndarray:
    """At right angles from each side to its facet's third corner."""
    start, stop = (facets.points[end].astype(float) for end in ends_of(facets, sides))
    wing = facets.points[facets.corners[sides // 3, (sides + 2) % 3]] - start
    direction = _unit(stop - start)
    return wing - _dot(wing, direction)[:, None] * direction


def doubled(facets: Facets, edges: Edges, tolerance: float) -> int | None:
    """A facet that lies on its neighbour, as when the two sides of a surface are cut into triangles differently."""
    pairs = [edges.pairs]
    for step in range(1, np.bincount(edges.junction).max(initial=0)):
        together = edges.junction[step:] == edges.junction[:-step]
        pairs.append(np.array([edges.crowded[step:], edges.crowded[:-step]])[:, together])
    every = np.concatenate(pairs, axis=1)
    for first in range(0, every.shape[1], _FACETS_AT_A_TIME):
        sides = every[:, first : first + _FACETS_AT_A_TIME]
        wings = np.array([_wings(facets, own) for own in sides])
        folded = (np.linalg.norm(wings, axis=2) > tolerance).all(axis=0) & (_dot(*_unit(wings)) > np.cos(_FOLDED))
        if folded.any():
            return int(sides[0, folded.argmax()] // 3)
    return None


def _nearby(facets: Facets, ends: np.ndarray, reach: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of a segment, of the (segment, 2, axis) `ends`, and a facet that may be within reach of it."""
    import shapely

    def boxes(points: np.ndarray) -> np.ndarray:
        seen = points @ _VIEW
        return shapely.box(*(seen.min(axis=1) - reach).T, *(seen.max(axis=1) + reach).T)

    tree = shapely.STRtree(boxes(ends))
    lower, upper = ends.min(axis=(0, 1)) - reach, ends.max(axis=(0, 1)) + reach
    for first in range(0, len(facets.corners), _FACETS_AT_A_TIME):
        triangles = facets.positions(slice(first, first + _FACETS_AT_A_TIME))
        near = np.flatnonzero(((triangles.max(axis=1) >= lower) & (triangles.min(axis=1) <= upper)).all(axis=1))
        facet, segment = tree.query(boxes(triangles[near]))
        yield segment, first + near[facet]


def _length_over(ends: np.ndarray, triangles: np.ndarray, normal: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Of each segment that lies over its triangle, when that has grown by a margin."""
    inward = _unit(np.cross(normal[:, None], np.roll(triangles, -1, axis=1) - triangles))
    start, stop = (_dot(ends[:, end, None] - triangles, inward) + margin[:, None] for end in range(2))
    crossing = start / np.where(start == stop, 1, start - stop)
    enters = np.where(start < 0, np.where(stop < 0, 1, crossing), 0).max(axis=1)
    leaves = np.where(stop < 0, np.where(start < 0, 0, crossing), 1).min(axis=1)
    return (leaves - enters) * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)


def feet(facets: Facets, free: np.ndarray, tolerances: Sequence[float]) -> Facets:
    """Slender facets that carry each free side through any face that it stands on, so that rounding leaves no gap.

    Their size follows the least of the rising `tolerances` that spans the gap. Their points follow those of `facets`.
    """
    vertices = np.array(ends_of(facets, free)).T
    ends = facets.points[vertices].astype(float)
    wings = _unit(_wings(facets, free))
    found = [np.zeros((0, 5))]
    for side, facet in _nearby(facets, ends, tolerances[-1]) if len(free) else ():
        triangles = facets.positions(facet)
        normal = _unit(normals(triangles))
        gap = abs(_dot(ends[side] - triangles[:, :1], normal[:, None])).max(axis=1)
        rise = _dot(wings[side], normal)
        near = (gap <= tolerances[-1]) & (abs(rise) > np.sin(_SHALLOWEST))
        side, down = side[near], -(np.sign(rise)[:, None] * normal)[near]
        size = np.take(tolerances, np.searchsorted(tolerances, gap[near]))
        least = np.minimum(_SHORTEST_FOOT * size, np.linalg.norm(ends[side, 1] - ends[side, 0], axis=1) / 2)
        stands = _length_over(ends[side], triangles[near], normal[near], size) > least
        found.append(np.column_stack([side, size, down.round(1)])[stands])
    distinct = np.unique(np.concatenate(found), axis=0)
    side, size, down = distinct[:, 0].astype(int), distinct[:, 1:2], distinct[:, 2:]
    along = _unit(ends[side, 1] - ends[side, 0])
    toes = [
        ends[side, end] + size * (_FOOT_DEPTH * down + _FOOT_SPREAD * (way * np.cross(along, down) + outward * along))
        for way in (-1, 1)
        for end, outward in enumerate((-1, 1))
    ]
    start, stop = vertices[side].T
    numbers = len(facets.points) + np.arange(4 * len(side)).reshape(2, 2, -1)
    corners = [triangle for one, two in numbers for triangle in ([start, one, two], [start, two, stop])]
    once = np.ones(4 * len(side), np.int32)
    points = np.concatenate([facets.points, *np.rint(toes).astype(np.int32)])
    return Facets(points, np.concatenate(corners, axis=1).T.astype(np.int32), -once, once, once)
