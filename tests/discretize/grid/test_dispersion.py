"""The grid's dispersion relation, against its own equations and its known leading terms."""

import numpy as np
import pytest

from parfdtd.constants import C0
from parfdtd.discretize.grid.dispersion import Lattice, wavenumber_error
from parfdtd.stencils import difference_weights

SPACING = np.array([1e-3, 0.8e-3, 0.9e-3])
STEP = 0.35e-3 / C0


@pytest.mark.parametrize("reach", [1, 2, 4])
def test_a_wave_solves_the_grids_equations_and_moves_at_its_speed(reach):
    random = np.random.default_rng(reach)
    direction = random.normal(size=3)
    direction /= np.linalg.norm(direction)
    lattice = Lattice(SPACING, STEP, reach)
    frequency = lattice.cutoff(direction) * np.linspace(0.05, 1, 12)
    k = lattice.wavenumber(frequency, direction)
    e, h = np.split(lattice.fields(k, direction, np.cross(direction, random.normal(size=3))), 2, axis=1)
    phases = np.outer(k, direction * SPACING)
    seen = sum(2 * c * np.sin((m + 0.5) * phases) / SPACING for m, c in enumerate(difference_weights(reach)))
    rate = 2 / (C0 * STEP) * np.sin(frequency * STEP / 2)[:, None]
    np.testing.assert_allclose(np.cross(seen, e) / rate, h, atol=1e-10)
    np.testing.assert_allclose(np.cross(seen, h) / rate, -e, atol=1e-10)
    slope = (lattice.frequency(k + 1e-3, direction) - lattice.frequency(k - 1e-3, direction)) / 2e-3
    np.testing.assert_allclose(lattice.speed(k, direction), slope, rtol=1e-6)
    assert slope.max() <= lattice.fastest(frequency[-1])


@pytest.mark.parametrize(("order", "coefficient"), [(2, 1 / 24), (4, 3 / 640), (8, 35 / 294912)])
def test_the_wavenumbers_error_has_its_leading_term(order, coefficient):
    direction = np.array([2, -3, 6]) / 7
    frequency, index = 8e9, 1.5
    phases = 2 * np.pi * frequency * index / C0 * direction * SPACING
    expected = coefficient * (direction**2 @ phases**order) - (order == 2) * (2 * np.pi * frequency * STEP) ** 2 / 24
    found = wavenumber_error(frequency, order, SPACING, STEP, index, 7 * direction)
    assert found == pytest.approx(expected, rel=0.02)


def test_the_error_vanishes_at_the_magic_step_and_is_infinite_past_the_cutoff():
    np.testing.assert_allclose(wavenumber_error(np.array([0, 1e9, 1e11]), 2, [1e-3], 1e-3 / C0, 1, [1]), 0, atol=1e-12)
    edge = C0 * (9 / 8 + 1 / 24) / (np.pi * 1e-3)
    below, above = wavenumber_error(edge * np.array([0.99, 1.01]), 4, [1e-3], STEP, 1, [1])
    assert np.isfinite(below)
    assert np.isinf(above)
