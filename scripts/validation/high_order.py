"""Orders 4 and 8: pulses after long paths, against the series and the transfer matrix.

Lengths are in vacuum wavelengths at 2.5 times the peak frequency of a Ricker pulse, where it is down to 3%. Cells per
wavelength are counted at that frequency, in the densest material.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import LayeredCylinder, LayeredSphere, LayerStack, synthesize
from validation.harness import Check, case, solve
from validation.shorthand import INF, grid, order, probes, wave

PULSE = parfdtd.Ricker(frequency=C0 / 2.5)
PLASTIC = parfdtd.Material(permittivity=1.53**2)
DEBYE = parfdtd.Material(permittivity=2.1, debye=[{"delta": 0.3, "tau": 3.75 / C0}])
AIR = parfdtd.Material()
Medium = parfdtd.Material | str


def l2(found: Any, expected: Any) -> float:
    """The largest relative L2 difference among traces, whose last axis is time, in percent."""
    found, expected = np.asarray(found), np.asarray(expected)
    return float(100 * np.max(np.linalg.norm(found - expected, axis=-1) / np.linalg.norm(expected, axis=-1)))


def spacing_for(media: Sequence[Medium], cells: float) -> float:
    return 1 / (cells * max(1 if medium == "pec" else abs(medium.complex_index(C0)) for medium in media))


def _materials(media: Sequence[Medium]) -> tuple[dict[str, Medium], list[str]]:
    names = ["pec" if medium == "pec" else f"m{number}" for number, medium in enumerate(media)]
    return {name: medium for name, medium in zip(names, media, strict=True) if name != "pec"}, names


def stack_echo(
    faces: Sequence[float], media: Sequence[Medium], cells: float, order: int, stop: float, dimensions: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, and the echo at x = -2 as found and as it should be. The last medium is a half-space."""
    spacing, (materials, names) = spacing_for(media, cells), _materials(media)
    sides = [(0, 3 * spacing)] * (dimensions - 1)
    slabs = [
        parfdtd.Box(min=[face, *[-INF] * len(sides)], max=[INF] * dimensions, material=name)
        for face, name in zip(faces, names, strict=True)
    ]
    trace = solve(
        grid=grid(spacing, (-4, faces[-1] + 2), *sides, order=order),
        boundary=dict.fromkeys("yz"[: len(sides)], "periodic"),
        time={"stop": stop / C0},
        materials=materials,
        objects=slabs,
        sources=[wave(np.eye(dimensions)[0], waveform=PULSE)],
        monitors=probes([-2, *[spacing] * len(sides)], fields=["Ez"]),
    )["p0"].Ez
    times = trace.time.values

    def response(frequency: np.ndarray) -> np.ndarray:
        delay = np.exp(-2j * np.pi * frequency * (2 * faces[0] + 2) / C0)
        return LayerStack(np.diff(faces), [1, *media], frequency).reflection * delay

    return C0 * times, trace.values - PULSE(times + 2 / C0), synthesize(response, PULSE, times)


def plate_error(seed: int, media: Sequence[Medium], thickness: float, cells: float, order: int, **keys: Any) -> float:
    """Of the echo of the back of a plate, both of whose faces lie anywhere in their cells."""
    front, back = np.random.default_rng(seed).uniform(0, spacing_for(media, cells), 2) + np.array([0, thickness])
    arrival = 2 + 2 * thickness / spacing_for(media, 1)
    times, found, exact = stack_echo([front, back], media, cells, order, arrival + 12, **keys)
    return l2(found[times > arrival - 6], exact[times > arrival - 6])


