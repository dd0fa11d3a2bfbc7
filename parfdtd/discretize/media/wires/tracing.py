"""Where straight segments at any angle pass through a scene's conductors."""

import numpy as np

from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.discretize.raster.metal.bins import bin_cutters
from parfdtd.discretize.raster.metal.bodies import HAIR, gather, is_sampled
from parfdtd.discretize.raster.metal.cutters import OUTSIDE, load
from parfdtd.discretize.raster.metal.sampled import only_sampled
from parfdtd.discretize.raster.metal.segments import BENEATH, CUTTERS, WINDS, Cell, is_open, trace
from parfdtd.engine.jit import Kernel
from parfdtd.geometry.solids import CONDUCTOR, Scene

_MARGIN = 0.01  # cells around the segments
_SAMPLES = 4  # a cell, of a conductor that cannot be traced
_HALVINGS = 14


def _trace_all(cell: Cell, entries: np.ndarray, box: np.ndarray, rays: np.ndarray, spans: np.ndarray) -> None:
    """`rays` are (ray, [start, step], axis) within the box. It fills the (ray, n, 2) `spans` that are in metal."""
    start, stop = (box[0, 0], box[0, 1], box[0, 2]), (box[1, 0], box[1, 1], box[1, 2])
    count = 0
    for entry in entries:
        if load(cell.bodies, entry.body, entry.triangle, start, stop, cell.loaded, count) != OUTSIDE:
            cell.loaded.windings[count] = entry.winding
            count += 1
    cell.counts[CUTTERS] = count
    for n in range(len(rays)):
        origin, step = (rays[n, 0, 0], rays[n, 0, 1], rays[n, 0, 2]), (rays[n, 1, 0], rays[n, 1, 1], rays[n, 1, 2])
        for part in range(trace(cell, origin, step)):
            if not is_open(cell, part):
                spans[n, part, 0], spans[n, part, 1] = cell.marks[part], cell.marks[part + 1]


trace_all = Kernel(_trace_all)


def merged(spans: np.ndarray, slack: float = 0.0) -> np.ndarray:
    """The union of (n, 2) spans, in order. Gaps of no more than `slack` are closed."""
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reached = np.maximum.accumulate(spans[:, 1])
    firsts = np.flatnonzero(spans[:, 0] > np.append(-np.inf, reached[:-1] + slack))
    return np.column_stack([spans[firsts, 0], reached[np.append(firsts, len(spans))[1:] - 1]])


class Tracer:
    """For a scene with so many `dimensions`, whose finest cell is `cell` metres across."""

    def __init__(self, scene: Scene, dimensions: int, cell: float) -> None:
        self._scene, self._dimensions, self._cell = scene, dimensions, cell
        self._sampled = is_sampled(scene)

    def _box(self, points: np.ndarray) -> np.ndarray:
        margin = _MARGIN * self._cell * (np.arange(3) < self._dimensions)
        return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])

    def may_meet(self, points: np.ndarray) -> bool:
        """Whether a conductor may be in the box around (n, 3) points."""
        return CONDUCTOR in self._scene.filling[self._scene.near(*self._box(points)[:, : self._dimensions])]

    def spans(self, starts: np.ndarray, stops: np.ndarray) -> list[np.ndarray]:
        """The (n, 2) parts of each segment that are in metal, from 0 to 1. All should lie within a few cells."""
        starts, stops = np.broadcast_arrays(*(ends * (np.arange(3) < self._dimensions) for ends in (starts, stops)))
        box = self._box(np.vstack([starts, stops]))
        near = self._scene.near(*box[:, : self._dimensions])
        found = self._traced(near[~self._sampled[near]], box, starts, stops)
        if self._sampled[near].any():
            found = [np.vstack([own, self._by_samples(*ends)]) for own, *ends in zip(found, starts, stops, strict=True)]
        return [merged(own) for own in found]

    def _traced(self, chosen: np.ndarray, box: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> list[np.ndarray]:
        if CONDUCTOR not in self._scene.filling[chosen]:
            return [np.zeros((0, 2))] * len(starts)
        ends = list(box.T[:, :, None].copy())
        gathered = gather(self._scene, chosen, ends, self._cell, 0)
        bins = bin_cutters(gathered, ends, 0)
        cell = Cell.with_room(gathered.bodies, len(bins.entries))
        cell.counts[[BENEATH, WINDS]] = bins.fills.item(), True
        sides = np.where(box[1] > box[0], box[1] - box[0], 1)
        spans = np.zeros((len(starts), len(cell.marks), 2))
        trace_all(cell, bins.entries, box, np.stack([starts - box[0], stops - starts], axis=1) / sides, spans)
        return [own[own[:, 1] > own[:, 0]] for own in spans]

    def _by_samples(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        thick = only_sampled(self._scene, self._sampled)

        def holds(along: float) -> bool:
            point = (start + along * (stop - start))[: self._dimensions, None]
            return CONDUCTOR in materials_in(thick, point + HAIR * self._cell * np.array([-1, 1]))

        places = np.linspace(0, 1, 2 + int(_SAMPLES * np.linalg.norm(stop - start) / self._cell))
        inside = np.array([holds(along) for along in places])
        marks = [0.0] * bool(inside[0])
        for n in np.flatnonzero(np.diff(inside)):
            low, high = places[n : n + 2]
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (middle, high) if holds(middle) == inside[n] else (low, middle)
            marks.append((low + high) / 2)
        return np.reshape(marks + [1.0] * bool(inside[-1]), (-1, 2))
