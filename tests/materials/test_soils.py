"""Soils against Peplinski's formulas, and rough, mixed ground."""

import numpy as np
import pytest
from figures import shares
from running import INF

import parfdtd
from parfdtd.constants import EPS0


def peplinski(frequency, sand, clay, moisture, bulk):
    """As it is published, with densities in g/cm³."""
    turn = 0.58e-10 * frequency
    ionic = 0.0467 + 0.2204 * bulk - 0.4111 * sand + 0.6614 * clay
    water = 4.9 + 75.2 / (1 + turn**2)
    loss = 75.2 * turn / (1 + turn**2) + ionic / (2 * np.pi * EPS0 * frequency) * (2.66 - bulk) / (2.66 * moisture)
    grains = 1 + bulk / 2.66 * (((1.01 + 0.44 * 2.66) ** 2 - 0.062) ** 0.65 - 1)
    real = (grains + moisture ** (1.2748 - 0.519 * sand - 0.152 * clay) * water**0.65 - moisture) ** (1 / 0.65)
    return 1.15 * real - 0.68, (moisture ** (1.33797 - 0.603 * sand - 0.166 * clay) * loss**0.65) ** (1 / 0.65)


def test_one_pole_follows_the_published_model():
    random, frequency = np.random.default_rng(0), np.linspace(3e8, 1.3e9, 11)
    for _ in range(100):
        sand, clay, _ = random.dirichlet([2, 2, 2])
        moisture, bulk = random.uniform(0.01, 0.35), random.uniform(1.3, 1.7)
        soil = parfdtd.Soil(sand=sand, clay=clay, moisture=moisture, bulk_density=f"{bulk} g/cm^3")
        found = parfdtd.Material(soil=soil).complex_permittivity(frequency)
        real, loss = peplinski(frequency, sand, clay, moisture, bulk)
        assert found.real == pytest.approx(real, rel=1e-3)
        assert -found.imag == pytest.approx(loss, rel=1e-9)


def test_the_library_s_soils_and_the_ends_of_the_ranges():
    loam = parfdtd.Material(library="peplinski.wet_loam").complex_permittivity(1e9)
    assert (loam.real, -loam.imag) == pytest.approx(peplinski(1e9, 0.4, 0.2, 0.25, 1.5), rel=1e-3)
    assert parfdtd.Material(soil={"sand": 0.5, "clay": 0.1, "moisture": 0}).complex_permittivity(1e9).imag == 0
    beach = parfdtd.fit(soil={"sand": 1, "clay": 0, "moisture": 0.1})
    assert beach.material.conductivity == 0
    assert "negative" in beach.warnings[0]


@pytest.mark.parametrize(
    ("keys", "reason"), [({"moisture": 0.5}, "pores"), ({"clay": 0.6}, "exceed"), ({"sand": 50}, "1")]
)
def test_an_impossible_soil_is_refused(keys, reason):
    with pytest.raises(parfdtd.InputError, match=reason):
        parfdtd.Soil(**{"sand": 0.5, "clay": 0.1, "moisture": 0.2, **keys})


@pytest.mark.parametrize("rotate", [(), {"angle": 90}, {"angle": 23}])
def test_rough_mixed_ground_has_the_surface_of_a_rough_box_and_the_texture_of_a_mixture(rotate):
    box = {"min": [-INF, -INF], "max": [0, INF], "rotate": rotate}
    rough = {"roughness": {"faces": "x_max", "rms": 1e-3, "correlation_length": 4e-3, "seed": 1}}
    mixed = {"materials": ["n", "m"], "fraction": 0.3, "spread": 0.15, "correlation_length": 3e-3, "seed": 2}
    both, surface, texture = (
        shares(shape, spacing=[1e-3] * 2)
        for shape in (
            parfdtd.Mixture(**box, **mixed, **rough),
            parfdtd.Box(**box, material="m", **rough),
            parfdtd.Mixture(**box | {"max": [INF, INF]}, **mixed),
        )
    )
    assert ((surface > 0.1) & (surface < 0.9)).sum() > 10
    np.testing.assert_allclose(both, surface * texture, atol=1e-9)
