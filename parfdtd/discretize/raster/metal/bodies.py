"""Which of a scene's solids the tracer takes, and their numbers as its kernels want them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.metal.cutters import Bodies
from parfdtd.geometry.freeform.base import FLOOR, own_ends
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.solids import CENTER, CONDUCTOR, FRAME, FREEFORM, LOWER, PART, SKIN, UPPER, Scene, box_solid

# The skin of a solid conductor, in cells. Any other solid has more, so that a hole which is flush with a surface opens
# it. A foil has more still, so that what only touches it leaves it whole; and a hole of no thickness has most.
HAIR = 3e-6
_HAIRS = np.array([[2, 4], [1, 3]])  # by whether it conducts, and whether it is flat
_SECTION = 1e-4  # cells above z = 0, at which a 2D model cuts a mesh
UNKNOWN = -1  # the material within the box of a solid that cannot be traced
_UNMOVED = np.repeat([[0], [1], [-np.inf], [np.inf]], 3, axis=1)  # a frame


def boxes_of(scene: Scene) -> np.ndarray:
    """(solid, 2, axis)."""
    return scene.solids[:, LOWER:CENTER].reshape(-1, 2, 3)


def is_traceable(scene: Scene) -> np.ndarray:
    """For each solid: not voxels or a texture."""
    kinds = [isinstance(freeform, TriangleMesh | Turned) for freeform in scene.freeforms]
    return np.array([*kinds, True])[scene.solids[:, FREEFORM].astype(int)]


def is_sampled(scene: Scene) -> np.ndarray:
    """For each solid: whether it is a conductor that the raster measures, as it or a hole in it is not traceable."""
    conducts, traceable = scene.filling[:-1] == CONDUCTOR, is_traceable(scene)
    sampled = conducts & ~traceable
    lower, upper = boxes_of(scene).transpose(1, 0, 2)
    has_volume = (upper > lower).all(axis=1)
    for n in np.flatnonzero(~conducts & ~traceable) if conducts.any() else ():
        overlaps = (np.minimum(upper[:n], upper[n]) > np.maximum(lower[:n], lower[n])).all(axis=1)
        sampled[:n] |= conducts[:n] & has_volume[:n] & overlaps
    return sampled


class Gathered(NamedTuple):
    bodies: Bodies
    solids: np.ndarray  # each body's place in the scene
    materials: np.ndarray  # each body's, or UNKNOWN; and last the background's
    first_triangles: np.ndarray  # each body's, and last their count


def gather(scene: Scene, chosen: np.ndarray, ends: Sequence[np.ndarray], cell: float, column_axis: int) -> Gathered:
    """Of the `chosen` solids, for the cells with these (2, n) `ends` along x, y and z. `cell` is the grid's finest."""
    solids, boxes = scene.solids[chosen], boxes_of(scene)[chosen]
    traceable = is_traceable(scene)[chosen]
    is_plain = solids[:, FREEFORM] < 0
    frames = np.where(is_plain[:, None, None], _UNMOVED, solids[:, FRAME])
    rotations = np.tile(np.eye(3), (len(solids), 1, 1))
    shapes = np.where(is_plain[:, None], solids, box_solid([], []))
    is_mesh = np.zeros(len(solids), bool)
    counts = np.zeros(len(solids), np.int64)
    triangles, windings = [np.zeros((0, 3, 3))], [np.zeros(0, np.int8)]
    for body in np.flatnonzero(~is_plain):
        freeform = scene.freeforms[int(solids[body, FREEFORM])]
        if isinstance(freeform, Turned):
            shapes[body] = freeform.solids[int(solids[body, PART])]
            rotations[body] = freeform.rotation
        elif isinstance(freeform, TriangleMesh):
            is_mesh[body] = True
            frames[body, FLOOR:, 2] += _SECTION * cell * (np.ptp(ends[2]) == 0)
            spans = [np.array([along.min(), along.max()]) for along in ends]
            lower, upper = np.transpose([own_ends(frames[body], axis, spans[axis]) for axis in range(3)])
            lower[column_axis], upper[column_axis] = -np.inf, np.inf
            found = freeform.triangles(lower - _SECTION * cell, upper + _SECTION * cell)
            counts[body] = len(found[1])
            triangles.append(found[0])
            windings.append(found[1])

    materials = np.append(np.where(traceable, scene.filling[chosen], UNKNOWN), scene.filling[-1])
    conducts = materials == CONDUCTOR
    sizes = np.minimum(shapes[:, UPPER:CENTER] - shapes[:, LOWER:UPPER], boxes[:, 1] - boxes[:, 0])
    is_flat = ((sizes.min(axis=1) < HAIR * cell) & ~is_mesh) | (solids[:, SKIN] > 0)
    skins = (
        HAIR * cell * _HAIRS[conducts[:-1, None].astype(int), np.transpose([is_flat, np.ones(len(solids))]).astype(int)]
    )
    skins[~traceable] = -2 * HAIR * cell  # so that it takes nothing from a conductor that it touches
    bodies = Bodies(
        frames, rotations, shapes, boxes, skins, conducts, is_mesh, np.concatenate(triangles), np.concatenate(windings)
    )
    return Gathered(Bodies(*map(np.ascontiguousarray, bodies)), chosen, materials, np.append(0, np.cumsum(counts)))
