"""Thin layers off metal, on curved and tilted surfaces. The wavelength is 1 m, and cells are λ/20 unless stated."""

import tempfile
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import parfdtd
from parfdtd.constants import C0
from parfdtd.discretize.media import subpixel
from parfdtd.discretize.plan import make_plan
from parfdtd.reference import DielectricStrip, LayeredCylinder, LayeredSphere
from validation.harness import Check, case, decibels, percent, solve
from validation.impulses import Impulses
from validation.shorthand import current, grid, order, wave
from validation.thin import DENSE, LOSSY, PLAIN, PULSE

Layers = Sequence[tuple[float, Any]]  # thicknesses, each with its material
CELL = 0.05
MODES = ("TM", "TE")
_PHI = np.arange(0.0, 360, 2)
_SERIES, _MOMENTS, _ELEMENTS = "series", "method of moments", "finite elements"
_RADOME = parfdtd.Material(permittivity=3.8)
_ABSORBER = parfdtd.Material(permittivity=17 - 0.353j, permeability=3.33 - 1.72j, frequency=C0)
_FOAM = parfdtd.Material(permittivity=1.1)
AIR = parfdtd.Material()


def resistive(ohms: float) -> tuple[float, parfdtd.Material]:
    return 1e-3, parfdtd.Material(conductivity=1e3 / ohms)


def _named(layers: Layers) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    listed = [{"material": f"m{n}", "thickness": depth} for n, (depth, _) in enumerate(layers)]
    return listed, {f"m{n}": material for n, (_, material) in enumerate(layers)}


def _pattern(objects: list, materials: dict, mode: str, angle: float, size: float, **keys: Any) -> np.ndarray:
    x, y = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    result = solve(
        grid=grid(keys.pop("spacing", CELL), size, size, **keys),
        time={"stop": 2e-7 * size},
        materials=materials,
        objects=objects,
        sources=[wave([x, y], (0, 0, 1) if mode == "TM" else (-y, x, 0), PULSE)],
        monitors=[parfdtd.FarField(name="far", frequencies=[C0], phi=_PHI)],
    )
    return result["far"].rcs.values[0]


def shell_error(layers: Layers, mode: str, radius: float = 1.2, core: Any = AIR, seed: int = 0, **keys: Any) -> float:
    """Of a cylinder, off the grid's lines and lit at a seeded angle, in dB RMS over the top 30 dB."""
    rng = np.random.default_rng(seed)
    center, angle = rng.uniform(0, CELL, 2), rng.uniform(0, 360)
    listed, materials = _named(layers)
    radii = radius + np.cumsum([0, *(depth for depth, _ in layers)])
    shape = parfdtd.Cylinder(center=center, radius=radius, material="pec" if core == "pec" else "core", layers=listed)
    materials |= {} if core == "pec" else {"core": core}
    found = _pattern([shape], materials, mode, angle, 2 * CELL * np.ceil(radii[-1] / (2 * CELL) + 1), **keys)
    exact = LayeredCylinder(radii, [core, *(material for _, material in layers)], C0, mode)
    return decibels(found, exact.rcs(_PHI - angle), 30)


def _worst(layers: Layers, mode: str, **keys: Any) -> float:
    return max(shell_error(layers, mode, seed=seed, **keys) for seed in range(3))


@case
def resistive_shells() -> Iterator[Check]:
    for mode in MODES:
        worst = max(_worst([resistive(ohms)], mode) for ohms in (1000, 400, 150, 50, 10))
        yield Check(f"{mode}, 10 to 1000 ohms a square, worst of 15", worst, 0.4, "dB RMS", _SERIES)
        screen = _worst([(0.25, AIR), resistive(376.7)], mode, radius=1, core="pec")
        yield Check(f"{mode}, a Salisbury screen, worst of 3", screen, 0.4, "dB RMS", _SERIES)


