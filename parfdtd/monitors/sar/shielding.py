"""Which samples lie on a point's own side of the conductors. The field behind a foil says nothing of that before it."""

from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.metal.conductors import cut_grid
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.geometry.solids import CONDUCTOR, Scene
from parfdtd.monitors.sar.least_squares import REACH
from parfdtd.monitors.sar.tiles import TilePoints, Windows

TOUCHING = 1e-4  # cells. It is above the rounding of an STL file, and above half a foil's thickness


def touching(scene: Scene, mesh: Mesh, positions: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
    """For each material that some combination of the positions lies in or on: which do, as (x, y, z)."""
    slack = TOUCHING * np.array([[-1], [1]])
    raster = Raster(scene, [at + slack * line.finest for line, at in zip(mesh.lines, positions, strict=True)])
    materials, fractions, _ = raster.mixtures()
    whole = raster.filling[raster.solid]
    whole.flat[raster.cut] = -1
    found = {}
    for material in np.union1d(np.flatnonzero(np.bincount(whole[whole >= 0])), materials[fractions > 0]).tolist():
        found[material] = whole == material
        found[material].flat[raster.cut] = ((materials == material) & (fractions > 0)).any(axis=1)
    return found


def near_metal(plan: Plan, positions: Sequence[np.ndarray]) -> bool:
    """It is wrong only in saying yes."""
    reach = []
    for line, along in zip(plan.mesh.lines, positions, strict=True):
        ends = line.position(line.index_below(along[[0, -1]]) + np.array([-REACH - 2, REACH + 2]))
        wraps = line.periodic and (ends[0] < line.nodes[0] or ends[1] > line.nodes[-1])
        reach.append([-np.inf, np.inf] if wraps else ends)
    scene = plan.thin.scene
    return CONDUCTOR in scene.filling[scene.near(*np.array(reach).T)]


class Shielding:
    """For the positions of one tile."""

    def __init__(self, plan: Plan, positions: Sequence[np.ndarray]) -> None:
        mesh = plan.mesh
        scene = plan.thin.scene
        self._nodes = Windows(mesh, positions)
        nodes = [line.position(indices) for line, indices in zip(mesh.lines, self._nodes.distinct, strict=False)]
        metal = touching(scene, mesh, nodes).get(CONDUCTOR, np.zeros([len(i) for i in self._nodes.distinct], bool))
        self._clear = ~self._nodes.unfold(metal)
        self._edges: list[tuple[Windows, np.ndarray]] = []  # along each axis, and which are wholly open
        for axis in range(mesh.dimensions):
            edges = Windows(mesh, positions, Component.electric(axis))
            is_open = np.empty([len(indices) for indices in edges.distinct], bool)
            for box, ranges in edges.boxes():
                is_open[box] = np.asarray(cut_grid(scene, mesh, ranges).openness(Component.electric(axis))) == 1
            self._edges.append((edges, edges.unfold(is_open)))

    def reached(self, field: Component, points: TilePoints) -> np.ndarray:
        """The samples in each point's window that lie beside a node to which open edges lead away from the point."""
        clear = self._nodes.around(self._clear, points)
        x, y, z = (abs(along) < 1 - TOUCHING for along in self._nodes.offsets(points))
        nearest = x[:, :, None, None] & y[:, None, :, None] & z[:, None, None, :]
        on_metal = ~(nearest & clear).any(axis=(1, 2, 3), keepdims=True)
        reached = nearest & (clear | on_metal)
        links = [edges.around(is_open, points) for edges, is_open in self._edges]
        for axis in [*range(len(links))] * 2:
            nodes, free, joined = (np.moveaxis(table, 1 + axis, 0) for table in (reached, clear, links[axis]))
            for step in range(REACH):
                above = REACH + step + 1
                below = REACH - step - 1
                nodes[above] |= nodes[above - 1] & joined[above - 1] & free[above]
                nodes[below] |= nodes[below + 1] & joined[below] & free[below]
        for axis in filter(field.is_staggered, range(len(links))):
            reached = np.delete(reached, 0, 1 + axis) | np.delete(reached, -1, 1 + axis)
        return reached
