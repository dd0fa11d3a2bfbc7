"""Strips and plates, at a wavelength of 1 m."""

import numpy as np
import pytest
from scipy.special import hankel2, j1

from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.reference import ConductingStrip, DielectricStrip, LayeredCylinder, PhysicalOpticsPlate

K, PHI = 2 * np.pi, np.arange(0, 360, 2.0)
SPREADING = np.sqrt(2j / (np.pi * K))
modes = pytest.mark.parametrize("mode", ["TM", "TE"])


def error(found, expected):
    return abs(found - expected).max() / abs(expected).max()


@modes
@pytest.mark.parametrize("medium", ["pec", 4.5, 4.5 - 4.5j])
def test_energy_and_reciprocity(mode, medium):
    length, one, other = np.random.default_rng(len(str(medium))).uniform([0.5, 0, 0], [2, 360, 360])
    first, second = (
        ConductingStrip(length, C0, mode, a) if medium == "pec" else DielectricStrip(length, 0.05, medium, C0, mode, a)
        for a in (one, other)
    )
    assert first.far_field(other + 180) == pytest.approx(second.far_field(one + 180), rel=1e-8)
    albedo = first.rcs(PHI).mean() / (-4 / K * (first.far_field(one) / SPREADING).real)
    assert 0 < albedo < 0.9 if np.iscomplex(medium) else albedo == pytest.approx(1, rel=1e-8)


def test_a_narrow_conductor_is_a_wire_of_a_quarter_its_width_or_a_dipole():
    wire = LayeredCylinder([1e-4 / 4], ["pec"], C0, "TM")
    assert error(ConductingStrip(1e-4, C0, "TM").far_field(PHI), wire.far_field(PHI)) < 1e-6
    dipole = 0.25j * K**2 * SPREADING * np.pi * 0.5e-4**2 * np.sin(np.radians(PHI))
    assert error(ConductingStrip(1e-4, C0, "TE").far_field(PHI), dipole) < 1e-5


def test_a_small_square_has_the_static_polarizability():
    """A conducting square's is 2π times its logarithmic capacity squared, which is 0.59017 of a side."""
    unit = -0.25j * K**2 * SPREADING * 1e-8
    assert DielectricStrip(1e-4, 1e-4, 4.5, C0, "TM").far_field(270) / unit == pytest.approx(3.5, rel=1e-5)
    dense = [DielectricStrip(1e-4, 1e-4, 1e4, C0, "TE", refinement=r).far_field(270) / unit for r in (1, 2, 4)]
    assert dense[-1] == pytest.approx(2 * np.pi * 0.59017**2, rel=2e-3)
    assert np.log2(abs(dense[0] - dense[1]) / abs(dense[1] - dense[2])) > 2


def test_richmonds_cells_converge_to_it_at_second_order():
    exact, errors = DielectricStrip(0.6, 0.1, 4.5 - 2j, C0, "TM", 315).far_field(PHI), []
    for rows in 4, 8:
        h = 0.1 / rows
        z = ((np.arange(6 * rows)[:, None] + 0.5) * h - 0.3 + 1j * ((np.arange(rows) + 0.5) * h - 0.05)).ravel()
        ka = K * h / np.sqrt(np.pi)
        matrix = 0.5j * np.pi * ka * j1(ka) * hankel2(0, K * abs(z[:, None] - z) + np.eye(len(z)))
        np.fill_diagonal(matrix, 0.5j * np.pi * ka * hankel2(1, ka) + 1)
        e = np.linalg.solve(np.eye(len(z)) + (3.5 - 2j) * matrix, np.exp(-1j * K * (z.real - z.imag) / np.sqrt(2)))
        outgoing = np.exp(1j * K * np.outer(np.exp(-1j * np.radians(PHI)), z).real)
        errors.append(error(-0.25j * (K * h) ** 2 * SPREADING * (3.5 - 2j) * outgoing @ e, exact))
    assert errors[1] < 5e-3
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


@modes
def test_nulls_are_converged(mode):
    coarse, fine = (DielectricStrip(5, 0.025, 4.5, C0, mode, 315, refinement=r).rcs(PHI) for r in (1, 1.4))
    assert abs(10 * np.log10(coarse / fine))[fine > 1e-6 * fine.max()].max() < 0.01


@pytest.mark.parametrize(("mode", "polarization", "sign"), [("TM", "s", 1), ("TE", "p", -1)])
def test_a_plate_echoes_like_a_length_of_wide_strip(mode, polarization, sign):
    for strip, depths, media in [
        (ConductingStrip(6, C0, mode, 268), [], ["pec"]),
        (DielectricStrip(6, 0.1, 3 - 3j, C0, mode, 268), [0.1], [3 - 3j]),
    ]:
        found = PhysicalOpticsPlate(6, 7, depths, media, C0).far_field(2, polarization)
        assert found == pytest.approx(sign * 7 * np.sqrt(1j) * strip.far_field(88), rel=0.04)


def test_a_plate_keeps_its_conductor_at_the_origin_at_any_frequency():
    f, theta = np.array([C0, 2e8 - 3e7j, -1e7j]), [0, 20]
    bare = PhysicalOpticsPlate(2, 3, [], ["pec"], f)
    assert bare.far_field(theta).shape == (3, 2)
    assert bare.rcs()[0] == pytest.approx(4 * np.pi * 36)
    assert PhysicalOpticsPlate(2, 3, [0.3], [1, "pec"], f).far_field(theta) == pytest.approx(bare.far_field(theta))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ConductingStrip(0, C0, "TM"), "length = 0"),
        (lambda: ConductingStrip(1e3, C0, "TM"), "at most 200"),
        (lambda: ConductingStrip(1, C0 - 1j, "TM"), "real numbers"),
        (lambda: ConductingStrip(1, C0, "TM", [0, 1]), "one angle"),
        (lambda: DielectricStrip(1, 0.1, (2, 2), C0, "TM"), "non-magnetic"),
        (lambda: DielectricStrip(1, 0.1, "pec", C0, "TM"), "ConductingStrip"),
        (lambda: DielectricStrip(1, 0.1, -2, C0, "TE"), "plasmons"),
        (lambda: DielectricStrip(100, 0.1, 4, C0, "TE"), "polynomials"),
        (lambda: PhysicalOpticsPlate(1, 1, [0.1], [1, 4, 1], C0), "list of 1"),
        (lambda: PhysicalOpticsPlate(1, 1, [0.1], [4 + 1j], C0), r"media\[0\].*gain"),
        (lambda: PhysicalOpticsPlate(1, 1, [], ["pec"], C0).rcs(90), "below 90"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
