"""Checks that an STL file's surface is closed, by sums over its edges that need only a part at a time."""

from collections.abc import Iterable
from typing import NamedTuple, NoReturn

import numpy as np

from parfdtd.discretize.figures.noise import scramble
from parfdtd.discretize.figures.stl import MALFORMED, as_saved, read
from parfdtd.errors import InputError


class Summary(NamedTuple):
    corners: np.ndarray  # (2, axis): of the box around it
    triangles: int
    quantum: float  # positions are rounded to whole multiples of this, which welds rounding errors
    oriented: bool  # whether neighbouring triangles all turn the same way


def _vertices(part: np.ndarray) -> np.ndarray:
    """A (corner, triangle) key for each position."""
    keys = np.zeros(part[:, 0].shape, np.uint64)
    for axis in range(3):
        keys = scramble(keys + part[:, axis].view(f"u{part.itemsize}"))
    return keys


def _imbalance(part: np.ndarray) -> int:
    """Sums to zero, modulo 2**64, over a surface whose edges are each run as often forward as backward."""
    one, two = (keys := _vertices(part)), scramble(keys)
    return int((one * two[[1, 2, 0]] - two * one[[1, 2, 0]]).sum())


def _edges(part: np.ndarray) -> np.ndarray:
    """A key for the edge from each (corner, triangle), whichever way it runs; 0 if it has no length."""
    starts, stops = (keys := _vertices(part)), keys[[1, 2, 0]]
    return np.where(starts == stops, 0, scramble(scramble(np.minimum(starts, stops)) + np.maximum(starts, stops)))


def _refuse_holes(parts: Iterable[np.ndarray], quantum: float) -> NoReturn:
    corners = np.concatenate(list(parts), axis=2)
    edges = _edges(corners)
    keys, counts = np.unique(edges, return_counts=True)
    loose = keys[(counts % 2 == 1) & (keys != 0)]
    corner, triangle = np.argwhere(edges == loose[0])[0]
    raise InputError(
        f"its surface is not closed, so it has no inside: {len(loose):,} edges border a hole, one of them at"
        f" ({', '.join(f'{value:.6g}' for value in corners[corner, :, triangle] * quantum)}) in the file's units;"
        " repair the mesh"
    )


def summarize(path: str) -> Summary:
    """Refuses a surface that is not closed."""
    extremes, count, imbalance = [np.zeros((0, 3))], 0, 0
    for part in as_saved(path):
        extremes += [part.min(axis=2), part.max(axis=2)]
        if not np.isfinite(extremes[-2:]).all():
            raise InputError(MALFORMED)
        count, imbalance = count + part.shape[2], imbalance + _imbalance(part + 0)  # which drops the sign of a zero
    if not (points := np.concatenate(extremes)).any():
        raise InputError("it holds no triangles; export it again")
    quantum = 2.0 ** (int(np.frexp(abs(points).max())[1]) - 30)
    if imbalance % 2**64:  # perhaps only before welding
        imbalance = unpaired = 0
        for part in read(path, quantum):
            imbalance += _imbalance(part)
            unpaired ^= int(np.bitwise_xor.reduce(_edges(part), axis=None))
        if unpaired:
            _refuse_holes(read(path, quantum), quantum)
    corners = np.rint(np.array([points.min(axis=0), points.max(axis=0)]) / quantum) * quantum + 0
    return Summary(corners, count, quantum, not imbalance % 2**64)
