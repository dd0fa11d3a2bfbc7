"""The kernel that walks a schedule, in time-skewed tiles."""

from functools import cache

import numpy as np

from parfdtd.engine.float_mode import FLUSH_SUBNORMALS, float_mode, set_float_mode
from parfdtd.engine.jit import Kernel
from parfdtd.engine.row import update_row
from parfdtd.engine.tables import Tables, Traffic


@cache
def sweep_kernel(present: int) -> Kernel:
    """`present` has one bit for each of Ei, Ej, Ek, Hi, Hj and Hk."""

    def sweep(t: Tables, traffic: Traffic, passes: np.ndarray) -> None:
        """See `schedule.Pass`. A tile is `width` rows wide, and leans back one row and one plane with each step.

        Each row's loop prefetches two fields of another row: `ahead` walks through the plane that enters the tile
        next, and `aside` through the border that the next step needs from the tile before.
        """
        mode = float_mode()
        set_float_mode(mode | FLUSH_SUBNORMALS)
        for p in range(passes.shape[0]):
            start, depth, halves, width = passes[p, 0], passes[p, 1], passes[p, 2], passes[p, 3]
            i0, i1, j0, j1 = passes[p, 4], passes[p, 5], passes[p, 6], passes[p, 7]
            below_i, above_i, below_j, above_j = passes[p, 8], passes[p, 9], passes[p, 10], passes[p, 11]
            for top in range(j1, j0 - depth + 1, -width):
                for front in range(i1 - 1, i0 - depth, -1):
                    ahead = t.origin + (front - 2) * t.strides[0] + top * t.strides[1]
                    enough = ahead - (width + 2) * t.strides[1]
                    for s in range(max(0, i0 - front), min(depth, i1 - front)):
                        i = front + s
                        if not i0 + below_i * s <= i < i1 - above_i * s:
                            continue
                        highest, lowest = min(j1 - above_j * s, top + s), max(j0 + below_j * s, top + s - width)
                        # H stops one row short of E below a seam.
                        h_below = j1 - above_j * (s + 1) if i < i1 - above_i * (s + 1) else 0
                        aside = t.origin + i * t.strides[0] + (top + s + 1) * t.strides[1]
                        for j in range(highest - 1, lowest - 1, -1):
                            due = halves if j < h_below else halves & 1
                            if highest - j <= 3 and s < depth - 1:
                                wanted, aside = aside, aside + 2 * t.pitch
                            elif ahead < enough:
                                wanted, ahead = ahead, ahead + 2 * t.pitch
                            else:
                                wanted = t.origin + i * t.strides[0] + j * t.strides[1]
                            update_row(t, traffic, present, due, (i, j, start + s), wanted)
        set_float_mode(mode)

    return Kernel(sweep, present)
