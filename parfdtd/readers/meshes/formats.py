"""A mesh's triangles, a part at a time as (corner, axis, triangle), in the format that the file's name tells."""

import os
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.meshes import obj, ply, stl
from parfdtd.readers.meshes.polygons import triangulated

MOST_INDEXED_BYTES = 128 * 2**20
_INDEXED = {".obj": obj.polygons, ".ply": ply.polygons}
_TRIANGLES_AT_A_TIME = 2**14
_PARSED_BYTES = 20  # at the peak, for each byte of an OBJ or PLY file


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


@lru_cache(maxsize=4)
def _indexed(path: str, size: int, changed: int) -> tuple[np.ndarray, np.ndarray]:
    """The (vertex, axis) points and (triangle, corner) indices of one version of a file, which is read whole."""
    if size > MOST_INDEXED_BYTES:
        raise InputError(f"it is over the limit of {MOST_INDEXED_BYTES >> 20} MiB; save it as binary STL")
    with open(path, "rb") as file:
        points, polygons = _INDEXED[_suffix(path)](file.read(MOST_INDEXED_BYTES))
    if (count := sum(len(group) * (group.shape[1] - 2) for group in polygons)) > stl.MOST_TRIANGLES:
        raise InputError(f"it has {count:,} triangles, and the limit is {stl.MOST_TRIANGLES:,}; export it coarser")
    return points, triangulated(points, polygons)


def as_saved(path: str) -> Iterator[np.ndarray]:
    if _suffix(path) not in _INDEXED:
        yield from stl.as_saved(path)
        return
    status = os.stat(path)
    points, triangles = _indexed(path, status.st_size, status.st_mtime_ns)
    for first in range(0, len(triangles), _TRIANGLES_AT_A_TIME):
        yield np.ascontiguousarray(points[triangles[first : first + _TRIANGLES_AT_A_TIME]].transpose(1, 2, 0))


def read(path: str, quantum: float) -> Iterator[np.ndarray]:
    """As whole multiples of the quantum."""
    return (np.rint(part / np.float64(quantum)).astype(np.int32) for part in as_saved(path))


def parsing_memory(path: str) -> float:
    """The most bytes that a file takes while it is parsed, if it is not read a part at a time."""
    return _PARSED_BYTES * os.stat(path).st_size if _suffix(path) in _INDEXED else 0
