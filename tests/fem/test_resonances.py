"""Plasmons and sharp resonances come out right, or get a warning. The wavelength is 1 m."""

import numpy as np
import pytest
from running import INF, current, error, solve, wave
from scipy.optimize import newton
from validation.fem import K, phasor, square

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import LayeredCylinder


def plasma(permittivity):
    damping = -permittivity.imag / (1 - permittivity.real)
    frequency = np.sqrt((1 - permittivity.real) * (1 + damping**2))
    return parfdtd.Material(drude=[{"plasma_frequency": frequency * C0, "damping": damping * C0}])


def test_a_film_carries_its_plasmon():
    """It is a fortieth of a wavelength long, which is a fifth of a wavelength in the film's own material."""
    thickness, permittivity, x = 1e-4, -80 - 2j, np.array([0.05, 0.1])
    found = solve(
        solver="fem",
        grid={"x": (0, 0.6), "y": (0, 0.05), "spacing": 0.05},
        boundary={"x_min": "pmc", "y_min": "pmc"},
        materials={"film": plasma(permittivity)},
        objects=[parfdtd.Box(min=(-INF, -INF), max=(0.55, thickness / 2), material="film")],
        sources=[current((0, 0.002), (0, 1, 0))],
        monitors=[phasor(np.column_stack([x, 0 * x + 0.001]), fields=["Hz"])],
    )

    def mismatch(q):
        inside, outside = np.sqrt(q**2 - permittivity * K**2), np.sqrt(q**2 - K**2)
        return inside / np.tanh(inside * thickness / 2) + permittivity * outside

    q = newton(mismatch, 40 * K + 0j)
    near, far = found["near"].Hz.values[0]
    assert error(far / near, np.exp(-1j * q * np.ptp(x))) < 0.02


@pytest.mark.parametrize(
    ("permittivity", "polarization", "doubted"),
    [
        (-2 - 0.01j, (1, 0, 0), True),
        (-2 - 0.01j, (0, 0, 1), False),
        (-2 - 0.6j, (1, 0, 0), False),
        (-5, (1, 0, 0), False),
    ],
)
def test_a_critical_contrast_is_reported(permittivity, polarization, doubted):
    model = parfdtd.Model(
        **square(0.15, fem={"elements_per_wavelength": 4}),
        materials={"metal": plasma(permittivity)},
        objects=[parfdtd.Box(min=(-0.1, -0.1), max=(0.1, 0.1), material="metal")],
        sources=[wave((0, -1), polarization)],
        monitors=[phasor([(0.12, 0)])],
    )
    assert ("plasmons" in " ".join(parfdtd.survey(model).warnings)) == doubted


@pytest.mark.parametrize(("radius", "resonant"), [(0.34433577, True), (0.3, False)])
def test_a_whispering_gallery_is_right_or_reported(radius, resonant):
    silicon, points = parfdtd.Material(permittivity=12), np.array([[0.8 * radius, 0], [0, 0.8 * radius]])
    found = solve(
        **square(0.4),
        materials={"silicon": silicon},
        objects=[parfdtd.Cylinder(center=(0, 0), radius=radius, material="silicon")],
        sources=[wave((1, 0))],
        monitors=[phasor(points, fields=["Ez"])],
    )
    miss = error(found["near"].Ez[0], LayeredCylinder([radius], [silicon], C0, "TM").fields(points)[0][:, 2])
    assert (miss > 0.01) == ("sharp resonance" in " ".join(found["attrs"]["warnings"])) == resonant
