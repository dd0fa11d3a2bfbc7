"""Where a scene's conductors are, for those who need no coefficients."""

from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.raster.metal.window import Window
from parfdtd.geometry.solids import Scene


def cut_grid(scene: Scene, mesh: Mesh, indices: Sequence[np.ndarray]) -> CutGrid:
    """At ranges of indices."""
    return CutGrid(Window(scene, mesh, indices, (0, 1, 2)))
