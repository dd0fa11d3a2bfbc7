"""Whether the codes do the same work: their probes' echoes, in V/m, on smaller versions of the timed scenes."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarking import scenes
from benchmarking.figures import Figure, Finding
from benchmarking.runners import Measurement, ours
from benchmarking.settings import Settings

LIMIT = 0.1  # the codes differ in their absorbing layers, and in the cells that a surface cuts


def difference(reference: Measurement, other: Measurement, after: float) -> float:
    """In the L2 norm, relative to the reference. It is infinite unless `other` covers nearly all of the time."""
    time, signal = np.asarray(reference.time), np.asarray(reference.signal)
    covered = (time >= max(after, other.time[0])) & (time <= other.time[-1])
    if covered.sum() < 0.9 * np.sum(time >= after) or not (signal[covered].any() and np.isfinite(other.signal).all()):
        return math.inf
    theirs = CubicSpline(other.time, other.signal)(time[covered])
    return float(np.linalg.norm(theirs - signal[covered]) / np.linalg.norm(signal[covered]))


def agreement(settings: Settings) -> Iterator[Finding]:
    """Agreement of the probes' signals"""
    cases = {  # with the time by which the direct pulse has passed
        "Sphere, 64³": (scenes.sphere(64, 380), 200e-12),
        "Debye cube, 56³": (scenes.small_debye(), 200e-12),
        "Terahertz, coarse": (scenes.coarse_terahertz(), 110e-12),
    }
    for name, (model, after) in cases.items():
        reference, objects = ours(model), model.objects
        for peer in settings.peers:
            if lack := peer.lacks(2 if model.grid.z is None else 3, 1):
                yield f"Skipped: {peer.name}, as {lack}."
            else:
                yield Figure(f"{name}: {peer.name}", difference(reference, peer.run(model), after), most=LIMIT)
        for left_out in objects:
            control = ours(model.replace(objects=[solid for solid in objects if solid is not left_out]))
            what = f"{name}: parfdtd without the {left_out.name or left_out.shape}"
            yield Figure(what, difference(reference, control, after), least=2 * LIMIT)
    yield (
        "Each is the relative L2 difference from parfdtd's Ez, in V/m with nothing fitted, once the direct pulse has"
        " passed. The runs without an object show that the probe sees it. The Debye run has 0.9 of the largest time"
        " step and ends at 330 ps, as openEMS 0.0.35's fields in that medium grow without bound soon after."
    )
