"""The keys that change when an object, a source or a monitor is moved or turned."""

from typing import Any

import numpy as np

from parfdtd.constants import AXES
from parfdtd.model.monitors import FarField, FarPulse, Monostatic
from parfdtd.model.records import OfRecord
from parfdtd.model.rotation import Rotation
from parfdtd.model.shapes import Cylinder, Shape, Sphere
from parfdtd.model.sources import PlaneWave
from parfdtd.schema.base import Frozen
from parfdtd.schema.paths import Path

_PLACES = ("center", "min", "max", "position", "focus", "origin", "offset", "start", "stop")
_ROUND_KEYS = {"name", "shape", "center", "radius", "axis", "length", "material"}


def _places(part: Frozen, dimensions: int) -> dict[Path, Any]:
    found: dict[Path, Any] = {(key,): value for key in _PLACES if isinstance(value := getattr(part, key, None), tuple)}
    for key in ("origin", "offset"):
        if key in type(part).model_fields and not getattr(part, key):
            found[key,] = (0.0,) * dimensions
    found |= {("points", n): point for n, point in enumerate(getattr(part, "points", None) or ())}
    for key in "cracks", "slots":
        for n, gap in enumerate(getattr(part, key, ())):
            found |= {(key, n, *path): point for path, point in _places(gap, dimensions).items()}
    found |= {("path", n): point for n, point in enumerate(getattr(part, "path", None) or ())}
    for n, turn in enumerate(getattr(part, "rotate", ())):
        found["rotate", n, "pivot"] = turn.pivot or (0.0,) * dimensions
    if line := getattr(part, "line", None):
        found |= {("line", *path): point for path, point in _places(line, dimensions).items()}
    return found


def moved(part: Frozen, shift: np.ndarray) -> dict[Path, Any]:
    if not (places := _places(part, len(shift))):
        raise ValueError("it has no position; leave it out")
    return {path: np.add(point, np.pad(shift, (0, 3))[: len(point)]).tolist() for path, point in places.items()}


def _rotation(axis: int, degrees: float) -> np.ndarray:
    from scipy.special import cosdg, sindg

    b, c, matrix = (axis + 1) % 3, (axis + 2) % 3, np.eye(3)
    matrix[[b, b, c, c], [b, c, b, c]] = cosdg(degrees), -sindg(degrees), sindg(degrees), cosdg(degrees)
    return matrix


def _turned_angles(theta: float, phi: float, axis: int, degrees: float) -> tuple[float, float]:
    if axis == 2:
        return theta, phi + degrees
    x, y, z = _rotation(axis, degrees) @ _rotation(2, phi) @ _rotation(1, theta)[:, 2]
    return float(np.degrees(np.arctan2(np.hypot(x, y), z))), float(np.degrees(np.arctan2(y, x))) if x or y else phi


def _is_featureless(shape: Shape) -> bool:
    """Whether it is a plain ball or disc, so that only its centre moves."""
    is_round = isinstance(shape, Sphere) or (isinstance(shape, Cylinder) and len(shape.center) == 2)
    return is_round and shape.model_fields_set <= _ROUND_KEYS


def turned(part: Frozen, axis: int, degrees: float, pivot: np.ndarray, has_axes: bool = False) -> dict[Path, Any]:
    """Anticlockwise, seen from the positive end of the axis. An object `has_axes` if its material is anisotropic."""
    if isinstance(part, OfRecord):
        raise ValueError("a record stays along the grid's axes; turn the sample the other way")
    if isinstance(part, FarPulse):
        return {("directions",): [_turned_angles(*way, axis, degrees) for way in part.directions]}
    if isinstance(part, FarField | Monostatic):
        if axis == 2:
            return {("phi",): [phi + degrees for phi in part.phi]}
        if len(part.phi) * len(part.theta or ()) != 1:
            raise ValueError("about x or y, only a far field with one theta and one phi can turn")
        theta, phi = _turned_angles((part.theta or ())[0], part.phi[0], axis, degrees)
        return {("theta",): theta, ("phi",): phi}
    if isinstance(part, Shape) and (has_axes or not _is_featureless(part)):
        return {
            ("rotate",): (
                *part.rotate,
                Rotation.model_validate({"about": AXES[axis], "angle": degrees, "pivot": pivot}),
            )
        }
    places = _places(part, len(pivot))
    if isinstance(part, PlaneWave):
        places = {("origin",): places["origin",]}
    elif not places or {("min",), ("max",)} & set(places):
        raise ValueError("a region must stay along the grid's axes; leave it out")
    matrix = _rotation(axis, degrees)

    def turn(vector: Any) -> np.ndarray:
        return (matrix @ np.pad(vector, (0, 3 - len(vector))))[: max(len(vector), len(pivot))]

    vectors = {(key,): turn(getattr(part, key)) for key in ("direction", "polarization") if hasattr(part, key)}
    return vectors | {path: pivot + turn(point - pivot) for path, point in places.items()}
