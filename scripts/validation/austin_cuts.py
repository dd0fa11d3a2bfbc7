"""Whole cuts of the Austin RCS Benchmark Suite, in its own measure, with their cells and core time.

Its files are not part of this project. Set AUSTIN_DATA to a folder that holds them. All of these take about two hours.
"""

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import parfdtd
from parfdtd.constants import C0
from validation.austin import PLATES
from validation.harness import Check, case, load, solve
from validation.radar import almond
from validation.shorthand import grid, wave

_CLIP = 80  # dB below the reference's peak
_RESIN = {2.58e9: 2.96 - 0.0963j, 7e9: 2.90 - 0.0822j}
_AIRCRAFT_SCALE = 9.1875 / 592.763
_SPHERE_RADIUS = 9.6


def tables(name: str) -> dict[str, np.ndarray]:
    """For V and H, rows of frequency, theta, phi and dBsm; or none, which is said, if the files are not at hand."""
    if "AUSTIN_DATA" not in os.environ:
        print("  skipped: set AUSTIN_DATA to a folder with the suite's files")
        return {}
    return {own: np.loadtxt(next(Path(os.environ["AUSTIN_DATA"]).glob(f"*_rcs.{name}.{own}.txt"))) for own in "VH"}


def suite_error(rcs: np.ndarray, table: np.ndarray) -> float:
    """In dB, from cross sections in square metres at the table's angles."""
    floor = table[:, 3].max() - _CLIP
    return float(abs(np.maximum(10 * np.log10(np.ravel(rcs)), floor) - np.maximum(table[:, 3], floor)).mean())


def cut(
    name: str, cells: float, limits: Sequence[float | None], box: np.ndarray, symmetry: str | None, **keys: Any
) -> Iterator[Check]:
    """On so many cells to the vacuum's wavelength, of a target within a (2, axis) box."""
    if not (expected := tables(name)):
        return
    frequency = expected["V"][0, 0]
    cell = C0 / frequency / cells
    bounds = cell * np.array([np.floor(box[0] / cell) - 1, np.ceil(box[1] / cell) + 1])
    if symmetry:
        bounds[0, 2] = 0
    phi = np.unique(np.concatenate([table[:, 2] for table in expected.values()]))
    monitor = parfdtd.Monostatic(name="cut", frequencies=[frequency], theta=90, phi=phi, symmetry=symmetry)
    began = time.process_time()
    result = solve(grid=grid(cell, *bounds.T), boundary={"pml_cells": 6}, monitors=[monitor], **keys)
    took = time.process_time() - began
    what = f"{name.partition('.s')[0]} at {frequency / 1e9:g} GHz, {cells:g} cells a wavelength"
    for (own, table), limit in zip(expected.items(), limits, strict=True):
        found = result["cut"][f"rcs_{2 * own.lower()}"].sel(phi=table[:, 2]).values
        yield Check(f"{what}: {2 * own}", suite_error(found, table), limit, "dB", "the suite")
    attributes = result["attrs"]
    yield Check("  core time", took, None, "s", f"{attributes['runs']} runs of {attributes['cells']:,} cells")


def almond_cut(name: str, cells: float) -> Iterator[Check]:
    """III.A is metal and III.B resin. The blunt part of III.C is solid metal, and that of III.D is painted with it."""
    import trimesh

    if not (expected := tables(name)):
        return
    kind, frequency = name[4], expected["V"][0, 0]
    with tempfile.TemporaryDirectory() as folder:
        whole = almond(Path(folder, "almond.stl"), 240, 128)
        body = trimesh.load_mesh(whole.file)
        blunt = body.submesh([body.triangles_center[:, 0] < 0], append=True)
        blunt.export(Path(folder, "paint.stl"))
        blunt.convex_hull.export(Path(folder, "blunt.stl"))
        metal = {"C": ["blunt.stl"], "D": ["paint.stl"]}.get(kind, [])
        objects = [whole.replace(material="pec" if kind == "A" else "resin")]
        objects += [whole.replace(file=Path(folder, file)) for file in metal]
        materials = {} if kind == "A" else {"resin": {"permittivity": _RESIN[frequency], "frequency": frequency}}
        yield from cut(name, cells, (0.5, 0.5), body.bounds * whole.unit, "z_min", objects=objects, materials=materials)


