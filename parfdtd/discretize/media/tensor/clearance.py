"""Where the tensor's couplings may not go, because another model has changed the update or needs its room."""

from collections.abc import Iterator

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.mesh import ONE_WAY, Line
from parfdtd.discretize.media.anisotropy.turned_media import turned_media
from parfdtd.discretize.media.media_plan import Indices, MediaPlan
from parfdtd.discretize.media.singular.on_grid import NearCreases
from parfdtd.discretize.raster.metal.window import Window
from parfdtd.geometry.solids import CONDUCTOR

_CLEARANCE = 2  # cells between a site and a value that is taken, within which they might share a face


def folded(media: MediaPlan, indices: Indices, staggered: list[bool]) -> list[np.ndarray]:
    return [line.fold(along, own)[0] for line, along, own in zip(media.mesh.lines, indices, staggered, strict=False)]


def _taken(media: MediaPlan, indices: Indices) -> Iterator[tuple[Component, np.ndarray]]:
    """The flat places of values that are turned or in a thin model, film or wire, or of faces at metal or a crease."""
    for field in media.fields:
        if layers := media.thin_layers(field, folded(media, indices, [field.is_staggered(axis) for axis in range(3)])):
            yield field, layers.cells
        if (touched := media.sheets.touched(field, indices)) is not None:
            yield field, np.flatnonzero(touched)
        if field in media.turned_fields:
            own = folded(media, indices, [field.is_staggered(axis) for axis in range(3)])
            yield field, np.flatnonzero(turned_media(media).is_turned(field, own).transpose(media.axis_order))
        if media.wires and field.is_electric:
            yield field, np.flatnonzero(media.wires.near(field, indices).transpose(media.axis_order))
    scene = media.thin.scene
    shape = np.array([*map(len, indices), 1][:3])
    order = list(media.axis_order)

    def flat(cells: np.ndarray) -> np.ndarray:
        places = cells - [*(along[0] for along in indices), 0][:3]
        own = places[((places >= 0) & (places < shape)).all(axis=1)]
        return np.ravel_multi_index(tuple(own.T[order]), tuple(shape[order]))

    at_creases = NearCreases(scene, media.mesh, indices).cells
    for axis, above in np.ndindex(media.mesh.dimensions, 2):
        yield Component.magnetic(axis), flat(at_creases + above * np.eye(3, dtype=int)[axis])
    near = scene.near(*media.surroundings(folded(media, indices, [False] * 3)).T)
    if CONDUCTOR in scene.filling[near]:
        window = Window(scene, media.mesh, indices, media.axis_order)
        faces = window.faces[np.union1d(window.walls["face"], np.flatnonzero(window.areas < 1))]
        for axis in range(3):
            yield Component.magnetic(axis), flat(window.cells_of(faces[faces["axis"] == axis]))


def _near_taken(media: MediaPlan, field: Component, half: Half, wider: Indices, taken: np.ndarray) -> np.ndarray:
    """Whether each site is within `_CLEARANCE` of such a value. Only the ranges have that margin."""
    from scipy.ndimage import maximum_filter1d

    near = np.zeros([len(wider[axis]) if axis < len(wider) else 1 for axis in media.axis_order], bool)
    near.flat[taken] = True
    for axis in range(len(wider)):
        along = media.axis_order.index(axis)
        shift = field.is_staggered(axis) - half  # of a value from the site with its index, in half cells
        near = maximum_filter1d(near, 2 * _CLEARANCE + (shift == 0), along, origin=min(shift, 0))
        near = near.take(np.arange(_CLEARANCE, len(wider[axis]) - _CLEARANCE), along)
    return near


def crowded(media: MediaPlan, half: Half, indices: Indices, sites: np.ndarray) -> np.ndarray:
    """Of some sites, given as flat places among ranges of unfolded indices."""
    result = np.zeros(len(sites), bool)
    wider = [np.arange(along[0] - _CLEARANCE, along[-1] + _CLEARANCE + 1) for along in indices]
    for field, taken in _taken(media, wider):
        if len(taken):
            result |= _near_taken(media, field, half, wider, taken).ravel()[sites]
    return result


def absorbing(line: Line, places: np.ndarray) -> np.ndarray:
    """Whether the cell around each place, in half cells along a line, touches an absorbing face's own cells."""
    below = bool(line.layers[0]) & (places <= 2 * line.layers[0] + 1)
    return below | (bool(line.layers[1]) & (places >= 2 * (line.cells - line.layers[1]) - 1))


def barred(line: Line, places: np.ndarray, is_along: bool) -> np.ndarray:
    """Whether the sites at these places may not couple a component, which `is_along` the line or across it.

    A CPML is unstable in a medium that couples the component along its axis, and a Mur face sets values by itself.
    """
    is_one_way = np.where(places < line.cells, line.faces[0] in ONE_WAY, line.faces[1] in ONE_WAY)
    return absorbing(line, places) & (is_along | is_one_way)
