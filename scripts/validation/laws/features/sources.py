"""Waveforms and sources. Each source makes fields of about 1 V/m."""

import numpy as np

from validation.laws.drawing import Draft, feature
from validation.laws.scene import ABSORBING, CELL, ETA0, FREQUENCY, Keys

CUT_OFF = "a disc ends at the model's bounds, with a warning"
_DISC_RADIUS = 2.8  # cells


@feature("waveform")
def modulated_gaussian(draft: Draft) -> Keys:
    return {"type": "gaussian", "width": 0.25 / FREQUENCY, "frequency": FREQUENCY}


@feature("waveform")
def ricker(draft: Draft) -> Keys:
    return {"type": "ricker", "frequency": FREQUENCY}


@feature("waveform")
def gaussian(draft: Draft) -> Keys:
    return {"type": "gaussian", "width": 0.15 / FREQUENCY}


@feature("waveform", growth="it never ends")
def ramp(draft: Draft) -> Keys:
    return {"type": "ramp", "rise": 0.4 / FREQUENCY}


def _waveform(draft: Draft) -> Keys:
    return draft.waveform | {"delay": draft.pick([0, draft.number(0, 0.3) / FREQUENCY])}


def _across(draft: Draft, direction: np.ndarray) -> np.ndarray:
    """A polarization. In 2D it is TM, TE or both."""
    while True:
        polarization = np.cross(direction, draft.vector())
        if np.linalg.norm(polarization) > 0.1:
            return polarization / np.linalg.norm(polarization)


def disc(draft: Draft) -> Keys:
    """The keys of an antenna or a receiver that lies within the bounds."""
    direction = draft.vector(draft.axes)
    keys = {"position": draft.point(margin=4), "direction": direction, "polarization": _across(draft, direction)}
    return keys | {"diameter": 2 * draft.length(1.5, _DISC_RADIUS - 0.5), "waist": draft.length(1.5, 3)}


@feature("sources")
def current(draft: Draft) -> Keys:
    return {
        "type": "current",
        "position": draft.point(),
        "polarization": draft.vector((1, 2) if draft.dimensions == 1 else (0, 1, 2)),
        "amplitude": (4 * CELL) ** (draft.dimensions - 1) / ETA0,
        "waveform": _waveform(draft),
    }


@feature("sources", periodic_origin=CUT_OFF)
def antenna(draft: Draft) -> Keys:
    return {"type": "antenna", **disc(draft), "waveform": _waveform(draft)}


@feature("sources", (2, 3), periodic_origin=CUT_OFF, half=CUT_OFF)
def beam(draft: Draft) -> Keys:
    keys = disc(draft)
    aim = {"direction": keys["direction"], "polarization": keys["polarization"], "waveform": _waveform(draft)}
    return {"type": "beam", "focus": keys["position"], "waist": draft.length(2, 4), "distance": 2 * CELL, **aim}


def _can_light(draft: Draft, direction: np.ndarray, polarization: np.ndarray) -> bool:
    """The table of scenes in docs/scattering.md."""
    open_axes = [axis for axis in draft.axes if set(draft.faces[axis]) & set(ABSORBING)]
    if draft.sky and direction[draft.sky[0]] * (1 - 2 * draft.sky[1]) <= 0:
        return False
    for axis in draft.axes:
        faces = draft.faces[axis]
        if direction[axis]:
            entry = int(direction[axis] < 0)
            onward = {(axis, 1 - entry)} if open_axes == [axis] else set()
            if faces[entry] not in ABSORBING or draft.reached - onward:
                return False
        elif ("pec" in faces and np.delete(polarization, axis).any()) or ("pmc" in faces and polarization[axis]):
            return False
    return True


@feature("sources", monitors="its total-field box grows to take in the monitors")
def plane_wave(draft: Draft) -> Keys | None:
    for _ in range(20):
        direction = draft.vector(draft.axes)
        polarization = _across(draft, direction)
        if _can_light(draft, direction, polarization):
            aim = {"direction": direction, "polarization": polarization, "origin": (draft.lower + draft.upper) / 2}
            return {"type": "plane_wave", **aim, "waveform": _waveform(draft)}
    return None


@feature("sources", monitors="its total-field box grows to take in the monitors", fem="FEM takes only linear waves")
def circular_wave(draft: Draft) -> Keys | None:
    """It needs a longer pulse, which all sources must share."""
    if draft.keys["sources"] or (keys := plane_wave(draft)) is None:
        return None
    if not _can_light(draft, keys["direction"], np.cross(keys["direction"], keys["polarization"])):
        return None
    draft.waveform = {"type": "gaussian", "width": 0.51 / FREQUENCY, "frequency": FREQUENCY}
    return keys | {"handedness": draft.pick(["right", "left"]), "waveform": _waveform(draft)}


@feature("sources", power="the flux is taken on the bounds, outside its box")
def boxed_wave(draft: Draft) -> Keys | None:
    if (keys := plane_wave(draft)) is None:
        return None
    inset = draft.spacing * np.isin(draft.faces, ABSORBING).T
    if draft.reached or np.count_nonzero(inset.any(axis=0)) == 1:
        inset[:, :] = 0
    return keys | {"min": draft.lower + inset[0], "max": draft.upper - inset[1]}


@feature("sources", (2, 3), on_request=True)
def oblique_wave(draft: Draft) -> Keys:
    """Between periodic sides, at up to 45 degrees. It takes only monitors in frequency, and no other source."""
    [normal] = (axis for axis in draft.axes if draft.faces[axis][0] in ABSORBING)
    periodic = [axis for axis in draft.axes if draft.faces[axis][0] == "periodic"]
    sense = -1 if (normal, 0) in draft.reached else 1
    direction = sense * np.eye(3)[normal] + draft.number(0.2, 1) * draft.vector(periodic)
    polarization = _across(draft, direction)
    for axis in (axis for axis in draft.axes if axis != normal and axis not in periodic):
        polarization = np.eye(3)[axis] if "pec" in draft.faces[axis] else np.cross(direction, np.eye(3)[axis])
    return {"type": "plane_wave", "direction": direction, "polarization": polarization, "waveform": draft.waveform}
