"""Wide differences, their ghosts and both kinds of couplings: against NumPy, and bit for bit on any schedule."""

import os
import subprocess
import sys
from functools import cache
from itertools import product

import numpy as np
import pytest
from engine import yee
from engine.scenes import STEPS, TE, TM, Blocks, Scene, assert_matches_yee, assert_same_bits, make_stepper, run

from parfdtd.engine.schedule import PLAIN, Tile
from parfdtd.stencils import difference_weights

PEC, PMC, OPEN = -1, 1, 0
WALLS = list(product([PEC, PMC, OPEN], repeat=2))


def coupled(scene, reach, *mirrors, **where):
    return scene.widened(reach, *mirrors).with_curl_couplings().with_tensor_couplings(**where)


@pytest.mark.parametrize("reach", [1, 2, 4])
def test_differences_are_exact_for_polynomials_up_to_their_order(reach):
    positions = np.arange(reach) + 0.5
    slopes = [difference_weights(reach) @ (positions**power - (-positions) ** power) for power in range(2 * reach + 2)]
    np.testing.assert_allclose(slopes[:-1], np.arange(2 * reach + 1) == 1, atol=1e-13)
    assert abs(slopes[-1]) > 0.1


@pytest.mark.parametrize("walls", [*WALLS, None], ids=str)
@pytest.mark.parametrize("cells", [1, 2, 3, 8, 17])
def test_1d_between_any_faces(cells, walls):
    scene = Scene((cells + (walls is not None and walls[1] == PMC),), TE, wraps=() if walls else (0,))
    assert_matches_yee(coupled(scene, 4, walls or (OPEN, OPEN)))


@pytest.mark.parametrize("seed", range(24))
def test_seeded_scenes_with_walls_and_periodic_faces(seed):
    random = np.random.default_rng(seed)
    dimensions, fields, dtype, reach = [
        (3, range(6), np.float32, 4),
        (3, range(6), np.float32, 4),
        (2, range(6), np.float32, 4),
        (2, TE, np.float32, 4),
        (2, TM, np.float64, 2),
        (3, range(6), np.float64, 2),
    ][seed % 6]
    order = tuple(random.permutation(3).tolist()) if dimensions == 3 else (seed // 6 % 2, 2, 1 - seed // 6 % 2)
    wraps = tuple(axis for axis in range(dimensions) if random.random() < 0.25)
    mirrors = [(OPEN, OPEN) if axis in wraps else WALLS[random.integers(9)] for axis in range(dimensions)]
    cells = [random.choice([1, 3, 15, 26, 40] if axis == order[2] else [1, 2, 5, 10]) for axis in range(dimensions)]
    shape = [int(n) + (above == PMC) for n, (_, above) in zip(cells, mirrors, strict=True)]
    assert_matches_yee(coupled(Scene(shape, tuple(fields), dtype, order, wraps), reach, *mirrors))


@pytest.mark.parametrize("faces", [{}, {"walled": True}, {"wraps": (0, 1, 2)}], ids=str)
def test_curl_couplings_at_a_reach_of_one(faces):
    scene = Scene((9, 8, 32), order=(0, 1, 2), **faces).evened().with_curl_couplings()
    assert_matches_yee(scene)
    assert_same_bits(run(scene, Tile(4, 3), cuts=((4,), (3,))), run(scene, PLAIN))


def test_a_curl_coupling_beyond_the_stencil_is_refused():
    scene = Scene((9,), TE).widened(4).with_curl_couplings().widened(1)
    with pytest.raises(ValueError, match="outside the stencil"):
        make_stepper(scene)


def test_every_ghost_is_an_image_corners_too():
    scene = Scene((2, 6, 3), wraps=(2,)).widened(4, (PEC, PMC), (PMC, PEC))
    stepper = make_stepper(scene)
    for f in scene.fields:
        expected = yee.padded(scene, f, scene.initial[f].astype(scene.dtype))
        np.testing.assert_array_equal(stepper.field(f, ghosts=True), expected)


SCENES = {
    "open": coupled(Scene((23, 16, 20), order=(0, 1, 2)).evened(), 4),
    "walls": coupled(Scene((23, 16, 9), order=(0, 1, 2)), 4, (PEC, PMC), (PMC, PMC), (PMC, PEC)),
    "periodic": coupled(Scene((16, 23, 5), order=(1, 0, 2), wraps=(0, 1)), 4),
    "sites in a corner": coupled(Scene((23, 16, 9), order=(0, 1, 2)), 4, halves=[0], within=np.s_[:5, :5]),
    "order 4": coupled(Scene((23, 16, 9), dtype=np.float64, order=(0, 1, 2)), 2, (PMC, PMC), (PEC, PMC)),
    "no sites": Scene((23, 16, 9), dtype=np.float64, order=(0, 1, 2)).widened(2, (PMC, PMC), (PEC, PEC)),
    "2d": coupled(Scene((23, 20), TE, order=(0, 2, 1)), 4, (PMC, PMC), (PEC, OPEN)),
}
scenes = pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)


@cache
def plain(scene):
    return run(scene, PLAIN)


@scenes
@pytest.mark.parametrize("tile", [None, Tile(1, 1), Tile(2, 5), Tile(30, 50)], ids=str)
def test_any_tile_and_any_split_into_calls(scene, tile):
    assert_same_bits(run(scene, tile, calls=(3, 0, 1, 10)), plain(scene))


@scenes
@pytest.mark.parametrize("cuts", [((5, 10, 18), ()), ((12,), (5, 11))], ids=["slabs", "blocks"])
def test_any_blocks(scene, cuts):
    cuts = cuts if scene.dimensions == 3 else (cuts[0], ())
    assert_same_bits(run(scene, lambda place: Tile(2, 3 + place[0]), cuts=cuts), plain(scene))


@scenes
def test_streams_carry_the_state_to_other_blocks(scene):
    whole, slabs = Blocks(scene), Blocks(scene, cuts=((7, 13), ()))
    whole.advance([0, 6])
    saved = whole.steppers[0, 0].streams()
    assert {name for name in saved if "tensor" in name} == {f"tensor_{'EH'[c.half]}" for c in scene.tensor_couplings}
    for place, stepper in slabs.steppers.items():
        start, stop = (corner[scene.order[0]] for corner in slabs.corners[place])
        for name, stream in stepper.streams().items():
            np.testing.assert_array_equal(stream.counts, saved[name].counts[start:stop])
            stream.put(0, stop - start, saved[name].get(start, stop))
    slabs.records = whole.records
    slabs.advance([6, STEPS])
    assert_same_bits(slabs.results(), plain(scene))


def test_narrower_vectors_give_the_same_bits(tmp_path):
    script = f"""
from engine.test_wide_stencils import *
blocks = Blocks(SCENES["2d"])
blocks.advance([0, STEPS])
np.savez({str(tmp_path / "state")!r}, **{{name: s.get(0, 23) for name, s in blocks.steppers[0, 0].streams().items()}})
"""
    environment = os.environ | {"PARFDTD_VECTOR_BITS": "128", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    blocks = Blocks(SCENES["2d"])
    blocks.advance([0, STEPS])
    with np.load(tmp_path / "state.npz") as narrow:
        for name, stream in blocks.steppers[0, 0].streams().items():
            np.testing.assert_array_equal(stream.get(0, 23), narrow[name], name)
