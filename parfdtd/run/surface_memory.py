"""The memory that surfaces take at the peak of set-up: their gains, extra unknowns, links and couplings."""

import math

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.solids import CENTER, CONDUCTOR, CONSTANT, FREEFORM, LAYER, LOWER, PART, SQUARE, UPPER, Scene
from parfdtd.parallel.partition import Block

# Bytes for each cell of a surface's area, as measured on spheres. A plate has two surfaces.
_COUPLED = 400  # at order 2, where it has the interface tensor
_CUT = 1700  # at order 2, on solid metal
_FOIL = 5000  # on each side of metal that splits cells
_FILM = 7300
_CURVED = 800  # above order 2: its gains and tensor couplings
_CONDUCTING = 5000  # above order 2: its curl couplings


def _box_areas(sizes: np.ndarray) -> np.ndarray:
    return np.asarray(2 * (sizes * np.roll(sizes, 1, axis=-1)).sum(axis=-1))


def _shares_of_boxes(scene: Scene) -> np.ndarray:
    """Each solid's area, over its box's."""
    solids = scene.solids
    shares = scene.shares * np.where(solids[:, SQUARE:CONSTANT].any(axis=1), math.pi / 6, 1)
    sizes = solids[:, UPPER:CENTER] - solids[:, LOWER:UPPER]
    is_solid = np.isfinite(sizes).all(axis=1) & (np.count_nonzero(sizes, axis=1) > 1)
    for number in np.flatnonzero((solids[:, FREEFORM] >= 0) & is_solid):
        freeform = scene.freeforms[int(solids[number, FREEFORM])]
        if isinstance(freeform, TriangleMesh) and (area := freeform.separate_parts()[1].sum()):
            shares[number] = area / _box_areas(sizes[number])
        elif isinstance(freeform, Turned):
            body = freeform.solids[int(solids[number, PART])]
            own = np.minimum(body[UPPER:CENTER] - body[LOWER:UPPER], np.linalg.norm(sizes[number]))
            shares[number] = min(1, _box_areas(own) / _box_areas(sizes[number]))
    return shares


def _areas(plan: Plan, scene: Scene, block: Block) -> np.ndarray:
    """In cells, roughly, from the sides of the solids' boxes that lie within the block."""
    solids = scene.solids
    lengths, sides = np.ones((3, len(solids))), np.zeros((3, len(solids)))
    for axis, line in enumerate(plan.mesh.lines):
        ends = np.searchsorted(line.nodes, solids[:, [LOWER + axis, UPPER + axis]].T)
        faces = ((ends > 0) & (ends < line.size)).sum(axis=0)
        ends[1] = np.maximum(ends[1], ends[0] + 1)
        within = np.clip(ends, block.start[axis], block.stop[axis])
        lengths[axis] = within[1] - within[0]
        sides[axis] = faces * lengths[axis] / (ends[1] - ends[0])
    areas = (sides * np.roll(lengths, 1, axis=0) * np.roll(lengths, 2, axis=0)).sum(axis=0)
    return np.asarray(areas * _shares_of_boxes(scene))


def _foil_sides(plan: Plan, scene: Scene) -> np.ndarray:
    """For each solid: how many sides of split cells each cell of its surface stands for, if it conducts."""
    solids = scene.solids
    shapes = solids.copy()
    has_sheets = np.zeros(len(solids), bool)
    for number in np.flatnonzero(solids[:, FREEFORM] >= 0):
        freeform = scene.freeforms[int(solids[number, FREEFORM])]
        has_sheets[number] = isinstance(freeform, TriangleMesh) and freeform.has_sheets
        if isinstance(freeform, Turned):
            shapes[number] = freeform.solids[int(solids[number, PART])]
    is_plate = (shapes[:, UPPER:CENTER] - shapes[:, LOWER:UPPER]).min(axis=1) < plan.mesh.usual_cell
    is_shell = (solids[:, LAYER] >= 0) & ~is_plate
    return np.where(is_shell, 2, is_plate | has_sheets)


def surface_bytes(plan: Plan, block: Block) -> float:
    """For one rank's block."""
    scene = plan.thin.scene if plan.mesh.reach == 1 else plan.scene
    conducts = scene.filling[:-1] == CONDUCTOR
    if plan.mesh.reach == 1:
        is_coupled = [own.greatest_ratios > 0 for own in plan.media.contrasts]
        sizes = np.where(conducts, _CUT, _COUPLED * np.sum(is_coupled, axis=0))
    else:
        is_curved = scene.solids[:, SQUARE:CONSTANT].any(axis=1) | (scene.solids[:, FREEFORM] >= 0)
        sizes = np.where(conducts & is_curved, _CONDUCTING, _CURVED * (conducts | is_curved))
    if conducts.any():
        sizes = np.maximum(sizes, conducts * _FOIL * _foil_sides(plan, scene))
    total = float(_areas(plan, scene, block) @ sizes) if sizes.any() else 0.0
    if plan.thin.films:
        areas = _areas(plan, plan.scene, block) / np.where(_foil_sides(plan, plan.scene) == 1, 2, 1)
        total += _FILM * sum(areas[plan.scene.owners == film.owner].max(initial=0) for film in plan.thin.films)
    return total
