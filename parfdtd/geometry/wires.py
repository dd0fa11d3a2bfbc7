"""A thick wire as plain shapes."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from parfdtd.model import Cylinder, Rotation, Sphere, Wire
from parfdtd.model.shapes import SolidWire


def axis_of(wire: Wire) -> np.ndarray:
    """Its (n, axis) points, once turned, with none repeated."""
    points = wire.pose.place(np.array(wire.path))
    return points[np.append(True, np.diff(points, axis=0).any(axis=1))]


def parts_of(wire: Wire) -> Iterator[Cylinder | Sphere]:
    """A rod along each side of its path, and a ball at each bend. Its ends are flat."""
    points = axis_of(wire)
    if len(points) == 1:
        yield Cylinder(center=points[0].tolist(), radius=wire.radius, material=wire.material)
    for start, stop in pairwise(points):
        x, y, z = stop - start
        center = ((start + stop) / 2).tolist()
        tilt = Rotation(
            about=(-y, x, 0) if x or y else "x", angle=math.degrees(math.atan2(math.hypot(x, y), z)), pivot=center
        )
        yield Cylinder(
            center=center, radius=wire.radius, length=math.hypot(x, y, z), material=wire.material, rotate=(tilt,)
        )
    is_closed = len(points) > 2 and (points[0] == points[-1]).all()
    for bend in points[1 - is_closed : -1]:
        yield Sphere(center=bend.tolist(), radius=wire.radius, material=wire.material)


def as_solid(wire: Wire) -> Cylinder | SolidWire:
    """For a solver that resolves it."""
    first, *others = parts_of(wire)
    if isinstance(first, Cylinder) and not others:
        return first.replace(name=wire.name)
    return SolidWire.model_construct(**dict(wire))
