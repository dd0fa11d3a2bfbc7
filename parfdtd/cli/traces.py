"""Traces and media as the command line names them."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parfdtd.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from parfdtd.analysis.media import Medium

FORMS = "FILE, or FILE:NAME… to choose in it, like scan.h5:echo:angle=0 or slab.thz:PLA:Sample"


def parts_of(text: str) -> tuple[str, list[str]]:
    """The file, whose own name may hold colons, and what chooses in it."""
    words = text.split(":")
    for count in range(len(words), 0, -1):
        if os.path.isfile(name := os.path.expanduser(":".join(words[:count]))):
            return name, words[count:]
    raise InputError(f"{words[0]}: there is no such file; give {FORMS}")


def settings_in(words: list[str]) -> dict[str, str]:
    return {name.strip(): value.strip() for name, _, value in (word.partition("=") for word in words if "=" in word)}


def _one_of(text: str, what: str, names: list[str], given: list[str]) -> str:
    from parfdtd.schema.base import suggest

    if (given and given[0] not in names) or (not given and len(names) != 1):
        raise InputError(f"{text}: name a {what} after a colon; {suggest(given[0] if given else '', names)}")
    return given[0] if given else names[0]


def _of_result(text: str, path: str, names: list[str]) -> "xr.DataArray":
    from parfdtd.storage.reader import open as open_result

    with open_result(path) as result:
        able = [name for name in result if result[name].attrs.get("type") in ("probe", "receiver", "reciprocal")]
        if not able:
            raise InputError(f"{path} has no probe or receiver; add one to its model")
        data = result[_one_of(text, "monitor", able, names[:1])]
        fields = [str(name) for name in data.data_vars]
        electric = [name for name in fields if name[0] != "H"]
        return data[_one_of(text, "field", fields if names[1:] else electric, names[1:])].load()


def read(text: str, time_unit: str | None, scan: bool = False) -> "xr.DataArray":
    """From a result, a dotTHz file or a text export. Unless it may be a `scan`, it must come to one trace."""
    from parfdtd import analysis
    from parfdtd.analysis.traces import selected
    from parfdtd.readers.pulses.dotthz import is_hdf5
    from parfdtd.storage.reader import stored_attributes

    path, words = parts_of(text)
    names = [word for word in words if "=" not in word]
    settings = settings_in(words)
    if len(names) > (2 if is_hdf5(path) else 1):
        raise InputError(f"{text}: that is too many names; give {FORMS}")
    measurement, dataset = [*(int(name) if name.isdecimal() else name or None for name in names), None, None][:2]
    if not is_hdf5(path):
        traces = analysis.read_pulse(path, column=measurement, time_unit=time_unit)
    elif stored_attributes(Path(path)):
        traces = _of_result(text, path, names)
    elif scan or settings:
        traces = analysis.read_scan(path, next(iter(names), None), dataset, time_unit=time_unit)
    else:
        traces = analysis.read_pulse(path, measurement, dataset, time_unit=time_unit)
    traces = selected(traces, settings, text).squeeze()
    if not scan and traces.ndim > 1:
        dim = traces.dims[0]
        raise InputError(f"{text}: it holds many traces; choose one, like {text}:{dim}={traces[dim].values[0]}")
    return traces if traces.ndim > 1 else traces.dropna("time")


def medium(text: str, model: Path | None) -> "Medium":
    """A refractive index, or the name of a built-in material or of one of a model's."""
    with suppress(ValueError):
        index: Any = complex(text)
        return index if index.imag else index.real
    if model is None:
        return text
    from parfdtd.model import load

    return load(model).materials.get(text, text)
