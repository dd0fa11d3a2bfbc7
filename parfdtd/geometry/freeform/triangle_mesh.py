"""The bodies and sheets of an STL, OBJ or PLY file."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from parfdtd.engine.packing import packed
from parfdtd.errors import InputError
from parfdtd.geometry.freeform.base import Freeform, Tracing
from parfdtd.geometry.freeform.triangles import intersection as crossing
from parfdtd.geometry.freeform.triangles.mending import Reading
from parfdtd.geometry.freeform.triangles.repair import Repaired, repair
from parfdtd.readers.meshes.formats import parsing_memory

_BYTES_PER_TRIANGLE = 200  # at the peak: while the mesh is checked, or if one view needs them all
_FIRST_MARGIN = 1 / 64  # of the surface's extent: what is read beyond a view. It grows, so that reads stay few
_ENDLESS = (0, 0), (-np.inf, np.inf)
_KNOWN: dict[tuple[tuple[str, int, int], Reading], Repaired] = {}  # of each version of a file


class HeldTriangles(NamedTuple):
    corners: np.ndarray  # (triangle, corner, axis)
    extremes: np.ndarray  # (2, triangle), along the axis by which they were chosen
    scale: float  # the metres in one of their units
    windings: np.ndarray  # 1 for a body's facet, and 0 for a sheet's


class TriangleMesh(Freeform):
    """It holds only the triangles in some spans of one axis, which are those that views have needed.

    Its own coordinates are the file's, scaled by `unit` and then multiplied by the orthogonal (3, 3) `rotation`.
    Views show its bodies alone: sheets fill no volume.
    """

    def __init__(
        self, path: str, unit: float, place: str, rotation: np.ndarray | None = None, reading: Reading = "solid"
    ) -> None:
        self._rotation = None if rotation is None or np.array_equal(rotation, np.eye(3)) else rotation
        self._path = path
        self.place = place
        with self._named():
            self._version = self._stamp()
            if (self._version, reading) not in _KNOWN:
                _KNOWN[self._version, reading] = repair(path, reading)
        self._repaired = repaired = _KNOWN[self._version, reading]
        self.count = len(repaired.weights)
        self.warnings = repaired.warnings
        self.notes = repaired.notes
        self.has_bodies = bool(repaired.windings.any())
        self.has_sheets = repaired.has_sheets
        self._scale = repaired.quantum * unit
        self.corners = repaired.corners * unit
        self.area = repaired.area * self._scale**2  # these two are known only of a "solid"
        self.volume = repaired.volume * self._scale**3
        if self._rotation is not None:
            boxes = np.array([(part.min(axis=(0, 2)), part.max(axis=(0, 2))) for part, _ in self._parts() if part.size])
            self.corners = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]) * self._scale
        self.keep_only(0, [])

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.place}: cannot read it ({error.strerror}); check the path") from None
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None

    def _stamp(self) -> tuple[str, int, int]:
        status = os.stat(self._path)
        return self._path, status.st_size, status.st_mtime_ns

    def _parts(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """As `Repaired.read`, but turned."""
        with self._named():
            if self._stamp() != self._version:
                raise InputError("it changed during the run; leave it as it is until the run ends")
            for part, windings in self._repaired.read(self._path):
                yield part if self._rotation is None else _turned(part, self._rotation), windings

    def read(self, axis: int = 2, spans: Sequence[np.ndarray] = (np.zeros(2),)) -> HeldTriangles:
        """The triangles that meet some (2,) spans of an axis; by default, the plane z = 0."""
        corners, extremes, windings = [], [], []
        for part, own in self._parts():
            ends = np.array([part[:, axis].min(axis=0), part[:, axis].max(axis=0)])
            kept = np.flatnonzero(np.any([_overlap(ends, *span / self._scale) for span in spans], axis=0))
            corners.append(np.ascontiguousarray(part.take(kept, axis=2).transpose(2, 0, 1)))
            extremes.append(ends.take(kept, axis=1))
            windings.append(own[kept])
        return HeldTriangles(
            np.concatenate(corners), np.concatenate(extremes, axis=1), self._scale, np.concatenate(windings)
        )

    def triangles(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those whose own boxes meet a box, which may be endless, as (triangle, corner, axis) in metres; and windings.

        A winding is 1 for a facet that faces out of a body, which is where the winding number is positive, and 0 for a
        sheet's. Their order depends neither on the box nor on what is held, and a shared vertex has the same bits.
        """
        box = np.array([lower, upper], float)
        corners, extremes, scale, windings = self._hold(list(np.clip(box, *self.corners).T[:, :, None]), None)
        box /= scale
        near = np.flatnonzero(_overlap(extremes, *box[:, self._axis]))
        for axis in {0, 1, 2} - {self._axis}:
            one, two, three = corners[near, :, axis].T
            ends = np.array([np.minimum(np.minimum(one, two), three), np.maximum(np.maximum(one, two), three)])
            near = near[_overlap(ends, *box[:, axis])]
        return corners[near] * scale, windings[near]

    def separate_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """Of a conductor or a surface: (part, 2, axis) boxes that hold them, and their areas on all sides."""
        boxes = self._repaired.part_boxes * self._scale
        rotation = np.eye(3) if self._rotation is None else self._rotation
        middles, reaches = boxes.mean(axis=1) @ rotation.T, np.ptp(boxes, axis=1) @ abs(rotation).T / 2
        return np.stack([middles - reaches, middles + reaches], axis=1), self._repaired.part_areas * self._scale**2

    def keep_only(self, axis: int, spans: Sequence[np.ndarray]) -> None:
        self._axis = axis
        self._spans = list(spans)
        self._margin = _FIRST_MARGIN
        self._held: HeldTriangles | None = None

    def memory(self) -> float:
        return max(_BYTES_PER_TRIANGLE * self.count, parsing_memory(self._path))

    def _hold(self, ends: Sequence[np.ndarray], column_axis: int | None) -> HeldTriangles:
        extent = np.ptp(self.corners, axis=0)
        if self._axis == column_axis or not self._spans:
            self._axis = min({0, 1, 2} - {column_axis}, key=lambda axis: np.ptp(ends[axis]) / (extent[axis] or 1))
            self._spans = []
        lows, highs = np.clip(ends[self._axis], *self.corners[:, self._axis])
        missing = np.ones(len(lows), bool)
        for low, high in self._spans:
            missing &= (lows < low) | (highs > high)
        if missing.any():
            margin = self._margin * extent[self._axis]
            self._margin = min(1, 4 * self._margin)
            self._held = None
            self._spans.append(np.array([lows[missing].min() - margin, highs[missing].max() + margin]))
        self._held = self._held or self.read(self._axis, self._spans)
        return self._held

    def view(self, ends: Sequence[np.ndarray], column_axis: int) -> "_TriangleView":
        corners, extremes, scale, windings = self._hold(ends, column_axis)
        near = np.flatnonzero(_overlap(extremes, ends[self._axis].min() / scale, ends[self._axis].max() / scale))
        return _TriangleView(corners, near[windings[near] > 0], scale, ends, column_axis)


