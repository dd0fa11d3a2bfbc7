"""One of the layers on a mesh, as a mesh of its own."""

import math
from collections.abc import Hashable, Iterator

import numpy as np

from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.triangles.offsetting import Offsets

_BITS = 30  # of the largest coordinate, as in a file
_BYTES_PER_TRIANGLE = 1500  # of the file, while its parallel surfaces are found
_KNOWN: dict[Hashable, list[Offsets | None]] = {}  # for the last mesh: of its sheets, and of its bodies


class MeshLayer(TriangleMesh):
    """What lies between two heights above a mesh, in metres. Every rank holds all of it.

    Over a body it takes in all that is below. A sheet lies between the heights, or if `two_sided` within the upper
    one on both sides. If the heights are equal, it is itself a sheet.
    """

    def __init__(self, base: TriangleMesh, lower: float, upper: float, two_sided: bool) -> None:
        self.place = base.place
        self._base_count = base.count
        self._base_parts, self._height = base.separate_parts(), abs(upper)
        sheets, bodies = self._offsets(base)
        lower, upper = (-upper if two_sided else lower) / base._scale, upper / base._scale
        self.has_sheets = lower == upper and not bodies
        self.has_bodies = not self.has_sheets
        parts = [bodies.at(upper)] if bodies else []
        if sheets:
            parts.append(sheets.at(upper) if self.has_sheets else sheets.between(lower, upper))
        triangles = np.concatenate(parts)
        coarsening = 2.0 ** max(0, math.frexp(abs(triangles).max())[1] - _BITS)
        self._triangles = np.rint(triangles / coarsening).astype(np.int32).transpose(1, 2, 0)
        self._scale = base._scale * coarsening
        self.count = len(triangles)
        self.corners = np.array([self._triangles.min(axis=(0, 2)), self._triangles.max(axis=(0, 2))]) * self._scale
        self.keep_only(0, [])

    @staticmethod
    def _offsets(base: TriangleMesh) -> list[Offsets | None]:
        key = base._version, base.has_bodies, base.has_sheets, np.asarray(base._rotation, float).tobytes()
        if key not in _KNOWN:
            corners, _, _, windings = base.read(0, [np.array([-np.inf, np.inf])])
            _KNOWN.clear()
            _KNOWN[key] = [Offsets.of(corners[kind]) if kind.any() else None for kind in (windings == 0, windings > 0)]
        return _KNOWN[key]

    def _parts(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield self._triangles, np.full(self.count, self.has_bodies, np.int8)

    def separate_parts(self) -> tuple[np.ndarray, np.ndarray]:
        boxes, areas = self._base_parts
        return boxes + self._height * np.array([[-1], [1]]), areas

    def memory(self) -> float:
        return _BYTES_PER_TRIANGLE * self._base_count
