"""Anisotropic materials: plies against 4 x 4 transfer matrices, turned bodies, and growth in random scenes."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import parfdtd
from parfdtd.constants import C0
from parfdtd.errors import InputError
from validation import plies, stability
from validation.harness import Check, case, percent, solve
from validation.laws.drawing import Needs, draw_scene
from validation.laws.scene import FREQUENCY, Keys, dimensions
from validation.plies import ON_CARBON, QUASI_ISOTROPIC, TILTED, Ply
from validation.shorthand import INF, advance, bare_solver, current, grid, wave

_REFERENCE = "pyElli"
_OBLIQUE = 35.0  # degrees

_SEEDS = 100
_STEPS = {1: 100_000, 2: 30_000, 3: 4_000}  # by dimensions
_NEEDS = Needs(
    dimensions=(1, 2, 3, 2, 2),
    sources=(1, 1),
    monitors=(0, 0),
    only={"sources": ("current",), "faces": stability.FACES, "grid": ("uniform", "refined")},
)


def _stacks(angle: float, cells: dict[int, float]) -> Iterator[Check]:
    for name, stack in {"[0/+45/-45/90]": QUASI_ISOTROPIC, "tilted axes": TILTED}.items():
        for order, cell in cells.items():
            worst, crossed = plies.errors(stack, angle, cell, order)
            what = f"{name}, order {order}, {cell * 1e6:g} um"
            yield Check(f"{what}, of the incident wave", 100 * worst, 1, "%", _REFERENCE)
            yield Check(f"{what}, of the cross-polar wave", 100 * crossed, 1, "%", _REFERENCE)


@case
def normal() -> Iterator[Check]:
    yield from _stacks(0, {2: 2e-6, 8: 10e-6})
    for order in 2, 8:
        worst, _ = plies.errors(ON_CARBON, 0, 2e-6, order)
        yield Check(f"carbon fibre, order {order}, 2 um, of the incident wave", 100 * worst, 1, "%", _REFERENCE)


@case
def oblique() -> Iterator[Check]:
    yield from _stacks(_OBLIQUE, {2: 2.5e-6, 8: 10e-6})


def powers(stack: list[Ply], angle: float, cell: float, order: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The reflectance, transmittance and absorptance of a plane wave between periodic sides, and the exact ones."""
    thickness = sum(ply.thickness for ply in stack)
    direction = [np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0]
    sides = [(0, 4 * cell)] * (count - 1)
    band = {"frequencies": [plies.MIDDLE]}

    def plane(name: str, x: float) -> parfdtd.Flux:
        return parfdtd.Flux(name=name, min=[x, -INF, -INF][:count], max=[x, INF, INF][:count], **band)

    result = solve(
        grid=grid(cell, (-30 * cell, thickness + 30 * cell), *sides, order=order),
        boundary=dict.fromkeys("yz"[: count - 1], "periodic"),
        time={"stop": 60e-12},
        sources=[wave(direction[:count], (0, 0, 1), parfdtd.Gaussian(frequency=plies.MIDDLE, width=3e-12))],
        monitors=[
            plane("front", -8 * cell),
            plane("back", thickness + 8 * cell),
            parfdtd.Absorption(name="heat", **band),
        ],
        **plies.stack_keys(stack, count, 0.37 * cell),
    )
    found = [result["front"].reflectance, result["back"].transmittance, result["heat"].absorptance]
    waves = np.array(plies.exact(stack, angle, 2))[:, plies.FREQUENCIES == plies.MIDDLE]
    outgoing = (abs(waves / [direction[0], 1]) ** 2).sum(axis=(1, 2))
    return np.ravel(found), np.append(outgoing, 1 - outgoing.sum())


@case
def power() -> Iterator[Check]:
    for name, stack, angle, cell, order, count in (
        ("tilted axes", TILTED, 50, 4e-6, 2, 2),
        ("tilted axes", TILTED, 50, 10e-6, 8, 3),
        ("carbon fibre", ON_CARBON, 50, 2e-6, 2, 2),
    ):
        found, expected = powers(stack, angle, cell, order, count)
        what = f"{name} at {angle} degrees, {count}D, order {order}"
        yield Check(f"{what}: R, T and A", 100 * abs(found - expected).max(), 1, "%", _REFERENCE)
        yield Check(f"{what}: their sum less 1", 100 * abs(found.sum() - 1), 0.1, "%", "")


