"""A run's whole state in one HDF5 file, which fits any number of ranks. Every rank must call all that is public.

`/streams` holds what the ranks share out, `/arrays` what rank 0 holds, `/pieces` the offset, length and checksum of
each stretch of the streams, and `/manifest` JSON text with the rest.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import h5py
import numpy as np

from parfdtd.errors import InputError, RunError
from parfdtd.parallel.world import World
from parfdtd.storage.data import Volume
from parfdtd.storage.layout import allocate
from parfdtd.storage.pieces import Share, checksum, cut, read_at, write_together
from parfdtd.storage.target import reason, replace_durably
from parfdtd.version import __version__

CHECKPOINT_VERSION = 1


class Checkpoints:
    """The latest checkpoint of a result, and the one before it."""

    def __init__(self, world: World, result: Path) -> None:
        self._world, self.path = world, Path(f"{result}.checkpoint")
        self._previous, self._partial = Path(f"{self.path}.previous"), Path(f"{self.path}.partial")
        self._manifest: dict[str, Any] = {}
        self._source = self.path

    def exists(self) -> bool:
        return self._world.on_root(lambda: self.path.exists() or self._previous.exists())

    def remove(self) -> None:
        for path in (self._previous, self._partial, self.path) if self._world.rank == 0 else ():
            path.unlink(missing_ok=True)

    def write(self, facts: dict[str, Any], arrays: Mapping[str, np.ndarray], shares: Mapping[str, Share]) -> None:
        """`facts` and `arrays` are rank 0's."""
        streams, pieces = cut(self._world, shares)
        offsets = self._world.on_root(lambda: self._guarded(self._create, streams))
        table = []

        def blocks() -> Iterator[tuple[int, np.ndarray]]:
            for name, first, last, start, _ in pieces:
                values = shares[name].get(first, last)
                table.append((offsets[name] + start * values.itemsize, values.nbytes, checksum(values)))
                yield table[-1][0], values

        if failure := write_together(self._world, self._partial, blocks(), len(pieces)):
            self._fail(failure)
        tables = self._world.gather(table) or []
        whole = {"pieces": np.array([row for own in tables for row in own], np.uint64).reshape(-1, 3)}
        whole |= {f"arrays/{name}": np.asarray(values) for name, values in arrays.items()}
        manifest = {"facts": facts, "streams": {name: [offsets[name], *stream] for name, stream in streams.items()}}
        self._world.on_root(lambda: self._guarded(self._publish, manifest, whole))

    def _guarded(self, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (OSError, RuntimeError) as error:
            self._fail(reason(error))

    def _fail(self, why: str) -> NoReturn:
        with suppress(OSError):
            self._partial.unlink()
        kept = " The one before is untouched, and --resume goes on from it." * self.path.exists()
        raise RunError(f"Cannot write the checkpoint {self.path}: {why}. Check the disk's free space and quota.{kept}")

    def _create(self, streams: dict[str, tuple[int, str]]) -> dict[str, int]:
        self._partial.unlink(missing_ok=True)
        if self.path.exists():
            self._previous.unlink(missing_ok=True)
        volumes = {name: Volume((count,), dtype, ("value",), "1") for name, (count, dtype) in streams.items()}
        needed, free = sum(v.nbytes for v in volumes.values()), shutil.disk_usage(self.path.absolute().parent).free
        if needed > free:
            raise OSError(f"it needs {needed / 1e6:,.1f} MB where {free / 1e6:,.1f} MB is free")
        # From version 1.10 on, HDF5 keeps checksums of its own structure.
        with h5py.File(self._partial, "w", libver=("v110", "v110")) as file:
            return {name: allocate(file, f"streams/{name}", volume) for name, volume in volumes.items()}

    def _publish(self, manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        manifest["arrays"] = {name: checksum(values) for name, values in arrays.items()}
        text = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
        with h5py.File(self._partial, "r+", libver=("v110", "v110")) as file:
            for name, values in {**arrays, "manifest": text}.items():
                file[name] = values
            file.attrs.update(checkpoint_version=CHECKPOINT_VERSION, checksum=np.uint64(checksum(text)))
            file.attrs["parfdtd_version"] = np.bytes_(__version__)
        with suppress(OSError):  # a link keeps the name taken throughout; not every file system has them
            os.link(self.path, self._previous)
        replace_durably(self._partial, self.path)

    def open(self) -> dict[str, Any]:
        """Returns the facts, with the version that wrote them among their "writers"."""
        self._source, self._manifest = self._world.on_root(self._read_manifest)
        return dict(self._manifest["facts"])

    def _damaged(self, how: str) -> NoReturn:
        older = self._source == self.path and self._previous.exists()
        remedy = (
            f"Remove it to resume from {self._previous.name}" if older else "Restore it, or remove it to start again"
        )
        raise InputError(f"The checkpoint {self._source} is damaged: {how}. {remedy}.")

    def _read_manifest(self) -> tuple[Path, dict[str, Any]]:
        self._source = self.path if self.path.exists() else self._previous
        try:
            with h5py.File(self._source, "r") as file:
                version, writer = int(file.attrs["checkpoint_version"]), bytes(file.attrs["parfdtd_version"]).decode()
                text, expected = file["manifest"][...], int(file.attrs["checksum"])
        except PermissionError as error:
            raise InputError(f"Cannot read the checkpoint {self._source}: {reason(error)}.") from None
        except (OSError, KeyError, RuntimeError, ValueError, TypeError):
            self._damaged("it is cut short, or is not a checkpoint")
        if version > CHECKPOINT_VERSION:
            raise InputError(
                f"{self._source} has checkpoint version {version}, from parfdtd {writer}, and this parfdtd reads up to"
                f" version {CHECKPOINT_VERSION}. Upgrade parfdtd."
            )
        if checksum(text) != expected:
            self._damaged("its manifest fails its checksum")
        manifest = json.loads(text.tobytes())
        manifest["facts"]["writers"] = sorted({*manifest["facts"].get("writers", ()), writer})
        return self._source, manifest

    def _read_arrays(self) -> dict[str, np.ndarray]:
        try:
            with h5py.File(self._source, "r") as file:
                arrays = {name: file[name][...] for name in self._manifest["arrays"]}
        except (OSError, KeyError, RuntimeError, ValueError):
            self._damaged("a dataset cannot be read")
        for name in (name for name, values in arrays.items() if checksum(values) != self._manifest["arrays"][name]):
            self._damaged(f"{name} fails its checksum")
        return arrays

    def verify(self) -> dict[str, np.ndarray]:
        """Checks every byte of the state. Returns the arrays on rank 0, and none elsewhere."""
        arrays: dict[str, np.ndarray] = {}
        table = self._world.on_root(lambda: arrays.update(self._read_arrays()) or arrays.pop("pieces"))  # type: ignore[func-returns-value]
        bad = []
        with self._source.open("rb") as file:
            for offset, length, expected in table[self._world.rank :: self._world.size].tolist():
                with suppress(OSError, EOFError):
                    if checksum(read_at(file.fileno(), offset, length)) == expected:
                        continue
                bad.append(offset)
        if bad := [offset for own in self._world.allgather(bad) for offset in own]:
            self._damaged(f"the data from byte {min(bad):,} fail their checksum")
        return {name.removeprefix("arrays/"): values for name, values in arrays.items()}

    def fill(self, shares: Mapping[str, Share]) -> None:
        streams, pieces = cut(self._world, shares)
        stored = self._manifest["streams"]
        for name in sorted(streams.keys() | stored.keys()):
            if list(streams.get(name, ())) != stored.get(name, [0])[1:]:
                raise InputError(
                    f"The checkpoint {self._source} does not fit this grid, in its {name}. Resume with the version of"
                    " parfdtd that wrote it, or remove it to start again."
                )
        with self._source.open("rb") as file:
            for name, first, last, start, count in pieces:
                offset = stored[name][0] + start * shares[name].dtype.itemsize
                shares[name].put(first, last, read_at(file.fileno(), offset, count, shares[name].dtype))
