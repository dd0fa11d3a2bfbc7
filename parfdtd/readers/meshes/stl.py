"""Reads an STL file a part at a time. Its errors do not name the file.

Triangles come as (corner, axis, triangle).
"""

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.files import encodings_of

MOST_TRIANGLES = 5_000_000
MOST_TEXT_BYTES = 256 * 2**20
_HEADER = 84
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_SNIFFED_BYTES = 4096
_BYTES_AT_A_TIME = 2**19
_LONGEST_FACET = 2**21  # bytes
_MOST_PADDING = 2**16  # bytes
_TEXT = re.compile(rb"(?i)facet\s+normal|endsolid")
_LAST_FACET = re.compile(rb"(?s).*\n[^\na-z]*endloop")
MALFORMED = "each facet must have three vertices of three finite numbers, with decimal points; export it again"


def _facets(text: bytes) -> np.ndarray:
    """From whole facets in lower case."""
    # The solids' names are free text, in any encoding, and may hold the format's own words.
    text = re.sub(rb"solid[^\n]*", b"", text)
    vertices = re.findall(rb"vertex([^\n]*)", text)
    try:
        with warnings.catch_warnings(action="error"):
            numbers = np.fromstring(b" ".join(vertices), sep=" ") if vertices else np.zeros(0)
    except (ValueError, DeprecationWarning):
        raise InputError(MALFORMED) from None
    if not len(numbers) == 3 * len(vertices) == 9 * text.count(b"endloop"):
        raise InputError(MALFORMED)
    return numbers.reshape(-1, 3, 3)


def _text(file: BinaryIO, encoding: str) -> Iterator[np.ndarray]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    rest = b""
    while raw := file.read(_BYTES_AT_A_TIME):
        text = rest + decoder.decode(raw).encode("ascii", "replace").lower().replace(b"\r", b"\n")
        last = _LAST_FACET.match(text)
        end = last.end() if last else 0
        yield _facets(text[:end])
        if len(rest := text[end:]) > _LONGEST_FACET:
            raise InputError(MALFORMED)
    yield _facets(rest)


def _records(file: BinaryIO, count: int) -> Iterator[np.ndarray]:
    step = _BYTES_AT_A_TIME // _RECORD.itemsize
    for first in range(0, count, step):
        yield np.frombuffer(file.read(min(step, count - first) * _RECORD.itemsize), _RECORD)["corners"]


def _count(file: BinaryIO, claimed: int, size: int) -> int:
    """Of a binary file's triangles. Exporters that stream leave the header's count at zero, and some pad the end."""
    if size < _HEADER:
        raise InputError("it is not an STL file, or it is cut short; export it again")
    count, odd = divmod(size - _HEADER, _RECORD.itemsize)
    if claimed == count or not (claimed or odd):
        return count
    file.seek(end := _HEADER + _RECORD.itemsize * claimed)
    if 0 < size - end <= _MOST_PADDING and not file.read().strip(b"\0\x1a \r\n"):
        return claimed
    raise InputError(
        f"it is not an STL file, or it is {'cut short' if claimed > count else 'damaged'}: its header counts"
        f" {claimed:,} triangles, and its {size:,} bytes hold {count:,}; export it again"
    )


def as_saved(path: str) -> Iterator[np.ndarray]:
    with open(path, "rb") as file:
        head = file.read(_SNIFFED_BYTES)
        size = os.fstat(file.fileno()).st_size
        claimed = int.from_bytes(head[_HEADER - 4 : _HEADER], "little")
        # A binary file's header may hold the format's own words, but text gives a count that does not fit.
        fits = size >= _HEADER and claimed in (0, (size - _HEADER) // _RECORD.itemsize)
        text = not fits and _TEXT.search(head.replace(b"\0", b""))
        count = 0 if text else _count(file, claimed, size)
        if text and size > MOST_TEXT_BYTES:
            raise InputError(f"as text it is over the limit of {MOST_TEXT_BYTES >> 20} MiB; save it as binary STL")
        if count > MOST_TRIANGLES:
            raise InputError(f"it has {count:,} triangles, and the limit is {MOST_TRIANGLES:,}; export it coarser")
        file.seek(0 if text else _HEADER)
        for part in _text(file, encodings_of(head)[0]) if text else _records(file, count):
            if len(part):
                yield np.ascontiguousarray(part.transpose(1, 2, 0))
