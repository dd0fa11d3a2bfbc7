"""The materials in the field that fringes from a slot's mouth."""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.solids import BACKGROUND, CENTER, CONDUCTOR, LOWER, Scene
from parfdtd.geometry.surfaces import body_of

_RINGS, _SECTORS = 6, 24


class Coat(NamedTuple):
    """Layers for which a surface impedance stands. The slot's mouth is then drawn above where it is."""

    tops: np.ndarray  # the layers' heights above the metal
    materials: np.ndarray
    raised: float  # the displaced conductor's height
    ratio: float  # of H on the metal to H on that, and so of the voltage that the grid sees to the slot's


BARE = Coat(np.zeros(1), np.array([BACKGROUND]), 0.0, 1.0)


def materials_at(scene: Scene, mesh: Mesh, points: np.ndarray, skin: float = 0.0) -> np.ndarray:
    """At (..., 3) points, with each solid swollen by a skin. Voxels and textures count as not being there."""
    return np.asarray(scene.filling[solids_at(scene, mesh, points, skin)])


def solids_at(scene: Scene, mesh: Mesh, points: np.ndarray, skin: float = 0.0) -> np.ndarray:
    """Likewise, with -1 for none."""
    flat = points.reshape(-1, 3).copy()
    for axis, line in enumerate(mesh.lines):
        if line.periodic:
            flat[:, axis] = line.nodes[0] + (flat[:, axis] - line.nodes[0]) % np.ptp(line.nodes)
    found = np.full(len(flat), -1)
    column = np.array([flat.min(axis=0), flat.max(axis=0)]) + np.array([[-skin], [skin]])
    near = scene.near(*column)
    column[:, 2] = -np.inf, np.inf
    for solid in near:
        if body := body_of(scene.solids[solid], scene.freeforms, mesh.dimensions, column):
            lower, upper = scene.solids[solid, LOWER:CENTER].reshape(2, 3)
            within = np.flatnonzero(((flat >= lower - skin) & (flat <= upper + skin)).all(axis=1))
            found[within[body.covers(flat[within], np.full(len(within), skin))]] = solid
    return found.reshape(points.shape[:-1])


def rings(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """(mouth, ring, sector) points of the upper half plane, on half rings between two radii."""
    radii = inner[:, None] * (outer / inner)[:, None] ** ((np.arange(_RINGS) + 0.5) / _RINGS)
    return radii[..., None] * np.exp(1j * np.pi * (np.arange(_SECTORS) + 0.5) / _SECTORS)


def shares_of(materials: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """(mouth, material): what to weight each one's constant by, from the materials at the points of `rings`.

    The field follows the rings, so their sectors are in series and they are in parallel. The shares give that mixture
    for these `constants`, and its tangent for any others. Any metal among the points is left out.
    """
    is_open = materials != CONDUCTOR
    materials = np.where(is_open.any(axis=2, keepdims=True), materials, BACKGROUND)
    is_open = materials != CONDUCTOR
    inverses = is_open / constants[materials]
    slopes = is_open.sum(axis=2, keepdims=True) * (inverses / inverses.sum(axis=2, keepdims=True)) ** 2 / _RINGS
    places = np.arange(len(materials))[:, None, None] * len(constants) + materials
    return np.bincount(places.ravel(), slopes.ravel(), len(materials) * len(constants)).reshape(len(materials), -1)
