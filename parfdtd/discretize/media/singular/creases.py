"""Finds the sharp edges of a scene's conductors, cell by cell, with the cross-section of the metal around each."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields

import numpy as np

from parfdtd.components import other_axes
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.singular.carved import carved
from parfdtd.discretize.media.singular.mesh_creases import Surface
from parfdtd.discretize.media.singular.rims import Rims, rims_of
from parfdtd.discretize.media.singular.sections import Creases, Sections
from parfdtd.discretize.media.singular.sectors import SECTORS
from parfdtd.discretize.media.singular.stretches import FOIL, MOST_CORNERS, PROBE, THICK, Stretches, cell_sizes
from parfdtd.geometry.solids import CENTER, CONDUCTOR, LOWER, Scene
from parfdtd.geometry.surfaces import Convex, Facets, body_of

# In cells.
_GAP = 1.23  # two creases that are nearer share a field
INFLUENCE = 2 * _GAP + 1  # within which one crease may change another's section
_SHORTEST = 1e-6
_BLUNT = 0.31  # an outline that is wider has no one tip, at which dielectrics might meet
_RINGS = np.array([0.053, 0.47])  # beyond its width: where the dielectrics around it are looked at
_AGREEMENT = 0.85  # the share of the sectors in which the two rings must agree
_CLEARANCE, _HAIR = 0.9, 1e-4  # of that distance: how far conductors swell then and others shrink, and rounding
_PARALLEL = 0.98
_AHEAD = 0.47  # the least cosine between the way to a partner and the way out along one of a crease's faces
_NEIGHBOURS = 12  # among which a crease's partner is sought


def _divided(lines: np.ndarray, mesh: Mesh, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n, 2, axis) lines, cut at the grid's planes. Returns the stretches near a box, and the line of each."""
    starts, steps = lines[:, 0], lines[:, 1] - lines[:, 0]
    owners = [np.arange(len(lines))] * 2
    fractions = [np.zeros(len(lines)), np.ones(len(lines))]
    for axis, line in enumerate(mesh.lines):
        nodes = line.position(np.arange(-4, line.cells + 5))
        first = np.searchsorted(nodes, lines[:, :, axis].min(axis=1), "right")
        counts = np.maximum(0, np.searchsorted(nodes, lines[:, :, axis].max(axis=1)) - first)
        counts[abs(steps[:, axis]) < _SHORTEST * line.finest] = 0
        owners.append(own := np.repeat(np.arange(len(lines)), counts))
        crossed = nodes[np.arange(len(own)) + (first + counts - np.cumsum(counts))[own]]
        fractions.append((crossed - starts[own, axis]) / steps[own, axis])
    owner, fraction = np.concatenate(owners), np.concatenate(fractions)
    order = np.lexsort((fraction, owner))
    owner, fraction = owner[order], fraction[order]
    points = starts[owner] + fraction[:, None] * steps[owner]
    ends = np.stack([points[:-1], points[1:]], axis=1)
    if mesh.dimensions == 2:
        ends[:, :, 2] = np.array([-0.5, 0.5]) * mesh.lines[0].finest
    middles = ends.mean(axis=1)
    kept = (owner[:-1] == owner[1:]) & ((box[0] <= middles) & (middles <= box[1])).all(axis=1)
    kept &= np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) > _SHORTEST * mesh.lines[0].finest
    return ends[kept], owner[:-1][kept]


def _on_rims(rims: Rims, solid: int, mesh: Mesh, box: np.ndarray) -> Iterator[Stretches]:
    """The crease at each of their two faces."""
    for own, sense in enumerate((1, -1)):
        faced = np.flatnonzero(np.isfinite(rims.faces[:, own]))
        lift = rims.faces[faced, own, None] * rims.planes[faced].imag
        ends, which = _divided(rims.lines[faced] + lift[:, None], mesh, box)
        some = Rims(*(column[faced[which]] for column in rims))
        sizes = cell_sizes(ends.mean(axis=1), np.cross(some.planes.real, some.planes.imag), mesh)
        thickness = (some.faces[:, 0] - some.faces[:, 1]) / sizes
        is_foil, is_thick = thickness < FOIL, thickness > THICK
        has_both = ~is_foil & ~is_thick
        corners = np.zeros((len(ends), MOST_CORNERS), complex)
        corners[:, 0].imag = np.where(is_thick, some.faces[:, own], some.faces[:, 0])
        corners[is_foil, 0] = 1j * some.faces[is_foil].mean(axis=1)
        corners[has_both, 1] = 1j * some.faces[has_both, 1]
        rays = np.full((len(ends), 2), -1, complex)
        rays[is_thick, 1 - own] = -1j * sense
        found = Stretches(
            ends,
            some.origins,
            some.planes,
            sizes,
            corners,
            1 + has_both,
            rays,
            own * has_both,
            some.is_arc,
            np.full(len(ends), solid),
        )
        yield found.take(np.flatnonzero((sizes < some.widest_cells) & ~(is_foil & (own == 1))))


