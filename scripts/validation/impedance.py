"""Real metals and thin layers on metal, against the series, on cells of a twentieth of a wavelength."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import parfdtd
from parfdtd.constants import C0, ETA0
from parfdtd.discretize.plan import make_plan
from parfdtd.parallel.world import World
from parfdtd.reference import LayeredCylinder, LayeredSphere
from parfdtd.run.assembly import Solver
from validation.harness import Check, case, decibels, load, solve
from validation.shorthand import advance, grid, wave

FREQUENCY = 3e9
WAVELENGTH = C0 / FREQUENCY
PULSE = parfdtd.Ricker(frequency=0.8 * FREQUENCY)
MATERIALS = {
    "copper": parfdtd.Material(conductivity=5.8e7),
    "steel": parfdtd.Material(conductivity=5e6, permeability=200),
    "graphite": parfdtd.Material(conductivity=300),
    "plasma": parfdtd.Material(drude=[{"plasma_frequency": 20 * FREQUENCY, "damping": FREQUENCY / 5}]),
    "low": parfdtd.Material(permittivity=2.5),
    "report": parfdtd.Material(permittivity=4.5),
    "high": parfdtd.Material(permittivity=10),
    "lossy": parfdtd.Material(permittivity=4.5 - 4.5j, frequency=FREQUENCY),
    "absorber": parfdtd.Material(permittivity=17 - 0.353j, permeability=3.33 - 1.72j, frequency=FREQUENCY),
    "thick absorber": parfdtd.Material(permittivity=16.9 - 0.39j, permeability=2.46 - 1.95j, frequency=FREQUENCY),
}
_INTERVALS = (np.arange(50) - 24.5) / 1000  # ten points in each of five, across a crack, in wavelengths
Coat = Sequence[tuple[str, float]]  # each layer's material, and its thickness in wavelengths


class Errors(NamedTuple):
    pattern: float  # dB RMS over the top 30 dB
    absorption: float  # in percent, or NaN if nothing is lossy
    warnings: Any


def round_body(
    mode: str, radius: float, metal: str, coat: Coat = (), cells: float = 20, as_mesh: bool = False, **settings: Any
) -> Errors:
    """A cylinder in "TM" or "TE", or else a sphere. It is off the grid's lines, and in 2D lit at an angle."""
    count = 2 if mode in ("TM", "TE") else 3
    centre = np.array([0.013, 0.021, 0.008][:count]) * WAVELENGTH
    radii = (radius + np.cumsum([0, *(thickness for _, thickness in coat)])) * WAVELENGTH
    media = [MATERIALS.get(name, name) for name in (metal, *(name for name, _ in coat))]
    layers = [{"material": name, "thickness": thickness * WAVELENGTH} for name, thickness in coat]
    body = {"shape": "cylinder" if count == 2 else "sphere", "center": centre, "radius": radii[0]}
    if count == 2:
        angle, phi = 0.37, np.arange(0, 360, 2.0)
        along = [np.cos(angle), np.sin(angle)]
        source = wave(along, [0, 0, 1] if mode == "TM" else [-along[1], along[0], 0], PULSE)
        series: Any = LayeredCylinder(radii, media, FREQUENCY, mode)
        angles, expected = {"phi": phi}, series.rcs(phi - np.degrees(angle))
    else:
        theta, phi = np.arange(0, 181, 4.0), np.array([0, 45, 90.0])
        source, series = wave([0, 0, 1], [1, 0, 0], PULSE), LayeredSphere(radii, media, FREQUENCY)
        angles, expected = {"theta": theta, "phi": phi}, series.rcs(theta[:, None], phi)
    with tempfile.TemporaryDirectory() as folder:
        result = solve(
            grid=grid(
                WAVELENGTH / cells, *[np.ceil(20 * radii[-1] / WAVELENGTH + 3) / 20 * WAVELENGTH] * count, **settings
            ),
            time={"stop": (12 + 14 * radius) / FREQUENCY},
            materials=MATERIALS,
            objects=[(_mesh_of(body, Path(folder)) if as_mesh else body) | {"material": metal, "layers": layers}],
            sources=[source],
            monitors=[
                parfdtd.FarField(name="far", frequencies=[FREQUENCY], **angles),
                parfdtd.Absorption(name="loss", frequencies=[FREQUENCY]),
            ],
        )
    absorbed = 2 * ETA0 * result["loss"].absorbed_power.item()
    error = 100 * abs(absorbed / series.absorption - 1) if series.absorption else np.nan
    return Errors(decibels(result["far"].rcs, expected, 30), error, result["attrs"].get("warnings"))


