"""Objects as solids: each is the part of a box where one quadric is negative.

A solid is a row of numbers, in groups of three for the axes: the box's LOWER and UPPER corners, and the quadric
sum(SQUARE * u**2 + LINEAR * u) + CONSTANT, where u is the position less CENTER.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parfdtd.constants import AXES
from parfdtd.discretize.mesh import Line, Mesh
from parfdtd.discretize.remarks import Remarks, label
from parfdtd.model import Box, Cylinder, Lens, Material, Model, Sphere
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC
from parfdtd.model.units import pretty

LOWER, UPPER, CENTER, SQUARE, LINEAR, CONSTANT = range(0, 18, 3)
# The first two materials of every scene.
BACKGROUND, CONDUCTOR = 0, 1


@dataclass(frozen=True, eq=False)
class Scene:
    solids: np.ndarray  # (solid, 16); later ones cover earlier ones
    filling: np.ndarray  # each solid's material, and last the background's, so that solid -1 is none
    owners: np.ndarray  # each solid's place among the model's objects
    names: tuple[str, ...]  # of the materials
    materials: tuple[Material | None, ...]

    def near(self, lower: Sequence[float], upper: Sequence[float]) -> np.ndarray:
        """The solids whose boxes meet this one."""
        lowest, highest = self.solids[:, LOWER : LOWER + len(lower)], self.solids[:, UPPER : UPPER + len(upper)]
        return np.flatnonzero(((lowest <= upper) & (highest >= lower)).all(axis=1))

    def fill(self, chosen: np.ndarray, lower: Sequence[float], upper: Sequence[float]) -> np.ndarray:
        """Whether each of the chosen solids is a plain box that holds all of this one."""
        solids = self.solids[chosen]
        lowest, highest = solids[:, LOWER : LOWER + len(lower)], solids[:, UPPER : UPPER + len(upper)]
        return ((lowest <= lower) & (highest >= upper)).all(axis=1) & ~solids[:, SQUARE:CONSTANT].any(axis=1)


def _solid(lower: Sequence[float], upper: Sequence[float]) -> np.ndarray:
    solid = np.array([-np.inf] * 3 + [np.inf] * 3 + [0] * 9 + [-1])
    solid[LOWER : LOWER + len(lower)], solid[UPPER : UPPER + len(upper)] = lower, upper
    return solid


def _round(center: Sequence[float], radius: float, axis: int | None = None, ends: Sequence[float] = ()) -> np.ndarray:
    """A sphere, or a cylinder between two `ends` along an axis."""
    solid = _solid([c - radius for c in center], [c + radius for c in center])
    solid[CENTER : CENTER + len(center)], solid[SQUARE : SQUARE + len(center)] = center, 1
    solid[CONSTANT] = -(radius**2)
    if axis is not None:
        solid[LOWER + axis], solid[UPPER + axis], solid[SQUARE + axis] = min(ends), max(ends), 0
    return solid


def _lens(lens: Lens, index: float) -> Iterator[np.ndarray]:
    radius, conic, sag, thickness = lens.figure(index)
    axis, front = AXES.index(lens.axis[-1]), -1 if lens.axis[0] == "-" else 1
    rim = []
    for side in front, -front:
        vertex = lens.center[axis] + side * thickness / 2
        curved = side == front or lens.curved_faces == 2
        rim.append(vertex - side * sag * curved)
        if curved:
            cap = _round(lens.center, lens.diameter / 2, axis, (vertex, rim[-1]))
            cap[[CENTER + axis, SQUARE + axis, LINEAR + axis, CONSTANT]] = vertex, 1 + conic, 2 * side * radius, 0
            yield cap
    if thickness > lens.curved_faces * sag * (1 + 1e-9):
        yield _round(lens.center, lens.diameter / 2, axis, rim)


def _pieces(model: Model, shape: Box | Sphere | Cylinder | Lens) -> Iterator[tuple[np.ndarray, str]]:
    if isinstance(shape, Box):
        yield _solid(shape.min, shape.max), shape.material
    elif isinstance(shape, Lens):
        material = model.material(shape.material)
        yield from ((solid, shape.material) for solid in _lens(shape, material.index if material else 1.0))
    elif isinstance(shape, Cylinder) and model.dimensions == 3:
        axis, half = AXES.index(shape.axis), (shape.length or np.inf) / 2
        ends = shape.center[axis] - half, shape.center[axis] + half
        yield _round(shape.center, shape.radius, axis, ends), shape.material
    else:
        yield _round(shape.center, shape.radius), shape.material


def _is_flat(solids: np.ndarray, axis: int) -> np.ndarray:
    return (solids[:, SQUARE + axis] == 0) & (solids[:, LINEAR + axis] == 0)


def _continue_outward(solids: np.ndarray, axis: int, line: Line, upper_bound: float) -> np.ndarray:
    """Extends what reaches a bound, in place. Returns which solids lie in the grid."""
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    first, last = line.inner[[0, -1]]
    # What only touches a bound from outside lies in the absorbing layer, if there is one.
    kept = (upper > first) | ((upper == first) & ((lower == upper) | (line.pads[0] > 0)))
    kept &= (lower < last) | ((lower == last) & ((lower == upper) | (line.pads[1] > 0)))
    flat = _is_flat(solids, axis) & (lower < upper)
    reaches = flat & (upper >= upper_bound - SNAP * line.finest)
    if line.periodic:
        upper[reaches] = np.maximum(upper[reaches], last)
    else:
        lower[flat & (lower <= first)], upper[reaches] = -np.inf, np.inf
    return kept


def _repeat(solids: np.ndarray, axis: int, line: Line) -> tuple[np.ndarray, np.ndarray]:
    """Adds the periodic images. Returns the solids, and which of those given each one came from."""
    first, last = line.nodes[[0, -1]]
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    endless = _is_flat(solids, axis) & (lower <= first) & (upper >= last)
    # What is longer than the period would overlap its own image, so only its part in the grid repeats.
    long = _is_flat(solids, axis) & (upper - lower > last - first)
    lower[long], upper[long] = np.maximum(lower[long], first), np.minimum(upper[long], last)
    lower[endless], upper[endless] = -np.inf, np.inf
    images = np.repeat(solids, 3, axis=0)
    turns, origin = np.tile([-1, 0, 1], len(solids)), np.repeat(np.arange(len(solids)), 3)
    images[:, [LOWER + axis, UPPER + axis, CENTER + axis]] += turns[:, None] * (last - first)
    below, above = line.position(np.array([-1, line.cells + 1]))
    near = (images[:, UPPER + axis] > below) & (images[:, LOWER + axis] < above)
    kept = near & ((turns == 0) | ~endless[origin])
    return images[kept], origin[kept]


def _seat_thin_conductors(
    solids: np.ndarray, axis: int, line: Line, conducts: np.ndarray
) -> Iterator[tuple[int, float]]:
    """A conductor between two grid planes would touch no E along it, so it moves to the nearer one."""
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    below = line.index_below(lower)
    planes = np.array([line.position(below), line.position(below + 1)])
    for n in np.flatnonzero(conducts & _is_flat(solids, axis) & (lower > planes[0]) & (upper < planes[1])):
        middle = (lower[n] + upper[n]) / 2
        lower[n] = upper[n] = planes[np.argmin(abs(planes[:, n] - middle)), n]
        yield int(n), lower[n] - middle


def build_scene(model: Model, mesh: Mesh, remarks: Remarks) -> Scene:
    pieces = [(n, *piece) for n, shape in enumerate(model.objects) for piece in _pieces(model, shape)]
    names = {name: n for n, name in enumerate(dict.fromkeys(["vacuum", PEC, *(name for *_, name in pieces)]))}
    solids = np.array([solid for _, solid, _ in pieces]).reshape(-1, CONSTANT + 1)
    owners = np.array([owner for owner, *_ in pieces], int)
    filling = np.array([names[name] for *_, name in pieces], int)

    def named(owner: int) -> str:
        return label("objects", owner, model.objects[owner].name)

    for axis, line in enumerate(mesh.lines):
        ends = [LOWER + axis, UPPER + axis]
        solids[:, ends] = line.snap(solids[:, ends])
        kept = np.flatnonzero(_continue_outward(solids, axis, line, model.grid.bounds[axis][1]))
        solids, owners, filling = solids[kept], owners[kept], filling[kept]
        for n, shift in _seat_thin_conductors(solids, axis, line, filling == CONDUCTOR):
            remarks.warnings.append(
                f"{named(owners[n])} is a conductor between two grid planes, and moves by {pretty(shift, 'm')} along"
                f" {AXES[axis]} to lie on one"
            )
        if line.periodic:
            solids, kept = _repeat(solids, axis, line)
            solids[:, ends] = line.snap(solids[:, ends])
            owners, filling = owners[kept], filling[kept]

    has_volume = (solids[:, LOWER:UPPER] < solids[:, UPPER:CENTER]).all(axis=1)
    kept = np.flatnonzero(has_volume | (filling == CONDUCTOR))
    for owner in sorted(set(range(len(model.objects))) - set(owners[kept])):
        remarks.warnings.append(f"{named(owner)} covers no cell: it has no thickness, or lies outside the grid")
    for n in kept[filling[kept] == CONDUCTOR]:
        if _slips_through(solids[n], mesh):
            remarks.warnings.append(f"{named(owners[n])} is a conductor too thin to hold a grid line; refine the grid")
    materials = tuple(model.material(name) for name in names)
    return Scene(solids[kept], np.append(filling[kept], BACKGROUND), owners[kept], tuple(names), materials)


def _slips_through(solid: np.ndarray, mesh: Mesh) -> bool:
    """Whether a sphere or cylinder misses the node nearest to its centre."""
    value = solid[CONSTANT]
    for axis, line in enumerate(mesh.lines):
        center = solid[CENTER + axis]
        if solid[LINEAR + axis] or (solid[SQUARE + axis] and not line.nodes[0] <= center <= line.nodes[-1]):
            return False
        value += solid[SQUARE + axis] * np.min((line.nodes - center) ** 2)
    return bool(value > 0)