def _pattern(turn: float, cell: float, order: int) -> np.ndarray:
    """Of a rod whose axes lie in the plane. It turns together with the wave and the directions."""
    frequency = C0 / 1e-3
    direction = np.array([np.cos(np.radians(turn + 20)), np.sin(np.radians(turn + 20))])
    return solve(
        grid=grid(cell, 0.6e-3, 0.6e-3, order=order),
        time={"stop": 25 / frequency},
        materials={
            "along": {"permittivity": 4, "debye": [{"delta": 1, "tau": 1e-12}]},
            "across": {"permittivity": 2.5},
            "crystal": {"principal": ["along", "across", "across"]},
        },
        objects=[parfdtd.Cylinder(center=[0, 0], radius=0.3e-3, material="crystal", rotate={"angle": turn})],
        sources=[wave(direction, (-direction[1], direction[0], 0), parfdtd.Ricker(frequency=frequency))],
        monitors=[parfdtd.FarField(name="far", frequencies=[frequency], phi=turn + np.arange(0, 360, 15))],
    )["far"].rcs.values.ravel()


@case
def rod() -> Iterator[Check]:
    """Unturned, it has the diagonal update, which shares no code with the sites."""
    reference = _pattern(0, 4e-6, 2)
    for order, cell in (2, 20e-6), (2, 10e-6), (8, 40e-6), (8, 20e-6):
        for turn in 0, 31:
            what = f"turned by {turn} degrees, order {order}, {cell * 1e6:g} um"
            yield Check(what, percent(_pattern(turn, cell, order), reference), None, "%", "unturned, on 4 um cells")


def behind_wavy_plies(pairs: int, cell: float, order: int = 2, **keys: Any) -> np.ndarray:
    """Ex behind so many pairs of wavy isotropic plies. Flat ones would give none. Lengths are in wavelengths.

    No pairs stand for one ply of the uniaxial medium that they tend to as they get thinner. The plies
    around them have its permittivity along y, so nothing but its lean scatters.
    """
    materials: Keys = {"dense": {"permittivity": 4}, "light": {"permittivity": 1.5}}
    materials |= {"along": {"permittivity": (4 + 1.5) / 2}, "across": {"permittivity": 2 / (1 / 4 + 1 / 1.5)}}
    materials |= {"ply": {"principal": ["across", "along", "along"]}}
    pair = [("dense", 0.25), ("light", 0.5), ("dense", 0.25)]  # with one ply halved, so that it is symmetric
    layup = [(name, share * 0.3 / pairs) for name, share in pair] * pairs if pairs else [("ply", 0.3)]
    plies = [{"material": name, "thickness": size} for name, size in [("along", 0.1), *layup, ("along", 0.1)]]
    waviness = {"amplitude": 0.04, "wavelength": 0.5, **keys}
    return solve(
        grid=grid(cell, (-0.16, 0.7), (0, 0.5), order=order),
        boundary={"y": "periodic"},
        time={"stop": 8 / C0},
        materials=materials,
        objects=[parfdtd.Laminate(min=[0.003, -INF], max=[0.503, INF], plies=plies, waviness=waviness)],
        sources=[wave([1, 0], (0, 1, 0), parfdtd.Ricker(frequency=C0 / 3))],
        monitors=[
            parfdtd.Phasor(name="behind", points=[[0.55, y] for y in np.arange(0, 0.5, 0.05)], frequencies=[C0 / 2])
        ],
    )["behind"].Ex.values


@case
def waviness() -> Iterator[Check]:
    """Thin isotropic plies tend to a uniaxial medium whose axis is their normal, wherever that leans."""
    for name, keys in ("a sine", {}), ("random", {"seed": 3}):
        limit = 2 * behind_wavy_plies(8, 1 / 400, **keys) - behind_wavy_plies(4, 1 / 200, **keys)
        for order, cell in (2, 1 / 100), (8, 1 / 50):
            found = percent(behind_wavy_plies(0, cell, order, **keys), limit)
            yield Check(f"{name}, order {order}", found, None, "%", "4 and 8 pairs of isotropic plies, extrapolated")


