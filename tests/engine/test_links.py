"""Extra unknowns and links follow the plain update, with the same bits on every schedule."""

from functools import cache

import numpy as np
import pytest
from engine.scenes import TE, TM, Scene, assert_matches_yee, assert_same_bits, make_stepper, run

from parfdtd.engine.schedule import PLAIN, Tile

SCENES = {
    "3d": lambda: Scene((9, 10, 5), order=(0, 1, 2)),
    "3d periodic": lambda: Scene((10, 9, 4), order=(1, 0, 2), wraps=(0, 1, 2)),
    "3d wide": lambda: Scene((11, 10, 5), order=(0, 1, 2), wraps=(1,)).widened(2).with_tensor_couplings(),
    "2d": lambda: Scene((13, 20), TE, order=(0, 2, 1), wraps=(0,)),
    "1d": lambda: Scene((90,), TM),
}


@cache
def scene(name):
    return SCENES[name]().with_network()


@pytest.mark.parametrize("name", SCENES)
def test_they_follow_the_plain_update(name):
    assert_matches_yee(scene(name))


@pytest.mark.parametrize("name", list(SCENES)[:-1])
def test_tiles_and_cuts_change_no_bit(name):
    plain = run(scene(name), PLAIN)
    assert_same_bits(run(scene(name), Tile(5, 2), (3, 11)), plain)
    assert_same_bits(run(scene(name), Tile(3, 3), cuts=((4,), (5,) if name[0] == "3" else ())), plain)


def test_a_link_beyond_the_stencil_is_refused():
    stray = SCENES["2d"]().with_network()
    stray.links = stray.links._replace(
        sources=stray.links.sources._replace(cells=stray.links.targets.cells + np.array([1, 0, 0]))
    )
    with pytest.raises(ValueError, match="outside the stencil"):
        make_stepper(stray)