@case
def dielectric_shells() -> Iterator[Check]:
    shells = {"3.8, λ/100": (0.01, _RADOME), "10, λ/80": (0.0125, DENSE), "4.5(1 - j), λ/40": (0.025, LOSSY)}
    for mode, (name, layer) in product(MODES, shells.items()):
        errors = [_worst([layer], mode, spacing=CELL / finer) for finer in (1, 2)]
        yield Check(f"{mode}, {name}, worst of 3", errors[0], None, "dB RMS", _SERIES)
        yield Check("on λ/40", errors[1], 0.5, "dB RMS", _SERIES)
        yield Check("order of convergence", order(errors), None, "", _SERIES)


@case
def other_shells() -> Iterator[Check]:
    carriers = parfdtd.Material(drude=[parfdtd.Drude(plasma_frequency=20 * C0, damping=0.3 * C0)])
    glass = parfdtd.Material(permittivity=2.5)
    shells: dict[str, tuple[Layers, dict[str, Any]]] = {
        "a sandwich with a core of λ/25": ([(0.005, PLAIN), (0.04, _FOAM), (0.005, PLAIN)], {}),
        "Austin's absorber, λ/78": ([(1 / 78, _ABSORBER)], {}),
        "a Drude film": ([(1e-3, carriers)], {}),
        "400 ohms on ε = 2.5, on λ/40": ([resistive(400)], {"core": glass, "radius": 0.3, "spacing": CELL / 2}),
        "400 ohms at order 4": ([resistive(400)], {"order": 4}),
        "10, λ/80, at order 8": ([(0.0125, DENSE)], {"order": 8}),
    }
    for (name, (layers, keys)), mode in product(shells.items(), MODES):
        yield Check(f"{name}, {mode}", shell_error(layers, mode, **keys), None, "dB RMS", _SERIES)
    for mode in MODES:
        errors = [shell_error([(CELL * cells, LOSSY)], mode, 0.6) for cells in (0.1, 0.57, 0.58, 1, 1.5, 1.99, 2.01, 3)]
        yield Check(f"4.5(1 - j) from 0.1 to 3 cells thick, {mode}, worst", max(errors), None, "dB RMS", _SERIES)


@case
def leaning() -> Iterator[Check]:
    """The search for `subpixel.LEANING`. A layer with a density is no film, and with such loss it has no tensor."""
    tissue = parfdtd.Material(permittivity=40 - 20j, frequency=C0, density=1000)
    layers = [(CELL * cells, own) for cells in (0.2, 0.6) for own in (LOSSY.replace(density=1000), tissue)]
    for value in 0, 1, subpixel.LEANING, 10:
        with mock.patch.object(subpixel, "LEANING", value):
            mean = np.mean([shell_error([layer], "TE", 0.4) for layer in layers])
        yield Check(f"averaged shells with a leaning of {value:g}, mean of 4", float(mean), None, "dB RMS", _SERIES)


def inner_field_error(ohms: float, mode: str, spacing: float = CELL) -> float:
    """Within a resistive shell of radius 0.6, in percent in the L2 norm."""
    layer = resistive(ohms)
    listed, materials = _named([layer])
    center, points = np.array([0.013, 0.031]), np.random.default_rng(0).uniform(-0.3, 0.3, (20, 2))
    near = solve(
        grid=grid(spacing, 0.75, 0.75),
        time={"stop": 4e-7},
        materials=materials,
        objects=[parfdtd.Cylinder(center=center, radius=0.6, material="air", layers=listed)],
        sources=[wave([1, 0], (0, 0, 1) if mode == "TM" else (0, 1, 0), PULSE)],
        monitors=[parfdtd.Phasor(name="p", frequencies=[C0], points=points + center)],
    )["p"]
    exact = LayeredCylinder([0.6, 0.6 + layer[0]], [1, layer[1]], C0, mode).fields(points)[0]
    found = np.transpose([near[name].values[0] if name in near else 0 * points[:, 0] for name in ("Ex", "Ey", "Ez")])
    return float(100 * np.linalg.norm(found * np.exp(2j * np.pi * center[0]) - exact) / np.linalg.norm(exact))


