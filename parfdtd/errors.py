"""The errors that users meet, and how messages name the options that mend them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class InputError(ValueError):
    """A model, file or argument that cannot be used. The command exits with code 2."""


class RunError(RuntimeError):
    """A run that started and failed. The command exits with code 1."""


class Paused(Exception):
    """A run that stopped with a checkpoint, and can be resumed. The command exits with code 75."""


class _Spelling(NamedTuple):
    python: str
    command_line: str


_OPTIONS = {
    "overwrite": _Spelling("overwrite=True", "--overwrite"),
    "resume": _Spelling("resume=True", "--resume"),
    "output": _Spelling("`output`", "-o"),  # of a run
    "path": _Spelling("`path`", "-o"),  # of a report or an export
    "monitors": _Spelling("`monitors`", "--monitor"),
    "survey": _Spelling("`parfdtd.survey`", "`parfdtd check`"),
    "all_warnings": _Spelling("the survey's `warnings`", "--all-warnings"),
}
_on_command_line = ContextVar("on_command_line", default=False)


def option(name: str) -> str:
    """How a message names an option: as a keyword, or within `naming_flags` as a flag."""
    return _OPTIONS[name].command_line if _on_command_line.get() else _OPTIONS[name].python


@contextmanager
def naming_flags() -> Iterator[None]:
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)