def _mesh_of(body: dict[str, Any], folder: Path) -> dict[str, Any]:
    import trimesh

    radius = body["radius"]
    if body["shape"] == "sphere":
        mesh = trimesh.creation.icosphere(4, radius)
    else:
        mesh = trimesh.creation.cylinder(radius, radius, 360)
    mesh.export(folder / "body.stl")
    return {"shape": "stl", "file": folder / "body.stl", "unit": 1, "offset": body["center"]}


def _scattered(
    solver: str, objects: list[dict[str, Any]], mode: str, angle: float, points: Any = ((0, 0),)
) -> dict[str, Any]:
    """In 2D, lit along an angle in radians."""
    along = [np.cos(angle), np.sin(angle)]
    return solve(
        solver=solver,
        grid=grid(WAVELENGTH / 20, 0.8 * WAVELENGTH, 0.8 * WAVELENGTH),
        **({"time": {"stop": 22 / FREQUENCY}} if solver == "fdtd" else {"fem": {"elements_per_wavelength": 24}}),
        materials=MATERIALS,
        objects=objects,
        sources=[wave(along, [0, 0, 1] if mode == "TM" else [-along[1], along[0], 0], PULSE)],
        monitors=[
            parfdtd.FarField(name="far", frequencies=[FREQUENCY], phi=np.arange(0, 360, 5.0)),
            parfdtd.Phasor(name="near", frequencies=[FREQUENCY], points=points),
        ],
    )


def crack_echo(body: dict[str, Any], crack: dict[str, Any], mode: str, angle: float, key: str = "cracks") -> float:
    """The error in a crack's own far field, against finite elements: dB RMS over its top 10 dB."""
    echoes = []
    for solver in "fdtd", "fem":
        cracked, whole = (_scattered(solver, [body | {key: own}], mode, angle)["far"] for own in ([crack], []))
        field = "E_theta" if mode == "TM" else "E_phi"
        echoes.append(abs(cracked[field] - whole[field]).values ** 2)
    return decibels(echoes[0], echoes[1], 10)


def field_across_rods_crack(layer: tuple[str, float], width: float, place: float) -> float:
    """As `field_across_crack`, against finite elements."""
    rod, crack = cracked_rod(layer, width, place)
    radius = rod["radius"] + layer[1] * WAVELENGTH * (1 + 1e-3)
    angles = place + _INTERVALS * WAVELENGTH / radius
    points = rod["center"] + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    fields = []
    for solver in "fdtd", "fem":
        near = _scattered(solver, [rod | {"cracks": [crack]}], "TE", 0.3, points)["near"]
        fields.append(
            abs(near.Ey.values * np.cos(angles) - near.Ex.values * np.sin(angles)).reshape(5, 10).mean(axis=1)
        )
    return float(100 * abs(fields[0] / fields[1] - 1).max())


