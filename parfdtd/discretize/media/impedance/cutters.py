"""Objects that cut into a thin coat, and leave the metal beneath it whole.

A later one would cut the displaced conductor instead. One between nested shapes is how a gap is drawn by hand.
"""

from itertools import pairwise, product

import numpy as np

from parfdtd.discretize.media.impedance.metals import Extents
from parfdtd.geometry.slots import BOTTOM, METAL_BOTTOM, METAL_TOP, TOP
from parfdtd.geometry.surfaces import Convex, Facets
from parfdtd.model import Crack, Cylinder, Model
from parfdtd.model.materials import VACUUM

_SAMPLES = 5  # along each axis of the space that two objects' boxes share
_ROUNDS = 4  # of moving each from the coat to the other object's surface, and back
_HAIR = 1e-2  # of a coat's thickness
_AROUND = 2**14  # points around a rod, between which a gap's walls are sought
_HALVINGS = 30
_LEVELS = 64  # through a coat, at which a gap's depth is sought
_WIDEST = 0.5  # radians around a rod. A wider gap is not a crack


def cuts_coat(model: Model, extents: Extents, owner: int, other: int) -> bool:
    """Whether an object takes some of another's layers, and none of its metal."""
    bounds = np.transpose(model.grid.bounds)
    boxes = np.array([*extents.boxes[[owner, other]], bounds])
    lower, upper = boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)
    bodies = extents.bodies(other)
    if not bodies or (upper <= lower).any():
        return False
    points = np.zeros((_SAMPLES**model.dimensions, 3))
    lattice = (np.linspace(low, high, 2 * _SAMPLES + 1)[1::2] for low, high in zip(lower, upper, strict=True))
    points[:, : model.dimensions] = list(product(*lattice))
    host, size = extents.host(owner), float((upper - lower).min())
    in_coat = in_metal = False
    for _ in range(_ROUNDS):
        points, normals = host.dropped(points, np.zeros_like(points))
        depths = host.depths(points, normals, size)
        has = np.isfinite(depths[:, METAL_TOP])
        points, normals, depths = points[has], normals[has], depths[has]
        thickness = np.abs(depths[:, METAL_TOP] - depths[:, TOP]).max(initial=0)
        thickness = max(thickness, np.nan_to_num(depths[:, BOTTOM] - depths[:, METAL_BOTTOM], posinf=0).max(initial=0))
        if not thickness:
            break
        hair = _HAIR * thickness
        middles = []
        for outer, inner, inward in (TOP, METAL_TOP, 1), (BOTTOM, METAL_BOTTOM, -1):
            with np.errstate(invalid="ignore"):
                own = np.flatnonzero(abs(depths[:, outer] - depths[:, inner]) > hair)
            middles.append(points[own] - depths[own][:, [outer, inner]].mean(axis=1)[:, None] * normals[own])
            beneath = points[own] - (depths[own, inner, None] + inward * hair) * normals[own]
            is_taken = _covers(bodies, middles[-1], hair / 2)
            in_coat |= bool(is_taken.any())
            in_metal |= bool(_covers(bodies, beneath[is_taken], hair / 2).any())
        points = np.vstack(middles)[: 2 * _SAMPLES**model.dimensions]
        nearest = bodies[-1].nearest(points, np.zeros_like(points))
        points = points - (np.maximum(nearest.heights + hair, 0))[:, None] * nearest.normals
    return in_coat and not in_metal


def _covers(bodies: list[Convex | Facets], points: np.ndarray, skin: float = 0.0) -> np.ndarray:
    return np.asarray(np.any([body.covers(points, np.full(len(points), skin)) for body in bodies], axis=0))


def gaps_in(model: Model, extents: Extents, rod: Cylinder, thickness: float, other: int) -> list[Crack] | None:
    """In 2D, the cracks that an object of air makes in a rod's coat. None, if it does anything else to that."""
    shape, bodies = model.objects[other], extents.bodies(other)
    name = getattr(shape, "material", None)
    if not bodies or name is None or model.material(name) != VACUUM or getattr(shape, "layers", None):
        return None

    def covers(angles: np.ndarray, heights: np.ndarray | float) -> np.ndarray:
        spokes = (rod.radius + heights * thickness) * np.exp(1j * angles)
        points = rod.pose.place(np.column_stack([spokes.real, spokes.imag]) + rod.center)
        return _covers(bodies, np.pad(points, ((0, 0), (0, 1))))

    def walls(height: float) -> np.ndarray:
        """(gap, 2) angles, rising."""
        angles = np.arange(_AROUND + 1) * 2 * np.pi / _AROUND
        inside = covers(angles, height)
        crossed = np.flatnonzero(inside[:-1] != np.roll(inside[:-1], -1))
        low, high = angles[crossed], angles[crossed + 1]
        for _ in range(_HALVINGS if len(crossed) else 0):
            middle = (low + high) / 2
            is_before = covers(middle, height) == inside[crossed]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return (np.append(low[1:], low[:1] + 2 * np.pi) if inside[0] else low).reshape(-1, 2)

    levels = (np.arange(_LEVELS) + 0.5) / _LEVELS
    found = []
    for first, last in walls(1 - _HAIR):
        middle = (first + last) / 2
        is_cut = covers(np.full(_LEVELS, middle), levels)
        floor = 1 - is_cut.mean()
        # Its walls must be about upright, so that it is as wide near its floor.
        angles = middle + (last - first) * np.array([-0.7, -0.3, 0.3, 0.7])
        is_upright = (covers(angles, floor + (1 - floor) / 8) == [False, True, True, False]).all()
        if last - first > _WIDEST or not is_upright or any(one > two for one, two in pairwise(is_cut)):
            return None
        center = rod.center + rod.radius * np.array([np.cos(middle), np.sin(middle)])
        width = (last - first) * (rod.radius + thickness)
        found.append(Crack(center=center, width=width, depth=(1 - floor) * thickness, material=name))
    return found or None
