"""Quantities as a file lists them against frequency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn, Self

import numpy as np

from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.schema.units import LARGEST, pretty

_HERTZ_PER_ELECTRONVOLT = 1.602176634e-19 / 6.62607015e-34  # e / h, both exact in the SI
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows in the file's order. Every array has one entry for each."""

    path: str
    lines: np.ndarray
    frequency: np.ndarray
    values: dict[str, np.ndarray]  # by kind of column, in SI, with loss positive
    labels: dict[str, np.ndarray] = field(default_factory=dict)  # the text of the other columns, by title

    def only(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            lines=self.lines[rows],
            frequency=self.frequency[rows],
            values={kind: column[rows] for kind, column in self.values.items()},
            labels={title: column[rows] for title, column in self.labels.items()},
        )

    def within(self, low: float, high: float) -> Self:
        return self.only((self.frequency >= low * (1 - _SLACK)) & (self.frequency <= high * (1 + _SLACK)))

    @property
    def span(self) -> tuple[float, float]:
        return (float(self.frequency.min()), float(self.frequency.max())) if len(self.frequency) else (0.0, 0.0)

    def refuse(self, bad: np.ndarray, kind: str, remedy: str) -> NoReturn:
        row = int(np.argmax(bad))
        raise InputError(f"{self.path}, line {self.lines[row]}: {kind} = {self.values[kind][row]:g}: {remedy}")


def against_frequency(readings: Readings, axis: str, factor: float) -> Readings:
    """From readings whose `frequency` is still the file's own axis, which `factor` takes to its unit."""
    given = readings.frequency
    if (bad := ~((given == 0) | (given * factor > 1 / LARGEST) & (given * factor < LARGEST))).any():
        replace(readings, values={axis: given}).refuse(bad, axis, "it must be positive and finite; mend or remove it")
    readings = readings.only(given > 0)  # a spectrometer's export starts with a meaningless row at zero
    given = readings.frequency * factor
    scales = {"frequency": 1, "wavenumber": C0, "angular_frequency": 0.5 / math.pi, "energy": _HERTZ_PER_ELECTRONVOLT}
    return replace(readings, frequency=C0 / given if axis == "wavelength" else given * scales[axis])


def stacked(parts: Sequence[Readings]) -> Readings:
    """The rows of blocks that have the same columns."""
    first = parts[0]
    shared = [title for title in first.labels if all(title in part.labels for part in parts)]
    return Readings(
        first.path,
        np.concatenate([part.lines for part in parts]),
        np.concatenate([part.frequency for part in parts]),
        {kind: np.concatenate([part.values[kind] for part in parts]) for kind in first.values},
        {title: np.concatenate([part.labels[title] for part in parts]) for title in shared},
    )


def joined(parts: Sequence[Readings]) -> Readings:
    """The columns of blocks that have different ones, on the densest rows, over the range that all cover."""
    if all(np.array_equal(part.frequency, parts[0].frequency) for part in parts):
        return replace(parts[0], values={kind: column for part in parts for kind, column in part.values.items()})
    from scipy.interpolate import PchipInterpolator

    lows, highs = zip(*(part.span for part in parts), strict=True)
    low, high = max(lows), min(highs)
    if low >= high:
        spans = [f"{' and '.join(p.values)} from {' to '.join(pretty(end, 'Hz') for end in p.span)}" for p in parts]
        raise InputError(f"{parts[0].path}: it has {', and '.join(spans)}; give them over a shared range")
    densest = max((part.within(low, high) for part in parts), key=lambda part: len(part.frequency))
    frequency = np.union1d(np.clip(densest.frequency, low, high), [low, high])
    values = {}
    for part in parts:
        steps = np.sign(np.diff(part.frequency))
        way = 1 if steps.sum() >= 0 else -1
        # A stray row that is repeated or out of order is no second set of data.
        if (steps != way).mean() > 0.25 or (part.frequency[1:] == part.frequency[0]).any():
            part.refuse(np.append(False, steps != way), next(iter(part.values)), "keep one set of rows, in order")
        distinct, first = np.unique(part.frequency, return_index=True)
        for kind, column in part.values.items():
            if not np.isfinite(column).all():
                part.refuse(~np.isfinite(column), kind, "it must be finite; mend or remove the row")
            values[kind] = PchipInterpolator(np.log(distinct), column[first])(np.log(frequency))
    order = np.argsort(densest.frequency)
    nearest = order[np.minimum(np.searchsorted(densest.frequency[order], frequency), len(order) - 1)]
    return Readings(densest.path, densest.lines[nearest], frequency, values)
