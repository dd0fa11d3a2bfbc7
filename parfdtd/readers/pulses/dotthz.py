"""dotTHz files: HDF5, with a group for each measurement, whose datasets hold time in picoseconds and a field."""

import os
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.hdf5 import open_unlocked
from parfdtd.readers.pulses.record import MOST_SAMPLES, Record, TimeKeys, choose, ordered
from parfdtd.schema.base import show

if TYPE_CHECKING:
    import h5py

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: str) -> bool:
    """By its signature, which stands at 0, 512, 1024, 2048, … bytes. HDF5's own test may want a lock."""
    with suppress(OSError):  # the text reader says why it cannot be read
        size = os.path.getsize(path)  # a pipe has none, and must not be opened twice
        for offset in (0, *(2**n for n in range(9, size.bit_length()))) if size else ():
            with open(path, "rb") as file:
                file.seek(offset)
                if file.read(len(_SIGNATURE)) == _SIGNATURE:
                    return True
    return False


def read_dotthz(
    path: str, measurement: str | int | None, dataset: str | int | None, time_keys: TimeKeys, reference: bool
) -> Record:
    import h5py

    def members(group: Any, kind: type) -> list[str]:
        names = [name for name in group if isinstance(group.get(name), kind)]
        return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))

    try:
        with open_unlocked(path) as file:
            groups = dict(enumerate((g for g in members(file, h5py.Group) if members(file[g], h5py.Dataset)), 1))
            if not groups:
                raise InputError(f"{path}: it holds no measurements; give a dotTHz file or a text export")
            name = groups[choose(path, "measurement", measurement, groups)]
            group, where = file[name], f"{path}, measurement {show(name)}"
            keys = members(group, h5py.Dataset)
            titles = _titles(keys, group.attrs.get("dsDescription"))
            wanted = keys.index(dataset) + 1 if isinstance(dataset, str) and dataset in keys else dataset
            number = choose(where, "dataset", wanted, titles, reference)
            data, where = group[keys[number - 1]], f"{where}, dataset {show(titles[number])}"
            time, values = _samples(data, where, time_keys)
    except OSError as error:
        raise InputError(f"{path}: cannot read it as a dotTHz file ({error}); check that it is whole") from None
    notes = (f"takes the dataset {show(titles[number])}",) * (dataset is None and len(keys) > 1)
    return ordered(time, values, where)._replace(name=titles[number], notes=notes)


def _samples(data: "h5py.Dataset", where: str, time_keys: TimeKeys) -> tuple[np.ndarray, np.ndarray]:
    """Times in seconds, and values."""
    shape: tuple[int, ...] = data.shape or ()
    columns = 1 if time_keys.step else 2
    shaped = (len(shape) == 2 and columns in shape) or (len(shape) == 1 and columns == 1)
    if not shaped or data.dtype.kind not in "fiu" or data.size > columns * MOST_SAMPLES:
        raise InputError(
            f"{where}: it is {data.dtype}, shaped {shape}; give real times and fields, shaped (N, 2), or fields alone"
            f" and a time_step, with N at most {MOST_SAMPLES:,}"
        )
    values = np.asarray(data, float)
    if time_keys.step:
        return time_keys.step * np.arange(values.size), values.ravel()
    time, values = values.T if values.shape[1] == 2 else values
    return time * (time_keys.unit or 1e-12), values


def _titles(keys: list[str], description: Any) -> dict[int, str]:
    """From "Sample,Reference" or "ds1:Sample, ds2:Ref", which may be an array, bytes or empty."""
    items = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in np.ravel(description)]
    titles = {}
    for n, part in enumerate(re.split("[,;]", ",".join(item for item in items if isinstance(item, str))), 1):
        keyed = re.match(r"\s*(ds\d+)\s*[:=](.*)", part, re.IGNORECASE)
        titles[keyed[1].lower() if keyed else f"ds{n}"] = (keyed[2] if keyed else part).strip()
    return {n: titles.get(key.lower()) or key for n, key in enumerate(keys, 1)}
