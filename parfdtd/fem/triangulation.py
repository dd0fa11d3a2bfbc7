"""A Delaunay triangulation that has every interface among its edges, and whose edges bend with the curves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from parfdtd.fem.curves import Curves
from parfdtd.fem.domain import FINEST, Domain
from parfdtd.fem.grading import Grading
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.schema.units import pretty

NEXT, LAST = [1, 2, 0], [2, 0, 1]  # side n of a triangle is opposite vertex n, and runs between these
_ROUNDS, _ROUNDS_FOR_CURVES = 60, 8
_AREA_ERROR = 1e-3  # of a region: the most that may go to curves which are drawn straight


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


def _sides(corners: np.ndarray, triangle: np.ndarray, side: np.ndarray) -> np.ndarray:
    """As vectors, with their triangles on the left."""
    return corners[triangle, np.take(LAST, side)] - corners[triangle, np.take(NEXT, side)]


def _folded(corners: np.ndarray, bulges: np.ndarray) -> np.ndarray:
    """Whether the bulges take most of the Jacobian away at a vertex."""
    ahead, behind = corners[:, NEXT] - corners, corners[:, LAST] - corners
    return (cross(ahead + 4 * bulges[:, LAST], behind + 4 * bulges[:, NEXT]) < 0.3 * cross(ahead, behind)).any(axis=1)


def _on_films(corners: np.ndarray, segment: np.ndarray, bulges: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """The segments whose triangles are too flat to bend, and which would change a region's area if drawn straight."""
    bent = np.flatnonzero(bulges[segment].any(axis=(1, 2)))
    flat = bent[_folded(corners[bent], bulges[segment[bent]]) | _folded(corners[bent], -bulges[segment[bent]])]
    triangle, side = np.nonzero(np.isin(segment, segment[flat]) & (segment >= 0))
    found = segment[triangle, side]
    lost = 2 / 3 * abs(cross(_sides(corners, triangle, side), bulges[found]))
    areas = np.bincount(regions, cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2)
    return found[(np.bincount(regions[triangle], lost, len(areas)) > _AREA_ERROR * areas)[regions[triangle]]]


def _clear(free: np.ndarray, spacings: np.ndarray, chords: np.ndarray) -> np.ndarray:
    """Which free nodes keep their distance from the (n, 2, axis) chords, and out of the circles across them."""
    middles = chords.mean(axis=1)
    lengths = np.linalg.norm(chords[:, 1] - chords[:, 0], axis=1)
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
    curves = Curves(domain)
    middle = domain.outer.mean(axis=0)
    free, spacings = Grading(domain, curves).fill(check)
    # With these, no side of the rectangle is on the hull, where rounding makes triangles of no area.
    far = middle + domain.extent * np.array([[-0.8, -0.8], [0.8, -0.81], [0.82, 0.8], [-0.8, 0.83]])
    for attempt in range(_ROUNDS):
        curves.match_periods()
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
        keys = links @ [len(points), 1]
        sides = np.sort([vertices[:, NEXT], vertices[:, LAST]], axis=0)
        order = np.argsort(keys)
        sides = sides[0] * len(points) + sides[1]
        segment = order[np.searchsorted(keys, sides, sorter=order) % len(keys)]
        segment[keys[segment] != sides] = -1
        if (missing := ~np.isin(keys, keys[segment[segment >= 0]])).any():
            trouble = chords[missing][0, 0]
            curves.add(_feet(curves, ends[missing], fixed))
            continue

        triangle, side = np.nonzero((segment < 0) & (delaunay.neighbors >= 0))
        regions = components(len(vertices), triangle, delaunay.neighbors[triangle, side])
        corners = points[vertices]
        middles = curves.at(ends.mean(axis=1))
        lengths = np.append(ends[:, 1] - ends[:, 0], 0)
        bulges = np.vstack([np.where(curves.axes[pieces, None] < 0, middles - chords.mean(axis=1), 0), [0, 0]])
        bulges[abs(bulges).max(axis=1) < 1e-3 * domain.tolerance] = 0
        bent = np.flatnonzero(bulges[segment].any(axis=(1, 2)))
        shortest = np.full(len(lengths), np.inf)
        if attempt < _ROUNDS_FOR_CURVES:  # where two curves touch, no refinement unfolds the last triangle
            shortest[segment[bent[_folded(corners[bent], bulges[segment[bent]])]]] = 1e-3 / 2**attempt
        shortest[_on_films(corners, segment, bulges, regions)] = 10 * FINEST
        if len(split := np.flatnonzero((lengths > shortest * domain.extent) & bulges.any(axis=1))):
            trouble = chords[split[0], 0]
            curves.add(ends[split].mean(axis=1))
            continue

        while (flatten := _folded(corners[bent], bulges[segment[bent]])).any():
            bulges[segment[bent[flatten]]] = 0
            bent = bent[bulges[segment[bent]].any(axis=(1, 2))]
        materials = _materials(domain, corners, segment, middles, regions)
        foils = np.append(curves.foil[pieces], False)[segment]
        curved = bulges[segment] * (domain.plan.model.fem.order == 2)
        return Triangulation(points, vertices, delaunay.neighbors, curved, foils, materials)
    domain.plan.refuse(
        "objects",
        f"near ({', '.join(pretty(x, 'm') for x in trouble)}) their surfaces come too close together to mesh;"
        ' make them overlap or part them, or use solver = "fdtd"',
    )


def _materials(
    domain: Domain, corners: np.ndarray, segment: np.ndarray, middles: np.ndarray, regions: np.ndarray
) -> np.ndarray:
    """A region's is found just within the middle of its longest segment, since chords may miss a curved film."""
    triangle, side = np.nonzero(segment >= 0)
    along = _sides(corners, triangle, side)
    lengths = np.linalg.norm(along, axis=1)
    within = middles[segment[triangle, side]] + 20 * domain.tolerance * along[:, ::-1] * [-1, 1] / lengths[:, None]
    order = np.argsort(-lengths)
    return domain.material_at(within[order[np.unique(regions[triangle[order]], return_index=True)[1]]])[regions]
