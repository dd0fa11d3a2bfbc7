"""A result's monitors in other programs' formats: which go, and into which files."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from parfdtd.errors import InputError
from parfdtd.report.choosing import own_axes
from parfdtd.report.formats.dotthz import write_dotthz
from parfdtd.report.formats.tables import MOST_ROWS, tables, write_table
from parfdtd.report.formats.xdmf import write_xdmf
from parfdtd.report.gallery import Source, inputs_of, opened, shortfall
from parfdtd.report.outputs import check_replaceable, replacing
from parfdtd.schema.base import suggest
from parfdtd.storage.target import refuse_to_replace, unwritable

log = logging.getLogger(__name__)

_TYPES = {
    "csv": ("probe", "receiver", "phasor", "far_field", "far_pulse", "flux", "absorption"),
    "thz": ("probe", "receiver"),
    "xdmf": ("snapshot",),
}


def _stems(names: Sequence[str]) -> list[str]:
    """For files, on any system. Those that would be the same are numbered."""
    plain = [re.sub(r"[^\w-]", "_", name)[:80].encode()[:200].decode(errors="ignore") for name in names]
    counts, stems = Counter(stem.lower() for stem in plain), []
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
            raise InputError(f"{path} would have {rows:,} rows, and the limit is {MOST_ROWS:,}; choose with --monitor")
    for path, (data, names) in files.items():
        with replacing(path, overwrite=overwrite) as draft:
            write_table(data, names, draft)
    return [*files]


def export(
    result: Source, to: str, path: str | os.PathLike[str], *, monitors: Sequence[str] = (), overwrite: bool = False
) -> list[Path]:
    """To "csv" or "xdmf" in a folder, or to "thz" in one file. Returns what it wrote."""
    if to not in _TYPES:
        raise InputError(f"to = {to!r}: {suggest(to, _TYPES)}")
    with opened(result) as own:
        suited = [name for name in own if own[name].attrs.get("type") in _TYPES[to]]
        monitors = [monitors] if isinstance(monitors, str) else monitors
        for name in (name for name in monitors or suited[:1] or [""] if name not in suited):
            remedy = suggest(name, suited) if suited else f"that format takes: {', '.join(_TYPES[to])}"
            raise InputError(f"{own.path} has no monitor {f'{name!r} ' * bool(name)}for {to}; {remedy}")
        chosen, sweep, path = {name: own[name] for name in monitors or suited}, own.attrs.get("sweep", []), Path(path)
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
            raise unwritable(path, error) from error
        stems = dict(zip(_stems([*chosen]), chosen.values(), strict=True))
        if to == "csv":
            return _csv(stems, path, overwrite, inputs)
        cases = {path / f"{stem}.frames": case for stem, case in _cases(stems, sweep)}
        refuse_to_replace([f"{stem}{end}" for stem in cases for end in (".h5", ".xmf")], inputs)
        return [write_xdmf(case, stem, overwrite) for stem, case in cases.items()]
