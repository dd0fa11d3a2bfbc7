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
from parfdtd.geometry.solids import CONDUCTOR, Scene

_HAIR = 1e-3  # cells, so that rounding decides nothing
# The squared cosine between a field and a normal. A cubic rings by a sixteenth of a jump, so below this by under 2%.
_TANGENTIAL = 0.05


def is_magnetic(scene: Scene) -> bool:
    return any(material and (material.permeability != 1 or material.poles(True)) for material in scene.materials)


def _surroundings(scene: Scene, mesh: Mesh, positions: Sequence[np.ndarray], cells: float) -> Raster:
    """Its cells are the boxes that reach so many of the grid's cells to each side of the positions."""
    ends = []
    for line, along in zip(mesh.lines, positions, strict=True):
        ends.append(along + (cells - _HAIR) * line.width_at(along) * np.array([[-1], [1]]))
    return Raster(scene, ends)


def near_interface(scene: Scene, mesh: Mesh, positions: Sequence[np.ndarray], cells: float = CUBIC_REACH) -> np.ndarray:
    """Whether one is within so many cells, for all combinations of the positions along each axis, as (x, y, z)."""
    raster = _surroundings(scene, mesh, positions, cells)
    near = np.zeros(raster.shape, bool)
    near.flat[raster.cut] = True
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
        raster = _surroundings(scene, mesh, positions, CUBIC_REACH)
        self.beside_interface = raster.cut  # the flat indices of the positions within two cells of one
        self._highest = tiers_beside_boxes(mesh, boxes, np.ix_(*positions)).reshape(raster.shape)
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
        rough = self.beside_interface
        if component.is_electric:
            rough = rough[~self._tangential[:, component.axis]]
        tiers = self._highest.copy()
        tiers.flat[rough] = Tier.LINEAR
        return tiers
