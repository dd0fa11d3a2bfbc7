"""An anisotropic material as the solver runs it: three isotropic ones, each along an axis of its own."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from pydantic import InstanceOf

from parfdtd.components import Half
from parfdtd.model.materials import Material
from parfdtd.model.rotation import Rotation, pose_of
from parfdtd.model.shapes import Shape
from parfdtd.model.textured import Laminate, Ply

_KEYS = (
    ("permittivity", "conductivity", "debye", "lorentz", "drude"),
    ("permeability", "magnetic_debye", "magnetic_lorentz", "magnetic_drude"),
)
_ROUNDING = 1e-12  # of a product of two cosines


def half_of(material: Material, half: Half) -> Material:
    """With only its permittivity for E, or its permeability for H."""
    return Material(**{key: getattr(material, key) for key in _KEYS[half]})


@runtime_checkable
class Bend(Protocol):
    """How a material's axes turn from place to place. A turn is a vector along its axis, as long as its radians."""

    @property
    def steepest(self) -> np.ndarray:
        """As (n, 3): its typical greatest turns, about each axis that it turns about."""

    @property
    def box(self) -> np.ndarray:
        """As (axis, 2), around the object that it bends."""

    def turns(self, points: np.ndarray) -> np.ndarray:
        """As (point, 3), at (point, axis) positions."""


def matrices_of(turns: np.ndarray) -> np.ndarray:
    """From a `Bend`'s (..., 3) turns, by Rodrigues's formula. No turn gives exactly the identity."""
    radians = np.linalg.norm(turns, axis=-1)[..., None, None]
    crossing = np.cross(np.eye(3), turns[..., None, :])
    second_order = np.sinc(radians / (2 * np.pi)) ** 2 / 2 * (crossing @ crossing)
    return np.asarray(np.eye(3) + np.sinc(radians / np.pi) * crossing + second_order)


class Anisotropic(Material):
    """Its own keys are those of its densest axis. They serve whatever needs one number, such as the cells' size."""

    names: tuple[str, ...]  # of the parts
    parts: tuple[Material, ...]  # in real constants and poles
    directions: tuple[tuple[float, ...], ...]  # of the parts, as unit vectors
    bend: InstanceOf[Bend] | None = None  # which turns those further

    @property
    def extremes(self) -> list[Self]:
        """Unbent: as it is where its bend is none, and where that is steepest."""
        unbent = self.model_copy(update={"bend": None})
        return [unbent, *map(unbent.turned, matrices_of(self.bend.steepest) if self.bend else ())]

    def turned(self, matrix: np.ndarray) -> Self:
        directions = np.array(self.directions) @ matrix.T
        return self.model_copy(update={"directions": _as_tuples(directions)})

    def projections(self, half: Half) -> dict[Material, np.ndarray]:
        """Its tensor is the sum of each distinct `half_of` its parts, times a (3, 3) matrix."""
        found: dict[Material, np.ndarray] = {}
        for part, direction in zip(self.parts, self.directions, strict=True):
            own = half_of(part, half)
            found[own] = found.get(own, 0) + np.outer(direction, direction)
        return {part: np.where(abs(matrix) > _ROUNDING, matrix, 0) for part, matrix in found.items()}

    def couples(self, half: Half) -> np.ndarray:
        """As (3, 3): where its tensor has entries off the diagonal, anywhere."""
        projections = [matrix for own in self.extremes for matrix in own.projections(half).values()]
        return np.any(projections, axis=0) & ~np.eye(3, dtype=bool)

    def tensor(self, half: Half, frequency: float) -> np.ndarray:
        """Its complex permittivity or permeability, as (3, 3)."""
        return np.sum([_constant(part, half, frequency) * own for part, own in self.projections(half).items()], axis=0)


def parts_of(material: Material) -> tuple[Material, ...]:
    """The isotropic materials along its axes, or itself."""
    return material.parts if isinstance(material, Anisotropic) else (material,)


def _as_tuples(matrix: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, np.where(abs(matrix) > _ROUNDING, matrix, 0).tolist()))


def _constant(material: Material, half: Half, frequency: float) -> complex:
    return complex((material.complex_permeability if half is Half.H else material.complex_permittivity)(frequency))


@lru_cache(maxsize=1024)
def anisotropic(given: Material, parts: Sequence[Material], frequency: float) -> Material:
    """From a material that has `principal` ones. It is isotropic if those are all the same."""
    if len(set(parts)) == 1:
        return parts[0]
    keys: dict[str, Any] = {}
    for half in Half:
        halves = [half_of(part, half) for part in parts]
        densest = max(halves, key=lambda own: (bool(own.given), abs(_constant(own, half, frequency))))
        keys |= densest.given
    directions = _as_tuples(pose_of(given.rotate).matrix.T)
    return Anisotropic(**keys, names=given.principal or (), parts=tuple(parts), directions=directions)


def turn_of(shape: Shape, ply: Ply | None = None) -> np.ndarray:
    """The (3, 3) matrix by which an object, or one of a laminate's plies, turns its material."""
    if ply is None or not isinstance(shape, Laminate):
        return shape.pose.matrix
    return pose_of([Rotation(about=shape.normal, angle=ply.angle), *shape.rotate]).matrix
