"""Tells repeated measurements of one material, which may be averaged, from a table of several."""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from parfdtd.errors import InputError
from parfdtd.materials.fitting.spectrum import MEDIAN_DEVIATION, Spectrum, parts
from parfdtd.readers.tables.readings import Readings
from parfdtd.schema.base import show
from parfdtd.schema.units import pretty

_MOST_COMPARED = 8  # series, each with each
_ENOUGH = 6  # shared rows, to tell a steady difference from noise
_SHORTEST_SCAN = 3  # rows, on average; shorter spans are rows in no order
_GROSS = 0.1  # of |ε|: repeated measurements do not differ by this much as a rule
_NOISE = 2  # standard deviations that an RMS difference may reach
_DRIFT = 2  # kelvin, within one measurement
_SUBJECT = re.compile(r"material|tissue|sample|specimen|name|substance|liquid", re.IGNORECASE)
_TEMPERATURE = re.compile(r"temp|T(?![a-z])", re.IGNORECASE)


class _Difference(NamedTuple):
    rows: tuple[int, int]  # where it is largest
    compared: int  # rows
    size: float  # its median, over |ε|
    is_steady: bool  # beyond both the tolerance and the noise


def check_series(readings: Readings, values: np.ndarray, tolerance: float) -> list[str]:
    """Warnings. Sets of rows that clearly disagree about `values` are refused."""
    warnings = []
    for title, series in _groupings(readings):
        members = [np.flatnonzero(series == name) for name in _spread(np.unique(series))]
        for one, other in combinations(members, 2):
            found = _difference(readings.frequency, values, one, other, tolerance)
            if not found or not (found.is_steady or found.size > max(_GROSS, 2 * tolerance)):
                continue
            a, b = sorted(found.rows)
            problem = (
                f"lines {readings.lines[a]} and {readings.lines[b]} disagree near {pretty(readings.frequency[a], 'Hz')}"
                f" ({values[a]:.4g} and {values[b]:.4g})"
            )
            throughout = found.compared >= max(_ENOUGH, max(len(one), len(other)) / 2)
            if title or throughout or found.size > _GROSS:
                remedy = _choice(readings, title) if title else "keep one set of rows to a file"
                raise InputError(
                    f"{readings.path}: {problem}, so it seems to hold several materials or temperatures; {remedy}, or"
                    " raise the tolerance if they are to be averaged"
                )
            warnings.append(f"is the mean of rows that differ: {problem}; keep one set of rows, or raise the tolerance")
    return warnings[:1] or _mixed_labels(readings)


def _choice(readings: Readings, title: str) -> str:
    names = list(dict.fromkeys(readings.labels[title].tolist()))
    return f'choose among {show(names)}, like where = {{ "{title}" = "{names[0]}" }}'


def _mixed_labels(readings: Readings) -> list[str]:
    """Sets that share no frequencies cannot be seen to disagree, but a column may name them."""
    for title, cells in readings.labels.items():
        names = np.unique(cells[cells != ""])
        numbers = [float(found[0]) for name in names if (found := re.match(r"-?\d+", name))]
        warm = _TEMPERATURE.match(title) and numbers and np.ptp(numbers) > _DRIFT
        if warm or (_SUBJECT.search(title) and 1 < len(names) <= len(cells) / 2):
            return [f"is fitted to the rows of every {show(title)} at once; {_choice(readings, title)}"]
    return []


def _spread(names: np.ndarray) -> np.ndarray:
    return names[np.unique(np.linspace(0, len(names) - 1, _MOST_COMPARED).astype(int))]


def _groupings(readings: Readings) -> Iterator[tuple[str, np.ndarray]]:
    """Ways in which rows may fall into series: the title of the column that says so, if any, and each row's series."""
    frequency = readings.frequency
    for title, cells in readings.labels.items():
        count = len(np.unique(cells))
        if 1 < count <= len(cells) / 2:
            is_named = _SUBJECT.search(title) or _TEMPERATURE.match(title)
            if is_named or len(np.unique(frequency)) * 2 <= len(frequency):
                yield title, cells
    # A frequency's first row, its second, and so on.
    order = np.argsort(frequency, kind="stable")
    occurrence = np.empty(len(order), int)
    occurrence[order] = np.arange(len(order)) - np.searchsorted(frequency[order], frequency[order])
    yield "", occurrence
    scan = _scans(frequency)
    if _SHORTEST_SCAN * (scan[-1] + 1) <= len(scan):
        yield "", scan


def _scans(frequency: np.ndarray) -> np.ndarray:
    """Numbers the spans of rows that rise or fall, which may be at different frequencies."""
    numbers, way = [0], 0
    for step in np.sign(np.diff(frequency)).tolist():
        turns = step * way < 0
        numbers.append(numbers[-1] + turns)
        way = 0 if turns else way or step
    return np.array(numbers)


def _difference(
    frequency: np.ndarray, values: np.ndarray, one: np.ndarray, other: np.ndarray, tolerance: float
) -> _Difference | None:
    """Between two sets of rows, at the frequencies of the sparser, where they overlap."""
    one, other = (rows[np.unique(frequency[rows], return_index=True)[1]] for rows in (one, other))
    low, high = max(frequency[one[0]], frequency[other[0]]), min(frequency[one[-1]], frequency[other[-1]])
    inside = [rows[(frequency[rows] >= low) & (frequency[rows] <= high)] for rows in (one, other)]
    rows, known = (inside[0], other) if len(inside[0]) <= len(inside[1]) else (inside[1], one)
    if len(known) < _SHORTEST_SCAN:
        rows = rows[np.isin(frequency[rows], frequency[known])]
    if not len(rows):
        return None
    at, grid = np.log(frequency[rows]), np.log(frequency[known])
    expected = np.interp(at, grid, values[known])
    slack = np.zeros((2, len(rows)))
    if not np.isin(at, grid).all():  # what interpolation may miss: the chord's distance from the neighbours' chord
        bends = abs(parts(values[known][1:-1] - (values[known][:-2] + values[known][2:]) / 2))
        slack = np.array([np.interp(at, grid[1:-1], bend) for bend in bends]) * ~np.isin(at, grid)
    mean = Spectrum.exact(frequency[rows], (expected + values[rows]) / 2)
    signed = parts(values[rows] - expected)
    relative = np.sign(signed) * np.maximum(abs(signed) - slack, 0) / mean.scale
    noise = np.zeros(2)
    if len(rows) >= _ENOUGH:  # a second difference has six times the variance
        noise = np.median(abs(np.diff(signed, 2)), axis=1) / (MEDIAN_DEVIATION * np.sqrt(6))
    # Their mean is within the tolerance of both if they differ by twice that.
    excess = abs(relative) / (2 * tolerance + _NOISE * noise[:, None] / mean.scale)
    worst = int(np.argmax(excess.max(axis=0)))
    size = np.hypot(*(relative * mean.scale)) / mean.scale[0]
    pair = int(rows[worst]), int(known[np.argmin(abs(grid - at[worst]))])
    return _Difference(pair, len(rows), float(np.median(size)), bool((np.median(excess, axis=1) > 1).any()))
