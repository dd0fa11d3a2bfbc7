"""CSV, for spreadsheets."""

import csv
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from parfdtd.constants import AXES
from parfdtd.storage.boxes import pieces

MOST_ROWS = 20_000_000
_DECIBELS = {"m^2": "dBsm", "m": "dB re 1 m"}
_ROW_BYTES = 2**10  # in memory, at most


def _own_file(dims: tuple[Hashable, ...]) -> str | None:
    """The ending for datasets that are neither a monitor's main table nor its totals."""
    kinds = {str(dim).partition("_")[0] for dim in dims}
    if "mass" in kinds:
        return ".averaged.csv" if kinds & set(AXES) else ".peaks.csv"
    if "tissue" in kinds:
        return ".tissues.csv" if "frequency" in kinds else ".masses.csv"
    return ".orders.csv" if "order" in kinds else None


def tables(data: xr.Dataset) -> dict[str, list[Hashable]]:
    """The datasets of each shape, by the ending of their file's name."""
    shapes: dict[tuple[Hashable, ...], list[Hashable]] = {}
    for name in sorted(data.data_vars, key=lambda name: -data[name].ndim):
        shapes.setdefault(data[name].dims, []).append(name)
    if data.attrs.get("type") == "port":
        return {".csv" if "frequency" in dims else ".traces.csv": names for dims, names in shapes.items()}
    apart = {ending: shapes.pop(dims) for dims in [*shapes] if (ending := _own_file(dims))}
    return dict(zip((".csv", ".totals.csv")[: len(shapes)], shapes.values(), strict=True)) | apart


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@") else value


def write_table(data: xr.Dataset, names: list[Hashable], path: Path) -> None:
    """A row for each value, with its coordinates."""
    dims, shape = data[names[0]].dims, data[names[0]].shape
    columns = {name: coordinate for name, coordinate in data.coords.items() if set(coordinate.dims) <= set(dims)}
    if "position" in data.coords and set(data.position.dims[:-1]) <= set(dims):
        columns |= {axis: data.position[..., n] for n, axis in enumerate(AXES[: data.sizes["axis"]])}
    columns = dict(sorted(columns.items(), key=lambda item: max(map(dims.index, item[1].dims), default=0)))
    columns |= {name: data[name] for name in names}
    areas = [name for name in names if str(name).startswith("rcs")]  # which are also given in decibels
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        titles = [
            f"{name}{part} ({column.attrs['units']})".removesuffix(" (1)")
            for name, column in columns.items()
            for part in ((" real", " imaginary") if column.dtype.kind == "c" else ("",))
        ]
        writer.writerow([*titles, *(f"{name} ({_DECIBELS[data[name].attrs['units']]})" for name in areas)])
        for box in pieces(shape, _ROW_BYTES):
            chosen = dict(zip(dims, box, strict=True))
            sizes = {dim: part.stop - part.start for dim, part in chosen.items()}
            table = []
            for column in columns.values():
                values = column.variable.isel(chosen, missing_dims="ignore").set_dims(sizes).values.ravel()
                table += [values.real, values.imag] if values.dtype.kind == "c" else [values]
            with np.errstate(divide="ignore"):
                table += [10 * np.log10(data[name].isel(chosen).values.ravel()) for name in areas]
            writer.writerows(zip(*(map(_cell, own) if own.dtype.kind in "OU" else own for own in table), strict=True))
