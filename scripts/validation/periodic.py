"""Oblique waves between periodic sides: layers against the transfer matrix, and gratings against coupled waves."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import LayerStack
from validation.harness import Check, case, load, solve
from validation.shorthand import INF, grid, wave

FREQUENCY = 1e10
WAVELENGTH = C0 / FREQUENCY
LAYERS = {
    "lossy": parfdtd.Material(permittivity=4, conductivity=0.2),
    "magnetic": parfdtd.Material(permittivity=2, permeability=1.5, debye=[{"delta": 1, "tau": 2e-11}]),
    "ground": parfdtd.Material(permittivity=2.25),
}
_THICKNESSES = 0.0073, 0.0031
_PERIOD, _DEPTH, _WIDTH = 1.5 * WAVELENGTH, 0.4 * WAVELENGTH, 0.7 * WAVELENGTH  # of the grating's bars
_GLASS = 2.25
_HARMONICS = 301
_LEAST_ORDER = 0.01  # of the incident power, in an order whose error is taken over its own size


def lit(angle: float, polarization: str, azimuth: float = 0, dimensions: int = 2) -> parfdtd.PlaneWave:
    """At an angle from x, in a plane of incidence at an `azimuth` from y toward z."""
    theta, phi = np.radians([angle, azimuth])
    direction = np.array([np.cos(theta), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)])
    across = np.array([0, -np.sin(phi), np.cos(phi)])
    electric = across if polarization == "s" else np.cross(across, direction)
    return wave(direction[:dimensions], electric, parfdtd.Ricker(frequency=FREQUENCY))


def planes(dimensions: int, front: float, back: float, frequencies: Any = (FREQUENCY,)) -> list[parfdtd.Flux]:
    sides = [INF] * (dimensions - 1)
    return [
        parfdtd.Flux(name=name, frequencies=frequencies, min=[x, *np.negative(sides)], max=[x, *sides])
        for name, x in (("front", front), ("back", back))
    ]


def layers_error(source: parfdtd.PlaneWave, angle: float, polarization: str, cell: float, **keys: Any) -> float:
    """The greater of the errors in reflectance and in transmittance."""
    count = len(source.direction)
    sides = [INF] * (count - 1)
    edges = [0, *np.cumsum(_THICKNESSES), INF]
    found = solve(
        grid=grid(cell, (-0.008, 0.018), *[(0, 2 * cell)] * (count - 1), **keys),
        boundary={"all": "periodic", "x": "pml"},
        time={"stop": 3e-9},
        materials=LAYERS,
        objects=[
            parfdtd.Box(min=[low, *np.negative(sides)], max=[high, *sides], material=name)
            for name, low, high in zip(LAYERS, edges, edges[1:], strict=False)
        ],
        sources=[source],
        monitors=planes(count, -0.005, 0.015),
    )
    exact = LayerStack(_THICKNESSES, [parfdtd.Material(), *LAYERS.values()], FREQUENCY, angle, polarization)
    errors = found["front"].reflectance - exact.reflectance, found["back"].transmittance - exact.transmittance
    return float(np.abs(errors).max())


@case
def layers() -> Iterator[Check]:
    for dimensions, order, cells in (2, 2, 60), (2, 2, 120), (2, 4, 60), (3, 2, 60):
        for angles, limit in ((0, 15, 30, 45, 60, 70), 0.005), ((80,), None):
            azimuth = 35 * (dimensions == 3)
            errors = [
                layers_error(lit(angle, kind, azimuth, dimensions), angle, kind, WAVELENGTH / cells, order=order)
                for angle in angles
                for kind in "sp"
            ]
            what = f"{dimensions}D, order {order}, {cells} cells a wavelength, to {angles[-1]} degrees"
            yield Check(what, max(errors), limit, "", "transfer matrix")


@case
def absorber() -> Iterator[Check]:
    model = load("periodic/absorber_angle")
    found = solve(model)["front"].reflectance
    media = [parfdtd.Material(), model.materials["film"], parfdtd.Material(), parfdtd.Material(conductivity=1e16)]
    exact = [LayerStack([1e-4, 7.45e-3], media, found.frequency, angle).reflectance for angle in found.angle.values]
    yield Check("the bundled Salisbury screen", float(abs(found - exact).max()), 0.005, "", "transfer matrix")


def coupled_waves(angle: float, polarization: str, azimuth: float, orders: np.ndarray) -> np.ndarray:
    """The grating's efficiencies, as (reflected or transmitted, order)."""
    from inkstone import Inkstone

    solver = Inkstone(lattice=_PERIOD / WAVELENGTH, num_g=_HARMONICS, frequency=1)
    solver.AddMaterial("glass", _GLASS)
    for name, thickness, material in ("in", 0, "vacuum"), ("bars", _DEPTH / WAVELENGTH, "vacuum"):
        solver.AddLayer(name, thickness, material)
    solver.AddLayer("out", 0, "glass")
    solver.AddPattern1D("bars", "glass", _WIDTH / WAVELENGTH, 0)
    solver.SetExcitation(angle, azimuth, s_amplitude=polarization == "s", p_amplitude=polarization == "p")
    incident = solver.GetPowerFlux("in", 0)[0]
    reflected, transmitted = (solver.GetPowerFluxByOrder(name, orders.tolist(), 0) for name in ("in", "out"))
    return np.asarray(np.array([-np.ravel(reflected[1]), np.ravel(transmitted[0])]) / incident)


