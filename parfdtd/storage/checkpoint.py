"""A run's whole state in one HDF5 file, which fits any number of ranks. Every rank must call all that is public.

`/streams` holds what the ranks share out, `/arrays` what rank 0 holds, `/pieces` the offset, length and checksum of
each stretch of the streams, and `/manifest` JSON text with the rest. Version 2 adds the grid to the manifest's facts.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from parfdtd.errors import InputError, RunError, option
from parfdtd.parallel.world import World
from parfdtd.storage.data import Volume
from parfdtd.storage.drafts import MARK, Draft, draft_name, marked, remove_drafts, replace_durably
from parfdtd.storage.hdf5 import open_to_read, open_to_write
from parfdtd.storage.layout import allocate
from parfdtd.storage.pieces import Share, checksum, cut
from parfdtd.storage.shared import NEW_NAME_SECONDS, OLD_NAME_SECONDS, SharedFile, open_together, read_at
from parfdtd.storage.target import reason, reason_and_remedy
from parfdtd.version import __version__

CHECKPOINT_VERSION = 2
_HDF5_VERSION = "v110"  # from which HDF5 keeps checksums of its own structure


class Checkpoints:
    """The latest checkpoint of a result, and the one before it."""

    def __init__(self, world: World, result: Path) -> None:
        self._world = world
        self.path = Path(f"{result}.checkpoint")
        self._previous = Path(f"{self.path}.previous")

    def exists(self) -> bool:
        return self._world.on_root(lambda: self.path.exists() or self._previous.exists())

    def remove(self) -> None:
        if self._world.rank == 0:
            self._previous.unlink(missing_ok=True)
            remove_drafts(self.path)
            self.path.unlink(missing_ok=True)

    def open(self) -> "Checkpoint":
        """The latest there is."""
        return Checkpoint(self._world, self.path, self._previous)

    def write(self, facts: dict[str, Any], arrays: Mapping[str, np.ndarray], shares: Mapping[str, Share]) -> None:
        """`facts` and `arrays` are rank 0's."""
        streams, pieces = cut(self._world, shares)
        other_bytes = sum(np.asarray(values).nbytes for values in arrays.values())
        draft, offsets = self._world.on_root(lambda: self._create(streams, other_bytes))
        table = []
        failure = None
        with self._reporting():
            file = SharedFile(self._world, draft)
            for name, first, last, start, _ in pieces:
                values = shares[name].get(first, last)
                offset = offsets[name] + start * values.itemsize
                table.append((offset, values.nbytes, checksum(values)))
                try:
                    file.write(offset, values)
                except (OSError, RuntimeError) as error:
                    failure = error
                    break
            file.close(failure)
        tables = self._world.gather(np.array(table, np.uint64).reshape(-1, 3))
        whole = {"pieces": np.concatenate(tables)} if tables else {}
        whole |= {f"arrays/{name}": np.asarray(values) for name, values in arrays.items()}
        manifest = {"facts": facts, "streams": {name: [offsets[name], *stream] for name, stream in streams.items()}}
        self._world.on_root(lambda: self._publish(draft, manifest, whole))

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:
            if self._world.rank == 0:
                with suppress(OSError):
                    remove_drafts(self.path)
            kept = (
                f" The one before is untouched, and {option('resume')} goes on from it." if self.path.exists() else ""
            )
            raise RunError(f"Cannot write the checkpoint {self.path}: {reason_and_remedy(error)}.{kept}") from error

    def _create(self, streams: dict[str, tuple[int, str]], other_bytes: int) -> tuple[Draft, dict[str, int]]:
        volumes = {name: Volume((count,), dtype, ("value",), "1") for name, (count, dtype) in streams.items()}
        with self._reporting():
            remove_drafts(self.path)
            if self.path.exists():
                self._previous.unlink(missing_ok=True)
            needed = sum(volume.nbytes for volume in volumes.values()) + other_bytes
            free = shutil.disk_usage(self.path.absolute().parent).free
            if needed > free:
                raise OSError(f"it needs {needed / 1e6:,.1f} MB where {free / 1e6:,.1f} MB is free")
            with open_to_write(draft_name(self.path), "w", _HDF5_VERSION) as file:
                return marked(file), {name: allocate(file, f"streams/{name}", v) for name, v in volumes.items()}

    def _publish(self, draft: Draft, manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        manifest["arrays"] = {name: checksum(values) for name, values in arrays.items()}
        text = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
        with self._reporting():
            with open_to_write(draft.path, "r+", _HDF5_VERSION) as file:
                for name, values in {**arrays, "manifest": text}.items():
                    file[name] = values
                del file[MARK]
                file.attrs.update(checkpoint_version=CHECKPOINT_VERSION, checksum=np.uint64(checksum(text)))
                file.attrs["parfdtd_version"] = np.bytes_(__version__)
            with suppress(OSError):  # a link keeps the name taken throughout; not every file system has them
                os.link(self.path, self._previous)
            replace_durably(draft.path, self.path)


class Checkpoint:
    """One that is being read. Its `facts` have the version of parfdtd that wrote it among their "writers"."""

    def __init__(self, world: World, latest: Path, previous: Path) -> None:
        self._world, self._latest = world, latest
        self.path, self._has_previous = world.on_root(
            lambda: (latest, previous.exists()) if latest.exists() else (previous, False)
        )
        self.version, writer, self._offset, self._text = world.on_root(self._read_manifest)
        self._manifest = json.loads(self._text)
        self.facts: dict[str, Any] = self._manifest["facts"]
        self.facts["writers"] = sorted({*self.facts.get("writers", ()), writer})

    def _damaged(self, how: str) -> NoReturn:
        older = f"Remove it to resume from {self.path.name}.previous"
        remedy = older if self._has_previous else "Restore it, or remove it to start again"
        raise InputError(f"The checkpoint {self.path} is damaged: {how}. {remedy}.")

    def _read_manifest(self) -> tuple[int, str, int, bytes]:
        """The format's version, parfdtd's, and the manifest's offset and text."""
        try:
            with open_to_read(self.path) as file:
                version = int(file.attrs["checkpoint_version"])
                writer = bytes(file.attrs["parfdtd_version"]).decode()
                text = file["manifest"][...]
                expected = int(file.attrs["checksum"])
                offset = file["manifest"].id.get_offset()
        except PermissionError as error:
            raise InputError(f"Cannot read the checkpoint {self.path}: {reason(error)}.") from None
        except (OSError, KeyError, RuntimeError, ValueError, TypeError):
            self._damaged("it is cut short, or is not a checkpoint")
        if version > CHECKPOINT_VERSION:
            raise InputError(
                f"{self.path} has checkpoint version {version}, from parfdtd {writer}, and this parfdtd reads up to"
                f" version {CHECKPOINT_VERSION}. Upgrade parfdtd."
            )
        if checksum(text) != expected:
            self._damaged("its manifest fails its checksum")
        return version, writer, offset, text.tobytes()

    def _read_arrays(self, names: list[str]) -> dict[str, np.ndarray]:
        try:
            with open_to_read(self.path) as file:
                arrays = {name: file[name][...] for name in names}
        except (OSError, KeyError, RuntimeError, ValueError):
            self._damaged("a dataset cannot be read")
        for name, values in arrays.items():
            if checksum(values) != self._manifest["arrays"][name]:
                self._damaged(f"{name} fails its checksum")
        return arrays

    def arrays(self) -> dict[str, np.ndarray]:
        """Rank 0's, and none elsewhere."""
        found: dict[str, np.ndarray] = {}
        names = [name for name in self._manifest["arrays"] if name != "pieces"]
        self._world.on_root(lambda: found.update(self._read_arrays(names)))
        return {name.removeprefix("arrays/"): values for name, values in found.items()}

    def holds(self, stream: str) -> bool:
        return stream in self._manifest["streams"]

    def misfits(self, shares: Mapping[str, Share]) -> list[str]:
        """The streams whose stored lengths or types are not the shares'."""
        streams, _ = cut(self._world, shares)
        stored = self._manifest["streams"]
        names = sorted(streams.keys() | stored.keys())
        return [name for name in names if list(streams.get(name, ())) != stored.get(name, [0])[1:]]

    def fill(self, shares: Mapping[str, Share]) -> None:
        """Checks every byte of the streams, and then hands them out."""
        if names := self.misfits(shares):
            raise self.misfit(names[0])
        _, pieces = cut(self._world, shares)
        stored = self._manifest["streams"]
        with self._opened() as descriptor:
            self._verify(descriptor)
            for name, first, last, start, count in pieces:
                offset = stored[name][0] + start * shares[name].dtype.itemsize
                shares[name].put(first, last, read_at(descriptor, offset, count, shares[name].dtype))

    def misfit(self, part: str) -> InputError:
        return InputError(
            f"The checkpoint {self.path} does not fit this grid, in its {part}. Resume with the version of parfdtd"
            " that wrote it, or remove it to start again."
        )

    def _new_name(self) -> Path:
        """A second name for the file, which no node can take for an older one. Its own, where there are no links."""
        try:
            os.link(self.path, name := draft_name(self._latest))
        except OSError:
            return self.path
        return name

    @contextmanager
    def _opened(self) -> Iterator[int]:
        name = self._world.on_root(self._new_name)
        patience = OLD_NAME_SECONDS if name == self.path else NEW_NAME_SECONDS
        try:
            descriptor = open_together(self._world, Draft(name, self._offset, self._text), os.O_RDONLY, patience)
        except OSError as error:
            raise InputError(f"Cannot read the checkpoint {self.path}: {reason(error)}.") from None
        finally:
            if self._world.rank == 0 and name != self.path:
                name.unlink(missing_ok=True)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    def _verify(self, descriptor: int) -> None:
        table = self._world.on_root(lambda: self._read_arrays(["pieces"])["pieces"])
        bad = []
        for offset, length, expected in table[self._world.rank :: self._world.size].tolist():
            with suppress(OSError, EOFError):
                if checksum(read_at(descriptor, offset, length)) == expected:
                    continue
            bad.append(offset)
        if bad := [offset for own in self._world.allgather(bad) for offset in own]:
            self._damaged(f"the data from byte {min(bad):,} fail their checksum")
