"""Factors on the gains around a crease, with which its singular static field solves the grid's equations exactly.

An edge's gain should be the voltage along it over the flux through its dual face, and a face's the like ratio for H.
Near a crease those ratios are not a uniform field's. Here they are taken from the crease's own field.

The electric flux is a circulation of the potential's imaginary part, which has one value on each piece of a face. H is
its difference between pieces of cells. Any such values would keep the static field exact. Those of a linear fit over
each piece leave a uniform field exact too, so the factors tend to 1 away from the crease.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.singular.seams import dot
from parfdtd.discretize.media.singular.sections import Creases, Sections
from parfdtd.engine.piecewise import ranges

REACH = 2.0  # in cells. The factors fade to 1 over the last half
_FADE = 0.5
_GREATEST = 8.0  # of a factor or its inverse
_WEAK = 0.03  # a component below this share of the field tells nothing, and its factor tends to 1
_MISFIT = 0.13  # in cells: how far the real surface may be from a section's. It is no round number, to avoid ties
_TIE = 1e-3  # in cells: creases that are as near as this to being the nearest share a piece
_CANDIDATES = 6
_VOTES_AT_A_TIME = 2**14
_GAUSS = 0.5 + np.array([-1, 1]) / np.sqrt(12)


class Pieces(NamedTuple):
    """The open pieces of edges and faces, in metres. A 2D model is one periodic cell deep."""

    ends: np.ndarray  # (edge piece, 2, axis), lower first
    on_metal: np.ndarray  # (edge piece, 2)
    edge_axes: np.ndarray
    permittivities: np.ndarray  # that the edge pieces have in the grid
    around: np.ndarray  # (edge piece, 2, 2): the face piece along each of the next two axes, below and above; or -1
    centers: np.ndarray  # (face piece, axis): of the whole face
    widths: np.ndarray  # (face piece, axis): of the whole face, and along its normal of its dual edge
    offsets: np.ndarray  # (face piece, 2): to the centres of the cells below and above
    face_axes: np.ndarray
    areas: np.ndarray  # as fractions of the whole face


class Factors(NamedTuple):
    edges: np.ndarray
    faces: np.ndarray
    fields: np.ndarray  # the static E along each edge piece times its permittivity, on any scale, or NaN


class _Votes(NamedTuple):
    """Which sections decide which pieces' factors."""

    pieces: np.ndarray
    sections: np.ndarray
    weights: np.ndarray  # which add up to 1 for a piece
    strengths: np.ndarray  # 1 near the crease, and fading to 0

    def take(self, chosen: np.ndarray) -> "_Votes":
        return _Votes(*(own[chosen] for own in self))


def _votes(points: np.ndarray, creases: Creases) -> _Votes:
    """The nearest crease decides. They are in the order of the pieces."""
    from scipy.spatial import KDTree

    starts, steps = creases.ends[:, 0], creases.ends[:, 1] - creases.ends[:, 0]
    sizes = creases.sections.sizes[creases.section]
    farthest = float((REACH * sizes + np.linalg.norm(steps, axis=1) / 2).max())
    tree = KDTree(starts + steps / 2)
    ranks = np.arange(1, min(_CANDIDATES, len(starts)) + 1)
    parts = []
    for first in range(0, len(points) + 1, _VOTES_AT_A_TIME):
        some = points[first : first + _VOTES_AT_A_TIME]
        _, found = tree.query(some, ranks, distance_upper_bound=farthest)
        near = np.flatnonzero(found[:, 0] < len(starts))
        is_found = found[near] < len(starts)
        found = np.where(is_found, found[near], 0)
        distances = _distances(some[near], starts.take(found, axis=0), steps.take(found, axis=0)) / sizes[found]
        parts.append(_nearest(first + near, np.where(is_found, distances, np.inf), creases.section[found]))
    return _Votes(*map(np.concatenate, zip(*parts, strict=True)))


