"""Where the open pieces of faces and edges meet the conductors, and how much of the surface each stands for."""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.media.metal.cut_grid import TURNS, CutGrid
from parfdtd.discretize.raster.metal.bodies import boxes_of, is_sampled
from parfdtd.discretize.raster.metal.pieces import NONE
from parfdtd.geometry.solids import Scene


class Contacts(NamedTuple):
    pieces: np.ndarray
    solids: np.ndarray
    weights: np.ndarray  # in 1/m. Times a depth or an elastance, it is a fraction of a whole face or edge
    points: np.ndarray  # (contact, axis), on the conductor
    normals: np.ndarray
    heights: np.ndarray  # of the whole face's or edge's centre, above the conductor

    def take(self, chosen: np.ndarray) -> "Contacts":
        return Contacts(*(column[chosen] for column in self))


def positions_in(grid: CutGrid, cells: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Of points so far along each side of some listed cells."""
    window = grid.window
    found = np.zeros((len(cells), 3))
    for axis, line in enumerate(grid.mesh.lines):
        lower, upper = line.cell(window.indices[axis], True)[:, window.listed.indices[cells, axis]]
        found[:, axis] = lower + shares[:, axis] * (upper - lower)
    return found


def _sides(grid: CutGrid, cells: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The length of one side of each."""
    ends = [positions_in(grid, cells, share * np.eye(3)[axes]) for share in (0, 1)]
    return np.asarray((ends[1] - ends[0]).sum(axis=1))


def edge_contacts(grid: CutGrid, is_chosen: np.ndarray) -> Contacts:
    """With the chosen solids. A uniform normal D then has the energy that it would have in the coat."""
    window = grid.window
    solids = np.append(window.solids, -1)[window.edges["bodies"]]
    pieces, ends = np.nonzero(is_chosen[solids] & (grid.sizes[Half.E] > 0)[:, None])
    cells, axes = window.edges["cell"][pieces], window.edges["axis"][pieces]
    normals = window.edges["normals"][pieces, ends]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)  # it is short on a crease
    along = abs(normals[np.arange(len(axes)), axes])
    weights = along / (normals**4).sum(axis=1).clip(1 / 3) / _sides(grid, cells, axes)
    shares = window.edges["span"][pieces, ends]
    points = positions_in(grid, cells, shares[:, None] * np.eye(3)[axes])
    heights = ((positions_in(grid, cells, np.eye(3)[axes] / 2) - points) * normals).sum(axis=1)
    return Contacts(pieces, solids[pieces, ends], weights, points, normals, heights).take(weights > 0)


def face_contacts(grid: CutGrid, scene: Scene, is_chosen: np.ndarray) -> Contacts:
    """With the chosen solids."""
    window = grid.window
    walls = window.walls[is_chosen[window.solids[window.walls["body"]]]]
    walls = walls[(grid.sizes[Half.H][walls["face"]] > 0) & (walls["density"] > 0)]
    faces = window.faces[walls["face"]]
    points = positions_in(grid, walls["cell"], walls["along"][:, None] * np.eye(3)[walls["axis"]])
    centres = positions_in(grid, faces["cell"], (1 - np.eye(3)[faces["axis"]]) / 2)
    heights = ((centres - points) * walls["normal"]).sum(axis=1)
    traced = Contacts(walls["face"], window.solids[walls["body"]], walls["density"], points, walls["normal"], heights)
    sampled = np.flatnonzero(is_sampled(scene) & is_chosen[:-1])
    if not len(sampled):
        return traced
    return Contacts(*map(np.concatenate, zip(traced, _sampled_contacts(grid, scene, sampled), strict=True)))


def _sampled_contacts(grid: CutGrid, scene: Scene, solids: np.ndarray) -> Contacts:
    """Voxels and textures give no walls. A chord is taken from what they close of a face's sides."""
    window = grid.window
    edges, count = window.edges, len(window.faces)
    closed = np.diff(edges["span"])[:, 0] - grid.sizes[Half.E]
    by_side = np.zeros((count + 1, 3, 2))  # (face, the axis across its side, end); the spare row stands for NONE
    for side, turn in enumerate(TURNS):
        np.add.at(by_side, (edges["faces"][:, side], (edges["axis"] + turn) % 3, np.full(len(edges), side % 2)), closed)
    by_side = by_side[:NONE]
    cells = window.faces["cell"]
    sides = np.column_stack([_sides(grid, cells, np.full(count, axis)) for axis in range(3)])
    inverse = np.divide(1, sides, out=np.zeros_like(sides), where=sides > 0)
    slopes = (by_side[..., 0] - by_side[..., 1]) * inverse
    is_whole = grid.sizes[Half.H] == window.faces["area"]
    weights = np.where(is_whole, (by_side.sum(axis=2) * inverse).sum(axis=1), np.linalg.norm(slopes, axis=1))
    pieces = np.flatnonzero((weights > 0) & (grid.sizes[Half.H] > 0))

    centres = positions_in(grid, cells[pieces], (1 - np.eye(3)[window.faces["axis"][pieces]]) / 2)
    owners = np.full(len(pieces), -1)
    for solid, (lower, upper) in zip(solids, boxes_of(scene)[solids], strict=True):
        owners[((centres >= lower - sides[pieces]) & (centres <= upper + sides[pieces])).all(axis=1)] = solid
    found = Contacts(pieces, owners, weights[pieces], centres, np.zeros_like(centres), np.zeros(len(pieces)))
    return found.take(owners >= 0)