def _turned(triangles: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Of (corner, axis, triangle) quanta. A vertex gets the same bits wherever it is listed, as a product's may not."""
    turned = sum(rotation[:, axis, None] * triangles[:, None, axis] for axis in range(3))
    return np.rint(turned).astype(np.int32)[:: 1 if np.linalg.det(rotation) > 0 else -1]


def _overlap(extremes: np.ndarray, low: float, high: float) -> np.ndarray:
    low, high = np.clip([low - 2, high + 2], 1 - 2**31, 2**31 - 1).astype(np.int32)
    return (extremes[0] <= high) & (extremes[1] >= low)


class _TriangleView:
    def __init__(
        self, corners: np.ndarray, near: np.ndarray, scale: float, ends: Sequence[np.ndarray], column_axis: int
    ) -> None:
        shape = tuple(end.shape[1] for end in ends)
        ranks = [np.argsort(end[0], kind="stable")[None] for end in ends]
        rising = [
            np.pad([np.maximum.accumulate(end[1, rank]), end[0, rank]], ((0, 0), (1, 1)), constant_values=_ENDLESS)
            for end, (rank,) in zip(ends, ranks, strict=True)
        ]
        mesh, ranges = np.empty((len(near), 5, 3)), np.empty((len(near), 3, 2), np.int32)
        count = crossing.locate(corners, near, scale, packed(rising), shape, column_axis, mesh, ranges)
        mesh, ranges = mesh[:count], ranges[:count]
        width = shape[(column_axis + 2) % 3]
        starts = np.zeros(shape[(column_axis + 1) % 3] * width + 1, np.int64)
        crossing.bin_triangles(ranges, packed(ranks), column_axis, width, starts, np.empty(0, np.uint32))
        most = starts.max() + 1
        starts = np.cumsum(starts)
        listed = np.empty(starts[-1], np.uint32)
        crossing.bin_triangles(ranges, packed(ranks), column_axis, width, starts, listed)

        self._bins = crossing.BinnedTriangles(mesh, packed(ends), starts, listed, np.uint32(column_axis), width)
        self._scratch = scratch = crossing.TracingScratch.with_room(most)
        inside, self.cut = np.zeros(shape, bool), np.zeros(shape, bool)
        crossing.classify(self._bins, ranges, packed(ranks), scratch.cell, scratch.hits, inside, self.cut)
        self.parts = (inside | self.cut).astype(np.int8) - 1

    def trace(self, work: Tracing) -> int:
        return crossing.trace(self._bins, self._scratch, work)