def _distances(points: np.ndarray, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """From each point to its own (point, candidate, axis) stretches."""
    offsets = points[:, None] - starts
    along = np.clip(dot(offsets, steps) / dot(steps, steps), 0, 1)
    offsets -= along[..., None] * steps
    return np.sqrt(dot(offsets, offsets))


def _nearest(pieces: np.ndarray, distances: np.ndarray, candidates: np.ndarray) -> _Votes:
    """From each piece's candidate sections, and its distances from them in cells."""
    weights = 1 - (distances - distances.min(axis=1, keepdims=True)) / _TIE
    rows, columns = np.nonzero((weights > 0) & (distances < REACH))
    sections = candidates[rows, columns]
    order = np.lexsort((distances[rows, columns], sections, rows))
    order = order[(np.diff(rows[order], prepend=-1) != 0) | (np.diff(sections[order], prepend=-1) != 0)]
    rows, columns = rows[order], columns[order]
    weights = weights[rows, columns]
    strengths = np.minimum(1, (REACH - distances[rows, columns]) / _FADE)
    return _Votes(pieces[rows], sections[order], weights / np.bincount(rows, weights)[rows], strengths)


def _sums(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    real = np.bincount(groups, values.real, count)
    return real + 1j * np.bincount(groups, values.imag, count) if np.iscomplexobj(values) else real


def _distinct(sections: np.ndarray, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs, and each given pair's place among them."""
    count = int(pieces.max(initial=0)) + 1
    keys, places = np.unique(sections.astype(np.int64) * count + pieces, return_inverse=True)
    return keys // count, keys % count, places.reshape(pieces.shape)


class _Groups:
    """From the group of each member."""

    def __init__(self, groups: np.ndarray, count: int) -> None:
        self._order = np.argsort(groups, kind="stable")
        self._counts = np.bincount(groups, minlength=count)
        self._firsts = np.cumsum(self._counts) - self._counts

    def members(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each member of each chosen group: the group's place in `chosen`, and the member's number."""
        counts = self._counts[chosen]
        return np.repeat(np.arange(len(chosen)), counts), self._order[ranges(self._firsts[chosen], counts)]


class _Samples:
    """The potential of some sections on some edge pieces, in distinct pairs."""

    def __init__(self, pieces: Pieces, all_sections: Sections, sections: np.ndarray, edges: np.ndarray) -> None:
        ends = all_sections.project(pieces.ends[edges], sections[:, None])
        self.points = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * _GAUSS
        values = all_sections.potentials(np.hstack([ends, self.points]), sections)
        self.at_ends = values[:, :2].real
        self.values = values[:, 2:]
        powered = all_sections.powered(values, sections)
        constants, self.permittivities = all_sections.constants(powered, sections[:, None])
        self.voltages = np.diff((constants * powered)[:, :2].real, axis=1)[:, 0]
        self.powered = powered[:, 2:]
        self.misfits = all_sections.misfits(ends, pieces.on_metal[edges], sections, _MISFIT)


class _Fits(NamedTuple):
    means: np.ndarray
    values: np.ndarray  # at the centre
    slopes: np.ndarray  # the size of the field, in the potential for each cell
    misfits: np.ndarray


def _fits(
    samples: _Samples,
    values: np.ndarray,
    owners: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    centers: np.ndarray,
) -> _Fits:
    """Of a + b z to the samples' `values` at `places`, for each of their `owners`, by least squares."""
    count = len(centers)
    weights = weights / _sums(owners, weights, count)[owners]
    points, values = samples.points[places], values[places]
    middle, mean = (_sums(owners, weights * (own[:, 0] + own[:, 1]) / 2, count) for own in (points, values))
    points = points - middle[owners, None]
    spread = _sums(owners, weights * (points.real**2 + points.imag**2).sum(axis=1), count)
    moment = _sums(owners, weights * (points.conj() * (values - mean[owners, None])).sum(axis=1), count)
    slopes = moment / np.where(spread > 0, spread, np.inf)
    misfits = np.bincount(owners, samples.misfits[places], count) > 0
    return _Fits(mean, mean + (centers - middle) * slopes, abs(slopes), misfits)


def _cell_pieces(pieces: Pieces) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pieces of cells on each face piece's two sides; and each one's edge pieces, as cells and edges in pairs."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rows = []
    for one, two in product((0, 1), repeat=2):
        first, second = pieces.around[:, 0, one], pieces.around[:, 1, two]
        rows.append(np.column_stack([np.arange(len(first)), 2 * first + two, 2 * second + one]))
    joints = np.stack(rows, axis=1).reshape(-1, 3)
    edges, first, second = joints[(joints >= 0).all(axis=1)].T
    sides = 2 * len(pieces.areas)
    _, labels = connected_components(coo_array((np.ones(len(edges)), (first, second)), (sides, sides)), directed=False)
    return labels.reshape(-1, 2), labels[first], edges


def _ratios(above: np.ndarray, below: np.ndarray, field: np.ndarray, votes: _Votes, misfits: np.ndarray) -> np.ndarray:
    """Weighted logarithms of the factors. Where the signs differ no gain is exact, and the sizes give the nearest."""
    floor = (_WEAK * field) ** 2 + np.finfo(float).tiny
    logs = np.clip((np.log(above**2 + floor) - np.log(below**2 + floor)) / 2, -np.log(_GREATEST), np.log(_GREATEST))
    return np.where(misfits, 0, votes.weights * votes.strengths * logs)


class _Adjacency:
    """How the pieces of edges, faces and cells border one another."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces = pieces
        self.lengths = (pieces.ends[:, 1] - pieces.ends[:, 0]).sum(axis=1)
        some_face = pieces.around.max(axis=(1, 2))
        self.fractions = self.lengths / pieces.widths[some_face, pieces.edge_axes]
        # Of the faces: the edge piece, the direction to the face, and its sense.
        self.sides = np.nonzero(pieces.around >= 0)
        self.sides_of_faces = _Groups(pieces.around[self.sides], len(pieces.areas))
        self.beside, cell_of, self.edge_of = _cell_pieces(pieces)
        self.centers = np.zeros((self.beside.max() + 1, 3))  # of the cells
        self.sides_of_cells = _Groups(cell_of, len(self.centers))
        normals = np.eye(3)[pieces.face_axes]
        self.centers[self.beside] = pieces.centers[:, None] + pieces.offsets[..., None] * normals[:, None]


class _Fitting:
    """The potentials on the pieces that some votes need."""

    def __init__(self, grid: _Adjacency, sections: Sections, electric: _Votes, magnetic: _Votes) -> None:
        self._pieces = pieces = grid.pieces
        self._sections = sections
        self._electric, self._magnetic = electric, magnetic
        self._lengths = grid.lengths
        self._sides = grid.sides
        fractions = grid.fractions

        face_sections, faces, self._face_places = _distinct(
            electric.sections[:, None, None], pieces.around[electric.pieces]
        )
        cell_sections, cells, self._cell_places = _distinct(magnetic.sections[:, None], grid.beside[magnetic.pieces])
        face_owners, face_sides = grid.sides_of_faces.members(faces)
        cell_owners, cell_sides = grid.sides_of_cells.members(cells)
        self._loops, self._loop_sides = grid.sides_of_faces.members(magnetic.pieces)
        wanted = [
            (face_sections[face_owners], self._sides[0][face_sides]),
            (cell_sections[cell_owners], grid.edge_of[cell_sides]),
            (electric.sections, electric.pieces),
            (magnetic.sections[self._loops], self._sides[0][self._loop_sides]),
        ]
        *pairs, places = _distinct(*map(np.concatenate, zip(*wanted, strict=True)))
        self._samples = samples = _Samples(pieces, sections, *pairs)
        in_faces, in_cells, self._own, self._in_loops = np.split(places, np.cumsum([len(e) for _, e in wanted[:-1]]))
        face_centers = sections.project(pieces.centers[faces], face_sections)
        cell_centers = sections.project(grid.centers[cells], cell_sections)
        self._faces = _fits(samples, samples.powered, face_owners, in_faces, fractions[wanted[0][1]], face_centers)
        scales = np.multiply(*sections.constants(self._faces.means, face_sections))  # each face lies in one dielectric
        self._faces = self._faces._replace(values=scales * self._faces.values, slopes=abs(scales) * self._faces.slopes)
        self._least, self._most = np.full(len(faces), np.inf), np.zeros(len(faces))  # permittivity around each face
        np.minimum.at(self._least, face_owners, samples.permittivities[:, 2:].min(axis=1)[in_faces])
        np.maximum.at(self._most, face_owners, samples.permittivities[:, 2:].max(axis=1)[in_faces])
        self._cells = _fits(samples, samples.values, cell_owners, in_cells, fractions[wanted[1][1]], cell_centers)

    def electric(self) -> tuple[np.ndarray, np.ndarray]:
        """For each vote, the logarithm of its factor and its field, both weighted."""
        pieces, votes, places = self._pieces, self._electric, self._face_places
        faces = pieces.around[votes.pieces]
        normals = pieces.face_axes[faces]
        duals = pieces.widths[faces, normals]
        along = (
            self._faces.values.imag[places] * duals * self._sections.tangents[votes.sections[:, None, None], normals]
        )
        flux = (along[:, 0, 1] - along[:, 0, 0] - along[:, 1, 1] + along[:, 1, 0]) / (duals[:, 0, 0] * duals[:, 1, 0])
        # Where the section has one medium that is the one to take, even if the real dielectric has curved away.
        limits = self._least[places].min(axis=(1, 2)), self._most[places].max(axis=(1, 2))
        permittivities = np.clip(pieces.permittivities[votes.pieces], *limits)
        field = permittivities * self._samples.voltages[self._own] / self._lengths[votes.pieces]
        size = self._faces.slopes[places].mean(axis=(1, 2)) / self._sections.sizes[votes.sections]
        misfits = self._faces.misfits[places].any(axis=(1, 2))
        return _ratios(field, flux, size, votes, misfits), np.where(misfits, np.nan, votes.weights * field)

    def magnetic(self) -> np.ndarray:
        pieces, votes, places = self._pieces, self._magnetic, self._cell_places
        widths = pieces.widths[votes.pieces]
        duals = widths[np.arange(len(widths)), pieces.face_axes[votes.pieces]]
        areas = pieces.areas[votes.pieces]
        flux = self._circulations() * duals / (widths.prod(axis=1) * np.where(areas > 0, areas, np.inf))
        field = np.diff(self._cells.values.imag[places], axis=1)[:, 0] / duals
        size = self._cells.slopes[places].mean(axis=1) / self._sections.sizes[votes.sections]
        return _ratios(field, flux, size, votes, self._cells.misfits[places].any(axis=1))

    def _circulations(self) -> np.ndarray:
        """Of the vector potential around each face piece: along its edge pieces, and along the walls between them."""
        pieces, votes, loops = self._pieces, self._magnetic, self._loops
        count = len(votes.pieces)
        edges, directions, senses = (own[self._loop_sides] for own in self._sides)
        faces, axes = votes.pieces[loops], pieces.edge_axes[edges]
        across = (axes + 1 + directions) % 3
        along, aside = (self._sections.tangents[votes.sections[loops], own] for own in (axes, across))
        places = (pieces.ends[edges, :, axes] - pieces.centers[faces, axes, None]) * along[:, None]
        places += (aside * (0.5 - senses) * pieces.widths[faces, across])[:, None]  # of the ends, along the crease
        on_metal = pieces.on_metal[edges]
        wall_ends = np.maximum(1, _sums(loops, on_metal.sum(axis=1), count))
        places -= (_sums(loops, (places * on_metal).sum(axis=1), count) / wall_ends)[loops, None]
        walls = np.diff(on_metal * places * self._samples.at_ends[self._in_loops], axis=1)[:, 0]
        open_parts = self._samples.values[self._in_loops].real.mean(axis=1) * along * self._lengths[edges]
        return _sums(loops, (1 - 2 * directions) * (2 * senses - 1) * (open_parts - walls), count)


def _batches(electric: _Votes, magnetic: _Votes) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The votes of each kind, for a few sections at a time. A vote's outcome owes nothing to the others."""
    counts = np.bincount(np.append(electric.sections, magnetic.sections))
    batches = (np.cumsum(counts) - counts) // _VOTES_AT_A_TIME
    groups = [_Groups(batches[votes.sections], batches.max(initial=0) + 1) for votes in (electric, magnetic)]
    for batch in np.unique(batches[counts > 0])[:, None]:
        yield groups[0].members(batch)[1], groups[1].members(batch)[1]


def singular_factors(pieces: Pieces, creases: Creases) -> Factors:
    """They are right for each piece whose cells are all among those given."""
    edges, faces = len(pieces.edge_axes), len(pieces.face_axes)
    if not (edges and len(creases.section)):
        return Factors(np.ones(edges), np.ones(faces), np.full(edges, np.nan))
    electric = _votes(pieces.ends.mean(axis=1), creases)
    surrounded = (pieces.around[electric.pieces] >= 0).all(axis=(1, 2))
    electric = electric.take(surrounded)
    magnetic = _votes(pieces.centers, creases)
    grid = _Adjacency(pieces)
    logs, fields = np.empty((2, len(electric.pieces)))
    magnetic_logs = np.empty(len(magnetic.pieces))
    for of_edges, of_faces in _batches(electric, magnetic):
        fitting = _Fitting(grid, creases.sections, electric.take(of_edges), magnetic.take(of_faces))
        logs[of_edges], fields[of_edges] = fitting.electric()
        magnetic_logs[of_faces] = fitting.magnetic()
    return Factors(
        np.exp(np.bincount(electric.pieces, logs, edges)),
        np.exp(np.bincount(magnetic.pieces, magnetic_logs, faces)),
        np.where(
            np.bincount(electric.pieces, minlength=edges) > 0, np.bincount(electric.pieces, fields, edges), np.nan
        ),
    )
