"""Thin wires and ports against the method of moments. The wavelength is near 1 m, and the cells are 1/20 of that."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

import parfdtd
from parfdtd.constants import C0, EPS0
from validation.harness import Check, case, solve
from validation.moments import Moments, round_wire_impedance
from validation.shorthand import INF, order, wave
from validation.stability import MOST_RISE, rise

CELL = 0.05
LENGTH = 0.475  # of a dipole, which then resonates near 1 m
FREQUENCIES = C0 * np.linspace(0.8, 1.12, 17)
PULSE = parfdtd.Ricker(frequency=C0)
RADII = (0.01, 0.05, 0.2)  # in cells
ORIGIN, (X, Y, Z) = np.zeros(3), np.eye(3)
DIPOLE = ((-LENGTH / 2 * Z, LENGTH / 2 * Z),)
FORK = ((-0.235 * Z, 0.06 * Z), (0.06 * Z, 0.125 * X + 0.19 * Z), (0.06 * Z, -0.125 * X + 0.19 * Z))
TOP_LOADED = ((-0.15 * Z, 0.15 * Z), *((z * Z - 0.07 * X, z * Z, z * Z + 0.07 * X) for z in (-0.15, 0.15)))
SQUARE_LOOP = (tuple(0.137 * (x * X + z * Z) for x, z in ((1, -1), (1, 1), (-1, 1), (-1, -1), (1, -1))),)
_TETRAHEDRON = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]])
_MOMENTS = "method of moments"

Paths = Sequence[Sequence[np.ndarray]]
Pose = tuple[np.ndarray, np.ndarray]  # a rotation, and then a shift


def pose(direction: ArrayLike, cells: ArrayLike) -> Pose:
    """It takes z to a direction, and the origin to a place in cells."""
    z = np.asarray(direction, float) / np.linalg.norm(np.asarray(direction, float))
    x = np.cross(Y, z) / np.linalg.norm(np.cross(Y, z))
    return np.column_stack([x, np.cross(z, x), z]), CELL * np.asarray(cells, float)


def seeded(count: int, seed: int = 0) -> list[Pose]:
    rng = np.random.default_rng(seed)
    return [pose(rng.normal(size=3), rng.random(3)) for _ in range(count)]


ALIGNED = [pose(Z, place) for place in ((0, 0, 0), (0, 0, 0.5), (0.5, 0.5, 0.25), (0.5, 0, 0.1), (0.13, 0.27, 0.8))]
DIAGONAL = [pose(way, place) for way in ((1, 0, 1), (1, 1, 1)) for place in ((0, 0, 0), (0.5, 0, 0), (1 / 3, 2 / 3, 0))]


def wires(paths: Paths, radius: float, placing: Pose, material: str = "pec") -> list[parfdtd.Wire]:
    matrix, shift = placing
    return [parfdtd.Wire(path=np.array(path) @ matrix.T + shift, radius=radius, material=material) for path in paths]


def around(objects: Sequence[parfdtd.Wire], spacing: float = CELL, **keys: Any) -> dict[str, Any]:
    """The keys of a model whose grid leaves two cells around some wires."""
    points = np.vstack([own.path for own in objects]) / CELL
    bounds = CELL * np.transpose([np.floor(points.min(axis=0)) - 2, np.ceil(points.max(axis=0)) + 2])
    grid = {"spacing": spacing, **dict(zip("xyz", bounds, strict=True)), **keys.pop("grid", {})}
    return {"grid": grid, "boundary": {"pml_cells": 8}, "time": {"stop": 20 / C0}, "objects": objects, **keys}


def peak(values: ArrayLike) -> float:
    """The frequency at which a spectrum is greatest."""
    fine = np.linspace(*FREQUENCIES[[0, -1]], 4001)
    return float(fine[CubicSpline(FREQUENCIES, 1 / np.ravel(values))(fine).argmin()])


def echo(paths: Paths, radius: float, placing: Pose, material: str = "pec", **keys: Any) -> dict[str, Any]:
    """Lit along their own y, with E along their own z."""
    _, y, z = placing[0].T
    theta, phi = np.degrees([np.arccos(-y[2]), np.arctan2(-y[1], -y[0])])
    monitors = [
        parfdtd.FarField(name="far", frequencies=FREQUENCIES, theta=[theta], phi=[phi]),
        *keys.pop("monitors", ()),
    ]
    return solve(
        **around(wires(paths, radius, placing, material), sources=[wave(y, z, PULSE)], monitors=monitors, **keys)
    )


def moments(paths: Paths, radius: float, **keys: Callable[[float], complex]) -> Moments:
    return Moments(paths, radius, CELL / 3, **keys)


def true_echo(paths: Paths, radius: float) -> np.ndarray:
    reference = moments(paths, radius)
    return np.array([reference.backscatter(frequency, Y, Z) for frequency in FREQUENCIES])


def resonance_errors(paths: Paths, radius: float, placings: Sequence[Pose], **keys: Any) -> np.ndarray:
    """In percent, of the frequency at which the backscatter peaks."""
    true = peak(true_echo(paths, radius))
    return np.array([100 * (peak(echo(paths, radius, own, **keys)["far"].rcs) / true - 1) for own in placings])


def port(position: ArrayLike, direction: ArrayLike, **keys: Any) -> parfdtd.Port:
    keys = {"name": "feed", "frequencies": FREQUENCIES, "waveform": PULSE} | keys
    return parfdtd.Port(position=position, polarization=direction, **keys)


def fed_dipole(radius: float, placing: Pose, gap: float, material: str = "pec", scale: float = 1, **keys: Any) -> Any:
    arms = [(end * gap / 2 * Z, end * scale * LENGTH / 2 * Z) for end in (-1, 1)]
    return solve(**around(wires(arms, radius, placing, material), sources=[port(placing[1], placing[0][:, 2])], **keys))


@cache
def true_impedances(radius: float, gap: float) -> np.ndarray:
    reference = Moments(((-LENGTH / 2 * Z, -gap / 2 * Z, gap / 2 * Z, LENGTH / 2 * Z),), radius, min(gap, CELL) / 4)
    return np.array([reference.input_impedance(frequency, ORIGIN, Z, gap) for frequency in FREQUENCIES])


def at_half_wave(impedances: ArrayLike) -> complex:
    return complex(CubicSpline(FREQUENCIES, impedances)(C0 / (2 * LENGTH)))


def impedance_error(found: ArrayLike, true: ArrayLike) -> float:
    """In percent, where the dipole is half a wavelength long."""
    return 100 * abs(at_half_wave(found) / at_half_wave(true) - 1)


@case
def resonances() -> Iterator[Check]:
    for radius in RADII:
        for name, placings in ("aligned", ALIGNED), ("diagonal", DIAGONAL), ("seeded tilts", seeded(10)):
            worst = abs(resonance_errors(DIPOLE, radius * CELL, placings)).max()
            yield Check(f"radius {radius} cell, {name}: worst of {len(placings)}", worst, 2, "%", _MOMENTS)
    errors = [resonance_errors(DIPOLE, 0.01 * CELL, seeded(3), spacing=CELL / n) for n in (1, 2)]
    yield Check("2, less the order of convergence", 2 - order(np.linalg.norm(errors, axis=1)), 0.5, "", _MOMENTS)
    for name, grid in (
        ("order 4", {"order": 4}),
        ("order 8", {"order": 8}),
        ("graded", {"refine": [{"axis": axis, "min": 0, "max": 0.1, "spacing": CELL / 2} for axis in "xz"]}),
    ):
        worst = abs(resonance_errors(DIPOLE, 0.05 * CELL, seeded(3), grid=grid)).max()
        yield Check(f"radius 0.05 cell, {name}: worst of 3", worst, 2, "%", _MOMENTS)


@case
def junctions() -> Iterator[Check]:
    for name, paths in ("fork", FORK), ("top-loaded", TOP_LOADED), ("square loop", SQUARE_LOOP):
        worst = max(abs(resonance_errors(paths, own * CELL, [ALIGNED[0], *seeded(4, 1)])).max() for own in (0.01, 0.2))
        yield Check(f"{name}, radii 0.01 and 0.2 cell: worst of 10", worst, 2, "%", _MOMENTS)


@case
def monopoles() -> Iterator[Check]:
    """Fed at their feet, on a block or a foil that lies on the grid or between its planes."""
    errors = []
    for radius, tilt in product((0.01 * CELL, 0.15 * CELL), np.radians([0, 35])):
        way = np.sin(tilt) * X + np.cos(tilt) * Z
        reference = moments([LENGTH / 2 * np.array([way * [1, 1, -1], ORIGIN, way])], radius)
        true = [reference.input_impedance(frequency, ORIGIN, Z / way[2], CELL).imag for frequency in FREQUENCIES]
        for place, depth in ((0, 0, 0), INF), ((0.3, 0.4, 0.25), INF), ((0.5, 0.1, 0.8), 0), ((0, 0, 0.5), 0):
            foot = CELL * np.array(place)
            rod = parfdtd.Wire(path=[foot + way * CELL / 2, foot + way * LENGTH / 2], radius=radius, material="pec")
            keys = around([rod], sources=[port(foot + way * CELL / 4, way)])
            keys["objects"] = [
                parfdtd.Box(min=[-INF, -INF, foot[2] - depth], max=[INF, INF, foot[2]], material="pec"),
                rod,
            ]
            found = solve(**keys)["feed"].impedance.imag
            errors.append(np.interp(0, found, FREQUENCIES) / np.interp(0, true, FREQUENCIES) - 1)
    yield Check(f"resonance, upright and slanted: worst of {len(errors)}", 100 * np.abs(errors).max(), 2, "%", _MOMENTS)


@case
def thick_wires() -> Iterator[Check]:
    """From thin wires to conformal solids. The reference is a tube, and lacks the charge on a rod's flat ends."""
    logging.disable(logging.WARNING)
    for radius in 0.3, 0.5, 0.7, 0.72, 1.0:
        shorter = [[0.9 * point for point in DIPOLE[0]]]
        errors = resonance_errors(shorter, radius * CELL, [ALIGNED[0], ALIGNED[2], *seeded(3)])
        yield Check(f"radius {radius} cell: worst of 5", errors[abs(errors).argmax()], None, "%", _MOMENTS)
    logging.disable(logging.NOTSET)


