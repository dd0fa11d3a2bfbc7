"""A block's coefficients, a few planes at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.freeform_placement import keep_only
from parfdtd.discretize.media.conformal import Conductors
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.media.thin.terms import Layers, spread
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster, total
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.media import Coefficients, Planes
from parfdtd.engine.piecewise import Piecewise
from parfdtd.geometry.solids import CONDUCTOR, FREEFORM, LOWER, UPPER
from parfdtd.parallel.partition import Block

# The planes taken together hold about so many cut cells, and between so many cells in all.
_CUT_CELLS, _FEWEST_CELLS, _MOST_CELLS = 2**16, 2**18, 2**24


def _reach(plan: Plan, indices: Sequence[np.ndarray]) -> np.ndarray:
    """Around the indices, as (axis, 2). Across a periodic face lie images of the same solids."""
    return np.array([line.position(i[[0, -1]] + [-2, 3]) for line, i in zip(plan.mesh.lines, indices, strict=True)])


def _thin_layers(plan: Plan, field: int, indices: Sequence[np.ndarray]) -> Layers | None:
    is_vacuum, near = plan.averagers[field // 3].is_vacuum, plan.thin.terms_near(_reach(plan, indices), plan.mesh)
    terms = [term for term in near if term.field == field]
    plain = is_vacuum[[term.material for term in terms]].all() and is_vacuum[plan.thin.scene.filling].all()
    return None if plain or not terms else spread(terms, plan.mesh, indices, plan.order)


def cells_of(plan: Plan, field: int, indices: Sequence[np.ndarray]) -> Cells:
    """At ranges of indices along the model's axes. Its arrays are indexed (i, j, k)."""
    ends = [line.cell(indices[axis], is_staggered(field, axis)) for axis, line in enumerate(plan.mesh.lines)]
    cells = Cells(Raster(plan.thin.scene, ends, plan.order), field % 3, plan.contrasts[field // 3])
    if layers := _thin_layers(plan, field, indices):
        # A column for each material would grow as the square of the sheets, so each cell names its own.
        slots = layers.materials.shape[1]
        cells.mix_in(layers.cells, np.zeros(slots, int), layers.fractions, layers.in_series)
        cells.materials[np.searchsorted(cells.cut, layers.cells), -slots:] = layers.materials
    return cells


def _lightness(plan: Plan, field: int, indices: Sequence[np.ndarray]) -> Piecewise | float:
    """The permeability at the highest frequencies where a coating's model takes it below 1, indexed (i, j, k)."""
    if not (layers := _thin_layers(plan, field, indices)):
        return 1.0
    cells, materials, fractions, _ = layers
    shape = [len(indices[axis]) if axis < len(indices) else 1 for axis in plan.order]
    result, runs = Piecewise.of(1.0, shape).isolating(cells)
    result.values[runs] += total(np.minimum(fractions, 1) * np.minimum(0, plan.averagers[1].fast[materials] - 1))
    return result


def _factors(plan: Plan, cells: dict[int, Cells | None], indices: Sequence[np.ndarray]) -> dict[int, Piecewise]:
    fast: dict[int, Piecewise | float] = {
        field: own.inverse_runs(plan.averagers[field // 3].fast).joined() if own else 1.0
        for field, own in cells.items()
    }
    conductors = Conductors(plan.thin.scene, plan.mesh, plan.order)
    gains = conductors.apply(fast, indices, partial(_lightness, plan))
    return {field: (gain / fast[field]).joined() for field, gain in gains.items()}


def conductor_factors(
    plan: Plan, cells: dict[int, Cells | None], indices: Sequence[np.ndarray]
) -> dict[int, np.ndarray]:
    """What conductors multiply the gains of these fields by. None stands for vacuum."""
    return {field: np.asarray(factors) for field, factors in _factors(plan, cells, indices).items()}


def coefficients(plan: Plan, indices: Sequence[np.ndarray]) -> dict[int, Coefficients]:
    """At ranges of indices along the model's axes, with gains relative to vacuum's."""
    reach, scene = _reach(plan, indices), plan.thin.scene
    materials = [
        *np.flatnonzero(np.bincount(scene.filling[scene.near(*reach.T)])),
        *(term.material for term in plan.thin.terms_near(reach, plan.mesh)),
    ]
    cells = {
        f: None if plan.averagers[f // 3].is_vacuum[materials].all() else cells_of(plan, f, indices)
        for f in plan.fields
    }
    for f, own in cells.items():
        if own and plan.damped:
            plan.damped.apply(own, f, indices, plan.order)
    fields = {f: plan.averagers[f // 3].coefficients(own) if own else Coefficients(1.0) for f, own in cells.items()}
    if CONDUCTOR in materials or (plan.averagers[1].fast[materials] < 1).any():
        factors = _factors(plan, cells, indices)
        fields = {field: c._replace(gain=c.gain * factors[field]) for field, c in fields.items()}
    return fields


def _batches(plan: Plan, block: Block) -> list[int]:
    """The ends of the ranges of planes to take together. The cut cells are judged from the solids' boxes."""
    solids, across = plan.thin.scene.solids, plan.order[0]
    planes, ends = block.shape[across], np.zeros((3, 2, len(solids)), int)
    ends[:, 1] = 1
    for axis, line in enumerate(plan.mesh.lines):
        nodes = np.searchsorted(line.nodes, solids[:, [LOWER + axis, UPPER + axis]].T) + np.array([[-1], [1]])
        ends[axis] = np.clip(nodes - block.start[axis], 0, block.shape[axis])
    (first, last), (deep, high, wide) = ends[across], np.diff(ends, axis=1)[list(plan.order), 0]
    surface = np.minimum(high * wide, 2 * (high * (wide > 0) + wide * (high > 1) + high * wide / np.maximum(deep, 1)))
    surface[solids[:, FREEFORM] >= 0] = block.size / planes
    cut = np.cumsum(np.bincount(first, surface, planes + 1) - np.bincount(last, surface, planes + 1))[:-1]
    load = np.clip(cut / _CUT_CELLS, block.size / planes / _MOST_CELLS, block.size / planes / _FEWEST_CELLS)
    return [*np.flatnonzero(np.diff(np.floor(np.cumsum(load) - load), prepend=-1)).tolist(), planes]


def fill(plan: Plan, block: Block) -> Iterator[Planes]:
    across = plan.order[0]
    if plan.scene.freeforms:
        keep_only(plan.scene, _reach(plan, [block.indices(a) for a in range(plan.mesh.dimensions)]), across)
    for first, last in pairwise(_batches(plan, block)):
        indices = [block.indices(axis) for axis in range(3)]
        indices[across] = indices[across][first:last]
        fields = coefficients(plan, indices[: plan.mesh.dimensions])
        scaled = {field: c._replace(gain=c.gain * (C0 * plan.clock.step)) for field, c in fields.items()}
        yield Planes(len(indices[across]), scaled)
    for freeform in plan.scene.freeforms:
        freeform.keep_only(across, [])
