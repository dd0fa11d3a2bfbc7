"""Reads a pulse from either kind of file."""

import re
from typing import Any

from parfdtd.errors import InputError
from parfdtd.readers.pulses.delimited import read_export, unit_in
from parfdtd.readers.pulses.dotthz import is_hdf5, read_dotthz
from parfdtd.readers.pulses.record import Record, TimeKeys
from parfdtd.schema.base import show
from parfdtd.schema.units import quantity

FILE_KEYS = ("measurement", "dataset", "column", "time_column", "time_unit", "time_step")


def read_record(path: str, keys: dict[str, Any], reference: bool) -> Record:
    """`keys` are among `FILE_KEYS`. With `reference`, a lone reference is taken if no pulse is named."""
    keys = dict.fromkeys(FILE_KEYS) | keys
    binary = is_hdf5(path)
    for key in ("column", "time_column") if binary else ("measurement", "dataset"):
        if keys[key] is not None:
            kind, instead = ("dotTHz", "measurement and dataset") if binary else ("text", "column")
            raise InputError(f"{path}: {key} = {show(keys[key])} does not go with a {kind} file; use {instead}")
    time_keys = time_keys_of(path, keys)
    if binary:
        return read_dotthz(path, keys["measurement"], keys["dataset"], time_keys, reference)
    return read_export(path, keys["column"], keys["time_column"], time_keys, reference)


def time_keys_of(path: str, keys: dict[str, Any]) -> TimeKeys:
    unit, step = keys["time_unit"], keys["time_step"]
    if step is None:
        return TimeKeys() if unit is None else TimeKeys(_seconds(unit), is_scaled=not _is_name(unit))
    for key in "time_unit", "time_column":
        if keys[key] is not None:
            raise InputError(f"{path}: {key} = {show(keys[key])} does not go with time_step; keep one of the two")
    try:
        if (seconds := quantity(step, "s")) > 0:
            return TimeKeys(step=seconds)
    except ValueError:
        pass
    raise InputError(f'time_step = {show(step)}: give the time between samples, like "50 fs"')


def _is_name(unit: str | float) -> bool:
    return isinstance(unit, str) and not re.search(r"\d", unit)


def _seconds(unit: str | float) -> float:
    """From a unit's name, or from the duration that 1 stands for."""
    try:
        seconds = unit_in(str(unit)) if _is_name(unit) else quantity(unit, "s")
    except ValueError:
        seconds = None
    if not seconds or seconds < 1e-30:
        raise InputError(f'time_unit = {show(unit)}: give a unit like "ps", or what 1 stands for, like "33.3 fs"')
    return seconds
