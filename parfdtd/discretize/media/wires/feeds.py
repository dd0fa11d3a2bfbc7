"""Where ports and currents meet wires. A gap that one lies in is bridged with wire, and the bridge is then driven."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parfdtd.diagnostics import label
from parfdtd.discretize.media.wires.joints import Strand, nearest_image
from parfdtd.discretize.media.wires.metal import Metal
from parfdtd.discretize.media.wires.self_terms import Gap
from parfdtd.discretize.media.wires.stretches import Lattice, Stretches
from parfdtd.errors import InputError
from parfdtd.model import Current, Model, Port
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC
from parfdtd.schema.units import unit_vector

NO_OWNER = -1  # of a bridge between two conductors
_WIDEST_GAP = {Current: 2.0, Port: 4.0}  # in cells
_ASIDE = 0.1  # cells by which a feed may miss a wire's axis, if its radius is less
_LEAST_COSINE = math.cos(math.radians(30))  # between a feed and its wire
_SLIGHT = 1e-3  # of a gap
_BRIDGE_RADIUS = 0.15  # cells, between two conductors: nearly that of a grid line

Carried = Callable[[np.ndarray], np.ndarray]  # where (point, axis) positions go, with the conductors that are snapped


class Site(NamedTuple):
    """Where a source lies on a wire, or on a bridge."""

    middle: np.ndarray
    direction: np.ndarray  # along the wire, in the source's sense
    gap: float  # as it was drawn, or 0 on an unbroken wire
    cell: float  # the wire's length in one
    bridge: Strand | None = None


class Feed(NamedTuple):
    gap: Gap
    length: float  # over which a current's moment is spread
    # What the model has beyond the true wire, in series with a port and across it: in henries, and farads in vacuum.
    inductance: float
    capacitance: float
    spread: float  # in m²: by how much the variance of its stretches' length exceeds that of the gap


def _nearest_wire(strands: Sequence[Strand], point: np.ndarray, aside: float, periods: np.ndarray) -> tuple[int, float]:
    """The one that a point lies on, or -1; and the length along it."""
    found = -1, 0.0
    least = math.inf
    for number, strand in enumerate(strands):
        for image in np.unique(nearest_image(point, strand.points, periods), axis=0):
            arc, gap = strand.nearest(image)
            if strand.is_real and gap <= max(strand.radius, aside) and gap < least:
                found, least = (number, arc), gap
    return found


def _gap_site(
    strands: Sequence[Strand], site: Site, widest: float, metal: Metal, periods: np.ndarray, needs_wire: bool
) -> Site | None:
    """Between the nearest wire's end or conductor on either side."""
    tips = [(own, end) for own in strands for end in (0, -1)]
    offsets = nearest_image(np.reshape([own.points[end] for own, end in tips], (-1, 3)), site.middle, periods)
    offsets -= site.middle
    aside = np.linalg.norm(np.cross(offsets, site.direction), axis=1)
    in_line = aside <= np.maximum([own.radius for own, _ in tips], _ASIDE * site.cell)
    onward = np.reshape([own.points[1 + 3 * end] - own.points[end] for own, end in tips], (-1, 3)) @ site.direction
    ends, wires = [], []
    for sense in -1, 1:
        along = sense * offsets @ site.direction
        along[~in_line | (along < -SNAP * site.cell) | (sense * onward < -SNAP * site.cell)] = math.inf
        distance = metal.distance(site.middle, sense * site.direction, widest)
        if along.min(initial=math.inf) < min(distance - SNAP * site.cell, widest):
            ends.append(site.middle + offsets[along.argmin()])
            wires.append(tips[along.argmin()][0])
        elif distance <= widest:
            ends.append(site.middle + sense * distance * site.direction)
            wires.append(None)
        else:
            return None
    gap = float(np.linalg.norm(ends[1] - ends[0]))
    like = wires[0] or wires[1]
    if not SNAP * site.cell < gap <= widest * (1 + SNAP) or (needs_wire and not like):
        return None
    bridge = like or Strand(np.zeros(0), _BRIDGE_RADIUS * site.cell, PEC, NO_OWNER)
    bridge = replace(bridge, points=np.array(ends), grounded=(False, False))
    for wire in wires[::-1]:
        bridge = (bridge if wire else metal.grounded(bridge)).reversed()
    return Site(np.mean(ends, axis=0), (ends[1] - ends[0]) / gap, gap, site.cell, bridge)


