"""Where the nodes lie between a model's bounds.

On a graded axis each stretch asks for a spacing, and the spacing may grow away from it only gradually. In 1D at order
2 this is done in optical length, so each layer has cells of its own size, and a wave crosses each in a like time.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.constants import AXES, C0
from parfdtd.errors import InputError
from parfdtd.geometry.assembly import Catalogue
from parfdtd.geometry.solids import LOWER, UPPER
from parfdtd.model import Material, Model
from parfdtd.model.grid import MOST_CELLS_ON_AN_AXIS, SNAP

# Which edges are soonest given a node, from the least priority up.
_NO_NODE, _INTERFACE, _REFINEMENT, _CONDUCTOR, _BOUND = range(5)
_MOST_SQUEEZE = 0.75  # the least that a cell may keep of its size, so that an edge gets a node
_SLIVER = 0.2  # cells: a thinner stretch is not given a cell of its own
_EVEN_MARGIN = 5  # cells of an object's own size around it, above order 2: a band-limited surface needs even cells
_FINEST = 1e-10  # of the axis: the least size of a cell
_LEAST_GROWTH = 1e-12  # in place of none, which would give 0 / 0


class _Stretches(NamedTuple):
    edges: np.ndarray
    spacings: np.ndarray  # the largest allowed between each pair of edges
    indices: np.ndarray  # what turns their length into optical length
    priorities: np.ndarray  # of the edges


def _stretches(model: Model, axis: int) -> _Stretches:
    grid = model.grid
    layered = model.dimensions == 1 and grid.order == 2  # a wide difference needs cells that change gradually

    def wanted(material: Material | None) -> float:
        if not grid.cells_per_wavelength:
            return grid.cell(axis)
        index = abs(material.complex_index(model.top_frequency)) if material else 1.0
        return min(grid.cell(axis), C0 / (model.top_frequency * max(1, index) * grid.cells_per_wavelength))

    bounds = np.array(grid.bounds[axis])
    refined = [stretch for stretch in grid.refine if stretch.axis == AXES[axis]]
    pieces = [
        piece for number in range(len(model.objects)) for piece in Catalogue(model, within_bounds=True).outline(number)
    ]
    spans = [(solid[[LOWER + axis, UPPER + axis]], model.material(name)) for solid, name in pieces]
    if grid.order > 2:
        spans = [(span + wanted(own) * np.array([-_EVEN_MARGIN, _EVEN_MARGIN]), own) for span, own in spans]
    marks = [(span, _NO_NODE if not layered else _INTERFACE if material else _CONDUCTOR) for span, material in spans]
    marks += [(np.array([stretch.min, stretch.max]), _REFINEMENT) for stretch in refined]
    marks.append((bounds, _BOUND))
    edges = np.unique(np.clip([span for span, _ in marks], *bounds))
    priorities = np.zeros(len(edges), int)
    for span, priority in marks:
        np.maximum.at(priorities, np.searchsorted(edges, np.clip(span, *bounds)), priority)

    spacings = np.full(len(edges) - 1, wanted(None))
    indices = np.ones(len(edges) - 1)
    for span, material in spans:
        within = slice(*np.searchsorted(edges, np.clip(span, *bounds)))
        spacings[within] = wanted(material) if layered else np.minimum(spacings[within], wanted(material))
        indices[within] = material.index if layered and material else 1.0
    for stretch in refined:
        within = slice(*np.searchsorted(edges, np.clip([stretch.min, stretch.max], *bounds)))
        spacings[within] = np.minimum(spacings[within], stretch.spacing)
    return _Stretches(edges, spacings, indices, priorities)


def _profile(edges: np.ndarray, limits: np.ndarray, slope: float) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the largest spacing that keeps to each stretch's limit and changes no faster than `slope`."""
    at_edges = np.minimum(np.append(limits, np.inf), np.append(np.inf, limits))
    at_edges = np.minimum.accumulate(at_edges - slope * edges) + slope * edges
    at_edges = np.minimum.accumulate((at_edges + slope * edges)[::-1])[::-1] - slope * edges
    left, right = at_edges[:-1], at_edges[1:]
    top = np.minimum(limits, (left + right + slope * np.diff(edges)) / 2)
    places = np.column_stack([edges[:-1], edges[:-1] + (top - left) / slope, edges[1:] - (top - right) / slope])
    spacings = np.column_stack([left, top, top])
    return np.maximum.accumulate(np.append(places, edges[-1])), np.append(spacings, at_edges[-1])


