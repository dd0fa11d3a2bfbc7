"""A block's coefficients, a few planes at a time."""

import math
from collections.abc import Iterator

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.averaging import Averager
from parfdtd.discretize.conductors import Conductors
from parfdtd.discretize.painting import Painting
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.responses import response
from parfdtd.discretize.solids import CONDUCTOR
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.media import Coefficients, Planes
from parfdtd.parallel.partition import Block

_CELLS_AT_A_TIME = 2**18


def fill(plan: Plan, block: Block) -> Iterator[Planes]:
    scene, lines, across = plan.scene, plan.mesh.lines, plan.order[0]
    averagers = [Averager([response(m, half == 1, plan.clock.step) for m in scene.materials]) for half in range(2)]
    conductors = Conductors(scene, plan.mesh, plan.order)
    count = max(1, _CELLS_AT_A_TIME * block.shape[across] // math.prod(block.shape))
    for first in range(0, block.shape[across], count):
        indices = [block.indices(axis) for axis in range(3)]
        indices[across] = indices[across][first : first + count]
        planes, indices = len(indices[across]), indices[: len(lines)]
        # Across a periodic face, the neighbouring cells hold images of the same solids.
        reach = np.array([line.position(i[[0, -1]] + [-2, 3]) for line, i in zip(lines, indices, strict=True)])
        materials = scene.filling[scene.near(*reach.T)]

        fields = {}
        for field in plan.fields:
            fields[field] = Coefficients(1.0)
            if not averagers[field // 3].is_vacuum[materials].all():
                ends = [line.cell(indices[axis], is_staggered(field, axis)) for axis, line in enumerate(lines)]
                fields[field] = averagers[field // 3].coefficients(Painting(scene, ends, plan.order), field % 3)
        if CONDUCTOR in materials:
            gains = conductors.apply({field: c.gain for field, c in fields.items()}, indices)
            fields = {field: c._replace(gain=gains[field]) for field, c in fields.items()}
        yield Planes(planes, {field: c._replace(gain=c.gain * (C0 * plan.clock.step)) for field, c in fields.items()})
