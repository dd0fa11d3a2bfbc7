"""Laws that say two models are the same on the grid, so that only rounding can tell them apart."""

from collections.abc import Callable
from itertools import permutations

import numpy as np

import parfdtd
from validation.laws.drawing import plane_of_symmetry
from validation.laws.law import ROUNDING, Breach, compare, law
from validation.laws.motions import Motion
from validation.laws.scene import (
    ABSORBING,
    AXES,
    CELL,
    ENDS,
    WALLS,
    Inapplicable,
    Keys,
    Result,
    bounds,
    dimensions,
    faces,
    graded_axes,
    nodes,
    run,
)

# A plane wave is read by a cubic from a table that spans its box, in steps of up to 0.6 radian. Where two models'
# tables differ, so may their waves by this much.
_WAVE_TABLE = 3 / 128 * 0.6**4


def _against(other: Keys, expected: Result, limit: float = ROUNDING) -> Breach:
    """A model that is refused differs from one that ran."""
    try:
        return compare(run(other), expected, limit)
    except parfdtd.InputError as error:
        return Breach(np.inf, 0, f"only one of the two models is refused: {error}")


def _on_one_mesh(breach: Breach, scene: Keys, meshes: Callable[[], tuple[list, list]]) -> Breach:
    """Grading gives a node to only one of two marks that are close, and may choose the other in the other model."""
    if not breach.holds and breach.limit and graded_axes(scene):
        for one, other in zip(*meshes(), strict=True):
            if one.shape != other.shape or abs(one - other).max() > 1e-9 * CELL:
                raise Inapplicable("the two graded meshes differ")
    return breach


def moved(scene: Keys, motion: Motion) -> Breach:
    image = motion.scene(scene)
    breach = _against(image, motion.result(scene, run(scene)))
    return _on_one_mesh(breach, scene, lambda: (motion.nodes(nodes(scene)), nodes(image)))


def _unmoved(scene: Keys) -> Result:
    return Motion(dimensions(scene)).result(scene, run(scene))


@law(dimensions=(2, 3, 1, 3))
def permutation(scene: Keys, rng: np.random.Generator) -> Breach:
    """The axes may be named in any order. In 1D that exchanges the two polarizations."""
    count = dimensions(scene)
    orders = {1: [(0, 2, 1)], 2: [(1, 0, 2)], 3: list(permutations(range(3)))[1:]}[count]
    return moved(scene, Motion(count, order=orders[rng.integers(len(orders))]))


@law()
def mirror(scene: Keys, rng: np.random.Generator) -> Breach:
    """A scene's mirror image has the mirror image of its fields."""
    count = dimensions(scene)
    flips = rng.integers(1, 2**count)
    return moved(scene, Motion(count, signs=tuple(-1 if flips >> axis & 1 else 1 for axis in range(3))))


@law()
def shift(scene: Keys, rng: np.random.Generator) -> Breach:
    """The origin of coordinates may be anywhere."""
    count = dimensions(scene)
    return moved(scene, Motion(count, shift=tuple(CELL * rng.uniform(-40, 40, 3) * (np.arange(3) < count))))


