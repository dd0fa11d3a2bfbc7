"""OBJ and PLY files as programs save them, against the prism that they hold."""

import struct

import numpy as np
import pytest
import trimesh

from parfdtd.errors import InputError
from parfdtd.readers.meshes import formats

# A prism on a U, from none of whose corners a fan stays inside. One wall is cut in two.
OUTLINE = [(0, 0), (3, 0), (3, 2.5), (2, 2.5), (2, 1), (1, 1), (1, 2.5), (0, 2.5)]
POINTS = [(x, y, z) for z in (0, 2) for x, y in OUTLINE]
WALLS = [[n, (n + 1) % 8, (n + 1) % 8 + 8, n + 8] for n in range(1, 8)]
FACES = [list(range(7, -1, -1)), [0, 1, 9], *WALLS, [0, 9, 8], list(range(8, 16))]
VOLUME, AREA = 6 * 2, 2 * 6 + 14 * 2


def words(row):
    return " ".join(map(str, row))


def obj(corner=lambda n: n + 1, after=""):
    vertices = "".join(f"v {words(point)}{after}\n" for point in POINTS)
    return vertices + "".join(f"f {words(map(corner, face))}\n" for face in FACES)


def ply(form="ascii", more=""):
    header = (
        f"ply\nformat {form} 1.0\ncomment TextureFile é.png\nelement vertex 16\nproperty float x\nproperty double y\n"
        f"property float z\nproperty uchar red\nelement face {len(FACES)}\nproperty list uchar int vertex_indices\n"
        f"property uint16 flags\n{more}end_header\n"
    ).encode()
    rows = [("fdfB", (*point, 200)) for point in POINTS] + [(f"B{len(f)}iH", (len(f), *f, 7)) for f in FACES]
    if form == "ascii":
        return header + "".join(f"{words(row)}\n" for _, row in rows).encode()
    return header + b"".join(struct.pack("<>"["big" in form] + kinds, *row) for kinds, row in rows)


FILES = {
    "plain.obj": obj().encode(),
    "textured.OBJ": ("mtllib a.mtl\nvt 0 0\nvn 0 0 1\nusemtl é\n" + obj(lambda n: f"{n + 1}/1/1")).encode("cp1252"),
    "coloured.obj": obj(lambda n: f"{n + 1}//1", " 0.5 0.5 1 # red").encode(),
    "relative.obj": ("o a\nv 9 9 9\n" + obj(lambda n: n - 16) + "o b\nv 7 7 7\n").encode(),
    "windows.obj": obj().replace(" 9 8", " 9 \\\n8").replace("\n", "\r\n ").replace(" ", "\t").encode("utf-16"),
    "text.ply": ply(),
    "windows.ply": b"\xef\xbb\xbf" + ply().replace(b"\n", b"\r\n\r\n"),
    "little.ply": ply("binary_little_endian") + b"\n",
    "big.ply": ply("binary_big_endian", "element edge 1\nproperty int vertex1\nproperty int vertex2\n") + bytes(8),
}


def measured(path):
    triangles = np.concatenate(list(formats.as_saved(str(path))), axis=2).transpose(2, 0, 1)
    return np.linalg.det(triangles).sum() / 6, trimesh.triangles.area(triangles).sum()


@pytest.mark.parametrize("name", FILES)
def test_polygons_keep_their_volume_and_area(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name])
    assert measured(tmp_path / name) == pytest.approx((VOLUME, AREA))


@pytest.mark.parametrize("suffix", ["obj", "ply"])
def test_another_programs_triangles_are_read(suffix, tmp_path):
    ring = trimesh.creation.torus(6, 2.5)
    ring.export(path := tmp_path / f"a.{suffix}")
    assert measured(path) == pytest.approx((ring.volume, ring.area))


def test_a_face_may_have_a_bridge_to_a_hole(tmp_path):
    corners = [(0, 0), (4, 0), (4, 4), (0, 4), (1, 1), (1, 3), (2, 3), (2, 1)]
    (tmp_path / "a.obj").write_text("".join(f"v {x} {y} 3\n" for x, y in corners) + "f 1 2 3 4 1 5 6 7 8 5")
    assert measured(tmp_path / "a.obj") == pytest.approx((14, 14))


@pytest.mark.parametrize(
    ("suffix", "content", "reason"),
    [
        ("obj", obj().replace(".", ",").encode(), "decimal points"),
        ("obj", obj(lambda n: n).encode(), "counted from 1"),
        ("obj", obj(lambda n: n + 2).encode(), "counted from 1"),
        ("obj", obj(lambda n: n - 17).encode(), "counted from 1"),
        ("obj", obj().replace("2.5", "nan").encode(), "finite"),
        ("obj", obj().encode() + b"surf 0 1 0 1 1 2 3 4", "free-form"),
        ("obj", b"v 0 0 0\nv 3 3 0\nv 2 0 0\nv 0 1 0\nf 1 2 3 4", "crosses itself"),
        ("obj", b"", "no faces"),
        ("ply", b"", "not a PLY"),
        ("ply", ply().replace(b"2.5", b"2,5"), "decimal points"),
        ("ply", ply().replace(b"3 0 9 8", b"3 0 9 -1"), "not among its 16 vertices"),
        ("ply", ply()[:-40], "cut short"),
        ("ply", ply("binary_little_endian")[:-3], "cut short"),
        ("ply", ply("binary_little_endian").replace(b"vertex 16", b"vertex 9000000000"), "cut short"),
        ("ply", ply().replace(b"element face", b"element other"), "no faces"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_with_the_reason(suffix, content, reason, tmp_path):
    (path := tmp_path / f"a.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=reason):
        measured(path)


def test_large_files_are_refused(tmp_path, monkeypatch):
    with open(tmp_path / "a.ply", "wb") as file:
        file.truncate(formats.MOST_INDEXED_BYTES + 1)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        measured(tmp_path / "a.ply")
    monkeypatch.setattr("parfdtd.readers.meshes.stl.MOST_TRIANGLES", 27)
    (tmp_path / "a.obj").write_text(obj())
    with pytest.raises(InputError, match="28 triangles"):
        measured(tmp_path / "a.obj")
