"""Thin and sharp conductors in 3D, off the grid: a foil sphere, a turned plate, the almond, and random scenes."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

import parfdtd
from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.reference import LayeredSphere
from validation.austin import pattern
from validation.harness import Check, case, decibels, solve
from validation.laws.scene import CELL, FREQUENCY, Keys, model_of, plain
from validation.radar import ALMOND_LENGTH, almond
from validation.shorthand import current, grid, order, probes, wave
from validation.stability import MOST_RISE, rise

_CLEAR = 4  # cells between a target and the absorbing layer
_FOIL = [{"material": "pec"}]
_RADIUS = 0.61  # of the foil sphere, in wavelengths
_PLATE = np.array([1.626e-3, 0.2667, 0.1524])  # Austin's II.B
_NOSE_ON = 7e9, -34.46  # Hz, and dBsm in HH: set III.A of the Austin RCS Benchmark Suite, by an integral equation
_OCTAHEDRON = [[x, y, z] for x in (0, 3) for y in (1, 4) for z in (2, 5)]
_ENCLOSURES = 96
SEEDS = 200
_STEPS = {2: 40_000, 3: 10_000}  # by dimensions
_LONG_EVERY, _LONG_STEPS = 33, 1_000_000  # seeds
_HALF_WIDTH = {2: 10, 3: 5}  # cells


def _around(points: np.ndarray, spacing: float) -> dict:
    lower, upper = np.floor(points.min(axis=0) / spacing) - _CLEAR, np.ceil(points.max(axis=0) / spacing) + _CLEAR
    return grid(spacing, *(spacing * np.array([lower, upper]).T).tolist())


def _offset(spacing: float, seed: int = 0) -> np.ndarray:
    return spacing * np.random.default_rng(seed).uniform(-0.5, 0.5, 3)


def _foil_sphere(form: str, cells: int, folder: str) -> tuple[float, float]:
    """The error of its pattern in two planes, and the largest E inside over that outside, with a wavelength of 1 m."""
    center = _offset(1 / cells)
    if form == "two spheres":
        shells = (_RADIUS, "pec"), (_RADIUS - 1e-3, "air")
        objects = [parfdtd.Sphere(center=center, radius=radius, material=material) for radius, material in shells]
    elif form == "a layer":
        objects = [parfdtd.Sphere(center=center, radius=_RADIUS, material="air", layers=_FOIL)]
    else:
        trimesh.creation.icosphere(5, _RADIUS).export(path := Path(folder, "ball.stl"))
        objects = [parfdtd.Stl(file=path, unit="m", offset=center, layers=_FOIL)]
    theta, phi = np.arange(0, 181, 5.0), np.array([0, 90.0])
    points = [0, 0, -_RADIUS - 2 / cells], [0.03, 0.05, -0.02], [0.3, -0.2, 0.25]
    result = solve(
        grid=_around(np.outer([-1, 1], [_RADIUS] * 3), 1 / cells),
        time={"stop": 14 / C0},
        objects=objects,
        sources=[wave([0, 0, 1], [1, 0, 0], parfdtd.Ricker(frequency=0.8 * C0))],
        monitors=[
            parfdtd.FarField(name="far", frequencies=[C0], theta=theta, phi=phi),
            *probes(*points, fields=["Ex", "Ey", "Ez"]),
        ],
    )
    exact = LayeredSphere([_RADIUS], ["pec"], C0).rcs(theta[:, None], phi)
    outside, *inside = (abs(result[f"p{n}"].to_array()).max().item() for n in range(len(points)))
    return decibels(result["far"].rcs, exact), max(inside) / outside


@case
def foil_sphere() -> Iterator[Check]:
    with tempfile.TemporaryDirectory() as folder:
        for form in "two spheres", "a layer", "a mesh":
            miss, leak = _foil_sphere(form, 20, folder)
            yield Check(f"as {form}: pattern", miss, 0.3, "dB RMS", "Mie series")
            yield Check(f"as {form}: E inside over E outside", leak, 1e-3, "", "zero")
        finer, _ = _foil_sphere("a mesh", 40, folder)
    yield Check("as a mesh: error on λ/40 over that on λ/20", finer / miss, 0.5, "", "first order")


def _backscatter(
    shape: parfdtd.Box | parfdtd.Stl, cells: dict, frequency: float, radar: np.ndarray, along: np.ndarray
) -> float:
    """In dB above a square metre, with E `along` a vector. The run lasts for four crossings of the grid."""
    theta, phi = np.degrees([np.arccos(radar[2]), np.arctan2(radar[1], radar[0])])
    result = solve(
        grid=cells,
        time={"stop": 4 * np.linalg.norm([np.ptp(cells[axis]) for axis in "xyz"]) / C0 + 4 / frequency},
        objects=[shape],
        sources=[wave(-radar, along, parfdtd.Ricker(frequency=0.8 * frequency))],
        monitors=[parfdtd.FarField(name="far", frequencies=[frequency], theta=[theta], phi=[phi])],
    )
    return 10 * np.log10(result["far"].rcs.item())


@case
def turned_plate() -> Iterator[Check]:
    """Austin's II.B, turned about z and then y, with its radar. Set AUSTIN_DATA to a folder with the suite's files."""
    frequency = 2.56e9
    spacing = C0 / frequency / 20
    turns = {"z": 31.0, "y": 23.0}
    turn = Rotation.from_euler("".join(turns), list(turns.values()), degrees=True)
    lower = _offset(spacing) - _PLATE / 2
    rotate = [{"about": axis, "angle": angle} for axis, angle in turns.items()]
    plate = parfdtd.Box(min=lower, max=lower + _PLATE, material="pec", rotate=rotate)
    cells = _around(turn.apply(lower + _PLATE * np.array(list(np.ndindex(2, 2, 2)))), spacing)
    angles = np.arange(0, 91, 5)
    for polarization in "VH":
        if (expected := pattern(f"II.B.sx1.f9.{polarization}", angles)) is None:
            return
        strong = expected > expected.max() - 30
        found = []
        for angle in np.radians(angles[strong]):
            x, y = np.cos(angle), np.sin(angle)
            along = [0, 0, 1] if polarization == "V" else [-y, x, 0]
            found.append(_backscatter(plate, cells, frequency, *turn.apply([[x, y, 0], along])))
        what = f"{polarization}, mean of {strong.sum()} angles in the top 30 dB"
        yield Check(what, abs(found - expected[strong]).mean(), 0.5, "dB", "integral equation")


@case
def almond_nose_on() -> Iterator[Check]:
    """HH, the return of its tip and of the wave that creeps around it, at three seeded offsets."""
    frequency, expected = _NOSE_ON
    errors = []
    with tempfile.TemporaryDirectory() as folder:
        body = almond(Path(folder, "almond.stl"), along=200, around=160)
        bounds = ALMOND_LENGTH * trimesh.load_mesh(body.file).bounds
        for cells in 10, 20, 40:
            spacing = C0 / frequency / cells
            found = []
            for seed in range(3):
                shape = body.replace(offset=_offset(spacing, seed))
                found.append(_backscatter(shape, _around(bounds, spacing), frequency, *np.eye(3)[:2]))
            errors.append(np.sqrt(np.mean((np.array(found) - expected) ** 2)))
            yield Check(f"on cells of λ/{cells}", errors[-1], None, "dB RMS", "integral equation")
    yield Check("inverse of the order of convergence", 1 / max(order(errors), 1e-3), 1, "", "first order")


def _conductor(rng: np.random.Generator, count: int) -> Keys:
    """A plate, a shell, a mesh or a wire. One in four lies on the grid's lines, or a rounding error from them."""
    half = _HALF_WIDTH[count] * CELL
    center, size = rng.uniform(-0.5, 0.5, count) * half, rng.uniform(0.2, 0.7, count) * half
    angle = rng.uniform(0, 360)
    if rng.random() < 0.25:
        center, size = (CELL * np.round(value / CELL) for value in (center, size))
        angle = 45 * rng.integers(8) + rng.choice([0, 1e-6, 1e-2])
    about = rng.normal(size=3) if count == 3 and rng.random() < 0.8 else "z"
    keys = {"material": "pec", "rotate": {"about": about, "angle": angle, "pivot": center}}
    kind = rng.choice(["plate", "plate", "shell", "body", "foil", *["wire"] * (count == 3)])
    if kind == "plate":
        size[0] = CELL * rng.choice([0, 1e-3, rng.uniform(0, 0.7)])
        return {"shape": "box", "min": center - size, "max": center + size, **keys}
    if kind == "shell":
        shape = "sphere" if count == 3 else "cylinder"
        return {"shape": shape, "center": center, "radius": size[0], "material": "air", "layers": _FOIL}
    if kind == "wire":
        path = center + rng.uniform(-0.4, 0.4, (3, 3)) * half
        return {"shape": "wire", "path": path, "radius": CELL * rng.uniform(0.01, 0.2), "material": "pec"}
    corners = np.vstack([np.eye(3), -np.eye(3)]) + rng.uniform(-0.3, 0.3, (6, 3))
    corners *= np.append(size, half)[:3] * [rng.choice([0.05, 1]), 1, 1]
    triangles = corners[_OCTAHEDRON]
    return {"shape": "stl", "triangles": triangles[: 8 if kind == "body" else 4], "unit": 1, "offset": center, **keys}


