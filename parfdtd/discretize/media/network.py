"""Extra unknowns and symmetric links, in which split cells, wires and the like are written.

A link joins a value of E's kind to one of H's, with one weight w, which is an area:

    dE/dt += c gain w H / volume        dH/dt -= c gain w E / volume

Each value's gain is relative to vacuum's, and its volume is that of a Yee cell centred where its tag says that it lies.
So whatever the links, the energy sum(volume value**2 / gain) / 2 is conserved. Keeping within the time step is for the
part that makes them. The link of Yee's curl between E along a and the H along b that lies above it along c has
w = -handedness(a, b) volume / spacing.

A part describes the unfolded scene: its cells may lie beyond a face of the grid. It must give every extra in the block,
and every link with an end there. A value beyond a wall is left out, and one on a wall is zero if that is electric and
has half its volume if it is magnetic, as the fields do.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.engine.extras import HALF_BIT, NUMBER_BIT, Extras, Values, field_tag, half_of, is_extra
from parfdtd.engine.links import Links
from parfdtd.parallel.partition import Block

SERIAL_BITS = 12


class Part(IntEnum):
    """Who numbers an extra, so that no two share a tag."""

    CONDUCTORS = 1
    WIRES = 2
    SHEETS = 3
    TENSOR = 4
    WALLS = 5
    SLOTS = 6
    CRACKS = 9


def extra_tags(part: Part, half: Half, staggered: np.ndarray | int, serials: np.ndarray | int = 0) -> np.ndarray:
    """`staggered` has a bit for each of x, y and z along which it lies between nodes. `serials` number like ones."""
    return np.asarray(
        (part << SERIAL_BITS | np.asarray(serials, np.int32)) << NUMBER_BIT | half << HALF_BIT | staggered
    )


class Network(NamedTuple):
    """Cells are the grid's indices. The cell of a link's H is that of its E, or one less along any axes.

    A value's links from one source are added in the order given, which must not depend on the block.
    """

    extras: Extras  # with gains relative to vacuum's, divided by `Response.instant` as a cell's are
    electric: Values
    magnetic: Values
    weights: np.ndarray
    axes: np.ndarray  # along which each link is a part of a difference, so that a CPML stretches it; or -1


def volumes(mesh: Mesh, values: Values) -> np.ndarray:
    """Whole ones, even on a wall."""
    result = np.ones(len(values.tags))
    for axis, line in enumerate(mesh.lines):
        along = np.ascontiguousarray(values.cells[:, axis])
        index = np.arange(along.min(initial=0), along.max(initial=0) + 1)
        widths = np.array([line.metric(line.fold(index, staggered)[0], staggered) for staggered in (False, True)])
        result *= widths.T.take(2 * (along - along.dtype.type(index[0])) + (values.tags >> axis & 1))
    return result


def against_walls(mesh: Mesh, fields: Sequence[int], values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Whether each value exists, and a bit for each axis along which it lies on a magnetic wall."""
    is_stored = np.isin(np.arange(1 << NUMBER_BIT), [field_tag(field) for field in fields])
    exists = is_extra(values.tags) | is_stored[values.tags & len(is_stored) - 1]
    on_walls = np.zeros(len(exists), np.int8)
    for axis, line in enumerate(mesh.lines):
        along = values.cells[:, axis]
        if not line.periodic and len(along) and not 0 < along.min() <= along.max() < line.cells:
            place = 2 * along + (values.tags >> axis & 1)  # in half cells
            magnetic = np.isin(place, [2 * line.cells * end for end in range(2) if line.faces[end] == "pmc"])
            exists &= magnetic | ((place > 0) & (place < 2 * line.cells))
            on_walls |= magnetic.astype(np.int8) << axis
    return exists, on_walls


def exist(mesh: Mesh, extras: Values) -> np.ndarray:
    """Whether each is stepped: one on an electric wall is not."""
    return against_walls(mesh, (), extras)[0]


def _within(block: Block, values: Values, chosen: np.ndarray) -> Values:
    cells = values.cells.take(chosen, axis=0).astype(np.int32, copy=False)
    for axis in np.flatnonzero(block.start):
        cells[:, axis] -= block.start[axis]
    return Values(cells, values.tags.take(chosen))


def _links(network: Network, mesh: Mesh, fields: Sequence[int], block: Block) -> list[Links]:
    ends = network.electric, network.magnetic
    if (half_of(network.electric.tags) != Half.E).any() or (half_of(network.magnetic.tags) != Half.H).any():
        raise ValueError("a link must join a value of E's kind to one of H's")
    exists, on_walls = zip(*(against_walls(mesh, fields, end) for end in ends), strict=True)
    found = []
    for half, sign in zip(Half, (1, -1), strict=True):
        chosen = np.flatnonzero(exists[half] & exists[half.other] & block.holds(ends[half].cells))
        # A target on a magnetic wall also takes the image of a source that is off it.
        images = np.array([2 ** bits.bit_count() for bits in range(8)])[on_walls[half] & ~on_walls[half.other]]
        weights = sign * network.weights[chosen] * images[chosen] / volumes(mesh, ends[half]).take(chosen)
        targets, sources = (_within(block, ends[end], chosen) for end in (half, half.other))
        found.append(Links(targets, sources, weights, network.axes[chosen].astype(np.int8)))
    return found


def for_engine(
    networks: Sequence[Network], mesh: Mesh, fields: Sequence[int], block: Block, step: float
) -> tuple[Extras, Links]:
    """A block's share. `step` is the distance that light travels in one."""
    extras, links = [], [Links.none()]
    for network in networks:
        values, gains, law, laws = network.extras
        chosen = np.flatnonzero(block.holds(values.cells) & against_walls(mesh, fields, values)[0])
        extras.append(Extras(_within(block, values, chosen), gains[chosen] * step, law[chosen], laws))
        links += _links(network, mesh, fields, block)
    targets, sources, weights, axes = zip(*links, strict=True)
    return (
        Extras.joined(extras),
        Links(
            Values.joined(list(targets)), Values.joined(list(sources)), np.concatenate(weights), np.concatenate(axes)
        ),
    )
