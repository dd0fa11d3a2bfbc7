"""Each solid as a polygon, fine enough to stand for its exact curve, or as a line if it has no thickness."""

import math

import numpy as np
import shapely
from shapely.affinity import affine_transform, translate

from parfdtd.errors import InputError
from parfdtd.geometry.freeform.base import Freeform
from parfdtd.geometry.freeform.relief import Relief
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.freeform.turned_textures import TurnedTexture
from parfdtd.geometry.freeform.voxels import Labels
from parfdtd.geometry.solids import CENTER, FREEFORM, LEAST, LINEAR, LOWER, MOST, PART, SQUARE, UPPER, Scene

_SIDES = 2048  # of a circle, whose radius is then right to a millionth
_SAMPLES = 200  # in a correlation length
MOST_VOXELS = 10**6


def _pair(solid: np.ndarray, column: int) -> np.ndarray:
    return solid[column : column + 2]


def polygons(geometry: shapely.Geometry) -> np.ndarray:
    """Its parts that have an area."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return parts[shapely.area(parts) > 0]


def _cap(solid: np.ndarray) -> shapely.Geometry:
    """What lies between one face of a lens and the plane of its rim."""
    axis = int(np.flatnonzero(_pair(solid, LINEAR))[0])
    radius = abs(solid[LINEAR + axis]) / 2
    side = np.sign(solid[LINEAR + axis])
    across = (
        (solid[UPPER + 1 - axis] - solid[LOWER + 1 - axis])
        / 2
        * np.sin(np.linspace(-0.5, 0.5, _SIDES // 2 + 1) * np.pi)
    )
    sag = across**2 / (radius + np.sqrt(np.maximum(0, radius**2 - solid[SQUARE + axis] * across**2)))
    along = solid[CENTER + axis] - side * sag
    along[[0, -1]] = solid[(LOWER if side > 0 else UPPER) + axis]
    return shapely.Polygon(np.roll(np.column_stack([along, solid[CENTER + 1 - axis] + across]), axis, axis=1))


def _relief(freeform: Relief, box: np.ndarray) -> shapely.Geometry:
    shape = shapely.box(*box.ravel())
    for axis, outward, plane, reach, height in freeform.faces:
        low, high = box[:, 1 - axis]
        along = np.linspace(low, high, 2 + math.ceil(_SAMPLES * (high - low) / freeform.scales[1 - axis]))
        positions = [along if other == 1 - axis else np.zeros(1) for other in range(3)]
        face = np.column_stack([plane + np.clip(height(positions), -reach, reach).ravel(), along])
        back = plane - outward * (2 * reach + abs(box[:, axis] - plane).max())
        shape &= shapely.Polygon(np.roll(np.vstack([face, [[back, high], [back, low]]]), axis, axis=1))
    return shape


def _voxels(freeform: Labels, part: int) -> shapely.Geometry:
    if (count := math.prod(freeform.counts)) > MOST_VOXELS:
        raise InputError(
            f"{freeform.place}: it has {count:,} voxels, and the finite-element solver takes {MOST_VOXELS:,};"
            ' use fewer, or solver = "fdtd"'
        )
    filled = freeform.read([np.arange(count) for count in freeform.counts])[:, :, 0] == part
    rows, ends = np.nonzero(np.diff(filled, axis=1, prepend=False, append=False))
    corners = np.array([rows[::2], ends[::2], rows[::2] + 1, ends[1::2]])
    return shapely.union_all(shapely.box(*(corners * np.tile(freeform.size[:2], 2)[:, None])))


def _crossings(freeform: TriangleMesh, winding: int) -> list[np.ndarray]:
    """The two (n, 2) ends of the lines in which its bodies (1) or its sheets (0) cross just above z = 0."""
    corners, _, scale, windings = freeform.read()
    corners = corners[windings == winding]
    above = corners[:, :, 2] > 0
    cut = above.any(axis=1) & ~above.all(axis=1)
    corners = corners[cut] * float(scale)
    above = above[cut]
    ends = []
    for turn in 1, -1:  # each triangle's sides go up through the plane once, and down once
        rises = ~above & np.roll(above, -turn, axis=1)
        low = corners[rises]
        high = np.roll(corners, -turn, axis=1)[rises]
        ends.append((low + (high - low) * (low[:, 2:] / (low[:, 2:] - high[:, 2:])))[:, :2])
    return ends


def foils(scene: Scene, solid: np.ndarray, limits: np.ndarray) -> shapely.Geometry:
    """The sheets of a mesh, as lines. One that reaches a bound is drawn out to the `limits`."""
    freeform = scene.freeforms[int(solid[FREEFORM])] if solid[FREEFORM] >= 0 else None
    if not isinstance(freeform, TriangleMesh) or not freeform.has_sheets:
        return shapely.LineString()
    origin = _pair(solid, CENTER)
    reach = _widened(limits) - origin
    core = np.clip(reach, _pair(solid, LEAST), _pair(solid, MOST))
    lines = shapely.union_all(shapely.linestrings(np.stack(_crossings(freeform, 0), axis=1))) & shapely.box(
        *core.ravel()
    )
    points = shapely.get_coordinates(lines)
    onward = []
    for end, axis in np.argwhere(core != reach):
        starts = points[points[:, axis] == core[end, axis]]
        stops = np.where(np.arange(2) == axis, _pair(solid, (LOWER, UPPER)[end]).clip(*limits) - origin, starts)
        onward += list(shapely.linestrings(np.stack([starts, stops], axis=1)))
    parts = shapely.get_parts(shapely.union_all([lines, *onward]))
    return translate(shapely.multilinestrings(parts[shapely.length(parts) > 0]) or shapely.LineString(), *origin)


def _section(freeform: TriangleMesh) -> shapely.Geometry:
    ends = _crossings(freeform, 1)
    lines = shapely.union_all(shapely.linestrings(np.stack(ends, axis=1)))
    inside = []
    for face in shapely.get_parts(shapely.polygonize(shapely.get_parts(lines))):
        a, b = ((end - face.point_on_surface().coords[0]) @ [1, 1j] for end in ends)
        crossed = (a.imag > 0) != (b.imag > 0)
        ways = np.sign(b.imag - a.imag)[crossed & ((a.conj() * b).imag * (b.imag - a.imag) > 0)]
        if ways.sum() < 0:  # the sections of bodies run clockwise
            inside.append(face)
    return shapely.union_all(inside)


def _turned(freeform: Turned | TurnedTexture, part: int, box: np.ndarray) -> shapely.Geometry:
    """One part, in its own coordinates. It is whole within a (2, axis) box, and may reach beyond."""
    turned = freeform if isinstance(freeform, Turned) else freeform.box
    rotation = turned.rotation[:2, :2]
    body = turned.solids[part if freeform is turned else 0]
    corners = shapely.get_coordinates(shapely.box(*_widened(box).ravel())) @ rotation
    ends = np.array([_pair(body, LOWER), _pair(body, UPPER)])
    around = np.vstack([corners, np.where(np.isinf(ends), corners[0], ends)])
    ends = np.where(np.isinf(ends), [around.min(axis=0), around.max(axis=0)], ends)
    shape = _plain(body, ends)
    if isinstance(freeform, TurnedTexture):
        shape &= _whole(freeform.texture, part, ends)
    return affine_transform(shape, [*rotation.ravel(), 0, 0])


def _widened(box: np.ndarray) -> np.ndarray:
    return box + np.ptp(box, axis=0) * [[-1], [1]]


def _whole(freeform: Freeform, part: int, box: np.ndarray) -> shapely.Geometry:
    """As `_turned`, for any freeform."""
    if isinstance(freeform, Turned | TurnedTexture):
        return _turned(freeform, part, box)
    if isinstance(freeform, Relief):
        return _relief(freeform, box)
    assert isinstance(freeform, Labels | TriangleMesh)
    return _voxels(freeform, part) if isinstance(freeform, Labels) else _section(freeform)


def _freeform(scene: Scene, solid: np.ndarray, box: np.ndarray) -> shapely.Geometry:
    """Beyond the solid's LEAST and MOST, its section there is drawn out to the sides of `box`."""
    freeform = scene.freeforms[int(solid[FREEFORM])]
    origin = _pair(solid, CENTER)
    own = box - origin
    core = np.clip(own, _pair(solid, LEAST), _pair(solid, MOST))
    shape = _whole(freeform, int(solid[PART]), core)
    if isinstance(freeform, Turned):
        is_endless = np.isinf(freeform.solids[int(solid[PART]), [LOWER, LOWER + 1, UPPER, UPPER + 1]]).any()
        return translate(shape & shapely.box(*own.ravel()) if is_endless else shape, *origin)
    if not isinstance(freeform, Relief):
        shape &= shapely.box(*(core if freeform.endless else np.where(own == core, _widened(own), core)).ravel())
    for end, axis in np.argwhere(own != core):
        side = _widened(own)
        side[:, axis] = core[end, axis]
        spans = shapely.bounds(shapely.get_parts(shape & shapely.LineString(side))).reshape(-1, 2, 2)
        spans = spans[spans[:, 1, 1 - axis] > spans[:, 0, 1 - axis]]
        spans[:, end, axis] = own[end, axis]
        shape = shapely.union_all([*polygons(shape), *shapely.box(*spans.reshape(-1, 4).T)])
    return translate(shapely.multipolygons(polygons(shape)) or shapely.Polygon(), *origin)


def outline(scene: Scene, solid: np.ndarray, limits: np.ndarray) -> shapely.Geometry:
    """`limits` (2, axis) stand in for infinite corners."""
    box = np.array([_pair(solid, LOWER), _pair(solid, UPPER)])
    box = np.where(np.isinf(box), limits, box)
    return _freeform(scene, solid, box) if solid[FREEFORM] >= 0 else _plain(solid, box)


def _plain(solid: np.ndarray, box: np.ndarray) -> shapely.Geometry:
    if _pair(solid, LINEAR).any():
        return _cap(solid)
    if _pair(solid, SQUARE).all():
        turn = np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES)
        return shapely.Polygon(_pair(solid, CENTER) + np.column_stack([turn.real, turn.imag]) * np.ptp(box[:, 0]) / 2)
    return shapely.box(*box.ravel()) if (box[0] < box[1]).all() else shapely.LineString(box)
