"""The links and curl couplings of the layers that cross a Huygens box's sides.

They are terms of the curl like any other, so they add to the box's currents (see `huygens.py`).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.network import against_walls
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.discretize.sources.layered.column import Column, Name, Term, is_staggered
from parfdtd.engine.extras import Values


class Crossings(NamedTuple):
    """Each target's curl gains a weight times its source. All cells are stored ones."""

    targets: Values
    sources: Values
    weights: np.ndarray

    def take(self, chosen: np.ndarray) -> "Crossings":
        return Crossings(self.targets.take(chosen), self.sources.take(chosen), self.weights[chosen])


class _Pairs(NamedTuple):
    """A term's targets and sources along one axis."""

    indices: np.ndarray  # (2, n)
    inside: np.ndarray  # (2, n)
    factors: np.ndarray  # of the weight


def _pairs(column: Column, zone: Zone, term: Term, axis: int) -> _Pairs:
    if axis >= column.mesh.dimensions:
        return _Pairs(np.zeros((2, 1), int), np.ones((2, 1), bool), np.ones(1))
    line = column.mesh.lines[axis]
    staggered = [bool(is_staggered(tag, axis)) for tag in (term.target.tag, term.source_tag)]
    sides = np.array([zone.lower[axis], zone.upper[axis]]) + line.pads[0]
    if axis == column.normal:
        targets = np.array([term.target.place])
    else:
        first, last = np.clip(sides + (line.reach + 1) * np.array([-1, 1]), 0, line.size - 1).astype(int)
        targets = np.arange(first, last + 1)
    sources, factors = line.fold(targets + term.shift[axis], staggered[1])
    if axis != column.normal and term.half_cells(axis):  # a part of a difference
        factors = factors * (column.spacing(term.target.tag, axis) / line.metric(targets, staggered[0]))
    indices = np.array([targets, sources])
    positions = indices + np.array(staggered)[:, None] / 2
    return _Pairs(indices, (positions >= sides[0]) & (positions <= sides[1]), factors)


def _of_term(column: Column, zone: Zone, term: Term) -> Iterator[Crossings]:
    pairs = [_pairs(column, zone, term, axis) for axis in range(3)]
    if Name(term.source_tag, int(pairs[column.normal].indices[1, 0])) not in column.updates:
        return
    if all((own.inside[0] == own.inside[1]).all() for own in pairs):
        return
    x, y, z = (own.inside for own in pairs)
    inside = x[:, :, None, None] & y[:, None, :, None] & z[:, None, None, :]
    places = np.nonzero(inside[0] != inside[1])
    weights = term.weight * np.where(inside[0][places], 1, -1)
    for own, at in zip(pairs, places, strict=True):
        weights = weights * own.factors[at]
    targets, sources = (
        Values(
            np.stack([own.indices[end, at] for own, at in zip(pairs, places, strict=True)], axis=1).astype(np.int32),
            np.full(len(weights), tag, np.int32),
        )
        for end, tag in enumerate((term.target.tag, term.source_tag))
    )
    yield Crossings(targets, sources, weights)


def crossings_of(column: Column, zone: Zone) -> Crossings:
    found = [own for term in column.terms for own in _of_term(column, zone, term)]
    targets = Values.joined([own.targets for own in found])
    sources = Values.joined([own.sources for own in found])
    weights = np.concatenate([np.zeros(0), *(own.weights for own in found)])
    exists = against_walls(column.mesh, column.fields, targets)[0]
    return Crossings(targets, sources, weights).take(np.flatnonzero(exists & (weights != 0)))
