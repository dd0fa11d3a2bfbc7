"""The open fractions of edges and faces among conductors that cannot be traced, which are voxels and textures.

They come from the raster's rays, which tell neither the pieces nor the normals. So these conductors split no cell.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.raster.fill_fractions import Raster, total
from parfdtd.geometry.solids import CONDUCTOR, FOIL, Scene


def only_sampled(scene: Scene, sampled: np.ndarray) -> Scene:
    """Without the other conductors."""
    kept = sampled | (scene.filling[:-1] != CONDUCTOR)
    return replace(
        scene, solids=scene.solids[kept], filling=scene.filling[np.append(kept, True)], owners=scene.owners[kept]
    )


def open_fractions(
    scene: Scene, mesh: Mesh, field: Component, indices: Sequence[np.ndarray], order: Sequence[int]
) -> np.ndarray:
    """Of a field's edges or faces, as (x, y, z). Each is sampled a hair to each side, and takes the less open."""
    ends, flat = [], []
    for axis, line in enumerate(mesh.lines):
        index, _ = line.fold(indices[axis], field.is_staggered(axis))
        if field.is_staggered(axis):
            ends.append(line.cell(index, True))
        else:
            ends.append(line.position(index) + FOIL / 3 * line.finest * np.array([[-1], [1]]))
            flat.append(axis)
    raster = Raster(scene, ends, order)
    fraction = (raster.filling != CONDUCTOR).astype(float)[raster.spans.values]
    chosen = np.flatnonzero(raster.may_hold(CONDUCTOR))
    least = np.ones(len(chosen))
    for sides in product((0, 1), repeat=len(flat)) if len(chosen) else ():
        sample = list(ends)
        for axis, side in zip(flat, sides, strict=True):
            sample[axis] = ends[axis][[side, side]]
        if len(flat) == mesh.dimensions < 3:  # a point in 1D or 2D is a line along z
            sample = [*sample, *np.zeros((2 - len(flat), 2, 1)), np.array([[0.0], [1.0]])]
        materials, fractions, _ = raster.mixtures(sample, chosen)
        least = np.minimum(least, total(fractions * (materials != CONDUCTOR)))
    fraction[raster.cut_spans[chosen]] = least
    return np.asarray(raster.spans.holding(fraction)).transpose(np.argsort(order))
