"""Fits the objects' solids to the grid: its bounds, its walls, its periods, and its planes."""

from collections.abc import Iterator

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.freeform_placement import check_freeforms, seat_freeforms
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.discretize.grid.snapping import Snap, snap_of
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.geometry.assembly import Catalogue, has_freeform
from parfdtd.geometry.solids import (
    BACKGROUND,
    CENTER,
    COLUMNS,
    CONDUCTOR,
    CONSTANT,
    FOIL,
    FREEFORM,
    LINEAR,
    LOWER,
    SENSE,
    SQUARE,
    UPPER,
    Scene,
    pieces_of,
)
from parfdtd.model import Coating, Model, Sheet
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC
from parfdtd.schema.units import pretty


def _is_flat(solids: np.ndarray, axis: int) -> np.ndarray:
    return (solids[:, SQUARE + axis] == 0) & (solids[:, LINEAR + axis] == 0) & (solids[:, FREEFORM] < 0)


def continue_outward(solids: np.ndarray, axis: int, line: Line, upper_bound: float) -> np.ndarray:
    """Extends what reaches a bound, in place. Returns which solids lie in the grid."""
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    first, last = line.inner[[0, -1]]
    # What only touches a bound from outside lies in the absorbing layer, if there is one.
    kept = (upper > first) | ((upper == first) & ((lower == upper) | (line.pads[0] > 0)))
    kept &= (lower < last) | ((lower == last) & ((lower == upper) | (line.pads[1] > 0)))
    flat = _is_flat(solids, axis) & (lower < upper)
    reaches = flat & (upper >= upper_bound - SNAP * line.finest)
    upper[reaches] = np.inf if line.pads[1] else np.maximum(upper[reaches], last)
    if line.pads[0]:
        lower[flat & (lower <= first)] = -np.inf
    return kept


def _repeat(solids: np.ndarray, axis: int, line: Line) -> tuple[np.ndarray, np.ndarray]:
    """Adds the periodic images. Returns the solids, and which of those given each one came from."""
    first, last = line.nodes[[0, -1]]
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    lower[np.isinf(lower)], upper[np.isinf(upper)] = first, last
    endless = _is_flat(solids, axis) & (upper - lower >= last - first - SNAP * line.finest)
    lower[endless], upper[endless] = -np.inf, np.inf
    images = np.repeat(solids, 3, axis=0)
    turns, origin = np.tile([-1, 0, 1], len(solids)), np.repeat(np.arange(len(solids)), 3)
    images[:, [LOWER + axis, UPPER + axis, CENTER + axis]] += turns[:, None] * (last - first)
    below, above = line.position(np.array([-2, line.cells + 2]))
    near = (images[:, UPPER + axis] > below) & (images[:, LOWER + axis] < above)
    kept = near & ((turns == 0) | ~endless[origin])
    return images[kept], origin[kept]


