"""Layered backgrounds of every kind that the grid treats differently, and the leak of a plane wave on them."""

from typing import Any

import numpy as np

import parfdtd
from parfdtd.components import Component
from validation.shorthand import INF, advance, bare_solver, grid, wave

CELL = 0.005
MATERIALS = {
    "glass": {"permittivity": 4},
    "soil": {"permittivity": 6, "conductivity": 0.03, "debye": [{"delta": 2, "tau": 2e-10}]},
    "ferrite": {"permittivity": 5, "permeability": 1.5, "magnetic_debye": [{"delta": 2, "tau": 2e-10}]},
    "resonant": {"permittivity": 2, "lorentz": [{"delta": 1, "frequency": 1.5e9, "damping": 2e8}]},
    "plasma": {"drude": [{"plasma_frequency": 1e9, "damping": 5e7}]},
    "cold": {"drude": [{"plasma_frequency": 1e9, "damping": 0}]},
    "card": {"conductivity": 1 / (377 * 1e-4)},
    "mesh": {"conductivity": 1 / (30 * 1e-4)},
    "steel": {"conductivity": 1e5},
}


def slab(dimensions: int, lower: float, upper: float, material: str, **keys: Any) -> parfdtd.Box:
    """Across the last axis, as are the others."""
    endless = np.full(dimensions - 1, INF)
    return parfdtd.Box(min=[*-endless, lower], max=[*endless, upper], material=material, **keys)


def plate(dimensions: int, height: float, *layers: tuple[str, float], side: str = "", **keys: Any) -> Any:
    """A sheet, or with a `side` a coating."""
    endless = np.full(dimensions - 1, INF)
    keys |= {"min": [*-endless, height], "max": [*endless, height]}
    keys["layers"] = [{"material": material, "thickness": thickness} for material, thickness in layers]
    return parfdtd.Coating(side=side + "xyz"[dimensions - 1], **keys) if side else parfdtd.Sheet(**keys)


def stacks(dimensions: int) -> dict[str, list[Any]]:
    """Their faces lie off the grid's planes."""
    n = dimensions
    coat = [{"material": "ferrite", "thickness": 0.001}]
    return {
        "soil": [slab(n, -INF, 0.0013, "soil")],
        "layers": [
            slab(n, -INF, -0.021, "glass"),
            slab(n, -0.021, -0.008, "ferrite"),
            slab(n, -0.008, 0.004, "resonant"),
        ],
        "plasma": [slab(n, -INF, 0.0013, "plasma")],
        "sheet": [plate(n, 0.0013, ("card", 1e-4))],
        "film": [plate(n, 0.0013, ("mesh", 1e-4))],
        "coating": [plate(n, 0, ("ferrite", 0.001), side="+")],
        "foil": [plate(n, 0.0013, ("pec", 0))],
        "on metal": [slab(n, -INF, -0.0113, "pec"), slab(n, -0.0113, 0.002, "glass")],
        "coated steel": [slab(n, -INF, 0.0013, "steel", layers=coat)],
        "from glass": [slab(n, 0.0013, INF, "glass")],
    }


def aim(dimensions: int, angle: float, polarization: str, azimuth: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """The direction and E of a wave that comes down the last axis. Angles are in degrees. E may be "s", "p" or "sp"."""
    tilt, turn = np.radians([angle, azimuth * (dimensions == 3)])
    down = -np.eye(3)[dimensions - 1]
    along = np.array([np.cos(turn), np.sin(turn), 0])
    direction = np.cos(tilt) * down + np.sin(tilt) * along
    fields = {"s": np.cross(down, along), "p": np.cos(tilt) * along - np.sin(tilt) * down}
    return direction[:dimensions], sum(fields[name] for name in polarization)


def leak(
    objects: list[Any],
    angle: float,
    dimensions: int = 2,
    stop: float = 4e-9,
    source: dict[str, Any] | None = None,
    cells: dict[str, Any] | None = None,
    **keys: Any,
) -> float:
    """The largest field anywhere outside the box of a unit wave of both polarizations, in dB."""
    direction, polarization = aim(dimensions, angle, "sp", azimuth=33)
    box = {"min": [-0.02] * (dimensions - 1) + [-0.04], "max": [0.02] * (dimensions - 1) + [0.03]}
    plan, solver = bare_solver(
        grid=grid(CELL, *[0.03] * (dimensions - 1), 0.05) | (cells or {}),
        time={"stop": stop},
        materials=MATERIALS,
        objects=objects,
        sources=[wave(**{"direction": direction, "polarization": polarization} | box | (source or {}))],
        **keys,
    )
    assert solver.stepper
    outside = {}
    for field in map(Component, plan.fields):
        lines = enumerate(plan.mesh.lines)
        places = [line.position(np.arange(line.size), field.is_staggered(axis)) for axis, line in lines]
        outside[field] = ~plan.zones.total[0].holds(plan.mesh, np.ix_(*places), 0.1)
    largest = inside = 0.0
    for first in range(1, plan.clock.steps, 8):
        advance(solver, first, 8)
        for field, mask in outside.items():
            values = abs(solver.stepper.field(field)).reshape(mask.shape) * plan.scale
            largest = max(largest, values[mask].max())
            inside = max(inside, values[~mask].max())
    assert inside > 0.2
    return float(20 * np.log10(largest))
