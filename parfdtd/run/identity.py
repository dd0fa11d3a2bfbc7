"""What a result depends on: its model's values, and the content of the files that those name."""

import hashlib
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import NamedTuple

import xxhash

from parfdtd.errors import RunError
from parfdtd.model import Model
from parfdtd.model.inputs import named_files
from parfdtd.schema import keys
from parfdtd.schema.hashing import file_digest

_WHOLE = "the checksum of "


class Stamp(NamedTuple):
    size: int
    modified: int  # in nanoseconds


class _Content(NamedTuple):
    stamp: Stamp
    checksum: str


def _stamp(name: str) -> Stamp:
    status = os.stat(name)
    return Stamp(status.st_size, status.st_mtime_ns)


@lru_cache(1024)  # so that a sweep does not read a file again for each case
def _checksum(name: str, _: Stamp) -> str:
    return file_digest(name, xxhash.xxh3_64)


def _digest(values: Mapping[str, str]) -> str:
    return hashlib.sha256(repr(sorted(values.items())).encode()).hexdigest()


class Identity:
    """With the files as they are when it is made, whatever is done to them during the run."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._contents: dict[str, _Content] = {}
        self._large: dict[str, str] = {}
        for key, name in named_files(model):
            with suppress(OSError):  # whatever reads the file will say so
                stamp = _stamp(name)
                self._contents[name] = _Content(stamp, _checksum(name, stamp))
                if stamp.size > keys._HASHED_BYTES:
                    self._large[_WHOLE + key] = self._contents[name].checksum
        if self._contents:
            self._plain = keys.fingerprint(model)

    @cached_property
    def _plain(self) -> dict[str, str]:
        """It is slow for many objects, so without files it waits until it is needed."""
        return keys.fingerprint(self._model)

    @property
    def values(self) -> dict[str, str]:
        """As `keys.fingerprint` gives them, with a checksum of the whole of each large file."""
        return self._plain | self._large

    @property
    def digest(self) -> str:
        return _digest(self.values)

    def matches(self, digest: str | None) -> bool:
        """A stored digest may have been taken without the checksums."""
        return digest in (self.digest, _digest(self._plain))

    def changes_since(self, stored: Mapping[str, str], free: Collection[str] = ()) -> str:
        """In words, or empty. The `free` keys may change, and stored `values` may lack the checksums."""
        now = self._plain | {key: text for key, text in self._large.items() if key in stored}
        old, new = ({key: text for key, text in own.items() if key not in free} for own in (stored, now))
        return keys.differences(old, new)

    def touched(self, name: str) -> bool:
        """Whether one of the files has since been written or removed."""
        try:
            return _stamp(name) != self._contents[name].stamp
        except (OSError, KeyError):
            return True

    def refuse_edited_files(self, case: Model) -> None:
        """Of those that one case of the model's sweep names."""
        for key, name in named_files(case) if self._contents else ():
            if (
                name in self._contents
                and self.touched(name)
                and _checksum(name, _stamp(name)) != self._contents[name].checksum
            ):
                raise RunError(f"{key} = {name!r}: the file has changed since the sweep began; put it back as it was")
