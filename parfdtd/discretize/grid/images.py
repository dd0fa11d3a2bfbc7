"""The solids' images beyond a periodic face or a wall, which the cells on that face reach into.

Each function returns the new solids, and the row of those given that each came from. It may change those given.
"""

import numpy as np

from parfdtd.discretize.grid.mesh import Line
from parfdtd.geometry.solids import CENTER, FREEFORM, LINEAR, LOWER, SENSE, UPPER, is_flat
from parfdtd.model.grid import SNAP

_REACH = 5  # cells beyond the face, within which images are kept: a crease so far off may still shape its cells


def with_periodic_images(solids: np.ndarray, axis: int, line: Line) -> tuple[np.ndarray, np.ndarray]:
    first, last = line.nodes[[0, -1]]
    period = last - first
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    lower[np.isinf(lower)], upper[np.isinf(upper)] = first, last
    endless = is_flat(solids, axis) & (upper - lower >= period - SNAP * line.finest)
    lower[endless], upper[endless] = -np.inf, np.inf

    origins = np.repeat(np.arange(len(solids)), 3)
    turns = np.tile([-1, 0, 1], len(solids))
    images = solids[origins]
    images[:, [LOWER + axis, UPPER + axis, CENTER + axis]] += turns[:, None] * period
    reach = max(_REACH, line.reach)  # a point's wide stencil must know what it would cross
    below, above = line.position(np.array([-reach, line.cells + reach]))
    near = (images[:, UPPER + axis] > below) & (images[:, LOWER + axis] < above)
    kept = near & ((turns == 0) | ~endless[origins])
    return images[kept], origins[kept]


def with_mirror_images(solids: np.ndarray, axis: int, line: Line, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Makes what lies beyond the wall at the low (0) or high (1) `end` the image of what lies before it."""
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    near, far = (upper, lower) if end else (lower, upper)
    wall, opposite = line.nodes[[-1, 0] if end else [0, -1]]
    outward = 1 if end else -1
    flat = is_flat(solids, axis)

    # A box that reaches the wall makes one box with its image, and a quadric that is centred there is its own image.
    joins = flat & (outward * (near - wall) >= 0)
    spans = joins & (outward * (far - opposite) <= 0)
    near[joins] = np.where(spans, outward * np.inf, 2 * wall - far)[joins]
    centred = (solids[:, LINEAR + axis] == 0) & (abs(solids[:, CENTER + axis] - wall) <= SNAP * line.finest)
    symmetric = joins | (centred & ~flat & (solids[:, FREEFORM] < 0))

    # Any other is cut off at the wall, and followed by its image.
    imaged = ~symmetric & (outward * (near - wall) > -_REACH * line.width(np.array(end * line.cells), False))
    near[imaged] = np.minimum(near[imaged], wall) if end else np.maximum(near[imaged], wall)
    origins = np.repeat(np.arange(len(solids)), np.where(imaged, 2, 1))
    result = solids[origins]
    images = np.flatnonzero(np.diff(origins, prepend=-1) == 0)[:, None]
    result[images, [LOWER + axis, UPPER + axis, CENTER + axis]] = (
        2 * wall - result[images, [UPPER + axis, LOWER + axis, CENTER + axis]]
    )
    result[images, [LINEAR + axis, SENSE + axis]] *= -1
    return result, origins
