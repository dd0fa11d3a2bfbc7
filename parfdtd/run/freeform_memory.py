"""The memory that freeforms take beyond the fields and their relaxation states."""

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.plan import Plan
from parfdtd.geometry.freeform.mixtures import Mottle
from parfdtd.geometry.solids import FREEFORM, LOWER, UPPER
from parfdtd.parallel.partition import Block

_SPAN_BYTES = 130  # at the peak, for a span of cells that relax alike; in a mixture, each cell is a span


def footprint(plan: Plan, block: Block) -> float:
    """The bytes for one rank's block."""
    scene = plan.scene
    mottled = np.array([isinstance(getattr(own, "texture", own), Mottle) for own in scene.freeforms] + [False])
    cells = scene.shares * mottled[scene.solids[:, FREEFORM].astype(int)]  # of each solid in a random mixture
    for axis, line in enumerate(plan.mesh.lines):
        ends = np.searchsorted(line.nodes, scene.solids[:, [LOWER + axis, UPPER + axis]])
        cells = cells * np.diff(np.clip(ends, block.start[axis], block.stop[axis]))[:, 0]
    total = sum(freeform.memory() for freeform in scene.freeforms)
    if cells.any():
        for field in plan.fields:
            averager = plan.media.averagers[Component(field).half]
            coefficients = np.where(averager.is_vacuum, 0, 2 * plan.dtype.itemsize)
            per_cell = coefficients + np.where(averager.relaxes, _SPAN_BYTES, 0)
            total += cells @ per_cell[scene.filling[:-1]]
    return float(total)
