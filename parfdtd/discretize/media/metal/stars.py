"""Keeps cut cells within the grid's own time step, one node at a time.

A node's *star* is its half of each edge that ends there, and its share of each face around those. The stars' energies
add up to the grid's, so the grid is stable if each star is. In vacuum that is exactly the CFL limit.

A small face makes a star too quick, so its stiff edges are slowed. On its own that would thicken the conductor by a
fraction of a cell for the E normal to it, which is a first-order error. But that field is nearly static on the scale of
a cell, so it has no circulation around the small face, and is not what was too quick. So one extra unknown gives back
just what the slowing took from it: with g the true gains, g' the slowed ones and D that field, the gain becomes

    diag(g') + r r' / (r . D),    where r = (g - g') D.

This maps D to the true g D, and lies between the slowed gain and the true one.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import Kernel, inline, subroutine

NONE = -1
_ROUNDING = 1e-9  # by which a star may pass its limit
_HALVINGS = 16
_STATIC_SHARE = 0.9  # of the limit, which the restored field may take. The rest is for the slowed edges
_NEGLIGIBLE = 1e-3  # of the static field's energy in a star, below which it is not restored
_ODD = 0.7  # the static field along an axis sums to 0 at a plane of symmetry if it is even, and to root 2 if odd
_SQUARINGS = 6


class Graph(NamedTuple):
    """The pieces of edges, and the pieces of the faces that they are linked to."""

    nodes: np.ndarray  # (node, axis, [above, below], 2): the ranges of the pieces of its six edges
    axes: np.ndarray
    gains: np.ndarray  # of the stored value: the open length over the permittivity. Zero if it is closed
    volumes: np.ndarray
    lower_shares: np.ndarray  # how much of each belongs to the node at its lower end
    fluxes: np.ndarray  # the static D, or NaN to take the normal of the walls around the node
    faces: np.ndarray  # (edge, 4), or NONE
    weights: np.ndarray  # (edge, 4): of those links; see `network`
    claims: np.ndarray  # (edge, 4): the part of each face's mass that it brings to its nodes
    corner_shares: np.ndarray  # the part of each face's mass that each of its nodes has besides
    masses: np.ndarray  # of the faces: volume, open area and permeability
    normals: np.ndarray  # (face, 3, 3): the sum over its walls of the normal times itself


class Scratch(NamedTuple):
    edges: np.ndarray  # the node's pieces, those of the star in hand first
    shares: np.ndarray
    faces: np.ndarray
    masses: np.ndarray
    links: np.ndarray  # (edge, face): weights, times the root of the edge's gain over its volume
    stiffness: np.ndarray  # (edge, edge), over the limit
    factor: np.ndarray  # (edge, edge)
    static: np.ndarray  # the static field, times the root of each edge's gain and volume
    slowing: np.ndarray
    tensor: np.ndarray  # (3, 3)

    @classmethod
    def with_room(cls, count: int) -> "Scratch":
        edges, faces = np.zeros(count, np.int64), np.zeros(4 * count, np.int64)
        shares, static, slowing = np.zeros((3, count))
        stiffness, factor = np.zeros((2, count, count))
        links, tensor = np.zeros((count, 4 * count)), np.zeros((3, 3))
        return cls(edges, shares, faces, np.zeros(4 * count), links, stiffness, factor, static, slowing, tensor)


# An extra unknown that restores a star's static field. Its links' weights are for a gain equal to its volume.
RESTORER = np.dtype(
    [
        ("node", np.int32),
        ("serial", np.int32),  # among those of its node
        ("edge", np.int32),  # the one that it takes most from
        ("odd", np.int32),  # a bit for each axis along which its field runs through the node
    ],
    align=True,
)
RESTORED = np.dtype([("restorer", np.int32), ("edge", np.int32), ("weight", np.float64)], align=True)


class Outcome(NamedTuple):
    losses: np.ndarray  # (edge, [lower node, upper node]): the share of its gain that each has taken away
    restorers: np.ndarray
    restored: np.ndarray  # a restorer's curl is the sum of these edges' curls, each times its volume and this weight
    counts: np.ndarray  # of those two


@inline
def _next_star(graph: Graph, scratch: Scratch, first: int, count: int) -> tuple[int, int]:
    """Moves up the pieces that faces join to piece `first`, and lists those faces. Returns both ends."""
    last, faces = first + 1, 0
    n = first
    while n < last:
        edge = scratch.edges[n]
        for side in range(4):
            face = graph.faces[edge, side]
            slot = 0
            while slot < faces and scratch.faces[slot] != face:
                slot += 1
            if face == NONE:
                continue
            if slot == faces:
                scratch.faces[slot], scratch.masses[slot] = face, graph.masses[face] * graph.corner_shares[face]
                for m in range(count - first):
                    scratch.links[m, slot] = 0
                faces += 1
                for m in range(last, count):
                    other = scratch.edges[m]
                    if face in (
                        graph.faces[other, 0],
                        graph.faces[other, 1],
                        graph.faces[other, 2],
                        graph.faces[other, 3],
                    ):
                        scratch.edges[m], scratch.edges[last] = scratch.edges[last], other
                        scratch.shares[m], scratch.shares[last] = scratch.shares[last], scratch.shares[m]
                        last += 1
            share = abs(scratch.shares[n])
            scratch.masses[slot] += graph.masses[face] * graph.claims[edge, side] * share
            scratch.links[n - first, slot] += graph.weights[edge, side] * _root(graph, edge, share)
        n += 1
    return last, faces


@inline
def _root(graph: Graph, edge: int, share: float) -> float:
    return math.sqrt(graph.gains[edge] * share / graph.volumes[edge])


@subroutine
def _is_stable(scratch: Scratch, size: int, bound: float, restored: float) -> bool:
    """With each edge slowed until its own stiffness is within `bound`, and a share of the static field `restored`."""
    slowing, static, factor = scratch.slowing, scratch.static, scratch.factor
    total = 0.0
    for n in range(size):
        slowing[n] = min(1.0, bound / scratch.stiffness[n, n])
        total += (1 - slowing[n]) * static[n] ** 2 * (1 + restored * (1 - slowing[n]) / slowing[n])
    scale = restored / total if total > 0 else 0.0
    # Cholesky's factors of the inverse gain less the stiffness, both scaled by the root of the slowed gains.
    for n in range(size):
        for m in range(n + 1):
            both = math.sqrt(slowing[n] * slowing[m])
            taken = (1 - slowing[n]) * static[n] * (1 - slowing[m]) * static[m]
            entry = (n == m) * (1 + _ROUNDING) - scale * taken / both - scratch.stiffness[n, m] * both
            for k in range(m):
                entry -= factor[n, k] * factor[m, k]
            if n == m and not entry > 0:
                return False
            factor[n, m] = math.sqrt(entry) if n == m else entry / factor[m, m]
    return True


@inline
def _normal(graph: Graph, scratch: Scratch, faces: int) -> tuple[float, float, float, float]:
    """The direction that the walls' normals lie along most, and from 0 to 1 how well they agree."""
    mean = scratch.tensor
    for n in range(9):
        mean[n // 3, n % 3] = 0
        for slot in range(faces):
            mean[n // 3, n % 3] += graph.normals[scratch.faces[slot], n // 3, n % 3]
    trace = mean[0, 0] + mean[1, 1] + mean[2, 2]
    if trace == 0:
        return 0.0, 0.0, 0.0, 0.0
    xx, yy, zz, yz, zx, xy = mean[0, 0], mean[1, 1], mean[2, 2], mean[1, 2], mean[2, 0], mean[0, 1]
    for _ in range(_SQUARINGS):
        size = (xx + yy + zz) ** -2
        xx, yy, zz, yz, zx, xy = (
            size * (xx * xx + xy * xy + zx * zx),
            size * (xy * xy + yy * yy + yz * yz),
            size * (zx * zx + yz * yz + zz * zz),
            size * (xy * zx + yy * yz + yz * zz),
            size * (xx * zx + xy * yz + zx * zz),
            size * (xx * xy + xy * yy + zx * yz),
        )
    x, y, z = (xx, xy, zx) if xx >= max(yy, zz) else (xy, yy, yz) if yy >= zz else (zx, yz, zz)
    along = x * x * mean[0, 0] + y * y * mean[1, 1] + z * z * mean[2, 2]
    along += 2 * (y * z * mean[1, 2] + z * x * mean[2, 0] + x * y * mean[0, 1])
    return x, y, z, max(0.0, 2 * along / (trace * (x * x + y * y + z * z)) - 1)


@inline
def _static_field(graph: Graph, scratch: Scratch, first: int, size: int, faces: int) -> float:
    """Fills `scratch.static`, with a length of 1. Returns the share of it that may be restored."""
    x, y, z, restored = _normal(graph, scratch, faces)
    is_given = True
    for n in range(size):
        is_given &= not math.isnan(graph.fluxes[scratch.edges[first + n]])
    squares = 0.0
    for n in range(size):
        edge = scratch.edges[first + n]
        flux = graph.fluxes[edge] if is_given else (x, y, z)[graph.axes[edge]]
        scratch.static[n] = flux * graph.volumes[edge] * _root(graph, edge, abs(scratch.shares[first + n]))
        squares += scratch.static[n] ** 2
    stiffness = 0.0
    for n in range(size):
        scratch.static[n] /= math.sqrt(squares) or 1
        for m in range(n + 1):
            stiffness += (1 if m == n else 2) * scratch.stiffness[n, m] * scratch.static[n] * scratch.static[m]
    return min(1.0 if is_given else restored, _STATIC_SHARE / stiffness) if stiffness > 0 else 1.0 * (squares > 0)


@inline
def _restore(graph: Graph, scratch: Scratch, first: int, size: int, restored: float, outcome: Outcome) -> bool:
    """Writes the star's restorer, but for its node. Returns whether it needs one."""
    taken = most = 0.0
    restorer = outcome.restorers[outcome.counts[0]]
    for n in range(size):
        own = (1 - scratch.slowing[n]) * scratch.static[n] ** 2
        taken += own
        if own > most:
            most, restorer.edge = own, scratch.edges[first + n]
    if restored * taken < _NEGLIGIBLE:
        return False
    restorer.odd = 0
    for axis in range(3):
        through = 0.0
        for n in range(size):
            through += scratch.static[n] * (graph.axes[scratch.edges[first + n]] == axis)
        restorer.odd |= (abs(through) > _ODD) << axis
    for n in range(size):
        edge = scratch.edges[first + n]
        weight = (1 - scratch.slowing[n]) * scratch.static[n]
        if weight != 0:
            term = outcome.restored[outcome.counts[1]]
            term.restorer, term.edge = outcome.counts[0], edge
            term.weight = weight * _root(graph, edge, abs(scratch.shares[first + n])) * math.sqrt(restored / taken)
            outcome.counts[1] += 1
    return True


@inline
def _gather(graph: Graph, node: int, scratch: Scratch) -> int:
    """Lists a node's pieces, and returns their count. A share is negative if the node is at the piece's upper end."""
    count = 0
    for n in range(6):
        axis, is_upper = n // 2, n % 2
        for edge in range(graph.nodes[node, axis, is_upper, 0], graph.nodes[node, axis, is_upper, 1]):
            share = graph.lower_shares[edge] - is_upper
            if share != 0 and graph.gains[edge] > 0:
                scratch.edges[count], scratch.shares[count] = edge, share
                count += 1
    return count


def _stabilize(graph: Graph, limit: float, restores: bool, scratch: Scratch, outcome: Outcome) -> None:
    """`limit` is the greatest squared wavenumber that the time step allows. Each piece has room for two terms."""
    for node in range(len(graph.nodes)):
        count = _gather(graph, node, scratch)
        first = serial = 0
        while first < count:
            last, faces = _next_star(graph, scratch, first, count)
            size = last - first
            for n in range(size):
                scratch.static[n] = 0
                for m in range(n + 1):
                    entry = 0.0
                    for slot in range(faces):
                        entry += scratch.links[n, slot] * scratch.links[m, slot] / scratch.masses[slot]
                    scratch.stiffness[n, m] = entry / limit
            if not _is_stable(scratch, size, math.inf, 0.0):
                restored = _static_field(graph, scratch, first, size, faces) if restores else 0.0
                low, high = 0.0, 1.0
                for _ in range(_HALVINGS):
                    middle = (low + high) / 2
                    low, high = (middle, high) if _is_stable(scratch, size, middle, restored) else (low, middle)
                _is_stable(scratch, size, low, 0.0)
                for n in range(size):
                    share = scratch.shares[first + n]
                    outcome.losses[scratch.edges[first + n], 1 if share < 0 else 0] = abs(share) * (
                        1 - scratch.slowing[n]
                    )
                if _restore(graph, scratch, first, size, restored, outcome):
                    outcome.restorers[outcome.counts[0]].node = node
                    outcome.restorers[outcome.counts[0]].serial = serial
                    outcome.counts[0] += 1
                    serial += 1
            first = last


stabilize = Kernel(_stabilize)
