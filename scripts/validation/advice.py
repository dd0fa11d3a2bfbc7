"""The estimate of numerical dispersion beside the true error, and what following its advice achieves.

Lengths are in metres and every pulse peaks at a wavelength of 1 m.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import hankel2

import parfdtd
from parfdtd.constants import C0, ETA0
from parfdtd.discretize.plan import make_plan
from parfdtd.reference import LayeredCylinder, LayeredSphere, LayerStack, synthesize
from validation.harness import Check, case, solve
from validation.shorthand import INF, current, grid, probes, wave

PULSE = parfdtd.Ricker(frequency=C0)
Response = Callable[[np.ndarray], np.ndarray]


class Trial(NamedTuple):
    model: parfdtd.Model
    error: Callable[[dict[str, Any]], float]  # the true one, from what `solve` gives

    def at(self, **keys: Any) -> "Trial":
        """With other keys in its grid."""
        return self._replace(model=self.model.replace(grid=self.model.grid.replace(**keys)))

    def errors(self) -> tuple[float, float]:
        """The estimated and the true."""
        return make_plan(self.model).dispersion.error, self.error(solve(self.model))

    def advised(self) -> "Trial":
        advice = make_plan(self.model).dispersion.advice
        assert advice
        return self._replace(model=self.model.replace(grid=advice.grid, time=advice.time))


def _l2(found: np.ndarray, exact: np.ndarray) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def _pulse(response: Response, after: float = -INF, field: str = "Ez") -> Callable[[dict[str, Any]], float]:
    """The error of the first probe's trace, from the time in which light travels the distance `after`."""

    def error(result: dict[str, Any]) -> float:
        trace = result["p0"][field]
        exact = synthesize(response, PULSE, trace.time.values)
        gate = trace.time.values > after / C0
        return _l2(trace.values[gate], exact[gate])

    return error


def _model(distance: float, **keys: Any) -> parfdtd.Model:
    return parfdtd.Model(time={"stop": distance / C0}, **keys)


def _layers(thicknesses: list[float], media: list[Any], x: float) -> tuple[dict[str, Any], Response]:
    """A plane wave on layers that start at 0. The last of the `media` lies beyond them."""
    names = [medium if isinstance(medium, str) else f"m{n}" for n, medium in enumerate(media)]
    edges = np.cumsum([0, *thicknesses, INF])
    keys = {
        "materials": {name: medium for name, medium in zip(names, media, strict=True) if name != medium},
        "objects": [parfdtd.Box(min=[edges[n]], max=[edges[n + 1]], material=name) for n, name in enumerate(names)],
        "sources": [wave([1], waveform=PULSE)],
        "monitors": probes([x]),
    }
    stack = [1, *(1 if medium == "vacuum" else medium for medium in media)]
    return keys, lambda f: LayerStack(thicknesses, stack, f).fields(np.array([x]))[0][..., 0]


PLASTIC = parfdtd.Material(permittivity=2.34)
DEBYE = parfdtd.Material(permittivity=2.5, debye=[{"delta": 0.3, "tau": 1 / C0}])


def wall_echo() -> Trial:
    keys, exact = _layers([16], [PLASTIC, "vacuum"], -2)
    return Trial(_model(56, grid=grid(1 / 64, (-3, 18)), **keys), _pulse(exact, after=25))


def debye_plate() -> Trial:
    keys, exact = _layers([10.013], [DEBYE, "vacuum"], 11)
    return Trial(_model(22, grid=grid(1 / 48, (-1, 12)), **keys), _pulse(exact))


def graded_coating() -> Trial:
    keys, exact = _layers([5, 3], [PLASTIC, parfdtd.Material(permittivity=9), "pec"], -1)
    model = _model(37, grid={"x": (-2, 8.5), "cells_per_wavelength": 10}, **keys)
    return Trial(model.replace(time={"stop": 37 / C0, "courant": 0.7}), _pulse(exact, after=32))


def _line_currents(offsets: np.ndarray, signs: Any = 1, index: float = 1) -> Response:
    distances = np.linalg.norm(offsets, axis=-1)

    def response(frequency: np.ndarray) -> np.ndarray:
        k = 2 * np.pi * frequency / C0
        return -k * ETA0 / 4 * (signs * hankel2(0, np.outer(index * k, distances))).sum(axis=1)

    return response