@case
def inner_fields() -> Iterator[Check]:
    for mode, ohms in product(MODES, (100, 50, 30, 10)):
        for finer in 1, 2:
            error = inner_field_error(ohms, mode, CELL / finer)
            yield Check(f"{mode}, within {ohms} ohms a square, on λ/{20 * finer}", error, None, "%", _SERIES)


def sphere_error(layer: tuple[float, Any], file: Path | None = None, radius: float = 0.6) -> float:
    """Of a quarter, between walls. A `file` is a mesh of unit radius, and stands for the layer's middle."""
    depth, material = layer
    keys: dict[str, Any] = {"layers": [{"material": "skin", "thickness": depth}]}
    center, size = [0, 0, 0.013], radius + 2 * CELL
    theta, phi = np.arange(0.0, 181, 5), np.array([0.0, 90])
    result = solve(
        grid=grid(CELL, (0, size), (0, size), size),
        boundary={"x_min": "pec", "y_min": "pmc"},
        time={"stop": 8e-8},
        materials={"skin": material},
        objects=[
            parfdtd.Stl(file=file, unit=radius + depth / 2, offset=center, **keys)
            if file
            else parfdtd.Sphere(center=center, radius=radius, material="air", **keys)
        ],
        sources=[wave([0, 0, 1], [1, 0, 0], PULSE)],
        monitors=[parfdtd.FarField(name="far", frequencies=[C0], theta=theta, phi=phi)],
    )
    exact = LayeredSphere([radius, radius + depth], [1, material], C0).rcs(theta[:, None], phi)
    return decibels(result["far"].rcs.values[0], exact, 30)


@case
def spheres() -> Iterator[Check]:
    import trimesh

    shells = {"400 ohms": resistive(400), "50 ohms": resistive(50), "3.8, λ/100": (0.01, _RADOME)}
    with tempfile.TemporaryDirectory() as folder:
        trimesh.creation.icosphere(4).export(path := Path(folder, "ball.stl"))
        for (name, layer), file in product(shells.items(), (None, path)):
            yield Check(
                f"{name}, as a {'mesh' if file else 'sphere'}", sphere_error(layer, file), 0.4, "dB RMS", _SERIES
            )


def strip_error(layer: tuple[float, Any], length: float, mode: str, incidence: float, seed: int, **keys: Any) -> float:
    """Turned to a seeded angle, in dB RMS over the top 25 dB."""
    rng = np.random.default_rng(seed)
    (x, y), tilt = rng.uniform(0, CELL, 2), rng.uniform(0, 180)
    listed, materials = _named([layer])
    strip = parfdtd.Sheet(min=[x - length / 2, y], max=[x + length / 2, y], layers=listed, rotate=[{"angle": tilt}])
    found = _pattern([strip], materials, mode, incidence + tilt, length / 2 + 4 * CELL, **keys)
    return decibels(found, DielectricStrip(length, *layer, C0, mode, incidence).rcs(_PHI - tilt), 25)


@case
def turned_strips() -> Iterator[Check]:
    for mode in MODES:
        ways = enumerate(2 * list(product((PLAIN, LOSSY), (2, 5), (270, 315))))
        errors = [strip_error((0.025, own), length, mode, angle, seed) for seed, (own, length, angle) in ways]
        yield Check(f"{mode}, the report's strips, worst of 16", max(errors), 0.5, "dB RMS", _MOMENTS)
        errors = []
        for seed in range(100, 116):
            rng = np.random.default_rng([seed, 1])
            permittivity = rng.uniform(1.5, 10) * (1 - 1j * rng.choice([0, rng.uniform(0, 1)]))
            layer = rng.uniform(0.005, 0.025), parfdtd.Material(permittivity=permittivity, frequency=C0)
            errors.append(strip_error(layer, 2, mode, rng.uniform(270, 330), seed))
        yield Check(f"{mode}, seeded ε to 10 and thickness to λ/40, worst of 16", max(errors), 0.5, "dB RMS", _MOMENTS)
        yield Check("their median", float(np.median(errors)), None, "dB RMS", _MOMENTS)


