"""A block's coefficients, a few planes at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.averaging import Cells
from parfdtd.discretize.conductors import Conductors
from parfdtd.discretize.painting import Painting
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.solids import CONDUCTOR
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.media import Coefficients, Planes
from parfdtd.parallel.partition import Block

_CELLS_AT_A_TIME = 2**18


def cells_of(plan: Plan, field: int, indices: Sequence[np.ndarray]) -> Cells:
    """At the indices along the model's axes. Its arrays are indexed (i, j, k)."""
    ends = [line.cell(indices[axis], is_staggered(field, axis)) for axis, line in enumerate(plan.mesh.lines)]
    return Cells(Painting(plan.scene, ends, plan.order), field % 3, plan.contrasts[field // 3])


def coefficients(plan: Plan, indices: Sequence[np.ndarray]) -> dict[int, Coefficients]:
    """At ranges of indices along the model's axes, with gains relative to vacuum's."""
    # Across a periodic face, the neighbouring cells hold images of the same solids.
    reach = np.array([line.position(i[[0, -1]] + [-2, 3]) for line, i in zip(plan.mesh.lines, indices, strict=True)])
    materials = plan.scene.filling[plan.scene.near(*reach.T)]
    fields = {}
    for field in plan.fields:
        averager, fields[field] = plan.averagers[field // 3], Coefficients(1.0)
        if not averager.is_vacuum[materials].all():
            fields[field] = averager.coefficients(cells_of(plan, field, indices))
    if CONDUCTOR in materials:
        gains = Conductors(plan.scene, plan.mesh, plan.order).apply({f: c.gain for f, c in fields.items()}, indices)
        fields = {field: c._replace(gain=gains[field]) for field, c in fields.items()}
    return fields


def fill(plan: Plan, block: Block) -> Iterator[Planes]:
    across = plan.order[0]
    count = max(1, _CELLS_AT_A_TIME * block.shape[across] // block.size)
    for first in range(0, block.shape[across], count):
        indices = [block.indices(axis) for axis in range(3)]
        indices[across] = indices[across][first : first + count]
        fields = coefficients(plan, indices[: plan.mesh.dimensions])
        scaled = {field: c._replace(gain=c.gain * (C0 * plan.clock.step)) for field, c in fields.items()}
        yield Planes(len(indices[across]), scaled)
