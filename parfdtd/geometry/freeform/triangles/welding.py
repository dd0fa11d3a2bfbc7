"""Closes the seams of a surface: gaps that rounding has left, and T-junctions."""

import numpy as np

from parfdtd.geometry.freeform.triangles.topology import Facets, components, edges_of, ends_of, merged

_MOST_PASSES = 6  # a pass splits one side of each facet; three do unless seams lie within the tolerance of each other
_SIDES_AT_A_TIME = 256


def weld(facets: Facets, tolerance: float) -> tuple[Facets, int]:
    """Joins the ends of free edges that lie within a tolerance of one another. Also returns how many moved."""
    from scipy.spatial import KDTree

    loose = np.unique(ends_of(facets, edges_of(facets).free))
    pairs = KDTree(facets.points[loose]).query_pairs(tolerance, output_type="ndarray")
    _, cluster = components(len(loose), *pairs.T)
    target = np.arange(len(facets.points), dtype=np.int32)
    target[loose] = loose[np.unique(cluster, return_index=True)[1]][cluster]
    corners = target[facets.corners]
    origin = np.where((corners == facets.corners).all(axis=1), facets.origin, -1)
    return merged(facets._replace(corners=corners, origin=origin)), int((target[loose] != loose).sum())


def _on_free_edges(facets: Facets, tolerance: float) -> dict[int, np.ndarray]:
    """For each free side with ends of other free sides on it: those vertices, in order along it."""
    from scipy.spatial import KDTree

    free = edges_of(facets).free
    loose = np.unique(ends_of(facets, free))
    tree = KDTree(facets.points[loose])
    found = {}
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
        on = np.linalg.norm(np.cross(offset, direction), axis=1) <= tolerance
        on &= (along > 0) & (along < length[side])
        on &= (facets.corners[sides[side] // 3] != vertex[:, None]).all(axis=1)
        side, vertex, along = side[on], vertex[on], along[on]
        for number in np.unique(side):
            found[int(sides[number])] = vertex[side == number][np.argsort(along[side == number])]
    return found


def split_t_junctions(facets: Facets, tolerance: float) -> tuple[Facets, int]:
    """Cuts each facet at the vertices that lie on a free edge of it. Also returns the count of cuts."""
    cuts = 0
    for _ in range(_MOST_PASSES):
        chosen = {side // 3: (side % 3, between) for side, between in _on_free_edges(facets, tolerance).items()}
        if not chosen:
            break
        fans = []
        for facet, (corner, between) in chosen.items():
            start, stop, apex = np.roll(facets.corners[facet], -corner)
            chain = np.array([start, *between, stop])
            fans.append(np.column_stack([chain[:-1], chain[1:], np.full(len(chain) - 1, apex)]))
            cuts += len(between)
        whole = np.delete(np.arange(len(facets.corners)), list(chosen))
        facets = facets.only(np.append(whole, np.repeat(list(chosen), [len(fan) for fan in fans])))
        facets.corners[len(whole) :] = np.concatenate(fans)
        facets.origin[len(whole) :] = -1
        facets = merged(facets)
    return facets, cuts
