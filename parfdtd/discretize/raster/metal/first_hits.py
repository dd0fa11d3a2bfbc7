"""Where straight lines within one box first meet a conductor."""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.metal.bins import Bins, corner
from parfdtd.discretize.raster.metal.bodies import UNKNOWN
from parfdtd.discretize.raster.metal.cutters import OUTSIDE, load
from parfdtd.discretize.raster.metal.segments import CUTTERS, Cell, is_open, normal_at, trace
from parfdtd.engine.jit import Kernel

_LEAST_STRETCH = 1e-3  # of a line, below which a material along it is only a skin


class Hits(NamedTuple):
    """For each line."""

    fractions: np.ndarray  # of its length, at which it meets metal; infinite if it does not
    normals: np.ndarray  # (line, 3): out of the metal there
    bodies: np.ndarray  # that metal's
    is_mixed: np.ndarray  # whether it passes through more than one material before that


def _look(
    cell: Cell, bins: Bins, ends: np.ndarray, materials: np.ndarray, starts: np.ndarray, steps: np.ndarray, hits: Hits
) -> None:
    """`bins` has one cell, in whose local coordinates the lines are."""
    count = 0
    for n in range(len(bins.entries)):
        entry = bins.entries[n]
        first, last = corner(ends, 0, 0, 0, 0), corner(ends, 1, 0, 0, 0)
        if load(cell.bodies, entry.body, entry.triangle, first, last, cell.loaded, count) != OUTSIDE:
            cell.loaded.windings[count] = entry.winding
            count += 1
    cell.counts[CUTTERS] = count
    for line in range(len(starts)):
        start = starts[line, 0], starts[line, 1], starts[line, 2]
        step = steps[line, 0], steps[line, 1], steps[line, 2]
        own = UNKNOWN
        stretches = trace(cell, start, step)
        for stretch in range(stretches):
            if not is_open(cell, stretch):
                hits.fractions[line], hits.bodies[line] = cell.marks[stretch], cell.tops[stretch]
                normal = normal_at(cell, stretch, stretches, start, step) if stretch else (0.0, 0.0, 0.0)
                for axis in range(3):
                    hits.normals[line, axis] = -normal[axis]
                break
            if cell.marks[stretch + 1] - cell.marks[stretch] > _LEAST_STRETCH:
                material = materials[cell.tops[stretch]]
                hits.is_mixed[line] |= material == UNKNOWN or (own != UNKNOWN and own != material)
                own = material


look = Kernel(_look)
