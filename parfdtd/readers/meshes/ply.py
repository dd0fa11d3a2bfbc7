"""Stanford PLY files, through trimesh. It is given a header with no comments, and so opens no texture."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.files import encodings_of
from parfdtd.readers.meshes.polygons import Polygons, parsing

_MALFORMED = "it is not a PLY file, or it is damaged, or its numbers lack decimal points; export it again"
_CUT_SHORT = "it holds less than its header counts, so it is cut short; export it again"
_HEADER = re.compile(rb"(?is)\s*ply\s(.*?[\r\n])[ \t]*end_header[ \t]*")
_WIDTHS = {"char": 1, "short": 2, "int": 4, "float": 4, "double": 8}  # bytes, of the types named without their bits


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[list[str]]  # the words of each after "property"

    def header(self, rows: int) -> str:
        return f"element {self.name} {rows}\n" + "".join(f"property {' '.join(own)}\n" for own in self.properties)


def _width(kind: str) -> int:
    return _WIDTHS.get(kind.lstrip("u")) or int(re.sub(r"\D", "", kind)) // 8


def _parts(raw: bytes) -> tuple[str, list[_Element], bytes]:
    """The format, the elements, and what follows the header."""
    if (encoding := encodings_of(raw)[0]) != "utf-8":
        raw = raw.decode(encoding).encode()
    raw = raw.removeprefix("\ufeff".encode())
    if not (header := _HEADER.match(raw)):
        raise InputError(_MALFORMED)
    lines = [line.decode("ascii", "replace").lower().split() for line in header[1].splitlines() if line.strip()]
    elements: list[_Element] = []
    for keyword, *words in lines:
        if keyword == "element":
            elements.append(_Element(words[0], int(words[1]), []))
        elif keyword == "property":
            elements[-1].properties.append(words)
    line_end = 2 if header[1].endswith(b"\r\n") and raw.startswith(b"\r\n", header.end()) else 1
    return {line[0]: line for line in lines}["format"][1], elements, raw[header.end() + line_end :]


def _text_rows(elements: list[_Element], body: bytes) -> Iterator[list[list[bytes]]]:
    """Of each element, in groups whose lists are equally long."""
    lines = [line + b"\n" for line in body.splitlines() if line.strip()]
    first = 0
    for element in elements:
        if len(rows := lines[first : first + element.rows]) < element.rows:
            raise InputError(_CUT_SHORT)
        first += element.rows
        groups = defaultdict(list)
        for row in rows:
            groups[_text_lengths(element, row.split())].append(row)
        yield list(groups.values())


def _text_lengths(element: _Element, words: list[bytes]) -> tuple[int, ...]:
    lengths = []
    at = 0
    for kind, *_ in element.properties:
        if kind == "list":
            lengths.append(int(words[at]))
            at += lengths[-1]
        at += 1
    if at != len(words):
        raise InputError(_MALFORMED)
    return tuple(lengths)


def _binary_rows(elements: list[_Element], body: bytes, little: bool) -> Iterator[list[list[bytes]]]:
    """As `_text_rows`."""
    at = 0
    for element in elements:
        widths = [(_width(own[1]) if own[0] == "list" else 0, _width(own[-2])) for own in element.properties]
        if not 0 <= element.rows * max(1, sum(count or item for count, item in widths)) <= len(body) - at:
            raise InputError(_CUT_SHORT)
        groups = defaultdict(list)
        for _ in range(element.rows):
            start = at
            lengths = []
            for count, item in widths:
                lengths.append(int.from_bytes(body[at : at + count], "little" if little else "big") if count else 1)
                at += count + item * lengths[-1]
            groups[tuple(lengths)].append(body[start:at])
        if at > len(body):
            raise InputError(_CUT_SHORT)
        yield list(groups.values())


def polygons(raw: bytes) -> Polygons:
    """The library takes only faces that are alike, so each kind is read as a file of its own."""
    from trimesh.exchange.ply import load_ply

    with parsing(_MALFORMED):
        form, elements, body = _parts(raw)
        rows = _text_rows(elements, body) if form == "ascii" else _binary_rows(elements, body, "little" in form)
        found = {element.name: (element, groups) for element, groups in zip(elements, rows, strict=True)}
        vertex, (vertices,) = found["vertex"]
        face, kinds = found.get("face", (vertex, []))
        points = np.zeros((0, 3))
        faces = []
        for own in kinds:
            header = f"ply\nformat {form} 1.0\n{vertex.header(len(vertices))}{face.header(len(own))}end_header\n"
            loaded = load_ply(io.BytesIO(b"".join([header.encode(), *vertices, *own])), fix_texture=False)
            points = loaded["vertices"]
            if loaded["faces"].shape[1] >= 3:
                faces.append(loaded["faces"].astype(np.int64))
        return np.array(points, float), faces
