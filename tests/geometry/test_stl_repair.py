"""Faulty STL meshes, against the boxes that they stand for, in both solvers."""

import numpy as np
import pytest
import shapely
import trimesh
from figures import brick, model_of, shares
from validation.fem import phasor

import parfdtd
from parfdtd.discretize.plan import make_plan
from parfdtd.fem.outlines import outline
from parfdtd.geometry.freeform.triangles.repair import repair

RANDOM = np.random.default_rng(0)
# In millimetres. Inner faces lie at quarters of a 2 mm cell, where the cast lines measure them exactly.
BLOCK = (-6, -6, -4), (6, 4, 4)
LEFT, RIGHT = (BLOCK[0], (1.5, 4, 4)), ((1.5, -6, -4), BLOCK[1])
ACROSS = (2.5, -2.5, -1.5), (8, 2.5, 3)
HOLE, OTHER_HOLE = ((-4.5, -3.5, -2.5), (0.5, 3, 2.5)), ((-1, -1.5, -1), (3.5, 1.5, 1.5))
ISLAND = (-3.5, -1.5, -1), (-1.5, 2, 1.5)


def box(corners):
    return np.array(brick(*corners).triangles)


def inward(triangles):
    return triangles[:, ::-1]


def both(*meshes):
    return [*meshes, *map(inward, meshes)]


def flipped(triangles, chosen):
    triangles = triangles.copy()
    triangles[chosen] = inward(triangles[chosen])
    return triangles


