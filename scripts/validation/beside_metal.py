"""Currents and probes within a cell or two of a foil, against image theory and the series of a sphere."""

from collections.abc import Iterator

import numpy as np

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import LayeredSphere
from validation.harness import Check, case, solve
from validation.shorthand import current, grid, probes, wave

HEIGHTS = 0.1, 0.45, 0.9, 1.6  # cells
_HALF_WIDTH = 2.6  # of the foil, in wavelengths. Its rims' echoes come after the record has ended
_OBSERVER = 0.23, 0.31  # along the foil and above it, in wavelengths


def over_foil(
    cells: int, seed: int, height: float, kind: str, tilted: bool = True, order: int = 2
) -> tuple[float, float]:
    """A line current's error against the same with its image and no foil; and what passes through the foil.

    `kind` is its direction: "normal", "along" or "z". The pulse reaches to a wavelength of 1 m.
    """
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0, 2 * np.pi) * tilted
    center = rng.uniform(-0.5, 0.5, 2) / cells
    along, normal = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    direction = {"normal": [*normal, 0], "along": [*along, 0], "z": [0, 0, 1]}[kind]
    pulse = parfdtd.Ricker(frequency=0.6 * C0)
    front, back = (center + _OBSERVER[0] * along + side * _OBSERVER[1] * normal for side in (1, -1))
    field = "Ez" if kind == "z" else "Hz"

    def run(objects: list, sides: dict[int, int]) -> list[np.ndarray]:
        result = solve(
            grid=grid(1 / cells, _HALF_WIDTH + 0.2, _HALF_WIDTH + 0.2) | {"order": order},
            time={"stop": 2.4 / C0, "courant": 0.99 if order == 2 else 0.55},
            objects=objects,
            sources=[
                current(center + side * height / cells * normal, sign * np.array(direction), pulse)
                for side, sign in sides.items()
            ],
            monitors=probes(front, back, fields=[field]),
        )
        return [result[name][field].values for name in ("p0", "p1")]

    ends = center + np.outer([-1, 1], [_HALF_WIDTH, 0])
    foil = parfdtd.Box(min=ends[0], max=ends[1], material="pec", rotate={"angle": np.degrees(angle), "pivot": center})
    found, behind = run([foil], {1: 1})
    exact, _ = run([], {1: 1, -1: 1 if kind == "normal" else -1})
    return float(abs(found - exact).max() / abs(exact).max()), float(abs(behind).max() / abs(found).max())


def near_sphere(cells: int, radius: float = 0.4, count: int = 60) -> tuple[float, float, float]:
    """The RMS errors of E and of H at points from 0 to 1.5 cells outside a foil sphere, over the RMS fields; and the
    largest E at as many inside it. The wavelength is 1 m.
    """
    rng = np.random.default_rng(0)
    center = rng.uniform(-0.5, 0.5, 3) / cells
    directions = rng.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    heights = np.linspace(0.001, 1.5, count)[:, None] / cells
    outside, inside = directions * (radius + heights), directions * (radius - heights)
    half = (np.ceil(radius * cells) + 4) / cells
    near = solve(
        grid=grid(1 / cells, half, half, half),
        boundary={"pml_cells": 6},
        time={"stop": 8 / C0},
        objects=[parfdtd.Sphere(center=center, radius=radius, material="air", layers=[{"material": "pec"}])],
        sources=[wave([0, 0, 1], [1, 0, 0], parfdtd.Ricker(frequency=0.8 * C0))],
        monitors=[parfdtd.Phasor(name="near", frequencies=[C0], points=center + np.vstack([outside, inside]))],
    )["near"]
    found = np.array([[near[half + axis].values[0] for axis in "xyz"] for half in "EH"]).transpose(0, 2, 1)
    exact = np.array(LayeredSphere([radius], ["pec"], C0).fields(outside)) * np.exp(-2j * np.pi * center[2])
    errors = np.linalg.norm(found[:, :count] - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2))
    return float(errors[0]), float(errors[1]), float(abs(found[0, count:]).max())


@case
def images() -> Iterator[Check]:
    for kind in "z", "normal", "along":
        for tilted, which in (True, "tilted"), (False, "off-grid"):
            coarse, fine = (
                max(over_foil(cells, seed, height, kind, tilted)[0] for seed in range(3) for height in HEIGHTS)
                for cells in (20, 40)
            )
            yield Check(f"Current {kind}, {which} foil, λ/20", 100 * coarse, 3, "%", "image theory")
            yield Check("  on half the cell, over that", fine / coarse, 0.55, "", "image theory")


@case
def sphere() -> Iterator[Check]:
    electric, magnetic, inside = near_sphere(20)
    yield Check("E within 1.5 cells of a foil sphere, λ/20", 100 * electric, 3, "%", "Mie series")
    yield Check("H there", 100 * magnetic, 3, "%", "Mie series")
    yield Check("E within 1.5 cells inside it", inside, 1e-3, "V/m", "zero")
