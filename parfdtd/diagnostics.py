"""What the user should know about a run: choices that were made for them, and reasons to doubt the result."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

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
    log = logging.getLogger("parfdtd")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
