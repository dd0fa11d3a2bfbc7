"""The `layers` of a solid, as that solid grown by their heights.

The outermost comes first, and each is covered by the next, and last by the object's own solid. A box keeps square
corners, and a cylinder and a lens square rims. A conductor with no thickness is a SKIN. It is a hair larger than what
covers it, so that it is a closed shell of metal to anything that traces it exactly.
"""

import math
from collections.abc import Iterator
from itertools import accumulate, pairwise

import numpy as np

from parfdtd.geometry.freeform.mesh_layer import MeshLayer
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.layup import Slab
from parfdtd.geometry.solids import (
    CENTER,
    LAYER,
    LOWER,
    SKIN,
    UPPER,
    box_solid,
    figure_of,
    lens_solids,
    pieces_of,
)
from parfdtd.model import Box, Cylinder, Lens, Model, Sphere, Stl
from parfdtd.model.materials import PEC
from parfdtd.model.shapes import Body, LensFigure, Shape

Piece = tuple[np.ndarray, str]  # a solid, and its material
_HAIR = 1e-7  # of an object's least size: far above rounding, and far below any cell
_MESH_HAIR = 1e-6  # of a mesh's largest coordinate, which is held to a billionth


def is_surface(shape: Shape) -> bool:
    """Whether it is a mesh with no inside."""
    return isinstance(shape, Stl) and shape.material is None


def slabs_of(shape: Shape) -> list[Slab]:
    """Its layers, between their heights above its surface in metres. Those of a surface are centred on it."""
    if not isinstance(shape, Body) or not shape.layers:
        return []
    thicknesses = [layer.thickness for layer in shape.layers]
    heights = accumulate(thicknesses, initial=-sum(thicknesses) / 2 if is_surface(shape) else 0.0)
    return [Slab(*ends, layer.material) for ends, layer in zip(pairwise(heights), shape.layers, strict=True)]


def grown(model: Model, shape: Shape, height: float) -> list[np.ndarray]:
    """The solids of a plain object whose surface has moved outward by `height` metres."""
    if isinstance(shape, Box):
        return [box_solid(np.subtract(shape.min, height), np.add(shape.max, height))]
    if isinstance(shape, Lens):
        wider = shape.model_copy(update={"diameter": shape.diameter + 2 * height})
        return list(lens_solids(wider, _grown_figure(shape, figure_of(model, shape), height)))
    assert isinstance(shape, Sphere | Cylinder)
    sizes = {"radius": shape.radius + height}
    if isinstance(shape, Cylinder) and shape.length:
        sizes["length"] = shape.length + 2 * height
    return [solid for solid, _ in pieces_of(model, shape.model_copy(update=sizes))]


def _grown_figure(lens: Lens, figure: LensFigure, height: float) -> LensFigure:
    """The conic that matches the parallel surface at the vertex and at the rim. For a sphere it is that surface."""
    rim = lens.diameter / 2
    slope = math.atan2(rim, figure.radius - (1 + figure.conic) * figure.sag)
    across = rim + height * math.sin(slope)
    below = figure.sag + height * (1 - math.cos(slope))
    radius = figure.radius + height
    conic = (2 * radius * below - across**2) / below**2 - 1 if figure.conic else 0.0
    sag = (rim + height) ** 2 / (radius + math.sqrt(max(0, radius**2 - (1 + conic) * (rim + height) ** 2)))
    return LensFigure(radius, conic, sag, figure.thickness + 2 * height)


def _faces(box: np.ndarray) -> Iterator[np.ndarray]:
    """Those at finite positions, as boxes with no thickness."""
    for axis in range(3):
        for position in sorted({box[LOWER + axis], box[UPPER + axis]} - {-math.inf, math.inf}):
            face = box.copy()
            face[LOWER + axis] = face[UPPER + axis] = position
            yield face


def with_layers(model: Model, shape: Shape, own: Iterator[Piece]) -> Iterator[Piece]:
    """The pieces of a plain object's layers, around its `own`. The foils of a box are its faces, and come last."""
    slabs = slabs_of(shape)
    if not slabs:
        yield from own
        return
    sizes = np.concatenate([solid[UPPER:CENTER] - solid[LOWER:UPPER] for solid in grown(model, shape, 0.0)])
    hair = _HAIR * sizes.min()
    foils = []
    for number, slab in reversed(list(enumerate(slabs))):
        is_foil = slab.lower == slab.upper
        is_skin = is_foil and not isinstance(shape, Box)
        for solid in grown(model, shape, slab.upper + hair if is_skin else slab.upper):
            solid[LAYER] = number
            solid[SKIN] = is_skin
            if is_foil and not is_skin:
                foils += [(face, slab.material) for face in _faces(solid)]
            else:
                yield solid, slab.material
    yield from own
    yield from foils


def mesh_layers(shape: Stl, mesh: TriangleMesh) -> Iterator[tuple[TriangleMesh, int, Slab]]:
    """Each with its number, and the mesh itself with -1, in the order in which they cover one another."""
    numbered = list(enumerate(slabs_of(shape)))
    if shape.material is None:
        yield mesh, -1, Slab(0.0, 0.0, "vacuum")
        for number, slab in sorted(numbered, key=lambda pair: pair[1].material == PEC):
            is_itself = slab.lower == slab.upper == 0
            yield mesh if is_itself else MeshLayer(mesh, slab.lower, slab.upper, two_sided=False), number, slab
        return
    hair = _MESH_HAIR * abs(mesh.corners).max()
    for number, slab in reversed(numbered):
        yield MeshLayer(mesh, 0.0, slab.upper + hair * (slab.lower == slab.upper), two_sided=True), number, slab
    yield mesh, -1, Slab(0.0, 0.0, shape.material)
