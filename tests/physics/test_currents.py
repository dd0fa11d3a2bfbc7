"""Currents in free space, against closed forms in absolute units."""

import numpy as np
import pytest
from running import current, error, grid, order, probes, solve
from scipy.special import hankel2

import parfdtd
from parfdtd.constants import C0, EPS0, ETA0

PULSE = parfdtd.Ricker(frequency=1e9)


def vector(data, kind):
    return np.array([data[kind + axis] if kind + axis in data else 0 * data.time for axis in "xyz"])


def dipole_errors(spacing):
    source, receiver = np.array([-0.0313, 0.0071, -0.0209]), np.array([0.0417, -0.0332, 0.0251])
    along, moment = np.array([1, -2, 2]) / 3, 2.5
    data = solve(
        grid=grid(spacing, 0.06, 0.06, 0.06),
        time={"stop": 2e-9},
        sources=[current(source, 3 * along, PULSE, amplitude=moment)],
        monitors=probes(receiver),
    )["p0"]
    r = np.linalg.norm(receiver - source)
    n, t = (receiver - source) / r, data.time.values - r / C0
    charge = t * np.exp(-((np.pi * 1e9 * t) ** 2))
    slope = (PULSE(t + 1e-15) - PULSE(t - 1e-15)) / 2e-15
    e = np.outer(3 * n * (n @ along) - along, charge / r**3 + PULSE(t) / (C0 * r**2))
    e += np.outer(n * (n @ along) - along, slope / (C0**2 * r))
    h = np.outer(np.cross(along, n), PULSE(t) / r**2 + slope / (C0 * r))
    return error(vector(data, "E"), moment * e / (4 * np.pi * EPS0)), error(vector(data, "H"), moment * h / (4 * np.pi))


def synthesize(time, response):
    """The pulse through a frequency response, which is given the wavenumbers."""
    count, step = 16 * len(time), time[1] - time[0]
    spectrum = np.fft.rfft(PULSE(time[0] + step * np.arange(count)))
    spectrum[0], spectrum[1:] = 0, spectrum[1:] * response(2 * np.pi * np.fft.rfftfreq(count, step)[1:] / C0)
    return np.fft.irfft(spectrum, count)[: len(time)]


def line_errors(spacing):
    """A line that carries current both along itself and across, which excites both polarizations."""
    source, receiver = np.array([-0.0513, 0.0071]), np.array([0.0617, -0.0432])
    data = solve(
        grid=grid(spacing, 0.08, 0.08),
        time={"stop": 3e-9},
        sources=[current(source, (0, 0.6, 0.8), PULSE, amplitude="2 A")],
        monitors=probes(receiver),
    )["p0"]
    r = np.linalg.norm(receiver - source)
    ez = synthesize(data.time.values, lambda k: -1.6 * k * ETA0 / 4 * hankel2(0, k * r))
    hz = synthesize(data.time.values, lambda k: 1.2j * k / 4 * hankel2(1, k * r) * (receiver - source)[0] / r)
    return error(data.Ez, ez), error(data.Hz, hz)


def sheet_errors(spacing):
    data = solve(
        grid=grid(spacing, 0.12),
        time={"stop": 2e-9, "courant": 0.7},
        sources=[current([-0.0513], (0, 1, 0), PULSE, amplitude="3 A/m")],
        monitors=probes([0.0617]),
    )["p0"]
    h = -1.5 * PULSE(data.time.values - 0.113 / C0)
    return error(data.Ey, ETA0 * h), error(data.Hz, h)


@pytest.mark.parametrize("errors_at", [dipole_errors, line_errors, sheet_errors])
def test_fields_converge_to_the_closed_form_at_second_order(errors_at):
    errors = np.array([errors_at(spacing) for spacing in (12e-3, 6e-3, 3e-3)])
    assert errors[1].max() < 0.01
    assert min(order(errors[:, 0]), order(errors[:, 1])) > 1.85


@pytest.mark.parametrize(
    "waveform",
    [
        parfdtd.Gaussian(width=2e-10, delay=1e-9),
        parfdtd.Gaussian(width=5e-10, frequency=1e9),
        parfdtd.Ramp(rise=1e-9),
        parfdtd.Emp(),
        parfdtd.Sine(frequency=1e9, delay=-1e-9),
    ],
    ids=lambda waveform: waveform.type,
)
def test_a_sheet_radiates_its_waveform(waveform):
    data = solve(
        grid=grid(2e-3, 0.1), time={"stop": 12e-9}, sources=[current([0], waveform=waveform)], monitors=probes([0.05])
    )["p0"]
    assert error(data.Ez, -ETA0 / 2 * waveform(data.time.values - 0.05 / C0)) < 2e-3


@pytest.mark.parametrize("amplitude", [1e-29, 1e29])
def test_single_precision_holds_at_any_amplitude(amplitude):
    def run(amplitude):
        monitors = [*probes([0.05]), parfdtd.Snapshot(name="s", times=[1e-10])]
        sources = [current([0], amplitude=amplitude)]
        return solve(grid=grid(5e-3, 0.1), time={"stop": 2e-9}, sources=sources, monitors=monitors)

    scaled, plain = run(amplitude), run(1)
    for name in "p0", "s":
        assert error(scaled[name].Hy / amplitude, plain[name].Hy) < 1e-5
