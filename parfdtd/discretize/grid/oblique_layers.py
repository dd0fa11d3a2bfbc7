"""Warns of the turned objects that are too thin for the cells, since the thin models lie along the grid's axes."""

from collections.abc import Iterator

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.poses import square_pose
from parfdtd.geometry.solids import pieces_of
from parfdtd.geometry.turning import box_of
from parfdtd.model import Box, Coating, Cylinder, Model, Sheet
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC
from parfdtd.schema.units import pretty


def _cell_sizes(mesh: Mesh, box: np.ndarray) -> np.ndarray:
    """The widest along each axis, of those that an (axis, 2) box meets."""
    sizes = []
    for line, (lower, upper) in zip(mesh.lines, box, strict=False):
        meets = (line.nodes[1:] >= lower) & (line.nodes[:-1] <= upper)
        sizes.append(np.diff(line.nodes)[meets].max(initial=0))
    return np.array(sizes)


def thin_oblique_layers(model: Model, mesh: Mesh) -> Iterator[tuple[str, int, str]]:
    """Each warning's kind, object and text."""
    count = mesh.dimensions
    for owner, shape in enumerate(model.objects):
        if not isinstance(shape, Box | Sheet | Coating | Cylinder) or square_pose(shape):
            continue
        pose = shape.pose
        for solid, name in pieces_of(model, shape):
            box = box_of(solid)[:count]
            sizes = box[:, 1] - box[:, 0]
            # The cell's height along each of the object's own axes.
            heights = np.linalg.norm(_cell_sizes(mesh, pose.around(box))[:, None] * pose.matrix[:count, :count], axis=0)
            thin = sizes < heights * (1 - SNAP)
            if name in (PEC, "vacuum") or not thin.any():
                continue
            size = pretty(sizes[thin].min(), "m")
            if thin.sum() == 1 or not isinstance(shape, Box | Cylinder):
                text = (
                    f"has {name!r} only {size} across, which is under a cell. Off the grid's axes that is only averaged"
                    " over its cells, with no thin model; refine the grid, or turn the sources and monitors instead"
                )
                yield "no thin model", owner, text
