"""The memory that freeforms take beyond the fields and their relaxation states."""

import numpy as np

from parfdtd.discretize.plan import Plan
from parfdtd.geometry.freeform.mixtures import Mottle
from parfdtd.geometry.solids import FREEFORM, LOWER, UPPER
from parfdtd.parallel.partition import Block

_RUN_BYTES = 130  # at the peak, for a run of cells that relax alike; in a mixture, each cell is a run


def footprint(plan: Plan, block: Block) -> float:
    """The bytes for one rank's block."""
    scene = plan.scene
    mottled = np.array([isinstance(freeform, Mottle) for freeform in scene.freeforms] + [False])
    cells = scene.shares * mottled[scene.solids[:, FREEFORM].astype(int)]
    for axis, line in enumerate(plan.mesh.lines):
        ends = np.searchsorted(line.nodes, scene.solids[:, [LOWER + axis, UPPER + axis]])
        cells = cells * np.diff(np.clip(ends, block.start[axis], block.stop[axis]))[:, 0]
    total = sum(freeform.memory() for freeform in scene.freeforms)
    for field in plan.fields if cells.any() else ():
        averager = plan.media.averagers[field // 3]
        per_cell = 2 * plan.dtype.itemsize * ~averager.is_vacuum + _RUN_BYTES * averager.relaxes
        total += cells @ per_cell[scene.filling[:-1]]
    return float(total)
