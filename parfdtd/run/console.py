"""Notes and warnings go to the log, from rank 0 alone."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from parfdtd.diagnostics import Caveat, grouped
from parfdtd.errors import option
from parfdtd.parallel.world import World

log = logging.getLogger(__name__)

_MOST_NOTES = 20


def log_notes(world: World, notes: Sequence[str]) -> None:
    if world.rank == 0:
        for note in notes[:_MOST_NOTES]:
            log.info("%s", note)
        if len(notes) > _MOST_NOTES:
            log.info("and %d more, which %s lists", len(notes) - _MOST_NOTES, option("survey"))


def log_warnings(world: World, warnings: Sequence[Caveat]) -> None:
    if world.rank == 0:
        shown = grouped(warnings)
        for warning in shown:
            log.warning("%s", warning)
        if len(shown) < len(set(warnings)):
            log.info("the result keeps every warning, and its report lists them")


@contextmanager
def each_message_once() -> Iterator[None]:
    """For a sweep, whose cases mostly have the same to say."""
    seen: set[str] = set()

    def fresh(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        known = text in seen
        seen.add(text)
        return not known

    log.addFilter(fresh)
    try:
        yield
    finally:
        log.removeFilter(fresh)
