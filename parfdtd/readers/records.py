"""The record of a head: the tangential fields on two parallel planes, as a `record` monitor leaves them in a result."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from parfdtd.constants import AXES, FIELDS
from parfdtd.errors import InputError
from parfdtd.readers.hdf5 import open_unlocked
from parfdtd.schema.base import refuse, suggest

if TYPE_CHECKING:
    import h5py

FAINT = 1e-4  # of a pulse's peak, at which it begins and ends
_FEWEST_FRAMES = 16


@dataclass(frozen=True)
class StoredRecord:
    """All but its fields, which `values` reads. Two are equal if they are the same group of the same unchanged file."""

    path: str
    name: str
    stamp: tuple[int, int]
    normal: int = field(compare=False)
    sense: int = field(compare=False)  # 1 if the head's wave crosses toward the positive end of the normal, else -1
    fields: tuple[str, ...] = field(compare=False)
    positions: list[np.ndarray] = field(compare=False)  # along each axis. The normal has two
    faces: list[tuple[str, str]] = field(compare=False)  # of the head's grid, along each axis
    time: np.ndarray = field(compare=False)
    peak: np.ndarray = field(compare=False)  # (time,): the largest E, or H times the impedance of free space
    waveform: str = field(compare=False)  # its keys, as JSON
    spread: float = field(compare=False)  # half the time in which a wave crosses a cell at order 2; above it, 0
    moment: np.ndarray | None = field(compare=False)  # (time,): a field's reaction with the source, over its signal

    @property
    def every(self) -> float:
        return float(np.ptp(self.time)) / (len(self.time) - 1)

    @property
    def lit(self) -> slice:
        """The frames from the first to the last that is not faint."""
        first, last = np.flatnonzero(self.peak >= FAINT * self.peak.max())[[0, -1]]
        return slice(int(first), int(last) + 1)

    def plane(self, sending: bool) -> int:
        """The index along the normal. The plane that sends is the farther from the head, and the other listens."""
        return int(sending == (self.sense > 0))

    def values(self, name: str, frames: slice, box: Sequence[slice]) -> np.ndarray:
        """Of one field in SI, as (frame, each axis)."""
        with _opened(self.path) as file:
            if _stamp(self.path) != self.stamp:
                raise InputError(f"{self.path} has changed since the model was read; read the model again")
            return np.asarray(file["monitors"][self.name][name][frames, *box])


def _stamp(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


@contextmanager
def _opened(path: str) -> Iterator["h5py.File"]:
    try:
        with open_unlocked(path) as file:
            yield file
    except OSError as error:
        reason = f"cannot read it ({error.strerror})" if error.errno else "it is no HDF5 file, or is damaged"
        raise InputError(f"{path}: {reason}; give the result of a model that has a record monitor") from None
    except (KeyError, IndexError, TypeError, AttributeError, RuntimeError):
        raise InputError(f"{path}: its record is damaged; copy the file again, or run its model again") from None


def read_record(path: str, name: str | None) -> StoredRecord:
    """`name` is the monitor's, and may be left out if the result has one record. For a validator."""
    try:
        with _opened(path):
            stamp = _stamp(path)
        return _read(path, name, stamp)
    except InputError as error:
        refuse("file", path, str(error).removeprefix(f"{path}: "))


@lru_cache(16)
def _read(path: str, name: str | None, stamp: tuple[int, int]) -> StoredRecord:
    with _opened(path) as file:
        names = [own for own, group in file.get("monitors", {}).items() if group.attrs.get("type") == "record"]
        if not names:
            raise InputError("it holds no record; give the result of a model that has a record monitor")
        if name not in names and (name is not None or len(names) > 1):
            refuse("record", name, f"name one of the file's records; {suggest(name or '', names)}")
        if "sweep" in file.attrs:
            raise InputError("it is the result of a sweep; run the head alone")
        if not file.attrs.get("complete"):
            raise InputError("its run did not finish; resume it, or run it again")
        group = file["monitors"][name or names[0]]
        faces = [str(face) for face in group.attrs["faces"]]
        record = StoredRecord(
            path,
            name or names[0],
            stamp,
            normal=[*AXES].index(group.attrs["normal"]),
            sense=int(group.attrs["sense"]),
            fields=tuple(own for own in FIELDS if own in group),
            positions=[group[axis][...] for axis in AXES[: len(faces) // 2]],
            faces=list(zip(faces[::2], faces[1::2], strict=True)),
            time=group["time"][...],
            peak=group["peak"][...],
            waveform=str(group.attrs["waveform"]),
            spread=float(group.attrs["spread"]),
            moment=group["moment"][...] if "moment" in group else None,
        )
        shape = (len(record.time), *map(len, record.positions))
        if not record.fields or any(group[own].shape != shape for own in record.fields):
            raise KeyError
    if len(record.time) < _FEWEST_FRAMES or not 0 < record.peak.max() < np.inf:
        raise InputError("its run ended before the head's pulse reached the record; run the head for longer")
    return record
