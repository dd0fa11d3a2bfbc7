"""Currents, the absorbing layer, a closed cavity and the terahertz scene. The tests assert on the same measurements."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import find_peaks, hilbert
from scipy.special import hankel2

import parfdtd
from parfdtd.constants import C0, EPS0, ETA0
from parfdtd.discretize.media.coefficients import fill
from parfdtd.discretize.plan import Plan
from parfdtd.run.assembly import Solver
from validation.harness import Check, case, load, percent, solve
from validation.shorthand import INF, PULSE, advance, bare_solver, current, error, grid, order, probes


def vector(data: xr.Dataset, kind: str) -> np.ndarray:
    return np.array([data[kind + axis] if kind + axis in data else 0 * data.time for axis in "xyz"])


def dipole_errors(spacing: float) -> tuple[float, float]:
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


def filtered_pulse(time: np.ndarray, response: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The pulse through a frequency response, which is given the wavenumbers."""
    count, step = 16 * len(time), time[1] - time[0]
    spectrum = np.fft.rfft(PULSE(time[0] + step * np.arange(count)))
    spectrum[0], spectrum[1:] = 0, spectrum[1:] * response(2 * np.pi * np.fft.rfftfreq(count, step)[1:] / C0)
    return np.fft.irfft(spectrum, count)[: len(time)]


def line_errors(spacing: float) -> tuple[float, float]:
    """A line that carries current both along itself and across, which excites both polarizations."""
    source, receiver = np.array([-0.0513, 0.0071]), np.array([0.0617, -0.0432])
    data = solve(
        grid=grid(spacing, 0.08, 0.08),
        time={"stop": 3e-9},
        sources=[current(source, (0, 0.6, 0.8), PULSE, amplitude="2 A")],
        monitors=probes(receiver),
    )["p0"]
    r = np.linalg.norm(receiver - source)
    ez = filtered_pulse(data.time.values, lambda k: -1.6 * k * ETA0 / 4 * hankel2(0, k * r))
    hz = filtered_pulse(data.time.values, lambda k: 1.2j * k / 4 * hankel2(1, k * r) * (receiver - source)[0] / r)
    return error(data.Ez, ez), error(data.Hz, hz)


def sheet_errors(spacing: float) -> tuple[float, float]:
    data = solve(
        grid=grid(spacing, 0.12),
        time={"stop": 2e-9, "courant": 0.7},
        sources=[current([-0.0513], (0, 1, 0), PULSE, amplitude="3 A/m")],
        monitors=probes([0.0617]),
    )["p0"]
    h = -1.5 * PULSE(data.time.values - 0.113 / C0)
    return error(data.Ey, ETA0 * h), error(data.Hz, h)


@case
def currents() -> Iterator[Check]:
    for name, errors_at in ("dipole", dipole_errors), ("line", line_errors), ("sheet", sheet_errors):
        errors = np.array([errors_at(spacing) for spacing in (12e-3, 6e-3, 3e-3)])
        yield Check(f"{name}, worse of E and H, 6 mm cells", 100 * errors[1].max(), 1, "%", "closed form")
        lowest = min(map(order, errors.T))
        yield Check(f"  its order, {lowest:.2f}, falls short by", 2 - lowest, 0.15, "", "2")


def reflection(dimensions: int, polarization: tuple[int, int, int], permittivity: float) -> float:
    """In dB, at two cells from a face and from a corner. The dielectric fills the upper half of the last axis."""
    spacing, half, steps = 5e-3, 0.08, 220 if dimensions == 3 else 450
    ground = parfdtd.Box(min=[-INF] * (dimensions - 1) + [0.012], max=[INF] * dimensions, material="ground")
    points = np.array([[0.07, 0, 0], [0.07, 0.07, 0.07], [-0.07, -0.07, -0.07], [0.02, 0.07, 0.07]])[:, :dimensions]

    def run(half: float) -> dict[str, Any]:
        return solve(
            grid=grid(spacing, *[half] * dimensions),
            time={"steps": steps},
            materials={"ground": {"permittivity": permittivity}},
            objects=[ground],
            sources=[current([0] * dimensions, polarization, parfdtd.Ricker(frequency=1.5e9))],
            monitors=probes(*points),
        )

    small, large = run(half), run(spacing * round(steps / np.sqrt(dimensions) / 2) + half / 2)
    names = [name for name in small["p0"] if name[0] == "E"]
    return 20 * np.log10(max(error(*(r[f"p{n}"][names].to_array() for r in (small, large))) for n in range(4)))


