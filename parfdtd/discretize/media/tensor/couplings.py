"""The interface tensor as gains and a network. Each site (see `sites.py`) is one lossless extra unknown.

A value's field is its own part, which the grid stores, plus its spreads times its two sites' unknowns. A site is
therefore linked to all that the curls of its values read, by their own links times the spreads. The own part keeps the
diagonal's law, times a positive factor, so the whole is passive whatever the loss and the poles.
"""

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from parfdtd.components import Component, Half, handedness, third_axis
from parfdtd.discretize.media.media_plan import Indices, Measured, MediaPlan
from parfdtd.discretize.media.network import Network, Part, extra_tags
from parfdtd.discretize.media.tensor.clearance import absorbing
from parfdtd.discretize.media.tensor.sites import ABOVE, BELOW, MARGIN, Factors, SiteFinder, Sites
from parfdtd.discretize.raster.measured import MeasuredCells
from parfdtd.engine.extras import Extras, Values, field_tag
from parfdtd.engine.links import UNSTRETCHED
from parfdtd.engine.piecewise import Piecewise
from parfdtd.geometry.solids import LOWER, UPPER

REACH = MARGIN + 3  # the cells around some indices in which the scene is looked at
_FEWEST_PLANES = 32  # that are taken together
_CELLS_AT_A_TIME = 2**21
_MANY_SITES = 2**13
_ALL_AXES = 0b111


def site_tag(half: Half) -> int:
    return int(extra_tags(Part.TENSOR, half, _ALL_AXES * half))


def value_cells(sites: np.ndarray, half: Half, axis: int, side: int) -> np.ndarray:
    """Of the value below or above each of some (site, 3) cells."""
    return sites + (side - 1 + half) * (np.arange(3, dtype=np.int32) == axis)


def shared_measures(media: MediaPlan) -> Measured:
    """For the fields that may be coupled. Their cut cells are met by overlapping slabs of sites, and by the gains."""
    shape = [media.mesh.shape[axis] for axis in media.axis_order]
    return {field: MeasuredCells(shape) for field in media.fields if len(media.contrasts[field.half].solids)}