def line_current(x: float = 14, y: float = 0) -> Trial:
    keys = {"sources": [current([0, 0], waveform=PULSE)], "monitors": probes([x, y])}
    model = _model(np.hypot(x, y) + 3, grid=grid(1 / 28, (-1, x + 1), (-2, y + 2)), **keys)
    return Trial(model, _pulse(_line_currents(np.array([[x, y]]))))


def oblique_line_current() -> Trial:
    return line_current(12, 6)


def echo_from_a_wall() -> Trial:
    keys = {"sources": [current([0, 0], waveform=PULSE)], "monitors": probes([0, 3]), "boundary": {"x_max": "pec"}}
    exact = _line_currents(np.array([[0, 3], [14, 3]]), np.array([1, -1]))
    return Trial(_model(17, grid=grid(1 / 28, (-1, 7), (-1.5, 4.5)), **keys), _pulse(exact, after=10))


def _between_walls(sides: list[float], open_ended: bool, distance: float) -> Trial:
    source, probe = np.array([0.75, 0.5]), np.array([2.25, 1.25])
    count = int(distance / (2 * min(sides))) + 2
    turns = range(-count, count + 1)
    images = [
        (i, j, a, b) for i, j, a, b in product(turns, turns, (1, -1), (1, -1)) if not open_ended or (i, a) == (0, 1)
    ]
    shifts, flips = np.split(np.array(images), 2, axis=1)
    offsets = 2 * shifts * sides + flips * source - probe
    heard = np.linalg.norm(offsets, axis=1) < distance + 2
    model = _model(
        distance,
        grid=grid(1 / 28, (-distance / 2, distance / 2 + 3) if open_ended else (0, sides[0]), (0, sides[1])),
        boundary={"y": "pec", "x": "pml" if open_ended else "pec"},
        sources=[current(source, waveform=PULSE)],
        monitors=probes(probe),
    )
    return Trial(model, _pulse(_line_currents(offsets[heard], flips.prod(axis=1)[heard])))


def cavity() -> Trial:
    return _between_walls([3, 2], False, 30)


def guide() -> Trial:
    """It is so long that nothing comes back from its ends, which reflect waves near their cutoff."""
    return _between_walls([3, 2], True, 40)


def _rod(mode: str, angle: float, x: float) -> tuple[dict[str, Any], Response]:
    along = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    polarization = [0, 0, 1] if mode == "TM" else [-along[1], along[0], 0]
    keys = {
        "grid": grid(1 / 44, 3.5, 3.5),
        "materials": {"plastic": PLASTIC},
        "objects": [parfdtd.Cylinder(center=[0, 0], radius=2.5, material="plastic")],
        "sources": [wave(along, polarization, PULSE)],
        "monitors": probes(x * along),
    }

    def exact(frequency: np.ndarray) -> np.ndarray:  # Ez or Hz
        rods = (LayeredCylinder([2.5], [PLASTIC], f, mode) for f in frequency)
        return np.array([rod.fields([[x, 0]])[mode == "TE"][0, 2] for rod in rods])

    return keys, exact


def behind_a_rod() -> Trial:
    keys, exact = _rod("TM", 0, 3)
    return Trial(_model(10, **keys), _pulse(exact))


def oblique_echo_from_a_rod() -> Trial:
    keys, exact = _rod("TE", 25, -3)
    return Trial(_model(16, **keys), _pulse(exact, after=9, field="Hz"))


def beam() -> Trial:
    waist, x = 1.5, 9

    def exact(frequency: np.ndarray) -> np.ndarray:
        across = np.linspace(0, 8 / waist, 401)
        along = -1j * np.sqrt(across**2 - (2 * np.pi * frequency[:, None] / C0) ** 2)
        weights = np.exp(-((across * waist / 2) ** 2)) * np.where(across, 1, 0.5)
        return np.exp(-1j * along * x) @ weights / weights.sum()

    source = parfdtd.Beam(
        focus=[0, 0], direction=[1, 0], polarization=[0, 0, 1], waist=waist, distance=2, waveform=PULSE
    )
    return Trial(_model(12, grid=grid(1 / 28, (-3, 10), 6), sources=[source], monitors=probes([x, 0])), _pulse(exact))