@case
def losses() -> Iterator[Check]:
    radius, placing = 0.01 * CELL, seeded(1, 2)[0]
    heat = parfdtd.Absorption(name="heat", frequencies=FREQUENCIES)
    for name, sigma, mu in ("copper", 5.8e7, 1), ("steel", 5e6, 100), ("carbon", 3e4, 1):
        metal = {"metal": {"conductivity": sigma, "permeability": mu}}
        found = echo(DIPOLE, radius, placing, "metal", materials=metal, monitors=[heat])["heat"].absorbed_power.values
        reference = moments(DIPOLE, radius, impedance=lambda f, s=sigma, m=mu: round_wire_impedance(f, radius, s, m))  # type: ignore[misc]
        true = max(reference.absorbed(frequency, Y, Z) for frequency in FREQUENCIES)
        yield Check(f"{name}: the most power that it absorbs", 100 * abs(found.max() / true - 1), 5, "%", _MOMENTS)

    # Half as long, in a medium that halves the wavelength.
    gap, sigma = CELL / 2, 0.01
    objects = wires([[point / 2 for point in DIPOLE[0]]], radius, placing)
    keys = around(objects, CELL / 2, sources=[port(placing[1], placing[0][:, 2])])
    keys["objects"] = [parfdtd.Box(min=[-INF] * 3, max=[INF] * 3, material="soil"), *objects]
    found = solve(**keys, materials={"soil": {"permittivity": 4, "conductivity": sigma}})["feed"].impedance
    reference = Moments(
        [np.array(DIPOLE[0]) / 2], radius, gap / 3, permittivity=lambda f: 4 - 0.5j * sigma / (np.pi * f * EPS0)
    )
    impedances = [reference.input_impedance(frequency, ORIGIN, Z, gap) for frequency in FREQUENCIES]
    yield Check("impedance of a dipole in a lossy dielectric", impedance_error(found, impedances), None, "%", _MOMENTS)


