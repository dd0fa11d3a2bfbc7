"""What a thin model does to the grid: it mixes a little of a material into one field's cells."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.grid.mesh import Line, Mesh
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


class Layers(NamedTuple):
    """What thin models mix into one field's cells. A cell's materials are in the order of their numbers."""

    cells: np.ndarray  # flat indices, ascending
    materials: np.ndarray  # (cell, slot)
    fractions: np.ndarray  # (cell, slot); zero in a spare slot
    in_series: np.ndarray


def spread(terms: Sequence[Term], mesh: Mesh, indices: Sequence[np.ndarray], order: Sequence[int]) -> Layers:
    """One field's terms, over ranges of indices along the model's axes. The cells are flattened in `order`."""
    shape = [len(indices[axis]) if axis < len(indices) else 1 for axis in order]

    @cache
    def covered(axis: int, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """The places among the indices that a span touches, and its part of each."""
        staggered = Component(terms[0].field).is_staggered(axis)
        parts = coverage(mesh.lines[axis], np.array([low, high]), indices[axis], staggered)
        return np.flatnonzero(parts), parts[parts > 0]

    found = []
    for term in terms:
        places, parts = zip(
            *(covered(a, *term.box[a]) if a < mesh.dimensions else (np.zeros(1, int), np.ones(1)) for a in order),
            strict=True,
        )
        touched = np.ravel_multi_index(np.ix_(*places), shape).ravel()
        i, j, k = np.ix_(*parts)
        found.append((touched, term.amount * (i * j * k).ravel()))
    counts = [len(touched) for touched, _ in found]
    touched, amounts = map(np.concatenate, zip(*found, strict=True))
    numbers = np.repeat([term.material for term in terms], counts)
    kinds = 1 + max(term.material for term in terms)
    pairs, pair = np.unique(touched * kinds + numbers, return_inverse=True)
    cells, first, rows = np.unique(pairs // kinds, return_index=True, return_inverse=True)
    slots = np.arange(len(pairs)) - first[rows]
    materials = np.zeros((len(cells), 1 + slots.max(initial=0)), int)
    materials[rows, slots] = pairs % kinds
    fractions = np.zeros(materials.shape)
    fractions[rows, slots] = np.bincount(pair, amounts, len(pairs))
    in_series = np.zeros(len(cells), bool)
    in_series[rows[pair[np.repeat([term.in_series for term in terms], counts)]]] = True
    return Layers(cells, materials, np.where(fractions < 1e-14, 0, fractions), in_series)
