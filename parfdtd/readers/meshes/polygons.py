"""Cuts faces of any count of corners into triangles that turn the same way."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parfdtd.errors import InputError

# The (vertex, axis) points, and for each count of corners the (face, corner) indices of such faces.
Polygons = tuple[np.ndarray, list[np.ndarray]]
_STRAIGHT = 1e-9  # of a face's area: a fan's triangle that turns back by less has none


@contextmanager
def parsing(remedy: str) -> Iterator[None]:
    """Around the library's parsers, which fail on a damaged file in many ways, or only warn that they stopped."""
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", "string or file could not be read")
            yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, NameError, OverflowError, DeprecationWarning):
        raise InputError(remedy) from None


def _concave(points: np.ndarray, face: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Its border may run along a bridge to a hole and back."""
    import shapely

    axis = abs(normal).argmax()
    seen = points[face][:, [(axis + 1) % 3, (axis + 2) % 3]]
    pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(shapely.make_valid(shapely.Polygon(seen))))
    corners = shapely.get_coordinates(shapely.orient_polygons(pieces, exterior_cw=bool(normal[axis] < 0)))
    vertex = dict(zip(map(tuple, seen.tolist()), face.tolist(), strict=True))
    try:
        return np.array([vertex[tuple(corner)] for corner in corners.tolist()], int).reshape(-1, 4)[:, :3]
    except KeyError:
        position = ", ".join(f"{value:.6g}" for value in points[face[0]])
        raise InputError(
            f"the border of its face at ({position}) in the file's units crosses itself; export it as triangles"
        ) from None


def _fans(points: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (face, triangle, corner) fans from the first corners, whether each folds over, and the faces' normals."""
    fans = np.stack(np.broadcast_arrays(faces[:, :1], faces[:, 1:-1], faces[:, 2:]), axis=2)
    spokes = points[faces[:, 1:]] - points[faces[:, :1]]
    turns = np.cross(spokes[:, :-1], spokes[:, 1:])
    normals = turns.sum(axis=1, keepdims=True)
    folded = ((turns * normals).sum(axis=2) < -_STRAIGHT * (normals**2).sum(axis=2)).any(axis=1)
    return fans, folded, normals[:, 0]


def triangulated(points: np.ndarray, polygons: list[np.ndarray]) -> np.ndarray:
    """As (triangle, corner) indices."""
    triangles = []
    for faces in polygons:
        if faces.min() < 0 or faces.max() >= len(points):
            raise InputError(f"a face has a corner that is not among its {len(points):,} vertices; export it again")
        if not np.isfinite(points[faces]).all():
            raise InputError("a vertex is not three finite numbers; export it again")
        if faces.shape[1] == 3:
            triangles.append(faces)
            continue
        # The same diagonals wherever a face's list starts, so that one saved in both windings cancels.
        start = faces.argmin(axis=1)[:, None]
        faces = np.take_along_axis(faces, (start + np.arange(faces.shape[1])) % faces.shape[1], axis=1)
        for _ in range(2):  # one of a quadrilateral's diagonals lies inside it
            fans, folded, normals = _fans(points, faces)
            triangles.append(fans[~folded].reshape(-1, 3))
            faces = np.roll(faces[folded], 1, axis=1)
        triangles += [_concave(points, face, normal) for face, normal in zip(faces, normals[folded], strict=True)]
    if not triangles:
        raise InputError("it holds no faces, as a cloud of points or a file of curves does; export it as a mesh")
    return np.concatenate(triangles).astype(np.int32)
