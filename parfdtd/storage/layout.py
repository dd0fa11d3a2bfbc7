"""Where things lie in a result file. For one rank, with the file to itself."""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from parfdtd.storage.boxes import pieces
from parfdtd.storage.data import FORMAT_VERSION, Group, Volume
from parfdtd.storage.drafts import MARK, Draft, marked
from parfdtd.storage.hdf5 import open_to_read, open_to_write
from parfdtd.version import __version__


def dataset_name(monitor: str, dataset: str) -> str:
    return f"/monitors/{monitor}/{dataset}"


def create(path: Path, volumes: dict[str, Volume]) -> tuple[Draft, dict[str, int]]:
    """Make an incomplete result with room for the volumes. Returns it, and the byte at which each begins."""
    with open_to_write(path, "w") as file:
        _stamp(file, complete=False)
        file.create_group("monitors")
        return marked(file), {name: allocate(file, name, volume) for name, volume in volumes.items()}


def copy_volumes(source: Path, destination: Path, volumes: dict[str, Volume]) -> None:
    """Make a result from the leading part of each volume of another. Contiguous datasets cannot shrink in place."""
    create(destination, volumes)
    with open_to_read(source) as old, open_to_write(destination, "r+") as new:
        for name, volume in volumes.items():
            for box in pieces(volume.shape, new[name].dtype.itemsize):
                new[name][box] = old[name][box]


def add_groups(path: Path, groups: dict[str, Group], attributes: Mapping[str, object], complete: bool) -> None:
    """Add all that is not a volume. A name that starts with "/" is not a monitor's. `complete` is written last."""
    with open_to_write(path, "r+") as file:
        for monitor, group in groups.items():
            _add_group(file["monitors"].require_group(monitor), group)
        _set_attributes(file, attributes)
        del file[MARK]
        file.flush()
        _stamp(file, complete)


def allocate(file: h5py.File, name: str, volume: Volume) -> int:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    dataset = file.create_dataset(name, volume.shape, volume.dtype, dcpl=properties)
    _label(dataset, volume.dims, volume.units)
    return dataset.id.get_offset() or 0  # an empty dataset has no offset


def _add_group(node: h5py.Group, group: Group) -> None:
    for name, array in group.arrays.items():
        _label(node.create_dataset(name, data=array.values), array.dims, array.units)
    axes = {name: node[name] for name, array in group.arrays.items() if tuple(array.dims) == (name,)}
    for name, axis in axes.items():
        axis.make_scale(name)
    for name in sorted(node.keys() - axes.keys()):
        for dimension in node[name].dims:
            if dimension.label in axes:
                dimension.attach_scale(axes[dimension.label])
    _set_attributes(node, group.attributes)


def _label(dataset: h5py.Dataset, dims: tuple[str, ...], units: str) -> None:
    dataset.attrs["units"] = units
    for dimension, label in zip(dataset.dims, dims, strict=True):
        dimension.label = label


def _set_attributes(node: h5py.Group, attributes: Mapping[str, object]) -> None:
    for name, value in attributes.items():
        is_text_list = isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
        node.attrs[name] = np.array(value, dtype=h5py.string_dtype()) if is_text_list else value


def _stamp(file: h5py.File, complete: bool) -> None:
    file.attrs.update(format_version=FORMAT_VERSION, parfdtd_version=__version__, complete=bool(complete))