def _on_facets(facets: Facets, mesh: Mesh, box: np.ndarray) -> Stretches:
    surface = Surface(facets)
    sides = surface.sharp_sides()
    lines = surface.lines(sides)
    if mesh.dimensions == 2:
        upright = (lines[:, 0, :2] == lines[:, 1, :2]).all(axis=1)
        sides, lines = sides[upright], lines[upright]
    ends, which = _divided(lines, mesh, box)
    origins = ends.mean(axis=1)
    planes = surface.planes(sides[which])
    sizes = cell_sizes(ends.mean(axis=1), np.cross(planes.real, planes.imag), mesh)
    outlines = surface.outlines(sides[which], origins, planes, sizes)
    found = Stretches(ends, origins, planes, sizes, *outlines[:-1], np.zeros(len(ends), bool), np.full(len(ends), -1))
    return found.take(np.flatnonzero(outlines.counts_as_crease))


class _Clusters:
    """Rows of (row, point, axis) points, sorted so that a box need not look at them all."""

    def __init__(self, points: np.ndarray, reach: float = 0.0) -> None:
        axis = int(np.ptp(points[:, 0], axis=0).argmax())
        self._axes = [axis, *other_axes(axis)]
        self._order = np.argsort(points[:, 0, axis])
        self._firsts = np.ascontiguousarray(points[self._order, 0].T)
        self._margin = 2 * (abs(points - points[:, :1]).max() + reach)

    def near(self, box: np.ndarray) -> np.ndarray:
        """At least the rows that have a point within the reach of a (2, axis) box."""
        lower, upper = box[0] - self._margin, box[1] + self._margin
        axis, *others = self._axes
        along = self._firsts[axis]
        part = slice(along.searchsorted(lower[axis]), along.searchsorted(upper[axis], "right"))
        inside = [(self._firsts[own, part] >= lower[own]) & (self._firsts[own, part] <= upper[own]) for own in others]
        return self._order[part][inside[0] & inside[1]]


def _in_the_open(stretches: Stretches, scene: Scene, bodies: Mapping[int, Convex | Facets]) -> np.ndarray:
    """Whether each has metal within its corner, and no other metal nearer to three points just outside it."""
    rows, own, corners = np.arange(len(stretches.own)), stretches.own, stretches.corners
    corner = corners[rows, own]
    before = np.where(own > 0, corners[rows, own - 1] - corner, stretches.rays[:, 0])
    after = np.where(own + 1 < stretches.counts, corners[rows, (own + 1) % MOST_CORNERS] - corner, stretches.rays[:, 1])
    before, after = before / abs(before), after / abs(after)
    outward = 1j * (after - before) - (before + after)
    outward /= abs(outward)
    reaches = PROBE * stretches.sizes[:, None]
    steps = np.column_stack([-outward / 2, -1j * before, outward, 1j * after]) * reaches
    points = stretches.placed(corner[:, None] + steps) + stretches.shifts[:, None]

    is_metal = np.zeros(steps.shape, bool)
    clusters = _Clusters(points, reaches.max())
    for solid, body in bodies.items():
        box = scene.solids[solid, LOWER:CENTER].reshape(2, 3)
        rows = clusters.near(box)
        own, reach = points[rows], reaches[rows, None]
        near = ((own > box[0] - reach) & (own < box[1] + reach)).all(axis=2)
        near[stretches.plates[rows] == solid, 1:] = False  # a hole's rim is clear of its own plate
        row, column = np.nonzero(near)
        conducts = scene.filling[solid] == CONDUCTOR
        is_flat = isinstance(body, Convex) and (body.box[0] == body.box[1]).any()
        skins = np.full(4, _CLEARANCE) if conducts else np.append(_HAIR if is_flat else -_HAIR, [-_CLEARANCE] * 3)
        covers = body.covers(own[near], reaches[rows[row], 0] * skins[column])
        is_metal[rows[row[covers]], column[covers]] = conducts
    return is_metal[:, 0] & ~is_metal[:, 1:].any(axis=1)


