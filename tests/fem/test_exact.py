"""The finite-element solver against exact and independent solutions. The wavelength is 1 m."""

import numpy as np
import pytest
from running import INF, INPUTS, current, error, order, solve, wave
from scipy.special import erf, hankel2
from validation.fem import LOSSY, K, cylinder_errors, hankel_error, phasor, scatter, square, vectors

import parfdtd
from parfdtd.constants import C0, ETA0
from parfdtd.reference import ConductingStrip, LayeredCylinder, LayerStack

PHI = np.arange(0, 360, 15)
FAR = parfdtd.FarField(name="far", frequencies=[C0], phi=PHI)
COARSE = {"elements_per_wavelength": 8}


def test_each_boundary_beats_the_last():
    first, second = (hankel_error(0.8, boundary=name, center=(0, 0)) for name in ("first-order", "second-order"))
    assert first > 3 * second > 6 * hankel_error(0.8)


@pytest.mark.parametrize(("element", "densities"), [(1, (12, 24)), (2, (6, 12))])
def test_elements_converge_at_their_order(element, densities):
    errors = [hankel_error(0.8, order=element, elements_per_wavelength=n) for n in densities]
    assert order(errors) > element + 0.7


def test_curved_elements_keep_their_order():
    """Straight sides would leave the far field second order."""
    errors = [cylinder_errors("TM", "pec", 0.3, elements_per_wavelength=n)["far field"] for n in (8, 16)]
    assert order(errors) > 3


@pytest.mark.parametrize(("mode", "material"), [("TM", LOSSY), ("TE", LOSSY), ("TE", "pec")])
def test_a_cylinder_is_within_one_percent_by_default(mode, material):
    assert max(cylinder_errors(mode, material).values()) < 1


def test_a_thin_magnetic_shell_in_both_polarizations_at_two_frequencies():
    shell = parfdtd.Material(permittivity=3, permeability=2, magnetic_debye=[{"delta": 2, "tau": 1e-9}])
    radii, frequencies = [0.2, 0.201], [0.3 * C0, C0]
    far = solve(
        **square(0.3, fem=COARSE),
        materials={"shell": shell},
        objects=[parfdtd.Cylinder(center=(0, 0), radius=r, material=m) for r, m in ((0.201, "shell"), (0.2, "air"))],
        sources=[wave((1, 0), (0, 3, 4), amplitude=5)],
        monitors=[FAR.replace(frequencies=frequencies)],
    )["far"]
    for row, frequency in enumerate(frequencies):
        for mode, found in ("TM", -far.E_theta / 4), ("TE", far.E_phi / 3):
            assert error(found[row], LayeredCylinder(radii, [1, shell], frequency, mode).far_field(PHI)) < 0.01


def test_a_curved_resistive_film():
    """It is far thinner than the gap between an element's chord and its curve."""
    radii, film = [0.1, 0.100003], parfdtd.Material(conductivity=1 / (100 * 3e-6))
    far = solve(
        **square(0.15, fem=COARSE),
        materials={"film": film},
        objects=[parfdtd.Cylinder(center=(0, 0), radius=radii[n], material=m) for n, m in ((1, "film"), (0, "air"))],
        sources=[wave((1, 0), (0, 3, 4), amplitude=5)],
        monitors=[FAR],
    )["far"]
    for mode, found in ("TM", -far.E_theta / 4), ("TE", far.E_phi / 3):
        assert error(found[0], LayeredCylinder(radii, [1, film], C0, mode).far_field(PHI)) < 0.005


def test_a_metal_film_has_the_edges_of_a_conductor():
    far = solve(
        **square(0.3),
        materials={"metal": {"conductivity": 1e7}},
        objects=[parfdtd.Sheet(min=(-0.25, 0), max=(0.25, 0), layers=[{"material": "metal", "thickness": 1e-6}])],
        sources=[wave((1, -1))],
        monitors=[FAR],
    )["far"]
    assert error(-far.E_theta[0], ConductingStrip(0.5, C0, "TM", 315).far_field(PHI)) < 0.004


@pytest.mark.parametrize(("mode", "conductivity"), [("TM", 0), ("TM", 1e-5), ("TE", 1e-5)])
def test_the_extinction_of_a_thin_fibre(mode, conductivity):
    fibre = parfdtd.Material(permittivity=2, conductivity=conductivity)
    assert cylinder_errors(mode, fibre, 0.002)["extinction"] < 0.3


def test_a_total_field_box_is_not_rounded_to_the_grid():
    box = wave((1, 0), min=(-0.13, -0.2), max=(0.27, 0.2))
    near = solve(**square(1.0, fem=COARSE), sources=[box], monitors=[phasor([(-0.12, 0), (0.28, 0)])])["near"]
    assert error(near.Ez[0], [np.exp(0.12j * K), 0]) < 1e-9


