"""The bundled terahertz scene, at its full size."""

import numpy as np
import pytest
from running import INPUTS, solve
from scipy.signal import find_peaks, hilbert

import parfdtd
from parfdtd.constants import C0


@pytest.fixture(scope="module")
def result():
    return solve(parfdtd.load(INPUTS / "thz/inspection_2d.toml"))


def test_the_echoes_arrive_when_the_geometry_says(result):
    scan = result["ascan"].Ez.sel(time=slice(520e-12, 690e-12))
    envelope = abs(hilbert(scan.values * np.hanning(len(scan)) ** 0.1))
    peaks, _ = find_peaks(envelope, prominence=0.08 * envelope.max())
    # Air, lens and air; then plate, inclusion and plate.
    paths = np.cumsum([25e-3 + 22e-3 * 1.53 + 23e-3, 4e-3 * 1.6, 4e-3, 4e-3 * 1.6])
    assert scan.time.values[peaks] == pytest.approx(2 * paths / C0, rel=0.01, abs=0)


def test_the_lens_focuses_on_the_plate(result):
    frames = abs(result["snapshots"].Ez)
    assert frames.shape == (4, 1425, 655)
    spot = frames.isel(time=2).max("x")
    assert 80e-3 < frames.isel(time=2).max("y").idxmax() < 84e-3
    assert np.ptp(spot.y.values[spot > spot.max() / 2]) < 4e-3
