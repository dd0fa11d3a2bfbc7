"""Thin wires and ports against the method of moments, and against closed forms."""

import numpy as np
import pytest
from running import INF, grid, order, probes, solve, wave
from scipy.special import hankel2, jv
from validation import wires as cases
from validation.moments import round_wire_impedance
from validation.wires import ALIGNED, CELL, DIPOLE, FORK, FREQUENCIES, LENGTH, ORIGIN, PULSE, Y, Z

import parfdtd
from parfdtd.constants import C0, EPS0

TILTED = cases.seeded(1, 7)[0]
SHORT = {"time": {"stop": 12 / C0}, "boundary": {"pml_cells": 6}}


@pytest.mark.parametrize(
    ("paths", "radius", "placing"), [(DIPOLE, 0.2, ALIGNED[0]), (DIPOLE, 0.01, TILTED), (FORK, 0.1, TILTED)]
)
def test_resonance(paths, radius, placing):
    assert abs(cases.resonance_errors(paths, radius * CELL, [placing], **SHORT)) < 2


def test_a_port_converges_at_second_order():
    radius, gap = 0.02 * CELL, CELL / 2
    found = [cases.fed_dipole(radius, ALIGNED[1], gap, spacing=CELL / n, **SHORT)["feed"] for n in (1, 2)]
    errors = [cases.impedance_error(own.impedance, cases.true_impedances(radius, gap)) for own in found]
    assert errors[1] < 3
    assert order(errors) > 1.6
    fine = found[1]
    phases = np.exp(-2j * np.pi * np.outer(FREQUENCIES, fine.time))
    np.testing.assert_allclose(phases @ fine.voltage.values / (phases @ fine.current.values), fine.impedance, rtol=0.01)
    np.testing.assert_allclose(fine.S11, (fine.impedance - 50) / (fine.impedance + 50))


def test_a_lossy_wire_in_a_lossy_medium_spends_what_its_port_accepts():
    radius, sigma = 0.03 * CELL, 0.003
    box = {"frequencies": FREQUENCIES, "min": [-0.25] * 3, "max": [0.25] * 3}
    objects = cases.wires([0.7 * np.array(DIPOLE[0])], radius, TILTED, "carbon")
    found = solve(
        grid=grid(CELL, 0.3, 0.3, 0.3),
        materials={"soil": {"permittivity": 2, "conductivity": sigma}, "carbon": {"conductivity": 3e3}},
        objects=[parfdtd.Box(min=[-INF] * 3, max=[INF] * 3, material="soil"), *objects],
        sources=[cases.port(TILTED[1], TILTED[0][:, 2])],
        monitors=[parfdtd.Absorption(name="heat", **box), parfdtd.Flux(name="out", **box)],
        **SHORT,
    )
    np.testing.assert_allclose(
        found["heat"].absorbed_power + found["out"].power, found["feed"].accepted_power, rtol=0.01
    )
    reference = cases.moments(
        [0.7 * np.array(DIPOLE[0])],
        radius,
        impedance=lambda frequency: round_wire_impedance(frequency, radius, 3e3),
        permittivity=lambda frequency: 2 - 0.5j * sigma / (np.pi * frequency * EPS0),
    )
    true = reference.input_impedance(FREQUENCIES[8], ORIGIN, Z, CELL)
    assert found["feed"].impedance[8].real == pytest.approx(true.real, rel=0.05)


def test_a_current_in_a_gap_is_the_dipoles_current():
    radius, gap = 0.02 * CELL, 0.4 * CELL
    arms = cases.wires([(end * gap / 2 * Z, end * LENGTH / 2 * Z) for end in (-1, 1)], radius, TILTED)
    one_ampere = parfdtd.Current(position=TILTED[1], polarization=TILTED[0][:, 2], amplitude=gap, waveform=PULSE)
    far = parfdtd.FarField(name="far", frequencies=[C0], theta=[90], phi=[0])
    power = solve(**cases.around(arms, sources=[one_ampere], monitors=[far], **SHORT))["far"].radiated_power
    true = cases.moments(DIPOLE, radius).input_impedance(C0, ORIGIN, Z, CELL)
    assert 2 * power.item() == pytest.approx(true.real, rel=0.04)


