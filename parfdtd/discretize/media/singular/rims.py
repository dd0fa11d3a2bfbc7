"""The rims of boxes and cylinders, and of the holes that others cut in them. Each is taken as the end of a plate."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.solids import CENTER, CONDUCTOR, LOWER, SQUARE, UPPER, Scene
from parfdtd.geometry.surfaces import Convex, body_of

_ARC = 0.77  # the most cells of a circle that one straight rim stands for
_SHORT = 1.53  # cells: a shorter rim, such as one through a plate's thickness, has no field of its own
_NARROW = 0.97  # cells: a narrower plate is a wire
_FLUSH = 1e-3  # cells, by which a hole may fall short of a face
_PARALLEL = 1 - 1e-9


class Rims(NamedTuple):
    """The plate lies along the negative real axis of each one's plane."""

    lines: np.ndarray  # (rim, 2, axis)
    origins: np.ndarray  # on each line; for an arc, at its middle
    planes: np.ndarray  # as in `Sections`
    faces: np.ndarray  # (rim, 2): the imaginary parts of the plate's upper and lower faces, which may be infinite
    widest_cells: np.ndarray  # on which the plate is still broad enough for its field to be an edge's
    is_arc: np.ndarray


def _straight(body: Convex, along: int, across: int, extent: np.ndarray, outward: int) -> Iterator[Rims]:
    """At a box's two ends along the third axis. The plate is thin `across`. Endless rims fill the grid's `extent`."""
    axis = 3 - along - across
    box, (matrix, shift) = body.box, body.pose
    sizes = box[1] - box[0]
    reach = body.pose.body(np.array(list(product(*extent.T))))[:, along]
    span = np.clip(box[:, along], reach.min(), reach.max())
    widest = min(sizes[axis] / _NARROW if outward > 0 else np.inf, sizes[along] / _SHORT)
    if extent[0, 2] == extent[1, 2]:
        span = np.array([-1.0, 1.0]) * (abs(matrix[2, along]) == 1)
    for end in np.flatnonzero(np.isfinite(box[:, axis]) & (span[0] < span[1])):
        origin = shift + box[end, axis] * matrix[:, axis]
        plane = outward * (2 * end - 1) * matrix[:, axis] + 1j * matrix[:, across]
        line = origin + np.outer(span, matrix[:, along])
        yield Rims(
            line[None], origin[None], plane[None], box[None, ::-1, across], np.array([widest]), np.zeros(1, bool)
        )


def _circular(body: Convex, finest: float, outward: int) -> Rims:
    axis = int(body.round_axes.argmin())
    matrix, radius = body.pose.matrix, body.radius
    count = 4 * math.ceil(math.pi * radius / (2 * _ARC * finest))
    angles = (np.arange(count)[:, None] + [0, 0.5, 1]) * (2 * math.pi / count)
    spokes = np.cos(angles)[..., None] * matrix[:, axis - 2] + np.sin(angles)[..., None] * matrix[:, axis - 1]
    origins = body.pose.place(body.solid[CENTER:SQUARE] * body.round_axes) + radius * spokes[:, 1]
    lines = origins[:, None] + (spokes[:, 2:] - spokes[:, :1]) * radius * np.array([[-0.5], [0.5]])
    planes = outward * spokes[:, 1] + 1j * matrix[:, axis]
    return Rims(
        lines,
        origins,
        planes,
        np.tile(body.box[::-1, axis], (count, 1)),
        np.full(count, radius / _NARROW),
        np.ones(count, bool),
    )


def _is_rod(body: Convex, mesh: Mesh) -> bool:
    return body.round_axes.sum() == 2 and not body.is_cap and mesh.dimensions == 3


def _pierced(plate: Convex, hole: Convex, cell: float) -> Iterator[tuple[Convex, int]]:
    """For each axis along which the hole goes right through: the hole, cut off at the plate's faces; and the axis."""
    cosines = plate.pose.matrix.T @ hole.pose.matrix
    for own, axis in zip(*np.nonzero(abs(cosines) > _PARALLEL), strict=True):
        if not plate.round_axes[own] and not hole.round_axes[axis]:
            offset = (plate.pose.shift - hole.pose.shift) @ hole.pose.matrix[:, axis]
            faces = np.sort(offset + np.sign(cosines[own, axis]) * plate.box[:, own])
            beyond = (hole.box[:, axis] - np.where(np.isinf(faces), np.copysign(np.finfo(float).max, faces), faces)) * [
                -1,
                1,
            ]
            if (beyond < -_FLUSH * cell).any():
                continue
            solid = hole.solid.copy()
            solid[[LOWER + axis, UPPER + axis]] = faces
            yield Convex(solid, hole.pose), int(axis)


def rims_of(body: Convex, scene: Scene, solid: int, mesh: Mesh) -> Rims:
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
        found.append(_circular(body, finest, 1))
    elif not body.round_axes.any():
        sizes = body.box[1] - body.box[0]
        for along in range(3):
            found += _straight(body, along, min((along + 1) % 3, (along + 2) % 3, key=sizes.__getitem__), extent, 1)

    near = scene.near(*scene.solids[solid, LOWER:CENTER].reshape(2, 3)[:, : mesh.dimensions])
    for later in near[(near > solid) & (scene.filling[near] != CONDUCTOR)] if not body.is_cap else ():
        hole = body_of(scene.solids[later], scene.freeforms, mesh.dimensions, np.zeros((2, 3)))
        for cut, axis in _pierced(body, hole, finest) if isinstance(hole, Convex) else ():
            if _is_rod(cut, mesh):
                found.append(_circular(cut, finest, -1))
            for along in ((axis + 1) % 3, (axis + 2) % 3) if not cut.round_axes.any() else ():
                found += _straight(cut, along, axis, extent, -1)
    return Rims(*map(np.concatenate, zip(*found, strict=True)))