def dipole() -> Trial:
    x = 5

    def exact(frequency: np.ndarray) -> np.ndarray:
        phase = 2j * np.pi * frequency / C0 * x
        return -ETA0 / (4 * np.pi * x**2) * (phase + 1 + 1 / phase) * np.exp(-phase)

    keys = {"sources": [current([0, 0, 0], waveform=PULSE)], "monitors": probes([x, 0, 0])}
    return Trial(_model(7, grid=grid(1 / 20, (-0.5, 5.5), 1, 1), **keys), _pulse(exact))


def sphere() -> Trial:
    def exact(frequency: np.ndarray) -> np.ndarray:
        return np.array([LayeredSphere([1], [PLASTIC], f).fields([[0, 0, 1.25]])[0][0, 0] for f in frequency])

    model = _model(
        5,
        grid=grid(1 / 28, (0, 1.25), (0, 1.25), (-1.25, 1.5)),
        boundary={"x_min": "pec", "y_min": "pmc"},
        materials={"plastic": PLASTIC},
        objects=[parfdtd.Sphere(center=[0, 0, 0], radius=1, material="plastic")],
        sources=[wave([0, 0, 1], [1, 0, 0], PULSE)],
        monitors=probes([0, 0, 1.25]),
    )
    return Trial(model, _pulse(exact, field="Ex"))


def phasor_behind_a_wall() -> Trial:
    keys, exact = _layers([12], [PLASTIC, "vacuum"], 13)
    keys["monitors"] = [parfdtd.Phasor(name="p0", frequencies=[1.5 * C0], points=[[13]])]
    model = _model(140, grid=grid(1 / 48, (-1, 14)), **keys)
    return Trial(model, lambda result: _l2(result["p0"].Ez.values.ravel(), exact(np.array([1.5 * C0]))))


def rcs_of_a_rod() -> Trial:
    keys, _ = _rod("TM", 0, 0)
    angles = np.arange(0, 181, 2)
    keys |= {"grid": grid(1 / 24, 3, 3), "monitors": [parfdtd.FarField(name="far", frequencies=[C0], phi=angles)]}
    keys["materials"] = {"plastic": (lossy := PLASTIC.replace(conductivity=2e-4))}
    exact = LayeredCylinder([2.5], [lossy], C0, "TM").rcs(angles)
    # Each direction counts alike: a plain L2 difference would see only the forward lobe.
    return Trial(_model(250, **keys), lambda result: _l2(result["far"].rcs.values.ravel() / exact, np.ones(len(exact))))


SCENES = [
    wall_echo,
    debye_plate,
    graded_coating,
    line_current,
    oblique_line_current,
    echo_from_a_wall,
    cavity,
    guide,
    behind_a_rod,
    oblique_echo_from_a_rod,
    beam,
    dipole,
    sphere,
    phasor_behind_a_wall,
    rcs_of_a_rod,
]
# Cells so coarse that dispersion outweighs the interfaces' own error: the scene, the order and the cells to a metre.
HIGHER_ORDERS = [
    (wall_echo, 4, 24),
    (wall_echo, 8, 14),
    (line_current, 4, 12),
    (line_current, 8, 8),
    (cavity, 4, 12),
    (behind_a_rod, 4, 16),
    (dipole, 4, 10),
]


def _compared(name: str, trial: Trial) -> Check:
    estimate, true = trial.errors()
    what = f"{name.replace('_', ' ')}, order {trial.model.grid.order}: {estimate:.1%} for {true:.1%}"
    return Check(what, max(estimate / true, true / estimate), 2, "times", "exact solution")


@case
def estimates() -> Iterator[Check]:
    for scene in SCENES:
        yield _compared(scene.__name__, scene())


@case
def higher_orders() -> Iterator[Check]:
    for scene, order, cells in HIGHER_ORDERS:
        yield _compared(scene.__name__, scene().at(order=order, spacing=1 / cells))


@case
def followed() -> Iterator[Check]:
    for scene in SCENES:
        trial = scene().advised()
        what = f"{scene.__name__.replace('_', ' ')}, as advised at order {trial.model.grid.order}"
        yield Check(what, 100 * trial.error(solve(trial.model)), 1, "%", "exact solution")
