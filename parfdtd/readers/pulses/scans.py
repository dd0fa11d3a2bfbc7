"""Scans in dotTHz files: a measurement for each position, or one that holds the times and a whole image."""

import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.hdf5 import open_unlocked
from parfdtd.readers.pulses.dotthz import chosen_dataset, measurements_of, members, samples_of, texts_of, titles_of
from parfdtd.readers.pulses.record import TimeKeys, ordered
from parfdtd.schema.base import show, suggest
from parfdtd.schema.units import quantity

if TYPE_CHECKING:
    import h5py

_MOST_VALUES = 2**28
_LEAST_FILLED = 0.5  # of the combinations of two axes' values, for the measurements to count as their grid
_POSITIONS = ("m", "deg")
_STAGE_ERROR = 0.05  # of a scan's longest step: positions that are read back so close may be one


class Field(NamedTuple):
    """One item of the measurements' metadata, or an axis of a scan."""

    values: np.ndarray  # in SI if the units are one of `_POSITIONS`
    units: str


class StoredScan(NamedTuple):
    axes: dict[str, Field]
    traces: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]]  # times in seconds and values, by their indices
    name: str


def _named(title: str) -> tuple[str, str, float]:
    """From a title like "x [mm]" or "x/mm": its name, the units that it is read in, and its own unit in those."""
    found = re.fullmatch(r"\s*(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]])?\s*", title, re.DOTALL)
    assert found
    if not found[2] and (bare := re.fullmatch(r"(.+?)\s*[/_]\s*([nuµμmc]?m|deg)", found[1])):
        found = bare
    for units in _POSITIONS if found[2] else ():
        with suppress(ValueError):
            return found[1], units, quantity(f"1 {found[2]}", units)
    return found[1], found[2] or "1", 1.0


def _number(text: str, units: str, factor: float) -> tuple[float, str]:
    """It may have a decimal comma, or a unit that its title lacks. A comma before three digits may part thousands."""
    text = re.sub(r"^(\s*[+-]?\d+),(?=\d)(?!\d{3}(?!\d))|^(\s*[+-]?0),(?=\d)", r"\1\2.", text)
    with suppress(ValueError):
        return float(text) * factor, units
    for own in _POSITIONS:
        with suppress(ValueError):
            return quantity(text, own), own
    raise ValueError(text)


def _metadata(group: "h5py.Group") -> dict[str, tuple[float | str, str]]:
    """Each item's value and units, by its name. A number may have been stored as text."""
    items: dict[str, tuple[float | str, str]] = {}
    for number, title in enumerate(re.split("[,;]", ",".join(texts_of(group.attrs.get("mdDescription")))), 1):
        stored = np.ravel(group.attrs.get(f"md{number}"))
        name, units, factor = _named(re.sub(r"^\s*md\d+\s*[:=]", "", title))
        if len(stored) == 1 and name:
            text = "".join(texts_of(stored))
            try:
                items[name] = _number(text, units, factor) if text else (float(stored[0]) * factor, units)
            except (TypeError, ValueError):
                items |= {name: (text, "1")} if text else {}
    return items


def _image(group: "h5py.Group", where: str, dataset: str | int | None, time_keys: TimeKeys) -> StoredScan | None:
    """If the measurement has a row of times, and a dataset whose last axis is as long."""
    import h5py

    keys = members(group, h5py.Dataset)
    rows = [key for key in keys if group[key].ndim == 1 and group[key].dtype.kind in "fiu"]
    pairs = [
        (key, row)
        for key in keys
        for row in rows
        if group[key].ndim in (2, 3) and group[key].shape[-1:] == group[row].shape
    ]
    if not pairs:
        return None
    titles = dict(zip(keys, titles_of(keys, group.attrs.get("dsDescription")).values(), strict=True))
    key, _ = chosen_dataset(group, where, dataset, among=[key for key, _ in pairs])
    row = min((row for own, row in pairs if own == key), key=lambda row: "time" not in titles[row].lower())
    if group[key].dtype.kind not in "fiu" or group[key].size > _MOST_VALUES:
        raise InputError(
            f"{where}: its image is {group[key].dtype}, shaped {group[key].shape}; give real fields, and fewer"
        )
    values = np.asarray(group[key], float)
    time = np.asarray(group[row], float) * (time_keys.unit or 1e-12)
    ordered(time, np.arange(len(time), dtype=float), where)
    metadata = _metadata(group)
    axes = {}
    for name, count in zip("xy", values.shape[:-1], strict=False):
        step, units = metadata.get(f"d{name}", (1.0, "1"))
        start, own = metadata.get(f"{name}_min", (0.0, units))
        if isinstance(step, str) or isinstance(start, str) or not math.isfinite(step + start) or not step:
            raise InputError(
                f"{where}: d{name} = {show(step)} and {name}_min = {show(start)} place no pixels; mend them"
            )
        axes[name] = Field(start * (own == units) + step * np.arange(count), units)
    return StoredScan(axes, {index: (time, values[index]) for index in np.ndindex(values.shape[:-1])}, titles[key])


