"""Reads an STL file a part at a time, and checks that its surface is closed. Its errors do not name the file.

Triangles come as (corner, axis, triangle).
"""

import codecs
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple, NoReturn

import numpy as np

from parfdtd.discretize.figures.noise import scramble
from parfdtd.errors import InputError
from parfdtd.model.text import _encodings

MOST_TRIANGLES = 5_000_000
MOST_TEXT_BYTES = 256 * 2**20
_HEADER = 84
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_BYTES_AT_A_TIME = 2**19
_LONGEST_FACET = 2**21  # bytes
_LAST_FACET = re.compile(rb"(?s).*\n[^\na-z]*endloop")
_MALFORMED = "each facet must have three vertices of three finite numbers, with decimal points; export it again"


class Summary(NamedTuple):
    corners: np.ndarray  # (2, axis): of the box around it
    triangles: int
    quantum: float  # positions are rounded to whole multiples of this, which welds rounding errors
    oriented: bool  # whether neighbouring triangles all turn the same way


def _facets(text: bytes) -> np.ndarray:
    """From whole facets in lower case."""
    # The solids' names are free text, in any encoding, and may hold the format's own words.
    text = re.sub(rb"solid[^\n]*", b"", text)
    vertices = re.findall(rb"vertex([^\n]*)", text)
    try:
        with warnings.catch_warnings(action="error"):
            numbers = np.fromstring(b" ".join(vertices), sep=" ") if vertices else np.zeros(0)
    except (ValueError, DeprecationWarning):
        raise InputError(_MALFORMED) from None
    if not len(numbers) == 3 * len(vertices) == 9 * text.count(b"endloop"):
        raise InputError(_MALFORMED)
    return numbers.reshape(-1, 3, 3)


def _text(file: BinaryIO, encoding: str) -> Iterator[np.ndarray]:
    decoder, rest = codecs.getincrementaldecoder(encoding)("replace"), b""
    while raw := file.read(_BYTES_AT_A_TIME):
        text = rest + decoder.decode(raw).encode("ascii", "replace").lower().replace(b"\r", b"\n")
        last = _LAST_FACET.match(text)
        end = last.end() if last else 0
        yield _facets(text[:end])
        if len(rest := text[end:]) > _LONGEST_FACET:
            raise InputError(_MALFORMED)
    yield _facets(rest)


def _records(file: BinaryIO, count: int) -> Iterator[np.ndarray]:
    step = _BYTES_AT_A_TIME // _RECORD.itemsize
    for first in range(0, count, step):
        yield np.frombuffer(file.read(min(step, count - first) * _RECORD.itemsize), _RECORD)["corners"]


def _as_saved(path: str) -> Iterator[np.ndarray]:
    with open(path, "rb") as file:
        head, size = file.read(4096), os.fstat(file.fileno()).st_size
        count = int.from_bytes(head[_HEADER - 4 : _HEADER], "little")
        spare = size - _HEADER - _RECORD.itemsize * count  # text gives a count that is far too large
        text = spare < 0 and re.search(rb"(?i)facet\s+normal|endsolid", head.replace(b"\0", b""))
        if not text and not 0 <= spare < _RECORD.itemsize:
            raise InputError("it is not an STL file, or it is cut short; export it again")
        if text and size > MOST_TEXT_BYTES:
            raise InputError(f"as text it is over the limit of {MOST_TEXT_BYTES >> 20} MiB; save it as binary STL")
        if not text and count > MOST_TRIANGLES:
            raise InputError(f"it has {count:,} triangles, and the limit is {MOST_TRIANGLES:,}; export it coarser")
        file.seek(0 if text else _HEADER)
        for part in _text(file, _encodings(head)[0]) if text else _records(file, count):
            if len(part):
                yield np.ascontiguousarray(part.transpose(1, 2, 0))


def read(path: str, quantum: float) -> Iterator[np.ndarray]:
    """As whole multiples of the quantum."""
    return (np.rint(part / np.float64(quantum)).astype(np.int32) for part in _as_saved(path))


def _vertices(part: np.ndarray) -> np.ndarray:
    """A (corner, triangle) key for each position."""
    keys = np.zeros(part[:, 0].shape, np.uint64)
    for axis in range(3):
        keys = scramble(keys + part[:, axis].view(f"u{part.itemsize}"))
    return keys


def _imbalance(part: np.ndarray) -> int:
    """Sums to zero, modulo 2**64, over a surface whose edges are each run as often forward as backward."""
    one, two = (keys := _vertices(part)), scramble(keys)
    return int((one * two[[1, 2, 0]] - two * one[[1, 2, 0]]).sum())


def _edges(part: np.ndarray) -> np.ndarray:
    """A key for the edge from each (corner, triangle), whichever way it runs; 0 if it has no length."""
    starts, stops = (keys := _vertices(part)), keys[[1, 2, 0]]
    return np.where(starts == stops, 0, scramble(scramble(np.minimum(starts, stops)) + np.maximum(starts, stops)))


def _refuse_holes(parts: Iterable[np.ndarray], quantum: float) -> NoReturn:
    corners = np.concatenate(list(parts), axis=2)
    edges = _edges(corners)
    keys, counts = np.unique(edges, return_counts=True)
    loose = keys[(counts % 2 == 1) & (keys != 0)]
    corner, triangle = np.argwhere(edges == loose[0])[0]
    raise InputError(
        f"its surface is not closed, so it has no inside: {len(loose):,} edges border a hole, one of them at"
        f" ({', '.join(f'{value:.6g}' for value in corners[corner, :, triangle] * quantum)}) in the file's units;"
        " repair the mesh"
    )


def summarize(path: str) -> Summary:
    """Refuses a surface that is not closed."""
    extremes, count, imbalance = [np.zeros((0, 3))], 0, 0
    for part in _as_saved(path):
        extremes += [part.min(axis=2), part.max(axis=2)]
        if not np.isfinite(extremes[-2:]).all():
            raise InputError(_MALFORMED)
        count, imbalance = count + part.shape[2], imbalance + _imbalance(part + 0)  # which drops the sign of a zero
    if not (points := np.concatenate(extremes)).any():
        raise InputError("it holds no triangles; export it again")
    quantum = 2.0 ** (int(np.frexp(abs(points).max())[1]) - 30)
    if imbalance % 2**64:  # perhaps only before welding
        imbalance = unpaired = 0
        for part in read(path, quantum):
            imbalance += _imbalance(part)
            unpaired ^= int(np.bitwise_xor.reduce(_edges(part), axis=None))
        if unpaired:
            _refuse_holes(read(path, quantum), quantum)
    corners = np.rint(np.array([points.min(axis=0), points.max(axis=0)]) / quantum) * quantum + 0
    return Summary(corners, count, quantum, not imbalance % 2**64)
