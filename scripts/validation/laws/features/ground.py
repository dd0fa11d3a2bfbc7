"""Layered backgrounds, which plane waves may strike and far fields may lie over."""

import numpy as np

from validation.laws.drawing import Draft, feature
from validation.laws.scene import ABSORBING, INF, Keys

_IN_VACUUM = "FEM's plane waves and far fields are those of vacuum"


def _plane(draft: Draft) -> np.ndarray | None:
    """The (end, axis) corners of an endless plane, across the same axis as any other, if the scene may have one."""
    open_faces = [(axis, end) for axis in draft.axes for end in range(2) if draft.faces[axis][end] in ABSORBING]
    if len({axis for axis, _ in open_faces}) < 2 or draft.reached:
        return None
    draft.sky = draft.sky or draft.pick(open_faces)
    assert draft.sky
    corners = np.outer([-INF, INF], np.ones(draft.dimensions))
    corners[:, draft.sky[0]] = draft.coordinate(draft.sky[0], *draft.room(draft.sky[0], 2))
    return draft.filling(corners)


@feature("objects", (2, 3), fem=_IN_VACUUM)
def endless_layer(draft: Draft) -> Keys | None:
    """A thin sheet, or a half-space."""
    if (corners := _plane(draft)) is None or not draft.sky:
        return None
    material = draft.material(conductor=True)
    if draft.chance(0.5):
        layer = {"material": material, "thickness": draft.length(0.05, 0.5)}
        return {"shape": "sheet", "min": corners[0], "max": corners[1], "layers": [layer]}
    axis, end = draft.sky
    is_open = draft.faces[axis][1 - end] in ABSORBING
    corners[1 - end, axis] = (INF, -INF)[end] if is_open else (draft.upper, draft.lower)[end][axis]
    return {"shape": "box", "min": corners[0], "max": corners[1], "material": material}
