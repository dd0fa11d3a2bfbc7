"""Far fields, against closed forms and series."""

import numpy as np
import pytest
from running import current, error, grid, order, solve, wave
from scipy.integrate import simpson

import parfdtd
from parfdtd.constants import C0, ETA0, MU0
from parfdtd.model.directions import spherical
from parfdtd.reference import LayeredCylinder, LayeredSphere

PHI = {"start": 0, "stop": 350, "count": 36}
THETA = {"start": 0, "stop": 180, "count": 19}
LOSSY = parfdtd.Material(permittivity=4, conductivity=0.1)


def test_a_line_current_is_isotropic_at_a_tenth_of_a_wavelength():
    far = solve(
        grid=grid(0.1, 2, 2),
        time={"stop": 1e-7},
        sources=[current([0.3, -0.5], waveform=parfdtd.Sine(frequency=C0), amplitude=2)],
        monitors=[parfdtd.FarField(name="far", frequencies=[C0], phi=PHI)],
    )["far"]
    k, phi = 2 * np.pi, np.radians(far.phi.values)
    exact = 2 * k * ETA0 / 4 * np.sqrt(2j / (np.pi * k)) * np.exp(1j * k * (0.3 * np.cos(phi) - 0.5 * np.sin(phi)))
    assert error(far.E_theta[0], exact) < 1e-3
    assert "rcs" not in far
    assert not far.E_phi.any()


def test_a_dipole_has_its_pattern_its_power_and_its_pulse():
    pulse, position, moment = parfdtd.Gaussian(width=4e-11), np.array([0.0523, -0.001, 0.0031]), np.array([1, 2, -2])
    result = solve(
        grid=grid(1e-3, (0.04, 0.06), 0.01, 0.01),
        time={"stop": 6e-10},
        sources=[current(position, moment, pulse, amplitude=3)],
        monitors=[
            parfdtd.FarField(name="far", frequencies=[5e9], theta=THETA, phi=PHI),
            parfdtd.FarPulse(name="pulse", directions=[[90, 0], [70, 190]]),
        ],
    )
    far, k = result["far"], 2 * np.pi * 5e9 / C0
    radial, *across = spherical(far.theta.values[:, None], far.phi.values)
    for name, unit in zip(("E_theta", "E_phi"), across, strict=True):
        exact = -1j * k * ETA0 / (4 * np.pi) * (unit @ moment) * np.exp(1j * k * radial @ position)
        assert error(far[name][0], exact) < 1e-3
    assert far.radiated_power.item() == pytest.approx(ETA0 * (3 * k) ** 2 / (12 * np.pi), rel=3e-3)
    assert far.directivity.max().item() == pytest.approx(1.5, rel=3e-3)
    assert not list(result["attrs"]["warnings"])

    radial, *across = spherical(result["pulse"].theta.values, result["pulse"].phi.values)
    time = result["pulse"].time.values + (radial @ position / C0)[:, None]
    for name, unit in zip(("E_theta", "E_phi"), across, strict=True):
        exact = MU0 / (4 * np.pi) * (unit @ moment)[:, None] * time / 4e-11**2 * pulse(time)
        assert error(result["pulse"][name], exact) < 1e-3


def cylinder(spacing, polarization):
    return solve(
        grid=grid(spacing, (-0.1, 0.3), 0.2),
        time={"stop": 3e-8, "decay": 1e-5},
        materials={"m": LOSSY},
        objects=[parfdtd.Cylinder(center=[0.1, 0.003], radius=0.15, material="m")],
        sources=[wave([np.cos(0.4), np.sin(0.4)], polarization, parfdtd.Ricker(frequency=8e8), amplitude=-2)],
        monitors=[parfdtd.FarField(name="far", frequencies=[1e9], phi=PHI)],
    )["far"]


