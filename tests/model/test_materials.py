"""Values at one frequency, Cole-Cole terms and the library."""

import numpy as np
import pytest
from running import INF, current, grid, probes

import parfdtd
from parfdtd import InputError, Material
from parfdtd.constants import C0, EPS0
from parfdtd.discretize.plan import make_plan

# Gabriel, Lau and Gabriel, The dielectric properties of biological tissues: III (1996), fat.
FAT = [(3, 7.96e-12, 0.2), (15, 15.92e-9, 0.1), (3.3e4, 159.15e-6, 0.05), (1e7, 7.958e-3, 0.01)]


def scene(name, waveform=None, monitors=None, **materials):
    return parfdtd.Model(
        grid=grid(1e-3, 0.05),
        time={"steps": 10},
        materials=materials,
        objects=[parfdtd.Box(min=[0], max=[INF], material=name)],
        sources=[current([-0.02], waveform=waveform)],
        monitors=monitors or probes([-0.01]),
    )


@pytest.mark.parametrize("given", ["4.5-4.5j", "4.5 - j4.5", "(4.5 − 4.5i)", "45e-1-j*4.5", 4.5 - 4.5j, [4.5, -4.5]])
def test_each_spelling_of_a_complex_value(given):
    model = scene("m", m={"permittivity": given, "frequency": "1 GHz"})
    assert model.material("m").conductivity == pytest.approx(4.5 * 2e9 * np.pi * EPS0)
    assert parfdtd.loads(model.to_toml()) == model


@pytest.mark.parametrize("value", [17 - 0.353j, 3.33 - 1.72j, 1.2 - 3j, 1 - 1j, 1.001 - 1j, 0.4, -3 - 0.1j, -1e4, -2j])
def test_the_match_is_exact_and_gentle_with_one_pole_at_most(value):
    material = parfdtd.fit(permittivity=value, permeability=value, frequency=2.56e9).material
    assert material.permittivity >= 1 and material.permeability >= 1 and material.frequency is None
    assert len(material.poles(False)) == (value.real < 1) and len(material.poles(True)) == 1
    for function in material.complex_permittivity, material.complex_permeability:
        assert function(2.56e9) == pytest.approx(value, rel=1e-12)
        assert function(2.56e9 * 1.01) == pytest.approx(value, rel=0.035)


