import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import h2vp, jvp

from parfdtd.constants import C0
from parfdtd.reference import LayeredCylinder

F = C0 / (2 * np.pi)  # k = 1 per metre
PHI = np.array([0, 40, 110, 180])


def test_rayleigh_limits():
    a, eps = 1e-4, 4 - 1j
    strength = np.pi**2 * a**4
    assert_allclose(LayeredCylinder([a], [eps], F, "TM").rcs(PHI), strength * abs(eps - 1) ** 2 / 4, rtol=1e-5)
    dipole = abs((eps - 1) / (eps + 1) * np.cos(np.radians(PHI))) ** 2
    assert_allclose(LayeredCylinder([a], [eps], F, "TE").rcs(PHI), strength * dipole, rtol=1e-5)


@pytest.mark.parametrize(("mode", "derivative"), [("TM", 0), ("TE", 1)])
def test_conducting_limits(mode, derivative):
    n = np.arange(-25, 26)
    width = 4 * abs(np.exp(1j * np.outer(np.radians(PHI), n)) @ (jvp(n, 3, derivative) / h2vp(n, 3, derivative))) ** 2
    assert_allclose(LayeredCylinder([3], ["pec"], F, mode).rcs(PHI), width, rtol=1e-10)
    assert_allclose(LayeredCylinder([3], [-1e10j], F, mode).rcs(PHI), width, rtol=1e-3)
    assert_allclose(LayeredCylinder([400], ["pec"], F, mode).rcs(180), np.pi * 400, rtol=1e-3)


@pytest.mark.parametrize(("mode", "axis"), [("TM", 2), ("TE", 1)])
def test_the_far_field_is_the_limit_of_the_near_field(mode, axis):
    cylinder, r = LayeredCylinder([1, 2], [9, 3 - 1j], F, mode), 1e7
    scattered = cylinder.fields([[r, 0]])[0][0, axis] - np.exp(-1j * r)
    assert_allclose(scattered * np.sqrt(r) * np.exp(1j * r), cylinder.far_field(0), rtol=1e-4)