def _site(source: Current | Port, strands: Sequence[Strand], lattice: Lattice, metal: Metal) -> Site | None:
    point = np.array([*source.position, lattice.periods[2] / 2][:3])
    direction = unit_vector(source.polarization)
    cell = 1 / float(np.linalg.norm(direction / lattice.spacings(lattice.nodes(point[None]))[0]))
    site = Site(point, direction, 0.0, cell)
    number, arc = _nearest_wire(strands, point, _ASIDE * cell, lattice.periods)
    if len(source.position) == 3 and (number < 0 or min(arc, strands[number].length - arc) <= SNAP * cell):
        widest = _WIDEST_GAP[type(source)] * cell
        if found := _gap_site(strands, site, widest, metal, lattice.periods, isinstance(source, Current)):
            return found
    if number < 0:
        return None
    strand = strands[number]
    chord = np.diff(strand.at(arc + _ASIDE * cell * np.array([-1, 1])), axis=0)[0]
    along = chord / np.linalg.norm(chord)
    if abs(along @ direction) < _LEAST_COSINE:
        return None
    return Site(strand.at(arc), along * np.sign(along @ direction), 0.0, cell)


def find_sites(
    model: Model, strands: Sequence[Strand], lattice: Lattice, metal: Metal, carried: Carried
) -> dict[int, Site]:
    """By the sources' places in the model. A current that is on no wire has none."""
    sites = {}
    for number, source in enumerate(model.sources):
        if isinstance(source, Port) or (strands and isinstance(source, Current)):
            site = _site(source, strands, lattice, metal)
            if not site and isinstance(source, Port):  # its gap may have moved to a grid line
                position = tuple(carried(np.array([source.position]))[0].tolist())
                site = _site(source.model_copy(update={"position": position}), strands, lattice, metal)
            if site:
                sites[number] = site
            elif isinstance(source, Port):
                raise InputError(
                    f"{model.place(label('sources', number, source.name))}: a port must lie on a wire and point along"
                    f" it, or point across a gap of at most {_WIDEST_GAP[Port]:g} cells between wires or conductors;"
                    " check its position and polarization, or draw a wire across a wider gap"
                )
    return sites


def _gap(numbers: np.ndarray, places: np.ndarray, width: float) -> Gap:
    """Of those stretches that lie in it, from the (n, 2) places of their ends in metres past its start."""
    within = np.clip(places, 0, width)
    used = abs(within[:, 1] - within[:, 0]) > _SLIGHT * width
    places, within = places[used], within[used]
    drops = within[:, 1] - within[:, 0]
    return Gap(numbers[used], drops / abs(drops).sum(), (within - places[:, :1]) / np.diff(places), places, width)


def gap_of(site: Site, stretches: Stretches, is_real: np.ndarray, is_current: bool) -> Gap | None:
    """A port's voltage falls evenly over the gap that was drawn, or else over a cell. A current takes its middle."""
    chain, arc = _nearest_wire(stretches.strands, site.middle, _ASIDE * site.cell, stretches.lattice.periods)
    numbers = np.flatnonzero((stretches.chains == chain) & is_real)
    if not len(numbers):
        return None
    strand, arcs = stretches.strands[chain], stretches.arcs[numbers]
    chord = np.diff(strand.at(arc + _ASIDE * site.cell * np.array([-1, 1])), axis=0)[0]
    turns = stretches.is_endless[chain] * np.round((arcs.mean(axis=1, keepdims=True) - arc) / strand.length)
    places = np.sign(chord @ site.direction) * (arcs - arc - turns * strand.length)
    half = SNAP * site.cell if is_current else (site.gap or site.cell) / 2
    start, stop = max(-half, places.min()), min(half, places.max())
    return _gap(numbers, places - start, stop - start) if stop > start else None


def with_image(gap: Gap, stretches: Stretches, is_real: np.ndarray) -> Gap:
    """Twice as wide, if just one of its ends lies on a conductor."""
    found: list[tuple[float, int, int]] = []
    for side in 0, gap.width:
        for knot in stretches.knots[gap.numbers][abs(gap.places - side) < _SLIGHT * gap.width]:
            found += [(side, n, end) for n, end in np.argwhere((stretches.knots == knot) & ~is_real[:, None])[:1]]
    if len(found) != 1:
        return gap
    side, image, end = found[0]
    numbers = np.flatnonzero((stretches.chains == stretches.chains[image]) & ~is_real)
    onward = (stretches.arcs[numbers] - stretches.arcs[image, end]) * (1 - 2 * end)
    places = np.vstack([gap.places, side + onward * (1 if side else -1)])
    return _gap(np.append(gap.numbers, numbers), places + gap.width - side, 2 * gap.width)


def spread_of(gap: Gap) -> float:
    """See `Feed.spread`."""
    squares = (gap.places.mean(axis=1) - gap.width / 2) ** 2 + np.diff(gap.places)[:, 0] ** 2 / 12
    return float(abs(gap.shares) @ squares - gap.width**2 / 12)