def _turned_sheet(left: float, right: float, height: float, layers: list, angle: float = 0) -> parfdtd.Sheet:
    turns = [{"angle": angle, "pivot": [0, 0]}] if angle else []
    return parfdtd.Sheet(min=[left, height], max=[right, height], layers=layers, rotate=turns)


def _on_film(kind: str, layer: tuple[float, Any]) -> tuple[dict[str, Any], list[np.ndarray]]:
    """A model's keys, and two points within its layer that are half a wavelength or more apart."""
    listed, materials = _named([layer])
    parts = layer[0] * np.array([0.3, 0.8])
    if kind == "curved":
        shape: Any = parfdtd.Cylinder(center=[0.013, 0.007], radius=0.3, material="air", layers=listed)
        angles = np.array([0.5, 2.9])
        points = (0.3 + parts)[:, None] * np.transpose([np.cos(angles), np.sin(angles)]) + shape.center
    else:
        angle = 31 * (kind == "tilted")
        shape = _turned_sheet(-0.43, 0.41, 0.013, listed, angle)
        turned = (np.array([-0.27, 0.24]) + 1j * (0.013 + parts - layer[0] / 2)) * np.exp(1j * np.radians(angle))
        points = np.transpose([turned.real, turned.imag])
    keys = {"grid": grid(CELL, 0.5, 0.5), "time": {"stop": 6e-8}, "materials": materials, "objects": [shape]}
    return keys, list(points)


def reciprocity_error(kind: str, layer: tuple[float, Any]) -> float:
    """Between two points in a layer, in percent."""
    keys, points = _on_film(kind, layer)
    directions = np.array([[0.6, 0.8, 0], [-0.28, 0.96, 0]])
    heard = []
    for sender, listener in (0, 1), (1, 0):
        phasor = parfdtd.Phasor(name="p", frequencies=[C0], points=[points[listener]])
        near = solve(**keys, sources=[current(points[sender], directions[sender], PULSE)], monitors=[phasor])["p"]
        heard.append(directions[listener, :2] @ [near.Ex.item(), near.Ey.item()])
    return percent(*heard)


def radiation_error(kind: str, layer: tuple[float, Any], polarization: Sequence[float]) -> float:
    """Of the far field of a current in a layer, against finite elements, in percent in the L2 norm."""
    keys, points = _on_film(kind, layer)
    keys |= {"sources": [current(points[0], polarization, PULSE)]}
    keys |= {"monitors": [parfdtd.FarField(name="far", frequencies=[C0], phi=_PHI)]}
    name = "E_theta" if polarization[2] else "E_phi"
    found, exact = (solve(**keys, solver=solver)["far"][name].values for solver in ("fdtd", "fem"))
    return float(100 * np.linalg.norm(found - exact) / np.linalg.norm(exact))


@case
def currents() -> Iterator[Check]:
    layers = (0.015, PLAIN), (0.02, LOSSY)
    for kind in "flat", "tilted", "curved":
        worst = max(reciprocity_error(kind, layer) for layer in (*layers, (1 / 78, _ABSORBER)))
        yield Check(f"reciprocity within a {kind} layer, worst of 3", worst, 1, "%", "the points exchanged")
        worst = max(radiation_error(kind, *way) for way in product(layers, np.eye(3)))
        yield Check("the far field of a current in it, worst of 6", worst, None, "%", _ELEMENTS)


def meeting(name: str) -> list[Any]:
    """Objects, among which a card of 100 Ω per square meets something."""
    card, height = [{"material": "card", "thickness": 0.004}], 0.019
    right = _turned_sheet(0.012, 0.487, height, card)
    upright = parfdtd.Sheet(min=[0.012, height], max=[0.012, 0.5], layers=card)
    return {
        "nothing": [right],
        "another card": [_turned_sheet(-0.513, 0.012, height, card), right],
        "a block of metal": [parfdtd.Box(min=[-0.413, -0.12], max=[0.012, 0.17], material="pec"), right],
        "a substrate": [parfdtd.Box(min=[-0.1, -0.13], max=[0.55, height - 0.002], material="plastic"), right],
        "a card, in a T": [_turned_sheet(-0.413, 0.387, height, card), upright],
        "a card, at a corner": [right, upright],
        "a foil": [_turned_sheet(-0.513, 0.012, height, [{"material": "pec"}]), right],
    }[name]


