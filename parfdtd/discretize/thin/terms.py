"""What a thin model does to the grid: it mixes a little of a material into one field's cells."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.mesh import Line, Mesh
from parfdtd.engine.layout import is_staggered
from parfdtd.model import Material
from parfdtd.model.grid import SNAP

NumberOf = Callable[[str | Material], int]  # a material's place among the scene's


class Term(NamedTuple):
    field: int
    material: int
    amount: float  # the fraction of a cell that its box covers wholly; negative where a crack takes some away
    box: np.ndarray  # (axis, 2)
    in_series: bool  # the field is normal to the layers


def coverage(line: Line, span: np.ndarray, index: np.ndarray, staggered: bool) -> np.ndarray:
    """The part of each cell that a span covers, with its periodic or mirror images."""
    (low, high), (first, last), slack = span, line.inner[[0, -1]], SNAP * line.finest
    images = [(low, high)]
    if line.periodic:
        low, high = (first if np.isinf(low) else low), (last if np.isinf(high) else high)
        images = [(low + turn * (last - first), high + turn * (last - first)) for turn in (-1, 0, 1)]
    for end, wall in enumerate((first, last)):
        if line.faces[end] in ("pec", "pmc") and np.isfinite(span[end]) and abs(span.mean() - wall) > slack:
            images.append((2 * wall - high, 2 * wall - low))
    ends = line.cell(line.fold(index, staggered)[0], staggered)
    covered = sum(np.diff(np.clip(ends, *image), axis=0)[0] for image in images) / (ends[1] - ends[0])
    return np.where(covered < 1e-9, 0, np.minimum(covered, 1))


def spread(
    terms: Sequence[Term], mesh: Mesh, indices: Sequence[np.ndarray], order: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For one field's terms: the cells that they touch, flat in `order`; their materials; the (cell, material)
    fractions; and whether each cell's materials are in series.
    """
    shape = [len(indices[axis]) if axis < len(indices) else 1 for axis in order]
    materials = np.unique(np.array([term.material for term in terms], int))
    found = [(np.zeros(0, int), np.zeros(0), np.zeros(0, int), np.zeros(0, bool))]
    for term in terms:
        parts = [
            coverage(line, term.box[a], indices[a], is_staggered(term.field, a)) for a, line in enumerate(mesh.lines)
        ]
        parts = [parts[axis] if axis < len(parts) else np.ones(1) for axis in order]
        cells = np.ravel_multi_index(np.ix_(*map(np.flatnonzero, parts)), shape).ravel()
        i, j, k = np.ix_(*(part[part > 0] for part in parts))
        column = np.searchsorted(materials, term.material)
        found.append(
            (cells, term.amount * (i * j * k).ravel(), np.full(len(cells), column), np.full(len(cells), term.in_series))
        )
    cells, amounts, columns, in_series = map(np.concatenate, zip(*found, strict=True))
    cells, rows = np.unique(cells, return_inverse=True)
    fractions, series = np.zeros((len(cells), len(materials))), np.zeros(len(cells), bool)
    np.add.at(fractions, (rows, columns), amounts)
    series[rows[in_series]] = True
    return cells, materials, np.where(fractions < 1e-14, 0, fractions), series
