"""The flat arrays that the kernels read. Everything that happens in a step is listed by row and half-step."""

from typing import NamedTuple

import numpy as np

# Columns of `Tables.rows`. RUNS, INJECTIONS and TAPS give where a row's items start; the next line gives the end.
# LAYERS has a bit for each of i and j along which the row lies in a CPML.
PATTERN, PSI, LAYERS, FLAGS, RUNS, INJECTIONS, TAPS, COLUMNS = range(8)
# In the FLAGS of E's line, 1 and 2 say that E and H have more than a curl, and APART that they cannot share a loop.
APART = 4
# The FLAGS of H's line give the row's kind. Its inverse spacings along i and j are 1 if it is SQUARE, and if it is EVEN
# H also has one coefficient throughout.
GENERAL, SQUARE, EVEN, KINDS = range(4)
# Lines of an axis's profile, for each half-step.
INVERSE, DECAY, GAIN, PROFILES = range(4)
# The table entries that one injection weighs: enough for cubic interpolation.
WEIGHTS = 4


class Tables(NamedTuple):
    """Tuples of three run along i, j and k. A `line` is 2 * row + half-step."""

    values: np.ndarray  # the fields; see Layout
    origin: int
    strides: tuple[int, ...]
    extent: tuple[int, ...]
    vectors: int  # in one field of a row
    pitch: int
    wraps: tuple[int, ...]  # whether the block is its own periodic neighbour
    rows: np.ndarray  # (line, COLUMNS)

    across: tuple[np.ndarray, ...]  # the profiles of i and j, each (index, half-step, PROFILES)
    along: np.ndarray  # those of k, (vector, half-step, PROFILES, lane)
    stretches: np.ndarray  # of a row, (stretch, [vectors, whether a layer along k touches them])
    stretch_count: int
    psi: np.ndarray  # the absorbing layers' state, in the order that a row uses it

    patterns: np.ndarray  # for each vector of a row, where it starts in the palette; like rows share a pattern
    palette: np.ndarray  # (entry, component, lane): what multiplies the curl; see `Media.scale`

    runs: np.ndarray  # (run, [offset in row, cells, law, state]): cells that conduct or relax
    laws: np.ndarray  # see `relaxation`
    states: np.ndarray
    changes: np.ndarray  # scratch space for one row

    injections: np.ndarray  # (injection, [offset in row, column of the table])
    weights: np.ndarray  # (injection, WEIGHTS)
    taps: np.ndarray  # (tap, [offset in row, cells, group, offset in the group's frame])


class Traffic(NamedTuple):
    """What goes into and comes out of one block of steps."""

    table: np.ndarray  # (step, column): the values that injections weigh
    columns: int
    frames: np.ndarray  # (step, group): where in the buffer a group of taps is copied to, or -1
    groups: int
    tapping: np.ndarray  # (step,): how many groups are copied
    buffer: np.ndarray
