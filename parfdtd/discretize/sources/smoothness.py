"""Where a field is smooth enough for wide interpolation, and where it may jump.

It takes the wide tier where no interface, conductor or side of a TF/SF box is within the stencil's reach, the cubic
where none is within two cells, and otherwise the linear. Linear weights cost 2% on the coarse cells of orders 4 and 8.
So there an E that neither jumps nor kinks, because it lies along a non-magnetic dielectric's surface, keeps the cubic.
"""

from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.interpolation import CUBIC_REACH, Tier
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.discretize.sources.sight import holds_foil
from parfdtd.geometry.solids import CONDUCTOR, Scene

_HAIR = 1e-3  # cells, so that rounding decides nothing
# The squared cosine between a field and a normal. A cubic rings by a sixteenth of a jump, so below this by under 2%.
_TANGENTIAL = 0.05


def is_magnetic(scene: Scene) -> bool:
    return any(material and (material.permeability != 1 or material.poles(True)) for material in scene.materials)


def _surroundings(mesh: Mesh, positions: Sequence[np.ndarray], cells: float) -> list[np.ndarray]:
    """The ends of the boxes that reach so many of the grid's cells to each side of the positions."""
    lines = zip(mesh.lines, positions, strict=True)
    return [along + (cells - _HAIR) * line.width_at(along) * np.array([[-1], [1]]) for line, along in lines]


def near_interface(scene: Scene, mesh: Mesh, positions: Sequence[np.ndarray], cells: float = CUBIC_REACH) -> np.ndarray:
    """Whether one is within so many cells, for all combinations of the positions along each axis, as (x, y, z)."""
    ends = _surroundings(mesh, positions, cells)
    near = holds_foil(scene, mesh, ends)
    near.flat[Raster(scene, ends).cut] = True
    return near


def tiers_beside_boxes(mesh: Mesh, boxes: Sequence[Zone], coordinates: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """The highest that TF/SF boxes allow, at coordinates along each axis that broadcast together."""
    tiers = np.full(np.broadcast_shapes(*(along.shape for along in coordinates)), Tier.WIDE, np.int8)
    for box in boxes if mesh.reach > CUBIC_REACH else ():
        tiers[box.crosses(mesh, coordinates, mesh.reach)] = Tier.CUBIC
    for box in boxes:
        tiers[box.crosses(mesh, coordinates, CUBIC_REACH)] = Tier.LINEAR
    return tiers


class Smoothness:
    """For all combinations of the positions along each of the model's axes. `boxes` are those of the plane waves."""

    def __init__(self, scene: Scene, mesh: Mesh, positions: Sequence[np.ndarray], boxes: Sequence[Zone] = ()) -> None:
        ends = _surroundings(mesh, positions, CUBIC_REACH)
        raster = Raster(scene, ends)
        by_foil = np.flatnonzero(holds_foil(scene, mesh, ends))
        self._cut = raster.cut
        self.beside_interface = np.union1d(raster.cut, by_foil)  # the flat indices of those within two cells of one
        self._highest = tiers_beside_boxes(mesh, boxes, np.ix_(*positions)).reshape(raster.shape)
        self._highest.flat[by_foil] = Tier.LINEAR
        if mesh.reach > CUBIC_REACH:
            within_reach = near_interface(scene, mesh, positions, mesh.reach)
            np.minimum(self._highest, np.int8(Tier.CUBIC), out=self._highest, where=within_reach)

        self._tangential = np.zeros((len(raster.cut), 3), bool)  # by E's axis
        if mesh.reach > 1 and len(raster.cut) and not is_magnetic(scene):
            normals = raster.mixtures().normals
            self._tangential = (normals < _TANGENTIAL) & normals.any(axis=1, keepdims=True)
            self._tangential[:, mesh.dimensions :] = True
            self._tangential[raster.may_hold(CONDUCTOR)] = False

    def tiers(self, field: int) -> np.ndarray:
        """The `Tier` of each position, as (x, y, z). At order 2 none is `CUBIC`."""
        component = Component(field)
        rough = self._cut
        if component.is_electric:
            rough = rough[~self._tangential[:, component.axis]]
        tiers = self._highest.copy()
        tiers.flat[rough] = Tier.LINEAR
        return tiers
