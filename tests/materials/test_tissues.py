"""Gabriel's tissues: their values, and the band over which a model fits them."""

import pickle

import numpy as np
import pytest
from running import INF, grid, solve, wave

import parfdtd
from parfdtd import Material
from parfdtd.constants import C0, EPS0
from parfdtd.discretize.plan import make_plan
from parfdtd.materials.fitting.forms import cole_cole_permittivity
from parfdtd.materials.tissues import TISSUES

SINE = parfdtd.Sine(frequency=9e8)


def half_space(name, waveform=SINE, frequencies=(9e8,), **keys):
    return parfdtd.Model(
        **{
            "grid": grid(5e-4, 0.02),
            "time": {"stop": 3e-8},
            "objects": [parfdtd.Box(min=[0], max=[INF], material=name)],
            "sources": [wave([1], waveform=waveform)],
            "monitors": [parfdtd.Absorption(name="sar", frequencies=frequencies)] if frequencies else [],
            **keys,
        }
    )


def warnings_of(model):
    return " ".join(make_plan(model).diagnostics.warnings)


@pytest.mark.parametrize(
    ("name", "frequency", "real", "conductivity"),
    [
        ("muscle", 1e9, 54.81, 0.978),
        ("muscle", 2.45e9, 52.73, 1.74),
        ("blood", 9e8, 61.36, 1.538),
        ("skin", 9e8, 41.41, 0.867),
        ("fat", 9e8, 5.46, 0.051),
        ("bone", 9e8, 12.45, 0.143),
        ("grey_matter", 9e8, 52.73, 0.942),
    ],
)
def test_published_values(name, frequency, real, conductivity):
    name = f"gabriel.{name}"
    model = half_space(name, parfdtd.Ricker(frequency=1e9))
    for material in Material(library=name), model.material(name):
        found = material.complex_permittivity(frequency)
        assert (found.real, -2 * np.pi * frequency * EPS0 * found.imag) == pytest.approx((real, conductivity), rel=0.01)


def test_every_tissue_meets_its_tolerance_and_has_a_density():
    for name in TISSUES:
        fit = parfdtd.fit(library=name, band=[1e8, 1e10])
        assert not fit.warnings and 300 < fit.material.density < 2000, name


@pytest.mark.parametrize(
    ("waveform", "low", "high"),
    [
        (SINE, 7e8, 1.2e9),
        (parfdtd.Ricker(frequency=1e9), 7e7, 2.7e9),
        (parfdtd.Gaussian(width=1e-9), 1e6, 4.8e8),
        (parfdtd.Gaussian(width=1e-6, frequency=2.45e9), 2e9, 3e9),
        (parfdtd.Emp(), 3e5, 2e9),
        (parfdtd.Ramp(rise=1e-9), 1e4, 5e9),
    ],
)
def test_the_band_is_that_of_the_sources(waveform, low, high):
    material = half_space("gabriel.muscle", waveform, ()).material("gabriel.muscle")
    f = np.geomspace(low, high, 99)
    assert material.complex_permittivity(f) == pytest.approx(
        cole_cole_permittivity(TISSUES["gabriel.muscle"], f), rel=0.006
    )
    decades = np.log10(material.band[1] / material.band[0])
    assert decades < np.log10(high / low) + 2 and len(material.debye) <= 1 + 2 * decades


def test_no_monitor_changes_it_and_a_band_of_its_own_does():
    pulse = parfdtd.Ricker(frequency=1e9)
    bare, asking = (half_space("gabriel.skin", pulse, asked) for asked in ((), [1e7, 1e9]))
    assert bare.material("gabriel.skin") == pickle.loads(pickle.dumps(asking)).material("gabriel.skin")
    assert 'give library = "gabriel.skin" a band' in warnings_of(asking)
    wider = asking.replace(materials={"gabriel.skin": {"library": "gabriel.skin", "band": [1e7, 3e9]}})
    assert "valid from" not in warnings_of(wider)
    assert "valid from 10 Hz to 100 GHz" in warnings_of(half_space("gabriel.skin", parfdtd.Sine(frequency=2e11), ()))


def test_a_sweep_and_finite_elements():
    sweep = {"name": "carrier", "key": "sources[0].waveform.frequency", "values": [1e8, 1e10]}
    model = half_space("gabriel.fat", frequencies=(), sweep=sweep)
    assert [model.case(n).material("gabriel.fat").band for n in (0, 1)] == [(5e7, 2e8), (5e9, 2e10)]
    assert model.replace(solver="fem", sweep=()).material("gabriel.fat").band == (10, 1e11)


def test_the_sar_in_muscle():
    model = half_space("gabriel.muscle")
    assert not warnings_of(model)
    sar = solve(model)["sar"].sar.sel(x=1e-3, method="nearest")
    index = np.sqrt(55.03 - 0.943j / (2 * np.pi * 9e8 * EPS0))
    field = 2 / (1 + index) * np.exp(-2j * np.pi * 9e8 / C0 * index * float(sar.x))
    assert sar.item() == pytest.approx(0.943 * abs(field) ** 2 / (2 * 1090), rel=0.01)


@pytest.mark.parametrize("name", ["muscle", "skin", "fat"])
def test_single_poles_are_not_passed_off_as_tissue(name):
    for model in half_space(name), half_space("m", materials={"m": {"library": name, "density": 1000}}):
        assert "not real tissue: at 900 MHz" in (found := warnings_of(model)) and f'"gabriel.{name}"' in found
    assert "real tissue" not in warnings_of(half_space(name, materials={name: {"permittivity": 3}}))