def aircraft_cut(name: str, cells: float, limits: Sequence[float | None]) -> Iterator[Check]:
    import trimesh

    if not tables(name):
        return
    lines = Path(os.environ["AUSTIN_DATA"], "Closed-Duct_PRIME_model_meshAA.inp").read_text().splitlines()
    nodes, triangles = map(int, lines[0].split()[:2])
    vertices = np.loadtxt(lines[1 : 1 + nodes])[:, -3:] * _AIRCRAFT_SCALE * [-1, -1, 1]
    body = trimesh.Trimesh(vertices, np.loadtxt(lines[1 + nodes :][:triangles], int)[:, -3:] - 1, process=False)
    with tempfile.TemporaryDirectory() as folder:
        body.export(path := Path(folder, "aircraft.stl"))
        yield from cut(
            name, cells, limits, body.bounds, None, objects=[parfdtd.Stl(file=path, unit="m", material="pec")]
        )


def plate_cut(plate: str, cells: float) -> Iterator[Check]:
    model = load("thin/absorber_plate")
    sheet = model.objects[0].replace(layers=PLATES[plate])
    box = np.array([sheet.min, sheet.max]) + np.array([[-1], [1]]) * [0.002, 0, 0]
    materials = {**model.materials, "plastic": {"permittivity": 2.61 - 0.036j, "frequency": 2.56e9}}
    yield from cut(f"II.{plate}.sx1.f9", cells, (None, None), box, "z_min", objects=[sheet], materials=materials)


def sphere_pattern(cells: float) -> Iterator[Check]:
    """Of I.A, which is bistatic. One run of a quarter of it gives both planes."""
    if not (expected := tables("I.A.s7.f6")):
        return
    frequency = expected["V"][0, 0]
    cell = C0 / frequency / cells
    reach = cell * (np.ceil(_SPHERE_RADIUS / cell) + 1)
    angles = np.arange(1801) / 10
    pulse = parfdtd.Gaussian(frequency=frequency, width=1 / frequency)
    began = time.process_time()
    result = solve(
        grid=grid(cell, (0, reach), (0, reach), reach),
        boundary={"x_min": "pec", "y_min": "pmc"},
        time={"stop": 100 * reach / C0, "decay": 1e-4},
        objects=[parfdtd.Sphere(center=[0, 0, 0], radius=_SPHERE_RADIUS, material="pec")],
        sources=[wave([0, 0, -1], [1, 0, 0], pulse)],
        monitors=[parfdtd.FarField(name="far", frequencies=[frequency], theta=angles, phi=[90, 0])],
    )
    took = time.process_time() - began
    for (own, table), rcs in zip(expected.items(), result["far"].rcs.values[0].T, strict=True):
        found = np.interp(180 - abs(180 - table[:, 2]), angles, rcs)
        yield Check(f"I.A, {cells:g} cells a wavelength: {2 * own}", suite_error(found, table), 0.15, "dB", "the suite")
    yield Check("  core time", took, 1800, "s", f"{result['attrs']['cells']:,} cells")


@case
def plates() -> Iterator[Check]:
    for plate in PLATES:
        yield from plate_cut(plate, 30)


@case
def almonds() -> Iterator[Check]:
    for kind in "ABCD":
        yield from almond_cut(f"III.{kind}.s1.fx1", 30)
    for name, cells in ("A.s1.fx3", 30), ("B.s1.fx3", 38), ("C.s1.fx3", 34), ("D.s1.fx3", 40), ("A.s1.fx4", 36):
        yield from almond_cut(f"III.{name}", cells)


@case
def aircraft() -> Iterator[Check]:
    yield from aircraft_cut("IV.A.s1.fx3", 40, (0.76, 0.64))


@case
def sphere() -> Iterator[Check]:
    yield from sphere_pattern(25)
