"""What lies within faces that are rough or wavy.

In each cell, a face's height is taken at the cell's sides and middle, and is bilinear between.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.packing import packed
from parfdtd.geometry.freeform.base import AXIS, NO_ROOM, ONE, TWO, Freeform, Tracing, along, emit, own
from parfdtd.geometry.freeform.noise import Noise


class RandomHeight(NamedTuple):
    """It is called as `Noise` is."""

    noise: Noise
    rms: float

    def __call__(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        return self.rms * self.noise(positions)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.rms * self.noise.at(points)


class SineHeight(NamedTuple):
    """It is called as `Noise` is."""

    amplitude: float
    wavelength: float
    axis: int

    def __call__(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        return along(self.at(positions), self.axis)

    def at(self, points: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        return self.amplitude * np.sin(2 * np.pi / self.wavelength * points[self.axis])


class ReliefFace(NamedTuple):
    axis: int
    outward: int
    plane: float
    reach: float  # the greatest height
    height: RandomHeight | SineHeight  # along the axis


class Relief(Freeform):
    endless = True

    def __init__(self, faces: Sequence[ReliefFace]) -> None:
        self.faces = faces

    def view(self, ends: Sequence[np.ndarray], column_axis: int) -> "_ReliefView":
        return _ReliefView(self.faces, ends)


class _SampledFaces(NamedTuple):
    faces: np.ndarray  # (face, 4): its axis, its outward sign, the start of its heights, and the length of their rows
    heights: np.ndarray
    ends: np.ndarray  # (axis, 2, cell)
    places: np.ndarray  # (axis, 3, cell): among the samples, of each cell's low side, middle and high side
    point: np.ndarray  # scratch: the point in hand
    cell: np.ndarray  # and its cell


class _ReliefView:
    def __init__(self, faces: Sequence[ReliefFace], ends: Sequence[np.ndarray]) -> None:
        shape = [end.shape[1] for end in ends]
        samples = [np.unique([low, (low + high) / 2, high], return_inverse=True) for low, high in ends]
        places = [which.reshape(3, -1) for _, which in samples]
        outside, inside = np.zeros(shape, bool), np.ones(shape, bool)
        tables = [np.zeros(0)]
        rows = []
        for axis, outward, plane, reach, height in faces:
            near, far = np.sort(outward * ends[axis], axis=0)
            if far.max() < outward * plane - reach:
                continue
            extent = [1 if a == axis else len(values) for a, (values, _) in enumerate(samples)]
            table = np.broadcast_to(plane + np.clip(height([values for values, _ in samples]), -reach, reach), extent)
            least = most = outward * table
            for other in {0, 1, 2} - {axis}:
                least = np.min([least.take(place, other) for place in places[other]], axis=0)
                most = np.max([most.take(place, other) for place in places[other]], axis=0)
            outside |= along(near, axis) >= most
            inside &= along(far, axis) <= least
            rows.append([axis, outward, sum(map(len, tables)), extent[(axis + 2) % 3]])
            tables.append(table.transpose(np.roll(range(3), -axis)).ravel())
        self.parts = -outside.astype(np.int8)
        self.cut = ~outside & ~inside
        self._sampled = _SampledFaces(
            faces=np.array(rows, np.int64).reshape(-1, 4),
            heights=np.concatenate(tables),
            ends=packed(ends),
            places=packed(places),
            point=np.empty(3),
            cell=np.empty(3, np.int64),
        )

    def trace(self, work: Tracing) -> int:
        return _tracer(self._sampled, work)


@inline
def _patch(
    ends: np.ndarray, places: np.ndarray, axis: int, cell: int, position: float, half: int
) -> tuple[int, int, float, float]:
    """The two samples around a position, how far it is from one to the other, and one over their distance.

    `half` picks the half of the cell, or is -1 for the one that holds the position.
    """
    low, high = ends[axis, 0, cell], ends[axis, 1, cell]
    inverse = 2 / (high - low) if high > low else 0.0
    part = (position - low) * inverse
    half = int(part >= 1) if half < 0 else half
    return places[axis, half, cell], places[axis, half + 1, cell], part - half, inverse


@inline
def _excess(sampled: _SampledFaces, face: int, axis: int, half: int) -> tuple[float, float]:
    """How far the point is outside a face, and the cosine between the face's normal there and an axis."""
    faces, heights, ends, places, point, cell = sampled
    a, outward, first, width = faces[face, 0], faces[face, 1], faces[face, 2], faces[face, 3]
    b, c = (a + 1) % 3, (a + 2) % 3
    b0, b1, u, per_b = _patch(ends, places, b, cell[b], point[b], half if b == axis else -1)
    c0, c1, v, per_c = _patch(ends, places, c, cell[c], point[c], half if c == axis else -1)
    h00, h01 = heights[first + b0 * width + c0], heights[first + b0 * width + c1]
    h10, h11 = heights[first + b1 * width + c0], heights[first + b1 * width + c1]
    low, high = h00 + v * (h01 - h00), h10 + v * (h11 - h10)
    slope_b, slope_c = (high - low) * per_b, ((1 - u) * (h01 - h00) + u * (h11 - h10)) * per_c
    facing = 1.0 if axis == a else abs(slope_b) if axis == b else abs(slope_c)
    return outward * (point[a] - low - u * (high - low)), facing / math.sqrt(1 + slope_b**2 + slope_c**2)


def _trace(sampled: _SampledFaces, work: Tracing) -> int:
    """In each half of a cell a face is flat along the ray, so that half has one chord at most."""
    faces, _, ends, _, point, cell = sampled
    cells, spans, rays, frame = work.cells, work.spans, work.rays, work.frame
    used = work.used
    for n in range(len(cells)):
        cell[0], cell[1], cell[2] = cells[n, 0], cells[n, 1], cells[n, 2]
        for ray in range(spans[n, 0], spans[n, 1]):
            if used + 2 > len(work.chords):
                return NO_ROOM
            axis = int(rays[ray, AXIS])
            b, c = (axis + 1) % 3, (axis + 2) % 3
            point[b], point[c] = own(frame, b, rays[ray, ONE]), own(frame, c, rays[ray, TWO])
            low, high = ends[axis, 0, cell[axis]], ends[axis, 1, cell[axis]]
            middle = (low + high) / 2
            for half in range(2):
                start, stop = (middle, high) if half else (low, middle)
                enters, leaves = (middle, np.inf) if half else (-np.inf, middle)
                entering, leaving = 1.0, 1.0
                for face in range(len(faces)):
                    point[axis] = start
                    before, _ = _excess(sampled, face, axis, half)
                    point[axis] = stop
                    after, _ = _excess(sampled, face, axis, half)
                    if before > 0 and after > 0:
                        enters = np.inf
                    elif before > 0 or after > 0:
                        point[axis] = start + (stop - start) * before / (before - after)
                        if before > 0 and point[axis] >= enters:
                            enters, entering = point[axis], _excess(sampled, face, axis, half)[1]
                        elif after > 0 and point[axis] <= leaves:
                            leaves, leaving = point[axis], _excess(sampled, face, axis, half)[1]
                if enters < leaves:
                    used = emit(work, used, ray, axis, 0, (enters, leaves, entering, leaving))
    return used


_tracer = Kernel(_trace)
