"""The scene's materials by their principal axes. An isotropic one is its own part along x, y and z."""

from dataclasses import dataclass

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.thin.selection import Thin
from parfdtd.geometry.freeform.mixtures import blend
from parfdtd.model import Material
from parfdtd.model.anisotropy import Anisotropic, Bend


@dataclass(frozen=True, eq=False)
class PrincipalAxes:
    """Materials are numbered as in the scene. Those that were added later are isotropic, and are not listed."""

    parts: np.ndarray  # (material, part): isotropic materials
    directions: np.ndarray  # (material, part, 3)
    diagonals: np.ndarray  # (3, material): the isotropic ones that have the tensors' entries xx, yy and zz
    couples: np.ndarray  # (Half, material, 3): whether the tensor's row has an entry off the diagonal
    touches: np.ndarray  # (material, part, 3): whether a direction has each component, anywhere
    bends: dict[int, Bend]  # of the materials whose directions turn from place to place

    def seen_along(self, axis: int, count: int) -> np.ndarray:
        """For so many materials, the one that a field sees in the diagonal update."""
        return np.append(self.diagonals[axis], np.arange(self.diagonals.shape[1], count))

    def turned(self, fields: tuple[Component, ...], dimensions: int) -> tuple[Component, ...]:
        """The fields that are coupled to others somewhere. In 1D no flux runs along x, so that one plays no part."""
        coupled = (field for field in fields if self.couples[field.half, :, field.axis].any())
        return tuple(field for field in coupled if dimensions > 1 or field.axis > 0)


def _diagonal(material: Anisotropic, axis: int) -> Material:
    weights: dict[Material, float] = {}
    for part, direction in zip(material.parts, material.directions, strict=True):
        if direction[axis]:
            weights[part] = weights.get(part, 0) + direction[axis] ** 2
    (result, so_far), *others = weights.items()
    for part, weight in others:
        so_far += weight
        result = blend(result, part, weight / so_far)
    return result


def add_principal_axes(thin: Thin) -> PrincipalAxes | None:
    """Adds the isotropic materials that they need to the scene's. None if no material is anisotropic."""
    found = {number: own for number, own in enumerate(thin.scene.materials) if isinstance(own, Anisotropic)}
    if not found:
        return None
    count = len(thin.scene.materials)
    parts = np.tile(np.arange(count)[:, None], 3)
    directions = np.tile(np.eye(3), (count, 1, 1))
    diagonals = parts.T.copy()
    couples = np.zeros((len(Half), count, 3), bool)
    touches = directions != 0
    for number, material in found.items():
        touches[number] = np.any([own.directions for own in material.extremes], axis=0)
        parts[number] = [thin.number_of(part) for part in material.parts]
        directions[number] = material.directions
        diagonals[:, number] = [thin.number_of(_diagonal(material, axis)) for axis in range(3)]
        couples[:, number] = [material.couples(half).any(axis=1) for half in Half]
    bends = {number: material.bend for number, material in found.items() if material.bend}
    return PrincipalAxes(parts, directions, diagonals, couples, touches, bends)
