"""The tiled vector engine agrees with the plain Yee update to rounding."""

import os
import subprocess
import sys
from itertools import combinations, permutations, product

import numpy as np
import pytest
from engine.scenes import ALL, TE, TM, Scene, assert_matches_yee

from parfdtd.engine.layout import best_order

SIZES = [1, 2, 3, 14, 15, 16, 17, 31, 32, 33, 70]
walls = pytest.mark.parametrize("walled", [False, True], ids=["open", "walled"])
polarizations = pytest.mark.parametrize("fields", [TM, TE, ALL], ids=["TM", "TE", "all"])


def subsets(count):
    return [axes for size in range(1, count + 1) for axes in combinations(range(count), size)]


@walls
@polarizations
@pytest.mark.parametrize("n", SIZES)
def test_1d(n, fields, walled):
    assert_matches_yee(Scene((n,), fields, walled=walled))


@walls
@polarizations
@pytest.mark.parametrize("order", [(0, 2, 1), (1, 2, 0)])
@pytest.mark.parametrize("shape", [(1, 1), (1, 17), (2, 16), (15, 33), (70, 32)], ids=str)
def test_2d(shape, order, fields, walled):
    assert_matches_yee(Scene(shape, fields, order=order, walled=walled))


@walls
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [*SIZES, 96])
def test_3d_rows_of_any_length(n, dtype, walled):
    assert_matches_yee(Scene((6, 5, n), dtype=dtype, order=(0, 1, 2), walled=walled))


@walls
@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 16), (15, 17, 16)], ids=str)
def test_3d_in_any_axis_order(shape, order, walled):
    assert_matches_yee(Scene(shape, order=order, walled=walled))


@walls
@pytest.mark.parametrize(
    ("shape", "fields", "order"),
    [
        *product([(9, 8, 3), (9, 8, 16), (17, 18, 35)], [ALL], [(0, 1, 2), (1, 0, 2), (2, 1, 0)]),
        *product([(19, 33)], [TM, TE, ALL], [(0, 2, 1), (1, 2, 0)]),
    ],
    ids=str,
)
def test_even_rows_among_others(shape, fields, order, walled):
    assert_matches_yee(Scene(shape, fields, order=order, walled=walled).evened())


@pytest.mark.parametrize(
    ("shape", "fields", "wraps"),
    [
        *product([(1,), (15,), (16,), (33,)], [TM, TE, ALL], subsets(1)),
        *product([(1, 1), (2, 16), (17, 1), (15, 33)], [TM, TE, ALL], subsets(2)),
        *product([(1, 1, 1), (2, 1, 16), (1, 3, 15), (17, 9, 32)], [ALL], subsets(3)),
    ],
    ids=str,
)
def test_periodic_faces(shape, fields, wraps):
    assert_matches_yee(Scene(shape, fields, wraps=wraps))


@pytest.mark.parametrize("wraps", subsets(2), ids=str)
def test_periodic_faces_between_walls(wraps):
    assert_matches_yee(Scene((7, 6, 32), order=(0, 1, 2), wraps=wraps, walled=True))


@pytest.mark.parametrize("bare", subsets(3), ids=str)
def test_faces_without_absorbing_layers_around_a_plain_medium(bare):
    assert_matches_yee(Scene((9, 8, 48), bare=bare, crowded=False))


@pytest.mark.parametrize("layer", [slice(0, 5), slice(60, 80), slice(20, 40)], ids=["below", "above", "inside"])
def test_one_absorbing_layer_along_a_row(layer):
    scene = Scene((3, 4, 80), order=(0, 1, 2), bare=(2,))
    scene.profiles[2][:, 1:, layer] = [[0.8], [-0.1]]
    assert_matches_yee(scene)


@pytest.mark.parametrize(
    ("bits", "scene"),
    [(128, "Scene((5, 6, n), order=(0, 1, 2), **faces)"), (256, "Scene((9, n), TE, float, (0, 2, 1), **faces)")],
    ids=["128", "256"],
)
def test_narrower_vectors(bits, scene):
    script = f"""
from engine.scenes import *
from parfdtd.engine import host
assert host.vector_bytes() == {bits // 8}
for n in 1, 2, 3, 4, 7, 8, 9, 33:
    for faces in {{}}, {{"walled": True}}, {{"wraps": (0, 1)}}:
        assert_matches_yee({scene})
"""
    environment = os.environ | {"PARFDTD_VECTOR_BITS": str(bits), "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_best_order_keeps_z_as_the_middle_axis_below_three_dimensions():
    for nx, ny in product([*SIZES, 5000], repeat=2):
        assert best_order((nx, 1, 1), 1) == (1, 2, 0)
        assert best_order((nx, ny, 1), 2)[1] == 2
