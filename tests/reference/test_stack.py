import numpy as np
import pytest
import tmm
from numpy.testing import assert_allclose

from parfdtd.constants import C0, EPS0
from parfdtd.model.materials import Material
from parfdtd.reference import LayerStack


@pytest.mark.parametrize("polarization", "sp")
@pytest.mark.parametrize("angle", [0, 25, 70])
@pytest.mark.parametrize("indices", [[1, 2 - 0.3j, 1.4, 3 - 1j], [1.5, 1, 2, 1.5], [2, 1.5 - 0.1j, 0.2 - 3j, 1]])
def test_matches_tmm(indices, angle, polarization):
    depths, wavelengths = [0.13, 0.07], np.array([0.5, 1.1])
    stack = LayerStack(depths, [n**2 for n in indices], C0 / wavelengths, angle, polarization)
    cos = np.cos(np.radians(angle))
    for i, wavelength in enumerate(wavelengths):
        other = tmm.coh_tmm(polarization, np.conj(indices), [np.inf, *depths, np.inf], np.radians(angle), wavelength)
        powers = [stack.reflectance[i], stack.transmittance[i], stack.absorptance[i]]
        assert_allclose(powers, [other["R"], other["T"], 1 - other["R"] - other["T"]], atol=1e-12)

        def tangential(layer, depth, other=other):
            point = tmm.position_resolved(layer, depth, other)
            return np.conj(point["Ey"] if polarization == "s" else point["Ex"] / cos)

        expected = [tangential(*place) for place in [(0, -0.2), (1, 0.05), (2, 0.02), (3, 0.1)]]
        assert_allclose(stack.fields([-0.2, 0.05, 0.15, 0.3])[0][i], expected, atol=1e-12)
        assert_allclose([1 + stack.reflection[i], stack.transmission[i]], [tangential(1, 0), tangential(3, 0)])


def test_a_thick_conductor_is_a_half_space():
    metal = Material(conductivity=6e7)
    thick, half = LayerStack([10], [1, metal, 1], 1e9), LayerStack([], [1, metal], 1e9)
    assert thick.transmission == 0
    assert_allclose(thick.fields([-1, 1e-6, 5]), half.fields([-1, 1e-6, 5]), rtol=1e-8, equal_nan=False)


def test_a_salisbury_screen_absorbs_everything():
    sheet = Material(conductivity=EPS0 * C0 / 1e-9)
    screen = LayerStack([1e-9, 0.25], [1, sheet, 1, "pec"], C0)
    assert abs(screen.reflection) < 1e-7
    assert_allclose(screen.absorptance, 1)
    assert not np.any(screen.fields(1))


@pytest.mark.parametrize("polarization", "sp")
def test_lossless_layers_carry_one_power_even_at_the_critical_angle(polarization):
    critical = 4 * np.sin(np.radians(30.0)) ** 2
    stack = LayerStack([0.1, 0.2], [4, critical, (2, 3), lambda f: 3], C0, 30, polarization)
    e, h = stack.fields(np.linspace(-1, 1, 41))
    admittance = 2 * EPS0 * C0 * np.cos(np.radians(30)) ** (1 if polarization == "s" else -1)
    assert_allclose((e * h.conj()).real, admittance * (1 - stack.reflectance), equal_nan=False)
