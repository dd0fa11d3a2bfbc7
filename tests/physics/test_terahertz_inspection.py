"""The bundled terahertz scene, at its full size."""

import numpy as np
import pytest
from running import INPUTS, solve
from validation.core import echo_times

import parfdtd


@pytest.fixture(scope="module")
def result():
    return solve(parfdtd.load(INPUTS / "thz/inspection_2d.toml"))


def test_the_echoes_arrive_when_the_geometry_says(result):
    found, expected = echo_times(result["ascan"].Ez)
    assert found == pytest.approx(expected, rel=0.01, abs=0)


def test_the_lens_focuses_on_the_plate(result):
    frames = abs(result["snapshots"].Ez)
    assert frames.shape == (4, 1425, 655)
    spot = frames.isel(time=2).max("x")
    assert 80e-3 < frames.isel(time=2).max("y").idxmax() < 84e-3
    assert np.ptp(spot.y.values[spot > spot.max() / 2]) < 4e-3
