import numpy as np
import pytest
import xarray as xr
from running import error, grid, order, probes, solve, wave

import parfdtd
from parfdtd import InputError, analysis
from parfdtd.constants import C0
from parfdtd.model.waveforms.formulas import Samples

TIME = np.arange(-3, 22, 0.08) * 1e-12
PULSE = parfdtd.Ricker(frequency=0.7e12)
SENT = xr.DataArray(PULSE(TIME), {"time": TIME})
BAND = np.linspace(0.2e12, 1.4e12, 50)
RELAXING = parfdtd.Material(permittivity=4, debye=[{"delta": 0.5, "tau": 0.2e-12}])
RESONANT = parfdtd.Material(permittivity=3, lorentz=[{"delta": 0.03, "frequency": 0.9e12, "damping": 0.1e12}])


def through(material, thickness, noise=0.0):
    """By Airy's sum of echoes."""
    f = np.fft.rfftfreq(8192, TIME[1] - TIME[0]) + 1
    n, phase = material.complex_index(f), 2j * np.pi * f * thickness / C0
    passed = 4 * n * np.exp((1 - n) * phase) / ((n + 1) ** 2 - (n - 1) ** 2 * np.exp(-2 * n * phase))
    values = np.fft.irfft(np.fft.rfft(SENT.values, 8192) * passed)[: len(TIME)]
    return SENT.copy(data=values + np.random.default_rng(0).normal(0, noise, len(TIME)))


@pytest.mark.parametrize("material", [RELAXING, RESONANT, parfdtd.Material(permittivity=11.7)])
def test_a_noisy_slab_gives_its_material_and_no_spare_poles(material):
    fit = analysis.fit_material(through(material, 0.4e-3, 3e-4)[10:] + 0.02, SENT, "0.4 mm", poles=2)
    assert error(fit.material.complex_permittivity(BAND), material.complex_permittivity(BAND)) < 1e-3
    assert len(fit.material.poles(False)) == len(material.poles(False))
    assert fit.error < 0.005


def distorted(sample, random):
    """With a spectrometer's faults: low frequencies that are lost to diffraction, a ripple in the gain, and noise."""
    f = np.fft.rfftfreq(8192, TIME[1] - TIME[0])
    gain = 1 - 0.5 / (1 + (f / 0.1e12) ** 2) + 0.01 * np.exp(-2j * np.pi * f * random.uniform(3e-12, 6e-12))
    values = np.fft.irfft(np.fft.rfft(sample.values, 8192) * gain)[: len(TIME)]
    return sample.copy(data=values + random.normal(0, 3e-4, len(TIME)))


@pytest.mark.parametrize("seed", range(4))
def test_a_band_where_the_pulse_is_faint_is_found_and_an_insulator_does_not_conduct(seed):
    random = np.random.default_rng(seed)
    band = {"delta": 0.025, "frequency": random.uniform(1.3e12, 1.7e12), "damping": 0.2e12}
    polymer = parfdtd.Material(permittivity=2.1, debye=[{"delta": 0.35, "tau": 1e-13}], lorentz=[band])
    found = analysis.fit_material(distorted(through(polymer, 0.5e-3), random), SENT, 0.5e-3).material
    assert not found.drude
    assert any(
        pole.frequency == pytest.approx(band["frequency"], rel=0.02) and pole.delta == pytest.approx(0.025, rel=0.3)
        for pole in found.lorentz
    )


def test_a_doped_wafer_keeps_its_drude_pole():
    wafer = parfdtd.Material(permittivity=11.7, drude=[{"plasma_frequency": 0.8e12, "damping": 0.9e12}])
    (pole,) = analysis.fit_material(through(wafer, 0.3e-3, 3e-4), SENT, 0.3e-3).material.drude
    assert [pole.plasma_frequency, pole.damping] == pytest.approx([0.8e12, 0.9e12], rel=0.02)


def test_echoes_refine_the_thickness():
    fit = analysis.fit_material(through(RELAXING, 0.4e-3), SENT, 0.43e-3, poles=1, refine_thickness=True)
    assert fit.thickness == pytest.approx(0.4e-3, rel=1e-3)
    with pytest.warns(UserWarning, match="no clear echo"):
        analysis.fit_material(through(RELAXING, 2e-3), SENT, 2e-3, poles=1, refine_thickness=True)


def test_the_solver_converges_on_another_slab_of_the_fitted_material():
    material, errors = analysis.fit_material(through(RELAXING, 0.4e-3), SENT, 0.4e-3, poles=1).material, []
    for spacing in 8e-6, 4e-6:
        probe = solve(
            grid=grid(spacing, (-80e-6, 400e-6)),
            time={"stop": TIME[-1]},
            materials={"slab": material},
            objects=[parfdtd.Box(min=[0], max=[240e-6], material="slab")],
            sources=[wave([1], waveform=Samples(time=SENT.time, values=SENT), origin=[320e-6])],
            monitors=probes([320e-6], fields=["Ez"]),
        )["p0"]
        errors.append(float(abs(analysis.subtract(through(RELAXING, 240e-6), probe)).max()))
    assert errors[-1] < 0.01
    assert order(errors) == pytest.approx(2, abs=0.2)


def test_refusals():
    sample = through(RELAXING, 0.4e-3)
    with pytest.raises(InputError, match="swapped"):
        analysis.fit_material(SENT, sample, 0.4e-3)
    with pytest.raises(InputError, match="thickness's unit"):
        analysis.fit_material(sample, SENT, 0.4)