def plate_crack(
    layer: tuple[str, float], degrees: float, e_across: bool, turns_plate: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A finite crack in the middle of a square plate that is lit squarely. It and the wave turn about the normal,
    and the plate may too.

    Returns its own backscatter in both polarizations, and E over it along the wave's.
    """
    size = 0.3 * WAVELENGTH
    layers = [{"material": layer[0], "thickness": layer[1] * WAVELENGTH}]
    plate = parfdtd.Coating(min=[-size, -size, 0], max=[size, size, 0], side="+z", layers=layers)
    pose = plate.replace(rotate={"about": "z", "angle": degrees}).pose
    crack = {"path": pose.place(np.outer([-1, 1], [0, size / 3, 0])), "width": WAVELENGTH / 100}
    if turns_plate:
        plate = plate.replace(rotate={"about": "z", "angle": degrees})
        crack["path"] = np.outer([-1, 1], [0, size / 3, 0])
    half = size * (1.5 if turns_plate else 7 / 6)
    polarization = pose.matrix[:, 0 if e_across else 1]
    points = pose.place(np.array([[own, 0.02, layer[1]] for own in _INTERVALS]) * WAVELENGTH)
    far = parfdtd.FarField(name="far", frequencies=[FREQUENCY], theta=[0], phi=[degrees])
    near = parfdtd.Phasor(name="near", frequencies=[FREQUENCY], points=points, fields=["Ex", "Ey"])
    cracked, whole = (
        solve(
            grid=grid(WAVELENGTH / 20, half, half, size / 3),
            boundary={"pml_cells": 6},
            time={"stop": 9 / FREQUENCY},
            materials=MATERIALS,
            objects=[plate.replace(cracks=cracks)],
            sources=[wave([0, 0, -1], polarization, PULSE)],
            monitors=[far, near],
        )
        for cracks in ([crack], [])
    )
    echo = [(cracked["far"][name] - whole["far"][name]).item() for name in ("E_theta", "E_phi")]
    field = polarization[0] * cracked["near"].Ex.values + polarization[1] * cracked["near"].Ey.values
    return np.array(echo), abs(field).reshape(5, 10).mean(axis=1)


def turned_plate_crack(layer: tuple[str, float], e_across: bool, turns_plate: bool) -> tuple[float, float]:
    """At 45 degrees against along the grid, in percent: the echo in the L2 norm, and E in the worst interval."""
    (echo, near), (aligned_echo, aligned_near) = (plate_crack(layer, own, e_across, turns_plate) for own in (45, 0))
    difference = np.linalg.norm(echo - aligned_echo) / np.linalg.norm(aligned_echo)
    return float(100 * difference), float(100 * abs(near / aligned_near - 1).max())


def cracked_rod(layer: tuple[str, float], width: float, place: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """A rod a wavelength across, and a crack at some angle around it. Sizes are in wavelengths."""
    centre = np.array([0.013, 0.021]) * WAVELENGTH
    layers = [{"material": layer[0], "thickness": layer[1] * WAVELENGTH}]
    rod = {"shape": "cylinder", "center": centre, "radius": WAVELENGTH / 2, "material": "pec", "layers": layers}
    return rod, {
        "center": centre + WAVELENGTH / 2 * np.array([np.cos(place), np.sin(place)]),
        "width": width * WAVELENGTH,
    }


def cracked_strip(width: float, angle: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """That of Demarest and Tirkas, turned by an angle in radians about a point off the grid's lines."""
    strip = {
        "shape": "coating",
        "min": [0, -0.475 * WAVELENGTH],
        "max": [0, 0.475 * WAVELENGTH],
        "side": "-x",
        "layers": [{"material": "report", "thickness": WAVELENGTH / 50}],
        "rotate": {"about": "z", "angle": np.degrees(angle), "pivot": [0.03 * WAVELENGTH, 0.017 * WAVELENGTH]},
    }
    return strip, {"center": [0, 0], "width": width * WAVELENGTH}


# |E| across the crack on the coat's outer face, over five intervals of a hundredth of a wavelength: converged values.
ACROSS_CRACK = {0.01: [0.2775, 0.2447, 0.5367, 0.2447, 0.2775], 0.03: [0.2271, 0.4201, 0.3681, 0.4201, 0.2271]}


def field_across_crack(width: float, angle: float) -> float:
    """The worst error on the turned strip, in percent."""
    strip, crack = cracked_strip(width, angle)
    pose = parfdtd.Coating(**strip).pose
    points = pose.place(np.column_stack([np.full(50, -1 / 50), _INTERVALS]) * WAVELENGTH)
    near = _scattered("fdtd", [strip | {"cracks": [crack]}], "TE", angle, points)["near"]
    field = pose.matrix[0, 1] * near.Ex.values + pose.matrix[1, 1] * near.Ey.values
    return float(100 * abs(abs(field).reshape(5, 10).mean(axis=1) / ACROSS_CRACK[width] - 1).max())


def field_in_coat(layer: tuple[str, float], mode: str) -> float:
    """The worst error in E within and just above a rod's coat, in percent of the greatest at each height."""
    rod, _ = cracked_rod(layer, 0, 0)
    turns = np.exp(1j * np.linspace(0, 6, 8))
    around = np.outer(rod["radius"] + layer[1] * WAVELENGTH * np.array([0.5, 1.1]), turns).ravel()
    offsets = np.column_stack([around.real, around.imag])
    near = _scattered("fdtd", [rod], mode, 0, offsets + rod["center"])["near"]
    radii = rod["radius"] + np.array([0, layer[1] * WAVELENGTH])
    exact = LayeredCylinder(radii, ["pec", MATERIALS[layer[0]]], FREQUENCY, mode).fields(offsets)[0]
    exact *= np.exp(-2j * np.pi * rod["center"][0] / WAVELENGTH)
    found = np.transpose(
        [near[name].values[0] if name in near else np.zeros(len(exact)) for name in ("Ex", "Ey", "Ez")]
    )
    errors, sizes = (np.linalg.norm(own, axis=1).reshape(2, -1).max(axis=1) for own in (found - exact, exact))
    return float(100 * (errors / sizes).max())


_BODIES = {"TM": ("rod, TM", 1.5), "TE": ("rod, TE", 1.5), "sphere": ("sphere", 0.6)}


@case
def metals() -> Iterator[Check]:
    for mode, (body, radius) in _BODIES.items():
        for metal in ("copper", "steel") if mode == "sphere" else ("copper", "steel", "graphite", "plasma"):
            errors = round_body(mode, radius, metal)
            yield Check(f"{metal} {body}: pattern", errors.pattern, 0.3, "dB", "series")
            yield Check(f"{metal} {body}: absorbed power", errors.absorption, 5, "%", "series")


@case
def coats() -> Iterator[Check]:
    limits = {("low", 1 / 40): 0.3, ("high", 1 / 40): 0.3, ("lossy", 1 / 40): 0.3, ("absorber", 1 / 78): 0.3}
    for layer, limit in (limits | {("thick absorber", 1 / 39): 0.6}).items():
        for mode, (body, radius) in _BODIES.items():
            for as_mesh in False, True:
                errors = round_body(mode, radius, "pec", [layer], as_mesh=as_mesh)
                yield Check(f"{layer[0]} on a {body}{', as a mesh' * as_mesh}", errors.pattern, limit, "dB", "series")


@case
def fields_in_coats() -> Iterator[Check]:
    for layer in ("lossy", 1 / 40), ("absorber", 1 / 78):
        for mode in "TM", "TE":
            yield Check(f"E in and above {layer[0]} on a rod, {mode}", field_in_coat(layer, mode), None, "%", "series")


_COATS = ("report", 1 / 50), ("absorber", 1 / 78)
_FEM = "finite elements"


@case
def cracked_strips() -> Iterator[Check]:
    for angle, width in product(np.random.default_rng(19).uniform(0, np.pi / 2, 3), ACROSS_CRACK):
        what = f"strip at {np.degrees(angle):.0f} degrees, crack of {width}: field across it"
        yield Check(what, field_across_crack(width, angle), 5, "%", "converged")
        for incidence in 0, 45:
            echo = crack_echo(*cracked_strip(width, angle), "TE", angle + np.radians(incidence))
            yield Check(f"its own echo, lit at {incidence} degrees", echo, 1, "dB", _FEM)


@case
def cracked_rods() -> Iterator[Check]:
    for layer, (mode, place) in product(_COATS, [("TE", 3.3), ("TE", 2.4), ("TM", 3.1)]):
        echo = crack_echo(*cracked_rod(layer, 0.02, place), mode, 0.3)
        yield Check(f"{layer[0]}, {mode}, crack at {place}: its own echo", echo, 1, "dB", _FEM)
    for layer, width in product(_COATS, ACROSS_CRACK):
        field = field_across_rods_crack(layer, width, 3.3)
        yield Check(f"{layer[0]}, crack of {width}: field across it", field, 5, "%", _FEM)


@case
def cracked_plates() -> Iterator[Check]:
    for layer, e_across, turns_plate in product(_COATS, (True, False), (False, True)):
        echo, field = turned_plate_crack(layer, e_across, turns_plate)
        what = f"{layer[0]}, crack{' and plate' * turns_plate} at 45 degrees, E {'across' if e_across else 'along'} it"
        yield Check(f"{what}: its own echo", echo, 7, "%", "along the grid")
        yield Check("the field over it", field, 7, "%", "along the grid")


@case
def slots_in_coats() -> Iterator[Check]:
    for (name, thickness), width, angle in product(_COATS, (0.005, 0.025), (0, 0.66)):
        strip, slot = cracked_strip(width, angle)
        strip["layers"] = [{"material": name, "thickness": thickness * WAVELENGTH}]
        echo = crack_echo(strip, slot, "TE", angle + 0.5, "slots")
        yield Check(
            f"{name}, slot of {width}, at {np.degrees(angle):.0f} degrees: its own echo", echo, None, "dB", _FEM
        )


def _seconds_a_step(models: Sequence[parfdtd.Model], steps: int = 100, rounds: int = 7) -> np.ndarray:
    """For each cell, in processor time. The models take turns, so that they meet the same load."""
    plans = [make_plan(model.replace(monitors=[])) for model in models]
    solvers = [Solver(plan, World(), []) for plan in plans]
    times = np.zeros((rounds, len(models)))
    for turn, (number, solver) in product(range(rounds), enumerate(solvers)):
        start = time.process_time()
        advance(solver, 1 + turn * steps, steps)
        times[turn, number] = time.process_time() - start
    return np.asarray(times.min(axis=0) / steps / [np.prod(plan.mesh.shape) for plan in plans])


@case
def almond_rate() -> Iterator[Check]:
    model = load("thin/cracked_almond")
    metal = model.objects[0].replace(layers=(), cracks=())
    coated, bare, empty = _seconds_a_step([model, model.replace(objects=[metal]), model.replace(objects=[])])
    yield Check("time of a step, over that of the bare metal almond", coated / bare, 1 / 0.6, "", "60% of its rate")
    yield Check("over that of the empty grid", coated / empty, 1 / 0.6, "", "60% of its rate")
