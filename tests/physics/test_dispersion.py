"""Poles, against the transfer matrix."""

import numpy as np
import pytest
from running import INF, advance, bare_solver, current, error, grid, order, probes, solve, wave

import parfdtd
from parfdtd import Material
from parfdtd.constants import C0, EPS0
from parfdtd.reference import LayeredCylinder, LayeredSphere, LayerStack, synthesize

PULSE = parfdtd.Gaussian(width=1e-10)
MEDIA = {
    "debye": Material(
        permittivity=2, conductivity=0.05, debye=[{"delta": 11, "tau": 1e-9}, {"delta": 3, "tau": 5e-11}]
    ),
    "lorentz": Material(permittivity=1.5, lorentz=[{"delta": 2, "frequency": 2e9, "damping": 5e8}]),
    "drude": Material(drude=[{"plasma_frequency": 3e9, "damping": 3e8}]),
    "magnetic": Material(
        permittivity=3,
        magnetic_debye=[{"delta": 4, "tau": 2e-10}],
        magnetic_lorentz=[{"delta": 1, "frequency": 3e9, "damping": 1e9}],
        magnetic_drude=[{"plasma_frequency": 1e9, "damping": 1e9}],
    ),
}


def half_space(material, spacing, front, depths, waveform=PULSE, stop=3e-9, half=0.05, **keys):
    """The errors in Ez and Hy, with the half-space running into the absorbing layer."""
    result = solve(
        grid=grid(spacing, half, **keys),
        time={"stop": stop},
        materials={"m": material},
        objects=[parfdtd.Box(min=[front], max=[INF], material="m")],
        sources=[wave([1], waveform=waveform, origin=[front])],
        monitors=probes(*([front + depth] for depth in depths)),
    )
    times, errors = result["p0"].time.values, []
    for n, (name, sign) in enumerate([("Ez", 1), ("Hy", -1)]):
        exact = synthesize(lambda f, n=n: LayerStack([], [1, material], f).fields(np.array(depths))[n], waveform, times)
        errors.append(error(np.transpose([result[f"p{m}"][name] for m in range(len(depths))]), sign * exact))
    return errors


@pytest.mark.parametrize("name", MEDIA)
def test_a_half_space_off_the_grid_converges_at_second_order(name):
    errors = [
        np.max([half_space(MEDIA[name], h, part * h, [-0.02, 0, 0.013], half=0.12) for part in (0.2, 0.7)], axis=0)
        for h in (2e-3, 1e-3, 5e-4)
    ]
    assert max(errors[-1]) < 5e-3
    assert min(order(column) for column in np.transpose(errors)) > 1.8


@pytest.mark.parametrize("steps", [1e-3, 1, 1e3, 1e6, 1e9])
def test_any_relaxation_time_is_right_in_single_precision(steps):
    tau = steps * 5e-4 / C0
    material = Material(permittivity=2, debye=[{"delta": 3 * max(1, steps / 300), "tau": tau}])
    assert half_space(material, 5e-4, 1e-4, [-0.02, 0.013])[0] < 1e-3


@pytest.mark.parametrize(
    "keys",
    [
        {"permittivity": 6e5, "debye": [{"delta": 6e6, "tau": 1e-3}]},
        {"debye": [{"delta": 10, "tau": 3e-3}]},
        {"debye": [{"delta": 10, "tau": 3e-6}]},
        {"conductivity": 5e-8},
    ],
)
def test_single_precision_follows_a_slow_relaxation_for_a_million_steps(keys):
    """A uniform field in a periodic medium, left by a pulse of current, relaxes as the material says."""
    material, step = Material(**keys), 3e-12
    plan, solver = bare_solver(
        grid=grid(1e-3, (0, 1e-3)),
        boundary={"all": "periodic"},
        time={"steps": 10**6, "step": step},
        materials={"m": material},
        objects=[parfdtd.Box(min=[-INF], max=[INF], material="m")],
        sources=[current([0], waveform=parfdtd.Gaussian(width=1e-11))],
    )
    advance(solver, 1, 50)
    first = solver.stepper.field(2).item()
    for block in range(100):
        advance(solver, 51 + 10_000 * block, 10_000)
    times = plan.clock.time(np.array([50, 1_000_050]))
    fields = np.exp(-material.conductivity / EPS0 * times)
    for pole in material.debye:
        ratio = pole.delta / material.permittivity
        fields = 1 + ratio * np.exp(-times * (1 + ratio) / pole.tau)
    assert np.log(solver.stepper.field(2).item() / first) == pytest.approx(np.log(fields[1] / fields[0]), rel=1e-4)


