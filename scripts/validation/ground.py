"""Plane waves on endless layers, and far fields above them."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import parfdtd
from parfdtd.constants import C0
from parfdtd.diagnostics import holding_messages
from parfdtd.model.directions import spherical
from parfdtd.reference import LayerStack
from validation.harness import Check, case, solve
from validation.shorthand import INF, current, error, grid, order, wave
from validation.sommerfeld import BuriedCylinder, dipole_over_ground
from validation.stacks import CELL, MATERIALS, aim, leak, plate, slab, stacks

FREQUENCY = 1e9  # of the pulse's peak
SOIL = parfdtd.Material(**MATERIALS["soil"])
_ANGLES = 0, 20, 40, 60, 80
_FACES = 0.0013, -0.0081, -0.0207


def stack_error(
    dimensions: int,
    angle: float,
    cell: float,
    media: tuple[str, ...] = ("vacuum", "glass", "ferrite", "soil"),
    **keys: Any,
) -> float:
    """The worst of tangential E and H in both polarizations, above and in each layer, over the largest of each."""
    faces = (INF, *_FACES[: len(media) - 1], -INF)
    direction, polarization = aim(dimensions, angle, "sp", azimuth=33)
    heights = np.array([0.016, 0.009, -0.0034, -0.0144, -0.031])
    aside = np.array([0.003, -0.002])[: dimensions - 1]
    frequencies = FREQUENCY * np.array([0.6, 1, 1.4])
    found = solve(
        grid=grid(cell, *[0.006] * (dimensions - 1), (-0.04, 0.02), **keys),
        time={"stop": 6e-9},
        materials=MATERIALS,
        objects=[slab(dimensions, faces[n + 1], faces[n], name) for n, name in enumerate(media)],
        sources=[wave(direction, polarization, origin=[0] * (dimensions - 1) + [_FACES[0]])],
        monitors=[parfdtd.Phasor(name="at", frequencies=frequencies, points=[[*aside, own] for own in heights])],
    )["at"]
    materials = [parfdtd.Material(**MATERIALS.get(name, {})) for name in media]
    vectors = [np.stack([found[kind + axis] for axis in "xyz"], axis=-1) for kind in "EH"]
    down = -np.eye(3)[dimensions - 1]
    across = aim(dimensions, angle, "s", azimuth=33)[1]
    along = np.cross(across, down)
    phase = np.exp(-2j * np.pi * frequencies / C0 * materials[0].index * (direction[:-1] @ aside))[:, None]
    errors = []
    for name, tangent in ("s", across), ("p", along):
        exact = LayerStack(-np.diff(faces[1:-1]), materials, frequencies, angle, name).fields(_FACES[0] - heights)
        size = polarization @ tangent / np.linalg.norm(polarization)
        for own, axis, expected in zip(vectors, (tangent, np.cross(down, tangent)), exact, strict=True):
            errors.append(error(own @ axis, size * phase * expected))
    return max(errors)


def dipole_error(cell: float, moment: tuple[float, ...] = (0.5, 0.3, 0.8), **keys: Any) -> tuple[float, float]:
    """Over lossy ground: the worst in dB of the pattern down to 20 dB below its peak, and that of the complex field."""
    position, surface = np.array([0.0021, -0.0013, 0.0437]), 0.0013
    theta, phi = np.arange(0, 90, 5.0), np.arange(0, 360, 45.0)
    far = solve(
        grid=grid(cell, 0.04, 0.04, (-0.04, 0.08), **keys),
        time={"stop": 5e-9},
        materials=MATERIALS,
        objects=[slab(3, -INF, surface, "soil")],
        sources=[current(position, moment)],
        monitors=[parfdtd.FarField(name="far", frequencies=[FREQUENCY], theta=theta, phi=phi)],
    )["far"]
    basis = spherical(theta[:, None], phi)
    unit, ground = moment / np.linalg.norm(moment), SOIL.complex_permittivity(FREQUENCY)
    exact = dipole_over_ground(unit, position - [0, 0, surface], ground, FREQUENCY, basis)
    exact *= np.exp(2j * np.pi * FREQUENCY / C0 * surface * basis[0, ..., 2])
    found = np.array([far.E_theta[0], far.E_phi[0]])
    powers = [(abs(own) ** 2).sum(axis=0) for own in (found, exact)]
    strong = powers[1] > powers[1].max() / 100
    return float(abs(10 * np.log10(powers[0] / powers[1]))[strong].max()), error(found, exact)


def buried(cell: float, material: str, **keys: Any) -> dict[str, Any]:
    """The keys of a cylinder of 20 mm radius in soil, whose surface is off the grid's planes."""
    return {
        "grid": grid(cell, 0.06, (-0.11, 0.03), **keys),
        "materials": MATERIALS,
        "objects": [
            slab(2, -INF, 0.0013, "soil"),
            parfdtd.Cylinder(center=[0.0007, -0.0587], radius=0.02, material=material),
        ],
    }


