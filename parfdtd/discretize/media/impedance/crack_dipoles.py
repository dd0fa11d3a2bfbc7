"""The voltage that a crack adds for normal D, as one extra unknown at each node beside it.

An edge at a tilted wall has some of the tangential D too, and would turn that into a false echo, as strong as the
crack's own near normal incidence. So each extra reads a sum of its node's edges, r . D, in which that cancels. It adds
η r r' to their gains, as a restorer of `metal.stars` does. That is no more than η |r| Σ|r| on each edge alone, so the
stars are given that much `room` to keep within the time step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.media.impedance.contacts import Contacts, centres_of
from parfdtd.discretize.media.metal.cut_grid import CutGrid, Slowed
from parfdtd.discretize.media.metal.stars import NONE, RESTORED, RESTORER

_SERIAL = 256  # among a node's restorers: after those of its stars
_AGREEING = 0.7  # the least length of the mean of a node's normals
_OFF_WALL = 0.3  # the weight of an edge that does not end on the wall, and so is further from the crack
_RIDGE = 0.03  # cells. Tangential D that is so near to where it vanishes is not worth cancelling
_NO_PART = 1e-9


class _Ends(NamedTuple):
    """The pieces of edges that reach nodes."""

    nodes: np.ndarray  # listed cells
    edges: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, grid: CutGrid) -> "_Ends":
        window = grid.window
        edges, listed = window.edges, window.listed
        is_open = (grid.sizes[Half.E] > 0) & (edges["axis"] < grid.mesh.dimensions)
        pieces, ends = np.nonzero(is_open[:, None] & (edges["span"] == [0, 1]) & (edges["bodies"] == NONE))
        indices = listed.indices[edges["cell"][pieces]] + ends[:, None] * np.eye(3, dtype=int)[edges["axis"][pieces]]
        within = (indices < listed.numbers.shape).all(axis=1)
        nodes = listed.numbers[tuple(indices[within].T)]
        return cls(nodes[nodes != NONE], pieces[within][nodes != NONE], ends[within][nodes != NONE])


def _means(groups: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    sums = np.column_stack([np.bincount(groups, weights * own) for own in values.T])
    return np.asarray(sums / np.bincount(groups, weights)[:, None])


class Dipoles:
    def __init__(
        self, grid: CutGrid, contacts: Contacts, gaps: np.ndarray, depths: np.ndarray, lined: Sequence[np.ndarray]
    ) -> None:
        """Each of the edges' `contacts` has so much more of a gap, and its coat has that depth. `lined` holds the
        pieces of each `Half` that have linings.
        """
        edges, self._volumes = grid.window.edges, grid.volumes[Half.E]
        ends = _Ends.of(grid)
        nodes = np.full((len(edges), 2), NONE)
        nodes[ends.edges, ends.ends] = ends.nodes
        along = contacts.normals[np.arange(len(gaps)), edges["axis"][contacts.pieces]]
        self._nodes, sites = np.unique(nodes[contacts.pieces, 1 * (along > 0)], return_inverse=True)
        volumes = gaps * contacts.weights * along**2 * self._volumes[contacts.pieces]
        self._strengths = np.bincount(sites, volumes)
        normals = _means(sites, volumes, contacts.normals)
        lengths = np.linalg.norm(normals, axis=1)
        is_used = (self._nodes != NONE) & (lengths > _AGREEING)
        normals /= np.maximum(lengths, _AGREEING)[:, None]
        # In a crevice there is no one normal, and each edge keeps its own gap.
        self._kept = np.bincount(contacts.pieces, gaps * contacts.weights * ~is_used[sites], len(edges))
        # Where tangential E would vanish.
        origins = _means(sites, volumes, contacts.points - depths[:, None] * contacts.normals)

        chosen = np.isin(ends.nodes, self._nodes[is_used])
        sites, pieces = np.searchsorted(self._nodes, ends.nodes[chosen]), ends.edges[chosen]
        heights = ((centres_of(grid, Half.E, pieces) - origins[sites]) * normals[sites]).sum(axis=1)
        order = np.lexsort((-heights, np.isin(pieces, lined[Half.E]), sites))
        self._plain = np.zeros(len(self._nodes), int)  # the edge furthest from the wall, whose medium each takes
        firsts = np.unique(sites[order], return_index=True)[1]
        self._plain[sites[order][firsts]] = pieces[order][firsts]

        # Only the edges of faces at the wall have their stars looked at.
        chosen = np.asarray(np.isin(edges["faces"][pieces], lined[Half.H]).any(axis=1))
        sites, pieces = sites[chosen], pieces[chosen]
        parts = self._parts(grid, sites, pieces, normals, origins)
        has = abs(parts) > _NO_PART
        self._sites, self._edges, self._weights = sites[has], pieces[has], parts[has]
        bounds = (self._strengths * np.bincount(sites, abs(parts), len(self._nodes)))[sites] * abs(parts)
        self.room = self._kept + np.bincount(pieces[has], bounds[has], len(edges)) / self._volumes

    @staticmethod
    def _parts(
        grid: CutGrid, sites: np.ndarray, pieces: np.ndarray, normals: np.ndarray, origins: np.ndarray
    ) -> np.ndarray:
        """Of each edge in its site's sum. That is 1 for a unit of normal D, and 0 for D that grows with height."""
        edges = grid.window.edges[pieces]
        axes, own = np.eye(3)[edges["axis"]], normals[sites]
        heights = ((centres_of(grid, Half.E, pieces) - origins[sites]) * own).sum(axis=1)
        across = (axes * own).sum(axis=1, keepdims=True) * own
        seen = across + (axes - across) * heights[:, None] / grid.mesh.usual_cell
        weights = np.where((edges["bodies"] != NONE).any(axis=1), 1, _OFF_WALL)
        grams = _RIDGE**2 * (np.eye(3) - normals[:, :, None] * normals[:, None]) + _NO_PART * np.eye(3)
        np.add.at(grams, sites, weights[:, None, None] * seen[:, :, None] * seen[:, None])
        return np.asarray(weights * (seen * np.linalg.solve(grams, normals[..., None])[sites, :, 0]).sum(axis=1))

    def joined(self, slowed: Slowed, gains: np.ndarray) -> Slowed:
        """From what the stars made of the `gains` with the `room` added."""
        has = np.flatnonzero(self.room)
        left = np.ones(len(gains))
        left[has] = slowed.gains[has] / (gains + self.room)[has]
        result = slowed.gains.copy()
        result[has] = (left * (gains + self._kept))[has]
        strengths = self._strengths.copy()
        np.minimum.at(strengths, self._sites, self._strengths[self._sites] * left[self._edges])

        used, numbers = np.unique(self._sites, return_inverse=True)
        restorers = np.zeros(len(used), RESTORER)
        restorers["node"], restorers["serial"], restorers["edge"] = self._nodes[used], _SERIAL, self._plain[used]
        terms = np.zeros(len(numbers), RESTORED)
        terms["restorer"], terms["edge"] = numbers + len(slowed.restorers), self._edges
        terms["weight"] = self._weights * np.sqrt(strengths[self._sites]) / self._volumes[self._edges]
        return Slowed(result, np.append(slowed.restorers, restorers), np.append(slowed.restored, terms))
