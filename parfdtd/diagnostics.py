"""What the user should know about a run: choices that were made for them, and reasons to doubt the result."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

log = logging.getLogger(__name__)

_QUIET_SECONDS = 5
_QUIET_SHARE = 0.25  # of the time so far, between two reports of progress
_PLACES_NAMED = 5  # in the line that stands for the rest of a group
_SHOWN_IN_FULL = 3  # of one kind


class Caveat(str):
    """A warning. It is its own text, which names the place and a remedy.

    `kind` is a few words that are the same for every warning of one cause, such as "moved to the grid". `place` is the
    model's key that it is about, such as "objects[3]", or empty if it is about the whole run. One whose kind is
    not known has an empty one, and is never grouped.
    """

    kind: str
    place: str

    def __new__(cls, kind: str, place: str, text: str) -> Self:
        caveat = super().__new__(cls, text)
        caveat.kind, caveat.place = kind, place
        return caveat

    def followed_by(self, words: str) -> "Caveat":
        return Caveat(self.kind, self.place, f"{self} {words}")

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.kind, self.place, str(self)


@dataclass
class Diagnostics:
    notes: list[str] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)

    def warn(self, kind: str, place: str, text: str) -> None:
        self.warnings.append(Caveat(kind, place, text))


class Pace:
    """Says now and then how far a long piece of work has got, if this rank `speaks`."""

    def __init__(self, what: str, total: float, speaks: bool) -> None:
        self._what, self._total, self._speaks = what, total, speaks
        self._done = 0.0
        self._began = self._spoke = time.monotonic()

    def add(self, amount: float) -> None:
        self._done += amount
        now = time.monotonic()
        is_due = now - self._spoke > max(_QUIET_SECONDS, _QUIET_SHARE * (now - self._began))
        if self._speaks and is_due and 0 < self._done < self._total:
            self._spoke = now
            left = (now - self._began) * (self._total / self._done - 1)
            log.info("%s: %d%% done, and about %.0f s to go", self._what, 100 * self._done / self._total, left)


def grouped(warnings: Iterable[Caveat]) -> list[Caveat]:
    """The first few of each kind, and one more that counts the others and names some of their places."""
    by_kind: dict[str, list[Caveat]] = {}
    for warning in dict.fromkeys(warnings):
        by_kind.setdefault(warning.kind or warning, []).append(warning)
    shown = []
    for kind, group in by_kind.items():
        if len(group) <= _SHOWN_IN_FULL + 1:
            shown += group
            continue
        rest = group[_SHOWN_IN_FULL:]
        places = list(dict.fromkeys(warning.place for warning in rest if warning.place))
        named = ", ".join(places[:_PLACES_NAMED]) + (" and others" if len(places) > _PLACES_NAMED else "")
        text = f"and {len(rest):,} more of this kind ({kind})" + (f", about {named}" if named else "")
        shown += [*group[:_SHOWN_IN_FULL], Caveat(kind, "", text)]
    return shown


def counted(count: int, one: str, several: str = "") -> str:
    """Like "1 rank" or "1,024 ranks"."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def label(key: str, number: int, name: str | None) -> str:
    return f"{key}[{number}]" + (f" ({name!r})" if name else "")


@contextmanager
def holding_messages() -> Iterator[None]:
    """Drop notes and warnings for a while."""
    package = logging.getLogger("parfdtd")
    level = package.level
    package.setLevel(logging.ERROR)
    try:
        yield
    finally:
        package.setLevel(level)
