"""A result's monitors in other programs' formats."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np
import xarray as xr

from parfdtd.constants import AXES, FIELDS
from parfdtd.errors import InputError
from parfdtd.model.base import suggest
from parfdtd.report.drawing import place
from parfdtd.report.gallery import Source, opened
from parfdtd.report.outputs import replacing
from parfdtd.storage.target import unwritable

MOST_ROWS = 20_000_000
_TYPES = {
    "csv": ("probe", "receiver", "phasor", "far_field", "far_pulse", "flux", "absorption"),
    "thz": ("probe", "receiver"),
    "xdmf": ("snapshot",),
}


def _stems(names: Sequence[str]) -> list[str]:
    """For files, on any system."""
    plain = [re.sub(r"[^\w-]", "_", name)[:80] for name in names]
    return [
        f"{stem}_{n}" if [s.lower() for s in plain].count(stem.lower()) > 1 else stem for n, stem in enumerate(plain)
    ]


def _cases(data: xr.Dataset, sweep: Sequence[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """Each with a suffix for its name, and with its own axes."""
    for case in np.ndindex(*(data.sizes[dim] for dim in sweep)):
        own = data.isel(dict(zip(sweep, case, strict=True)))
        for name in (str(dim).removesuffix("_index") for dim in own.dims if str(dim).endswith("_index")):
            own = own.isel({f"{name}_index": np.isfinite(own[name].values)}).swap_dims({f"{name}_index": name})
        yield "".join(f"_{n}" for n in case), own


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@") else value


def _write_table(data: xr.Dataset, names: list[Any], path: Path) -> None:
    dims = data[names[0]].dims
    columns = {name: coordinate for name, coordinate in data.coords.items() if set(coordinate.dims) <= set(dims)}
    if "position" in data.coords and set(data.position.dims[:-1]) <= set(dims):
        columns |= {axis: data.position[..., n] for n, axis in enumerate(AXES[: data.sizes["axis"]])}
    columns = dict(sorted(columns.items(), key=lambda item: max(map(dims.index, item[1].dims), default=0)))
    columns |= {name: data[name] for name in names}
    parts = [
        (name, column, label, part)
        for name, column in columns.items()
        for label, part in (
            [(" real", np.real), (" imaginary", np.imag)] if column.dtype.kind == "c" else [("", np.asarray)]
        )
    ]
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(
            f"{name}{label} ({column.attrs['units']})".removesuffix(" (1)") for name, column, label, _ in parts
        )
        sizes, step = data[names[0]].sizes, max(1, 10**5 * data.sizes[dims[0]] // max(1, data[names[0]].size))
        for first in range(0, sizes[dims[0]], step):
            chosen = {dims[0]: slice(first, first + step)}
            shape = data[names[0]].isel(chosen).sizes
            table = [
                part(c.variable.isel(chosen, missing_dims="ignore").set_dims(shape).values).ravel()
                for _, c, _, part in parts
            ]
            writer.writerows(
                zip(*(map(_cell, column) if column.dtype.kind in "OU" else column for column in table), strict=True)
            )


def _csv(data: xr.Dataset, stem: Path, overwrite: bool) -> Iterator[Path]:
    """One table for each shape of dataset, the largest under the monitor's own name."""
    shapes: dict[Any, list[Any]] = {}
    for name in sorted(data.data_vars, key=lambda name: -data[name].ndim):
        shapes.setdefault(data[name].dims, []).append(name)
    for number, names in enumerate(shapes.values()):
        if data[names[0]].size > MOST_ROWS:
            raise InputError(f"{stem.name} would make over {MOST_ROWS:,} rows; choose others with --monitor")
        with replacing(path := Path(f"{stem}{'.totals' * bool(number)}.csv"), overwrite=overwrite) as draft:
            _write_table(data, names, draft)
        yield path


def _thz(monitors: dict[str, xr.Dataset], sweep: Sequence[str], path: Path) -> None:
    with h5py.File(path, "w", track_order=True) as file:
        for name, data in monitors.items():
            for suffix, own in _cases(data, sweep):
                group, fields = file.create_group(name + suffix), [str(field) for field in own.data_vars]
                for number, field in enumerate(fields, 1):
                    table = np.column_stack([own.time * 1e12, own[field]])
                    group[f"ds{number}"] = table[np.isfinite(table[:, 1])]
                described = ", ".join(filter(None, ["Simulated by parfdtd, in SI units", place(own[fields[0]], sweep)]))
                group.attrs.update(thzVer="1.00", mode="THz-TDS", dsDescription=",".join(fields), description=described)


