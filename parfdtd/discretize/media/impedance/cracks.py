"""Where the cracks in thin coats lie, and how much of each the pieces beside the conductor take."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.impedance.crack_strip import NARROWER, CrackSection
from parfdtd.discretize.media.impedance.surface import SurfaceImpedance
from parfdtd.geometry.slots import Course
from parfdtd.model import Material

SPREAD = 1.5  # cells to each side, over which a crack is shared among the faces
STEP = 0.25  # cells between the points that stand for a crack
_FULLEST = 0.75  # the share of a face that a narrow crack's strip takes, which leaves room to even the shares out
MOST_CURVED = 0.3  # in 1 / cells. More is a crease
_ALIGNED = 0.01  # radians from an axis
SAME_SIDE = 0.5  # the least cosine between a crack's normal and the conductor's


def bump(offsets: np.ndarray, reach: float) -> np.ndarray:
    """A raised cosine with an area of 1."""
    return np.asarray((1 + np.cos(np.pi * np.clip(offsets / reach, -1, 1))) / (2 * reach))


def spread_width(offsets: np.ndarray, width: float, reach: float) -> np.ndarray:
    """The mean of `bump` over a crack's width."""
    ends = np.clip((offsets + np.array([[-0.5], [0.5]]) * width) / reach, -1, 1)
    return np.asarray(np.diff(ends + np.sin(np.pi * ends) / np.pi, axis=0)[0] / (2 * width))


class Marks(NamedTuple):
    """Points along a crack, each with the length that it stands for. In 2D that is 1, or half on a wall."""

    points: np.ndarray
    normals: np.ndarray
    tangents: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, course: Course) -> "Marks":
        if len(course.points) == 1:
            return cls(course.points, course.normals, np.eye(3)[2:], np.ones(1))
        steps = np.diff(course.points, axis=0)
        lengths = np.linalg.norm(steps, axis=1)
        normals = course.normals[1:] + course.normals[:-1]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)
        found = cls(
            course.points[:-1] + steps / 2, normals, steps / lengths.clip(np.finfo(float).tiny)[:, None], lengths
        )
        return found.take(lengths > 0)

    @classmethod
    def joined(cls, parts: Sequence["Marks"]) -> "Marks":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: np.ndarray) -> "Marks":
        return Marks(*(column[chosen] for column in self))

    def with_images(self, mesh: Mesh) -> "Marks":
        """In the periods next to the grid's, and beyond its walls."""
        marks = self
        for axis, line in enumerate(mesh.lines):
            first, last = line.nodes[[0, -1]]
            along = np.eye(3)[axis]
            if line.periodic:
                at = marks.points[:, axis]
                marks = marks.take((at >= first) & (at < last)) if len(at) and np.ptp(at) >= last - first else marks
                marks = Marks.joined(
                    [marks._replace(points=marks.points + turn * (last - first) * along) for turn in (-1, 0, 1)]
                )
            for end, wall in enumerate((first, last)):
                if line.faces[end] in ("pec", "pmc"):
                    inward = (line.snap(marks.points[:, axis]) - wall) * (1 - 2 * end)
                    marks = marks._replace(lengths=marks.lengths * (1 + np.sign(inward)) / 2).take(inward >= 0)
                    flip = 1 - 2 * along
                    image = Marks(
                        marks.points * flip + 2 * wall * along,
                        marks.normals * flip,
                        marks.tangents * flip,
                        marks.lengths,
                    )
                    marks = Marks.joined([marks, image])
        return marks


@dataclass(frozen=True, eq=False)
class SurfaceCrack:
    owner: int
    section: CrackSection
    marks: Marks
    cell: float
    is_endless: bool  # as in 2D

    @classmethod
    def of(
        cls,
        owner: int,
        surface: SurfaceImpedance,
        courses: Sequence[Course],
        filling: Material,
        mesh: Mesh,
        cell: float,
    ) -> "SurfaceCrack":
        width, depth = courses[0].width, min(courses[0].depth, surface.thickness)
        breadth = max(width, _FULLEST / spread_width(np.zeros(1), width, SPREAD * cell).item())
        marks = Marks.joined([Marks.of(course) for course in courses]).with_images(mesh)
        crowding = max(1, breadth * spread_width(np.zeros(1), width, NARROWER * cell).item())
        is_tilted = bool(np.sort(abs(marks.normals), axis=1)[:, 1].max(initial=0) > _ALIGNED)
        section = CrackSection(surface, width, depth, filling, breadth, cell, crowding, is_tilted)
        return cls(owner, section, marks, cell, mesh.dimensions == 2)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.marks.points)

    def pairs(self, points: np.ndarray, normals: np.ndarray, reach: float) -> tuple[np.ndarray, Marks]:
        """The numbers of points on the conductor, each with a mark that may be within a reach of the crack's side."""
        radius = np.hypot(self.section.width / 2 + reach, reach) + self.section.surface.thickness
        near = self._tree.query_ball_point(points, radius, return_sorted=True)
        numbers = np.repeat(np.arange(len(points)), [len(own) for own in near])
        marks = self.marks.take(np.array([mark for own in near for mark in own], int))
        same_side = (marks.normals * normals[numbers]).sum(axis=1) > SAME_SIDE
        return numbers[same_side], marks.take(same_side)

    def crowds(self, other: "SurfaceCrack") -> bool:
        """Whether less of the coat lies between the two than it is thick."""
        reach = (self.section.width + other.section.width) / 2 + self.section.surface.thickness
        return bool(self._tree.count_neighbors(other._tree, np.hypot(reach, STEP * self.cell * (not self.is_endless))))

    @property
    def is_oblique(self) -> bool:
        """Whether it joins one component of H to another."""
        return bool(np.sort(abs(self.marks.tangents), axis=1)[:, 1].max(initial=0) > _ALIGNED)
