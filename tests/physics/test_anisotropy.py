"""Turned, lossy, dispersive plies against the 4 x 4 transfer matrices of pyElli."""

import numpy as np
import pytest
from running import error, order
from validation import plies
from validation.anisotropy import behind_wavy_plies, powers


def worst(stack, angle, axis, cell, grid_order):
    found = plies.simulated(stack, angle, axis, cell, grid_order)
    return abs(np.subtract(found, plies.exact(stack, angle, axis))).max()


def test_tilted_axes_converge_at_second_order():
    errors = [worst(plies.TILTED, 0, 1, cell, 2) for cell in (8e-6, 4e-6)]
    assert errors[-1] < 0.01
    assert order(errors) > 1.8


def test_carbon_fibre_passes_one_polarization():
    assert worst(plies.ON_CARBON, 0, 2, 3e-6, 2) < 0.01


def test_a_laminate_at_oblique_incidence():
    assert worst(plies.QUASI_ISOTROPIC, 35, 1, 20e-6, 8) < 0.01


def test_wavy_plies_lean_as_thin_isotropic_ones_do():
    """Axes that did not lean would miss by 100%."""
    limit = 2 * behind_wavy_plies(4, 1 / 120) - behind_wavy_plies(2, 1 / 60)
    assert error(behind_wavy_plies(0, 1 / 50), limit) < 0.15


def test_fluxes_and_absorption_add_up():
    found, expected = powers(plies.TILTED, 50, 15e-6, 8, 2)
    assert found == pytest.approx(expected, abs=0.01)
    assert found.sum() == pytest.approx(1, abs=1e-3)