def _mirror(solids: np.ndarray, axis: int, line: Line, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Makes what lies beyond a wall the image of what lies before it. Returns as `_repeat` does."""
    wall, outward = line.nodes[-end], 2 * end - 1
    near, far = solids[:, (LOWER, UPPER)[end] + axis], solids[:, (UPPER, LOWER)[end] + axis]
    joins = _is_flat(solids, axis) & (outward * (near - wall) >= 0)
    spans = joins & (outward * (far - line.nodes[end - 1]) <= 0)
    near[joins] = np.where(spans, outward * np.inf, 2 * wall - far)[joins]
    symmetric = joins | ((solids[:, LINEAR + axis] == 0) & (abs(solids[:, CENTER + axis] - wall) <= SNAP * line.finest))
    symmetric &= joins | (~_is_flat(solids, axis) & (solids[:, FREEFORM] < 0))
    imaged = ~symmetric & (outward * (near - wall) > -2 * line.width(np.array(end * line.cells), False))
    near[imaged] = (np.maximum, np.minimum)[end](near[imaged], wall)
    origin = np.repeat(np.arange(len(solids)), 1 + imaged)
    result, images = solids[origin], np.flatnonzero(np.diff(origin, prepend=-1) == 0)[:, None]
    result[images, [LOWER + axis, UPPER + axis, CENTER + axis]] = (
        2 * wall - result[images, [UPPER + axis, LOWER + axis, CENTER + axis]]
    )
    result[images, [LINEAR + axis, SENSE + axis]] *= -1
    return result, origin


def _seat_foils(solids: np.ndarray, axis: int, line: Line, conducts: np.ndarray) -> Iterator[tuple[int, float]]:
    """Puts each conductor that is too thin to hold a grid plane across one. Yields those that move, and how far.

    The flat faces that touch it, or that it would pass, go with it. So holes stay open, and it stays uncovered.
    """
    lower, upper, flat = solids[:, LOWER + axis], solids[:, UPPER + axis], _is_flat(solids, axis)
    below = line.index_below(lower)
    planes = np.array([line.position(below), line.position(below + 1)])
    others = [other for other in range(3) if other != axis]
    foils = np.flatnonzero(conducts & flat & (((lower > planes[0]) & (upper < planes[1])) | (lower == upper)))
    # No face moves further than to the sides of its cell, so each foil need look only at those that were near it.
    faces = np.concatenate([lower, upper])
    order, half = np.argsort(faces), FOIL * line.finest
    reach = np.searchsorted(faces[order], line.position(below[foils, None] + [-1, 2]))
    for n, (first, last) in zip(foils, reach, strict=True):
        low, high, near = lower[n], upper[n], order[first:last] % len(solids)
        plane, middle = planes[np.argmin(abs(planes[:, n] - (low + high) / 2)), n], (low + high) / 2
        for other in others:
            start, stop = solids[n, LOWER + other], solids[n, UPPER + other]
            if start != stop:  # a wire takes all along
                near = near[(solids[near, LOWER + other] < stop) & (solids[near, UPPER + other] > start)]
        near = near[flat[near]]
        thin = lower[near] == upper[near]
        sides = (lower[near] > middle) | ((lower[near] == middle) & ~thin), (upper[near] > middle) | thin
        for faces, above in zip((lower, upper), sides, strict=True):
            moves = (faces[near] >= min(low, plane)) & (faces[near] <= max(high, plane))
            faces[near[moves]] = np.where(above[moves], plane + half, plane - half)
        if abs(plane - middle) > half:
            yield int(n), plane - middle


def _snaps(before: np.ndarray, after: np.ndarray, axis: int, mesh: Mesh) -> Iterator[Snap]:
    """For those conductors that are under a cell thick along an axis, from their solids before and after seating."""
    line, ends = mesh.lines[axis], [LOWER + axis, UPPER + axis]
    thin = np.diff(before[:, ends])[:, 0] < line.width(line.index_below(before[:, LOWER + axis]), True)
    for old, new in zip(before[thin], after[thin], strict=True):
        shift = float(new[ends].mean() - old[ends].mean())
        box = np.transpose([old[LOWER:UPPER], old[UPPER:CENTER]])[: mesh.dimensions]
        flattened = np.ptp(new[ends]) < 3 * FOIL * line.finest
        yield Snap(axis, box, shift * (abs(shift) > FOIL * line.finest), bool(flattened))


def _slip_through(solids: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Whether each is a sphere or cylinder that misses the node nearest to its centre."""
    values, judged = solids[:, CONSTANT], np.ones(len(solids), bool)
    for axis, line in enumerate(mesh.lines):
        center, square = solids[:, CENTER + axis], solids[:, SQUARE + axis]
        judged &= (solids[:, LINEAR + axis] == 0) & ((square == 0) | (np.clip(center, *line.nodes[[0, -1]]) == center))
        above = np.clip(np.searchsorted(line.nodes, center), 1, line.cells)
        values = values + square * np.min((line.nodes[[above - 1, above]] - center) ** 2, axis=0)
    return judged & (values > 0)


def seat_stacks(model: Model, mesh: Mesh, diagnostics: Diagnostics) -> dict[int, Stack]:
    """The sheets and coatings, by their places among the objects."""
    stacks = {n: Stack.of(shape) for n, shape in enumerate(model.objects) if isinstance(shape, Sheet | Coating)}
    shapes = [(n, shape) for n, shape in enumerate(model.objects if stacks else ()) if not has_freeform(shape)]
    conductors = [(n, solid) for n, shape in shapes for solid, name in pieces_of(model, shape) if name == PEC]
    owners, solids = (
        np.array([n for n, _ in conductors]),
        np.array([solid for _, solid in conductors]).reshape(-1, COLUMNS),
    )
    boxes = np.stack([solids[:, LOWER:UPPER], solids[:, UPPER:CENTER]], axis=2)[:, : mesh.dimensions]
    for n, stack in stacks.items():
        # Two coatings may be the two faces of one plate.
        same = (boxes == stack.box(*stack.slabs[(stack.conductors or [0])[0]][:2])).all(axis=(1, 2))
        stacks[n] = stack = stack.snapped(mesh, boxes[(owners != n) & ~same])
        if abs(stack.shift) > SNAP * mesh.lines[stack.normal].finest:
            diagnostics.warnings.append(
                f"{label('objects', n, model.objects[n].name)} moves by {pretty(stack.shift, 'm')} along"
                f" {AXES[stack.normal]}, to put its conductor on a grid plane"
            )
    return stacks


def build_scene(
    model: Model, mesh: Mesh, stacks: dict[int, Stack], diagnostics: Diagnostics
) -> tuple[Scene, list[Snap]]:
    """The scene on the grid, and how its thin conductors moved."""
    moved = [n for n, stack in stacks.items() if stack.shift]
    snaps = [snap_of(stacks[n]) for n in moved]
    catalogue = Catalogue(model)
    pieces = [(n, *piece) for n in range(len(model.objects)) for piece in catalogue.pieces(n, stacks.get(n))]
    mixed = [name for blend in catalogue.blends.values() for name in blend[:2]]
    names = {name: n for n, name in enumerate(dict.fromkeys(["vacuum", PEC, *mixed, *(name for *_, name in pieces)]))}
    solids = np.array([solid for _, solid, _ in pieces]).reshape(-1, COLUMNS)
    owners = np.array([owner for owner, *_ in pieces], int)
    filling = np.array([names[name] for *_, name in pieces], int)

    def keep(new: np.ndarray, origin: np.ndarray) -> None:
        nonlocal solids, owners, filling
        solids, owners, filling = new, owners[origin], filling[origin]

    def warn(owner: int, text: str) -> None:
        warnings[f"{label('objects', owner, model.objects[owner].name)} {text}"] = None

    warnings: dict[str, None] = {}
    for axis, line in enumerate(mesh.lines):
        ends = [LOWER + axis, UPPER + axis]
        solids[:, ends] = line.snap(solids[:, ends])
        inside = continue_outward(solids, axis, line, model.grid.bounds[axis][1])
        keep(solids[inside], inside)
        for n, text in check_freeforms(solids, axis, line, catalogue.freeforms, filling == CONDUCTOR):
            warn(owners[n], text)
        inside = seat_freeforms(solids, axis, line, model.grid.bounds[axis][1], catalogue.freeforms)
        keep(solids[inside], inside)
        metal = (filling == CONDUCTOR) & ~np.isin(owners, moved)
        unseated = solids[metal]
        for n, shift in _seat_foils(solids, axis, line, filling == CONDUCTOR):
            moves = f"moves by {pretty(shift, 'm')} along {AXES[axis]}"
            warn(owners[n], f"is a conductor between two grid planes, and {moves} to lie on one, with what touches it")
        snaps += _snaps(unseated, solids[metal], axis, mesh)
        beyond = ((solids[:, ends] - line.inner[[0, -1]]) * [-1, 1] > 0) & (np.array(line.pads) > 0)
        for owner in owners[beyond.any(axis=1) & ~_is_flat(solids, axis) & (solids[:, FREEFORM] < 0)]:
            warn(owner, "curves into an absorbing layer, which is exact only for flat sides; widen the grid")
        if line.periodic:
            keep(*_repeat(solids, axis, line))
        for end in (end for end in range(2) if line.faces[end] in ("pec", "pmc")):
            keep(*_mirror(solids, axis, line, end))
        solids[:, ends] = line.snap(solids[:, ends])

    has_volume = np.flatnonzero((solids[:, LOWER:UPPER] < solids[:, UPPER:CENTER]).all(axis=1))
    keep(solids[has_volume], has_volume)
    for owner in sorted(set(range(len(model.objects))) - set(owners.tolist())):
        warn(owner, "covers no cell: it has no thickness, or lies outside the grid")
    for owner in owners[(filling == CONDUCTOR) & _slip_through(solids, mesh)]:
        warn(owner, "is a conductor too thin to hold a grid line; refine the grid")
    diagnostics.warnings.extend(warnings)
    materials = tuple(catalogue.material(name) for name in names)
    blends = {names[name]: (names[one], names[two], share) for name, (one, two, share) in catalogue.blends.items()}
    scene = Scene(
        solids, np.append(filling, BACKGROUND), owners, tuple(names), materials, tuple(catalogue.freeforms), blends
    )
    return scene, snaps
