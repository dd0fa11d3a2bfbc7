"""Notes and warnings go to the log, from rank 0 alone."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from parfdtd.diagnostics import Caveat, grouped
from parfdtd.errors import option
from parfdtd.parallel.world import World

log = logging.getLogger(__name__)

_MOST_NOTES = 20
_MOST_ALIKE = 3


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
    """For a sweep, whose cases mostly have the same to say. Of one kind about one place, a few are enough."""
    seen: set[str] = set()
    alike: Counter[tuple[str, str]] = Counter()

    def fresh(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        known = text in seen
        seen.add(text)
        warning = record.args[0] if isinstance(record.args, tuple) and record.args else None
        if known or not isinstance(warning, Caveat) or not warning.kind:
            return not known
        alike[warning.kind, warning.place] += 1
        return alike[warning.kind, warning.place] <= _MOST_ALIKE

    log.addFilter(fresh)
    try:
        yield
    finally:
        log.removeFilter(fresh)


@contextmanager
def rewording_messages(reworded: Callable[[str], str | None]) -> Iterator[None]:
    """Each note and warning is changed, or with None dropped, before any other filter sees it."""

    def change(record: logging.LogRecord) -> bool:
        if record.msg == "%s" and isinstance(record.args, tuple) and isinstance(message := record.args[0], str):
            record.args = (reworded(message),)
        return record.args != (None,)

    log.filters.insert(0, change)
    try:
        yield
    finally:
        log.removeFilter(change)