def _xdmf(data: xr.Dataset, stem: Path, overwrite: bool) -> Path:
    """ParaView wants x fastest, and a plane or a line as a volume one node thick."""
    axes = [data[name].values if name in data.dims else np.zeros(1) for name in AXES]
    shape, heavy = tuple(map(len, axes[::-1])), Path(f"{stem}.h5")
    root = ElementTree.Element("Xdmf", Version="2.0")
    series = ElementTree.SubElement(
        ElementTree.SubElement(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal"
    )

    def refer(parent: Any, dataset: h5py.Dataset) -> None:
        keys = {"Dimensions": " ".join(map(str, dataset.shape)), "Precision": str(dataset.dtype.itemsize)}
        ElementTree.SubElement(
            parent, "DataItem", keys, NumberType="Float", Format="HDF"
        ).text = f"{heavy.name}:{dataset.name}"

    with replacing(heavy, overwrite=overwrite) as draft, h5py.File(draft, "w") as file:
        nodes = [file.create_dataset(name, data=along) for name, along in zip(AXES, axes, strict=True)]
        for frame, time in enumerate(data.time.values.tolist()):
            grid = ElementTree.SubElement(series, "Grid", Name=f"frame{frame}", GridType="Uniform")
            ElementTree.SubElement(grid, "Time", Value=repr(time))
            ElementTree.SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=" ".join(map(str, shape)))
            geometry = ElementTree.SubElement(grid, "Geometry", GeometryType="VXVYVZ")
            for dataset in nodes:
                refer(geometry, dataset)
            for name in (name for name in FIELDS if name in data):
                dataset, field = file.create_dataset(f"{name}/{frame}", shape, data[name].dtype), data[name][frame]
                planes = max(1, 2**25 // (shape[1] * shape[2]))
                for first in range(0, shape[0], planes):
                    part = field.isel(z=slice(first, first + planes), missing_dims="ignore").values
                    dataset[first : first + planes] = part.T.reshape(-1, *shape[1:])
                refer(ElementTree.SubElement(grid, "Attribute", Name=name, Center="Node"), dataset)
    with replacing(path := Path(f"{stem}.xmf"), overwrite=overwrite) as draft:
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)
    return path


def export(
    result: Source, to: str, path: str | os.PathLike[str], *, monitors: Sequence[str] = (), overwrite: bool = False
) -> list[Path]:
    """To "csv" or "xdmf" in a folder, or to "thz" in one file. Returns what it wrote."""
    if to not in _TYPES:
        raise InputError(f"to = {to!r}: {suggest(to, _TYPES)}")
    with opened(result) as own:
        suited = [name for name in own if own[name].attrs.get("type") in _TYPES[to]]
        for name in (name for name in monitors or suited[:1] or [""] if name not in suited):
            remedy = suggest(name, suited) if suited else f"that format takes: {', '.join(_TYPES[to])}"
            raise InputError(f"{own.path} has no monitor {f'{name!r} ' * bool(name)}for {to}; {remedy}")
        chosen, sweep, path = {name: own[name] for name in monitors or suited}, own.attrs.get("sweep", []), Path(path)
        if to == "thz":
            if path.exists() and path.samefile(own.path):
                raise InputError(f"{path} is the result itself. Choose another name with -o.")
            with replacing(path, overwrite=overwrite) as draft:
                _thz(chosen, sweep, draft)
            return [path]
        try:
            path.mkdir(exist_ok=True)
        except OSError as error:
            raise unwritable(path, error) from error
        stems = dict(zip(_stems([*chosen]), chosen.values(), strict=True))
        if to == "csv":
            return [file for stem, data in stems.items() for file in _csv(data, path / stem, overwrite)]
        cases = ((stem + suffix, case) for stem, data in stems.items() for suffix, case in _cases(data, sweep))
        return [_xdmf(case, path / f"{stem}.frames", overwrite) for stem, case in cases]
