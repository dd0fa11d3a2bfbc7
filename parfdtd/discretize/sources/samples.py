"""The open edges or faces around a point that is beside a conductor, and the stored values that give their fields."""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.metal.conformal import Conformal
from parfdtd.discretize.raster.metal.pieces import NONE
from parfdtd.engine.extras import Values, field_tag


class Terms(NamedTuple):
    """A weighted sum of stored values of one half."""

    values: Values
    weights: np.ndarray

    @classmethod
    def summed(cls, parts: "list[Terms]") -> "Terms":
        """With each value once, and only those that have weight."""
        weights = np.concatenate([np.zeros(0), *(part.weights for part in parts)])
        names = np.column_stack(Values.joined([part.values for part in parts]))[weights != 0]
        names, places = np.unique(names, axis=0, return_inverse=True)
        sums = np.bincount(places.ravel(), weights[weights != 0], len(names)).astype(float)
        return cls(Values(names[:, :3].astype(np.int64), names[:, 3].astype(np.int32)), sums)

    def times(self, factor: float) -> "Terms":
        return Terms(self.values, self.weights * factor)


def positions_of(mesh: Mesh, places: np.ndarray) -> np.ndarray:
    """From (..., 3) places, which are indices of nodes with fractions of the next cell."""
    found = np.zeros(places.shape)
    for axis, line in enumerate(mesh.lines):
        below = np.floor(places[..., axis]).astype(int)
        lower, upper = line.cell(below, True)
        found[..., axis] = lower + (places[..., axis] - below) * (upper - lower)
    return found


def middles(mesh: Mesh, half: Half) -> np.ndarray:
    """As (the field's axis, axis): where a whole edge or face lies in its cell."""
    is_staggered = [[Component.of(half, own).is_staggered(axis) for axis in range(3)] for own in range(3)]
    return np.array(is_staggered) * (np.arange(3) < mesh.dimensions) / 2


