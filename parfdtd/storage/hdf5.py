"""Opening HDF5 files on any file system. HDF5 locks them by default, which some cluster file systems cannot do."""

import os

import h5py


def open_to_read(path: str | os.PathLike[str]) -> h5py.File:
    """With a lock if it can, since HDF5 refuses to have one file open both ways, and users' own code takes one."""
    try:
        return h5py.File(path, "r")
    except (FileNotFoundError, PermissionError, BlockingIOError):
        raise
    except OSError:
        return h5py.File(path, "r", locking=False)


def open_to_write(path: str | os.PathLike[str], mode: str, version: str = "v108") -> h5py.File:
    """For a file that nobody else knows of yet. Before HDF5's version 1.8, an attribute is limited to 64 KiB."""
    return h5py.File(path, mode, locking=False, libver=(version, "v110"))
