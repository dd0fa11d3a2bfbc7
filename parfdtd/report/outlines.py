"""Where the objects are in a plot of a field."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from parfdtd.constants import AXES
from parfdtd.discretize.painting import Painting
from parfdtd.discretize.plan import Plan
from parfdtd.model.materials import VACUUM
from parfdtd.report.labels import scaled

_PIXELS = 800


def _materials(plan: Plan, field: xr.DataArray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each pixel's over the field's axes, with all blends as one; and the pixels' edges, in the plot's units."""
    ends, edges = [], []
    for name, line in zip(AXES, plan.mesh.lines, strict=False):
        at = field[name].values
        if name in field.dims:
            at = np.linspace(at.min(), at.max(), _PIXELS + 1)
            edges.append(at / scaled(field[name])[0])
        else:
            at = at + np.array([-1e-4, 1e-4]) * line.finest
        ends.append(np.array([at[:-1], at[1:]]))
    painting = Painting(plan.scene, ends)
    found = painting.filling[painting.topmost].reshape([_PIXELS] * field.ndim)
    if blends := [*plan.scene.blends]:
        found[np.isin(found, blends)] = blends[0]
    return found, edges


def outlines(plan: Plan | None, frame: xr.DataArray) -> np.ndarray:
    """The (2, point) path between pixels of different materials, in strokes that NaN sets apart."""
    if plan is None or not len(plan.scene.solids):
        return np.zeros((2, 0))
    found, (x, y) = _materials(plan, frame)
    strokes = []
    for axis in 0, 1:
        i, j = np.nonzero(np.diff(found, axis=axis))
        gap = np.full(len(i), np.nan)
        strokes.append([[x[i + 1 - axis], x[i + 1], gap], [y[j + axis], y[j + 1], gap]])
    return np.concatenate(strokes, axis=2).transpose(0, 2, 1).reshape(2, -1)


def shade(panels: Any, plan: Plan | None, line: xr.DataArray) -> str:
    """Behind curves along one axis of space. Returns the words for a caption."""
    if plan is None or not len(plan.scene.solids) or line.dims[0] not in AXES or line.size < 2:
        return ""
    found, (edges,) = _materials(plan, line)
    starts = np.flatnonzero(np.diff(found, prepend=-1, append=-1))
    spans = [
        (edges[start], edges[stop] - edges[start])
        for start, stop in pairwise(starts)
        if plan.scene.materials[found[start]] != VACUUM
    ]
    for axes in panels:
        limits = axes.get_xlim(), axes.get_ylim()
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), fc="0.92", ec="0.6", lw=0.6, zorder=0)
        axes.set(xlim=limits[0], ylim=limits[1])
    return ". Matter is shaded" * bool(spans)
