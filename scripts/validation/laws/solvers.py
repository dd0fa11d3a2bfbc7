"""FDTD against FEM, which shares no discretisation with it."""

import numpy as np

from validation.laws.conservation import run_until_still
from validation.laws.law import Breach, law
from validation.laws.scene import ABSORBING, ETA0, FREQUENCY, Inapplicable, Keys, Result, run

_FEM_ERROR = 0.02  # FEM warns when it estimates more
_DECAY = 1e-4  # the tail that is cut off is then well under that
# An error that falls at order p is 1 / (2**p - 1) of its change from the grid before. Edges and corners bring p down to
# 1, and as they fall at other places in their cells, one halving can give half of that.
_RICHARDSON = 1 / (2**0.5 - 1)


def _finer(scene: Keys, times: int) -> Keys:
    grid = scene["grid"] | {"spacing": np.divide(scene["grid"]["spacing"], times)}
    if "refine" in grid:
        grid["refine"] = [stretch | {"spacing": stretch["spacing"] / times} for stretch in grid["refine"]]
    if "cells_per_wavelength" in grid:
        grid["cells_per_wavelength"] *= times
    return scene | {"grid": grid, "boundary": scene["boundary"] | {"pml_cells": 10 * times}}


def _fields(scene: Keys, result: Result) -> np.ndarray:
    """Ez and Hz in V/m, which are continuous at every interface."""
    parts = [(result[monitor["name"]], name) for monitor in scene["monitors"] for name in ("Ez", "Hz")]
    return np.concatenate([data[n].values.ravel() * (ETA0 if n == "Hz" else 1) for data, n in parts if n in data])


def _reads_at_a_current(scene: Keys) -> bool:
    points = np.vstack([monitor["points"] for monitor in scene["monitors"]])
    currents = [source["position"] for source in scene["sources"] if source["type"] == "current"]
    return any((abs(points - position) < scene["grid"]["spacing"]).all(axis=1).any() for position in currents)


@law(
    dimensions=(2,), sources=(1, 1), monitors=(1, 1), only={"monitors": ("phasor_points",)}, faces=ABSORBING, clear=True
)
def fem(scene: Keys, rng: np.random.Generator) -> Breach:
    """FDTD converges to FEM's answer: on half the cell, it is as near as its own change from the whole cell says."""
    scene = scene | {"monitors": [monitor | {"frequencies": [FREQUENCY]} for monitor in scene["monitors"]]}
    if _reads_at_a_current(scene):
        raise Inapplicable("a point is within a cell of a current, whose own field there grows as the cells shrink")
    coarse, fine = (_fields(scene, run_until_still(_finer(scene, times), _DECAY)) for times in (1, 2))
    result = run(scene | {"solver": "fem"})
    if len(result["attrs"]["warnings"]):
        raise Inapplicable("FEM doubts its own answer")
    expected = _fields(scene, result)
    size = max(abs(expected).max(), 0.1)  # V/m: in a shadow, FEM's error is a part of the incident field
    limit = _FEM_ERROR + _RICHARDSON * abs(fine - coarse).max() / size
    return Breach(abs(fine - expected).max() / size, limit, "Ez or Hz on half the cell")
