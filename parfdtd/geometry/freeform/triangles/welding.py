"""Closes the seams of a surface: gaps that rounding has left, T-junctions, and curves that are cut up in two ways."""

from typing import NamedTuple

import numpy as np

from parfdtd.geometry.freeform.triangles.topology import Edges, Facets, components, edges_of, ends_of, merged

_MOST_PASSES = 2  # the second finds what lay within the tolerance of a seam only once that was joined
_SIDES_AT_A_TIME = 256
_SHARPEST_BEND = np.radians(50)  # of a border that stands for a curve. An octagon's is 45 degrees


class _Cuts(NamedTuple):
    """Vertices that lie on free sides, in order along each side."""

    side: np.ndarray
    vertex: np.ndarray


def weld(facets: Facets, edges: Edges, tolerance: float) -> tuple[Facets, int]:
    """Joins the ends of free edges that lie within a tolerance of one another. Also returns how many moved."""
    from scipy.spatial import KDTree

    loose = np.unique(ends_of(facets, edges.free))
    pairs = KDTree(facets.points[loose], balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    if not len(pairs):
        return facets, 0
    _, cluster = components(len(loose), *pairs.T)
    target = np.arange(len(facets.points), dtype=np.int32)
    target[loose] = loose[np.unique(cluster, return_index=True)[1]][cluster]
    corners = target[facets.corners]
    origin = np.where((corners == facets.corners).all(axis=1), facets.origin, -1)
    return merged(facets._replace(corners=corners, origin=origin)), int((target[loose] != loose).sum())


def _on_free_sides(facets: Facets, free: np.ndarray, tolerance: float, bends: np.ndarray) -> _Cuts:
    """The ends of free sides that lie on others.

    A side that stands for an arc through an angle, its bend, lies up to bend s (1 - s / length) / 2 from that arc at a
    distance s from its end. Twice that is allowed, since the bends are estimates.
    """
    from scipy.spatial import KDTree

    if not len(free):
        return _Cuts(free, free)
    loose = np.unique(ends_of(facets, free))
    tree = KDTree(facets.points[loose])
    found = [np.zeros((2, 0), int)]
    for first in range(0, len(free), _SIDES_AT_A_TIME):
        sides = free[first : first + _SIDES_AT_A_TIME]
        start, stop = (facets.points[end].astype(float) for end in ends_of(facets, sides))
        length = np.linalg.norm(stop - start, axis=1)
        near = tree.query_ball_point((start + stop) / 2, length / 2, return_sorted=True)
        side = np.repeat(np.arange(len(sides)), [len(listed) for listed in near])
        vertex = loose[np.concatenate(near).astype(int)]
        direction = ((stop - start) / length[:, None])[side]
        offset = facets.points[vertex] - start[side]
        along = (offset * direction).sum(axis=1)
        sag = bends[first + side] * along * (1 - along / length[side])
        on = np.linalg.norm(np.cross(offset, direction), axis=1) <= tolerance + sag
        on &= (along > 0) & (along < length[side])
        on &= (facets.corners[sides[side] // 3] != vertex[:, None]).all(axis=1)
        order = np.flatnonzero(on)[np.lexsort((along[on], side[on]))]
        found.append(np.array([sides[side[order]], vertex[order]]))
    return _Cuts(*np.concatenate(found, axis=1))


def _split(facets: Facets, cuts: _Cuts) -> Facets:
    """Makes a fan of each facet that has a cut side, one of its three sides at a time."""
    facet, corner = np.divmod(cuts.side, 3)
    for start in range(3):
        stop = (start + 1) % 3
        own = corner == start
        parent, vertex = facet[own], cuts.vertex[own]
        # The parent keeps the piece up to its first cut, and each cut starts a new piece.
        first = np.diff(parent, prepend=-1) != 0
        last = np.diff(parent, append=-1) != 0
        count = len(facets.corners)
        facets = facets.only(np.append(np.arange(count), parent))
        facets.corners[count:, start] = vertex
        facets.corners[count:, stop] = np.where(last, facets.corners[parent, stop], np.roll(vertex, -1))
        facets.corners[parent[first], stop] = vertex[first]
        facets.origin[count:] = facets.origin[parent] = -1
        heir = np.arange(count)  # of the next side
        heir[parent[last]] = count + np.flatnonzero(last)
        facet[corner == stop] = heir[facet[corner == stop]]
    return merged(facets)


def split_t_junctions(facets: Facets, edges: Edges, tolerance: float) -> tuple[Facets, Edges, int]:
    """Cuts each facet at the vertices that lie on a free edge of it. Also returns the count of cuts."""
    count = 0
    for _ in range(_MOST_PASSES):
        cuts = _on_free_sides(facets, edges.free, tolerance, np.zeros(len(edges.free)))
        if not len(cuts.side):
            break
        facets = _split(facets, cuts)
        edges = edges_of(facets)
        count += len(cuts.side)
    return facets, edges, count


def _bends(facets: Facets, free: np.ndarray, patch: np.ndarray) -> np.ndarray:
    """The lesser angle through which the border turns at each free side's ends, or 0 between two sharp corners."""
    ends = np.array(ends_of(facets, free))
    direction = facets.points[ends[1]].astype(float) - facets.points[ends[0]]
    direction /= np.linalg.norm(direction, axis=1)[:, None]
    _, joint = np.unique((patch[free // 3].astype(np.int64) * len(facets.points) + ends).ravel(), return_inverse=True)
    chord = np.linalg.norm([np.bincount(joint, np.append(part, -part)) for part in direction.T], axis=0)
    angle = np.where(np.bincount(joint) == 2, 2 * np.arcsin(np.minimum(chord / 2, 1)), np.pi)
    bends = angle[joint].reshape(2, -1).min(axis=0)
    return np.where(bends <= _SHARPEST_BEND, bends, 0)


def stitch_curves(facets: Facets, edges: Edges, patch: np.ndarray, tolerance: float) -> tuple[Facets, int]:
    """Joins borders that are inscribed in one curve with other vertices. Also returns the count of such seams.

    A seam is joined only if that closes it at every vertex, so a slot that is narrow in places is left as it is.
    """
    cuts = _on_free_sides(facets, edges.free, tolerance, _bends(facets, edges.free, patch))
    if not len(cuts.side):
        return facets, 0
    starts, stops = ends_of(facets, edges.free)
    links = np.append(starts, cuts.vertex), np.append(stops, ends_of(facets, cuts.side)[0])
    seam = components(len(facets.points), *links)[1][cuts.vertex]
    trial = _split(facets, cuts)
    still_loose = np.isin(cuts.vertex, ends_of(trial, edges_of(trial).free))
    closed = ~np.isin(seam, seam[still_loose])
    stitched = trial if closed.all() else _split(facets, _Cuts(cuts.side[closed], cuts.vertex[closed]))
    return stitched, len(np.unique(seam[closed]))