def scrambled(triangles):
    return flipped(triangles, RANDOM.permutation(len(triangles))[: len(triangles) // 2])


def mirrored(corners, axis=1):
    """The same box, facing inward, with the other diagonals on four faces."""
    triangles = box(corners)
    low, high = corners[0][axis], corners[1][axis]
    triangles[:, :, axis] = np.where(abs(triangles[:, :, axis] - low) < 1e-9, high, low)
    return triangles


def lidless(corners):
    return box(corners)[brick(*corners).face_normals[:, 2] < 1]


def shrunk(triangle):
    return [0.9 * triangle + 0.1 * triangle.mean(axis=0)]


def t_junctions(triangles):
    (a, b, c), (d, e, f) = triangles[0], triangles[7]
    one, two, three = 0.7 * a + 0.3 * b, 0.2 * a + 0.8 * b, (e + f) / 2
    pieces = [[a, one, c], [one, two, c], [two, b, c], [d, e, three], [d, three, f]]
    return [np.delete(triangles, [0, 7], axis=0), np.array(pieces)]


def save(path, meshes):
    triangles = RANDOM.permutation(np.concatenate(meshes))
    soup = trimesh.Trimesh(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3), process=False)
    soup.export(path)
    return parfdtd.Stl(file=path, unit="mm", material="m")


QUAD = np.array([[[-2, 0, -1], [2, 0, -1], [2, 0, 1]], [[-2, 0, -1], [2, 0, 1], [-2, 0, 1.0]]])
SOLID, UNION, HOLLOW = [(BLOCK, "m")], [(BLOCK, "m"), (ACROSS, "m")], [(BLOCK, "m"), (HOLE, "air")]
NESTED = [*HOLLOW, (ISLAND, "m")]
# The triangles, the boxes that they stand for, and words of the warning if one is due.
CASES = {
    "inside out": ([inward(box(BLOCK))], SOLID, None),
    "both windings": (both(box(BLOCK)), SOLID, "both windings"),
    "both windings, other diagonals": ([box(BLOCK), mirrored(BLOCK)], SOLID, "both windings"),
    "cavity, other diagonals": ([box(BLOCK), mirrored(BLOCK), box(HOLE), mirrored(HOLE)], HOLLOW, "read as hollow"),
    "saved twice": ([box(BLOCK)] * 2, SOLID, "12 repeated"),
    "a facet twice": ([box(BLOCK), box(BLOCK)[:1], inward(box(BLOCK)[5:6])], SOLID, "2 repeated"),
    "overlap": ([box(BLOCK), box(ACROSS)], UNION, None),
    "overlap, a facet flipped": ([flipped(box(BLOCK), [3]), box(ACROSS)], UNION, "1 flipped facet"),
    "overlap, a body inside out": ([box(BLOCK), inward(box(ACROSS))], UNION, "1 inside-out"),
    "overlap, scrambled": ([scrambled(box(BLOCK)), scrambled(box(ACROSS))], UNION, "flipped"),
    "overlap, both windings": (both(box(BLOCK), box(ACROSS)), UNION, "both windings"),
    "overlap, one in both windings": ([box(BLOCK), *both(box(ACROSS))], UNION, "both windings"),
    "overlap from one face": ([box(BLOCK), box(LEFT)], SOLID, None),
    "overlap from one face, scrambled": ([scrambled(box(BLOCK)), scrambled(box(LEFT))], SOLID, "flipped"),
    "touching": ([box(LEFT), box(RIGHT)], SOLID, None),
    "touching, same diagonal": ([box(LEFT), inward(mirrored(RIGHT, 0))], SOLID, None),
    "touching, one inside out": ([box(LEFT), mirrored(RIGHT, 0)], SOLID, "flipped"),
    "touching, both windings": (both(box(LEFT), box(RIGHT)), SOLID, "both windings"),
    "touching, scrambled": ([scrambled(box(LEFT)), scrambled(box(RIGHT))], SOLID, "flipped"),
    "cavity, all inside out": ([inward(box(BLOCK)), box(HOLE)], HOLLOW, None),
    "cavity, facets flipped": ([flipped(box(BLOCK), [1]), flipped(inward(box(HOLE)), [2, 9])], HOLLOW, "3 flipped"),
    "cavity, scrambled": ([scrambled(box(BLOCK)), scrambled(box(HOLE))], HOLLOW, "read as hollow"),
    "cavity, body twice": ([box(BLOCK), box(BLOCK), inward(box(HOLE))], HOLLOW, "repeated"),
    "cavities overlap": (
        [box(BLOCK), inward(box(HOLE)), inward(box(OTHER_HOLE))],
        [*HOLLOW, (OTHER_HOLE, "air")],
        None,
    ),
    "island": ([box(BLOCK), inward(box(HOLE)), box(ISLAND)], NESTED, None),
    "island inside out": ([box(BLOCK), inward(box(HOLE)), inward(box(ISLAND))], NESTED, "inside-out"),
    "island, both windings": (both(box(BLOCK), box(HOLE), box(ISLAND)), NESTED, "read as hollow"),
    "insert": ([box(BLOCK), *both(box(HOLE))], SOLID, None),
    "hollow insert": ([box(BLOCK), *both(box(HOLE)), inward(box(ISLAND))], [*SOLID, (ISLAND, "air")], None),
    "body in a body": ([box(BLOCK), box(HOLE)], SOLID, "read as solid"),
    "T-junctions": (t_junctions(box(BLOCK)), SOLID, "3 T-junctions"),
    "gaps": ([box(BLOCK) * (1 + RANDOM.integers(-1, 2, (12, 3, 3)) * 2.0**-23)], SOLID, "gaps"),
    "a lost facet": ([box(BLOCK)[1:]], SOLID, "1 hole filled"),
    "a lost facet, both windings": (both(box(BLOCK)[1:]), SOLID, "1 hole filled"),
    "a cavity with a lost facet": ([box(BLOCK), inward(box(HOLE))[1:]], HOLLOW, "1 hole filled"),
    "stray face outside": ([box(BLOCK), QUAD + 7], SOLID, "2 stray facets"),
    "stray face": ([box(BLOCK), QUAD], SOLID, "2 stray facets"),
    "stray face with two sides": ([box(BLOCK), *both(QUAD + 7)], SOLID, "stray"),
}


def boxes(parts, count):
    return [
        parfdtd.Box(min=np.array(a[:count]) / 1e3, max=np.array(b[:count]) / 1e3, material=m) for (a, b), m in parts
    ]


@pytest.mark.parametrize("name", CASES)
def test_a_faulty_mesh_fills_what_it_stands_for_and_says_what_was_done(name, tmp_path):
    meshes, parts, words = CASES[name]
    shape, coarse = save(tmp_path / "a.stl", meshes), {"spacing": [2e-3] * 3}
    np.testing.assert_allclose(shares(shape, **coarse), shares(*boxes(parts, 3), **coarse), atol=1e-5)
    said = [text for text in make_plan(model_of(shape)).diagnostics.warnings if text.startswith("objects[0]")]
    assert any(words in text for text in said) if words else not said

    from parfdtd.fem.plan import make_plan as fem_plan

    plan = fem_plan(model_of(shape, spacing=[1e-3] * 2, solver="fem", monitors=[phasor([(0, 0)])]))
    expected = shapely.Polygon()
    for part in boxes(parts, 2):
        expected = (shapely.union if part.material == "m" else shapely.difference)(
            expected, shapely.box(*part.min, *part.max)
        )
    assert (outline(plan.scene, plan.scene.solids[0], plan.bounds) ^ expected).area < 1e-5 * expected.area
    assert set(said) <= set(plan.diagnostics.warnings)


def volume(path):
    """By the divergence theorem, in the file's units."""
    repaired = repair(path)
    triangles = np.concatenate([part for part, _ in repaired.read(path)], axis=2).transpose(2, 0, 1) * repaired.quantum
    return np.linalg.det(triangles).sum() / 6


@pytest.mark.parametrize("name", [name for name in CASES if "overlap" not in name and name != "body in a body"])
def test_a_faulty_mesh_keeps_its_volume_at_any_angle(name, tmp_path):
    meshes, parts, _ = CASES[name]
    expected = sum(np.prod(np.subtract(b, a)) * (1 if m == "m" else -1) for (a, b), m in parts)
    for seed in range(3):
        turn = trimesh.transformations.random_rotation_matrix(np.random.default_rng(seed).random(3))[:3, :3]
        save(path := tmp_path / f"{seed}.stl", [mesh @ turn + 3 * seed for mesh in meshes])
        assert volume(path) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("fault", [lambda t: [t], both, lambda t: [flipped(t, slice(0, None, 17))]])
@pytest.mark.parametrize("same_diagonals", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_a_heap_of_cubes_keeps_its_voids(seed, same_diagonals, fault, tmp_path):
    cube = box(((0, 0, 0), (1, 1, 1)))
    if same_diagonals:  # each upper face is then the lower one, moved
        lower = [cube[(cube[:, :, axis] == 0).all(axis=1)] for axis in range(3)]
        cube = np.concatenate([*lower, *(inward(face + step) for face, step in zip(lower, np.eye(3), strict=True))])
    filled = np.argwhere(np.random.default_rng(seed).random((5, 5, 5)) < 0.75)
    save(tmp_path / "a.stl", fault(np.concatenate([cube + at for at in filled])))
    assert volume(tmp_path / "a.stl") == pytest.approx(len(filled))


@pytest.mark.parametrize(
    "meshes",
    [both(lidless(BLOCK)), [box(BLOCK), inward(lidless(HOLE))], [box(ISLAND), *map(shrunk, box(ACROSS))], [QUAD]],
    ids=["both windings", "a cavity", "a body in pieces", "a face"],
)
def test_a_large_hole_has_no_one_reading(meshes, tmp_path):
    with pytest.raises(parfdtd.InputError, match=r"not closed.* edges border a hole"):
        make_plan(model_of(save(tmp_path / "a.stl", meshes)))
