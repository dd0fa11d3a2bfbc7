"""Opens a user's HDF5 file without a lock, which a cluster's file system may refuse or another program may hold."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import h5py


def _flush(path: str) -> bool:
    """Puts on disk what this process has written to the file. Returns whether it has the file open."""
    from h5py import h5f

    held = False
    for file in h5f.get_obj_ids(types=h5f.OBJ_FILE):
        with suppress(OSError):  # its name may be no path
            if os.path.samefile(file.name, path):
                held = True
                h5f.flush(file)
    return held


def _leads_elsewhere(file: "h5py.File", name: str) -> bool:
    """Whether a dataset's values are in other files."""
    import h5py

    for step in accumulate(f"/{part}" for part in name.split("/") if part not in ("", ".")):
        link = file.get(step, getlink=True)
        if isinstance(link, h5py.ExternalLink | h5py.SoftLink):
            return True
        if link is None or not isinstance(item := file[step], h5py.Group):
            return link is not None and isinstance(item, h5py.Dataset) and item.is_virtual
    return False


@contextmanager
def open_unlocked(path: str) -> Iterator["h5py.File"]:
    """Through a file object, HDF5 takes no lock, and does not mind that this process has the file open already."""
    import h5py

    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        yield file


@contextmanager
def open_for(path: str, name: str) -> Iterator["h5py.File"]:
    """To read one dataset. HDF5 can follow links to other files only from a path."""
    import h5py

    held = _flush(path)
    with open_unlocked(path) as file:
        if not _leads_elsewhere(file, name):
            yield file
            return
    # HDF5 refuses a second opening whose locking differs from the first's.
    with h5py.File(path, "r", locking=None if held else False) as file:
        yield file
