"""dotTHz files: HDF5, with a group for each measurement, whose datasets hold time in picoseconds and a field."""

import re
from typing import Any

import numpy as np

from parfdtd.errors import InputError
from parfdtd.model.base import show
from parfdtd.model.pulses.record import MOST_SAMPLES, Record, choose, ordered


def read_dotthz(
    path: str, measurement: str | int | None, dataset: str | int | None, unit: float | None, reference: bool
) -> Record:
    import h5py

    def members(group: Any, kind: type) -> list[str]:
        names = [name for name in group if isinstance(group.get(name), kind)]
        return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))

    try:
        with h5py.File(path, "r", locking=False) as file:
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
            if data.ndim != 2 or 2 not in data.shape or data.dtype.kind not in "fiu" or data.size > 2 * MOST_SAMPLES:
                raise InputError(
                    f"{where}: it is {data.dtype}, shaped {data.shape}; give real times and fields, shaped (N, 2),"
                    f" with N at most {MOST_SAMPLES:,}"
                )
            time, values = np.asarray(data, float).T if data.shape[1] == 2 else np.asarray(data, float)
    except OSError as error:
        raise InputError(f"{path}: cannot read it as a dotTHz file ({error}); check that it is whole") from None
    notes = (f"takes the dataset {show(titles[number])}",) * (dataset is None and len(keys) > 1)
    return ordered(time * (unit or 1e-12), values, where)._replace(name=titles[number], notes=notes)


def _titles(keys: list[str], description: Any) -> dict[int, str]:
    """From "Sample,Reference" or "ds1:Sample, ds2:Ref", which may be an array, bytes or empty."""
    items = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in np.ravel(description)]
    titles = {}
    for n, part in enumerate(re.split("[,;]", ",".join(item for item in items if isinstance(item, str))), 1):
        keyed = re.match(r"\s*(ds\d+)\s*[:=](.*)", part, re.IGNORECASE)
        titles[keyed[1].lower() if keyed else f"ds{n}"] = (keyed[2] if keyed else part).strip()
    return {n: titles.get(key.lower()) or key for n, key in enumerate(keys, 1)}
