"""How much of a crack each face and edge at the conductor takes.

A crack's own echo is a small difference, so the shares must add up however unevenly the wall cuts the grid. Each mark
along the crack is therefore divided with the right sum and centre, among the edges, and among the faces of each axis.
That needs all the pieces around the mark, which a block's own window may lack, so they are traced apart.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.impedance.contacts import Contacts, centres_of, edge_contacts, face_contacts
from parfdtd.discretize.media.impedance.crack_strip import NARROWER
from parfdtd.discretize.media.impedance.cracks import (
    MOST_CURVED,
    SAME_SIDE,
    SPREAD,
    Marks,
    SurfaceCrack,
    bump,
    spread_width,
)
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.raster.metal.window import Window
from parfdtd.engine.extras import Values
from parfdtd.engine.layout import Index
from parfdtd.geometry.solids import Scene

_BRICK = 16  # cells along each axis, whose marks are traced together
_WIDER = 2.5  # cells to each side, over which the second moment is spread
_COLUMNS = 1, 10  # of a table, by `Half`
_MOST_SCALING = 2  # of a mark's shares. Faces that lie nearly along the wall are too few to be evened out
_RIDGE = 1e-3  # in cells squared. It drops a moment that the faces cannot tell from the others
_SHORT, _LEAST_LIKED = 0.25, 0.05  # of an edge, and of that
_FAINT = 1e-9  # of a face's wall


class OnFaces(NamedTuple):
    """For some contacts."""

    pieces: np.ndarray
    areas: np.ndarray  # of their walls
    directions: np.ndarray  # (contact, 3, 3): the strip's share, times the outer product of the crack's direction
    moments: np.ndarray  # the depth that they gain, over the crack's `Moment`


class _Table(NamedTuple):
    """Pieces of one kind, which may be repeated."""

    cells: np.ndarray
    tags: np.ndarray
    amounts: np.ndarray  # (piece, column). A face has its `OnFaces` directions and moment, and an edge its share


def _sums(groups: np.ndarray, values: np.ndarray, count: int = 0) -> np.ndarray:
    """Of rows of any shape."""
    columns = values.reshape(len(values), math.prod(values.shape[1:])).T
    return np.column_stack([np.bincount(groups, own, count) for own in columns]).reshape(-1, *values.shape[1:])


def _with_moments(groups: np.ndarray, weights: np.ndarray, terms: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The least change to weights that add up to 1 in each group, and keep that sum, which adds the `wanted`
    (group, term) to their means of some (row, term) values.
    """
    centred = terms - _sums(groups, weights[:, None] * terms, len(wanted))[groups]
    spreads = _sums(groups, weights[:, None, None] * centred[:, :, None] * centred[:, None], len(wanted))
    factors = np.linalg.solve(spreads + _RIDGE * np.eye(terms.shape[1]), wanted[..., None])[..., 0]
    return np.asarray(weights * (centred * factors[groups]).sum(axis=1))


