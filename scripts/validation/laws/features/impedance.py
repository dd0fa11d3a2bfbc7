"""Real metals, and thin layers on metal."""

import numpy as np

from validation.laws.drawing import Draft, feature
from validation.laws.features.objects import _corners, _layers, _turned, cylinder, stl
from validation.laws.scene import CELL, Keys

_CRACK = "its crack need not be its own image"


def _metal(draft: Draft) -> str:
    name = f"metal_{len(draft.keys['materials'])}"
    draft.keys["materials"][name] = {"conductivity": 10 ** draft.number(4, 7), "permeability": draft.pick([1, 20])}
    return name


@feature("objects")
def metal_box(draft: Draft) -> Keys:
    return {"shape": "box", **_corners(draft.box(least=1.7)), "material": _metal(draft)}


@feature("objects", (2, 3))
def coated_cylinder(draft: Draft) -> Keys:
    keys = cylinder(draft)
    sizes = {key: keys[key] - share * CELL for key, share in (("radius", 0.7), ("length", 1.4)) if key in keys}
    return keys | sizes | {"material": _metal(draft) if draft.chance(0.5) else "pec", "layers": _layers(draft, 0.7)}


@feature("objects", (2, 3))
def coated_mesh(draft: Draft) -> Keys:
    return stl(draft) | {"unit": CELL / 2, "material": "pec", "layers": _layers(draft, 0.4)}


@feature("objects", (2, 3), half=_CRACK)
def turned_cracked_box(draft: Draft) -> Keys:
    box, turns = _turned(draft)
    box += (box.mean(axis=0) - box) * 0.3
    points = box[0] + (box[1] - box[0]) * draft.rng.uniform(0.3, 0.7, (2, draft.dimensions))
    points[:, 0] = box[1, 0] + 0.7 * CELL
    crack = {"width": draft.length(0.1, 0.6), **({"center": points[0]} if draft.dimensions == 2 else {"path": points})}
    return {
        "shape": "box",
        **_corners(np.array(box)),
        "material": "pec",
        "layers": _layers(draft, 0.5),
        "cracks": [crack],
        **turns,
    }
