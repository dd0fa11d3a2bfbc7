"""Standard output and error that cannot end a run: a closed pipe, a full disk or a lost terminal drops the text."""

import io
import os
import sys
from contextlib import suppress


class _Lossy(io.FileIO):
    def write(self, data: bytes) -> int:  # type: ignore[override]
        with suppress(OSError):
            if (written := super().write(data)) is not None:
                return written
        return len(data)


def fill_closed_streams() -> None:
    """After `2>&-`, a result would be opened under that number, and a library's messages written into it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def make_lossy(name: str) -> None:
    """`name` is "stdout" or "stderr"."""
    encoding = getattr(getattr(sys, name), "encoding", "utf-8")
    raw = _Lossy(1 if name == "stdout" else 2, "w", closefd=False)
    setattr(sys, name, io.TextIOWrapper(io.BufferedWriter(raw), encoding, "backslashreplace", line_buffering=True))
