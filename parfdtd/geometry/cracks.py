"""Cracks on any surface, as slots that stop at the foot of the outer layers."""

import math

import numpy as np

from parfdtd.geometry.poses import square_pose
from parfdtd.model import Coating, Crack, Model, Slot
from parfdtd.model.shapes import Shape, cracked_thickness


def follows_surface(shape: Shape, crack: Crack) -> bool:
    """Whether it is dropped onto its object. One that lies along the grid in a coating is a plain box."""
    return not isinstance(shape, Coating) or crack.path is not None or not square_pose(shape)


def as_slot(model: Model, shape: Shape, crack: Crack) -> Slot:
    keys = {"width": crack.width, "depth": crack.depth or cracked_thickness(shape), "material": crack.material}
    if crack.path or model.dimensions == 2:
        return Slot(path=crack.path, center=crack.center, **keys)  # type: ignore[arg-type]
    assert isinstance(shape, Coating)
    bounds = np.transpose(model.grid.bounds)
    farthest = np.linalg.norm(abs(bounds - shape.pose.place(np.array(crack.middle))).max(axis=0))
    half = min((crack.length or math.inf) / 2, 2 * farthest)
    ends = np.array(crack.middle) + np.outer([-half, half], np.eye(3)[crack.axis])
    return Slot(path=np.clip(ends, shape.min, shape.max), **keys)  # type: ignore[arg-type]
