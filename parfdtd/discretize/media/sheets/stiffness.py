"""The mass that each jump needs if the time step is to stay the grid's own.

Leapfrog is stable if the energy of the curl is at most (2 / c dt)² times that of the field. Both are sums over cells:
a cell takes a quarter of each edge and half of each face. On the plain grid each cell meets the bound by itself, with
room to spare in all but its quickest modes. Its jumps' masses are the least that fit in that room.

Beside a conductor the grid's own room may be in use, so only what slowing adds is counted there. A wide stencil becomes
Yee's at a film, and has a shorter step. Half of the room that this frees is left to the wide differences nearby.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.media.sheets.cut_faces import side_axes, side_offsets, side_senses
from parfdtd.discretize.media.sheets.films import Response
from parfdtd.discretize.media.sheets.jumps import Jumps
from parfdtd.discretize.media.sheets.lattice import Lattice
from parfdtd.stencils import difference_weights

_CELLS_AT_ONCE = 2**13
_SHARED_REACH = 2  # cells around a film, within which its jumps use the room
_LEAST_ROOM = 0.15
_RIDGE = 1e-9  # relative. It keeps the room invertible at a Courant number of 1


class Slowness(NamedTuple):
    """Of some values."""

    least: np.ndarray  # a lower bound on ε or μ at the highest frequencies
    slowing: np.ndarray  # the part that the jumps add to it


Lookup = Callable[[int, np.ndarray], Slowness]  # of a field, at the grid's indices


class _Template(NamedTuple):
    """A cell's distinct edges and faces."""

    edge_axes: np.ndarray
    edge_offsets: np.ndarray
    face_normals: np.ndarray
    face_offsets: np.ndarray
    incidence: np.ndarray  # (face, side, edge): the senses


@lru_cache(maxsize=2)
def _template(lattice: Lattice) -> _Template:
    steps = lattice.steps
    nodes = sorted({tuple(np.array(bits) @ steps) for bits in product((0, 1), repeat=3)})
    edges = [(axis, node) for axis in range(3) for node in nodes if not node[axis]]
    faces = [(normal, node) for normal in range(3) for node in nodes if sum(node) == node[normal]]
    incidence = np.zeros((len(faces), 4, len(edges)))
    for face, (normal, node) in enumerate(faces):
        sides = zip(side_axes(normal), side_offsets(lattice, normal), side_senses(lattice, normal), strict=True)
        for side, (axis, offset, sense) in enumerate(sides):
            incidence[face, side, edges.index((axis, tuple(offset + node)))] = sense
    edge_axes, edge_offsets = map(np.array, zip(*edges, strict=True))
    face_normals, face_offsets = map(np.array, zip(*faces, strict=True))
    return _Template(edge_axes, edge_offsets, face_normals, face_offsets, incidence)


