"""One result file, written by all ranks, that takes its name only when it is whole."""

import itertools
import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from parfdtd.errors import RunError
from parfdtd.parallel.world import World
from parfdtd.storage import layout
from parfdtd.storage.boxes import CollectiveBoxes, SerialBoxes
from parfdtd.storage.data import Group, Volume
from parfdtd.storage.drafts import Draft, draft_name, drafts_of, remove_drafts, replace_durably
from parfdtd.storage.pieces import PIECE_BYTES, Share
from parfdtd.storage.reader import stored_attributes
from parfdtd.storage.target import Claim, beside, check_space, check_target, follow_link, reason_and_remedy, unwritable

log = logging.getLogger(__name__)


class ResultFile:
    """A result in the making. Every rank must construct it, with the same volumes.

    `volumes` is keyed by (monitor, dataset), and `other_bytes` is what the groups will add to them. If the work is
    `done` already, a file in the way is no reason to refuse, and the result goes beside it. End with `finish` or
    `discard`.
    """

    def __init__(
        self,
        world: World,
        path: str | os.PathLike[str],
        overwrite: bool,
        volumes: dict[tuple[str, str], Volume],
        other_bytes: int = 0,
        done: bool = False,
    ) -> None:
        self.path = follow_link(Path(path))
        self._world = world
        self._overwrite = overwrite
        self._volumes = volumes
        self._drafts: list[Path] = []  # those to remove if it is discarded. The last is the result
        self._claim: Claim | None = None
        self._boxes: SerialBoxes | CollectiveBoxes | None = None
        self.seconds = 0.0  # spent in `write`
        try:
            draft, self._offsets = world.on_root(lambda: self._create(overwrite or done, other_bytes))
            self._drafts = [draft.path]
            with self._reporting():
                if world.size == 1:
                    self._boxes = SerialBoxes(draft)
                elif volumes:
                    self._boxes = CollectiveBoxes(world, draft, self._offsets)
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
        began = time.perf_counter()
        with self._reporting():
            self._boxes.write(name, volume, start, values)
        self.seconds += time.perf_counter() - began

    def flush(self) -> None:
        """Every rank must call."""
        with self._reporting():
            if self._boxes is not None:
                self._boxes.flush()

    def leading_part(self, monitor: str, dataset: str, length: int) -> Share:
        """This rank's share of the bytes of a volume's first entries, to be read after `flush` or written before it."""
        boxes = self._boxes
        volume = self._volumes[monitor, dataset]
        world = self._world
        assert boxes is not None
        total = replace(volume, shape=(length, *volume.shape[1:])).nbytes
        first, last = (-(-total // PIECE_BYTES) * rank // world.size for rank in (world.rank, world.rank + 1))
        ends = np.minimum(np.arange(first, last + 1) * PIECE_BYTES, total)
        starts = (self._offsets[layout.dataset_name(monitor, dataset)] + ends).tolist()

        def put(first: int, _: int, values: np.ndarray) -> None:
            with self._reporting():
                boxes.write_bytes(starts[first], values)

        def get(first: int, last: int) -> np.ndarray:
            return boxes.read_bytes(starts[first], starts[last] - starts[first])

        return Share(first, 0, np.dtype(np.uint8), np.diff(ends), get, put)

    def finish(
        self, groups: dict[str, Group], attributes: Mapping[str, object], lengths: dict[str, int], complete: bool
    ) -> Path:
        """Add rank 0's groups and attributes, and return the file's final name. Every rank must call.

        A monitor's volumes are cut to `lengths[monitor]` along their first dimension. An incomplete result replaces
        only one that was waiting to be resumed. Otherwise it becomes NAME.failed.h5 or NAME.paused.h5.
        """
        with self._reporting():
            if self._boxes is not None:
                self._boxes.close()
                self._boxes = None
        path = self._world.on_root(lambda: self._publish(groups, attributes, lengths, complete))
        self._drafts = []
        return path

    def discard(self) -> None:
        """Remove the draft. Any rank may call, alone. Does nothing after `finish`."""
        if self._boxes is not None:
            with suppress(OSError, RuntimeError):
                self._boxes.abandon()
            self._boxes = None
        while self._drafts:
            with suppress(OSError):
                self._drafts.pop().unlink()
        if self._claim is not None:
            self._claim.release()

    def _create(self, may_exist: bool, other_bytes: int) -> tuple[Draft, dict[str, int]]:
        check_target(self.path, may_exist)
        try:
            self._claim = Claim(self.path)
            check_target(self.path, may_exist)  # the run that held the claim may just have finished
            if self._claim.sure:
                remove_drafts(self.path)
            for path in drafts_of(self.path):
                log.warning("%s is another run's; remove it if that run was killed", path)
            check_space(self.path, sum(volume.nbytes for volume in self._volumes.values()) + other_bytes)
            self._drafts.append(draft_name(self.path))
            return layout.create(self._drafts[-1], self._cut_to({}))
        except OSError as error:
            raise unwritable(self.path, error) from error

    def _publish(
        self, groups: dict[str, Group], attributes: Mapping[str, object], lengths: dict[str, int], complete: bool
    ) -> Path:
        with self._reporting():
            volumes = self._cut_to(lengths)
            if volumes != self._cut_to({}):
                self._drafts.append(draft_name(self.path))
                layout.copy_volumes(self._drafts[0], self._drafts[-1], volumes)
                self._drafts.pop(0).unlink()
            layout.add_groups(self._drafts[-1], groups, attributes, complete)
            path = self._final_name(complete, "paused" in attributes)
            replace_durably(self._drafts[-1], path)
            if complete and stored_attributes(aside := beside(self.path, "paused")).get("paused"):
                aside.unlink()
        self.discard()
        return path

    def _final_name(self, complete: bool, paused: bool) -> Path:
        old = stored_attributes(self.path) if self._overwrite and not complete else {}
        if not self.path.exists() or (self._overwrite and complete) or old.get("paused") or old.get("failed_cases"):
            return self.path
        if not complete:
            return beside(self.path, "paused" if paused else "failed")
        # A file has taken the name during the run. Neither it nor the run may be lost.
        names = (beside(self.path, number) for number in itertools.count(1))
        return next(name for name in names if not name.exists())

    def _cut_to(self, lengths: dict[str, int]) -> dict[str, Volume]:
        """The volumes by their names in the file, no longer than their monitors' lengths."""
        volumes = {}
        for (monitor, dataset), volume in self._volumes.items():
            length, *rest = volume.shape
            shape = (min(length, lengths.get(monitor, length)), *rest)
            volumes[layout.dataset_name(monitor, dataset)] = replace(volume, shape=shape)
        return volumes

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:
            raise RunError(f"Cannot write {self.path}: {reason_and_remedy(error)}.") from error


def _fits(start: tuple[int, ...], box: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    return len(start) == len(box) == len(whole) and all(
        0 <= first <= size - count for first, count, size in zip(start, box, whole, strict=True)
    )
