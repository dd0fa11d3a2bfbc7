"""Reads an STL file, and checks that its surface is closed."""

import io
import os
import re
import warnings
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.figures.noise import scramble
from parfdtd.errors import InputError
from parfdtd.model.text import _encodings

MOST_TRIANGLES = 5_000_000
MOST_TEXT_BYTES = 256 * 2**20
_HEADER, _RECORD = 84, 50


class Triangles(NamedTuple):
    corners: np.ndarray  # (triangle, corner, axis), as whole multiples of the quantum, which welds rounding errors
    quantum: float


def _as_saved(path: str) -> tuple[bytes, int]:
    """A file's content in the plainest form, and how many triangles it claims."""
    with open(path, "rb") as file:
        head, size = file.read(4096), os.fstat(file.fileno()).st_size
        count = int.from_bytes(head[_HEADER - 4 : _HEADER], "little")
        spare = size - _HEADER - _RECORD * count  # text gives a count that is far too large
        text = spare < 0 and re.search(rb"(?i)facet\s+normal|endsolid", head.replace(b"\0", b""))
        if not text and not 0 <= spare < _RECORD:
            raise InputError("it is not an STL file, or it is cut short; export it again")
        if text and size > MOST_TEXT_BYTES:
            raise InputError(f"as text it is over the limit of {MOST_TEXT_BYTES >> 20} MiB; save it as binary STL")
        if not text and count > MOST_TRIANGLES:
            raise InputError(f"it has {count:,} triangles, and the limit is {MOST_TRIANGLES:,}; export it coarser")
        file.seek(0 if text else _HEADER - 4)
        raw = file.read(-1 if text else 4 + _RECORD * count)
    if not text:
        return bytes(_HEADER - 4) + raw, count
    # The solids' names are free text, in any encoding, and may hold the format's own words.
    raw = raw.decode(_encodings(raw)[0], "replace").lstrip("\ufeff").encode("ascii", "replace").lower()
    raw = re.sub(rb"solid[^\n]*", b"", raw.replace(b"\r", b"\n"))
    return b"solid\n" + raw + b"\nendsolid\n", raw.count(b"endloop")


def read(path: str) -> Triangles:
    """Its errors do not name the file."""
    from trimesh.exchange.stl import load_stl

    try:
        raw, count = _as_saved(path)
        with warnings.catch_warnings(action="ignore"):
            vertices = load_stl(io.BytesIO(raw)).get("vertices", np.zeros((0, 3)))
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}); check the path") from None
    except InputError:
        raise
    except ValueError:
        vertices, count = np.zeros((0, 3)), 1
    if len(vertices) != 3 * count or not np.isfinite(vertices).all():
        raise InputError(
            "each facet must have three vertices of three finite numbers, with decimal points; export it again"
        )
    if not vertices.any():
        raise InputError("it holds no triangles; export it again")
    quantum = 2.0 ** (int(np.frexp(max(vertices.max(), -vertices.min()))[1]) - 30)
    return Triangles(np.rint(vertices / quantum).astype(np.int32).reshape(-1, 3, 3), quantum)


def is_oriented(triangles: Triangles) -> bool:
    """Whether neighbouring triangles all turn the same way. Refuses a surface that is not closed."""
    starts = np.zeros(triangles.corners.shape[:2], np.uint64)
    for axis in range(3):
        starts = scramble(starts + triangles.corners[..., axis].astype(np.uint64))
    stops = np.roll(starts, -1, axis=1)
    # Each edge of an oriented surface is run as often forward as backward.
    if scramble(scramble(starts) + stops).sum() == scramble(scramble(stops) + starts).sum():
        return True
    edges = np.where(starts == stops, 0, scramble(np.minimum(starts, stops)) + np.maximum(starts, stops)).ravel()
    keys, counts = np.unique(edges, return_counts=True)
    if len(loose := keys[(counts % 2 == 1) & (keys != 0)]):
        vertex = triangles.corners.reshape(-1, 3)[np.argmax(edges == loose[0])] * triangles.quantum
        raise InputError(
            f"its surface is not closed, so it has no inside: {len(loose):,} edges border a hole, one of them at"
            f" ({', '.join(f'{value:.6g}' for value in vertex)}) in the file's units; repair the mesh"
        )
    return False
