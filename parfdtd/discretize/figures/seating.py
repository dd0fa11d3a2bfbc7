"""Fits figures to the grid's bounds, and to one rank's block."""

from collections.abc import Iterator, Sequence

import numpy as np

from parfdtd.constants import AXES
from parfdtd.discretize.figures.base import Figure, own_ends
from parfdtd.discretize.mesh import Line
from parfdtd.discretize.solids import CENTER, FIGURE, FRAME, LEAST, LOWER, MOST, UPPER, Scene
from parfdtd.errors import InputError
from parfdtd.model.units import pretty

_SLACK = 1e-3  # cells by which a figure may miss a bound, since STL files hold single precision


def seat_figures(solids: np.ndarray, axis: int, line: Line, bound: float, figures: Sequence[Figure]) -> np.ndarray:
    """Draws out, in place, the section of each figure that reaches a bound. Returns which solids lie in the grid.

    A figure that spans a period is cut to it. `bound` is the model's upper one, before it is rounded to a whole cell.
    """
    if not figures:
        return np.ones(len(solids), bool)
    lower, upper, figured = solids[:, LOWER + axis], solids[:, UPPER + axis], solids[:, FIGURE] >= 0
    (first, last), slack = line.inner[[0, -1]], _SLACK * line.finest
    kept = ~figured | ((upper > first + 2 * slack) & (lower < last - 2 * slack))
    below, above = figured & (lower <= first + slack), figured & (upper >= bound - slack)
    endless = np.array([*(figure.endless for figure in figures), False])[solids[:, FIGURE].astype(int)]
    if line.periodic:
        spans = (below & above) | (endless & (upper - lower >= last - first - slack))
        lower[spans & endless], upper[spans & endless] = first, last
        # An endless figure that only touches a periodic face goes on beyond it, as it does beyond any other node.
        below = spans | (below & ~endless & (lower >= first - slack))
        above = spans | (above & ~endless & (upper <= last + slack))
    inset = np.where(endless, 0, slack)
    solids[below, LEAST + axis] = (np.maximum(lower, first) + inset - solids[:, CENTER + axis])[below]
    solids[above, MOST + axis] = (np.minimum(upper, last) - inset - solids[:, CENTER + axis])[above]
    lower[below], upper[above] = -np.inf if line.pads[0] else first, np.inf if line.pads[1] else last
    return kept


def remark_on_figures(
    solids: np.ndarray, axis: int, line: Line, figures: Sequence[Figure], conducts: np.ndarray
) -> Iterator[tuple[int, str]]:
    """Warnings, each with its solid, before the figures are seated. Refuses a texture that the cells cannot resolve."""
    name, (first, last), slack = AXES[axis], line.inner[[0, -1]], _SLACK * line.finest
    for n in np.flatnonzero(solids[:, FIGURE] >= 0).tolist():
        figure, (lower, upper) = figures[int(solids[n, FIGURE])], solids[n, [LOWER + axis, UPPER + axis]]
        yield from ((n, text) for text in figure.remarks)
        widest = np.diff(line.inner)[(line.inner[1:] > lower) & (line.inner[:-1] < upper)].max(initial=0)
        if widest > figure.scales[axis] * (1 + 1e-6):
            raise InputError(
                f"{figure.place}: cells of {pretty(widest, 'm')} along {name} cannot resolve that; lengthen it, or use"
                f" a spacing of at most {pretty(figure.scales[axis], 'm')}"
            )
        if conducts[n] and not ((line.nodes >= lower - slack) & (line.nodes <= upper + slack)).any():
            yield n, f"is a conductor between two grid planes along {name}, and may let waves through; refine the grid"
        if line.periodic and upper - lower >= last - first - slack:
            turns = (last - first) / (figure.periods[axis] or np.inf)
            if abs(turns - round(turns)) > 1e-3:
                yield n, f"has {turns:.4g} waves in a period along {name}, so its plies jump at the periodic face"
            if (
                not figure.endless
                and lower <= first + slack
                and upper >= last - slack < upper - lower + first - 3 * slack
            ):
                yield n, f"is wider than the period along {name}; only the part within the grid repeats"


def keep_only(scene: Scene, reach: np.ndarray, axis: int) -> None:
    """Lets the figures free what lies outside an (axis, 2) box along one axis."""
    solids = scene.solids[scene.near(*reach.T)]
    for number, figure in enumerate(scene.figures if axis < len(reach) else ()):
        frames = solids[solids[:, FIGURE] == number][:, FRAME]
        figure.keep_only(axis, [own_ends(frame, axis, reach[axis]) for frame in frames])
