"""Where the field is infinite or jumps, so that runs on different cells cannot be compared there."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from parfdtd.constants import C0
from parfdtd.convergence.variants import Variant
from parfdtd.model import Current

Coordinates = Sequence[np.ndarray]  # one array for each axis, which broadcast together

_SPREAD = 1.5  # cells beyond a stencil's reach, over which a source and a monitor together are spread


class Singularities:
    """Those that the sources make, on any of the grids of a study."""

    def __init__(self, variants: Sequence[Variant]) -> None:
        self._coarsest = max(variants, key=lambda variant: variant.scale)
        self._plans = [variant.plan for variant in variants if variant.plan]

    def currents_at(self, places: Coordinates) -> list[Current]:
        """Those that lie on or beside any of the places."""
        return [current for current in self._currents() if self._near(places, np.array([current.position] * 2)).any()]

    def near_current(self, places: Coordinates) -> np.ndarray:
        near = np.array(False)
        for current in self._currents():
            near = near | self._near(places, np.array([current.position] * 2))
        return near

    def near_surface(self, places: Coordinates) -> np.ndarray:
        """Of a total-field box, an antenna or a beam, or between its positions on different grids."""
        near = np.array(False)
        for waves in zip(*(plan.waves for plan in self._plans), strict=True):
            zones = [(wave.zone, plan.mesh) for wave, plan in zip(waves, self._plans, strict=True)]
            lit_on_any = reduce(np.logical_or, [zone.holds(mesh, places, 1) for zone, mesh in zones])
            lit_on_all = reduce(np.logical_and, [zone.holds(mesh, places, -1) for zone, mesh in zones])
            near = near | (lit_on_any & ~lit_on_all)
        for drives in zip(*(plan.drives for plan in self._plans), strict=True):
            if discs := [drive.disc.corners() for drive in drives if hasattr(drive, "disc")]:
                near = near | self._near(places, _hull(np.array(discs)))
        return near

    def _currents(self) -> list[Current]:
        return [source for source in self._coarsest.model.sources if isinstance(source, Current)]

    def _near(self, places: Coordinates, box: np.ndarray) -> np.ndarray:
        """Whether places are in a (2, axis) box that is grown by a few of the coarsest cells."""
        near = np.array(True)
        for axis, along in enumerate(places):
            margin = self._margin(axis, along)
            near = near & (along > box[0, axis] - margin) & (along < box[1, axis] + margin)
        return near

    def _margin(self, axis: int, along: np.ndarray) -> np.ndarray | float:
        model, plan = self._coarsest.model, self._coarsest.plan
        if plan is None:
            return C0 / model.top_frequency / model.fem.density / 2
        return (plan.mesh.reach + _SPREAD) * plan.mesh.lines[axis].width_at(along)


def _hull(boxes: np.ndarray) -> np.ndarray:
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