class Samples:
    """All the open pieces of one half in a `Conformal`'s own cells, whole ones included. Their cells are unfolded."""

    axes: np.ndarray
    values: Values
    sizes: np.ndarray  # open fractions
    places: np.ndarray  # (sample, 3): of their middles, in cells
    pieces: np.ndarray  # the window's, or NONE for a whole one away from the metal

    def __init__(self, conformal: Conformal, half: Half, fields: tuple[Component, ...]) -> None:
        self._conformal, self._half = conformal, half
        grid, window = conformal.grid, conformal.grid.window
        self._mesh = grid.mesh
        axes = [field.axis for field in fields if field.half is half]
        is_clear = ((window.listed.numbers == NONE) & ~window.closed)[window.own]
        first = window.origin + [part.start for part in window.own]
        clear = np.repeat(np.argwhere(is_clear) + first, len(axes), axis=0)
        along = np.tile(axes, is_clear.sum()).astype(int)
        tags = np.array([field_tag(Component.of(half, axis)) for axis in range(3)], np.int32)

        within = grid.values[half].cells - first
        is_own = ((within >= 0) & (within < is_clear.shape)).all(axis=1)
        pieces = np.flatnonzero(is_own & (grid.sizes[half] > 0) & np.isin(grid.pieces[half]["axis"], axes))
        self.pieces = np.append(pieces, np.full(len(clear), NONE))
        self.axes = np.append(grid.pieces[half]["axis"][pieces], along)
        self.values = Values.joined([grid.values[half].take(pieces), Values(clear, tags[along])])
        self.sizes = np.append(grid.sizes[half][pieces], np.ones(len(clear)))
        self.places = self.values.cells + middles(self._mesh, half)[self.axes]

        # As (the window's piece of an edge, end, axis).
        self.ends = np.repeat(grid.values[Half.E].cells[:, None].astype(float), 2, axis=1)
        self.ends[np.arange(len(self.ends)), :, window.edges["axis"]] += window.edges["span"]
        self.ends[..., self._mesh.dimensions :] = 0
        centres = self.ends.mean(axis=1) if half is Half.E else self._centroids()
        is_cut = np.flatnonzero(self.sizes < 1)
        self.places[is_cut] = centres[self.pieces[is_cut]]

    def _centroids(self) -> np.ndarray:
        """Of the faces' pieces, from a fan of triangles between the middle of a piece's wall and its edges."""
        window = self._conformal.grid.window
        edges, sides = np.nonzero(window.edges["faces"] != NONE)
        faces, ends = window.edges["faces"][edges, sides], self.ends[edges]

        def means(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
            sums = [np.bincount(faces, weights * along, len(window.faces)) for along in (*points.T, 1)]
            return np.transpose(sums[:3]) / np.maximum(sums[3], np.finfo(float).tiny)[:, None]

        # An end that is not on metal counts only where none is, as among voxels.
        shares = np.where(window.edges["bodies"][edges] != NONE, 1, 1e-9)
        apexes = means(np.einsum("ne,nea->na", shares, ends) / shares.sum(axis=1)[:, None], shares.sum(axis=1))[faces]
        areas = np.linalg.norm(np.cross(ends[:, 0] - apexes, ends[:, 1] - apexes), axis=1)
        found = means((ends.sum(axis=1) + apexes) / 3, areas + 1e-9)
        # A face that is drawn out along an axis that the model lacks is as its edge in the plane.
        is_drawn_out = (window.faces["axis"] < self._mesh.dimensions) | (self._mesh.dimensions < 2)
        in_plane = means(ends.mean(axis=1), 1.0 * (window.edges["axis"][edges] < self._mesh.dimensions))
        return np.where((is_drawn_out & (self._mesh.dimensions < 3))[:, None], in_plane, found)

    def _originals(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For samples that may lie beyond a wall: those that they are images of, and their signs."""
        places, signs = self.places[chosen], np.ones(len(chosen))
        cells = self.values.cells[chosen]
        for axis, line in enumerate(self._mesh.lines):
            for staggered in () if line.periodic else (False, True):
                own = np.flatnonzero((self.values.tags[chosen] >> axis & 1) == staggered)
                fractions = places[own, axis] - cells[own, axis]
                is_flipped = line.is_mirrored(cells[own, axis]) & staggered
                cells[own, axis], sign = line.fold(cells[own, axis], staggered)
                places[own, axis] = cells[own, axis] + np.where(is_flipped, 1 - fractions, fractions)
                signs[own] *= sign
        originals = chosen.copy()
        for n in np.flatnonzero((cells != self.values.cells[chosen]).any(axis=1)):
            alike = np.flatnonzero((self.values.cells == cells[n]).all(axis=1) & (self.axes == self.axes[chosen[n]]))
            originals[n] = alike[abs(self.places[alike] - places[n]).sum(axis=1).argmin()]
        return originals, signs

    def _of_edges(self, chosen: np.ndarray, weights: np.ndarray) -> Terms:
        """An edge stores its voltage, less what the restorers at its ends hold of that."""
        conformal, pieces = self._conformal, self.pieces[chosen]
        # Above order 2 nothing restores a slowed edge, and its D is still right.
        lengths = self.sizes[chosen] if self._mesh.reach == 1 else np.append(conformal.factors[Half.E], 1)[pieces]
        weights = weights / np.where(lengths > 0, lengths, np.inf)
        restored = conformal.slowed.restored
        of_pieces = np.bincount(pieces + 1, weights, len(conformal.grid.window.edges) + 1)[1:]
        restorers, scales = conformal.restorers
        theirs = scales * np.bincount(
            restored["restorer"], restored["weight"] * of_pieces[restored["edge"]], len(scales)
        )
        used = np.flatnonzero(theirs)
        return Terms(Values.joined([self.values.take(chosen), restorers.take(used)]), np.append(weights, theirs[used]))

    def terms(self, chosen: np.ndarray, weights: np.ndarray) -> Terms:
        """That make a weighted sum of some samples' true fields. The values are distinct, and lie within the grid."""
        chosen, signs = self._originals(chosen)
        if self._half is Half.E:
            (cells, tags), weights = self._of_edges(chosen, weights * signs)
        else:
            (cells, tags), weights = self.values.take(chosen), weights * signs
        for axis, line in enumerate(self._mesh.lines):
            if line.periodic:
                cells[:, axis] %= line.cells
            else:
                weights = weights * ((tags >> axis & 1 == 1) | (line.fold(cells[:, axis], False)[1] != 0))
        return Terms.summed([Terms(Values(cells, tags), weights)])
