"""A window's open pieces as values of the grid: their names, their links, and gains that the time step allows.

As in Dey and Mittra, "A locally conformal finite-difference time-domain (FDTD) algorithm for modeling
three-dimensional perfectly conducting objects", Faraday's law is taken around each open piece of a face. E is stored
times the open length l of its piece, so its gain is multiplied by l, and H's is divided by its piece's area.

A lone piece is its cell's own field. Where a foil or a thin wall leaves several, each is an extra unknown, and the
field is closed. So the two sides share no value, and nothing passes between them.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.metal.stars import NONE, RESTORED, RESTORER, Graph, Outcome, Scratch, stabilize
from parfdtd.discretize.media.network import Part, extra_tags, volumes
from parfdtd.discretize.raster.metal.window import ABOVE, BELOW, Window
from parfdtd.engine.extras import Values, field_tag, is_extra
from parfdtd.engine.piecewise import Piecewise

_SIGNS = np.array([1, -1, -1, 1])  # of the four faces in an edge's curl
TURNS = np.array([1, 1, 2, 2])  # from an edge's axis to that along which each of those lies from it
_RAMP = 0.2  # of an edge, over which a piece that touches neither node passes from one's star to the other's


class Slowed(NamedTuple):
    gains: np.ndarray  # of the edges' pieces
    restorers: np.ndarray  # of `stars.RESTORER`. Their nodes are listed cells
    restored: np.ndarray  # of `stars.RESTORED`


class CutGrid:
    """Lists of two are indexed by `Half`: the pieces of the window's edges, and those of its faces."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self.mesh = window.mesh
        self.pieces = [window.edges, window.faces]
        self.sizes = [window.lengths, window.areas]
        self.values = [self._named(half) for half in Half]
        self.is_split = [is_extra(own.tags) for own in self.values]
        self.quickening = np.ones(len(window.edges))  # of each edge by a crease: it claims as much more of its faces
        self._by_order: dict[tuple[int, ...], tuple[Piecewise, np.ndarray, np.ndarray]] = {}

    def _named(self, half: Half) -> Values:
        pieces, is_open = self.pieces[half], self.sizes[half] > 0
        wholes = 3 * pieces["cell"] + pieces["axis"]
        counts = np.bincount(wholes[is_open], minlength=3 * len(self.window.listed.indices))
        tags = np.array([field_tag(Component.of(half, axis)) for axis in range(3)], np.int32)[pieces["axis"]]
        split = np.flatnonzero(is_open & (counts[wholes] > 1))
        serials = np.arange(len(split)) - np.searchsorted(wholes[split], wholes[split])
        tags[split] = extra_tags(Part.CONDUCTORS, half, tags[split] & 0b111, serials)
        return Values(self.window.cells_of(pieces), tags)

    def _spacings(self, staggered: bool) -> np.ndarray:
        """At each listed cell, as (cell, axis). They are 1 along an axis that the model lacks."""
        window = self.window
        found = np.ones((len(window.listed.indices), 3))
        for axis, line in enumerate(self.mesh.lines):
            along = line.metric(line.fold(window.indices[axis], staggered)[0], staggered)
            found[:, axis] = along[window.listed.indices[:, axis]]
        return found

    @cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """For each edge's piece: the (piece, 4) pieces of faces that its curl takes, or NONE, and their weights."""
        edges = self.window.edges
        axes = (np.arange(3)[:, None] + TURNS) % 3  # (the edge's axis, side)
        faces = np.where(
            (axes < self.mesh.dimensions)[edges["axis"]] & (self.sizes[Half.E] > 0)[:, None], edges["faces"], NONE
        )
        areas = self._spacings(True)[:, :, None] * self._spacings(False).take(
            (np.arange(3)[:, None] + 3 - TURNS) % 3, axis=1
        )
        return faces, areas.reshape(-1, 4).take(3 * edges["cell"] + edges["axis"], axis=0) * _SIGNS

    def _lower_shares(self) -> np.ndarray:
        start, stop = self.window.edges["span"].T
        between = np.clip(0.5 + (1 - start - stop) / (2 * _RAMP), 0, 1)
        shares = np.where((start == 0) != (stop == 1), start == 0, between)
        shares[self.window.lengths == 1] = 0.5  # even if an end is on metal, so that a staircase is as stable as vacuum
        return np.where(self.window.edges["axis"] < self.mesh.dimensions, shares, 1.0)

    def _face_shares(self) -> tuple[np.ndarray, np.ndarray]:
        """`Graph.claims` and `Graph.corner_shares`.

        A whole face among whole or closed edges gives its corners equal shares, as in vacuum. Any other is shared
        among its edges by what each adds to its stiffness.
        """
        window, (faces, weights) = self.window, self.links
        lengths = window.lengths * self.quickening
        is_whole = np.append(window.areas == 1, True)  # the last stands for NONE
        is_whole[faces[lengths != 1]] = False
        claims = np.where(is_whole[faces] | (faces == NONE), 0, (lengths / self.volumes[Half.E])[:, None] * weights**2)
        totals = np.bincount(faces.ravel() % len(is_whole), claims.ravel(), len(is_whole))
        corners = 2 ** (self.mesh.dimensions - (window.faces["axis"] < self.mesh.dimensions))
        return claims / np.where(totals > 0, totals, 1)[faces], is_whole[:-1] / corners

    @cached_property
    def volumes(self) -> list[np.ndarray]:
        return [volumes(self.mesh, own) for own in self.values]

    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The listed cells whose first corners need looking at, and `Graph.nodes`."""
        window, count = self.window, self.mesh.dimensions
        indices = window.listed.indices
        within = (indices >= BELOW) & (indices <= np.array(window.closed.shape) - ABOVE)
        chosen = np.flatnonzero(window.is_active & within[:, :count].all(axis=1))
        nodes = np.zeros((len(chosen), 3, 2, 2), np.int64)
        for axis in range(3):
            cells = [chosen] + [window.listed.numbers[tuple((indices[chosen] - np.eye(3, dtype=int)[axis]).T)]] * (
                axis < count
            )
            for end, own in enumerate(cells):
                nodes[:, axis, end] = window.first_edges[3 * own[:, None] + axis + np.arange(2)]
        return chosen, nodes

    def _normals(self) -> np.ndarray:
        """See `Graph`. A face that lies in a wall of the grid sees each normal and its mirror image."""
        walls, faces = self.window.walls, self.window.faces
        normals = walls["normal"].copy()
        for axis, line in enumerate(self.mesh.lines):
            on_wall = (faces["axis"] == axis) & (self.values[Half.H].cells[:, axis] % line.cells == 0)
            normals[on_wall[walls["face"]] & (not line.periodic), axis] = 0
        sums = np.zeros((len(faces), 3, 3))
        for one, two in combinations_with_replacement(range(3), 2):
            products = normals[:, one] * normals[:, two]
            sums[:, one, two] = sums[:, two, one] = np.bincount(walls["face"], products, len(faces))
        return sums

    def slowed(self, gains: np.ndarray, masses: np.ndarray, fluxes: np.ndarray | None = None) -> Slowed:
        """From the pieces' gains and masses at the highest frequencies, relative to whole ones' in vacuum.

        `fluxes` may give the static D along each edge's piece, or NaN. Above order 2 nothing is restored: the mesh's
        `headroom` leaves few edges to slow.
        """
        if self.mesh.reach > 1:
            return Slowed(np.minimum(gains, self.greatest_gains(masses)), np.zeros(0, RESTORER), np.zeros(0, RESTORED))
        return self._stabilized(gains, masses, fluxes, restores=True)

    def greatest_gains(self, masses: np.ndarray) -> np.ndarray:
        """That the edges' pieces may all have together."""
        return self.mesh.headroom * self._stabilized(self.window.lengths, masses, None, restores=False).gains

    def _stabilized(self, gains: np.ndarray, masses: np.ndarray, fluxes: np.ndarray | None, restores: bool) -> Slowed:
        window = self.window
        count = len(gains)
        outcome = Outcome(
            np.zeros((count, 2)), np.empty(2 * count, RESTORER), np.empty(2 * count, RESTORED), np.zeros(2, np.int64)
        )
        cells, nodes = self._nodes()
        if len(nodes):
            graph = Graph(
                nodes,
                window.edges["axis"],
                gains,
                self.volumes[Half.E],
                self._lower_shares(),
                np.full(count, np.nan) if fluxes is None else fluxes,
                *self.links,
                *self._face_shares(),
                masses * self.volumes[Half.H],
                self._normals(),
            )
            limit = 4 * sum(line.least_metric**-2 for line in self.mesh.lines)
            scratch = Scratch.with_room(int(np.diff(nodes).sum(axis=(1, 2, 3)).max()))
            stabilize(Graph(*map(np.ascontiguousarray, graph)), limit, restores, scratch, outcome)
        restorers = outcome.restorers[: outcome.counts[0]]
        restorers["node"] = cells[restorers["node"]]
        kept = np.maximum(1 - outcome.losses.sum(axis=1), 0)
        return Slowed(gains * kept, restorers, outcome.restored[: outcome.counts[1]])

    def over_cells(
        self, field: Component, values: np.ndarray, order: Sequence[int], whole: float = 1.0, split: float = 0.0
    ) -> Piecewise:
        """From a value for each piece of its half, one for each of the window's own cells, indexed in `order`.

        It is `whole` away from metal, `split` where there are several pieces, and 0 where there are none.
        """
        window, half = self.window, field.half
        found = np.zeros(len(window.listed.indices))
        own = np.flatnonzero((self.pieces[half]["axis"] == field.axis) & (self.sizes[half] > 0))
        found[self.pieces[half]["cell"][own]] = np.where(self.is_split[half][own], split, values[own])

        is_open, listed, flat = self._own_cells(tuple(order))
        differs = found[listed] != whole * self._is_open[listed]
        result, spans = (is_open * whole).isolating(flat[differs])
        result.values[spans] = found[listed[differs]]
        return result.joined()

    @cached_property
    def _is_open(self) -> np.ndarray:
        """For each listed cell: that it is not wholly in metal."""
        return ~self.window.closed[tuple(self.window.listed.indices.T)]

    def _own_cells(self, order: tuple[int, ...]) -> tuple[Piecewise, np.ndarray, np.ndarray]:
        """Which are not wholly in metal; and the listed ones, with their flat indices, which rise."""
        if order not in self._by_order:
            window = self.window
            is_open = ~window.closed[window.own].transpose(order)
            numbers = window.listed.numbers[window.own].transpose(order)
            is_listed = numbers != NONE
            self._by_order[order] = Piecewise.of(is_open, is_open.shape), numbers[is_listed], np.flatnonzero(is_listed)
        return self._by_order[order]

    def openness(self, field: Component, order: Sequence[int] = (0, 1, 2)) -> Piecewise:
        """The open fraction of each edge or face. One that is split counts as half open."""
        return self.over_cells(field, self.sizes[field.half], order, split=0.5)