def _evened(groups: np.ndarray, weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """So that each group's add up to 1, and their mean offset is 0."""
    weights, totals = _normalized(groups, weights)
    centres = np.bincount(groups, weights * offsets)[:, None]
    weights = np.maximum(weights + _with_moments(groups, weights, offsets[:, None], -centres), 0)
    return np.asarray(_normalized(groups, weights)[0] * np.minimum(1, totals * _MOST_SCALING))


def _normalized(groups: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And the sum of each row's group."""
    totals = np.bincount(groups, weights)[groups]
    return weights / np.maximum(totals, _FAINT), totals


class _Pairs(NamedTuple):
    """Of a mark and a contact near it. Lengths are in cells."""

    numbers: np.ndarray  # of the marks
    marks: Marks
    contacts: Contacts
    axes: np.ndarray
    across: np.ndarray  # from the mark to the centre of the whole face or edge
    along: np.ndarray
    walls: np.ndarray  # the contact's part of a strip's length across the crack, at the mark
    sizes: np.ndarray  # the open share of its face or edge


def _walls(grid: CutGrid, half: Half, contacts: Contacts) -> np.ndarray:
    """The area that each contact stands for."""
    areas = contacts.weights * grid.volumes[half][contacts.pieces]
    normals = contacts.normals[np.arange(len(areas)), grid.pieces[half]["axis"][contacts.pieces]]
    return np.asarray(areas * normals**2 if half is Half.E else areas)


class CrackShares:
    def __init__(
        self,
        crack: SurfaceCrack,
        scene: Scene,
        is_coated: np.ndarray,
        mesh: Mesh,
        order: Index,
        budgets: Callable[[], np.ndarray],
    ) -> None:
        """`is_coated` says of each solid whether it has the crack's coat. `budgets` gives the most of the crack's
        `Moment` that a wall can take, over the cell cubed, as ([coat, strip], [negative, positive]).
        """
        self._budgets = cache(budgets)
        self._crack, self._scene, self._is_coated, self._mesh, self._order = crack, scene, is_coated, mesh, order
        self._reach = np.hypot(crack.section.width / 2 + _WIDER * crack.cell, _WIDER * crack.cell)
        self._reach += crack.section.surface.thickness
        marks = crack.marks
        for axis, line in enumerate(mesh.lines):
            at = line.snap(marks.points[:, axis])
            beyond = self._reach * (not line.periodic)  # the faces of a period stand for their images
            marks = marks.take((at >= line.nodes[0] - beyond) & (at < line.nodes[-1] + beyond))
        bricks, which = np.unique(self._indices(marks.points) // _BRICK, axis=0, return_inverse=True)
        self._marks = [marks.take(which.ravel() == number) for number in range(len(bricks))]
        self._ranges = [self._around(own.points) for own in self._marks]
        self._table = cache(self._traced)

    def _indices(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([line.index_below(at) for line, at in zip(self._mesh.lines, points.T, strict=False)])

    def _around(self, points: np.ndarray) -> np.ndarray:
        """The first and the last indices within reach, as (end, axis)."""
        return self._indices(np.array([points.min(axis=0) - self._reach, points.max(axis=0) + self._reach]))

    def _wrapped(self, values: Values) -> Values:
        cells = values.cells.copy()
        for axis, line in enumerate(self._mesh.lines):
            if line.periodic:
                cells[:, axis] %= line.cells
        return Values(cells, values.tags)

    def _traced(self, brick: int) -> list[_Table]:
        """By `Half`."""
        indices = [np.arange(first, last + 1) for first, last in self._ranges[brick].T]
        grid = CutGrid(Window(self._scene, self._mesh, indices, self._order))
        contacts = edge_contacts(grid, self._is_coated), face_contacts(grid, self._scene, self._is_coated)
        tables = []
        for half, divided in zip(Half, (self._among_edges, self._among_faces), strict=True):
            pairs = self._pairs(grid, half, self._marks[brick], contacts[half])
            pieces, rows = np.unique(pairs.contacts.pieces, return_inverse=True)
            amounts = _sums(rows, divided(pairs)) if len(pieces) else np.zeros((0, _COLUMNS[half]))
            tables.append(_Table(*self._wrapped(grid.values[half].take(pieces)), amounts))
        return tables

    def _pairs(self, grid: CutGrid, half: Half, marks: Marks, contacts: Contacts) -> _Pairs:
        from scipy.spatial import KDTree

        cell = self._crack.cell
        near = KDTree(contacts.points).query_ball_point(marks.points, self._reach, return_sorted=True)
        numbers = np.repeat(np.arange(len(near)), [len(own) for own in near])
        contacts = contacts.take(np.array([contact for own in near for contact in own], int))
        same_side = (contacts.normals * marks.normals[numbers]).sum(axis=1) > SAME_SIDE
        numbers, contacts = numbers[same_side], contacts.take(same_side)
        marks = marks.take(numbers)
        offsets = (centres_of(grid, half, contacts.pieces) - marks.points) / cell
        across = (offsets * np.cross(marks.normals, marks.tangents)).sum(axis=1)
        along = (offsets * marks.tangents).sum(axis=1)
        walls = _walls(grid, half, contacts) / cell
        if not self._crack.is_endless:
            walls *= bump(along, SPREAD) / cell
        axes, sizes = grid.pieces[half]["axis"][contacts.pieces], grid.sizes[half][contacts.pieces]
        return _Pairs(numbers, marks, contacts, axes, across, along, walls, sizes)

    def _strip(self, pairs: _Pairs, groups: np.ndarray, spread: float) -> np.ndarray:
        """Each pair's part of the strip's area."""
        section = self._crack.section
        weights = pairs.walls * spread_width(pairs.across, section.width / self._crack.cell, spread)
        return np.asarray(section.breadth * pairs.marks.lengths * _evened(groups, weights, pairs.across))

    def _among_edges(self, pairs: _Pairs) -> np.ndarray:
        """Normal D spreads over a curved surface, so it is weaker at an edge than in the crack below that."""
        section, cell = self._crack.section, self._crack.cell
        marks, numbers = pairs.marks, pairs.numbers
        weights, _ = _normalized(numbers, pairs.walls * bump(pairs.across, _WIDER))
        curvatures = np.zeros(len(numbers))
        for way in np.cross(marks.normals, marks.tangents), marks.tangents:
            places = ((pairs.contacts.points - marks.points) * way).sum(axis=1, keepdims=True) / cell
            slopes = _with_moments(numbers, weights, places, np.ones((numbers.max() + 1, 1)))
            curvatures += np.bincount(numbers, slopes * (pairs.contacts.normals * way).sum(axis=1))[numbers]
        heights = (np.maximum(pairs.contacts.heights, 0) + section.depth / 2 - section.surface.gap) / cell
        spreading = 1 + np.clip(curvatures, -MOST_CURVED, MOST_CURVED) * heights
        # A short edge is beside a sliver, where any more elastance would slow whole edges, and that echoes.
        near = pairs.walls * spread_width(pairs.across, section.width / cell, NARROWER)
        liked = np.clip(pairs.sizes / _SHORT, _LEAST_LIKED, 1) ** 2
        mean = np.bincount(numbers, near * liked) / np.maximum(np.bincount(numbers, near), _FAINT)
        pairs = pairs._replace(walls=pairs.walls * liked / np.maximum(mean, _FAINT)[numbers])
        return (self._strip(pairs, numbers, NARROWER) * spreading**2)[:, None]

    def _among_faces(self, pairs: _Pairs) -> np.ndarray:
        section, cell = self._crack.section, self._crack.cell
        groups, tangents = 3 * pairs.numbers + pairs.axes, pairs.marks.tangents
        areas = self._strip(pairs, groups, SPREAD)
        directions = areas[:, None, None] * tangents[:, :, None] * tangents[:, None]

        # H falls with height, by k² times this, and a depth that has no sum must not follow that.
        surface, heights = section.surface, pairs.contacts.heights / cell
        fall = heights * (surface.mean_depth / cell + heights / 2)
        weights, totals = _normalized(groups, pairs.walls * spread_width(pairs.across, section.width / cell, _WIDER))
        terms = np.column_stack([pairs.across**2, pairs.across, pairs.along, fall])
        shapes = _with_moments(groups, weights, terms, np.tile(np.eye(1, 4), (groups.max() + 1, 1)))
        shapes *= tangents[np.arange(len(groups)), pairs.axes] ** 2 * np.minimum(1, totals * _MOST_SCALING)

        # A mark's faces all give up as much as the one that can spare least, so that their sum stays zero.
        excess = np.ones(groups.max() + 1)
        if shapes.any():
            walls = np.maximum(pairs.walls, _FAINT)
            cracked = np.minimum(1, areas / np.maximum(pairs.marks.lengths, _FAINT) / (walls * cell))
            coat, strip = self._budgets()[:, 1 * (shapes > 0)]
            spared = np.maximum(coat * (1 - cracked) + strip * cracked, _FAINT)
            np.maximum.at(excess, groups, abs(shapes) / walls / spared)
        return np.column_stack([directions.reshape(-1, 9), shapes / excess[groups] * pairs.marks.lengths / cell**2])

    def _bricks_near(self, grid: CutGrid) -> list[int]:
        first, last = np.transpose([own[[0, -1]] for own in grid.window.indices[: self._mesh.dimensions]])
        wraps = np.array([line.periodic for line in self._mesh.lines])
        return [n for n, (low, high) in enumerate(self._ranges) if (wraps | ((low <= last) & (high >= first))).all()]

    def _on(self, grid: CutGrid, half: Half, contacts: Contacts) -> tuple[np.ndarray, np.ndarray]:
        """Which of a window's contacts with the crack's coat are near it, and their amounts for a unit of area."""
        tables = [self._table(brick)[half] for brick in self._bricks_near(grid)] if len(contacts.pieces) else []
        none = _Table(np.zeros((0, 3), int), np.zeros(0, int), np.zeros((0, _COLUMNS[half])))
        table = _Table(*map(np.concatenate, zip(none, *tables, strict=True)))
        cells, tags = self._wrapped(grid.values[half].take(contacts.pieces))
        lowest, highest = table.cells.min(axis=0, initial=2**31), table.cells.max(axis=0, initial=-(2**31))
        chosen = np.flatnonzero(((cells >= lowest) & (cells <= highest)).all(axis=1))
        names = np.vstack([np.column_stack(table[:2]), np.column_stack([cells[chosen], tags[chosen]])])
        distinct, places = np.unique(names, axis=0, return_inverse=True)
        listed, own = np.split(places.ravel(), [len(table.tags)])
        contacts = contacts.take(chosen)
        walls = np.bincount(contacts.pieces, _walls(grid, half, contacts))[contacts.pieces]
        return chosen, _sums(listed, table.amounts, len(distinct))[own] / walls[:, None]

    def on_edges(self, grid: CutGrid, contacts: Contacts) -> np.ndarray:
        """The strip's share of each. It is as narrow as can be, so a share may be over 1."""
        chosen, amounts = self._on(grid, Half.E, contacts)
        shares = np.zeros(len(contacts.pieces))
        shares[chosen] = amounts[:, 0] * (amounts[:, 0] > _FAINT)
        return shares

    def on_faces(self, grid: CutGrid, contacts: Contacts) -> tuple[np.ndarray, OnFaces]:
        """With the numbers of the contacts that have any."""
        chosen, amounts = self._on(grid, Half.H, contacts)
        directions, moments = amounts[:, :-1].reshape(-1, 3, 3), amounts[:, -1]
        directions[np.trace(directions, axis1=1, axis2=2) < _FAINT] = 0
        moments[abs(moments) * self._crack.cell**3 < _FAINT] = 0
        has = directions.any(axis=(1, 2)) | (moments != 0)
        contacts = contacts.take(chosen[has])
        return chosen[has], OnFaces(contacts.pieces, _walls(grid, Half.H, contacts), directions[has], moments[has])