def body_error(
    medium: Medium, across: float, cells: float, order: int, mode: str, seed: int = 0, angle: float = 0.0
) -> float:
    """Of the total field around a rod (`mode` "TM" or "TE") or a sphere ("3D"), whose centre is off the grid.

    A rod is lit at `angle` degrees to the grid.
    """
    dimensions, radius, (materials, names) = 2 + (mode == "3D"), across / 2, _materials([medium])
    center = np.random.default_rng(seed).uniform(-0.1, 0.1, dimensions)
    if mode == "3D":
        ways = np.array([[0.01, 0.02, 1], [0.1, 0, -1], [1, 0.1, 0.2], [0.5, 0.6, -0.6]])
        turn, source, name = np.eye(3), wave([0, 0, 1], [1, 0, 0], PULSE, origin=center), "Ex"
    else:
        ways = np.array([[1, 0.01], [-1, 0.2], [0.3, 1], [0.8, -0.7]])
        cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        turn, name = np.array([[cosine, sine], [-sine, cosine]]), "Ez" if mode == "TM" else "Hz"
        source = wave(turn[0], [0, 0, 1] if mode == "TM" else [*turn[1], 0], PULSE, origin=center)
    points = ways / np.linalg.norm(ways, axis=1, keepdims=True) * (radius + 1)
    shape = parfdtd.Sphere if mode == "3D" else parfdtd.Cylinder
    result = solve(
        grid=grid(spacing_for([medium], cells), *[radius + 1.3] * dimensions, order=order),
        time={"stop": (radius + across / spacing_for([medium], 1) + 8) / C0},
        materials=materials,
        objects=[shape(center=center, radius=radius, material=names[0])],
        sources=[source],
        monitors=probes(*(points @ turn + center), fields=[name]),
    )
    traces = [result[f"p{number}"][name] for number in range(len(points))]

    def fields(frequency: complex) -> np.ndarray:
        if mode == "3D":
            return LayeredSphere([radius], [medium], frequency).fields(points)[0][:, 0]
        return LayeredCylinder([radius], [medium], frequency, mode).fields(points)[mode == "TE"][:, 2]

    return l2(traces, synthesize(lambda band: np.array([*map(fields, band)]), PULSE, traces[0].time.values).T)


def phase_error(cells: float, order: int) -> float:
    """Of the phase that a wave in vacuum gathers between two probes, 20 wavelengths apart, in radians."""
    source = parfdtd.Current(position=[0], polarization=[0, 0, 1], waveform=PULSE)
    points = parfdtd.Phasor(name="points", frequencies=[C0], points=[[4], [24]], fields=["Ez"])
    keys = {"grid": grid(1 / cells, (-2, 26), order=order, precision="double"), "boundary": {"pml_cells": 40}}
    near, far = solve(time={"stop": 80 / C0}, sources=[source], monitors=[points], **keys)["points"].Ez.values[0]
    return abs(float(np.angle(far / near)))


def gap_error(part: float, order: int) -> float:
    """Of the echo of 20 µm of air in PMMA, on cells of 88 µm, when it begins `part` of the way through a cell."""
    pmma = parfdtd.Material(permittivity=2.56)
    spacing = spacing_for([pmma], 6)
    start = spacing * (40 + part) - 4 % spacing
    _, found, exact = stack_echo([0, start, start + spacing * 20 / 88.2], [pmma, AIR, pmma], 6, order, 25)
    _, sound, sound_exact = stack_echo([0, start], [pmma, pmma], 6, order, 25)
    return l2(found - sound, exact - sound_exact)


@case
def phase() -> Iterator[Check]:
    for stated in 4, 8:
        observed = order([phase_error(cells, stated) for cells in (6, 12)])
        yield Check(f"order {stated}: the observed order's shortfall", stated - observed, 0.3, "", "a wave in vacuum")


@case
def rods() -> Iterator[Check]:
    for mode, angle in ("TM", 0), ("TE", 0), ("TM", 33), ("TE", 33):
        found = body_error(PLASTIC, 50, 6, 8, mode, seed=angle, angle=angle)
        yield Check(f"n = 1.53, 50 wavelengths across, {mode} at {angle} degrees", found, 1, "%", "series")
    for mode in "TM", "TE":
        silicon = parfdtd.Material(permittivity=11.7)
        yield Check(f"n = 3.42, 4 wavelengths across, {mode}", body_error(silicon, 4, 6, 8, mode), None, "%", "series")
        for cells in 6, 12:
            found = body_error("pec", 6, cells, 8, mode)
            yield Check(f"a conductor 6 wavelengths across, {mode}, {cells} cells", found, None, "%", "series")


@case
def spheres() -> Iterator[Check]:
    yield Check("n = 1.53, 8 wavelengths across", body_error(PLASTIC, 8, 6, 8, "3D"), 1, "%", "Mie")
    yield Check("a conductor 4 wavelengths across", body_error("pec", 4, 6, 8, "3D"), None, "%", "Mie")


@case
def plates() -> Iterator[Check]:
    cases = {"plastic": ([PLASTIC, AIR], 1), "Debye": ([DEBYE, AIR], 1), "plastic on metal": ([PLASTIC, "pec"], None)}
    for name, (media, limit) in cases.items():
        worst = max(plate_error(seed, media, 40, 6, 8, dimensions=3) for seed in range(6))
        yield Check(f"{name}, 40 wavelengths thick, in 3D: the back's echo", worst, limit, "%", "transfer matrix")
    worst = max(gap_error(part / 8, 8) for part in range(8))
    yield Check("20 µm of air anywhere in a cell of 88 µm: its echo", worst, 2, "%", "transfer matrix")
