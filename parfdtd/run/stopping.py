"""When a run takes a checkpoint or pauses: by the clock, or on a signal."""

import math
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum

from parfdtd.parallel.signals import pausing, received
from parfdtd.parallel.world import World

_ASSUMED_WRITE_RATE = 100e6  # bytes a second from each node, until a checkpoint has been timed


class Verdict(IntEnum):
    GO_ON = 0
    CHECKPOINT = 1
    PAUSE = 2


def _job_end() -> float:
    """That of the SLURM job, as a time. Before version 23 it must be asked for."""
    if os.environ.get("SLURM_JOB_END_TIME", "").isdecimal():
        return float(os.environ["SLURM_JOB_END_TIME"])
    if job := os.environ.get("SLURM_JOB_ID"):
        with suppress(OSError, subprocess.SubprocessError):
            # The last task of an array has the array's own number, so asking for it lists them all.
            listed = subprocess.run(
                ["squeue", "-h", "-j", job, "-o", "%A %L"], capture_output=True, text=True, timeout=10
            )
            if left := re.search(rf"(?m)^{re.escape(job)} (?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", listed.stdout):
                return time.time() + sum(
                    int(n or 0) * s for n, s in zip(left.groups(), (86400, 3600, 60, 1), strict=True)
                )
    return math.inf


class Stops:
    """Every rank must make one."""

    def __init__(self, world: World, max_wall_time: float | None, interval: float) -> None:
        own = time.time() + (math.inf if max_wall_time is None else max_wall_time)
        # SLURM may send its signals up to a minute early, but ends a job on time.
        self._deadline = world.on_root(lambda: min(own, _job_end() - 10))
        self._interval = interval
        self._last_checkpoint = time.time()
        self._writing: float | None = None
        self._stepping = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Ctrl-C interrupts as usual if there is nothing to save yet, or if it is pressed twice."""

        def note(number: int, _: object) -> None:
            if number == signal.SIGINT and (number in received or not self._stepping):
                raise KeyboardInterrupt
            received.add(number)

        is_main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in pausing() if is_main}
        try:
            yield
        finally:
            received.clear()
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def begin(self) -> None:
        self._stepping = True

    def writing_seconds(self, state_bytes: float) -> float:
        """What a checkpoint is expected to take."""
        return state_bytes / _ASSUMED_WRITE_RATE if self._writing is None else self._writing

    def has_time_for(self, seconds: float) -> bool:
        return time.time() + seconds < self._deadline

    def verdict(self, world: World, block_seconds: float = 0, state_bytes: float = 0) -> Verdict:
        """The same on every rank, and every rank must call. It leaves time for one more block and a checkpoint."""
        now = time.time()
        if received or now + 1.5 * block_seconds + 2 * self.writing_seconds(state_bytes) >= self._deadline:
            return Verdict(world.most(Verdict.PAUSE))
        return Verdict(world.most(now - self._last_checkpoint >= self._interval))

    @contextmanager
    def timing_a_checkpoint(self) -> Iterator[None]:
        began = time.time()
        yield
        self._last_checkpoint = time.time()
        self._writing = self._last_checkpoint - began
