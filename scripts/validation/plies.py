"""Stacks of anisotropic plies in FDTD, and in the 4 x 4 transfer matrices of pyElli.

The plies lie across x. An oblique wave is one spatial harmonic along y of a row of currents between periodic faces.
"""

from typing import Any, NamedTuple

import numpy as np

import parfdtd
from parfdtd.constants import C0
from validation.harness import solve
from validation.shorthand import INF, current, error

MIDDLE = 0.8e12
FREQUENCIES = np.array([0.7e12, 0.8e12, 0.9e12, 1e12])
_PULSE = parfdtd.Gaussian(frequency=0.85e12, width=3.2e-12)
_NANOMETRE = 1e-9
_GAP = 150e-6  # from the stack to the planes where the fields are read, and from those to the source and the bounds

AXES = {
    "along": parfdtd.Material(permittivity=4.3, conductivity=3, debye=[{"delta": 0.8, "tau": 0.3e-12}]),
    "across": parfdtd.Material(permittivity=3.4, lorentz=[{"delta": 0.3, "frequency": 2.5e12, "damping": 1.5e12}]),
    "through": parfdtd.Material(permittivity=3.0, debye=[{"delta": 0.3, "tau": 0.1e-12}]),
    "fibre": parfdtd.Material(permittivity=3.0, conductivity=1e4),
    "resin": parfdtd.Material(permittivity=3.0, conductivity=5),
}
GLASS = ("through", "along", "across")
CARBON = ("resin", "fibre", "resin")


class Ply(NamedTuple):
    principal: tuple[str, str, str]
    thickness: float
    angle: float  # about x, in degrees
    tilt: float = 0.0  # about z, before that


QUASI_ISOTROPIC = [Ply(GLASS, 113e-6, 0), Ply(GLASS, 131e-6, 45), Ply(GLASS, 87e-6, -45), Ply(GLASS, 102e-6, 90)]
TILTED = [Ply(GLASS, 171e-6, 30, 35), Ply(("along", "across", "across"), 133e-6, -50, 70)]
ON_CARBON = [Ply(GLASS, 60e-6, 10), Ply(CARBON, 100e-6, 40)]


class Waves(NamedTuple):
    """Ey and Ez as (frequency, 2), for an incident wave whose E is 1 V/m."""

    reflected: np.ndarray
    transmitted: np.ndarray


def stack_keys(plies: list[Ply], dimensions: int, start: float = 0.0) -> dict[str, Any]:
    materials: dict[str, Any] = dict(AXES)
    for number, ply in enumerate(plies):
        materials[f"ply{number}"] = {"principal": ply.principal, "rotate": {"about": "z", "angle": ply.tilt}}
    laminate = parfdtd.Laminate(
        min=[start, -INF, -INF][:dimensions],
        max=[start + sum(ply.thickness for ply in plies), INF, INF][:dimensions],
        plies=[{"material": f"ply{n}", "thickness": ply.thickness, "angle": ply.angle} for n, ply in enumerate(plies)],
    )
    return {"materials": materials, "objects": [laminate]}


def _wavenumber(angle: float) -> float:
    """Along y. The angle is that at the middle frequency."""
    return 2 * np.pi * MIDDLE / C0 * np.sin(np.radians(angle))


def _tensor(ply: Ply, frequency: float) -> np.ndarray:
    """As pyElli has it: along our y, z and x, and for phasors that are the conjugates of ours."""
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_euler("zx", [ply.tilt, ply.angle], degrees=True).as_matrix()[[1, 2, 0]]
    return (turn * [AXES[name].complex_permittivity(frequency) for name in ply.principal] @ turn.T).conj()


