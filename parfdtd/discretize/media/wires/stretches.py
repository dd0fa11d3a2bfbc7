"""Divides chains of wire into stretches, each within one cell, and weighs that cell's edges for each.

Places on the grid are in *nodes*: along each axis, the index of the node below and the fraction of its cell. They are
not wrapped at periodic faces.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product, takewhile
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Line
from parfdtd.discretize.media.wires.joints import Chain, Strand
from parfdtd.model.grid import SNAP

# A cell's corners, and its edges by their axes and lower corners. INCIDENCE is (edge, corner): 1 at the upper end.
CORNERS = np.array(list(product((0, 1), repeat=3)))
EDGE_AXES, _LOWER = np.nonzero(CORNERS.T == 0)
EDGE_STARTS = CORNERS[_LOWER]
INCIDENCE = np.eye(8)[_LOWER + (4 >> EDGE_AXES)] - np.eye(8)[_LOWER]

_LONGEST = 2.1  # of the cell's longest side. A stretch that winds further than this is divided
_TIE_BREAK = 1e-5
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


def _snapped(nodes: np.ndarray) -> np.ndarray:
    return np.where(abs(nodes - nodes.round()) <= SNAP, nodes.round(), nodes)


@dataclass(frozen=True)
class Lattice:
    """The grid's three axes, repeated or mirrored past their ends."""

    lines: tuple[Line, ...]

    @cached_property
    def periods(self) -> np.ndarray:
        """In metres, and 0 along the axes that have none."""
        return np.array([np.ptp(line.nodes) * line.periodic for line in self.lines])

    def wrapped(self, indices: np.ndarray) -> np.ndarray:
        counts = np.array([line.cells for line in self.lines])
        return np.where(self.periods > 0, indices % counts, indices)

    def nodes(self, points: np.ndarray) -> np.ndarray:
        """Of (n, 3) points in metres."""
        found = np.empty(points.shape)
        for axis, line in enumerate(self.lines):
            turns = (points[:, axis] - line.nodes[0]) // np.ptp(line.nodes)
            index = np.arange(int(turns.min()) * line.cells, int(turns.max() + 1) * line.cells + 1)
            found[:, axis] = np.interp(points[:, axis], line.position(index), index)
        return _snapped(found)

    def points(self, nodes: np.ndarray) -> np.ndarray:
        below = np.floor(nodes).astype(int)
        lower, upper = (
            np.stack([line.position(below[..., axis] + end) for axis, line in enumerate(self.lines)], axis=-1)
            for end in range(2)
        )
        return lower + (nodes - below) * (upper - lower)

    def spacings(self, nodes: np.ndarray) -> np.ndarray:
        """The sides of the cells at (n, 3) places. On a grid plane it is the mean of the two."""
        return (self.points(np.floor(nodes) + 1) - self.points(np.ceil(nodes) - 1)) / (1 + (nodes % 1 == 0))


class _Stretch(NamedTuple):
    arcs: tuple[float, float]
    cell: np.ndarray
    path: np.ndarray
    ends: np.ndarray
    weights: np.ndarray
    middle: np.ndarray