@case
def ports() -> Iterator[Check]:
    """A half-wave dipole, with a gap of a fortieth of a wavelength."""
    gap = CELL / 2
    placings = [ALIGNED[0], ALIGNED[2], DIAGONAL[0], *seeded(3)]
    for cells, limit in (20, None), (40, 3):
        for radius in 0.01 * CELL, 0.05 * CELL:
            found = [fed_dipole(radius, own, gap, spacing=1 / cells)["feed"].impedance for own in placings]
            worst = max(impedance_error(own, true_impedances(radius, gap)) for own in found)
            yield Check(f"impedance on λ/{cells}, radius λ/{1 / radius:.0f}: worst of 6", worst, limit, "%", _MOMENTS)
    monitors = [
        parfdtd.Absorption(name="heat", frequencies=FREQUENCIES),
        parfdtd.FarField(name="far", frequencies=FREQUENCIES, theta=[90], phi=[0]),
    ]
    objects = wires(DIPOLE, 0.05 * CELL, placings[-1], "carbon")
    keys = around(objects, sources=[port(placings[-1][1], placings[-1][0][:, 2])], monitors=monitors)
    keys["objects"] = [parfdtd.Sphere(center=placings[-1][1], radius=0.09, material="wet"), *objects]
    found = solve(**keys, materials={"carbon": {"conductivity": 3e4}, "wet": {"permittivity": 2, "conductivity": 0.01}})
    spent = found["heat"].absorbed_power + found["far"].radiated_power
    worst = 100 * float(abs(spent / found["feed"].accepted_power - 1).max())
    yield Check("radiated and absorbed power, of a lossy wire in a lossy ball", worst, 2, "%", "accepted power")


