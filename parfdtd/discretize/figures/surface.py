"""The inside of an STL file's surface."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from parfdtd.discretize.figures import crossing, stl
from parfdtd.discretize.figures.base import Figure, Tracing, packed
from parfdtd.errors import InputError

_BYTES_PER_TRIANGLE = 250  # at the peak, while the file is read and checked
# What is known of each version of a file: its (2, axis) corners, its triangles' count, and whether it is oriented.
_KNOWN: dict[tuple[str, int, int], tuple[np.ndarray, int, bool]] = {}


class Surface(Figure):
    """It holds its triangles only from the first view on."""

    def __init__(self, path: str, unit: float, place: str) -> None:
        self._path, self._unit, self.place = path, unit, place
        self._spans: tuple[int, Sequence[np.ndarray]] | None = None
        self._held: tuple[np.ndarray, np.ndarray, float] | None = None
        with self._named():
            self._version = self._stamp()
            if self._version not in _KNOWN:
                triangles = stl.read(path)
                ends = [(values.min(), values.max()) for values in np.moveaxis(triangles.corners, 2, 0)]
                known = np.transpose(ends) * triangles.quantum, len(triangles.corners), stl.is_oriented(triangles)
                _KNOWN[self._version] = known
        corners, self.count, self.oriented = _KNOWN[self._version]
        self.corners = corners * unit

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

    def read(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The corners, their (2, axis, triangle) extremes, and the metres in one of their units."""
        with self._named():
            if self._stamp() != self._version:
                raise InputError("it changed during the run; leave it as it is until the run ends")
            corners, quantum = stl.read(self._path)
        p, q, r = corners.transpose(1, 2, 0)
        extremes = np.array([np.minimum(np.minimum(p, q), r), np.maximum(np.maximum(p, q), r)], order="C")
        return corners, extremes, quantum * self._unit

    def keep_only(self, axis: int, spans: Sequence[np.ndarray]) -> None:
        if not len(spans):
            self._held, self._spans = None, None
            return
        corners, extremes, scale = self._held if self._held and not self._spans else self.read()
        kept = np.any([_overlap(extremes[:, axis], *span / scale) for span in spans], axis=0)
        self._held, self._spans = (corners[kept], extremes.compress(kept, axis=2), scale), (axis, spans)

    def memory(self) -> float:
        return _BYTES_PER_TRIANGLE * self.count

    def _triangles_for(self, ends: Sequence[np.ndarray], ray: int) -> tuple[np.ndarray, np.ndarray, float]:
        if self._spans:
            axis, spans = self._spans
            held = [(low <= ends[axis][0]) & (ends[axis][1] <= high) for low, high in spans]
            if axis == ray:
                self._held = self._spans = None
            elif not (held := np.any(held, axis=0)).all():
                # As across a periodic face.
                self.keep_only(axis, [*spans, np.array([ends[axis][0, ~held].min(), ends[axis][1, ~held].max()])])
        self._held = self._held or self.read()
        return self._held

    def view(self, ends: Sequence[np.ndarray], ray: int) -> "_View":
        corners, extremes, scale = self._triangles_for(ends, ray)
        b, c = sorted({0, 1, 2} - {ray}, key=lambda axis: np.ptp(ends[axis]))
        near = np.flatnonzero(_overlap(extremes[:, b], ends[b].min() / scale, ends[b].max() / scale))
        near = near[_overlap(extremes[:, c, near], ends[c].min() / scale, ends[c].max() / scale)]
        mesh = np.concatenate([corners[near], extremes[:, :, near].transpose(2, 0, 1)], axis=1) * scale
        return _View(np.ascontiguousarray(mesh), ends, ray, -1 if self.oriented else 1)


def _overlap(extremes: np.ndarray, low: float, high: float) -> np.ndarray:
    low, high = np.clip([low - 2, high + 2], 1 - 2**31, 2**31 - 1).astype(np.int32)
    return (extremes[0] <= high) & (extremes[1] >= low)


class _View:
    def __init__(self, mesh: np.ndarray, ends: Sequence[np.ndarray], ray: int, mask: int) -> None:
        shape = tuple(end.shape[1] for end in ends)
        ranks, ranges = [np.argsort(end[0], kind="stable")[None] for end in ends], np.empty((3, 2, len(mesh)), np.int64)
        for axis, (end, (rank,)) in enumerate(zip(ends, ranks, strict=True)):
            ranges[axis, 0] = np.searchsorted(np.maximum.accumulate(end[1, rank]), mesh[:, crossing.LOW, axis], "left")
            ranges[axis, 1] = np.searchsorted(end[0, rank], mesh[:, crossing.HIGH, axis], "right")
        width = shape[(ray + 2) % 3]
        starts = np.zeros(shape[(ray + 1) % 3] * width + 1, np.int64)
        crossing.bin_triangles(ranges, packed(ranks), ray, width, starts, np.empty(0, np.int32))
        most, starts = starts.max() + 1, np.cumsum(starts)
        listed = np.empty(starts[-1], np.int32)
        crossing.bin_triangles(ranges, packed(ranks), ray, width, starts, listed)

        self._bins = mesh, packed(ends), starts, listed, ray, width, mask
        cell, hits = np.empty(3, np.int64), np.empty((most, 3))
        self._scratch = cell, np.empty(3), *np.empty((3, most), np.int64), hits, np.empty_like(hits)
        inside, self.cut = np.zeros(shape, bool), np.zeros(shape, bool)
        crossing.classify(self._bins, ranges, packed(ranks), cell, hits, inside, self.cut)
        self.parts = (inside | self.cut).astype(np.int8) - 1

    def trace(self, work: Tracing) -> int:
        return crossing.trace(self._bins, self._scratch, tuple(work))
