"""Plates of the Austin RCS Benchmark Suite (The University of Texas at Austin).

Its files are not part of this project. Set AUSTIN_DATA to a folder that holds them.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from validation.harness import Check, case, load, solve
from validation.shorthand import grid

METAL, ABSORBER = {"material": "pec", "thickness": 1.626e-3}, {"material": "absorber", "thickness": 1.5e-3}
PLATES = {"B": [METAL], "C": [{"material": "plastic", "thickness": 1.5e-3}], "D": [ABSORBER], "E": [METAL, ABSORBER]}
ANGLES = np.arange(0, 91, 10)


def pattern(name: str, angles: np.ndarray) -> np.ndarray | None:
    """One of the suite's, in dB above a square metre; or None, which is said, if its files are not at hand."""
    if "AUSTIN_DATA" not in os.environ:
        print("  skipped: set AUSTIN_DATA to a folder with the suite's files")
        return None
    (path,) = Path(os.environ["AUSTIN_DATA"]).glob(f"*_rcs.{name}.txt")
    table = np.loadtxt(path)
    return np.interp(angles, *table[np.argsort(table[:, 2]), 2:].T)


def backscatter(plate: str, polarization: str, angle: float) -> float:
    """In dB above a square metre."""
    model, (x, y) = load("thin/absorber_plate"), (np.cos(np.radians(angle)), np.sin(np.radians(angle)))
    model = model.replace(
        boundary={"z_min": "pec" if polarization == "V" else "pmc"},
        materials={**model.materials, "plastic": {"permittivity": 2.61 - 0.036j, "frequency": 2.56e9}},
        objects=[model.objects[0].replace(layers=PLATES[plate])],
        sources=[
            model.sources[0].replace(
                direction=[-x, -y, 0], polarization=[0, 0, 1] if polarization == "V" else [-y, x, 0]
            )
        ],
        monitors=[model.monitors[0].replace(phi=[angle])],
    )
    return 10 * np.log10(solve(model)["rcs"].rcs.item())


def turned_backscatter(plate: str, polarization: str, angle: float) -> float:
    """Of the whole plate, turned about two axes with its radar."""
    model, (x, y) = load("thin/absorber_plate"), (np.cos(np.radians(angle)), np.sin(np.radians(angle)))
    turns = [{"about": "z", "angle": 27}, {"about": "y", "angle": 19}]
    sheet = model.objects[0].replace(layers=PLATES[plate], rotate=turns)
    toward, field = np.array([[x, y, 0], [0, 0, 1] if polarization == "V" else [-y, x, 0]]) @ sheet.pose.matrix.T
    cell = model.grid.spacing[0]
    bounds = cell * (np.ceil(sheet.pose.around(np.transpose([sheet.min, sheet.max]))[:, 1] / cell) + 2)
    seen = {"theta": [np.degrees(np.arccos(toward[2]))], "phi": [np.degrees(np.arctan2(toward[1], toward[0]))]}
    model = model.replace(
        grid=grid(cell, *bounds),
        boundary={"pml_cells": 8},
        time={"stop": 6e-9},
        materials={**model.materials, "plastic": {"permittivity": 2.61 - 0.036j, "frequency": 2.56e9}},
        objects=[sheet],
        sources=[model.sources[0].replace(direction=-toward, polarization=field)],
        monitors=[model.monitors[0].replace(**seen)],
    )
    return 10 * np.log10(solve(model)["rcs"].rcs.item())


@case
def turned_films() -> Iterator[Check]:
    for plate in "CD":
        for polarization in "VH":
            if (expected := pattern(f"II.{plate}.sx1.f9.{polarization}", ANGLES)) is None:
                return
            strong = expected > expected.max() - 30
            errors = [turned_backscatter(plate, polarization, angle) for angle in ANGLES[strong]] - expected[strong]
            what = f"II.{plate} {polarization}, mean of {strong.sum()} angles in the top 30 dB"
            yield Check(what, abs(errors).mean(), 1, "dB", "integral equation")


@case
def plates() -> Iterator[Check]:
    for plate in PLATES:
        for polarization in "VH":
            if (expected := pattern(f"II.{plate}.sx1.f9.{polarization}", ANGLES)) is None:
                return
            strong = expected > expected.max() - 30
            errors = [backscatter(plate, polarization, angle) for angle in ANGLES[strong]] - expected[strong]
            what = f"II.{plate} {polarization}, mean of {strong.sum()} angles in the top 30 dB"
            yield Check(
                what,
                abs(errors).mean(),
                *((None, "dB", "measured") if plate == "E" else (1, "dB", "integral equation")),
            )
