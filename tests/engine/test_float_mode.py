"""Subnormal numbers are flushed to zero inside the kernel, and nowhere else."""

import numpy as np
import pytest
from engine.scenes import TM, Scene, make_stepper

from parfdtd.engine import host


def subnormals_survive():
    return (np.full(1, 1e-30, np.float32) * np.float32(1e-10)).view(np.uint32)[0] != 0


def test_the_mode_is_restored_between_half_steps_and_afterwards():
    scene, seen = Scene((8, 20), TM, order=(0, 2, 1)), []
    stepper = make_stepper(scene, high=(4, 20, 1))
    stepper.actions.append(lambda *_: seen.append(subnormals_survive()))
    stepper.advance(scene.table, scene.wanted)
    assert seen and all(seen)
    assert subnormals_survive()


@pytest.mark.skipif(not (host.is_x86() or host.is_arm()), reason="the mode is left alone on other processors")
def test_subnormal_fields_become_zero():
    scene = Scene((8, 20), TM)
    scene.initial = {f: 1e-40 * field for f, field in scene.initial.items()}
    stepper = make_stepper(scene)
    assert stepper.field(2).any()
    stepper.advance(0 * scene.table, scene.wanted)
    assert not any(stepper.field(f).any() for f in TM)
