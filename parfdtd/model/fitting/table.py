"""A measured table, as a permittivity against frequency."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import NoReturn

import numpy as np

from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.model.base import show
from parfdtd.model.fitting.columns import identify, parse_title
from parfdtd.model.fitting.spectrum import SCATTER, Spectrum, estimate_noise
from parfdtd.model.rows import Column, Line, as_numbers, read_rows
from parfdtd.model.units import LARGEST, pretty

_FEWEST_ROWS = 2
_SLIGHT_GAIN = 1e-3  # of |ε|: in a few rows, this much is taken as noise even where none can be seen
_ASK = 'name each in order, like columns = ["frequency THz", "n", "absorption 1/cm"], with "skip" for any other'


def read_table(path: str, titles: Sequence[str] | None, band: Sequence[float] | None) -> Spectrum:
    """Only the rows within `band`. `titles` stand in for the file's own."""
    heading, rows = read_rows(path)
    columns = _columns(path, heading, rows, titles)
    (axis, real, lossy), values = columns, as_numbers(path, rows, columns)

    def refuse(bad: np.ndarray, kind: str, remedy: str) -> NoReturn:
        row = rows[int(np.argmax(bad))]
        raise InputError(f"{path}, line {row.number}: {kind} = {row.cells[columns[kind].place]}: {remedy}")

    if (bad := ~((values[0] == 0) | (values[0] > 1 / LARGEST) & (values[0] < LARGEST))).any():
        refuse(bad, axis, "it must be positive and finite; mend or remove the row")
    with np.errstate(divide="ignore"):
        frequency = {"frequency": values[0], "wavelength": C0 / values[0], "wavenumber": C0 * values[0]}[axis]
    used = values[0] > 0  # a spectrometer's export starts with a meaningless row at zero
    low, high = band or (0, math.inf)
    span = (frequency[used].min(), frequency[used].max()) if used.any() else (0, 0)
    used &= (frequency >= low * (1 - 1e-9)) & (frequency <= high * (1 + 1e-9))
    rows, frequency, (_, first, second) = [rows[n] for n in np.flatnonzero(used)], frequency[used], values[:, used]
    distinct, group, counts = np.unique(frequency, return_inverse=True, return_counts=True)
    if len(distinct) < _FEWEST_ROWS:
        raise InputError(
            f"{path}: it runs from {pretty(span[0], 'Hz')} to {pretty(span[1], 'Hz')}, and {len(distinct)} of its"
            f" frequencies can be used; give at least {_FEWEST_ROWS}{' within the band' if band else ''}"
        )

    leave = "mend the row, or leave it out with a narrower band"
    for kind, column in (real, first), (lossy, second):
        if (bad := ~(abs(column) < 1e15)).any():
            refuse(bad, kind, f"it must be finite; {leave}")
    if (real == "n" or lossy == "loss_tangent") and (bad := first <= 0).any():
        refuse(bad, real, f"it must be positive; {leave}")
    if real == "n":
        permittivity = (first - 1j * (second if lossy == "k" else second * C0 / (4 * math.pi * frequency))) ** 2
    else:
        permittivity = first - 1j * second * {"eps2": 1, "-eps2": -1, "loss_tangent": first}[lossy]

    mean = (np.bincount(group, permittivity.real) + 1j * np.bincount(group, permittivity.imag)) / counts
    noise, gain = estimate_noise(distinct, mean), permittivity.imag
    slight = _SLIGHT_GAIN * abs(permittivity) * ((gain > 0).mean() <= 0.5)
    if (bad := gain > np.maximum((SCATTER + 1) * noise[1, group], slight)).any():
        other = '; if this column writes loss as negative, call it "-eps2" in columns' * (lossy == "eps2")
        refuse(bad, lossy, f"that is gain, beyond the table's noise; {leave}{other}")
    noise[1] = np.maximum(noise[1], mean.imag / 2)
    return Spectrum(distinct, mean, noise, (float(max(low, span[0])), float(min(high, span[1]))))


def _columns(path: str, heading: list[Line], rows: list[Line], titles: Sequence[str] | None) -> dict[str, Column]:
    width = max(len(row.cells) for row in rows)
    if titles is not None:
        if len(titles) != width:
            raise InputError(f"{path}: it has {width} columns, but columns = {show(titles)} has {len(titles)}; {_ASK}")
        options = [Line(0, list(titles))]
    else:
        # The titles are the last line that names a column. Their units may be on the next.
        named = [n for n, line in enumerate(heading) if sum(bool(parse_title(cell)[0]) for cell in line.cells) > 1]
        options = heading[named[-1] :][:2] if named else heading[-1:]
        if len(options) == 2:
            both = zip_longest(*(line.cells for line in options), fillvalue="")
            options[1] = Line(options[0].number, [f"{name} {unit}" for name, unit in both])
    problem = ": it has no titles above its columns"
    for line in reversed(options):
        try:
            columns = identify(line.cells)
            if len(line.cells) != width:
                raise ValueError(f"there are {len(line.cells)} titles for {width} columns")
            return columns
        except ValueError as error:
            problem = f", line {line.number}: {error}" if line.number else f": {error}"
    raise InputError(f"{path}{problem}; {_ASK}")
