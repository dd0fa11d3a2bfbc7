"""Slots, as keys of an object and as they are drawn."""

import numpy as np

from validation.laws.drawing import Draft, feature
from validation.laws.features.objects import _corners, _plane, _turned
from validation.laws.scene import Keys

_PART = "its slot need not be its own image, nor keep clear of the plane of symmetry"


def _slot(draft: Draft, box: np.ndarray, normal: int) -> Keys:
    """On the upper face of a box, well within the grid."""
    low, high = np.clip(box, draft.lower, draft.upper)
    points = low + (high - low) * np.round(draft.rng.uniform(0.15, 0.85, (draft.pick([2, 2, 3]), draft.dimensions)), 4)
    points[:, normal] = box[1, normal] + draft.length(0.01, 0.02)
    keys = {"width": draft.length(0.02, 1.2), **({"center": points[0]} if draft.dimensions == 2 else {"path": points})}
    return keys | ({"material": draft.material()} if draft.chance(0.3) else {})


@feature("objects", (2, 3), half=_PART)
def slotted_plate(draft: Draft) -> Keys:
    normal, box = _plane(draft, room=2.5)
    box[1, normal] += draft.pick([0, draft.length(0.05, 1.9)])
    return {"shape": "box", **_corners(box), "material": "pec", "slots": [_slot(draft, box, normal)]}


@feature("objects", (2, 3), half=_PART)
def turned_slotted_plate(draft: Draft) -> Keys:
    box, turns = _turned(draft)
    box[:, 1] = box[:, 1].mean() + np.array([0, draft.pick([0, draft.length(0.05, 0.5)])])
    return {"shape": "box", **_corners(box), "material": "pec", "slots": [_slot(draft, box, 1)], **turns}
