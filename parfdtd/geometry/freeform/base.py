"""What a freeform must tell, and the steps that all freeforms' kernels share.

A freeform lives in coordinates of its own. A `frame` (4, axis) leads there from the grid's: its rows are the ORIGIN,
the SIGN, and the FLOOR and CEILING beyond which the freeform is drawn out unchanged.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from parfdtd.engine.jit import inline

ORIGIN, SIGN, FLOOR, CEILING = range(4)
# A ray runs through a cell along AXIS, at ONE and TWO on the next two axes, and stands for an AREA.
AXIS, ONE, TWO, AREA, RAY_COLUMNS = range(5)
# A chord has the four numbers of a `Chord`, then its SOLID, and the chord BEFORE it on the same ray.
ENTERS, LEAVES, ENTERING, LEAVING, SOLID, BEFORE, CHORD_COLUMNS = range(7)
NO_ROOM = -1


class Tracing(NamedTuple):
    """The work for a kernel, which adds the freeform's chords on some rays, and returns the new count or `NO_ROOM`."""

    cells: np.ndarray  # (n, axis): their indices in the view
    spans: np.ndarray  # (n, 2): the range of each one's rays
    rays: np.ndarray
    frame: np.ndarray
    solids: np.ndarray  # of each part
    chords: np.ndarray
    heads: np.ndarray  # each ray's last chord, or -1
    used: int  # the count of chords beforehand


class View(Protocol):
    """A freeform on a grid of cells. Arrays are indexed (x, y, z)."""

    parts: np.ndarray  # one that is in each cell, or -1
    cut: np.ndarray  # whether the cell may hold anything else

    def trace(self, work: Tracing) -> int: ...


class Freeform:
    share = 1.0  # see `Scene.shares`
    endless = False  # whether it is a texture, which goes on beyond its box
    # Along each axis, whether its section at a bound that it reaches goes on beyond. If not, it is as a plain solid.
    drawn_out: Sequence[bool] = (True,) * 3
    scales: Sequence[float] = (math.inf,) * 3  # the widest cell that resolves it, along each axis
    periods: Sequence[float] = (0.0,) * 3  # of a sine
    place = ""  # how messages name what sets those
    warnings: Sequence[str] = ()  # about its file, each to follow the name of the object
    notes: Sequence[str] = ()  # likewise, of what is no fault

    def view(self, ends: Sequence[np.ndarray], column_axis: int) -> View:
        """On all combinations of the (2, n) ends along x, y and z. The cells reach farthest along `column_axis`."""
        raise NotImplementedError

    def keep_only(self, axis: int, spans: Sequence[np.ndarray]) -> None:
        """Frees what lies outside some (2,) spans of an axis. Views there stay possible, but slow."""

    def memory(self) -> float:
        """The most bytes that it takes on a rank, which is while the grid is filled."""
        return 0.0


def along(values: np.ndarray, axis: int) -> np.ndarray:
    """A row of values, shaped to broadcast along one of three axes."""
    return values.reshape([-1 if other == axis else 1 for other in range(3)])


def own_ends(frame: np.ndarray, axis: int, ends: np.ndarray) -> np.ndarray:
    """(2, ...) ends in a freeform's coordinates."""
    return np.sort(np.clip((ends - frame[ORIGIN, axis]) * frame[SIGN, axis], *frame[FLOOR:, axis]), axis=0)


@inline
def own(frame: np.ndarray, axis: int, position: float) -> float:
    return min(max((position - frame[ORIGIN, axis]) * frame[SIGN, axis], frame[FLOOR, axis]), frame[CEILING, axis])


@inline
def emit(work: Tracing, used: int, ray: int, axis: int, part: int, chord: tuple[float, float, float, float]) -> int:
    """Adds a part's chord, given as a `Chord` in the freeform's coordinates. There must be room. Returns the count."""
    enters, leaves, entering, leaving = chord
    origin, sign = work.frame[ORIGIN, axis], work.frame[SIGN, axis]
    if sign < 0:
        enters, leaves = leaves, enters
        entering, leaving = leaving, entering
    row = work.chords[used]
    row[ENTERS], row[LEAVES] = origin + sign * enters, origin + sign * leaves
    row[ENTERING], row[LEAVING] = entering, leaving
    row[SOLID] = work.solids[part]
    row[BEFORE] = work.heads[ray]
    work.heads[ray] = used
    return used + 1