def buried_field(material: str, polarization: str, incidence: float, phi: np.ndarray) -> np.ndarray:
    """The exact far Ez or η Hz of `buried`, for a wave in which that is 1 at the origin."""
    inside = None if material == "pec" else 1.0
    cylinder = BuriedCylinder(0.02, 0.06, SOIL.complex_permittivity(FREQUENCY), inside, FREQUENCY, polarization)
    outward = np.transpose([np.cos(np.radians(phi)), np.sin(np.radians(phi))])
    lead = (outward - aim(2, incidence, "s")[0]) @ [0.0007, 0.0013]
    return np.asarray(cylinder.far_field(incidence, phi) * np.exp(2j * np.pi * FREQUENCY / C0 * lead))


def buried_error(cell: float, material: str, incidence: float = 37, **keys: Any) -> tuple[float, float]:
    """Of both polarizations' bistatic RCS in dB, down to 20 dB below each one's peak; and of the complex fields."""
    phi = np.arange(5, 180, 5.0)
    direction, polarization = aim(2, incidence, "sp")
    far = solve(
        **buried(cell, material, **keys),
        time={"stop": 8e-9},
        sources=[wave(direction, polarization)],
        monitors=[parfdtd.FarField(name="far", frequencies=[FREQUENCY], phi=phi)],
    )["far"]
    unit = polarization / np.linalg.norm(polarization)
    found = {"s": -far.E_theta[0] / unit[2], "p": far.E_phi[0] / np.cross([*direction, 0], unit)[2]}
    worst = []
    for (name, own), rcs in zip(found.items(), (far.rcs_theta[0], far.rcs_phi[0]), strict=True):
        exact = buried_field(material, name, incidence, phi)
        strong = abs(exact) > abs(exact).max() / 10
        worst.append(
            (abs(10 * np.log10(2 * np.asarray(rcs) / (2 * np.pi * abs(exact) ** 2)))[strong].max(), error(own, exact))
        )
    decibels, field = np.max(worst, axis=0)
    return float(decibels), float(field)


def monostatic_error(cell: float, material: str, phi: np.ndarray) -> tuple[float, float, int]:
    """As `buried_error`, for the echoes at some angles; and the runs that they took."""
    monitor = parfdtd.Monostatic(name="cut", frequencies=[0.8 * FREQUENCY, FREQUENCY], phi=phi)
    result = solve(**buried(cell, material), monitors=[monitor])
    worst = []
    for name, polarization, sign in ("S_vv", "s", 1), ("S_hh", "p", -1):
        exact = np.array([buried_field(material, polarization, own - 90, np.array([own]))[0] for own in phi])
        exact *= sign * np.sqrt(2 * np.pi)
        found = np.asarray(result["cut"][name])[1, 0]
        strong = abs(exact) > abs(exact).max() / 10
        worst.append((abs(20 * np.log10(abs(found / exact)))[strong].max(), error(found, exact)))
    decibels, field = np.max(worst, axis=0)
    return float(decibels), float(field), int(result["attrs"]["runs"])


def _seconds(steps: int, **keys: Any) -> float:
    """Of processor time for each cell and step, after the set-up."""
    marks = []

    def progress(step: int, *_: Any) -> None:
        marks.append((step, time.process_time()))

    model = parfdtd.Model(time={"steps": steps}, materials=MATERIALS, **keys)
    with tempfile.TemporaryDirectory() as folder, holding_messages():
        parfdtd.simulate(model, Path(folder, "r.h5"), progress=progress)
    taken, seconds = np.subtract(marks[-1], marks[0])
    return float(seconds / taken / parfdtd.survey(model).cells)


def relative_rate(dimensions: int, cells: int, radius: int, steps: int, azimuth: float = 33) -> float:
    """Of a conductor in soil under an oblique wave, over that with a current. The best of three runs of each."""
    half = cells * CELL / 2
    center = [0] * (dimensions - 1) + [-CELL * (radius + 3)]
    body = (parfdtd.Sphere if dimensions == 3 else parfdtd.Cylinder)(
        center=center, radius=radius * CELL, material="pec"
    )
    above = [0] * (dimensions - 1) + [4 * CELL]
    keys = {
        "grid": grid(CELL, *[half] * (dimensions - 1), (-1.5 * half, 0.5 * half)),
        "objects": [slab(dimensions, -INF, 0.0013, "soil"), body],
        "monitors": [parfdtd.Probe(name="above", position=above)],
    }
    direction, polarization = aim(dimensions, 40, "sp" if dimensions == 3 else "s", azimuth)
    sources = current(above), wave(direction, polarization)
    by_current, by_wave = np.min(
        [[_seconds(steps, sources=[own], **keys) for own in sources] for _ in range(3)], axis=0
    )
    return float(by_current / by_wave)