def exact(plies: list[Ply], angle: float, axis: int) -> Waves:
    """For a wave that is polarized in the plane of incidence if `axis` is 1, and along z if it is 2."""
    import elli

    class Fixed(elli.Material):
        def __init__(self, tensor: np.ndarray) -> None:
            self.tensor = tensor

        def get_tensor(self, _: Any) -> np.ndarray:
            return self.tensor[None]

    found = []
    for frequency in FREQUENCIES:
        incidence = np.arcsin(_wavenumber(angle) * C0 / (2 * np.pi * frequency))
        gap = elli.Layer(elli.AIR, _GAP / _NANOMETRE)
        layers = [elli.Layer(Fixed(_tensor(ply, frequency)), ply.thickness / _NANOMETRE) for ply in plies]
        stack = elli.Structure(elli.AIR, [gap, *layers, gap], elli.AIR)
        result = stack.evaluate([C0 / frequency / _NANOMETRE], np.degrees(incidence), solver=elli.Solver4x4)
        back, onward = (matrix[0, :, axis - 1].conj() for matrix in (result.jones_matrix_r, result.jones_matrix_t))
        found.append([back * [-np.cos(incidence), 1], onward * [np.cos(incidence), 1]])
    return Waves(*np.swapaxes(found, 0, 1))


def simulated(plies: list[Ply], angle: float, axis: int, cell: float, order: int, dimensions: int = 0) -> Waves:
    """As `exact`. By default it is in 1D at normal incidence, and otherwise in 2D."""
    dimensions = dimensions or 1 + bool(angle)
    thickness = sum(ply.thickness for ply in plies)
    start = 0.37 * cell
    period = 2 * np.pi / _wavenumber(angle) if angle else 2 * cell
    across = np.linspace(0, period, round(period / cell), endpoint=False) if dimensions > 1 else np.zeros(1)
    bounds = {"x": (-round(3 * _GAP / cell) * cell, thickness + 2 * _GAP), "y": (0, period), "z": (0, cell)}
    spacing = [cell, period / len(across), cell][:dimensions]

    def row(x: float) -> list[list[float]]:
        return [[x, y, 0][:dimensions] for y in across]

    weights = np.cos(_wavenumber(angle) * across)
    keys = {
        "grid": {"spacing": spacing, "order": order, **dict(list(bounds.items())[:dimensions])},
        "boundary": {"pml_cells": 16, **dict.fromkeys("yz"[: dimensions - 1], "periodic")},
        "time": {"stop": 70e-12},
        "sources": [
            current(place, np.eye(3)[axis], _PULSE, amplitude=weight)
            for place, weight in zip(row(-2 * _GAP), weights, strict=True)
        ],
    }
    points = row(start - _GAP) + row(start + thickness + _GAP)

    def harmonics(fields: list[str], **parts: Any) -> np.ndarray:
        """As (frequency, plane, field)."""
        monitor = parfdtd.Phasor(name="planes", frequencies=FREQUENCIES, points=points, fields=fields)
        planes = solve(**keys, **parts, monitors=[monitor])["planes"]
        values = np.array([planes[field].values.reshape(len(FREQUENCIES), 2, -1) for field in fields])
        return np.moveaxis(values @ np.exp(1j * _wavenumber(angle) * across), 0, -1)

    incident = harmonics([("Ey", "Ez")[axis - 1]])[:, 0]
    total = harmonics(["Ey", "Ez"], **stack_keys(plies, dimensions, start)) / incident[:, None]
    total[:, 0, axis - 1] -= 1
    if axis == 1:
        total *= np.sqrt(1 - (_wavenumber(angle) * C0 / (2 * np.pi * FREQUENCIES)) ** 2)[:, None, None]
    return Waves(total[:, 0], total[:, 1])


def errors(plies: list[Ply], angle: float, cell: float, order: int, dimensions: int = 0) -> tuple[float, float]:
    """The greatest of any wave, over the incident one; and of the cross-polar waves, over the greatest of those."""
    found = np.array([simulated(plies, angle, axis, cell, order, dimensions) for axis in (1, 2)])
    expected = np.array([exact(plies, angle, axis) for axis in (1, 2)])
    crossed = [np.array([own[0, ..., 1], own[1, ..., 0]]) for own in (found, expected)]
    return float(abs(found - expected).max()), error(*crossed)
