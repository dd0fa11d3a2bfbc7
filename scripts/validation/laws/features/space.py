"""Faces, grids and orders."""

from validation.laws.drawing import Draft, feature
from validation.laws.scene import AXES, WALLS, Keys

Faces = list[list[str]]


def _suited(draft: Draft, faces: Faces) -> Faces | None:
    """None if the law needs a kind of face that these lack."""
    needed = set(draft.needs.faces)
    return faces if not needed or any(needed & set(pair) for pair in faces) else None


def _sides(draft: Draft, kinds: tuple[str, ...]) -> list[str]:
    return ["periodic"] * 2 if draft.chance(0.35) else [draft.pick(kinds), draft.pick(kinds)]


@feature("faces")
def half_space(draft: Draft) -> Faces | None:
    faces = [["pml", "pml"] for _ in draft.axes]
    draft.pick(faces)[draft.pick([0, 1])] = draft.pick(WALLS)
    return _suited(draft, faces)


@feature("faces")
def open_space(draft: Draft) -> Faces | None:
    return _suited(draft, [["pml", "pml"] for _ in draft.axes])


@feature("faces", (2, 3))
def guide(draft: Draft) -> Faces | None:
    faces = [["periodic"] * 2 if draft.chance(0.6) else [draft.pick(WALLS)] * 2 for _ in draft.axes]
    faces[draft.pick(draft.axes)] = ["pml", "pml"]
    return _suited(draft, faces)


@feature("faces")
def any_faces(draft: Draft) -> Faces | None:
    return _suited(draft, [_sides(draft, ("pml", "pml", *WALLS)) for _ in draft.axes])


@feature("faces")
def cavity(draft: Draft) -> Faces | None:
    return _suited(draft, [_sides(draft, WALLS) for _ in draft.axes])


@feature(
    "faces",
    reciprocity="a one-way condition is no medium, and its echo is not reciprocal",
    fem="its echo of a few percent does not fall with the cell",
)
def one_way_faces(draft: Draft) -> Faces | None:
    return _suited(draft, [_sides(draft, ("mur", "reynolds", "pml", *WALLS)) for _ in draft.axes])


@feature("grid")
def uniform(draft: Draft) -> Keys:
    return {}


@feature("grid")
def short_step(draft: Draft) -> Keys:
    draft.keys["time"] = {"courant": draft.number(0.6, 0.95)}
    return {}


@feature("grid")
def refined(draft: Draft) -> Keys | None:
    axis = draft.pick(draft.axes)
    if draft.law == "periodic_origin" and draft.faces[axis][0] == "periodic":
        return None
    low = draft.coordinate(axis, 0.3 * draft.cells[axis], 0.45 * draft.cells[axis])
    stretch = {"axis": AXES[axis], "min": low, "max": low + draft.length(2, 3), "spacing": draft.length(0.45, 0.7)}
    return {"refine": [stretch]}


@feature(
    "grid",
    (1, 2),
    periodic_origin="the cells would be laid out afresh",
    monitors="the monitors' frequencies choose the spacing",
    growth="the cells in a dense medium make a long run too slow",
)
def cells_per_wavelength(draft: Draft) -> Keys:
    return {"cells_per_wavelength": draft.number(8, 12)}


@feature("order")
def second_order(draft: Draft) -> Keys:
    return {}


@feature("order")
def high_order(draft: Draft) -> Keys | None:
    if any(face in ("mur", "reynolds") for pair in draft.faces for face in pair):
        return None
    return {"order": draft.pick([4, 8])}