def _pinned(counts: np.ndarray, priorities: np.ndarray) -> list[int]:
    """The edges that get a node: by priority, unless one would squeeze the cells beside it too much."""
    pinned = [0, len(counts) - 1]
    for edge in sorted(np.flatnonzero(priorities[1:-1]) + 1, key=lambda edge: -priorities[edge]):
        place = int(np.searchsorted(pinned, edge))
        gaps = abs(counts[[pinned[place - 1], pinned[place]]] - counts[edge])
        if (gaps >= _MOST_SQUEEZE * np.maximum(1, np.ceil(gaps - SNAP))).all():
            pinned.insert(place, int(edge))
    return pinned


def _graded(model: Model, axis: int) -> np.ndarray:
    edges, spacings, indices, priorities = _stretches(model, axis)
    optical = np.append(0, np.cumsum(np.diff(edges) * indices))
    limits = spacings * indices
    lengths = np.diff(optical)
    # A stretch between two edges that want nodes takes a whole number of cells, unless it is far thinner than one.
    whole = (priorities[:-1] > _NO_NODE) & (priorities[1:] > _NO_NODE) & (lengths > _SLIVER * limits)
    limits = np.where(whole, lengths / np.maximum(1, np.ceil(lengths / limits - SNAP)), limits)
    least = np.sum(lengths / limits)
    if (
        not least <= MOST_CELLS_ON_AN_AXIS
        or np.min(limits) < _FINEST * optical[-1]
        or np.min(spacings) < _FINEST * abs(edges).max()
    ):
        raise InputError(
            f"{model.place('grid')}: {AXES[axis]} would need {least:.3g} cells, down to {np.min(spacings):.3g} m;"
            f" the limit is {MOST_CELLS_ON_AN_AXIS:,} cells, none under {_FINEST:g} of the axis. Check the units, and"
            " use pec for a metal"
        )
    limits = np.minimum(limits, optical[-1])
    places, widths = _profile(optical, limits, math.log(model.grid.grading))

    # The cells below each corner, with their fraction. The spacing is linear between corners.
    growth = np.log(widths[1:] / widths[:-1])
    growth = np.where(abs(growth) < _LEAST_GROWTH, _LEAST_GROWTH, growth)
    counts = np.append(0, np.cumsum(np.diff(places) / widths[:-1] * growth / np.expm1(growth)))
    at_edges = counts[::3]  # the profile has three corners to a stretch
    pinned = _pinned(at_edges, priorities)
    marks = at_edges[pinned]
    cells = np.append(0, np.cumsum(np.maximum(1, np.ceil(np.diff(marks) - SNAP)))).astype(int)
    corner = np.interp(np.interp(np.arange(cells[-1] + 1), cells, marks), counts, np.arange(len(counts)))
    below = np.minimum(corner.astype(int), len(growth) - 1)
    along = places[below] + np.diff(places)[below] * np.expm1((corner - below) * growth[below]) / np.expm1(
        growth[below]
    )
    nodes = np.interp(along, optical, edges)
    nodes[cells] = edges[pinned]
    return nodes


def place_nodes(model: Model) -> list[np.ndarray]:
    """Along each of the model's axes, without the absorbing layers."""
    grid = model.grid
    return [
        _graded(model, axis) if grid.is_graded(axis) else lower + grid.cell(axis) * np.arange(grid.count(axis) + 1)
        for axis, (lower, _) in enumerate(grid.bounds)
    ]
