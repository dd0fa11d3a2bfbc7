"""Signed distance from the surfaces of plain shapes. Its levels are the faces of their layers.

As in `layers`, a box keeps square corners, and a cylinder and a lens square rims. Points are (n, 3). No result depends
on which other points are asked for, so sums over the axes are written out and not left to BLAS.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from parfdtd.model.rotation import Pose
from parfdtd.model.shapes import LensFigure

# A lens's nearest point is sought among so many slopes, in so many rounds.
_SLOPES, _ROUNDS = 17, 4


class Nearness(NamedTuple):
    """Where points lie beside a surface. An open surface is continued beyond its rim by its tangent planes."""

    height: np.ndarray  # along the normal
    normal: np.ndarray  # (n, 3)
    inset: np.ndarray  # of the nearest point, from the rim. It is negative beyond that, and infinite if there is none

    @classmethod
    def closed(cls, height: np.ndarray, normal: np.ndarray) -> Self:
        return cls(height, normal, np.full(len(height), np.inf))

    @property
    def distance(self) -> np.ndarray:
        return np.hypot(self.height, np.minimum(self.inset, 0))

    def unless(self, chosen: np.ndarray, other: "Nearness") -> "Nearness":
        """With the other's values where chosen."""
        return Nearness(
            np.where(chosen, other.height, self.height),
            np.where(chosen[:, None], other.normal, self.normal),
            np.where(chosen, other.inset, self.inset),
        )


class Surface:
    is_closed = True

    def locate(self, points: np.ndarray) -> Nearness:
        raise NotImplementedError

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """No more than each one's distance."""
        return self.locate(points).distance


def dot(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    return one[..., 0] * two[..., 0] + one[..., 1] * two[..., 1] + one[..., 2] * two[..., 2]


def _intersection(parts: Sequence[Nearness]) -> Nearness:
    result = parts[0]
    for part in parts[1:]:
        result = result.unless(part.height > result.height, part)
    return result


def _between(points: np.ndarray, axis: int, lower: float, upper: float) -> Nearness:
    below, above = lower - points[:, axis], points[:, axis] - upper
    return Nearness.closed(np.maximum(below, above), np.where(above < below, -1, 1)[:, None] * np.eye(3)[axis])


def _radially(offsets: np.ndarray, radius: float) -> Nearness:
    lengths = np.sqrt(dot(offsets, offsets))
    return Nearness.closed(lengths - radius, offsets / np.maximum(lengths, np.finfo(float).tiny)[:, None])


@dataclass(frozen=True, eq=False)
class BoxSurface(Surface):
    box: np.ndarray  # (3, 2)

    def locate(self, points: np.ndarray) -> Nearness:
        return _intersection([_between(points, axis, *ends) for axis, ends in enumerate(self.box)])


@dataclass(frozen=True, eq=False)
class Rectangle(Surface):
    box: np.ndarray  # (3, 2); both ends along the normal are its plane
    normal: int
    is_closed = False

    def locate(self, points: np.ndarray) -> Nearness:
        outline = self.box.copy()
        outline[self.normal] = -np.inf, np.inf
        normals = np.broadcast_to(np.eye(3)[self.normal], points.shape)
        return Nearness(
            points[:, self.normal] - self.box[self.normal, 0], normals, -BoxSurface(outline).locate(points).height
        )


@dataclass(frozen=True, eq=False)
class RoundSurface(Surface):
    """A sphere, or a cylinder between two `ends` along an axis."""

    center: np.ndarray
    radius: float
    axis: int | None = None
    ends: tuple[float, float] = (-math.inf, math.inf)

    def locate(self, points: np.ndarray) -> Nearness:
        side = _radially((points - self.center) * (np.arange(3) != self.axis), self.radius)
        return side if self.axis is None else _intersection([side, _between(points, self.axis, *self.ends)])


@dataclass(frozen=True, eq=False)
class LensSurface(Surface):
    center: np.ndarray
    axis: int
    front: int  # 1 or -1: the side that is always curved
    is_biconvex: bool
    radius: float  # of its rim
    figure: LensFigure

    def _above_face(self, outward: np.ndarray, across: Nearness, side: int) -> Nearness:
        """A face is convex, so the height is the greatest above any of its tangent planes."""
        radius, conic, sag, thickness = self.figure
        steepest = math.atan2(self.radius, radius - (1 + conic) * sag)
        beyond_vertex = (side * outward - thickness / 2)[:, None]
        best, span = np.full((len(outward), 1), steepest / 2), steepest / 2
        for _ in range(_ROUNDS):
            slopes = np.clip(best + span * np.linspace(-1, 1, _SLOPES), 0, steepest)
            sine, cosine = np.sin(slopes), np.cos(slopes)
            support = radius * sine**2 / (np.sqrt(1 + conic * sine**2) + cosine)
            heights = across.height[:, None] * sine + beyond_vertex * cosine - support
            best = np.take_along_axis(slopes, heights.argmax(axis=1)[:, None], axis=1)
            span *= 2 / (_SLOPES - 1)
        normal = across.normal * np.sin(best) + side * np.eye(3)[self.axis] * np.cos(best)
        return Nearness.closed(heights.max(axis=1), normal)

    def locate(self, points: np.ndarray) -> Nearness:
        offsets = points - self.center
        across = _radially(offsets * (np.arange(3) != self.axis), 0)
        half = self.figure.thickness / 2
        parts = [across._replace(height=across.height - self.radius), _between(offsets, self.axis, -half, half)]
        sides = (1, -1) if self.is_biconvex else (self.front,)
        return _intersection([*parts, *(self._above_face(offsets[:, self.axis], across, side) for side in sides)])


class TurnedSurface(Surface):
    def __init__(self, described: Surface, pose: Pose) -> None:
        self._described = described
        self._pose = pose
        self.is_closed = described.is_closed

    def locate(self, points: np.ndarray) -> Nearness:
        matrix, shift = self._pose
        found = self._described.locate(dot((points - shift)[:, None], matrix.T))
        return found._replace(normal=dot(found.normal[:, None], matrix))
