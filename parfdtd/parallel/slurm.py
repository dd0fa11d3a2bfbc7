"""Ending a SLURM step cleanly, whether or not its site kills the other tasks when one fails (`KillOnBadExit`)."""

import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parfdtd.parallel.launcher import slurm_step

PAUSE_MARK = "PARFDTD_PAUSE_MARK"

# `read` fails if the pipe closes with no line in it, as it does however the rank dies.
_SENTRY = 'trap "" HUP INT TERM USR1; read -r _ || exec "$0" --signal=KILL "$1"'
_sentries: list[subprocess.Popen[bytes]] = []


@contextmanager
def ending_step_if_killed() -> Iterator[None]:
    """The other ranks would wait for a killed one until the job's time limit. So a shell outlives it, to end them."""
    step = slurm_step()
    scancel = shutil.which("scancel")
    if _sentries or not (step and scancel):
        yield
        return
    with subprocess.Popen(
        ["/bin/sh", "-c", _SENTRY, scancel, step],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as sentry:
        _sentries.append(sentry)
        try:
            yield
        finally:
            _sentries.pop().communicate(b"\n")


def keep_exit_code() -> None:
    """Call on every rank before any exits with an error. SLURM may then send the slower ones SIGTERM, and srun would
    report that signal in place of the code."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def mark_pause() -> None:
    """Tells a job script that the run has paused, even if srun's exit code is lost to a task that it had to kill."""
    if path := os.environ.get(PAUSE_MARK):
        with suppress(OSError):
            Path(path).touch()