def _wrapped(part: Keys, scene: Keys, axis: int, distance: float) -> Keys:
    """A part moved along a periodic axis, and back by a period if its middle has left the bounds."""
    if "points" in part:
        moved = [_wrapped({"position": point}, scene, axis, distance) for point in part["points"]]
        return part | {"points": [entry["position"] for entry in moved]}
    if part.get("type") == "plane_wave":
        return part
    places = [part[key][axis] for key in ("position", "center", "offset", *ENDS) if key in part]
    places = [crack["center"][axis] for crack in part.get("cracks", ())] if np.isinf(places).any() else places
    low, high = bounds(scene)[axis]
    if places and np.mean(places) + distance >= high:
        distance -= (high - low) * ((np.mean(places) + distance - low) // (high - low))
    return Motion(dimensions(scene), shift=tuple(distance * np.eye(3)[axis])).part(part)


def cut_elsewhere(scene: Keys, rng: np.random.Generator) -> Keys:
    """With all its parts moved by whole cells along a periodic axis."""
    axis = rng.choice([axis for axis in range(dimensions(scene)) if "periodic" in faces(scene, axis)])
    spacing = scene["grid"]["spacing"][axis]
    distance = spacing * rng.integers(1, round(np.ptp(bounds(scene)[axis]) / spacing))
    kinds = ("objects", "sources", "monitors")
    return scene | {kind: [_wrapped(part, scene, axis, distance) for part in scene[kind]] for kind in kinds}


@law(faces=("periodic",))
def periodic_origin(scene: Keys, rng: np.random.Generator) -> Breach:
    """A periodic scene may be cut at any node."""
    return _against(cut_elsewhere(scene, rng), _unmoved(scene))


def _with_image(shape: Keys, reflection: Motion, axis: int) -> list[Keys]:
    """A box or a plate that reaches the plane is one with its image."""
    image = reflection.part(shape)
    if "max" not in shape or shape["shape"] == "laminate":
        return [shape, image]
    if max(shape["min"][axis], image["min"][axis]) > min(shape["max"][axis], image["max"][axis]) + 1e-9 * CELL:
        return [shape, image]
    joined = shape | {"min": np.minimum(shape["min"], image["min"]), "max": np.maximum(shape["max"], image["max"])}
    return [joined | {"cracks": shape["cracks"] + image["cracks"]} if "cracks" in shape else joined]


def _strikes(source: Keys, axis: int) -> bool:
    return source["type"] == "plane_wave" and source["direction"][axis] != 0


def _source_with_image(source: Keys, reflection: Motion, axis: int, face: str) -> list[Keys]:
    """A plane wave that runs along the plane is its own image."""
    image = reflection.part(source) | {"amplitude": source.get("amplitude", 1) * (-1 if face == "pec" else 1)}
    if source["type"] != "plane_wave":
        return [source, image]
    waves = [source, image] if _strikes(source, axis) else [source]
    if "min" not in source:
        return waves
    box = {"min": np.minimum(source["min"], image["min"]), "max": np.maximum(source["max"], image["max"])}
    return [wave | box for wave in waves]


def _whole(scene: Keys, axis: int, end: int) -> Keys:
    name, face = AXES[axis], faces(scene, axis)[end]
    wall, far = bounds(scene)[axis, [end, 1 - end]]
    along = np.eye(3, dtype=int)[axis]
    reflection = Motion(dimensions(scene), signs=tuple(1 - 2 * along), shift=tuple(2 * wall * along))
    grid = scene["grid"] | {name: sorted([far, 2 * wall - far])}
    if axis in graded_axes(scene):
        # A stretch that asks for nothing finer puts a node on the plane.
        own = [stretch for stretch in grid.get("refine", ()) if stretch["axis"] == name]
        pin = {"axis": name, "min": min(wall, far), "max": max(wall, far), "spacing": grid["spacing"][axis]}
        grid["refine"] = [*grid.get("refine", ()), *map(reflection.stretch, own), pin]
    # A total-field box takes in the monitors, so it is symmetric only if they are.
    images = [reflection.part(monitor) | {"name": f"{monitor['name']}_image"} for monitor in scene["monitors"]]
    return scene | {
        "grid": grid,
        "boundary": scene["boundary"] | {f"{name}_{ENDS[end]}": faces(scene, axis)[1 - end]},
        "objects": [part for shape in scene["objects"] for part in _with_image(shape, reflection, axis)],
        "sources": [part for source in scene["sources"] for part in _source_with_image(source, reflection, axis, face)],
        "monitors": scene["monitors"] + images * any(source["type"] == "plane_wave" for source in scene["sources"]),
    }


# These are taken over the half-space, or need a lone wave or a monitor that spans the model.
_OF_THE_MODEL = {"radiated_power", "directivity", "incident_power", "reflectance", "transmittance", "absorptance"}
_OF_THE_MODEL |= {"rcs", "rcs_theta", "rcs_phi", "scattering_cross_section", "extinction_cross_section"}


@law(faces=WALLS, halved=True)
def half(scene: Keys, rng: np.random.Generator) -> Breach:
    """A `pec` or `pmc` face stands for the scene's image beyond it."""
    all_faces = [faces(scene, axis) for axis in range(dimensions(scene))]
    axis, end = plane_of_symmetry(all_faces)
    struck = any(_strikes(source, axis) for source in scene["sources"])
    if struck and sum(bool(set(pair) & set(ABSORBING)) for pair in all_faces) == 1:
        raise Inapplicable("in a guide, the echo from the far end is no incident wave")
    whole = _whole(scene, axis, end)
    expected = {
        monitor: {name: values for name, values in datasets.items() if name not in _OF_THE_MODEL}
        for monitor, datasets in _unmoved(scene).items()
    }

    def meshes() -> tuple[list, list]:
        own, both = nodes(scene), nodes(whole)
        both[axis] = both[axis][: len(own[axis])] if end else both[axis][-len(own[axis]) :]
        return own, both

    return _on_one_mesh(_against(whole, expected, _WAVE_TABLE if struck else ROUNDING), scene, meshes)


@law(monitors=(2, 5))
def monitors(scene: Keys, rng: np.random.Generator) -> Breach:
    """Adding a monitor changes no bit of another's result."""
    fewer = scene | {"monitors": scene["monitors"][:1]}
    alone, together = run(fewer), run(scene)
    if alone["attrs"]["cells"] != together["attrs"]["cells"]:
        raise Inapplicable("a far field's surface has added cells")
    return compare(together, Motion(dimensions(scene)).result(fewer, alone), limit=0)
