"""Finds the couplings at each *site*: a node for E, or a cell's centre for H. Each value lies between two sites.

With <> the mean over a value's cell and n the normal, the inverse permittivity is 1 / <permittivity> + excess n n,
where excess = <1 / permittivity> - 1 / <permittivity>. The diagonal scheme keeps only excess n_a**2 of the second term.
Here a cut value hands its excess on to its two sites, in shares. With w those shares of a site's six values, the site
then adds the energy

    (sum of n_a w D)**2 / sum of n_a**2 w

which gives each value its exact part of a D along the normal. By Cauchy and Schwarz it is at most the sum of w D**2,
so the whole inverse permittivity stays below <1 / permittivity>, and within the time step's limit.

A D along the interface should give nothing. That holds if each axis has the same *load*, the sum of w <permittivity>.
So the shares are chosen to even the loads, and an axis that is still above the mean is scaled down to it. Whatever a
value does not hand on stays on its diagonal, so any site may be left out.
"""

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half, other_axes
from parfdtd.discretize.media.media_plan import Indices, Measured, MediaPlan
from parfdtd.discretize.media.tensor.clearance import barred, crowded, folded
from parfdtd.discretize.raster.fill_fractions import total
from parfdtd.engine.piecewise import Piecewise, changes, unravel

MARGIN = 5  # the indices around a site on which it depends, and one more for the values between sites
BELOW, ABOVE = range(2)  # a site's two values along an axis
# What is not worth its links.
_LEAST_EXCESS = 0.0213  # of 1 / <permittivity>
_LEAST_SHARE = 0.113
_LEAST_COSINE = 0.0313
_LEAST_COHERENCE = 0.913  # of the normals around a site. It is 1 for a plane, and a half for a corner's two faces
# A site's unknown takes its normal's sense, which a checkpoint must find again with any LAPACK. No usual normal is
# at right angles to this.
_SENSE = np.array([1, np.e, np.pi**2])
_ROUNDING = 1e-9


class Sites(NamedTuple):
    cells: np.ndarray  # (site, 3): unfolded indices along x, y and z
    spreads: np.ndarray  # (site, axis, [BELOW, ABOVE]): each value is its own part, plus this times the site's unknown


class Factors(NamedTuple):
    """By which one field's gains are multiplied, for what they have handed on."""

    cells: np.ndarray  # (value, 3)
    factors: np.ndarray

    @classmethod
    def joined(cls, parts: list["Factors"]) -> "Factors":
        """With each axis's indices contiguous."""
        cells, factors = map(np.concatenate, zip(*parts, strict=True))
        return cls(np.asfortranarray(cells), factors)


def _over_values(values: np.ndarray) -> np.ndarray:
    """Each site's sum, of (axis, side, site)."""
    return total(values.reshape(-1, values.shape[-1]).T)


class _CutValues:
    """One field's that may hand on their excess. Places are flat, among some ranges of indices."""

    def __init__(
        self, media: MediaPlan, field: Component, indices: Indices, strides: np.ndarray, measured: Measured
    ) -> None:
        stored = folded(media, indices, [field.is_staggered(axis) for axis in range(3)])
        cells = media.cells(field, stored, measured=measured)
        levels = media.contrasts[field.half].levels
        means = total(cells.fractions * levels[cells.materials])
        excess = total(cells.fractions / levels[cells.materials]) - 1 / means
        self.levels: Piecewise = cells.filled(levels, means)
        chosen = np.flatnonzero(cells.is_coupled & (excess * means > _LEAST_EXCESS))
        self.places = cells.cut[chosen]
        self.means = means[chosen]
        self.normals = cells.normals[chosen]
        across = cells.across[chosen]
        self.diagonal_share = across / (1 / self.means + across * excess[chosen])  # for each unit of excess

        # At the highest frequencies a dispersive medium is thinner, and leaves less room below vacuum's gain.
        fast = cells.inverse_spans(media.averagers[field.half].fast).at(self.places)
        self.excess = np.minimum(excess[chosen], (1 - fast) / np.maximum(1 - fast * self.diagonal_share, _ROUNDING))
        lowest = self.places - strides[field.axis] * field.is_magnetic
        self.ends = np.array([lowest, lowest + strides[field.axis]])  # its sites

    def on_flat_faces(self, strides: np.ndarray) -> np.ndarray:
        """Whether the surface lies along the grid. A few rays may miss a slight tilt, but the volumes do not."""
        flat = self.normals.max(axis=1, initial=0) > 1 - _ROUNDING
        for axis, stride in enumerate(strides):
            changes = [abs(self.levels.at(self.places + step) / self.means - 1) for step in (-stride, stride)]
            flat &= (self.normals[:, axis] > _ROUNDING) | (np.minimum(*changes) < _ROUNDING)
        return flat


