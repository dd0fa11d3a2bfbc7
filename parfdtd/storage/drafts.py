"""Files in the making, which take their final name when they are whole.

An NFS client remembers for up to a minute which file a name stood for. If a name were used twice, ranks on other nodes
would write into the older file. So every draft has a name that is new, and a mark by which each rank can tell it.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

MARK = "draft"  # the dataset that holds a draft's mark
_TOKEN_BYTES = 6


class Draft(NamedTuple):
    """A file, and some bytes that only it holds."""

    path: Path
    offset: int
    mark: bytes


def draft_name(final: Path) -> Path:
    return Path(f"{final.absolute()}.{os.urandom(_TOKEN_BYTES).hex()}.partial")


def marked(file: h5py.File) -> Draft:
    mark = os.urandom(16)
    dataset = file.create_dataset(MARK, data=np.frombuffer(mark, np.uint8))
    return Draft(Path(file.filename), dataset.id.get_offset(), mark)


def drafts_of(final: Path) -> list[Path]:
    """Those that exist, with any that version 0.2 left behind."""
    pattern = re.compile(rf"{re.escape(final.name)}(\.[0-9a-f]{{{2 * _TOKEN_BYTES}}}|\.short)?\.partial")
    try:
        return sorted(final.parent / name for name in os.listdir(final.parent) if pattern.fullmatch(name))
    except OSError:
        return []


def remove_drafts(final: Path) -> None:
    for path in drafts_of(final):
        path.unlink(missing_ok=True)


def replace_durably(source: Path, destination: Path) -> None:
    """Rename once the data are on the disk, so that a crash leaves either the old file or the whole new one."""
    with source.open("r+b") as file:
        os.fsync(file.fileno())
    source.replace(destination)
    with suppress(OSError):
        folder = os.open(destination.absolute().parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