@case
def absorbing_layer() -> Iterator[Check]:
    for name, dimensions, polarization in (
        ("1D", 1, (0, 0, 1)),
        ("2D TM", 2, (0, 0, 1)),
        ("2D TE", 2, (1, 1, 0)),
        ("3D", 3, (1, 2, 3)),
    ):
        for medium, permittivity in ("vacuum", 1), ("half filled with a permittivity of 4", 4):
            found = reflection(dimensions, polarization, permittivity)
            yield Check(f"reflection, {name}, {medium}", found, -70, "dB", "a larger grid")


def energy(plan: Plan, solver: Solver, step: int) -> float:
    """What Yee's scheme conserves: E squared, and H times H a step earlier. Takes one more step."""
    before = {field: solver.stepper.field(field).astype(float) for field in plan.fields}
    directory = solver.stepper.directory
    extras = solver.stepper.values[directory.start : directory.stop]
    earlier = extras.astype(float)
    advance(solver, step + 1, 1)
    (planes,) = fill(plan.media, solver.block)
    total = np.sum(extras * np.where(directory.half_rows % 2, earlier, extras) / directory.extra_gains)
    for field, old in before.items():
        new = solver.stepper.field(field).astype(float)
        product = (new * (new if field < 3 else old)).transpose(plan.axis_order)
        total += np.sum(product / np.where(planes.fields[field].gain > 0, planes.fields[field].gain, np.inf))
    return total


def energy_drift(dimensions: int, precision: str) -> float:
    """The relative change over 100,000 steps, in a lossless cavity that holds a dielectric and a conductor."""
    ball = parfdtd.Sphere if dimensions == 3 else parfdtd.Cylinder
    plan, solver = bare_solver(
        grid=grid(5e-3, *[0.04, 0.03, 0.035][:dimensions], precision=precision),
        boundary={"all": "pec", "y": "periodic"},
        time={"steps": 101_000},
        materials={"glass": {"permittivity": 4, "permeability": 1.5}},
        objects=[
            ball(center=[0.011] * dimensions, radius=0.021, material="glass"),
            ball(center=[-0.017] * dimensions, radius=0.012, material="pec"),
        ],
        sources=[current([0.004] * dimensions, (1, 2, 3), parfdtd.Ricker(frequency=3e9))],
    )
    advance(solver, 1, 300)
    first = energy(plan, solver, 300)
    for block in range(100):
        advance(solver, 302 + 1000 * block, 1000)
    return abs(energy(plan, solver, 100_302) - first) / first if first > 0 else INF


@case
def cavity() -> Iterator[Check]:
    for dimensions in 2, 3:
        for precision, limit in ("single", 1e-4), ("double", 1e-12):
            drift = energy_drift(dimensions, precision)
            yield Check(
                f"energy drift in 100,000 steps, {dimensions}D, {precision} precision", drift, limit, "", "zero"
            )


def echo_times(trace: Any) -> tuple[np.ndarray, np.ndarray]:
    """Of the terahertz scene's plate and inclusion: as found, and from the optical paths along its axis."""
    scan = trace.sel(time=slice(520e-12, 690e-12))
    envelope = abs(hilbert(scan.values * np.hanning(len(scan)) ** 0.1))
    peaks, _ = find_peaks(envelope, prominence=0.08 * envelope.max())
    # Air, lens and air; then plate, inclusion and plate.
    paths = np.cumsum([25e-3 + 22e-3 * 1.53 + 23e-3, 4e-3 * 1.6, 4e-3, 4e-3 * 1.6])
    return scan.time.values[peaks], 2 * paths / C0


@case
def terahertz_echoes() -> Iterator[Check]:
    faces = "plate's front", "inclusion's front", "inclusion's back", "plate's back"
    for face, found, expected in zip(faces, *echo_times(solve(load("thz/inspection_2d"))["ascan"].Ez), strict=True):
        yield Check(f"{face}, {found * 1e12:.1f} ps", percent(found, expected), 1, "%", f"{expected * 1e12:.1f} ps")
