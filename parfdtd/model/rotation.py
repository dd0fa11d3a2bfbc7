"""How an object is turned, and the rigid motion that comes of it."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import ValidatorFunctionWrapHandler, WrapValidator

from parfdtd.constants import AXES
from parfdtd.schema.base import Frozen
from parfdtd.schema.units import Angle, Point, listed, quantity, unit_vector

MOST_TURNS = 100
_ROUNDING = 1e-14  # a cosine this near to 0 or 1 is just that


def _axis_or_vector(value: Any, _: ValidatorFunctionWrapHandler) -> str | tuple[float, ...]:
    if isinstance(value, str) and value in tuple(AXES):
        return value
    if len(listed(value)) == 3 and any(vector := tuple(quantity(part, "") for part in listed(value))):
        return vector
    raise ValueError('give "x", "y" or "z", or three components that are not all zero, like [1, 1, 0]')


class Pose(NamedTuple):
    """A rigid motion: a point p of an object as it is described comes to lie at `matrix` @ p + `shift`."""

    matrix: np.ndarray  # (3, 3). Where it takes one axis to another, its zeros and ones are exact
    shift: np.ndarray  # (3,)

    def place(self, points: Sequence[float] | np.ndarray) -> np.ndarray:
        """Of finite (..., axis) points, in 2D or 3D."""
        count = np.shape(points)[-1]
        return np.asarray(points) @ self.matrix[:count, :count].T + self.shift[:count]

    def body(self, points: Sequence[float] | np.ndarray) -> np.ndarray:
        """Undoes `place`."""
        count = np.shape(points)[-1]
        return (np.asarray(points) - self.shift[:count]) @ self.matrix[:count, :count]

    def around(self, box: np.ndarray) -> np.ndarray:
        """The least (axis, 2) box around a turned one. Either may be infinite."""
        count = len(box)
        matrix = self.matrix[:count, :count, None]
        terms = np.sort(matrix * np.where(matrix == 0, 0, box), axis=2)
        return terms.sum(axis=1) + self.shift[:count, None]

    @property
    def is_square(self) -> bool:
        """Whether it is made of quarter turns, and so takes each axis to an axis."""
        return np.count_nonzero(self.matrix) == 3

    def image_of(self, axis: int) -> tuple[int, int] | None:
        """The axis that one comes to lie along, and 1 or -1 for its sense. None if it is oblique."""
        (images,) = np.nonzero(self.matrix[:, axis])
        return (int(images[0]), int(self.matrix[images[0], axis])) if len(images) == 1 else None


class Rotation(Frozen):
    """A turn by `angle` degrees `about` an axis or a vector through `pivot`, which is in metres.

    It is anticlockwise, seen from the positive end of the axis.
    """

    about: Annotated[Literal["x", "y", "z"] | tuple[float, ...], WrapValidator(_axis_or_vector)] = "z"
    angle: Angle
    pivot: Point | None = None

    @property
    def axis(self) -> np.ndarray:
        """A unit vector."""
        return np.eye(3)[AXES.index(self.about)] if isinstance(self.about, str) else unit_vector(self.about)

    @property
    def matrix(self) -> np.ndarray:
        """By Rodrigues's formula."""
        radians = math.radians(math.fmod(self.angle, 360))
        axis = self.axis
        along = np.outer(axis, axis)
        return _exact(along + math.cos(radians) * (np.eye(3) - along) + math.sin(radians) * np.cross(np.eye(3), axis))


def _exact(matrix: np.ndarray) -> np.ndarray:
    matrix = np.where(abs(matrix) < _ROUNDING, 0.0, matrix)
    return np.where(np.count_nonzero(matrix, axis=0) == 1, np.sign(matrix), matrix)


def pose_of(turns: Sequence[Rotation]) -> Pose:
    """Of turns that are made in order."""
    matrix, shift = np.eye(3), np.zeros(3)
    for turn in turns:
        pivot = np.array([*(turn.pivot or ()), 0, 0, 0][:3], float)
        own = turn.matrix
        matrix = own @ matrix
        shift = own @ shift + (pivot - own @ pivot)
    return Pose(_exact(matrix) if turns else matrix, shift)