def tangle(seed: int, others: bool = False) -> dict[str, Any]:
    """A closed, lossless box of wires that cross and branch, with many points on or near the grid's lines.

    It takes the longest step. With `others` it has turned plates, solids and meshes too, and any order.
    """
    rng = np.random.default_rng(seed)
    spacing = rng.choice([1, 1, 1, 0.3, 2], 3) * CELL
    cells = rng.integers(5, 9, 3)

    def point() -> list[float]:
        place = rng.uniform(0, cells)
        near = np.round(2 * place) / 2 + rng.choice([0, 0, 1e-4, -0.02], 3)
        return list(np.where(rng.random(3) < 0.5, place, near) * spacing)

    objects: list[dict[str, Any]] = []
    for _ in range(rng.integers(1, 4) * others):
        center, half = np.array(point()), rng.uniform(1, 3, 3) * CELL
        turn = {"about": rng.normal(size=3), "angle": rng.choice([0, rng.uniform(0, 180)]), "pivot": center}
        plate = half * [1, 1, rng.choice([0, 0.1, 1])]
        corners = np.round(64 * rng.uniform(-3, 3, (4, 3))) / 64
        shapes = (
            {"shape": "box", "min": center - plate, "max": center + plate, "rotate": turn},
            {"shape": "sphere", "center": center, "radius": half[0]},
            {"shape": "stl", "triangles": corners[_TETRAHEDRON], "unit": CELL, "offset": center},
        )
        objects.append(shapes[rng.integers(3)] | {"material": str(rng.choice(["pec", "pec", "glass"]))})
    last = point()
    for _ in range(rng.integers(2, 5)):
        path = [last if rng.random() < 0.5 else point(), *(point() for _ in range(rng.integers(1, 4)))]
        last = list(np.mean(path[:2], axis=0))
        radius = spacing.max() * rng.choice([1e-4, 0.01, 0.1, 0.2, 0.24, 0.6])
        objects.append({"shape": "wire", "path": path, "radius": radius, "material": "pec"})
    bounds = {axis: [0, size] for axis, size in zip("xyz", cells * spacing, strict=True)}
    wide = {"order": rng.choice([2, 2, 4, 8]).item()} if others else {}
    return {
        "grid": {**bounds, "spacing": spacing, "precision": "single", **wide},
        "boundary": {axis: str(rng.choice(["pec", "pmc", "periodic"])) for axis in "xyz"},
        "time": {"steps": 1, "courant": 1},
        "materials": {"glass": {"permittivity": rng.uniform(1.5, 10)}},
        "objects": objects,
        "sources": [{"type": "current", "position": cells * spacing / 2, "polarization": [1, 1, 1], "waveform": PULSE}],
    }


@case
def stability() -> Iterator[Check]:
    steps = [1_000_000 if seed % 50 == 0 else 20_000 for seed in range(200)]
    grown = [seed for seed, count in enumerate(steps) if not rise(tangle(seed, seed % 4 > 0), count) <= MOST_RISE]
    yield Check(f"growth in tangles of wires, plates and meshes {grown or ''}", len(grown), 0, "scenes", "of 200")
