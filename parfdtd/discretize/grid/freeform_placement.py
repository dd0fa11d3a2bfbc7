"""Fits freeforms to the grid's bounds, and to one rank's block."""

from collections.abc import Iterator, Sequence

import numpy as np

from parfdtd.constants import AXES
from parfdtd.discretize.grid.mesh import Line
from parfdtd.errors import InputError
from parfdtd.geometry.freeform.base import Freeform, own_ends
from parfdtd.geometry.solids import CENTER, FRAME, FREEFORM, LEAST, LOWER, MOST, UPPER, Scene
from parfdtd.schema.units import pretty

_SLACK = 1e-3  # cells by which a freeform may miss a bound, since STL files hold single precision


def seat_freeforms(
    solids: np.ndarray, axis: int, line: Line, bound: float, freeforms: Sequence[Freeform]
) -> np.ndarray:
    """Draws out, in place, the section of each freeform that reaches a bound. Returns which solids lie in the grid.

    A freeform that spans a period is cut to it. `bound` is the model's upper one, before it is rounded to a whole cell.
    """
    if not freeforms:
        return np.ones(len(solids), bool)
    lower, upper, is_freeform = solids[:, LOWER + axis], solids[:, UPPER + axis], solids[:, FREEFORM] >= 0
    (first, last), slack = line.inner[[0, -1]], _SLACK * line.finest
    kept = ~is_freeform | ((upper > first + 2 * slack) & (lower < last - 2 * slack))
    below, above = is_freeform & (lower <= first + slack), is_freeform & (upper >= bound - slack)
    endless = np.array([*(freeform.endless for freeform in freeforms), False])[solids[:, FREEFORM].astype(int)]
    if line.periodic:
        spans = (below & above) | (endless & (upper - lower >= last - first - slack))
        lower[spans & endless], upper[spans & endless] = first, last
        # An endless freeform that only touches a periodic face goes on beyond it, as it does beyond any other node.
        below = spans | (below & ~endless & (lower >= first - slack))
        above = spans | (above & ~endless & (upper <= last + slack))
    inset = np.where(endless, 0, slack)
    solids[below, LEAST + axis] = (np.maximum(lower, first) + inset - solids[:, CENTER + axis])[below]
    solids[above, MOST + axis] = (np.minimum(upper, last) - inset - solids[:, CENTER + axis])[above]
    lower[below], upper[above] = -np.inf if line.pads[0] else first, np.inf if line.pads[1] else last
    return kept


def check_freeforms(
    solids: np.ndarray, axis: int, line: Line, freeforms: Sequence[Freeform], conducts: np.ndarray
) -> Iterator[tuple[int, str]]:
    """Warnings, each with its solid. Call it before placing them. Refuses a texture too fine for the cells."""
    name, (first, last), slack = AXES[axis], line.inner[[0, -1]], _SLACK * line.finest
    for n in np.flatnonzero(solids[:, FREEFORM] >= 0).tolist():
        freeform, (lower, upper) = freeforms[int(solids[n, FREEFORM])], solids[n, [LOWER + axis, UPPER + axis]]
        yield from ((n, text) for text in freeform.warnings)
        widest = np.diff(line.inner)[(line.inner[1:] > lower) & (line.inner[:-1] < upper)].max(initial=0)
        if widest > freeform.scales[axis] * (1 + 1e-6):
            raise InputError(
                f"{freeform.place}: cells of {pretty(widest, 'm')} along {name} cannot resolve that; lengthen it, or"
                f" use a spacing of at most {pretty(freeform.scales[axis], 'm')}"
            )
        if conducts[n] and not ((line.nodes >= lower - slack) & (line.nodes <= upper + slack)).any():
            yield n, f"is a conductor between two grid planes along {name}, and may let waves through; refine the grid"
        if line.periodic and upper - lower >= last - first - slack:
            turns = (last - first) / (freeform.periods[axis] or np.inf)
            if abs(turns - round(turns)) > 1e-3:
                yield n, f"has {turns:.4g} waves in a period along {name}, so its plies jump at the periodic face"
            if (
                not freeform.endless
                and lower <= first + slack
                and upper >= last - slack < upper - lower + first - 3 * slack
            ):
                yield n, f"is wider than the period along {name}; only the part within the grid repeats"


def keep_only(scene: Scene, reach: np.ndarray, axis: int) -> None:
    """Lets the freeforms free what lies outside an (axis, 2) box along one axis."""
    solids = scene.solids[scene.near(*reach.T)]
    for number, freeform in enumerate(scene.freeforms if axis < len(reach) else ()):
        frames = solids[solids[:, FREEFORM] == number][:, FRAME]
        freeform.keep_only(axis, [own_ends(frame, axis, reach[axis]) for frame in frames])
