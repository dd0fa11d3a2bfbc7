"""A result's monitors in other programs' formats: which go, and into which files."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from parfdtd.errors import InputError, option
from parfdtd.report.choosing import own_axes
from parfdtd.report.formats.dotthz import write_dotthz
from parfdtd.report.formats.tables import MOST_ROWS, tables, write_table
from parfdtd.report.formats.xdmf import write_xdmf
from parfdtd.report.outputs import check_replaceable, replacing
from parfdtd.report.results import ResultOrPath, inputs_of, opened, shortfall
from parfdtd.schema.base import suggest
from parfdtd.storage.target import refuse_to_replace, unwritable

log = logging.getLogger(__name__)

_TYPES = {
    "csv": (
        "probe",
        "receiver",
        "reciprocal",
        "phasor",
        "far_field",
        "monostatic",
        "far_pulse",
        "flux",
        "absorption",
        "port",
    ),
    "thz": ("probe", "receiver", "reciprocal"),
    "xdmf": ("snapshot", "absorption"),
}


def _stems(names: Sequence[str]) -> list[str]:
    """For files, on any system. Those that would be the same are numbered."""
    plain = [re.sub(r"[^\w-]", "_", name)[:80].encode()[:200].decode(errors="ignore") for name in names]
    counts = Counter(stem.lower() for stem in plain)
    stems = []
    for n, stem in enumerate(plain):
        mark = "." if f"{stem}_{n}".lower() in counts else "_"
        stems.append(f"{stem}{mark}{n}" if counts[stem.lower()] > 1 else stem)
    return stems


def _cases(monitors: Mapping[str, xr.Dataset], sweep: Sequence[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """Each monitor in each case, with the case's indices after its name."""
    for name, data in monitors.items():
        for case in np.ndindex(*(data.sizes[dim] for dim in sweep)):
            yield name + "".join(f"_{n}" for n in case), own_axes(data.isel(dict(zip(sweep, case, strict=True))))


def _csv(monitors: Mapping[str, xr.Dataset], folder: Path, overwrite: bool, inputs: Mapping[str, str]) -> list[Path]:
    """Nothing is written if any table is refused."""
    files = {folder / (stem + end): (data, own) for stem, data in monitors.items() for end, own in tables(data).items()}
    refuse_to_replace(files, inputs)
    for path, (data, names) in files.items():
        check_replaceable(path, overwrite=overwrite)
        if (rows := data[names[0]].size) > MOST_ROWS:
            raise InputError(
                f"{path} would have {rows:,} rows, and the limit is {MOST_ROWS:,}; choose with {option('monitors')}"
            )
    for path, (data, names) in files.items():
        with replacing(path, overwrite=overwrite) as draft:
            write_table(data, names, draft)
    return [*files]


def export(
    result: ResultOrPath,
    to: str,
    path: str | os.PathLike[str],
    *,
    monitors: Sequence[str] = (),
    overwrite: bool = False,
) -> list[Path]:
    """Write a result's monitors as "csv" or "xdmf" in a folder, or as "thz" in one file. Returns the paths written.

    By default it takes every monitor that suits the format.
    """
    if to not in _TYPES:
        raise InputError(f"to = {to!r}: {suggest(to, _TYPES)}")
    with opened(result) as own:
        suited = [name for name in own if own[name].attrs.get("type") in _TYPES[to]]
        monitors = [monitors] if isinstance(monitors, str) else monitors
        takes = f"that format takes: {', '.join(_TYPES[to])}"
        for name in monitors:
            if name not in suited:
                remedy = suggest(name, suited) if suited else takes
                raise InputError(f"{own.path} has no monitor {name!r} for {to}; {remedy}")
        if not suited:
            raise InputError(f"{own.path} has no monitor for {to}; {takes}")
        chosen = {name: own[name] for name in monitors or suited}
        sweep = own.attrs.get("sweep", [])
        path = Path(path)
        for text in shortfall(own):
            log.warning("%s", text)
        inputs = inputs_of(own, path)
        if to == "thz":
            refuse_to_replace([path], inputs)
            with replacing(path, overwrite=overwrite) as draft:
                write_dotthz(_cases(chosen, sweep), draft)
            return [path]
        try:
            path.mkdir(exist_ok=True)
        except OSError as error:
            raise unwritable(path, error, "path") from error
        stems = dict(zip(_stems([*chosen]), chosen.values(), strict=True))
        if to == "csv":
            return _csv(stems, path, overwrite, inputs)
        cases = {path / f"{stem}.frames": case for stem, case in _cases(stems, sweep)}
        refuse_to_replace([f"{stem}{end}" for stem in cases for end in (".h5", ".xmf")], inputs)
        return [write_xdmf(case, stem, overwrite) for stem, case in cases.items()]
