"""The rims of boxes and cylinders. Each is taken as the end of a plate."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.singular.stretches import NARROW, SHORT
from parfdtd.geometry.solids import CENTER, SQUARE
from parfdtd.geometry.surfaces import Convex

_ARC = 0.77  # the most cells of a circle that one straight rim stands for


class Rims(NamedTuple):
    """The plate lies along the negative real axis of each one's plane."""

    lines: np.ndarray  # (rim, 2, axis)
    origins: np.ndarray  # on each line; for an arc, at its middle
    planes: np.ndarray  # as in `Sections`
    faces: np.ndarray  # (rim, 2): the imaginary parts of the plate's upper and lower faces, which may be infinite
    widest_cells: np.ndarray  # on which the plate is still broad enough for its field to be an edge's
    is_arc: np.ndarray


def _straight(body: Convex, along: int, across: int, extent: np.ndarray) -> Iterator[Rims]:
    """At a box's two ends along the third axis. The plate is thin `across`. Endless rims fill the grid's `extent`."""
    axis = 3 - along - across
    box, (matrix, shift) = body.box, body.pose
    sizes = box[1] - box[0]
    reach = body.pose.body(np.array(list(product(*extent.T))))[:, along]
    span = np.clip(box[:, along], reach.min(), reach.max())
    widest = min(sizes[axis] / NARROW, sizes[along] / SHORT)
    if extent[0, 2] == extent[1, 2]:
        span = np.array([-1.0, 1.0]) * (abs(matrix[2, along]) == 1)
    for end in np.flatnonzero(np.isfinite(box[:, axis]) & (span[0] < span[1])):
        origin = shift + box[end, axis] * matrix[:, axis]
        plane = (2 * end - 1) * matrix[:, axis] + 1j * matrix[:, across]
        line = origin + np.outer(span, matrix[:, along])
        yield Rims(
            line[None], origin[None], plane[None], box[None, ::-1, across], np.array([widest]), np.zeros(1, bool)
        )


def _circular(body: Convex, finest: float) -> Rims:
    axis = int(body.round_axes.argmin())
    matrix, radius = body.pose.matrix, body.radius
    count = 4 * math.ceil(math.pi * radius / (2 * _ARC * finest))
    angles = (np.arange(count)[:, None] + [0, 0.5, 1]) * (2 * math.pi / count)
    spokes = np.cos(angles)[..., None] * matrix[:, axis - 2] + np.sin(angles)[..., None] * matrix[:, axis - 1]
    origins = body.pose.place(body.solid[CENTER:SQUARE] * body.round_axes) + radius * spokes[:, 1]
    lines = origins[:, None] + (spokes[:, 2:] - spokes[:, :1]) * radius * np.array([[-0.5], [0.5]])
    planes = spokes[:, 1] + 1j * matrix[:, axis]
    return Rims(
        lines,
        origins,
        planes,
        np.tile(body.box[::-1, axis], (count, 1)),
        np.full(count, radius / NARROW),
        np.ones(count, bool),
    )


def _is_rod(body: Convex, mesh: Mesh) -> bool:
    return body.round_axes.sum() == 2 and not body.is_cap and mesh.dimensions == 3


def rims_of(body: Convex, mesh: Mesh) -> Rims:
    """Of one of the scene's conductors. Some may be buried, cut away, or beside the metal."""
    extent = np.zeros((2, 3))
    extent[:, : mesh.dimensions] = np.transpose([line.position(np.array([-4, line.cells + 4])) for line in mesh.lines])
    finest = min(line.finest for line in mesh.lines)
    found = [
        Rims(
            np.zeros((0, 2, 3)),
            np.zeros((0, 3)),
            np.zeros((0, 3), complex),
            np.zeros((0, 2)),
            np.zeros(0),
            np.zeros(0, bool),
        )
    ]
    if _is_rod(body, mesh):
        found.append(_circular(body, finest))
    elif not body.round_axes.any():
        sizes = body.box[1] - body.box[0]
        for along in range(3):
            found += _straight(body, along, min((along + 1) % 3, (along + 2) % 3, key=sizes.__getitem__), extent)
    return Rims(*map(np.concatenate, zip(*found, strict=True)))
