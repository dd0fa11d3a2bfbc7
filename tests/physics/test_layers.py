"""A pulse on layers whose faces lie between grid lines."""

import numpy as np
import pytest
from running import INF, current, error, grid, order, probes, solve, wave

import parfdtd
from parfdtd.constants import C0, EPS0, ETA0
from parfdtd.reference import LayerStack

PULSE = parfdtd.Ricker(frequency=1e9)


def exact(time, front, depth, material):
    """Ez at x = -0.05 from a sheet at -0.1, with a slab or a conductor beyond."""
    count, step = 16 * len(time), time[1] - time[0]
    omega = 2 * np.pi * np.fft.rfftfreq(count, step)[1:]
    k, reflection = omega / C0, -1
    if material:
        permittivity = material.permittivity - 1j * material.conductivity / (omega * EPS0)
        index = np.sqrt(permittivity * material.permeability)
        face, trip = (material.permeability - index) / (material.permeability + index), np.exp(-2j * k * index * depth)
        reflection = face * (1 - trip) / (1 - face**2 * trip)
    response = -ETA0 / 2 * (np.exp(-0.05j * k) + reflection * np.exp(-1j * k * (0.15 + 2 * front)))
    return np.fft.irfft(np.fft.rfft(PULSE(time[0] + step * np.arange(count))) * np.append(0, response))[: len(time)]


@pytest.mark.parametrize(
    "keys", [{"permittivity": 4}, {"permeability": 3}, {"permittivity": 2, "conductivity": 0.3}, None], ids=str
)
def test_the_echo_converges_at_second_order(keys):
    material, errors = keys and parfdtd.Material(**keys), []
    for spacing in 4e-3, 2e-3, 1e-3, 5e-4:
        worst = 0
        for front in np.linspace(0.1, 0.9, 4) * spacing:
            data = solve(
                grid=grid(spacing, 0.12),
                time={"stop": 4e-9},
                materials={"m": material} if material else {},
                objects=[parfdtd.Box(min=[front], max=[front + 0.0313], material="m" if material else "pec")],
                sources=[current([-0.1], waveform=PULSE)],
                monitors=probes([-0.05]),
            )["p0"]
            worst = max(worst, error(data.Ez, exact(data.time.values, front, 0.0313, material)))
        errors.append(worst)
    assert errors[1] < 5e-3
    assert order(errors) > 1.85


def test_a_lossy_stack_of_thin_layers_acts_in_series_on_the_normal_field():
    """Between plates, layers far thinner than a cell are one medium, whose permittivity is their harmonic mean."""
    layers = [parfdtd.Box(min=[0, y], max=[INF, y + 3e-5], material="m") for y in np.arange(20) * 1e-4]
    data = solve(
        grid=grid([1e-3, 2e-3], 0.12, (0, 2e-3)),
        boundary={"y": "periodic"},
        time={"stop": 1.5e-9},
        materials={"m": {"permittivity": 3, "conductivity": 0.2}},
        objects=layers,
        sources=[current([-0.1, 1e-3], (0, 1, 0), PULSE, amplitude=2e-3)],
        monitors=probes([-0.05, 0]),
    )["p0"]

    class Series:
        permeability, conductivity = 1, 0
        omega = 2 * np.pi * np.fft.rfftfreq(16 * len(data.time), float(data.time[1] - data.time[0]))[1:]
        permittivity = 1 / (0.7 + 0.3 / (3 - 0.2j / (omega * EPS0)))

    assert error(data.Ey, exact(data.time.values, 0, 100, Series)) < 2e-3


@pytest.mark.parametrize("thickness", [0, 1e-5])
def test_a_conducting_foil_between_grid_lines_lets_nothing_through(thickness):
    result = solve(
        grid=grid(4e-3, 0.12),
        time={"stop": 2e-9},
        objects=[parfdtd.Box(min=[1e-3], max=[1e-3 + thickness], material="pec")],
        sources=[current([-0.1], waveform=PULSE)],
        monitors=probes([0.05]),
    )
    assert not result["p0"].Ez.any()
    assert not len(result["attrs"]["warnings"])


@pytest.mark.parametrize("stated", [2, 8])
def test_h_beside_a_flat_interface_converges(stated):
    def worst(cells, part):
        spacing = C0 / (1e9 * 1.6 * cells)
        offsets = np.linspace(-2, 2, 17) * spacing
        found = solve(
            grid=grid(spacing, 20 * spacing, order=stated),
            time={"stop": 2e-8},
            materials={"m": {"permittivity": 2.56}},
            objects=[parfdtd.Box(min=[part * spacing], max=[INF], material="m")],
            sources=[wave([1], origin=[part * spacing])],
            monitors=[parfdtd.Phasor(name="p", frequencies=[1e9], points=part * spacing + offsets[:, None])],
        )["p"].Hy[0]
        return error(abs(found), abs(LayerStack([], [1, 2.56], 1e9).fields(offsets)[1]))

    coarse, fine = (max(worst(cells, part) for part in (0.1, 0.55)) for cells in (15, 30))
    assert coarse < 0.07 and fine < coarse / 1.8