def meeting_model(name: str, mode: str) -> parfdtd.Model:
    x, y = np.cos(np.radians(305)), np.sin(np.radians(305))
    return parfdtd.Model(
        grid=grid(CELL, 0.65, 0.65),
        time={"stop": 6e-8},
        materials={"card": {"conductivity": 2.5}, "plastic": {"permittivity": 2.2}},
        objects=meeting(name),
        sources=[wave([x, y], (0, 0, 1) if mode == "TM" else (-y, x, 0), PULSE, origin=[0, 0])],
        monitors=[parfdtd.FarField(name="far", frequencies=[C0], phi=_PHI)],
    )


def meeting_error(name: str, mode: str) -> float:
    """Of the far field, against finite elements, in percent in the L2 norm."""
    model, field = meeting_model(name, mode), "E_theta" if mode == "TM" else "E_phi"
    found, exact = (solve(model.replace(solver=solver))["far"][field].values for solver in ("fdtd", "fem"))
    return float(100 * np.linalg.norm(found - exact) / np.linalg.norm(exact))


@case
def meetings() -> Iterator[Check]:
    names = (
        "nothing",
        "another card",
        "a block of metal",
        "a substrate",
        "a card, in a T",
        "a card, at a corner",
        "a foil",
    )
    for name, mode in product(names, MODES):
        yield Check(f"a card meets {name}, {mode}", meeting_error(name, mode), None, "%", _ELEMENTS)


def _random_material(rng: np.random.Generator) -> parfdtd.Material:
    def rate() -> float:
        return float(C0 * 10 ** rng.uniform(-1.5, 1.5))

    kinds: list[dict[str, Any]] = [
        {"permittivity": rng.uniform(1.05, 30)},
        {"conductivity": 10 ** rng.uniform(-2, 2.5)},
        {"permittivity": rng.uniform(1, 6), "debye": [{"delta": rng.uniform(1, 20), "tau": 1 / rate()} for _ in "12"]},
        {
            "permittivity": rng.uniform(1, 4),
            "lorentz": [{"delta": rng.uniform(0.5, 5), "frequency": rate(), "damping": rate() / 10}],
        },
        {"drude": [{"plasma_frequency": 5 * rate(), "damping": rate()}]},
        {"permittivity": rng.uniform(1, 15), "permeability": rng.uniform(1.1, 6)},
        {"permittivity": rng.uniform(1, 15), "magnetic_debye": [{"delta": rng.uniform(1, 5), "tau": 1 / rate()}]},
    ]
    return parfdtd.Material(**kinds[rng.integers(len(kinds))])


