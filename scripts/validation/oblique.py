"""Fields that cross a curved dielectric surface at order 2."""

from collections.abc import Iterator

import numpy as np

import parfdtd
from parfdtd.constants import C0, EPS0
from parfdtd.reference import LayeredCylinder
from validation.harness import Check, case, solve
from validation.shorthand import grid, wave

_RADIUS = 0.01
_ANGLES = np.arange(0, 360, 20.0)
_CELLS = 5, 10, 20, 40  # to the radius


def _rod_error(material: parfdtd.Material, frequency: float, cells: int, seed: int) -> float:
    """Of the TE pattern in L2, with the rod at a seeded place in its cell and lit from a seeded angle."""
    random = np.random.default_rng(seed)
    cell = _RADIUS / cells
    center = random.random(2) * cell
    angle = 6 * random.random()
    half = 1.5 * _RADIUS + 2 * cell
    pulse = parfdtd.Ricker(frequency=frequency)
    far = solve(
        grid=grid(cell, half, half),
        time={"stop": 14 / frequency},
        materials={"rod": material},
        objects=[parfdtd.Cylinder(center=center, radius=_RADIUS, material="rod")],
        sources=[wave([np.cos(angle), np.sin(angle)], (-np.sin(angle), np.cos(angle), 0), pulse)],
        monitors=[parfdtd.FarField(name="far", frequencies=[frequency], phi=np.degrees(angle) + _ANGLES)],
    )["far"]
    exact = LayeredCylinder([_RADIUS], [material], frequency, "TE").rcs(_ANGLES)
    return float(np.linalg.norm(far.rcs[0] - exact) / np.linalg.norm(exact))


@case
def rods() -> Iterator[Check]:
    for permittivity, tangent, size in (2.5, 0, 1.0), (4, 0, 0.8), (10, 0.1, 0.6):  # the last is ka
        frequency = size * C0 / (2 * np.pi * _RADIUS)
        conductivity = tangent * permittivity * 2 * np.pi * frequency * EPS0
        material = parfdtd.Material(permittivity=permittivity, conductivity=conductivity)
        for cells in _CELLS:
            error = 100 * np.mean([_rod_error(material, frequency, cells, seed) for seed in range(2)])
            what = f"permittivity {permittivity}, {cells} cells to the radius"
            yield Check(what, float(error), 1 if cells == _CELLS[0] else None, "%", "Bessel series")
