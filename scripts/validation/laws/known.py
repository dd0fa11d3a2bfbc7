"""The faults that the laws have found and that are not yet mended.

Each has a way to take its cause out of a scene. A failure is put down to it only if the law then holds. Each also has
an example, which the tests expect to fail. When that passes, delete the entry and keep the example in tests/laws.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import parfdtd
from validation.laws.examples import box, current, example, place, plate
from validation.laws.scene import ABSORBING, CELL, ETA0, WALLS, Keys, bounds, dimensions, faces


class KnownFault(NamedTuple):
    name: str
    laws: tuple[str, ...]  # those that it breaks; the example breaks the first
    avoid: Callable[[Keys], Keys]
    example: Keys
    most: float = np.inf  # the greatest error that it can cause


def _is_thin(shape: Keys) -> bool:
    """Whether it is a sheet, a coating, or a box that may be taken for a sheet or a foil."""
    if "min" not in shape or "max" not in shape:
        return False
    return "layers" in shape or (shape["shape"] == "box" and min(np.subtract(shape["max"], shape["min"])) < CELL)


def _is_thin_layer(shape: Keys) -> bool:
    return _is_thin(shape) and shape.get("material") != "pec"


def _without(scene: Keys, unwanted: Callable[[Keys], bool]) -> Keys:
    return scene | {"objects": [shape for shape in scene["objects"] if not unwanted(shape)]}


def _periodic_axes(scene: Keys) -> list[int]:
    return [axis for axis in range(dimensions(scene)) if "periodic" in faces(scene, axis)]


def _has_layers(shape: Keys) -> bool:
    return _is_thin_layer(shape) or ("layers" in shape and shape.get("material") != "pec")


def _box_around(shape: Keys) -> np.ndarray:
    """As (2, axis)."""
    if "radius" in shape:
        return np.add.outer([-shape["radius"], shape["radius"]], shape["center"])
    if "min" not in shape:
        return np.array([[-np.inf], [np.inf]])
    box = np.transpose([shape["min"], shape["max"]])
    turned = parfdtd.Box(min=box[:, 0], max=box[:, 1] + CELL**2, material="air", rotate=shape.get("rotate", ()))
    return np.asarray(turned.pose.around(box).T)


def _disperses(shape: Keys, scene: Keys) -> bool:
    """Whether the field in it depends on frequency as that around it does not. On metal it always does."""
    names = [layer["material"] for layer in shape.get("layers", ())] + [shape.get("material")]
    keys = {key for name in names for key in scene["materials"].get(name, ())}
    return shape["shape"] == "coating" or "pec" in names or bool(keys - {"permittivity", "permeability"})


def _no_dispersive_layers_at_currents(scene: Keys) -> Keys:
    reach = 3 * max(scene["grid"]["spacing"])  # that of a crack's local field
    points = np.array([source["position"] for source in scene["sources"] if source["type"] == "current"])
    periods = np.ptp(bounds(scene), axis=1) * np.isin(range(dimensions(scene)), _periodic_axes(scene))
    images = points.reshape(-1, len(periods)) + np.array([-1, 0, 1])[:, None, None] * periods
    has_dispersive_host = any(_disperses(shape, scene) for shape in scene["objects"] if not _has_layers(shape))

    def is_near(shape: Keys) -> bool:
        lower, upper = _box_around(shape)
        return bool(((images > lower - reach) & (images < upper + reach)).any(0).all(1).any())

    return _without(
        scene, lambda shape: _has_layers(shape) and (has_dispersive_host or _disperses(shape, scene)) and is_near(shape)
    )


def _no_layers_beside_walls(scene: Keys) -> Keys:
    """A plate that lies in a wall, or stands on one, is spared unless it may be magnetic."""
    walls = np.isin([faces(scene, axis) for axis in range(dimensions(scene))], WALLS)

    def is_beside_a_wall(shape: Keys) -> bool:
        box = np.broadcast_to(_box_around(shape), walls.T.shape).T
        gaps = (box - bounds(scene)) * [1, -1]
        if "rotate" in shape or "min" not in shape:
            return bool((gaps[walls] < _BESIDE_A_WALL * CELL).any())
        normal = np.argmin(np.diff(box))
        distances = abs(bounds(scene)[normal] - box[normal].mean())[walls[normal]]
        keys = scene["materials"].get(shape.get("material"), {})
        is_plain = shape["shape"] == "box" and not any("magnetic" in key or key == "permeability" for key in keys)
        if ((gaps[walls] > 1e-6 * CELL) & (gaps[walls] < CELL)).any():  # a rim
            return True
        return bool(((distances < _BESIDE_A_WALL * CELL) & ((distances > 1e-6 * CELL) | (not is_plain))).any())

    return _without(scene, lambda shape: _has_layers(shape) and is_beside_a_wall(shape))


def _no_plates_midway(scene: Keys) -> Keys:
    def is_midway(shape: Keys) -> bool:
        cells = (np.array(shape["min"]) - bounds(scene)[:, 0]) / scene["grid"]["spacing"]
        return bool((abs(cells[np.equal(shape["min"], shape["max"])] % 1 - 0.5) < 1e-6).any())

    return _without(scene, lambda shape: _is_thin(shape) and "layers" not in shape and is_midway(shape))


def _as_current(source: Keys, scene: Keys) -> Keys:
    position = source.get("position") or source.get("focus") or bounds(scene) @ [0.6, 0.4]
    keys = {"polarization": source["polarization"], "waveform": source["waveform"], "position": list(position)}
    return {"type": "current", "amplitude": (4 * CELL) ** (dimensions(scene) - 1) / ETA0, **keys}


def _closed(scene: Keys) -> Keys:
    """A guide or a periodic structure between conducting walls, in place of its absorbing faces."""
    if all(set(faces(scene, axis)) & set(ABSORBING) for axis in range(dimensions(scene))):
        return scene
    boundary = {key: "pec" if face in ABSORBING else face for key, face in scene["boundary"].items()}
    return scene | {"boundary": boundary, "sources": [_as_current(source, scene) for source in scene["sources"]]}


def _points_off_ties(scene: Keys) -> Keys:
    def nudged(part: Keys) -> Keys:
        return part | {key: np.add(part[key], 0.01 * CELL).tolist() for key in ("position", "points") if key in part}

    if not any(map(_is_thin_layer, scene["objects"])):
        return scene
    return scene | {"monitors": [nudged(monitor) for monitor in scene["monitors"]]}


def _no_plates_near_walls(scene: Keys) -> Keys:
    walls = np.isin([faces(scene, axis) for axis in range(dimensions(scene))], WALLS)

    def is_near(shape: Keys) -> bool:
        distances = abs(bounds(scene) - np.transpose([shape["min"], shape["max"]]))
        return bool((distances / np.array(scene["grid"]["spacing"])[:, None] < _NEAR_A_WALL)[walls].any())

    return _without(scene, lambda shape: shape["shape"] == "coating" and is_near(shape))


def _rims_off_nodes(scene: Keys) -> Keys:
    def narrower(shape: Keys) -> Keys:
        return shape | {"diameter": shape["diameter"] - 0.01 * CELL} if shape["shape"] == "lens" else shape

    return scene | {"objects": [narrower(shape) for shape in scene["objects"]]}


_BESIDE_A_WALL = 3  # cells
_NEAR_A_WALL = 5  # cells
_NEAR_WALL = {
    "grid": {"x": [-0.01201, -0.00201], "y": [0.00194, 0.02394], "spacing": [0.00125, 0.001], "precision": "double"},
    "boundary": {"x_min": "reynolds", "x_max": "pmc", "y_min": "periodic", "y_max": "periodic", "pml_cells": 6},
    "time": {"stop": 2e-10},
    "materials": {},
    "objects": [
        {"shape": "coating", "min": [-0.008155, 0.004118], "max": [-0.002463, 0.004118], "side": "-y", "layers": []}
    ],
    "sources": [
        {"type": "antenna", "direction": [0, -1, 0], "polarization": [0.8, 0, 0.6], "position": [-0.00701, 0.01452]}
        | {"waist": 0.00208, "diameter": 0.00457, "waveform": {"type": "ricker", "frequency": 1.25e10}}
    ],
    "monitors": [
        {"type": "flux", "name": "flux", "frequencies": [1e10, 1.2e10]}
        | {"min": [-0.008174, -np.inf], "max": [-0.008174, np.inf]}
    ],
}
_SYMMETRIES = ("mirror", "shift", "permutation", "periodic_origin", "half", "bloch")
_LOW_GRID = example()["grid"] | {"y": place(0, 8)}  # with its image it is no wider, so it has the same absorbing layer
_THICK = [{"material": "glass", "thickness": 1.2 * CELL}]
_LENS = {"shape": "lens", "center": place(8.7, 6.9), "axis": "x", "form": "biconvex", "surface": "spherical"}
_LENS |= {"diameter": 3.8 * CELL, "thickness": 2.95 * CELL, "radius": 4.46 * CELL, "index": 1.5, "material": "glass"}

KNOWN_FAULTS = [
    KnownFault(
        "a point on the edge of a layer that is shared between cells, or midway in it, is read from either side",
        _SYMMETRIES,
        _points_off_ties,
        example(objects=[plate("sheet", (4.3, 5.2), (11.4, 5.2)) | {"layers": _THICK}]),
    ),
    KnownFault(
        "rounding decides how the rim of a lens is averaged where it lies on a node",
        _SYMMETRIES,
        _rims_off_nodes,
        example(objects=[_LENS]),
    ),
    KnownFault(
        "a wire midway between two grid planes moves to one of them",
        ("mirror", "shift", "periodic_origin", "half", "bloch"),
        _no_plates_midway,
        example(objects=[box((8.5, 7), (8.5, 7), "pec")]),
    ),
    KnownFault(
        "a current at a dispersive layer is filtered in time, and so matches a probe only to about a thousandth",
        ("reciprocity",),
        _no_dispersive_layers_at_currents,
        example(objects=[box((7.9, 3), (8.3, 13), "carbon")], sources=[current(8.2, 7), current(12, 5)]),
        most=0.01,
    ),
    KnownFault(
        "what a lossy layer takes from the near field of a current within a cell or two is on no grid",
        ("power",),
        _no_dispersive_layers_at_currents,
        example(objects=[box((7.9, 3), (8.3, 13), "carbon")], sources=[current(8.2, 7)]),
    ),
    KnownFault(
        "a thin layer that shares cells with its image in a plane of symmetry takes another model",
        ("half",),
        _no_layers_beside_walls,
        example(y="pec", objects=[box((3, 0.25), (13, 0.55))]) | {"grid": _LOW_GRID},
    ),
    KnownFault(
        "a plate's edge near a wall, bare or coated, differs from one near its image: by a percent within a cell",
        ("half",),
        _no_plates_near_walls,
        _NEAR_WALL,
    ),
    KnownFault(
        "a wave bound to a periodic structure or a guide gains from an absorbing face",
        ("growth",),
        _closed,
        example(x="periodic", objects=[box((3, 11), (9, 13))]),
    ),
]
