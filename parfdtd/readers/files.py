"""Finds and reads the files that a model names, as editors on any system save them."""

import codecs
import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from parfdtd.errors import InputError

log = logging.getLogger(__name__)

MOST_BYTES = 16 * 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# A byte that the code page lacks becomes a zero, which no text holds.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or "\0" for byte in range(128, 256)}


def absolute_path(path: Any, info: ValidationInfo) -> str:
    """From the model file's folder, so that a copy of the model finds the file from any other."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError("give the file's name in quotes")
    name, folder = os.path.expanduser(path), (info.context or {}).get("folder", "")
    found = os.path.abspath(os.path.join(folder, name))
    if os.path.exists(found):
        return found
    if re.search("[\0-\x1f]", name):  # "data\table.csv" holds a tab
        raise ValueError("in double quotes a backslash starts a special character; write / between folders")
    as_on_windows = os.path.abspath(os.path.join(folder, name.replace("\\", "/")))
    return as_on_windows if os.path.exists(as_on_windows) else found


File = Annotated[str, BeforeValidator(absolute_path)]


def encodings_of(raw: bytes) -> list[str]:
    """That of a file which starts so, and then that of any bytes which it cannot decode."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return [encoding]
    if b"\0" in raw[:2]:
        return ["utf-16-le" if raw[0] else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _decoded(raw: bytes, path: str | os.PathLike[str]) -> str:
    encoding, *others = encodings_of(raw)
    if not others:
        return raw.decode(encoding)
    text = raw.decode(errors="surrogateescape")
    foreign = b"\0" not in raw and re.search("[\udcc0-\udcff]{3,20}", text)  # hardly a word of Western Europe
    if foreign:
        word = foreign[0].translate(_WINDOWS)
        log.warning("%s is not UTF-8, and is read as Windows-1252; if %r is wrong, save it as UTF-8", path, word)
    return text.translate(_WINDOWS)


def read_text(path: str | os.PathLike[str], most_bytes: int = MOST_BYTES) -> str:
    """With no byte-order mark, and newlines for line ends."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # a pipe has none
            raw = file.read(most_bytes + 1) if size <= most_bytes else b""
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from None
    if max(size, len(raw)) > most_bytes:
        raise InputError(
            f"{path}: it is larger than the limit of {most_bytes >> 20} MiB; check that it is the right file"
        )
    with suppress(UnicodeError):
        if "\0" not in (text := _decoded(raw, path)):
            return re.sub("\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    raise InputError(f"{path}: it is not a text file; save it as UTF-8")
