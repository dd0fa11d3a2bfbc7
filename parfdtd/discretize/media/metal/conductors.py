"""Where a scene's conductors are, for those who have no `MediaPlan`."""

from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.discretize.raster.metal.window import Window
from parfdtd.geometry.solids import CONDUCTOR, FOIL, Scene

XYZ = (0, 1, 2)


class Conductors:
    def __init__(self, scene: Scene, mesh: Mesh) -> None:
        self._scene, self._mesh = scene, mesh
        self._offsets = np.array([FOIL / 3 * line.finest for line in mesh.lines])

    def _materials_at(self, point: np.ndarray) -> np.ndarray:
        return materials_in(self._scene, (point + self._offsets * [[-1], [1]]).T)

    def holds(self, point: np.ndarray) -> bool:
        """Whether a point is in a conductor or on its surface."""
        return CONDUCTOR in self._materials_at(point)

    def cut_grid(self, indices: Sequence[np.ndarray]) -> CutGrid:
        """At ranges of indices."""
        return CutGrid(Window(self._scene, self._mesh, indices, XYZ))

    def stored_part(self, field: Component, point: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The stored E over the true one, for (n, 3) edges around a point."""
        found = (self._scene.materials[number] for number in self._materials_at(point))
        permittivity = max((material.permittivity for material in found if material), default=1.0)
        lowest, highest = cells.min(axis=0), cells.max(axis=0)
        grid = self.cut_grid([np.arange(lowest[axis], highest[axis] + 1) for axis in range(self._mesh.dimensions)])
        lengths, areas = grid.sizes
        parts = permittivity * grid.slowed(lengths / permittivity, areas).gains
        return np.asarray(grid.over_cells(field, parts, XYZ))[tuple((cells - lowest).T)]
