"""Notes and warnings, as plain text on stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("parfdtd")


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        # Looked up each time: a progress bar stands in for stderr, so as to keep below the messages.
        sys.stderr.write(f"{prefix}{record.getMessage()}\n")
        sys.stderr.flush()


@contextmanager
def show_messages(speaking: bool) -> Iterator[None]:
    """Print the package's log, or on ranks that are not `speaking`, drop it."""
    handler = _Printer() if speaking else logging.NullHandler()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
