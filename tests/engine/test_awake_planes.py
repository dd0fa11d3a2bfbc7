"""Planes whose fields are still zero are left out, and no bit changes."""

import numpy as np
import pytest
from engine.scenes import STEPS, TE, Blocks, Scene, assert_same_bits

from parfdtd.engine import awake_planes
from parfdtd.engine.schedule import Tile

SCENES = {
    "3d": lambda: Scene((150, 7, 20), order=(0, 1, 2)),
    "3d periodic": lambda: Scene((150, 5, 4), order=(0, 1, 2), wraps=(0, 1)),
    "2d with links": lambda: Scene((150, 9), TE, order=(0, 2, 1)).with_network(),
    "2d wide": lambda: Scene((700, 9), TE, order=(0, 2, 1)).widened(4, (-1, 1)).with_tensor_couplings(),
}


def quiet(scene):
    """It starts from three planes of noise, and its sources start late."""
    for values in scene.initial.values():
        values[:40] = values[43:] = 0
    scene.table[:9] = 0
    return scene


@pytest.fixture(autouse=True)
def frequent_looks(monkeypatch):
    monkeypatch.setattr(awake_planes, "FEWEST_UPDATES", 0)


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("cuts", [(), (50,)], ids=["whole", "slabs"])
def test_no_bit_changes(name, cuts):
    scene = quiet(SCENES[name]())
    sleeping, awake = (Blocks(scene, Tile(2, 3), (cuts, ())) for _ in range(2))
    for stepper in awake.steppers.values():
        stepper.planes.wake_all()
    sleeping.advance([0, 7])
    if not (scene.links and cuts):  # those blocks have actions
        assert not all(stepper.planes.mask.all() for stepper in sleeping.steppers.values())
    sleeping.advance([7, STEPS])
    awake.advance([0, STEPS])
    assert_same_bits(sleeping.results(), awake.results())


@pytest.mark.parametrize("stream", ["poles", "cpml_E", "cpml_H"])
def test_a_plane_is_woken_by_any_of_its_states(stream):
    scene = quiet(SCENES["3d"]())
    for law in scene.law_of.values():
        law[100] = 2
    sleeping, awake = Blocks(scene, Tile(2, 3)), Blocks(scene, Tile(2, 3))
    awake.steppers[0, 0].planes.wake_all()
    for blocks in sleeping, awake:
        own = blocks.steppers[0, 0].streams()[stream]
        own.put(100, 101, np.ones(own.counts[100], scene.dtype))
        blocks.advance([0, 8])
    for field in scene.fields:
        assert_same_bits(*([blocks.steppers[0, 0].field(field)] for blocks in (sleeping, awake)))
    assert sleeping.steppers[0, 0].field(0)[100].any()