def _partners(stretches: Stretches) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outline that faces each across a gap, in its own plane: the corners, their count or 0, and the rays."""
    from scipy.spatial import KDTree

    count = len(stretches.own)
    middles = stretches.ends.mean(axis=1)
    _, near = KDTree(middles).query(middles, np.arange(1, min(_NEIGHBOURS, count) + 1))
    tangents = np.cross(stretches.planes.real, stretches.planes.imag)
    cosines = (tangents[:, None] * tangents[near]).sum(axis=2)
    gaps = abs(((middles[near] - middles[:, None]) * stretches.planes[:, None]).sum(axis=2)) / stretches.sizes[:, None]
    distances = np.linalg.norm(middles[near] - middles[:, None], axis=2) / stretches.sizes[:, None]
    rows, columns = np.nonzero((abs(cosines) > _PARALLEL) & (gaps > FOIL) & (gaps < _GAP) & (distances < 2 * _GAP))
    steps = ((middles[near[rows, columns]] - middles[rows]) * stretches.planes[rows]).sum(axis=1)
    backward = (steps[:, None] * stretches.rays[rows].conj()).real.min(axis=1)
    is_ahead = backward < -_AHEAD * abs(steps)  # and so not further along the same surface
    rows, columns = rows[is_ahead], columns[is_ahead]
    one, two = stretches.take(rows), stretches.take(near[rows, columns])

    # The other's outline slides along its crease to this stretch. Seen from behind, it is reversed.
    others = tangents[near[rows, columns]]
    offsets = two.placed(two.corners) - one.origins[:, None]
    offsets -= ((offsets[:, :1] - (middles[rows] - one.origins)[:, None]) * others[:, None]).sum(2)[..., None] * others[
        :, None
    ]
    corners = (offsets * one.planes[:, None]).sum(axis=2)
    rays = ((two.rays[..., None].conj() * two.planes[:, None]).real * one.planes[:, None]).sum(axis=2)
    rays /= abs(rays)
    behind = cosines[rows, columns, None] < 0
    places = np.arange(MOST_CORNERS)
    corners = np.take_along_axis(corners, np.where(behind, two.counts[:, None] - 1 - places, places), axis=1)
    corners *= places < two.counts[:, None]
    rays = np.where(behind, rays[:, ::-1], rays)

    apart = np.flatnonzero(_sections(one, corners, two.counts, rays).are_apart())
    apart = apart[np.lexsort((distances[rows, columns][apart], rows[apart]))]
    best = apart[np.diff(rows[apart], prepend=-1) != 0]
    found = np.zeros_like(stretches.corners), np.zeros(count, int), np.ones_like(stretches.rays)
    for whole, part in zip(found, (corners, two.counts, rays), strict=True):
        whole[rows[best]] = part[best]
    return found


def _dielectrics(
    stretches: Stretches, scene: Scene, bodies: Mapping[int, Convex | Facets], permittivities: np.ndarray
) -> np.ndarray:
    """`Sections.permittivities`. They count only if their surfaces leave the crease, and if it is sharp."""
    found = np.ones((len(stretches.own), SECTORS))
    solids = [solid for solid in bodies if scene.filling[solid] != CONDUCTOR]
    if (permittivities[scene.filling[solids]] == 1).all():
        return found
    first, last = stretches.corners[:, 0], stretches.corners[np.arange(len(found)), stretches.counts - 1]
    spans = abs(last - first) / stretches.sizes
    opening = 2 * np.pi - abs(np.angle(stretches.rays[:, 1] * stretches.rays[:, 0].conj()))
    ways = stretches.rays[:, 1:] * np.exp(1j * opening[:, None] * (np.arange(SECTORS) + 0.5) / SECTORS)
    radii = (spans[:, None] + _RINGS) * stretches.sizes[:, None]
    rings = (first + last)[:, None, None] / 2 + radii[..., None] * ways[:, None]
    points = stretches.placed(rings.reshape(len(found), -1)) + stretches.shifts[:, None]
    seen = np.ones(points.shape[:2])
    clusters = _Clusters(points)
    for solid in solids:
        box = scene.solids[solid, LOWER:CENTER].reshape(2, 3)
        rows = clusters.near(box)
        row, column = np.nonzero(((points[rows] > box[0]) & (points[rows] < box[1])).all(axis=2))
        near = rows[row], column
        inside = bodies[solid].covers(points[near], np.zeros(len(near[0])))
        seen[near[0][inside], near[1][inside]] = permittivities[scene.filling[solid]]
    inner, outer = np.moveaxis(seen.reshape(rings.shape), 1, 0)
    meet = (spans < _BLUNT) & ((inner == outer).mean(axis=1) > _AGREEMENT) & (np.ptp(outer, axis=1) > 0)
    found[meet] = outer[meet]
    return found


def _sections(
    stretches: Stretches, corners: np.ndarray, counts: np.ndarray, rays: np.ndarray, dielectrics: np.ndarray | float = 1
) -> Sections:
    """With a second conductor's outline."""
    return Sections(
        stretches.origins,
        stretches.planes,
        stretches.sizes,
        np.stack([stretches.corners, corners], axis=1) / stretches.sizes[:, None, None],
        np.stack([stretches.counts, counts], axis=1),
        np.stack([stretches.rays, rays], axis=1),
        np.where(counts[:, None] > 0, np.ones(SECTORS), dielectrics),
    )


