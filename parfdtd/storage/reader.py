"""Reading a result file. No MPI is involved."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import h5py
import numpy as np

from parfdtd import markup
from parfdtd.constants import AXES
from parfdtd.errors import InputError
from parfdtd.storage.caveats import stored_warnings
from parfdtd.storage.data import FORMAT_VERSION
from parfdtd.storage.drafts import drafts_of
from parfdtd.storage.hdf5 import open_to_read

if TYPE_CHECKING:
    import xarray

_PLACES = ("position", "time", "frequency", "theta", "phi", *AXES)  # coordinates, even where a sweep varies them
HDF5_ATTRIBUTES = {"CLASS", "NAME", "DIMENSION_LABELS", "DIMENSION_LIST", "REFERENCE_LIST"}


class Result(Mapping[str, "xarray.Dataset"]):
    """A result's monitors by name. Large datasets are read when used, so use them before `close`."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path = path
        self.attrs = _attributes(file)
        self._file = file
        self._names = list(file["monitors"])
        self._timed = "timing" in file

    def __getitem__(self, name: str) -> xarray.Dataset:
        if name not in self:
            raise KeyError(f"{self.path} has no monitor {name!r}. It has: {', '.join(self) or 'none'}.")
        return self._read(f"monitors/{name}")

    @property
    def timing(self) -> xarray.Dataset | None:
        """Each rank's seconds, if the run recorded them."""
        return self._read("timing") if self._timed else None

    def _read(self, name: str) -> xarray.Dataset:
        import xarray

        from parfdtd.storage.lazy import read

        if not self._file:
            raise ValueError(f"{self.path} is closed. Open it again to read {name.rpartition('/')[2]!r}.")
        group = self._file[name]
        variables = {key: xarray.Variable(_dims(item), read(item), _attributes(item)) for key, item in group.items()}
        coordinates = {key: variables.pop(key) for key, item in group.items() if item.is_scale or key in _PLACES}
        return xarray.Dataset(variables, coordinates, _attributes(group))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def close(self) -> None:
        """Let go of the file. What has been read stays usable."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        if not self._file:
            return f"<parfdtd result {self.path}, closed>"
        lines = [f"<parfdtd result {self.path}: {self._facts()}>"]
        lines += [f"  {name}: {fields} ({sizes})" for name, fields, sizes in self._contents()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        if not self._file:
            return markup.for_notebook(markup.preformatted(repr(self)))
        heading = markup.preformatted(f"{self.path}: {self._facts()}")
        warned = markup.warning_boxes(stored_warnings(self.attrs))
        return markup.for_notebook(heading, markup.table(self._contents()), warned)

    def _facts(self) -> str:
        counts = [f"{self.attrs[key]:,} {key}" for key in ("cells", "steps") if key in self.attrs]
        return ", ".join([*counts, "complete" if self.attrs.get("complete") else "incomplete"])

    def _contents(self) -> Iterator[tuple[str, str, str]]:
        """Each monitor's name, datasets and sizes, in words."""
        for name, group in self._file["monitors"].items():
            sizes = {dim: size for item in group.values() for dim, size in zip(_dims(item), item.shape, strict=True)}
            fields = ", ".join(key for key, item in group.items() if not item.is_scale)
            yield name, fields, ", ".join(f"{dim}: {size}" for dim, size in sizes.items())


def open(path: str | os.PathLike[str]) -> Result:
    """Open a result, as a mapping from its monitors' names to xarray datasets. Warns if its run did not finish."""
    path = Path(path)
    result = open_quietly(path)
    if not result.attrs.get("complete"):
        warnings.warn(f"{path} is incomplete: it holds only what its run recorded before it stopped.", stacklevel=2)
    return result


def open_quietly(path: Path) -> Result:
    file = _open_hdf5(path)
    try:
        _check_format(path, file)
        return Result(path, file)
    except BaseException:
        file.close()
        raise


def stored_attributes(path: Path) -> dict[str, Any]:
    """Those of the root, or none if the path holds no result that can be read."""
    try:
        with open_quietly(path) as result:
            return result.attrs
    except InputError:
        return {}


def _open_hdf5(path: Path) -> h5py.File:
    try:
        return open_to_read(path)
    except FileNotFoundError:
        started = drafts_of(path)
        remedy = "Its run is still going, or was killed." if started else "Check the name, or run the model first."
        raise InputError(f"There is no result {path}. {remedy}") from None
    except OSError as error:
        if error.errno:
            raise InputError(f"Cannot read the result {path}: {os.strerror(error.errno)}.") from None
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file. Give the .h5 file that a run wrote.") from None
        raise InputError(f"{path} is truncated or damaged. Copy it again, or run its model again.") from error


def _check_format(path: Path, file: h5py.File) -> None:
    version = file.attrs.get("format_version")
    numbered = isinstance(version, np.integer) and "parfdtd_version" in file.attrs
    if numbered and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from parfdtd {file.attrs['parfdtd_version']}, and this parfdtd "
            f"reads up to version {FORMAT_VERSION}. Upgrade parfdtd."
        )
    if not numbered or "monitors" not in file:
        raise InputError(f"{path} is an HDF5 file, but not a parfdtd result. Give a file that a run wrote.")


def _dims(dataset: h5py.Dataset) -> tuple[str, ...]:
    return tuple(dimension.label for dimension in dataset.dims)


def _attributes(node: h5py.HLObject) -> dict[str, Any]:
    """Attributes as plain Python values."""
    values = {name: node.attrs[name] for name in node.attrs if name not in HDF5_ATTRIBUTES}
    return {name: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for name, v in values.items()}
