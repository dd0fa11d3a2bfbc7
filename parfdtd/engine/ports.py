"""The two ways in and out of a sweep: injections and taps. Indices run along x, y and z, within the block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.layout import Layout
from parfdtd.engine.media import Media
from parfdtd.engine.tables import WEIGHTS


class Injection(NamedTuple):
    """Each step, adds to the curl at each cell a weighted sum of neighbouring columns of that step's table."""

    field: int
    cells: np.ndarray  # (n, 3)
    columns: np.ndarray  # (n,): the first column
    weights: np.ndarray  # (n, at most WEIGHTS)


class Tap(NamedTuple):
    """Copies runs of one field's values along k, one after another."""

    field: int
    cells: np.ndarray  # (n, 3): where each run starts
    counts: np.ndarray  # (n,)

    @property
    def size(self) -> int:
        return int(self.counts.sum())


def box_tap(order: Sequence[int], field: int, indices: Sequence[np.ndarray]) -> Tap:
    """All combinations of the ascending indices along each axis. `unpack_box` gives the values their shape."""
    along = indices[order[2]]
    starts = np.flatnonzero(np.diff(along, prepend=-2) != 1)
    grids = np.meshgrid(indices[order[0]], indices[order[1]], along[starts], indexing="ij")
    cells = np.stack([grids[list(order).index(axis)].ravel() for axis in range(3)], axis=1).astype(np.int32)
    counts = np.broadcast_to(np.diff(starts, append=len(along)), grids[0].shape).ravel()
    return Tap(field, cells, counts)


def unpack_box(order: Sequence[int], values: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
    """(n, values of a `box_tap`) as (n, x, y, z)."""
    shaped = values.reshape(len(values), *(len(indices[axis]) for axis in order))
    return shaped.transpose(0, *(1 + np.argsort(order)))


def _by_line(lines: list[np.ndarray], *tables: list[np.ndarray]) -> list[np.ndarray]:
    line = np.concatenate(lines)
    order = np.argsort(line, kind="stable")
    return [line[order], *(np.concatenate(table)[order] for table in tables)]


def list_injections(layout: Layout, media: Media, injections: Sequence[Injection]) -> list[np.ndarray]:
    """The sorted lines, and `Tables.injections` and `Tables.weights`."""
    lines, places = [np.zeros(0, np.int64)], [np.zeros((0, 2), np.int32)]
    weights = [np.zeros((0, WEIGHTS), layout.dtype)]
    for field, cells, columns, given in injections:
        row, k = layout.locate(cells)
        lines.append(2 * row + field // 3)
        places.append(np.stack([layout.offset(field) + k, columns], axis=1).astype(np.int32))
        weights.append(np.zeros((len(cells), WEIGHTS), layout.dtype))
        with np.errstate(over="ignore"):  # the run then reports that it blew up
            weights[-1][:, : given.shape[1]] = given * media.gain_at(field, cells)[:, None]
    return _by_line(lines, places, weights)


def list_taps(layout: Layout, taps: Sequence[Tap]) -> list[np.ndarray]:
    """The sorted lines, and `Tables.taps`. Each tap is a group of its own."""
    lines, places = [np.zeros(0, np.int64)], [np.zeros((0, 4), np.int32)]
    for group, (field, cells, counts) in enumerate(taps):
        row, k = layout.locate(cells)
        lines.append(2 * row + field // 3)
        columns = [layout.offset(field) + k, counts, np.full(len(k), group), np.cumsum(counts) - counts]
        places.append(np.stack(columns, axis=1).astype(np.int32))
    return _by_line(lines, places)
