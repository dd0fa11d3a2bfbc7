"""All that a stepper remembers, in an order that depends on neither the vector width nor the blocks.

Rows are never split among ranks. So each kind of state is a stream: the values of each row in turn, with i slowest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parfdtd.constants import FIELDS
from parfdtd.engine.jit import Kernel
from parfdtd.engine.layout import Layout
from parfdtd.engine.ports import Tap
from parfdtd.engine.relaxation import SHORTEST_VECTOR_RUN
from parfdtd.engine.tables import COLUMNS, GAIN, LAYERS, PROFILES, PSI, RUNS, Tables


class Stream(NamedTuple):
    """A block's part of a stream. `get` and `put` take a range of its planes, and flat values."""

    dtype: np.dtype
    counts: np.ndarray  # of the values in each plane
    get: Callable[[int, int], np.ndarray]
    put: Callable[[int, int, np.ndarray], object]


def _of_slices(values: np.ndarray, ends: np.ndarray) -> Stream:
    """Plane i is values[ends[i] : ends[i + 1]]."""

    def put(first: int, last: int, flat: np.ndarray) -> None:
        part = values[ends[first] : ends[last]]
        part[...] = flat.reshape(part.shape)

    counts = np.diff(ends) * int(np.prod(values.shape[1:]))
    return Stream(values.dtype, counts, lambda first, last: values[ends[first] : ends[last]].ravel(), put)


def tapped(tap: Tap, values: np.ndarray, across: int, planes: int) -> Stream:
    """Of (n, the tap's values), whose cells must be in order. `across` says which of x, y and z is i."""
    counts = np.bincount(tap.cells[:, across], tap.counts, planes).astype(np.int64)
    return _of_slices(values.T, np.append(0, np.cumsum(counts)))


def _absorbing(layout: Layout, t: Tables, half: int) -> Stream:
    """For each row: its layers along i, j and k; in each, the components; in each, the cells. See `curl`."""
    lanes, components, k = layout.lanes, len(layout.fields) // 3, np.arange(layout.extent[2])
    lines = t.rows[:-COLUMNS].reshape(*layout.extent[:2], 2, COLUMNS)[:, :, half]
    in_layer = t.along.reshape(-1, 2, PROFILES, lanes)[k // lanes, half, GAIN, k % lanes] != 0
    templates = []
    for layers in range(4):
        across = components * layers.bit_count()
        sizes = across + components * np.repeat(t.stretches[1::2], t.stretches[::2])
        cells = (sizes.sum() - np.cumsum(sizes))[k // lanes] * lanes + k % lanes
        slots = [(cells if n < across else cells[in_layer]) + n * lanes for n in range(across + components)]
        templates.append(np.concatenate(slots))
    lengths = np.array([len(template) for template in templates])

    def places(first: int, last: int) -> np.ndarray:
        rows = lines[first:last].reshape(-1, COLUMNS)
        alike = np.split(rows, np.flatnonzero(np.diff(rows[:, LAYERS])) + 1)
        starts = [(part[:, PSI].astype(np.int64) * lanes, templates[part[0, LAYERS]]) for part in alike]
        return np.concatenate([np.add.outer(start, template).ravel() for start, template in starts])

    counts = lengths[lines[..., LAYERS]].sum(axis=1)
    return Stream(
        t.psi.dtype, counts, lambda *span: t.psi.take(places(*span)), lambda a, b, flat: t.psi.put(places(a, b), flat)
    )


def _copy_states(
    runs: np.ndarray, laws: np.ndarray, lanes: int, states: np.ndarray, flat: np.ndarray, out: bool
) -> None:
    n = 0
    for run in range(runs.shape[0]):
        cells, depth, start = runs[run, 1], int(laws[runs[run, 2] + 1]), runs[run, 3]
        width = 1 if cells < SHORTEST_VECTOR_RUN else lanes
        for first in range(0, cells, width):
            for lane in range(min(width, cells - first)):
                for state in range(depth):
                    at = start + first * depth + state * width + lane
                    if out:
                        flat[n] = states[at]
                    else:
                        states[at] = flat[n]
                    n += 1


copy_states = Kernel(_copy_states)


def _relaxing(layout: Layout, t: Tables) -> Stream:
    """For each row: its fields; in each, the cells that relax; in each, its states. See `relaxation`."""
    runs, ends = t.runs.reshape(-1, 4), t.rows[RUNS :: 2 * layout.extent[1] * COLUMNS]
    before = np.append(0, np.cumsum(runs[:, 1] * t.laws[runs[:, 2] + 1].astype(np.int64)))[ends]

    def copy(first: int, last: int, flat: np.ndarray | None = None) -> np.ndarray:
        values = np.empty(before[last] - before[first], layout.dtype) if flat is None else flat
        copy_states(runs[ends[first] : ends[last]], t.laws, layout.lanes, t.states, values, flat is None)
        return values

    return Stream(t.states.dtype, np.diff(before), copy, copy)


def streams(layout: Layout, t: Tables) -> dict[str, Stream]:
    planes = np.arange(layout.extent[0] + 1)
    found = {FIELDS[f]: _of_slices(layout.view(t.values, f).transpose(layout.order), planes) for f in layout.fields}
    found |= {f"cpml_{name}": _absorbing(layout, t, half) for half, name in enumerate("EH")}
    return found | {"poles": _relaxing(layout, t)}
