"""A sheet: each layer is shared between the nearest cells, so that it keeps both its amount and its place."""

from collections.abc import Callable, Iterator

import numpy as np

from parfdtd.discretize.mesh import Line
from parfdtd.discretize.thin.stacks import Stack
from parfdtd.discretize.thin.terms import Term
from parfdtd.engine.layout import is_staggered

THICKEST = 2  # cells. From one cell up, the shares become those of the resolved layers


def _shares(
    line: Line, low: float, high: float, staggered: bool, resolved: float
) -> Iterator[tuple[np.ndarray, float]]:
    """The cells near a layer, each with the fraction that it takes."""
    first, last = line.index_below(np.array([low, high]), staggered)
    index = np.arange(first - 1, last + 3)
    samples, cells = line.position(index, staggered), line.cell(index, staggered).T
    points = np.unique(np.clip(samples, low, high))
    for hat, cell in zip(np.eye(len(index)), cells, strict=True):
        linear, plain = np.trapezoid(np.interp(points, samples, hat), points), np.ptp(np.clip(cell, low, high))
        if share := ((1 - resolved) * linear + resolved * plain) / np.ptp(cell):
            yield cell, float(share)


def sheet_terms(stack: Stack, line: Line, cells_thick: float, number_of: Callable[[str], int]) -> Iterator[Term]:
    for low, high, material in stack.slabs:
        for field in range(6):
            for cell, share in _shares(line, low, high, is_staggered(field, stack.normal), max(0, cells_thick - 1)):
                yield Term(field, number_of(material), share, stack.box(*cell), field % 3 == stack.normal)