def test_walls_stand_for_a_wires_images():
    """A quarter of a monopole, against the whole dipole."""
    rod = {"radius": 0.05 * CELL, "material": "pec"}
    whole = solve(
        grid=grid(CELL, 0.1, 0.1, 0.35),
        objects=[parfdtd.Wire(path=DIPOLE[0], **rod)],
        sources=[cases.port(ORIGIN, Z, resistance=100)],
        **SHORT,
    )
    part = solve(
        grid=grid(CELL, (0, 0.1), (-0.1, 0), (0, 0.35)),
        time=SHORT["time"],
        boundary={"pml_cells": 6, "x_min": "pmc", "y_max": "pmc", "z_min": "pec"},
        objects=[parfdtd.Wire(path=[ORIGIN, DIPOLE[0][1]], **rod)],
        sources=[cases.port(ORIGIN, Z)],
    )
    np.testing.assert_allclose(2 * part["feed"].impedance, whole["feed"].impedance, rtol=0.01)


def test_a_slanted_monopole_on_a_foil_between_nodes_is_half_a_dipole_and_leaks_nothing():
    radius, foot, way = 0.02 * CELL, CELL * np.array([0.3, 0.4, 0.25]), np.array([0.6, 0, 0.8])
    found = solve(
        grid=grid(CELL, (-0.15, 0.25), 0.15, (-0.1, 0.35)),
        objects=[
            parfdtd.Box(min=[-INF, -INF, foot[2]], max=[INF, INF, foot[2]], material="pec"),
            parfdtd.Wire(path=[foot, foot + way * LENGTH / 2], radius=radius, material="pec"),
        ],
        sources=[cases.port(foot, way)],
        monitors=probes([0.01, 0.02, -0.06]),
        **SHORT,
    )
    reference = cases.moments([LENGTH / 2 * np.array([way * [1, 1, -1], ORIGIN, way])], radius)
    true = [reference.input_impedance(frequency, ORIGIN, Z / way[2], CELL).imag for frequency in FREQUENCIES]
    resonance = np.interp(0, found["feed"].impedance.imag, FREQUENCIES)
    assert resonance == pytest.approx(np.interp(0, true, FREQUENCIES), rel=0.02)
    assert not any(values.any() for values in found["p0"].data_vars.values())


def test_a_grid_of_tilted_endless_wires_passes_what_its_inductance_lets_through():
    """They cross the periodic faces at 45 degrees. The closed form is that of a shunt inductor across a line."""
    period, radius = 6 * CELL, 0.03 * CELL
    start = np.array([0.013, 0.02, 0.11])
    pitch, n = period / np.sqrt(2), np.arange(1, 999)
    reactance = pitch * (np.log(pitch / (2 * np.pi * radius)) + (1 / np.sqrt(n**2 - pitch**2) - 1 / n).sum())
    errors = []
    for spacing in CELL, CELL / 2:
        found = solve(
            grid=grid(spacing, (-0.2, 0.4), (0, period), (0, period)),
            time={"stop": 10 / C0},
            boundary={"y": "periodic", "z": "periodic"},
            objects=[parfdtd.Wire(path=[start, start + period * (Y + Z)], radius=radius, material="pec")],
            sources=[wave([1, 0, 0], Y + Z, PULSE)],
            monitors=[parfdtd.Flux(name="past", frequencies=[C0], min=[0.3, -INF, -INF], max=[0.3, INF, INF])],
        )
        errors.append(abs(found["past"].transmittance.item() - abs(2j * reactance / (1 + 2j * reactance)) ** 2))
    assert errors[1] < 0.005
    assert order(errors) > 1.5


@pytest.mark.parametrize("keys", [{}, {"solver": "fem"}], ids=["fdtd", "fem"])
def test_in_2d_a_wire_or_a_thin_cylinder_scatters_as_the_series_does(keys):
    radius, place = 0.02 * CELL, [0.013, 0.021]
    orders = np.arange(-2, 3)
    true = (
        2
        / np.pi
        * abs(((-1.0) ** orders * jv(orders, 2 * np.pi * radius) / hankel2(orders, 2 * np.pi * radius)).sum()) ** 2
    )
    rod = {"radius": radius, "material": "pec"}
    for shape in parfdtd.Wire(path=[place], **rod), parfdtd.Cylinder(center=place, **rod):
        far = parfdtd.FarField(name="far", frequencies=[C0], phi=[180])
        model = {"grid": grid(CELL, 0.3, 0.3), "time": {"stop": 30 / C0}, "sources": [wave([1, 0], Z, PULSE)]}
        found = solve(**model, objects=[shape], monitors=[far], **keys)["far"].rcs.item()
        assert abs(10 * np.log10(found / true)) < 0.3
