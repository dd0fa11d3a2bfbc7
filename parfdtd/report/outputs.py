"""Writes a file whole, and over nothing but one of its own kind."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parfdtd.errors import InputError
from parfdtd.storage.target import unwritable


@contextmanager
def replacing(path: Path, mark: bytes | None = None, overwrite: bool = False) -> Iterator[Path]:
    """Yields a draft to write. A file that exists is replaced if it has `mark` near its start, or with `overwrite`."""
    draft = Path(f"{path}.partial")
    try:
        if path.exists() and not overwrite:
            with path.open("rb") as file:
                if not mark or mark not in file.read(1000):
                    remedy = "Choose another name with -o" + ", or pass --overwrite" * (not mark)
                    raise InputError(f"{path} exists, and is left as it is. {remedy}.")
        yield draft
        draft.replace(path)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()
