"""What conductors hide from a point, and which cells hold the foils that a `Raster` cannot see."""

import math
from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.raster.metal.bins import Bins, bin_cutters
from parfdtd.discretize.raster.metal.bodies import Gathered, gather, is_sampled, is_traceable
from parfdtd.discretize.raster.metal.first_hits import Hits, look
from parfdtd.discretize.raster.metal.segments import BENEATH, WINDS, Cell
from parfdtd.engine.packing import packed
from parfdtd.geometry.solids import CONDUCTOR, FREEFORM, SKIN, Scene


def _binned(scene: Scene, mesh: Mesh, chosen: np.ndarray, ends: Sequence[np.ndarray]) -> tuple[Gathered, Bins]:
    """Of the `chosen` solids, in the cells with these (2, n) `ends` along x, y and z."""
    column_axis = int(np.argmax([own.shape[1] for own in ends]))
    gathered = gather(scene, chosen, ends, min(line.finest for line in mesh.lines), column_axis)
    return gathered, bin_cutters(gathered, ends, column_axis)


class Sight:
    """Within a (2, 3) box, which has no depth along an axis that the model lacks. Voxels and textures hide nothing."""

    def __init__(self, scene: Scene, mesh: Mesh, box: np.ndarray) -> None:
        near = scene.near(*box[:, : mesh.dimensions])
        self._box = box
        self._ends = [np.array(ends)[:, None] for ends in box.T]
        self._gathered, self._bins = _binned(scene, mesh, near[~is_sampled(scene)[near]], self._ends)
        self._cell = Cell.with_room(self._gathered.bodies, len(self._bins.entries))
        self._cell.sides[:] = box[1] - box[0]
        self._cell.counts[BENEATH], self._cell.counts[WINDS] = self._bins.fills.item(), True
        self.solids = self._gathered.solids  # the scene's, for `Hits.bodies`

    def hits(self, starts: np.ndarray, stops: np.ndarray) -> Hits:
        """Of the lines between (line, 3) positions, which are broadcast together."""
        sides = np.where(self._cell.sides > 0, self._cell.sides, np.inf)
        starts, stops = np.broadcast_arrays(starts, stops)
        count = len(starts)
        hits = Hits(np.full(count, math.inf), np.zeros((count, 3)), np.full(count, -1), np.zeros(count, bool))
        lines = (np.ascontiguousarray(own / sides) for own in (starts - self._box[0], stops - starts))
        look(self._cell, self._bins, packed(self._ends), self._gathered.materials, *lines, hits)
        return hits


def foil_solids(scene: Scene) -> np.ndarray:
    """The conductors that may have no volume, or be too thin for a raster's rays."""
    is_free = (scene.solids[:, FREEFORM] >= 0) & is_traceable(scene)
    return np.flatnonzero((scene.filling[:-1] == CONDUCTOR) & (is_free | (scene.solids[:, SKIN] > 0)))


def holds_foil(scene: Scene, mesh: Mesh, ends: Sequence[np.ndarray]) -> np.ndarray:
    """Whether the cells that each box meets may hold a surface of the `foil_solids`, as (x, y, z).

    The boxes are all combinations of the (2, n) `ends` along the model's axes.
    """
    absent = 3 - mesh.dimensions
    chosen = np.intersect1d(foil_solids(scene), scene.near([own.min() for own in ends], [own.max() for own in ends]))
    if not len(chosen):
        return np.zeros([own.shape[1] for own in ends] + [1] * absent, bool)
    cells, ranges = [], []
    for line, (lower, upper) in zip(mesh.lines, ends, strict=True):
        nodes = line.position(np.arange(-2 * line.reach - 2, line.cells + 2 * line.reach + 3))
        nodes = nodes[
            max(np.searchsorted(nodes, lower.min(), "right") - 1, 0) : np.searchsorted(nodes, upper.max()) + 1
        ]
        cells.append(np.array([nodes[:-1], nodes[1:]]))
        ranges.append((np.searchsorted(nodes[1:], lower, "right"), np.searchsorted(nodes[:-1], upper)))
    _, bins = _binned(scene, mesh, chosen, cells + [np.zeros((2, 1))] * absent)
    found: np.ndarray = np.zeros(bins.fills.shape, bool)
    found.flat[bins.cells] = True
    for axis, (first, last) in enumerate(ranges):
        counts = np.insert(np.cumsum(found, axis, np.int32), 0, 0, axis)
        found = np.asarray(counts.take(last, axis) > counts.take(first, axis))
    return found
