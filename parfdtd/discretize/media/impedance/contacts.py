"""Where the open pieces of faces and edges meet the conductors, and how much of the surface each stands for."""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.media.metal.cut_grid import TURNS, CutGrid
from parfdtd.discretize.raster.metal.bodies import boxes_of, is_sampled
from parfdtd.discretize.raster.metal.pieces import NONE
from parfdtd.discretize.raster.metal.window import LEAST_OPEN
from parfdtd.engine.piecewise import ranges
from parfdtd.geometry.solids import Scene

_OPPOSITE = np.array([1, 0, 3, 2])  # among the faces around an edge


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


def _beyond_slivers(grid: CutGrid, pieces: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The edges' pieces that stand for some with an end on metal, or NONE.

    One that is too short to keep has left its wall to the next along its line.
    """
    window = grid.window
    found = np.where(grid.sizes[Half.E][pieces] > 0, pieces, NONE)
    edges = window.edges[pieces]
    others = np.arange(len(pieces)), 1 - ends
    is_short = (np.diff(edges["span"])[:, 0] < LEAST_OPEN) & (edges["span"][others] == 1 - ends)
    short = np.flatnonzero(is_short & (edges["bodies"][others] == NONE))
    axes, ends = edges["axis"][short], ends[short]
    indices = window.listed.indices[edges["cell"][short]] + (1 - 2 * ends)[:, None] * np.eye(3, dtype=int)[axes]
    clipped = np.clip(indices, 0, np.array(window.listed.numbers.shape) - 1)
    cells = window.listed.numbers[tuple(clipped.T)]
    first, last = window.first_edges[3 * cells + axes], window.first_edges[3 * cells + axes + 1]
    exists = (indices == clipped).all(axis=1) & (cells != NONE) & (last > first)
    found[short[exists]] = np.where(ends, last - 1, first)[exists]
    return np.where(np.append(grid.sizes[Half.E], 0)[found] > 0, found, NONE)


def _kept_walls(grid: CutGrid, walls: np.ndarray) -> np.ndarray:
    """Those of a face that is too thin to keep go to the faces beside it, by the lengths of the edges between."""
    window, is_open = grid.window, np.append(grid.sizes[Half.H] > 0, False)
    around = window.edges["faces"]
    edges, sides = np.nonzero(np.isin(around, walls["face"][~is_open[walls["face"]]]) & is_open[around[:, _OPPOSITE]])
    order = np.argsort(around[edges, sides], kind="stable")
    edges, sides = edges[order], sides[order]
    slivers, lengths = around[edges, sides], np.diff(window.edges["span"][edges])[:, 0]
    first = np.searchsorted(slivers, walls["face"])
    counts = np.searchsorted(slivers, walls["face"], "right") - first
    moved, rows = np.repeat(walls, counts), ranges(first, counts)
    moved["face"] = around[edges, _OPPOSITE[sides]][rows]
    moved["density"] *= lengths[rows] / np.maximum(np.bincount(slivers, lengths)[slivers[rows]], LEAST_OPEN)
    walls = np.append(walls[is_open[walls["face"]]], moved)
    return walls[walls["density"] > 0]


def edge_contacts(grid: CutGrid, is_chosen: np.ndarray) -> Contacts:
    """With the chosen solids. A uniform normal D then has the energy that it would have in the coat."""
    window = grid.window
    solids = np.append(window.solids, -1)[window.edges["bodies"]]
    pieces, ends = np.nonzero(is_chosen[solids])
    kept = _beyond_slivers(grid, pieces, ends)
    cells, axes = window.edges["cell"][pieces], window.edges["axis"][pieces]
    normals = window.edges["normals"][pieces, ends]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)  # it is short on a crease
    along = abs(normals[np.arange(len(axes)), axes])
    weights = along / (normals**4).sum(axis=1).clip(1 / 3) / _sides(grid, cells, axes)
    shares = window.edges["span"][pieces, ends]
    points = positions_in(grid, cells, shares[:, None] * np.eye(3)[axes])
    heights = ((centres_of(grid, Half.E, kept) - points) * normals).sum(axis=1)
    return Contacts(kept, solids[pieces, ends], weights, points, normals, heights).take((weights > 0) & (kept != NONE))


def centres_of(grid: CutGrid, half: Half, pieces: np.ndarray) -> np.ndarray:
    """Of the whole edges or faces, which is where the D or H of their pieces holds."""
    found = grid.pieces[half][pieces]
    along = np.eye(3)[found["axis"]]
    return positions_in(grid, found["cell"], (along if half is Half.E else 1 - along) / 2)


def face_contacts(grid: CutGrid, scene: Scene, is_chosen: np.ndarray) -> Contacts:
    """With the chosen solids."""
    window = grid.window
    walls = _kept_walls(grid, window.walls[is_chosen[window.solids[window.walls["body"]]]])
    points = positions_in(grid, walls["cell"], walls["along"][:, None] * np.eye(3)[walls["axis"]])
    heights = ((centres_of(grid, Half.H, walls["face"]) - points) * walls["normal"]).sum(axis=1)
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

    centres = centres_of(grid, Half.H, pieces)
    owners = np.full(len(pieces), -1)
    for solid, (lower, upper) in zip(solids, boxes_of(scene)[solids], strict=True):
        owners[((centres >= lower - sides[pieces]) & (centres <= upper + sides[pieces])).all(axis=1)] = solid
    found = Contacts(pieces, owners, weights[pieces], centres, np.zeros_like(centres), np.zeros(len(pieces)))
    return found.take(owners >= 0)
