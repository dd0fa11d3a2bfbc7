"""Turned objects that still lie along the grid's axes, and so lose nothing by being turned."""

import math
from typing import TypeVar, cast

import numpy as np

from parfdtd.constants import AXES
from parfdtd.model import Box, Coating, Crack, Cylinder, Laminate, Lens, Sheet, Sphere
from parfdtd.model.rotation import Pose
from parfdtd.model.shapes import Shape

Flat = TypeVar("Flat", bound=Box | Sheet | Coating)


def square_pose(shape: Shape) -> Pose | None:
    """Quarter turns and a shift that leave an object's solids where its `rotate` does, if there are any."""
    pose = shape.pose
    if pose.is_square:
        return pose
    if isinstance(shape, Sphere) or (isinstance(shape, Cylinder) and len(shape.center) == 2):
        return _through(np.eye(3), pose, shape.center)
    axis = _axis_of_symmetry(shape)
    if axis is None or (image := pose.image_of(axis)) is None:
        return None
    matrix = np.roll(np.eye(3), image[0] - axis, axis=0)
    matrix[:, [axis, axis - 1]] *= image[1]
    return _through(matrix, pose, shape.center if isinstance(shape, Cylinder | Lens) else (0.0, 0.0, 0.0))


def _through(matrix: np.ndarray, pose: Pose, point: tuple[float, ...]) -> Pose:
    """The motion with this matrix that takes a point where the pose does."""
    held = np.array([*point, 0][:3])
    return Pose(matrix, pose.place(held) - matrix @ held)


def _axis_of_symmetry(shape: Shape) -> int | None:
    """One about which any turn leaves it the same."""
    if isinstance(shape, Cylinder | Lens):
        return AXES.index(shape.axis[-1])
    has_features = any(getattr(shape, key, None) for key in ("roughness", "waviness", "cracks"))
    if not isinstance(shape, Box | Sheet | Coating | Laminate) or has_features:
        return None
    bounded = [
        axis for axis, ends in enumerate(zip(shape.min, shape.max, strict=True)) if any(map(math.isfinite, ends))
    ]
    return bounded[0] if len(bounded) == 1 else None


def aligned(shape: Flat) -> Flat:
    """The same object without `rotate`, for one that has a `square_pose`, and no roughness."""
    if not shape.rotate:
        return shape
    pose = square_pose(shape)
    assert pose
    lower, upper = pose.around(np.transpose([shape.min, shape.max])).T
    changes: dict[str, object] = {"rotate": (), "min": lower, "max": upper}
    if isinstance(shape, Sheet | Coating):
        axis, sense = _image(pose, shape.normal)
        if isinstance(shape, Coating):
            sign = "+" if (shape.side[0] == "+") == (sense > 0) else "-"
            changes |= {"side": sign + AXES[axis], "cracks": [_aligned_crack(crack, pose) for crack in shape.cracks]}
        else:
            changes["layers"] = shape.layers[::sense]
    return cast(Flat, shape.replace(**changes))


def _aligned_crack(crack: Crack, pose: Pose) -> Crack:
    if crack.path:
        return crack.replace(path=pose.place(np.array(crack.path)))
    return crack.replace(center=pose.place(crack.middle), along=AXES[_image(pose, crack.axis)[0]])


def _image(pose: Pose, axis: int) -> tuple[int, int]:
    image = pose.image_of(axis)
    assert image
    return image