def grating(source: parfdtd.PlaneWave, cells: int, order: int = 2) -> tuple[np.ndarray, np.ndarray]:
    """Glass bars on glass, off the grid's lines and across the periodic face. Returns the orders and efficiencies."""
    count = len(source.direction)
    cell = WAVELENGTH / cells
    along = [INF] * (count - 2)
    top, side = 0.0123 * WAVELENGTH, -0.2137 * WAVELENGTH
    found = solve(
        grid=grid(cell, (-0.4 * WAVELENGTH, 0.8 * WAVELENGTH), (0, _PERIOD), *[(0, cell)] * len(along), order=order),
        boundary={"all": "periodic", "x": "pml"},
        materials={"glass": {"permittivity": _GLASS}},
        objects=[
            parfdtd.Box(min=[top, side, *np.negative(along)], max=[INF, side + _WIDTH, *along], material="glass"),
            parfdtd.Box(min=[top + _DEPTH, -INF, *np.negative(along)], max=[INF, INF, *along], material="glass"),
        ],
        sources=[source],
        monitors=planes(count, -0.3 * WAVELENGTH, 0.7 * WAVELENGTH),
    )
    transmitted = found["back"].transmittance_by_order
    reflected = found["front"].reflectance_by_order.reindex_like(transmitted, fill_value=0)
    return transmitted.order_y.values, np.array([reflected.values.ravel(), transmitted.values.ravel()])


@case
def gratings() -> Iterator[Check]:
    for angle, polarization, azimuth in (25, "s", 0), (25, "p", 0), (50, "s", 0), (50, "p", 0), (40, "p", 30):
        source = lit(angle, polarization, azimuth, 3 if azimuth else 2)
        exact = None
        for cells in 40, 80:
            orders, found = grating(source, cells)
            exact = coupled_waves(angle, polarization, azimuth, orders) if exact is None else exact
            what = f"{polarization} at {angle} degrees, azimuth {azimuth}, {cells} cells a wavelength"
            strong = exact > _LEAST_ORDER
            yield Check(f"{what}: any order", 100 * abs(found - exact).max(), 1, "% of incident", "inkstone")
            relative = 100 * abs(found[strong] / exact[strong] - 1).max()
            yield Check(f"{what}: orders over 1%", relative, 1 if cells == 80 else None, "% of itself", "inkstone")
            yield Check(f"{what}: their sum", abs(found.sum() - 1), 1e-3, "", "1")
