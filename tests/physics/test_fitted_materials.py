"""Runs of fitted materials, against the transfer matrix of the data that they came from."""

import numpy as np
import pytest
from running import grid, solve, wave

import parfdtd
from parfdtd.constants import EPS0
from parfdtd.reference import LayerStack

BAND = np.linspace(0.5e9, 3e9, 6)
COLE_COLE = {"delta": 12, "tau": 1e-10, "alpha": 0.3}


@pytest.mark.parametrize(
    ("keys", "frequencies", "medium"),
    [
        (
            {"permittivity": 3, "conductivity": 0.05, "cole_cole": [COLE_COLE], "band": BAND[[0, -1]]},
            BAND,
            3 + 0.05 / (2j * np.pi * BAND * EPS0) + 12 / (1 + (2e-10j * np.pi * BAND) ** 0.7),
        ),
        (
            {"permittivity": "17 - 0.353j", "permeability": "3.33 - 1.72j", "frequency": "2.56 GHz"},
            np.array([2.56e9]),
            (17 - 0.353j, 3.33 - 1.72j),
        ),
    ],
    ids=["Cole-Cole", "magnetic absorber"],
)
def test_the_field_in_and_around_a_slab(keys, frequencies, medium):
    x = np.array([-0.01, 0.004, 0.02])
    result = solve(
        grid=grid(1e-4, 0.03),
        time={"stop": 8e-9},
        materials={"m": keys},
        objects=[parfdtd.Box(min=[0], max=[0.01], material="m")],
        sources=[wave([1], waveform=parfdtd.Ricker(frequency=1.5e9))],
        monitors=[parfdtd.Phasor(name="p", frequencies=frequencies, points=x[:, None].tolist())],
    )
    exact = LayerStack([0.01], [1, medium, 1], frequencies).fields(x)[0]
    assert abs(result["p"].Ez.values - exact).max() < 5e-3
    assert not len(result["attrs"]["warnings"])
