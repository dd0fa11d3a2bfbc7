"""The law of a scan that solves its head once."""

import numpy as np

from validation.laws.drawing import STOP
from validation.laws.law import Breach, law
from validation.laws.scene import AXES, C0, CELL, FREQUENCY, INF, Inapplicable, Keys, bounds, dimensions, run

_LIMIT = 0.02  # of the echo's peak: the manual's
_FAINTEST = 0.01  # V/m: a record ends where the pulse is under 1e-4, so a fainter echo is judged against this
_STANDOFF = 26  # cells, from the scene to the antenna
_BEHIND = 6  # cells, from the antenna to the grid's bound
_ASIDE = 50  # cells that the grid gains at each side, for the beam
_WAIST = 20 * CELL
_SENT = 1.2 / FREQUENCY  # by then the antenna no longer hears itself, as it does differently with each time step


def _with_head(scene: Keys, rng: np.random.Generator) -> Keys:
    """The scene's objects before an antenna that listens too, in place of its sources and monitors.

    It is not graded along x, where the sample's box would get other nodes, and so other errors.
    """
    count = dimensions(scene)
    box, spacing = bounds(scene), np.array(scene["grid"]["spacing"])
    gained = np.array([[-_STANDOFF - _BEHIND, 0], [-_ASIDE, _ASIDE]])[:count] * spacing[:, None]
    position = [box[0, 0] - _STANDOFF * spacing[0], *(rng.uniform(*ends) for ends in box[1:])]
    angle = rng.uniform(0, np.pi)
    aimed = {"position": position, "direction": [1, 0, 0], "polarization": [0, np.cos(angle), np.sin(angle)]}
    aimed |= {"waist": _WAIST} if count > 1 else {}
    waveform = {"type": "ricker", "frequency": FREQUENCY}
    refine = [own for own in scene["grid"].get("refine", ()) if own["axis"] != "x"]
    return scene | {
        "grid": scene["grid"] | dict(zip(AXES, box + gained, strict=False)) | {"refine": refine},
        "boundary": scene["boundary"] | {"pml_cells": 10},
        "time": scene["time"] | {"stop": STOP + 2 * (box[0, 1] - position[0]) / C0},
        "sources": [{"type": "antenna", "waveform": waveform, **aimed}],
        "monitors": [{"type": "receiver", "name": "echo", **aimed}],
    }


@law(
    dimensions=(1, 2), sources=(1, 1), monitors=(0, 0), only={"faces": ("open_space",), "grid": ("uniform", "refined")}
)
def scan(scene: Keys, rng: np.random.Generator) -> Breach:
    """Whatever the sample, a record that is played back and listens gives the whole scene's trace."""
    box = bounds(scene)
    sides = [INF] * (len(box) - 1)
    whole = _with_head(scene, rng)
    expected = run(whole)["echo"].signal.sel(time=slice(_SENT, None))
    result = run(whole | {"scan": {"min": [box[0, 0], *np.negative(sides)], "max": [INF, *sides]}})
    if "record cut off" in result["attrs"]["warning_kinds"]:
        raise Inapplicable("the run warns that its record is cut off")
    error = float(abs(result["echo"].signal.interp(time=expected.time, method="cubic") - expected).max())
    return Breach(error / max(_FAINTEST, float(abs(expected).max())), _LIMIT, "signal of echo")
