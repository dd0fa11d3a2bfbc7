"""The kernel that walks a schedule: all that happens to a row in a half-step, in time-skewed tiles."""

from functools import cache
from typing import Any

import numpy as np

from parfdtd.engine.curl import add_curl
from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.relaxation import relax
from parfdtd.engine.simd import (
    FLUSH_SUBNORMALS,
    float_mode,
    lanes,
    load,
    narrow,
    peek,
    set_float_mode,
    store,
    wide,
)
from parfdtd.engine.tables import BUSY, COLUMNS, INJECTIONS, TAPS, WEIGHTS, Tables, Traffic


@inline
def _inject(t: Tables, traffic: Traffic, row: int, line: int, step: int) -> None:
    one = narrow(t.values)
    for n in range(peek(t.rows, line * COLUMNS + INJECTIONS), peek(t.rows, (line + 1) * COLUMNS + INJECTIONS)):
        at, column = row + peek(t.injections, 2 * n), step * traffic.columns + peek(t.injections, 2 * n + 1)
        total = load(one, t.weights, WEIGHTS * n) * load(one, traffic.table, column)
        for w in range(1, WEIGHTS):
            total = total + load(one, t.weights, WEIGHTS * n + w) * load(one, traffic.table, column + w)
        store(t.values, at, load(one, t.values, at) + total)


@inline
def _copy(source: Any, start: int, target: Any, to: int, count: int) -> None:
    many, one, n = wide(source), narrow(source), 0
    while n + lanes(many) <= count:
        store(target, to + n, load(many, source, start + n))
        n += lanes(many)
    while n < count:
        store(target, to + n, load(one, source, start + n))
        n += 1


@inline
def _tap(t: Tables, traffic: Traffic, row: int, line: int, step: int) -> None:
    for n in range(peek(t.rows, line * COLUMNS + TAPS), peek(t.rows, (line + 1) * COLUMNS + TAPS)):
        frame = peek(traffic.frames, step * traffic.groups + peek(t.taps, 4 * n + 2))
        if frame >= 0:
            start, count = row + peek(t.taps, 4 * n), peek(t.taps, 4 * n + 1)
            _copy(t.values, start, traffic.buffer, frame + peek(t.taps, 4 * n + 3), count)


@inline
def _wrap(t: Tables, present: int, half: int, i: int, j: int, row: int) -> None:
    """Fill the ghosts across periodic faces. E is needed above the block, and H below it."""
    one, cells = narrow(t.values), t.extent[2]
    for component in range(3):
        if not present >> (3 * half + component) & 1:
            continue
        at = row + t.offsets[3 * half + component]
        if t.wraps[2]:
            store(t.values, at + cells, load(one, t.values, at))
            store(t.values, at - 1, load(one, t.values, at + cells - 1))
        for axis in range(2):
            if t.wraps[axis] and (j if axis else i) == half * (t.extent[axis] - 1):
                _copy(t.values, at, t.values, at + (1 - 2 * half) * t.extent[axis] * t.strides[axis], cells)


@inline
def _finish(t: Tables, traffic: Traffic, present: int, i: int, j: int, row: int, line: int, step: int) -> None:
    _inject(t, traffic, row, line, step)
    if t.wraps[0] | t.wraps[1] | t.wraps[2]:
        _wrap(t, present, line & 1, i, j, row)
    _tap(t, traffic, row, line, step)


@cache
def sweep_kernel(present: int) -> Kernel:
    """`present` has one bit for each of Ei, Ej, Ek, Hi, Hj and Hk."""

    def sweep(t: Tables, traffic: Traffic, passes: np.ndarray) -> None:
        """See `schedule.Pass`. A tile is `width` rows wide, and leans back one row and one plane with each step."""
        mode = float_mode()
        set_float_mode(mode | FLUSH_SUBNORMALS)
        for p in range(passes.shape[0]):
            start, depth, halves, width = passes[p, 0], passes[p, 1], passes[p, 2], passes[p, 3]
            i0, i1, j0, j1 = passes[p, 4], passes[p, 5], passes[p, 6], passes[p, 7]
            below_i, above_i, below_j, above_j = passes[p, 8], passes[p, 9], passes[p, 10], passes[p, 11]
            for top in range(j1, j0 - depth + 1, -width):
                for front in range(i1 - 1, i0 - depth, -1):
                    for s in range(max(0, i0 - front), min(depth, i1 - front)):
                        i = front + s
                        if not i0 + below_i * s <= i < i1 - above_i * s:
                            continue
                        highest, lowest = min(j1 - above_j * s, top + s), max(j0 + below_j * s, top + s - width)
                        # H stops one row short of E below a seam.
                        h_below = j1 - above_j * (s + 1) if halves & 2 and i < i1 - above_i * (s + 1) else 0
                        for j in range(highest - 1, lowest - 1, -1):
                            row, line = t.origin + i * t.strides[0] + j * t.strides[1], 2 * (i * t.extent[1] + j)
                            if halves & 1:
                                busy = peek(t.rows, line * COLUMNS + BUSY)
                                if busy:
                                    relax(t, row, line)
                                add_curl(t, present, 0, i, j, row, line)
                                if busy:
                                    _finish(t, traffic, present, i, j, row, line, start + s)
                            if j < h_below:
                                busy = peek(t.rows, (line + 1) * COLUMNS + BUSY)
                                if busy:
                                    relax(t, row, line + 1)
                                add_curl(t, present, 1, i, j, row, line + 1)
                                if busy:
                                    _finish(t, traffic, present, i, j, row, line + 1, start + s)
        set_float_mode(mode)

    return Kernel(sweep, present)
