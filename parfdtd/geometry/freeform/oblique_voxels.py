"""Voxels that are oblique to the grid.

Rays step from side to side of the voxels, as in Amanatides and Woo, "A fast voxel traversal algorithm for ray tracing".
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.packing import packed
from parfdtd.geometry.freeform.base import NO_ROOM, Tracing, emit
from parfdtd.geometry.freeform.turned import Turned, Vector, cell_in_body, chord_along, ray_in_body

_SLACK = 1e-6  # voxels by which a cell may overlap the next one, and not hold it


class _Voxels(NamedTuple):
    parts: np.ndarray
    size: np.ndarray
    box: np.ndarray  # the one solid of a `Turned`
    rotation: np.ndarray
    ends: np.ndarray  # (axis, 2, cell)
    at: np.ndarray  # scratch: an index of `parts`


class ObliqueVoxelView:
    def __init__(self, parts: np.ndarray, size: np.ndarray, box: Turned, ends: Sequence[np.ndarray]) -> None:
        self._voxels = _Voxels(parts, size, box.solids, box.rotation, packed(ends), np.empty(3, np.int64))
        view = box.view(ends, 0)
        self.parts, self.cut = view.parts, view.cut
        _classifier(self._voxels, self.parts, self.cut)

    def trace(self, work: Tracing) -> int:
        return _tracer(self._voxels, work)


@inline
def _index(voxels: _Voxels, axis: int, position: float) -> int:
    return int(min(max(np.floor(position / voxels.size[axis]), 0), voxels.parts.shape[axis] - 1))


@inline
def _range(voxels: _Voxels, axis: int, middle: Vector, reach: Vector) -> tuple[int, int]:
    """Of the voxels that a cell may hold along an axis."""
    inner = max(0.0, reach[axis] - _SLACK * voxels.size[axis])
    return _index(voxels, axis, middle[axis] - inner), _index(voxels, axis, middle[axis] + inner) + 1


def _classify(voxels: _Voxels, parts: np.ndarray, cut: np.ndarray) -> None:
    """They come as those of the box."""
    for i in range(parts.shape[0]):
        for j in range(parts.shape[1]):
            for k in range(parts.shape[2]):
                if parts[i, j, k] < 0:
                    continue
                middle, reach = cell_in_body(voxels.rotation, voxels.ends, i, j, k)
                xs, ys, zs = (
                    _range(voxels, 0, middle, reach),
                    _range(voxels, 1, middle, reach),
                    _range(voxels, 2, middle, reach),
                )
                least = most = voxels.parts[xs[0], ys[0], zs[0]]
                for x in range(*xs):
                    for y in range(*ys):
                        for z in range(*zs):
                            least = min(least, voxels.parts[x, y, z])
                            most = max(most, voxels.parts[x, y, z])
                parts[i, j, k] = most
                cut[i, j, k] |= least != most


@inline
def _next_side(voxels: _Voxels, point: Vector, direction: Vector) -> tuple[float, int]:
    """How far along a line it leaves the voxel in hand for another, and across which axis."""
    nearest, across = math.inf, 0
    for axis in range(3):
        side = voxels.at[axis] + (direction[axis] > 0)
        if direction[axis] != 0 and 0 < side < voxels.parts.shape[axis]:
            distance = (side * voxels.size[axis] - point[axis]) / direction[axis]
            if distance < nearest:
                nearest, across = distance, axis
    return nearest, across


def _trace(voxels: _Voxels, work: Tracing) -> int:
    cells, spans, at = work.cells, work.spans, voxels.at
    slack = _SLACK * min(voxels.size[0], voxels.size[1], voxels.size[2])
    used = work.used
    for n in range(len(cells)):
        for ray in range(spans[n, 0], spans[n, 1]):
            axis, point, direction = ray_in_body(voxels.rotation, work, ray)
            enters, leaves, entering, leaving = chord_along(voxels.box, 0, point, direction)
            low, high = voxels.ends[axis, 0, cells[n, axis]], voxels.ends[axis, 1, cells[n, axis]]
            if enters > high or leaves < low:
                continue
            inset = min(slack, (high - low) / 2)
            first, last = max(low + inset, enters), min(high - inset, leaves)
            for own in range(3):
                at[own] = _index(voxels, own, point[own] + first * direction[own])
            part = voxels.parts[at[0], at[1], at[2]]
            is_last = False
            while not is_last:
                if used == len(work.chords):
                    return NO_ROOM
                distance, across = _next_side(voxels, point, direction)
                is_last = distance >= last
                if not is_last:
                    at[across] += 1 if direction[across] > 0 else -1
                following = voxels.parts[at[0], at[1], at[2]]
                if is_last or following != part:
                    stop, cosine = (leaves, leaving) if is_last else (distance, abs(direction[across]))
                    if part >= 0:
                        used = emit(work, used, ray, axis, part, (enters, stop, entering, cosine))
                    part, enters, entering = following, stop, cosine
    return used


_classifier = Kernel(_classify)
_tracer = Kernel(_trace)
