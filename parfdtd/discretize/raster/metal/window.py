"""A box of cells among conductors, with the open pieces of its edges and faces. It is indexed (x, y, z)."""

from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.raster.metal.bins import Bins, bin_cutters
from parfdtd.discretize.raster.metal.bodies import HAIR, boxes_of, gather, is_sampled
from parfdtd.discretize.raster.metal.faces import find_faces
from parfdtd.discretize.raster.metal.pieces import (
    EDGE,
    FACE,
    NO_ROOM,
    NONE,
    WALL,
    Found,
    Listed,
    find_edges,
)
from parfdtd.discretize.raster.metal.sampled import only_sampled, open_fractions
from parfdtd.discretize.raster.metal.segments import Cell
from parfdtd.discretize.raster.metal.sweep import Rays, Rim
from parfdtd.engine.packing import packed
from parfdtd.geometry.solids import CONDUCTOR, Scene

# A wall nearer than this to a node, in cells, goes through it.
LEAST_OPEN = 1e-3
# The cells around those asked for, on which their pieces and the stability of those depend.
BELOW, ABOVE = 2, 3


def spread(chosen: np.ndarray, shift: int) -> np.ndarray:
    """With the cells that lie one index up (1) or down (-1) from those chosen, along any axes."""
    for axis in range(3):
        source = np.moveaxis(chosen, axis, 0)[::shift]
        chosen = chosen.copy()
        np.moveaxis(chosen, axis, 0)[::shift][1:] |= source[:-1]
    return chosen


def _solids_by_metal(
    scene: Scene, mesh: Mesh, ends: Sequence[np.ndarray], reach: float, sampled: np.ndarray
) -> np.ndarray:
    """The conductors that are traced, and the other solids that may be beside them or carve them."""
    near = scene.near([own.min() - reach for own in ends], [own.max() + reach for own in ends])
    near = near[~sampled[near]]
    for axis, line in enumerate(mesh.lines):  # no mirror images are needed, as the cells are mirrored
        lower, upper = boxes_of(scene)[near, :, axis].T
        is_beyond = (lower < upper) & ((upper <= line.nodes[0]) | (lower >= line.nodes[-1]))
        near = near[line.periodic | ~is_beyond]
    metal = boxes_of(scene)[near[scene.filling[near] == CONDUCTOR]]
    if not len(metal):
        return near[:0]
    return np.intersect1d(near, scene.near(metal[:, 0].min(axis=0) - reach, metal[:, 1].max(axis=0) + reach))


