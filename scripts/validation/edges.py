"""Sharp edges of conductors, and slots through them, at seeded angles and offsets. The wavelength is 1 m."""

import os
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import ConductingStrip
from validation.harness import Check, case, decibels, solve
from validation.shorthand import grid, order, wave

CELL = 1 / 20
PHI = np.arange(0, 360, 5.0)
PULSE = parfdtd.Ricker(frequency=0.8 * C0)
TWO_TURNS = [{"about": "z", "angle": 31}, {"about": "x", "angle": 24}]


class Placing(NamedTuple):
    """Of a 2D scene: it is shifted, and then turned about the origin by some degrees."""

    angle: float = 0.0
    shift: tuple[float, float] = (0.0, 0.0)

    def box(self, lower: Sequence[float], upper: Sequence[float], material: str = "pec", **keys: Any) -> parfdtd.Box:
        corners = np.add([lower, upper], self.shift)
        return parfdtd.Box(min=corners[0], max=corners[1], material=material, rotate={"angle": self.angle}, **keys)

    def strip(self, thickness: float = 0.0, half: float = 1.0, **slot: Any) -> list[parfdtd.Box]:
        """With any slot at its middle."""
        slots = [{"center": np.add(self.shift, (0, thickness / 2)), **slot}] if slot else []
        return [self.box((-half, -thickness / 2), (half, thickness / 2), slots=slots)]

    def far_field(self, objects: Sequence[Any], mode: str, incidence: float, cell: float = CELL, **keys: Any) -> Any:
        """Its angles turn with it."""
        x, y = np.cos(np.radians(incidence + self.angle)), np.sin(np.radians(incidence + self.angle))
        reach = max(np.hypot(*np.maximum(np.abs(own.min), np.abs(own.max))) for own in objects if hasattr(own, "min"))
        defaults = {"grid": grid(cell, *[np.ceil(10 * reach + 1) / 10] * 2), "time": {"stop": 25 / C0}}
        return solve(
            objects=objects,
            sources=[wave((x, y), (0, 0, 1) if mode == "TM" else (-y, x, 0), PULSE, origin=(0, 0))],
            monitors=[parfdtd.FarField(name="far", frequencies=[C0], phi=(PHI + self.angle).tolist())],
            **(defaults | keys),
        )["far"]


def placings(count: int, seed: int = 18) -> list[Placing]:
    random = np.random.default_rng(seed)
    return [Placing(random.uniform(0, 180), (random.uniform(0, CELL), random.uniform(0, CELL))) for _ in range(count)]


ALIGNED = [Placing(), Placing(0, (CELL / 2, CELL / 2)), Placing(0, (0.31 * CELL, 0.17 * CELL))]


def strip_error(placing: Placing, mode: str, incidence: float, cell: float = CELL, half: float = 1.0) -> float:
    expected = ConductingStrip(2 * half, C0, mode, incidence).rcs(PHI)
    with np.errstate(divide="ignore"):
        return decibels(placing.far_field(placing.strip(half=half), mode, incidence, cell).rcs, expected, 25)


@case
def strips() -> Iterator[Check]:
    for mode in "TM", "TE":
        errors = [
            [strip_error(own, mode, incidence, cell) for own in [*ALIGNED, *placings(10)] for incidence in (270, 225)]
            for cell in (CELL, CELL / 2)
        ]
        yield Check(f"{mode}, worst of 26 over the top 25 dB", max(errors[0]), 0.3, "dB", "method of moments")
        yield Check(f"{mode}, 2 less the order of their mean", 2 - order(np.mean(errors, axis=1)), 0.5, "", "2")


@case
def bars() -> Iterator[Check]:
    for name, half, thickness in ("0.28 cell thick", 1.0, 0.28 * CELL), ("square", 0.41, 0.82):
        for mode in "TM", "TE":
            expected = Placing().far_field(Placing().strip(thickness, half), mode, 235, solver="fem").rcs
            found = [own.far_field(own.strip(thickness, half), mode, 235).rcs for own in [*ALIGNED, *placings(5)]]
            worst = max(decibels(own, expected, 25) for own in found)
            yield Check(f"{name}, {mode}, worst of 8 over the top 25 dB", worst, 0.3, "dB", "finite elements")


