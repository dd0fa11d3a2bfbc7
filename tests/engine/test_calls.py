"""The kernel makes an exchange's calls in order, and reports one that fails."""

import ctypes
import time

import pytest
from engine.scenes import STEPS, TM, Scene, make_stepper

from parfdtd.engine.calls import Exchange, address_of, calls_of


def exchanging(function):
    scene = Scene((13, 20), TM, order=(0, 2, 1))
    stepper = make_stepper(scene, high=(9, 20, 1))
    callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.c_int64)(function)

    def after(half, job):
        return Exchange(*(calls_of(address_of(callback), half, finishes) for finishes in range(2)), (callback,))

    stepper.exchange_by(after)
    stepper.advance(scene.table, scene.wanted)
    return stepper


def test_each_half_step_starts_and_finishes_one_exchange():
    made = []
    exchanging(lambda *arguments: made.append(arguments) or 0)
    assert made == [(0, 0), (0, 1), (1, 0), (1, 1)] * STEPS


def test_the_time_in_calls_is_counted():
    assert exchanging(lambda *_: time.sleep(1e-4) or 0).waited >= 4 * STEPS * 1e-4


def test_nothing_is_called_after_a_failure():
    made = []
    with pytest.raises(ConnectionError, match="error code 15"):
        exchanging(lambda half, finishes: made.append(half) or 15 * half)
    assert made == [0, 0, 1]
