"""Layers along the grid that cannot be films are shared between the nearest cells, keeping their amount and place."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.media.thin.terms import NumberOf, Term
from parfdtd.engine.layout import is_staggered
from parfdtd.model import Model

THICKEST = 2  # cells. From one cell up, the shares become those of the resolved layers
_STRONGEST = 0.12  # the part by which sharing may change what a sheet transmits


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


def is_too_strong(stack: Stack, model: Model, mesh: Mesh, frequency: float) -> bool:
    """Whether its shares would act as screens one behind another."""
    line, height = mesh.lines[stack.normal], stack.cell_height(mesh)
    low, high = stack.slabs[0].lower, stack.slabs[-1].upper
    shift = line.position(line.index_below(np.array([(low + high) / 2]), True) + 1).item() - (low + high) / 2
    layers = [(b - a, model.material_fit(name).material) for a, b, name in stack.slabs]
    scale = (2 * np.pi * frequency / C0) ** 2 * height
    strength = scale * abs(sum(depth * (m.complex_permittivity(frequency) - 1) for depth, m in layers))
    shared = abs(shift) / height * (1 - abs(shift) / height)
    change = strength * max(shared, (high - low) / (4 * height))
    return bool(high - low < height / 2 and change >= _STRONGEST)


def sheet_terms(stack: Stack, mesh: Mesh, number_of: NumberOf) -> Iterator[Term]:
    line = mesh.lines[stack.normal]
    thickness = (stack.slabs[-1].upper - stack.slabs[0].lower) / stack.cell_height(mesh)
    for field, (low, high, name) in product(range(6), stack.slabs):
        for cell, share in _shares(line, low, high, is_staggered(field, stack.normal), max(0, thickness - 1)):
            yield Term(field, number_of(name), share, stack.box(*cell), field % 3 == stack.normal)
