"""A Delaunay triangulation that has every interface among its edges, and whose edges bend with the curves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from parfdtd.discretize.solids import CONDUCTOR
from parfdtd.fem.curves import Curves
from parfdtd.fem.domain import Domain
from parfdtd.fem.grading import Grading
from parfdtd.model.units import pretty

NEXT, LAST = [1, 2, 0], [2, 0, 1]  # side n of a triangle is opposite vertex n, and runs between these
_ROUNDS, _ROUNDS_FOR_CURVES = 40, 8


@dataclass(frozen=True, eq=False)
class Triangulation:
    """It also covers the conductors and the surroundings, whose material is -1. Triangles run anticlockwise."""

    points: np.ndarray
    vertices: np.ndarray  # (triangle, 3)
    neighbours: np.ndarray  # (triangle, side)
    bulges: np.ndarray  # (triangle, side, axis): from the middle of the chord to that of the curve
    foils: np.ndarray  # (triangle, side): whether it lies on a conductor of no thickness
    materials: np.ndarray

    @cached_property
    def bent(self) -> np.ndarray:
        return np.asarray(self.bulges.any(axis=(1, 2)))

    @cached_property
    def solved(self) -> np.ndarray:
        return (self.materials >= 0) & (self.materials != CONDUCTOR)


def components(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Numbers each of `count` things, so that those which are linked in pairs share a number."""
    links = coo_array((np.ones(one.size, bool), (one.ravel(), other.ravel())), (count, count))
    return connected_components(links, directed=False)[1]


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _folded(corners: np.ndarray, bulges: np.ndarray) -> np.ndarray:
    """Whether the bulges take most of the Jacobian away at a vertex."""
    ahead, behind = corners[:, NEXT] - corners, corners[:, LAST] - corners
    return (cross(ahead + 4 * bulges[:, LAST], behind + 4 * bulges[:, NEXT]) < 0.3 * cross(ahead, behind)).any(axis=1)


def _clear(free: np.ndarray, spacings: np.ndarray, chords: np.ndarray) -> np.ndarray:
    """Which free nodes keep their distance from the (n, 2, axis) chords, and out of the circles across them."""
    middles, lengths = chords.mean(axis=1), np.linalg.norm(chords[:, 1] - chords[:, 0], axis=1)
    marks = KDTree(np.vstack([chords[:, 0], chords[:, 1], middles]))
    kept = marks.query(free, distance_upper_bound=spacings.max(initial=0))[0] > 0.55 * spacings
    kept[[n for near in KDTree(free).query_ball_point(middles, 0.6 * lengths) for n in near]] = False
    return kept


def _feet(curves: Curves, ends: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where to split segments that the triangulation misses: abreast of the node that is most in their way."""
    first, last = curves.at(ends).transpose(1, 0, 2)
    near = points[KDTree(points).query((first + last) / 2, 3)[1]]
    shares = np.einsum("nka,na->nk", near - first[:, None], last - first) / ((last - first) ** 2).sum(axis=1)[:, None]
    usable = abs(shares - 0.5) < 0.499
    share = np.where(usable.any(axis=1), shares[np.arange(len(ends)), usable.argmax(axis=1)], 0.5)
    return ends[:, 0] + share * (ends[:, 1] - ends[:, 0])


def triangulate(domain: Domain, check: Callable[[float], None]) -> Triangulation:
    """`check` is told how many triangles there are so far, and may refuse."""
    check(domain.triangles)
    curves, middle = Curves(domain), domain.outer.mean(axis=0)
    free, spacings = Grading(domain, curves).fill(check)
    # With these, no side of the rectangle is on the hull, where rounding makes triangles of no area.
    far = middle + domain.extent * np.array([[-0.8, -0.8], [0.8, -0.81], [0.82, 0.8], [-0.8, 0.83]])
    for attempt in range(_ROUNDS):
        ends, pieces = curves.segments()
        chords = curves.at(ends)
        pairs = KDTree(chords.reshape(-1, 2)).query_pairs(10 * domain.tolerance, output_type="ndarray")
        _, first, links = np.unique(components(2 * len(ends), *pairs.T), return_index=True, return_inverse=True)
        links = np.sort(links.reshape(-1, 2), axis=1)
        ends, pieces, chords, links = (table[links[:, 0] != links[:, 1]] for table in (ends, pieces, chords, links))
        fixed = curves.at(curves.segments()[0]).reshape(-1, 2)[first]
        points = np.vstack([fixed, free[_clear(free, spacings, chords)], far])
        check(2 * len(points))
        delaunay = Delaunay((points - middle) / domain.extent)
        vertices = delaunay.simplices.astype(np.int64)
        if len(delaunay.coplanar):
            trouble = points[delaunay.coplanar[0, 0]]
            break

        # Each side's segment, or -1.
        keys, sides = links @ [len(points), 1], np.sort([vertices[:, NEXT], vertices[:, LAST]], axis=0)
        order, sides = np.argsort(keys), sides[0] * len(points) + sides[1]
        segment = order[np.searchsorted(keys, sides, sorter=order) % len(keys)]
        segment[keys[segment] != sides] = -1
        missing = ~np.isin(keys, keys[segment[segment >= 0]])
        bulges = np.where(curves.axes[pieces, None] < 0, curves.at(ends.mean(axis=1)) - chords.mean(axis=1), 0)
        bulges = np.vstack([bulges, [0, 0]])
        bent = np.flatnonzero(np.asarray(bulges.any(axis=1))[segment].any(axis=1))
        folded = segment[bent[_folded(points[vertices[bent]], bulges[segment[bent]])]]
        folded = np.unique(folded[bulges[folded].any(axis=-1)])
        # Where two curves touch, no refinement unfolds the last triangle.
        folded = folded[
            (ends[folded, 1] - ends[folded, 0] > 1e-3 * domain.extent / 2**attempt) & (attempt < _ROUNDS_FOR_CURVES)
        ]
        if missing.any():
            trouble = chords[missing][0, 0]
            curves.add(_feet(curves, ends[missing], fixed))
        elif len(folded):
            curves.add(ends[folded].mean(axis=1))
        else:
            while (flatten := _folded(points[vertices[bent]], bulges[segment[bent]])).any():
                bulges[segment[bent[flatten]]] = 0
                bent = bent[bulges[segment[bent]].any(axis=(1, 2))]
            materials = _materials(
                domain, points[vertices], bulges[segment], np.where(segment < 0, delaunay.neighbors, -1)
            )
            foils = np.append(curves.foil[pieces], False)[segment]
            curved = bulges[segment] * (domain.plan.model.fem.order == 2)
            return Triangulation(points, vertices, delaunay.neighbors, curved, foils, materials)
        curves.match_periods()
    domain.plan.refuse(
        "objects",
        f"near ({', '.join(pretty(x, 'm') for x in trouble)}) their surfaces come too close together to mesh;"
        ' make them overlap or part them, or use solver = "fdtd"',
    )


def _materials(domain: Domain, corners: np.ndarray, bulges: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The triangles between interfaces share the material at the middle of the largest of them."""
    triangle, side = np.nonzero(neighbours >= 0)
    group = components(len(corners), triangle, neighbours[triangle, side])
    order = np.argsort(-cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    largest = order[np.unique(group[order], return_index=True)[1]]
    return domain.material_at(corners[largest].mean(axis=1) + 4 / 9 * bulges[largest].sum(axis=1))[group]
