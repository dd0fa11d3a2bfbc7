"""The SAR in rods and spheres of tissue, at every node, against the series."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

import parfdtd
from parfdtd import Material
from parfdtd.constants import ETA0
from parfdtd.reference import LayeredCylinder, LayeredSphere
from validation.harness import Check, case, solve
from validation.shorthand import grid, order, wave

FREQUENCY = 9e8
TISSUES = {
    "brain": Material(permittivity=52.7, conductivity=0.94, density=1040),
    "bone": Material(permittivity=12.45, conductivity=0.143, density=1900),
    "skin": Material(permittivity=41.4, conductivity=0.867, density=1100),
}
Layers = Sequence[tuple[float, str]]  # outer radii and materials, innermost first
ROD: Layers = [(0.045, "brain")]
BALL: Layers = [(0.09, "brain")]
HEAD: Layers = [(0.08, "brain"), (0.086, "bone"), (0.09, "skin")]
IMPLANT: Layers = [(0.012, "pec"), (0.045, "brain")]


class Errors(NamedTuple):
    """In percent. Those at points are over the peak."""

    peak: float
    worst: float  # at any node
    rms: float  # over the nodes, in the tissue where it is largest, and over that tissue's own peak
    power: float
    warned: bool  # that a tissue is too thin


def _voxels(layers: Layers, spacing: float, center: np.ndarray, folder: Path) -> list[Any]:
    half = round(layers[-1][0] / spacing) + 2
    middles = np.meshgrid(*[spacing * (np.arange(-half, half) + 0.5)] * len(center), indexing="ij")
    distances = np.linalg.norm(np.stack(middles, axis=-1) - center, axis=-1)
    with h5py.File(folder / "body.h5", "w") as file:
        file["labels"] = (np.searchsorted([radius for radius, _ in layers], distances) + 1) % (len(layers) + 1)
    labels = {n + 1: name for n, (_, name) in enumerate(layers)}
    corner = [-half * spacing] * len(center)
    return [parfdtd.Voxels(file=str(folder / "body.h5"), dataset="labels", min=corner, size=spacing, labels=labels)]


def _facets(layers: Layers, center: np.ndarray, folder: Path) -> list[Any]:
    import trimesh

    objects = []
    for radius, name in reversed(layers):
        trimesh.creation.icosphere(4, radius).apply_translation(center).export(folder / f"{name}.stl")
        objects.append(parfdtd.Stl(file=str(folder / f"{name}.stl"), unit="m", material=name))
    return objects


def body(layers: Layers, spacing: float, mode: str, center: np.ndarray, objects: Any = None) -> parfdtd.Model:
    """A rod in the mode "TM" or "TE", or for "3D" a quarter of a sphere."""
    solid, reach = mode == "3D", spacing * (round(layers[-1][0] / spacing) + 5)
    shape = parfdtd.Sphere if solid else parfdtd.Cylinder
    vectors = {"3D": ([0, 0, 1], [1, 0, 0]), "TE": ([1, 0], [0, 1, 0]), "TM": ([1, 0], [0, 0, 1])}[mode]
    return parfdtd.Model(
        grid=grid(spacing, (0, reach), (0, reach), reach) if solid else grid(spacing, reach, reach),
        boundary={"x_min": "pec", "y_min": "pmc"} if solid else {},
        time={"stop": 1.5e-8},
        materials=TISSUES,
        objects=objects or [shape(center=center, radius=radius, material=name) for radius, name in reversed(layers)],
        sources=[wave(*vectors, parfdtd.Ricker(frequency=FREQUENCY))],
        monitors=[parfdtd.Absorption(name="heat", frequencies=[FREQUENCY])],
    )


def errors(layers: Layers, spacing: float, mode: str, seed: int = 0, form: str = "round") -> Errors:
    """At a seeded offset from the grid. The `form` is "round", "voxels" or "stl"."""
    offset = spacing * np.random.default_rng(seed).uniform(-0.5, 0.5, 3)
    center = offset * [0, 0, 1] if mode == "3D" else offset[:2]
    with tempfile.TemporaryDirectory() as folder:
        objects = _voxels(layers, spacing, center, Path(folder)) if form == "voxels" else None
        objects = _facets(layers, center, Path(folder)) if form == "stl" else objects
        result = solve(body(layers, spacing, mode, center, objects))
    heat = result["heat"]
    sar = heat.sar.values[0]
    points = np.stack(np.meshgrid(*(heat[name].values for name in heat.sar.dims[1:]), indexing="ij"), -1) - center
    radii, media = [radius for radius, _ in layers], [TISSUES.get(name, name) for _, name in layers]
    exact = LayeredSphere(radii, media, FREQUENCY) if mode == "3D" else LayeredCylinder(radii, media, FREQUENCY, mode)

    # A node this near a surface may lie in another material, in the model, than in the series.
    unsure = {"round": 1e-3 * spacing, "stl": 1.5e-3 * radii[-1], "voxels": spacing * np.sqrt(len(center)) / 2}[form]
    distances = np.linalg.norm(points, axis=-1)
    sure = abs(distances[..., None] - radii).min(axis=-1) > unsure
    peaks, worst, rms = [], [], []
    for number, tissue in enumerate(media):
        if isinstance(tissue, Material):
            inside = np.searchsorted(radii, distances) == number
            expected = (
                (abs(exact.fields(points[inside])[0]) ** 2).sum(axis=1) * tissue.conductivity / tissue.density / 2
            )
            misses = (sar[inside] - expected)[sure[inside]]
            peaks.append(expected.max())
            worst.append(abs(misses).max())
            rms.append(np.sqrt(np.mean(misses**2)) / expected.max())
    power = heat.absorbed_power.item() * 2 * ETA0 * (4 if mode == "3D" else 1) / exact.absorption
    found = abs(sar.max() / max(peaks) - 1), max(worst) / max(peaks), max(rms), abs(power - 1)
    warned = any("under 5 cells thick" in warning for warning in result["attrs"]["warnings"])
    return Errors(*(100 * float(value) for value in found), warned)


def _checks(what: str, runs: Sequence[Errors]) -> Iterator[Check]:
    """Where the run warns of a thin tissue, the worst node is only reported."""
    found, series = Errors(*np.max(runs, axis=0).tolist()), "series"
    yield Check(f"{what}: peak SAR", found.peak, 10, "%", series)
    yield Check(
        f"{what}: worst node{' (warned)' if found.warned else ''}",
        found.worst,
        None if found.warned else 10,
        "%",
        series,
    )
    yield Check(f"{what}: RMS in the worst tissue", found.rms, 10, "%", series)
    yield Check(f"{what}: absorbed power", found.power, 10, "%", series)


@case
def rods() -> Iterator[Check]:
    for name, layers in ("rod", ROD), ("layered rod", HEAD), ("rod around metal", IMPLANT):
        for mode in "TM", "TE":
            yield from _checks(f"{name}, {mode}, 1 mm, 3 offsets", [errors(layers, 1e-3, mode, s) for s in range(3)])
    yield from _checks("layered rod, TE, 0.5 mm, 3 offsets", [errors(HEAD, 5e-4, "TE", s) for s in range(3)])
    yield from _checks("rod of voxels, TE, 1 mm", [errors(ROD, 1e-3, "TE", form="voxels")])
    yield from _checks("layered rod of voxels, TE, 1 mm", [errors(HEAD, 1e-3, "TE", form="voxels")])


@case
def convergence() -> Iterator[Check]:
    for name, layers, mode, expected in ("rod", ROD, "TM", 2), ("rod", ROD, "TE", 1), ("layered rod", HEAD, "TE", 1):
        found = order([errors(layers, spacing, mode).rms for spacing in (2e-3, 1e-3, 5e-4)])
        yield Check(f"{name}, {mode}: the RMS error's order, short of {expected}", expected - found, 0.3, "", "series")


@case
def spheres() -> Iterator[Check]:
    yield from _checks("sphere, 2 mm", [errors(BALL, 2e-3, "3D")])
    for form in "round", "stl", "voxels":
        yield from _checks(f"layered sphere, {form}, 2 mm", [errors(HEAD, 2e-3, "3D", form=form)])
