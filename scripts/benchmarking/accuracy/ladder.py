"""A solver's errors and times on ever finer cells, and what they say that a stated accuracy costs."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

_FITTED_RUNGS = 4  # the finest, from which an order is measured. A staircase's error is too erratic for two
_USUAL_EXPONENT = 3  # of the time against the cells on a side: in 2D, or in 3D with margins that do not grow
_STEEPEST_EXPONENT = 4  # that of the work in 3D


class Rung(NamedTuple):
    cell: float
    error: float
    seconds: float  # of the processor, for the whole process


class Cost(NamedTuple):
    seconds: float
    cell: float
    how: str


def walk(solve: Callable[[float], Rung], cells: Sequence[float], limit: float, longest: float) -> list[Rung]:
    """Until the error is within the limit, or the next rung is likely to take over `longest` seconds."""
    rungs: list[Rung] = []
    for cell in cells:
        if rungs and rungs[-1].seconds * (rungs[-1].cell / cell) ** _USUAL_EXPONENT > longest:
            break
        rungs.append(solve(cell))
        if rungs[-1].error <= limit:
            break
    return rungs


def seconds_at(rungs: Sequence[Rung], cell: float) -> float:
    """By the power law through the last two. Start-up and margins keep its exponent low, so it errs short."""
    before, last = rungs[-2:]
    exponent = math.log(last.seconds / before.seconds) / math.log(before.cell / last.cell)
    return float(last.seconds * (last.cell / cell) ** min(exponent, _STEEPEST_EXPONENT))


def measured_order(rungs: Sequence[Rung]) -> float:
    cells, errors, _ = np.log(rungs[-_FITTED_RUNGS:]).T
    return float(np.polyfit(cells, errors, 1)[0])


def cost(rungs: Sequence[Rung], limit: float, order: float | None = None) -> Cost:
    """Of the cells on which the error just meets the limit. An `order` replaces the measured one in extrapolating.

    It is infinite if the error does not fall.
    """
    last = rungs[-1]
    if last.error <= limit and (len(rungs) == 1 or math.isinf(rungs[-2].error)):
        return Cost(last.seconds, last.cell, "measured")
    if last.error <= limit:
        cell = last.cell * (limit / last.error) ** (1 / measured_order(rungs[-2:]))
        return Cost(seconds_at(rungs, cell), cell, "between two runs")
    if len(rungs) == 1 or not all(math.isfinite(rung.error) for rung in rungs[-_FITTED_RUNGS:]):
        return Cost(math.inf, math.nan, "no estimate")
    order = order or measured_order(rungs)
    if order <= 0:
        return Cost(math.inf, math.nan, "its error does not fall")
    cell = last.cell * (limit / last.error) ** (1 / order)
    return Cost(seconds_at(rungs, cell), cell, f"**extrapolated** at order {order:.2g}")
