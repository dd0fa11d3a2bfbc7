"""Solid, imported, textured and thin objects."""

import numpy as np
from scipy.spatial import ConvexHull

from validation.laws.drawing import Draft, feature
from validation.laws.scene import AXES, CELL, ENDS, WALLS, Keys

_RANDOM = "a random texture is anchored to its object's lower corner, and has no mirror image"
TEXTURED = {"mirror": _RANDOM, "permutation": _RANDOM, "half": _RANDOM}


def _corners(box: np.ndarray) -> Keys:
    return {"min": box[0], "max": box[1]}


def _plane(draft: Draft, room: float = 0.05) -> tuple[int, np.ndarray]:
    """The normal and the corners of a plate, which keeps `room` cells from the faces that it is parallel to."""
    normal = draft.pick(draft.axes)
    box = draft.box(least=3)
    box[:, normal] = draft.coordinate(normal, *draft.room(normal, room))
    return normal, box


def _layers(draft: Draft, thickest: float) -> list[Keys]:
    count = draft.pick([1, 1, 2])
    return [{"material": draft.material(), "thickness": draft.length(0.05, thickest / count)} for _ in range(count)]


@feature("objects")
def box(draft: Draft) -> Keys:
    return {"shape": "box", **_corners(draft.box(least=1.7)), "material": draft.material(conductor=True)}


@feature("objects", (2, 3))
def cylinder(draft: Draft) -> Keys:
    box = draft.box(least=3.5, flat=False)
    sizes = box[1] - box[0]
    keys = {"shape": "cylinder", "center": box.mean(axis=0), "material": draft.material(conductor=True)}
    if draft.dimensions == 2:
        return keys | {"radius": sizes.min() / 2}
    axis = draft.pick(draft.axes)
    return keys | {"radius": np.delete(sizes, axis).min() / 2, "axis": AXES[axis], "length": sizes[axis]}


@feature("objects", (3,))
def sphere(draft: Draft) -> Keys:
    box = draft.box(least=3.5, flat=False)
    material = draft.material(conductor=True)
    return {"shape": "sphere", "center": box.mean(axis=0), "radius": min(box[1] - box[0]) / 2, "material": material}


@feature("objects", (2, 3))
def lens(draft: Draft) -> Keys:
    box = draft.box(least=4, flat=False, symmetric=False)
    size = min(box[1] - box[0])
    return {
        "shape": "lens",
        "center": box.mean(axis=0),
        "axis": draft.pick(["", "-"]) + AXES[draft.pick(draft.axes)],
        "diameter": size,
        "thickness": size * draft.number(0.6, 0.9),
        "radius": size * draft.number(0.7, 1.5),
        "form": draft.pick(["biconvex", "plano-convex"]),
        "surface": draft.pick(["spherical", "hyperbolic"]),
        "index": 1.5,
        "material": draft.material(),
    }


@feature("objects", (2, 3))
def stl(draft: Draft) -> Keys:
    """A convex polyhedron. Its vertices are whole 64ths of a cell, which single precision holds exactly."""
    box = draft.box(least=4, flat=False, symmetric=False)
    half = np.append((box[1] - box[0]) / (2 * CELL), 3)[:3]
    directions = np.concatenate([np.eye(3), -np.eye(3), draft.rng.normal(size=(6, 3))])
    directions += draft.rng.uniform(-0.3, 0.3, directions.shape)
    vertices = np.trunc(64 * half * directions / np.linalg.norm(directions, axis=1, keepdims=True)) / 64
    hull = ConvexHull(vertices)
    triangles = vertices[hull.simplices]
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    inward = (normals * hull.equations[:, :3]).sum(axis=1) < 0
    triangles[inward] = triangles[inward, ::-1]
    material = draft.material(conductor=True)
    return {"shape": "stl", "triangles": triangles, "unit": CELL, "offset": box.mean(axis=0), "material": material}


@feature("objects", (2, 3))
def mesh_foil(draft: Draft) -> Keys:
    """A bowl of no thickness: the facets of a polyhedron that reach toward +x."""
    keys = stl(draft)
    triangles = keys["triangles"]
    return keys | {
        "triangles": triangles[triangles[:, :, 0].max(axis=1) > triangles[:, :, 0].max() / 2],
        "material": "pec",
    }


@feature("objects")
def voxels(draft: Draft) -> Keys:
    return _voxels(draft, draft.box(least=3, flat=False, symmetric=False))


