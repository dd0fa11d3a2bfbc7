"""Sources at orders 4 and 8, on cells far too coarse for Yee's scheme, against closed forms."""

import numpy as np
import pytest
from running import INF, current, error, grid, probes, solve, wave
from scipy.special import hankel2
from validation.core import vector

import parfdtd
from parfdtd.constants import C0, EPS0, ETA0
from parfdtd.reference import synthesize

CELL = 1e-3
PULSE = parfdtd.Ricker(frequency=C0 / (6 * CELL) / 2.5)  # 6 cells per wavelength at 2.5 times its peak
LEAK = 1e-4  # -80 dB
GRADED = [{"min": 0, "max": 0.004, "spacing": 4e-4}]


def unit(vector):
    return vector / np.linalg.norm(vector)


def seeded_vectors(random, dimensions):
    direction = unit(random.normal(size=3) * (np.arange(3) < dimensions))
    return direction, unit(np.cross(direction, random.normal(size=3)))


def l2_error(found, expected):
    return float(np.linalg.norm(np.asarray(found) - expected) / np.linalg.norm(expected))


def lit_box(order, source, bounds, inside, outside, stop=1.5e-10, boundary=None, **keys):
    """The probe within the box, and the largest E of those outside it."""
    result = solve(
        grid=grid(CELL, *bounds, order=order, **keys),
        time={"stop": stop},
        boundary={"pml_cells": 6, **(boundary or {})},
        sources=[source],
        monitors=probes(inside, *outside),
    )
    return result["p0"], max(abs(vector(result[f"p{n + 1}"], "E")).max() for n in range(len(outside)))


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("order", [4, 8])
def test_an_empty_box_holds_the_wave_and_leaks_below_80_db(order, dimensions):
    random = np.random.default_rng(10 * order + dimensions)
    direction, polarization = seeded_vectors(random, dimensions)
    point, origin = random.uniform(-0.001, 0.001, dimensions), random.normal(size=dimensions) * 0.01
    source = wave(direction, polarization, PULSE, origin=origin, min=[-0.005] * dimensions, max=[0.005] * dimensions)
    outside = 0.007 * np.vstack([np.eye(dimensions), -np.eye(dimensions)])
    data, leak = lit_box(order, source, [0.008] * dimensions, point, outside, stop=2e-10)
    assert leak < LEAK
    signal = PULSE(data.time.values - direction[:dimensions] @ (point - origin) / C0)
    assert error(vector(data, "E"), np.outer(polarization, signal)) < (1e-2 if order == 4 else 5e-4)


@pytest.mark.parametrize(("order", "ground", "parity"), [(4, "pmc", 1), (8, "pec", -1)])
def test_a_box_thinner_than_the_stencil_stands_on_a_ground(order, ground, parity):
    source = wave([3, -4], (0.8, 0.6, 1), PULSE, min=[-0.008, 0], max=[0.008, 0.002])
    outside = [[0.011, 0.001], [-0.011, 0], [0.002, 0.004]]
    data, leak = lit_box(order, source, [0.012, (0, 0.008)], [0.001, 0.001], outside, boundary={"y_min": ground})
    assert leak < LEAK
    direct, reflected = (PULSE(data.time.values - 0.001 * (0.6 + way * 0.8) / C0) for way in (-1, 1))
    assert error(data.Ez, (direct + parity * reflected) / np.sqrt(2)) < 5e-3


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("order", [4, 8])
def test_an_empty_box_on_a_graded_axis_does_not_leak(order, sense):
    source = wave([sense, 0], (0, 0.6, 0.8), PULSE, min=[-0.012, -0.004], max=[0.006, 0.004])
    outside = [[0.012, 0], [-0.016, 0], [0.002, 0.007]]
    data, leak = lit_box(order, source, [0.018, 0.008], [-0.0033, 0], outside, refine=GRADED)
    assert leak < LEAK
    assert error(data.Ez, 0.8 * PULSE(data.time.values + sense * 0.0033 / C0)) < 5e-3