def crowded_scene(seed: int) -> parfdtd.Model:
    """Layers that meet each other, metal, dielectrics and any faces, on any grid, at up to the longest step.

    Every third has cracked layers on metal too.
    """
    rng = np.random.default_rng(seed)
    count = 3 if seed % 4 == 3 else 2
    size = CELL * (4 if count == 3 else 9)

    def place(spread: float = 1) -> np.ndarray:
        point = rng.uniform(-size, size, count) * spread
        return np.round(2 * point / CELL) * CELL / 2 if rng.random() < 0.3 else point

    def layers() -> list[dict[str, Any]]:
        depths = CELL * 10 ** rng.uniform(-2, -0.1, rng.integers(1, 3))
        return [{"material": f"m{rng.integers(4)}", "thickness": depth} for depth in depths]

    def turns() -> list[dict[str, Any]]:
        angles = rng.choice([0, 1, 45, *rng.uniform(0, 180, 3)], count - 1)
        return [{"about": about, "angle": angle} for about, angle in zip("zx", angles, strict=False)]

    def box() -> dict[str, Any]:
        center, half = place(0.8), CELL * rng.integers(2, 8, count) / 2
        return {"min": center - half, "max": center + half}

    def sheet() -> parfdtd.Sheet:
        corners = box()
        corners["min"][0] -= size
        corners["max"][1] = corners["min"][1]
        return parfdtd.Sheet(**corners, layers=layers(), rotate=turns())

    def ball(**keys: Any) -> Any:
        shape = parfdtd.Sphere if count == 3 else parfdtd.Cylinder
        return shape(center=place(0.7), radius=rng.uniform(0.4, 0.9) * size, **keys)

    def cracked() -> Any:
        corners = box()
        points = rng.uniform(corners["min"], corners["max"], (3, count))
        points[:, 1] = corners["max"][1]
        keys = {"width": CELL * 10 ** rng.uniform(-1.5, 0), "material": rng.choice(["air", "air", "m0"])}
        crack = keys | ({"path": points} if count == 3 else {"center": points[0]})
        coat = [{"material": f"m{rng.integers(4)}", "thickness": CELL * rng.uniform(0.05, 0.7)}]
        if rng.random() < 0.5:
            return parfdtd.Box(**corners, material="pec", layers=coat, cracks=[crack], rotate=turns())
        corners["min"][1] = corners["max"][1]
        return parfdtd.Coating(**corners, side="+y", layers=coat, cracks=[crack], rotate=turns())

    makers = [
        sheet,
        lambda: ball(material=rng.choice(["air", "glass"]), layers=layers()),
        lambda: parfdtd.Box(**box(), material="air", layers=layers(), rotate=turns()),
        lambda: ball(material=rng.choice(["pec", "glass"])),
        lambda: parfdtd.Box(**box(), material=rng.choice(["pec", "glass"])),
    ]
    objects = [makers[kind]() for kind in rng.permutation([rng.integers(3), *rng.integers(5, size=rng.integers(1, 4))])]
    objects += [cracked() for _ in range(seed % 3 == 0)]
    boundary: dict[str, Any] = {}
    for name in "xyz"[:count]:
        faces = ["periodic"] * 2 if rng.random() < 0.2 else rng.choice(["pec", "pmc", "pec", "pmc", "pml"], 2).tolist()
        boundary |= {f"{name}_min": faces[0], f"{name}_max": faces[1]}
    refine = [{"axis": "y", "min": -CELL, "max": CELL, "spacing": CELL / 2}] * (rng.random() < 0.25)
    return parfdtd.Model(
        grid=grid(CELL, *[size] * count, order=int(rng.choice([2, 2, 2, 4, 8])), refine=refine),
        boundary=boundary,
        time={"steps": 1} | ({"courant": 1} if rng.random() < 0.3 else {}),
        materials={f"m{n}": _random_material(rng) for n in range(4)} | {"glass": {"permittivity": rng.uniform(1.1, 6)}},
        objects=objects,
        sources=[current(place(0.9), (1, 1, 1), PULSE)],
    )


def rise(model: parfdtd.Model, steps: int) -> float:
    """Of the RMS field after white noise, from the quietest quarter of a run to its last."""
    plan = make_plan(model)
    noisy = Impulses(plan, plan.fields, 0.05)
    noisy.drive(np.outer([1, -1], np.random.default_rng(0).normal(size=noisy.size)))
    sizes = []
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(40):
            noisy.coast(steps // 40)
            sizes.append(
                np.linalg.norm([np.linalg.norm(noisy.stepper.field(own).astype(float)) for own in plan.fields])
            )
    quarters = np.reshape(sizes, (4, -1)).max(axis=1)
    return float(np.nan_to_num(quarters[-1] / max(quarters.min(), 1e-4 * sizes[0]), nan=np.inf))


@case
def growth() -> Iterator[Check]:
    rises = np.array([rise(crowded_scene(seed), 4000 if seed % 4 == 3 else 10_000) for seed in range(500)])
    for seed in np.flatnonzero(rises > 2):
        print(f"  seed {seed} grows {rises[seed]:.3g} times")
    yield Check("scenes that grow", int((rises > 2).sum()), 0, "scenes", "of 500")
