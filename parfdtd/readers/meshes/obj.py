"""Wavefront OBJ files, through trimesh. It is given the vertices and faces alone, and so opens no other file."""

import io
import re
from collections import defaultdict

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.files import encodings_of
from parfdtd.readers.meshes.polygons import Polygons, parsing

_MALFORMED = (
    "each vertex must have three numbers with decimal points, and each face three vertices or more, counted from 1;"
    " export it again"
)
_STATEMENT = re.compile(r"^ *(v|f|surf) ([^\n#]*)", re.MULTILINE)
_ATTRIBUTES = re.compile(r"/\S*")  # a corner's texture and normal
_ZERO = re.compile(r" [-+]?0+\b")


def _plain(raw: bytes) -> str:
    text = raw.decode(encodings_of(raw)[0], "replace").lstrip("\ufeff").rstrip("\x1a\0")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\t", " ").replace("\xa0", " ")
    return _ATTRIBUTES.sub("", re.sub(r"(?m)^ *#.*", "", text).replace("\\\n", " "))


def _statements(raw: bytes) -> tuple[list[str], dict[int, list[str]]]:
    """The vertices, and the faces by their counts of corners. A negative index counts back from its own place."""
    vertices: list[str] = []
    faces = defaultdict(list)
    for match in _STATEMENT.finditer(_plain(raw)):
        kind, words = match[1], match[2].split()
        if kind == "surf":
            raise InputError("it holds free-form surfaces, which are not read; export it as a mesh of polygons")
        if len(words) < 3:
            raise InputError(_MALFORMED)
        if kind == "v":
            vertices.append(" ".join(words[:3]))
            continue
        if "-" in match[2]:
            words = [str(max(0, len(vertices) + 1 + int(word))) if word[0] == "-" else word for word in words]
        faces[len(words)].append(" ".join(words))
    return vertices, faces


def polygons(raw: bytes) -> Polygons:
    from trimesh.exchange.obj import load_obj

    with parsing(_MALFORMED):
        vertices, faces = _statements(raw)
        if not faces:
            return np.zeros((0, 3)), []
        # Faces that are alike come back as they are, where a mixture would be cut into fans even if concave.
        listed = "".join(f"\nusemtl {count}\nf " + "\nf ".join(own) for count, own in faces.items())
        if _ZERO.search(listed):
            raise InputError(_MALFORMED)
        loaded = load_obj(io.StringIO("v " + "\nv ".join(vertices) + listed), skip_materials=True)
        groups = list(loaded["geometry"].values()) if "geometry" in loaded else [loaded]
        firsts = np.cumsum([0, *(len(group["vertices"]) for group in groups)])
        points = np.concatenate([group["vertices"] for group in groups])
        return points, [group["faces"] + first for group, first in zip(groups, firsts[:-1], strict=True)]