def test_a_loss_tangent_adds_to_conduction():
    material = Material(permittivity=4.4, loss_tangent=0.02, conductivity=0.01, frequency=1e9)
    assert material.complex_permittivity(1e9) == pytest.approx(4.4 - 0.088j - 0.179751j, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"permittivity": "4+1j", "frequency": 1e9}, r'gain.*exp\(\+jωt\).*"4 - 1j"'),
        ({"permittivity": "4-1j"}, "add the frequency"),
        ({"permittivity": "4 1j", "frequency": 1e9}, "write a complex number"),
        ({"permeability": 0.5}, "at least 1"),
        ({"loss_tangent": 0.1}, "needs the frequency"),
        ({"permittivity": "4-1j", "loss_tangent": 0.1, "frequency": 1e9}, "one way"),
        ({"cole_cole": {"delta": 1, "tau": 1, "alpha": 0.1}}, "band is missing"),
        ({"cole_cole": {"delta": 1, "tau": 1, "alpha": 1}, "band": [1, 2]}, r"cole_cole\[0\].alpha = 1"),
        ({"band": [2, 1]}, "then a higher one"),
        ({"library": "musle"}, "did you mean 'muscle'"),
        ({"library": "fat", "permittivity": 3}, "does not go with library"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        Material(**keys)


def test_four_cole_cole_terms_over_ten_decades():
    terms = [parfdtd.ColeCole(delta=delta, tau=tau, alpha=alpha) for delta, tau, alpha in FAT]
    keys = {"permittivity": 2.5, "conductivity": 0.01, "cole_cole": terms, "band": [10, 1e11]}
    fit, f = parfdtd.fit(**keys), np.geomspace(10, 1e11, 1777)
    s = 2j * np.pi * f
    exact = 2.5 + 0.01 / (s * EPS0) + sum(delta / (1 + (s * tau) ** (1 - alpha)) for delta, tau, alpha in FAT)
    found = fit.material.complex_permittivity(f)
    assert max(abs(found / exact - 1).max(), abs(found.imag / exact.imag - 1).max()) < 0.01
    assert fit.error == pytest.approx(abs(found / exact - 1).max(), rel=0.02)
    assert len(fit.material.debye) <= 10 and not fit.warnings
    assert parfdtd.fit(**keys).material == fit.material
    assert len(parfdtd.fit(**keys, tolerance=0.1).material.debye) < len(fit.material.debye)


@pytest.mark.parametrize(
    ("name", "static", "limit", "omega"),
    [
        ("skin", 700, 41.7, 6.67e8),
        ("fat", 46.9, 5.51, 5.55e8),
        ("muscle", 6.15e5, 1032, 22353),
        ("muscle_lin", 2.55e6, 2e5, 8e4),
    ],
)
def test_the_tissues(name, static, limit, omega):
    material = scene(name).material(name)
    assert material.complex_permittivity(omega / (2 * np.pi)) == pytest.approx(limit + (static - limit) / (1 + 1j))
    assert "Bui" in material.source


def test_water_and_a_plastic():
    # Kaatze's single pole for 20 °C: 80.2, 5.6 and 9.36 ps.
    expected = 5.6 + 74.6 / (1 + 2e10j * np.pi * 9.36e-12)
    assert Material(library="water").complex_permittivity(1e10) == pytest.approx(expected, rel=0.01)
    pmma = Material(library="pmma")
    assert pmma.complex_index(1e12) == pytest.approx(1.6 - 1100j * C0 / (4e12 * np.pi))
    assert pmma.design_index == pytest.approx(1.61, abs=0.01)


def test_a_library_entry_may_be_extended_or_replaced():
    assert scene("fat", fat={"permittivity": 3}).material("fat") == Material(permittivity=3)
    model = scene("fat", fat={"library": "fat", "density": "0.9 g/cm^3"})
    assert model.material("fat") == scene("fat").material("fat").replace(density=900)
    assert parfdtd.loads(model.to_toml()).material("fat") == model.material("fat")


@pytest.mark.parametrize(
    ("band", "waveform", "frequencies", "warning"),
    [
        ([1e8, 3e9], parfdtd.Ricker(frequency=1e9), None, None),
        ([5e8, 3e9], parfdtd.Ricker(frequency=1e9), None, "sources carry 195"),
        ([5e8, 3e9], parfdtd.Ricker(frequency=1e9), [5e8, 1e9], None),
        ([5e8, 3e9], parfdtd.Ricker(frequency=1e9), [4e8], "monitors ask for 400 MHz;"),
        ([3.3e7, 3.5e8], parfdtd.Gaussian(width=1e-9), None, None),
        ([3.5e7, 3.5e8], parfdtd.Gaussian(width=1e-9), None, "sources carry 34."),
        ([9.9e8, 1.01e9], parfdtd.Sine(frequency=1e9), None, None),
        ([2e9, 3e9], parfdtd.Sine(frequency=1e9), None, "sources carry 1 GHz;"),
    ],
)
def test_a_run_outside_the_band_is_warned_of(band, waveform, frequencies, warning):
    monitors = frequencies and [parfdtd.Phasor(name="p", frequencies=frequencies, points=[[0]])]
    model = scene("m", waveform, monitors, m={"permittivity": 2, "band": band}, unused={"band": [1, 2]})
    found = [text for text in make_plan(model).diagnostics.warnings if "valid" in text]
    assert [warning in text for text in found] == [True] * bool(warning)