class Window:
    """The cells at ranges of `indices` along the model's axes, with a margin. They may lie beyond the grid's faces.

    `order` is the engine's. `also` holds the grid's (n, 3) indices of more cells to treat as cut.
    """

    origin: np.ndarray  # the grid's indices of its first cell
    closed: np.ndarray  # the cells that lie wholly in metal
    listed: Listed  # the cut cells and their neighbours
    is_active: np.ndarray  # for each listed cell: whether its first corner is a cut cell's
    edges: np.ndarray  # of `pieces.EDGE`, by cell, axis and place along that
    faces: np.ndarray  # of `pieces.FACE`, by cell and axis
    walls: np.ndarray  # of `pieces.WALL`. A face's piece has two for each stretch of its outline that is on metal
    first_edges: np.ndarray
    solids: np.ndarray  # the scene's, for the `bodies` in those
    materials: np.ndarray  # likewise; see `Gathered`
    lengths: np.ndarray  # of the edges' pieces. Zero for one that is too small to keep
    areas: np.ndarray  # of the faces' pieces, likewise

    def __init__(
        self,
        scene: Scene,
        mesh: Mesh,
        indices: Sequence[np.ndarray],
        order: Sequence[int],
        also: np.ndarray | None = None,
    ) -> None:
        self.mesh = mesh
        absent = 3 - mesh.dimensions
        self.indices = [np.arange(own[0] - BELOW, own[-1] + ABOVE + 1) for own in indices] + [np.zeros(1, int)] * absent
        self.origin = np.array([own[0] for own in self.indices])
        self.own = tuple(slice(BELOW, -ABOVE) if axis < mesh.dimensions else slice(0, 1) for axis in range(3))

        # Each cell is traced where it lies within the grid, backward if it is a mirror image.
        ends, distinct, places = ([np.zeros((2, 1))] * 3, [np.zeros((2, 1))] * 3, [np.zeros(1, np.int64)] * 3)
        for axis, line in enumerate(mesh.lines):
            folded, _ = line.fold(self.indices[axis], True)
            ends[axis] = np.where(
                line.is_mirrored(self.indices[axis]), line.cell(folded, True)[::-1], line.cell(folded, True)
            )
            cells, places[axis] = np.unique(folded, return_inverse=True)
            distinct[axis] = line.cell(cells, True)

        finest = min(line.finest for line in mesh.lines)
        widest = max(np.diff(line.nodes).max() for line in mesh.lines)
        sampled = is_sampled(scene)
        gathered = gather(
            scene,
            _solids_by_metal(scene, mesh, distinct[: mesh.dimensions], widest, sampled),
            distinct,
            finest,
            order[2],
        )
        self.solids, self.materials = gathered.solids, gathered.materials
        bins = bin_cutters(gathered, distinct, order[2])

        def unfolded(values: np.ndarray) -> np.ndarray:
            for axis, own in enumerate(places):
                if len(own) != values.shape[axis] or (np.diff(own) != 1).any():
                    values = values.take(own, axis)
            return values

        cut = np.zeros(bins.fills.shape, bool)
        cut.flat[bins.cells] = True
        cut = unfolded(cut)
        self.closed = unfolded(gathered.bodies.conducts[bins.fills]) & ~cut
        fractions = None
        if sampled.any():
            thick = only_sampled(scene, sampled)
            fractions = np.array([open_fractions(thick, mesh, field, self.indices, order) for field in Component])
            cut |= (fractions < 1).any(axis=0) & fractions.any(axis=0)
            self.closed |= ~fractions.any(axis=0)
        if also is not None:
            within = also - self.origin
            cut[tuple(within[((within >= 0) & (within < cut.shape)).all(axis=1)].T)] = True

        active = spread(cut, 1)
        self._list(spread(active, -1), ends, places, bins)
        self.is_active = active[tuple(self.listed.indices.T)]
        self._trace(Cell.with_room(gathered.bodies, int(np.diff(bins.starts).max(initial=0))), bins, HAIR * finest)
        self._measure(fractions)

    def _list(self, chosen: np.ndarray, ends: list[np.ndarray], places: list[np.ndarray], bins: Bins) -> None:
        flat = np.flatnonzero(chosen)
        numbers = np.full(chosen.shape, NONE, np.int32)
        numbers.flat[flat] = np.arange(len(flat))
        indices = np.unravel_index(flat, chosen.shape)
        binned = np.ravel_multi_index(
            [own[index] for own, index in zip(places, indices, strict=True)], bins.fills.shape
        )
        found = np.searchsorted(bins.cells, binned)
        found = np.where(np.append(bins.cells, NONE)[found] == binned, found, NONE)
        is_present = np.arange(3) < self.mesh.dimensions
        self.listed = Listed(
            np.column_stack(indices), numbers, packed(ends), is_present, found, bins.fills.ravel()[binned]
        )

    def _trace(self, cell: Cell, bins: Bins, hair: float) -> None:
        count = len(self.listed.indices)
        first_edges = np.zeros(3 * count + 1, np.int64)
        found = Found(
            np.empty(4 * count, EDGE), np.empty(0, FACE), np.empty(0, WALL), first_edges, np.zeros(2, np.int64)
        )
        while count and find_edges(cell, bins, self.listed, found) == NO_ROOM:
            found = found._replace(edges=np.empty(2 * len(found.edges), EDGE))
        most = 4 * int(np.diff(first_edges).max(initial=0))
        rim, rays = Rim.with_room(most), Rays.with_room(len(cell.chords), most)
        room = first_edges[-1] + count + most
        while count:
            found = found._replace(faces=np.empty(room, FACE), walls=np.empty(2 * room, WALL))
            if find_faces(cell, bins, self.listed, hair, rim, rays, found) != NO_ROOM:
                break
            room *= 2
        self.first_edges = first_edges
        self.edges = found.edges[: first_edges[-1]]
        self.faces, self.walls = found.faces[: found.counts[0]], found.walls[: found.counts[1]]

    def _measure(self, fractions: np.ndarray | None) -> None:
        """`fractions` (field, x, y, z) are open among the conductors that are sampled."""
        sizes = [self.edges["span"][:, 1] - self.edges["span"][:, 0], self.faces["area"].copy()]
        for half, pieces in zip(Half, (self.edges, self.faces), strict=True):
            if fractions is not None:
                sizes[half] *= fractions[3 * half + pieces["axis"], *self.listed.indices[pieces["cell"]].T]
            sizes[half][sizes[half] > 1 - LEAST_OPEN] = 1
        lengths, areas = sizes

        # A sliver of a face is closed, and so are the edges around it. The spare entry stands for NONE.
        around = self.edges["faces"]
        longest = np.zeros(len(areas) + 1)
        for side in range(4):
            np.maximum.at(longest, around[:, side], lengths)
        areas[(areas <= LEAST_OPEN * longest[:-1]) | (longest[:-1] < LEAST_OPEN)] = 0
        lengths[(lengths < LEAST_OPEN) | (np.append(areas, 1)[around] == 0).any(axis=1)] = 0
        self.lengths, self.areas = lengths, areas

    def cells_of(self, pieces: np.ndarray) -> np.ndarray:
        """The grid's (n, 3) indices of some `edges` or `faces`."""
        return self.listed.indices.take(pieces["cell"], axis=0) + self.origin