def cracked(cell: float, **keys: Any) -> dict[str, Any]:
    """The keys of a crack 1 mm wide, right through 2 mm of ferrite on an endless conductor."""
    crack = {"center": [0.0007, 0], "width": 0.001}
    panel = plate(2, 0, ("ferrite", 0.002), side="+", cracks=[crack])
    return {"grid": grid(cell, 0.03, (-0.01, 0.03), **keys), "materials": MATERIALS, "objects": [panel]}


def crack_echo(cell: float) -> np.ndarray:
    """Hz's far field from the crack of `cracked`, at 3 GHz and some angles."""
    direction, polarization = aim(2, 50, "p")
    monitor = parfdtd.FarField(name="far", frequencies=[3 * FREQUENCY], phi=np.arange(10, 180, 10.0))
    source = wave(direction, polarization, parfdtd.Ricker(frequency=3 * FREQUENCY))
    return np.asarray(solve(**cracked(cell), time={"stop": 2e-9}, sources=[source], monitors=[monitor])["far"].E_phi[0])


@case
def leaks() -> Iterator[Check]:
    for dimensions, stencil in (2, 2), (3, 2), (2, 4), (2, 8), (3, 4):
        angles = _ANGLES if stencil == 2 else _ANGLES[-2:-1]
        found = {
            name: max(leak(objects, angle, dimensions, cells={"order": stencil}) for angle in angles)
            for name, objects in stacks(dimensions).items()
        }
        dense = found.pop("from glass")
        yield Check(
            f"{dimensions}D, order {stencil}: worst of {len(found)} stacks", max(found.values()), -80, "dB", "zero"
        )
        yield Check(f"{dimensions}D, order {stencil}: from glass, past the critical angle", dense, -80, "dB", "zero")
    at_pole = leak([slab(2, -INF, _FACES[0], "cold")], 50, cells={"order": 8})
    yield Check("a lossless plasma, whose permittivity passes through zero", at_pole, -80, "dB", "zero")


@case
def layers() -> Iterator[Check]:
    media = {"on soil": ("vacuum", "glass", "ferrite", "soil"), "from glass": ("glass", "vacuum", "ferrite", "vacuum")}
    for dimensions in 2, 3:
        for name, own in media.items():
            worst = max(stack_error(dimensions, angle, 0.002, own) for angle in _ANGLES)
            yield Check(f"{dimensions}D, two layers {name}, 0 to 80 degrees", 100 * worst, 0.5, "%", "transfer matrix")
    found = order([stack_error(2, 60, cell) for cell in (0.004, 0.002, 0.001)])
    yield Check("its order of convergence, from 2", abs(found - 2), 0.3, "", "transfer matrix")
    for stencil in 4, 8:
        worst = max(stack_error(2, angle, 0.002, order=stencil) for angle in _ANGLES)
        yield Check(f"2D at order {stencil}", 100 * worst, 0.5, "%", "transfer matrix")


@case
def dipole() -> Iterator[Check]:
    for cell in 0.01, 0.005:
        pattern, field = dipole_error(cell)
        limit = 0.2 if cell == CELL else None
        yield Check(f"pattern over soil, cells of {1000 * cell:g} mm", pattern, limit, "dB", "Fresnel and reciprocity")
        yield Check("its complex field", 100 * field, None, "%", "Fresnel and reciprocity")


@case
def cylinder() -> Iterator[Check]:
    for material in "pec", "air":
        for cell, stencil in (0.005, 2), (0.0025, 2), (0.005, 4):
            pattern, field = np.max(
                [buried_error(cell, material, angle, order=stencil) for angle in (0, 37, 75)], axis=0
            )
            what = f"{material} in soil, cells of {1000 * cell:g} mm, order {stencil}"
            is_warned = material == "air" and stencil > 2  # of a curved conducting surface
            yield Check(
                what + ", with a warning" * is_warned, pattern, None if is_warned else 0.3, "dB", "Sommerfeld integrals"
            )
            yield Check("its complex field", 100 * field, None, "%", "Sommerfeld integrals")
    pattern, _, runs = monostatic_error(CELL, "pec", np.arange(10, 171, 2.0))
    yield Check(f"monostatic, 81 angles from {runs} runs", pattern, 0.3, "dB", "Sommerfeld integrals")


@case
def crack() -> Iterator[Check]:
    resolved = crack_echo(0.000125)
    for cell in 0.005, 0.0025:
        what = f"in an endless coat, on cells of {1000 * cell:g} mm"
        yield Check(what, 100 * error(crack_echo(cell), resolved), None, "%", "cells of 0.125 mm")


@case
def rate() -> Iterator[Check]:
    for dimensions, cells, radius, steps in (2, 400, 20, 2500), (2, 400, 120, 2500), (3, 60, 8, 500), (3, 60, 18, 500):
        lost = 100 * (1 - relative_rate(dimensions, cells, radius, steps))
        what = f"{dimensions}D, {2 * radius} cells across in {cells}: rate lost"
        yield Check(what, lost, 30, "%", "the same with a current")