def scene_of(seed: int) -> Keys:
    """Conductors that cross one another and the faces of a box with no loss, at the longest step."""
    rng = np.random.default_rng(seed)
    count = 2 if seed % 4 == 0 else 3
    half = _HALF_WIDTH[count] * CELL
    glass = {"shape": "box", "min": [-np.inf] * count, "max": rng.uniform(0, half, count), "material": "glass"}
    source = {"position": [-0.93 * half] * count, "polarization": [1, 1, 1]}
    return plain(
        {
            "grid": grid(CELL, *[half] * count, precision=rng.choice(["single", "double"]).item()),
            "boundary": {axis: rng.choice(["pec", "pmc", "periodic"]).item() for axis in "xyz"[:count]},
            "time": {"steps": 1, "courant": 1},
            "materials": {"glass": {"permittivity": rng.uniform(2, 10)}},
            "objects": [*[glass] * (rng.random() < 0.3), *(_conductor(rng, count) for _ in range(rng.integers(1, 5)))],
            "sources": [{"type": "current", "waveform": {"type": "ricker", "frequency": FREQUENCY}, **source}],
        }
    )


def verdict(seed: int) -> str:
    scene = scene_of(seed)
    steps = _STEPS[len(scene["boundary"])] if seed % _LONG_EVERY else _LONG_STEPS
    try:
        found = rise(scene, steps)
    except InputError as error:
        print(f"  seed {seed} is refused: {error}", flush=True)
        return "refused"
    if found <= MOST_RISE:
        return "long" if steps == _LONG_STEPS else "still"
    print(f"  seed {seed} grows {found:.3g} times in {steps:,} steps", flush=True)
    return "grows"


