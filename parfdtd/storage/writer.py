"""One result file, written by all ranks, that takes its name only when it is whole."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parfdtd.errors import RunError
from parfdtd.parallel.world import World
from parfdtd.storage import layout
from parfdtd.storage.boxes import CollectiveBoxes, SerialBoxes
from parfdtd.storage.data import Group, Volume
from parfdtd.storage.target import Claim, check_space, check_target, follow_link, replace_durably, unwritable

__all__ = ["ResultFile", "check_target"]


class ResultFile:
    """A result in the making, in NAME.partial. Every rank must construct it, with the same volumes.

    `volumes` is keyed by (monitor, dataset). End with `finish` or `discard`.
    """

    def __init__(
        self, world: World, path: str | os.PathLike[str], overwrite: bool, volumes: dict[tuple[str, str], Volume]
    ) -> None:
        self.path = follow_link(Path(path))
        self._world = world
        self._overwrite = overwrite
        self._volumes = volumes
        self._partial = Path(f"{self.path.absolute()}.partial")
        self._shortened = Path(f"{self.path.absolute()}.short.partial")
        self._claim: Claim | None = None
        self._boxes: SerialBoxes | CollectiveBoxes | None = None
        self._owns_partial = False
        try:
            offsets = world.on_root(self._create)
            self._owns_partial = True
            with self._reporting():
                if world.size == 1:
                    self._boxes = SerialBoxes(self._partial)
                elif volumes:
                    self._boxes = CollectiveBoxes(world.comm, self._partial, offsets)
        except BaseException:
            self.discard()
            raise

    def write(self, monitor: str, dataset: str, start: tuple[int, ...], values: np.ndarray) -> None:
        """Store a box of a volume, with its low corner at `start`. Every rank must call, if only with an empty box."""
        volume = self._volumes[monitor, dataset]
        name = layout.dataset_name(monitor, dataset)
        if self._boxes is None:
            raise ValueError(f"{name} is written after {self.path} was finished or discarded")
        if values.size and not _fits(start, values.shape, volume.shape):
            raise ValueError(f"a box of shape {values.shape} at {start} does not fit {name}, of shape {volume.shape}")
        with self._reporting():
            self._boxes.write(name, volume, start, values)

    def finish(
        self, groups: dict[str, Group], attributes: dict[str, Any], lengths: dict[str, int], complete: bool
    ) -> Path:
        """Add rank 0's groups and attributes, and return the file's final name. Every rank must call.

        A monitor's volumes are cut to `lengths[monitor]` along their first dimension. An incomplete result never
        replaces an older one: it becomes NAME.failed.h5.
        """
        with self._reporting():
            if self._boxes is not None:
                self._boxes.close()
                self._boxes = None
        path = self._world.on_root(lambda: self._publish(groups, attributes, lengths, complete))
        self._owns_partial = False
        return path

    def discard(self) -> None:
        """Remove the partial file. Any rank may call, alone. Does nothing after `finish`."""
        if self._boxes is not None:
            with suppress(OSError, RuntimeError):
                self._boxes.abandon()
            self._boxes = None
        if self._owns_partial:
            self._owns_partial = False
            with suppress(OSError):
                self._remove_partial()
        if self._claim is not None:
            self._claim.release()

    def _create(self) -> dict[str, int]:
        check_target(self.path, self._overwrite)
        try:
            self._claim = Claim(self.path)
            check_target(self.path, self._overwrite)  # the run that held the claim may just have finished
            self._owns_partial = True
            self._remove_partial()
            check_space(self.path, sum(volume.nbytes for volume in self._volumes.values()))
            return layout.create(self._partial, self._cut_to({}))
        except OSError as error:
            raise unwritable(self.path, error) from error

    def _publish(
        self, groups: dict[str, Group], attributes: dict[str, Any], lengths: dict[str, int], complete: bool
    ) -> Path:
        with self._reporting():
            volumes = self._cut_to(lengths)
            if volumes != self._cut_to({}):
                layout.copy_volumes(self._partial, self._shortened, volumes)
                self._shortened.replace(self._partial)
            layout.add_groups(self._partial, groups, attributes, complete)
            path = self._final_name(complete)
            replace_durably(self._partial, path)
        self.discard()
        return path

    def _final_name(self, complete: bool) -> Path:
        stem = self.path.name.removesuffix(".h5")
        if not self.path.exists() or (complete and self._overwrite):
            return self.path
        if not complete:
            return self.path.with_name(f"{stem}.failed.h5")
        # A file has taken the name during the run. Neither it nor the run may be lost.
        names = (self.path.with_name(f"{stem}.{number}.h5") for number in itertools.count(1))
        return next(name for name in names if not name.exists())

    def _cut_to(self, lengths: dict[str, int]) -> dict[str, Volume]:
        """The volumes by their names in the file, no longer than their monitors' lengths."""
        volumes = {}
        for (monitor, dataset), volume in self._volumes.items():
            length, *rest = volume.shape
            shape = (min(length, lengths.get(monitor, length)), *rest)
            volumes[layout.dataset_name(monitor, dataset)] = replace(volume, shape=shape)
        return volumes

    def _remove_partial(self) -> None:
        self._partial.unlink(missing_ok=True)
        self._shortened.unlink(missing_ok=True)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:  # MPI's errors, and some of HDF5's, are RuntimeErrors
            number = getattr(error, "errno", None)
            reason = os.strerror(number) if number else str(error).splitlines()[-1]
            raise RunError(f"Cannot write {self.path}: {reason}. Check the disk's free space and quota.") from error


def _fits(start: tuple[int, ...], box: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    return len(start) == len(box) == len(whole) and all(
        0 <= first <= size - count for first, count, size in zip(start, box, whole, strict=True)
    )
