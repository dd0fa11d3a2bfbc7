"""The values of E that make up the voltage along each stretch of wire, among conductors too.

In a cell that a conductor cuts, the charge that a stretch would leave on a corner in the metal, or behind a foil, is
left on the metal instead. Its current takes the open pieces on its own side, with the least change that puts every
other charge where it belongs. So a wire that ends on a conductor is joined to it, and nothing passes through a foil.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.metal.conformal import Conformal
from parfdtd.discretize.media.wires.circuit import Wires
from parfdtd.discretize.media.wires.cut_cells import WHOLE, CutCell, corners_under, cut_cell
from parfdtd.discretize.media.wires.stretches import CORNERS, EDGE_AXES, EDGE_STARTS, corner_shares
from parfdtd.engine.extras import Values, field_tag
from parfdtd.errors import InputError
from parfdtd.schema.units import pretty

_EDGE_TAGS = np.array([field_tag(Component.electric(axis)) for axis in EDGE_AXES.tolist()])
_BRICK = 8  # cells along each axis, whose conductors are traced together
_ROUNDING = 1e-9  # of a current


class Terms(NamedTuple):
    stretches: np.ndarray
    values: Values  # with cells that are not wrapped
    weights: np.ndarray  # in metres
    gains: np.ndarray  # that each has at most, relative to vacuum's


def _edge_lengths(wires: Wires, numbers: np.ndarray, edges: np.ndarray) -> np.ndarray:
    lattice = wires.stretches.lattice
    cells = lattice.wrapped(wires.stretches.cells[numbers])
    return np.choose(EDGE_AXES[edges], [line.metric(cells[:, axis], True) for axis, line in enumerate(lattice.lines)])


def _of_whole_edges(wires: Wires, numbers: np.ndarray, edges: np.ndarray, flows: np.ndarray) -> Terms:
    values = Values(wires.stretches.cells[numbers] + EDGE_STARTS[edges], _EDGE_TAGS[edges])
    return Terms(numbers, values, flows * _edge_lengths(wires, numbers, edges), np.ones(len(flows)))


def _seen(wires: Wires, number: int, end: int, cut: CutCell, corners: np.ndarray) -> np.ndarray:
    """Those of some corners of a stretch's cell that are open, and on the same side of any foil as one of its ends."""
    own = wires.stretches
    seen = corners & cut.is_open
    if cut.is_divided(corners):
        arc = own.arcs[number].mean() if own.grounded[own.knots[number, end]] else own.arcs[number, end]
        targets = own.lattice.points((own.cells[number] + CORNERS[seen]).astype(float))
        seen[seen] = [not len(spans) for spans in wires.metal.spans(own.strands[own.chains[number]].at(arc), targets)]
    return seen


def _flows(wires: Wires, number: int, cut: CutCell) -> np.ndarray:
    """Along each open piece."""
    own = wires.stretches
    places = own.ends[number] - own.cells[number]
    corners = corners_under((own.middles[number] - own.cells[number])[None])
    spanning = own.weights[number, cut.edges] * ~cut.incidence[:, cut.is_open].any(axis=1)
    if own.grounded[own.knots[number]].all() and spanning.any():  # it leaves no charge, and goes from metal to metal
        return np.asarray(spanning / abs(spanning).sum())
    charges = np.zeros(len(CORNERS))
    near = np.zeros(len(CORNERS), bool)
    for end, sign in enumerate((-1, 1)):
        is_grounded = own.grounded[own.knots[number, end]] and cut.meets_metal(corners)
        seen = _seen(wires, number, end, cut, corners if is_grounded else corners_under(places[[end]]))
        charges += sign * corner_shares(places[end]) * seen * (not is_grounded)
        near |= seen
    near |= corners & cut.is_open & (not cut.is_divided(corners))
    flows = own.weights[number, cut.edges] * cut.incidence[:, near].any(axis=1)
    if wires.mesh.dimensions == 3:
        incidence = (cut.incidence * cut.pieces_within(corners)[:, None])[:, cut.is_open].T
        flows += np.linalg.lstsq(incidence, charges[cut.is_open] - incidence @ flows, _ROUNDING)[0]
        if abs(charges[cut.is_open] - incidence @ flows).max(initial=0) > np.sqrt(_ROUNDING):
            strand = own.strands[own.chains[number]]
            place = ", ".join(pretty(along, "m") for along in strand.at(own.arcs[number, 0]))
            raise InputError(
                f"objects[{strand.owner}]: the cells cannot hold this wire among the metal at ({place}); refine them"
            )
    return np.where(abs(flows) > _ROUNDING, flows, 0)


def _among_conductors(wires: Wires, number: int, conformal: Conformal, cut: CutCell) -> Iterator[Terms]:
    own = wires.stretches
    flows = _flows(wires, number, cut)
    used = np.flatnonzero((flows != 0) & (cut.pieces == WHOLE))
    yield _of_whole_edges(wires, np.full(len(used), number), cut.edges[used], flows[used])

    used = np.flatnonzero((flows != 0) & (cut.pieces != WHOLE))
    pieces, numbers = cut.pieces[used], np.full(len(used), number)
    weights = flows[used] * _edge_lengths(wires, numbers, cut.edges[used])
    shift = own.cells[number] - own.lattice.wrapped(own.cells[number])
    cells, tags = conformal.grid.values[Half.E].take(pieces)
    yield Terms(numbers, Values(cells + shift, tags), weights, np.maximum(conformal.slowed.gains[pieces], 1))

    # What slowing has taken from a piece's voltage is held by restorers.
    restored, (names, scales) = conformal.slowed.restored, conformal.restorers
    rows, which = np.nonzero((restored["edge"][:, None] == pieces) & (scales[restored["restorer"], None] > 0))
    restorers = restored["restorer"][rows]
    cells, tags = names.take(restorers)
    shares = restored["weight"][rows] * scales[restorers]
    gains = conformal.restorer_gains[restorers]
    yield Terms(np.full(len(rows), number), Values(cells + shift, tags), weights[which] * shares, gains)


def terms_of(wires: Wires, conformal_at: Callable[[Sequence[np.ndarray]], Conformal | None]) -> Terms:
    """`conformal_at` is given ranges of indices."""
    own, count = wires.stretches, wires.mesh.dimensions
    homes = own.lattice.wrapped(own.cells)
    is_plain = wires.is_real.copy()
    found: list[Terms] = []
    for brick in np.unique(homes[wires.is_real] // _BRICK, axis=0):
        numbers = np.flatnonzero(wires.is_real & (homes // _BRICK == brick).all(axis=1))
        conformal = conformal_at([np.arange(along.min(), along.max() + 2) for along in homes[numbers].T[:count]])
        for number in numbers.tolist() if conformal else ():
            assert conformal
            cut = cut_cell(conformal.grid.window, homes[number])
            if (cut.pieces != WHOLE).any() or not cut.is_open.all():
                is_plain[number] = False
                found += _among_conductors(wires, number, conformal, cut)
    numbers, edges = np.nonzero(own.weights * is_plain[:, None])
    found.append(_of_whole_edges(wires, numbers, edges, own.weights[numbers, edges]))
    stretches, values, weights, gains = zip(*found, strict=True)
    return Terms(np.concatenate(stretches), Values.joined(list(values)), np.concatenate(weights), np.concatenate(gains))
