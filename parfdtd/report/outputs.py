"""Writes a file whole, and over nothing but one of its own kind."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parfdtd.errors import InputError, option
from parfdtd.storage.drafts import draft_name
from parfdtd.storage.target import unwritable


def picture_name(path: str | os.PathLike[str]) -> str:
    """The file that Matplotlib writes when it is given this path."""
    name = os.fspath(path)
    return name if os.path.splitext(name)[1][1:] else f"{name.rstrip('.')}.png"


def check_replaceable(path: Path, mark: bytes | None = None, overwrite: bool = False) -> None:
    """A file that exists may be replaced if it has `mark` near its start, or with `overwrite`."""
    if overwrite or not os.path.exists(path):
        return
    if mark:
        with path.open("rb") as file:
            if mark in file.read(1000):
                return
    remedy = f"Choose another name with {option('path')}"
    if not mark:
        remedy += f", or pass {option('overwrite')}"
    raise InputError(f"{path} exists, and is left as it is. {remedy}.")


@contextmanager
def replacing(path: Path, mark: bytes | None = None, overwrite: bool = False) -> Iterator[Path]:
    """Yields a draft to write, which takes the file's place once it is whole."""
    draft = draft_name(path)
    try:
        check_replaceable(path, mark, overwrite)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise unwritable(path, error, "path") from error
    finally:
        with suppress(OSError):
            draft.unlink()
