"""The materials that a wire lies in."""

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.geometry.solids import BACKGROUND, CONDUCTOR, Scene


def mixtures_around(scene: Scene, mesh: Mesh, points: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """The share of each material, but for conductors, within (n, 3) distances of each point. As (n, material)."""
    shares = np.zeros((len(points), len(scene.materials)))
    is_matter = ~np.isin(scene.filling, [BACKGROUND, CONDUCTOR])
    points = points[:, : mesh.dimensions].copy()
    for axis, line in enumerate(mesh.lines):
        if line.periodic:
            points[:, axis] = line.nodes[0] + (points[:, axis] - line.nodes[0]) % np.ptp(line.nodes)
    for number in range(len(points) if is_matter.any() else 0):
        box = points[number, :, None] + reaches[number, : mesh.dimensions, None] * [-1, 1]
        if is_matter[scene.near(*box.T)].any():
            raster = Raster(scene, list(box[:, :, None]))
            if len(raster.cut):
                materials, fractions, _ = raster.mixtures()
                np.add.at(shares[number], materials[0], fractions[0])
            else:
                shares[number, raster.filling[raster.spans.values]] = 1
    shares[:, CONDUCTOR] = 0
    shares[~shares.any(axis=1), BACKGROUND] = 1
    return shares / shares.sum(axis=1, keepdims=True)
