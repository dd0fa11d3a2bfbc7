"""A run that stands for part of a model has its parts in other places. Its messages must name the user's."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from parfdtd.diagnostics import Caveat
from parfdtd.errors import InputError, RunError
from parfdtd.run.console import rewording_messages
from parfdtd.storage.caveats import stored_warnings, warning_attributes

_PLACE = re.compile(r"\b(?:objects|sources|monitors)\[\d+\]")


@dataclass(frozen=True)
class Rewording:
    places: Mapping[str, str] = field(default_factory=dict)  # the user's, by the run's
    dropped: frozenset[str] = frozenset()  # the kinds of warning that say nothing of the user's model
    phrases: Mapping[str, str] = field(default_factory=dict)  # likewise, in texts alone

    def _placed(self, text: str) -> str:
        return _PLACE.sub(lambda found: self.places.get(found[0], found[0]), text)

    def text(self, text: str) -> str:
        for theirs, ours in self.phrases.items():
            text = text.replace(theirs, ours)
        return self._placed(text)

    def message(self, message: str) -> str | None:
        """A note or a warning. None if it is dropped."""
        return next(iter(self.warnings([message])), None) if isinstance(message, Caveat) else self.text(message)

    def warnings(self, warnings: list[Caveat] | tuple[Caveat, ...]) -> list[Caveat]:
        return [
            Caveat(own.kind, self._placed(own.place), self.text(own))
            for own in warnings
            if own.kind not in self.dropped
        ]

    def attributes(self, stored: dict[str, Any]) -> dict[str, Any]:
        """Those of a result."""
        return stored | warning_attributes(self.warnings(stored_warnings(stored)))

    @contextmanager
    def applied(self) -> Iterator[None]:
        """To the log, and to errors."""
        try:
            with rewording_messages(self.message):
                yield
        except (InputError, RunError) as error:
            error.args = (self.text(str(error)),)
            raise
