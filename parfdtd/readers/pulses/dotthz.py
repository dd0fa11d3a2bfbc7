"""dotTHz files: HDF5, with a group for each measurement, whose datasets hold time in picoseconds and a field."""

import os
import re
from collections.abc import Sequence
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


def members(group: "h5py.Group", kind: type) -> list[str]:
    """The names of its groups or of its datasets, with their numbers in order."""
    names = [name for name in group if isinstance(group.get(name), kind)]
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))


def measurements_of(file: "h5py.File", path: str) -> list[str]:
    import h5py

    if not (names := [name for name in members(file, h5py.Group) if members(file[name], h5py.Dataset)]):
        raise InputError(f"{path}: it holds no measurements; give a dotTHz file or a text export")
    return names


def chosen_dataset(
    group: "h5py.Group", where: str, dataset: str | int | None, reference: bool = False, among: Sequence[str] = ()
) -> tuple[str, str]:
    """Its key and its title. With `reference`, a lone reference is the default. `among` narrows the keys."""
    import h5py

    keys = members(group, h5py.Dataset)
    titles = titles_of(keys, group.attrs.get("dsDescription"))
    wanted = keys.index(dataset) + 1 if isinstance(dataset, str) and dataset in keys else dataset
    offered = {number: title for number, title in titles.items() if not among or keys[number - 1] in among}
    number = choose(where, "dataset", wanted, offered, reference)
    return keys[number - 1], titles[number]


def read_dotthz(
    path: str, measurement: str | int | None, dataset: str | int | None, time_keys: TimeKeys, reference: bool
) -> Record:
    import h5py

    try:
        with open_unlocked(path) as file:
            groups = dict(enumerate(measurements_of(file, path), 1))
            name = groups[choose(path, "measurement", measurement, groups)]
            where = f"{path}, measurement {show(name)}"
            key, title = chosen_dataset(file[name], where, dataset, reference)
            where = f"{where}, dataset {show(title)}"
            time, values = samples_of(file[name][key], where, time_keys)
            is_a_choice = dataset is None and len(members(file[name], h5py.Dataset)) > 1
    except OSError as error:
        raise InputError(f"{path}: cannot read it as a dotTHz file ({error}); check that it is whole") from None
    notes = (f"takes the dataset {show(title)}",) * is_a_choice
    return ordered(time, values, where)._replace(name=title, notes=notes)


def samples_of(data: "h5py.Dataset", where: str, time_keys: TimeKeys) -> tuple[np.ndarray, np.ndarray]:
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


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")  # as Windows programs write a µ


def texts_of(attribute: Any) -> list[str]:
    """It may be text, bytes, an array of either, or empty."""
    items = [_decoded(item) if isinstance(item, bytes) else item for item in np.ravel(attribute)]
    return [item for item in items if isinstance(item, str)]


def titles_of(keys: list[str], description: Any) -> dict[int, str]:
    """From "Sample,Reference" or "ds1:Sample, ds2:Ref"."""
    titles = {}
    for n, part in enumerate(re.split("[,;]", ",".join(texts_of(description))), 1):
        keyed = re.match(r"\s*(ds\d+)\s*[:=](.*)", part, re.IGNORECASE)
        titles[keyed[1].lower() if keyed else f"ds{n}"] = (keyed[2] if keyed else part).strip()
    return {n: titles.get(key.lower()) or key for n, key in enumerate(keys, 1)}