def _shared(stretches: Stretches, dielectrics: np.ndarray | float) -> Creases:
    """Stretches whose sections have the same bits share one."""
    sections = _sections(stretches, *_partners(stretches), dielectrics)
    columns = [getattr(sections, field.name) for field in fields(sections)]
    rows = np.hstack([np.ascontiguousarray(own).reshape(len(own), -1).view(np.uint8) for own in columns])
    _, first, section = np.unique(rows.view(f"V{rows.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    return Creases(stretches.ends, section, Sections(*(own[first] for own in columns)))


def _plates(scene: Scene, bodies: Mapping[int, Convex | Facets]) -> list[tuple[list[int], Convex | Facets]]:
    """The conductors, each with its solids. The layers of one plate, which lie flush on one another, are joined."""
    found: dict[int, list[tuple[list[int], Convex | Facets]]] = {}
    for solid in (solid for solid in bodies if scene.filling[solid] == CONDUCTOR):
        plates = found.setdefault(int(scene.owners[solid]), [])
        for number, (solids, whole) in enumerate(plates):
            if both := _stacked(whole, bodies[solid]):
                plates[number] = [*solids, solid], both
                break
        else:
            plates.append(([solid], bodies[solid]))
    return [plate for plates in found.values() for plate in plates]


def _stacked(one: Convex | Facets, two: Convex | Facets) -> Convex | None:
    if not isinstance(one, Convex) or not isinstance(two, Convex) or one.round_axes.any() or two.round_axes.any():
        return None
    differs = np.flatnonzero((one.box != two.box).any(axis=0))
    if len(differs) != 1 or not all(map(np.array_equal, one.pose, two.pose)):
        return None
    ends = np.array([one.box[:, differs[0]], two.box[:, differs[0]]])
    if differs[0] != np.diff(one.box, axis=0).argmin() or ends[:, 0].max() > ends[:, 1].min():
        return None
    both = Convex(one.solid.copy(), one.pose)
    both.box[:, differs[0]] = ends.min(), ends.max()
    return both


def find_creases(scene: Scene, mesh: Mesh, box: np.ndarray, permittivities: np.ndarray | None = None) -> Creases | None:
    """Those within a (2, axis) box. Away from its faces, they do not depend on it. `permittivities` are by material."""
    count = mesh.dimensions
    near = scene.near(*box)
    if count == 1 or CONDUCTOR not in scene.filling[near]:
        return None
    box = np.hstack([box, np.repeat([[-math.inf], [math.inf]], 3 - count, axis=1)])
    column = box + (THICK + 1) * max(np.diff(line.nodes).max() for line in mesh.lines) * np.array([[-1], [1]])
    column[:, 2] = -math.inf, math.inf
    bodies = {int(solid): body_of(scene.solids[solid], scene.freeforms, count, column) for solid in near}
    known = {solid: body for solid, body in bodies.items() if body is not None}
    convex = {solid: body for solid, body in known.items() if isinstance(body, Convex)}
    found: list[Stretches] = []
    has_holes = (scene.filling[near[near > near[scene.filling[near] == CONDUCTOR][0]]] != CONDUCTOR).any()
    for solids, body in _plates(scene, known):
        if not has_holes and isinstance(body, Convex) and body.round_axes.all():
            continue
        solid, corners = solids[0], scene.solids[solids, LOWER:CENTER].reshape(-1, 3)
        margin = mesh.lines[0].finest * PROBE
        within = np.array(
            [np.maximum(box[0], corners.min(axis=0) - margin), np.minimum(box[1], corners.max(axis=0) + margin)]
        )
        if isinstance(body, Facets):
            found.append(_on_facets(body, mesh, within))
        else:
            found += _on_rims(rims_of(body, mesh), solid, mesh, within)
            found += filter(None, [carved(convex, scene, own, mesh, box) for own in solids if has_holes])
    if not sum(len(own.ends) for own in found):
        return None
    stretches = Stretches(*map(np.concatenate, zip(*found, strict=True)))
    stretches = stretches.take(np.flatnonzero(_in_the_open(stretches, scene, known)))
    if not len(stretches.ends):
        return None
    return _shared(stretches, 1 if permittivities is None else _dielectrics(stretches, scene, known, permittivities))