def test_a_conductor_can_run_into_the_absorbing_layer_within_its_skin_depth():
    sea, pulse = Material(permittivity=80, conductivity=4), parfdtd.Gaussian(width=1e-7)
    assert half_space(sea, 5e-3, 0, [0, 0.05], pulse, stop=1e-6, half=0.1)[0] < 2e-3


@pytest.mark.parametrize("name", ["debye", "drude"])
def test_nothing_grows_in_a_million_steps_with_a_half_space_in_the_absorbing_layer(name):
    data = solve(
        grid=grid(2e-3, 0.02),
        time={"steps": 10**6},
        materials={"m": MEDIA[name]},
        objects=[parfdtd.Box(min=[3e-4], max=[INF], material="m")],
        sources=[wave([1], waveform=PULSE)],
        monitors=probes([0.015], fields=["Ez"]),
    )["p0"].Ez.values
    assert abs(data[-100_000:]).max() < 1e-5 * abs(data).max()
    assert abs(data[-100_000:]).max() <= 1.01 * abs(data[400_000:500_000]).max()


@pytest.mark.parametrize(("mode", "polarization", "limit"), [("TM", (0, 0, 1), 0.02), ("TE", (0, 1, 0), 0.15)])
def test_a_skin_thinner_than_a_cell_still_counts(mode, polarization, limit):
    skin = Material(permittivity=41.7, debye=[{"delta": 658.3, "tau": 1.5e-9}])
    fat = Material(permittivity=5.51, debye=[{"delta": 41.39, "tau": 1.8e-9}])
    points = np.array([[-0.1, 0], [0, 0], [0.03, 0.06]])
    found = solve(
        grid=grid(6e-3, 0.15, 0.15),
        time={"stop": 1e-7},
        materials={"skin": skin, "fat": fat},
        objects=[parfdtd.Cylinder(center=[0, 0], radius=r, material=m) for r, m in [(0.12, "skin"), (0.118, "fat")]],
        sources=[wave([1, 0], polarization, parfdtd.Ricker(frequency=5e8))],
        monitors=[parfdtd.Phasor(name="p", frequencies=[5e8], points=points)],
    )["p"]["Ez" if mode == "TM" else "Ey"][0]
    skinned, bare = (
        LayeredCylinder([0.118, 0.12], [fat, outer], 5e8, mode).fields(points)[0] @ polarization
        for outer in (skin, fat)
    )
    assert error(found, skinned) < limit < error(bare, skinned) / 4


def test_a_dispersive_magnetic_sphere_matches_the_series():
    material = MEDIA["magnetic"].replace(debye=[{"delta": 2, "tau": 1e-10}])
    far = solve(
        grid=grid(1e-3, (0, 0.014), (0, 0.014), 0.014),
        boundary={"x_min": "pec", "y_min": "pmc"},
        time={"stop": 4e-9},
        materials={"m": material},
        objects=[parfdtd.Sphere(center=[0, 0, 0], radius=0.012, material="m")],
        sources=[wave([0, 0, 1], (1, 0, 0), parfdtd.Ricker(frequency=3e9))],
        monitors=[
            parfdtd.FarField(name="far", frequencies=[2e9, 5e9], theta=[0, 60, 120], phi=[30]),
            parfdtd.Absorption(name="heat", frequencies=[2e9, 5e9]),
        ],
    )
    for n, frequency in enumerate([2e9, 5e9]):
        exact = LayeredSphere([0.012], [material], frequency)
        assert error(far["far"].rcs[n, :, 0], exact.rcs(np.array([0, 60, 120]), 30)) < 0.02
        assert 4 * far["heat"].absorbed_power[n] * 2 * 376.73 == pytest.approx(exact.absorption, rel=0.02)
