"""Warns of thin metal that is only sampled by rays, and so may leak: voxels, and what voxels or a texture overlap."""

import math
from collections.abc import Iterator

import numpy as np

from parfdtd.diagnostics import Diagnostics
from parfdtd.discretize.grid.freeform_placement import THIN_CONDUCTOR
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import object_warning
from parfdtd.discretize.raster.metal.bodies import is_sampled, is_traceable
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.turned_textures import TurnedTexture
from parfdtd.geometry.freeform.voxels import Labels
from parfdtd.geometry.solids import FREEFORM, LAYER, PART, Scene
from parfdtd.geometry.surfaces import Convex, body_of
from parfdtd.model import Model
from parfdtd.schema.units import pretty

# In cells. A wall this thick closes a whole plane of edges, or at a slant a whole staircase of them.
_ALONG_THE_GRID, _OBLIQUE = 0.999, math.sqrt(3)
_BROAD = 3  # a thin part that is this broad is a wall, and not the fringe of a thick body
_MOST_VOXELS = 2**25  # that are read for this


def _has_thin_wall(is_metal: np.ndarray, thickness: np.ndarray, breadth: np.ndarray) -> bool:
    """With the least thickness and breadth along each axis, in voxels."""
    from scipy import ndimage

    for axis in np.flatnonzero(thickness > 1):
        run = np.where(np.arange(len(thickness)) == axis, thickness, 1)
        is_thin = is_metal & ~ndimage.grey_opening(is_metal, run, mode="constant")
        shadow = ndimage.maximum_filter1d(is_thin, 2 * int(breadth[axis]) + 1, axis, mode="constant")
        patch = np.where(np.arange(len(breadth)) == axis, 1, np.minimum(breadth, is_metal.shape))
        if ndimage.minimum_filter(shadow, patch, mode="constant").any():
            return True
    return False


def _is_thin(scene: Scene, number: int, cells: np.ndarray) -> bool:
    """`cells` are the widest along each of the model's axes."""
    solid, count = scene.solids[number], len(cells)
    freeform = scene.freeforms[int(solid[FREEFORM])] if solid[FREEFORM] >= 0 else None
    is_oblique = isinstance(freeform, TurnedTexture) and np.count_nonzero(freeform.box.rotation) > 3
    texture = freeform.texture if isinstance(freeform, TurnedTexture) else freeform
    if isinstance(texture, Labels):
        if math.prod(texture.counts) > _MOST_VOXELS:
            return False
        sizes = (cells.max() if isinstance(freeform, TurnedTexture) else cells) / texture.size[:count]
        parts = texture.read([np.arange(own) for own in texture.counts]).reshape(texture.counts[:count])
        thickness = np.ceil(sizes * (_OBLIQUE if is_oblique else _ALONG_THE_GRID)).astype(int)
        return _has_thin_wall(parts == solid[PART], thickness, np.ceil(_BROAD * sizes).astype(int))
    if isinstance(freeform, TriangleMesh):
        return freeform.has_sheets or solid[LAYER] >= 0
    body = body_of(solid, scene.freeforms, count)
    if not isinstance(body, Convex):
        return False
    is_curved_layer = solid[LAYER] >= 0 and body.round_axes.any()
    return bool(is_curved_layer or (freeform and np.ptp(body.box, axis=0).min() < _OBLIQUE * cells.max()))


def _doubts(scene: Scene, mesh: Mesh) -> Iterator[tuple[int, str]]:
    cells = np.array([np.diff(line.inner).max() for line in mesh.lines])
    traceable = is_traceable(scene)
    for number in np.flatnonzero(is_sampled(scene)):
        if not _is_thin(scene, int(number), cells):
            continue
        if traceable[number]:
            text = "is thin metal that later voxels or a texture overlap, so it may leak or vanish; list it after them"
        else:
            text = (
                f"has a wall of metal voxels that is too thin for cells of {pretty(cells.max(), 'm')}, so it may leak"
                " or vanish; use cells of half its thickness, or draw it as a mesh"
            )
        yield int(scene.owners[number]), text


def check_sampled_conductors(model: Model, mesh: Mesh, scene: Scene, diagnostics: Diagnostics) -> None:
    for owner, text in dict(_doubts(scene, mesh)).items():
        diagnostics.warnings.append(object_warning(model, THIN_CONDUCTOR, owner, text))