def carved(placing: Placing, shape: str, material: str) -> list[Any]:
    """A conductor, and a later object that cuts edges into it."""
    center, turned = placing.shift, {"rotate": {"angle": placing.angle}}
    if shape == "horn":
        rod = parfdtd.Cylinder(center=np.add(center, (0, 0.12)), radius=0.27, material=material, **turned)
        return [placing.box((-0.2, -0.3), (0.2, 0.1)), rod]
    foil = {"material": "air", "layers": [{"material": "pec", "thickness": 2e-4}]}
    rod = parfdtd.Cylinder(center=center, radius=0.3, **(foil if shape == "dish" else {"material": "pec"}), **turned)
    return [rod, placing.box((-0.35, -0.1), (0.35, 0.35), material)]


def carved_errors(placing: Placing, shape: str, material: str, mode: str) -> list[float]:
    """The far field's percentage in the L2 norm, on 30 and 60 cells a wavelength."""

    def field(cell: float, solver: str = "fdtd") -> np.ndarray:
        keys = {"materials": {"filling": {"permittivity": 4}}, "grid": grid(cell, 0.6, 0.6), "time": {"stop": 40 / C0}}
        far = placing.far_field(carved(placing, shape, material), mode, 230, solver=solver, **keys)
        return far["E_theta" if mode == "TM" else "E_phi"].values

    expected = field(CELL, "fem")
    return [100 * np.linalg.norm(field(1 / cells) - expected) / np.linalg.norm(expected) for cells in (30, 60)]


@case
def carved_edges() -> Iterator[Check]:
    for material, mode in ("air", "TM"), ("air", "TE"), ("filling", "TE"):
        shapes = "half rod", "horn", "dish"
        errors = [carved_errors(own, shape, material, mode) for shape in shapes for own in [ALIGNED[2], *placings(4)]]
        yield Check(f"by {material}, {mode}, worst of 15", np.max(errors, axis=0)[0], None, "%", "finite elements")
        yield Check("2 less the order of their mean", 2 - order(np.mean(errors, axis=0)), 0.5, "", "2")


@cache
def _strip_field(placing: Placing, thickness: float, incidence: float, half: float, solver: str) -> np.ndarray:
    return placing.far_field(placing.strip(thickness, half), "TE", incidence, solver=solver).E_phi.values


def own_echo(
    placing: Placing, thickness: float, incidence: float, half: float = 1.0, solver: str = "fdtd", **slot: Any
) -> np.ndarray:
    """The power of what a slot adds to a strip's far field."""
    materials = {"filling": {"permittivity": 4, "permeability": 1.5, "conductivity": 0.02}}
    slotted = placing.far_field(
        placing.strip(thickness, half, **slot), "TE", incidence, solver=solver, materials=materials
    )
    return abs(slotted.E_phi.values - _strip_field(placing, thickness, incidence, half, solver)) ** 2


def slot_errors(thickness: float, **slot: Any) -> Iterator[float]:
    for incidence in 270, 225:
        expected = own_echo(Placing(), thickness, incidence, solver="fem", **slot)
        for placing in [*ALIGNED, *placings(4)]:
            yield decibels(own_echo(placing, thickness, incidence, **slot), expected, 10)


@case
def slots() -> Iterator[Check]:
    for cells in 0, 0.3, 0.9, 2.3:
        errors = [error for width in (0.02, 0.1, 0.5) for error in slot_errors(cells * CELL, width=width * CELL)]
        yield Check(f"own echo through {cells} cells, worst of 42", max(errors), 1, "dB", "finite elements")
    for name, keys in ("filled", {"material": "filling"}), ("a groove", {"depth": 1.6 * CELL}):
        worst = max(slot_errors(2.3 * CELL, width=0.1 * CELL, **keys))
        yield Check(f"own echo, {name}, worst of 14", worst, 1, "dB", "finite elements")
    for cells in 0, 0.9:
        errors = [error for width in (0.8, 1, 1.5) for error in slot_errors(cells * CELL, width=width * CELL)]
        yield Check(f"wider ones through {cells} cells, worst of 42", max(errors), None, "dB", "finite elements")