@pytest.mark.parametrize(
    ("spacing", "sides"), [({"spacing": CELL / 1.5}, "periodic"), ({"cells_per_wavelength": 6}, "pmc")]
)
def test_a_slab_in_a_guide_two_cells_wide_reflects_and_transmits_its_pulses(spacing, sides):
    front, thickness = 0.0013, 0.0207
    result = solve(
        grid={**spacing, "x": (-0.03, 0.05), "y": (0, 2 * CELL / 1.5), "order": 8},
        time={"stop": 5e-10},
        boundary={"y": sides},
        materials={"glass": {"permittivity": 2.25}},
        objects=[parfdtd.Box(min=[front, -INF], max=[front + thickness, INF], material="glass")],
        sources=[wave([1, 0], (0, 0, 1), PULSE, origin=[front, 0])],
        monitors=probes([-0.0213, 0], [0.0411, 0]),
    )
    time, reflection = result["p0"].time.values, -0.2
    passes = np.arange(6)[:, None]
    crossing = 1.5 * thickness / C0
    through = (1 - reflection**2) * reflection ** (2 * passes)
    before, after = (front + 0.0213) / C0, (0.0411 - front - thickness) / C0
    echoes = reflection * (PULSE(time - before) - (through * PULSE(time - before - (2 * passes + 2) * crossing)).sum(0))
    assert l2_error(result["p0"].Ez, PULSE(time + before) + echoes) < 0.01
    assert l2_error(result["p1"].Ez, (through * PULSE(time - after - (2 * passes + 1) * crossing)).sum(0)) < 0.01


def line_error(order, cell, distance):
    """Of a line that carries current both along itself and across, in the worse polarization."""
    source = np.array([-0.00313, 0.00071])
    receiver = source + distance * np.array([0.96, 0.28])
    data = solve(
        grid=grid(cell, (-0.012, receiver[0] + 0.008), (-0.012, receiver[1] + 0.012), order=order),
        time={"stop": distance / C0 + 1e-10},
        sources=[current(source, (0, 0.6, 0.8), PULSE, amplitude="2 A")],
        monitors=probes(receiver),
    )["p0"]

    def fields(frequency):
        k = 2 * np.pi * frequency / C0
        return np.transpose([-0.4 * k * ETA0 * hankel2(0, k * distance), 0.3j * k * 0.96 * hankel2(1, k * distance)])

    ez, hz = synthesize(fields, PULSE, data.time.values).T
    return max(l2_error(data.Ez, ez), l2_error(data.Hz, hz))


def test_a_line_currents_pulse_keeps_its_shape_over_forty_wavelengths():
    assert line_error(8, CELL, 40 * 6 * CELL) < 0.01


@pytest.mark.parametrize("order", [4, 8])
def test_a_line_currents_pulse_converges_at_the_grids_order(order):
    coarse, fine = (line_error(order, cell, 0.06) for cell in (CELL, CELL / 1.5))
    assert np.log(coarse / fine) / np.log(1.5) > order - 1


def test_a_dipole_radiates_its_exact_pulse():
    source, receiver = np.array([-0.0313, 0.0021, -0.0029]), np.array([0.0317, -0.0032, 0.0021])
    along = np.array([1, -2, 2]) / 3
    data = solve(
        grid=grid(CELL, 0.037, 0.01, 0.01, order=8),
        time={"stop": 3e-10},
        sources=[current(source, along, PULSE)],
        monitors=probes(receiver),
    )["p0"]
    r = np.linalg.norm(receiver - source)
    n, t = (receiver - source) / r, data.time.values - r / C0
    charge = t * np.exp(-((np.pi * PULSE.frequency * t) ** 2))
    slope = (PULSE(t + 1e-16) - PULSE(t - 1e-16)) / 2e-16
    e = np.outer(3 * n * (n @ along) - along, charge / r**3 + PULSE(t) / (C0 * r**2))
    e += np.outer(n * (n @ along) - along, slope / (C0**2 * r))
    assert l2_error(vector(data, "E"), e / (4 * np.pi * EPS0)) < 0.01


@pytest.mark.parametrize("order", [4, 8])
def test_a_current_and_a_probe_are_reciprocal_on_graded_axes_beside_a_wall_and_a_rod(order):
    ends = [([-0.0043, 0.0007], [0.6, 0, 0.8]), ([0.0021, 0.0052], [0, 0.8, 0.6])]
    signals = []
    for (here, moment), (there, along) in ends, ends[::-1]:
        data = solve(
            grid=grid(CELL, 0.012, (0, 0.014), order=order, refine=GRADED, precision="double"),
            time={"stop": 1.5e-10},
            boundary={"y_min": "pmc"},
            materials={"glass": {"permittivity": 2.25}},
            objects=[parfdtd.Cylinder(center=[0.005, 0.0063], radius=0.0024, material="glass")],
            sources=[current(here, moment, PULSE)],
            monitors=probes(there),
        )["p0"]
        signals.append(along @ vector(data, "E"))
    assert error(*signals) < 1e-5


