import miepython
import numpy as np
import pytest
from numpy.testing import assert_allclose

from parfdtd.constants import C0
from parfdtd.reference import LayeredSphere

F = C0 / (2 * np.pi)  # k = 1 per metre
CASES = [(2, 1.3), (1.5 - 0.1j, np.pi), (1.33, 300), (7 - 2j, 20), (0.2 - 3j, 2), (700 - 700j, 0.5)]


@pytest.mark.parametrize(("index", "size"), CASES)
def test_cross_sections_match_miepython(index, size):
    sphere = LayeredSphere([size], [index**2], F)
    ours = np.array([sphere.extinction, sphere.scattering, sphere.backscatter]) / (np.pi * size**2)
    assert_allclose(ours, miepython.efficiencies_mx(index, size)[:3], rtol=1e-6)


@pytest.mark.parametrize(("index", "size"), CASES)
def test_amplitudes_match_miepython_with_phase(index, size):
    theta = np.linspace(0, 180, 13)
    s1, s2 = miepython.S1_S2(index, size, np.cos(np.radians(theta)), norm="wiscombe")
    e_theta, e_phi = LayeredSphere([size], [index**2], F).far_field(theta[:, None], [0, 90])
    assert_allclose([e_theta[:, 0], e_phi[:, 1]], [-1j * s2, 1j * s1], rtol=1e-6)


@pytest.mark.parametrize("permittivity", [4, 4 - 1j])
def test_a_tiny_sphere_is_a_dipole(permittivity):
    a = 1e-4
    sphere = LayeredSphere([a / 2, a], [permittivity] * 2, F)
    polarizability = 4 * np.pi * a**3 * (permittivity - 1) / (permittivity + 2)
    assert_allclose(sphere.scattering, abs(polarizability) ** 2 / (6 * np.pi), rtol=1e-6)
    assert_allclose(sphere.absorption, -polarizability.imag, rtol=1e-6)
    assert_allclose(sphere.fields([[0, 0, 0]])[0], [[3 / (permittivity + 2), 0, 0]], atol=1e-7)


def test_conducting_limits():
    assert_allclose(LayeredSphere([1e-4], ["pec"], F).backscatter, 9 * np.pi * 1e-24, rtol=1e-6)
    assert_allclose(LayeredSphere([400], ["pec"], F).backscatter, np.pi * 400**2, rtol=1e-3)


def test_the_far_field_is_the_limit_of_the_near_field():
    sphere, r = LayeredSphere([1, 2], ["pec", (3 - 1j, 2)], F), 1e7
    scattered = sphere.fields([[0, r, 0]])[0][0, 0] - 1
    assert_allclose(-scattered * r * np.exp(1j * r), sphere.far_field(90, 90)[1], rtol=1e-5)
