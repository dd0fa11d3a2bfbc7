"""The faults that the laws have found and that are not yet mended.

Each has a way to take its cause out of a scene. A failure is put down to it only if the law then holds, so it hides no
other fault. Each also has an example, which the tests expect to fail. Delete the entry when it passes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from validation.laws.scene import ABSORBING, AXES, CELL, ENDS, ETA0, FREQUENCY, Keys, bounds, dimensions, faces


class KnownFault(NamedTuple):
    name: str
    laws: tuple[str, ...]  # those that it breaks; the example breaks the first
    avoid: Callable[[Keys], Keys]
    example: Keys


def _place(*cells: float) -> list[float]:
    return [CELL * count for count in cells]


def _current(*cells: float) -> Keys:
    waveform = {"type": "ricker", "frequency": FREQUENCY}
    keys = {"position": _place(*cells), "polarization": [1, 2, 2], "amplitude": 4 * CELL / ETA0, "waveform": waveform}
    return {"type": "current", **keys}


def _example(x: str = "pml", y: str = "pml", **parts: list[Keys]) -> Keys:
    """In 2D, on 16 by 16 cells from the origin."""
    return {
        "grid": {"x": _place(0, 16), "y": _place(0, 16), "spacing": _place(1, 1), "precision": "double"},
        "boundary": {f"{name}_{end}": face for name, face in (("x", x), ("y", y)) for end in ENDS} | {"pml_cells": 6},
        "time": {"steps": 160},
        "materials": {"glass": {"permittivity": 4}, "carbon": {"conductivity": 2}},
        "objects": [],
        "sources": [_current(5.3, 4.2)],
        "monitors": [{"type": "probe", "name": "probe", "position": _place(11.4, 5.1)}],
    } | parts


def _box(low: tuple[float, float], high: tuple[float, float], material: str = "glass") -> Keys:
    return {"shape": "box", "min": _place(*low), "max": _place(*high), "material": material}


def _plate(shape: str, low: tuple[float, float], high: tuple[float, float], **keys: str) -> Keys:
    layers = [{"material": "glass", "thickness": 0.4 * CELL}]
    return {"shape": shape, "min": _place(*low), "max": _place(*high), "layers": layers, **keys}


def _is_thin(shape: Keys) -> bool:
    """Whether it is a sheet, a coating, or a box that may be taken for a sheet or a foil."""
    return "layers" in shape or (shape["shape"] == "box" and min(np.subtract(shape["max"], shape["min"])) < CELL)


def _is_thin_layer(shape: Keys) -> bool:
    return _is_thin(shape) and shape.get("material") != "pec"


def _without(scene: Keys, unwanted: Callable[[Keys], bool]) -> Keys:
    return scene | {"objects": [shape for shape in scene["objects"] if not unwanted(shape)]}


def _periodic_axes(scene: Keys) -> list[int]:
    return [axis for axis in range(dimensions(scene)) if "periodic" in faces(scene, axis)]


def _no_layers_at_currents(scene: Keys) -> Keys:
    reach = 3 * max(scene["grid"]["spacing"])  # that of a crack's local field
    points = np.array([source["position"] for source in scene["sources"] if source["type"] == "current"])
    periods = np.ptp(bounds(scene), axis=1) * np.isin(range(dimensions(scene)), _periodic_axes(scene))
    images = points.reshape(-1, len(periods)) + np.array([-1, 0, 1])[:, None, None] * periods

    def is_near(shape: Keys) -> bool:
        return (
            ((images > np.subtract(shape["min"], reach)) & (images < np.add(shape["max"], reach))).any(0).all(1).any()
        )

    return _without(scene, lambda shape: _is_thin_layer(shape) and is_near(shape))


def _no_layers_ending_in_a_period(scene: Keys) -> Keys:
    axes = _periodic_axes(scene)
    return _without(scene, lambda shape: _is_thin_layer(shape) and np.isfinite(shape["min"])[axes].any())


def _no_plates_midway(scene: Keys) -> Keys:
    def is_midway(shape: Keys) -> bool:
        cells = (np.array(shape["min"]) - bounds(scene)[:, 0]) / scene["grid"]["spacing"]
        return bool((abs(cells[np.equal(shape["min"], shape["max"])] % 1 - 0.5) < 1e-6).any())

    return _without(scene, lambda shape: _is_thin(shape) and is_midway(shape))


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


def _no_discs_at_faces(scene: Keys) -> Keys:
    if not {"pec", "periodic"} & set(scene["boundary"].values()):
        return scene
    sources = [_as_current(source, scene) if "waist" in source else source for source in scene["sources"]]
    return scene | {"sources": sources}


def _no_pieces_along_a_period(scene: Keys) -> Keys:
    names = [AXES[axis] for axis in _periodic_axes(scene)]
    several = [shape for shape in scene["objects"] if shape["shape"] in ("lens", "laminate")]
    return _without(scene, lambda shape: shape in several and (shape.get("normal") or shape["axis"])[-1] in names)


def _no_textures_ending_on_nodes(scene: Keys) -> Keys:
    def ends_on_a_node(shape: Keys) -> bool:
        cells = (np.array([shape["min"], shape["max"]]) - bounds(scene)[:, 0]) / scene["grid"]["spacing"]
        return bool((abs(cells - cells.round())[:, _periodic_axes(scene)] < 1e-3).any())

    return _without(scene, lambda shape: bool({"roughness", "waviness"} & set(shape)) and ends_on_a_node(shape))


def _points_off_ties(scene: Keys) -> Keys:
    def nudged(part: Keys) -> Keys:
        return part | {key: np.add(part[key], 0.01 * CELL).tolist() for key in ("position", "points") if key in part}

    return scene | {kind: [nudged(part) for part in scene[kind]] for kind in ("sources", "monitors")}


_PLIES = [{"material": "glass", "thickness": 3 * CELL}, {"material": "carbon", "thickness": 3 * CELL}]
_LAMINATE = {"shape": "laminate", "min": _place(13.2, 7), "max": _place(19.2, 12), "normal": "x", "plies": _PLIES}
_ROUGHNESS = {"faces": ["x_min"], "rms": 0.2 * CELL, "correlation_length": 2 * CELL, "seed": 1}
_BEAM = {"type": "beam", "focus": _place(5, 9), "waist": 3 * CELL, "distance": 2 * CELL, "direction": [0, -1, 0]}
_BEAM |= {"polarization": [0, 0, 1], "waveform": _current()["waveform"]}

KNOWN_FAULTS = [
    KnownFault(
        "a disc drives a pec wall, and counts only the lower of two periodic faces",
        ("mirror", "half"),
        _no_discs_at_faces,
        _example(x="pec", sources=[_BEAM]),
    ),
    KnownFault(
        "a ply, or a part of a lens, that lies wholly beyond a periodic face is dropped",
        ("periodic_origin",),
        _no_pieces_along_a_period,
        _example(x="periodic", objects=[_LAMINATE]),
    ),
    KnownFault(
        "a texture that ends on a periodic face is sampled at other places",
        ("periodic_origin",),
        _no_textures_ending_on_nodes,
        _example(y="periodic", objects=[_box((7.3, 11.2), (10.4, 16)) | {"roughness": _ROUGHNESS}]),
    ),
    KnownFault(
        "a point on a face between media of one index, or a cell and a half from a face, is read from either side",
        ("mirror", "shift", "permutation", "periodic_origin", "half"),
        _points_off_ties,
        _example(objects=[_box((7.2, 1.3), (11.4, 12.2), "carbon")]),
    ),
    KnownFault(
        "a plate midway between two grid planes moves to one of them",
        ("mirror", "shift", "periodic_origin", "half"),
        _no_plates_midway,
        _example(objects=[_box((8.5, 3), (8.5, 12), "pec")]),
    ),
    KnownFault(
        "a current does not see a thin layer's local field, as a probe does",
        ("reciprocity", "power"),
        _no_layers_at_currents,
        _example(objects=[_plate("coating", (8, 3), (8, 13), side="+x")], sources=[_current(8.2, 7), _current(12, 5)]),
    ),
    KnownFault(
        "a thin layer's model stops at a periodic face",
        ("periodic_origin",),
        _no_layers_ending_in_a_period,
        _example(y="periodic", objects=[_plate("sheet", (8.3, 11.4), (8.3, 18.2))]),
    ),
    KnownFault(
        "a wave bound to a periodic structure or a guide gains from an absorbing face",
        ("growth",),
        _closed,
        _example(x="periodic", objects=[_box((3, 11), (9, 13))]),
    ),
]