@dataclass(frozen=True, eq=False)
class Stretches:
    """Each carries one current, from its first knot to its second. A *knot* holds a charge."""

    lattice: Lattice
    strands: list[Strand]  # those of the chains
    chains: np.ndarray  # the number of each one's. They are in order along it
    knots: np.ndarray  # (n, 2)
    arcs: np.ndarray  # (n, 2): metres along the chain
    cells: np.ndarray  # (n, 3)
    paths: list[np.ndarray]  # (point, 3) nodes: the wire's own axis
    ends: np.ndarray  # (n, 2, 3) nodes: where the grid has the two charges
    weights: np.ndarray  # (n, edge): of the voltages along the cell's edges, in the voltage along the stretch
    middles: np.ndarray  # (n, 3) nodes: that of the cell, but on any grid plane that the stretch lies in

    @property
    def lengths(self) -> np.ndarray:
        return self.arcs[:, 1] - self.arcs[:, 0]

    def points(self, arcs: np.ndarray) -> np.ndarray:
        """In metres, at one length along its chain for each."""
        firsts = np.searchsorted(self.chains, np.arange(1, len(self.strands)))
        return np.vstack([strand.at(own) for strand, own in zip(self.strands, np.split(arcs, firsts), strict=True)])

    @cached_property
    def radii(self) -> np.ndarray:
        return np.array([strand.radius for strand in self.strands])[self.chains]

    @cached_property
    def spacings(self) -> np.ndarray:
        return self.lattice.spacings(self.middles)

    @cached_property
    def capacitances(self) -> np.ndarray:
        """Of each edge on an even grid of those `spacings`, over ε₀."""
        return self.spacings.prod(axis=1)[:, None] / self.spacings[:, EDGE_AXES] ** 2

    @cached_property
    def places(self) -> np.ndarray:
        """Each knot's, in nodes."""
        return self.ends.reshape(-1, 3)[np.unique(self.knots, return_index=True)[1]]

    @cached_property
    def is_endless(self) -> np.ndarray:
        """Whether each chain closes on itself, or on its image in the next period."""
        return np.bincount(self.chains, np.diff(self.knots)[:, 0], len(self.strands)) == 0

    @cached_property
    def grounded(self) -> np.ndarray:
        """Whether each knot lies on a conductor."""
        at_ends = np.column_stack([np.diff(self.chains, prepend=-1), np.diff(self.chains, append=-1)]) != 0
        on_metal = at_ends & np.array([strand.grounded for strand in self.strands])[self.chains]
        return np.bincount(self.knots.ravel(), on_metal.ravel()) > 0


def corner_shares(fractions: np.ndarray) -> np.ndarray:
    """Of a charge at (..., 3) places within a cell, as (..., corner)."""
    return np.where(CORNERS, fractions[..., None, :], 1 - fractions[..., None, :]).prod(axis=-1)


def whitney_weights(path: np.ndarray) -> np.ndarray:
    """The integral of each edge's Whitney function along an (n, 3) path within a cell.

    A current spread with them takes from the corners exactly the `corner_shares` of its start, and gives its end's.
    """
    steps = np.diff(path, axis=0)
    points = (path[:-1, None] + _GAUSS[:, None] * steps[:, None])[:, :, None]
    factors = np.where(np.eye(3, dtype=bool)[EDGE_AXES], 1, np.where(EDGE_STARTS, points, 1 - points))
    return (factors.prod(axis=-1).mean(axis=1) * steps[:, EDGE_AXES]).sum(axis=0)


class _Crossing(NamedTuple):
    """Where a chain passes from one cell to the next, or several such places that are taken as one."""

    first: float  # lengths along the chain
    last: float
    arc: float
    weight: float  # the sum of the squares of the tangent's components across the planes
    planes: dict[int, int]  # by axis