class SiteFinder:
    """Over ranges of unfolded indices. Results within `MARGIN` of their ends mean nothing."""

    def __init__(self, media: MediaPlan, half: Half, indices: Indices, measured: Measured) -> None:
        self._media = media
        self._half = half
        self._indices = indices
        self._axes = range(len(indices))
        order = media.axis_order
        self._shape = [len(indices[axis]) if axis in self._axes else 1 for axis in order]
        self._strides = np.array([self._shape[1] * self._shape[2], self._shape[2], 1])[np.argsort(order)][
            : len(indices)
        ]
        self._values = [
            _CutValues(media, Component.of(half, axis), indices, self._strides, measured) for axis in self._axes
        ]
        places = np.sort(np.concatenate([own.ends.ravel() for own in self._values]), kind="stable")
        self._places = places = places[changes(places)]
        self._ends = [np.searchsorted(places, own.ends) for own in self._values]  # as (2, value) numbers of sites
        self._cells = self._cells_at(places)

    def _cells_at(self, places: np.ndarray) -> np.ndarray:
        along = unravel(np.clip(places, 0, np.prod(self._shape) - 1), self._shape)
        cells = np.zeros((len(places), 3), np.int32)
        for axis in self._axes:
            cells[:, axis] = self._indices[axis][along[self._media.axis_order.index(axis)]]
        return cells

    def _widths(self, axis: int, shift: int) -> np.ndarray:
        """Of the cells that lie so many half cells along an axis from each site."""
        line, staggered = self._media.mesh.lines[axis], bool((self._half + shift) % 2)
        own = self._indices[axis]
        widths = line.width(line.fold(own + (self._half + shift) // 2, staggered)[0], staggered)
        return widths[self._cells[:, axis] - own[0]]

    @cached_property
    def _volumes(self) -> np.ndarray:
        """Of each site's values over its own, as (axis, side, site)."""
        volumes = np.ones((3, 2, len(self._places)))
        for axis in self._axes:
            volumes[axis] = [self._widths(axis, shift) / self._widths(axis, 0) for shift in (-1, 1)]
        return volumes

    def _by_site(self, values: list[np.ndarray]) -> np.ndarray:
        """From each axis's (value,) or (end, value), as (axis, side, site). It is zero where there is no cut value."""
        result = np.zeros((3, 2, len(self._places)))
        for axis, (own, (lower, upper)) in enumerate(zip(values, self._ends, strict=True)):
            result[axis, ABOVE, lower], result[axis, BELOW, upper] = np.broadcast_to(own, (2, len(lower)))
        return result

    @cached_property
    def _neighbours(self) -> list[np.ndarray]:
        """For each direction, the number of the site next to each. Where there is none, it is the count of sites."""
        count = len(self._places)
        found = []
        for stride in self._strides:
            above = np.searchsorted(self._places, self._places + stride)
            above[self._places.take(above, mode="clip") != self._places + stride] = count
            below = np.full(count + 1, count)
            below[above] = np.arange(count)
            found += [below[:-1], above]
        return found

    def _with_neighbours(self, values: np.ndarray) -> np.ndarray:
        """Each site's value, added to those of the sites next to it."""
        padded = np.append(values, -0.0)  # which changes no sum, not even the sign of a zero
        return sum((padded.take(numbers) for numbers in self._neighbours), values)

    def _signs(self) -> np.ndarray:
        """Of the products of the normal's components, as (3, 3, site). They are less than 1 where they are in doubt.

        Rays measure only the squares. The levels' gradient has the signs, though it reverses within a thin layer.
        """
        gradient = np.zeros((3, len(self._places)))
        for axis, (own, stride) in enumerate(zip(self._values, self._strides, strict=True)):
            above = self._places + stride * (self._half is Half.H)
            gradient[axis] = np.log(own.levels.at(above) / own.levels.at(above - stride))
        sizes = [np.sqrt(self._with_neighbours(along * along) + _ROUNDING) for along in gradient]
        signs = np.ones((3, 3, len(self._places)))
        for a, b in combinations(range(3), 2):
            correlation = self._with_neighbours(gradient[a] * gradient[b]) / (sizes[a] * sizes[b])
            signs[a, b] = signs[b, a] = np.clip(2 * correlation, -1, 1)
        return signs

    def _normals(self, excess: np.ndarray) -> np.ndarray:
        """As (3, site). Parts that are not coupled are zero."""
        by_axis = ([own.normals[:, axis] for own in self._values] for axis in range(3))
        squares = np.array([_over_values(excess * self._by_site(own)) for own in by_axis])
        sizes = np.sqrt(squares / np.maximum(squares.sum(axis=0), _ROUNDING))
        flat = _over_values(self._by_site([own.on_flat_faces(self._strides) for own in self._values]))
        coherence, directions = np.linalg.eigh((self._signs() * sizes[:, None] * sizes).transpose(2, 0, 1))
        is_clear = (coherence[:, -1] > _LEAST_COHERENCE) & (self._with_neighbours(flat) == 0)
        normals = np.ascontiguousarray(directions[:, :, -1].T) * is_clear
        normals *= np.sign(_SENSE @ normals)
        for axis, line in enumerate(self._media.mesh.lines):
            places = 2 * self._cells[:, axis] + self._half
            for component in self._axes:
                normals[component] *= ~barred(line, places, component == axis)
        return np.where(abs(normals) > _LEAST_COSINE, normals, 0)

    def _shares(self, loads: np.ndarray, squares: np.ndarray) -> list[np.ndarray]:
        """Each axis's (end, value). `loads` are (axis, site), as even shares would make them."""
        shares = []
        for axis, ends in enumerate(self._ends):
            others = list(other_axes(axis))
            rest = (squares * loads)[others].sum(axis=0) / np.maximum(squares[others].sum(axis=0), _ROUNDING)
            wishes = np.sqrt(rest / np.maximum(loads[axis], _ROUNDING) * (squares[axis] > 0))[ends]
            wishes *= wishes > _LEAST_SHARE * wishes.sum(axis=0)
            shares.append(wishes / np.maximum(wishes.sum(axis=0), _ROUNDING))
        return shares

    def find(self) -> tuple[Sites, list[Factors]]:
        """The factors are by axis."""
        if not len(self._places):
            return Sites(self._cells, np.zeros((0, 3, 2))), [Factors(self._cells, np.zeros(0))] * len(self._axes)
        is_crowded = crowded(self._media, self._half, self._indices, np.clip(self._places, 0, np.prod(self._shape) - 1))
        free = [own.excess * ~is_crowded[ends].any(axis=0) for own, ends in zip(self._values, self._ends, strict=True)]
        excess = self._by_site(free) * self._volumes
        means = self._by_site([own.means for own in self._values])
        normals = self._normals(excess)
        squares = normals**2

        shares = self._by_site(self._shares((excess * means).sum(axis=1), squares))
        loads = (shares * excess * means).sum(axis=1)
        mean_load = (squares * loads).sum(axis=0)
        scales = np.minimum(1, mean_load / np.maximum(loads, _ROUNDING))
        scales *= np.count_nonzero(squares * loads, axis=0) > 1  # or else there is nothing to couple
        along_normal = squares * (shares * excess).sum(axis=1)
        whole = np.maximum(along_normal.sum(axis=0), _ROUNDING)
        spreads = (normals * scales / np.sqrt(whole))[:, None] * shares * excess / self._volumes
        handed = (scales * (scales * along_normal).sum(axis=0) / whole)[:, None] * shares

        factors = []
        for axis, (own, (lower, upper)) in enumerate(zip(self._values, self._ends, strict=True)):
            lost = free[axis] * own.diagonal_share * (handed[axis, ABOVE, lower] + handed[axis, BELOW, upper])
            factors.append(Factors(self._cells_at(own.places[lost > 0]), 1 - lost[lost > 0]))
        kept = np.flatnonzero(spreads.any(axis=(0, 1)))
        return Sites(self._cells.take(kept, axis=0), spreads.take(kept, axis=2).transpose(2, 0, 1)), factors
