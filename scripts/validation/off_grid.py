"""What tilted and curved objects get where the grid does not resolve them. The wavelength is 1 m unless stated."""

import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import ConductingStrip, DielectricStrip, LayeredCylinder, LayeredSphere, synthesize
from validation.harness import Check, case, decibels, percent, solve
from validation.shorthand import PULSE, current, grid, probes, wave
from validation.thin import PLAIN, lit_from

_CELL = 0.05
_LAYER = 0.01  # a fifth of a cell


def _pattern(objects: list, angle: float, mode: str, phi: np.ndarray, spacing: float = _CELL) -> np.ndarray:
    """The RCS, of a wave that travels `angle` degrees from +x."""
    model = parfdtd.Model(
        grid=grid(spacing, 1.2, 1.2),
        time={"stop": 1.5e-7},
        materials={"paint": PLAIN},
        objects=objects,
        sources=[wave([1, 0])],
        monitors=[parfdtd.FarField(name="far", frequencies=[C0], phi=phi)],
    )
    return solve(lit_from(model, angle, mode))["far"].rcs.values[0]


@case
def tilted_strips() -> Iterator[Check]:
    """Two wavelengths long, 30 degrees off the grid, and lit squarely."""
    import trimesh

    tilt = 30
    strip = trimesh.creation.box([2, _LAYER, 2])
    strip.apply_transform(trimesh.transformations.rotation_matrix(np.radians(tilt), [0, 0, 1]))
    with tempfile.TemporaryDirectory() as folder:
        strip.export(path := Path(folder, "strip.stl"))
        for mode in "TM", "TE":
            exact = {"pec": ConductingStrip(2, C0, mode), "paint": DielectricStrip(2, _LAYER, PLAIN, C0, mode)}
            for (material, moments), spacing in product(exact.items(), (_CELL, _LAYER / 2)):
                tilted = parfdtd.Stl(file=path, unit="m", material=material)
                found = _pattern([tilted], 270 + tilt, mode, np.array([90 + tilt]), spacing)
                miss = 10 * np.log10(found / moments.rcs(90)).item()
                what = f"{material}, {mode}, {_LAYER / spacing:g} cells thick: error of the backscatter"
                yield Check(what, miss, None, "dB", "method of moments")


def _shell(radius: float, thickness: float, material: str, center: np.ndarray) -> list:
    shape = parfdtd.Sphere if len(center) == 3 else parfdtd.Cylinder
    return [
        shape(center=center, radius=radius, material=material),
        shape(center=center, radius=radius - thickness, material="air"),
    ]


@case
def dielectric_shell() -> Iterator[Check]:
    phi = np.arange(360.0)
    for mode in "TM", "TE":
        found = _pattern(_shell(1, _LAYER, "paint", np.zeros(2)), 0, mode, phi)
        exact = LayeredCylinder([1 - _LAYER, 1], [1, PLAIN], C0, mode).rcs(phi)
        yield Check(f"{mode} pattern, top 25 dB", decibels(found, exact, 25), None, "dB RMS", "Bessel series")


def leak(cells: float, seed: int) -> float:
    """The largest E at the centre of a hollow metal sphere, over that beside it. Its wall is so many cells thick."""
    radius, outside = 9.3 * _CELL, 10.8 * _CELL
    center = _CELL * np.random.default_rng(seed).uniform(-0.5, 0.5, 3)
    result = solve(
        grid=grid(_CELL, *[12 * _CELL] * 3),
        boundary={"pml_cells": 4},
        time={"stop": 1.5e-8},
        objects=_shell(radius, cells * _CELL, "pec", center),
        sources=[current([-outside, 0, 0], (0, 1, 1), parfdtd.Ricker(frequency=2e8))],
        monitors=probes([0, 0, 0], [0, outside, 0], fields=["Ex", "Ey", "Ez"]),
    )
    within, beside = (abs(result[name].to_array()).max().item() for name in ("p0", "p1"))
    return within / beside


@case
def metal_shell() -> Iterator[Check]:
    for cells in 0.2, 1:
        worst = max(leak(cells, seed) for seed in range(3))
        yield Check(f"field through a {cells}-cell wall, worst of 3 offsets", 100 * worst, 0, "%", "zero")


@case
def faceted_sphere() -> Iterator[Check]:
    """The pulse that a sphere of 25 mm scatters back, near it, with six cells to the radius."""
    import trimesh

    radius, center, point = 0.025, np.array([0, 0, 1e-3]), np.array([0.01, 0.01, -0.04])

    def scattered(shape: parfdtd.Stl | parfdtd.Sphere) -> np.ndarray:
        return solve(
            grid=grid(4e-3, (0, 0.04), (0, 0.04), 0.04),
            boundary={"x_min": "pec", "y_min": "pmc"},
            time={"stop": 1.5e-9},
            materials={"glass": {"permittivity": 5}},
            objects=[shape],
            sources=[wave([0, 0, 1], [1, 0, 0], origin=center, min=[0, 0, -0.032], max=[0.032] * 3)],
            monitors=probes(point),
        )["p0"].Ex

    def response(frequencies: np.ndarray) -> np.ndarray:
        total = [LayeredSphere([radius], [5], f).fields([point - center])[0][0, 0] for f in frequencies]
        return total - np.exp(-2j * np.pi * frequencies / C0 * (point - center)[2])

    with tempfile.TemporaryDirectory() as folder:
        trimesh.creation.icosphere(4, radius).export(path := Path(folder, "ball.stl"))
        shapes = {
            "sphere": parfdtd.Sphere(center=center, radius=radius, material="glass"),
            "stl": parfdtd.Stl(file=path, unit="m", offset=center, material="glass"),
        }
        for name, shape in shapes.items():
            found = scattered(shape)
            exact = synthesize(response, PULSE, found.time.values, top_frequency=1e10)
            yield Check(f"permittivity 5, as {name}", percent(found, exact), None, "%", "Mie series")
