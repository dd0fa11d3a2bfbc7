"""A scene is a model's keys as plain dicts, which are easy to move and to take apart.

An `stl` object holds its `triangles`, and a `voxels` object its `array`, in place of a file. Each object, source and
monitor is named for the feature that made it.
"""

import logging
import math
import tempfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import parfdtd
from validation.harness import solve

Keys = dict[str, Any]
Result = dict[str, Any]

AXES = "xyz"
ENDS = ("min", "max")
INF = math.inf
C0 = 299_792_458.0
ETA0 = 376.730313
CELL = 1e-3  # m; each axis has a spacing near it
FREQUENCY = C0 / (24 * CELL)  # the middle of every source's band
ABSORBING = ("pml", "mur", "reynolds")
WALLS = ("pec", "pmc")


class Inapplicable(Exception):
    """The law says nothing about this scene. The message is the reason, by which such scenes are counted."""


def dimensions(scene: Keys) -> int:
    return sum(name in scene["grid"] for name in AXES)


def bounds(scene: Keys) -> np.ndarray:
    """As (axis, end)."""
    return np.array([scene["grid"][name] for name in AXES[: dimensions(scene)]])


def faces(scene: Keys, axis: int) -> list[str]:
    return [scene["boundary"][f"{AXES[axis]}_{end}"] for end in ENDS]


def graded_axes(scene: Keys) -> set[int]:
    if "cells_per_wavelength" in scene["grid"]:
        return set(range(dimensions(scene)))
    return {AXES.index(stretch["axis"]) for stretch in scene["grid"].get("refine", ())}


def plain(value: Any) -> Any:
    """With lists and Python's numbers in place of NumPy's."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _stl_text(triangles: list) -> str:
    loops = ["".join(f"vertex {x!r} {y!r} {z!r}\n" for x, y, z in triangle) for triangle in triangles]
    facets = [f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops]
    return f"solid part\n{''.join(facets)}endsolid part\n"


def _with_file(shape: Keys, stem: Path) -> Keys:
    shape = dict(shape)
    if "triangles" in shape:
        shape["file"] = f"{stem}.stl"
        Path(shape["file"]).write_text(_stl_text(shape.pop("triangles")))
    if "array" in shape:
        shape["file"] = f"{stem}.h5"
        with h5py.File(shape["file"], "w") as file:
            file[shape["dataset"]] = shape.pop("array")
    return shape


def model_of(scene: Keys, folder: Path) -> parfdtd.Model:
    """The files that it names are written into `folder`."""
    keys = plain(scene)
    keys["objects"] = [_with_file(shape, folder / f"object{n}") for n, shape in enumerate(keys["objects"])]
    return parfdtd.Model(**keys)


def run(scene: Keys) -> Result:
    """Its warnings are in the result's attributes, and are not logged."""
    logging.disable(logging.WARNING)
    try:
        with tempfile.TemporaryDirectory() as folder:
            return solve(model_of(scene, Path(folder)))
    finally:
        logging.disable(logging.NOTSET)


def nodes(scene: Keys) -> list[np.ndarray]:
    """Along each axis, within the bounds. The scene's own monitors stay, since they may choose the spacing."""
    region = {"type": "phasor", "name": "nodes", "frequencies": [FREQUENCY / 100], "min": bounds(scene)[:, 0]}
    data = run(scene | {"monitors": [*scene["monitors"], region]})["nodes"]
    return [data[name].values for name in AXES[: dimensions(scene)]]