def _voxels(draft: Draft, box: np.ndarray) -> Keys:
    array = draft.rng.integers(0, 3, draft.rng.integers(1, 4, draft.dimensions))
    array.flat[0] = 1
    labels = {1: draft.material(), 2: draft.material(conductor=True)}
    size = (box[1] - box[0]) / array.shape
    return {"shape": "voxels", "array": array, "dataset": "labels", "min": box[0], "size": size, "labels": labels}


@feature("objects")
def laminate(draft: Draft) -> Keys:
    """Its plies fill it exactly, so that it has a mirror image."""
    box = draft.box(least=3, flat=False, symmetric=False)
    normal = draft.pick(draft.axes)
    shares = draft.rng.uniform(1, 2, 2)
    thicknesses = (box[1, normal] - box[0, normal]) * shares / shares.sum() / draft.pick([1, 2])
    plies = [{"material": draft.material(), "thickness": thickness} for thickness in thicknesses]
    return {"shape": "laminate", **_corners(box), "normal": AXES[normal], "plies": plies}


@feature("objects", (2, 3), **TEXTURED)
def wavy_laminate(draft: Draft) -> Keys:
    waviness = {"amplitude": draft.length(0.2, 0.6), "wavelength": draft.length(6, 9), "seed": draft.pick(range(99))}
    return laminate(draft) | {"waviness": waviness}


@feature("objects", (2, 3), **TEXTURED)
def rough_box(draft: Draft) -> Keys:
    face = f"{AXES[draft.pick(draft.axes)]}_{draft.pick(ENDS)}"
    roughness = {"faces": [face], "rms": draft.length(0.1, 0.2), "correlation_length": 2 * CELL, "seed": 1}
    corners = _corners(draft.box(least=3, flat=False))
    return {"shape": "box", **corners, "material": draft.material(conductor=True), "roughness": roughness}


@feature("objects", **TEXTURED, fem="FEM refuses a mixture with a spread")
def mixture(draft: Draft) -> Keys:
    texture = {"fraction": 0.4, "spread": 0.15, "correlation_length": 2 * CELL, "seed": draft.pick(range(99))}
    corners = _corners(draft.box(least=3, flat=False))
    if texture["seed"] % 2 and draft.dimensions > 1:
        corners["roughness"] = {"faces": ["x_max"], "rms": 0.15 * CELL, "correlation_length": 2 * CELL, "seed": 1}
    return {"shape": "mixture", **corners, "materials": [draft.material(), draft.material()], **texture}


def _turned(draft: Draft) -> tuple[np.ndarray, Keys]:
    """The corners of a box that stays within its place however it is turned, and its turns."""
    place = draft.box(least=6, flat=False, symmetric=False)
    center = place.mean(axis=0)
    half = draft.rng.uniform(0.5, 1, draft.dimensions)
    half *= min(place[1] - place[0]) / 2 / np.linalg.norm(half)
    turns = [
        {
            "about": draft.vector() if draft.dimensions == 3 else [0, 0, 1],
            "angle": draft.pick([90, draft.number(-180, 180), draft.number(-180, 180)]),
            "pivot": center,
        }
        for _ in range(draft.pick([1, 2]))
    ]
    return np.array([center - half, center + half]), {"rotate": turns}


@feature("objects", (2, 3))
def turned_box(draft: Draft) -> Keys:
    box, turns = _turned(draft)
    return {"shape": "box", **_corners(box), "material": draft.material(conductor=True), **turns}


@feature("objects", (3,))
def turned_cylinder(draft: Draft) -> Keys:
    box, turns = _turned(draft)
    sizes = {"radius": min(box[1, :2] - box[0, :2]) / 2, "axis": "z", "length": box[1, 2] - box[0, 2]}
    return {
        "shape": "cylinder",
        "center": box.mean(axis=0),
        **sizes,
        "material": draft.material(conductor=True),
        **turns,
    }


@feature("objects", (2, 3))
def turned_voxels(draft: Draft) -> Keys:
    box, turns = _turned(draft)
    return _voxels(draft, box) | turns


@feature("objects", (2, 3), **TEXTURED)
def turned_rough_box(draft: Draft) -> Keys:
    box, turns = _turned(draft)
    roughness = {"faces": ["x_max"], "rms": draft.length(0.05, 0.1), "correlation_length": 2 * CELL, "seed": 1}
    return {"shape": "box", **_corners(box), "material": draft.material(), "roughness": roughness, **turns}


