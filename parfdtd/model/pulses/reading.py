"""Reads a pulse from either kind of file."""

import re
from typing import Any

from parfdtd.errors import InputError
from parfdtd.model.base import show
from parfdtd.model.pulses.dotthz import read_dotthz
from parfdtd.model.pulses.export import read_export, unit_in
from parfdtd.model.pulses.record import Record
from parfdtd.model.units import quantity

FILE_KEYS = ("measurement", "dataset", "column", "time_column", "time_unit")


def read_record(path: str, keys: dict[str, Any], reference: bool) -> Record:
    """`keys` has each of `FILE_KEYS`. With `reference`, a lone reference is taken if no pulse is named."""
    import h5py

    try:
        binary = h5py.is_hdf5(path)
    except OSError:
        binary = False  # the text reader says why it cannot be read
    for key in ("column", "time_column") if binary else ("measurement", "dataset"):
        if keys[key] is not None:
            kind, instead = ("dotTHz", "measurement and dataset") if binary else ("text", "column")
            raise InputError(f"{path}: {key} = {show(keys[key])} does not go with a {kind} file; use {instead}")
    unit = None if keys["time_unit"] is None else _seconds(keys["time_unit"])
    if binary:
        return read_dotthz(path, keys["measurement"], keys["dataset"], unit, reference)
    return read_export(path, keys["column"], keys["time_column"], unit, reference)


def _seconds(unit: str | float) -> float:
    """From a unit's name, or from the duration that 1 stands for."""
    try:
        seconds = unit_in(unit) if isinstance(unit, str) and not re.search(r"\d", unit) else quantity(unit, "s")
    except ValueError:
        seconds = None
    if not seconds or seconds < 1e-30:
        raise InputError(f'time_unit = {show(unit)}: give a unit like "ps", or what 1 stands for, like "33.3 fs"')
    return seconds