@pytest.mark.parametrize(("order", "most"), [(4, 0.02), (8, 1e-3)])
def test_an_antenna_in_glass_sends_its_waveform_forward_only(order, most):
    result = solve(
        grid=grid(CELL / 1.5, 0.02, order=order),
        time={"stop": 2e-10},
        materials={"glass": {"permittivity": 2.25}},
        objects=[parfdtd.Box(min=[-INF], max=[INF], material="glass")],
        sources=[
            parfdtd.Antenna(position=[0.0002], direction=[-1], polarization=[0, 1, 0], amplitude=3, waveform=PULSE)
        ],
        monitors=probes([-0.0071], [0.0083]),
    )
    assert error(result["p0"].Ey, 3 * PULSE(result["p0"].time.values - 1.5 * 0.0073 / C0)) < most
    assert abs(result["p1"].Ey).max() < 3 * most / 10


@pytest.mark.parametrize(("polarization", "field", "scale"), [((0, 0, 1), "Ez", 1), ((-0.6, 0.8, 0), "Hz", ETA0)])
def test_a_tilted_beam_has_its_waveform_and_waist_at_its_focus(polarization, field, scale):
    """It is the field along z that is exactly Gaussian. The other leans with each of the beam's plane waves."""
    pulse, waist = parfdtd.Gaussian(width=2.5e-11, frequency=C0 / (9 * CELL)), 0.014
    focus, across = np.array([0.0103, 0.0071]), np.array([-0.6, 0.8])
    beam = parfdtd.Beam(
        focus=focus, direction=[4, 3], polarization=polarization, waist=waist, distance=0.03, waveform=pulse
    )
    result = solve(
        grid=grid(CELL, (-0.05, 0.025), (-0.06, 0.04), order=8),
        time={"stop": 1.5e-10},
        sources=[beam],
        monitors=probes(focus, focus + waist * across),
    )
    for name, size in ("p0", 1), ("p1", 1 / np.e):
        assert error(scale * result[name][field], size * pulse(result[name].time.values)) < 3e-3


@pytest.mark.parametrize("refine", [[], GRADED], ids=["uniform", "graded"])
@pytest.mark.parametrize("order", [4, 8])
def test_the_flux_of_a_lone_wave_is_its_incident_power(order, refine):
    frequencies = PULSE.frequency * np.array([0.5, 1.5, 2.5])
    result = solve(
        grid=grid(CELL, 0.03, order=order, refine=refine),
        time={"stop": 6e-10},
        sources=[wave([1], (0, 0, 1), PULSE)],
        monitors=[parfdtd.Flux(name="flux", min=[-0.0203], max=[-0.0203], frequencies=frequencies)],
    )
    assert error(result["flux"].transmittance, 1) < 1e-3


@pytest.mark.parametrize("refine", [[], GRADED], ids=["uniform", "graded"])
def test_a_lossless_rod_scatters_all_that_it_takes_from_the_wave(refine):
    frequencies = PULSE.frequency * np.array([0.5, 1, 1.5])
    far = solve(
        grid=grid(CELL, 0.008, 0.008, order=8, refine=refine),
        time={"stop": 6e-10},
        materials={"glass": {"permittivity": 1.5}},
        objects=[parfdtd.Cylinder(center=[0.0013, 0.0004], radius=0.0043, material="glass")],
        sources=[wave([-1, 0], (0, 0, 1), PULSE)],
        monitors=[parfdtd.FarField(name="far", frequencies=frequencies, phi=[0])],
    )["far"]
    np.testing.assert_allclose(far.extinction_cross_section, far.scattering_cross_section, rtol=2e-3)


def test_a_measured_pulse_arrives_as_it_is():
    time = np.arange(-1e-10, 1e-10, 1e-13)
    measured = parfdtd.Samples(time=time, values=PULSE(time))
    data = solve(
        grid=grid(CELL, 0.06, order=8),
        time={"stop": 5e-10},
        sources=[current([-0.0503], waveform=measured)],
        monitors=probes([0.0497]),
    )["p0"]
    assert l2_error(data.Ez, -ETA0 / 2 * PULSE(data.time.values - 0.1 / C0)) < 2e-3
