"""The specific absorption rate at points: that of the material at each, from its own field, loss and density."""

from collections.abc import Mapping, Sequence

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.media.tensor.couplings import TensorFactors
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.monitors.sar.material_fields import MaterialField, Sampled, Tile
from parfdtd.monitors.sar.shielding import TOUCHING, touching
from parfdtd.monitors.sar.tiles import TilePoints, tiles_of
from parfdtd.parallel.world import World

_LEAST_FILLING = 0.68  # of the window in a layer's middle: up to 0.64 if that is 4 cells thick, and 0.73 if 5
_SOME_SCATTER = 1  # see `MaterialField.scatter`
_MUCH_SCATTER = 2


class FitLimits:
    """What limits the fit in each material, over the points seen so far."""

    def __init__(self, plan: Plan) -> None:
        self._filling = np.zeros(len(plan.thin.scene.materials))
        self._scatters = np.zeros(len(self._filling))

    def note(self, field: MaterialField, material: int, points: TilePoints) -> None:
        if self._filling[material] < _LEAST_FILLING:
            self._filling[material] = max(self._filling[material], field.filling(material, points))
        self._scatters[material] = max(self._scatters[material], field.scatter(points))

    def too_thin(self, world: World) -> list[int]:
        """Those with an oblique surface, and nowhere the depth to average out its scatter. Every rank must call."""
        filling, scatters = world.maximum(np.array([self._filling, self._scatters]))
        return np.flatnonzero((filling < _LEAST_FILLING) & (scatters >= _SOME_SCATTER)).tolist()

    def high_in_contrast(self, world: World) -> list[int]:
        """Those with an oblique surface where the permittivity changes fivefold or more. Every rank must call."""
        return np.flatnonzero(world.maximum(self._scatters) >= _MUCH_SCATTER).tolist()


def _in_tile(
    plan: Plan,
    positions: Sequence[np.ndarray],
    fields: Mapping[Component, Sampled],
    limits: FitLimits,
    tensor: TensorFactors,
) -> np.ndarray | float:
    lossy = np.any([sampled.losses.any(axis=0) for sampled in fields.values()], axis=0)
    present = touching(plan.scene, plan.mesh, positions)
    points = {material: np.nonzero(where) for material, where in present.items() if lossy[material]}
    if not points:
        return 0.0
    tile = Tile(plan, positions, tensor)
    count = len(next(iter(fields.values())).phasors)
    powers = {material: np.zeros((count, len(at[0]))) for material, at in points.items()}
    for field, sampled in fields.items():
        if heated := [material for material in points if sampled.losses[:, material].any()]:
            own = MaterialField(tile, field, sampled)
        for material in heated:
            limits.note(own, material, points[material])
            squares = abs(own.within(material, points[material])) ** 2
            powers[material] += sampled.losses[:, [material]] * squares

    sar = np.full((count, *next(iter(present.values())).shape), np.nan)
    for material, (x, y, z) in points.items():
        tissue = plan.scene.materials[material]
        density = (tissue and tissue.density) or np.nan
        sar[:, x, y, z] = np.fmax(sar[:, x, y, z], powers[material] / density)
    sar[:, ~np.any([present[material] for material in points], axis=0)] = 0
    return sar.reshape(count, *map(len, positions))


def point_sar(
    plan: Plan,
    positions: Sequence[np.ndarray],
    fields: Mapping[Component, Sampled],
    limits: FitLimits,
    tensor: TensorFactors,
) -> np.ndarray:
    """In W/kg, as (frequency, the model's axes). A point on an interface takes the greater of the materials' values."""
    sar = np.zeros((len(next(iter(fields.values())).phasors), *map(len, positions)))
    for tile in tiles_of(plan.mesh, positions):
        sar[:, *tile] = _in_tile(
            plan, [along[part] for along, part in zip(positions, tile, strict=True)], fields, limits, tensor
        )
    return sar


def missed_materials(plan: Plan, world: World, positions: Sequence[np.ndarray], part: Sequence[slice]) -> list[int]:
    """Those that lie between the positions, and hold none of them. Every rank must call, with its own `part`."""
    lows = []
    highs = []
    for line, along, own in zip(plan.mesh.lines, positions, part, strict=True):
        lows.append(along[own])
        highs.append(np.append(along[1:], along[-1] + TOUCHING * line.finest)[own])
    held, between = found = np.zeros((2, len(plan.scene.materials)), int)
    for tile in tiles_of(plan.mesh, lows):
        ends = [np.array([low[own], high[own]]) for low, high, own in zip(lows, highs, tile, strict=True)]
        held[list(touching(plan.scene, plan.mesh, [low for low, _ in ends]))] = 1
        materials, fractions, _ = Raster(plan.scene, ends).mixtures()
        between[materials[fractions > 0]] = 1
    held, between = world.maximum(found)
    return np.flatnonzero(between > held).tolist()