def scene_of(seed: int) -> Keys:
    """One of the laws' scenes that has an anisotropic object. Some axes are made far denser, or to conduct well."""
    rng = np.random.default_rng(seed)
    for number in range(seed, 10**6, 5 * _SEEDS):
        scene, _ = draw_scene("anisotropy", _NEEDS, number)
        if any("principal" in keys for keys in scene["materials"].values()):
            break
    for name in sorted({part for keys in scene["materials"].values() for part in keys.get("principal", ())} - {"air"}):
        if rng.random() < 0.4:
            fibre = {"permittivity": 3, "conductivity": 10 ** rng.uniform(1, 5) * FREQUENCY / 1e10}
            scene["materials"][name] = fibre if rng.random() < 0.4 else stability.strong_material(rng)
    scene["sources"][0]["polarization"] = [int(dimensions(scene) > 1), 1, 1]
    scene["grid"]["precision"] = rng.choice(["single", "double"]).item()
    return scene


def _grows(scene: Keys) -> bool:
    return stability.rise(scene, _STEPS[dimensions(scene)]) > stability.MOST_RISE


def grows_if_isotropic(scene: Keys) -> bool:
    """With each anisotropic material replaced by its first axis's, or by its second's or third's."""
    materials = scene["materials"]
    for axis in range(3):
        parts = {name: keys["principal"][axis] for name, keys in materials.items() if "principal" in keys}
        if _grows(scene | {"materials": materials | {name: materials.get(own, {}) for name, own in parts.items()}}):
            return True
    return False


@case
def growth() -> Iterator[Check]:
    counts: Counter[str] = Counter()
    seed = 0
    while counts["tried"] < _SEEDS:
        scene = scene_of(seed)
        try:
            if _grows(scene):
                kind = "isotropic too" if grows_if_isotropic(scene) else "anisotropic alone"
                counts[kind] += 1
                print(f"  seed {seed} grows: {kind}", flush=True)
            counts["tried"] += 1
        except InputError:
            counts["refused"] += 1
        seed += 1
    among = f"of {_SEEDS}; {counts['refused']} more were refused"
    yield Check("growth with anisotropy alone", counts["anisotropic alone"], 0, "scenes", among)
    yield Check("growth without it too", counts["isotropic too"], None, "scenes", "see the known faults of the laws")


def _rate_kept(count: int, cells: int, order: int, side: str) -> float:
    """With a [0/+45/-45/90] laminate of Debye plies in half the cells, the CPML's included."""
    cell, steps = 1e-5, 24
    length = cells * cell
    keys = {
        "grid": grid(cell, *[(0, length)] * count, order=order),
        "boundary": dict.fromkeys("yz"[: count - 1], side),
        "time": {"steps": 1000},
        "sources": [current([length / 8] * count, (0, 1, 1), parfdtd.Ricker(frequency=5e11))],
        "materials": {
            "along": {"permittivity": 4.3, "debye": [{"delta": 0.8, "tau": 3e-13}]},
            "across": {"permittivity": 3.4, "debye": [{"delta": 0.3, "tau": 2e-13}]},
            "ply": {"principal": ["across", "along", "across"]},
        },
    }
    laminate = parfdtd.Laminate(
        min=[length / 4 - 4.7 * cell, -INF, -INF][:count],
        max=[3 * length / 4 + 5.3 * cell, INF, INF][:count],
        plies=[{"material": "ply", "thickness": 12.3 * cell, "angle": angle} for angle in (0, 45, -45, 90)],
    )
    solvers = [bare_solver(**keys, objects=objects)[1] for objects in ([], [laminate])]
    for solver in solvers:
        assert solver.stepper
        solver.stepper.planes.wake_all()
    seconds = np.zeros((5, 2))
    for round_, number in np.ndindex(seconds.shape):
        began = time.process_time()
        advance(solvers[number], 1 + round_ * steps, steps)
        seconds[round_, number] = time.process_time() - began
    bare, filled = seconds.min(axis=0)
    return float(bare / filled)


@case
def rate() -> Iterator[Check]:
    for count, cells in (2, 1000), (3, 140):
        for order, side in (2, "pml"), (8, "pml"), (2, "periodic"), (8, "periodic"):
            kept = _rate_kept(count, cells, order, side)
            yield Check(f"{count}D, order {order}, {side} sides", 100 * kept, None, "%", "of the bare grid's rate")
