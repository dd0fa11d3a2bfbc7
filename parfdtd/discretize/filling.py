"""A block's coefficients, a few planes at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.averaging import Cells
from parfdtd.discretize.conductors import Conductors
from parfdtd.discretize.figures.seating import keep_only
from parfdtd.discretize.painting import Painting, total
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.solids import CONDUCTOR
from parfdtd.discretize.thin.terms import spread
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.media import Coefficients, Planes
from parfdtd.parallel.partition import Block

_CELLS_AT_A_TIME = 2**18


def _reach(plan: Plan, indices: Sequence[np.ndarray]) -> np.ndarray:
    """Around the indices, as (axis, 2). Across a periodic face lie images of the same solids."""
    return np.array([line.position(i[[0, -1]] + [-2, 3]) for line, i in zip(plan.mesh.lines, indices, strict=True)])


def _thin_layers(plan: Plan, field: int, indices: Sequence[np.ndarray], order: Sequence[int]) -> Any:
    """What thin models mix into a field's cells, as `spread` gives it, or None."""
    is_vacuum, near = plan.averagers[field // 3].is_vacuum, plan.thin.terms_near(_reach(plan, indices), plan.mesh)
    terms = [term for term in near if term.field == field]
    plain = is_vacuum[[term.material for term in terms]].all() and is_vacuum[plan.thin.scene.filling].all()
    return None if plain or not terms else spread(terms, plan.mesh, indices, order)


def cells_of(plan: Plan, field: int, indices: Sequence[np.ndarray]) -> Cells:
    """At ranges of indices along the model's axes. Its arrays are indexed (i, j, k)."""
    ends = [line.cell(indices[axis], is_staggered(field, axis)) for axis, line in enumerate(plan.mesh.lines)]
    cells = Cells(Painting(plan.thin.scene, ends, plan.order), field % 3, plan.contrasts[field // 3])
    if layers := _thin_layers(plan, field, indices, plan.order):
        cells.mix_in(*layers)
    return cells


def _lightness(plan: Plan, field: int, indices: Sequence[np.ndarray]) -> np.ndarray:
    """The permeability at the highest frequencies where a coating's model takes it below 1, along x, y and z."""
    result = np.ones([*map(len, indices), 1, 1][:3])
    if layers := _thin_layers(plan, field, indices, (0, 1, 2)):
        cells, materials, fractions, _ = layers
        result.flat[cells] += total(np.minimum(fractions, 1) * np.minimum(0, plan.averagers[1].fast[materials] - 1))
    return result


def conductor_factors(
    plan: Plan, cells: dict[int, Cells | None], indices: Sequence[np.ndarray]
) -> dict[int, np.ndarray]:
    """What conductors multiply the gains of these fields by. None stands for vacuum."""
    fast = {field: own.inverse(plan.averagers[field // 3].fast) if own else 1.0 for field, own in cells.items()}
    conductors = Conductors(plan.thin.scene, plan.mesh, plan.order)
    gains = conductors.apply(fast, indices, partial(_lightness, plan))
    return {field: gain / fast[field] for field, gain in gains.items()}


def coefficients(plan: Plan, indices: Sequence[np.ndarray]) -> dict[int, Coefficients]:
    """At ranges of indices along the model's axes, with gains relative to vacuum's."""
    reach, scene = _reach(plan, indices), plan.thin.scene
    materials = [
        *scene.filling[scene.near(*reach.T)],
        *(term.material for term in plan.thin.terms_near(reach, plan.mesh)),
    ]
    cells = {
        f: None if plan.averagers[f // 3].is_vacuum[materials].all() else cells_of(plan, f, indices)
        for f in plan.fields
    }
    fields = {f: plan.averagers[f // 3].coefficients(own) if own else Coefficients(1.0) for f, own in cells.items()}
    if CONDUCTOR in materials or (plan.averagers[1].fast[materials] < 1).any():
        factors = conductor_factors(plan, cells, indices)
        fields = {field: c._replace(gain=c.gain * factors[field]) for field, c in fields.items()}
    return fields


def fill(plan: Plan, block: Block) -> Iterator[Planes]:
    across = plan.order[0]
    count = max(1, _CELLS_AT_A_TIME * block.shape[across] // block.size)
    if plan.scene.figures:
        keep_only(plan.scene, _reach(plan, [block.indices(a) for a in range(plan.mesh.dimensions)]), across)
    for first in range(0, block.shape[across], count):
        indices = [block.indices(axis) for axis in range(3)]
        indices[across] = indices[across][first : first + count]
        fields = coefficients(plan, indices[: plan.mesh.dimensions])
        scaled = {field: c._replace(gain=c.gain * (C0 * plan.clock.step)) for field, c in fields.items()}
        yield Planes(len(indices[across]), scaled)