def _wire(draft: Draft, path: list[np.ndarray]) -> Keys:
    material = "pec"
    if draft.chance(0.5):
        material = f"wire_metal_{len(draft.keys['materials'])}"
        draft.keys["materials"][material] = {"conductivity": 10 ** draft.number(3, 7)}
    return {"shape": "wire", "path": path, "radius": draft.length(0.005, 0.19), "material": material}


def _point_in(draft: Draft, box: np.ndarray) -> np.ndarray:
    low, high = (box - draft.lower) / draft.spacing
    return np.array([draft.coordinate(axis, low[axis], high[axis]) for axis in draft.axes])


@feature("objects", (2, 3))
def wire(draft: Draft) -> Keys:
    """In 3D it runs between opposite corners of its place, straight or by way of other points."""
    box = draft.box(least=3, flat=False, symmetric=False)
    if draft.dimensions == 2:
        return _wire(draft, [_point_in(draft, box)])
    ends = np.where(draft.rng.random(3) < 0.5, box, box[::-1])
    return _wire(draft, [ends[0], *(_point_in(draft, box) for _ in range(draft.pick([0, 1, 2]))), ends[1]])


@feature("objects", (3,))
def branched_wire(draft: Draft) -> Keys:
    """It ends on its own first side, which makes a loop and a junction."""
    box = draft.box(least=3, flat=False, symmetric=False)
    return _wire(draft, [*box, _point_in(draft, box), box[0] + draft.number(0.3, 0.7) * (box[1] - box[0])])


@feature("objects")
def foil(draft: Draft) -> Keys:
    normal, box = _plane(draft, room=1)
    box[1, normal] += draft.pick([0, draft.length(0.05, 0.4)])
    return {"shape": "box", **_corners(box), "material": "pec"}


@feature("objects")
def thin_box(draft: Draft) -> Keys:
    normal, box = _plane(draft, room=1)
    box[1, normal] += draft.length(0.05, 0.7)
    return {"shape": "box", **_corners(box), "material": draft.material()}


@feature("objects")
def film_on_wall(draft: Draft) -> Keys | None:
    walls = [(axis, end) for axis in draft.axes for end in range(2) if draft.faces[axis][end] in WALLS]
    if not walls:
        return None
    normal, end = draft.pick(walls)
    box = draft.box(least=3)
    box[:, normal] = (draft.lower, draft.upper)[end][normal] + draft.length(0.05, 0.3) * np.array([-1, 1])
    return {"shape": "box", **_corners(box), "material": draft.material()}


@feature("objects")
def sheet(draft: Draft) -> Keys:
    return {"shape": "sheet", **_corners(_plane(draft, room=1)[1]), "layers": _layers(draft, 1.2)}


@feature("objects", (2, 3))
def turned_sheet(draft: Draft) -> Keys:
    box, turns = _turned(draft)
    box[:, 0] = box[:, 0].mean()
    return {"shape": "sheet", **_corners(box), "layers": _layers(draft, 0.8), **turns}


@feature("objects", (2, 3))
def shell(draft: Draft) -> Keys:
    box = draft.box(least=6, flat=False, symmetric=False)
    size = {"center": box.mean(axis=0), "radius": min(box[1] - box[0]) / 2 - 0.8 * CELL}
    material = draft.material() if draft.chance(0.3) else "air"
    shape = "sphere" if draft.dimensions == 3 else "cylinder"
    return {"shape": shape, **size, "material": material, "layers": _layers(draft, 0.8)}


@feature("objects")
def coating(draft: Draft) -> Keys:
    normal, box = _plane(draft, room=2)
    return {"shape": "coating", **_corners(box), "side": draft.pick("+-") + AXES[normal], "layers": _layers(draft, 1.1)}


@feature("objects", (2, 3))
def cracked_coating(draft: Draft) -> Keys:
    keys = coating(draft)
    low, high = np.clip([keys["min"], keys["max"]], draft.lower, draft.upper)
    center = np.where(low < high, low + (high - low) * draft.rng.uniform(0.3, 0.7, draft.dimensions), keys["min"])
    crack = {"center": np.clip(center, keys["min"], keys["max"]), "width": draft.length(0.1, 0.8)}
    if draft.dimensions == 3:
        crack["along"] = draft.pick([name for name in AXES if name != keys["side"][1]])
        crack["length"] = draft.length(1.5, 3)
    if draft.chance(0.3):
        crack["material"] = draft.material()
    return keys | {"cracks": [crack]}