@pytest.mark.parametrize(
    ("mode", "polarization", "name", "sign"),
    [("TM", (0, 0, 1), "E_theta", -1), ("TE", (-np.sin(0.4), np.cos(0.4), 0), "E_phi", 1)],
)
def test_a_lossy_cylinder_converges_to_the_series(mode, polarization, name, sign):
    runs, exact = (
        [cylinder(spacing, polarization) for spacing in (0.0192, 0.0096, 0.0048)],
        LayeredCylinder([0.15], [LOSSY], 1e9, mode),
    )
    far, phi = runs[-1], np.radians(runs[-1].phi.values)
    path = 0.1 * (np.cos(phi) - np.cos(0.4)) + 0.003 * (np.sin(phi) - np.sin(0.4))
    field = -2 * sign * exact.far_field(np.degrees(phi - 0.4)) * np.exp(2j * np.pi * 1e9 / C0 * path)
    assert order([error(run[name][0], field) for run in runs]) > (1.8 if mode == "TM" else 1)
    assert np.sqrt(np.mean((10 * np.log10(far.rcs[0] / exact.rcs(np.degrees(phi - 0.4)))) ** 2)) < 0.2
    assert far.scattering_cross_section.item() == pytest.approx(exact.scattering, rel=0.01)
    assert far.extinction_cross_section.item() == pytest.approx(exact.extinction, rel=0.01)


def sphere(bounds=(0.012, 0.012, 0.012), **boundary):
    return solve(
        grid=grid(1e-3, *bounds),
        boundary=boundary,
        time={"stop": 1.3e-9},
        materials={"m": {"permittivity": 3}},
        objects=[parfdtd.Sphere(center=[0, 0, 0.001], radius=0.01, material="m")],
        sources=[wave([0, 0, 1], (1, 0, 0), parfdtd.Ricker(frequency=5e9))],
        monitors=[
            parfdtd.FarField(name="far", frequencies=[3e9, 6e9], theta=THETA, phi=PHI),
            parfdtd.FarPulse(name="pulse", directions=[[180, 0], [50, 140]]),
        ],
    )


@pytest.fixture(scope="module")
def whole():
    return sphere()


def test_a_sphere_matches_mie_and_obeys_the_optical_theorem(whole):
    for frequency, far in whole["far"].groupby("frequency"):
        exact, theta = LayeredSphere([0.01], [3], frequency), np.radians(far.theta.values)
        assert error(far.rcs[0], exact.rcs(far.theta.values[:, None], far.phi.values)) < 0.02
        integral = simpson(far.rcs[0].mean("phi").values * np.sin(theta), x=theta) / 2
        forward = -2 * C0 / frequency * far.E_theta[0, 0, 0].imag.item()
        for found in integral, far.scattering_cross_section.item(), far.extinction_cross_section.item():
            assert found == pytest.approx(forward, rel=0.01)


def test_the_far_pulse_transforms_into_the_far_field(whole):
    pulse, far = whole["pulse"], whole["far"]
    kernel = np.exp(-2j * np.pi * np.outer(pulse.time, far.frequency))
    kernel /= parfdtd.Ricker(frequency=5e9)(pulse.time.values) @ kernel
    for name, direction, theta, phi in ("E_theta", 0, 180, 0), ("E_theta", 1, 50, 140), ("E_phi", 1, 50, 140):
        assert error(pulse[name].values[direction] @ kernel / far[name].sel(theta=theta, phi=phi), 1) < 1e-3


@pytest.mark.parametrize(
    ("bounds", "boundary"),
    [
        ([(0, 0.012), (-0.012, 0), 0.012], {"x_min": "pec", "y_max": "pmc"}),
        ([0.012, (0, 0.012), 0.012], {"y_min": "pmc"}),
    ],
)
def test_planes_of_symmetry_give_the_whole_far_field(whole, bounds, boundary):
    part = sphere(bounds, **boundary)
    for monitor in "far", "pulse":
        for name, values in whole[monitor].items():
            assert error(part[monitor][name], values) < 2e-4, name


def test_a_rod_above_a_ground_scatters_as_it_and_its_image_do():
    def run(bounds, heights, directions, **keys):
        return solve(
            grid=grid(1e-3, 0.02, bounds),
            time={"stop": 3e-9},
            objects=[parfdtd.Cylinder(center=[0, height], radius=0.004, material="pec") for height in heights],
            sources=[wave([1, d], (0, 0, -np.sign(d)), parfdtd.Ricker(frequency=5e9)) for d in directions],
            monitors=[parfdtd.FarField(name="far", frequencies=[5e9], phi={"start": 0, "stop": 180, "count": 181})],
            **keys,
        )["far"]

    half = run((0, 0.02), [0.01], [-2], boundary={"y_min": "pec"})
    assert error(half.E_theta, run(0.02, [0.01, -0.01], [-2, 2]).E_theta) < 1e-4
    assert half.scattering_cross_section.item() == pytest.approx(half.rcs.sum().item() / 360, rel=0.01)
    assert half.extinction_cross_section.item() == pytest.approx(half.scattering_cross_section.item(), rel=1e-3)
