"""The planes of E and H around each side of a flux monitor, and the weights of the flux that the grid conserves.

Cut the grid between a plane of tangential E and the next of H. The sum of E times H over the pairs that straddle the
cut, each with its weight in the differences, is conserved exactly. At order 2 there is one pair.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, handedness
from parfdtd.discretize.grid.bloch import bloch_factors
from parfdtd.discretize.media.high_order.closures import curl_couplings
from parfdtd.discretize.plan import Plan
from parfdtd.monitors.recorder import fields_of
from parfdtd.monitors.regions import lengths_within
from parfdtd.parallel.partition import Block
from parfdtd.stencils import difference_weights

CUTS = np.array([-0.75, -0.25, 0.25, 0.75])  # in cells from the node that is nearest to a side


class FluxSide(NamedTuple):
    normal: int
    position: float
    outward: int  # 1 if power counts toward the positive end of the normal, or else -1
    node: int  # the nearest


class FieldPlanes(NamedTuple):
    """One field on the planes around a side: E on 2M + 1 nodes, or H in the 2M cells between them, for reach M."""

    field: Component
    normal: int
    indices: list[np.ndarray]  # the distinct ones, along x, y and z
    places: np.ndarray  # where each plane, from the lowest, is among them
    signs: np.ndarray  # of the planes: some lie beyond a wall, or have the phase of another period
    home: int  # the index of the middle node. The blocks that hold it sum the side's power

    def needs(self, axis: int, start: int, stop: int) -> np.ndarray:
        """The indices that a block with these ends along an axis sums."""
        indices = self.indices[axis]
        at = np.full(len(indices), self.home) if axis == self.normal else indices
        return indices[(at >= start) & (at < stop)]


class FieldPair(NamedTuple):
    """A tangential E around a side, and the H with which it carries power."""

    side: FluxSide
    electric: FieldPlanes
    magnetic: FieldPlanes
    lengths: list[np.ndarray]  # of its cells, along the two axes in the side


def field_pairs(plan: Plan, bounds: np.ndarray, side: FluxSide) -> Iterator[FieldPair]:
    normal = side.normal
    line = plan.mesh.lines[normal]
    home = min(int(line.fold(np.array([side.node]), False)[0][0]), line.size - 1)

    def planes(field: Component, face: list[np.ndarray]) -> FieldPlanes:
        staggered = field.is_staggered(normal)
        around = side.node + np.arange(-line.reach, line.reach + (not staggered))
        stored, signs = line.fold(around, staggered)
        signs = signs * bloch_factors(plan.bloch, normal, around)
        distinct, places = np.unique(np.minimum(stored, line.size - 1), return_inverse=True)
        return FieldPlanes(field, normal, [*face[:normal], distinct, *face[normal:]], places, signs, home)

    for field in fields_of(plan):
        if field.is_electric and field.axis != normal:
            lengths = [np.ones(1)] * 3
            for axis, along in enumerate(plan.mesh.lines):
                lengths[axis] = lengths_within(along, bounds[axis], field.is_staggered(axis))
            del lengths[normal]
            face = [np.flatnonzero(along) for along in lengths]
            lengths = [along[along > 0] for along in lengths]
            yield FieldPair(side, planes(field, face), planes(field.partner(normal), face), lengths)


def _crossings(reach: int) -> np.ndarray:
    """As (cut, plane of E, plane of H): 1 if E is above the cut and H below, -1 if the other way round, or else 0."""
    of_e = np.arange(-reach, reach + 1)[:, None]
    of_h = np.arange(-reach, reach) + 0.5
    cuts = CUTS[:, None, None]
    return (of_e > cuts).astype(int) - (of_h > cuts)


class FluxTerm(NamedTuple):
    """The products of one plane of E with one of H."""

    of_e: int
    of_h: int
    cells: np.ndarray | slice  # among those that a rank sums
    weights: np.ndarray  # (cut, cell), or (cut, 1) if they are alike


def plain_terms(reach: int) -> Iterator[FluxTerm]:
    crossings = abs(_crossings(reach))
    for of_e, of_h in np.argwhere(crossings.any(axis=0)).tolist():
        apart = int(abs(of_e - of_h - 0.5))
        if apart < reach:
            yield FluxTerm(of_e, of_h, slice(None), crossings[:, of_e, of_h, None] * difference_weights(reach)[apart])


def _blocks_around(indices: Sequence[np.ndarray], normal: int) -> Iterator[Block]:
    """One for each span of the ascending indices along the normal, of which a periodic face may make two."""
    for span in np.split(indices[normal], np.flatnonzero(np.diff(indices[normal]) > 1) + 1):
        x, y, z = (span if axis == normal else along for axis, along in enumerate(indices))
        yield Block((int(x[0]), int(y[0]), int(z[0])), (int(x[-1]) + 1, int(y[-1]) + 1, int(z[-1]) + 1))


def closure_terms(plan: Plan, pair: FieldPair, summed: Sequence[np.ndarray]) -> Iterator[FluxTerm]:
    """What conductors and thin models add, as they do to the differences. `summed` are a rank's indices of H."""
    if not all(map(len, summed)):
        return
    normal = pair.side.normal
    line = plan.mesh.lines[normal]
    crossings = _crossings(line.reach)
    stored = pair.magnetic.indices[normal][pair.magnetic.places]
    mirrored = line.is_mirrored(pair.side.node + np.arange(-line.reach, line.reach))
    inverse = line.inverse_spacings(True)
    u, v = (axis for axis in range(3) if axis != normal)
    for block in _blocks_around(summed, normal):
        for coupling in curl_couplings(plan.media, block):
            if coupling.field != pair.magnetic.field or coupling.axis != normal:
                continue
            cells = coupling.cells + block.start
            is_summed = np.isin(cells[:, u], summed[u]) & np.isin(cells[:, v], summed[v])
            places = np.searchsorted(summed[u], cells[:, u]) * len(summed[v]) + np.searchsorted(summed[v], cells[:, v])
            changes = coupling.weights * handedness(pair.electric.field.axis, normal) / inverse[cells[:, normal]]
            for of_h, (index, is_image) in enumerate(zip(stored, mirrored, strict=True)):
                # In a wall's mirror a difference runs the other way.
                of_e = of_h + (1 - coupling.shifts if is_image else coupling.shifts)
                for own in np.flatnonzero(crossings[:, :, of_h].any(axis=0)).tolist():
                    chosen = is_summed & (cells[:, normal] == index) & (of_e == own)
                    if chosen.any():
                        weights = crossings[:, own, of_h, None] * changes[chosen] * (-1 if is_image else 1)
                        yield FluxTerm(own, of_h, places[chosen], weights)
