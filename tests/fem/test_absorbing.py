"""Waves that are hard to absorb come out right, or get a warning. The wavelength is 1 m."""

import re

import numpy as np
import pytest
from running import INF, current, error, solve, wave
from scipy.special import hankel2
from validation.fem import K, phasor

import parfdtd
from parfdtd.constants import C0, ETA0
from parfdtd.reference import LayerStack


def along_x(x, y=0.0):
    return phasor(np.column_stack([x, 0 * x + y]), fields=["Ez"])


def guide(slowness, walls="faces", **fem):
    """The error against the sum of its modes, and the warnings. The first mode's wavenumber is `slowness` times k."""
    width, x = 0.5 / np.sqrt(1 - slowness**2), np.linspace(0.2, 0.5, 5)
    foils = [parfdtd.Box(min=(-INF, y), max=(INF, y), material="pec") for y in (0, width)]
    found = solve(
        solver="fem",
        fem=fem,
        grid={"x": (-0.1, 0.5), "y": (0, width), "spacing": (0.1, width / 4)},
        **{"boundary": {"y": "pec"}} if walls == "faces" else {"objects": foils},
        sources=[current((0, width / 2))],
        monitors=[along_x(x, width / 2)],
    )
    betas = -1j * np.sqrt((np.arange(1, 40, 2)[:, None] * np.pi / width) ** 2 - K**2 + 0j)
    exact = (-K * ETA0 / width * np.exp(-1j * betas * x) / betas).sum(axis=0)
    return error(found["near"].Ez[0], exact), " ".join(found["attrs"]["warnings"])


@pytest.mark.parametrize(("slowness", "walls"), [(0.2, "faces"), (0.6, "foils")])
def test_a_guided_mode_is_absorbed(slowness, walls):
    miss, warnings = guide(slowness, walls)
    assert miss < 0.005 and not warnings


@pytest.mark.parametrize(
    ("slowness", "keys", "message"),
    [
        (0.04, {}, "so near its cutoff"),
        (0.2, {"walls": "foils"}, "crosses the PML and comes back"),
        (0.6, {"boundary": "second-order"}, "at an angle"),
        (0.6, {"walls": "foils", "boundary": "second-order"}, "'pec' runs into"),
    ],
)
def test_a_guided_mode_that_comes_out_wrong_is_reported(slowness, keys, message):
    miss, warnings = guide(slowness, **keys)
    assert miss > 0.01 and message in warnings


@pytest.mark.parametrize(("boundary", "apart"), [("first-order", 1), ("second-order", 2.5), ("second-order", 0.3)])
def test_a_condition_says_how_much_it_reflects(boundary, apart):
    """With its image in the wall, the current is one of two."""
    points = np.random.default_rng(1).uniform((0, 0.2), (3, 0.5), (100, 2))
    found = solve(
        solver="fem",
        fem={"boundary": boundary, "elements_per_wavelength": 8},
        grid={"x": (0, 3), "y": (-0.5, 0.5), "spacing": 0.1},
        boundary={"x_min": "pmc"},
        sources=[current((apart, 0))],
        monitors=[phasor(points, fields=["Ez"])],
    )
    exact = sum(-K * ETA0 / 4 * hankel2(0, K * np.linalg.norm(points - [x, 0], axis=1)) for x in (-apart, apart))
    miss = 100 * np.linalg.norm(found["near"].Ez.values[0] - exact) / np.linalg.norm(exact)
    said = re.search(r"may reflect (\d+)%", " ".join(found["attrs"]["warnings"]))
    assert miss / 2 < int(said[1]) < 2 * miss if said else miss < 5


def test_a_half_space_of_low_index():
    plasma, x = parfdtd.Material(drude=[{"plasma_frequency": 0.995 * C0}]), np.linspace(-0.19, 0.19, 9)
    found = solve(
        solver="fem",
        grid={"x": (-0.2, 0.2), "y": (0, 0.1), "spacing": 0.05},
        boundary={"y": "periodic"},
        materials={"plasma": plasma},
        objects=[parfdtd.Box(min=(0, -INF), max=(INF, INF), material="plasma")],
        sources=[wave((1, 0))],
        monitors=[along_x(x)],
    )
    assert error(found["near"].Ez[0], LayerStack([], [1, plasma], C0).fields(x)[0]) < 0.002


def test_a_wave_that_grazes_a_long_side():
    x = np.linspace(50, 100, 9)
    found = solve(
        solver="fem",
        fem={"elements_per_wavelength": 8},
        grid={"x": (0, 100), "y": (0, 0.1), "spacing": 0.1},
        boundary={"x_min": "pmc", "y_min": "pmc"},
        sources=[current((0, 0))],
        monitors=[along_x(x)],
    )
    assert error(abs(found["near"].Ez[0]), abs(K * ETA0 / 4 * hankel2(0, K * x))) < 0.01