def _shares(lattice: Lattice, cells: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The parts of the nodes' widths that lie in each cell, as (cell, node, axis)."""
    halved = np.where(lattice.steps.any(axis=0), 0.5, 1)
    if lattice.is_dual:
        return halved * lattice.widths(cells[:, None] + offsets)
    return halved * lattice.lengths(cells[:, None] + 0 * offsets)


class _Cells(NamedTuple):
    """One row for each cell and sheet."""

    nodes: np.ndarray
    weights: np.ndarray  # (n, face, side); zero where a face is not cut
    splits: np.ndarray  # (n, face, side): f (1 - f)
    mass: np.ndarray  # (n, face)
    surroundings: np.ndarray  # ε, for the differences on cut edges
    claims: np.ndarray  # one over its part of the room
    is_taken: np.ndarray  # whether the grid's own room is in use


def _added(lattice: Lattice, cells: _Cells, lookup: Lookup, limit: float) -> np.ndarray:
    """The masses to add, relative to the faces', as (cell, face)."""
    edge_axes, edge_offsets, face_normals, face_offsets, incidence = _template(lattice)
    nodes, lengths = cells.nodes, lattice.lengths(cells.nodes)
    along = edge_axes[:, None] == np.arange(3)
    edge_volumes = np.where(along, lengths[:, None], _shares(lattice, nodes, edge_offsets)).prod(axis=2)
    depths = _shares(lattice, nodes, face_offsets)[:, np.arange(len(face_normals)), face_normals]
    face_volumes = depths * lengths.prod(axis=1, keepdims=True) / lengths[:, face_normals]
    on_edges = [
        lookup(lattice.edge_field(axis), lattice.edge_cells(nodes + offset, axis))
        for axis, offset in zip(edge_axes, edge_offsets, strict=True)
    ]
    least, slowing = np.transpose(on_edges, (1, 2, 0))
    on_faces = np.transpose(
        [
            lookup(lattice.face_field(normal), lattice.face_cells(nodes + offset, normal)).least
            for normal, offset in zip(face_normals, face_offsets, strict=True)
        ]
    )

    # In these units each mean has unit mass, and the bound is 1.
    scale = depths[:, :, None] * lengths[:, None, edge_axes]
    scale /= np.sqrt(limit * face_volumes[:, :, None] * (least * edge_volumes)[:, None])
    curls = incidence.sum(axis=1) * scale / np.sqrt(on_faces)[:, :, None]
    identity = np.eye(len(edge_axes))
    room = np.where(
        cells.is_taken[:, None, None],
        identity * (slowing / (1 + slowing))[:, None],
        identity - curls.transpose(0, 2, 1) @ curls,
    )
    to_means, to_differences = (
        (values[..., None] * incidence).sum(axis=2) * scale for values in (cells.weights, np.sqrt(cells.splits))
    )
    needed = to_means @ np.linalg.solve(room + _RIDGE * identity, to_means.transpose(0, 2, 1))
    needed *= cells.claims[:, None, None]
    needed += to_differences @ to_differences.transpose(0, 2, 1) / cells.surroundings[:, None, None]
    lacking = needed - cells.mass[:, :, None] * np.eye(len(face_normals))

    # A diagonal that exceeds the positive part of what is lacking, and then the least multiple of it that will do.
    values, vectors = np.linalg.eigh(lacking)
    diagonal = abs((vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)).sum(axis=2)
    roots = np.sqrt(diagonal + _RIDGE)
    multiple = np.linalg.eigvalsh(lacking / (roots[:, :, None] * roots[:, None]))[:, -1:]
    return np.asarray(np.maximum(multiple, 0) * roots**2)


def with_rooms(responses: Sequence[Response]) -> list[Response]:
    """Where both lattices have jumps they divide the room. A mass errs as the square of its sheet's size, so the sum of
    the errors is least if the parts are as the sizes.
    """
    boxes = np.array([own.film.outline.box + _SHARED_REACH * own.film.widest * np.array([-1, 1]) for own in responses])
    halves = np.array([own.half for own in responses])
    shares = [
        ((boxes[..., 0] < box[:, 1]) & (boxes[..., 1] > box[:, 0])).all(axis=1)[halves != half].any()
        for box, half in zip(boxes, halves, strict=True)
    ]
    if not any(shares):
        return list(responses)
    electric, magnetic = (max(own.size for own in compress(responses, shares) if own.half is half) for half in Half)
    part = float(np.clip(electric / (electric + magnetic), _LEAST_ROOM, 1 - _LEAST_ROOM))
    return [
        replace(own, room=part if own.half is Half.E else 1 - part) if is_shared else own
        for own, is_shared in zip(responses, shares, strict=True)
    ]


def added_masses(lattice: Lattice, jumps: Sequence[Jumps], lookup: Lookup, step: float) -> list[np.ndarray]:
    """Relative to the faces' own. `step` is the distance that light travels in one."""
    template = _template(lattice)
    slots = [np.flatnonzero(template.face_normals == own.normal) for own in jumps]
    around = [own.faces.nodes[:, None] - template.face_offsets[slot] for own, slot in zip(jumps, slots, strict=True)]
    keys = [lattice.keys(nodes, own.serial) for own, nodes in zip(jumps, around, strict=True)]
    distinct = np.unique(np.concatenate([own.ravel() for own in keys]))
    count, faces = len(distinct), len(template.face_normals)
    cells = _Cells(
        np.zeros((count, 3), int),
        np.zeros((count, faces, 4)),
        np.zeros((count, faces, 4)),
        np.zeros((count, faces)),
        np.ones(count),
        np.ones(count),
        np.zeros(count, bool),
    )
    rows = [np.searchsorted(distinct, own) for own in keys]
    for own, slot, nodes, row in zip(jumps, slots, around, rows, strict=True):
        cells.nodes[row] = nodes
        cells.weights[row, slot] = own.weights[:, None]
        cells.splits[row, slot] = own.faces.splits[:, None]
        cells.mass[row, slot] = own.mass[:, None]
        cells.surroundings[row] = own.response.surroundings(lattice.half)
        cells.claims[row] = 1 / own.response.room
        cells.is_taken[row[own.near_metal]] = True
    _, cell, sheets = np.unique(lattice.keys(cells.nodes), return_inverse=True, return_counts=True)
    cells.claims[:] *= sheets[cell]

    limit = (2 / step) ** 2 / (lattice.mesh.headroom * sum(map(abs, difference_weights(lattice.mesh.reach))))
    chunks = (_Cells(*(own[n : n + _CELLS_AT_ONCE] for own in cells)) for n in range(0, count, _CELLS_AT_ONCE))
    added = np.concatenate([_added(lattice, chunk, lookup, limit) for chunk in chunks])
    result = []
    for own, slot, row in zip(jumps, slots, rows, strict=True):
        depths = _shares(lattice, cells.nodes[row.ravel()], np.zeros((1, 3), int))[:, 0, own.normal].reshape(row.shape)
        parts = np.ones(row.shape) if lattice.is_dual else depths
        result.append((added[row, slot] * parts).sum(axis=1) / parts.sum(axis=1))
    return result
