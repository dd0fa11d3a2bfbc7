"""Monitors."""

import numpy as np

from validation.laws.drawing import Draft, feature
from validation.laws.features.sources import CUT_OFF, disc
from validation.laws.scene import ABSORBING, CELL, FREQUENCY, INF, Keys

_NO_WRAP = "a region does not wrap around a periodic face"
_AVERAGED = ("permutation", "mirror", "shift", "monitors")  # the laws that keep the masses of tissue as they are


def _region(draft: Draft) -> Keys:
    one, other = draft.point(), draft.point()
    return {"min": np.minimum(one, other), "max": np.maximum(one, other) + draft.spacing / 32}


def _direction(draft: Draft) -> np.ndarray | None:
    """Toward a far field, if the scene has one, and never through a wall."""
    if draft.reached or not all(set(faces) & set(ABSORBING) for faces in draft.faces):
        return None
    direction = draft.vector(draft.axes)
    for axis in draft.axes:
        if draft.faces[axis][int(direction[axis] > 0)] not in ABSORBING:
            direction[axis] *= -1
    if draft.sky:  # below the layers its phase need not be that of vacuum
        axis, end = draft.sky
        direction[axis] = (2 * end - 1) * abs(direction[axis])
        return direction if direction[axis] else None
    return direction


def angles(direction: np.ndarray) -> list[float]:
    """theta and phi, in degrees."""
    x, y, z = direction
    return np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]).tolist()


@feature("monitors")
def probe(draft: Draft) -> Keys:
    return {"type": "probe", "position": draft.point()}


@feature("monitors")
def phasor_points(draft: Draft) -> Keys:
    return {"type": "phasor", "frequencies": draft.frequencies(), "points": [draft.point() for _ in range(6)]}


@feature("monitors", periodic_origin=_NO_WRAP)
def phasor_region(draft: Draft) -> Keys:
    return {"type": "phasor", "frequencies": draft.frequencies(), **_region(draft)}


@feature("monitors", periodic_origin=_NO_WRAP)
def snapshot(draft: Draft) -> Keys:
    return {"type": "snapshot", "every": draft.number(0.3, 0.6) / FREQUENCY, "min": draft.lower, "max": draft.upper}


@feature("monitors", periodic_origin=CUT_OFF)
def receiver(draft: Draft) -> Keys | None:
    keys = disc(draft)
    excited = np.any([source["polarization"] for source in draft.keys["sources"]], axis=0)
    excited[:2] = excited[:2].any()
    if draft.dimensions < 3 and keys["polarization"][~excited].any():
        return None
    return {"type": "receiver", **keys}


@feature("monitors")
def flux_plane(draft: Draft) -> Keys | None:
    """It spans every periodic axis that it lies along."""
    keys, normal = _region(draft), draft.pick(draft.axes)
    for axis in draft.axes:
        if draft.faces[axis][0] == "periodic" and axis != normal:
            keys["min"][axis], keys["max"][axis] = -INF, INF
    keys["max"][normal] = keys["min"][normal]
    return {"type": "flux", "frequencies": draft.frequencies(), **keys}


@feature("monitors", periodic_origin=_NO_WRAP)
def flux_box(draft: Draft) -> Keys:
    return {"type": "flux", "frequencies": draft.frequencies(), **_region(draft)}


@feature("monitors", periodic_origin=_NO_WRAP)
def absorption(draft: Draft) -> Keys:
    region = _region(draft) if draft.chance(0.5) else {"min": draft.lower, "max": draft.upper}
    is_whole = np.array_equal(region["min"], draft.lower)
    has_tissue = any("density" in material for material in draft.keys["materials"].values())
    if is_whole and has_tissue and draft.law in _AVERAGED:
        region["masses"] = [1000 * (3.7 * CELL) ** 3]
    return {"type": "absorption", "frequencies": draft.frequencies(), **region}


@feature("monitors", (2, 3))
def far_field(draft: Draft) -> Keys | None:
    """In one direction, since a table of theta and phi has no image with the axes in another order."""
    if (direction := _direction(draft)) is None:
        return None
    theta, phi = angles(direction)
    return {"type": "far_field", "frequencies": draft.frequencies(), "theta": [theta], "phi": [phi]}


@feature("monitors", (3,), shift="its samples fall at other times")
def far_pulse(draft: Draft) -> Keys | None:
    direction = _direction(draft)
    return None if direction is None or draft.sky else {"type": "far_pulse", "directions": [angles(direction)]}
