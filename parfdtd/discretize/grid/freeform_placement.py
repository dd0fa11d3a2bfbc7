"""Fits freeforms to the grid's bounds, and to one rank's block."""

from collections.abc import Iterator, Sequence

import numpy as np

from parfdtd.constants import AXES
from parfdtd.discretize.grid.mesh import Line
from parfdtd.errors import InputError
from parfdtd.geometry.freeform.base import Freeform, own_ends
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.solids import CENTER, FRAME, FREEFORM, LEAST, LOWER, MOST, UPPER, Scene, drawn_out
from parfdtd.schema.units import pretty

_SLACK = 1e-3  # cells by which a freeform may miss a bound, since STL files hold single precision
_WHOLE_WAVES = 1e-3  # by which the waves in a period may miss a whole number

# Kinds of warning.
THIN_CONDUCTOR = "conductor too thin"
NOT_PERIODIC = "does not fit the period"


def continue_freeforms(
    solids: np.ndarray, axis: int, line: Line, bound: float, freeforms: Sequence[Freeform]
) -> np.ndarray:
    """Draws out, in place, the section of each freeform that reaches a bound. Returns which solids lie in the grid.

    A freeform that spans a period is cut to it. `bound` is the model's upper one, before it is rounded to a whole cell.
    """
    if not freeforms:
        return np.ones(len(solids), bool)
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    first, last = line.inner[[0, -1]]
    slack = _SLACK * line.finest
    # A flat foil has no section to draw out along its normal, even if it lies in a bound.
    is_freeform = drawn_out(solids, freeforms, axis) & (upper - lower > slack)
    kept = ~is_freeform | ((upper > first + 2 * slack) & (lower < last - 2 * slack))
    below = is_freeform & (lower <= first + slack)
    above = is_freeform & (upper >= bound - slack)
    endless = np.array([*(freeform.endless for freeform in freeforms), False])[solids[:, FREEFORM].astype(int)]
    if line.periodic:
        spans = (below & above) | (is_freeform & endless & (upper - lower >= last - first - slack))
        lower[spans & endless], upper[spans & endless] = first, last
        # An endless freeform that only touches a periodic face goes on beyond it, as it does beyond any other node.
        below = spans | (below & ~endless & (lower >= first - slack))
        above = spans | (above & ~endless & (upper <= last + slack))
    inset = np.where(endless, 0, slack)
    solids[below, LEAST + axis] = (np.maximum(lower, first) + inset - solids[:, CENTER + axis])[below]
    solids[above, MOST + axis] = (np.minimum(upper, last) - inset - solids[:, CENTER + axis])[above]
    lower[below] = -np.inf if line.pads[0] else first
    upper[above] = np.inf if line.pads[1] else last
    return kept


def check_resolution(
    freeform: Freeform, ends: np.ndarray, axis: int, line: Line, conducts: bool
) -> Iterator[tuple[str, str]]:
    """Refuses a texture too fine for the cells. Yields the kind and text of each warning. `ends` are its box's."""
    lower, upper = ends
    slack = _SLACK * line.finest
    widest = np.diff(line.inner)[(line.inner[1:] > lower) & (line.inner[:-1] < upper)].max(initial=0)
    if widest > freeform.scales[axis] * (1 + 1e-6):
        raise InputError(
            f"{freeform.place}: cells of {pretty(widest, 'm')} along {AXES[axis]} cannot resolve that; lengthen it, or"
            f" use a spacing of at most {pretty(freeform.scales[axis], 'm')}"
        )
    is_sampled = conducts and not isinstance(freeform, TriangleMesh | Turned)
    if (
        is_sampled
        and freeform.drawn_out[axis]
        and not ((line.nodes >= lower - slack) & (line.nodes <= upper + slack)).any()
    ):
        text = f"is a conductor between two grid planes along {AXES[axis]}, and may let waves through; refine the grid"
        yield THIN_CONDUCTOR, text


def check_periods(freeform: Freeform, ends: np.ndarray, axis: int, line: Line) -> Iterator[tuple[str, str]]:
    """As `check_resolution`, for a freeform that spans a period."""
    lower, upper = ends
    first, last = line.inner[[0, -1]]
    slack = _SLACK * line.finest
    if not line.periodic or not freeform.drawn_out[axis] or upper - lower < last - first - slack:
        return
    turns = (last - first) / (freeform.periods[axis] or np.inf)
    if abs(turns - round(turns)) > _WHOLE_WAVES:
        yield (
            NOT_PERIODIC,
            f"has {turns:.4g} waves in a period along {AXES[axis]}, so its plies jump at the periodic face",
        )
    covers_period = lower <= first + slack and upper >= last - slack
    if not freeform.endless and covers_period and upper - lower > last - first + 2 * slack:
        yield NOT_PERIODIC, f"is wider than the period along {AXES[axis]}; only the part within the grid repeats"


def keep_only(scene: Scene, reach: np.ndarray, axis: int) -> None:
    """Lets the freeforms free what lies outside an (axis, 2) box along one axis."""
    solids = scene.solids[scene.near(*reach.T)]
    for number, freeform in enumerate(scene.freeforms if axis < len(reach) else ()):
        frames = solids[solids[:, FREEFORM] == number][:, FRAME]
        freeform.keep_only(axis, [own_ends(frame, axis, reach[axis]) for frame in frames])
