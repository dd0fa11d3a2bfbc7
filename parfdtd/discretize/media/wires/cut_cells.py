"""A cell's open pieces of edge, as a graph in which a wire's current must find its way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.wires.stretches import CORNERS, EDGE_AXES, EDGE_STARTS, INCIDENCE
from parfdtd.discretize.raster.metal.pieces import NONE
from parfdtd.discretize.raster.metal.window import Window

WHOLE = -1  # in place of a piece: an edge that is far from any conductor
_AXES = np.eye(3, dtype=int)


def corners_under(places: np.ndarray) -> np.ndarray:
    """Those of the least face, edge or corner of a cell that holds some (n, 3) places, given from its first corner."""
    return ~((places[:, None] == 1 - CORNERS).all(axis=0)).any(axis=1)


class CutCell(NamedTuple):
    pieces: np.ndarray  # their numbers in the window, or WHOLE
    edges: np.ndarray  # which of the cell's each is a part of
    incidence: np.ndarray  # (piece, corner), as `INCIDENCE`, for the corners that it reaches
    is_open: np.ndarray  # whether each corner is off the metal

    def pieces_within(self, corners: np.ndarray) -> np.ndarray:
        """Whether each lies on an edge between two of some corners."""
        return (abs(INCIDENCE) @ corners == 2)[self.edges]

    def meets_metal(self, corners: np.ndarray) -> bool:
        """Whether some corners or the edges between them do."""
        reached = abs(self.incidence[self.pieces_within(corners)]).sum(axis=1)
        return bool((reached < 2).any() or not self.is_open[corners].all())

    def is_divided(self, corners: np.ndarray) -> bool:
        """Whether a foil crosses an edge between two open ones among some corners."""
        between_open = self.pieces_within(corners & self.is_open)
        return bool((abs(self.incidence[between_open]).sum(axis=1) < 2).any())


def _pieces(window: Window, cell: np.ndarray, axis: int) -> Iterator[tuple[int, bool, bool]]:
    """The open ones of an edge: the number of each, and whether it reaches each end."""
    index = tuple(cell - window.origin)
    listed = window.listed.numbers[index]
    if listed == NONE:
        yield from [] if window.closed[index] else [(WHOLE, True, True)]
        return
    for number in range(*window.first_edges[3 * listed + axis :][:2]):
        if window.lengths[number] > 0:
            start, stop = window.edges["span"][number]
            yield number, start == 0, stop == 1


def cut_cell(window: Window, cell: np.ndarray) -> CutCell:
    """Of a cell whose corners are all among the window's own. In 2D its two ends along z are the same."""
    present = np.arange(3) < window.mesh.dimensions

    def is_open(node: np.ndarray) -> bool:
        sides = [(axis, end) for axis in range(3) for end in range(1 + present[axis])]
        return all(any(own[1 + end] for own in _pieces(window, node - end * _AXES[axis], axis)) for axis, end in sides)

    found = [
        (number, edge, INCIDENCE[edge] * np.where(INCIDENCE[edge] < 0, lower, upper))
        for edge, axis in enumerate(EDGE_AXES.tolist())
        for number, lower, upper in _pieces(window, (cell + EDGE_STARTS[edge]) * present, axis)
    ]
    pieces, edges = (np.array([own[column] for own in found], int) for column in range(2))
    incidence = np.reshape([own[2] for own in found], (-1, len(CORNERS)))
    return CutCell(pieces, edges, incidence, np.array([is_open((cell + corner) * present) for corner in CORNERS]))