def _backscatter(objects: Sequence[Any], toward: np.ndarray, polarization: np.ndarray, **keys: Any) -> Any:
    theta, phi = np.degrees([np.arccos(toward[2]), np.arctan2(toward[1], toward[0])])
    monitor = parfdtd.FarField(name="far", frequencies=keys.pop("frequencies"), theta=[theta], phi=[phi])
    source = wave(-toward, polarization, parfdtd.Ricker(frequency=0.8 * np.mean(monitor.frequencies)))
    return solve(objects=objects, sources=[source], monitors=[monitor], boundary={"pml_cells": 6}, **keys)["far"]


def slot_resonance(turns: Sequence[Any], thickness: float, width: float, cell: float = CELL) -> tuple[float, float]:
    """Of a slot 0.48 m long in a plate of 0.8 by 0.5 m: its frequency over c, and its own echo then in dB."""
    frequencies = np.linspace(0.8, 1.15, 71)
    plate = parfdtd.Box(min=(-0.4, -0.25, -thickness), max=(0.4, 0.25, 0), material="pec", rotate=turns)
    matrix = plate.pose.matrix
    fields = []
    for own, stop in (plate, 12), (plate.replace(slots=[{"path": [(-0.24, 0, 0), (0.24, 0, 0)], "width": width}]), 40):
        keys = {
            "grid": grid(cell, *np.ceil(10 * abs(matrix) @ [0.4, 0.25, thickness] + 0.6) / 10),
            "time": {"stop": stop / C0},
        }
        far = _backscatter([own], matrix[:, 2], matrix[:, 1], frequencies=(C0 * frequencies).tolist(), **keys)
        fields.append([far.E_theta.values.ravel(), far.E_phi.values.ravel()])
    echo = np.linalg.norm(np.diff(fields, axis=0)[0], axis=0)
    near = slice(echo.argmax() - 3, echo.argmax() + 4)
    square, linear, _ = np.polyfit(frequencies[near], echo[near], 2)
    return -linear / (2 * square), 20 * np.log10(echo.max())


@case
def resonant_slot() -> Iterator[Check]:
    for cells in 0, 1.2:
        expected = slot_resonance([], cells * CELL, CELL / 10, CELL / 2)
        found = np.array([slot_resonance(turns, cells * CELL, CELL / 10) for turns in ([], TWO_TURNS[:1], TWO_TURNS)])
        shift, level = abs(found - expected).max(axis=0)
        reference = "along the grid, on half the cell"
        yield Check(f"through {cells} cells, resonance, worst of 3", 100 * shift / expected[0], 2, "%", reference)
        yield Check(f"through {cells} cells, own echo there", level, 1, "dB", reference)


@case
def turned_plate() -> Iterator[Check]:
    """Problem II.B of the Austin RCS Benchmark Suite, turned about two axes."""
    if "AUSTIN_DATA" not in os.environ:
        print("  skipped: set AUSTIN_DATA to a folder with the suite's files")
        return
    frequency, corner = 2.56e9, np.array([0.813e-3, 0.13335, 0.0762])
    plate = parfdtd.Box(min=-corner, max=corner, material="pec", rotate=TWO_TURNS)
    matrix, angles = plate.pose.matrix, np.arange(0, 91, 10)
    keys = {"grid": grid(C0 / frequency / 20, *(abs(matrix) @ corner + 5e-3)), "time": {"stop": 7e-9}}
    for polarization in "VH":
        table = np.loadtxt(Path(os.environ["AUSTIN_DATA"], f"ref_rcs.II.B.sx1.f9.{polarization}.txt"))
        expected = np.interp(angles, *table[np.argsort(table[:, 2]), 2:].T)
        strong = expected > expected.max() - 30
        found = []
        for x, y in zip(np.cos(np.radians(angles[strong])), np.sin(np.radians(angles[strong])), strict=True):
            along = matrix @ ([0, 0, 1] if polarization == "V" else [-y, x, 0])
            found.append(_backscatter([plate], matrix @ [x, y, 0], along, frequencies=[frequency], **keys).rcs.item())
        error = abs(10 * np.log10(found) - expected[strong]).mean()
        yield Check(
            f"{polarization}, mean of {strong.sum()} angles in the top 30 dB", error, 0.5, "dB", "integral equation"
        )
