"""Tiles, calls and cuts change the order of the updates, and not one bit of the results."""

from functools import cache

import pytest
from engine.scenes import STEPS, TE, TM, Scene, assert_same_bits, make_stepper, run

from parfdtd.engine.schedule import PLAIN, Tile

SCENES = {
    "3d": Scene((13, 11, 35), order=(0, 1, 2)),
    "3d walled": Scene((32, 13, 11), order=(1, 2, 0), walled=True),
    "3d periodic": Scene((11, 13, 16), order=(1, 0, 2), wraps=(0, 1, 2)),
    "3d periodic along i": Scene((13, 11, 5), order=(0, 1, 2), wraps=(0,)),
    "3d periodic along j": Scene((13, 11, 5), order=(0, 1, 2), wraps=(1,), crowded=False),
    "3d even": Scene((13, 11, 35), order=(0, 1, 2), walled=True).evened(),
    "3d even left-handed": Scene((11, 13, 20), order=(1, 0, 2), wraps=(0,)).evened(),
    "2d even": Scene((13, 40), TM, order=(0, 2, 1)).evened(),
    "2d": Scene((13, 40), TM, order=(0, 2, 1)),
    "2d periodic": Scene((17, 13), TE, order=(1, 2, 0), wraps=(0, 1)),
    "2d with six fields": Scene((13, 17), order=(0, 2, 1)),
    "1d": Scene((40,), TM),
}


@cache
def plain(scene):
    return run(scene, PLAIN)


def scenes(*prefixes):
    return pytest.mark.parametrize("scene", [pytest.param(s, id=n) for n, s in SCENES.items() if n[:2] in prefixes])


@scenes("1d", "2d", "3d")
@pytest.mark.parametrize("tile", [None, Tile(1, 1), Tile(2, 3), Tile(5, 1), Tile(7, 4), Tile(30, 50)], ids=str)
def test_any_tile(scene, tile):
    assert_same_bits(run(scene, tile), plain(scene))


@scenes("1d", "2d", "3d")
@pytest.mark.parametrize("calls", [(1,) * STEPS, (3, 0, 11), (9, 2, 2, 1)], ids=str)
def test_any_split_into_calls(scene, calls):
    assert_same_bits(run(scene, Tile(4, 3), calls), plain(scene))


@scenes("2d", "3d")
@pytest.mark.parametrize("cuts", [(6,), (1,), (12,), (1, 2, 4, 12)], ids=str)
def test_slabs(scene, cuts):
    assert_same_bits(run(scene, Tile(5, 3), (11, 3), (cuts, ())), plain(scene))


@scenes("3d")
@pytest.mark.parametrize("cuts", [((), (5,)), ((7,), (4,)), ((1, 2), (9, 10))], ids=str)
def test_blocks_with_unlike_tiles(scene, cuts):
    results = run(scene, lambda place: Tile(2 + 3 * place[0] + place[1], 2 + place[1]), cuts=cuts)
    assert_same_bits(results, plain(scene))


def test_an_action_added_between_calls_follows_every_half_step():
    scene, halves = SCENES["2d"], []
    stepper = make_stepper(scene, high=(6, 40, 1))
    stepper.advance(scene.table, scene.wanted)
    stepper.actions.append(lambda half, job: halves.append(half))
    stepper.advance(scene.table, scene.wanted)
    assert halves == [0, 1] * STEPS