class InterfaceTensor:
    """For ascending indices. It has the sites within one index of them, even beyond the grid's faces."""

    def __init__(self, media: MediaPlan, indices: Indices, measured: Measured | None = None) -> None:
        self._media = media
        self._ranges = [np.arange(along[0] - 1, along[-1] + 2) if len(along) else along for along in indices]
        self._found: dict[Half, tuple[Sites, list[Factors]]] = {}
        self._measured = measured

    def _slabs(self, half: Half) -> Iterator[list[np.ndarray]]:
        """The ranges in pieces, less what is far from all the solids whose surfaces may be coupled."""
        media = self._media
        solids = media.thin.scene.solids[media.contrasts[half].solids]
        if not len(solids):
            return
        ranges = []
        for axis, (line, along) in enumerate(zip(media.mesh.lines, self._ranges, strict=True)):
            index = line.fold(along, False)[0]
            is_near = line.position(index + 3) >= solids[:, LOWER + axis].min()
            is_near &= line.position(index - 3) <= solids[:, UPPER + axis].max()
            if not is_near.any():
                return
            ranges.append(np.arange(along[is_near][0], along[is_near][-1] + 1))
        across = media.axis_order[0]
        planes = len(ranges[across])
        count = min(planes // _FEWEST_PLANES, math.prod(map(len, ranges)) // _CELLS_AT_A_TIME)
        for part in np.array_split(ranges[across], max(1, count)):
            yield [part if axis == across else along for axis, along in enumerate(ranges)]

    def _find(self, half: Half) -> tuple[Sites, list[Factors]]:
        if half in self._found:
            return self._found[half]
        none = np.zeros((0, 3), np.int32)
        sites = [Sites(none, np.zeros((0, 3, 2)))]
        factors = [[Factors(none, np.zeros(0))] for _ in range(3)]
        measured = self._measured or shared_measures(self._media)
        for slab in self._slabs(half):
            wider = [np.arange(along[0] - MARGIN, along[-1] + MARGIN + 1) for along in slab]
            own_sites, own_factors = SiteFinder(self._media, half, wider, measured).find()
            kept = _within(own_sites.cells, slab)
            sites.append(Sites(own_sites.cells[kept], own_sites.spreads[kept]))
            for parts, own in zip(factors, own_factors, strict=False):
                kept = _within(own.cells, slab)
                parts.append(Factors(own.cells[kept], own.factors[kept]))
        self._found[half] = (
            Sites(*map(np.concatenate, zip(*sites, strict=True))),
            [Factors.joined(parts) for parts in factors],
        )
        return self._found[half]

    def sites(self, half: Half) -> Sites:
        return self._find(half)[0]

    def factors(self, field: Component, indices: Indices) -> Piecewise | float:
        """What multiplies the gains at some of its indices, in the plan's order of axes."""
        cells, factors = self._find(field.half)[1][field.axis]
        if not len(cells):
            return 1.0
        order = self._media.axis_order
        whole = [[*indices, np.zeros(1, int), np.zeros(1, int)][axis] for axis in order]
        shape = list(map(len, whole))
        kept = np.arange(*np.searchsorted(cells[:, order[0]], [whole[0][0], whole[0][-1] + 1]))  # the planes rise
        for axis, along in zip(order, whole, strict=True):
            kept = kept[np.isin(cells[kept, axis], along)]
        places = [np.searchsorted(along, cells[kept, axis]) for axis, along in zip(order, whole, strict=True)]
        result, spans = Piecewise.of(1.0, shape).isolating(np.ravel_multi_index(places, shape))
        result.values[spans] = factors[kept]
        return result

    def _lengths(self, indices: np.ndarray, axis: int, staggered: bool) -> np.ndarray | float:
        if axis >= self._media.mesh.dimensions:
            return 1.0
        line = self._media.mesh.lines[axis]
        index = np.arange(-2, line.cells + 3)
        return line.width(line.fold(index, staggered)[0], staggered).take(indices - index[0])

    def _links(self, half: Half) -> Iterator[tuple[np.ndarray, Component, np.ndarray, np.ndarray, np.ndarray]]:
        """As the sites' cells, the other field's component and cells, the weights, and the axes that stretch them."""
        cells, spreads = self.sites(half)
        if not len(cells):
            return
        lines = self._media.mesh.lines
        absorbs = np.zeros((3, len(cells)), bool)
        for axis, line in enumerate(lines):
            absorbs[axis] = absorbing(line, 2 * cells[:, axis] + half)
        breadths = [self._lengths(cells[:, axis], axis, half is Half.H) for axis in range(3)]

        def term(axis: int, side: int, across: int, toward: int) -> np.ndarray:
            """The weight with which one of a site's values reads the other field, across another axis."""
            length = self._lengths(cells[:, axis] + (side - 1 + half), axis, half is Half.E)
            area = length * breadths[third_axis(axis, across)]
            return (2 * toward - 1) * handedness(axis, across) * area * spreads[:, axis, side] * (across < len(lines))

        # A value of the other field is read by two of a site's values. At most one of those differences is stretched.
        for (one, two), (side_one, side_two) in product(combinations(range(3), 2), product((BELOW, ABOVE), repeat=2)):
            weights = term(one, side_one, two, side_two) + term(two, side_two, one, side_one)
            kept = np.flatnonzero(weights)
            own = cells.take(kept, axis=0)
            others = own.copy()
            for axis, side in (one, side_one), (two, side_two):
                others[:, axis] += (side - 1 + half) * (axis < len(lines))
            axes = np.select([absorbs[one, kept], absorbs[two, kept]], [one, two], UNSTRETCHED).astype(np.int8)
            yield own, Component.of(half.other, third_axis(one, two)), others, weights[kept], axes

    def _between_sites(
        self, nodes: np.ndarray, field: Component, faces: np.ndarray, weights: np.ndarray, axes: np.ndarray
    ) -> Iterator[tuple[Values, Values, np.ndarray, np.ndarray]]:
        """From links of E's sites to a component of H, those to the parts of it that H's own sites hold."""
        centres, spreads = self.sites(Half.H)
        for side in (BELOW, ABOVE) if len(centres) and len(nodes) else ():
            own = np.flatnonzero(spreads[:, field.axis, side])
            wanted, held = matches(faces, value_cells(centres[own], Half.H, field.axis, side))
            electric = _named(nodes[wanted], site_tag(Half.E))
            magnetic = _named(centres[own[held]], site_tag(Half.H))
            yield electric, magnetic, weights[wanted] * spreads[own[held], field.axis, side], axes[wanted]

    def network(self) -> list[Network]:
        """For a block whose indices it was given. The list is empty if it has no sites."""
        homes = Values.joined([_named(self.sites(half).cells, site_tag(half)) for half in Half])
        if not len(homes.tags):
            return []
        links = []
        for half in Half:
            for sites, field, cells, weights, axes in self._links(half):
                ends = _named(sites, site_tag(half)), _named(cells, field_tag(field))
                links.append((ends[half], ends[half.other], weights, axes))
                if half is Half.E:
                    links += self._between_sites(sites, field, cells, weights, axes)
        extras = Extras(homes, np.ones(len(homes.tags)), np.full(len(homes.tags), -1), np.zeros(0))
        # With many sites, each kind of link is quicker to work on as a network of its own.
        if len(homes.tags) < _MANY_SITES:
            electric, magnetic, *numbers = zip(*links, strict=True)
            ends = Values.joined(list(electric)), Values.joined(list(magnetic))
            return [Network(extras, *ends, *map(np.concatenate, numbers))]
        return [Network(Extras.none() if number else extras, *own) for number, own in enumerate(links)]


class TensorFactors:
    """For monitors, which ask for many boxes among some ascending indices. Each part of the grid is searched once."""

    def __init__(self, media: MediaPlan, indices: Indices) -> None:
        unbroken = [np.split(along, np.flatnonzero(np.diff(along) > 1) + 1) if len(along) else [] for along in indices]
        self._media = media
        self._parts = [(box, InterfaceTensor(media, box)) for box in product(*unbroken)]

    def at(self, field: Component, indices: Indices) -> Piecewise | float:
        """As `InterfaceTensor.factors`."""
        for box, tensor in self._parts:
            if all(own[0] <= along[0] and along[-1] <= own[-1] for own, along in zip(box, indices, strict=True)):
                return tensor.factors(field, indices)
        return InterfaceTensor(self._media, indices).factors(field, indices)


def _named(cells: np.ndarray, tag: int) -> Values:
    return Values(cells, np.full(len(cells), tag, np.int32))


def _within(cells: np.ndarray, ranges: Indices) -> np.ndarray:
    return np.all([(cells[:, a] >= along[0]) & (cells[:, a] <= along[-1]) for a, along in enumerate(ranges)], axis=0)


def matches(wanted: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the cells that are in both of two (n, 3) lists, each of distinct ones."""
    both = np.vstack([wanted, held, np.zeros(3, int)])
    both -= both.min(axis=0)
    keys = np.ravel_multi_index(tuple(both[:-1].T), tuple(both.max(axis=0) + 1))
    _, first, second = np.intersect1d(keys[: len(wanted)], keys[len(wanted) :], True, return_indices=True)
    return first, second
