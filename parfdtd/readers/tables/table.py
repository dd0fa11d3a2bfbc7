"""A measured table, as a permittivity and a permeability against frequency."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.constants import C0, EPS0
from parfdtd.errors import InputError
from parfdtd.readers.files import read_text
from parfdtd.readers.tables.columns import ELECTRIC, MAGNETIC, Forms, pair_of
from parfdtd.readers.tables.delimited import TableMessages, read_delimited
from parfdtd.readers.tables.readings import Readings, joined
from parfdtd.readers.tables.refractiveindex import is_database_file, read_database_file
from parfdtd.schema.units import pretty

_FEWEST_ROWS = 2
_LARGEST = 1e15
LEAVE_OUT = "mend the row, or leave it out with a narrower band"


class Property(NamedTuple):
    """A relative permittivity or permeability at each row, with exp(+jωt)."""

    values: np.ndarray
    loss: str  # the kind of column that its loss is from


class Table(NamedTuple):
    readings: Readings
    band: tuple[float, float]
    permittivity: Property | None
    permeability: Property | None
    messages: TableMessages


def read_table(
    path: str, columns: Sequence[str] | None, band: Sequence[float] | None, where: Mapping[str, object]
) -> Table:
    """Only the rows within `band`, and whose cells are as `where` has them. `columns` stand in for its titles."""
    text, messages = read_text(path), TableMessages()
    if not is_database_file(path, text):
        parts = read_delimited(path, text, columns, where, messages)
    elif columns or where:
        raise InputError(f"{path}: a refractiveindex.info record names its own data; remove columns and where")
    else:
        parts = read_database_file(path, text, band)
    whole = joined(parts)
    low, high = band or (0, math.inf)
    readings, span = whole.within(low, high), whole.span
    if (count := len(np.unique(readings.frequency))) < _FEWEST_ROWS:
        raise InputError(
            f"{path}: it runs from {pretty(span[0], 'Hz')} to {pretty(span[1], 'Hz')}, and {count} of its"
            f" frequencies can be used; give at least {_FEWEST_ROWS}{' within the band' if band else ''}"
        )
    for kind, column in readings.values.items():
        if (bad := ~(abs(column) < _LARGEST)).any():
            readings.refuse(bad, kind, f"it must be finite; {LEAVE_OUT}")
    permittivity, permeability = (_property(readings, forms, messages) for forms in (ELECTRIC, MAGNETIC))
    if permittivity and permeability and "n" in readings.values:  # n² = εμ
        if (bad := permeability.values == 0).any():
            readings.refuse(bad, "mu1", f"it must not be zero; {LEAVE_OUT}")
        permittivity = permittivity._replace(values=permittivity.values / permeability.values)
    return Table(readings, (float(max(low, span[0])), float(min(high, span[1]))), permittivity, permeability, messages)


def _property(readings: Readings, forms: Forms, messages: TableMessages) -> Property | None:
    if not (kinds := pair_of(forms, readings.values, ())):
        return None
    real, lossy = kinds[0], kinds[-1]
    first, second, omega = readings.values[real], readings.values[lossy], 2 * math.pi * readings.frequency
    if (real == "n" or lossy.endswith("tangent")) and (bad := first <= 0).any():
        readings.refuse(bad, real, f"it must be positive; {LEAVE_OUT}")
    if real == lossy:
        messages.notes.append(f"has {real} alone, and is taken to have no loss in it")
    scales = {
        real: 0,
        "absorption": C0 / (2 * omega),
        "conductivity": 1 / (omega * EPS0),
        "loss_tangent": first,
        "magnetic_loss_tangent": first,
    }
    values = first - 1j * second * scales.get(lossy, 1)
    return Property(values**2 if real == "n" else values, lossy)
