"""Parts of small scenes that are written by hand. Positions are in cells."""

from validation.laws.drawing import STOP
from validation.laws.scene import CELL, ENDS, ETA0, FREQUENCY, Keys


def place(*cells: float) -> list[float]:
    return [CELL * count for count in cells]


def current(*cells: float) -> Keys:
    waveform = {"type": "ricker", "frequency": FREQUENCY}
    keys = {"position": place(*cells), "polarization": [1, 2, 2], "amplitude": 4 * CELL / ETA0, "waveform": waveform}
    return {"type": "current", **keys}


def example(x: str = "pml", y: str = "pml", **parts: list[Keys]) -> Keys:
    """In 2D, on 16 by 16 cells from the origin."""
    return {
        "grid": {"x": place(0, 16), "y": place(0, 16), "spacing": place(1, 1), "precision": "double"},
        "boundary": {f"{name}_{end}": face for name, face in (("x", x), ("y", y)) for end in ENDS} | {"pml_cells": 6},
        "time": {"stop": STOP},
        "materials": {"glass": {"permittivity": 4}, "carbon": {"conductivity": 2}},
        "objects": [],
        "sources": [current(5.3, 4.2)],
        "monitors": [{"type": "probe", "name": "probe", "position": place(11.4, 5.1)}],
    } | parts


def box(low: tuple[float, float], high: tuple[float, float], material: str = "glass") -> Keys:
    return {"shape": "box", "min": place(*low), "max": place(*high), "material": material}


def plate(shape: str, low: tuple[float, float], high: tuple[float, float], **keys: str) -> Keys:
    layers = [{"material": "glass", "thickness": 0.4 * CELL}]
    return {"shape": shape, "min": place(*low), "max": place(*high), "layers": layers, **keys}