def test_a_beam_does_not_depend_on_its_waveform():
    """This pulse alone would need a far narrower disc."""
    keys = {"focus": (0.75, 0), "waist": 0.4, "distance": 1.5, "direction": (1, 0), "polarization": (0, 0, 1)}
    near = solve(
        solver="fem",
        fem=COARSE,
        grid={"x": (-0.8, 0.8), "y": (0, 5), "spacing": 0.1},
        boundary={"y_min": "pmc"},
        sources=[parfdtd.Beam(**keys, waveform=parfdtd.Ricker(frequency=100 * C0))],
        monitors=[phasor([(0.75, 0)])],
    )["near"]
    assert error(near.Ez, erf(K * 0.4 / 2)) < 0.02  # the waist's plane waves that are not evanescent


def test_a_strip_of_no_thickness():
    far = solve(
        **square(0.6, fem=COARSE),
        objects=[parfdtd.Box(min=(-0.5, 0), max=(0.5, 0), material="pec")],
        sources=[wave((1, -1), (1, 1, np.sqrt(2)), amplitude=np.sqrt(2))],
        monitors=[FAR],
    )["far"]
    for mode, found in ("TM", -far.E_theta), ("TE", far.E_phi):
        assert error(found[0], ConductingStrip(1.0, C0, mode, 315).far_field(PHI)) < 0.005


def test_the_field_over_a_crack():
    """Means over five intervals, from an independent finite-difference solution with cells of λ/800."""
    x = (np.arange(200) + 0.5) / 4000 - 0.025
    plate = {"min": (-0.475, 0), "max": (0.475, 0), "side": "+y", "layers": [{"material": "paint", "thickness": 0.02}]}
    near = solve(
        **square(0.6),
        materials={"paint": {"permittivity": 4.5}},
        objects=[parfdtd.Coating(**plate, cracks=[{"center": (0, 0), "width": 0.01}])],
        sources=[wave((0, -1), (1, 0, 0))],
        monitors=[phasor(np.column_stack([x, 0 * x + 0.02]), fields=["Ex"])],
    )["near"]
    assert error(abs(near.Ex.values.reshape(5, -1).mean(axis=1)), [0.2775, 0.2447, 0.5367, 0.2447, 0.2775]) < 0.015


@pytest.mark.parametrize(
    ("sides", "polarization", "boundary"),
    [("periodic", (0, 1, 1), "pml"), ("pec", (0, 1, 0), "second-order"), ("pmc", (0, 0, 1), "first-order")],
)
def test_layers_on_a_half_space(sides, polarization, boundary):
    x = np.linspace(-0.49, 0.79, 30)
    near = solve(
        solver="fem",
        fem={"boundary": boundary},
        grid={"x": (-0.5, 0.8), "y": (0, 0.1), "spacing": 0.05},
        boundary={"y": sides},
        materials={"lossy": LOSSY, "glass": {"permittivity": 2}},
        objects=[parfdtd.Box(min=(at, -INF), max=(INF, INF), material=m) for at, m in ((0, "lossy"), (0.3, "glass"))],
        sources=[wave((1, 0), polarization)],
        monitors=[phasor(np.column_stack([x, 0 * x + 0.03]))],
    )["near"]
    exact = LayerStack([0.3], [1, LOSSY, 2], C0).fields(x)[0]
    assert error(vectors(near)[0], np.outer(exact, polarization) / np.linalg.norm(polarization)) < 0.005


def test_a_dipole_in_the_plane_over_a_ground():
    points = scatter(0.5) + np.array([0, 0.5])
    points = points[np.linalg.norm(points - [0, 0.3], axis=1) > 0.1]
    found = solve(
        solver="fem",
        grid={"x": (-0.5, 0.5), "y": (0, 1), "spacing": 0.1},
        boundary={"y_min": "pec"},
        sources=[current((0, 0.3), (1, 0, 0))],
        monitors=[phasor(points), FAR],
    )
    exact = 0
    for height in 0.3, -0.3:
        r = np.linalg.norm(points - [0, height], axis=1)
        exact -= np.sign(height) * 0.25j * K * hankel2(1, K * r) * (points[:, 1] - height) / r
    assert error(found["near"].Hz[0], exact) < 0.005
    assert found["far"].directivity.mean() == pytest.approx(1, rel=1e-3)


def test_a_current_on_a_plane_of_symmetry_keeps_its_power():
    grid = {"x": (-0.2, 0.2), "y": (0, 0.2), "spacing": 0.1}
    far = solve(solver="fem", grid=grid, boundary={"y_min": "pmc"}, sources=[current((0, 0))], monitors=[FAR])["far"]
    assert far.radiated_power.item() == pytest.approx(K * ETA0 / 8, rel=1e-3)
    assert error(far.directivity, 1) < 1e-3


def test_the_free_space_example_is_a_line_current():
    model = parfdtd.load(INPUTS / "thz/fem_free_space.toml")
    axis = phasor([(0.012, 0.001)], frequencies=[1e11])
    grid = {"x": (0.005, 0.015), "y": (-0.005, 0.005), "spacing": 1e-3}
    k = 2 * np.pi * 1e11 / C0
    exact = -1e-3 * k * ETA0 / 4 * hankel2(0, k * np.hypot(0.002, 0.001))
    assert error(solve(model.replace(grid=grid, monitors=[axis]))["near"].Ez, exact) < 0.005
