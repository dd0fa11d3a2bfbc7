"""Reads a measured radar cross section: columns of hertz, theta, phi and dBsm, or of one angle and dBsm."""

import os
import re
from typing import NamedTuple

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.files import read_text
from parfdtd.readers.numerals import read_columns, refuse_split_thousands
from parfdtd.readers.rows import refuse_rivals, split_blocks
from parfdtd.schema.base import show

_MOST_LINES = 2_000_000
_COLUMNS = {4: ("frequency", "theta", "phi", "level"), 2: ("angle", "level")}
# What a title may not say of each column.
_WRONG = {
    "frequency": r"[kMGT]Hz|theta|phi|dB",
    "theta": r"phi|azim|elev|rad\b|Hz|dB",
    "phi": r"theta|elev|rad\b|Hz|dB",
    "angle": r"rad\b|Hz|dB",
    "level": r"^(?!.*dB).*(?:m\^?2|m²|\(m\)|deg|°|Hz)",
}
_LAYOUT = "give columns of frequency in Hz, theta and phi in degrees, and dBsm; or of one angle and dBsm"


class Cut(NamedTuple):
    path: str
    columns: dict[str, np.ndarray]  # `level` is in dB, and the others are as in `_COLUMNS`


def read_cut(file: str | os.PathLike[str]) -> Cut:
    path = os.fspath(file)
    blocks = split_blocks(path, read_text(path), _MOST_LINES, lambda _: False)
    if not blocks:
        raise InputError(f"{path}: it has no rows of numbers; {_LAYOUT}")
    block = max(blocks, key=len)
    refuse_rivals(blocks, block)
    refuse_split_thousands(block)
    if (names := _COLUMNS.get(block.width)) is None:
        raise InputError(f"{path}: it has {block.width} columns; {_LAYOUT}")
    for line in (line for line in block.heading[-2:] if len(line.cells) == len(names)):
        for name, title in zip(names, line.cells, strict=True):
            if re.search(_WRONG[name], title, re.IGNORECASE):
                raise InputError(f"{path}, line {line.number}: {show(title)} heads the column of {name}; {_LAYOUT}")
    values = read_columns(block, {name: place for place, name in enumerate(names)})
    return Cut(path, dict(zip(names, values[:, np.isfinite(values).all(axis=0)], strict=True)))