def _pieces(strand: Strand, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """The lengths at which it bends or meets a grid plane, and its places there."""
    nodes = lattice.nodes(strand.points)
    found = [strand.arcs]
    for axis, line in enumerate(lattice.lines):
        lowest = np.floor(np.minimum(nodes[:-1, axis], nodes[1:, axis])).astype(int) + 1
        highest = np.ceil(np.maximum(nodes[:-1, axis], nodes[1:, axis])).astype(int)
        for side in np.flatnonzero(lowest < highest):
            start, stop = strand.points[side : side + 2, axis]
            fractions = (line.position(np.arange(lowest[side], highest[side])) - start) / (stop - start)
            found.append(strand.arcs[side] + fractions * (strand.arcs[side + 1] - strand.arcs[side]))
    arcs = np.sort(np.concatenate(found))
    places = lattice.nodes(strand.at(arcs))
    distinct = np.append(True, abs(np.diff(places, axis=0)).max(axis=1) > SNAP)
    return arcs[distinct], places[distinct]


def _cells(places: np.ndarray) -> np.ndarray:
    """Of the pieces between places. One that lies in a grid plane stays in the cell that it came from."""
    cells = np.floor((places[:-1] + places[1:]) / 2).astype(int)
    for axis in range(3):
        off_planes = np.flatnonzero((places[:-1, axis] != places[1:, axis]) | (places[1:, axis] % 1 != 0))
        if len(off_planes):
            earlier = np.searchsorted(off_planes, np.arange(len(cells)), "right") - 1
            cells[:, axis] = cells[off_planes[np.maximum(earlier, 0)], axis]
    return cells


def _as_one(crossings: Sequence[_Crossing]) -> _Crossing:
    weight = sum(own.weight for own in crossings)
    arc = sum(own.weight * own.arc for own in crossings) / weight  # so it moves across the wire, and not along it
    planes = {axis: plane for own in crossings for axis, plane in own.planes.items()}
    return _Crossing(crossings[0].first, crossings[-1].last, arc, weight, planes)


def _can_meet(crossings: Sequence[_Crossing]) -> bool:
    planes = {item for own in crossings for item in own.planes.items()}
    return len(planes) == len(dict(planes))


def _merged(crossings: list[_Crossing], length: float, shortest: float) -> list[_Crossing]:
    """Takes as one those that lie too close together, so that the wire passes through the edge or corner between them.

    The nearest go first, and of equals those nearer to an end. So a symmetric chain stays symmetric.
    """
    while True:
        arcs = np.array([crossing.arc for crossing in crossings])
        gaps = np.diff(arcs)
        ranks = np.full(len(gaps) + 2, np.inf)
        close = [n for n in np.flatnonzero(gaps < shortest) if _can_meet(crossings[n : n + 2])]
        ranks[1:-1][close] = (gaps - _TIE_BREAK * abs(arcs[1:] + arcs[:-1] - length))[close]
        chosen = np.isfinite(ranks[1:-1]) & (ranks[1:-1] < np.minimum(ranks[:-2], ranks[2:]) + SNAP * shortest)
        runs = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        if not len(runs):
            return crossings
        for first, last in runs[::-1]:
            stop = last + 1 if _can_meet(crossings[first : last + 1]) else first + 2
            crossings[first:stop] = [_as_one(crossings[first:stop])]


class _Course:
    """One chain's way through the cells."""

    def __init__(self, strand: Strand, lattice: Lattice, shortest: float) -> None:
        self._strand, self._lattice, self._shortest = strand, lattice, shortest
        self._arcs, self._places = arcs, places = _pieces(strand, lattice)
        self._cells = cells = _cells(places)
        squares = (np.diff(strand.at(arcs), axis=0) / np.diff(arcs)[:, None]) ** 2
        self._crossings = []
        for n in np.flatnonzero(np.diff(cells, axis=0).any(axis=1)) + 1:
            axes = np.flatnonzero(cells[n] != cells[n - 1])
            planes = {int(axis): int(cells[n - 1 : n + 1, axis].max()) for axis in axes}
            self._crossings.append(_Crossing(arcs[n], arcs[n], arcs[n], squares[n - 1 : n + 1, axes].sum(), planes))

    def _place(self, arc: float) -> np.ndarray:
        return _snapped(np.array([np.interp(arc, self._arcs, along) for along in self._places.T]))

    def _knot(self, crossing: _Crossing) -> np.ndarray:
        return np.array([crossing.planes.get(a, along) for a, along in enumerate(self._place(crossing.arc))], float)

    def _first_crossings(self, end: int, axes: Collection[int]) -> list[_Crossing]:
        """Those just after the start (0) or before the end (1), of its nearest planes across some axes."""
        arc, place = self._arcs[-end], self._places[-end]

        def is_near(crossing: _Crossing) -> bool:
            nearest = all(axis in axes and abs(place[axis] - n) < 0.5 - SNAP for axis, n in crossing.planes.items())
            return nearest and abs(crossing.arc - arc) < self._shortest

        return list(takewhile(is_near, self._crossings[:: 1 - 2 * end]))

    def axes_crossed_at(self, end: int) -> set[int]:
        return {axis for crossing in self._first_crossings(end, range(3)) for axis in crossing.planes}

    def _limits(self, axes: Sequence[Collection[int]]) -> list[_Crossing]:
        """Of its stretches. Each end is moved to the nearest planes across some `axes`, and takes their crossings."""
        ends = []
        for end, own in enumerate(axes):
            arc, taken = self._arcs[-end], self._first_crossings(end, own)
            self._crossings = [crossing for crossing in self._crossings if crossing not in taken]
            planes = {axis: round(self._places[-end, axis]) for axis in own}
            ends.append(_Crossing(arc, taken[-1].last if taken else arc, arc, 0, planes))
        return [ends[0], *_merged(self._crossings, self._strand.length, self._shortest), ends[1]]

    def stretches(self, axes: Sequence[Collection[int]]) -> Iterator[_Stretch]:
        sizes = self._lattice.spacings(self._cells + 0.5).max(axis=1)
        for one, two in pairwise(self._limits(axes)) if len(sizes) else ():
            piece = np.searchsorted(self._arcs, one.last)
            cell = self._cells[piece]
            cuts = np.linspace(one.arc, two.arc, 1 + math.ceil((two.arc - one.arc) / (_LONGEST * sizes[piece])))
            knots = np.clip([self._knot(one), *map(self._place, cuts[1:-1]), self._knot(two)], cell, cell + 1)
            for (low, high), ends in zip(pairwise(cuts), pairwise(knots), strict=True):
                hair = SNAP * (high - low)
                bends = self._strand.arcs[(self._strand.arcs > low + hair) & (self._strand.arcs < high - hair)]
                path = np.array([self._place(arc) for arc in (low, *bends, high)])
                on_grid = np.clip([ends[0], *path[1:-1], ends[1]], cell, cell + 1)
                in_plane = (on_grid == on_grid[0]).all(axis=0) & (on_grid[0] % 1 == 0)
                middle = np.where(in_plane, on_grid[0], cell + 0.5)
                yield _Stretch((low, high), cell, path, np.array(ends), whitney_weights(on_grid - cell), middle)


def stretches_of(chains: Sequence[Chain], lattice: Lattice, shortest: float) -> Stretches | None:
    """Crossings that are less than `shortest` metres from one another or from a junction are merged, if they can be."""
    courses = [_Course(chain.strand, lattice, shortest) for chain in chains]
    arms = Counter(joint for chain in chains for joint in chain.joints)
    axes: dict[int, set[int]] = defaultdict(set)
    for chain, course in zip(chains, courses, strict=True):
        for end, joint in enumerate(chain.joints):
            if arms[joint] > 1 and not chain.strand.grounded[end]:
                axes[joint] |= course.axes_crossed_at(end)

    numbers: dict[tuple[int, int], int] = {}
    found, parents, knots = [], [], []
    for number, (chain, course) in enumerate(zip(chains, courses, strict=True)):
        own = list(course.stretches([axes[joint] for joint in chain.joints]))
        names = [(-1, chain.joints[0]), *((number, n) for n in range(1, len(own))), (-1, chain.joints[1])]
        for stretch, pair in zip(own, pairwise(names), strict=False):
            found.append(stretch)
            parents.append(number)
            knots.append([numbers.setdefault(name, len(numbers)) for name in pair])
    if not found:
        return None
    arcs, cells, paths, ends, weights, middles = zip(*found, strict=True)
    return Stretches(
        lattice,
        [chain.strand for chain in chains],
        np.array(parents),
        np.array(knots),
        np.array(arcs),
        np.array(cells),
        list(paths),
        np.array(ends),
        np.array(weights),
        np.array(middles),
    )