def _grid(fields: dict[str, Field]) -> tuple[dict[str, Field], list[tuple[int, ...]]] | None:
    """The axes, and each measurement's indices, if no two share a place and they mostly fill the grid."""
    found = {name: np.unique(field.values, return_inverse=True) for name, field in fields.items()}
    places = list(zip(*(inverse.tolist() for _, inverse in found.values()), strict=True))
    size = math.prod(len(values) for values, _ in found.values())
    if not fields or len(set(places)) < len(places) or len(places) < _LEAST_FILLED * size:
        return None
    return {name: Field(found[name][0], field.units) for name, field in fields.items()}, places


def _evened(fields: dict[str, Field]) -> dict[str, Field]:
    """Positions that nearly agree take their mean. An axis that then has only one is dropped."""
    gaps = {name: np.diff(np.sort(field.values)) for name, field in fields.items()}
    evened = {}
    for name, (values, units) in fields.items():
        longest = max(gaps[other].max(initial=0) for other in fields if fields[other].units == units)
        order = np.argsort(values)
        groups = np.append(0, np.cumsum(gaps[name] > _STAGE_ERROR * longest))[np.argsort(order)]
        if groups.any():
            evened[name] = Field((np.bincount(groups, values) / np.bincount(groups))[groups], units)
    return evened


def _fullest(fields: dict[str, Field]) -> tuple[dict[str, Field], list[tuple[int, ...]]] | None:
    """As `_grid`, with the positions evened if that leaves fewer places empty."""
    choices = [fields, _evened(fields)] if all(own.units in _POSITIONS for own in fields.values()) else [fields]
    grids = filter(None, map(_grid, choices))
    return min(grids, key=lambda grid: math.prod(len(own.values) for own in grid[0].values()), default=None)


def _placed(
    path: str, metadata: dict[str, dict[str, Any]], axes: list[str]
) -> tuple[dict[str, Field], list[tuple[int, ...]]]:
    first, *_ = metadata.values()
    fields = {}
    for name, (_, units) in first.items():
        items = [own.get(name, (None, None)) for own in metadata.values()]
        if all(own == units and type(value) is type(items[0][0]) for value, own in items):
            fields[name] = Field(np.array([value for value, _ in items]), units)
    for name in (name for name in axes if name not in fields):
        remedy = suggest(name, fields) if fields else "they have none in common"
        raise InputError(f"{path}: axes = {show(name)}: name an item of every measurement's metadata; {remedy}")
    varying = {name: field for name, field in fields.items() if len(set(field.values.tolist())) > 1}
    positions = {name: field for name, field in varying.items() if field.units in _POSITIONS}
    if axes and not (grid := _fullest({name: fields[name] for name in axes})):
        raise InputError(f"{path}: {' and '.join(axes)} do not put the measurements on a grid; choose others as axes")
    of_stages = {name: field for name, field in positions.items() if name.lower() in ("x", "y", "z")}
    grid = grid if axes else _fullest(positions) or _fullest(of_stages) or _grid(varying)
    return grid or ({"measurement": Field(np.array([*metadata]), "1")}, [(n,) for n in range(len(metadata))])


def read_dotthz_scan(
    path: str, measurement: str | None, dataset: str | int | None, axes: list[str], time_keys: TimeKeys
) -> StoredScan:
    """`measurement` is how the names of those that are wanted begin. `axes` are items of their metadata."""
    try:
        with open_unlocked(path) as file:
            names = measurements_of(file, path)
            wanted = [name for name in names if name == measurement] or [
                n for n in names if n.startswith(measurement or "")
            ]
            if not wanted:
                raise InputError(
                    f"{path}: measurement = {show(measurement)}: no name begins so; {suggest(measurement, names)}"
                )
            wheres = {name: f"{path}, measurement {show(name)}" for name in wanted}
            if image := _image(file[wanted[0]], wheres[wanted[0]], dataset, time_keys):
                if len(wanted) > 1:
                    raise InputError(
                        f"{path}: it holds an image among other measurements; set measurement to {show(wanted[0])}"
                    )
                return image
            grid, places = _placed(path, {name: _metadata(file[name]) for name in wanted}, axes)
            traces = {}
            for name, place in zip(wanted, places, strict=True):
                key, title = chosen_dataset(file[name], wheres[name], dataset)
                time, values = samples_of(file[name][key], wheres[name], time_keys)
                is_flat = len(values) > 1 and not np.ptp(values)  # a position may have no echo
                is_flat |= len(values) > 1 and bool(np.isnan(values).all())  # or no measurement
                traces[place] = (time, values) if is_flat else ordered(time, values, wheres[name])[:2]
            return StoredScan(grid, traces, title)
    except (OSError, RuntimeError, KeyError) as error:
        raise InputError(f"{path}: cannot read it as a dotTHz file ({error}); check that it is whole") from None