@case
def no_growth() -> Iterator[Check]:
    counts = Counter(map(verdict, range(SEEDS)))
    yield Check("growth", counts["grows"], 0, "scenes", f"of {SEEDS}, {counts['long']} of them for a million steps")
    yield Check("refused", counts["refused"], 0, "scenes", "")


def enclosure_of(seed: int) -> list[Keys]:
    """Closed foil around the origin, as a box's layer, as six plates, or as a mesh. Half have corners on nodes."""
    rng = np.random.default_rng(seed)
    lower, upper = CELL * rng.uniform(2.6, 3.4, (2, 3)) * [[-1], [1]]
    corners = CELL * (5.5 * np.vstack([np.eye(3), -np.eye(3)]) + rng.uniform(-1, 1, (6, 3)))
    turn = {"rotate": {"about": rng.normal(size=3), "angle": rng.uniform(0, 360)}}
    if seed % 2:
        lower, upper, corners = (CELL * np.round(value / CELL) for value in (lower, upper, corners))
        about = ["x", "z", [1, 1, 0], [1, 1, 1]][rng.integers(4)]
        turn = {"rotate": {"about": about, "angle": rng.choice([0, 1e-6, 45, 60, 90])}}
    form = seed // 2 % 4
    if form == 0:
        return [{"shape": "box", "min": lower, "max": upper, "material": "air", "layers": _FOIL, **turn}]
    if form == 1:
        sides = [(np.where(n, end, lower), np.where(n, end, upper)) for n in np.eye(3) for end in (lower, upper)]
        return [{"shape": "box", "min": low, "max": high, "material": "pec", **turn} for low, high in sides]
    if form == 2:
        triangles = corners[_OCTAHEDRON]
    else:
        triangles = np.array(trimesh.creation.box(bounds=[lower, upper]).subdivide().triangles)
    return [{"shape": "stl", "triangles": triangles, "unit": 1, "layers": _FOIL, **turn}]


def leak(seed: int) -> float:
    """The largest E in an enclosure, over that outside."""
    pulse = parfdtd.Ricker(frequency=2 * FREQUENCY)
    scene = {
        "grid": grid(CELL, *[8 * CELL] * 3),
        "boundary": {"all": "pec"},
        "time": {"steps": 300},
        "objects": enclosure_of(seed),
        "sources": [current([-6.5 * CELL] * 3, (1, 2, 3), pulse)],
        "monitors": probes([0, 0, 0], [6.5 * CELL] * 3, fields=["Ex", "Ey", "Ez"]),
    }
    with tempfile.TemporaryDirectory() as folder:
        result = solve(model_of(scene, Path(folder)))
    inside, outside = (abs(result[name].to_array()).max().item() for name in ("p0", "p1"))
    return inside / outside


@case
def no_leak() -> Iterator[Check]:
    worst = max(map(leak, range(_ENCLOSURES)))
    yield Check(f"E inside over E outside, worst of {_ENCLOSURES} enclosures", worst, 1e-3, "", "zero")
