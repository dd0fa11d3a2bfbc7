"""A relief or a mixture that is oblique to the grid.

A mixture is taken at each cell's middle. A face's height is taken at 3 by 3 points over the cell, and is biquadratic
between.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.packing import packed
from parfdtd.geometry.freeform.base import NO_ROOM, Tracing, emit
from parfdtd.geometry.freeform.mixtures import Mottle
from parfdtd.geometry.freeform.relief import Relief, ReliefFace
from parfdtd.geometry.freeform.turned import Turned, Vector, cell_in_body, chord_along, ray_in_body
from parfdtd.geometry.quadrics import others

_STENCIL = np.indices((3, 3)).reshape(2, -1, 1) - 1  # in a cell's reaches, along the two axes of a face


class _Patches(NamedTuple):
    """Of the cells that are being traced."""

    box: np.ndarray  # the one solid of a `Turned`
    rotation: np.ndarray
    ends: np.ndarray  # (axis, 2, cell)
    parts: np.ndarray
    faces: np.ndarray  # (face, 2): its axis and its outward sign
    heights: np.ndarray  # (face, 9, cell), as positions along its axis


class ObliqueTextureView:
    def __init__(self, texture: Relief | Mottle, box: Turned, ends: Sequence[np.ndarray]) -> None:
        self._box = box
        self._ends = ends
        self._faces = texture.faces
        view = box.view(ends, 0)
        self.parts, self.cut = view.parts, view.cut
        cells = np.nonzero(self.parts >= 0)
        middles, reaches = self._in_body(cells)
        if isinstance(texture, Mottle):
            self.parts[cells] = texture.parts_at(middles)
        for face in self._faces:
            heights = face.outward * _heights(face, middles, reaches)
            level = face.outward * middles[face.axis]
            self.cut[cells] |= level + reaches[face.axis] > heights.min(axis=0)
            self.parts[cells] = np.where(level - reaches[face.axis] >= heights.max(axis=0), -1, self.parts[cells])

    def _in_body(self, cells: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """As `cell_in_body`, both as (axis, cell)."""
        middles, reaches = np.zeros((2, 3, len(cells[0])))
        for (low, high), index, row in zip(self._ends, cells, self._box.rotation, strict=True):
            half = (high - low) / 2
            middles += np.outer(row, (low + half)[index])
            reaches += np.outer(abs(row), half[index])
        return middles, reaches

    def trace(self, work: Tracing) -> int:
        cells = tuple(work.cells.T)
        middles, reaches = self._in_body(cells)
        faces = np.array([face[:2] for face in self._faces], np.int64).reshape(-1, 2)
        heights = np.array([_heights(face, middles, reaches) for face in self._faces]).reshape(-1, 9, len(work.cells))
        box = self._box
        return _tracer(_Patches(box.solids, box.rotation, packed(self._ends), self.parts[cells], faces, heights), work)


def _heights(face: ReliefFace, middles: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """As (9, cell). For a cell that it cannot reach, the face is flat."""
    near = np.flatnonzero(abs(middles[face.axis] - face.plane) <= face.reach + reaches[face.axis])
    points = np.repeat(middles[:, None, near], 9, axis=1)
    for axis, steps in zip(others(face.axis), _STENCIL, strict=True):
        points[axis] += steps * reaches[axis, near]
    heights = np.full((9, middles.shape[1]), face.plane)
    heights[:, near] += np.clip(face.height.at(points.reshape(3, -1)), -face.reach, face.reach).reshape(9, -1)
    return heights


@inline
def _lagrange(offset: float, reach: float) -> tuple[Vector, Vector]:
    """The weights of the samples at -reach, 0 and reach: for a parabola's value, and for its slope."""
    inverse = 1 / reach if reach > 0 else 0.0
    u = offset * inverse
    return (u * (u - 1) / 2, 1 - u * u, u * (u + 1) / 2), ((u - 0.5) * inverse, -2 * u * inverse, (u + 0.5) * inverse)


@inline
def _excess(
    patches: _Patches, face: int, cell: int, extent: tuple[Vector, Vector], line: tuple[Vector, Vector], distance: float
) -> tuple[float, float]:
    """How far a point on a line is outside a face, and the cosine between the line and the face's normal there."""
    middle, reach = extent
    point, direction = line
    a = patches.faces[face, 0]
    b, c = others(a)
    values_b, slopes_b = _lagrange(point[b] + distance * direction[b] - middle[b], reach[b])
    values_c, slopes_c = _lagrange(point[c] + distance * direction[c] - middle[c], reach[c])
    height = slope_b = slope_c = 0.0
    for m in range(3):
        for n in range(3):
            sample = patches.heights[face, 3 * m + n, cell]
            height += sample * values_b[m] * values_c[n]
            slope_b += sample * slopes_b[m] * values_c[n]
            slope_c += sample * values_b[m] * slopes_c[n]
    facing = direction[a] - slope_b * direction[b] - slope_c * direction[c]
    excess = patches.faces[face, 1] * (point[a] + distance * direction[a] - height)
    return excess, abs(facing) / math.sqrt(1 + slope_b**2 + slope_c**2)


def _trace(patches: _Patches, work: Tracing) -> int:
    """In each half of a cell a face is taken as flat along the ray, so that half has one chord at most."""
    cells, spans, ends = work.cells, work.spans, patches.ends
    used = work.used
    for n in range(len(cells)):
        extent = cell_in_body(patches.rotation, ends, cells[n, 0], cells[n, 1], cells[n, 2])
        for ray in range(spans[n, 0], spans[n, 1]):
            if used + 2 > len(work.chords):
                return NO_ROOM
            axis, point, direction = ray_in_body(patches.rotation, work, ray)
            line = point, direction
            whole = chord_along(patches.box, 0, point, direction)
            low, high = ends[axis, 0, cells[n, axis]], ends[axis, 1, cells[n, axis]]
            middle = (low + high) / 2
            for half in range(2):
                start, stop = (middle, high) if half else (low, middle)
                enters, leaves, entering, leaving = whole
                enters, leaves = (max(enters, middle), leaves) if half else (enters, min(leaves, middle))
                for face in range(len(patches.faces)):
                    before, _ = _excess(patches, face, n, extent, line, start)
                    after, _ = _excess(patches, face, n, extent, line, stop)
                    if before > 0 and after > 0:
                        enters = np.inf
                    elif before > 0 or after > 0:
                        root = start + (stop - start) * before / (before - after)
                        _, cosine = _excess(patches, face, n, extent, line, root)
                        if before > 0 and root >= enters:
                            enters, entering = root, cosine
                        elif after > 0 and root <= leaves:
                            leaves, leaving = root, cosine
                if enters < leaves:
                    used = emit(work, used, ray, axis, patches.parts[n], (enters, leaves, entering, leaving))
    return used


_tracer = Kernel(_trace)
